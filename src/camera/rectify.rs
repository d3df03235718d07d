//! Resamples images so that rows correspond and lines are straight.

use opencv::core::{BORDER_REPLICATE, CV_16SC2, Mat, Scalar};
use opencv::imgproc;

use super::GrayImage;
use super::lens::Lens;
use crate::error::{Error, Result};
use crate::geometry::StereoCamera;

/// The tangent of the widest angle from the axis to a side of the image, 52 degrees. Beyond it a pinhole image of a
/// fisheye lens spends most of its pixels on the stretched rim.
const MAX_TANGENT: f64 = 1.28;
/// The steps in which the field of view is widened until it meets a border.
const STEPS: usize = 1000;

/// Rectifies the images of one or two cameras at one resolution.
pub struct Rectifier {
    /// The model of the results. Baseline and rotation are left to the caller.
    pub camera: StereoCamera,
    /// OpenCV's fixed-point maps. None for a camera whose images already fit the model.
    maps: Vec<Option<(Mat, Mat)>>,
}

impl Rectifier {
    /// Keeps the size, and takes the widest view that leaves no black border. `subject` names the calibration.
    pub fn new(lenses: &[Lens], [width, height]: [usize; 2], subject: &str) -> Result<Self> {
        let [fx, fy, cx, cy] = lenses[0].intrinsics;
        let mut camera = StereoCamera { fx, fy, cx, cy, ..StereoCamera::centred(width, height, fx, 0.0) };
        if !lenses.iter().all(|lens| lens.is_like(&Lens::of(&camera))) {
            camera = widest_camera(lenses, width, height).ok_or_else(|| {
                Error::input(subject, "rectification leaves almost nothing of the images; calibrate again")
            })?;
        }
        let map = |lens: &Lens| (!lens.is_like(&Lens::of(&camera))).then(|| fixed_point_map(lens, &camera)).transpose();
        Ok(Self { camera, maps: lenses.iter().map(map).collect::<Result<_>>()? })
    }

    /// The rectified form of camera `index`'s image.
    pub fn apply(&self, index: usize, image: GrayImage) -> Result<GrayImage> {
        let Some((whole, fraction)) = &self.maps[index] else { return Ok(image) };
        let mut pixels = vec![0u8; image.pixels.len()];
        let mut target = Mat::new_rows_cols_with_data_mut(image.height as i32, image.width as i32, &mut pixels)?;
        let (source, unused) = (image.as_mat()?, Scalar::default());
        imgproc::remap(&source, &mut target, whole, fraction, imgproc::INTER_LINEAR, BORDER_REPLICATE, unused)?;
        GrayImage::new(image.width, image.height, pixels)
    }
}

fn widest_camera(lenses: &[Lens], width: usize, height: usize) -> Option<StereoCamera> {
    let (right, bottom) = (width as f64 - 1.0, height as f64 - 1.0);
    let limit = MAX_TANGENT.min(2.0 * right.max(bottom) / lenses[0].intrinsics[0]);
    // A ray counts as seen only where the distortion has not yet folded back towards the centre.
    let is_seen = |x: f64, y: f64| {
        lenses.iter().all(|lens| {
            let ([column, row], [inner_column, inner_row]) = (lens.pixel(x, y), lens.pixel(0.99 * x, 0.99 * y));
            let unfolded = (column - inner_column) * x + (row - inner_row) * y;
            let is_turned = lens.camera_from_rectified.angle() > 1.0;
            (0.0..=right).contains(&column) && (0.0..=bottom).contains(&row) && (unfolded >= 0.0 || is_turned)
        })
    };
    let reach = |fits: &dyn Fn(f64) -> bool| {
        (1..=STEPS).map(|step| limit * step as f64 / STEPS as f64).take_while(|&extent| fits(extent)).last()
    };
    let middle =
        |x: f64, y: f64| Some((reach(&|t| is_seen(t * x, t * y))? - reach(&|t| is_seen(-t * x, -t * y))?) / 2.0);
    let (x, y) = (middle(1.0, 0.0).unwrap_or(0.0), middle(0.0, 1.0).unwrap_or(0.0));
    let longer = right.max(bottom);
    let half = reach(&|half| {
        let rim = (-8..=8).map(|at| f64::from(at) / 8.0).flat_map(|t| [(t, -1.0), (t, 1.0), (-1.0, t), (1.0, t)]);
        rim.into_iter().all(|(u, v)| is_seen(x + u * half * right / longer, y + v * half * bottom / longer))
    })?;
    let focal = longer / 2.0 / half;
    let centred = StereoCamera::centred(width, height, focal, 0.0);
    (focal < 4.0 * lenses[0].intrinsics[0]).then_some(StereoCamera {
        cx: centred.cx - x * focal,
        cy: centred.cy - y * focal,
        ..centred
    })
}

fn fixed_point_map(lens: &Lens, camera: &StereoCamera) -> Result<(Mat, Mat)> {
    let mut sources = Vec::with_capacity(camera.width * camera.height);
    for row in 0..camera.height {
        sources.extend((0..camera.width).map(|column| {
            let ray = camera.ray(column as f64, row as f64);
            let [x, y] = lens.pixel(ray.x, ray.y);
            opencv::core::Point2f::new(x as f32, y as f32)
        }));
    }
    let sources = Mat::new_rows_cols_with_data(camera.height as i32, camera.width as i32, &sources)?;
    let (mut whole, mut fraction) = (Mat::default(), Mat::default());
    imgproc::convert_maps(&sources, &Mat::default(), &mut whole, &mut fraction, CV_16SC2, false)?;
    Ok((whole, fraction))
}

#[cfg(test)]
mod tests {
    use nalgebra::UnitQuaternion;
    use proptest::prelude::*;

    use super::super::lens::Distortion;
    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn the_view_is_wide_and_has_no_border(
            k1 in -0.35..0.1, focal in 250.0..900.0, cx in 300.0..340.0, yaw in -0.04..0.04, is_fisheye: bool,
        ) {
            let distortion = Distortion::new(if is_fisheye { "equidistant" } else { "radtan" }, &[k1, 0.08]).unwrap();
            let turn = UnitQuaternion::from_euler_angles(0.01, yaw, 0.0);
            let lens = Lens { intrinsics: [focal, focal, cx, 235.0], distortion, camera_from_rectified: turn };
            let camera = widest_camera(&[lens], 640, 480).unwrap();
            prop_assert!(camera.fx < 1.3 * focal);
            for (column, row) in (0..640).flat_map(|x| [(x, 0), (x, 479)]).chain((0..480).flat_map(|y| [(0, y), (639, y)])) {
                let ray = camera.ray(column.into(), row.into());
                let [x, y] = lens.pixel(ray.x, ray.y);
                prop_assert!((-0.5..639.5).contains(&x) && (-0.5..479.5).contains(&y));
            }
        }
    }
}
