//! What the cameras deliver at one instant, with what the other sensors measured up to it.

use std::sync::Arc;

use super::ImuBatch;
use crate::camera::{ColourImage, GrayImage, Stamp};
use crate::geometry::{Pose, StereoCamera};

/// The most stereo pairs and depth cameras in one rig.
pub const MAX_CAMERAS: usize = 4;

/// One step of the whole rig.
#[derive(Debug, Clone)]
pub struct RigFrame {
    /// The stamp of the first of `cameras`. The pose that odometry reports is the body's at this time.
    pub stamp: Stamp,
    /// At least one, by rising [`Frame::index`]. A camera that delivered nothing is left out. The others' stamps lie
    /// within about half a frame period of `stamp`.
    pub cameras: Vec<Frame>,
    pub imu: Option<ImuBatch>,
    /// The body's pose at `stamp` by wheel odometry, in any fixed frame. Only differences between frames are used.
    pub wheel_pose: Option<Pose>,
    /// The body on the robot, whose base has x forward and z up, where TF gives it.
    pub base_from_body: Option<Pose>,
}

impl From<Frame> for RigFrame {
    fn from(frame: Frame) -> Self {
        Self { stamp: frame.stamp, cameras: vec![frame], imu: None, wheel_pose: None, base_from_body: None }
    }
}

/// One camera's rectified image, with its source of depth. All but `colour` have the camera's size.
#[derive(Debug, Clone)]
pub struct Frame {
    /// The middle of the exposure, of the middle row.
    pub stamp: Stamp,
    /// Which camera of the rig, below [`MAX_CAMERAS`].
    pub index: usize,
    /// With a depth image the baseline is virtual: it only turns depths into disparities.
    pub camera: StereoCamera,
    /// This camera's left optical frame in the body frame.
    pub body_from_camera: Pose,
    /// The left or only image.
    pub image: Arc<GrayImage>,
    /// The colours of `image`, from a camera that has them.
    pub colour: Option<Arc<ColourImage>>,
    pub depth: DepthSource,
    /// Zero where `image` must not be used, such as on the robot's own body.
    pub mask: Option<Arc<GrayImage>>,
    /// Seconds from the exposure of the first row to that of the last, where the calibration gives them.
    pub readout: Option<f64>,
}

impl Frame {
    /// A frame of the rig's first camera, with no mask.
    pub fn new(stamp: Stamp, camera: StereoCamera, image: Arc<GrayImage>, depth: DepthSource) -> Self {
        let body_from_camera = Pose::identity();
        Self { stamp, index: 0, camera, body_from_camera, image, colour: None, depth, mask: None, readout: None }
    }

    /// The right image of a stereo pair.
    pub fn partner(&self) -> Option<&Arc<GrayImage>> {
        match &self.depth {
            DepthSource::Partner(image) => Some(image),
            DepthSource::Image(_) | DepthSource::None => None,
        }
    }
}

/// Where a camera's depth comes from.
#[derive(Debug, Clone)]
pub enum DepthSource {
    /// The right image of a rectified pair.
    Partner(Arc<GrayImage>),
    /// A depth image that is registered to the rectified image.
    Image(Arc<DepthImage>),
    /// A single camera. Its baseline is zero.
    None,
}

/// Depth along the optical axis, row after row.
#[derive(Clone, PartialEq)]
pub struct DepthImage {
    /// When it was taken, which may differ from the image's stamp.
    pub stamp: Stamp,
    pub width: usize,
    pub height: usize,
    /// Finite and positive, or zero where there is no measurement.
    pub metres: Vec<f32>,
}

impl DepthImage {
    /// The virtual baseline of a depth camera, in metres: that of a Kinect's projector, and near a RealSense's. Depth
    /// noise that grows with the square of the range is then a constant noise in disparity.
    pub const BASELINE: f64 = 0.075;
}

impl std::fmt::Debug for DepthImage {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "DepthImage({}x{})", self.width, self.height)
    }
}
