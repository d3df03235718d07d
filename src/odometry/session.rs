//! Reduces one unbroken run of keyframes to skeleton views, and ties every frame to a view.

use std::collections::VecDeque;
use std::sync::Arc;

use nalgebra::Vector3;

use super::camera_model::{CameraModel, Viewpoint};
use super::config::ViewConfig;
use super::describe::{Output, PendingView};
use super::estimator::{Estimator, Keyframe};
use super::landmark::Landmark;
use super::lift::Rise;
use super::seconds_between;
use super::sightings::Sightings;
use super::testimony::{Loss, Testimony};
use crate::camera::Stamp;
use crate::geometry::{Matrix6, Pose, UncertainPose, diagonal_covariance};
use crate::rig::{Frame, MAX_CAMERAS};
use crate::view::{Provenance, Trail, ViewId};

/// A keyframe's pose is taken as final once this many newer ones exist, or after this many seconds.
const SETTLING_KEYFRAMES: usize = 4;
const SETTLING_SECONDS: f64 = 0.3;
/// A session's first few places lie this much closer together, since it takes several to join the map.
const EARLY_PLACES: u32 = 4;
const EARLY_SPACING: f64 = 0.3;
/// A blurred keyframe makes a view only when it is this many times further than the spacing.
const BLURRED_SPACING: f64 = 1.4;
/// A robot at rest makes views too, so that it keeps trying to find its place: the first few in any case, and later
/// ones if the landmarks have changed by this fraction. The wait, in seconds, doubles each time up to a limit.
const CHANGED_FRACTION: f64 = 0.5;
const FIRST_WAIT: f64 = 0.9;
const LONGEST_WAIT: f64 = 300.0;
/// A trail goes out once it spans this many seconds or holds this many frames.
const TRAIL_SECONDS: f64 = 0.25;
const TRAIL_FRAMES: usize = 256;
/// The least error of a link, in metres and radians. It is that of the link between two cameras of the rig.
const LEAST_SIGMA: f64 = 3e-5;

/// What a keyframe brings beside its state.
#[derive(Clone)]
pub struct KeyframeImages {
    pub frames: Vec<Frame>,
    pub scene_depth: f64,
    pub is_blurred: bool,
    /// Of the step from the keyframe before.
    pub testimony: Testimony,
    /// How far lifts have carried the robot by now, with the covariance that this step has added.
    pub rise: Rise,
    pub is_imu_refuted: bool,
}

/// What the estimator last said of a keyframe.
#[derive(Clone, Copy)]
struct State {
    pose: Pose,
    step_covariance: Matrix6,
    cameras: [Option<(CameraModel, Viewpoint)>; MAX_CAMERAS],
    /// The direction away from the ground in the odometry frame, and its standard deviation.
    up: Option<(Vector3<f64>, f64)>,
}

/// A keyframe that the estimator may still move, with the frames located from it.
struct Provisional {
    id: usize,
    stamp: Stamp,
    state: State,
    images: KeyframeImages,
    /// The fraction of its landmarks that the keyframe before did not see.
    novelty: f64,
    sightings: Sightings,
    frames: Vec<(Stamp, Pose)>,
}

/// The newest view, and the way from it to the newest final keyframe.
struct LastView {
    stamp: Stamp,
    odom_from_view: Pose,
    body_from_view: Pose,
    /// The body at that keyframe, in the body at the view.
    travelled: UncertainPose,
    testimony: Testimony,
    /// The fraction of that keyframe's landmarks that the view saw too.
    familiarity: f64,
}

pub struct Session {
    config: ViewConfig,
    next_view: ViewId,
    loss: Option<Loss>,
    /// Keyframes that have made views.
    places: u32,
    is_imu_refuted: bool,
    wait: f64,
    provisional: VecDeque<Provisional>,
    last_view: Option<LastView>,
    trail: Vec<(Stamp, Pose)>,
    output: Vec<Output<PendingView>>,
}

impl Session {
    pub fn new(config: &ViewConfig, id: u64, loss: Option<Loss>) -> Self {
        Self {
            config: config.clone(),
            next_view: ViewId { session: id, index: 0 },
            loss,
            places: 0,
            is_imu_refuted: false,
            wait: FIRST_WAIT,
            provisional: VecDeque::new(),
            last_view: None,
            trail: Vec::new(),
            output: Vec::new(),
        }
    }

