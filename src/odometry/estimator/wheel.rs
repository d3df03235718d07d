//! The wheel odometry factor, with the wheels' two scales. See "The wheel factor" in `docs/mathematics.md`.

use nalgebra::{DMatrix, DVector, UnitQuaternion};

use super::quadratic::{Block, Covariance, Factor};
use super::window::Keyframe;
use crate::geometry::{Matrix6, Pose, UncertainPose, adjoint, diagonal_covariance, difference};
use crate::rig::WheelCorrection;

/// The error of wheels that grip. Translation, in metres: at rest, for each metre, and for each radian, which a
/// camera that is mounted off the axle turns into travel.
const TRANSLATION_SIGMA: f64 = 0.002;
const TRANSLATION_SIGMA_A_METRE: f64 = 0.03;
const TRANSLATION_SIGMA_A_RADIAN: f64 = 0.02;
/// Rotation, in radians: at rest, for the root of a metre (a random walk, and bumps that wheels do not feel), and for
/// each radian.
const ROTATION_SIGMA: f64 = 0.002;
const ROTATION_SIGMA_A_ROOT_METRE: f64 = 0.02;
const ROTATION_SIGMA_A_RADIAN: f64 = 0.03;

/// The body's motion when the wheels report `measured`, with the uncertainty of their scales if `estimate` has it.
pub fn predict(wheels: &WheelCorrection, measured: &Pose, estimate: Option<&Covariance>) -> UncertainPose {
    let pose = corrected(wheels, measured);
    let by_scales = by_scales(&pose, measured, wheels);
    let mut covariance = noise(measured);
    if let Some(of_scales) = estimate.and_then(|estimate| estimate.of(&[Block::Wheels])) {
        covariance += by_scales * of_scales.fixed_view::<2, 2>(0, 0) * by_scales.transpose();
    }
    UncertainPose { pose, covariance }
}

/// The factor that ties keyframe `to` to the one before. Its Jacobian holds where the residual is small.
pub fn factor(wheels: &WheelCorrection, from: &Keyframe, to: &Keyframe) -> Option<Factor> {
    let (measured, step) = (to.wheel_step?, from.pose.inv_mul(&to.pose));
    let expected = corrected(wheels, &measured);
    let mut jacobian = DMatrix::zeros(6, 14);
    jacobian.columns_mut(0, 2).copy_from(&-by_scales(&expected, &measured, wheels));
    jacobian.columns_mut(2, 6).copy_from(&-adjoint(&step.inverse()));
    jacobian.columns_mut(8, 6).fill_with_identity();
    let weights = DMatrix::from_diagonal(&DVector::from_fn(6, |row, _| noise(&measured)[(row, row)].sqrt().recip()));
    Some(Factor {
        blocks: vec![Block::Wheels, Block::Pose(from.id), Block::Pose(to.id)],
        residual: &weights * DVector::from_column_slice(difference(&expected, &step).as_slice()),
        jacobian: weights * jacobian,
    })
}

/// The chord of an arc points half way round it, so it turns by half of what the arc gains.
fn corrected(wheels: &WheelCorrection, measured: &Pose) -> Pose {
    let rotation = measured.rotation.scaled_axis();
    let chord = UnitQuaternion::new(rotation * (0.5 * (wheels.turn_scale - 1.0))) * measured.translation.vector;
    Pose::new(chord * wheels.distance_scale, rotation * wheels.turn_scale)
}

/// The derivative of [`corrected`] by the two scales.
fn by_scales(expected: &Pose, measured: &Pose, wheels: &WheelCorrection) -> nalgebra::Matrix6x2<f64> {
    let (rotation, travel) =
        (measured.rotation.scaled_axis(), expected.rotation.inverse() * expected.translation.vector);
    let mut jacobian = nalgebra::Matrix6x2::zeros();
    jacobian.fixed_view_mut::<3, 1>(0, 0).copy_from(&(travel / wheels.distance_scale));
    jacobian.fixed_view_mut::<3, 1>(0, 1).copy_from(&(rotation.cross(&travel) * 0.5));
    jacobian.fixed_view_mut::<3, 1>(3, 1).copy_from(&rotation);
    jacobian
}

fn noise(measured: &Pose) -> Matrix6 {
    let (distance, angle) = (measured.translation.vector.norm(), measured.rotation.angle());
    diagonal_covariance(
        TRANSLATION_SIGMA + TRANSLATION_SIGMA_A_METRE * distance + TRANSLATION_SIGMA_A_RADIAN * angle,
        ROTATION_SIGMA + ROTATION_SIGMA_A_ROOT_METRE * distance.sqrt() + ROTATION_SIGMA_A_RADIAN * angle,
    )
}
