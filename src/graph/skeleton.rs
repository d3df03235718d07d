//! The online pose graph over views. [`Arbiter`] decides which links it takes, and [`Optimizer`] moves its poses.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use super::arbiter::Arbiter;
use super::components::Components;
use super::doubts::Doubts;
use super::evidence::Evidence;
use super::journal::Changes;
use super::marginalize::marginalize;
use super::optimizer::{Optimizer, ends_of};
use super::rejections::Rejections;
use super::store::{LinkKey, NodeKey, Store};
use super::{DoubtId, GraphConfig, Joining, Level, Link, LinkKind, Note, Status, Traits};
use crate::geometry::{Matrix6, Pose};
use crate::view::ViewId;

/// Views between two reviews of the live graph. Two come before the map thins a view and merges its links.
const REVIEW_PERIOD: usize = 10;
/// A view takes over the unused matches of a removed one only until it has this many.
const MAX_INHERITED: usize = 8;

/// Views joined by links, with poses that are kept up to date as links arrive.
///
/// Views that measured links connect form a connected component. Its oldest view is its anchor, which no solve moves.
pub struct Skeleton {
    config: GraphConfig,
    joining: Joining,
    store: Store,
    components: Components,
    optimizer: Optimizer,
    rejections: Rejections,
    doubts: Doubts,
    views_since_review: usize,
}

