//! One frame after another: predict, locate, make a keyframe if one is due, and start afresh after a failure.

use super::aids::Aids;
use super::camera_model::{CameraModel, Intrinsics, READOUT};
use super::config::{OdometryConfig, ViewConfig};
use super::describe::{Output, PendingView, session_id};
use super::estimator::{Estimator, Freedom, Keyframe, Window};
use super::health::{self, Fault};
use super::keyframing::Keyframing;
use super::landmark::Landmark;
use super::lift::Rise;
use super::prediction::{Located, Prediction, UNKNOWN_RATE, UNKNOWN_SPEED, delays};
use super::session::{KeyframeImages, Session};
use super::testimony::{Loss, Testimony, unobserved_reach};
use super::tracking::{MIN_CAMERA_INLIERS, Tracked, Tracker};
use super::{Estimate, Status, Step, seconds_between};
use crate::camera::Stamp;
use crate::error::Result;
use crate::geometry::{Matrix6, Pose, UncertainPose, Vector6, diagonal_covariance, difference};
use crate::rig::{DepthSource, Frame, MAX_CAMERAS, RigFrame, Sensor};

/// With no other sensor, a session is given up for a new one after failing on this many frames that offer a new one,
/// or after this many seconds. Waiting lets a blurred frame or two pass.
const MAX_FAILURES: usize = 3;
const MAX_FAILURE_SECONDS: f64 = 0.35;
/// Seconds for which a camera may repeat an image, as drivers do to keep their rate, and still get a pose.
const MAX_STUTTER: f64 = 0.12;
/// Cameras that are outvoted for more seconds than a door or a lorry takes draw a warning.
const OUTVOTED_SECONDS: f64 = 8.0;

const OUTVOTED: &str = "what the cameras see moves otherwise than the other sensors say that the robot does, as a door \
                        or a passing vehicle would; it is left out";
const UNKNOWN_FLOOR: &str = "the IMU felt a lift start but not stop, so the floor is unknown and a new session starts";
pub const NO_TEXTURE: &str = "too few points have a depth; the view is dark, blank, blurred or covered";
pub const NO_IMAGE: &str = "the camera repeats its last image";
pub const NO_DEPTH: &str = "the depth image or the right image is frozen or empty";
pub const NO_MATCH: &str = "the image does not match the ones before; the camera jumped, or the view changed at once";

/// What the newest keyframe still needs. One step is done a frame, which keeps the slowest frames short.
#[derive(Clone, Copy, PartialEq)]
enum Pending {
    Optimization,
    Marginalization,
    Nothing,
}

pub struct Run {
    config: OdometryConfig,
    views: ViewConfig,
    /// The id of the last session.
    salt: u64,
    estimator: Estimator,
    tracker: Tracker,
    aids: Aids,
    keyframing: Keyframing,
    pending: Pending,
    session: Option<Session>,
    output: Vec<Output<PendingView>>,
    /// The last frame with a pose, its covariance in the odometry frame, and how many landmarks it saw.
    last: Located,
    covariance: Matrix6,
    inliers: usize,
    /// When vision last located a frame, and when each camera last saw landmarks.
    sighted: Stamp,
    camera_sighted: [Stamp; MAX_CAMERAS],
    /// The first frame since then.
    blind_since: Option<Stamp>,
    failures: usize,
    /// Whether a session has run by this clock.
    has_history: bool,
    /// Whether vision has yet to locate anything since then.
    is_waking: bool,
    /// Seconds of `odometry.max_bridge` that have been used since vision last did.
    bridged_seconds: f64,
    /// When the other sensors last outvoted the cameras.
    outvoted: Option<Stamp>,
    /// How far lifts had carried the newest keyframe.
    keyframe_rise: Rise,
}

impl Run {
    pub fn new(config: &OdometryConfig, views: &ViewConfig, salt: u64) -> Self {
        Self {
            config: config.clone(),
            views: views.clone(),
            salt,
            estimator: Estimator::default(),
            tracker: Tracker::new(config),
            aids: Aids::default(),
            keyframing: Keyframing::new(config),
            pending: Pending::Nothing,
            session: None,
            output: Vec::new(),
            last: Located { stamp: 0, pose: Pose::identity(), twist: None },
            covariance: diagonal_covariance(1e-6, 1e-6),
            inliers: 0,
            sighted: 0,
            blind_since: None,
            camera_sighted: [0; MAX_CAMERAS],
            failures: 0,
            has_history: false,
            is_waking: true,
            bridged_seconds: 0.0,
            outvoted: None,
            keyframe_rise: Rise::default(),
        }
    }

