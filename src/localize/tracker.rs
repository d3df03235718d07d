//! Follows one robot through the map.
//!
//! Measurements that agree with odometry and with each other form a hypothesis. Each view's matches and misses count
//! for and against every one. The one that has won, the belief, gives the pose; the others are candidates.
//! See "Localization" in `docs/mathematics.md`.

use std::sync::Arc;

use super::candidates::Candidates;
use super::hypothesis::{HINT_METRES, Hint, Hypothesis, Origin};
use super::search::{LocalMap, Search};
use super::sighting::Sighting;
use super::window::Window;
use super::{Record, Standing, State};
use crate::camera::Stamp;
use crate::geometry::{Pose, UncertainPose, diagonal_covariance};
use crate::graph::{LinkKind, OTHER_PLACE, Tally, apart, is_told_apart, position_covariance};
use crate::map::{Map, follows_gap};
use crate::view::{Match, Trail, View, ViewId, ViewMatches, odometry};

/// Views that the belief must have gone without a match before it can be overturned, and missed before it has expired.
const GRACE: u32 = 2;
/// The views for which a hint holds.
const HINT_LIFE: u32 = 16;
/// What the errors that odometry's covariance does not model, and the map's own bends, add to the standard deviation
/// of a step: metres or radians, and a fraction of the step.
const DRIFT_PER_VIEW: f64 = 0.002;
const DRIFT_FRACTION: f64 = 0.01;

pub struct Tracker {
    window: Window,
    belief: Option<Hypothesis>,
    candidates: Candidates,
    /// With the views for which it still holds.
    hint: Option<(Hint, u32)>,
    /// A `map_from_odom` that was given before the first view.
    given: Option<UncertainPose>,
    /// What each hypothesis starts with.
    blank: Tally,
    last_match: Option<Stamp>,
    metres_since_match: f64,
    ended_session: Option<u64>,
}

/// What it is told.
impl Tracker {
    pub fn new(map: &Map) -> Self {
        Self {
            window: Window::default(),
            belief: None,
            candidates: Candidates::default(),
            hint: None,
            given: None,
            blank: Tally::new(map.skeleton().config()),
            last_match: None,
            metres_since_match: 0.0,
            ended_session: None,
        }
    }

    pub fn add_view(&mut self, view: &Arc<View>, record: &mut Record) {
        let mut motion = UncertainPose::exact(Pose::identity());
        match self.window.newest().cloned() {
            Some(newest) if newest.id.session == view.id.session && view.id <= newest.id => return,
            _ if self.ended_session == Some(view.id.session) => return,
            Some(newest) if newest.id.session == view.id.session => motion = drifting(odometry(&newest, view)),
            Some(newest) => {
                motion.pose = newest.odom_from_view.inv_mul(&view.odom_from_view);
                self.end_session(newest.id.session, view, record);
            }
            None => {}
        }
        if follows_gap(view) {
            self.candidates.clear();
        }
        let reach = view.provenance.reach.unwrap_or(0.0);
        for hypothesis in self.belief.iter_mut().chain(self.candidates.iter_mut()) {
            hypothesis.pose = hypothesis.pose.compose(&motion);
            hypothesis.slack += reach;
        }
        let carried = |(hint, life): (Hint, u32)| {
            Some((Hint { pose: hint.pose * motion.pose, metres: hint.metres + reach }, life.checked_sub(1)?))
        };
        self.hint = self.hint.and_then(carried);
        self.metres_since_match += motion.pose.translation.vector.norm();
        let placing =
            self.belief.as_ref().filter(|belief| belief.slack <= OTHER_PLACE || belief.origin == Origin::Given);
        self.window.push(view, motion, placing.map(|belief| belief.pose.pose), record);
        if let Some(given) = self.given.take() {
            self.give_pose(&given);
        }
    }

    /// Odometry broke. The robot is probably near, but it may have been carried off. Only a pose that was given stays.
    fn end_session(&mut self, session: u64, next: &View, record: &mut Record) {
        if let Some(belief) = self.belief.take_if(|belief| belief.origin != Origin::Given) {
            let metres = belief.slack + if next.provenance.reach.is_some() { OTHER_PLACE } else { HINT_METRES };
            self.hint = Some((Hint { pose: belief.pose.pose, metres }, HINT_LIFE));
        }
        self.ended_session = Some(session);
        self.candidates.clear();
        self.window.doubt_gap_before(next);
        self.window.keep_newest(0, record);
    }

    pub fn add_trail(&mut self, trail: Trail) {
        self.window.add_trail(trail);
    }

