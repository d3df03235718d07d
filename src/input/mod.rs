//! From recordings and sensor messages to the frames of a rig, and the simulated world.

mod bag;
mod depth;
mod folder;
mod recording;
pub mod sim;
pub mod stream;
mod trajectory;

pub use folder::{list_images, read_image};
pub use recording::{InputOptions, Recording};
pub use trajectory::{pose_at, read_trajectory};

/// The parameters that decide how sensors are read.
#[derive(Debug, Clone, Default)]
pub struct InputParameters {
    pub camera: crate::camera::CameraConfig,
    /// The robot's frame in TF, with x forward and z up.
    pub base_frame: String,
}

impl InputParameters {
    /// Takes `unit` as the metres in a step of depth, unless they are known already.
    fn offer_depth_unit(&mut self, unit: Option<f64>) {
        if let Some(unit) = unit.filter(|_| self.camera.depth_unit == 0.0) {
            self.camera.depth_unit = unit;
        }
    }
}

/// The entries of a parameter that holds several, separated by commas. Empty ones keep their place.
pub fn split_list(text: &str) -> impl Iterator<Item = &str> {
    text.split(',').map(str::trim)
}
