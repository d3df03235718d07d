//! The simulated robot's cameras.

use std::sync::Arc;

use nalgebra::{UnitQuaternion, Vector2};

use super::Sensors;
use super::render::{self, Face, Sight};
use crate::camera::{GrayImage, Stamp};
use crate::geometry::{Pose, StereoCamera};
use crate::rig::{DepthImage, DepthSource, Frame};

/// Metres beyond which the depth camera measures nothing.
const MAX_DEPTH: f32 = 6.0;
/// Its noise, in pixels of disparity over [`DepthImage::BASELINE`]: a centimetre at 2 m.
const DISPARITY_NOISE: f32 = 0.06;

/// One camera at one instant.
pub struct Shot {
    pub stamp: Stamp,
    pub index: usize,
    pub world_from_camera: Pose,
    /// How it turns during the exposure, in its own frame.
    pub rotation: UnitQuaternion<f64>,
}

/// The frame of a camera whose calibration says `stated`.
pub fn capture(faces: &[Face], stated: StereoCamera, sensors: &Sensors, shot: &Shot) -> Frame {
    let (error, stamp) = (sensors.camera_error(), shot.stamp);
    let seed = stamp as u64 ^ (shot.index as u64) << 56;
    let actual = |side: usize| {
        let zoom = 1.0 + error.focal[side];
        StereoCamera { fx: stated.fx * zoom, fy: stated.fy * zoom, ..stated }
    };
    let streak = shot.rotation.scaled_axis();
    let streak = Vector2::new(streak.y * stated.fx, -streak.x * stated.fy);
    let see = |sight: &Sight, seed| Arc::new(blurred(sight.image(1.0, seed), streak));
    let left = Sight::new(faces, &actual(0), &shot.world_from_camera);
    let image = see(&left, seed);
    if sensors.depth {
        let depth = measure_depth(left.depths(), &stated, stamp, !seed);
        let camera = StereoCamera { baseline: DepthImage::BASELINE, ..stated };
        return Frame::new(stamp, camera, image, DepthSource::Image(Arc::new(depth)));
    }
    let left_from_right = Pose::translation(stated.baseline, 0.0, 0.0) * Pose::rotation(-error.right_rotation);
    let right = Sight::new(faces, &actual(1), &(shot.world_from_camera * left_from_right));
    Frame::new(stamp, stated, image, DepthSource::Partner(see(&right, !seed)))
}

/// What a depth camera makes of the true `metres`.
pub fn measure_depth(mut metres: Vec<f32>, camera: &StereoCamera, stamp: Stamp, seed: u64) -> DepthImage {
    let mut random = fastrand::Rng::with_seed(seed);
    let noise = DISPARITY_NOISE / (camera.fx * DepthImage::BASELINE) as f32;
    for depth in &mut metres {
        *depth = if *depth < MAX_DEPTH { *depth + noise * depth.powi(2) * render::normal(&mut random) } else { 0.0 };
    }
    DepthImage { stamp, width: camera.width, height: camera.height, metres }
}

/// Averages along a `streak` of pixels that is centred on each pixel. It is the same all over the image, which holds for
/// a turn but leaves out the blur of driving on.
fn blurred(image: GrayImage, streak: Vector2<f64>) -> GrayImage {
    let steps = (streak.norm() / 2.0).round() as isize;
    if steps == 0 {
        return image;
    }
    let (width, height, count) = (image.width as isize, image.height as isize, 2 * steps as u32 + 1);
    let mut sums = vec![count / 2; image.pixels.len()];
    for step in -steps..=steps {
        let offset = (streak * (step as f64 / (2 * steps) as f64)).map(|pixels| pixels.round() as isize);
        for (row, sums) in (0..).zip(sums.chunks_mut(image.width)) {
            let source = image.row((row + offset.y).clamp(0, height - 1) as usize);
            for (column, sum) in (0..).zip(sums) {
                *sum += u32::from(source[(column + offset.x).clamp(0, width - 1) as usize]);
            }
        }
    }
    GrayImage { pixels: sums.into_iter().map(|sum| (sum / count) as u8).collect(), ..image }
}

#[cfg(test)]
mod tests {
    use nalgebra::Vector3;

    use super::super::{World, base_from_camera};
    use super::*;

    #[test]
    fn the_depth_image_measures_the_plan() {
        let world = World::shared().with(Sensors { depth: true, ..Sensors::default() });
        let base = Pose::new(Vector3::new(0.0, -1.7, 0.0), Vector3::z() * -std::f64::consts::FRAC_PI_2);
        let DepthSource::Image(depth) = world.frame_at(&(base * base_from_camera()), 0).depth else { panic!() };
        let wall = &depth.metres[150 * 480..][200..300];
        assert!((wall.iter().sum::<f32>() / 100.0 - 2.4).abs() < 0.005 && wall.iter().any(|depth| *depth > 2.41));
    }

    #[test]
    fn a_corner_blurs_along_the_rows() {
        let detail = |exposure, step: usize| -> u32 {
            let image = World::shared().with(Sensors { exposure, ..Sensors::default() }).frame(60).image;
            image.pixels.iter().zip(&image.pixels[step..]).map(|(a, b)| u32::from(a.abs_diff(*b)).pow(2)).sum()
        };
        assert!(3 * detail(40, 1) < detail(0, 1) && 3 * detail(40, 480) > detail(0, 480));
    }

    #[test]
    fn the_rear_pair_sees_what_the_front_one_would_from_its_mount() {
        let world = World::shared().with(Sensors { rear: true, ..Sensors::default() });
        let rear = world.rig_frame(7).cameras.pop().unwrap();
        let expected = world.frame_at(&(world.pose(7) * rear.body_from_camera), 0);
        assert!(rear.index == 1 && (rear.body_from_camera * Vector3::z()).z < -0.99);
        assert!(rear.image.pixels.iter().zip(&expected.image.pixels).all(|(a, b)| a.abs_diff(*b) < 12));
    }
}
