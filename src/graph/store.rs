//! The skeleton's views and links, and the journal of what happened to them.

use std::collections::{BTreeMap, BTreeSet};

use super::level::Level;
use super::link::{Link, LinkKey, LinkKind};
use crate::geometry::{Matrix6, Pose};
use crate::view::ViewId;

/// The distance, in metres, at which a link's error of rotation is weighed against its error of position.
const LEVER: f64 = 5.0;
/// No link is shorter than this, so that of two paths of very sure links the one with fewer wins.
const LEAST_LENGTH: f64 = 1e-5;

/// The net changes since they were last taken. Apply `links_removed` before `links_added`.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Changes {
    pub links_removed: Vec<Link>,
    pub links_added: Vec<Link>,
    /// Recognition links that were refused or taken back. Later evidence may still add them.
    pub rejected: Vec<Link>,
    /// Views that are new or have a new pose.
    pub moved: Vec<ViewId>,
    pub removed: Vec<ViewId>,
}

#[derive(Default)]
pub(super) struct Journal {
    links_removed: BTreeMap<LinkKey, Link>,
    links_added: BTreeMap<LinkKey, Link>,
    pub rejected: BTreeMap<LinkKey, Link>,
    moved: BTreeSet<ViewId>,
    removed: BTreeSet<ViewId>,
}

impl Journal {
    pub fn take(&mut self) -> Changes {
        let Self { links_removed, links_added, rejected, moved, removed } = std::mem::take(self);
        let [links_removed, links_added, rejected] =
            [links_removed, links_added, rejected].map(|links| links.into_values().collect());
        let [moved, removed] = [moved, removed].map(Vec::from_iter);
        Changes { links_removed, links_added, rejected, moved, removed }
    }
}

/// A view. Nodes and ties are named by their place in the store, which is reused after a removal.
pub(super) struct Node {
    pub id: ViewId,
    pub arrival: u64,
    pub pose: Pose,
    /// Against the anchor, along the surest path known. None until a path is.
    pub covariance: Option<Matrix6>,
    /// The oldest node of its island.
    pub anchor: usize,
    pub level: Option<Level>,
    pub ties: Vec<usize>,
}

/// A link between two nodes.
pub(super) struct Tie {
    pub link: Link,
    pub from: usize,
    pub to: usize,
    /// Its uncertainty as one number, which adds up along a path.
    pub length: f64,
    /// What the robust loss last gave it. None until the poses have adapted to it, as the loss would ignore a true loop.
    pub weight: Option<f64>,
}

impl Tie {
    pub fn other(&self, node: usize) -> usize {
        if node == self.from { self.to } else { self.from }
    }
}

#[derive(Default)]
pub(super) struct Store {
    pub nodes: Vec<Node>,
    pub ties: Vec<Tie>,
    pub journal: Journal,
    free_nodes: Vec<usize>,
    free_ties: Vec<usize>,
    by_id: BTreeMap<ViewId, usize>,
    by_arrival: BTreeMap<u64, usize>,
    arrivals: u64,
}

impl Store {
    pub fn len(&self) -> usize {
        self.by_id.len()
    }

    pub fn find(&self, id: ViewId) -> Option<usize> {
        self.by_id.get(&id).copied()
    }

    pub fn ends(&self, link: &Link) -> Option<(usize, usize)> {
        self.find(link.from).zip(self.find(link.to))
    }

    /// Whether it has this link, or one of its kind the other way round.
    pub fn has(&self, link: &Link) -> bool {
        self.ends(link).is_some_and(|(from, to)| self.between(from, to, link.kind).is_some())
    }

    pub fn between(&self, a: usize, b: usize, kind: LinkKind) -> Option<usize> {
        let joins = |tie: &Tie| tie.other(b) == a && tie.link.kind == kind;
        self.nodes[b].ties.iter().copied().find(|&tie| joins(&self.ties[tie]))
    }

    /// All nodes, the oldest first.
    pub fn all_nodes(&self) -> impl Iterator<Item = usize> {
        self.by_arrival.values().copied()
    }

    pub fn all_ties(&self) -> impl Iterator<Item = usize> {
        let ending_at =
            move |node: usize| self.nodes[node].ties.iter().copied().filter(move |&tie| self.ties[tie].to == node);
        self.all_nodes().flat_map(ending_at)
    }

    /// Each tie of `node` that is not weak, with the node at its other end.
    pub fn neighbours(&self, node: usize) -> impl Iterator<Item = (usize, usize)> {
        let real = self.nodes[node].ties.iter().filter(|&&tie| self.ties[tie].link.kind != LinkKind::Weak);
        real.map(move |&tie| (tie, self.ties[tie].other(node)))
    }

    pub fn add_node(&mut self, id: ViewId, pose: Pose) -> usize {
        let (place, arrival) = (self.free_nodes.pop().unwrap_or(self.nodes.len()), self.arrivals);
        let covariance = Some(Matrix6::zeros());
        put(
            &mut self.nodes,
            place,
            Node { id, arrival, pose, covariance, anchor: place, level: None, ties: Vec::new() },
        );
        self.arrivals += 1;
        self.by_id.insert(id, place);
        self.by_arrival.insert(arrival, place);
        self.journal.removed.remove(&id);
        self.journal.moved.insert(id);
        place
    }

    /// Removes a node with its ties.
    pub fn remove_node(&mut self, node: usize) {
        for tie in self.nodes[node].ties.clone() {
            self.remove_tie(tie);
        }
        let Node { id, arrival, .. } = self.nodes[node];
        self.by_id.remove(&id);
        self.by_arrival.remove(&arrival);
        self.free_nodes.push(node);
        self.journal.moved.remove(&id);
        self.journal.removed.insert(id);
    }

    pub fn set_pose(&mut self, node: usize, pose: Pose) {
        if self.nodes[node].pose != pose {
            self.nodes[node].pose = pose;
            self.journal.moved.insert(self.nodes[node].id);
        }
    }

    pub fn add_tie(&mut self, link: Link, (from, to): (usize, usize), settled: bool) -> usize {
        let place = self.free_ties.pop().unwrap_or(self.ties.len());
        let length = LEAST_LENGTH + spread(&link.measurement().covariance);
        put(&mut self.ties, place, Tie { link, from, to, length, weight: settled.then_some(1.0) });
        self.nodes[from].ties.push(place);
        self.nodes[to].ties.push(place);
        self.journal.rejected.remove(&link.key());
        self.journal.links_added.insert(link.key(), link);
        place
    }

    pub fn remove_tie(&mut self, tie: usize) -> Link {
        let Tie { link, from, to, .. } = self.ties[tie];
        for end in [from, to] {
            self.nodes[end].ties.retain(|&other| other != tie);
        }
        self.free_ties.push(tie);
        if self.journal.links_added.remove(&link.key()).is_none() {
            self.journal.links_removed.insert(link.key(), link);
        }
        link
    }
}

/// A covariance as one variance, in square metres.
pub(super) fn spread(covariance: &Matrix6) -> f64 {
    let variances = covariance.diagonal();
    variances.fixed_rows::<3>(0).sum() + LEVER * LEVER * variances.fixed_rows::<3>(3).sum()
}

fn put<T>(items: &mut Vec<T>, place: usize, item: T) {
    match items.get_mut(place) {
        Some(old) => *old = item,
        None => items.push(item),
    }
}
