//! Poses, the rectified stereo camera, minimal solvers and robust estimation.

mod motion;
mod pose;
mod rigid;
mod stereo_camera;

pub use motion::{Correspondence, MotionEstimate, estimate_motion, pose_jacobian, refine_motion};
pub use pose::{Matrix6, Pose, UncertainPose, Vector6, adjoint, difference, retract};
pub use rigid::align_points;
pub use stereo_camera::StereoCamera;
