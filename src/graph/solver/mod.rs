//! Pose graph optimization: Levenberg-Marquardt over a sparse Cholesky factor.

mod chordal;
mod edge;
mod outliers;
mod sparse;

pub use edge::Edge;
use sparse::BlockSystem;

use crate::geometry::{Pose, Vector6, retract};

/// Added to the diagonal, so that a direction which nothing observes stays where it is.
const LEAST_CURVATURE: f64 = 1e-9;
/// Damping after the first failed step, and that past which no step will succeed.
const FIRST_DAMPING: f64 = 1e-8;
const MAX_DAMPING: f64 = 1e4;
/// Linearizing an edge takes about as long as computing this many entries of a factor.
const EDGE_WORK: usize = 100;

/// Poses and the measurements between them. Each connected part needs a fixed pose.
#[derive(Debug, Clone, Default)]
pub struct Problem {
    pub poses: Vec<Pose>,
    pub fixed: Vec<bool>,
    pub edges: Vec<Edge>,
}

impl Problem {
    /// Adds a pose and gives its number.
    pub fn add_pose(&mut self, pose: Pose, fixed: bool) -> usize {
        self.poses.push(pose);
        self.fixed.push(fixed);
        self.poses.len() - 1
    }

    /// Half the sum of the edges' losses.
    pub fn cost(&self) -> f64 {
        self.cost_at(&self.poses)
    }

    /// Lowers the cost until a step gains less than the share `tolerance` of it, in at most `steps` factorizations.
    /// Gives the work done, in entries of a factor, or nothing where the problem does not fit in memory.
    pub fn optimize(&mut self, steps: usize, tolerance: f64) -> Option<usize> {
        let (unknowns, count) = self.unknowns();
        if count == 0 {
            return Some(0);
        }
        let mut system = self.system(6, &unknowns, count)?;
        let (mut cost, mut damping, mut work) = (self.cost(), 0.0, 0);
        for _ in 0..steps {
            work += system.size() + EDGE_WORK * self.edges.len();
            let downhill = self.linearize(&unknowns, count, &mut system);
            system.damp(1.0 + damping, LEAST_CURVATURE);
            let mut step = downhill.clone();
            let solved = system.solve(&mut step);
            let promised = 0.5 * step.iter().zip(&downhill).map(|(a, b)| a * b).sum::<f64>();
            if let Some((poses, lower)) = solved.and_then(|()| self.descend(&unknowns, &step, cost)) {
                (self.poses, cost, damping) = (poses, lower, damping / 30.0);
            } else {
                damping = FIRST_DAMPING.max(damping * 100.0);
            }
            if solved.is_some() && promised <= tolerance * cost + 1e-14 || damping > MAX_DAMPING {
                break;
            }
        }
        Some(work)
    }

    fn cost_at(&self, poses: &[Pose]) -> f64 {
        self.edges.iter().fold(0.0, |cost, edge| cost + 0.5 * edge.loss(poses))
    }

    /// Each pose's place among the free ones, and their number.
    fn unknowns(&self) -> (Vec<Option<usize>>, usize) {
        let mut places = 0..;
        let unknowns = self.fixed.iter().map(|&fixed| if fixed { None } else { places.next() }).collect();
        (unknowns, places.start)
    }

    fn system(&self, side: usize, unknowns: &[Option<usize>], count: usize) -> Option<BlockSystem> {
        BlockSystem::new(side, count, self.edges.iter().filter_map(|edge| unknowns[edge.from].zip(unknowns[edge.to])))
    }

    /// Fills `system` with the normal equations and gives their right-hand side.
    fn linearize(&self, unknowns: &[Option<usize>], count: usize, system: &mut BlockSystem) -> Vec<f64> {
        system.clear();
        let mut downhill = vec![0.0; 6 * count];
        for edge in &self.edges {
            let (residual, by_from, by_to) = edge.linearize(&self.poses);
            let weight = edge.weight(residual.dot(&(edge.information * residual)));
            let ends = [(unknowns[edge.from], by_from), (unknowns[edge.to], by_to)];
            for (row, jacobian) in &ends {
                let Some(row) = *row else { continue };
                let weighted = jacobian.transpose() * edge.information * weight;
                downhill[6 * row..].iter_mut().zip(&(weighted * residual)).for_each(|(sum, term)| *sum -= term);
                for (column, other) in &ends {
                    if let Some(column) = column.filter(|&column| row <= column) {
                        system.add(row, column, (weighted * other).as_slice());
                    }
                }
            }
        }
        downhill
    }

    /// The poses after `step`, or after a part of it, if they cost less than `cost`. A part needs no new factor.
    fn descend(&self, unknowns: &[Option<usize>], step: &[f64], cost: f64) -> Option<(Vec<Pose>, f64)> {
        [1.0, 0.5, 0.2].into_iter().find_map(|share| {
            let moved = |(pose, place): (&Pose, &Option<usize>)| match place {
                Some(place) => retract(pose, &(Vector6::from_column_slice(&step[6 * place..][..6]) * share)),
                None => *pose,
            };
            let poses: Vec<Pose> = self.poses.iter().zip(unknowns).map(moved).collect();
            let lower = self.cost_at(&poses);
            (lower < cost).then_some((poses, lower))
        })
    }
}

/// The middle one of `values`, or zero for none.
pub(super) fn median(mut values: Vec<f64>) -> f64 {
    let middle = values.len() / 2;
    if values.is_empty() { 0.0 } else { *values.select_nth_unstable_by(middle, f64::total_cmp).1 }
}
