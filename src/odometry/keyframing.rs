//! When a frame becomes a keyframe.

use super::config::OdometryConfig;
use super::estimator::Window;
use super::prediction::Prediction;
use super::seconds_between;
use super::tracking::{GOOD_AGREEMENT, Tracked};
use crate::geometry::quantile;

/// The most seconds between keyframes: with an IMU, whose integration drifts, and without, so that a robot at rest
/// still notices what has changed.
const MAX_INERTIAL_SECONDS: f64 = 0.4;
const MAX_SECONDS: f64 = 1.0;
/// Until an IMU has tied this many keyframes, they come at this interval, so that velocity and gravity are soon known.
const STARTING_KEYFRAMES: usize = 3;
const STARTING_SECONDS: f64 = 0.09;
/// A frame is blurred if its sharpness is below this fraction of the mean over about this many frames.
const BLURRED: f64 = 0.75;
const SHARPNESS_FRAMES: f64 = 5.0;
/// A keyframe is put off for at most this many blurred frames, and only while this fraction of `odometry.points` is
/// tracked. A fast turn loses a third of them a frame.
const MAX_PUT_OFF: usize = 2;
const PLENTY: f64 = 0.55;
/// With less than this fraction, every frame is a keyframe.
const FEW: f64 = 0.15;
/// The scene's depth counts as at most this many metres, so that a view of the horizon still gets keyframes.
const MAX_SCENE_DEPTH: f64 = 50.0;

/// Whether a keyframe is needed.
pub struct Need {
    /// If the frame shows anything.
    pub is_wanted: bool,
    /// In any case.
    pub is_due: bool,
    /// Whether motion is the reason.
    pub has_moved: bool,
}

pub struct Keyframing {
    config: OdometryConfig,
    scene_depth: f64,
    /// Inliers of the frame after the newest keyframe.
    fresh_inliers: Option<usize>,
    usual_sharpness: Option<f64>,
    is_blurred: bool,
    put_off: usize,
}

impl Keyframing {
    pub fn new(config: &OdometryConfig) -> Self {
        Self {
            config: config.clone(),
            scene_depth: 1.0,
            fresh_inliers: None,
            usual_sharpness: None,
            is_blurred: false,
            put_off: 0,
        }
    }

    /// The median depth of what the newest keyframe sees.
    pub fn scene_depth(&self) -> f64 {
        self.scene_depth
    }

    /// Whether the last frame was blurred beside those before it.
    pub fn is_blurred(&self) -> bool {
        self.is_blurred
    }

    pub fn begin_step(&mut self, window: &Window) {
        let newest = window.newest();
        let poses = window.cameras.map(|camera| Some((newest.pose * camera?.model.body_from_camera).inverse()));
        let seen = window
            .landmarks
            .iter()
            .filter(|landmark| landmark.observations.last().is_some_and(|last| last.keyframe == newest.id));
        let mut inverse_depths: Vec<f64> =
            seen.filter_map(|landmark| Some(landmark.inverse_depth_in(&poses[landmark.camera]?))).collect();
        if let Some(median) = quantile(&mut inverse_depths, 0.5) {
            self.scene_depth = 1.0 / median.max(1.0 / MAX_SCENE_DEPTH);
        }
        (self.fresh_inliers, self.put_off) = (None, 0);
    }

    pub fn judge(&mut self, window: &Window, prediction: &Prediction, tracked: &Tracked, sharpness: f64) -> Need {
        let usual = self.usual_sharpness.get_or_insert(sharpness);
        self.is_blurred = sharpness < BLURRED * *usual;
        *usual += (sharpness - *usual) / SHARPNESS_FRAMES;

        let (newest, inliers) = (window.newest(), tracked.inliers.len());
        let (step, fresh) = (newest.pose.inv_mul(&tracked.pose.pose), *self.fresh_inliers.get_or_insert(inliers));
        let has_moved = step.translation.vector.norm() > self.config.keyframe_distance * self.scene_depth
            || step.rotation.angle() > self.config.keyframe_angle.to_radians();
        let is_fading =
            (inliers as f64) < self.config.keyframe_inliers * fresh as f64 || tracked.agreement() < GOOD_AGREEMENT;
        let longest =
            match (newest.motion, window.keyframes.iter().filter(|keyframe| keyframe.motion.is_some()).count()) {
                (None, _) => MAX_SECONDS,
                (Some(_), tied) if tied <= STARTING_KEYFRAMES.min(self.config.window - 1) => STARTING_SECONDS,
                (Some(_), _) => MAX_INERTIAL_SECONDS,
            };
        let is_due = seconds_between(newest.stamp, prediction.stamp) > longest || tracked.aligned.is_some();
        let mut is_wanted = has_moved || is_fading;
        if is_wanted
            && self.is_blurred
            && self.put_off < MAX_PUT_OFF
            && inliers as f64 > PLENTY * self.config.points as f64
        {
            (is_wanted, self.put_off) = (false, self.put_off + 1);
        }
        Need {
            is_wanted: is_wanted
                || is_due
                || (inliers as f64) < (FEW * self.config.points as f64).max(2.0 * self.config.min_inliers as f64),
            is_due,
            has_moved,
        }
    }
}
