//! Whether the whole of two views agrees with a pose, or only a poster that hangs in both.

use nalgebra::Vector3;

use super::{Pair, pixel, transfer};
use crate::geometry::Pose;
use crate::view::View;

/// An image is judged in about this many square cells.
const CELLS: f32 = 60.0;
/// A cell with this many keypoints that the other view should see has its full say.
const FULL_CELL: u32 = 5;
/// Views that overlap by less than this share are judged as if they overlapped by this much. A sliver that matches
/// may be a repeat of the wallpaper, and nothing else would object.
const MIN_OVERLAP: f32 = 0.5;
/// A keypoint further than this from a plane, in pixels of disparity, is not part of it.
const PLANE_TOLERANCE: f64 = 0.7;

/// How much of what both views should see they do see alike.
#[derive(Debug, Clone, Copy)]
pub struct Agreement {
    /// Of the image area whose keypoints the other view should see too, the share that holds an inlier.
    pub confirmed: f32,
    /// The inliers that do not lie on the plane that holds most of them.
    pub off_plane: usize,
}

impl Agreement {
    pub fn measure(query: &View, view: &View, view_from_query: &Pose, inliers: &[Pair]) -> Self {
        let (in_query, in_view): (Vec<usize>, Vec<usize>) = inliers.iter().copied().unzip();
        let forward = confirm(query, view, view_from_query, &in_query);
        let backward = confirm(view, query, &view_from_query.inverse(), &in_view);
        let [confirmed, expected, whole] = (forward + backward).cast::<f32>().into();
        Self {
            confirmed: confirmed / expected.max(MIN_OVERLAP * whole).max(1.0),
            off_plane: off_plane(query, &in_query).max(off_plane(view, &in_view)),
        }
    }

    /// A picture can hang anywhere, so a flat match must explain most of the view. One with depth need explain less.
    pub fn suffices(&self) -> bool {
        self.confirmed >= if self.off_plane >= 12 { 0.4 } else { 0.75 }
    }
}

/// The weight of the cells of `source` that hold an inlier, of those that `target` should see, and of all.
fn confirm(source: &View, target: &View, target_from_source: &Pose, inliers: &[usize]) -> Vector3<u32> {
    let (width, height) = (source.camera.width as f32, source.camera.height as f32);
    let side = (width * height / CELLS).sqrt();
    let (columns, rows) = ((width / side).round().max(1.0), (height / side).round().max(1.0));
    let cell = |index: usize| {
        let keypoint = &source.features.keypoints[index];
        let place = |at: f32, size: f32, count: f32| (at / size * count).clamp(0.0, count - 1.0) as usize;
        place(keypoint.y, height, rows) * columns as usize + place(keypoint.x, width, columns)
    };
    let mut cells = vec![(false, 0, 0); (columns * rows) as usize];
    for (index, keypoint) in source.features.keypoints.iter().enumerate() {
        let is_expected = transfer(keypoint, source, target, target_from_source).is_some_and(|seen| {
            let is_inside = |at: f32, size: usize| (8.0..size as f32 - 8.0).contains(&at);
            is_inside(seen.x, target.camera.width) && is_inside(seen.y, target.camera.height) && seen.scale >= 0.8
        });
        cells[cell(index)].1 += u32::from(is_expected);
        cells[cell(index)].2 += u32::from(keypoint.disparity > 0.0);
    }
    inliers.iter().for_each(|&index| cells[cell(index)].0 = true);
    let weights = |&(has_inlier, expected, held): &(bool, u32, u32)| {
        Vector3::new(expected * u32::from(has_inlier), expected, held).map(|count| count.min(FULL_CELL))
    };
    cells.iter().map(weights).sum()
}

/// A plane in space is a plane in column, row and disparity too, and there the noise is alike for near and far points.
fn off_plane(view: &View, inliers: &[usize]) -> usize {
    let pixels = inliers.iter().map(|&index| pixel(&view.features.keypoints[index]));
    let pixels: Vec<_> = pixels.filter(|pixel| pixel.z > 0.0).collect();
    if pixels.len() < 3 {
        return 0;
    }
    let mut random = fastrand::Rng::with_seed(1);
    let trial = |_| {
        let [a, b, c] = [(); 3].map(|()| pixels[random.usize(..pixels.len())]);
        let normal = (b - a).cross(&(c - a));
        pixels.iter().filter(|&pixel| (pixel - a).dot(&normal).abs() >= PLANE_TOLERANCE * normal.z.abs()).count()
    };
    (0..40).map(trial).min().unwrap_or(0)
}
