//! The surest paths through the graph. What is measured along one bounds what the whole graph knows.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, BinaryHeap};

use super::link::Link;
use super::store::Store;
use crate::geometry::{Pose, UncertainPose};

/// Dijkstra's search from one node over all but weak ties. It goes only as far as it is asked to.
pub(super) struct Search<'a> {
    store: &'a Store,
    source: usize,
    banned: Option<&'a BTreeSet<usize>>,
    /// The bits of a distance, which order as it does; the node; the tie that leads there.
    frontier: BinaryHeap<Reverse<(u64, usize, usize)>>,
    /// For each node the least distance offered so far, inverted so that zero stands for none.
    offered: Vec<u64>,
    reached: BTreeMap<usize, usize>,
}

/// Ties in order, each with whether it is walked from `from` to `to`.
pub(super) type Path = Vec<(usize, bool)>;

impl<'a> Search<'a> {
    pub fn new(store: &'a Store, source: usize) -> Self {
        let frontier = BinaryHeap::from([Reverse((0, source, usize::MAX))]);
        let mut offered = vec![0; store.nodes.len()];
        offered[source] = !0;
        Self { store, source, banned: None, frontier, offered, reached: BTreeMap::new() }
    }

    pub fn avoiding(self, ties: &'a BTreeSet<usize>) -> Self {
        Self { banned: Some(ties), ..self }
    }

    /// The path to `target`, if there is one.
    pub fn path(&mut self, target: usize) -> Option<Path> {
        self.path_within(target, usize::MAX)
    }

    /// The path to `target`, if it is among the nearest `limit` nodes.
    pub fn path_within(&mut self, target: usize, limit: usize) -> Option<Path> {
        if !self.reached.contains_key(&target) {
            let allowed = limit.saturating_sub(self.reached.len());
            self.take(allowed).find(|&(node, _)| node == target)?;
        }
        let (mut path, mut node) = (Vec::new(), target);
        while node != self.source {
            let tie = *self.reached.get(&node)?;
            path.push((tie, self.store.ties[tie].to == node));
            node = self.store.ties[tie].other(node);
        }
        path.reverse();
        Some(path)
    }
}

impl Iterator for Search<'_> {
    /// The next nearest node and the last tie on the way there. The source comes first, with none.
    type Item = (usize, Option<usize>);

    fn next(&mut self) -> Option<Self::Item> {
        let (distance, node, via) = loop {
            let Reverse(entry) = self.frontier.pop()?;
            if self.offered[entry.1] == !entry.0 {
                break entry;
            }
        };
        self.reached.insert(node, via);
        for (tie, next) in self.store.neighbours(node) {
            let further = (f64::from_bits(distance) + self.store.ties[tie].length).to_bits();
            if !further > self.offered[next] && self.banned.is_none_or(|banned| !banned.contains(&tie)) {
                self.offered[next] = !further;
                self.frontier.push(Reverse((further, next, tie)));
            }
        }
        Some((node, (node != self.source).then_some(via)))
    }
}

impl Store {
    /// The links of a path, each with its direction.
    pub fn along<'a>(&'a self, path: &'a [(usize, bool)]) -> impl Iterator<Item = (&'a Link, bool)> + Clone {
        path.iter().map(|&(tie, forward)| (&self.ties[tie].link, forward))
    }

    /// The nearest `limit` nodes to `seeds` by number of ties, the seeds first.
    pub fn around(&self, seeds: &[usize], limit: usize) -> Vec<usize> {
        let mut seen = BTreeSet::new();
        let mut found: Vec<usize> = seeds.iter().copied().filter(|&seed| seen.insert(seed)).collect();
        let mut next = 0;
        while next < found.len() && found.len() < limit {
            found.extend(self.neighbours(found[next]).map(|(_, node)| node).filter(|&node| seen.insert(node)));
            next += 1;
        }
        found.truncate(limit.max(seeds.len()));
        found
    }
}

/// The last view of a chain of links in the frame of the first, taking each link to be as `measure` says.
pub(super) fn compose<'a>(
    links: impl Iterator<Item = (&'a Link, bool)>,
    measure: impl Fn(&Link) -> UncertainPose,
) -> UncertainPose {
    links.fold(UncertainPose::exact(Pose::identity()), |sum, (link, forward)| {
        sum.compose(&if forward { measure(link) } else { measure(link).inverse() })
    })
}
