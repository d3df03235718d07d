//! A measured relation between two views.

use crate::geometry::{Matrix6, Pose, UncertainPose, adjoint};
use crate::view::{Match, ViewId};

/// Added to an information matrix before it is inverted: an unobserved direction gets a deviation of 10.
const MIN_INFORMATION: f64 = 1e-2;
/// Added to a covariance before it is inverted.
const MIN_VARIANCE: f64 = 1e-12;

/// Where a link comes from.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum LinkKind {
    /// Between successive views of a session.
    Odometry,
    /// Odometry across a stretch that no image measured, as by wheels or an IMU alone. Recognition may overrule it.
    Bridged,
    /// From a recognised view to the query.
    Recognition,
    /// A guess that places a session until a real link does. It joins no components.
    Weak,
}

impl LinkKind {
    /// Whether it measures the motion between two views of a session, with or without images.
    pub fn is_odometry(self) -> bool {
        matches!(self, Self::Odometry | Self::Bridged)
    }

    /// Whether such a link can be grossly wrong whatever its covariance says, so that others may overrule it.
    pub(super) fn can_be_outlier(self) -> bool {
        matches!(self, Self::Recognition | Self::Bridged)
    }
}

/// A relative pose with its information. A skeleton holds at most one for each `(from, to, kind)`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Link {
    pub from: ViewId,
    pub to: ViewId,
    pub kind: LinkKind,
    /// `to` in the frame of `from`.
    pub pose: Pose,
    /// Singular where some direction was not observed.
    pub information: Matrix6,
    /// Feature matches that agree with a recognition link, out of `tentative`.
    pub inliers: u32,
    pub tentative: u32,
}

pub(super) type LinkId = (ViewId, ViewId, LinkKind);

impl Link {
    pub fn odometry(from: ViewId, to: ViewId, motion: &UncertainPose) -> Self {
        let information = invert(&motion.covariance, MIN_VARIANCE);
        Self { from, to, kind: LinkKind::Odometry, pose: motion.pose, information, inliers: 0, tentative: 0 }
    }

    pub fn bridged(from: ViewId, to: ViewId, motion: &UncertainPose) -> Self {
        Self { kind: LinkKind::Bridged, ..Self::odometry(from, to, motion) }
    }

    pub fn recognition(query: ViewId, found: &Match) -> Self {
        let &Match { view, view_from_query, information, inliers, tentative } = found;
        Self {
            from: view,
            to: query,
            kind: LinkKind::Recognition,
            pose: view_from_query,
            information,
            inliers,
            tentative,
        }
    }

    pub fn weak(from: ViewId, to: ViewId, pose: Pose) -> Self {
        let information = Matrix6::identity() * MIN_INFORMATION;
        Self { from, to, kind: LinkKind::Weak, pose, information, inliers: 0, tentative: 0 }
    }

    pub(super) fn id(&self) -> LinkId {
        (self.from, self.to, self.kind)
    }

    /// The same link with its end at the view `end` moved to `other`.
    pub(super) fn moved(&self, end: ViewId, other: ViewId, other_from_end: &Pose) -> Self {
        if self.from == end {
            return Self { from: other, pose: other_from_end * self.pose, ..*self };
        }
        let end_from_other = other_from_end.inverse();
        let jacobian = adjoint(&end_from_other);
        let information = jacobian.transpose() * self.information * jacobian;
        Self { to: other, pose: self.pose * end_from_other, information, ..*self }
    }

    /// The measurement, with a very large variance in any direction that was not observed.
    pub(super) fn measurement(&self) -> UncertainPose {
        UncertainPose { pose: self.pose, covariance: invert(&self.information, MIN_INFORMATION) }
    }

    /// Whether the solver can use it: two different ends, finite numbers, and no negative information.
    pub(super) fn is_usable(&self) -> bool {
        self.from != self.to
            && self.pose.to_homogeneous().iter().all(|entry| entry.is_finite())
            && is_information(&self.information)
    }
}

/// Whether `matrix` is finite and, up to rounding, positive semi-definite.
pub(super) fn is_information(matrix: &Matrix6) -> bool {
    let rounding = Matrix6::identity() * (1e-6 * matrix.amax() + f64::MIN_POSITIVE);
    matrix.iter().all(|entry| entry.is_finite()) && (matrix + rounding).cholesky().is_some()
}

/// The inverse of a positive semi-definite matrix after adding `floor`, or more if rounding needs it, to its diagonal.
pub(super) fn invert(matrix: &Matrix6, floor: f64) -> Matrix6 {
    let floors = [floor, floor + 1e-10 * matrix.amax(), floor + 2e-6 * matrix.amax()];
    let factor = floors.iter().find_map(|floor| (matrix + Matrix6::identity() * *floor).cholesky());
    factor.map_or_else(Matrix6::identity, |factor| factor.inverse())
}
