//! Carries out what [`Consensus`] decides: accepts, rejects and withdraws links, and keeps what it takes to undo each.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use super::components::Components;
use super::consensus::{Consensus, Fit, Overruling, count_queries};
use super::doubts::Doubts;
use super::evidence::{Evidence, MAX_QUERIES};
use super::note::{DoubtId, Status};
use super::optimizer::Optimizer;
use super::rejections::Rejections;
use super::store::{LinkKey, Node, NodeKey, Store};
use super::tally::OTHER_PLACE;
use super::{GraphConfig, Joining, Link, LinkKind};
use crate::view::ViewId;

/// Views that must have matched before a doubt is settled while their session goes on. A lobby that two floors have
/// gives fewer, in however many directions.
const SETTLING_VIEWS: i32 = 24;

pub(super) struct Arbiter<'a> {
    pub store: &'a mut Store,
    pub components: &'a mut Components,
    pub optimizer: &'a mut Optimizer,
    pub rejections: &'a mut Rejections,
    pub doubts: &'a mut Doubts,
    pub config: &'a GraphConfig,
    pub joining: Joining,
}

impl Arbiter<'_> {
    fn evidence(&self) -> Evidence<'_> {
        Evidence { store: self.store, components: self.components, rejections: self.rejections, config: self.config }
    }

    pub fn consensus(&self) -> Consensus<'_> {
        Consensus::new(self.evidence(), self.doubts, self.joining)
    }

    /// Decides on new links. All are noted before any is weighed, since a view's other matches say how rare its place is.
    pub fn offer(&mut self, links: &[Link]) {
        let mut tested = Vec::new();
        for link in links {
            let Some(ends) = self.store.ends_if_new(link) else { continue };
            match (link.kind, self.components.are_connected(ends)) {
                (LinkKind::Weak, true) => {}
                (LinkKind::Weak, false) => self.place(*link),
                _ if self.rejections.note(&link.id()).is_some() => {}
                (LinkKind::Recognition, _) | (LinkKind::Bridged, true) if self.config.validate => {
                    self.rejections.insert(*link, Status::Waiting);
                    tested.push(*link);
                }
                _ => self.accept(*link, None),
            }
        }
        let (apart, together): (Vec<Link>, Vec<Link>) =
            tested.iter().partition(|link| self.is_between_components(link));
        together.into_iter().for_each(|link| self.validate(link));
        self.join_components(&apart, false);
    }

    /// Joins two components by links that agree, on evidence from outside the graph. They stay in doubt like any join.
    pub fn join(&mut self, links: &[Link], is_foreseen: bool) {
        if count_queries(links.iter()) < self.config.join_views as i32 {
            return;
        }
        let usable = |link: &&Link| self.is_between_components(link) && link.is_usable();
        let best = links.iter().filter(usable).max_by_key(|link| link.inliers).copied();
        if let Some(best) = best.filter(|best| !self.consensus().is_banned(best)) {
            self.accept(best, self.new_doubt(is_foreseen));
            links.iter().filter(|link| **link != best).for_each(|link| self.offer(&[*link]));
            self.validate_joined();
        }
    }

    /// Joins the components at the ends of `links` where the evidence suffices. When it `is_final`, no more will come.
    pub fn join_components(&mut self, links: &[Link], is_final: bool) {
        let mut has_joined = false;
        for link in links {
            has_joined |= self.try_join(link, is_final);
        }
        // A join can bring together links that were each alone.
        let mut may_join = has_joined && self.joining == Joining::Unordered;
        while may_join {
            may_join = self.rejections.recent(Status::Waiting).iter().any(|link| self.try_join(link, false));
        }
        if has_joined || is_final {
            self.validate_joined();
        }
    }

    /// Accepts the rejected links that the graph has come to support. `is_candidate` spares most of them the search.
    pub fn retry_rejected(&mut self, is_candidate: impl Fn(&Consensus, &Link) -> bool) {
        for link in self.rejections.recent(Status::Rejected) {
            if is_candidate(&self.consensus(), &link)
                && let Fit::Agrees(doubt) = self.consensus().fit(&link)
            {
                self.accept(link, doubt);
            }
        }
    }

    /// Settles a doubt whose place has proved plainly unique. Withdraws one that misses have refuted, or that rests on
    /// its place being rare when it has turned out not to be.
    pub fn reconsider(&mut self, doubt: DoubtId) {
        let tally = self.evidence().weigh(self.doubts.links(doubt));
        let queries = count_queries(self.doubts.links(doubt));
        let cause = match tally.rare_matches() {
            _ if tally.is_plain() && queries >= SETTLING_VIEWS => return self.doubts.settle(doubt),
            _ if tally.is_refuted() => "what should have been seen around that place was not",
            0 if queries <= MAX_QUERIES as i32 && !doubt.is_foreseen => "other places have turned out to look alike",
            _ => return,
        };
        let keys: Vec<_> = self.doubts.links(doubt).filter_map(|link| self.store.key_of(link)).collect();
        if !keys.is_empty() {
            self.withdraw(&keys, Status::Rejected);
            tracing::warn!("a match with the map is taken back: {cause}");
        }
    }

    /// Settles a doubt whose sessions are over, if its place is plainly unique or every view of them has matched, so that
    /// nothing could reverse it.
    pub fn conclude(&mut self, doubt: DoubtId) {
        let queries: BTreeSet<ViewId> = self.doubts.links(doubt).map(|link| link.to).collect();
        let sessions: BTreeSet<u64> = queries.iter().map(|id| id.session).collect();
        let has_matched = |view: &Node| view.traits.sight.is_none() || queries.contains(&view.id);
        let is_duplicate = sessions.into_iter().flat_map(|session| self.store.session(session)).all(has_matched);
        if is_duplicate || self.evidence().weigh(self.doubts.links(doubt)).is_plain() {
            self.doubts.settle(doubt);
        }
    }

    /// Takes accepted links out, and puts back what they had replaced.
    pub fn withdraw(&mut self, keys: &[LinkKey], status: Status) {
        let ends = super::optimizer::ends_of(self.store, keys);
        self.remove(keys.iter().copied(), status);
        self.restore_replaced();
        self.solve_afresh(ends.into_iter());
    }

    /// Takes accepted links out, and gives them. No view moves.
    pub fn remove(&mut self, keys: impl Iterator<Item = LinkKey>, status: Status) -> Vec<Link> {
        let removed: Vec<Link> = keys.map(|key| self.store.remove_link(key)).collect();
        for link in &removed {
            self.doubts.remove(link);
            self.refuse(*link, status);
        }
        self.components.recompute(self.store);
        removed
    }

    /// Solves the component of each of `nodes` from a chordal initialization.
    pub fn solve_afresh(&mut self, nodes: impl Iterator<Item = NodeKey>) {
        for anchor in nodes.map(|node| self.components.of(node).anchor).collect::<BTreeSet<_>>() {
            self.optimizer.solve_afresh(self.store, self.components, anchor);
        }
    }

    fn is_between_components(&self, link: &Link) -> bool {
        self.consensus().components_joined_by(link).is_some()
    }

    fn new_doubt(&self, is_foreseen: bool) -> Option<DoubtId> {
        (self.joining == Joining::Sessions && self.config.validate)
            .then(|| DoubtId { number: self.doubts.unused_number(), is_foreseen })
    }

    /// Adds a weak link between two components.
    fn place(&mut self, link: Link) {
        if let Some(ends) = self.store.ends_if_new(&link) {
            self.rejections.reinstate(&link);
            self.store.add_link(link, ends, true);
            self.components.follow_weak_links(self.store);
        }
    }

    /// Adds a measured link without a test.
    fn accept(&mut self, link: Link, doubt: Option<DoubtId>) {
        self.rejections.reinstate(&link);
        let Some((from, to)) = self.store.ends_if_new(&link) else { return };
        let is_on_floor = |node: NodeKey| self.store[node].level.is_some_and(|level| level.is_on_floor());
        let is_loop = self.components.are_connected((from, to));
        let adds_cost = is_loop || is_on_floor(from) || is_on_floor(to);
        let anchors = [from, to].map(|end| self.components.of(end).anchor);
        let at_anchors = anchors.iter().filter(|_| !is_loop).flat_map(|&anchor| &self.store[anchor].links);
        let weak: Vec<Link> =
            at_anchors.map(|&key| self.store[key].link).filter(|l| l.kind == LinkKind::Weak).collect();
        let key = self.components.add_link(self.store, link, (from, to));
        if adds_cost {
            self.optimizer.schedule(key);
        }
        doubt.into_iter().for_each(|doubt| self.doubts.insert(link, doubt));
        for guess in weak {
            if link.kind == LinkKind::Recognition && self.store.key_of(&guess).is_none() {
                self.rejections.insert(guess, Status::Replaced);
            }
        }
    }

    fn refuse(&mut self, link: Link, status: Status) {
        self.rejections.insert(link, if link.kind == LinkKind::Recognition { status } else { Status::Replaced });
    }

    /// Accepts or rejects a waiting link whose ends lie in one component.
    fn validate(&mut self, link: Link) {
        if self.rejections.note(&link.id()).is_none_or(|note| note.status != Status::Waiting) {
            return;
        }
        match self.consensus().fit(&link) {
            Fit::Agrees(doubt) => self.accept(link, doubt),
            // What was overruled just now may have been all that connected its ends.
            _ if self.is_between_components(&link) => {}
            fit => {
                self.refuse(link, Status::Rejected);
                let is_match = link.kind == LinkKind::Recognition;
                if let Some(overruling) = is_match.then(|| self.consensus().overruling(&link, fit)).flatten() {
                    self.overrule(overruling, &link);
                }
            }
        }
    }

    fn overrule(&mut self, Overruling { accept, remove, is_against_odometry }: Overruling, link: &Link) {
        let Some((_, query)) = self.store.ends(link) else { return };
        let shift = self.evidence().shift(link, query);
        if accept.is_empty() {
            tracing::warn!("a match with the map is taken back: another place that looks alike fits as well");
            return self.withdraw(&Vec::from_iter(remove), Status::Rejected);
        }
        if is_against_odometry && shift > OTHER_PLACE {
            tracing::warn!("loops overrule odometry by {shift:.1} m: the robot was moved, or its odometry slipped");
        }
        let is_cut = !remove.is_empty();
        let removed = if is_cut { self.remove(remove.into_iter(), Status::Rejected) } else { Vec::new() };
        let doubt = self.new_doubt(!is_cut && !is_against_odometry).filter(|_| is_cut || shift > OTHER_PLACE);
        accept.into_iter().for_each(|link| self.accept(link, doubt));
        // Some only lay on the path that was cut, and fit the new graph as well.
        for link in removed {
            match self.consensus().fit(&link) {
                Fit::Agrees(doubt) => self.accept(link, doubt),
                _ if self.is_between_components(&link) => self.accept(link, doubt.filter(|_| !link.kind.is_odometry())),
                _ => {}
            }
        }
        self.solve_afresh(is_cut.then_some(query).into_iter());
    }

    fn try_join(&mut self, link: &Link, is_final: bool) -> bool {
        self.consensus().joining_link(link, is_final).map(|best| self.accept(best, self.new_doubt(false))).is_some()
    }

    /// Decides on the links whose ends have come into one component, the strongest first.
    fn validate_joined(&mut self) {
        let waiting = self.rejections.with_status(Status::Waiting);
        let mut joined: Vec<Link> = waiting.filter(|link| !self.is_between_components(link)).copied().collect();
        joined.sort_by_key(|link| Reverse(link.inliers));
        joined.into_iter().for_each(|link| self.validate(link));
        self.retry_rejected(|consensus, link| consensus.fits_poses(link));
    }

    /// Puts back the bridged links, and then the weak ones, whose ends nothing connects any more.
    pub fn restore_replaced(&mut self) {
        let mut replaced: Vec<Link> = self.rejections.with_status(Status::Replaced).copied().collect();
        replaced.sort_by_key(|link| link.kind);
        for link in replaced {
            match link.kind {
                _ if !self.is_between_components(&link) => {}
                LinkKind::Weak => self.place(link),
                _ => self.accept(link, None),
            }
        }
    }
}