    pub fn add_matches(&mut self, map: &Map, search: &mut Search, matches: &ViewMatches) {
        let Some((query, query_from_newest)) = self.window.answer(matches.query) else { return };
        let mut sighting = Sighting::new(map, &query, query_from_newest, &matches.matches);
        if let Some(belief) = self.belief.as_mut().filter(|belief| matches!(belief.origin, Origin::Mapped(_))) {
            (belief.origin, self.metres_since_match) = (Origin::Recognised, 0.0);
        }
        let has_missed = self.search(search, &mut sighting);
        self.weigh_belief(map, &sighting, has_missed);
        let supported = self.belief.as_ref().filter(|belief| belief.unsupported_views(query.id.index) == 0);
        if supported.is_some_and(|belief| belief.is_settled) {
            return self.candidates.clear();
        }
        // What the belief has explained does not count against others, as the robot may have been moved since.
        let explained = self.belief.as_ref().and_then(|belief| belief.supported);
        let earlier: Vec<_> = self.window.before(&query).take_while(|view| Some(view.id.index) > explained).collect();
        self.candidates.start(map, &sighting, supported.map(|belief| belief.pose), &earlier, search.check());
        self.candidates.weigh(&sighting, search.check());
        self.select(map, query.id);
    }

    /// Believes, unconfirmed, that odometry's frame is at `map_from_odom`.
    pub fn give_pose(&mut self, map_from_odom: &UncertainPose) {
        self.given = self.window.newest().is_none().then_some(*map_from_odom);
        self.believe_at(map_from_odom, Origin::Given);
    }

    /// Believes that odometry's frame is at `map_from_odom`, where the camera has just been located.
    #[cfg(feature = "ros")]
    pub fn adopt(&mut self, map_from_odom: &UncertainPose) {
        self.believe_at(map_from_odom, Origin::Recognised);
        if let (Some(belief), Some(newest)) = (&mut self.belief, self.window.newest()) {
            belief.supported = Some(newest.id.index);
            belief.count_match(newest, true);
            (self.last_match, self.metres_since_match) = (Some(newest.stamp), 0.0);
        }
    }

    #[cfg(any(test, feature = "ros"))]
    pub fn set_hint(&mut self, map: &Map, map_from_camera: Pose) {
        self.hint = Some((Hint { pose: map_from_camera, metres: HINT_METRES }, HINT_LIFE));
        if let Some(newest) = self.window.newest() {
            self.select(map, newest.id);
        }
    }

    /// While mapping: takes the graph's pose of the newest view if that has joined the map, and else gives up one that
    /// it took before the graph thought better.
    pub fn follow(&mut self, map: &Map, record: &mut Record) {
        let Some(newest) = self.window.newest().cloned() else { return };
        let Some(pose) = map.pose(newest.id).filter(|_| map.is_attached(newest.id)) else {
            let is_withdrawn = |id| map.view(id).is_some() && !map.is_attached(id);
            self.belief.take_if(|belief| matches!(belief.origin, Origin::Mapped(id) if is_withdrawn(id)));
            return;
        };
        self.warn_if_given_otherwise(&pose);
        let mut belief = Hypothesis::new(
            drifting(UncertainPose::exact(Pose::identity())),
            Origin::Mapped(newest.id),
            self.blank.clone(),
        );
        belief.pose.pose = pose;
        (belief.supported, belief.is_settled) = (Some(newest.id.index), true);
        (0..self.blank.piece()).for_each(|_| belief.count_match(&newest, true));
        (self.belief, self.hint) = (Some(belief), None);
        self.candidates.clear();
        self.window.keep_newest(1, record);
        if map.skeleton().links_of(newest.id).any(|link| link.kind == LinkKind::Recognition) {
            (self.last_match, self.metres_since_match) = (Some(newest.stamp), 0.0);
        }
    }
}

/// What it tells.
impl Tracker {
    pub fn holds(&self, id: ViewId) -> bool {
        self.window.holds(id)
    }

    pub fn map_from_odom(&self) -> Option<UncertainPose> {
        let Some(newest) = self.window.newest() else { return self.given };
        let pose = self.reported(self.belief.as_ref()?);
        Some(pose.compose(&UncertainPose::exact(newest.odom_from_view.inverse())))
    }

    /// The belief's pose with all that may have put it off: drift, which adds up and does not average out, a gap in
    /// odometry, and each miss.
    fn reported(&self, belief: &Hypothesis) -> UncertainPose {
        let is_mapped = matches!(belief.origin, Origin::Mapped(_));
        let drift = if is_mapped { 0.0 } else { DRIFT_FRACTION * self.metres_since_match };
        let doubt = (belief.slack + OTHER_PLACE * f64::from(belief.tally.misses().saturating_sub(1))) / 2.0;
        let added = diagonal_covariance(drift.hypot(doubt), (doubt / HINT_METRES).min(1.0));
        UncertainPose { covariance: belief.pose.covariance + added, ..belief.pose }
    }

