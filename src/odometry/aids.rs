//! The sensors that aid the cameras, together: what they predict, what of it enters the window, and what is wrong.

use super::estimator::{Estimator, Freedom, Keyframe};
use super::health::Fault;
use super::imu::Imu;
use super::lift::{Lift, Sample};
use super::prediction::{Located, Prediction, delays};
use super::rest::{Rest, Stillness};
use super::seconds_between;
use super::testimony::Testimony;
use super::tracking::{MIN_CAMERA_INLIERS, Tracked};
use super::wheels::Wheels;
use super::witnesses::Witnesses;
use crate::camera::Stamp;
use crate::geometry::{Pose, UncertainPose, Vector6, diagonal_covariance};
use crate::rig::{RigFrame, Sensor};

/// Metres and radians by which a body sways while its IMU feels nothing.
const SWAY: [f64; 2] = [0.0007, 0.002];
/// Of a step of a robot that stands blind, in metres and radians. It must not drift, however long it stands.
const REST_SIGMA: f64 = 5e-5;
/// A robot whose wheels roll is not being carried. Slip takes it astray by at most this fraction as fast.
const SLIP: f64 = 0.25;

#[derive(Default)]
pub struct Aids {
    pub imu: Imu,
    pub wheels: Wheels,
    pub lift: Lift,
    rest: Rest,
    /// Since the newest keyframe: whether the robot has moved, and whether a lift has taken the IMU's readings.
    has_stirred: bool,
    has_ridden: bool,
    /// When vision last saw enough to check them.
    sighted: Stamp,
    /// Seconds in which the wheels have rolled, since then or since the newest keyframe.
    rolled_seconds: f64,
}

impl Aids {
    /// A robot that `is_waking` has seen nothing yet. With no wheels to say so, it is then taken to start at rest.
    pub fn take(&mut self, estimator: &mut Estimator, frame: &RigFrame, last: &Located, is_waking: bool) {
        if self.imu.take_samples(frame) {
            estimator.drop_imu();
        }
        if frame.wheel_pose.is_some() && estimator.window().wheels.is_none() {
            estimator.add_wheels();
        }
        self.wheels.take_pose(frame.stamp, frame.wheel_pose);
        let reading = self.imu.recent_reading(frame.stamp);
        let twist = last.twist.or(is_waking.then(Vector6::zeros));
        self.rest.update(frame.stamp, &Located { twist, ..*last }, self.wheels.stand(), reading);
        self.has_stirred |= !self.is_at_rest();
    }

    pub fn reset_clock(&mut self) {
        (self.imu, self.rest) = Default::default();
        self.lift.feel(None);
    }

    pub fn is_at_rest(&self) -> bool {
        self.rest.stillness() != Stillness::Nobody
    }

    /// Whether they can follow the robot from now on, with no camera to give its velocity.
    pub fn can_start_blind(&self) -> bool {
        self.wheels.stand().is_some() || self.is_at_rest()
    }

    pub fn predict(&mut self, estimator: &Estimator, frame: &RigFrame, last: &Located) -> Prediction {
        let (window, stillness) = (estimator.window(), self.rest.stillness());
        let imu = self.imu.predict(estimator, frame.stamp).and_then(|predicted| {
            let timings = self.imu.timings(window, &predicted, frame.stamp, &delays(frame))?;
            Some((predicted, timings))
        });
        let sway = UncertainPose { pose: Pose::identity(), covariance: diagonal_covariance(SWAY[0], SWAY[1]) };
        let at_rest = Some(sway).filter(|_| matches!(stillness, Stillness::Imu | Stillness::Both));
        let since_keyframe = at_rest.filter(|_| !self.has_stirred).or(self.wheels.since_keyframe(estimator));
        let witnesses = Witnesses {
            by_wheels: since_keyframe.map(|step| UncertainPose { pose: window.newest().pose * step.pose, ..step }),
            by_imu: imu.as_ref().map(|(predicted, _)| predicted.pose),
            stillness,
        };
        Prediction::new(frame, last, imu, at_rest.or(self.wheels.since_last_frame(estimator)), witnesses)
    }