/// Building and changing it.
impl Skeleton {
    pub fn new(config: &GraphConfig, joining: Joining) -> Self {
        Self {
            config: config.clone(),
            joining,
            store: Store::default(),
            components: Components::default(),
            optimizer: Optimizer::new(config),
            rejections: Rejections::default(),
            doubts: Doubts::default(),
            views_since_review: 0,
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
    /// Components that share a view become one, in the frame of this skeleton's.
    pub fn absorb(&mut self, views: impl IntoIterator<Item = (ViewId, Pose)>, links: impl IntoIterator<Item = Link>) {
        let known: BTreeSet<NodeKey> = self.store.nodes().collect();
        let ends = self.copy_in(views, links);
        self.arbiter().solve_afresh(ends.into_iter().filter(|end| known.contains(end)));
    }

    /// Adds a view as a component of its own, unless it is known. Its first link will overrule `guess`.
    pub fn add_view(&mut self, id: ViewId, guess: Pose) -> bool {
        let is_new = !self.contains(id);
        if is_new {
            let node = self.store.add_node(id, guess);
            self.components.add_node(&self.store, node);
            self.optimizer.add_budget();
            self.rejections.advance();
            self.views_since_review += 1;
        }
        is_new
    }

    /// Validates links, joins components and corrects poses. Give all matches of a view in one call, the best first.
    /// A link that is known or not finite, or has an unknown end, is ignored. Earlier links may be removed.
    pub fn add_links(&mut self, links: &[Link]) {
        self.arbiter().offer(links);
        self.optimizer.update(&mut self.store, &mut self.components);
        if self.views_since_review >= REVIEW_PERIOD {
            self.review();
        }
    }

    /// Takes over what another skeleton noted of its links. A note whose views are gone is left out.
    pub fn add_notes(&mut self, notes: impl IntoIterator<Item = Note>) {
        let first_doubt = self.doubts.unused_number();
        for note in notes {
            let is_known = self.doubts.of(&note.link).is_some();
            match (note.status, self.store.key_of(&note.link)) {
                (Status::Doubted(doubt), Some(key)) if !is_known => {
                    let number = first_doubt.saturating_add(doubt.number);
                    self.doubts.insert(self.store[key].link, DoubtId { number, ..doubt });
                }
                (Status::Doubted(_), _) => {}
                _ if self.store.ends_if_new(&note.link).is_some() => self.rejections.restore(note),
                _ => {}
            }
        }
    }

    /// Says what a view is like. Until then it is never expected to match, and no sensor vouches for the step to it.
    pub fn set_traits(&mut self, id: ViewId, traits: Traits) {
        if let Some(node) = self.store.find(id) {
            self.store.set_traits(node, traits);
        }
    }

    /// Says that all matches of a view with older ones have been given, so that it counts against links that would
    /// have it match and it did not.
    pub fn set_searched(&mut self, id: ViewId) {
        if let Some(node) = self.store.find(id) {
            self.store.set_searched(node);
        }
    }

    /// Settles or withdraws the links in doubt on which a view bears.
    pub fn reconsider(&mut self, id: ViewId) {
        let doubts = self.store.find(id).map(|node| self.doubts.near(&self.store, node));
        doubts.into_iter().flatten().for_each(|doubt| self.arbiter().reconsider(doubt));
    }

    /// Joins two components by links that agree, if enough views gave them, whatever else speaks for or against them. If
    /// their place `is_foreseen`, as by a pose that was given, it need not be rare.
    pub fn join(&mut self, links: &[Link], is_foreseen: bool) {
        self.arbiter().join(links, is_foreseen);
        self.add_links(&[]);
    }

    /// Settles what doubts it can, now that their sessions are over.
    pub fn conclude(&mut self) {
        self.doubts.ids().into_iter().for_each(|doubt| self.arbiter().conclude(doubt));
    }

    /// Removes for good the recognition link between two views, with those that stand or fall with it. Gives them all.
    pub fn ban(&mut self, from: ViewId, to: ViewId) -> Vec<Link> {
        let ends = self.store.find(from).zip(self.store.find(to));
        let key = ends.and_then(|(from, to)| self.store.between(from, to, LinkKind::Recognition));
        let keys = key.map(|key| self.arbiter().consensus().companions(key)).unwrap_or_default();
        let links = keys.iter().map(|&key| self.store[key].link).collect();
        self.arbiter().withdraw(&keys, Status::Banned);
        links
    }

    /// Says how a view stands to the ground. It takes effect with a later solve.
    pub fn set_level(&mut self, id: ViewId, level: impl Into<Option<Level>>) {
        if let Some(node) = self.store.find(id) {
            self.store.set_level(node, level.into().and_then(Level::checked));
        }
    }

    /// Puts better measurements in the place of odometry links that it has, and solves their components afresh.
    pub fn replace_links(&mut self, links: &[Link]) {
        let mut changed = Vec::new();
        for link in links.iter().filter(|link| link.is_usable()) {
            let Some((from, to)) = self.store.ends(link) else { continue };
            let old = [link.kind, LinkKind::Bridged].into_iter().find_map(|kind| self.store.between(from, to, kind));
            let Some(old) = old else { continue };
            self.store.remove_link(old);
            self.store.add_link(*link, (from, to), false);
            changed.push(to);
        }
        self.arbiter().solve_afresh(changed.into_iter());
    }

    /// Removes a view and moves its links to `survivor`, a neighbour that shows the same place. Tells whether it did:
    /// the anchor of a component, a view with a weak link and a view that bears on a doubt stay.
    pub fn remove_view(&mut self, id: ViewId, survivor: ViewId) -> bool {
        let Some((node, survivor)) = self.store.find(id).zip(self.store.find(survivor)) else { return false };
        let survivor_from_view = self.store[survivor].pose.inv_mul(&self.store[node].pose);
        let must_stay = self.components.of(node).anchor == node || self.is_in_doubt(id);
        if must_stay || marginalize(&mut self.store, node, survivor).is_none() {
            return false;
        }
        self.components.remove_node(node);
        let survivor = self.store[survivor].id;
        for note in self.rejections.take_at(id) {
            let link = note.link.moved(id, survivor, &survivor_from_view);
            let is_spare = matches!(note.status, Status::Waiting | Status::Rejected)
                && self.rejections.at(survivor).count() >= MAX_INHERITED;
            if !is_spare && self.store.ends_if_new(&link).is_some() {
                self.rejections.restore(Note { link, ..note });
            }
        }
        true
    }

    /// Decides on the links that wait, solves every component in full, and removes links that still do not fit.
    pub fn solve(&mut self) {
        let mut waiting = self.rejections.recent(Status::Waiting);
        waiting.sort_by_key(|link| Reverse(link.inliers));
        self.arbiter().join_components(&waiting, true);
        self.arbiter().retry_rejected(|consensus, link| consensus.is_near_poses(link));
        self.optimizer.solve_all(&mut self.store, &mut self.components);
        let outliers = self.contradicted(self.store.links().collect());
        if !outliers.is_empty() {
            self.remove_outliers(&outliers);
            self.optimizer.solve_all(&mut self.store, &mut self.components);
        }
    }

    pub fn take_changes(&mut self) -> Changes {
        let mut noted = self.rejections.take_touched();
        noted.append(&mut self.doubts.take_touched());
        Changes { noted, ..self.rejections.report(self.store.take_changes()) }
    }
}

/// Reading it.
impl Skeleton {
    pub fn config(&self) -> &GraphConfig {
        &self.config
    }

    pub fn contains(&self, id: ViewId) -> bool {
        self.store.find(id).is_some()
    }

    pub fn len(&self) -> usize {
        self.store.len()
    }

    /// `map_from_view`.
    pub fn pose(&self, id: ViewId) -> Option<Pose> {
        Some(self.store[self.store.find(id)?].pose)
    }

    pub fn level(&self, id: ViewId) -> Option<Level> {
        self.store[self.store.find(id)?].level
    }

    /// The covariance of a view's pose against its anchor's, along one path: more than all paths together would give.
    pub fn covariance(&self, id: ViewId) -> Option<Matrix6> {
        self.components.covariance(self.store.find(id)?)
    }

    /// The anchor of a view's component.
    pub fn component(&self, id: ViewId) -> Option<ViewId> {
        Some(self.store[self.components.of(self.store.find(id)?).anchor].id)
    }

    /// Each component's anchor and number of views, the oldest first.
    pub fn components(&self) -> Vec<(ViewId, usize)> {
        self.components.iter().map(|component| (self.store[component.anchor].id, component.size)).collect()
    }

    /// Every view with its pose, in order of arrival.
    pub fn views(&self) -> impl Iterator<Item = (ViewId, Pose)> {
        self.store.nodes().map(|node| (self.store[node].id, self.store[node].pose))
    }

    pub fn links(&self) -> impl Iterator<Item = &Link> {
        self.store.links().map(|key| &self.store[key].link)
    }

    pub fn links_of(&self, id: ViewId) -> impl Iterator<Item = &Link> {
        self.store.find(id).into_iter().flat_map(|node| &self.store[node].links).map(|&key| &self.store[key].link)
    }

    /// How many recognition links it has refused or removed as outliers, and not accepted later.
    pub fn rejected_count(&self) -> usize {
        self.rejections.count()
    }

    /// The latest few hundred links that were refused or removed as outliers, the oldest first.
    #[cfg(any(test, feature = "ros"))]
    pub fn rejected(&self) -> impl Iterator<Item = &Link> {
        let rejected = self.rejections.with_status(Status::Rejected);
        rejected.rev().take(super::rejections::MAX_RECENT).collect::<Vec<_>>().into_iter().rev()
    }

    /// Every link that is not in use, or is in doubt.
    pub fn notes(&self) -> impl Iterator<Item = Note> {
        self.views().flat_map(|(id, _)| self.notes_at(id))
    }

    /// Those of them that end at a view.
    pub fn notes_at(&self, id: ViewId) -> impl Iterator<Item = Note> {
        let doubted = self.links_of(id).filter_map(|link| self.doubts.note(link));
        self.rejections.at(id).copied().chain(doubted).filter(move |note| note.link.to == id)
    }

    /// Whether a match of the view `to` with `from` is known, and not in use.
    pub fn is_refused(&self, from: ViewId, to: ViewId) -> bool {
        self.rejections.note(&(from, to, LinkKind::Recognition)).is_some()
    }

    /// Whether the view could still help to reverse a link that is in use.
    pub fn is_in_doubt(&self, id: ViewId) -> bool {
        self.store.find(id).is_some_and(|node| !self.doubts.near(&self.store, node).is_empty())
    }

    /// The other places of its component that are known to look like a view.
    pub fn look_alikes(&self, id: ViewId) -> Vec<Pose> {
        let evidence = Evidence {
            store: &self.store,
            components: &self.components,
            rejections: &self.rejections,
            config: &self.config,
        };
        self.store.find(id).map(|node| evidence.look_alikes(node)).unwrap_or_default()
    }

    /// The number of views in a view's component.
    pub fn component_size(&self, id: ViewId) -> usize {
        self.store.find(id).map_or(0, |node| self.components.of(node).size)
    }
}

/// Keeping it sound.
impl Skeleton {
    fn arbiter(&mut self) -> Arbiter<'_> {
        let Self { config, joining, store, components, optimizer, rejections, doubts, .. } = self;
        Arbiter { store, components, optimizer, rejections, doubts, config, joining: *joining }
    }

    /// Gives the ends of the measured links that were new.
    fn copy_in(
        &mut self,
        views: impl IntoIterator<Item = (ViewId, Pose)>,
        links: impl IntoIterator<Item = Link>,
    ) -> Vec<NodeKey> {
        for (id, pose) in views {
            self.add_view(id, pose);
        }
        let mut touched = Vec::new();
        for link in links {
            if let Some((from, to)) = self.store.ends_if_new(&link) {
                self.store.add_link(link, (from, to), true);
                self.rejections.reinstate(&link);
                touched.extend([from, to].iter().filter(|_| link.kind != LinkKind::Weak));
            }
        }
        self.components.recompute(&mut self.store);
        touched
    }

    /// Does for the part of the graph that has changed what [`Self::solve`] does for all of it.
    fn review(&mut self) {
        self.views_since_review = 0;
        // A link that fits the poses will not be removed again below.
        self.arbiter().retry_rejected(|consensus, link| consensus.fits_poses(link));
        let tilted = self.store.nodes().rev().take(REVIEW_PERIOD).find(|&node| self.is_tilted(node));
        if let Some(node) = tilted.filter(|_| self.optimizer.has_spare_budget()) {
            self.components.set_needs_solve(node, true);
        }
        self.optimizer.update(&mut self.store, &mut self.components);

        let solved = self.optimizer.take_solved(&self.store);
        let suspects = self.contradicted(solved);
        if suspects.is_empty() {
            return;
        }
        let ends = ends_of(&self.store, &suspects);
        self.optimizer.solve_around(&mut self.store, &mut self.components, &ends);
        let outliers = self.contradicted(suspects);
        if !outliers.is_empty() {
            // The outliers may have distorted the graph beyond the region that was solved.
            self.remove_outliers(&outliers);
            ends.iter().for_each(|&end| self.components.set_needs_solve(end, true));
            self.optimizer.update(&mut self.store, &mut self.components);
        }
    }

    /// Whether a view may disagree with gravity, which only a solve of its whole component corrects.
    fn is_tilted(&self, node: NodeKey) -> bool {
        let Some(level) = self.store[node].level.filter(|level| !level.is_on_floor()) else { return false };
        let ground = self.components.of(node).ground;
        ground.is_none_or(|ground| level.is_violated_by(&ground.inv_mul(&self.store[node].pose)))
    }

    /// Those of `links` that can be outliers and lie far from the poses. A link that the poses have not adapted to yet
    /// is not among them.
    fn contradicted(&mut self, mut links: Vec<LinkKey>) -> Vec<LinkKey> {
        let arbiter = self.arbiter();
        let consensus = arbiter.consensus();
        links.retain(|&key| {
            let stored = &arbiter.store[key];
            let is_tested = arbiter.config.validate && stored.link.kind.can_be_outlier() && stored.weight.is_some();
            is_tested && !consensus.fits_poses(&stored.link)
        });
        links
    }

    fn remove_outliers(&mut self, outliers: &[LinkKey]) {
        self.arbiter().remove(outliers.iter().copied(), Status::Rejected);
        self.arbiter().restore_replaced();
    }
}
