//! The online pose graph over views.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use super::islands::Island;
use super::store::{Changes, Store};
use super::update::Effort;
use super::{GraphConfig, Joining, Level, Link, LinkKind};
use crate::geometry::{Matrix6, Pose};
use crate::view::ViewId;

/// Views joined by links, with poses that are kept up to date as links arrive.
///
/// Views that real links connect form an island. Its oldest view is its anchor, which no solve moves.
pub struct Skeleton {
    pub(super) config: GraphConfig,
    pub(super) joining: Joining,
    pub(super) store: Store,
    /// By the arrival of their anchors.
    pub(super) islands: BTreeMap<u64, Island>,
    /// Recognition links between islands, waiting for others to agree.
    pub(super) held: VecDeque<Link>,
    /// The latest links that the graph contradicts.
    pub(super) rejected: VecDeque<Link>,
    pub(super) effort: Effort,
}

impl Skeleton {
    pub fn new(config: &GraphConfig, joining: Joining) -> Self {
        Self {
            config: config.clone(),
            joining,
            store: Store::default(),
            islands: BTreeMap::new(),
            held: VecDeque::new(),
            rejected: VecDeque::new(),
            effort: Effort::default(),
        }
    }

    /// A stored skeleton, its views in order of arrival. Nothing is validated, solved or journalled.
    pub fn restore(
        config: &GraphConfig,
        joining: Joining,
        views: impl IntoIterator<Item = (ViewId, Pose)>,
        links: impl IntoIterator<Item = Link>,
    ) -> Self {
        let mut skeleton = Self::new(config, joining);
        skeleton.copy_in(views, links);
        skeleton.take_changes();
        skeleton
    }

    /// Adds the views and links of another skeleton that this one lacks, without validating them.
    /// Islands that share a view become one, in the frame of this skeleton's.
    pub fn absorb(&mut self, views: impl IntoIterator<Item = (ViewId, Pose)>, links: impl IntoIterator<Item = Link>) {
        let known: BTreeSet<usize> = self.store.all_nodes().collect();
        let ends = self.copy_in(views, links);
        let grown = ends.iter().filter(|end| known.contains(end)).map(|&end| self.store.nodes[end].anchor);
        for anchor in grown.collect::<BTreeSet<_>>() {
            self.solve_afresh(anchor);
        }
    }

    /// Gives the ends of the real links that were new.
    fn copy_in(
        &mut self,
        views: impl IntoIterator<Item = (ViewId, Pose)>,
        links: impl IntoIterator<Item = Link>,
    ) -> Vec<usize> {
        for (id, pose) in views {
            self.add_view(id, pose);
        }
        let mut touched = Vec::new();
        for link in links {
            if let Some(ends) = self.ends_if_new(&link) {
                self.store.add_tie(link, ends, true);
                touched.extend([ends.0, ends.1].iter().filter(|_| link.kind != LinkKind::Weak));
            }
        }
        self.find_islands();
        touched
    }

    /// Adds a view as an island of its own, unless it is known. Its first link will overrule `guess`.
    pub fn add_view(&mut self, id: ViewId, guess: Pose) -> bool {
        let is_new = !self.contains(id);
        if is_new {
            let anchor = self.store.add_node(id, guess);
            self.islands.insert(self.store.nodes[anchor].arrival, Island::new(anchor, 1));
            self.effort.earn();
        }
        is_new
    }

    /// Validates links, joins islands and corrects poses. Give all matches of a view in one call, the best first.
    /// A link that is known or not finite, or has an unknown end, is ignored.
    pub fn add_links(&mut self, links: &[Link]) {
        let mut bridges = Vec::new();
        for link in links {
            let Some((from, to)) = self.ends_if_new(link) else { continue };
            let apart = self.store.nodes[from].anchor != self.store.nodes[to].anchor;
            match link.kind {
                LinkKind::Weak if apart => self.hang(*link, (from, to)),
                LinkKind::Weak => {}
                LinkKind::Recognition if self.config.validate && apart => bridges.push(*link),
                LinkKind::Recognition if self.config.validate => self.judge(*link),
                LinkKind::Odometry | LinkKind::Recognition => self.accept(*link),
            }
        }
        self.hold(&bridges);
        self.release_held();
        self.update();
    }

