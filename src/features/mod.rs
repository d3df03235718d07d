//! Detectors, descriptors, matchers and their SIMD kernels.

mod blobs;
pub mod depth;
mod distance;
mod extractor;
mod hashing;
mod histogram;
mod keypoint;
pub mod learned;
mod matcher;
mod model;
mod orthophoto;
mod patch;
pub mod planes;
mod scale_space;
mod sift;
mod signature;
pub mod statistics;
pub mod track;
pub mod training;
mod vocabulary;

pub use extractor::Extractor;
pub use keypoint::{DescriptorKind, Features, Keypoint};
pub use matcher::match_features;
pub use model::{Model, model_identity};
pub use vocabulary::Vocabulary;

settings! {
    /// The keypoints and descriptors that a view holds.
    pub struct FeatureConfig {
        /// The descriptor: `binary`, `signature` or `sift`. The last two take three to four times the memory, and `sift`
        /// far more time. A map keeps the kind that it was made with.
        descriptor: DescriptorKind = DescriptorKind::Binary;
        /// The most keypoints in a view. More recognise a place from further off, at a cost in memory and time.
        keypoints: usize = 500, in 50..=5000;
        /// The most further keypoints on slanted walls and floors, resampled as seen head-on. They let a place be
        /// recognised from any direction. 0 saves their time and memory.
        rectified: usize = 300, in 0..=2000;
        /// A model file made by `viewmap train`. Empty for the built-in model. A map keeps the model that it was made with.
        model: String = String::new();
        /// Also describe each view with a neural network, which recognises a place by night or in other weather. It
        /// takes about 0.2 s of one core and 7.5 kB a view, and 100 MB once.
        learned: bool = false;
        /// That network: a DINOv2 model's name on Hugging Face, which is fetched once, or a folder with its
        /// `config.json` and `model.safetensors`.
        learned_model: String = "facebook/dinov2-small".into();
    }
}

/// For `benches/descriptors.rs` and `benches/places.rs`.
#[cfg(feature = "internals")]
pub mod internals {
    pub use crate::camera::GrayImage;
    pub use crate::features::scale_space::{Plane, blur};
    pub use crate::features::{DescriptorKind, Extractor, FeatureConfig, Features, Keypoint, Model, match_features};

    /// The same pixels for OpenCV.
    pub fn as_mat(image: &GrayImage) -> crate::error::Result<impl opencv::core::ToInputArray> {
        image.as_mat()
    }
}
