//! The matcher of Konolige et al., which assumes nothing about the motion: detect afresh, correlate patches over a
//! wide window, and find the pose by three-point RANSAC. It takes over after a jump, a gap or blur.

use nalgebra::{Matrix3, Vector2};

use super::tracker::last_seen;
use super::window::Window;
use crate::features::track::{Corner, Patch, Pyramid, StereoMatcher, Template, Warp, from_level, to_level};
use crate::geometry::{Correspondence, Pose, estimate_motion};

/// Patches come from this level, where they are distinctive and bear blur and a misplaced corner.
pub const LEVEL: usize = 1;
/// The strongest corners are tried.
const MAX_CORNERS: usize = 1000;
/// How far a point may have moved, as a share of the image's width and height.
const REACH: f32 = 0.5;
const MIN_CORRELATION: f32 = 0.7;
const MIN_INLIERS: usize = 8;

/// The pose of the current frame. `corners` were detected on [`LEVEL`] of `left`.
pub fn recover(
    window: &Window,
    last: &Pyramid,
    left: &Pyramid,
    right: &Pyramid,
    corners: &mut [Corner],
) -> Option<Pose> {
    let (camera, image) = (&window.camera, left.level(LEVEL));
    corners.sort_by(|a, b| b.score.total_cmp(&a.score));
    let cut = |corner: &Corner| Template::cut(image, Vector2::new(corner.x, corner.y).cast());
    let candidates: Vec<Template> = corners.iter().filter_map(cut).take(MAX_CORNERS).collect();
    let reach = Vector2::new(image.width, image.height).cast::<f32>() * REACH;

    let mut stereo = StereoMatcher::default();
    let pairs = last_seen(window).into_iter().filter_map(|(landmark, pixel)| {
        let template = Template::cut(last.level(LEVEL), pixel.map(|coordinate| to_level(coordinate, LEVEL)))?;
        let nearest = best_match(&template.values, template.centre, reach, &candidates)?;
        let (warp, _) = template.shift(image, Warp::at(nearest.centre)).filter(|found| found.1 > MIN_CORRELATION)?;
        let offset = pixel - template.centre.map(|coordinate| from_level(coordinate, LEVEL));
        let disparity = stereo.find(camera, nearest, right.level(LEVEL), LEVEL)?.disparity.max(0.01);
        let pair = landmark.seen_at(warp.centre_in_base(LEVEL) + offset, Matrix3::identity() / 1.5);
        Some(Correspondence { pixel: pair.pixel.xy().push(disparity.into()), ..pair })
    });
    let estimate = estimate_motion(camera, &pairs.collect::<Vec<_>>(), 500)?;
    (estimate.inliers.len() >= MIN_INLIERS).then_some(estimate.reference_from_camera)
}

fn best_match<'a>(
    patch: &Patch,
    at: Vector2<f32>,
    reach: Vector2<f32>,
    candidates: &'a [Template],
) -> Option<&'a Template> {
    let mut best = (0.5, None);
    for candidate in candidates.iter().filter(|candidate| (candidate.centre - at).abs() < reach) {
        let correlation = patch.dot(&candidate.values);
        if correlation > best.0 {
            best = (correlation, Some(candidate));
        }
    }
    best.1
}
