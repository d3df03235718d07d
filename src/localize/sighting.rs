//! All that one view shows of where it is: its matches with the map, and where it should have had some.

use super::hypothesis::Hypothesis;
use super::measurement::{Measurement, agree};
use super::search::{LocalMap, Located, Search};
use crate::geometry::{Pose, UncertainPose};
use crate::graph::{OTHER_PLACE, Sight, apart, position_covariance};
use crate::map::{Map, STUB_VIEWS};
use crate::recognition::check::{CheckConfig, examine_at};
use crate::view::{Match, View, ViewId};

/// The views that are tried at one pose. A place may have several appearances.
const PROBED_VIEWS: usize = 2;
/// The places that are tried by submaps. Look-alikes take the first ones.
const PLACES: usize = 4;

/// What the map's views at one pose say of a query.
pub enum Probe {
    /// None of them is near enough to be expected to match.
    Unmapped,
    Missed,
    Matched(Box<Match>),
}

/// Matches `query` with the views that it should match if it was taken at `map_from_query`.
pub fn probe(map: &Map, query: &View, map_from_query: &Pose, check: &CheckConfig) -> Probe {
    let Some(sight) = Sight::of(query) else { return Probe::Unmapped };
    let near = map.views_near(map_from_query, sight.metres).map(|(view, pose)| (view, pose.inv_mul(map_from_query)));
    let mut expected: Vec<_> = near
        .filter(|(view, relative)| sight.covers(relative) && map.is_attached(view.id) && Sight::of(view).is_some())
        .collect();
    expected.sort_by(|a, b| apart(&a.1, &Pose::identity()).total_cmp(&apart(&b.1, &Pose::identity())));
    match expected.iter().take(PROBED_VIEWS).find_map(|(view, relative)| examine_at(query, view, relative, check)) {
        Some(link) => Probe::Matched(Box::new(link.found)),
        None if expected.is_empty() => Probe::Unmapped,
        None => Probe::Missed,
    }
}

fn nearest_view(map: &Map, pose: &Pose) -> Option<ViewId> {
    let attached = map.views().filter(|(view, _)| map.is_attached(view.id));
    attached.map(|(view, other)| (view.id, apart(&other, pose))).min_by(|a, b| a.1.total_cmp(&b.1)).map(|(id, _)| id)
}

/// The measurements of one view, which need not be the newest.
pub struct Sighting<'a> {
    map: &'a Map,
    pub query: &'a View,
    query_from_newest: UncertainPose,
    pub measurements: Vec<Measurement<'a>>,
    /// Whether it matches a component that is not joined to the main one, and so a place whose pose is unknown.
    matches_island: bool,
}

impl<'a> Sighting<'a> {
    pub fn new(map: &'a Map, query: &'a View, query_from_newest: UncertainPose, matches: &[Match]) -> Self {
        let mut sighting = Self { map, query, query_from_newest, measurements: Vec::new(), matches_island: false };
        matches.iter().for_each(|found| sighting.add(Measurement::new(map, query, found)));
        sighting
    }

    fn add(&mut self, measurement: Option<Measurement<'a>>) {
        let Some(measurement) = measurement else { return };
        let (skeleton, view) = (self.map.skeleton(), measurement.found.view);
        if self.map.is_attached(view) {
            self.measurements.push(measurement);
        } else if skeleton.component(view) != skeleton.component(self.query.id) {
            self.matches_island |= skeleton.component_size(view) >= STUB_VIEWS;
        }
    }

    /// Where `measurement` puts the newest view.
    pub fn propagated(&self, measurement: &Measurement) -> UncertainPose {
        measurement.map_from_query.compose(&self.query_from_newest)
    }

    /// Where `hypothesis` puts the query.
    pub fn expected(&self, hypothesis: &Hypothesis) -> Pose {
        hypothesis.pose.pose * self.query_from_newest.pose.inverse()
    }

    pub fn agreeing(&self, pose: UncertainPose) -> impl Iterator<Item = &Measurement<'a>> {
        self.measurements.iter().filter(move |measurement| agree(&pose, &self.propagated(measurement)))
    }

    /// Seeks a match just where `hypothesis` expects one, unless there is one. Tells whether it was missed.
    pub fn probe(&mut self, hypothesis: &Hypothesis, check: &CheckConfig) -> bool {
        if self.agreeing(hypothesis.pose).next().is_some() {
            return false;
        }
        let expected = self.expected(hypothesis);
        let is_sure = position_covariance(&hypothesis.pose).diagonal().max().sqrt() < OTHER_PLACE / 2.0;
        match probe(self.map, self.query, &expected, check) {
            Probe::Unmapped => false,
            Probe::Missed => is_sure,
            Probe::Matched(found) => {
                if self.measurements.iter().all(|known| known.found.view != found.view) {
                    self.add(Measurement::new(self.map, self.query, &found));
                }
                false
            }
        }
    }

    /// Aligns submaps where `hypothesis` expects the query, unless a match is there.
    pub fn align_near(&mut self, hypothesis: &Hypothesis, search: &Search, local: &LocalMap) {
        if self.agreeing(hypothesis.pose).next().is_some() {
            return;
        }
        let (map, expected) = (self.map, self.expected(hypothesis));
        let anchor = hypothesis.anchor.or_else(|| nearest_view(map, &expected));
        let located = anchor.and_then(|anchor| search.near(map, local, anchor, &expected, &|id| map.is_attached(id)));
        self.add_aligned(located, search.check());
    }

    /// Aligns submaps at the places that look most like the query.
    pub fn align_anywhere(&mut self, search: &mut Search, local: &LocalMap) {
        let (map, own) = (self.map, self.map.skeleton().component(self.query.id));
        let located = search.anywhere(map, local, PLACES, &|id| map.skeleton().component(id) != own);
        self.add_aligned(located, search.check());
    }

    /// A match of single views is more exact than an alignment at the same place.
    fn add_aligned(&mut self, located: impl IntoIterator<Item = Located>, check: &CheckConfig) {
        for located in located {
            let is_new = |new: &Measurement| self.measurements.iter().all(|known| !known.is_at(&new.map_from_query));
            self.add(Measurement::aligned(self.map, self.query, &located, check).filter(is_new));
        }
    }

    /// How far each other place is that looks like that of `measurement`, by this view's matches or by the map's own.
    pub fn look_alikes(&self, measurement: &Measurement) -> Vec<f64> {
        let own = measurement.map_from_query;
        let others = self.measurements.iter().filter(|other| !other.is_at(&own)).map(|other| other.map_from_query.pose);
        let known = self.map.skeleton().look_alikes(measurement.found.view).into_iter();
        let mut places: Vec<Pose> = Vec::new();
        for pose in others.chain(known.map(|twin| twin * measurement.found.view_from_query)) {
            if places.iter().all(|place| apart(place, &pose) > OTHER_PLACE) {
                places.push(pose);
            }
        }
        let distances = places.iter().map(|place| apart(place, &own.pose));
        distances.chain(self.matches_island.then_some(f64::INFINITY)).collect()
    }
}