    pub(super) fn ends_if_new(&self, link: &Link) -> Option<(usize, usize)> {
        self.store.ends(link).filter(|_| link.is_usable() && !self.store.has(link))
    }

    /// Says how a view stands to the ground. It takes effect with the next link at that view.
    pub fn set_level(&mut self, id: ViewId, level: Level) {
        if let Some(node) = self.store.find(id) {
            self.store.nodes[node].level = level.checked();
        }
    }

    pub fn level(&self, id: ViewId) -> Option<Level> {
        self.store.nodes[self.store.find(id)?].level
    }

    /// Puts better measurements in the place of links that it has, and solves their islands afresh.
    pub fn replace_links(&mut self, links: &[Link]) {
        let mut anchors = BTreeSet::new();
        for link in links.iter().filter(|link| link.is_usable()) {
            let Some((from, to)) = self.store.ends(link) else { continue };
            let Some(old) = self.store.between(from, to, link.kind) else { continue };
            self.store.remove_tie(old);
            self.store.add_tie(*link, (from, to), false);
            anchors.insert(self.store.nodes[to].anchor);
        }
        anchors.into_iter().for_each(|anchor| self.solve_afresh(anchor));
    }

    /// Decides on the links in doubt, solves every island in full, and takes back links that still do not fit.
    pub fn solve(&mut self) {
        self.join_remaining();
        self.retry_rejected();
        self.solve_islands();
        if self.config.validate && self.take_back_misfits() {
            self.solve_islands();
        }
    }

    pub fn take_changes(&mut self) -> Changes {
        self.store.journal.take()
    }

    pub fn contains(&self, id: ViewId) -> bool {
        self.store.find(id).is_some()
    }

    pub fn len(&self) -> usize {
        self.store.len()
    }

    /// `map_from_view`.
    pub fn pose(&self, id: ViewId) -> Option<Pose> {
        Some(self.store.nodes[self.store.find(id)?].pose)
    }

    /// The covariance of a view's pose against its anchor's, along one path: more than all paths together would give.
    pub fn covariance(&self, id: ViewId) -> Option<Matrix6> {
        self.store.nodes[self.store.find(id)?].covariance
    }

    /// `to` in the frame of `from`, with the covariance of the surest path between them. None across islands.
    #[cfg(test)]
    pub fn relative(&self, from: ViewId, to: ViewId) -> Option<crate::geometry::UncertainPose> {
        use super::paths::{Search, compose};

        let (from, to) = (self.store.find(from)?, self.store.find(to)?);
        let (a, b) = (&self.store.nodes[from], &self.store.nodes[to]);
        let path = (a.anchor == b.anchor).then(|| Search::new(&self.store, from).path(to))??;
        Some(crate::geometry::UncertainPose {
            pose: a.pose.inv_mul(&b.pose),
            ..compose(self.store.along(&path), Link::measurement)
        })
    }

    /// The anchor of a view's island.
    pub fn island(&self, id: ViewId) -> Option<ViewId> {
        Some(self.store.nodes[self.store.nodes[self.store.find(id)?].anchor].id)
    }

    /// Each island's anchor and number of views, the oldest first.
    pub fn islands(&self) -> Vec<(ViewId, usize)> {
        self.islands.values().map(|island| (self.store.nodes[island.anchor].id, island.size)).collect()
    }

    /// Every view with its pose, in order of arrival.
    pub fn views(&self) -> impl Iterator<Item = (ViewId, Pose)> {
        self.store.all_nodes().map(|node| (self.store.nodes[node].id, self.store.nodes[node].pose))
    }

    pub fn links(&self) -> impl Iterator<Item = &Link> {
        self.store.all_ties().map(|tie| &self.store.ties[tie].link)
    }

    pub fn links_of(&self, id: ViewId) -> impl Iterator<Item = &Link> {
        let ties = self.store.find(id).into_iter().flat_map(|node| &self.store.nodes[node].ties);
        ties.map(|&tie| &self.store.ties[tie].link)
    }

    /// The latest few hundred links that were refused or taken back.
    pub fn rejected(&self) -> impl Iterator<Item = &Link> {
        self.rejected.iter()
    }
}
