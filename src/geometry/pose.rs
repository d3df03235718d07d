//! Rigid transforms and their uncertainty.
//!
//! A transform is named by both frames: `a_from_b * point_in_b` is the point in `a`. A small change is six numbers,
//! translation then rotation, applied on the right, that is, in frame `b`. Covariances and information matrices are
//! over those six numbers.

use nalgebra::{Isometry3, UnitQuaternion};

/// A rigid transform.
pub type Pose = Isometry3<f64>;
pub type Vector6 = nalgebra::Vector6<f64>;
pub type Matrix6 = nalgebra::Matrix6<f64>;

/// `pose` moved by `step`.
#[inline]
pub fn retract(pose: &Pose, step: &Vector6) -> Pose {
    let turn = UnitQuaternion::from_scaled_axis(step.fixed_rows::<3>(3).into_owned());
    let mut moved = pose * Pose::from_parts(step.fixed_rows::<3>(0).into_owned().into(), turn);
    moved.rotation.renormalize_fast();
    moved
}

/// The step that [`retract`] needs to take `from` to `to`.
#[inline]
pub fn difference(from: &Pose, to: &Pose) -> Vector6 {
    let relative = from.inv_mul(to);
    let (shift, turn) = (relative.translation.vector, relative.rotation.scaled_axis());
    Vector6::new(shift.x, shift.y, shift.z, turn.x, turn.y, turn.z)
}

/// Takes a small step in frame `b` to the same step in frame `a`.
#[inline]
pub fn adjoint(a_from_b: &Pose) -> Matrix6 {
    let rotation = a_from_b.rotation.to_rotation_matrix().into_inner();
    let mut matrix = Matrix6::zeros();
    matrix.fixed_view_mut::<3, 3>(0, 0).copy_from(&rotation);
    matrix.fixed_view_mut::<3, 3>(3, 3).copy_from(&rotation);
    matrix.fixed_view_mut::<3, 3>(0, 3).copy_from(&(a_from_b.translation.vector.cross_matrix() * rotation));
    matrix
}

/// A transform with its covariance.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct UncertainPose {
    pub pose: Pose,
    pub covariance: Matrix6,
}

impl UncertainPose {
    /// A transform known without error.
    pub fn exact(pose: Pose) -> Self {
        Self { pose, covariance: Matrix6::zeros() }
    }

    /// `a_from_b.compose(b_from_c)` is `a_from_c`, the two errors being independent.
    pub fn compose(&self, other: &Self) -> Self {
        let carry = adjoint(&other.pose.inverse());
        Self {
            pose: self.pose * other.pose,
            covariance: carry * self.covariance * carry.transpose() + other.covariance,
        }
    }

    /// The same relation, seen from the other frame.
    pub fn inverse(&self) -> Self {
        let carry = adjoint(&self.pose);
        Self { pose: self.pose.inverse(), covariance: carry * self.covariance * carry.transpose() }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn pose() -> impl Strategy<Value = Pose> {
        prop::array::uniform6(-1.5..1.5).prop_map(|step| retract(&Pose::identity(), &step.into()))
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn difference_undoes_retract(from in pose(), to in pose()) {
            prop_assert!(difference(&retract(&from, &difference(&from, &to)), &to).norm() < 1e-7);
        }

        #[test]
        fn adjoint_moves_a_step_to_the_other_side(pose in pose(), step in prop::array::uniform6(-1e-5..1e-5)) {
            let step = Vector6::from(step);
            let from_the_left = retract(&Pose::identity(), &(adjoint(&pose) * step)) * pose;
            prop_assert!(difference(&retract(&pose, &step), &from_the_left).norm() < 1e-8);
        }
    }
}
