//! Scenes that move, lifts, sensors that are wired wrongly, and starts with nothing to see.

use nalgebra::{Point3, UnitQuaternion, Vector3};

use super::*;
use crate::input::sim::site::{self, Fault, Layout, Mover, Rig, Route, Step::*};

const FULL: Rig = Rig { width: 320, has_depth: false, has_imu: true, has_wheels: true, height: 0.8, pitch: 0.0 };
const CAMERA_ALONE: Rig = Rig { has_imu: false, has_wheels: false, ..FULL };

/// From x = 1 along a hotel's corridor.
fn in_corridor(rig: Rig, steps: Vec<site::Step>) -> site::Drive {
    let route = Route { start: Point3::new(1.0, 0.0, 0.0), heading: 0.0, speed: 0.7, steps };
    site::Drive::new(&Arc::new(Layout::Hotel.build(1)), &route, rig)
}

fn follow(drive: &site::Drive) -> Drive {
    Drive::of(&OdometryConfig::default(), drive.frames().map(|(frame, truth)| (frame, truth.world_from_camera)))
}

fn blames(drive: &Drive, sensor: Sensor) -> bool {
    drive.odometry.sensor_health().iter().any(|health| health.sensor == sensor && !health.message.is_empty())
}

#[test]
fn a_door_that_fills_the_view_and_slides_does_not_move_a_robot_whose_wheels_and_imu_stand() {
    let mut drive = in_corridor(FULL, vec![Wait(5.0)]);
    drive.movers.push(Mover::door(
        &drive.world_from_base(0.0),
        drive.spans[0].clone(),
        &mut fastrand::Rng::with_seed(1),
    ));
    let drive = follow(&drive);
    drive.assert_within(0.015);
    assert!(!blames(&drive, Sensor::Wheels) && drive.views[1..].iter().all(|view| view.provenance.is_vouched));
}

#[test]
fn a_person_who_crosses_half_the_image_neither_moves_a_camera_nor_enters_its_views() {
    let mut drive = in_corridor(CAMERA_ALONE, vec![Wait(6.0)]);
    drive.movers.push(Mover::walker(&drive.world_from_base(0.0), [1.0, -0.9], [1.0, 0.9], 0.0..6.0, 7));
    let drive = follow(&drive);
    drive.assert_within(0.01);
    assert!(!blames(&drive, Sensor::Camera(0)));
    let view = drive
        .views
        .iter()
        .find(|view| (2.3..3.7).contains(&seconds_between(drive.views[0].frame.stamp, view.frame.stamp)));
    let mask = view.unwrap().frame.mask.as_ref().unwrap();
    assert_eq!([5, 160, 315].map(|column| mask.row(120)[column] > 0), [true, false, true]);
}

#[test]
fn wheels_choose_the_background_over_something_larger_that_travels_along() {
    let skin = World::shared().frame(140).image;
    let drive = drive(Sensors::default(), 0..20, |number, frame| {
        frame.wheel_pose = Some(World::shared().pose(number));
        let paint = |side, x, y, pixel| if y > 140 { skin.row(y - 100)[(x + 6 * side) % skin.width] } else { pixel };
        repaint(&mut frame.cameras[0], paint);
    });
    drive.assert_within(0.05);
    assert!(!blames(&drive, Sensor::Wheels));
}

#[test]
fn a_lift_gives_its_height_in_a_step_that_is_vouched_for_and_leaves_the_clock_alone() {
    let steps = vec![Wait(2.0), Ride(3.2), Wait(1.0)];
    let route = Route { start: Point3::new(-1.3, 0.0, 0.0), heading: 0.0, speed: 1.0, steps };
    for rig in [FULL, Rig { has_wheels: false, ..FULL }] {
        let drive = follow(&site::Drive::new(&Arc::new(Layout::Floors.build(2)), &route, rig));
        drive.assert_within(0.1);
        let rise = |view: &PendingView| view.previous_from_view.map_or(0.0, |step| -step.pose.translation.y);
        let view = drive.views.iter().find(|view| rise(view) > 1.0).unwrap();
        let sigma = view.previous_from_view.unwrap().covariance.m22.sqrt();
        assert!(
            (rise(view) - 3.2).abs() < sigma && sigma < 0.4 && view.provenance.is_vouched,
            "{} {sigma}",
            rise(view)
        );
        assert!(drive.odometry.correction().imu.unwrap().time_offset.abs() < 0.005);
    }
}

