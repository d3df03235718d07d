//! Localization and relocalization.

use super::requests::Fix;
use super::*;
use crate::config::Config;
use crate::error::Result;
use crate::map::Mode;
use crate::map::tests::{LAP, error, gap, round, session, trail};
use crate::map::town::{Drive, Oracle, Place, Stop};
use crate::pipeline::{Answer, Backend};

/// The Mapper and the Localizer in lockstep with the oracle.
struct Rig {
    backend: Backend,
    oracle: Oracle,
    truth: BTreeMap<Stamp, Pose>,
    folder: tempfile::TempDir,
}

impl Rig {
    fn new() -> Self {
        let backend = Backend::open(&Config::default(), Mode::Mapping, None).unwrap();
        Self { backend, oracle: Oracle::default(), truth: BTreeMap::new(), folder: tempfile::tempdir().unwrap() }
    }

    fn feed(&mut self, stops: &[Stop]) -> &mut Self {
        for stop in stops {
            self.truth.insert(stop.view.stamp, stop.truth);
            let matches = self.oracle.query(stop, 3);
            self.add_view(stop.view.clone());
            self.add_matches(matches);
            self.backend.add_trail(trail(stop)).unwrap();
            if self.backend.is_mapping() {
                self.oracle.insert(stop);
            }
            self.backend.mapper().take_feedback().into_iter().for_each(|feedback| self.oracle.feedback(feedback));
        }
        self
    }

    fn add_view(&mut self, view: Arc<View>) {
        self.backend.add_view(view, None).unwrap().unwrap();
    }

    fn add_matches(&mut self, matches: ViewMatches) {
        self.backend.add_answer(&Answer { matches, learned: None }).unwrap();
    }

    fn set_mode(&mut self, mode: Mode) {
        self.backend.set_mode(&Config::default(), mode).unwrap();
    }

    /// Its map, saved and opened anew.
    fn reopened(&mut self, mode: Mode) -> Backend {
        let path = self.folder.path().join("map");
        self.backend.map().save_copy(&path).unwrap();
        Backend::open(&Config::default(), mode, Some(&path)).unwrap()
    }

    fn relocalize(&mut self, view: &View, matches: &ViewMatches) -> Result<Fix> {
        let (localizer, map) = self.backend.localizer();
        localizer.relocalize(map, view, matches)
    }
}

/// A mapped block, open for localization, and `map_from_world`.
fn mapped() -> (Rig, Pose) {
    let (stops, mut rig) = (session(1, 0..LAP + 10), Rig::new());
    rig.feed(&stops).set_mode(Mode::Localization);
    (rig, stops[0].truth.inverse())
}

/// Metres from where the Localizer thinks the robot is to `stop`.
fn miss(rig: &Rig, map_from_world: &Pose, stop: &Stop) -> Option<f64> {
    let pose = rig.backend.map_from_odom("")?.pose * stop.view.odom_from_view;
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
    let counts = rig.backend.map().counts();
    drive.light = 1;
    let dark = round(&mut drive, 30..40);
    assert!(rig.feed(&dark).backend.map_from_odom("").is_none());
    assert_eq!(rig.backend.history().unwrap().frames, []);
    drive.light = 0;
    let lit = round(&mut drive, 40..140);
    // The views that did not match count against the first that do.
    assert!(rig.feed(&lit[..1]).backend.map_from_odom("").is_none());
    assert!(miss(rig.feed(&lit[1..4]), &map_from_world, &lit[3]).unwrap() < 0.3);
    let (frames, error) = error(&rig.feed(&lit[4..]).backend.history().unwrap().frames, &rig.truth);
    assert!(frames == 110 && error < 0.1, "{frames}: {error}");
    assert_eq!(rig.backend.map().counts(), counts);
}

#[test]
fn a_poster_neither_locates_nor_misleads() {
    let (mut rig, map_from_world) = mapped();
    let (stops, elsewhere) = (session(2, 0..18), session(3, 40..58));
    let mislead = |rig: &mut Rig, place: usize| {
        let (view, matches) = with_poster(rig, &stops[place], &elsewhere[place]);
        assert!(rig.relocalize(&view, &matches).unwrap_err().to_string().contains("poster"));
        rig.add_view(view);
        rig.add_matches(matches);
    };
    (0..6).for_each(|place| mislead(&mut rig, place));
    assert!(rig.backend.map_from_odom("").is_none());
    rig.feed(&stops[6..12]);
    for (place, stop) in stops.iter().enumerate().skip(12) {
        assert!(place > 12 || miss(&rig, &map_from_world, &stops[11]).unwrap() < 0.3);
        mislead(&mut rig, place);
        assert!(miss(&rig, &map_from_world, stop).is_none_or(|metres| metres < 0.3));
    }
}

