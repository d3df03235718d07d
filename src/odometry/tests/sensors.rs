//! An IMU, wheels, a depth image and a second pair: each helps, and none does harm when it is wrong.

use nalgebra::Vector3;

use super::*;
use crate::rig::ImuBatch;

fn with_imu() -> Sensors {
    Sensors { imu: true, sway: 4, ..Sensors::default() }
}

/// Wheels that are 3% too large, at frame `number`.
fn wheel_pose(number: usize) -> Option<Pose> {
    let pose = World::shared().pose(number);
    Some(Pose::from_parts((pose.translation.vector * 1.03).into(), pose.rotation))
}

#[test]
fn an_imu_starts_in_motion_finds_gravity_and_its_own_clock() {
    let world = World::shared().with(Sensors { miscalibrated: true, ..with_imu() });
    let drive = drive_with(&OdometryConfig::default(), &world, 0..90, |_, _| {});
    drive.assert_within(0.05);
    let (found, truth) = (drive.odometry.correction().imu.unwrap(), world.imu_truth());
    assert!((found.time_offset - truth.time_offset).abs() < 0.001, "{found:?} {truth:?}");
    assert!(found.body_from_imu.rotation.angle_to(&truth.body_from_imu.rotation) < 0.004, "{found:?} {truth:?}");
    for view in &drive.views {
        let number = (0..).find(|&number| world.stamp(number) == view.frame.stamp).unwrap();
        let error = view.up.unwrap().angle(&(world.pose(number).rotation.inverse() * Vector3::z()));
        assert!(error < 4.0 * view.provenance.up_sigma.unwrap() && (number < 60 || error < 0.005), "{number}: {error}");
    }
}

#[test]
fn an_imu_bridges_two_covered_seconds_and_the_link_says_so() {
    let drive = drive(with_imu(), 0..75, |number, frame| cover_during(45..65, number, frame));
    drive.assert_within(0.08);
    assert!(drive.count(Status::Bridged) >= 20);
    let blind: Vec<_> =
        drive.views.iter().map(|view| (view.provenance.is_bridged, view.provenance.blind_since)).collect();
    assert!(blind.into_iter().filter(|&blind| blind != (false, None)).eq([(true, Some(World::shared().stamp(45)))]));
}

#[test]
fn the_imu_carries_the_pose_on_between_frames() {
    let world = World::shared().with(with_imu());
    let drive = drive_with(&OdometryConfig::default(), &world, 0..30, |_, _| {});
    let samples: Vec<_> =
        world.imu_batch(30).unwrap().samples.into_iter().filter(|sample| sample.stamp <= world.stamp(30)).collect();
    let (stamp, estimate) = drive.odometry.propagate(&samples).unwrap();
    let error = difference(&world.pose(0).inv_mul(&world.pose(30)), &estimate.odom_from_camera.pose);
    assert!(seconds_between(world.stamp(30), stamp).abs() < 0.002 && error.norm() < 0.006, "{error}");
}

#[test]
fn a_wrong_imu_is_named_and_vision_carries_on() {
    let in_degrees = |batch: &mut ImuBatch| {
        batch.samples.iter_mut().for_each(|sample| sample.angular_velocity *= 1_f64.to_degrees())
    };
    let turned =
        |batch: &mut ImuBatch| batch.body_from_imu *= Pose::rotation(Vector3::x() * std::f64::consts::FRAC_PI_2);
    let mistakes = [(in_degrees as fn(&mut ImuBatch), "degrees a second"), (turned, "is mounted at least")];
    for (mistake, words) in mistakes {
        let drive = drive(with_imu(), 0..40, |_, frame| mistake(frame.imu.as_mut().unwrap()));
        drive.assert_within(0.02);
        drive.assert_warns(words);
    }
}

#[test]
fn a_depth_scale_that_the_imu_contradicts_is_named() {
    let drive = drive(Sensors { depth: true, ..with_imu() }, 0..50, |_, frame| {
        let DepthSource::Image(depth) = &mut frame.cameras[0].depth else { panic!("no depth image") };
        Arc::make_mut(depth).metres.iter_mut().for_each(|metres| *metres *= 1.3);
    });
    drive.assert_warns("times the distances that the IMU does");
}

#[test]
fn an_imu_that_saturates_or_stops_does_no_harm() {
    let drive = drive(with_imu(), 0..50, |number, frame| match number {
        15..18 => {
            frame.imu.iter_mut().flat_map(|batch| &mut batch.samples).for_each(|sample| sample.angular_velocity.z = 2.0)
        }
        30..40 => frame.imu = None,
        _ => {}
    });
    drive.assert_within(0.01);
}

