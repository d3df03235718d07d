//! A set of landmarks in one frame, each fused from all its sightings.

use nalgebra::{Matrix3, Point3, Vector3};

use crate::features::{Features, match_features};
use crate::geometry::Pose;
use crate::view::{View, ViewId};

/// With less disparity, in pixels, the error of depth is far from Gaussian.
const MIN_DISPARITY: f32 = 3.0;
/// What calibration and the view's own pose add to a landmark's deviation, as a share of its distance.
const POSE_ERROR: f64 = 0.002;
/// Near enough to 1 that a landmark is still matched when the other set has it twice.
const RATIO: f32 = 0.97;
/// The 99.9th percentile of chi-square with three degrees of freedom.
pub const SAME_POINT_CHI2: f64 = 16.3;

#[derive(Debug, Clone)]
pub struct Landmark {
    pub point: Point3<f64>,
    pub covariance: Matrix3<f64>,
    /// The view that saw it first, and from how far.
    pub view: ViewId,
    pub range: f64,
}

impl Landmark {
    /// The same landmark in frame `a`.
    pub fn moved(&self, a_from_here: &Pose) -> Self {
        let rotation = a_from_here.rotation.to_rotation_matrix();
        Self { point: a_from_here * self.point, covariance: rotation * self.covariance * rotation.transpose(), ..*self }
    }

    /// The way from here to `other`, and its information if both are one point.
    pub fn gap(&self, other: &Self) -> (Vector3<f64>, Matrix3<f64>) {
        (other.point - self.point, (self.covariance + other.covariance).try_inverse().unwrap_or_else(Matrix3::identity))
    }

    pub fn chi2(&self, other: &Self) -> f64 {
        let (gap, information) = self.gap(other);
        gap.dot(&(information * gap))
    }

    /// A Kalman update by another sighting.
    fn fuse(&mut self, other: &Self) {
        let (gap, information) = self.gap(other);
        let gain = self.covariance * information;
        self.point += gain * gap;
        self.covariance = (gain * other.covariance).symmetric_part();
    }
}

/// The numbers of a landmark in one set and of one in another.
pub type Pair = (usize, usize);

#[derive(Debug, Clone, Default)]
pub struct Landmarks {
    pub items: Vec<Landmark>,
    /// How each looked when it was first seen.
    looks: Features,
}

impl Landmarks {
    /// A view's keypoints that have depth, in `frame`.
    pub fn of(view: &View, frame_from_view: &Pose) -> Self {
        let mut set = Self::default();
        for index in
            (0..view.features.keypoints.len()).filter(|&i| view.features.keypoints[i].disparity >= MIN_DISPARITY)
        {
            let Some((point, covariance)) = view.landmark(index) else { continue };
            let range = point.coords.norm();
            let covariance = covariance + Matrix3::identity() * (POSE_ERROR * range).powi(2);
            set.push(
                Landmark { point, covariance, view: view.id, range }.moved(frame_from_view),
                &view.features,
                index,
            );
        }
        set
    }

    fn push(&mut self, landmark: Landmark, looks: &Features, index: usize) {
        self.items.push(landmark);
        self.looks.kind = looks.kind;
        self.looks.keypoints.push(looks.keypoints[index]);
        self.looks.descriptors.extend(looks.descriptor(index));
    }

    /// Tentative matches: the landmarks here and in `other` that look most alike.
    pub fn matches(&self, other: &Self) -> Vec<Pair> {
        match_features(&other.looks, &self.looks, RATIO).iter().map(|pair| (pair.second, pair.first)).collect()
    }

    /// Takes in `other`: fuses the landmarks of `same`, and adds the rest.
    pub fn absorb(&mut self, other: &Self, here_from_other: &Pose, same: &[Pair]) {
        let mut is_new = vec![true; other.items.len()];
        for &(own, theirs) in same {
            self.items[own].fuse(&other.items[theirs].moved(here_from_other));
            is_new[theirs] = false;
        }
        for index in (0..is_new.len()).filter(|&index| is_new[index]) {
            self.push(other.items[index].moved(here_from_other), &other.looks, index);
        }
    }
}
