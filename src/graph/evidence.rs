//! What a set of agreeing links is worth: how rare their places are in this map, and which views around them should
//! have matched and did not. See `docs/mathematics.md`, "Weighing evidence".

use std::collections::BTreeMap;

use nalgebra::Vector3;

use super::components::Components;
use super::rejections::Rejections;
use super::store::{NodeKey, Store};
use super::tally::{OTHER_PLACE, Tally, Verdict, apart, position_covariance};
use super::{GraphConfig, Link, LinkKind};
use crate::geometry::Pose;

/// A view shares the look-alikes of those within this many odometry links, since they see the same surfaces.
const SHARING_REACH: usize = 2;
/// Misses are sought this many odometry links before and after a match,
pub(super) const MISS_REACH: usize = 16;
/// among this many views around the one that was matched.
const NEARBY_VIEWS: usize = 64;
/// Only the latest so many queries of a set are weighed. The tally has forgotten earlier ones by then.
pub(super) const MAX_QUERIES: usize = 64;
/// A link's position is taken to be good to this many standard deviations, and this fraction of its length.
const POSITION_SIGMAS: f64 = 3.0;
const POSITION_FRACTION: f64 = 0.05;
/// Metres between two floors of a building, at the least.
const LOWEST_FLOOR: f64 = 2.0;

/// Where a match says that a view could be, too.
struct Twin {
    /// The match's other end. `pose` is in the frame of its component.
    beside: NodeKey,
    pose: Pose,
    tolerance: f64,
}

#[derive(Clone, Copy)]
pub(super) struct Evidence<'a> {
    pub store: &'a Store,
    pub components: &'a Components,
    pub rejections: &'a Rejections,
    pub config: &'a GraphConfig,
}

