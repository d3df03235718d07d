//! Corrects poses after new links: near them first, and further only as far as their strain reaches.

use std::collections::BTreeMap;

use super::solver::median;
use super::{Edge, Link, LinkKind, Problem, Skeleton};
use crate::geometry::Matrix6;

/// Views of the first region, and how much larger each next one is.
const FIRST_REGION: usize = 16;
const GROWTH: usize = 6;
/// The cost that one link may add to a region, at honest information, before a larger region is tried.
const STRAIN_A_LINK: f64 = 4.0;
/// A larger region that leaves more than this share of the strain shows that it does not spread.
const STUBBORN: f64 = 0.7;
/// Work, in entries of a factor, that each new view allows for regions past the first; and the most that is saved up.
/// Counting work instead of time keeps a replay exact.
const WORK_A_VIEW: i64 = 100_000;
const MAX_SAVED_WORK: i64 = 50_000_000;
/// The robust loss halves the weight of a recognition link at this many times their median chi-square,
/// but not below the chi-square that one honest link in twenty has.
const WIDTH_IN_MEDIANS: f64 = 4.0;
const LEAST_WIDTH: f64 = 12.6;

/// Steps and tolerance of a solve.
type Precision = (usize, f64);
const ROUGH: Precision = (6, 0.05);
const FINE: Precision = (30, 1e-6);

/// What is to be corrected, and what may be spent on it.
pub(super) struct Effort {
    /// Ties added since the last update.
    pub disturbed: Vec<usize>,
    saved_work: i64,
    width: f64,
}

impl Default for Effort {
    fn default() -> Self {
        Self { disturbed: Vec::new(), saved_work: MAX_SAVED_WORK, width: 10.0 * LEAST_WIDTH }
    }
}

impl Effort {
    pub fn earn(&mut self) {
        self.saved_work = (self.saved_work + WORK_A_VIEW).min(MAX_SAVED_WORK);
    }
}

/// Some views of one island as a problem. Their neighbours are in it too, but fixed.
struct Region {
    problem: Problem,
    /// The tie of each of the first edges.
    ties: Vec<usize>,
}

impl Skeleton {
    /// Adapts the poses to the ties added since the last call.
    pub(super) fn update(&mut self) {
        let mut by_island = BTreeMap::<u64, Vec<usize>>::new();
        for tie in std::mem::take(&mut self.effort.disturbed) {
            by_island.entry(self.island_key(self.store.ties[tie].to)).or_default().push(tie);
        }
        for (key, ties) in by_island {
            let relieved = self.relieve(key, &ties);
            if let Some(island) = self.islands.get_mut(&key) {
                island.strained |= !relieved;
            }
        }
        if self.effort.saved_work > 0
            && let Some(island) = self.islands.values().find(|island| island.strained)
        {
            self.solve_island(island.anchor, ROUGH);
            self.follow_weak_links();
        }
    }

    /// Solves ever larger regions around new ties. Fails where the whole island should be solved, or work runs out.
    fn relieve(&mut self, key: u64, ties: &[usize]) -> bool {
        let seeds: Vec<usize> =
            ties.iter().flat_map(|&tie| [self.store.ties[tie].to, self.store.ties[tie].from]).collect();
        let bearable = STRAIN_A_LINK * self.config.overconfidence.powi(2) * ties.len() as f64;
        let (mut size, mut strain) = (FIRST_REGION, 0.0);
        loop {
            let nodes = self.store.around(&seeds, size);
            let mut region = self.region(&nodes);
            let before = region.problem.cost();
            if size == FIRST_REGION {
                let new = region.ties.iter().zip(&region.problem.edges).filter(|(tie, _)| ties.contains(tie));
                strain = new.map(|(_, edge)| 0.5 * edge.chi2(&region.problem.poses)).sum();
            }
            let work = self.solve_region(&mut region, &nodes, ROUGH);
            let left = strain + region.problem.cost() - before;
            if size > FIRST_REGION {
                self.effort.saved_work -= work;
            }
            if left < bearable || size > FIRST_REGION && left > STUBBORN * strain {
                ties.iter().for_each(|&tie| _ = self.settle(tie));
                return true;
            }
            (size, strain) = (size * GROWTH, left);
            if self.effort.saved_work <= 0 || self.islands.get(&key).is_none_or(|island| 2 * size > island.size) {
                return false;
            }
        }
    }

    /// Solves every island precisely.
    pub(super) fn solve_islands(&mut self) {
        self.effort.disturbed.clear();
        for anchor in self.anchors() {
            // The first pass settles new links and measures the width of the loss for the second.
            self.solve_island(anchor, ROUGH);
            self.solve_island(anchor, FINE);
        }
        self.follow_weak_links();
    }

    /// Solves an island whose poses are no use even as a guess.
    pub(super) fn solve_afresh(&mut self, anchor: usize) {
        let nodes = self.store.around(&[anchor], usize::MAX);
        let mut problem = self.region(&nodes).problem;
        if problem.initialize().is_some() {
            nodes.iter().zip(problem.poses).for_each(|(&node, pose)| self.store.set_pose(node, pose));
        }
        for tie in nodes.iter().flat_map(|&node| self.store.nodes[node].ties.clone()).collect::<Vec<_>>() {
            self.store.ties[tie].weight = None;
        }
        self.solve_island(anchor, ROUGH);
        self.follow_weak_links();
    }

