//! The IMU's factors: preintegrated motion, the biases' random walk, and the strength of gravity.
//! See "The IMU factor" in `docs/mathematics.md`.

use nalgebra::{DMatrix, DVector, Matrix3, SMatrix, SVector};

use super::quadratic::{Block, Covariance, Factor};
use super::window::{Inertial, Keyframe, Motion};
use crate::geometry::{Matrix6, Pose, adjoint, difference};
use crate::odometry::imu::Preintegration;
use crate::odometry::seconds_between;

/// In m/s². It varies by about the standard deviation over the Earth.
pub const GRAVITY: f64 = 9.81;
const GRAVITY_SIGMA: f64 = 0.02;
/// A step shorter than this, in metres and in radians, is taken as rest.
const REST: f64 = 0.002;

/// Where the columns of each block start in a Jacobian, and their number.
const MOUNT: usize = 0;
const TIME_OFFSET: usize = 6;
const BY_GRAVITY: usize = 7;
const FIRST_POSE: usize = 10;
const FIRST_VELOCITY: usize = 16;
const FIRST_BIASES: usize = 19;
const SECOND_POSE: usize = 25;
const SECOND_VELOCITY: usize = 31;
const COLUMNS: usize = 40;

fn blocks(from: usize) -> [Block; 6] {
    use Block::*;
    [Imu, Gravity, Pose(from), Motion(from), Pose(from + 1), Motion(from + 1)]
}

/// The factors that tie keyframe `to` to the one before.
pub fn factors(inertial: &Inertial, from: &Keyframe, to: &Keyframe) -> impl Iterator<Item = Factor> {
    [preintegrated(inertial, from, to), random_walk(inertial, from, to)].into_iter().flatten()
}

pub fn gravity_factor(inertial: &Inertial) -> Factor {
    let jacobian = DMatrix::from_row_slice(1, 3, (inertial.gravity.normalize() / GRAVITY_SIGMA).as_slice());
    let residual = DVector::from_element(1, (inertial.gravity.norm() - GRAVITY) / GRAVITY_SIGMA);
    Factor { blocks: vec![Block::Gravity], jacobian, residual }
}

/// The body's pose and the IMU's state after `preintegration`, which starts at keyframe `from`.
pub fn propagate(inertial: &Inertial, from: &Keyframe, preintegration: &Preintegration) -> Option<(Pose, Motion)> {
    let (motion, mount) = (from.motion?, inertial.calibration.body_from_imu);
    let (start, errors) = ((&(from.pose * mount), &motion.velocity), motion.errors(&inertial.calibration));
    let (odom_from_imu, velocity) = preintegration.propagate(start, &errors, &inertial.gravity);
    Some((odom_from_imu * mount.inverse(), Motion { velocity, ..motion }))
}

/// The covariance of the pose that [`propagate`] gave, relative to `from`.
pub fn propagated_covariance(
    inertial: &Inertial,
    from: &Keyframe,
    (pose, motion): (&Pose, &Motion),
    preintegration: &Preintegration,
    estimate: &Covariance,
) -> Option<Matrix6> {
    let (_, jacobian) = linearize(inertial, (&from.pose, &from.motion?), (pose, motion), preintegration);
    let by_second = jacobian.fixed_view::<6, 6>(0, SECOND_POSE).into_owned();
    let mut by_known = DMatrix::from_fn(6, SECOND_POSE, |row, column| jacobian[(row, column)]);
    // An error of the first pose moves the second with it.
    let mut by_first = by_known.fixed_columns_mut::<6>(FIRST_POSE);
    by_first += by_second * adjoint(&pose.inv_mul(&from.pose));
    let known = &by_known * estimate.of(&blocks(from.id)[..4])? * by_known.transpose();
    let of_residual = known.fixed_view::<6, 6>(0, 0) + preintegration.covariance().fixed_view::<6, 6>(0, 0);
    let inverse = by_second.try_inverse()?;
    Some(inverse * of_residual * inverse.transpose())
}

