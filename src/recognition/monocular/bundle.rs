//! Bundle adjustment of two or three views of one camera, with the covariance of the result.
//!
//! The first view is the anchor and stays fixed. A point is its direction there and its inverse depth.

use nalgebra::{Matrix3, SMatrix, SVector, Vector3};

use crate::features::Keypoint;
use crate::geometry::{Matrix6, Pose, StereoCamera, UncertainPose, difference, pose_jacobian, retract};
use crate::view::PIXEL_SIGMA;

/// The squared error at which a point's weight is halved, step by step. Starting wide lets a poor guess recover.
const WIDTHS: [f64; 9] = [300.0, 100.0, 30.0, 10.0, 10.0, 10.0, 10.0, 10.0, 10.0];
/// The 99th percentiles of chi-square for a point seen twice and three times.
const INLIER_CHI2: [f64; 2] = [6.63, 11.34];
/// Keeps a point with no parallax finite, in square metres.
const DEPTH_DAMPING: f64 = 0.01;

type Matrix12 = SMatrix<f64, 12, 12>;
type Vector12 = SVector<f64, 12>;

/// One point: where each view sees it, the anchor first.
pub type Track = Vec<Keypoint>;

pub struct Bundle<'a> {
    /// The anchor's camera, then the others.
    pub cameras: &'a [StereoCamera],
    pub tracks: &'a [Track],
    /// What odometry says of the second view: a pose and its information. It must at least fix the scale.
    pub prior: (Pose, Matrix6),
}

/// A point that fits.
pub struct Inlier {
    pub track: usize,
    /// x and y at depth 1 in the anchor, and inverse depth.
    pub point: Vector3<f64>,
    pub inverse_depth_sigma: f64,
}

pub struct Adjusted {
    /// `anchor_from_view` for each view after the anchor.
    pub poses: Vec<UncertainPose>,
    pub inliers: Vec<Inlier>,
}

/// One point's part of the normal equations.
#[derive(Default)]
struct Terms {
    chi2: f64,
    point: (Matrix3<f64>, Vector3<f64>),
    poses: (Matrix12, Vector12),
    cross: SMatrix<f64, 12, 3>,
}

pub fn ray(camera: &StereoCamera, keypoint: &Keypoint) -> Vector3<f64> {
    camera.ray(keypoint.x.into(), keypoint.y.into())
}

pub fn sigma(keypoint: &Keypoint) -> f64 {
    PIXEL_SIGMA * f64::from(keypoint.scale)
}

/// The inverse depth along the anchor's ray that best fits the rays of other views, given as `anchor_from_view`.
pub fn inverse_depth(anchor_ray: &Vector3<f64>, others: impl Iterator<Item = (Pose, Vector3<f64>)>) -> f64 {
    let (mut sum, mut weight) = (0.0, 1e-12);
    for (pose, ray) in others {
        let ray = pose.rotation * ray;
        let baseline = ray.cross(&pose.translation.vector);
        sum += baseline.dot(&ray.cross(anchor_ray));
        weight += baseline.norm_squared();
    }
    sum / weight
}

