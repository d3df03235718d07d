//! Localization and relocalization.

use std::sync::Arc;

use super::*;
use crate::view::{View, ViewMatches};

/// A mapped block, open for localization, and `map_from_world`.
fn mapped() -> (Rig, Pose) {
    let (stops, mut rig) = (session(1, 0..LAP + 10), Rig::new());
    rig.feed(&stops).mapper.set_mode(Mode::Localization).unwrap();
    (rig, stops[0].truth.inverse())
}

/// Metres from where the Mapper thinks the robot is to `stop`.
fn miss(rig: &Rig, map_from_world: &Pose, stop: &Stop) -> Option<f64> {
    let pose = rig.mapper.map_from_odom("")?.pose * stop.view.odom_from_view;
    Some(gap(&pose, &(map_from_world * stop.truth)))
}

/// `stop` with the features of `other` in only the left third of the image, and the match that this gives.
fn with_poster(rig: &mut Rig, stop: &Stop, other: &Stop) -> (Arc<View>, ViewMatches) {
    let mut features = other.view.features.clone();
    let parts = features.keypoints.iter().zip(features.descriptors.chunks_mut(32));
    parts.filter(|(keypoint, _)| keypoint.x > 210.0).for_each(|(_, descriptor)| descriptor.reverse());
    let matches = ViewMatches { query: stop.view.id, ..rig.oracle.query(other, 3) };
    (Arc::new(View { features, ..(*stop.view).clone() }), matches)
}

#[test]
fn there_is_no_pose_until_a_fix_and_then_also_for_the_frames_before() {
    let ((mut rig, map_from_world), mut drive) = (mapped(), Drive::new(2));
    let counts = rig.mapper.counts();
    drive.light = 1;
    let dark = round(&mut drive, 30..40);
    assert!(rig.feed(&dark).mapper.map_from_odom("").is_none());
    assert_eq!(rig.mapper.trajectory(Scope::Run).unwrap(), []);
    drive.light = 0;
    let lit = round(&mut drive, 40..140);
    assert!(miss(rig.feed(&lit[..1]), &map_from_world, &lit[0]).unwrap() < 0.3);
    let (frames, error) = rig.feed(&lit[1..]).error(Scope::Run);
    assert!(frames == 110 && error < 0.1, "{frames}: {error}");
    assert_eq!(rig.mapper.counts(), counts);
}

#[test]
fn a_poster_neither_locates_nor_misleads() {
    let (mut rig, map_from_world) = mapped();
    let (stops, elsewhere) = (session(2, 0..18), session(3, 40..58));
    let mislead = |rig: &mut Rig, place: usize| {
        let (view, matches) = with_poster(rig, &stops[place], &elsewhere[place]);
        assert!(rig.mapper.relocalize(&view, &matches).unwrap_err().to_string().contains("poster"));
        rig.mapper.add_view(view).unwrap();
        rig.mapper.add_matches(&matches).unwrap();
    };
    (0..6).for_each(|place| mislead(&mut rig, place));
    assert!(rig.mapper.map_from_odom("").is_none());
    rig.feed(&stops[6..8]);
    (8..18).for_each(|place| mislead(&mut rig, place));
    assert!(miss(&rig, &map_from_world, &stops[17]).unwrap() < 0.3);
}

#[test]
fn it_recovers_from_a_kidnap_that_odometry_missed() {
    let (mut rig, map_from_world) = mapped();
    let mut after = session(2, 35..50).split_off(10);
    after.truncate(3);
    assert!(miss(rig.feed(&session(2, 0..10)).feed(&after), &map_from_world, &after[2]).unwrap() < 0.3);
}

#[test]
fn a_hint_decides_between_look_alikes() {
    let (mut rig, map_from_world) = mapped();
    // The same views again, drawn in another place by a second robot.
    let mut twin = Drive::new(5);
    twin.robot = "twin".into();
    let twins = round(&mut twin, 44..47);
    rig.mapper.set_mode(Mode::Mapping).unwrap();
    twins.iter().for_each(|stop| _ = rig.mapper.add_view(stop.view.clone()).unwrap());
    twins.iter().for_each(|stop| rig.oracle.insert(stop));
    rig.mapper.set_mode(Mode::Localization).unwrap();
    let stop = session(2, 45..46);
    assert!(rig.feed(&stop).mapper.map_from_odom("").is_none());
    rig.mapper.set_hint("", map_from_world * stop[0].truth * Pose::translation(1.0, 0.0, 1.0));
    assert!(miss(&rig, &map_from_world, &stop[0]).unwrap() < 0.3);
}

#[test]
fn late_matches_are_carried_forward() {
    let ((mut rig, map_from_world), stops) = (mapped(), session(2, 20..30));
    stops.iter().for_each(|stop| _ = rig.mapper.add_view(stop.view.clone()).unwrap());
    rig.mapper.add_matches(&rig.oracle.query(&stops[2], 3)).unwrap();
    assert!(miss(&rig, &map_from_world, &stops[9]).unwrap() < 0.3);
}

#[test]
fn a_robot_keeps_its_pose_across_modes() {
    let (stops, mut rig) = (session(1, 0..10), Rig::new());
    let before = rig.feed(&stops).mapper.map_from_odom("").unwrap().pose;
    for mode in [Mode::Localization, Mode::Mapping] {
        rig.mapper.set_mode(mode).unwrap();
        assert!(gap(&before, &rig.mapper.map_from_odom("").unwrap().pose) < 1e-3);
    }
}

#[test]
fn relocalize_gives_a_pose_or_the_reason() {
    let ((mut rig, map_from_world), stop) = (mapped(), &session(2, 7..8)[0]);
    let fix = rig.mapper.relocalize(&stop.view, &rig.oracle.query(stop, 3)).unwrap();
    assert!(gap(&fix.map_from_camera.pose, &(map_from_world * stop.truth)) < 0.05 && fix.inliers == 300);
    assert!((1e-6..1e-3).contains(&fix.map_from_camera.covariance[(0, 0)]));
    let nothing = ViewMatches { query: stop.view.id, matches: Vec::new() };
    let reason = |mapper: &Mapper| mapper.relocalize(&stop.view, &nothing).unwrap_err().to_string();
    assert!(reason(&rig.mapper).contains("no view of the map matches") && reason(&Rig::new().mapper).contains("empty"));
}
