//! Sessions, disorder, thinning and levelling.

use std::collections::BTreeSet;
use std::sync::Arc;

use nalgebra::{UnitQuaternion, Vector3};

use super::*;
use crate::geometry::UncertainPose;
use crate::graph::LinkKind;
use crate::view::{Feedback, Provenance, View};

#[test]
fn a_loop_corrects_the_trajectory_and_odometry() {
    let (stops, mut rig) = (session(1, 0..LAP + 10), Rig::new());
    let open_loop = rig.feed(&stops[..LAP]).error(Scope::Run).1;
    let (frames, corrected) = rig.feed(&stops[LAP..]).finish().error(Scope::Run);
    assert!(frames == stops.len() && corrected < open_loop, "{corrected} against {open_loop}");
    let last = &stops[LAP + 9];
    let pose = rig.mapper.map_from_odom("").unwrap().pose * last.view.odom_from_view;
    assert!(gap(&pose, &stops[0].truth.inv_mul(&last.truth)) < 0.05);
    assert_eq!(rig.mapper.pose(stops[0].view.id), Some(Pose::identity()));
}

#[test]
fn order_and_repeats_do_not_matter() {
    let stops = session(1, 0..LAP + 10);
    let in_order = Rig::new().feed(&stops).finish().error(Scope::Run).1;
    let (mut rig, mut messages) = (Rig::new(), Vec::new());
    for (place, stop) in stops.iter().enumerate() {
        let matches = rig.oracle.query(stop, 3);
        rig.oracle.insert(stop);
        rig.truth.insert(stop.view.stamp, stop.truth);
        messages.extend((0..6).map(|copy| (place, copy % 3, matches.clone())));
    }
    let mut random = fastrand::Rng::with_seed(3);
    messages.chunks_mut(100).for_each(|burst| random.shuffle(burst));
    for (place, kind, matches) in messages {
        match kind {
            0 => rig.mapper.add_view(stops[place].view.clone()).map(drop),
            1 => rig.mapper.add_matches(&matches),
            _ => rig.mapper.add_trail(trail(&stops[place])),
        }
        .unwrap();
    }
    let (frames, error) = rig.finish().error(Scope::Run);
    assert!(frames == stops.len() && error < 1.2 * in_order, "{frames}: {error} against {in_order}");
    assert_eq!(rig.mapper.counts().components, 1);
}

#[test]
fn missing_views_do_not_break_a_session() {
    let (stops, mut rig) = (session(1, 0..40), Rig::new());
    let (frames, error) = rig.feed(&stops[3..15]).feed(&stops[25..]).error(Scope::Run);
    assert!(frames == 27 && error < 0.1 && rig.mapper.counts().components == 1);
}

#[test]
fn a_new_session_is_a_guess_until_it_is_recognised_and_moves_nothing() {
    let (first, second, mut rig) = (session(1, 0..30), session(2, 70..LAP + 10), Rig::new());
    let weak = |rig: &Rig| rig.mapper.links().filter(|link| link.kind == LinkKind::Weak).count();
    let variance = |rig: &Rig| rig.mapper.map_from_odom("").unwrap().covariance[(0, 0)];
    let before = rig.feed(&first).mapper.pose(first[29].view.id).unwrap();
    rig.feed(&second[..10]);
    assert!(weak(&rig) == 1 && rig.mapper.counts().components == 2 && variance(&rig) > 100.0);
    rig.feed(&second[10..]).finish();
    assert!(weak(&rig) == 0 && rig.mapper.counts().components == 1 && variance(&rig) < 0.1);
    assert!(gap(&before, &rig.mapper.pose(first[29].view.id).unwrap()) < 0.1);
    assert_eq!(rig.mapper.pose(first[0].view.id), Some(Pose::identity()));
}

#[test]
fn six_sessions_in_any_order_give_one_map() {
    let single = Rig::new().feed(&session(9, 0..LAP + 10)).finish().error(Scope::Map).1;
    let mut parts: Vec<_> = (0..6).map(|part| session(part as u64 + 1, 13 * part..13 * part + 24)).collect();
    for seed in 0..6 {
        fastrand::Rng::with_seed(seed).shuffle(&mut parts);
        let mut rig = Rig::new();
        let (frames, error) = rig.feed(&parts.concat()).finish().error(Scope::Map);
        assert!(frames == 6 * 24 && error < 1.5 * single, "{frames}: {error} against {single}");
        assert_eq!((rig.mapper.counts().components, rig.mapper.counts().sessions), (1, 6));
    }
}