    pub fn window(&self) -> &Window {
        self.estimator.window()
    }

    pub fn add_camera(&mut self, frame: &Frame) {
        let readout = Some(self.config.readout_time).filter(|&seconds| seconds >= 0.0).or(frame.readout);
        let mut model = CameraModel::new(frame);
        model.add_to_intrinsics(&Intrinsics::ith(READOUT, readout.unwrap_or(0.0)));
        let freedom = Freedom { readout: self.config.calibrate && readout.is_none(), ..self.freedom() };
        self.estimator.add_camera(frame.index, model, freedom);
        self.camera_sighted[frame.index] = frame.stamp;
    }

    /// Ends the session, since the cameras' calibration has been replaced.
    pub fn forget_calibration(&mut self) {
        self.end_session();
        (self.estimator, self.tracker) = (Estimator::default(), Tracker::new(&self.config));
    }

    /// Ends the session, since the clock has stepped back.
    pub fn reset_clock(&mut self) {
        self.end_session();
        self.aids.reset_clock();
        self.tracker = Tracker::new(&self.config);
        (self.has_history, self.is_waking, self.outvoted) = (false, true, None);
    }

    pub fn process(&mut self, frame: &RigFrame) -> Result<Step> {
        self.aids.take(&mut self.estimator, frame, &self.last, self.is_waking);
        self.tracker.load(frame)?;
        if self.aids.lift.take_failure() {
            tracing::warn!("{UNKNOWN_FLOOR}");
            self.end_session();
            self.has_history = false;
        }
        if self.session.is_none() {
            return self.start_session(frame);
        }
        self.catch_up();
        let prediction = self.aids.predict(&self.estimator, frame, &self.last);
        let is_fresh = self.sighted == self.last.stamp && seconds_between(self.sighted, frame.stamp) < MAX_STUTTER;
        if frame.cameras.is_empty() && is_fresh && self.failures == 0 {
            return Ok(self.ride_out_stutter(&prediction));
        }
        let tracked = self.tracker.locate(self.estimator.window(), &prediction, self.keyframing.scene_depth())?;
        self.blind_since = self.blind_since.or(Some(frame.stamp));
        let bridged_seconds = self.bridged_seconds + self.bridging_cost(frame.stamp, &tracked);
        let can_bridge = prediction.is_measured && bridged_seconds < self.config.max_bridge;
        let status = match (tracked.is_sound(&self.config), can_bridge) {
            (true, _) => Status::Tracking,
            (false, true) => Status::Bridged,
            (false, false) => return self.fail(frame, &prediction),
        };
        self.bridged_seconds = if status == Status::Bridged { bridged_seconds } else { 0.0 };
        // What comes before a standing camera can be seen to move only from its second frame on.
        let is_sudden = self.aids.is_at_rest() && self.blind_since == Some(frame.stamp);
        let is_obstructed = status == Status::Bridged && (tracked.outvoted.is_some() || is_sudden);
        Ok(Step { is_obstructed, ..self.accept(&prediction, &tracked, status)? })
    }

    pub fn take_output(&mut self) -> Vec<Output<PendingView>> {
        self.output.extend(self.session.iter_mut().flat_map(Session::take_output));
        std::mem::take(&mut self.output)
    }

    pub fn flush(&mut self) {
        if self.pending == Pending::Optimization {
            self.catch_up();
        }
        self.session.iter_mut().for_each(Session::flush);
    }

    pub fn faults(&self) -> Vec<Fault> {
        let unsighted = self.camera_sighted.map(|stamp| seconds_between(stamp, self.sighted));
        let mut faults = health::camera_faults(self.window(), &self.tracker, &unsighted);
        faults.extend(health::corrections(&self.window().correction(), self.aids.imu.given()));
        faults.extend(self.aids.faults());
        let is_outvoted = self.outvoted.is_some_and(|stamp| seconds_between(self.sighted, stamp) > OUTVOTED_SECONDS);
        faults.extend(is_outvoted.then(|| Fault::new("outvoted", Sensor::Camera(0), OUTVOTED.into())));
        faults
    }

    #[cfg(feature = "ros")]
    pub fn session(&self) -> Option<u64> {
        self.session.as_ref().map(|_| self.salt)
    }

