//! The factor of a step that was measured as a whole, with its covariance.

use nalgebra::{DMatrix, DVector, SMatrix};

use super::quadratic::{Block, Factor};
use super::window::Keyframe;
use crate::geometry::{adjoint, difference};

/// The factor that ties keyframe `to` to the one before. Its Jacobian holds where the residual is small.
pub fn factor(from: &Keyframe, to: &Keyframe) -> Option<Factor> {
    let (measured, step) = (to.tie?, from.pose.inv_mul(&to.pose));
    let mut jacobian = SMatrix::<f64, 6, 12>::zeros();
    jacobian.fixed_columns_mut::<6>(0).copy_from(&-adjoint(&step.inverse()));
    jacobian.fixed_columns_mut::<6>(6).fill_with_identity();
    let root = measured.covariance.cholesky()?.unpack();
    Some(Factor {
        blocks: vec![Block::Pose(from.id), Block::Pose(to.id)],
        jacobian: DMatrix::from_column_slice(6, 12, root.solve_lower_triangular(&jacobian)?.as_slice()),
        residual: DVector::from_column_slice(
            root.solve_lower_triangular(&difference(&measured.pose, &step))?.as_slice(),
        ),
    })
}