impl Evidence<'_> {
    /// The other places of its component that look like the view `node`.
    pub fn look_alikes(&self, node: NodeKey) -> Vec<Pose> {
        let mut places = vec![self.store[node].pose];
        for twin in self.twins(node) {
            let is_new = places.iter().all(|place| apart(place, &twin.pose) > twin.tolerance);
            places.extend((is_new && self.components.are_connected((node, twin.beside))).then_some(twin.pose));
        }
        places.split_off(1)
    }

    /// How far it is to the nearest third place that looks like either end of `link`. None if its place is rare.
    pub fn nearest_look_alike(&self, link: &Link) -> Option<f64> {
        let (from, to) = self.store.ends(link)?;
        let accepted = self.accepted_matches(to).filter_map(|other| self.twin(to, to, other));
        let at_query = self.twins(to).into_iter().chain(accepted).filter_map(|twin| self.spacing(link, to, &twin));
        let at_view = self.twins(from).into_iter().filter_map(|twin| self.spacing(link, from, &twin));
        at_query.chain(at_view).min_by(f64::total_cmp)
    }

    /// Sums the verdicts of the views that gave `links`, which agree with each other, and of those around them.
    pub fn weigh<'b>(&self, links: impl Iterator<Item = &'b Link>) -> Tally {
        let mut by_query = BTreeMap::<u64, (NodeKey, Vec<&Link>)>::new();
        for (link, (_, to)) in links.filter_map(|link| Some((link, self.store.ends(link)?))) {
            by_query.entry(self.store[to].arrival).or_insert((to, Vec::new())).1.push(link);
        }
        let queries: Vec<_> = by_query.values().rev().take(MAX_QUERIES).collect();
        let seeds: Vec<NodeKey> = queries.iter().map(|(node, _)| *node).collect();
        let mut verdicts = BTreeMap::new();
        for (node, seed) in self.store.along_odometry(&seeds, MISS_REACH) {
            let arrival = self.store[node].arrival;
            let verdict = match by_query.get(&arrival) {
                Some((_, links)) if links.iter().all(|link| self.nearest_look_alike(link).is_none()) => {
                    Some(Verdict::Rare(self.store[node].pose.rotation))
                }
                Some(_) => Some(Verdict::Common),
                None => self.has_missed(node, queries[seed].1[0]).then_some(Verdict::Missed),
            };
            verdicts.extend(verdict.map(|verdict| (arrival, verdict)));
        }
        let mut tally = Tally::new(self.config);
        verdicts.into_values().for_each(|verdict| tally.add(verdict));
        tally
    }

    /// How far `link` would move `node`, which lies on the side of its query.
    pub fn shift(&self, link: &Link, node: NodeKey) -> f64 {
        self.motion(link, node).norm()
    }

    /// Whether it would move it up or down by a floor. That is known only where the view knows which way is up.
    pub fn changes_floor(&self, link: &Link, node: NodeKey) -> bool {
        let up = self.store[node].level.map(|level| level.ground(&self.store[node].pose) * Vector3::z());
        up.is_some_and(|up| up.dot(&self.motion(link, node)).abs() > LOWEST_FLOOR)
    }

    fn motion(&self, link: &Link, node: NodeKey) -> Vector3<f64> {
        let moved = self.store.ends(link).and_then(|(_, to)| self.twin(node, to, link));
        moved
            .map_or_else(Vector3::zeros, |twin| twin.pose.translation.vector - self.store[node].pose.translation.vector)
    }

    /// Whether, if `link` is true, the view `node` near its query should have matched an older view, and did not.
    fn has_missed(&self, node: NodeKey, link: &Link) -> bool {
        let query = &self.store[node];
        let Some((from, to)) = self.store.ends(link).filter(|_| query.is_searched) else { return false };
        let (Some(sight), Some(claim)) = (query.traits.sight, self.twin(node, to, link)) else { return false };
        let refused = self.rejections.at(query.id).map(|note| &note.link).filter(|other| other.to == query.id);
        let mut found = self.accepted_matches(node).chain(refused).filter_map(|other| self.twin(node, node, other));
        if claim.tolerance > OTHER_PLACE + sight.metres
            || found.any(|twin| self.components.are_connected((twin.beside, from)) && claim.is_at(&twin))
        {
            return false;
        }
        // Recognition passes over the latest views of the query's own session.
        let least_gap =
            if link.from.session == link.to.session { link.from.index.abs_diff(link.to.index) / 2 } else { u32::MAX };
        let should_match = |&other: &NodeKey| {
            let view = &self.store[other];
            view.arrival < query.arrival
                && (view.id.session != query.id.session || view.id.index.abs_diff(query.id.index) > least_gap)
                && view.traits.sight.is_some()
                && sight.covers(&view.pose.inv_mul(&claim.pose))
        };
        // A query gets only a few links, so among look-alikes the true one may be left out.
        let mut expected = self.store.around(&[from], NEARBY_VIEWS).into_iter().filter(should_match);
        let has_other_matches = self.rejections.at(query.id).any(|note| note.link.kind == LinkKind::Recognition);
        expected.any(|other| !has_other_matches || self.look_alikes(other).is_empty())
    }

    /// How far `twin` of the view `end` of `link` lies from that view, or from where `link` puts it. None if it says
    /// what `link` says, or lies in a third component.
    fn spacing(&self, link: &Link, end: NodeKey, twin: &Twin) -> Option<f64> {
        let claim = self.twin(end, end, link)?;
        let distance = |node, pose| self.components.are_connected((node, twin.beside)).then(|| apart(pose, &twin.pose));
        let from_claim = distance(claim.beside, &claim.pose);
        if from_claim.is_some() && claim.is_at(twin) {
            return None;
        }
        let from_view = distance(end, &self.store[end].pose).filter(|&distance| distance > twin.tolerance);
        from_claim.into_iter().chain(from_view).min_by(f64::total_cmp)
    }

    fn accepted_matches(&self, query: NodeKey) -> impl Iterator<Item = &Link> {
        let stored = self.store[query].links.iter().map(|&key| &self.store[key]);
        stored.filter(move |stored| stored.to == query && stored.link.kind == LinkKind::Recognition).map(|s| &s.link)
    }

    /// What the matches that are not in use say of `node`.
    fn twins(&self, node: NodeKey) -> Vec<Twin> {
        let mut twins = Vec::new();
        for (end, _) in self.store.along_odometry(&[node], SHARING_REACH) {
            let links = self.rejections.at(self.store[end].id).map(|note| &note.link);
            let matches = links.filter(|link| link.kind == LinkKind::Recognition);
            twins.extend(matches.filter_map(|link| self.twin(node, end, link)));
        }
        twins
    }

    /// Where `link` puts `node`, which odometry ties to the link's `end`.
    fn twin(&self, node: NodeKey, end: NodeKey, link: &Link) -> Option<Twin> {
        let (from, to) = self.store.ends(link)?;
        let (beside, beside_from_end) = if end == to { (from, link.pose) } else { (to, link.pose.inverse()) };
        let end_from_node = self.store[end].pose.inv_mul(&self.store[node].pose);
        let sigma = position_covariance(&link.measurement()).diagonal().max().sqrt();
        let tolerance = OTHER_PLACE + POSITION_SIGMAS * sigma + POSITION_FRACTION * link.pose.translation.vector.norm();
        Some(Twin { beside, pose: self.store[beside].pose * beside_from_end * end_from_node, tolerance })
    }
}

impl Twin {
    fn is_at(&self, other: &Self) -> bool {
        apart(&self.pose, &other.pose) <= self.tolerance.max(other.tolerance)
    }
}
