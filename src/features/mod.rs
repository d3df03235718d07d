//! Detectors, descriptors, matchers and their SIMD kernels.

mod keypoint;
pub mod track;

pub use keypoint::{DescriptorKind, Features, Keypoint};

settings! {
    /// The keypoints and descriptors that a view holds.
    pub struct FeatureConfig {}
}

#[cfg(feature = "internals")]
pub mod internals {}