/// It weaves, and the last second is dark.
fn ending_in_the_dark(rig: Rig, fault: Fault) -> Drive {
    let mut drive = in_corridor(rig, vec![Go(2.0, 0.4), Wait(0.1), Go(3.0, -0.3), Wait(0.1), Go(4.5, 0.3)]);
    let end = drive.seconds();
    drive.faults.extend([(fault, -1.0..end), (Fault::Dark, end - 1.0..end + 1.0)]);
    let drive = follow(&drive);
    assert!(drive.count(Status::Bridged) == 0 && drive.worst() < 0.02, "{}", drive.worst());
    drive
}

#[test]
fn mirrored_wheels_are_named_and_bridge_nothing() {
    ending_in_the_dark(Rig { has_imu: false, ..FULL }, Fault::WheelsMirrored).assert_warns("turns the other way");
}

#[test]
fn an_imu_that_is_turned_about_the_vertical_is_named_and_bridges_nothing() {
    let turned = Fault::ImuTurned(UnitQuaternion::new(Vector3::z() * std::f64::consts::FRAC_PI_2));
    let drive = ending_in_the_dark(Rig { has_wheels: false, ..FULL }, turned);
    drive.assert_warns("turned about the vertical");
    assert!(drive.views.last().unwrap().provenance.is_imu_refuted);
}

#[test]
fn gravity_that_contradicts_the_base_levels_no_view() {
    let mut drive = in_corridor(FULL, vec![Go(2.0, 0.0)]);
    drive.faults.push((Fault::ImuTurned(UnitQuaternion::new(Vector3::x() * std::f64::consts::PI)), -1.0..9.0));
    let drive = follow(&drive);
    drive.assert_warns("degrees from the base's vertical");
    assert!(drive.views.iter().all(|view| view.up.is_none()));
}

#[test]
fn wheels_or_an_imu_start_in_the_dark_wait_there_and_hand_over_to_vision_in_one_session() {
    for rig in [FULL, Rig { has_imu: false, ..FULL }, Rig { has_wheels: false, ..FULL }] {
        let mut drive = in_corridor(rig, vec![Wait(7.0), Go(2.5, 0.0)]);
        drive.faults.push((Fault::Dark, -1.0..8.2));
        let drive = follow(&drive);
        let lost = drive.steps.len() - drive.errors.len();
        assert!(lost <= if rig.has_wheels { 0 } else { 3 } && drive.worst() < 0.05, "{lost} {}", drive.worst());
        assert_eq!((drive.sessions(), drive.trail_frames), (1, drive.errors.len()));
        let Provenance { is_bridged, reach, .. } = drive.views[1].provenance;
        assert!(is_bridged && (reach.unwrap() < 1.0) == rig.has_imu, "{reach:?}");
    }
}

#[test]
fn wheels_that_were_switched_off_with_the_camera_bridge_nothing() {
    let drive = drive(Sensors::default(), (0..5).chain(130..135), |number, frame| {
        frame.wheel_pose = Some(World::shared().pose(if number < 130 { number } else { number - 126 }));
        frame.stamp += if number < 130 { 0 } else { 60_000_000_000 };
        frame.cameras[0].stamp = frame.stamp;
    });
    assert_eq!((drive.sessions(), drive.count(Status::Bridged)), (2, 0));
}

#[test]
fn a_depth_unit_that_the_wheels_contradict_is_named_with_its_factor() {
    let drive = drive(Sensors { depth: true, ..Sensors::default() }, 0..15, |number, frame| {
        frame.wheel_pose = Some(World::shared().pose(number));
        let DepthSource::Image(depth) = &mut frame.cameras[0].depth else { panic!("no depth image") };
        Arc::make_mut(depth).metres.iter_mut().for_each(|metres| *metres *= 4.0);
    });
    let warning = drive.odometry.warnings().concat();
    assert!(
        warning.contains("camera.depth_unit") && ["3.9", "4.0"].iter().any(|factor| warning.contains(factor)),
        "{warning}"
    );
}