fn preintegrated(inertial: &Inertial, from: &Keyframe, to: &Keyframe) -> Option<Factor> {
    let preintegration = to.preintegration.as_ref()?;
    let (residual, mut jacobian) =
        linearize(inertial, (&from.pose, &from.motion?), (&to.pose, &to.motion?), preintegration);
    // At rest, shifting the clock only picks other noise, and the estimate would go wherever that fits best.
    if difference(&from.pose, &to.pose).amax() < REST {
        jacobian.column_mut(TIME_OFFSET).fill(0.0);
    }
    let root = preintegration.covariance().cholesky()?.unpack();
    Some(Factor {
        blocks: blocks(from.id).into(),
        jacobian: DMatrix::from_column_slice(9, COLUMNS, root.solve_lower_triangular(&jacobian)?.as_slice()),
        residual: DVector::from_column_slice(root.solve_lower_triangular(&residual)?.as_slice()),
    })
}

fn random_walk(inertial: &Inertial, from: &Keyframe, to: &Keyframe) -> Option<Factor> {
    let change = to.motion?.errors(&inertial.calibration) - from.motion?.errors(&inertial.calibration);
    let root_seconds = seconds_between(from.stamp, to.stamp).max(1e-3).sqrt();
    let (mut jacobian, mut residual) = (DMatrix::zeros(6, 18), DVector::zeros(6));
    for row in 0..6 {
        let weight = 1.0 / (root_seconds * if row < 3 { inertial.gyroscope_walk } else { inertial.accelerometer_walk });
        (jacobian[(row, 3 + row)], jacobian[(row, 12 + row)], residual[row]) = (-weight, weight, weight * change[row]);
    }
    Some(Factor { blocks: vec![Block::Motion(from.id), Block::Motion(to.id)], jacobian, residual })
}

/// The residual of position, rotation and velocity (Forster et al., equation 45), and its Jacobian where the residual
/// of rotation is small.
fn linearize(
    inertial: &Inertial,
    (first_body, first): (&Pose, &Motion),
    (second_body, second): (&Pose, &Motion),
    preintegration: &Preintegration,
) -> (SVector<f64, 9>, SMatrix<f64, 9, COLUMNS>) {
    let (mount, gravity, seconds) = (inertial.calibration.body_from_imu, inertial.gravity, preintegration.seconds());
    let step = (first_body * mount).inv_mul(&(second_body * mount));
    let back = (first_body * mount).rotation.inverse().to_rotation_matrix().into_inner();
    let rotation = step.rotation.to_rotation_matrix().into_inner();
    let position = step.translation.vector - back * (first.velocity + gravity * (0.5 * seconds)) * seconds;
    let velocity = back * (second.velocity - first.velocity - gravity * seconds);
    let delta = preintegration.delta(&first.errors(&inertial.calibration));
    let parts = [
        position - delta.position,
        (delta.rotation.inverse() * step.rotation).scaled_axis(),
        velocity - delta.velocity,
    ];

    let mut jacobian = SMatrix::<f64, 9, COLUMNS>::zeros();
    let mut set = |row, column, block: Matrix3<f64>| jacobian.fixed_view_mut::<3, 3>(row, column).copy_from(&block);
    set(0, BY_GRAVITY, back * (-0.5 * seconds * seconds));
    set(6, BY_GRAVITY, back * -seconds);
    set(0, FIRST_POSE, -Matrix3::identity());
    set(0, FIRST_POSE + 3, position.cross_matrix());
    set(3, FIRST_POSE + 3, -rotation.transpose());
    set(6, FIRST_POSE + 3, velocity.cross_matrix());
    set(0, FIRST_VELOCITY, back * -seconds);
    set(6, FIRST_VELOCITY, -back);
    set(0, SECOND_POSE, rotation);
    set(3, SECOND_POSE + 3, Matrix3::identity());
    set(6, SECOND_VELOCITY, back);
    jacobian.fixed_columns_mut::<6>(FIRST_BIASES).copy_from(&-preintegration.by_errors().fixed_columns::<6>(0));
    jacobian.set_column(TIME_OFFSET, &-preintegration.by_errors().column(6));
    // So far the poses were the IMU's. Each moves with the body and with the mount.
    let by_imu = [FIRST_POSE, SECOND_POSE].map(|start| jacobian.fixed_columns::<6>(start).into_owned());
    jacobian.fixed_columns_mut::<6>(MOUNT).copy_from(&(by_imu[0] + by_imu[1]));
    for (start, by_imu) in [FIRST_POSE, SECOND_POSE].into_iter().zip(by_imu) {
        jacobian.fixed_columns_mut::<6>(start).copy_from(&(by_imu * adjoint(&mount.inverse())));
    }
    (SVector::from_iterator(parts.iter().flatten().copied()), jacobian)
}
