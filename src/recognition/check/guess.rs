//! A first pose from matches of which most may be wrong.

use nalgebra::{Matrix3, Vector3};
use opencv::calib3d;
use opencv::core::{CV_VERSION_MINOR, CV_VERSION_REVISION, Mat, Point2d, Point3d, Vector, no_array};
use opencv::prelude::*;

use super::{MIN_SEEDS, Pair};
use crate::geometry::{Correspondence, Pose, StereoCamera, estimate_motion};
use crate::view::View;

const TRIALS: usize = 1000;
/// Each trial without stereo on both sides costs far more, as none can be dismissed unsolved.
const PNP_TRIALS: i32 = 150;
/// The largest reprojection error of an inlier, in pixels.
const PNP_TOLERANCE: f32 = 4.0;
/// The landmark is taken as exact, so its errors widen those of the column, row and disparity by these factors.
const TOLERANCE: Vector3<f64> = Vector3::new(2.7, 2.7, 6.7);
/// OpenCV's `SOLVEPNP_SQPNP`, which 4.5.0 lacks.
const SQPNP: i32 = 8;

/// `view_from_query`, by three-point RANSAC where both views have depth, and by PnP where one has.
pub fn guess(query: &View, view: &View, pairs: &[Pair]) -> Option<Pose> {
    let has_depth = |view: &View| view.features.keypoints.iter().filter(|point| point.disparity > 0.0).count();
    if has_depth(view) < MIN_SEEDS {
        let swapped: Vec<Pair> = pairs.iter().map(|&(first, second)| (second, first)).collect();
        return solve_pnp(&view.camera, &correspondences(view, query, &swapped)?).map(|pose| pose.inverse());
    }
    let known = correspondences(query, view, pairs)?;
    if has_depth(query) < MIN_SEEDS {
        return solve_pnp(&query.camera, &known);
    }
    let estimate = estimate_motion(&query.camera, &known, TRIALS)?;
    (2 * estimate.inliers.len() >= MIN_SEEDS).then_some(estimate.reference_from_camera)
}

/// The view's landmarks as the query sees them, if there are enough. The tolerance covers the errors of both.
fn correspondences(query: &View, view: &View, pairs: &[Pair]) -> Option<Vec<Correspondence>> {
    let known = pairs.iter().filter_map(|&(first, second)| {
        let (seen, landmark) = (&query.features.keypoints[first], &view.features.keypoints[second]);
        (landmark.disparity > 0.0).then(|| Correspondence {
            direction: view.camera.ray(landmark.x.into(), landmark.y.into()),
            scale: view.camera.inverse_depth(landmark.disparity.into()),
            pixel: seen.pixel(),
            whitening: Matrix3::from_diagonal(&seen.weights().component_div(&TOLERANCE)),
        })
    });
    Some(known.collect::<Vec<_>>()).filter(|known| known.len() >= MIN_SEEDS)
}

/// The camera's pose in the frame of the points. OpenCV seeds its RANSAC alike on every call.
pub fn solve_pnp(camera: &StereoCamera, known: &[Correspondence]) -> Option<Pose> {
    let points = known.iter().map(|pair| pair.direction / pair.scale);
    let points: Vector<Point3d> = points.map(|point| Point3d::new(point.x, point.y, point.z)).collect();
    let pixels: Vector<Point2d> = known.iter().map(|pair| Point2d::new(pair.pixel.x, pair.pixel.y)).collect();
    let matrix =
        Mat::from_slice_2d(&[[camera.fx, 0.0, camera.cx], [0.0, camera.fy, camera.cy], [0.0, 0.0, 1.0]]).ok()?;
    let (mut rotation, mut translation, mut inliers) = (Mat::default(), Mat::default(), Vector::<i32>::new());
    #[rustfmt::skip]
    let is_solved = calib3d::solve_pnp_ransac(
        &points, &pixels, &matrix, &no_array(), &mut rotation, &mut translation, false,
        PNP_TRIALS, PNP_TOLERANCE, 0.999, &mut inliers, calib3d::SOLVEPNP_AP3P,
    ).ok()?;
    if !is_solved || inliers.len() < MIN_SEEDS {
        return None;
    }
    // The pose that comes back is EPnP's over the inliers, which can be far off where they lie in a plane.
    let points: Vector<Point3d> = inliers.iter().flat_map(|index| points.get(index as usize)).collect();
    let pixels: Vector<Point2d> = inliers.iter().flat_map(|index| pixels.get(index as usize)).collect();
    let method = if (CV_VERSION_MINOR, CV_VERSION_REVISION) == (5, 0) { calib3d::SOLVEPNP_ITERATIVE } else { SQPNP };
    calib3d::solve_pnp(&points, &pixels, &matrix, &no_array(), &mut rotation, &mut translation, false, method).ok()?;
    let vector = |mat: &Mat| mat.data_typed::<f64>().ok()?.first_chunk::<3>().copied().map(Vector3::from);
    Some(Pose::new(vector(&translation)?, vector(&rotation)?).inverse())
}
