//! Decides which links to believe, from the cycles that they close with the graph and with each other. It changes
//! nothing. See `docs/mathematics.md`, "Consensus among links".

use std::collections::BTreeSet;

use super::components::{ComponentId, Components};
use super::doubts::Doubts;
use super::evidence::Evidence;
use super::gate::{Gate, rank};
use super::note::{DoubtId, Status};
use super::paths::{Path, Search, Step};
use super::store::{LinkKey, NodeKey, Store};
use super::tally::{OTHER_PLACE, Tally, is_told_apart, position_covariance};
use super::{Link, LinkKind};

/// Two rejected links are compared if each end of one is among this many views nearest to an end of the other.
const NEARBY_VIEWS: usize = 100;
/// Accepted links belong to one run if each end of one is within this many odometry links of an end of the other.
const RUN_REACH: usize = 3;
/// Against odometry that no second sensor vouches for, each view of a consensus set past the second widens the gate by
/// this much, up to the most.
const WIDENING_PER_VIEW: f64 = 0.25;
const MAX_NORMALIZED_DISTANCE: f64 = 6.0;
/// Odometry that several sensors vouch for is likely to err by this fraction of what the gate allows.
const VOUCHED_ERROR: f64 = 0.5;
/// Past this squared Mahalanobis distance, a look-alike explains a match better than drift does.
const LIKELY_DRIFT_CHI2: f64 = 4.0;
/// Runs of accepted links that one consensus set can overrule.
const MAX_OVERRULED_RUNS: usize = 6;
/// Inliers with which one link places an unordered view: twice what the geometric check needs.
const STRONG_INLIERS: u32 = 60;
/// Unordered views are joined by links with at least this many times the inliers of those that contradict them.
const INLIER_MAJORITY: u64 = 2;

/// What it takes to join two components.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Joining {
    /// Agreeing links from several views.
    Sessions,
    /// There is no odometry: one strong link, or several that agree.
    Unordered,
}

/// How a link stands to the path between its ends.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Fit {
    /// It puts its query in the place where the path does, which may rest on links that are in doubt.
    Agrees(Option<DoubtId>),
    /// It moves its query to another place, by no more than drift is likely to be.
    Corrects,
    /// It passes the gate, but a look-alike explains it as well.
    Surprises,
    Contradicts,
}

/// Rejected links that agree with each other and outweigh what contradicts them.
pub(super) struct Overruling {
    /// Empty where they only equal links that are in doubt, so that neither can be believed.
    pub accept: Vec<Link>,
    /// Accepted links that contradict them, to be removed.
    pub remove: BTreeSet<LinkKey>,
    /// Whether odometry gives way, be it bridged or not.
    pub is_against_odometry: bool,
}

/// Other links, sorted by whether they are pairwise consistent with one.
#[derive(Default)]
struct Comparison {
    consistent: Vec<Link>,
    inconsistent: Vec<Link>,
}

/// Accepted links that stand or fall together.
struct Run {
    /// The credit that a consensus set must exceed to remove them.
    support: i32,
    links: Vec<LinkKey>,
}

pub(super) struct Consensus<'a> {
    store: &'a Store,
    components: &'a Components,
    evidence: Evidence<'a>,
    doubts: &'a Doubts,
    joining: Joining,
    gate: Gate,
}

impl<'a> Consensus<'a> {
    pub fn new(evidence: Evidence<'a>, doubts: &'a Doubts, joining: Joining) -> Self {
        let Evidence { store, components, config, .. } = evidence;
        Self { store, components, evidence, doubts, joining, gate: Gate::new(config) }
    }

    /// How `link` stands to the least uncertain path between its ends.
    pub fn fit(&self, link: &Link) -> Fit {
        let path = self.store.ends(link).and_then(|(from, to)| Search::new(self.store, from).path(to));
        path.map_or(Fit::Contradicts, |path| self.fit_to(link, &path))
    }

