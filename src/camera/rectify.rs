//! Resamples images so that rows correspond and lines are straight.

use std::f64::consts::FRAC_PI_2;

use nalgebra::{UnitQuaternion, Vector3};
use opencv::core::{BORDER_REPLICATE, CV_16SC2, Mat, MatTraitConstManual, Scalar, Vec2s};
use opencv::imgproc;

use super::distortion::Distortion;
use super::lens::Lens;
use super::{ColourImage, GrayImage};
use crate::error::{Error, Result};
use crate::geometry::StereoCamera;

/// The tangent of the widest angle from the axis to a side of the image, 52 degrees. Beyond it a pinhole image of a
/// fisheye lens spends most of its pixels on the stretched rim.
const MAX_TANGENT: f64 = 1.28;
/// A view that has to be magnified more than this to avoid borders comes of a broken calibration.
const MAX_ZOOM: f64 = 4.0;
/// The steps in which the field of view is widened until it meets a border.
const STEPS: usize = 1000;

/// Rectifies the images of one or two cameras at one resolution.
pub struct Rectifier {
    /// The model of the results. Baseline and rotation are left to the caller.
    pub camera: StereoCamera,
    pub lenses: Vec<Lens>,
    /// Width and height of the delivered images.
    pub source_size: [usize; 2],
    /// OpenCV's fixed-point maps. None for a camera whose images already fit the model.
    maps: Vec<Option<(Mat, Mat)>>,
}

impl Rectifier {
    /// Keeps the size, turned with the images, and takes the widest view that leaves no black border. `subject` names
    /// the calibration.
    pub fn new(lenses: Vec<Lens>, source_size: [usize; 2], subject: &str) -> Result<Self> {
        let camera =
            exact_camera(&lenses, source_size).or_else(|| widest_camera(&lenses, source_size)).ok_or_else(|| {
                Error::input(subject, "rectification leaves almost nothing of the images; calibrate again")
            })?;
        let map = |lens: &Lens| (!lens.is_like(&Lens::of(&camera))).then(|| fixed_point_map(lens, &camera)).transpose();
        let maps = lenses.iter().map(map).collect::<Result<_>>()?;
        Ok(Self { camera, lenses, source_size, maps })
    }

    /// The rectified form of camera `index`'s image.
    pub fn apply(&self, index: usize, image: GrayImage) -> Result<GrayImage> {
        let Some((whole, fraction)) = &self.maps[index] else { return Ok(image) };
        let StereoCamera { width, height, .. } = self.camera;
        let mut pixels = vec![0u8; width * height];
        let mut target = Mat::new_rows_cols_with_data_mut(height as i32, width as i32, &mut pixels)?;
        let (source, unused) = (image.as_mat()?, Scalar::default());
        imgproc::remap(&source, &mut target, whole, fraction, imgproc::INTER_LINEAR, BORDER_REPLICATE, unused)?;
        GrayImage::new(width, height, pixels)
    }

    /// The same for its colours. Each is the nearest sample's.
    pub fn apply_to_colour(&self, index: usize, colour: ColourImage) -> ColourImage {
        let Some((whole, _)) = &self.maps[index] else { return colour };
        let Ok(sources) = whole.data_typed::<Vec2s>() else { return colour };
        ColourImage::sample([self.camera.width, self.camera.height], |column, row| {
            let source = sources[row * self.camera.width + column];
            colour.at(source[0].max(0) as usize, source[1].max(0) as usize, self.source_size)
        })
    }

    /// The same for a depth image. Each depth is the nearest pixel's, and is taken along the rectified axis.
    pub fn apply_to_depth(&self, index: usize, metres: Vec<f32>) -> Vec<f32> {
        let Some((whole, fraction)) = &self.maps[index] else { return metres };
        let (whole, fraction) =
            (whole.data_typed::<Vec2s>().unwrap_or_default(), fraction.data_typed::<u16>().unwrap_or_default());
        let (camera, [width, height]) = (&self.camera, self.source_size);
        let axis = self.lenses[index].camera_from_rectified.inverse() * Vector3::z();
        let mut rectified = Vec::with_capacity(whole.len());
        for (row, (whole, fraction)) in whole.chunks(camera.width).zip(fraction.chunks(camera.width)).enumerate() {
            let (start, step) = (axis.dot(&camera.ray(0.0, row as f64)) as f32, (axis.x / camera.fx) as f32);
            rectified.extend(whole.iter().zip(fraction).enumerate().map(|(column, (whole, fraction))| {
                // A fraction holds five bits for the column, then five for the row. The highest of each rounds up.
                let x = (whole[0].max(0) as usize + usize::from(fraction >> 4 & 1)).min(width - 1);
                let y = (whole[1].max(0) as usize + usize::from(fraction >> 9 & 1)).min(height - 1);
                metres.get(y * width + x).map_or(0.0, |depth| depth / (start + step * column as f32))
            }));
        }
        rectified
    }
}

/// 1 or -1 if rectified rows run down or up the delivered image, else 0.
fn quarter_turns(lens: &Lens) -> f64 {
    let row = lens.camera_from_rectified * Vector3::x();
    if row.y.abs() > row.x.abs() { row.y.signum() } else { 0.0 }
}