    #[cfg(any(test, feature = "ros"))]
    pub fn propagate(&self, samples: &[crate::rig::ImuSample]) -> Option<(Stamp, Estimate)> {
        let (stamp, step, velocity) =
            self.aids.imu.propagate(self.window(), &self.last, samples).filter(|_| self.failures == 0)?;
        let odom_from_camera = UncertainPose { pose: self.last.pose, covariance: self.covariance }.compose(&step);
        let velocity_covariance = step.covariance / seconds_between(self.last.stamp, stamp).powi(2);
        self.session.as_ref().map(|_| (stamp, self.estimate(odom_from_camera, velocity, velocity_covariance)))
    }

    fn freedom(&self) -> Freedom {
        Freedom { geometry: self.config.calibrate, readout: false }
    }

    fn catch_up(&mut self) {
        match self.pending {
            Pending::Optimization => {
                let from_keyframe = self.window().newest().pose.inv_mul(&self.last.pose);
                self.estimator.optimize(self.aids.imu.buffer());
                self.last.pose = self.window().newest().pose * from_keyframe;
                self.session.iter_mut().for_each(|session| session.follow(&self.estimator));
                self.pending = Pending::Marginalization;
            }
            Pending::Marginalization => {
                self.estimator.shrink_to(self.config.window);
                self.pending = Pending::Nothing;
            }
            Pending::Nothing => {}
        }
    }

    /// The seconds that the frame at `stamp` adds to a stretch with no vision. Those do not count in which nothing can
    /// drift, or in which the cameras see well enough and are outvoted. Wheels may carry a robot that has yet to see.
    fn bridging_cost(&self, stamp: Stamp, tracked: &Tracked) -> f64 {
        let is_free = self.aids.is_at_rest()
            || tracked.outvoted.is_some()
            || (self.is_waking && self.aids.wheels.stand().is_some());
        // Sensors that were switched off meanwhile only seem to have stood.
        let seconds = seconds_between(self.last.stamp, stamp);
        if is_free && seconds < self.config.max_bridge { 0.0 } else { seconds }
    }

    /// The estimate at a pose of the window.
    fn estimate(&self, pose: UncertainPose, velocity: Vector6, velocity_covariance: Matrix6) -> Estimate {
        Estimate { odom_from_camera: self.aids.lift.rise().apply(pose), velocity, velocity_covariance }
    }

    /// Gives the frame its place in the session.
    fn report(&mut self, stamp: Stamp, status: Status, estimate: Estimate, inliers: usize) -> Step {
        self.session.iter_mut().for_each(|session| session.add_frame(stamp, &estimate.odom_from_camera.pose));
        Step::new(status, Some(estimate), inliers)
    }

    /// Gives the measured pose, or else the last, and leaves the state as if the frame had not come.
    fn ride_out_stutter(&mut self, prediction: &Prediction) -> Step {
        let UncertainPose { mut pose, mut covariance } = prediction.pose;
        if !prediction.is_measured {
            let step = difference(&self.last.pose, &pose);
            (pose, covariance) = (self.last.pose, covariance + step * step.transpose());
        }
        let estimate = self.estimate(
            UncertainPose { pose, covariance: self.covariance + covariance },
            prediction.timings(&pose)[0].twist,
            covariance / seconds_between(self.last.stamp, prediction.stamp).max(1e-3).powi(2),
        );
        self.report(prediction.stamp, Status::Tracking, estimate, 0)
    }

