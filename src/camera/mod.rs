//! Images, camera models, rectification and calibration files.

mod frame;
mod image;

pub use self::image::GrayImage;
pub use frame::{MotionAid, Stamp, StereoFrame};

settings! {
    /// How images and calibration are read.
    pub struct CameraConfig {}
}
