//! A depth camera alone: where it has no corners, and with a calibration that is far off.

use super::*;
use crate::rig::DepthImage;

fn depth_camera(numbers: impl IntoIterator<Item = usize>, spoil: impl Fn(usize, &mut Frame)) -> Drive {
    drive(Sensors { depth: true, ..Sensors::default() }, numbers, |number, frame| spoil(number, &mut frame.cameras[0]))
}

fn depth_of(frame: &mut Frame) -> &mut DepthImage {
    let DepthSource::Image(depth) = &mut frame.depth else { panic!("no depth image") };
    Arc::make_mut(depth)
}

#[test]
fn whole_images_keep_the_track_while_fine_detail_is_spoiled() {
    let config = OdometryConfig { min_inliers: 100, ..Default::default() };
    let world = World::shared().with(Sensors { depth: true, ..Sensors::default() });
    let drive = drive_with(&config, &world, 0..14, |number, frame| {
        if (7..10).contains(&number) {
            repaint(&mut frame.cameras[0], |_, x, y, pixel| pixel / 2 + 120 * ((x + y + number) % 2) as u8);
        }
    });
    drive.assert_within(0.03);
    assert!(drive.steps[7].inliers < config.min_inliers);
}

#[test]
fn a_bare_wall_gives_no_motion_along_it_and_a_kidnap_is_not_aligned_away() {
    let bare = depth_camera(0..12, |number, frame| {
        if number >= 6 {
            repaint(frame, |_, x, y, _| {
                60 + (y / 3) as u8 + fastrand::Rng::with_seed((number << 20 | y << 10 | x) as u64).fork().u8(..4)
            });
            depth_of(frame).metres.fill(2.0 + 1e-4 * number as f32);
        }
    });
    assert_eq!(bare.errors.len(), 6);
    assert_eq!(depth_camera((0..8).chain(130..138), |_, _| {}).sessions(), 2);
}

#[test]
fn a_focal_length_that_is_far_off_is_named_with_the_one_that_fits() {
    let warnings =
        depth_camera(45..70, |_, frame| (frame.camera.fx, frame.camera.fy) = (220.0, 220.0)).odometry.warnings();
    let fitting = warnings.concat().split("but about ").nth(1).and_then(|rest| rest[..3].parse::<f64>().ok());
    assert!(warnings.len() == 1 && fitting.is_some_and(|focal| (focal - 320.0).abs() < 20.0), "{warnings:?}");
}

#[test]
fn depths_along_the_rays_and_another_sizes_principal_point_are_named() {
    let along_rays = depth_camera(0..20, |_, frame| {
        let camera = frame.camera;
        let length =
            |index: usize| camera.ray((index % camera.width) as f64, (index / camera.width) as f64).norm() as f32;
        depth_of(frame).metres.iter_mut().enumerate().for_each(|(index, metres)| *metres *= length(index));
    });
    along_rays.assert_warns("along each pixel's ray");
    depth_camera(0..2, |_, frame| (frame.camera.cx, frame.camera.cy) = (120.0, 90.0)).assert_warns("a 240x180 image");
    assert_eq!(depth_camera(45..70, |_, _| {}).odometry.warnings(), [""; 0]);
}
