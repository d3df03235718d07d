//! Recognition links within an island: those that the graph supports are used, and a majority can overrule it.

use std::collections::{BTreeSet, VecDeque};

use super::paths::Search;
use super::tolerance::{misfit, misfit_to};
use super::{Joining, Link, LinkKind, Skeleton};
use crate::geometry::UncertainPose;

/// Links that are remembered, of the rejected and of the held.
const MAX_REMEMBERED: usize = 512;
/// Two links are compared if each end of one is among this many views nearest to an end of the other.
const NEARBY_VIEWS: usize = 100;
/// Views whose rejected links must agree before the graph is doubted instead.
const LEAST_MAJORITY: usize = 3;
/// Each further view of a run allows this much more misfit against odometry, up to the most.
const MISFIT_A_VIEW: f64 = 0.25;
const MAX_MISFIT: f64 = 6.0;
/// Runs of accepted links that one majority can put in doubt.
const MAX_DOUBTED_RUNS: usize = 6;

impl Skeleton {
    /// Accepts or rejects a recognition link whose ends lie in one island.
    pub(super) fn judge(&mut self, link: Link) {
        if self.is_supported(&link) {
            self.accept(link);
        } else if self.rejected.iter().all(|other| other.key() != link.key()) {
            self.reject(link);
            self.appeal(&link);
        }
    }

    fn is_supported(&self, link: &Link) -> bool {
        let path = self.store.ends(link).and_then(|(from, to)| Search::new(&self.store, from).path(to));
        path.is_some_and(|path| misfit(&self.config, link, self.store.along(&path)) <= 1.0)
    }

    fn reject(&mut self, link: Link) {
        self.store.journal.rejected.insert(link.key(), link);
        remember(&mut self.rejected, link);
    }

