//! The sensor messages that we use, and the topics of a camera.

use std::path::PathBuf;

use nalgebra::Vector3;

use super::transport;
use crate::camera::{CameraInfo, Decoder, GrayImage, RawLayout, Stamp};
use crate::error::{Error, Result};
use crate::geometry::Pose;
use crate::limits::{MAX_MESSAGE_BYTES, MAX_NAME_BYTES};
use crate::text::read_bytes;

/// What one camera of a rig delivers.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum CameraKind {
    /// A left and a right image.
    #[default]
    Stereo,
    /// One image, whose halves are the left and the right one.
    SideBySide,
    /// An image and a depth image.
    Depth,
    /// An image alone.
    Single,
}

impl CameraKind {
    /// The image topics that it has.
    pub fn image_count(self) -> usize {
        if matches!(self, Self::Stereo | Self::Depth) { 2 } else { 1 }
    }

    /// The calibrations that it cannot do without. Only a depth image that is not registered needs one of its own.
    pub fn calibration_count(self) -> usize {
        if matches!(self, Self::Stereo | Self::SideBySide) { 2 } else { 1 }
    }
}

/// A camera's topics or folders, by [`Side`]. A name that it lacks is empty.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Topics {
    pub kind: CameraKind,
    pub images: [String; 2],
    pub infos: [String; 2],
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Side {
    /// The left or only image.
    Left,
    /// The right image, or the depth image.
    Right,
}

impl Side {
    pub const BOTH: [Self; 2] = [Self::Left, Self::Right];
}

/// One of the image streams of a rig.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Channel {
    /// As [`crate::rig::Frame::index`].
    pub camera: usize,
    pub side: Side,
}

impl From<Side> for Channel {
    /// That side of the first camera.
    fn from(side: Side) -> Self {
        Self { camera: 0, side }
    }
}

#[derive(Debug, Clone)]
pub enum Message {
    /// A live camera has appeared. It takes this index in the rig, in place of any camera that had it.
    #[cfg(feature = "ros")]
    Camera(usize, Box<Topics>),
    Image(Channel, Image),
    Info(Channel, Box<CameraInfo>),
    Transform(Transform),
    Odometry(Odometry),
    Imu(Imu),
}

/// `sensor_msgs/Image`, `sensor_msgs/CompressedImage`, or an image in a folder.
#[derive(Debug, Clone)]
pub struct Image {
    pub stamp: Stamp,
    pub frame_id: String,
    pub data: Vec<u8>,
    pub layout: Layout,
}

/// How an image's bytes are arranged.
#[derive(Debug, Clone)]
pub enum Layout {
    Raw(RawLayout),
    /// An image file's bytes, with the `format` of their message.
    Compressed {
        format: String,
    },
    /// The bytes are still in this file.
    File(PathBuf),
}

impl Image {
    /// The image in grey. One `decoder` serves all images of a camera.
    pub fn decode(self, decoder: &mut Decoder) -> std::result::Result<GrayImage, String> {
        match self.layout {
            Layout::Raw(layout) => decoder.convert(&layout, self.data),
            Layout::Compressed { format } => decoder.decode_message(&self.data, &format),
            Layout::File(_) => decoder.decode(&self.data),
        }
    }

    /// Reads the bytes of an image that is in a file, or unpacks those of the `zstd` transport. Gives what errors call
    /// the image: that file, or else `topic`.
    pub(super) fn load(&mut self, topic: &str) -> Result<String> {
        if self.frame_id.len() > MAX_NAME_BYTES {
            return Err(Error::input(topic, format!("names a frame longer than the limit of {MAX_NAME_BYTES} bytes")));
        }
        if matches!(&self.layout, Layout::Compressed { format } if format == transport::FORMAT) {
            let (layout, data) = transport::unpack(&self.data).map_err(|cause| Error::input(topic, cause))?;
            (self.layout, self.data) = (Layout::Raw(layout), data);
        }
        let Layout::File(path) = &self.layout else { return Ok(topic.to_owned()) };
        self.data = read_bytes(path, MAX_MESSAGE_BYTES as u64)?;
        Ok(path.display().to_string())
    }
}

/// One link of TF.
#[derive(Debug, Clone)]
pub struct Transform {
    pub stamp: Stamp,
    pub parent: String,
    pub child: String,
    pub parent_from_child: Pose,
    pub is_static: bool,
}

/// The pose in `nav_msgs/Odometry`.
#[derive(Debug, Clone)]
pub struct Odometry {
    pub stamp: Stamp,
    /// None for the rig's body frame, as in a file of poses.
    pub child: Option<String>,
    pub odom_from_child: Pose,
}

/// `sensor_msgs/Imu`, in the units that its driver chose. Its orientation is never used: drivers leave it unset in too
/// many ways.
#[derive(Debug, Clone)]
pub struct Imu {
    pub stamp: Stamp,
    pub frame_id: String,
    /// None from an accelerometer alone.
    pub angular_velocity: Option<Vector3<f64>>,
    /// At rest this points up. None from a gyroscope alone.
    pub acceleration: Option<Vector3<f64>>,
}

impl Imu {
    /// One part of a message, unless a first covariance entry of -1 marks it as absent (REP 145). Some drivers write
    /// that for an unknown covariance, so a part that holds a reading is kept.
    pub fn part(reading: Vector3<f64>, covariance: &[f64]) -> Option<Vector3<f64>> {
        let has_reading = reading.norm().is_normal();
        (has_reading || covariance.first() != Some(&-1.0)).then_some(reading)
    }
}
