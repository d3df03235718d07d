//! What the graph knows of a view beside its pose: from where it should be recognised, and how sure the step to it is.

use crate::geometry::{Pose, quantile};
use crate::view::View;

/// A view with fewer keypoints that have depth is too blank to be expected to match: three times what a link needs.
const MIN_KEYPOINTS: usize = 75;
/// Two views should match within this fraction of the scene's depth and these radians. That is half the default
/// spacing of views and a little more, so that a robot on a mapped route is never further from one.
const MATCHING_DISTANCE: f64 = 0.15;
const MATCHING_ANGLE: f64 = 0.25;
/// So many keypoints give the median depth well enough.
const DEPTH_SAMPLES: usize = 64;

/// How near a view another must be taken for the two to be expected to match.
#[derive(Debug, Clone, Copy)]
pub struct Sight {
    pub metres: f64,
    radians: f64,
}

impl Sight {
    /// None for a view that is blank, or has no depth.
    pub fn of(view: &View) -> Option<Self> {
        let disparities =
            || view.features.keypoints.iter().map(|point| f64::from(point.disparity)).filter(|&d| d > 0.0);
        let count = Some(disparities().count()).filter(|&count| count >= MIN_KEYPOINTS)?;
        let median = quantile(&mut disparities().step_by(count / DEPTH_SAMPLES).collect::<Vec<_>>(), 0.5)?;
        Some(Self::at_depth(1.0 / view.camera.inverse_depth(median)))
    }

    /// Of a scene that is typically so many metres away.
    pub(super) fn at_depth(metres: f64) -> Self {
        Self { metres: MATCHING_DISTANCE * metres, radians: MATCHING_ANGLE }
    }

    /// Twice as wide, as from one view of a session to the next.
    pub fn doubled(self) -> Self {
        Self { metres: 2.0 * self.metres, radians: 2.0 * self.radians }
    }

    pub fn covers(&self, view_from_other: &Pose) -> bool {
        view_from_other.translation.vector.norm() <= self.metres && view_from_other.rotation.angle() <= self.radians
    }
}

#[derive(Debug, Clone, Copy, Default)]
pub struct Traits {
    pub sight: Option<Sight>,
    /// Whether several sensors agreed on the odometry that leads to it.
    pub is_vouched: bool,
    /// Metres by which that odometry may be off, where it is bridged.
    pub reach: f64,
}
