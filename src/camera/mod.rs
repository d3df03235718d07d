//! Images, camera models, rectification and calibration files.

mod baseline;
mod calibration;
mod codec;
mod colour;
mod distortion;
mod encoding;
mod frame;
mod image;
mod info;
mod jpeg;
mod lens;
mod model;
mod pair_check;
mod pair_match;
mod rectify;
mod rig;
mod tiff;
mod video;
mod window;

pub use self::image::GrayImage;
pub use calibration::{Calibration, Chain, ImuNoise, KittiPair, read_body_from_camera, rigid_transform};
pub use colour::ColourImage;
pub use encoding::{Decoder, RawLayout};
pub use frame::{Rectified, Stamp};
pub use info::CameraInfo;
pub use model::{CameraModel, LensModel};
pub use rig::{Rig, size_mismatch};

/// What has been done to the images before they reach us.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ImageState {
    Auto,
    Raw,
    Rectified,
}

settings! {
    /// How images and calibration are read.
    pub struct CameraConfig {
        /// Whether the images are `raw` or already `rectified`. With `auto` the first frames of a pair decide.
        /// A single camera's count as rectified if the topic or folder has `rect` in its name.
        images: ImageState = ImageState::Auto;
        /// Metres between the two cameras, in place of what the calibration or TF give. 0 is unset.
        baseline: f64 = 0.0, in 0.0..=100.0;
        /// The most seconds by which the stamps of a left and a right image may differ and still form a pair.
        max_stamp_gap: f64 = 0.01, in 0.0..=1.0;
        /// The most seconds by which the stamps of an image and its depth image may differ.
        max_depth_gap: f64 = 0.05, in 0.0..=1.0;
        /// Metres in one step of a 16-bit depth image. At 0 it is what the calibration or the recording states, else a
        /// millimetre, or 1/5000 m in a TUM RGB-D folder.
        depth_unit: f64 = 0.0, in 0.0..=1.0;
        /// Calibration files, separated by commas, to use in place of camera_info and TF. `--calib` replaces them.
        calibration: String = String::new();
        /// An image that is black where the left or only image must not be used, such as on the robot's own body. With
        /// several cameras give one for each, separated by commas; any may be left empty.
        mask: String = String::new();
        /// A bag's nav_msgs/Odometry topic from the wheels, or `none`. `auto` takes the only topic that has `wheel`
        /// in its name, else the only one named `odom`, if the bag has TF. The nodes ignore this.
        odometry_topic: String = "auto".into();
        /// A bag's sensor_msgs/Imu topic, or `none`. `auto` takes the one that the calibration names, else the one
        /// whose name is nearest the camera's, if TF or the calibration can place it. The nodes ignore this.
        imu_topic: String = "auto".into();
    }
}