#[test]
fn it_recovers_from_a_kidnap_that_odometry_missed() {
    let (mut rig, map_from_world) = mapped();
    let mut after = session(2, 35..50).split_off(10);
    after.truncate(3);
    assert!(miss(rig.feed(&session(2, 0..10)).feed(&after), &map_from_world, &after[2]).unwrap() < 0.3);
}

/// A drive round a block whose third street looks like its first.
fn among_alike_streets(session: u64, places: std::ops::Range<usize>) -> Vec<Stop> {
    let mut drive = Drive::new(session);
    drive.looks_like = |place| if place.heading == 2 { Place { step: place.step, ..Place::default() } } else { place };
    round(&mut drive, places)
}

/// That block, mapped and open for localization.
fn mapped_with_alike_streets() -> (Rig, Pose) {
    let (stops, mut rig) = (among_alike_streets(1, 0..LAP), Rig::new());
    rig.feed(&stops).set_mode(Mode::Localization);
    (rig, stops[0].truth.inverse())
}

fn state(rig: &Rig) -> State {
    rig.backend.standing("").state
}

/// What an operator says: the robot at `stop` is at `map_from_view`, to a quarter of a metre.
fn give(rig: &mut Rig, stop: &Stop, map_from_view: Pose) {
    let given = UncertainPose { pose: map_from_view, covariance: crate::geometry::diagonal_covariance(0.25, 0.1) };
    rig.backend.give_pose("", given.compose(&UncertainPose::exact(stop.view.odom_from_view.inverse())));
}

#[test]
fn among_look_alikes_it_is_ambiguous_until_a_rare_place_decides_for_the_whole_path() {
    let ((mut rig, map_from_world), stops) = (mapped_with_alike_streets(), among_alike_streets(2, 45..66));
    // Recognition offers only the wrong street.
    for stop in &stops[..15] {
        let mut matches = rig.oracle.query(stop, 6);
        matches.matches.retain(|found| found.view.index < 20);
        rig.add_view(stop.view.clone());
        rig.add_matches(matches.clone());
        rig.backend.add_trail(trail(stop)).unwrap();
        rig.truth.insert(stop.view.stamp, stop.truth);
        assert_eq!((state(&rig), rig.backend.map_from_odom("")), (State::Ambiguous { places: 2 }, None));
        assert!(rig.relocalize(&stop.view, &matches).unwrap_err().to_string().contains("several places"));
    }
    assert!(miss(rig.feed(&stops[15..]), &map_from_world, &stops[20]).unwrap() < 0.3);
    let history = rig.backend.history().unwrap();
    let worst = history.frames.iter().map(|(stamp, pose)| gap(pose, &(map_from_world * rig.truth[stamp])));
    assert!(history.frames.len() == 21 && worst.fold(0.0, f64::max) < 0.4);
    assert!(history.loops.iter().all(|fix| fix.from.index >= 40));
}

#[test]
fn a_hint_decides_between_look_alikes() {
    let ((mut rig, map_from_world), stop) = (mapped_with_alike_streets(), among_alike_streets(2, 45..46));
    assert!(rig.feed(&stop).backend.map_from_odom("").is_none());
    rig.backend.set_hint("", map_from_world * stop[0].truth * Pose::translation(1.0, 0.0, 1.0));
    assert!(miss(&rig, &map_from_world, &stop[0]).unwrap() < 0.3);
}