/// The camera whose pixels are the delivered ones, as they are or turned by a quarter, if there is one.
fn exact_camera(lenses: &[Lens], [width, height]: [usize; 2]) -> Option<StereoCamera> {
    let (intrinsics @ [fx, fy, cx, cy], turns) = (lenses[0].intrinsics, quarter_turns(&lenses[0]));
    let camera_from_rectified = UnitQuaternion::new(Vector3::z() * turns * FRAC_PI_2);
    let ideal = Lens { camera_from_rectified, ..Lens::new(intrinsics, Distortion::None) };
    lenses.iter().all(|lens| lens.is_like(&ideal)).then(|| {
        let turned = |cx, cy| StereoCamera { fx: fy, fy: fx, cx, cy, ..StereoCamera::centred(height, width, fx, 0.0) };
        match turns as i32 {
            0 => StereoCamera { fx, fy, cx, cy, ..StereoCamera::centred(width, height, fx, 0.0) },
            1 => turned(cy, width as f64 - 1.0 - cx),
            _ => turned(height as f64 - 1.0 - cy, cx),
        }
    })
}

fn widest_camera(lenses: &[Lens], source: [usize; 2]) -> Option<StereoCamera> {
    let [width, height] = if quarter_turns(&lenses[0]) == 0.0 { source } else { [source[1], source[0]] };
    let (right, bottom) = (width as f64 - 1.0, height as f64 - 1.0);
    let limit = MAX_TANGENT.min(2.0 * right.max(bottom) / lenses[0].focal());
    // A ray counts as seen only where the distortion has not yet folded back towards the centre.
    let is_seen = |x: f64, y: f64| {
        lenses.iter().all(|lens| {
            let (pixel, inner) = (lens.pixel(x, y), lens.pixel(0.99 * x, 0.99 * y));
            let outwards = lens.camera_from_rectified * Vector3::new(x, y, 0.0);
            let unfolded = (pixel[0] - inner[0]) * outwards.x + (pixel[1] - inner[1]) * outwards.y;
            (0..2).all(|axis| (0.0..=source[axis] as f64 - 1.0).contains(&pixel[axis])) && unfolded >= 0.0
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
    (focal < MAX_ZOOM * lenses[0].focal()).then_some(StereoCamera {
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
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_quarter_turn_moves_whole_pixels() {
        for (turns, expected) in [(1.0, [3, 6, 2, 5, 1, 4]), (-1.0, [4, 1, 5, 2, 6, 3])] {
            let camera_from_rectified = UnitQuaternion::new(Vector3::z() * turns * FRAC_PI_2);
            let lens = Lens { camera_from_rectified, ..Lens::new([2.0, 3.0, 0.7, 0.4], Distortion::None) };
            let rectifier = Rectifier::new(vec![lens], [3, 2], "").unwrap();
            let turned = rectifier.apply(0, GrayImage::new(3, 2, (1..=6).collect()).unwrap()).unwrap();
            assert_eq!((turned.width, turned.pixels), (2, expected.to_vec()));
        }
    }

    #[test]
    fn rectified_depth_lies_on_the_same_wall() {
        let lens = Lens {
            camera_from_rectified: UnitQuaternion::from_euler_angles(0.03, 0.1, 0.0),
            ..Lens::new([60.0, 60.0, 40.0, 30.0], Distortion::new("radtan", &[-0.2, 0.05]).unwrap())
        };
        // A wall 2 m along the rectified axis, as the camera measures it.
        let measured = (0..80 * 60).map(|at| {
            let point = lens.unproject([f64::from(at % 80), f64::from(at / 80)]).unwrap().0;
            (lens.camera_from_rectified * point.push(1.0) * 2.0).z as f32
        });
        let rectified = Rectifier::new(vec![lens], [80, 60], "").unwrap().apply_to_depth(0, measured.collect());
        assert!(rectified.len() == 80 * 60 && rectified.iter().all(|depth| (depth - 2.0).abs() < 0.004));
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn the_view_is_wide_and_has_no_border(
            k1 in -0.35..0.1, focal in 250.0..900.0, cx in 300.0..340.0, yaw in -0.04..0.04, is_fisheye: bool,
        ) {
            let distortion = Distortion::new(if is_fisheye { "equidistant" } else { "radtan" }, &[k1, 0.08]).unwrap();
            let turn = UnitQuaternion::from_euler_angles(0.01, yaw, 0.0);
            let lens = Lens { camera_from_rectified: turn, ..Lens::new([focal, focal, cx, 235.0], distortion) };
            let camera = widest_camera(&[lens], [640, 480]).unwrap();
            prop_assert!(camera.fx < 1.3 * focal);
            for (column, row) in (0..640).flat_map(|x| [(x, 0), (x, 479)]).chain((0..480).flat_map(|y| [(0, y), (639, y)])) {
                let ray = camera.ray(column.into(), row.into());
                let [x, y] = lens.pixel(ray.x, ray.y);
                prop_assert!((-0.5..639.5).contains(&x) && (-0.5..479.5).contains(&y));
            }
        }
    }
}