impl Bundle<'_> {
    /// Improves `poses`, the guesses for the views after the anchor.
    pub fn adjust(&self, mut poses: Vec<Pose>) -> Option<Adjusted> {
        let start = |track: &Track| {
            let mut rays = self.cameras.iter().zip(track).map(|(camera, keypoint)| ray(camera, keypoint));
            let own = rays.next()?;
            Some(Vector3::new(own.x, own.y, inverse_depth(&own, poses.iter().copied().zip(rays)).clamp(0.0, 5.0)))
        };
        let mut points: Vec<Vector3<f64>> = self.tracks.iter().map(start).collect::<Option<_>>()?;
        for width in WIDTHS {
            self.step(&mut poses, &mut points, |chi2| 1.0 / (1.0 + chi2 / width))?;
        }
        let limit = INLIER_CHI2[poses.len() - 1];
        let covariance = self.step(&mut poses, &mut points, |chi2| f64::from(chi2 < limit))?;

        let (mut inliers, mut chi2) = (Vec::new(), 0.0);
        for (track, &point) in points.iter().enumerate() {
            let Some(terms) = self.terms(track, &point, &poses).filter(|terms| terms.chi2 < limit) else { continue };
            let inverse_depth_sigma = terms.point.0.try_inverse()?.m33.sqrt();
            if point.z > -3.0 * inverse_depth_sigma {
                inliers.push(Inlier { track, point, inverse_depth_sigma });
                chi2 += terms.chi2;
            }
        }
        // Keypoints that scatter more than assumed widen the result.
        let scatter = (chi2 / (inliers.len() * (2 * poses.len() - 1)).max(1) as f64).max(1.0);
        let uncertain = |(view, &pose): (usize, &Pose)| UncertainPose {
            pose,
            covariance: covariance.fixed_view::<6, 6>(6 * view, 6 * view) * scatter,
        };
        Some(Adjusted { poses: poses.iter().enumerate().map(uncertain).collect(), inliers })
    }

    /// One Gauss-Newton step with the points eliminated. Gives the poses' covariance.
    fn step(&self, poses: &mut [Pose], points: &mut [Vector3<f64>], weigh: impl Fn(f64) -> f64) -> Option<Matrix12> {
        let (mut information, mut gradient) = (Matrix12::zeros(), Vector12::zeros());
        information.fixed_view_mut::<6, 6>(0, 0).copy_from(&self.prior.1);
        gradient.fixed_rows_mut::<6>(0).copy_from(&(self.prior.1 * difference(&self.prior.0, &poses[0])));
        (6 * poses.len()..12).for_each(|unused| information[(unused, unused)] = 1.0);
        let mut eliminated = Vec::with_capacity(points.len());
        for (track, point) in points.iter().enumerate() {
            let Some(terms) = self.terms(track, point, poses) else { continue };
            let (inverse, weight) = (terms.point.0.try_inverse()?, weigh(terms.chi2));
            let gain = terms.cross * inverse;
            information += (terms.poses.0 - gain * terms.cross.transpose()) * weight;
            gradient += (terms.poses.1 - gain * terms.point.1) * weight;
            eliminated.push((track, inverse * terms.point.1, gain));
        }
        let covariance = information.cholesky()?.inverse();
        let step = -covariance * gradient;
        for (view, pose) in poses.iter_mut().enumerate() {
            *pose = retract(pose, &step.fixed_rows::<6>(6 * view).into_owned());
        }
        for (track, own, gain) in eliminated {
            points[track] -= own + gain.tr_mul(&step);
        }
        step.iter().all(|entry| entry.is_finite()).then_some(covariance)
    }

    /// None for a point that lies behind a camera.
    fn terms(&self, track: usize, point: &Vector3<f64>, poses: &[Pose]) -> Option<Terms> {
        let mut terms = Terms::default();
        terms.point.0.m33 = DEPTH_DAMPING;
        let views = std::iter::once(Pose::identity()).chain(poses.iter().map(Pose::inverse));
        for (view, ((camera, keypoint), inverse)) in self.cameras.iter().zip(&self.tracks[track]).zip(views).enumerate()
        {
            let mut by_point = inverse.rotation.to_rotation_matrix().into_inner();
            let seen = by_point * Vector3::new(point.x, point.y, 1.0) + inverse.translation.vector * point.z;
            if seen.z < 1e-6 {
                return None;
            }
            by_point.set_column(2, &inverse.translation.vector);
            let pixel = Vector3::new(keypoint.x, keypoint.y, 0.0).cast();
            let error = (camera.project_scaled(&seen, 0.0) - pixel) / sigma(keypoint);
            let by_direction = camera.projection_jacobian(&seen, 0.0) / sigma(keypoint);
            let by_point = by_direction * by_point;
            terms.chi2 += error.norm_squared();
            terms.point.0 += by_point.tr_mul(&by_point);
            terms.point.1 += by_point.tr_mul(&error);
            if let Some(row) = view.checked_sub(1).map(|view| 6 * view) {
                let by_pose = pose_jacobian(&by_direction, &seen, point.z);
                terms.poses.0.fixed_view_mut::<6, 6>(row, row).copy_from(&by_pose.tr_mul(&by_pose));
                terms.poses.1.fixed_rows_mut::<6>(row).copy_from(&by_pose.tr_mul(&error));
                terms.cross.fixed_rows_mut::<6>(row).copy_from(&by_pose.tr_mul(&by_point));
            }
        }
        Some(terms)
    }
}