#[test]
fn a_given_pose_holds_at_once_and_is_confirmed_or_gives_way_in_both_modes() {
    for (mode, offset) in [Mode::Localization, Mode::Mapping].into_iter().flat_map(|mode| [(mode, 0.1), (mode, 5.0)]) {
        let ((mut rig, map_from_world), mut drive) = (mapped(), Drive::new(2));
        rig.backend = rig.reopened(mode);
        drive.light = 1;
        let dark = round(&mut drive, 30..31);
        give(&mut rig, &dark[0], map_from_world * dark[0].truth * Pose::translation(offset, 0.0, 0.0));
        for fed in [0, 1] {
            assert!((miss(rig.feed(&dark[..fed]), &map_from_world, &dark[0]).unwrap() - offset).abs() < 1e-6);
            assert_eq!(state(&rig), State::Unconfirmed);
        }
        drive.light = 0;
        let lit = round(&mut drive, 31..35);
        assert!(miss(rig.feed(&lit), &map_from_world, &lit[3]).unwrap() < 0.3);
        assert_eq!((state(&rig), rig.backend.standing("").last_match), (State::Localized, Some(lit[3].view.stamp)));
    }
}

#[test]
fn a_session_that_is_mapped_has_no_pose_until_it_joins_and_a_given_pose_picks_its_street() {
    for is_given in [false, true] {
        let ((mut rig, map_from_world), stops) = (mapped_with_alike_streets(), among_alike_streets(2, 45..50));
        rig.backend = rig.reopened(Mode::Mapping);
        if is_given {
            give(&mut rig, &stops[0], map_from_world * stops[0].truth);
        }
        let found = miss(rig.feed(&stops), &map_from_world, &stops[4]);
        let expected = if is_given { (State::Localized, 1) } else { (State::Ambiguous { places: 2 }, 2) };
        assert_eq!((state(&rig), rig.backend.map().counts().components), expected);
        assert_eq!(found.map(|metres| metres < 0.3), is_given.then_some(true));
    }
}

#[test]
fn localized_expires_where_views_should_have_matched_and_the_covariance_grows_until_then() {
    let ((mut rig, _), mut drive) = (mapped(), Drive::new(2));
    let sigma = |rig: &Rig, stop: &Stop| {
        let pose = rig.backend.map_from_odom("")?.compose(&UncertainPose::exact(stop.view.odom_from_view));
        Some(pose.covariance[(0, 0)].sqrt())
    };
    let known = round(&mut drive, 0..5);
    let sure = sigma(rig.feed(&known), &known[4]).unwrap();
    drive.light = 1;
    let other = round(&mut drive, 5..20);
    let states = other.iter().map(|stop| (state(rig.feed(std::slice::from_ref(stop))), sigma(&rig, stop)));
    let mut states: Vec<_> = states.collect();
    assert!(states.iter().all(|(state, sigma)| *state != State::Unconfirmed || sigma.unwrap() > 5.0 * sure));
    states.dedup_by_key(|(state, _)| *state);
    assert_eq!(
        states.iter().map(|found| found.0).collect::<Vec<_>>(),
        [State::Localized, State::Unconfirmed, State::Lost]
    );
}

#[test]
fn late_matches_are_carried_forward() {
    let ((mut rig, map_from_world), stops) = (mapped(), session(2, 20..30));
    stops.iter().for_each(|stop| rig.add_view(stop.view.clone()));
    let matches = rig.oracle.query(&stops[2], 3);
    rig.add_matches(matches);
    assert!(miss(&rig, &map_from_world, &stops[9]).unwrap() < 0.3);
}

#[test]
fn a_robot_keeps_its_pose_across_modes() {
    let (stops, mut rig) = (session(1, 0..10), Rig::new());
    let before = rig.feed(&stops).backend.map_from_odom("").unwrap().pose;
    for mode in [Mode::Localization, Mode::Mapping] {
        rig.set_mode(mode);
        assert!(gap(&before, &rig.backend.map_from_odom("").unwrap().pose) < 1e-3);
    }
}

#[test]
fn relocalize_gives_a_pose_or_the_reason() {
    let ((mut rig, map_from_world), stop) = (mapped(), &session(2, 7..8)[0]);
    let matches = rig.oracle.query(stop, 3);
    let fix = rig.relocalize(&stop.view, &matches).unwrap();
    assert!(gap(&fix.map_from_camera.pose, &(map_from_world * stop.truth)) < 0.05 && fix.inliers == 300);
    assert!((1e-6..1e-3).contains(&fix.map_from_camera.covariance[(0, 0)]));
    let nothing = ViewMatches { query: stop.view.id, matches: Vec::new() };
    let reason = |rig: &mut Rig| rig.relocalize(&stop.view, &nothing).unwrap_err().to_string();
    assert!(reason(&mut rig).contains("no view of the map matches") && reason(&mut Rig::new()).contains("empty"));
}
