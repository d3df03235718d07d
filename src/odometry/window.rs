//! The local map: recent keyframes and the landmarks that they see. Poses here are of the rectified camera.

use std::collections::VecDeque;

use nalgebra::Vector3;

use super::bias::{DisparityBias, RowErrors};
use super::landmark::{Landmark, Observation, Search};
use super::tracker::Tracked;
use crate::features::track::{Pyramid, disparity_between};
use crate::geometry::{Matrix6, Pose, StereoCamera};

/// Keyframes that stay, unmoved, behind those that are adjusted. They hold the window in place.
const ANCHORS: usize = 8;

#[derive(Debug, Clone, Copy)]
pub struct Keyframe {
    /// Counts up by one within a window.
    pub id: usize,
    pub pose: Pose,
    /// Of this pose relative to the keyframe before.
    pub step_covariance: Matrix6,
}

#[derive(Debug)]
pub struct Window {
    pub camera: StereoCamera,
    pub keyframes: VecDeque<Keyframe>,
    pub landmarks: Vec<Landmark>,
    /// The reprojection error, in pixels, that image noise does not explain: calibration, shutter, curved surfaces.
    /// Adjustment keeps it in line with the residuals.
    pub noise_floor: f64,
    pub bias: DisparityBias,
    pub row_errors: RowErrors,
}

impl Window {
    pub fn new(camera: StereoCamera, first: Keyframe) -> Self {
        Self {
            camera,
            keyframes: VecDeque::from([first]),
            landmarks: Vec::new(),
            noise_floor: 0.2,
            bias: DisparityBias::default(),
            row_errors: RowErrors::default(),
        }
    }

    pub fn newest(&self) -> &Keyframe {
        &self.keyframes[self.keyframes.len() - 1]
    }

    /// Makes the frame just tracked a keyframe, measuring its inliers in the right image too.
    pub fn add_keyframe(&mut self, tracked: &Tracked, right: &Pyramid, adjusted: usize) {
        let id = self.newest().id + 1;
        self.keyframes.push_back(Keyframe { id, pose: tracked.pose, step_covariance: tracked.covariance });
        let left_from_odom = tracked.pose.inverse();
        let right_from_odom = Pose::translation(-self.camera.baseline, 0.0, 0.0) * left_from_odom;
        for (index, left) in &tracked.inliers {
            let landmark = &mut self.landmarks[*index];
            let predicted = landmark.warp(&self.camera, &left_from_odom);
            if let Some(track) = &mut landmark.track {
                track.slope = left.slope;
            }
            let stereo =
                landmark.warp(&self.camera, &right_from_odom).zip(predicted).and_then(|(mut warp, predicted)| {
                    warp.centre += left.warp.centre - predicted.centre;
                    let Search::Found(found) = landmark.search(right, &warp) else { return None };
                    let disparity = disparity_between(left.warp.centre, &found)?;
                    let (seen, StereoCamera { width, height, .. }) = (left.warp.centre.cast::<f64>(), self.camera);
                    let place = [seen.x / width as f64, seen.y / height as f64];
                    self.row_errors.add(place, f64::from(found.warp.centre.y) - seen.y);
                    Some(disparity)
                });
            landmark.observations.push(Observation {
                keyframe: id,
                pixel: left.warp.centre.push(stereo.map_or(0.0, |stereo| stereo.0)).cast(),
                covariance: left.covariance.cast(),
                disparity_variance: stereo.map(|stereo| f64::from(stereo.1)),
            });
        }
        self.row_errors.age();
        self.forget(adjusted);
    }

    fn forget(&mut self, adjusted: usize) {
        let excess = self.keyframes.len().saturating_sub(adjusted + ANCHORS);
        self.keyframes.drain(..excess);
        let (oldest, newest) = (self.keyframes[0].id, self.newest().id);
        self.landmarks.retain_mut(|landmark| {
            landmark.observations.retain(|observation| observation.keyframe >= oldest);
            let is_recent = landmark.observations.last().is_some_and(|last| last.keyframe + adjusted > newest);
            is_recent && (landmark.track.is_some() || landmark.is_trusted())
        });
    }

    /// The landmark's position in a camera, times its inverse depth in the host.
    pub fn seen_from(landmark: &Landmark, camera_from_odom: &Pose) -> Vector3<f64> {
        camera_from_odom.rotation * landmark.direction() + camera_from_odom.translation.vector * landmark.point.z
    }

    /// The median depth of what the newest keyframe sees, at most 100 baselines.
    pub fn scene_depth(&self) -> f64 {
        let (newest, camera_from_odom) = (self.newest().id, self.newest().pose.inverse());
        let mut inverse_depths: Vec<f64> = (self.landmarks.iter())
            .filter(|landmark| landmark.observations.last().is_some_and(|last| last.keyframe == newest))
            .map(|landmark| landmark.point.z / Self::seen_from(landmark, &camera_from_odom).z)
            .collect();
        1.0 / crate::geometry::quantile(&mut inverse_depths, 0.5).unwrap_or(0.0).max(0.01 / self.camera.baseline)
    }
}
