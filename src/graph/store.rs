//! The skeleton's views and links. Every change goes through [`Store`], which journals it.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Index;

use slotmap::{SlotMap, new_key_type};

use super::journal::{Changes, Journal};
use super::level::Level;
use super::link::{Link, LinkKind};
use super::sight::Traits;
use crate::geometry::{Matrix6, Pose};
use crate::view::ViewId;

/// The distance, in metres, at which an error of rotation is weighed against one of translation: a room's depth.
const LEVER_ARM: f64 = 5.0;
/// The least length of a link, in square metres, so that of two paths of very exact links the one with fewer wins.
const MIN_LENGTH: f64 = 1e-5;

new_key_type! {
    pub(super) struct NodeKey;
    pub(super) struct LinkKey;
}

/// A view in the graph.
pub(super) struct Node {
    pub id: ViewId,
    /// Counts the views in the order in which they were added.
    pub arrival: u64,
    /// `map_from_view`.
    pub pose: Pose,
    pub level: Option<Level>,
    pub traits: Traits,
    /// Whether its matches with all older views have come.
    pub is_searched: bool,
    pub links: Vec<LinkKey>,
}

/// A link in the graph.
pub(super) struct StoredLink {
    pub link: Link,
    pub from: NodeKey,
    pub to: NodeKey,
    /// Its [`total_variance`], which adds up along a path.
    pub length: f64,
    /// Its weight under the robust loss at the last solve. None until the poses have adapted to it: before that, the
    /// loss would ignore a true loop.
    pub weight: Option<f64>,
}

impl StoredLink {
    pub fn other_end(&self, node: NodeKey) -> NodeKey {
        if node == self.from { self.to } else { self.from }
    }
}

#[derive(Default)]
pub(super) struct Store {
    nodes: SlotMap<NodeKey, Node>,
    links: SlotMap<LinkKey, StoredLink>,
    by_id: BTreeMap<ViewId, NodeKey>,
    by_arrival: BTreeMap<u64, NodeKey>,
    arrivals: u64,
    journal: Journal,
}

impl Index<NodeKey> for Store {
    type Output = Node;

    fn index(&self, node: NodeKey) -> &Node {
        &self.nodes[node]
    }
}

impl Index<LinkKey> for Store {
    type Output = StoredLink;

    fn index(&self, key: LinkKey) -> &StoredLink {
        &self.links[key]
    }
}

impl Store {
    pub fn len(&self) -> usize {
        self.nodes.len()
    }

    pub fn find(&self, id: ViewId) -> Option<NodeKey> {
        self.by_id.get(&id).copied()
    }

    /// The link, unless it has been removed.
    pub fn get(&self, key: LinkKey) -> Option<&StoredLink> {
        self.links.get(key)
    }

    pub fn ends(&self, link: &Link) -> Option<(NodeKey, NodeKey)> {
        self.find(link.from).zip(self.find(link.to))
    }

    /// The ends of a link that can be added: it is usable, and none of its kind joins them yet, either way round.
    pub fn ends_if_new(&self, link: &Link) -> Option<(NodeKey, NodeKey)> {
        self.ends(link).filter(|&(from, to)| link.is_usable() && self.between(from, to, link.kind).is_none())
    }

    pub fn between(&self, a: NodeKey, b: NodeKey, kind: LinkKind) -> Option<LinkKey> {
        self[b].links.iter().copied().find(|&key| self[key].other_end(b) == a && self[key].link.kind == kind)
    }

    /// Where it holds `link`.
    pub fn key_of(&self, link: &Link) -> Option<LinkKey> {
        self.ends(link).and_then(|(from, to)| self.between(from, to, link.kind))
    }

    /// All nodes, the oldest first.
    pub fn nodes(&self) -> impl DoubleEndedIterator<Item = NodeKey> {
        self.by_arrival.values().copied()
    }

    /// The views of one session.
    pub fn session(&self, session: u64) -> impl Iterator<Item = &Node> {
        let ids = ViewId { session, index: 0 }..=ViewId { session, index: u32::MAX };
        self.by_id.range(ids).map(|(_, &node)| &self[node])
    }

    pub fn links(&self) -> impl Iterator<Item = LinkKey> {
        let ending_at = move |node: NodeKey| self[node].links.iter().copied().filter(move |&key| self[key].to == node);
        self.nodes().flat_map(ending_at)
    }