    fn accept(&mut self, prediction: &Prediction, tracked: &Tracked, status: Status) -> Result<Step> {
        let (stamp, pose, before) = (prediction.stamp, tracked.pose.pose, self.last);
        let twist = before.twist_to(stamp, &pose);
        if prediction.imu.is_none() && before.stamp == self.window().newest().stamp {
            self.estimator.set_newest_twist(before.twist.map_or(twist, |earlier| 0.5 * (earlier + twist)));
        }
        let was_seen = self.inliers >= 2 * self.config.min_inliers;
        self.aids.compare(&mut self.estimator, &before, was_seen, stamp, tracked);
        let newest = self.window().newest();
        let step = UncertainPose { pose: newest.pose.inv_mul(&pose), covariance: tracked.pose.covariance };
        self.covariance = UncertainPose { pose: newest.pose, covariance: newest.drift }.compose(&step).covariance;
        (self.last, self.inliers, self.failures) =
            (Located { stamp, pose, twist: Some(twist) }, tracked.inliers.len(), 0);
        self.note_sightings(stamp, tracked, status);

        let sharpness = self.tracker.sharpness();
        let need = self.keyframing.judge(self.estimator.window(), prediction, tracked, sharpness);
        // Blur, too, makes landmarks fail side by side.
        if let Some(session) = self.session.as_mut().filter(|_| !self.keyframing.is_blurred()) {
            tracked.moved.iter().for_each(|&index| session.mark_moved(&self.estimator.window().landmarks[index]));
        }
        let id = self.window().newest().id + 1;
        let seeds = if need.is_wanted { self.tracker.seed(&mut self.estimator, tracked, id)? } else { Vec::new() };
        if need.is_due || (need.is_wanted && seeds.len() + tracked.inliers.len() >= MIN_CAMERA_INLIERS) {
            self.add_keyframe(prediction, tracked, seeds, step, need.has_moved);
        } else {
            self.tracker.accept(&mut self.estimator, tracked, Vec::new());
        }

        let (velocity, seconds) =
            (prediction.imu.as_ref().map_or(twist, |_| tracked.timings[0].twist), seconds_between(before.stamp, stamp));
        let velocity_covariance = tracked.pose.covariance * 2.0 / seconds.max(1e-3).powi(2);
        let estimate =
            self.estimate(UncertainPose { pose, covariance: self.covariance }, velocity, velocity_covariance);
        Ok(self.report(stamp, status, estimate, tracked.inliers.len()))
    }

    fn note_sightings(&mut self, stamp: Stamp, tracked: &Tracked, status: Status) {
        if status == Status::Tracking {
            (self.sighted, self.blind_since, self.is_waking) = (stamp, None, false);
        } else if tracked.outvoted.is_some() {
            self.outvoted = Some(stamp);
        }
        for (sighted, (inliers, _)) in self.camera_sighted.iter_mut().zip(tracked.counts) {
            if inliers >= MIN_CAMERA_INLIERS {
                *sighted = stamp;
            }
        }
    }

    /// `step` is the frame's pose relative to the newest keyframe.
    fn add_keyframe(
        &mut self,
        prediction: &Prediction,
        tracked: &Tracked,
        seeds: Vec<Landmark>,
        step: UncertainPose,
        has_moved: bool,
    ) {
        let (stamp, newest) = (prediction.stamp, self.window().newest());
        let mut keyframe = Keyframe::new(newest.id + 1, stamp, tracked.pose.pose, tracked.timings);
        (keyframe.step_covariance, keyframe.drift) = (step.covariance, self.covariance);
        keyframe.tie =
            tracked.aligned.map(|aligned| UncertainPose { pose: newest.pose.inv_mul(&aligned.pose), ..aligned });
        let testimony =
            self.aids.end_step(&self.estimator, &mut keyframe, (prediction, tracked), (&self.last, self.blind_since));

        self.estimator.add_keyframe(keyframe);
        self.tracker.observe(&mut self.estimator, tracked, has_moved);
        self.tracker.accept(&mut self.estimator, tracked, seeds);
        if self.pending == Pending::Marginalization {
            self.estimator.shrink_to(self.config.window + 1);
        }
        self.pending = Pending::Optimization;
        self.begin_step(testimony);
    }

    /// Starts everything that counts from the newest keyframe.
    fn begin_step(&mut self, testimony: Testimony) {
        let freedom = self.freedom();
        self.aids.begin_step(&mut self.estimator, freedom);
        self.keyframing.begin_step(self.estimator.window());
        let rise = self.aids.lift.rise();
        let before = std::mem::replace(&mut self.keyframe_rise, rise);
        let images = KeyframeImages {
            // A lift's car looks the same at every height.
            frames: self.tracker.frames().filter(|_| !self.aids.lift.is_riding()).cloned().collect(),
            rise: Rise { covariance: rise.covariance - before.covariance, ..rise },
            is_imu_refuted: self.aids.imu.is_refuted(),
            scene_depth: self.keyframing.scene_depth(),
            is_blurred: self.keyframing.is_blurred(),
            testimony,
        };
        self.session.iter_mut().for_each(|session| session.add_keyframe(&self.estimator, images.clone()));
    }

