//! What a camera delivers at one instant.

use std::sync::Arc;

use nalgebra::Vector3;

use super::GrayImage;
use crate::geometry::{Pose, StereoCamera};

/// Nanoseconds since the epoch of whichever clock stamped the images.
pub type Stamp = i64;

/// A rectified pair. Both images have the camera's size.
#[derive(Debug, Clone)]
pub struct StereoFrame {
    pub stamp: Stamp,
    pub camera: StereoCamera,
    pub left: Arc<GrayImage>,
    pub right: Arc<GrayImage>,
    pub aid: MotionAid,
}

/// What other sensors say of the left optical frame at a frame's stamp.
#[derive(Debug, Clone, Copy, Default)]
pub struct MotionAid {
    /// The pose by wheel odometry, in any fixed frame. Only differences between frames are used.
    pub wheel_pose: Option<Pose>,
    /// The attitude by an IMU or its integrated gyroscope, in any fixed frame. Only differences are used.
    pub attitude: Option<nalgebra::UnitQuaternion<f64>>,
    /// The unit vector that points away from the ground, by an IMU.
    pub up: Option<Vector3<f64>>,
}
