//! OpenCV's SIFT, turned into RootSIFT bytes.

use opencv::core::{KeyPoint, Mat, Vector, no_array};
use opencv::features2d::SIFT;
use opencv::prelude::*;

use super::blobs::{Blob, spread};
use super::{DescriptorKind, Features};
use crate::camera::GrayImage;
use crate::error::Result;

const CONTRAST_THRESHOLD: f64 = 0.02;
/// OpenCV doubles the image first, and halves the positions found without undoing the shift that this made.
const POSITION_BIAS: f32 = 0.25;

/// At most `count` keypoints, spread over the image.
pub fn extract(image: &GrayImage, count: usize) -> Result<Features> {
    let mut features = Features { kind: DescriptorKind::Sift, ..Features::default() };
    if image.width.min(image.height) < 16 {
        return Ok(features);
    }
    let (mut found, mut descriptors) = (Vector::<KeyPoint>::new(), Mat::default());
    let mut sift = SIFT::create(4 * count as i32, 3, CONTRAST_THRESHOLD, 10.0, 1.6)?;
    sift.detect_and_compute(&image.as_mat()?, &no_array(), &mut found, &mut descriptors, false)?;
    let blob = |point: KeyPoint| Blob {
        x: point.pt().x - POSITION_BIAS,
        y: point.pt().y - POSITION_BIAS,
        sigma: point.size() / 2.0,
        strength: point.response(),
    };
    let blobs: Vec<Blob> = found.iter().map(blob).collect();
    for index in spread(&blobs, image.width, image.height, count) {
        let bins = descriptors.at_row::<f32>(index as i32)?;
        let total = bins.iter().sum::<f32>().max(1.0);
        features.keypoints.push(blobs[index].keypoint());
        features.descriptors.extend(bins.iter().map(|bin| (512.0 * (bin / total).sqrt()).round() as u8));
    }
    Ok(features)
}
