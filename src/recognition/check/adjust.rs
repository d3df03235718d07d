//! Bundle adjustment of two views: the pose, and every point by its pixel and inverse depth in the stored view.

use nalgebra::{Matrix3, Vector3};

use super::{Pair, pixel};
use crate::features::Keypoint;
use crate::geometry::{Matrix6, Pose, Vector6, pose_jacobian, retract};
use crate::view::View;

/// Standard deviations in pixels: of a position, as a constant and a part that grows with scale, and of a disparity.
const POSITION_SIGMA: (f64, f64) = (0.15, 0.2);
const DISPARITY_SIGMA: f64 = 0.15;
/// The 99.7th percentile of chi-square with three degrees of freedom.
const INLIER_CHI2: f64 = 14.0;
/// The squared errors at which a point's weight is halved, step by step: from a rough guess, and from a good one.
pub const FROM_AFAR: &[f64] = &[100.0, 25.0, 6.0, 4.0];
pub const FROM_NEARBY: &[f64] = &[10.0, 4.0, 4.0];
/// Errors of neighbouring keypoints are not independent, so the pose is less certain than their number suggests.
const VARIANCE_INFLATION: f64 = 2.0;

/// The adjusted pose.
pub struct Fit {
    pub view_from_query: Pose,
    pub information: Matrix6,
    pub inliers: Vec<Pair>,
}

/// A keypoint, with one over the standard deviation of each of its entries.
struct Measurement {
    pixel: Vector3<f64>,
    weights: Vector3<f64>,
}

struct Point {
    pair: Pair,
    in_query: Measurement,
    in_view: Measurement,
    /// Column, row and inverse depth in the view.
    estimate: Vector3<f64>,
    chi2: f64,
}

/// Improves `guess` under a Cauchy loss. There is no result where the pairs do not fix all six degrees of freedom.
pub fn adjust(query: &View, view: &View, pairs: &[Pair], guess: &Pose, widths: &[f64]) -> Option<Fit> {
    let mut points: Vec<Point> = pairs.iter().filter_map(|&pair| Point::new(query, view, pair, guess)).collect();
    let (mut pose, mut information) = (*guess, Matrix6::zeros());
    for (round, &width) in widths.iter().enumerate() {
        let gate = INLIER_CHI2 * if round + 1 < widths.len() { width } else { 1.0 };
        let (inverse, mut gradient) = (pose.inverse(), Vector6::zeros());
        information = Matrix6::zeros();
        for point in &mut points {
            if let Some((curvature, slope)) = point.eliminate(query, view, &inverse).filter(|_| point.chi2 < gate) {
                let weight = 1.0 / (1.0 + point.chi2 / width);
                information += curvature * weight;
                gradient += slope * weight;
            }
        }
        pose = retract(&pose, &information.cholesky()?.solve(&-gradient));
    }
    points.retain(|point| point.chi2 < INLIER_CHI2);
    let variance = unit_variance(&points)? * VARIANCE_INFLATION;
    let inliers = points.iter().map(|point| point.pair).collect();
    Some(Fit { view_from_query: pose, information: information / variance, inliers })
}

/// How many times larger the squared errors are than the standard deviations above lead to expect.
fn unit_variance(points: &[Point]) -> Option<f64> {
    /// Degrees of freedom for which the expectation itself counts, so that a few lucky points claim no great accuracy.
    const PRIOR: f64 = 20.0;
    let disparities = |point: &Point| [&point.in_query, &point.in_view].map(|seen| f64::from(seen.weights.z > 0.0));
    let freedom = points.iter().map(|point| 1.0 + disparities(point).iter().sum::<f64>()).sum::<f64>() - 6.0;
    (freedom > 0.0).then(|| (points.iter().map(|point| point.chi2).sum::<f64>() + PRIOR) / (freedom + PRIOR))
}

impl Measurement {
    fn new(keypoint: &Keypoint) -> Self {
        let position = 1.0 / (POSITION_SIGMA.0 + POSITION_SIGMA.1 * f64::from(keypoint.scale));
        let disparity = if keypoint.disparity > 0.0 { 1.0 / DISPARITY_SIGMA } else { 0.0 };
        Self { pixel: pixel(keypoint), weights: Vector3::new(position, position, disparity) }
    }
}

impl Point {
    /// None where neither view has its depth.
    fn new(query: &View, view: &View, pair: Pair, view_from_query: &Pose) -> Option<Self> {
        let in_query = Measurement::new(&query.features.keypoints[pair.0]);
        let in_view = Measurement::new(&view.features.keypoints[pair.1]);
        let inverse_depth = match (in_view.pixel.z > 0.0, in_query.pixel.z > 0.0) {
            (true, _) => view.camera.inverse_depth(in_view.pixel.z),
            (false, true) => 1.0 / (view_from_query * query.camera.triangulate(&in_query.pixel)).z,
            (false, false) => return None,
        };
        let estimate = Vector3::new(in_view.pixel.x, in_view.pixel.y, inverse_depth);
        (inverse_depth > 0.0).then_some(Self { pair, in_query, in_view, estimate, chi2: f64::INFINITY })
    }

    /// Moves the point to where it best fits the pose, and gives what is then left of the pose's normal equations.
    fn eliminate(&mut self, query: &View, view: &View, query_from_view: &Pose) -> Option<(Matrix6, Vector6)> {
        self.chi2 = f64::INFINITY;
        let (rotation, shift) = (query_from_view.rotation, query_from_view.translation.vector);
        let inverse_depth = self.estimate.z;
        let seen = rotation * view.camera.ray(self.estimate.x, self.estimate.y) + shift * inverse_depth;
        if seen.z <= 1e-6 {
            return None;
        }
        let whitening = Matrix3::from_diagonal(&self.in_query.weights);
        let error = whitening * (query.camera.project_scaled(&seen, inverse_depth) - self.in_query.pixel);
        let by_direction = whitening * query.camera.projection_jacobian(&seen, inverse_depth);
        let (across, down) = (rotation * Vector3::x() / view.camera.fx, rotation * Vector3::y() / view.camera.fy);
        let mut by_point = by_direction * Matrix3::from_columns(&[across, down, shift]);
        by_point.m33 += self.in_query.weights.z * query.camera.fx * query.camera.baseline / seen.z;
        let by_pose = pose_jacobian(&by_direction, &seen, inverse_depth);

        let to_pixel = Vector3::new(1.0, 1.0, view.camera.fx * view.camera.baseline);
        let own_error =
            (self.estimate.component_mul(&to_pixel) - self.in_view.pixel).component_mul(&self.in_view.weights);
        let own_slope = to_pixel.component_mul(&self.in_view.weights);
        let covariance = (Matrix3::from_diagonal(&own_slope.map(|slope| slope * slope)) + by_point.tr_mul(&by_point))
            .try_inverse()?;
        let gradient = own_slope.component_mul(&own_error) + by_point.tr_mul(&error);
        let step = covariance * -gradient;
        self.chi2 = own_error.norm_squared() + error.norm_squared() + gradient.dot(&step);
        self.estimate += step;

        let unexplained = Matrix3::identity() - by_point * covariance * by_point.transpose();
        Some((by_pose.transpose() * (unexplained * by_pose), by_pose.transpose() * (error + by_point * step)))
    }
}