    /// Splits `others` into those that agree with `link` and those that contradict it. Those with an end beyond the
    /// `reach` nearest views are in neither.
    pub(super) fn compare<'a>(
        &self,
        link: &Link,
        others: impl Iterator<Item = &'a Link>,
        reach: usize,
    ) -> [Vec<Link>; 2] {
        let mut sides = [Vec::new(), Vec::new()];
        let Some((from, to)) = self.store.ends(link) else { return sides };
        let (mut near_from, mut near_to) = (Search::new(&self.store, from), Search::new(&self.store, to));
        for other in others {
            let Some(ends) = self.store.ends(other) else { continue };
            let forward = self.island_key(ends.0) == self.island_key(from);
            let (first, second) = if forward { ends } else { (ends.1, ends.0) };
            let Some(mut back) = near_to.path_within(second, reach) else { continue };
            let Some(out) = near_from.path_within(first, reach) else { continue };
            back = back.into_iter().rev().map(|(tie, forward)| (tie, !forward)).collect();
            let chain = self.store.along(&out).chain([(other, forward)]).chain(self.store.along(&back));
            sides[usize::from(misfit(&self.config, link, chain) > 1.0)].push(*other);
        }
        sides
    }

    /// Accepts a rejected link and those that agree with it, if they outweigh what contradicts them.
    fn appeal(&mut self, link: &Link) {
        let [run, _] = self.compare(link, self.rejected.iter(), NEARBY_VIEWS);
        let views = match self.joining {
            Joining::Sessions => count_views(run.iter()),
            Joining::Unordered => run.len(),
        };
        let Some(doubted) = (views >= LEAST_MAJORITY).then(|| self.outvoted(link, views)).flatten() else { return };
        self.effort.disturbed.retain(|tie| !doubted.contains(tie));
        let doubted: Vec<Link> = doubted.into_iter().map(|tie| self.store.remove_tie(tie)).collect();
        if !doubted.is_empty() {
            self.find_islands();
        }
        run.into_iter().for_each(|link| self.accept(link));
        if doubted.is_empty() {
            return;
        }
        // Some were only in the way of the search, and fit the new graph as well.
        for link in doubted {
            let apart = self.store.ends(&link).is_some_and(|(from, to)| self.island_key(from) != self.island_key(to));
            if apart || self.is_supported(&link) { self.accept(link) } else { self.reject(link) }
        }
        if let Some(node) = self.store.find(link.to) {
            self.solve_afresh(self.store.nodes[node].anchor);
        }
    }

    /// The accepted links that must go for `link`, which has the support of `views`, to fit. None if it loses.
    fn outvoted(&self, link: &Link, views: usize) -> Option<BTreeSet<usize>> {
        let (from, to) = self.store.ends(link)?;
        let (mut doubted, mut overrules_odometry) = (BTreeSet::new(), false);
        for round in 0..=MAX_DOUBTED_RUNS {
            let Some(path) = Search::new(&self.store, from).avoiding(&doubted).path(to) else { return Some(doubted) };
            let error = misfit(&self.config, link, self.store.along(&path));
            if error <= 1.0 {
                return Some(doubted);
            }
            if round == 0 {
                overrules_odometry = error <= (1.0 + MISFIT_A_VIEW * (views - 2) as f64).min(MAX_MISFIT);
            }
            let loops = path.iter().filter(|step| self.store.ties[step.0].link.kind == LinkKind::Recognition);
            match loops.map(|step| self.backing(step.0, views)).min_by_key(|backing| backing.0) {
                Some((backers, ties)) if backers < views => doubted.extend(ties),
                _ => break,
            }
        }
        overrules_odometry.then(BTreeSet::new)
    }

    /// How many views back an accepted link, counted up to `enough`, and the links that stand or fall with it.
    fn backing(&self, tie: usize, enough: usize) -> (usize, Vec<usize>) {
        let ties = &self.store.ties;
        if self.joining == Joining::Unordered {
            let closes_triangle = |third: usize| self.store.neighbours(third).any(|(_, node)| node == ties[tie].to);
            return (
                1 + self.store.neighbours(ties[tie].from).filter(|pair| closes_triangle(pair.1)).count(),
                vec![tie],
            );
        }
        let (mut run, mut next) = (vec![tie], 0);
        loop {
            let views = count_views(run.iter().map(|&tie| &ties[tie].link));
            let Some(&last) = run.get(next).filter(|_| views < enough) else { return (views, run) };
            let far_side = self.along_odometry(ties[last].to);
            for (tie, node) in
                self.along_odometry(ties[last].from).into_iter().flat_map(|node| self.store.neighbours(node))
            {
                if ties[tie].link.kind == LinkKind::Recognition && far_side.contains(&node) && !run.contains(&tie) {
                    run.push(tie);
                }
            }
            next += 1;
        }
    }

    /// The nodes within three odometry links of `node`.
    fn along_odometry(&self, node: usize) -> BTreeSet<usize> {
        (0..3).fold(BTreeSet::from([node]), |nodes, _| {
            let steps = nodes.iter().flat_map(|&node| self.store.neighbours(node));
            let steps = steps.filter(|step| self.store.ties[step.0].link.kind == LinkKind::Odometry);
            steps.map(|step| step.1).chain(nodes.iter().copied()).collect()
        })
    }

    /// Accepts the rejected links that the graph has come to support.
    pub(super) fn retry_rejected(&mut self) {
        for link in self.rejected.clone() {
            // The poses tell at no cost that most of them are far off.
            let near = self.fit_to_poses(&link).is_some_and(|error| error <= MAX_MISFIT);
            if near && self.is_supported(&link) {
                self.accept(link);
            }
        }
    }

    /// Takes back the recognition links that a solved graph leaves far from their measurement. Tells if there were any.
    pub(super) fn take_back_misfits(&mut self) -> bool {
        let is_misfit = |link: &Link| {
            link.kind == LinkKind::Recognition && self.fit_to_poses(link).is_some_and(|error| error > 1.0)
        };
        let misfits: Vec<usize> = self.store.all_ties().filter(|&tie| is_misfit(&self.store.ties[tie].link)).collect();
        for &tie in &misfits {
            let link = self.store.remove_tie(tie);
            self.reject(link);
        }
        if !misfits.is_empty() {
            self.find_islands();
        }
        !misfits.is_empty()
    }

    fn fit_to_poses(&self, link: &Link) -> Option<f64> {
        let solved = self.pose(link.from)?.inv_mul(&self.pose(link.to)?);
        Some(misfit_to(&self.config, link, &UncertainPose::exact(solved)))
    }
}

/// The number of different queries among links.
pub(super) fn count_views<'a>(links: impl Iterator<Item = &'a Link>) -> usize {
    links.map(|link| link.to).collect::<BTreeSet<_>>().len()
}

pub(super) fn remember(links: &mut VecDeque<Link>, link: Link) {
    if links.len() == MAX_REMEMBERED {
        links.pop_front();
    }
    links.push_back(link);
}
