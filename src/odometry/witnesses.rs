//! What the wheels and the IMU say of a frame, each by itself, and whether they outvote the cameras.
//! See "Who is believed" in `docs/odometry.md`.

use super::prediction::{CONFLICT_CHI2, chi2_between};
use super::rest::Stillness;
use crate::geometry::UncertainPose;

/// By how much lower a chi-square the IMU must side with the wheels: odds of 400 to one.
const DECISIVE_CHI2: f64 = 12.0;
/// An IMU whose position is less certain, in metres, has lost its velocity, as after a lift.
const VAGUE: f64 = 0.02;

/// Poses are in the odometry frame, with covariances relative to the newest keyframe.
#[derive(Debug, Clone, Copy)]
pub struct Witnesses {
    /// Or the keyframe's own pose, if an IMU has felt the robot stand since.
    pub by_wheels: Option<UncertainPose>,
    pub by_imu: Option<UncertainPose>,
    pub stillness: Stillness,
}

impl Witnesses {
    /// Whether they contradict the pose that was `seen`.
    pub fn dispute(&self, seen: &UncertainPose) -> bool {
        // The keyframe's pose was seen with the same error.
        let seen = UncertainPose { covariance: 2.0 * seen.covariance, ..*seen };
        self.by_wheels.or(self.by_imu).is_some_and(|other| chi2_between(&other, &seen) > CONFLICT_CHI2)
    }

    /// Whether they win such a dispute. `is_established` is whether the pose was seen by landmarks that are known to
    /// have held still.
    pub fn outvote(&self, seen: &UncertainPose, is_established: bool) -> bool {
        let Some(by_wheels) = self.by_wheels else { return false };
        let sides_with_wheels = |by_imu: UncertainPose| {
            // Both by one measure, or the vaguer of the two would always seem nearer.
            let [to_wheels, to_seen] =
                [by_wheels.pose, seen.pose].map(|pose| chi2_between(&UncertainPose { pose, ..by_wheels }, &by_imu));
            to_wheels < CONFLICT_CHI2 && to_wheels + DECISIVE_CHI2 < to_seen
        };
        let is_vague = |by_imu: UncertainPose| by_imu.covariance.diagonal().xyz().max() > VAGUE.powi(2);
        let wins_at_rest = match self.stillness {
            Stillness::Nobody => false,
            Stillness::Wheels => !is_established,
            // An IMU that knows its velocity would follow a start too gentle to feel, and so has its say below.
            Stillness::Imu => !is_established || self.by_imu.is_none_or(is_vague),
            Stillness::Both => true,
        };
        wins_at_rest || self.by_imu.is_some_and(sides_with_wheels)
    }
}
