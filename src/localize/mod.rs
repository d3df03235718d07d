//! Finding robots in a map, which it only reads. See "Localization" in `docs/recognition.md`.

mod candidates;
mod hypothesis;
mod index;
mod measurement;
#[cfg(any(test, feature = "ros"))]
mod requests;
mod search;
mod sighting;
#[cfg(test)]
mod tests;
mod tracker;
mod window;

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use measurement::Confidence;
use search::{LocalMap, Located, Search};
use tracker::Tracker;

use crate::camera::Stamp;
use crate::features::Vocabulary;
use crate::geometry::{Pose, UncertainPose};
use crate::map::Map;
use crate::queue::{push_bounded, take_where};
use crate::recognition::check::CheckConfig;
use crate::view::{Loop, Match, Trail, View, ViewId, ViewMatches};

/// Answers, and trails, that may wait for their view. Past this the oldest is dropped.
const MAX_EARLY: usize = 256;
/// The places that are tried by submaps for a loop.
const LOOP_PLACES: usize = 2;

settings! {
    /// Finding the robot in the map from any direction, by aligning submaps.
    pub struct LocalizeConfig {
        /// Align submaps whenever no single view matches, both to localize and to close loops.
        any_direction: bool = true;
        /// The most views pooled into each of the two submaps. More bridge longer blank stretches, and take more time.
        views: usize = 6, in 1..=32;
        /// The fewest landmarks that must agree on an alignment.
        min_inliers: usize = 12, in 7..=1000;
        /// How far from its expected place a landmark is sought, as a fraction of its distance from the camera.
        search_radius: f64 = 0.2, in 0.01..=1.0;
    }
}

/// The frames that were located, and the matches that located them.
#[derive(Clone, Default)]
pub struct Record {
    pub frames: Vec<(Stamp, Pose)>,
    pub loops: Vec<Loop>,
}

/// What is known of where a robot is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum State {
    Lost,
    /// It has a pose that was given or that odometry has carried, and that no place has confirmed lately.
    Unconfirmed,
    /// It has no pose, since this many places fit.
    Ambiguous {
        places: usize,
    },
    Localized,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Standing {
    pub state: State,
    /// The stamp of the last view that matched the map, and the way from there to the newest view.
    pub last_match: Option<Stamp>,
    pub metres_since_match: f64,
}

/// Follows every robot.
pub struct Localizer {
    search: Search,
    trackers: BTreeMap<String, Tracker>,
    early_matches: VecDeque<ViewMatches>,
    early_trails: VecDeque<Trail>,
    /// What has left the trackers' windows.
    record: Record,
}

impl Localizer {
    /// `vocabulary` is that of the map's descriptors.
    pub fn new(config: &LocalizeConfig, check: &CheckConfig, vocabulary: Vocabulary) -> Self {
        Self {
            search: Search::new(config, check, vocabulary),
            trackers: BTreeMap::new(),
            early_matches: VecDeque::new(),
            early_trails: VecDeque::new(),
            record: Record::default(),
        }
    }

    /// While mapping: takes the Recognizer's answer for a view that the map has gained. If that is empty, seeks a link
    /// by aligning submaps, as for a corridor that is driven back. The latest `guard_band` views are not used.
    pub fn close_loop(&mut self, map: &Map, matches: &ViewMatches, guard_band: u32) -> Option<Match> {
        let query = map.view(matches.query)?;
        self.search.add(map, query);
        let config = self.search.config();
        if !config.any_direction || !matches.matches.is_empty() {
            return None;
        }
        let earlier = (0..query.id.index).rev().map_while(|index| map.view(ViewId { index, ..query.id }));
        let local = LocalMap::new(query, earlier.take(config.views - 1));
        let guard_band = guard_band.max(config.views as u32);
        let is_allowed =
            |id: ViewId| id.session != query.id.session || id.index.saturating_add(guard_band) < query.id.index;
        let check = self.search.check().clone();
        let confidence = |located: &Located| Confidence::of_submaps(&located.evidence, &check);
        // A copy of a poster is unlikely just where the graph expects the original.
        let expected = self.search.near(map, &local, query.id, &map.pose(query.id)?, &is_allowed);
        let located = expected.filter(|located| !matches!(confidence(located), Confidence::Low)).or_else(|| {
            let mut anywhere = self.search.anywhere(map, &local, LOOP_PLACES, &is_allowed).into_iter();
            anywhere.find(|located| matches!(confidence(located), Confidence::Decisive))
        });
        let is_exact = |located: &Located| {
            located.evidence.inliers >= check.min_inliers
                && located.rotation_sigma <= check.max_rotation_sigma.to_radians()
        };
        // A join that localization has made needs more links of its kind, however inexact.
        located.filter(|located| is_exact(located) || map.skeleton().is_in_doubt(query.id)).map(|located| located.found)
    }

    pub fn add_view(&mut self, map: &Map, view: &Arc<View>) {
        let tracker = self.trackers.entry(view.robot.clone()).or_insert_with(|| Tracker::new(map));
        tracker.add_view(view, &mut self.record);
        for matches in take_where(&mut self.early_matches, |matches| matches.query == view.id) {
            tracker.add_matches(map, &mut self.search, &matches);
        }
        for trail in take_where(&mut self.early_trails, |trail| trail.view == view.id) {
            tracker.add_trail(trail);
        }
    }

    pub fn add_matches(&mut self, map: &Map, matches: &ViewMatches) {
        match self.trackers.values_mut().find(|tracker| tracker.holds(matches.query)) {
            Some(tracker) => tracker.add_matches(map, &mut self.search, matches),
            None => _ = push_bounded(&mut self.early_matches, matches.clone(), MAX_EARLY),
        }
    }

    pub fn add_trail(&mut self, trail: Trail) {
        match self.trackers.values_mut().find(|tracker| tracker.holds(trail.view)) {
            Some(tracker) => tracker.add_trail(trail),
            None => _ = push_bounded(&mut self.early_trails, trail, MAX_EARLY),
        }
    }

    /// Believes that `robot`'s odometry frame is at `map_from_odom`, until recognition says otherwise.
    pub fn give_pose(&mut self, map: &Map, robot: &str, map_from_odom: &UncertainPose) {
        self.tracker(map, robot).give_pose(map_from_odom);
    }

    /// While mapping: takes over where the graph has `robot`, if its session has joined the map.
    pub fn follow(&mut self, map: &Map, robot: &str) {
        if let Some(tracker) = self.trackers.get_mut(robot) {
            tracker.follow(map, &mut self.record);
        }
    }

    /// The matches by which `robot` is localized, if it is, and whether a hint or an earlier pose led to them.
    pub fn matches(&self, robot: &str) -> Option<(Vec<(ViewId, Match)>, bool)> {
        self.trackers.get(robot)?.matches()
    }

    #[cfg(any(test, feature = "ros"))]
    pub fn standing(&self, robot: &str) -> Standing {
        let lost = Standing { state: State::Lost, last_match: None, metres_since_match: 0.0 };
        self.trackers.get(robot).map_or(lost, Tracker::standing)
    }

    fn tracker(&mut self, map: &Map, robot: &str) -> &mut Tracker {
        self.trackers.entry(robot.to_owned()).or_insert_with(|| Tracker::new(map))
    }

    pub fn map_from_odom(&self, robot: &str) -> Option<UncertainPose> {
        self.trackers.get(robot)?.map_from_odom()
    }

    pub fn record(&self) -> Record {
        let mut record = self.record.clone();
        self.trackers.values().for_each(|tracker| tracker.add_to(&mut record));
        record
    }
}
