//! The visual front end: finds the window's landmarks in each frame, and measures and adds landmarks at keyframes.

mod attached;
mod camera;
mod coarse;
mod depth;
mod dots;
mod fit;
mod locate;
mod movers;
mod rows;
mod seed;
mod whole;

use nalgebra::{Matrix2, Vector2};

pub use depth::{DepthFinder, read_depth};
pub use fit::{CameraMatches, PointMatch, fit};
pub use locate::{GOOD_AGREEMENT, MIN_CAMERA_INLIERS, Tracked};

use self::camera::CameraTracker;
use self::locate::Locator;
use super::camera_model::{CameraModel, Viewpoint};
use super::config::OdometryConfig;
use super::estimator::{Estimator, Window};
use super::landmark::{Landmark, Observation};
use super::prediction::Prediction;
use super::seconds_between;
use crate::camera::Stamp;
use crate::error::Result;
use crate::features::track::Alignment;
use crate::geometry::UncertainPose;
use crate::rig::{Frame, MAX_CAMERAS, RigFrame};

/// A trusted landmark is given up after this many misses in a row, and a new one after one.
const MAX_MISSES: u8 = 2;
/// A landmark that stays in the image when it should have moved by this many pixels is fixed to the camera.
const MIN_EXPECTED_FLOW: f32 = 3.0;
/// The variance of a vague landmark's position in the image, in square pixels, the pose's error included.
const VAGUE_POSITION_VARIANCE: f64 = 0.25;
/// A pair's rows are checked at first, and at most this often, in seconds, while most new patches find no match.
const ROW_CHECK_PERIOD: f64 = 0.5;

pub struct Tracker {
    config: OdometryConfig,
    cameras: [CameraTracker; MAX_CAMERAS],
    rows_checked: [Option<Stamp>; MAX_CAMERAS],
}

impl Tracker {
    pub fn new(config: &OdometryConfig) -> Self {
        Self { config: config.clone(), cameras: Default::default(), rows_checked: Default::default() }
    }

    /// Makes `frame` the current one.
    pub fn load(&mut self, frame: &RigFrame) -> Result<()> {
        let mut cameras = self.cameras.iter_mut().enumerate();
        cameras.try_for_each(|(index, camera)| camera.load(frame.cameras.iter().find(|frame| frame.index == index)))
    }

    /// The current frame of each camera, as it is tracked.
    pub fn frames(&self) -> impl Iterator<Item = &Frame> {
        self.cameras.iter().filter_map(CameraTracker::frame)
    }

    /// The sharpest camera's sharpness. Only values of one rig compare.
    pub fn sharpness(&self) -> f64 {
        self.cameras.iter().filter(|camera| camera.frame().is_some()).map(CameraTracker::sharpness).fold(0.0, f64::max)
    }

    /// For each camera: whether it has a projector's dots, and the fraction of its image that is fixed to it.
    pub fn obstructions(&self) -> impl Iterator<Item = (bool, f64)> {
        self.cameras.iter().map(CameraTracker::obstructions)
    }

    pub fn locate(&mut self, window: &Window, prediction: &Prediction, scene_depth: f64) -> Result<Tracked> {
        let tracked =
            Locator { config: &self.config, window, cameras: &mut self.cameras, prediction, scene_depth }.locate()?;
        let has_failed = !tracked.is_sound(&self.config) && !prediction.is_measured;
        let Some(pose) = has_failed.then(|| self.align_whole(window, prediction)).flatten() else { return Ok(tracked) };
        let prediction = &prediction.measured_as(pose);
        let tracked =
            Locator { config: &self.config, window, cameras: &mut self.cameras, prediction, scene_depth }.locate()?;
        // Failures that come side by side are the blur's.
        let tracked = Tracked { aligned: Some(pose), moved: Vec::new(), ..tracked };
        let by_image = || Tracked { aligned: Some(pose), ..Tracked::blind(pose, prediction.timings(&pose.pose)) };
        Ok(if tracked.is_sound(&self.config) { tracked } else { by_image() })
    }