#[test]
fn each_robot_has_its_own_correction() {
    let mut rig = Rig::new();
    let drive = |number, robot: &str, places| {
        let mut drive = Drive::new(number);
        drive.robot = robot.into();
        round(&mut drive, places)
    };
    let (a, b) = (drive(1, "a", 0..30), drive(2, "b", 10..40));
    a.iter().zip(&b).for_each(|(a, b)| _ = rig.feed(&[a.clone(), b.clone()]));
    for last in [&a[29], &b[29]] {
        let pose = rig.mapper.map_from_odom(&last.view.robot).unwrap().pose * last.view.odom_from_view;
        assert!(gap(&pose, &a[0].truth.inv_mul(&last.truth)) < 0.3);
    }
    assert!(rig.mapper.map_from_odom("c").is_none());
}

#[test]
fn ten_laps_hold_little_more_than_one() {
    let (stops, mut rig) = (session(1, 0..10 * LAP), Rig::new());
    let one_lap = rig.feed(&stops[..LAP + 5]).finish().error(Scope::Run).1;
    let links = rig.feed(&stops[LAP + 5..5 * LAP]).mapper.counts().links;
    assert!(rig.feed(&stops[5 * LAP..]).mapper.counts().views <= LAP * 3 / 2, "{:?}", rig.mapper.counts());
    assert!(rig.mapper.counts().links <= links * 5 / 4, "{links} then {:?}", rig.mapper.counts());
    let (frames, error) = rig.finish().error(Scope::Run);
    assert!(frames == stops.len() && error <= one_lap, "{frames}: {error} against {one_lap}");
    assert!(rig.mapper.loops(Scope::Run).unwrap().len() > 9 * LAP);
    // A thinned view that comes again is a repeat.
    let counts = rig.mapper.counts();
    assert_eq!(rig.feed(&stops[2 * LAP..3 * LAP]).mapper.counts(), counts);
}

#[test]
fn a_join_in_doubt_is_not_thinned_and_can_be_undone_after_reopening() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("map");
    let mut rig = Rig::with(open(&path, Mode::Mapping).unwrap());
    rig.feed(&session(1, 0..25));
    // The third street looks like the first, which is all that the map has of them. The streets after them differ.
    let mut drive = Drive::new(2);
    drive.looks_like = |place| if place.heading == 2 { Place { step: place.step, ..Place::default() } } else { place };
    let stops = round(&mut drive, 40..68);
    rig.feed(&stops[..21]).finish();
    assert!(rig.mapper.counts().components == 1 && rig.mapper.loops(Scope::Map).unwrap().len() > 20);
    rig.mapper = Rig::new().mapper;
    rig.mapper = open(&path, Mode::Mapping).unwrap();
    rig.feed(&stops[21..]).finish();
    assert_eq!((rig.mapper.counts().views, rig.mapper.counts().components), (25 + 28, 2));
    rig.mapper = Rig::new().mapper;
    let reopened = open(&path, Mode::Localization).unwrap();
    assert_eq!(reopened.loops(Scope::Map).unwrap(), []);
    assert!(reopened.skeleton().rejected().count() > 20);
}

#[test]
fn a_new_appearance_is_kept() {
    let (mut drive, mut rig) = (Drive::new(1), Rig::new());
    rig.feed(&round(&mut drive, 0..LAP + 10));
    drive.light = 1;
    let night = round(&mut drive, LAP + 10..3 * LAP);
    rig.feed(&night).finish();
    let kept = |stops: &[Stop]| stops.iter().filter(|stop| rig.mapper.view(stop.view.id).is_some()).count();
    // The lap's last view already stands beside its first.
    assert_eq!((kept(&night[..LAP]), kept(&night[LAP..])), (LAP - 1, 1));
}

#[test]
fn a_false_match_is_reported_and_is_no_loop() {
    let (stops, mut rig) = (session(1, 0..75), Rig::new());
    let mut matches = rig.feed(&stops[..50]).oracle.query(&session(2, 5..6)[0], 1);
    matches.query = stops[49].view.id;
    rig.mapper.add_matches(&matches).unwrap();
    assert_eq!(rig.mapper.take_feedback(), []);
    for stop in &stops[50..] {
        rig.mapper.add_view(stop.view.clone()).unwrap();
    }
    assert_eq!(rig.mapper.take_feedback(), [Feedback::Rejected { query: matches.query, view: stops[5].view.id }]);
    assert_eq!(rig.mapper.loops(Scope::Map).unwrap(), []);
}