    fn solve_island(&mut self, anchor: usize, precision: Precision) {
        let nodes = self.store.around(&[anchor], usize::MAX);
        let mut region = self.region(&nodes);
        self.effort.saved_work -= self.solve_region(&mut region, &nodes, precision);
        let mut errors = Vec::new();
        for &tie in &region.ties {
            let chi2 = self.settle(tie);
            errors.extend((self.store.ties[tie].link.kind == LinkKind::Recognition).then_some(chi2));
        }
        // A few links fit almost exactly, and say little of how well the next will.
        if errors.len() >= 20 {
            self.effort.width = (WIDTH_IN_MEDIANS * median(errors)).max(LEAST_WIDTH);
        }
        if let Some(island) = self.islands.get_mut(&self.island_key(anchor)) {
            island.strained = false;
        }
        self.refresh_covariances(anchor);
    }

    /// Notes the weight that the robust loss gives a tie at the present poses, and gives its chi-square.
    fn settle(&mut self, tie: usize) -> f64 {
        let (nodes, tie) = (&self.store.nodes, &mut self.store.ties[tie]);
        let Link { pose, information, .. } = tie.link;
        let edge = Edge { from: 0, to: 1, pose, information, width: Some(self.effort.width) };
        let chi2 = edge.chi2(&[nodes[tie.from].pose, nodes[tie.to].pose]);
        tie.weight = Some(edge.weight(chi2));
        chi2
    }

    /// The problem whose first poses are those of `nodes`.
    fn region(&self, nodes: &[usize]) -> Region {
        let (mut problem, mut ties, mut numbers) = (Problem::default(), Vec::new(), BTreeMap::new());
        for &node in nodes {
            numbers.insert(node, problem.add_pose(self.store.nodes[node].pose, self.store.nodes[node].anchor == node));
        }
        for (number, &node) in nodes.iter().enumerate() {
            for (index, other) in self.store.neighbours(node) {
                let other =
                    *numbers.entry(other).or_insert_with(|| problem.add_pose(self.store.nodes[other].pose, true));
                if number < other {
                    let tie = &self.store.ties[index];
                    let (from, to) = if tie.from == node { (number, other) } else { (other, number) };
                    let Link { pose, information, .. } = tie.link;
                    problem.edges.push(Edge { from, to, pose, information, width: None });
                    ties.push(index);
                }
            }
        }
        // A new link has no robust loss, so that it can close a long loop. Links that had one would give way to it.
        let stored = || ties.iter().map(|&tie| &self.store.ties[tie]);
        let has_new = stored().any(|tie| tie.weight.is_none() && tie.link.kind == LinkKind::Recognition);
        for (edge, tie) in
            problem.edges.iter_mut().zip(stored()).filter(|(_, tie)| tie.link.kind == LinkKind::Recognition)
        {
            if has_new {
                edge.information *= tie.weight.unwrap_or(1.0);
            } else {
                edge.width = Some(self.effort.width);
            }
        }
        Region { problem, ties }
    }

    /// Optimizes with the views held to the ground, stores the poses, and gives the work done.
    fn solve_region(&mut self, region: &mut Region, nodes: &[usize], (steps, tolerance): Precision) -> i64 {
        let Some(island) = nodes
            .first()
            .and_then(|&node| self.islands.get_mut(&self.store.nodes[self.store.nodes[node].anchor].arrival))
        else {
            return 0;
        };
        let problem = &mut region.problem;
        let levels: Vec<_> =
            (0..nodes.len()).filter_map(|view| Some((view, self.store.nodes[nodes[view]].level?))).collect();
        let ground = levels.first().map(|(view, level)| {
            let pose = island.ground.unwrap_or_else(|| level.ground(&problem.poses[*view]));
            let ground = problem.add_pose(pose, nodes.len() < island.size);
            problem.edges.extend(levels.iter().map(|(view, level)| level.edge(&problem.poses, ground, *view)));
            // The ground could slide and turn in its own plane at no cost. A slight edge keeps it still.
            let (from, information) = (problem.add_pose(pose, true), Matrix6::identity() * 1e-2);
            problem.edges.push(Edge {
                from,
                to: ground,
                pose: crate::geometry::Pose::identity(),
                information,
                width: None,
            });
            ground
        });
        let work = problem.optimize(steps, tolerance).unwrap_or_else(|| {
            tracing::warn!("the graph of {} views is too densely linked to be solved in memory", nodes.len());
            MAX_SAVED_WORK as usize * 20
        });
        island.ground = ground.map(|ground| problem.poses[ground]).or(island.ground);
        problem.edges.truncate(region.ties.len());
        nodes.iter().zip(&problem.poses).for_each(|(&node, &pose)| self.store.set_pose(node, pose));
        work as i64
    }
}
