//! The geometric check: whether two views show the same place, and if so from where.
//!
//! Within this module poses are between rectified frames, and a pair is the indices of a keypoint of the query and of
//! one of the view.

mod adjust;
mod agreement;
mod bias;
mod config;
mod guess;
mod guided;
mod pool;
#[cfg(test)]
mod tests;

pub use agreement::image_fraction;
pub use config::CheckConfig;
pub use guess::solve_pnp;
pub use pool::pool;

use self::adjust::{FROM_AFAR, FROM_NEARBY, Fit};
use crate::features::{Keypoint, match_features};
use crate::geometry::{Evidence, Pose, adjoint};
use crate::view::{Match, View};

/// Lowe's ratio: a match must be nearer than this times the runner-up.
const RATIO: f32 = 0.85;
/// Matches that must agree before more are sought.
const MIN_SEEDS: usize = 10;
/// So many matches fix a pose well enough to seek the rest.
const MAX_SEEDS: usize = 200;

type Pair = (usize, usize);

/// A pose that some keypoints of two views agree on.
#[derive(Debug, Clone)]
pub struct Verification {
    pub found: Match,
    pub pairs: Vec<Pair>,
    /// In the view's frame.
    pub evidence: Evidence,
    /// The root of the summed variances of the rotation, in radians.
    pub rotation_sigma: f64,
}

impl Verification {
    /// Whether the evidence suffices, and fixes the pose.
    pub fn passes(&self, config: &CheckConfig) -> bool {
        config.suffices(&self.evidence) && self.rotation_sigma <= config.max_rotation_sigma.to_radians()
    }
}

/// Where `query` was seen from, relative to `view`. The cameras may differ, and one view may lack disparities.
#[cfg(test)]
pub fn check(query: &View, view: &View) -> Option<Match> {
    examine(query, view).filter(|link| link.passes(&CheckConfig::default())).map(|link| link.found)
}

/// The best supported pose, however weak.
pub fn examine(query: &View, view: &View) -> Option<Verification> {
    let matches = match_features(&query.features, &view.features, RATIO);
    examine_pairs(query, view, &matches.iter().map(|found| (found.first, found.second)).collect::<Vec<_>>())
}

/// The same from tentative matches that were found otherwise.
pub fn examine_pairs(query: &View, view: &View, matches: &[Pair]) -> Option<Verification> {
    let stride = matches.len().div_ceil(MAX_SEEDS).max(1);
    let tentative: Vec<Pair> = matches.iter().step_by(stride).copied().collect();
    let guess = guess::guess(query, view, &tentative)?;
    let seeds = Fit::new(query, view, &tentative, &guess, FROM_AFAR)?;
    let agreeing = Some(seeds.inliers().len()).filter(|&agreeing| agreeing >= MIN_SEEDS)?;
    let mut link = complete(query, view, &seeds.view_from_query)?;
    link.found.tentative += (stride * (tentative.len() - agreeing)) as u32;
    Some(link)
}

/// The same where the pose is known to a few pixels. `view_from_query` is between optical frames, as a match's is.
pub fn examine_near(query: &View, view: &View, view_from_query: &Pose) -> Option<Verification> {
    complete(query, view, &view.camera.rectification().inv_mul(&(view_from_query * query.camera.rectification())))
}

/// The link, if the views match at about this pose or at any other.
pub fn examine_at(query: &View, view: &View, view_from_query: &Pose, config: &CheckConfig) -> Option<Verification> {
    let passes = |link: &Verification| link.passes(config);
    examine_near(query, view, view_from_query).filter(passes).or_else(|| examine(query, view).filter(passes))
}

/// Seeks all the matches that a pose leads to expect, and adjusts it to them.
fn complete(query: &View, view: &View, view_from_query: &Pose) -> Option<Verification> {
    let guided = guided::match_near(query, view, view_from_query);
    let mut fit = Fit::new(query, view, &guided, view_from_query, FROM_NEARBY)?;
    let pairs = fit.inliers();
    let mut evidence = agreement::evidence(query, view, &fit.view_from_query, &pairs);
    evidence.region = evidence.region.moved(&view.camera.rectification());

    let to_left = adjoint(&query.camera.rectification());
    let covariance = to_left * fit.finish()? * to_left.transpose();
    let found = Match {
        view: view.id,
        view_from_query: view.camera.rectification() * fit.view_from_query * query.camera.rectification().inverse(),
        information: covariance.cholesky()?.inverse().symmetric_part(),
        inliers: pairs.len() as u32,
        tentative: pairs.len() as u32,
    };
    Some(Verification { found, pairs, evidence, rotation_sigma: covariance.fixed_view::<3, 3>(3, 3).trace().sqrt() })
}

/// Where `target` would see a keypoint of `source`, with the disparity and scale that it would have there.
/// There is no answer for a keypoint without depth or behind `target`.
fn transfer(keypoint: &Keypoint, source: &View, target: &View, target_from_source: &Pose) -> Option<Keypoint> {
    if keypoint.disparity <= 0.0 {
        return None;
    }
    let point = source.camera.triangulate(&keypoint.pixel());
    let moved = target_from_source * point;
    let zoom = (target.camera.fx / moved.z) / (source.camera.fx / point.z);
    let seen = target.camera.project(&moved).cast::<f32>();
    (moved.z > 1e-6).then(|| Keypoint { x: seen.x, y: seen.y, disparity: seen.z, scale: keypoint.scale * zoom as f32 })
}
