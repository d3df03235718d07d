//! The hypotheses that compete to become a robot's belief. See "Localization" in `docs/mathematics.md`.

use std::cmp::Reverse;
use std::sync::Arc;

use super::hypothesis::{HINT_METRES, Hint, Hypothesis, Origin};
use super::measurement::{Confidence, agree};
use super::search::{LocalMap, Search};
use super::sighting::{Probe, Sighting, probe};
use crate::geometry::UncertainPose;
use crate::graph::{Sight, Tally};
use crate::map::Map;
use crate::recognition::check::CheckConfig;
use crate::view::View;

const MAX_CANDIDATES: usize = 12;
/// The best candidates, near which submaps are aligned.
const GUIDED_CANDIDATES: usize = 3;
/// Views without support after which a candidate is dropped.
const CANDIDATE_LIFE: u32 = 8;

/// The one with most credit first.
#[derive(Default)]
pub struct Candidates(Vec<Hypothesis>);

impl Candidates {
    pub fn clear(&mut self) {
        self.0.clear();
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut Hypothesis> {
        self.0.iter_mut()
    }

    /// Seeks matches where the candidates expect them, and counts the misses. With a `local` map, also aligns submaps
    /// there and anywhere.
    pub fn search(&mut self, sighting: &mut Sighting, search: &mut Search, local: Option<&LocalMap>) {
        for (rank, candidate) in self.0.iter_mut().enumerate() {
            if sighting.probe(candidate, search.check()) {
                candidate.count_miss(sighting.query);
            } else if let Some(local) = local.filter(|_| rank < GUIDED_CANDIDATES) {
                sighting.align_near(candidate, search, local);
            }
        }
        local.into_iter().for_each(|local| sighting.align_anywhere(search, local));
    }

    /// Starts a candidate at each measurement that agrees neither with one nor with the `believed` pose. It has against
    /// it the misses of the `earlier` views, which come the latest first.
    pub fn start(
        &mut self,
        map: &Map,
        sighting: &Sighting,
        believed: Option<UncertainPose>,
        earlier: &[&Arc<View>],
        check: &CheckConfig,
    ) {
        let (query, sight) = (sighting.query, Sight::of(sighting.query));
        for measurement in &sighting.measurements {
            let pose = sighting.propagated(measurement);
            let mut known = self.0.iter().map(|candidate| candidate.pose).chain(believed);
            if known.any(|other| agree(&other, &pose)) || matches!(measurement.confidence(check), Confidence::Low) {
                continue;
            }
            let mut candidate = Hypothesis::new(pose, Origin::Recognised, Tally::new(map.skeleton().config()));
            for view in earlier.iter().take(candidate.tally.piece() as usize) {
                let query_from_view = query.odom_from_view.inv_mul(&view.odom_from_view);
                // The query's own spot has matched since.
                if sight.is_some_and(|sight| !sight.covers(&query_from_view)) {
                    match probe(map, view, &(measurement.map_from_query.pose * query_from_view), check) {
                        Probe::Missed => candidate.count_miss(view),
                        Probe::Matched(_) => break,
                        Probe::Unmapped => {}
                    }
                }
            }
            self.0.push(candidate);
        }
    }

    /// Counts the view's matches for the candidates that they agree with, and drops those that have long had none.
    pub fn weigh(&mut self, sighting: &Sighting, check: &CheckConfig) {
        let query = sighting.query;
        for candidate in &mut self.0 {
            let agreeing: Vec<_> = sighting.agreeing(candidate.pose).collect();
            let mut is_news = false;
            for measurement in &agreeing {
                candidate.fuse(query.id, measurement, &sighting.propagated(measurement));
                is_news |= candidate.is_news(measurement.confidence(check));
            }
            // The view that matches best shows most nearly what the query does, and so how rare that is.
            if let Some(best) = agreeing.into_iter().max_by_key(|measurement| measurement.found.inliers) {
                let look_alikes = sighting.look_alikes(best);
                candidate.count_match(query, is_news && look_alikes.is_empty());
                candidate.look_alikes = candidate.look_alikes.max(look_alikes.len());
                candidate.spacing = look_alikes.into_iter().min_by(f64::total_cmp);
            }
        }
        self.0.retain(|candidate| candidate.unsupported_views(query.id.index) < CANDIDATE_LIFE);
        self.0.sort_by_key(|candidate| Reverse((candidate.tally.credit(), candidate.supported)));
        self.0.truncate(MAX_CANDIDATES);
    }

    /// Takes out the candidate that view number `index` supports and that `hint` leaves alone.
    pub fn take_singled_out(&mut self, hint: &Hint, index: u32) -> Option<Hypothesis> {
        let fits = |candidate: &Hypothesis| candidate.tally.credit() > 0 && hint.covers(&candidate.pose.pose);
        let rank = self.0.iter().position(fits)?;
        let best = &self.0[rank];
        let is_alone = self.0.iter().all(|other| !fits(other) || other.is_at(best));
        let has_won = is_alone && best.unsupported_views(index) == 0 && best.is_singled_out_by(hint);
        let mut winner = has_won.then(|| self.0.remove(rank))?;
        winner.is_foreseen = hint.metres <= HINT_METRES;
        Some(winner)
    }

    /// Takes out the candidate that view number `index` supports, and that has more credit than all others and as much
    /// as is `needed` of it.
    pub fn take_leader(&mut self, index: u32, needed: impl Fn(&Hypothesis) -> i32) -> Option<Hypothesis> {
        let best = self.0.first().filter(|best| best.unsupported_views(index) == 0)?;
        let is_beaten = |other: &Hypothesis| other.is_at(best) || other.tally.credit() < best.tally.credit();
        (best.tally.credit() >= needed(best) && self.0.iter().all(is_beaten)).then(|| self.0.remove(0))
    }

    /// The number of places that still fit.
    pub fn places(&self) -> usize {
        let fitting: Vec<_> = self.0.iter().filter(|candidate| candidate.tally.credit() > 0).collect();
        let is_first = |at: usize| fitting[..at].iter().all(|other| !other.is_at(fitting[at]));
        let known = fitting.iter().map(|candidate| 1 + candidate.look_alikes).max().unwrap_or(0);
        known.max((0..fitting.len()).filter(|&at| is_first(at)).count())
    }
}