    fn fit_to(&self, link: &Link, path: &Path) -> Fit {
        let expected = self.gate.expected(path.steps(self.store), |_| 1.0);
        if self.gate.distance(link, &expected) > 1.0 {
            return Fit::Contradicts;
        }
        if self.joining == Joining::Unordered || link.kind != LinkKind::Recognition {
            return Fit::Agrees(None);
        }
        let correction = self.gate.correction(link, &expected);
        let is_far = correction.norm() > OTHER_PLACE;
        let look_alike = self.evidence.nearest_look_alike(link);
        if is_far || look_alike.is_some() {
            let trust = |step: &Link| if self.is_vouched(step) { VOUCHED_ERROR } else { 1.0 };
            let likely = self.gate.expected(path.steps(self.store), trust);
            let weight = position_covariance(&likely).try_inverse().unwrap_or_default();
            if look_alike.is_some_and(|spacing| !is_told_apart(&likely, correction.norm(), spacing))
                || is_far && correction.dot(&(weight * correction)) > LIKELY_DRIFT_CHI2
            {
                return Fit::Surprises;
            }
        }
        match is_far {
            true => Fit::Corrects,
            false => Fit::Agrees(path.steps(self.store).filter_map(|step| self.doubts.of(step.link)).max()),
        }
    }

    fn is_vouched(&self, link: &Link) -> bool {
        link.kind.is_odometry() && self.store.find(link.to).is_some_and(|to| self.store[to].traits.is_vouched)
    }

    /// Whether `link` agrees with the present poses.
    pub fn fits_poses(&self, link: &Link) -> bool {
        self.distance_to_poses(link) <= 1.0
    }

    /// Whether `link` is near enough to the present poses to be worth a search for a path.
    pub fn is_near_poses(&self, link: &Link) -> bool {
        self.distance_to_poses(link) <= MAX_NORMALIZED_DISTANCE
    }

    fn distance_to_poses(&self, link: &Link) -> f64 {
        let Some((from, to)) = self.store.ends(link) else { return f64::INFINITY };
        self.gate.distance_to_poses(link, &self.store[from].pose, &self.store[to].pose)
    }

    /// The two components that a link lies between, the older first. None within one.
    pub fn components_joined_by(&self, link: &Link) -> Option<(ComponentId, ComponentId)> {
        let (from, to) = self.store.ends(link)?;
        let (a, b) = (self.components.id_of(from), self.components.id_of(to));
        (a != b).then_some((a.min(b), a.max(b)))
    }

    /// The link with which to join the components at the ends of `link`, if enough of the links between them agree with
    /// it. When it `is_final`, no more views will come, and an unordered view is placed by any uncontested link.
    pub fn joining_link(&self, link: &Link, is_final: bool) -> Option<Link> {
        let sides = self.components_joined_by(link)?;
        if self.is_common(link) || self.is_banned(link) {
            return None;
        }
        let unused = [Status::Waiting, Status::Rejected].map(|status| self.evidence.rejections.recent(status)).concat();
        let between = unused.iter().filter(|other| self.components_joined_by(other) == Some(sides));
        let Comparison { consistent, inconsistent } = self.compare(link, between, usize::MAX);
        let best = *consistent.iter().max_by_key(|link| (rank(&link.information), link.inliers))?;
        let join_views = self.evidence.config.join_views;
        let is_enough = match self.joining {
            Joining::Sessions => {
                // Only a competing consensus set counts against the join, since scattered false links are common.
                let strongest = inconsistent.iter().max_by_key(|link| (!self.is_common(link), link.inliers));
                let competing = strongest.map(|link| self.compare(link, inconsistent.iter(), usize::MAX).consistent);
                self.support(&consistent) >= join_views as i32 + self.support(&competing.unwrap_or_default()).max(0)
            }
            Joining::Unordered => {
                let inliers = |links: &[Link]| links.iter().map(|link| u64::from(link.inliers)).sum::<u64>();
                (is_final || consistent.len() >= join_views || best.inliers >= STRONG_INLIERS)
                    && inliers(&consistent) >= INLIER_MAJORITY * inliers(&inconsistent)
            }
        };
        is_enough.then_some(best)
    }

