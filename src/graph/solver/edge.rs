//! One relative-pose term of the cost, and its derivatives.

use nalgebra::{Matrix3, Vector3};

use crate::geometry::{Matrix6, Pose, Vector6, adjoint, difference};

/// A measurement of pose number `to` in the frame of pose number `from`.
#[derive(Debug, Clone, Copy)]
pub struct Edge {
    pub from: usize,
    pub to: usize,
    pub pose: Pose,
    pub information: Matrix6,
    /// The chi-square at which the Cauchy loss halves its weight. None for plain least squares.
    pub width: Option<f64>,
}

impl Edge {
    pub fn residual(&self, poses: &[Pose]) -> Vector6 {
        difference(&self.pose, &poses[self.from].inv_mul(&poses[self.to]))
    }

    pub fn chi2(&self, poses: &[Pose]) -> f64 {
        let residual = self.residual(poses);
        residual.dot(&(self.information * residual)).max(0.0)
    }

    /// The chi-square after the robust loss.
    pub fn loss(&self, poses: &[Pose]) -> f64 {
        let chi2 = self.chi2(poses);
        self.width.map_or(chi2, |width| width * (chi2 / width).ln_1p())
    }

    /// The share of its information that the robust loss leaves it at `chi2`.
    pub fn weight(&self, chi2: f64) -> f64 {
        self.width.map_or(1.0, |width| width / (width + chi2))
    }

    /// The residual, and its derivatives by a step of `from` and of `to`.
    pub(super) fn linearize(&self, poses: &[Pose]) -> (Vector6, Matrix6, Matrix6) {
        let relative = poses[self.from].inv_mul(&poses[self.to]);
        let residual = difference(&self.pose, &relative);
        let turn = (self.pose.rotation.inverse() * relative.rotation).to_rotation_matrix();
        let mut by_to = Matrix6::zeros();
        by_to.fixed_view_mut::<3, 3>(0, 0).copy_from(turn.matrix());
        by_to.fixed_view_mut::<3, 3>(3, 3).copy_from(&log_derivative(&residual.fixed_rows::<3>(3).into_owned()));
        (residual, -by_to * adjoint(&relative.inverse()), by_to)
    }
}

/// How a rotation vector changes when its rotation takes a small step on the right.
fn log_derivative(turn: &Vector3<f64>) -> Matrix3<f64> {
    let (angle, cross) = (turn.norm(), turn.cross_matrix());
    let bend = if angle < 1e-3 { 1.0 / 12.0 } else { (1.0 - 0.5 * angle / (0.5 * angle).tan()) / (angle * angle) };
    Matrix3::identity() + cross * 0.5 + cross * cross * bend
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::geometry::retract;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn jacobians_match_finite_differences(
            steps in prop::array::uniform3(prop::array::uniform6(-1.5..1.5)),
            misfit in prop::sample::select(vec![0.0, 1e-4, 0.1, 1.0]),
        ) {
            let poses = [0, 1].map(|end| retract(&Pose::identity(), &steps[end].into()));
            let pose = retract(&poses[0].inv_mul(&poses[1]), &(Vector6::from(steps[2]) * misfit));
            let edge = Edge { from: 0, to: 1, pose, information: Matrix6::identity(), width: None };
            let (_, by_from, by_to) = edge.linearize(&poses);
            for (end, analytic) in [by_from, by_to].iter().enumerate() {
                for axis in 0..6 {
                    let at = |step: f64| {
                        let mut moved = poses;
                        moved[end] = retract(&poses[end], &Vector6::ith(axis, step));
                        edge.residual(&moved)
                    };
                    prop_assert!(((at(1e-5) - at(-1e-5)) / 2e-5 - analytic.column(axis)).norm() < 1e-5);
                }
            }
        }
    }
}
