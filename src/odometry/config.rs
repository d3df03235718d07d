//! Parameters of tracking and of the views that it makes.

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Detector {
    Fast,
    Star,
}

settings! {
    /// Odometry from cameras, an IMU and wheels.
    pub struct OdometryConfig {
        /// What finds points to track: `fast` (corners) or `star` (the blobs of Konolige et al.; slower).
        detector: Detector = Detector::Fast;
        /// The least contrast of such a point, in grey levels.
        min_contrast: u8 = 8, in 1..=100;
        /// Points to keep in track in each camera. CPU time grows in step with it.
        points: usize = 260, in 50..=4000;
        /// A frame in which fewer points agree on a pose is a failure.
        min_inliers: usize = 20, in 8..=500;
        /// A keyframe is made after moving this share of the scene's median depth.
        keyframe_distance: f64 = 0.1, in 0.001..=1.0;
        /// A keyframe is made after turning this many degrees.
        keyframe_angle: f64 = 10.0, in 0.1..=45.0;
        /// A keyframe is made when the inliers fall to this share of those just after the last one.
        keyframe_inliers: f64 = 0.7, in 0.1..=0.99;
        /// Keyframes in the sliding window. Older ones are marginalized.
        window: usize = 8, in 2..=30;
        /// Seconds for which wheel odometry or an IMU may stand in for vision before the session ends.
        max_bridge: f64 = 5.0, in 0.0..=600.0;
        /// An image that repeats to the bit counts as none. Turn this off for a simulated camera that has no noise.
        detect_freeze: bool = true;
        /// Estimate what the calibration has left: focal length, radial distortion, the right camera's rotation, the
        /// shutter's readout time, further cameras' mounts, and the IMU's mount and clock offset.
        calibrate: bool = true;
        /// Seconds from the exposure of an image's first row to that of its last; 0 for a global shutter. With -1 it
        /// comes from the calibration, or is estimated.
        readout_time: f64 = -1.0, in -1.0..=0.2;
    }
}

settings! {
    /// Which keyframes become views of the skeleton, and what they hold.
    pub struct ViewConfig {
        /// A view is made after moving this share of the scene's median depth.
        distance: f64 = 0.3, in 0.01..=2.0;
        /// Moving less than this many metres never makes a view, however near the scene.
        min_distance: f64 = 0.2, in 0.0..=100.0;
        /// A view is made after turning this many degrees.
        angle: f64 = 20.0, in 1.0..=90.0;
        /// Store each view's two images in the map, as JPEG.
        keep_images: bool = false;
    }
}