    /// What must change if the rejected `link`, with those that agree with it, outweighs what speaks against it.
    pub fn overruling(&self, link: &Link, fit: Fit) -> Option<Overruling> {
        if fit != Fit::Corrects && self.is_common(link) || self.is_banned(link) {
            return None;
        }
        let rejected = self.evidence.rejections.recent(Status::Rejected);
        let accept = self.compare(link, rejected.iter(), NEARBY_VIEWS).consistent;
        let support = self.support(&accept);
        if fit == Fit::Corrects {
            return (support > 0).then(|| Overruling { accept, remove: BTreeSet::new(), is_against_odometry: false });
        }
        if support < self.evidence.config.overrule_views as i32 {
            return None;
        }
        if let Some((remove, lead)) = self.outweighed_links(link, support) {
            let is_against_odometry = lead > 0 && remove.iter().any(|&key| self.store[key].link.kind.is_odometry());
            return Some(Overruling {
                accept: if lead > 0 { accept } else { Vec::new() },
                remove,
                is_against_odometry,
            });
        }
        let is_against_odometry = fit == Fit::Contradicts;
        let overruling = Overruling { accept, remove: BTreeSet::new(), is_against_odometry };
        self.may_bend_path(link, &overruling.accept, support).then_some(overruling)
    }

    /// Whether a person has dropped a link that says what `link` says.
    pub fn is_banned(&self, link: &Link) -> bool {
        let banned = self.evidence.rejections.with_status(Status::Banned);
        !self.compare(link, banned, NEARBY_VIEWS).consistent.is_empty()
    }

    /// The accepted links that stand or fall with the one at `key`.
    pub fn companions(&self, key: LinkKey) -> Vec<LinkKey> {
        self.run_of(key, i32::MAX).links
    }

    fn is_common(&self, link: &Link) -> bool {
        self.joining == Joining::Sessions && self.evidence.nearest_look_alike(link).is_some()
    }

    fn support(&self, links: &[Link]) -> i32 {
        match self.joining {
            Joining::Sessions => self.evidence.weigh(links.iter()).credit(),
            Joining::Unordered => links.len() as i32,
        }
    }

    /// The credit of a place that is plainly unique.
    fn plain_support(&self) -> i32 {
        2 * Tally::new(self.evidence.config).piece()
    }

    /// Whether the consensus set `links` shows a slip on the path between the ends of `link`. Steps that several
    /// sensors vouch for do not slip, and only a place that is plainly unique moves the map far.
    fn may_bend_path(&self, link: &Link, links: &[Link], support: i32) -> bool {
        let Some((from, to)) = self.store.ends(link) else { return false };
        let Some(path) = Search::new(self.store, from).path(to) else { return false };
        let views = if self.joining == Joining::Sessions { count_queries(links.iter()) } else { support };
        let widening = (1.0 + WIDENING_PER_VIEW * f64::from(views - 2)).min(MAX_NORMALIZED_DISTANCE);
        if self.evidence.shift(link, to) <= OTHER_PLACE || self.joining == Joining::Unordered {
            return self.gate.distance(link, &self.gate.expected(path.steps(self.store), |_| 1.0)) <= widening;
        }
        let slip = |step: &Link| if self.is_vouched(step) { 1.0 } else { widening };
        support >= self.plain_support()
            && !self.evidence.changes_floor(link, to)
            && self.gate.distance(link, &self.gate.expected(path.steps(self.store), slip)) <= 1.0
    }