#[test]
fn changes_and_pages_rebuild_the_map() {
    let (mut rig, mut views, mut links) = (Rig::new(), BTreeSet::new(), BTreeSet::new());
    for burst in session(1, 0..2 * LAP).chunks(37) {
        let changes = rig.feed(burst).mapper.take_changes();
        assert!(changes.removed.iter().all(|id| views.remove(id)) && changes.added.iter().all(|&id| views.insert(id)));
        assert!(changes.links_removed.iter().all(|link| links.remove(&(link.from, link.to, link.kind))));
        assert!(changes.links_added.iter().all(|link| links.insert((link.from, link.to, link.kind))));
    }
    assert_eq!(links, rig.mapper.links().map(|link| (link.from, link.to, link.kind)).collect());
    let pages = std::iter::successors(Some(rig.mapper.page(0, 7)), |(_, next)| Some(rig.mapper.page(*next, 7)));
    let paged = pages.take_while(|(page, _)| !page.is_empty()).flat_map(|(page, _)| page).map(|view| view.id);
    assert!(views.len() < 2 * LAP && paged.eq(views));
}

#[test]
fn an_unordered_view_that_matches_nothing_has_no_pose() {
    let mut rig = Rig::with(Mapper::new(&Config::default(), Mode::Unordered, MODEL).unwrap());
    let stops = [50, 4, 8, 2, 6, 0, 10].map(|place| session(place as u64, place..place + 1)).concat();
    let (frames, error) = rig.feed(&stops).finish().error(Scope::Run);
    assert!(frames == 6 && error < 0.03, "{frames}: {error}");
}

#[test]
fn the_level_follows_an_imu_that_is_refuted_or_proved_later() {
    let (tilted, stops) = (Vector3::new(0.0, -0.28, -0.96), session(1, 0..2));
    for (is_imu_refuted, ups, expected) in
        [(true, [Some(tilted), None], -Vector3::y()), (false, [None, Some(tilted)], tilted)]
    {
        let mut rig = Rig::new();
        let [first, mut second] = [0, 1].map(|index| View { up: ups[index], ..(*stops[index].view).clone() });
        second.provenance.is_imu_refuted = is_imu_refuted;
        [first, second].into_iter().for_each(|view| drop(rig.mapper.add_view(Arc::new(view)).unwrap()));
        assert!((rig.mapper.level_from_map() * expected - Vector3::z()).norm() < 0.02);
    }
}

#[test]
fn an_imu_levels_the_frame_for_good() {
    let (up, mut rig) = (Vector3::new(0.0, -0.8, -0.6), Rig::new());
    let first = &session(1, 0..1)[0];
    assert!((rig.mapper.level_from_map() * Vector3::z() - Vector3::x()).norm() < 1e-9);
    rig.mapper.add_view(Arc::new(View { up: Some(up), ..(*first.view).clone() })).unwrap();
    rig.mapper.set_mount("", Pose::translation(1.0, 2.0, 3.0));
    assert!((rig.mapper.level_from_map() * up - Vector3::z()).norm() < 1e-9);
}

#[test]
fn planar_holds_a_pitched_camera_to_its_floor() {
    let pitch = Pose::from_parts(Vector3::zeros().into(), UnitQuaternion::from_euler_angles(-0.3, 0.0, 0.0));
    let climb = Pose::rotation(Vector3::x() * 0.002);
    let rise = |planar| {
        let mut config = Config::default();
        config.map.planar = planar;
        let mut mapper = Mapper::new(&config, Mode::Mapping, MODEL).unwrap();
        let stops = session(1, 0..LAP);
        for (place, stop) in stops.iter().enumerate() {
            let mut view = (*stop.view).clone();
            let step = stops[place.saturating_sub(1)].place.pose().inv_mul(&stop.place.pose());
            view.previous_from_view.iter_mut().for_each(|link| link.pose = pitch.inverse() * step * climb * pitch);
            mapper.add_view(Arc::new(view)).unwrap();
        }
        mapper.finish().unwrap();
        mapper.views().map(|(_, pose)| (pitch * pose).translation.y.abs()).fold(0.0, f64::max)
    };
    assert!(rise(true) < 0.25 * rise(false), "{} against {}", rise(true), rise(false));
}

