//! From an image to its keypoints and descriptors.

use super::blobs::{self, Blob};
use super::histogram::histogram;
use super::model::{Encoder, Model};
use super::scale_space::ScaleSpace;
use super::{FeatureConfig, Features, patch, sift};
use crate::camera::GrayImage;
use crate::error::Result;

/// Finds and describes keypoints. It keeps its buffers from one image to the next.
#[derive(Debug)]
pub struct Extractor {
    encoder: Encoder,
    keypoints: usize,
    space: ScaleSpace,
}

impl Extractor {
    /// Fails where the configured model file is unusable.
    pub fn new(config: &FeatureConfig) -> Result<Self> {
        Ok(Self::with_encoder(Model::load(config)?.encoder, config.keypoints))
    }

    pub(super) fn with_encoder(encoder: Encoder, keypoints: usize) -> Self {
        Self { encoder, keypoints, space: ScaleSpace::default() }
    }

    /// The image's features, the most useful first and with no disparities.
    pub fn extract(&mut self, image: &GrayImage) -> Result<Features> {
        let Self { encoder, keypoints, space } = self;
        let (mut features, mut found) = (Features { kind: encoder.kind(), ..Features::default() }, Vec::new());
        if !matches!(encoder, Encoder::Sift) {
            found = locate(space, image, *keypoints);
            features.keypoints = found.iter().map(|(blob, _)| blob.keypoint()).collect();
        }
        let patches = found.iter().map(|(blob, angle)| patch::sample(space, blob, &patch::turn(*angle)));
        features.descriptors = match encoder {
            Encoder::Binary(hashing) => patches.flat_map(|patch| hashing.describe(&histogram(&patch))).collect(),
            Encoder::Signature(forest) => patches.flat_map(|patch| forest.describe(&patch)).collect(),
            Encoder::Sift => return sift::extract(image, *keypoints),
        };
        Ok(features)
    }
}

/// Fills `space` from the image, and gives at most `count` blobs, each with its direction.
pub(super) fn locate(space: &mut ScaleSpace, image: &GrayImage, count: usize) -> Vec<(Blob, f32)> {
    space.build(image);
    let found = blobs::detect(space);
    let chosen = blobs::spread(&found, image.width, image.height, count);
    chosen.into_iter().map(|index| (found[index], patch::direction(space, &found[index]))).collect()
}
