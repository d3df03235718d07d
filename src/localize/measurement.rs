//! One match against the map, as a pose in the map. See "Localization" in `docs/mathematics.md`.

use std::cell::OnceCell;

use nalgebra::Point3;

use super::search::Located;
use crate::geometry::{Evidence, Matrix6, Pose, Region, UncertainPose, diagonal_covariance, difference, retract};
use crate::graph::{OTHER_PLACE, apart};
use crate::map::Map;
use crate::recognition::check::{CheckConfig, examine_near, image_fraction};
use crate::view::{Match, View};

/// Standard deviations of a map view against its neighbours,
const MAP_METRES: f64 = 0.01;
const MAP_RADIANS: f64 = 0.002;
/// of what a match did not observe,
const UNOBSERVED_METRES: f64 = 10.0;
const UNOBSERVED_RADIANS: f64 = 1.0;
/// and of the slack between two poses that still count as the same.
const SLACK_METRES: f64 = 0.05;
const SLACK_RADIANS: f64 = 0.015;
/// The squared Mahalanobis distance past which two poses differ: chi-square of six degrees of freedom, at 0.9999.
const GATE: f64 = 27.9;

/// A match that decides alone has this many inliers, which confirm this fraction of what both sides should see.
const DECISIVE_INLIERS: usize = 30;
const DECISIVE_COVERAGE: f64 = 0.55;
/// Its relief is more than the tail of stereo's noise if this fraction of the inliers lies off the main plane.
const DECISIVE_OFF_PLANE: f64 = 0.1;
/// Or it is flat, and fills this fraction of the image, which leaves no surroundings to tell two copies apart.
const DECISIVE_IMAGE_FRACTION: f64 = 0.75;
/// Submaps seen from opposite sides share less of their space than two views do of their images.
const SUBMAP_COVERAGE: f64 = 0.25;
/// A view of one camera has no landmarks, so it counts as one with this radius in metres.
const VIEW_RADIUS: f64 = 0.1;

pub struct Measurement<'a> {
    pub map_from_query: UncertainPose,
    pub found: Match,
    query: &'a View,
    view: &'a View,
    map_from_view: Pose,
    confidence: OnceCell<Confidence>,
}

/// What a measurement proves on its own.
#[derive(Debug, Clone, Copy)]
pub enum Confidence {
    /// Too much of the scene contradicts it.
    Low,
    /// It could be a copy, in another place, of what lies in this region of the map.
    Ambiguous(Region),
    Decisive,
}

impl Confidence {
    /// Of an alignment of submaps.
    pub fn of_submaps(evidence: &Evidence, check: &CheckConfig) -> Self {
        match evidence.confirmed >= SUBMAP_COVERAGE {
            true if is_decisive_place(evidence, check) => Self::Decisive,
            true => Self::Ambiguous(evidence.region),
            false => Self::Low,
        }
    }

    /// Of a match between two views. Its region is in the frame of `view`.
    fn of_views(query: &View, view: &View, found: &Match, check: &CheckConfig) -> Self {
        if view.camera.baseline == 0.0 && query.camera.baseline == 0.0 {
            // The check of one camera gives a position only where the scene has depth and odometry agrees.
            let is_metric = found.information.cholesky().is_some();
            let region = Region { centre: Point3::origin(), radius: VIEW_RADIUS };
            let is_decisive = is_metric && found.inliers as usize >= DECISIVE_INLIERS;
            return if is_decisive { Self::Decisive } else { Self::Ambiguous(region) };
        }
        let Some(link) = examine_near(query, view, &found.view_from_query) else { return Self::Low };
        let fills_image =
            || link.pairs.len() >= DECISIVE_INLIERS && image_fraction(query, &link.pairs) >= DECISIVE_IMAGE_FRACTION;
        match link.evidence.confirmed {
            confirmed if confirmed < check.min_coverage => Self::Low,
            DECISIVE_COVERAGE.. if is_decisive_place(&link.evidence, check) || fills_image() => Self::Decisive,
            _ => Self::Ambiguous(link.evidence.region),
        }
    }