    /// Tests the cycle that `link` closes with each of `others`, but for those with an end beyond the `reach` nearest
    /// views.
    fn compare<'b>(&self, link: &Link, others: impl Iterator<Item = &'b Link>, reach: usize) -> Comparison {
        let mut comparison = Comparison::default();
        let mut others = others.peekable();
        let Some((from, to)) = others.peek().and_then(|_| self.store.ends(link)) else { return comparison };
        let (mut near_from, mut near_to) = (Search::new(self.store, from), Search::new(self.store, to));
        for other in others {
            let Some((other_from, other_to)) = self.store.ends(other) else { continue };
            let is_forward = self.components.are_connected((other_from, from));
            let (first, second) = if is_forward { (other_from, other_to) } else { (other_to, other_from) };
            let Some(back) = near_to.path_within(second, reach).map(|path| path.reversed()) else { continue };
            let Some(out) = near_from.path_within(first, reach) else { continue };
            let chain = out.steps(self.store).chain([Step { link: other, is_forward }]).chain(back.steps(self.store));
            if self.gate.distance(link, &self.gate.expected(chain, |_| 1.0)) <= 1.0 {
                comparison.consistent.push(*other);
            } else {
                comparison.inconsistent.push(*other);
            }
        }
        comparison
    }

    /// The accepted links that must go for `link` to fit, if together they have no more than its `support`, and the
    /// support that is left. They are found by cutting the path between its ends at the weakest run, until a path agrees
    /// or none is left.
    fn outweighed_links(&self, link: &Link, support: i32) -> Option<(BTreeSet<LinkKey>, i32)> {
        let (from, to) = self.store.ends(link)?;
        let is_doubted = |key: &LinkKey| self.doubts.of(&self.store[*key].link).is_some();
        let (mut cut, mut lead) = (BTreeSet::new(), support);
        for _ in 0..=MAX_OVERRULED_RUNS {
            let Some(path) = Search::new(self.store, from).without(&cut).path(to) else {
                // A join that is settled was plainly unique, though thinning may have left few of its links.
                let is_settled =
                    |key: &LinkKey| self.store[*key].link.kind == LinkKind::Recognition && !is_doubted(key);
                let is_firm = self.joining == Joining::Sessions && cut.iter().any(is_settled);
                return (!is_firm || support > self.plain_support()).then_some((cut, lead));
            };
            if matches!(self.fit_to(link, &path), Fit::Agrees(_) | Fit::Corrects) {
                return Some((cut, lead));
            }
            // Of equals the newest goes: had an older one been wrong, the views since would probably have shown it.
            let mut suspects: Vec<_> = path.keys().filter(|&key| self.store[key].link.kind.can_be_outlier()).collect();
            suspects.sort_by_key(|&key| std::cmp::Reverse(self.store[self.store[key].to].arrival));
            let run = |key: LinkKey| match self.store[key].link.kind {
                LinkKind::Bridged => Run { support: self.bridge_support(key, link), links: vec![key] },
                _ => self.run_of(key, lead),
            };
            let weakest = suspects.into_iter().map(run).min_by_key(|run| run.support)?;
            let is_tie = weakest.support == lead && weakest.links.iter().all(is_doubted);
            if weakest.support >= lead && !is_tie {
                return None;
            }
            lead -= weakest.support;
            cut.extend(weakest.links);
        }
        None
    }

    /// A bridged link gives way to any consensus set as far as the robot could have been moved meanwhile, and further
    /// only to a place that is plainly unique: in a third direction too, if two sensors vouch for the link. No place on
    /// another floor is, since floors are alike in every direction.
    fn bridge_support(&self, key: LinkKey, link: &Link) -> i32 {
        let end = self.store[key].to;
        let is_in_reach = self.evidence.shift(link, end) <= self.store[end].traits.reach + OTHER_PLACE;
        match is_in_reach {
            true => 1,
            false if self.evidence.changes_floor(link, end) => i32::MAX,
            false if self.store[end].traits.is_vouched => self.plain_support() * 3 / 2 - 1,
            false => self.plain_support() - 1,
        }
    }

    /// The run that an accepted recognition link belongs to. The search ends once it has `enough` support.
    fn run_of(&self, key: LinkKey, enough: i32) -> Run {
        let (store, mut links) = (self.store, vec![key]);
        if let Some(doubt) = self.doubts.of(&store[key].link) {
            let support = self.evidence.weigh(self.doubts.links(doubt)).credit().max(0);
            return Run { support, links: self.doubts.links(doubt).filter_map(|link| store.key_of(link)).collect() };
        }
        if self.joining == Joining::Unordered {
            let closes_triangle = |third: NodeKey| store.neighbours(third).any(|(_, node)| node == store[key].to);
            let triangles = store.neighbours(store[key].from).filter(|&(_, third)| closes_triangle(third)).count();
            return Run { support: 1 + triangles as i32, links };
        }
        let mut next = 0;
        loop {
            let support = count_queries(links.iter().map(|&key| &store[key].link));
            let Some(&member) = links.get(next).filter(|_| support < enough) else { return Run { support, links } };
            let near_side = store.along_odometry(&[store[member].from], RUN_REACH);
            let far_side = store.along_odometry(&[store[member].to], RUN_REACH);
            for (key, node) in near_side.into_keys().flat_map(|node| store.neighbours(node)) {
                if store[key].link.kind == LinkKind::Recognition
                    && far_side.contains_key(&node)
                    && !links.contains(&key)
                {
                    links.push(key);
                }
            }
            next += 1;
        }
    }
}

/// The number of different views whose recognition gave these links.
pub(super) fn count_queries<'a>(links: impl Iterator<Item = &'a Link>) -> i32 {
    links.map(|link| link.to).collect::<BTreeSet<_>>().len() as i32
}
