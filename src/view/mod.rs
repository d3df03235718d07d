//! What passes between odometry, recognition and the map.

mod codec;
mod embedding;
mod motion;
mod sections;

use std::sync::Arc;

use nalgebra::Vector3;

pub use self::motion::odometry;
pub use self::sections::{Sections, Tag};
use crate::camera::Stamp;
use crate::features::Features;
use crate::geometry::{Matrix6, Pose, StereoCamera, UncertainPose};

/// Names a view among all robots and maps.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ViewId {
    /// One unbroken run of odometry. A hash below 2^63, so its order means nothing.
    pub session: u64,
    /// Counts the session's views from 0.
    pub index: u32,
}

impl std::fmt::Display for ViewId {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "{:016x}/{}", self.session, self.index)
    }
}

/// A stereo view: one node of the skeleton. Its frame is the left optical frame.
#[derive(Debug, Clone, PartialEq)]
pub struct View {
    pub id: ViewId,
    pub stamp: Stamp,
    /// Who saw it. Empty for a lone robot.
    pub robot: String,
    pub camera: StereoCamera,
    /// The open-loop pose. It runs on across a robot's sessions, as a guess for the weak link.
    pub odom_from_view: Pose,
    /// The odometry link from the session's view `index - 1`. None for a session's first view.
    pub previous_from_view: Option<UncertainPose>,
    /// The unit vector away from the ground, where an IMU measured it.
    pub up: Option<Vector3<f64>>,
    pub provenance: Provenance,
    pub features: Features,
    /// Keypoints of slanted planes that were resampled as if seen head-on. Each has a disparity. May be empty.
    pub rectified: Features,
    pub sections: Sections,
    /// Packed depth samples for the occupancy grid. May be empty.
    pub depth: Vec<u8>,
    /// The rectified left and right images as JPEG, where `view.keep_images` is on.
    pub images: Option<[Vec<u8>; 2]>,
}

/// What odometry knows of how a view came about.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Provenance {
    /// The view's camera in the rig's body frame. The identity for the first camera.
    pub body_from_view: Pose,
    /// Whether `previous_from_view` spans a stretch that no image vouches for, so that recognition may overrule it.
    pub is_bridged: bool,
    /// The standard deviation of `up` in radians, where odometry estimated it.
    pub up_sigma: Option<f64>,
    /// Whether at least two sensors measured all of `previous_from_view`, and agreed.
    pub is_vouched: bool,
    /// The metres within which the body must lie of where odometry puts it: after a bridged step, and at the start of
    /// a session that follows a loss. None where nothing is known.
    pub reach: Option<f64>,
    /// In the same two cases, the stamp of the first frame that vision did not locate.
    pub blind_since: Option<Stamp>,
    /// Whether the IMU has proved to be wrongly mounted, so that `up` is void in all views of this session.
    pub is_imu_refuted: bool,
}

impl Default for Provenance {
    fn default() -> Self {
        Self {
            body_from_view: Pose::identity(),
            is_bridged: false,
            up_sigma: None,
            is_vouched: false,
            reach: None,
            blind_since: None,
            is_imu_refuted: false,
        }
    }
}

impl View {
    /// A view with nothing but features: it has no odometry, and belongs to no robot.
    pub fn unplaced(id: ViewId, stamp: Stamp, camera: StereoCamera, features: Features) -> Self {
        Self {
            id,
            stamp,
            robot: String::new(),
            camera,
            odom_from_view: Pose::identity(),
            previous_from_view: None,
            up: None,
            provenance: Provenance::default(),
            features,
            rectified: Features::default(),
            sections: Sections::default(),
            depth: Vec::new(),
            images: None,
        }
    }

    /// The view without its images, and those.
    pub fn split_images(mut view: Arc<Self>) -> (Arc<Self>, Option<[Vec<u8>; 2]>) {
        let images = if view.images.is_some() { Arc::make_mut(&mut view).images.take() } else { None };
        (view, images)
    }
}

/// Frames located relative to a view, so that they follow when the view is corrected.
/// A view's trails come after the view itself, and include its own frame.
#[derive(Debug, Clone, PartialEq)]
pub struct Trail {
    pub view: ViewId,
    /// Stamp and `view_from_body` of each frame.
    pub poses: Vec<(Stamp, Pose)>,
}

impl Trail {
    /// The same frames, relative to `other`.
    pub fn moved_to(mut self, other: ViewId, other_from_view: &Pose) -> Self {
        for (_, pose) in &mut self.poses {
            *pose = other_from_view * *pose;
            pose.rotation.renormalize_fast();
        }
        Self { view: other, ..self }
    }
}

/// A view that passed the geometric check against a query.
#[derive(Debug, Clone, PartialEq)]
pub struct Match {
    pub view: ViewId,
    pub view_from_query: Pose,
    /// Singular where some direction was not observed, as with a single camera.
    pub information: Matrix6,
    /// Feature matches that agree with the pose, out of `tentative`.
    pub inliers: u32,
    pub tentative: u32,
}

/// The recognizer's answer for one view, the best match first. It is sent also when there are none.
#[derive(Debug, Clone, PartialEq)]
pub struct ViewMatches {
    pub query: ViewId,
    pub matches: Vec<Match>,
}

/// An accepted recognition link, as it was measured.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Loop {
    pub from: ViewId,
    pub to: ViewId,
    pub stamp_from: Stamp,
    pub stamp_to: Stamp,
    pub inliers: u32,
    /// Between the rig's body frames, as the trajectory is, whichever cameras made the two views.
    pub from_from_to: Pose,
}

impl Loop {
    /// `between_views` is the pose of `to`'s camera in `from`'s.
    pub fn new(from: &View, to: &View, inliers: u32, between_views: Pose) -> Self {
        let from_from_to = from.provenance.body_from_view * between_views * to.provenance.body_from_view.inverse();
        Self { from: from.id, to: to.id, stamp_from: from.stamp, stamp_to: to.stamp, inliers, from_from_to }
    }
}

/// What the mapper tells the recognizer.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Feedback {
    /// The view is no longer, or never became, part of the map.
    Removed(ViewId),
    /// The graph contradicts this match.
    Rejected { query: ViewId, view: ViewId },
    /// A match that was reported as rejected has been accepted after all.
    Reinstated { query: ViewId, view: ViewId },
}