    /// Checks them against a frame that was located after `before`, which vision located well if it `was_seen`.
    pub fn compare(
        &mut self,
        estimator: &mut Estimator,
        before: &Located,
        was_seen: bool,
        stamp: Stamp,
        tracked: &Tracked,
    ) {
        let pose = tracked.pose.pose;
        let is_held =
            tracked.visual.is_some() || self.wheels.stand() == Some(true) || self.is_at_rest() || self.lift.is_riding();
        let force = self.imu.vertical_force(estimator.window(), before.stamp..stamp, &pose).filter(|_| is_held);
        let (seconds, position) = (seconds_between(before.stamp, stamp), pose.translation.vector);
        self.lift.feel(force.map(|(up, force)| Sample { seconds, force, up, position }));
        if self.lift.is_felt() {
            self.has_ridden = true;
            self.imu.interrupt();
        } else if let Some(visual) = tracked.visual.filter(|_| was_seen) {
            self.imu.compare((before.stamp, &before.pose), (stamp, &visual.pose));
        }
        if let Some(seen) = tracked.outvoted.or(tracked.visual.filter(|_| was_seen)) {
            self.wheels.compare(estimator, &before.pose.inv_mul(&seen.pose), tracked.outvoted.is_some());
        }
        self.wheels.mark_located();
        match tracked.visual {
            Some(_) => (self.sighted, self.rolled_seconds) = (stamp, 0.0),
            None if self.wheels.stand() == Some(false) => self.rolled_seconds += seconds,
            None => {}
        }
    }

    /// Gives the `next` keyframe what they measured since the newest, and is not contradicted. `last` is its frame,
    /// and `blind_since` the first of those that vision has not located.
    pub fn end_step(
        &mut self,
        estimator: &Estimator,
        next: &mut Keyframe,
        (prediction, tracked): (&Prediction, &Tracked),
        (last, blind_since): (&Located, Option<Stamp>),
    ) -> Testimony {
        let newest = estimator.window().newest();
        let by_imu = prediction.imu.as_ref().filter(|_| !self.has_ridden);
        // Both ends of the step are uncertain.
        let seen = tracked.visual.map(|visual| UncertainPose { covariance: 2.0 * visual.covariance, ..visual });
        next.preintegration = by_imu.and_then(|imu| self.imu.end_step(next.stamp, imu, seen.as_ref()));
        next.motion = match (by_imu, &next.preintegration) {
            (Some(imu), Some(_)) => Some(imu.motion),
            _ => newest.motion.map(|motion| motion.with_velocity(next.pose * last.twist.unwrap_or_default().xyz())),
        };
        let by_others = seen.or(by_imu.map(|imu| imu.pose));
        let by_others = by_others.map(|other| UncertainPose { pose: newest.pose.inv_mul(&other.pose), ..other });
        next.wheel_step = self.wheels.end_step(estimator, by_others.as_ref());

        let is_bridged = tracked.inliers.len() < MIN_CAMERA_INLIERS;
        if is_bridged && !self.has_stirred {
            let covariance = diagonal_covariance(REST_SIGMA, REST_SIGMA);
            next.tie = Some(UncertainPose { pose: next.wheel_step.unwrap_or_default(), covariance });
        } else if self.has_ridden && next.wheel_step.is_none() {
            // Only landmarks hold this step, and those on the car's door will leave the window when it opens.
            next.tie = Some(UncertainPose { pose: newest.pose.inv_mul(&next.pose), ..tracked.pose });
        }
        let is_felt = next.preintegration.is_some() || self.has_ridden;
        // A rest that the cameras saw begin, and the IMU felt go on, has had two witnesses.
        let has_rested = !self.has_stirred && self.rest.stillness() == Stillness::Imu;
        let witnesses = [!is_bridged || has_rested, is_felt, next.wheel_step.is_some()];
        let blind_since = blind_since.filter(|_| is_bridged);
        let seconds = blind_since.map_or(0.0, |_| seconds_between(self.sighted.max(newest.stamp), next.stamp));
        let rolled = if next.wheel_step.is_some() { self.rolled_seconds.min(seconds) } else { 0.0 };
        Testimony {
            blind_since,
            is_vouched: witnesses.into_iter().filter(|&has_measured| has_measured).count() >= 2,
            felt_seconds: if is_felt && self.has_stirred { seconds } else { 0.0 },
            unfelt_seconds: if is_felt { 0.0 } else { seconds - (1.0 - SLIP) * rolled },
        }
    }

    /// Starts everything that counts from the newest keyframe.
    pub fn begin_step(&mut self, estimator: &mut Estimator, freedom: Freedom) {
        self.imu.begin_step(estimator, freedom);
        self.wheels.begin_step();
        self.rolled_seconds = 0.0;
        (self.has_stirred, self.has_ridden) = (false, self.lift.is_felt());
        if self.has_ridden {
            self.imu.interrupt();
        }
    }

    pub fn faults(&self) -> impl Iterator<Item = Fault> {
        let imu = self.imu.fault().map(|text| Fault::set_aside("imu", Sensor::Imu, text));
        let scale = self.imu.scale_fault().map(|text| Fault::new("scale", Sensor::Camera(0), text));
        [imu, scale, self.wheels.fault()].into_iter().flatten()
    }
}
