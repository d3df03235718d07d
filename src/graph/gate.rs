//! The gate: how far a link may differ from a chain of other links between the same views.
//!
//! Closing a cycle raises the graph's chi-square by the squared Mahalanobis distance of the cycle's error, so the test
//! needs no trial solve. See `docs/mathematics.md`, "The loop gate".

use std::f64::consts::TAU;

use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

use super::paths::{Step, compose};
use super::{GraphConfig, Link};
use crate::geometry::{Matrix6, Pose, UncertainPose, diagonal_covariance, difference};

/// The 99.9th percentile of chi-square, by degrees of freedom.
const TRUE_LOOP_CHI2: [f64; 7] = [10.8, 10.8, 13.8, 16.3, 18.5, 20.5, 22.5];
/// Standard deviations that a link has whatever it states, as from an error of calibration: of translation in metres
/// and as a fraction of its length, and of rotation in radians.
const MIN_TRANSLATION_SIGMA: f64 = 0.01;
const MIN_SCALE_SIGMA: f64 = 0.01;
const MIN_ROTATION_SIGMA: f64 = 0.005;
/// A link's bias of rotation, in units of `graph.drift`: for each radian turned, and in radians when going straight.
/// At the default drift, a lap of 120 views passes with about 10 degrees of error, as a focal length 3% off gives.
const TURNING_BIAS: f64 = 0.3;
const STRAIGHT_BIAS: f64 = 0.015;
/// The fraction of inliers is a crude probability that a match is right, so it is kept this far from 0 and 1.
const MIN_PROBABILITY: f64 = 0.1;
/// A direction with less than this fraction of the largest information counts as not observed.
const RANK_TOLERANCE: f64 = 1e-9;

/// What sets the largest chi-square that a loop may add.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum LoopTest {
    /// A percentile of chi-square, moved by the odds that the match is right.
    ChiSquare,
    /// The likelihood of the map with the loop, times the probability that the match is right, must exceed the
    /// likelihood without it times the probability that it is wrong (Sabatta et al. 2010, III-C).
    Likelihood,
}

/// Gives a link's *normalized distance*: its Mahalanobis distance over the largest that passes. It passes up to 1.
#[derive(Clone, Copy)]
pub(super) struct Gate {
    test: LoopTest,
    drift: f64,
    /// The factor on every stated covariance.
    inflation: f64,
}

impl Gate {
    pub fn new(config: &GraphConfig) -> Self {
        Self { test: config.loop_test, drift: config.drift, inflation: config.overconfidence.powi(2) }
    }

    /// What `chain` says of its last view in the frame of its first. `looseness` scales each step's standard deviations.
    pub fn expected<'a>(
        &self,
        chain: impl Iterator<Item = Step<'a>> + Clone,
        looseness: impl Fn(&Link) -> f64,
    ) -> UncertainPose {
        // A bias adds up in proportion to the number of links, and noise with its root. So a bias is modelled as noise
        // that is larger by that root.
        let drift = (chain.clone().count() as f64).sqrt() * self.drift;
        compose(chain, |step| {
            let translation = drift * step.pose.translation.vector.norm();
            let rotation = drift * (TURNING_BIAS * step.pose.rotation.angle() + STRAIGHT_BIAS);
            let covariance =
                step.measurement().covariance * self.inflation + diagonal_covariance(translation, rotation);
            UncertainPose { pose: step.pose, covariance: covariance * looseness(step).powi(2) }
        })
    }

    /// The normalized distance of `link` from the poses that its ends have.
    pub fn distance_to_poses(&self, link: &Link, map_from_from: &Pose, map_from_to: &Pose) -> f64 {
        self.distance(link, &UncertainPose::exact(map_from_from.inv_mul(map_from_to)))
    }

    /// The normalized distance of `link` from what is `expected` of it.
    pub fn distance(&self, link: &Link, expected: &UncertainPose) -> f64 {
        let error = difference(&link.pose, &expected.pose);
        let Some(weight) = self.weight(link, expected) else { return f64::INFINITY };
        let (chi2, limit) = (error.dot(&(weight * error)), self.max_chi2(link));
        if limit > 0.0 { (chi2.abs() / limit).sqrt() } else { f64::INFINITY }
    }

    /// The metres by which `link` would move its query from where it is `expected`: the step of a Kalman update.
    pub fn correction(&self, link: &Link, expected: &UncertainPose) -> Vector3<f64> {
        let gain = expected.covariance * self.weight(link, expected).unwrap_or_default();
        (gain * difference(&expected.pose, &link.pose)).fixed_rows::<3>(0).into_owned()
    }

    /// The inverse of the sum of both covariances, in a form that allows singular information.
    fn weight(&self, link: &Link, expected: &UncertainPose) -> Option<Matrix6> {
        let translation = MIN_TRANSLATION_SIGMA + MIN_SCALE_SIGMA * link.pose.translation.vector.norm();
        let covariance = expected.covariance + diagonal_covariance(translation, MIN_ROTATION_SIGMA);
        let information = link.information / self.inflation;
        Some((Matrix6::identity() + information * covariance).try_inverse()? * information)
    }

    fn max_chi2(&self, link: &Link) -> f64 {
        let inlier_ratio = if link.tentative == 0 { 0.5 } else { f64::from(link.inliers) / f64::from(link.tentative) };
        let probability = inlier_ratio.clamp(MIN_PROBABILITY, 1.0 - MIN_PROBABILITY);
        let base = match self.test {
            LoopTest::ChiSquare => TRUE_LOOP_CHI2[rank(&link.information)],
            // The normalizer of the link's Gaussian, -ln det(2 pi C), over the directions that it observes.
            LoopTest::Likelihood => pivots(&link.information).map(|pivot| (pivot / self.inflation / TAU).ln()).sum(),
        };
        base + 2.0 * (probability / (1.0 - probability)).ln()
    }
}

/// The number of directions observed.
pub(super) fn rank(information: &Matrix6) -> usize {
    pivots(information).count()
}

/// The pivots of a Cholesky factorization that always takes the largest, until the rest are negligible.
fn pivots(information: &Matrix6) -> impl Iterator<Item = f64> {
    let (mut rest, negligible) = (*information, RANK_TOLERANCE * information.amax());
    (0..6).map_while(move |_| {
        let (axis, pivot) = rest.diagonal().argmax();
        rest -= rest.column(axis) * rest.row(axis) / pivot;
        (pivot > negligible).then_some(pivot)
    })
}
