//! Locates a frame against the local map: roughly from the frame before, then exactly from first appearances.

use nalgebra::{Matrix2, Vector2};

use super::landmark::{Landmark, Search, whitening};
use super::window::Window;
use crate::features::track::{Alignment, Pyramid, Template, Warp, from_level, to_level};
use crate::geometry::{Correspondence, Matrix6, Pose, estimate_motion_near, refine_motion};

/// Landmarks that are followed down the pyramid for the rough pose, and their error in pixels.
const ROUGH_POINTS: usize = 64;
const ROUGH_SIGMA: f64 = 0.7;
/// With fewer trusted landmarks than this, new ones count too.
const MIN_TRUSTED: usize = 12;
/// A landmark is given up after this many misses in a row.
const MAX_MISSES: u8 = 2;

/// A located frame.
pub struct Tracked {
    pub pose: Pose,
    /// Relative to the local map.
    pub covariance: Matrix6,
    /// Landmarks by index, with where they were found.
    pub inliers: Vec<(usize, Alignment)>,
    /// Landmarks that were in view but not found, or not where the pose puts them.
    missed: Vec<usize>,
    /// Landmarks whose first appearance is of no more use.
    changed: Vec<usize>,
}

impl Tracked {
    /// The share of the landmarks in view that agree.
    pub fn agreement(&self) -> f64 {
        self.inliers.len() as f64 / (self.inliers.len() + self.missed.len()) as f64
    }

    /// Records the outcome in the landmarks.
    pub fn commit(&self, landmarks: &mut [Landmark]) {
        landmarks.iter_mut().filter_map(|landmark| landmark.track.as_mut()).for_each(|track| track.pixel = None);
        for (index, found) in &self.inliers {
            if let Some(track) = &mut landmarks[*index].track {
                (track.pixel, track.misses) = (Some(found.warp.centre), 0);
            }
        }
        for &index in &self.missed {
            let limit = if landmarks[index].is_trusted() { MAX_MISSES } else { 1 };
            landmarks[index].track.take_if(|track| {
                track.misses += 1;
                track.misses >= limit
            });
        }
        self.changed.iter().for_each(|&index| landmarks[index].track = None);
    }
}

/// The landmarks that the last located frame saw, with where: the trusted ones, if there are enough.
pub fn last_seen(window: &Window) -> Vec<(&Landmark, Vector2<f32>)> {
    let seen = window.landmarks.iter().filter_map(|landmark| Some((landmark, landmark.track.as_ref()?.pixel?)));
    let mut seen: Vec<_> = seen.collect();
    if seen.iter().filter(|(landmark, _)| landmark.is_trusted()).count() >= MIN_TRUSTED {
        seen.retain(|(landmark, _)| landmark.is_trusted());
    }
    seen
}

/// Corrects `predicted` by following a few landmarks from the last located frame through the coarse levels.
pub fn rough_pose(window: &Window, last: (&Pose, &Pyramid), current: &Pyramid, predicted: &Pose) -> Option<Pose> {
    let (camera, seen) = (&window.camera, last_seen(window));
    let (last_from_odom, current_from_last) = (last.0.inverse(), predicted.inv_mul(last.0));
    let follow = |&(landmark, pixel): &(&Landmark, Vector2<f32>)| {
        let inverse_depth = landmark.point.z / Window::seen_from(landmark, &last_from_odom).z;
        let ray = camera.ray(pixel.x.into(), pixel.y.into());
        let warp = Warp::of_plane(camera, &current_from_last, &ray, inverse_depth, &Vector2::zeros())?;
        let found = descend(last.1, current, pixel, warp)?;
        Some(landmark.seen_at(found, whitening(&Matrix2::zeros(), ROUGH_SIGMA)))
    };
    let pairs: Vec<_> = seen.iter().step_by(seen.len().div_ceil(ROUGH_POINTS).max(1)).filter_map(follow).collect();
    let estimate = estimate_motion_near(camera, &pairs, predicted).filter(|estimate| estimate.inliers.len() >= 8)?;
    Some(estimate.reference_from_camera)
}

/// Where `pixel` of `from` lies in `to`, found from the coarsest level down to level 1.
pub fn descend(from: &Pyramid, to: &Pyramid, pixel: Vector2<f32>, mut warp: Warp) -> Option<Vector2<f32>> {
    let mut found = None;
    for level in (1..from.levels()).rev() {
        found = Template::cut(from.level(level), pixel.map(|coordinate| to_level(coordinate, level))).and_then(
            |template| {
                let offset = warp.linear * (template.centre.map(|coordinate| from_level(coordinate, level)) - pixel);
                let start = Warp { centre: warp.centre + offset, ..warp }.between_levels(level, level);
                let (end, correlation) = template.shift(to.level(level), start)?;
                (correlation > 0.7).then(|| end.centre_in_base(level) - offset)
            },
        );
        warp.centre = found.unwrap_or(warp.centre);
    }
    found
}

/// Aligns every landmark from where `guess` puts it, and fits the pose. The guess must be within a pixel or two.
pub fn locate(window: &Window, pyramid: &Pyramid, guess: &Pose) -> Option<Tracked> {
    let (camera, camera_from_odom) = (&window.camera, guess.inverse());
    let (mut found, mut missed, mut changed) = (Vec::new(), Vec::new(), Vec::new());
    for (index, landmark) in window.landmarks.iter().enumerate() {
        match landmark.warp(camera, &camera_from_odom).map(|warp| landmark.search(pyramid, &warp)) {
            Some(Search::Found(alignment)) => found.push((index, alignment)),
            Some(Search::NotFound) => missed.push(index),
            Some(Search::Changed) => changed.push(index),
            Some(Search::OutOfView) | None => {}
        }
    }
    let pair = |(index, alignment): &(usize, Alignment)| {
        let (landmark, parallax) = (&window.landmarks[*index], alignment.warp.parallax.cast::<f64>());
        let covariance = alignment.covariance.cast() + parallax * parallax.transpose() * landmark.disparity_variance;
        landmark.seen_at(alignment.warp.centre, whitening(&covariance, 0.05 + 1.5 * window.noise_floor))
    };
    found.sort_by_key(|(index, _)| !window.landmarks[*index].is_trusted());
    let pairs: Vec<Correspondence> = found.iter().map(pair).collect();
    let trusted = found.partition_point(|(index, _)| window.landmarks[*index].is_trusted());
    let voters = if trusted < MIN_TRUSTED { &pairs[..] } else { &pairs[..trusted] };
    let vote = refine_motion(camera, voters, guess)?.reference_from_camera;

    let vote_inverse = vote.inverse();
    let agreeing: Vec<usize> = (0..pairs.len()).filter(|&index| pairs[index].agrees(camera, &vote_inverse)).collect();
    let estimate = refine_motion(camera, &agreeing.iter().map(|&index| pairs[index]).collect::<Vec<_>>(), &vote)?;
    let mut is_inlier = vec![false; found.len()];
    estimate.inliers.iter().for_each(|&place| is_inlier[agreeing[place]] = true);
    missed.extend(found.iter().zip(&is_inlier).filter(|(_, is_inlier)| !**is_inlier).map(|(found, _)| found.0));
    let inliers = estimate.inliers.iter().map(|&place| found[agreeing[place]]).collect();
    let covariance = estimate.information.cholesky()?.inverse();
    Some(Tracked { pose: estimate.reference_from_camera, covariance, inliers, missed, changed })
}