    /// Reports the frame lost, or starts a new session with it once the old one has had its chance.
    fn fail(&mut self, frame: &RigFrame, prediction: &Prediction) -> Result<Step> {
        self.flush();
        // Wheels are believed over any time. An IMU is not, and a velocity only for a moment.
        let pose = self
            .aids
            .wheels
            .since_last_frame(&self.estimator)
            .map_or(self.last.coast(frame.stamp).pose, |step| self.last.pose * step.pose);
        let is_long = seconds_between(self.last.stamp, frame.stamp) > MAX_FAILURE_SECONDS;
        let pose = if prediction.is_measured && !is_long { prediction.pose.pose } else { pose };
        let Some((tracked, seeds)) = self.first_landmarks(frame, pose)? else { return Ok(lost(blindness(frame))) };
        self.failures += 1;
        // A view that had already dwindled is not waited for.
        if self.failures < MAX_FAILURES && !is_long && self.inliers >= 2 * self.config.min_inliers {
            return Ok(lost(NO_MATCH));
        }
        self.end_session();
        Ok(self.open_session(frame, &tracked, seeds))
    }

    fn start_session(&mut self, frame: &RigFrame) -> Result<Step> {
        Ok(match self.first_landmarks(frame, self.last.pose)? {
            Some((tracked, seeds)) => self.open_session(frame, &tracked, seeds),
            None if self.config.max_bridge > 0.0 && self.aids.can_start_blind() && !frame.cameras.is_empty() => self
                .open_session(frame, &Tracked::blind(UncertainPose::exact(self.last.pose), delays(frame)), Vec::new()),
            None => lost(blindness(frame)),
        })
    }

    /// The landmarks of a session that starts with `frame` at `pose`, if they are enough.
    fn first_landmarks(&mut self, frame: &RigFrame, pose: Pose) -> Result<Option<(Tracked, Vec<Landmark>)>> {
        let (tracked, id) = (Tracked::blind(UncertainPose::exact(pose), delays(frame)), self.window().newest().id + 1);
        let seeds = self.tracker.seed(&mut self.estimator, &tracked, id)?;
        let with_depth = seeds.iter().filter(|seed| seed.observations[0].pair_covariance.is_some()).count();
        Ok((2 * with_depth >= 3 * self.config.min_inliers).then_some((tracked, seeds)))
    }

    fn open_session(&mut self, frame: &RigFrame, tracked: &Tracked, seeds: Vec<Landmark>) -> Step {
        let (stamp, pose, inliers) = (frame.stamp, tracked.pose.pose, seeds.len());
        let speed = self.last.twist.unwrap_or_default().xyz().norm();
        let reach = unobserved_reach(seconds_between(self.sighted, stamp), speed);
        let loss = Some(Loss { since: self.blind_since.take().unwrap_or(stamp), reach }).filter(|_| self.has_history);
        (self.has_history, self.is_waking, self.bridged_seconds) = (true, seeds.is_empty(), 0.0);
        self.aids.lift.feel(None);
        let first = Keyframe::new(self.window().newest().id + 1, stamp, pose, tracked.timings);
        self.estimator.restart(Keyframe { drift: self.covariance, ..first });
        self.tracker.accept(&mut self.estimator, tracked, seeds);
        self.aids.wheels.mark_located();
        (self.last, self.inliers, self.failures) = (Located { stamp, pose, twist: None }, inliers, 0);
        (self.sighted, self.camera_sighted) = (stamp, [stamp; MAX_CAMERAS]);
        (self.pending, self.keyframing) = (Pending::Optimization, Keyframing::new(&self.config));
        self.salt = frame.cameras.first().map_or(self.salt, |first| session_id(first, self.salt));
        self.session = Some(Session::new(&self.views, self.salt, loss));
        self.begin_step(Testimony::EMPTY);
        let unknown = diagonal_covariance(UNKNOWN_SPEED, UNKNOWN_RATE);
        let estimate = self.estimate(UncertainPose { pose, covariance: self.covariance }, Vector6::zeros(), unknown);
        self.report(stamp, Status::Started, estimate, inliers)
    }

    fn end_session(&mut self) {
        self.flush();
        if let Some(mut session) = self.session.take() {
            self.output.extend(session.take_output());
            // Nothing is known of the motion between two sessions.
            self.covariance += diagonal_covariance(self.keyframing.scene_depth(), 1.0);
        }
    }
}

/// Why `frame` gives no landmarks.
fn blindness(frame: &RigFrame) -> &'static str {
    match frame.cameras.first().map(|camera| &camera.depth) {
        None => NO_IMAGE,
        Some(DepthSource::None) => NO_DEPTH,
        Some(_) => NO_TEXTURE,
    }
}

fn lost(cause: &'static str) -> Step {
    Step::new(Status::Lost(cause), None, 0)
}
