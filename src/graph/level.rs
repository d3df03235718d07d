//! Holds views upright, or on a floor, by edges from the ground.
//!
//! The ground is one more pose of the problem, with z pointing up. So the map's frame need not be level.

use nalgebra::{Matrix3, UnitQuaternion, Vector3};

use super::Edge;
use crate::geometry::{Matrix6, Pose};

/// Standard deviations of a view's tilt in radians: by an accelerometer in motion, and for a robot on a floor.
const MEASURED_TILT_SIGMA: f64 = 0.05;
const FLOOR_TILT_SIGMA: f64 = 0.005;
/// The standard deviation of the height of a robot on a floor, in metres.
const FLOOR_HEIGHT_SIGMA: f64 = 0.005;

/// How a view stands to the ground.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Level {
    /// The direction away from the ground, in the view's frame.
    pub up: Vector3<f64>,
    /// The camera's height, for a robot that stays on one floor. None where `up` comes from an IMU.
    pub height: Option<f64>,
}

impl Level {
    /// The same with `up` of unit length, if its numbers can be used.
    pub(super) fn checked(self) -> Option<Self> {
        let up = self.up.try_normalize(1e-9).filter(|up| up.iter().all(|entry| entry.is_finite()))?;
        self.height.is_none_or(f64::is_finite).then_some(Self { up, ..self })
    }

    /// The `map_from_ground` that a view at `map_from_view` stands on exactly.
    pub fn ground(&self, map_from_view: &Pose) -> Pose {
        let position = -self.up * self.height.unwrap_or(0.0);
        map_from_view * Pose::from_parts(position.into(), turn_upright(&self.up).inverse())
    }

    /// The edge from pose number `ground` to pose number `view`. It measures the nearest pose that is level, and says
    /// nothing of heading or of place along the ground.
    pub(super) fn edge(&self, poses: &[Pose], ground: usize, view: usize) -> Edge {
        let mut pose = poses[ground].inv_mul(&poses[view]);
        pose.rotation = turn_upright(&(pose.rotation * self.up)) * pose.rotation;
        let vertical = self.up * self.up.transpose();
        let (mut information, mut tilt) = (Matrix6::zeros(), MEASURED_TILT_SIGMA);
        if let Some(height) = self.height {
            (pose.translation.z, tilt) = (height, FLOOR_TILT_SIGMA);
            information.fixed_view_mut::<3, 3>(0, 0).copy_from(&(vertical / FLOOR_HEIGHT_SIGMA.powi(2)));
        }
        information.fixed_view_mut::<3, 3>(3, 3).copy_from(&((Matrix3::identity() - vertical) / (tilt * tilt)));
        Edge { from: ground, to: view, pose, information, width: None }
    }
}

/// The least rotation that takes `up` to the z axis.
fn turn_upright(up: &Vector3<f64>) -> UnitQuaternion<f64> {
    let half_turn = || UnitQuaternion::from_axis_angle(&Vector3::x_axis(), std::f64::consts::PI);
    UnitQuaternion::rotation_between(up, &Vector3::z()).unwrap_or_else(half_turn)
}
