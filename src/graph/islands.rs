//! Islands: which views belong together, where they lie, and how sure that is.

use super::paths::Search;
use super::store::{Tie, spread};
use super::{Link, LinkKind, Skeleton};
use crate::geometry::{Matrix6, Pose, UncertainPose};

pub(super) struct Island {
    pub anchor: usize,
    pub size: usize,
    /// `map_from_ground`, once a view has told of it.
    pub ground: Option<Pose>,
    /// Whether a correction is still to be spread over all of it.
    pub strained: bool,
}

impl Island {
    pub fn new(anchor: usize, size: usize) -> Self {
        Self { anchor, size, ground: None, strained: false }
    }
}

impl Skeleton {
    /// The key of a node's island. The lower is the older.
    pub(super) fn island_key(&self, node: usize) -> u64 {
        self.store.nodes[self.store.nodes[node].anchor].arrival
    }

    /// Adds a real link without question. Between islands, it moves the younger into the frame of the older.
    pub(super) fn accept(&mut self, link: Link) {
        let Some((from, to)) = self.ends_if_new(&link) else { return };
        self.rejected.retain(|other| other.key() != link.key());
        if self.island_key(from) == self.island_key(to) {
            let tie = self.store.add_tie(link, (from, to), false);
            self.carry_covariance(tie, from);
            self.carry_covariance(tie, to);
            self.effort.disturbed.push(tie);
        } else {
            self.join(link, (from, to));
        }
    }

    fn join(&mut self, link: Link, (from, to): (usize, usize)) {
        let forward = self.island_key(from) < self.island_key(to);
        let (old, young, step) = if forward { (from, to, link.pose) } else { (to, from, link.pose.inverse()) };
        let members = self.carry_island(young, self.store.nodes[old].pose * step);
        let order: Vec<_> = if members.len() > 1 { Search::new(&self.store, young).collect() } else { Vec::new() };
        let strained = self.islands.remove(&self.island_key(young)).is_some_and(|island| island.strained);
        if let Some(island) = self.islands.get_mut(&self.island_key(old)) {
            island.size += members.len();
            island.strained |= strained;
        }
        for &node in &members {
            (self.store.nodes[node].anchor, self.store.nodes[node].covariance) = (self.store.nodes[old].anchor, None);
        }
        let tie = self.store.add_tie(link, (from, to), true);
        self.carry_covariance(tie, young);
        self.carry_covariances(&order);
        if self.store.nodes[old].level.or(self.store.nodes[young].level).is_some() {
            self.effort.disturbed.push(tie);
        }
        if self.drop_needless_weak_links(&members) {
            self.follow_weak_links();
        }
    }

    /// Moves the island of `node` rigidly so that `node` comes to `pose`, and gives its members.
    fn carry_island(&mut self, node: usize, pose: Pose) -> Vec<usize> {
        let mut motion = pose * self.store.nodes[node].pose.inverse();
        motion.rotation.renormalize();
        let members = self.store.around(&[node], usize::MAX);
        for &member in &members {
            self.store.set_pose(member, motion * self.store.nodes[member].pose);
        }
        if let Some(island) = self.islands.get_mut(&self.island_key(node)) {
            island.ground = island.ground.map(|ground| motion * ground);
        }
        members
    }

    /// Removes the weak links at `nodes` that lie within one island. Tells whether others are left there.
    fn drop_needless_weak_links(&mut self, nodes: &[usize]) -> bool {
        let mut any_left = false;
        for &node in nodes {
            for tie in self.store.nodes[node].ties.clone() {
                let Tie { from, to, link: Link { kind: LinkKind::Weak, .. }, .. } = self.store.ties[tie] else {
                    continue;
                };
                if self.island_key(from) == self.island_key(to) {
                    self.store.remove_tie(tie);
                } else {
                    any_left = true;
                }
            }
        }
        any_left
    }

    /// Adds a weak link between two islands.
    pub(super) fn hang(&mut self, link: Link, ends: (usize, usize)) {
        self.store.add_tie(link, ends, true);
        self.follow_weak_links();
    }

    /// Puts each island whose anchor hangs on an older island where its weak link says.
    pub(super) fn follow_weak_links(&mut self) {
        for anchor in self.anchors() {
            let holds = |tie: &&Tie| {
                tie.link.kind == LinkKind::Weak
                    && tie.to == anchor
                    && self.island_key(tie.from) < self.island_key(anchor)
            };
            let Some(tie) = self.store.nodes[anchor].ties.iter().map(|&tie| &self.store.ties[tie]).find(holds) else {
                continue;
            };
            let pose = self.store.nodes[tie.from].pose * tie.link.pose;
            if crate::geometry::difference(&pose, &self.store.nodes[anchor].pose).norm() > 1e-9 {
                self.carry_island(anchor, pose);
            }
        }
    }

    pub(super) fn anchors(&self) -> Vec<usize> {
        self.islands.values().map(|island| island.anchor).collect()
    }

    /// Works the islands out from the links alone. No view moves.
    pub(super) fn find_islands(&mut self) {
        let mut earlier = std::mem::take(&mut self.islands);
        let nodes: Vec<usize> = self.store.all_nodes().collect();
        let mut placed = vec![false; self.store.nodes.len()];
        for &anchor in &nodes {
            if placed[anchor] {
                continue;
            }
            let members = self.store.around(&[anchor], usize::MAX);
            for &node in &members {
                (placed[node], self.store.nodes[node].anchor) = (true, anchor);
            }
            let key = self.store.nodes[anchor].arrival;
            let island = earlier.remove(&key).unwrap_or(Island::new(anchor, 0));
            self.islands.insert(key, Island { size: members.len(), ..island });
            self.refresh_covariances(anchor);
        }
        self.drop_needless_weak_links(&nodes);
    }

    pub(super) fn refresh_covariances(&mut self, anchor: usize) {
        let alone = self.store.neighbours(anchor).next().is_none();
        let order: Vec<_> = if alone { Vec::new() } else { Search::new(&self.store, anchor).collect() };
        for &(node, _) in &order {
            self.store.nodes[node].covariance = None;
        }
        self.store.nodes[anchor].covariance = Some(Matrix6::zeros());
        self.carry_covariances(&order);
    }

    fn carry_covariances(&mut self, order: &[(usize, Option<usize>)]) {
        for &(node, via) in order {
            if let Some(tie) = via {
                self.carry_covariance(tie, node);
            }
        }
    }

    /// Gives `node` the covariance that it has by way of `tie`, if that is less than it had.
    fn carry_covariance(&mut self, tie: usize, node: usize) {
        let tie = &self.store.ties[tie];
        let Some(covariance) = self.store.nodes[tie.other(node)].covariance else { return };
        let step = if tie.to == node { tie.link.measurement() } else { tie.link.measurement().inverse() };
        let carried = UncertainPose { pose: Pose::identity(), covariance }.compose(&step).covariance;
        let known = &mut self.store.nodes[node].covariance;
        if known.is_none_or(|known| spread(&carried) < spread(&known)) {
            *known = Some(carried);
        }
    }
}