    pub fn standing(&self) -> Standing {
        let state = match &self.belief {
            Some(belief) if matches!(belief.origin, Origin::Mapped(_)) => State::Localized,
            Some(belief) => {
                let sigma = position_covariance(&self.reported(belief)).diagonal().max().sqrt();
                let has_expired = belief.tally.misses() >= GRACE || 2.0 * sigma > OTHER_PLACE;
                if belief.origin == Origin::Given || has_expired { State::Unconfirmed } else { State::Localized }
            }
            None if self.given.is_some() => State::Unconfirmed,
            None => match self.candidates.places() {
                0 | 1 => State::Lost,
                places => State::Ambiguous { places },
            },
        };
        Standing { state, last_match: self.last_match, metres_since_match: self.metres_since_match }
    }

    /// The matches on which its pose rests, each with its query, if it is localized, and whether they were foreseen.
    pub fn matches(&self) -> Option<(Vec<(ViewId, Match)>, bool)> {
        let belief = self.belief.as_ref().filter(|_| self.standing().state == State::Localized);
        belief.map(|belief| (belief.matches.iter().cloned().collect(), belief.is_foreseen))
    }

    /// Where the robot is thought to be, for telling look-alikes apart.
    pub fn hint(&self) -> Option<Hint> {
        let Some(belief) = &self.belief else { return self.hint.map(|(hint, _)| hint) };
        let metres = if belief.origin == Origin::Given { HINT_METRES } else { 2.0 * OTHER_PLACE };
        Some(Hint { pose: belief.pose.pose, metres: metres + belief.slack })
    }

    /// Adds what the window holds to `record`.
    pub fn add_to(&self, record: &mut Record) {
        self.window.add_to(record);
    }
}

/// How it decides.
impl Tracker {
    /// Adds the measurements that the Recognizer did not give: first for the belief, and if that has none, for the
    /// candidates. Tells whether the belief was missed.
    fn search(&mut self, search: &mut Search, sighting: &mut Sighting) -> bool {
        let is_supported = |sighting: &Sighting| {
            let belief = self.belief.as_ref().filter(|belief| belief.origin != Origin::Given);
            belief.is_some_and(|belief| sighting.agreeing(belief.pose).next().is_some())
        };
        let has_missed = self.belief.as_ref().is_some_and(|belief| sighting.probe(belief, search.check()));
        if is_supported(sighting) {
            return false;
        }
        let earlier = self.window.before(sighting.query).take(search.config().views - 1);
        let local = search.config().any_direction.then(|| LocalMap::new(sighting.query, earlier));
        if let (Some(belief), Some(local)) = (&self.belief, &local) {
            sighting.align_near(belief, search, local);
        }
        if !is_supported(sighting) {
            self.candidates.search(sighting, search, local.as_ref());
        }
        has_missed
    }

    /// A match supports the belief if odometry's prediction tells its place from the look-alikes.
    fn weigh_belief(&mut self, map: &Map, sighting: &Sighting, has_missed: bool) {
        let Some(belief) = &mut self.belief else { return };
        let (query, prior) = (sighting.query, belief.pose);
        // A robot that may have been carried could have been put down before a look-alike.
        let loose =
            UncertainPose { covariance: prior.covariance + diagonal_covariance(belief.slack / 2.0, 0.0), ..prior };
        let mut is_supported = false;
        for measurement in sighting.agreeing(prior) {
            let pose = sighting.propagated(measurement);
            let miss = apart(&prior.pose, &pose.pose);
            if sighting.look_alikes(measurement).into_iter().all(|spacing| is_told_apart(&loose, miss, spacing)) {
                belief.fuse(query.id, measurement, &pose);
                is_supported = true;
            }
        }
        if is_supported {
            belief.count_match(query, true);
            return self.note_match(map, query, true);
        }
        if has_missed && belief.origin != Origin::Given {
            belief.count_miss(query);
        }
        if let Some(refuted) = self.belief.take_if(|belief| belief.tally.is_refuted()) {
            tracing::warn!("the pose is lost: the map's views of this place should have matched, and did not");
            self.take_back(&refuted);
            let hint = Hint { pose: refuted.pose.pose, metres: OTHER_PLACE + refuted.slack };
            self.hint = refuted.is_settled.then_some((hint, HINT_LIFE));
        }
    }

