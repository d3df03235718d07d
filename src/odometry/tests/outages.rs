//! Cameras that go on sending while they have stopped seeing.

use super::*;
use crate::odometry::run::NO_IMAGE;
use crate::rig::SensorState;

/// From frame 10 on, the first camera's image is that frame's.
fn freeze(number: usize, frame: &mut RigFrame) {
    if number > 10 {
        frame.cameras[0] = Frame { stamp: frame.stamp, ..World::shared().frame(10) };
    }
}

#[test]
fn a_frozen_camera_is_named_and_gives_no_pose_once_it_is_more_than_a_stutter() {
    let drive = drive(Sensors::default(), 0..20, freeze);
    assert_eq!((drive.errors.len(), drive.count(Status::Lost(NO_IMAGE))), (12, 8));
    let sigma = drive.steps[11].estimate.unwrap().odom_from_camera.covariance.m33.sqrt();
    assert!(drive.worst() < sigma && sigma < 0.15, "{} {sigma}", drive.worst());
    drive.assert_warns("is frozen");
    assert!(drive.steps[10].has_depth[0] && !drive.steps[11].has_depth[0]);
}

#[test]
fn wheels_bridge_a_frozen_camera_and_are_not_blamed() {
    let drive = drive(Sensors::default(), 0..30, |number, frame| {
        frame.wheel_pose = Some(World::shared().pose(number));
        freeze(number, frame);
    });
    drive.assert_within(0.02);
    let states: Vec<_> = drive.odometry.sensor_health().iter().map(|health| (health.sensor, health.state)).collect();
    assert_eq!(states, [(Sensor::Camera(0), SensorState::SetAside), (Sensor::Wheels, SensorState::Ok)]);
}

#[test]
fn a_frozen_right_image_and_frozen_or_empty_depth_are_named_and_not_used() {
    let depth_camera = Sensors { depth: true, ..Sensors::default() };
    let faults = [
        (Sensors::default(), 1.0, "frozen right image"),
        (depth_camera, 1.0, "frozen depth image"),
        (depth_camera, 0.0, "empty depth image"),
    ];
    for (sensors, factor, words) in faults {
        let stale = World::shared().with(sensors).frame(10).depth;
        let drive = drive(sensors, 0..20, |number, frame| {
            if number > 10 {
                frame.cameras[0].depth = stale.clone();
                if let DepthSource::Image(depth) = &mut frame.cameras[0].depth {
                    let depth = Arc::make_mut(depth);
                    depth.stamp = frame.stamp;
                    depth.metres.iter_mut().for_each(|metres| *metres *= factor);
                }
            }
        });
        drive.assert_within(0.02);
        drive.assert_warns(words);
        assert!(!drive.steps[19].has_depth[0]);
    }
}
