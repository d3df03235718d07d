//! Removes a view and keeps what its links said of its neighbours.

use super::link::invert;
use super::{Link, LinkKind, Skeleton};
use crate::geometry::{UncertainPose, difference, retract};
use crate::view::ViewId;

impl Skeleton {
    /// Removes a view and hands its links to `heir`, a neighbour that shows the same place. Tells whether it did:
    /// the anchor of an island and a view with a weak link stay.
    ///
    /// Exact marginalization would link every neighbour to every other. Linking each to the heir leaves fewer links
    /// than before. They all reuse the heir's link, so each gets only its share of that link's information.
    pub fn remove_view(&mut self, id: ViewId, heir: ViewId) -> bool {
        self.bequeath(id, heir).is_some()
    }

    fn bequeath(&mut self, id: ViewId, heir_id: ViewId) -> Option<()> {
        let (node, heir) = (self.store.find(id)?, self.store.find(heir_id)?);
        let neighbours: Vec<(usize, usize)> = self.store.neighbours(node).collect();
        if self.store.nodes[node].anchor == node || neighbours.len() < self.store.nodes[node].ties.len() {
            return None;
        }
        let length = |pair: &(usize, usize)| self.store.ties[pair.0].length;
        let hub = neighbours.iter().filter(|pair| pair.1 == heir).min_by(|a, b| length(a).total_cmp(&length(b)))?.0;
        let others: Vec<_> = neighbours.iter().filter(|pair| pair.1 != heir).collect();
        let hub_link = self.store.ties[hub].link;
        let mut shared = seen_from(&hub_link, heir_id);
        shared.covariance *= others.len() as f64;
        let merge = |&&(tie, other): &&(usize, usize)| {
            let (tie, other) = (&self.store.ties[tie], &self.store.nodes[other]);
            let onward = shared.compose(&seen_from(&tie.link, id));
            let mut link = if self.store.nodes[heir].arrival < other.arrival {
                Link::odometry(heir_id, other.id, &onward)
            } else {
                Link::odometry(other.id, heir_id, &onward.inverse())
            };
            let loops = [&hub_link, &tie.link].into_iter().filter(|part| part.kind == LinkKind::Recognition);
            if let Some(weakest) = loops.min_by_key(|part| part.inliers) {
                (link.kind, link.inliers, link.tentative) = (weakest.kind, weakest.inliers, weakest.tentative);
            }
            (link, tie.weight.and(self.store.ties[hub].weight).is_some())
        };
        let merged: Vec<(Link, bool)> = others.iter().map(merge).collect();
        if let Some(island) = self.islands.get_mut(&self.island_key(node)) {
            island.size -= 1;
        }
        self.store.remove_node(node);
        self.held.retain(|link| link.from != id && link.to != id);
        self.rejected.retain(|link| link.from != id && link.to != id);
        merged.into_iter().for_each(|(link, settled)| self.add_or_fuse(link, settled));
        Some(())
    }

    /// Adds a link, fused with the one of its kind that may be there already.
    fn add_or_fuse(&mut self, mut link: Link, settled: bool) {
        let Some(ends) = self.store.ends(&link) else { return };
        if let Some(tie) = self.store.between(ends.0, ends.1, link.kind) {
            let old = self.store.remove_tie(tie);
            let known = Link::odometry(link.from, link.to, &seen_from(&old, link.from));
            let information = known.information + link.information;
            let step = invert(&information, 0.0) * link.information * difference(&known.pose, &link.pose);
            let stronger = if old.inliers > link.inliers { old } else { link };
            link = Link { from: link.from, to: link.to, pose: retract(&known.pose, &step), information, ..stronger };
        }
        self.store.add_tie(link, ends, settled);
    }
}

/// The other end of a link in the frame of `end`.
fn seen_from(link: &Link, end: ViewId) -> UncertainPose {
    if link.from == end { link.measurement() } else { link.measurement().inverse() }
}
