//! How far a link may differ from a chain of other links between the same views.
//!
//! Sabatta accepts a loop if the map's likelihood with it, times the chance `P` that it is right, exceeds the
//! likelihood without it times `1 - P`. Closing a cycle raises chi-square by the Mahalanobis distance of its error, so
//! the test needs no trial solve: the distance must stay under `2 ln(P / (1 - P))`, plus what a true loop costs.

use super::paths::compose;
use super::{GraphConfig, Link};
use crate::geometry::{Matrix6, UncertainPose, Vector6, difference};

/// The 99.9th percentile of chi-square, by degrees of freedom.
const TRUE_LOOP_CHI2: [f64; 7] = [10.8, 10.8, 13.8, 16.3, 18.5, 20.5, 22.5];
/// Errors that a recognition link has whatever it states: metres, a share of its length, and radians.
const LEAST_SHIFT: f64 = 0.01;
const LEAST_SHARE: f64 = 0.01;
const LEAST_TURN: f64 = 0.005;
/// A link's bias of rotation, in units of `drift`: for each radian turned, and in radians when going straight.
const TURN_BIAS: f64 = 0.3;
const STRAIGHT_BIAS: f64 = 0.015;

/// The error of the cycle that `link` closes with `chain`, which leads from its `from` to its `to`.
/// The unit is the largest error that a true link has.
pub(super) fn misfit<'a>(
    config: &GraphConfig,
    link: &Link,
    chain: impl Iterator<Item = (&'a Link, bool)> + Clone,
) -> f64 {
    // A bias adds up in proportion to the number of links, where noise grows with its root.
    let growth = (chain.clone().count() as f64).sqrt() * config.drift;
    let expected = compose(chain, |step| {
        let shift = growth * step.pose.translation.vector.norm();
        let turn = growth * (TURN_BIAS * step.pose.rotation.angle() + STRAIGHT_BIAS);
        let stated = step.measurement().covariance;
        UncertainPose { pose: step.pose, covariance: stated * config.overconfidence.powi(2) + variances(shift, turn) }
    });
    misfit_to(config, link, &expected)
}

/// The same against one expected pose.
pub(super) fn misfit_to(config: &GraphConfig, link: &Link, expected: &UncertainPose) -> f64 {
    let error = difference(&link.pose, &expected.pose);
    let shift = LEAST_SHIFT + LEAST_SHARE * link.pose.translation.vector.norm();
    let covariance = expected.covariance + variances(shift, LEAST_TURN);
    // This is the inverse of the sum of both covariances, in a form that allows singular information.
    let information = link.information / config.overconfidence.powi(2);
    let Some(softening) = (Matrix6::identity() + information * covariance).try_inverse() else { return f64::INFINITY };
    let chi2 = error.dot(&(softening * information * error));
    let chance = if link.tentative == 0 { 0.5 } else { f64::from(link.inliers) / f64::from(link.tentative) };
    let chance = chance.clamp(0.1, 0.9);
    (chi2.abs() / (TRUE_LOOP_CHI2[rank(&link.information)] + 2.0 * (chance / (1.0 - chance)).ln())).sqrt()
}

fn variances(shift: f64, turn: f64) -> Matrix6 {
    Matrix6::from_diagonal(&Vector6::new(shift, shift, shift, turn, turn, turn).map(|sigma| sigma * sigma))
}

/// The number of directions observed, by elimination on the largest pivot.
pub(super) fn rank(information: &Matrix6) -> usize {
    let (mut rest, least) = (*information, 1e-9 * information.amax());
    let eliminate = |_: &usize| {
        let (axis, pivot) = rest.diagonal().argmax();
        rest -= rest.column(axis) * rest.row(axis) / pivot;
        pivot > least
    };
    (0..6).take_while(eliminate).count()
}
