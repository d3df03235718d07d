//! What two views of one calibrated camera say of their relative pose.

use nalgebra::{Matrix3, Point3, Rotation3, UnitQuaternion, Vector3};
use opencv::calib3d;
use opencv::core::{Mat, Point2d, Vector};
use opencv::prelude::*;

use super::bundle::{ray, sigma};
use crate::features::Keypoint;
use crate::geometry::{Pose, Ransac, StereoCamera, align_points, quantile};

const ROTATION_SEARCH: Ransac = Ransac { sample_size: 2, min_trials: 24, max_trials: 24 };
/// A pair fits a model within this many standard deviations.
const FIT: f64 = 3.0;

/// One point's direction in two views, at depth 1, and the angle by which noise sets them apart.
#[derive(Debug, Clone, Copy)]
pub struct Rays {
    pub first: Vector3<f64>,
    pub second: Vector3<f64>,
    pub sigma: f64,
}

impl Rays {
    pub fn new(cameras: [&StereoCamera; 2], keypoints: [&Keypoint; 2]) -> Self {
        let [first, second] = [0, 1].map(|view| ray(cameras[view], keypoints[view]));
        let [a, b] = [0, 1].map(|view| sigma(keypoints[view]) / cameras[view].fx);
        Self { first, second, sigma: a.hypot(b) }
    }

    /// The angle that a rotation leaves unexplained, in standard deviations.
    fn parallax(&self, first_from_second: &UnitQuaternion<f64>) -> f64 {
        (self.first.normalize() - first_from_second * self.second.normalize()).norm() / self.sigma
    }
}

/// The best account of two views by a rotation alone.
pub struct PureRotation {
    pub first_from_second: UnitQuaternion<f64>,
    pub inliers: Vec<usize>,
    /// The median parallax that is left, in standard deviations. Noise alone gives about 1.2.
    pub parallax: f64,
}

/// Least median of squares over pairs of points, then a fit to the inliers.
pub fn fit_rotation(rays: &[Rays]) -> Option<PureRotation> {
    let fit = |chosen: &[usize]| {
        // Each direction with its opposite, so that the centroids coincide and only a rotation is left.
        let ends = |rays: Rays| {
            [1.0, -1.0]
                .map(|sign| [rays.first, rays.second].map(|ray| Point3::from(ray.normalize() * sign / rays.sigma)))
        };
        let pairs: Vec<_> = chosen.iter().flat_map(|&index| ends(rays[index])).map(|[a, b]| (a, b)).collect();
        let rotation = align_points(&pairs)?.rotation;
        let mut parallaxes: Vec<f64> = rays.iter().map(|rays| rays.parallax(&rotation)).collect();
        let inliers = (0..rays.len()).filter(|&index| parallaxes[index] < FIT).collect();
        Some(PureRotation { first_from_second: rotation, inliers, parallax: quantile(&mut parallaxes, 0.5)? })
    };
    let propose = |random: &mut fastrand::Rng| fit(&[(); 2].map(|()| random.usize(..rays.len())));
    let best = ROTATION_SEARCH.run(rays.len(), propose, |fit| 1.0 / (1.0 + fit.parallax))?;
    if best.inliers.len() < 3 { Some(best) } else { fit(&best.inliers) }
}

/// `first_from_second` with a translation of length 1, from the five-point essential matrix.
pub fn relative_pose(rays: &[Rays]) -> Option<Pose> {
    let threshold = 0.7 * FIT * quantile(&mut rays.iter().map(|rays| rays.sigma).collect::<Vec<_>>(), 0.5)?;
    let first: Vector<Point2d> = rays.iter().map(|rays| Point2d::new(rays.first.x, rays.first.y)).collect();
    let second: Vector<Point2d> = rays.iter().map(|rays| Point2d::new(rays.second.x, rays.second.y)).collect();
    let camera = Mat::from_slice_2d(&[[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0_f64]]).ok()?;
    let (mut fits, mut rotation, mut shift) = (Mat::default(), Mat::default(), Mat::default());
    // The one form of this call that every OpenCV from 4.5.0 on has.
    let method = calib3d::USAC_FAST;
    let essential =
        calib3d::find_essential_mat_matrix(&second, &first, &camera, method, 0.99, threshold, &mut fits).ok()?;
    calib3d::recover_pose_estimated(&essential, &second, &first, &camera, &mut rotation, &mut shift, &mut fits).ok()?;
    let rotation = Rotation3::from_matrix_unchecked(Matrix3::from_row_slice(rotation.data_typed().ok()?));
    Some(Pose::from_parts(Vector3::from_row_slice(shift.data_typed().ok()?).into(), rotation.into()))
}