    /// Believes the candidate that has won, if one has as of the view `query`.
    fn select(&mut self, map: &Map, query: ViewId) {
        let idle = self.belief.as_ref().map_or(u32::MAX, |belief| belief.unsupported_views(query.index));
        let is_loose = self.belief.as_ref().is_some_and(|belief| belief.slack > OTHER_PLACE);
        let Some(view) = self.window.view(query).cloned().filter(|_| idle >= GRACE || is_loose && idle > 0) else {
            return;
        };
        let Some(winner) = self.take_winner(query.index) else { return };
        self.warn_if_given_otherwise(&winner.pose.pose);
        let old = self.belief.take();
        let is_confirmed = old.as_ref().is_some_and(|old| old.is_at(&winner));
        match old {
            Some(old) if is_confirmed => self.window.take_back(old.supported, None),
            Some(old) => {
                if old.origin != Origin::Given {
                    let metres = (old.pose.pose.translation.vector - winner.pose.pose.translation.vector).norm();
                    tracing::warn!(
                        "loops overrule odometry by {metres:.1} m: the robot was moved, or its odometry slipped"
                    );
                }
                self.take_back(&old);
            }
            None => {}
        }
        (self.belief, self.hint) = (Some(winner), None);
        self.candidates.clear();
        self.note_match(map, &view, is_confirmed);
    }

    fn take_winner(&mut self, index: u32) -> Option<Hypothesis> {
        let hints = [self.hint.map(|(hint, _)| hint), self.hint()];
        let hinted = hints.iter().flatten().find_map(|hint| self.candidates.take_singled_out(hint, index));
        let needed = |best: &Hypothesis| match &self.belief {
            Some(belief) if belief.origin == Origin::Given => best.credit_needed(),
            Some(belief) if belief.slack > OTHER_PLACE && belief.tally.misses() > 0 => best.credit_needed(),
            Some(belief) if belief.tally.misses() >= GRACE => best.tally.piece(),
            // Nothing contradicts odometry, so the robot may be in a look-alike that the map lacks.
            Some(_) => 2 * best.tally.piece(),
            None => best.credit_needed(),
        };
        hinted.or_else(|| self.candidates.take_leader(index, needed))
    }

    /// Places the window by the belief, which the view `query` has supported.
    fn note_match(&mut self, map: &Map, query: &View, is_confirmed: bool) {
        let Some(belief) = &self.belief else { return };
        self.window.place(&belief.pose.pose, query.id, is_confirmed);
        for (id, found) in &belief.matches {
            if let Some((view, pose)) = map.view(found.view).zip(map.pose(found.view)) {
                self.window.add_fix(*id, (view, pose), found);
            }
        }
        let since = self.window.newest().map(|newest| query.odom_from_view.inv_mul(&newest.odom_from_view));
        self.metres_since_match = since.map_or(0.0, |since| since.translation.vector.norm());
        self.last_match = self.last_match.max(Some(query.stamp));
    }

    /// Takes back the poses that a false belief gave: all of them, unless its place was once plainly unique.
    fn take_back(&mut self, belief: &Hypothesis) {
        let was_moved = belief.slack > OTHER_PLACE && belief.origin != Origin::Given;
        self.window.take_back(belief.supported.filter(|_| belief.is_settled || was_moved), belief.supported);
    }

    fn believe_at(&mut self, map_from_odom: &UncertainPose, origin: Origin) {
        let Some(newest) = self.window.newest().cloned() else { return };
        let pose = map_from_odom.compose(&UncertainPose::exact(newest.odom_from_view));
        (self.belief, self.hint) = (Some(Hypothesis::new(pose, origin, self.blank.clone())), None);
        self.metres_since_match = 0.0;
        self.window.place(&pose.pose, newest.id, false);
    }

    fn warn_if_given_otherwise(&self, found: &Pose) {
        if let Some(given) = self.belief.as_ref().filter(|belief| belief.origin == Origin::Given)
            && apart(&given.pose.pose, found) > OTHER_PLACE
        {
            let step = given.pose.pose.inv_mul(found);
            let (metres, degrees) = (step.translation.vector.norm(), step.rotation.angle().to_degrees());
            tracing::warn!(
                "the given pose was {metres:.1} m and {degrees:.0} degrees off; the place that the camera recognises is used"
            );
        }
    }
}

fn drifting(motion: UncertainPose) -> UncertainPose {
    let step = [motion.pose.translation.vector.norm(), motion.pose.rotation.angle()];
    let [metres, radians] = step.map(|size| DRIFT_PER_VIEW + DRIFT_FRACTION * size);
    UncertainPose { covariance: motion.covariance + diagonal_covariance(metres, radians), ..motion }
}