    /// Each link of `node` that is not weak, with the node at its other end.
    pub fn neighbours(&self, node: NodeKey) -> impl Iterator<Item = (LinkKey, NodeKey)> {
        let measured = self[node].links.iter().filter(|&&key| self[key].link.kind != LinkKind::Weak);
        measured.map(move |&key| (key, self[key].other_end(node)))
    }

    /// The nearest `limit` nodes to `seeds` by breadth-first search, the seeds first.
    pub fn around(&self, seeds: &[NodeKey], limit: usize) -> Vec<NodeKey> {
        let mut seen = BTreeSet::new();
        let mut found: Vec<NodeKey> = seeds.iter().copied().filter(|&seed| seen.insert(seed)).collect();
        let mut next = 0;
        while next < found.len() && found.len() < limit {
            found.extend(self.neighbours(found[next]).map(|(_, node)| node).filter(|&node| seen.insert(node)));
            next += 1;
        }
        found.truncate(limit.max(seeds.len()));
        found
    }

    /// The nodes within `reach` odometry links of `seeds`, each with the number of the nearest seed.
    pub fn along_odometry(&self, seeds: &[NodeKey], reach: usize) -> BTreeMap<NodeKey, usize> {
        let mut found: BTreeMap<NodeKey, usize> = seeds.iter().copied().zip(0..).collect();
        let mut frontier = seeds.to_vec();
        for _ in 0..reach {
            for node in std::mem::take(&mut frontier) {
                let seed = found[&node];
                for (key, next) in self.neighbours(node) {
                    if self[key].link.kind == LinkKind::Odometry && !found.contains_key(&next) {
                        found.insert(next, seed);
                        frontier.push(next);
                    }
                }
            }
        }
        found
    }

    /// The connected component of `node`, which comes first.
    pub fn connected_to(&self, node: NodeKey) -> Vec<NodeKey> {
        self.around(&[node], usize::MAX)
    }

    pub fn add_node(&mut self, id: ViewId, pose: Pose) -> NodeKey {
        let node = self.nodes.insert(Node {
            id,
            arrival: self.arrivals,
            pose,
            level: None,
            traits: Traits::default(),
            is_searched: false,
            links: Vec::new(),
        });
        self.by_id.insert(id, node);
        self.by_arrival.insert(self.arrivals, node);
        self.arrivals += 1;
        self.journal.view_moved(id);
        node
    }

    /// Removes a node with its links.
    pub fn remove_node(&mut self, node: NodeKey) {
        for key in self[node].links.clone() {
            self.remove_link(key);
        }
        let Some(Node { id, arrival, .. }) = self.nodes.remove(node) else { return };
        self.by_id.remove(&id);
        self.by_arrival.remove(&arrival);
        self.journal.view_removed(id);
    }

    pub fn set_pose(&mut self, node: NodeKey, pose: Pose) {
        if self[node].pose != pose {
            self.nodes[node].pose = pose;
            self.journal.view_moved(self.nodes[node].id);
        }
    }

    pub fn set_level(&mut self, node: NodeKey, level: Option<Level>) {
        self.nodes[node].level = level;
    }

    pub fn set_traits(&mut self, node: NodeKey, traits: Traits) {
        self.nodes[node].traits = traits;
    }

    pub fn set_searched(&mut self, node: NodeKey) {
        self.nodes[node].is_searched = true;
    }

    /// Adds a link. It `is_fitted` if the poses already agree with it.
    pub fn add_link(&mut self, link: Link, (from, to): (NodeKey, NodeKey), is_fitted: bool) -> LinkKey {
        let length = MIN_LENGTH + total_variance(&link.measurement().covariance);
        let key = self.links.insert(StoredLink { link, from, to, length, weight: is_fitted.then_some(1.0) });
        self.nodes[from].links.push(key);
        self.nodes[to].links.push(key);
        self.journal.link_added(link);
        key
    }

    pub fn remove_link(&mut self, key: LinkKey) -> Link {
        let StoredLink { link, from, to, .. } = self[key];
        self.links.remove(key);
        for end in [from, to] {
            self.nodes[end].links.retain(|&other| other != key);
        }
        self.journal.link_removed(link);
        link
    }

    pub fn set_weight(&mut self, key: LinkKey, weight: Option<f64>) {
        self.links[key].weight = weight;
    }

    pub fn take_changes(&mut self) -> Changes {
        self.journal.take()
    }
}

/// A covariance as one variance, in square metres.
pub(super) fn total_variance(covariance: &Matrix6) -> f64 {
    let variances = covariance.diagonal();
    variances.fixed_rows::<3>(0).sum() + LEVER_ARM * LEVER_ARM * variances.fixed_rows::<3>(3).sum()
}