    /// The window has a new keyframe. A camera that sees next to nothing there makes no view.
    pub fn add_keyframe(&mut self, estimator: &Estimator, images: KeyframeImages) {
        let (landmarks, &Keyframe { id, stamp, .. }) = (&estimator.window().landmarks, estimator.window().newest());
        let is_new = |landmark: &&Landmark| matches!(landmark.observations[..], [only] if only.keyframe == id);
        let sightings = Sightings::new(landmarks, id);
        let novelty = landmarks.iter().filter(is_new).count() as f64 / sightings.len().max(1) as f64;
        let state = State::of(estimator, id, &images.rise);
        let provisional = |state| Provisional { id, stamp, state, images, novelty, sightings, frames: Vec::new() };
        self.provisional.extend(state.map(provisional));
    }

    /// Keeps what `landmark` lies on out of the views that are still to be made.
    pub fn mark_moved(&mut self, landmark: &Landmark) {
        self.provisional.iter_mut().for_each(|keyframe| keyframe.sightings.mark_moved(landmark));
    }

    /// Records a located frame, keyframe or not.
    pub fn add_frame(&mut self, stamp: Stamp, pose: &Pose) {
        match self.provisional.back_mut() {
            Some(newest) => newest.frames.push((stamp, newest.state.pose.inv_mul(pose))),
            None => self.extend_trail(stamp, pose),
        }
        let is_due = |oldest: &Provisional| {
            seconds_between(oldest.stamp, stamp) > SETTLING_SECONDS || oldest.frames.len() >= TRAIL_FRAMES
        };
        while self.provisional.len() > SETTLING_KEYFRAMES || self.provisional.front().is_some_and(is_due) {
            self.settle_oldest();
        }
        let is_long = |(first, _): &(Stamp, Pose)| seconds_between(*first, stamp) > TRAIL_SECONDS;
        if self.trail.len() >= TRAIL_FRAMES || self.trail.first().is_some_and(is_long) {
            self.send_trail();
        }
    }

    /// Takes over what optimization has made of the keyframes.
    pub fn follow(&mut self, estimator: &Estimator) {
        for keyframe in &mut self.provisional {
            keyframe.state = State::of(estimator, keyframe.id, &keyframe.images.rise).unwrap_or(keyframe.state);
        }
    }

    /// Gives out everything that is held back.
    pub fn flush(&mut self) {
        while !self.provisional.is_empty() {
            self.settle_oldest();
        }
        self.send_trail();
    }

    pub fn take_output(&mut self) -> Vec<Output<PendingView>> {
        std::mem::take(&mut self.output)
    }

    fn settle_oldest(&mut self) {
        let Some(keyframe) = self.provisional.pop_front() else { return };
        let Provisional { state, images, .. } = &keyframe;
        if let Some(last) = &mut self.last_view {
            let pose = (last.odom_from_view * last.body_from_view.inverse()).inv_mul(&state.pose);
            let step = UncertainPose { pose: last.travelled.pose.inv_mul(&pose), covariance: state.step_covariance };
            // Not the composed pose: it holds the old one and its inverse, so rounding would double at each keyframe.
            last.travelled = UncertainPose { pose, ..last.travelled.compose(&step) };
            last.testimony = last.testimony.and(images.testimony);
            last.familiarity *= 1.0 - keyframe.novelty;
        }
        let is_usable = images.frames.iter().any(|frame| keyframe.sightings.is_usable(frame));
        if self.last_view.is_none() || (is_usable && self.needs_view(&keyframe)) {
            self.send_trail();
            self.is_imu_refuted = images.is_imu_refuted;
            // Frames need a view to hang on, so a session that starts blind makes an empty one.
            let frames = images.frames.iter().filter(|frame| !is_usable || keyframe.sightings.is_usable(frame));
            frames.for_each(|frame| self.add_view(keyframe.stamp, state, &keyframe.sightings.masked(frame)));
            self.places += 1;
        }
        for (stamp, keyframe_from_frame) in &keyframe.frames {
            self.extend_trail(*stamp, &(state.pose * keyframe_from_frame));
        }
    }