#[test]
fn a_session_that_outgrows_the_map_is_still_a_guess() {
    let folder = tempfile::tempdir().unwrap();
    let (path, home) = (folder.path().join("map"), session(1, 0..10));
    Rig::with(open(&path, Mode::Mapping).unwrap()).feed(&home);
    for number in [2, 3] {
        let mut rig = Rig::with(open(&path, Mode::Mapping).unwrap());
        assert!(rig.feed(&session(number, 30..60)).mapper.map_from_odom("").unwrap().covariance[(0, 0)] > 100.0);
        assert!(rig.mapper.is_attached(home[0].view.id));
    }
}

/// The stops of a rig whose second camera, at `body_from_rear`, makes a view after each of the first's.
fn with_rear_camera(stops: &[Stop], body_from_rear: Pose) -> Vec<Stop> {
    let both = |stop: &Stop| {
        let (mut front, mut rear) = ((*stop.view).clone(), (*stop.view).clone());
        (front.id.index, rear.id.index) = (2 * front.id.index, 2 * front.id.index + 1);
        front.previous_from_view.iter_mut().for_each(|link| link.pose = body_from_rear.inverse() * link.pose);
        let covariance = crate::geometry::diagonal_covariance(1e-4, 1e-4);
        rear.previous_from_view = Some(UncertainPose { pose: body_from_rear, covariance });
        rear.odom_from_view *= body_from_rear;
        (rear.provenance.body_from_view, rear.stamp) = (body_from_rear, rear.stamp + 1);
        let mut first = stop.clone();
        first.view = Arc::new(front);
        [first, stop.seen_by(rear, &body_from_rear)]
    };
    stops.iter().flat_map(both).collect()
}

#[test]
fn a_rear_camera_is_levelled_and_thinned_like_the_front_one() {
    let body_from_rear = Pose::new(Vector3::new(0.0, -0.3, -0.4), Vector3::new(0.0, 3.0, 0.3));
    let stops = with_rear_camera(&session(1, 0..3 * LAP), body_from_rear);
    let mount = Pose::translation(0.0, 0.0, 1.0) * crate::geometry::base_from_optical();
    let mut config = Config::default();
    config.map.planar = true;
    let mut rig = Rig::with(Mapper::new(&config, Mode::Mapping, MODEL).unwrap());
    rig.mapper.set_mount("", mount);
    // The map begins with a view of the rear camera.
    let views = rig.feed(&stops[1..]).finish().mapper.counts().views;
    assert!(views < 2 * LAP + 10, "{views}");
    let level = rig.mapper.skeleton().level(stops[3].view.id).unwrap();
    let ground_from_body = level.ground(&body_from_rear).inverse();
    assert!((ground_from_body.translation.z - 1.0).abs() < 1e-9);
    assert!((ground_from_body * Vector3::y() + Vector3::z()).norm() < 1e-9);
    let level_from_odom = rig.mapper.level_from_map() * rig.mapper.map_from_odom("").unwrap().pose;
    let base = level_from_odom * stops[stops.len() - 2].view.odom_from_view * mount.inverse();
    assert!(base.translation.z.abs() < 0.1 && (base * Vector3::z()).z > 0.99, "{base}");
}

#[test]
fn the_frames_of_a_gap_are_left_out_only_if_the_robot_was_carried_in_it() {
    for (resumed, frames) in [(30, 41), (5, 40)] {
        let (mut drive, mut rig) = (Drive::new(1), Rig::new());
        let before = round(&mut drive, 0..30);
        let last = &before[29].view;
        let blind = Trail { view: last.id, poses: vec![(last.stamp + 1, Pose::translation(0.0, 0.0, 0.4))] };
        rig.feed(&before).mapper.add_trail(blind).unwrap();
        // The wheels say that it drove on by one place.
        let mut after = session(1, resumed..resumed + 10);
        for stop in &mut after {
            let view = Arc::make_mut(&mut stop.view);
            (view.id.index, view.stamp) = (view.id.index + 30, view.stamp + last.stamp % (1 << 44) + 2);
            view.odom_from_view = last.odom_from_view * Pose::translation(0.0, 0.0, 0.5) * view.odom_from_view;
        }
        let first = Arc::make_mut(&mut after[0].view);
        let step = before[29].truth.inv_mul(&session(1, 30..31)[0].truth);
        first.previous_from_view = last.previous_from_view.map(|link| UncertainPose { pose: step, ..link });
        first.provenance =
            Provenance { is_bridged: true, reach: Some(20.0), blind_since: Some(last.stamp + 1), ..Default::default() };
        let trajectory = rig.feed(&after).finish().mapper.trajectory(Scope::Run).unwrap();
        assert_eq!((trajectory.len(), rig.mapper.counts().components), (frames, 1));
    }
}
