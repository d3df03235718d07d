//! Turns a keyframe's images into a view. This takes longer than tracking a frame, so it runs on another thread.

use std::sync::Arc;

use nalgebra::Vector2;

use crate::camera::StereoFrame;
use crate::config::Config;
use crate::error::Result;
use crate::features::track::{Pyramid, StereoMatcher, Template, from_level, to_level};
use crate::geometry::{Pose, StereoCamera, UncertainPose};
use crate::view::{Trail, View, ViewId};

const JPEG_QUALITY: u8 = 85;
const STEREO_LEVELS: usize = 3;
/// A smaller disparity says only that the point is far.
const MIN_DISPARITY: f32 = 0.05;

/// What odometry gives the map, in the order in which it must arrive.
#[derive(Debug, Clone)]
pub enum Output<V = View> {
    View(Arc<V>),
    Trail(Trail),
}

/// A view whose images are still to be described.
#[derive(Debug, Clone)]
pub struct Sketch {
    pub id: ViewId,
    pub frame: StereoFrame,
    pub odom_from_view: Pose,
    pub previous_from_view: Option<UncertainPose>,
}

impl Sketch {
    /// A frame with no odometry, as a session of its own.
    pub fn alone(frame: &StereoFrame, salt: u64) -> Self {
        let id = ViewId { session: session_id(frame, salt), index: 0 };
        Self { id, frame: frame.clone(), odom_from_view: Pose::identity(), previous_from_view: None }
    }
}

/// Names the session that starts at `frame`: the same on a replay, and different for any other frame or salt (FNV-1a).
pub fn session_id(frame: &StereoFrame, salt: u64) -> u64 {
    let numbers = [salt.to_le_bytes(), frame.stamp.to_le_bytes()];
    let bytes = numbers.iter().flatten().chain(frame.left.pixels.iter().step_by(61));
    bytes.fold(0xcbf2_9ce4_8422_2325, |hash, &byte| (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3)) >> 1
}