    fn needs_view(&mut self, keyframe: &Provisional) -> bool {
        let Some(last) = &self.last_view else { return true };
        let is_early = self.places < EARLY_PLACES;
        let scale =
            if is_early { EARLY_SPACING } else { 1.0 } * if keyframe.images.is_blurred { BLURRED_SPACING } else { 1.0 };
        let spacing = (scale * self.config.distance * keyframe.images.scene_depth).max(self.config.min_distance);
        let step = last.travelled.pose;
        if step.translation.vector.norm() > spacing
            || step.rotation.angle() > scale * self.config.angle.to_radians()
            || last.testimony.blind_since.is_some()
            || (keyframe.images.is_imu_refuted && !self.is_imu_refuted)
        {
            self.wait = FIRST_WAIT;
            return true;
        }
        let has_changed = last.familiarity < 1.0 - CHANGED_FRACTION;
        let is_still = step.translation.vector.norm() < 0.25 * spacing;
        let is_due = is_still && (is_early || has_changed) && seconds_between(last.stamp, keyframe.stamp) > self.wait;
        if is_due {
            self.wait = (2.0 * self.wait).min(LONGEST_WAIT);
        }
        is_due
    }

    fn add_view(&mut self, stamp: Stamp, state: &State, frame: &Frame) {
        let Some((model, viewpoint)) = state.cameras[frame.index] else { return };
        // The first camera is told from the others by an exact identity, which rounding would spoil.
        let body_from_view = match frame.index == 0 && frame.stamp == stamp {
            true => Pose::identity(),
            false => (frame.camera.rectification() * viewpoint.camera_from_body).inverse(),
        };
        let odom_from_view = state.pose * body_from_view;
        let next = LastView {
            stamp,
            odom_from_view,
            body_from_view,
            travelled: UncertainPose::exact(Pose::identity()),
            testimony: Testimony::EMPTY,
            familiarity: 1.0,
        };
        let last = self.last_view.replace(next);
        let previous_from_view = last.as_ref().map(|last| {
            let link = UncertainPose::exact(last.body_from_view.inverse()).compose(&last.travelled);
            let link = link.compose(&UncertainPose {
                pose: body_from_view,
                covariance: diagonal_covariance(LEAST_SIGMA, LEAST_SIGMA),
            });
            UncertainPose { covariance: link.covariance.symmetric_part(), ..link }
        });
        self.output.push(Output::View(Arc::new(PendingView {
            id: self.next_view,
            frame: frame.clone(),
            model,
            twist: viewpoint.twist,
            odom_from_view,
            previous_from_view,
            up: state.up.map(|(up, _)| odom_from_view.rotation.inverse() * up),
            provenance: Provenance {
                body_from_view,
                is_bridged: last.as_ref().is_some_and(|last| last.testimony.blind_since.is_some()),
                blind_since: last.as_ref().map_or(self.loss.map(|loss| loss.since), |last| last.testimony.blind_since),
                is_vouched: last.as_ref().is_some_and(|last| last.testimony.is_vouched),
                reach: last
                    .map_or(self.loss.map(|loss| loss.reach), |last| last.testimony.reach(&last.travelled.covariance)),
                is_imu_refuted: self.is_imu_refuted,
                up_sigma: state.up.map(|(_, sigma)| sigma),
            },
        })));
        self.next_view.index += 1;
    }

    fn extend_trail(&mut self, stamp: Stamp, pose: &Pose) {
        self.trail.extend(self.last_view.as_ref().map(|last| (stamp, last.odom_from_view.inv_mul(pose))));
    }

    fn send_trail(&mut self) {
        if !self.trail.is_empty() {
            let view = ViewId { index: self.next_view.index - 1, ..self.next_view };
            self.output.push(Output::Trail(Trail { view, poses: std::mem::take(&mut self.trail) }));
        }
    }
}

impl State {
    /// None once the keyframe has left the window.
    fn of(estimator: &Estimator, id: usize, rise: &Rise) -> Option<Self> {
        let window = estimator.window();
        let keyframe = window.keyframes.iter().find(|keyframe| keyframe.id == id)?;
        let camera = |index: usize| {
            let model = window.cameras[index]?.model;
            Some((model, model.viewpoint(&keyframe.pose, &keyframe.timings[index])))
        };
        let up = window.inertial.filter(|_| keyframe.motion.is_some()).map(|inertial| -inertial.gravity.normalize());
        let UncertainPose { pose, covariance: step_covariance } =
            rise.apply(UncertainPose { pose: keyframe.pose, covariance: keyframe.step_covariance });
        Some(Self {
            pose,
            step_covariance,
            cameras: std::array::from_fn(camera),
            up: up.zip(estimator.gravity_sigma()),
        })
    }
}
