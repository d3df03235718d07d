//! Tells from two images whether they are a rectified pair, the right way round.

use opencv::core::{KeyPoint, KeyPointTraitConst, Mat, MatTraitConst, MatTraitConstManual, Vector, no_array};
use opencv::features2d::{Feature2DTrait, ORB, ORB_ScoreType};

use super::GrayImage;
use crate::error::Result;

const FEATURES: i32 = 400;
/// With fewer matches than this there is no verdict.
const MIN_MATCHES: usize = 25;
/// Bits of 256 by which a match may differ.
const MAX_DISTANCE: u32 = 50;

/// What the matches between two images say.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Verdict {
    Good,
    /// Rows agree, but things lie further right in the right image.
    Swapped,
    /// The same things lie on different rows, typically this many pixels apart.
    RowsDiffer(f32),
    Identical,
    /// Too little texture, or nothing near enough.
    Unclear,
}

struct Feature {
    x: f32,
    y: f32,
    bits: [u64; 4],
}

pub fn check_pair(left: &GrayImage, right: &GrayImage) -> Result<Verdict> {
    let (in_left, in_right) = (features(left)?, features(right)?);
    let reach = [left.width as f32 / 3.0, left.height as f32 / 6.0];
    let shifts: Vec<_> = in_left.iter().filter_map(|feature| shift(feature, &in_right, reach)).collect();
    if shifts.len() < MIN_MATCHES {
        return Ok(Verdict::Unclear);
    }
    if left == right {
        return Ok(Verdict::Identical);
    }
    let mut gaps: Vec<_> = shifts.iter().map(|[_, rows]| rows.abs()).collect();
    gaps.sort_by(f32::total_cmp);
    let (gap, tolerance) = (gaps[gaps.len() / 2], (left.width as f32 / 800.0).max(1.0));
    if gap > tolerance {
        return Ok(Verdict::RowsDiffer(gap));
    }
    let count =
        |sign: f32| shifts.iter().filter(|[columns, rows]| rows.abs() <= tolerance && sign * columns > 1.5).count();
    Ok(match (count(1.0), count(-1.0)) {
        (near, crossed) if near > 10 + 4 * crossed => Verdict::Good,
        (near, crossed) if crossed > 10 + 4 * near => Verdict::Swapped,
        _ => Verdict::Unclear,
    })
}

/// Disparity and row difference to the one candidate that clearly looks like `feature`.
fn shift(feature: &Feature, candidates: &[Feature], [columns, rows]: [f32; 2]) -> Option<[f32; 2]> {
    let (mut best, mut second, mut found) = (u32::MAX, 256, None);
    for other in candidates {
        let shift = [feature.x - other.x, feature.y - other.y];
        if shift[0].abs() < columns && shift[1].abs() < rows {
            let distance = feature.bits.iter().zip(other.bits).map(|(a, b)| (a ^ b).count_ones()).sum();
            second = second.min(best.max(distance));
            if distance < best {
                (best, found) = (distance, Some(shift));
            }
        }
    }
    found.filter(|_| best <= MAX_DISTANCE && 3 * best < 2 * second)
}

/// ORB at one scale: the two cameras see things at the same size.
fn features(image: &GrayImage) -> Result<Vec<Feature>> {
    let (mut points, mut descriptors) = (Vector::<KeyPoint>::new(), Mat::default());
    let mut detector = ORB::create(FEATURES, 1.2, 1, 19, 0, 2, ORB_ScoreType::FAST_SCORE, 31, 15)?;
    detector.detect_and_compute(&image.as_mat()?, &no_array(), &mut points, &mut descriptors, false)?;
    if descriptors.empty() {
        return Ok(Vec::new());
    }
    let words = descriptors.data_bytes()?.as_chunks::<8>().0.as_chunks::<4>().0;
    let feature = |(point, words): (KeyPoint, &[[u8; 8]; 4])| Feature {
        x: point.pt().x,
        y: point.pt().y,
        bits: words.map(u64::from_le_bytes),
    };
    // Ties in the score, as on a printed pattern, let the detector exceed its number.
    Ok(points.iter().zip(words).take(4 * FEATURES as usize).map(feature).collect())
}
