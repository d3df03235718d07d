//! What a robot's sensors deliver, once it is decoded, rectified and placed. Odometry reads nothing else.
//!
//! A *rig* is one to four cameras, each with a source of depth, at most one IMU, and wheels. Its *body* frame is the
//! left optical frame of its first camera.

mod correction;
mod frame;
mod health;
mod imu;

pub use correction::{CameraCorrection, ImuCorrection, RigCorrection, WheelCorrection};
pub use frame::{DepthImage, DepthSource, Frame, MAX_CAMERAS, RigFrame};
pub use health::{Sensor, SensorHealth, SensorState};
pub use imu::{ImuBatch, ImuSample};

pub use crate::camera::ImuNoise;