#[test]
fn odom_does_not_leap_after_a_long_outage() {
    let world = World::shared().with(with_imu());
    let config = OdometryConfig { max_bridge: 0.5, ..Default::default() };
    let drive = drive_with(&config, &world, 0..55, |number, frame| cover_during(15..50, number, frame));
    let poses: Vec<_> = drive.steps.iter().filter_map(|step| Some(step.estimate?.odom_from_camera.pose)).collect();
    let longest = poses.windows(2).map(|pair| pair[0].inv_mul(&pair[1]).translation.vector.norm()).fold(0.0, f64::max);
    assert!(drive.sessions() == 2 && longest < 0.7, "{longest}");
}

#[test]
fn wheels_are_calibrated_and_then_bridge_two_covered_seconds() {
    let drive = drive(Sensors::default(), 0..75, |number, frame| {
        frame.wheel_pose = wheel_pose(number);
        cover_during(45..65, number, frame);
    });
    drive.assert_within(0.03);
    let scale = drive.odometry.correction().wheels.unwrap().distance_scale;
    assert!(drive.count(Status::Bridged) >= 20 && (scale * 1.03 - 1.0).abs() < 0.005, "{scale}");
}

#[test]
fn wheels_that_slip_are_left_out_and_named() {
    let drive = drive(Sensors::default(), 0..60, |number, frame| {
        frame.wheel_pose = wheel_pose(number + number.saturating_sub(15))
    });
    drive.assert_within(0.008);
    drive.assert_warns("wheels slip");
}

#[test]
fn a_robot_that_is_carried_gets_a_link_that_recognition_may_overrule() {
    let count = std::cell::Cell::new(0);
    let drive = drive(Sensors::default(), (0..12).chain(130..142), |_, frame| {
        frame.wheel_pose = wheel_pose(count.replace(count.get() + 1))
    });
    let bridged: Vec<_> =
        drive.views.iter().filter(|view| view.provenance.is_bridged).map(|view| view.frame.stamp).collect();
    assert_eq!((bridged, drive.sessions()), (vec![World::shared().stamp(12)], 1));
}

/// A drive with every `step`th frame of a depth camera that reaches `range` metres.
fn with_depth(step: usize, range: f32) -> Drive {
    drive(Sensors { depth: true, ..Sensors::default() }, (0..60).step_by(step), |_, frame| {
        let DepthSource::Image(depth) = &mut frame.cameras[0].depth else { panic!("no depth image") };
        let depth = Arc::make_mut(depth);
        depth.stamp = frame.stamp;
        depth.metres.iter_mut().filter(|metres| **metres > range).for_each(|metres| *metres = 0.0);
    })
}

#[test]
fn a_depth_camera_tracks_with_frames_skipped() {
    with_depth(3, 4.0).assert_within(0.02);
}

#[test]
fn a_depth_camera_that_reaches_only_the_floor_keeps_the_scale_and_triangulates_the_rest() {
    let drive = with_depth(1, 2.0);
    drive.assert_within(0.02);
    let is_triangulated = |landmark: &&landmark::Landmark| {
        landmark.disparity_variance < 0.1 && landmark.observations.iter().all(|seen| seen.pair_covariance.is_none())
    };
    assert!(drive.odometry.run.window().landmarks.iter().filter(is_triangulated).count() > 20);
}

#[test]
fn guessed_depths_alone_never_locate_a_frame() {
    // Little of the floor is seen twice, so the first steps are rough. With no scale, they end metres short.
    let worst = with_depth(3, 2.0).worst();
    assert!(worst < 0.5, "{worst}");
}

#[test]
fn either_of_two_pairs_carries_on_alone_and_the_covered_one_is_named() {
    let drive = drive(Sensors { rear: true, ..Sensors::default() }, 0..55, |number, frame| match number {
        10..20 => cover(&mut frame.cameras[0]),
        25..30 => drop(frame.cameras.remove(0)),
        35.. => cover(&mut frame.cameras[1]),
        _ => {}
    });
    drive.assert_within(0.01);
    drive.assert_warns("camera 1 sees nothing");
    assert_eq!(drive.count(Status::Tracking), 54);
    let rear = drive.views.iter().find(|view| view.frame.index == 1).unwrap();
    assert!(difference(&rear.previous_from_view.unwrap().pose, &rear.frame.body_from_camera).norm() < 0.01);
}

#[test]
fn pairs_need_not_fire_together() {
    let world = World::shared().with(Sensors { rear: true, ..Sensors::default() });
    let drive = drive_with(&OdometryConfig::default(), &world, 0..30, |number, frame| {
        // Three tenths of a frame later.
        let (rear, pose) = (&mut frame.cameras[1], world.pose(number).lerp_slerp(&world.pose(number + 1), 0.3));
        let late = world.frame_at(&(pose * rear.body_from_camera), rear.stamp + 30_000_000);
        *rear = Frame { index: 1, body_from_camera: rear.body_from_camera, ..late };
    });
    drive.assert_within(0.01);
    let rear = drive.odometry.run.window().landmarks.iter().filter(|landmark| landmark.camera == 1);
    assert!(rear.filter(|landmark| landmark.observations.len() > 2).count() > 50);
}
