//! The images and matched features of as many loops as a page can carry.

use std::collections::{BTreeMap, BTreeSet};

use base64::Engine;
use opencv::core::{Mat, MatTraitConstManual, Point2f, Size, Vector};
use opencv::{calib3d, imgproc};
use serde::Serialize;

use super::Closure;
use crate::camera::{GrayImage, Stamp};
use crate::error::Result;
use crate::features::{Features, match_features};

const MAX_PICTURES: usize = 100;
const MAX_LOOPS: usize = 150;
/// Lines drawn between two images.
const MAX_PAIRS: usize = 60;
/// A larger image is reduced by a whole factor.
const MAX_PIXELS: usize = 180_000;
const JPEG_QUALITY: u8 = 60;

#[derive(Serialize)]
struct Picture {
    /// The size before any reduction, in which keypoints are given.
    size: [usize; 2],
    /// Base64.
    jpeg: String,
}

/// A picture that is wanted and not yet taken is None.
#[derive(Default, Serialize)]
pub struct Pictures(BTreeMap<Stamp, Option<Picture>>);

impl Pictures {
    /// Picks loops from all along the run, and finds their matched features.
    pub(super) fn choose<'a>(loops: &mut [Closure], features: impl Fn(usize) -> Option<&'a Features>) -> Self {
        let mut order: Vec<_> = (0..loops.len()).collect();
        // Counting with the bits reversed spreads every prefix evenly.
        order.sort_by_key(|index| index.reverse_bits());
        let (mut wanted, mut chosen) = (BTreeSet::new(), 0);
        for index in order {
            let closure = &mut loops[index];
            let new = closure.keys.iter().filter(|key| !wanted.contains(*key)).count();
            if chosen < MAX_LOOPS && wanted.len() + new <= MAX_PICTURES {
                wanted.extend(closure.keys);
                chosen += 1;
                if let [Some(first), Some(second)] = closure.ends.map(|end| end.and_then(&features)) {
                    closure.pairs = consistent_pairs(first, second).unwrap_or_default();
                }
            }
        }
        Self(wanted.into_iter().map(|key| (key, None)).collect())
    }

    pub fn lacks(&self, key: Stamp) -> bool {
        matches!(self.0.get(&key), Some(None))
    }

    pub fn lacking(&self) -> BTreeSet<Stamp> {
        self.0.keys().copied().filter(|&key| self.lacks(key)).collect()
    }

    pub fn add(&mut self, key: Stamp, image: &GrayImage) {
        let jpeg = reduced(image).and_then(|image| image.to_jpeg(JPEG_QUALITY)).ok();
        let text = jpeg.map(|bytes| base64::engine::general_purpose::STANDARD.encode(bytes));
        self.0.insert(key, text.map(|jpeg| Picture { size: [image.width, image.height], jpeg }));
    }
}

fn reduced(image: &GrayImage) -> Result<GrayImage> {
    let factor = (image.pixels.len() as f64 / MAX_PIXELS as f64).sqrt().ceil() as usize;
    let (width, height, mut small) = (image.width.div_ceil(factor), image.height.div_ceil(factor), Mat::default());
    imgproc::resize(
        &image.as_mat()?,
        &mut small,
        Size::new(width as i32, height as i32),
        0.0,
        0.0,
        imgproc::INTER_AREA,
    )?;
    GrayImage::new(width, height, small.data_bytes()?.to_vec())
}

/// Matches that agree with one epipolar geometry. A link keeps only their number, so they are found again.
fn consistent_pairs(first: &Features, second: &Features) -> Result<Vec<[u16; 4]>> {
    let matches = match_features(first, second, 0.8);
    let pixel =
        |features: &Features, index: usize| Point2f::new(features.keypoints[index].x, features.keypoints[index].y);
    let (from, to): (Vector<Point2f>, Vector<Point2f>) =
        matches.iter().map(|found| (pixel(first, found.first), pixel(second, found.second))).unzip();
    let mut agrees = Vector::<u8>::new();
    calib3d::find_fundamental_mat(&from, &to, calib3d::FM_RANSAC, 2.0, 0.99, 100, &mut agrees)?;
    let inliers: Vec<_> = from.iter().zip(to.iter()).zip(agrees.iter()).filter(|(_, agrees)| *agrees != 0).collect();
    let shown = inliers.iter().step_by(inliers.len().div_ceil(MAX_PAIRS).max(1));
    Ok(shown.map(|((a, b), _)| [a.x, a.y, b.x, b.y].map(|value| value.round() as u16)).collect())
}