    /// The body's pose by the first camera's whole image. Its covariance is relative to the last located frame.
    fn align_whole(&self, window: &Window, prediction: &Prediction) -> Option<UncertainPose> {
        let (mount, last) = (window.cameras[0]?.model.body_from_camera, prediction.last());
        let odom_from_last = UncertainPose::exact(last.pose * mount);
        let predicted = odom_from_last.inverse().compose(&prediction.pose).compose(&UncertainPose::exact(mount));
        let step = self.cameras[0].align_whole(last.stamp, &predicted)?;
        Some(odom_from_last.compose(&step).compose(&UncertainPose::exact(mount.inverse())))
    }

    /// The landmarks that the current frame would add as `keyframe`. It first turns a knocked right camera back.
    pub fn seed(&mut self, estimator: &mut Estimator, tracked: &Tracked, keyframe: usize) -> Result<Vec<Landmark>> {
        let mut landmarks = Vec::new();
        for index in 0..MAX_CAMERAS {
            let Some(stamp) = self.cameras[index].frame().map(|frame| frame.stamp) else { continue };
            let Some((mut seeds, model)) = self.seed_camera(estimator.window(), tracked, index, keyframe)? else {
                continue;
            };
            let is_failing = seeds.unmatched > seeds.landmarks.len().max(self.config.min_inliers);
            let is_due = self.rows_checked[index]
                .is_none_or(|last| is_failing && seconds_between(last, stamp) > ROW_CHECK_PERIOD);
            if is_due && model.is_pair() && self.config.calibrate {
                self.rows_checked[index] = Some(stamp);
                if let Some((pitch, roll)) = self.cameras[index].misalignment(&model) {
                    estimator.turn_right_camera(index, pitch, roll);
                    seeds =
                        self.seed_camera(estimator.window(), tracked, index, keyframe)?.map_or(seeds, |again| again.0);
                }
            }
            landmarks.append(&mut seeds.landmarks);
        }
        Ok(landmarks)
    }

    /// Adds each inlier's observation at the newest keyframe, with its disparity.
    pub fn observe(&mut self, estimator: &mut Estimator, tracked: &Tracked, has_moved: bool) {
        let (keyframe, cameras) = (estimator.window().newest().id, estimator.window().cameras);
        let viewpoints = viewpoints(estimator.window(), tracked);
        for (index, found) in &tracked.inliers {
            let landmark = &mut estimator.landmarks_mut()[*index];
            let (Some((model, viewpoint)), Some(camera)) = (&viewpoints[landmark.camera], cameras[landmark.camera])
            else {
                continue;
            };
            landmark.track.iter_mut().for_each(|track| track.slope = found.slope);
            let pair = self.cameras[landmark.camera].depth().find_again(model, viewpoint, landmark, found);
            let separation = pair.map_or(Vector2::zeros(), |(separation, _)| separation);
            let floor = Matrix2::identity() * (camera.noise_floor.powi(2) * (tracked.inflation - 1.0));
            landmark.observations.push(Observation {
                keyframe,
                measurement: found.warp.centre.push(separation.x).push(separation.y).cast(),
                covariance: found.covariance.cast() * tracked.inflation + floor,
                pair_covariance: pair.map(|(_, covariance)| covariance.cast()),
            });
        }
        self.cameras.iter_mut().filter(|_| has_moved).for_each(|camera| camera.review_attached());
    }

