//! Poses, the rectified stereo camera, minimal solvers and robust estimation.

mod motion;
mod pose;
mod rigid;
mod stereo_camera;

pub use motion::{Correspondence, estimate_motion, estimate_motion_near, pose_jacobian, refine_motion};
pub use pose::{Matrix6, Pose, UncertainPose, Vector6, adjoint, difference, retract};
pub use rigid::align_points;
pub use stereo_camera::StereoCamera;

/// The value that a `share` of `values` does not exceed. It reorders them.
pub fn quantile(values: &mut [f64], share: f64) -> Option<f64> {
    let place = (values.len().checked_sub(1)? as f64 * share).round() as usize;
    Some(*values.select_nth_unstable_by(place, f64::total_cmp).1)
}
