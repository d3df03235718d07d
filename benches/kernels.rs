//! Odometry's hand-written kernels, each beside what OpenCV offers for the same job, on one thread.

use std::hint::black_box;

use criterion::{Criterion, criterion_group, criterion_main};
use opencv::core::{self, Mat, Rect, Size, Vector};
use opencv::prelude::*;
use opencv::{features2d, imgproc};
use viewmap::internals::kernels::Workbench;

const PATCH: i32 = 12;

fn kernels(criterion: &mut Criterion) {
    core::set_num_threads(0).expect("OpenCV takes a thread count");
    let mut bench = Workbench::simulated();
    let (width, height, pixels) = bench.left_image();
    let image = Mat::new_rows_cols_with_data(height as i32, width as i32, &pixels).expect("the sizes agree");
    let (mut out, mut other) = (Mat::default(), Mat::default());

    let mut group = criterion.benchmark_group("pyramid");
    group.bench_function("viewmap", |timer| timer.iter(|| bench.pyramid(3)));
    group.bench_function("opencv", |timer| {
        timer.iter(|| (imgproc::pyr_down_def(&image, &mut out), imgproc::pyr_down_def(&out, &mut other)))
    });
    group.finish();

    let mut group = criterion.benchmark_group("fast");
    let mut keypoints = Vector::new();
    group.bench_function("viewmap", |timer| timer.iter(|| bench.corners(8)));
    group.bench_function("opencv", |timer| timer.iter(|| features2d::fast(&image, &mut keypoints, 8, true)));
    group.finish();

    let mut group = criterion.benchmark_group("warped_patch");
    let warp = Mat::from_slice_2d(&[[1.1, 0.1, 200.3], [-0.1, 0.9, 150.6], [1e-4, 0.0, 1.0]]).expect("a 3x3 matrix");
    let (size, flags) = (Size::new(PATCH, PATCH), imgproc::INTER_LINEAR | imgproc::WARP_INVERSE_MAP);
    group.bench_function("viewmap", |timer| timer.iter(|| bench.warped_patch(black_box(200.3), 150.6)));
    group.bench_function("opencv", |timer| {
        timer.iter(|| imgproc::warp_perspective(&image, &mut out, &warp, size, flags, 0, Default::default()))
    });
    group.finish();

    // Ours also aligns the best match to a fraction of a pixel.
    let mut group = criterion.benchmark_group("stereo_search");
    let patch = image.roi(Rect::new(300, 150, PATCH, PATCH)).expect("inside the image");
    let strip = image.roi(Rect::new(200, 150, 100 + PATCH, PATCH)).expect("inside the image");
    group.bench_function("viewmap", |timer| timer.iter(|| bench.disparity(black_box(305.5), 155.5)));
    group.bench_function("opencv", |timer| {
        timer.iter(|| imgproc::match_template_def(&strip, &patch, &mut out, imgproc::TM_CCOEFF_NORMED))
    });
    group.finish();
}

criterion_group!(benches, kernels);
criterion_main!(benches);