    fn moved(self, map_from_view: &Pose) -> Self {
        match self {
            Self::Ambiguous(region) => Self::Ambiguous(region.moved(map_from_view)),
            Self::Low | Self::Decisive => self,
        }
    }
}

fn is_decisive_place(evidence: &Evidence, check: &CheckConfig) -> bool {
    let is_mostly_flat = (evidence.off_plane as f64) < DECISIVE_OFF_PLANE * evidence.inliers as f64;
    let off_plane = if is_mostly_flat { 0 } else { evidence.off_plane };
    evidence.inliers >= DECISIVE_INLIERS && check.is_place(&Evidence { off_plane, ..*evidence })
}

impl<'a> Measurement<'a> {
    /// None if the map lacks the matched view, or the match is unusable.
    pub fn new(map: &'a Map, query: &'a View, found: &Match) -> Option<Self> {
        let (view, map_from_view) = (map.view(found.view)?, map.pose(found.view)?);
        let information = found.information + diagonal_covariance(1.0 / UNOBSERVED_METRES, 1.0 / UNOBSERVED_RADIANS);
        let covariance = invert(&information)? + diagonal_covariance(MAP_METRES, MAP_RADIANS);
        let map_from_query = UncertainPose { pose: map_from_view * found.view_from_query, covariance };
        let finite = map_from_query.pose.to_homogeneous().iter().chain(&covariance).all(|number| number.is_finite());
        let measurement =
            Self { map_from_query, found: found.clone(), query, view, map_from_view, confidence: OnceCell::new() };
        (finite && view.features.kind == query.features.kind).then_some(measurement)
    }

    /// From an alignment of submaps. None if the scene contradicts it.
    pub fn aligned(map: &'a Map, query: &'a View, located: &Located, check: &CheckConfig) -> Option<Self> {
        let (measurement, confidence) =
            (Self::new(map, query, &located.found)?, Confidence::of_submaps(&located.evidence, check));
        let known = confidence.moved(&measurement.map_from_view).into();
        (!matches!(confidence, Confidence::Low)).then_some(Self { confidence: known, ..measurement })
    }

    /// For a match between two views this matches them again, so it is worked out only when asked for.
    pub fn confidence(&self, check: &CheckConfig) -> Confidence {
        let assess = || Confidence::of_views(self.query, self.view, &self.found, check).moved(&self.map_from_view);
        *self.confidence.get_or_init(assess)
    }

    /// Whether it puts its query in the same place as `other` does.
    pub fn is_at(&self, other: &UncertainPose) -> bool {
        apart(&self.map_from_query.pose, &other.pose) <= OTHER_PLACE || agree(&self.map_from_query, other)
    }
}

fn invert(matrix: &Matrix6) -> Option<Matrix6> {
    matrix.cholesky().map(|factor| factor.inverse())
}

/// Whether two estimates can be of one pose.
pub fn agree(a: &UncertainPose, b: &UncertainPose) -> bool {
    let step = difference(&a.pose, &b.pose);
    invert(&(a.covariance + b.covariance + diagonal_covariance(SLACK_METRES, SLACK_RADIANS)))
        .is_some_and(|weight| step.dot(&(weight * step)) < GATE)
}

/// The Kalman update of `estimate` by `measured`.
pub fn fuse(estimate: &UncertainPose, measured: &UncertainPose) -> UncertainPose {
    let Some(weight) = invert(&(estimate.covariance + measured.covariance)) else { return *estimate };
    let gain = estimate.covariance * weight;
    UncertainPose {
        pose: retract(&estimate.pose, &(gain * difference(&estimate.pose, &measured.pose))),
        covariance: (gain * measured.covariance).symmetric_part(),
    }
}
