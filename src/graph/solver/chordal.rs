//! Chordal initialization: rotations, then positions, each from one linear solve that needs no guess.

use nalgebra::{Matrix3, Point3, Vector3};

use super::{BlockSystem, Edge, Problem};
use crate::geometry::align_points;
use crate::graph::link::invert;

/// Keeps the systems positive definite where an edge says nothing of rotation, or of position.
const LEAST_INFORMATION: f64 = 1e-6;

/// One of the two linear problems. Each pose has an unknown matrix of three columns: its transposed rotation, or its
/// position as a row.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Part {
    Rotation,
    Position,
}

pub(super) struct Stage {
    part: Part,
    unknowns: Vec<Option<usize>>,
    count: usize,
    system: BlockSystem,
    weights: Vec<f64>,
}

impl Problem {
    /// Replaces the free poses by an estimate that does not depend on them.
    /// Gives nothing where the problem does not fit in memory.
    pub fn initialize(&mut self) -> Option<()> {
        let trust = vec![1.0; self.edges.len()];
        for part in [Part::Rotation, Part::Position] {
            Stage::new(self, part)?.solve(self, &trust);
        }
        Some(())
    }
}

impl Part {
    fn rows(self) -> usize {
        if self == Self::Rotation { 3 } else { 1 }
    }

    /// Where it starts among the six numbers of a step.
    fn offset(self) -> usize {
        if self == Self::Rotation { 3 } else { 0 }
    }
}

impl Stage {
    pub fn new(problem: &Problem, part: Part) -> Option<Self> {
        let (unknowns, count) = problem.unknowns();
        let system = problem.system(part.rows(), &unknowns, count)?;
        let weight = |edge: &Edge| {
            3.0 / invert(&edge.information, LEAST_INFORMATION).diagonal().fixed_rows::<3>(part.offset()).sum()
        };
        Some(Self { part, unknowns, count, system, weights: problem.edges.iter().map(weight).collect() })
    }

    /// Each edge's weighted squared error in this part.
    pub fn errors(&self, problem: &Problem) -> Vec<f64> {
        let error = |edge: &Edge| edge.residual(&problem.poses).fixed_rows::<3>(self.part.offset()).norm_squared();
        problem.edges.iter().zip(&self.weights).map(|(edge, weight)| weight * error(edge)).collect()
    }

    /// Sets this part of the free poses, with each edge's weight multiplied by its `trust`.
    /// They stay as they are where the system is singular.
    pub fn solve(&mut self, problem: &mut Problem, trust: &[f64]) {
        let (rows, height) = (self.part.rows(), self.part.rows() * self.count);
        let mut solution = self.assemble(problem, trust);
        if self.system.solve(&mut solution).is_none() {
            return;
        }
        for (pose, place) in problem.poses.iter_mut().zip(&self.unknowns) {
            let Some(place) = place else { continue };
            let row = |row: usize| Vector3::from_fn(|column, _| solution[column * height + place * rows + row]);
            if self.part == Part::Position {
                pose.translation.vector = row(0);
            } else {
                // The nearest rotation is the one that best takes the axes to the estimated columns.
                let scale = row(0).amax().max(row(1).amax()).max(f64::MIN_POSITIVE);
                let pairs: [_; 6] = std::array::from_fn(|index| {
                    let sign = if index < 3 { 1.0 } else { -1.0 };
                    (Point3::from(row(index % 3) * (sign / scale)), Point3::from(Vector3::ith(index % 3, sign)))
                });
                pose.rotation = align_points(&pairs).map_or(pose.rotation, |nearest| nearest.rotation);
            }
        }
    }

    /// The normal equations of `unknown[to] = carry * unknown[from] + shift` over all edges. A position uses only the
    /// first row of each matrix.
    fn assemble(&mut self, problem: &Problem, trust: &[f64]) -> Vec<f64> {
        let (part, rows, height) = (self.part, self.part.rows(), self.part.rows() * self.count);
        let as_row = |vector: Vector3<f64>| Vector3::x() * vector.transpose();
        let known = |index: usize| match (self.unknowns[index], part) {
            (Some(_), _) => Matrix3::zeros(),
            (None, Part::Rotation) => problem.poses[index].rotation.inverse().to_rotation_matrix().into_inner(),
            (None, Part::Position) => as_row(problem.poses[index].translation.vector),
        };
        let mut right = vec![0.0; 3 * height];
        self.system.clear();
        for ((edge, weight), trust) in problem.edges.iter().zip(&self.weights).zip(trust) {
            let (carry, shift) = match part {
                Part::Rotation => (edge.pose.rotation.inverse().to_rotation_matrix().into_inner(), Matrix3::zeros()),
                Part::Position => {
                    (Matrix3::identity(), as_row(problem.poses[edge.from].rotation * edge.pose.translation.vector))
                }
            };
            let target = carry * known(edge.from) + shift - known(edge.to);
            let ends = [(self.unknowns[edge.from], -carry), (self.unknowns[edge.to], Matrix3::identity())];
            for (place, jacobian) in &ends {
                let Some(place) = *place else { continue };
                let weighted = jacobian.transpose() * (weight * trust);
                for (column, terms) in (weighted * target).column_iter().enumerate() {
                    let sums = &mut right[column * height + place * rows..][..rows];
                    sums.iter_mut().zip(&terms).for_each(|(sum, term)| *sum += term);
                }
                for (other, by_other) in &ends {
                    if let Some(other) = other.filter(|&other| place <= other) {
                        self.system.add(place, other, &(weighted * by_other).as_slice()[..rows * rows]);
                    }
                }
            }
        }
        right
    }
}