    /// Takes the current frame as located, with its new landmarks. A camera that saw nothing of use keeps its last
    /// image and its landmarks, since a blurred or covered frame says nothing against them.
    pub fn accept(&mut self, estimator: &mut Estimator, tracked: &Tracked, seeds: Vec<Landmark>) {
        let mut viewpoints = viewpoints(estimator.window(), tracked);
        for (index, viewpoint) in viewpoints.iter_mut().enumerate() {
            let ((inliers, missed), new) =
                (tracked.counts[index], seeds.iter().filter(|seed| seed.camera == index).count());
            let is_blind = inliers.max(new) < MIN_CAMERA_INLIERS && missed >= inliers + new;
            let is_aligned = index == 0 && tracked.aligned.is_some();
            viewpoint.take_if(|_| (is_blind && !is_aligned) || self.cameras[index].frame().is_none());
            viewpoint.inspect(|(_, viewpoint)| self.cameras[index].accept(viewpoint));
        }
        let landmarks = estimator.landmarks_mut();
        for &index in &tracked.missed {
            let landmark = &mut landmarks[index];
            let Some((model, viewpoint)) = &viewpoints[landmark.camera] else { continue };
            let is_attached = !landmark.is_vague()
                && expected_flow(landmark, model, viewpoint).is_some_and(|flow| flow > MIN_EXPECTED_FLOW)
                && self.cameras[landmark.camera].mark_if_attached(landmark);
            let limit = if landmark.is_trusted() && !is_attached { MAX_MISSES } else { 1 };
            landmark.track.take_if(|track| {
                track.misses += 1;
                track.misses >= limit
            });
        }
        // One that crept away has been counted as still, and has bent the window and the calibration.
        for &index in tracked.strayed.iter().filter(|index| tracked.moved.binary_search(index).is_ok()) {
            (landmarks[index].track, landmarks[index].observations) = (None, Vec::new());
        }
        tracked.changed.iter().for_each(|&index| landmarks[index].track = None);
        let seeing = landmarks.iter_mut().filter(|landmark| viewpoints[landmark.camera].is_some());
        seeing.filter_map(|landmark| landmark.track.as_mut()).for_each(|track| track.pixel = None);
        for (index, found) in &tracked.inliers {
            let landmark = &mut landmarks[*index];
            let Some((model, viewpoint)) = &viewpoints[landmark.camera] else { continue };
            refine_vague_depth(landmark, model, viewpoint, found);
            landmark.track.iter_mut().for_each(|track| (track.pixel, track.misses) = (Some(found.warp.centre), 0));
        }
        landmarks.retain(|landmark| landmark.track.is_some() || landmark.is_trusted());
        landmarks.extend(seeds);
    }

    fn seed_camera(
        &mut self,
        window: &Window,
        tracked: &Tracked,
        index: usize,
        keyframe: usize,
    ) -> Result<Option<(seed::Seeds, CameraModel)>> {
        let Some((model, viewpoint)) = viewpoints(window, tracked)[index] else { return Ok(None) };
        let inliers = tracked.inliers.iter().map(|(landmark, found)| (&window.landmarks[*landmark], found.warp.centre));
        let disparity = |landmark: &Landmark| {
            landmark.inverse_depth_in(&viewpoint.camera_from_odom) / model.ideal.inverse_depth(1.0)
        };
        let taken = inliers
            .filter(|(landmark, _)| landmark.camera == index)
            .map(|(landmark, pixel)| (pixel, disparity(landmark)));
        Ok(Some((self.cameras[index].seed(&self.config, (&model, viewpoint), keyframe, taken.unzip())?, model)))
    }
}

fn viewpoints(window: &Window, tracked: &Tracked) -> [Option<(CameraModel, Viewpoint)>; MAX_CAMERAS] {
    std::array::from_fn(|index| {
        let model = window.cameras[index]?.model;
        Some((model, model.viewpoint(&tracked.pose.pose, &tracked.timings[index])))
    })
}

/// How many pixels a landmark should lie from where it was first seen.
fn expected_flow(landmark: &Landmark, model: &CameraModel, viewpoint: &Viewpoint) -> Option<f32> {
    let (warp, _) = landmark.predict(model, viewpoint)?;
    Some((warp.centre - model.ideal.project_scaled(&landmark.ray(), 0.0).xy().cast()).norm())
}

/// A Kalman update of an inverse depth that nothing has measured well, by the landmark's parallax.
fn refine_vague_depth(landmark: &mut Landmark, model: &CameraModel, viewpoint: &Viewpoint, found: &Alignment) {
    if landmark.is_vague()
        && let Some((warp, _)) = landmark.predict(model, viewpoint)
    {
        let (parallax, error) = (warp.parallax.cast::<f64>(), (found.warp.centre - warp.centre).cast::<f64>());
        let variance =
            (landmark.disparity_variance.recip() + parallax.norm_squared() / VAGUE_POSITION_VARIANCE).recip();
        let change = variance * parallax.dot(&error) / VAGUE_POSITION_VARIANCE;
        landmark.point.z = (landmark.point.z + model.ideal.inverse_depth(change)).max(0.0);
        landmark.disparity_variance = variance;
    }
}
