//! Where a frame is expected, from the motion so far, the IMU and the wheels.

use super::estimator::Timings;
use super::imu::ImuPrediction;
use super::witnesses::Witnesses;
use super::{seconds_between, wheels};
use crate::camera::Stamp;
use crate::geometry::{Pose, UncertainPose, Vector6, diagonal_covariance, difference, retract};
use crate::rig::RigFrame;

/// A velocity is carried on for at most this many seconds.
const MAX_COAST: f64 = 0.5;
/// How fast a velocity may change unseen, in m/s² and rad/s²: a brisk hand or drone.
const ACCELERATION: f64 = 5.0;
const ANGULAR_ACCELERATION: f64 = 10.0;
/// How fast a body may be moving before any motion has been seen, in m/s and rad/s.
pub const UNKNOWN_SPEED: f64 = 10.0;
pub const UNKNOWN_RATE: f64 = 3.0;
/// The chi-square of six degrees of freedom beyond which two sensors conflict: its 99.99th percentile.
pub const CONFLICT_CHI2: f64 = 27.9;

/// The last located frame.
#[derive(Debug, Clone, Copy)]
pub struct Located {
    pub stamp: Stamp,
    pub pose: Pose,
    /// Linear and angular velocity since the frame before, in the body frame. None at a session's start.
    pub twist: Option<Vector6>,
}

impl Located {
    /// The constant velocity that leads to `pose` at `stamp`.
    pub fn twist_to(&self, stamp: Stamp, pose: &Pose) -> Vector6 {
        let (seconds, step) = (seconds_between(self.stamp, stamp), self.pose.inv_mul(pose));
        if seconds <= 0.0 {
            return self.twist.unwrap_or_default();
        }
        // A steady turn bends the path: its chord points half way round.
        let (linear, angular) = (step.rotation.powf(-0.5) * step.translation.vector, step.rotation.scaled_axis());
        Vector6::from_iterator(linear.iter().chain(&angular).copied()) / seconds
    }

    /// The pose at `stamp` if the velocity holds.
    pub fn coast(&self, stamp: Stamp) -> UncertainPose {
        let seconds = seconds_between(self.stamp, stamp).max(1e-3);
        let mut step = retract(&Pose::identity(), &(self.twist.unwrap_or_default() * seconds.min(MAX_COAST)));
        step.translation.vector = step.rotation.powf(0.5) * step.translation.vector;
        let covariance = match self.twist {
            Some(_) => diagonal_covariance(ACCELERATION, ANGULAR_ACCELERATION) * seconds.powi(4),
            None => diagonal_covariance(UNKNOWN_SPEED, UNKNOWN_RATE) * seconds.powi(2),
        };
        UncertainPose { pose: self.pose * step, covariance }
    }
}

pub struct Prediction {
    pub stamp: Stamp,
    /// In the odometry frame. The covariance is relative to the last located frame or keyframe.
    pub pose: UncertainPose,
    pub imu: Option<ImuPrediction>,
    /// Whether the IMU or the wheels measured the motion.
    pub is_measured: bool,
    pub witnesses: Witnesses,
    last: Located,
    /// With the twists only if the IMU gave them.
    timings: Timings,
}

impl Prediction {
    /// `wheel_step` is since `last`.
    pub fn new(
        frame: &RigFrame,
        last: &Located,
        imu: Option<(ImuPrediction, Timings)>,
        wheel_step: Option<UncertainPose>,
        witnesses: Witnesses,
    ) -> Self {
        let ((imu, timings), coast) = (imu.unzip(), last.coast(frame.stamp));
        let without_wheels = imu.as_ref().map_or(coast, |imu| fuse(&imu.pose, &coast));
        let by_wheels = wheel_step.map(|step| UncertainPose { pose: last.pose * step.pose, ..step });
        let by_wheels = by_wheels.filter(|by_wheels| imu.is_none() || wheels::grip(by_wheels, &without_wheels));
        Self {
            stamp: frame.stamp,
            pose: by_wheels.map_or(without_wheels, |by_wheels| fuse(&by_wheels, &without_wheels)),
            is_measured: imu.is_some() || by_wheels.is_some(),
            witnesses,
            imu,
            last: *last,
            timings: timings.unwrap_or_else(|| delays(frame)),
        }
    }

    pub fn last(&self) -> &Located {
        &self.last
    }

    /// The same once something other than the IMU has measured the `pose`.
    pub fn measured_as(&self, pose: UncertainPose) -> Self {
        Self { pose, imu: None, is_measured: true, ..*self }
    }

    /// The cameras' timings if the body is at `pose`.
    pub fn timings(&self, pose: &Pose) -> Timings {
        let mut timings = self.timings;
        if self.imu.is_none() {
            let twist = self.last.twist_to(self.stamp, pose);
            timings.iter_mut().for_each(|timing| timing.twist = twist);
        }
        timings
    }
}

/// The timings of a rig at rest.
pub fn delays(frame: &RigFrame) -> Timings {
    let mut timings = Timings::default();
    frame.cameras.iter().for_each(|camera| timings[camera.index].delay = seconds_between(frame.stamp, camera.stamp));
    timings
}

/// The combination of two independent estimates of one pose: a Kalman update of the first.
pub fn fuse(first: &UncertainPose, second: &UncertainPose) -> UncertainPose {
    let Some(factor) = (first.covariance + second.covariance).cholesky() else { return *first };
    let gain = factor.solve(&first.covariance).transpose();
    let pose = retract(&first.pose, &(gain * difference(&first.pose, &second.pose)));
    UncertainPose { pose, covariance: (gain * second.covariance).symmetric_part() }
}

/// The squared Mahalanobis distance between two independent estimates of one pose.
pub fn chi2_between(first: &UncertainPose, second: &UncertainPose) -> f64 {
    let error = difference(&first.pose, &second.pose);
    (first.covariance + second.covariance).cholesky().map_or(f64::INFINITY, |factor| error.dot(&factor.solve(&error)))
}
