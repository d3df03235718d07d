//! From an image to its keypoints and descriptors.

use std::sync::Arc;

use super::blobs::{self, Blob};
use super::histogram::histogram;
use super::model::{Encoder, Model};
use super::scale_space::ScaleSpace;
use super::track::{Pyramid, from_level};
use super::{FeatureConfig, Features, patch, sift};
use crate::camera::GrayImage;
use crate::error::Result;

/// An image is halved until it has at most this many pixels for each keypoint wanted. Finer detail would cost most of
/// the time, and is the first to be lost from another viewpoint.
const PIXELS_A_KEYPOINT: usize = 500;

/// Finds and describes keypoints. It keeps its buffers from one image to the next.
#[derive(Debug)]
pub struct Extractor {
    encoder: Encoder,
    keypoints: usize,
    pyramid: Pyramid,
    space: ScaleSpace,
}

impl Extractor {
    /// Fails where the configured model file is unusable.
    pub fn new(config: &FeatureConfig) -> Result<Self> {
        Ok(Self::with_encoder(Model::load(config)?.encoder, config.keypoints))
    }

    pub(super) fn with_encoder(encoder: Encoder, keypoints: usize) -> Self {
        Self { encoder, keypoints, pyramid: Pyramid::default(), space: ScaleSpace::default() }
    }

    /// The image's features, the most useful first and with no disparities.
    pub fn extract(&mut self, image: &GrayImage) -> Result<Features> {
        let limit = PIXELS_A_KEYPOINT * self.keypoints;
        let halvings = (0..).take_while(|level| image.pixels.len() >> (2 * level) > limit).count();
        if halvings == 0 {
            return describe(&self.encoder, &mut self.space, image, self.keypoints);
        }
        self.pyramid.rebuild(&Arc::new(image.clone()), 1 + halvings);
        let level = self.pyramid.levels() - 1;
        let mut features = describe(&self.encoder, &mut self.space, self.pyramid.level(level), self.keypoints)?;
        for keypoint in &mut features.keypoints {
            (keypoint.x, keypoint.y) = (from_level(keypoint.x, level), from_level(keypoint.y, level));
            keypoint.scale *= (1 << level) as f32;
        }
        Ok(features)
    }
}

fn describe(encoder: &Encoder, space: &mut ScaleSpace, image: &GrayImage, count: usize) -> Result<Features> {
    let (mut features, mut found) = (Features { kind: encoder.kind(), ..Features::default() }, Vec::new());
    if !matches!(encoder, Encoder::Sift) {
        found = locate(space, image, count);
        features.keypoints = found.iter().map(|(blob, _)| blob.keypoint()).collect();
    }
    let patches = found.iter().map(|(blob, angle)| patch::sample(space, blob, &patch::turn(*angle)));
    features.descriptors = match encoder {
        Encoder::Binary(hashing) => patches.flat_map(|patch| hashing.describe(&histogram(&patch))).collect(),
        Encoder::Signature(forest) => patches.flat_map(|patch| forest.describe(&patch)).collect(),
        Encoder::Sift => return sift::extract(image, count),
    };
    Ok(features)
}

/// Fills `space` from the image, and gives at most `count` blobs, each with its direction.
pub(super) fn locate(space: &mut ScaleSpace, image: &GrayImage, count: usize) -> Vec<(Blob, f32)> {
    space.build(image);
    let found = blobs::detect(space);
    let chosen = blobs::spread(&found, image.width, image.height, count);
    chosen.into_iter().map(|index| (found[index], patch::direction(space, &found[index]))).collect()
}
