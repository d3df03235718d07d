//! The IMU as odometry uses it: its samples, the motion that they predict, and whether the cameras bear it out.

mod buffer;
mod check;
mod heading;
mod moments;
mod preintegration;
mod scale;

use std::ops::Range;

use nalgebra::Vector3;

pub use buffer::{ImuBuffer, Interval};
pub use preintegration::{ImuErrors, Preintegration};

use self::check::{Finding, GyroscopeCheck};
use self::scale::ScaleCheck;
use super::camera_model::Timing;
use super::estimator::inertial::{GRAVITY, propagate, propagated_covariance};
use super::estimator::{Estimator, Freedom, Inertial, Motion, Timings, Window};
use super::seconds_between;
use crate::camera::Stamp;
use crate::geometry::{Pose, UncertainPose, Vector6, adjoint, difference};
use crate::rig::{ImuCorrection, ImuNoise, RigFrame};

/// For an IMU whose calibration gives no noise: a cheap MEMS part on a robot that shakes.
const DEFAULT_NOISE: ImuNoise = ImuNoise {
    gyroscope_noise_density: 5e-4,
    gyroscope_random_walk: 1e-4,
    accelerometer_noise_density: 1e-2,
    accelerometer_random_walk: 3e-3,
};
/// Seconds to either side of a stamp over which a reading is averaged: for a rate, and for the first guess at gravity.
const RATE_REACH: f64 = 0.008;
const GRAVITY_REACH: f64 = 0.04;
/// The same for the reading that tells whether the robot stands still.
const REST_REACH: f64 = 0.1;
/// Degrees between the IMU's up and the base's, beyond which one of the mounts is likely wrong. Mistakes come in right
/// angles, while a slope or a hand seldom tilts a camera so far.
const MAX_TILT: f64 = 60.0;
/// The chi-square of three degrees of freedom that the IMU may differ from vision by before its noise is taken to be
/// higher than stated, and the one beyond which the step is left out. Vision's own covariance is a little optimistic.
const TOLERATED_CHI2: f64 = 9.0;
const CONFLICT_CHI2: f64 = 150.0;
/// The most that the stated noise is multiplied by.
const MAX_NOISE_FACTOR: f64 = 100.0;
/// The IMU is set aside after this many more conflicts than agreements, at first for this many seconds.
const MAX_CONFLICTS: f64 = 3.0;
const FIRST_PAUSE: f64 = 2.0;

/// Where the IMU puts the body.
pub struct ImuPrediction {
    /// In the odometry frame. The covariance is relative to the newest keyframe.
    pub pose: UncertainPose,
    pub motion: Motion,
}

#[derive(Default)]
pub struct Imu {
    buffer: ImuBuffer,
    /// The mount, clock and noise as given. None until a sample has come.
    given: Option<(ImuCorrection, ImuNoise)>,
    /// The logarithm of what the gyroscope's and the accelerometer's noise is multiplied by.
    log_noise_factors: [f64; 2],
    since_keyframe: Option<Preintegration>,
    check: GyroscopeCheck,
    scale_check: ScaleCheck,
    /// What the gyroscope and the accelerometer have shown.
    findings: [Finding; 2],
    /// The body on the robot, until gravity has been checked against it, and by how many degrees it last failed.
    base_from_body: Option<Pose>,
    is_gravity_checked: bool,
    tilt: Option<f64>,
    /// The last frame that the checks have seen.
    compared: Stamp,
    conflicts: f64,
    /// How often it has been set aside, and until when.
    pauses: i32,
    paused_until: Option<Stamp>,
}

impl Imu {
    /// True if the IMU's calibration has changed.
    pub fn take_samples(&mut self, frame: &RigFrame) -> bool {
        let Some(batch) = &frame.imu else { return false };
        self.buffer.extend(&batch.samples);
        self.base_from_body = frame.base_from_body;
        let given = ImuCorrection { body_from_imu: batch.body_from_imu, time_offset: batch.time_offset };
        let before = self.given.replace((given, batch.noise.unwrap_or(DEFAULT_NOISE)));
        let has_changed =
            before.is_some_and(|(before, _)| super::has_moved(&before.body_from_imu, &given.body_from_imu));
        if has_changed {
            (self.findings, self.is_gravity_checked) = Default::default();
        }
        has_changed
    }

    pub fn buffer(&self) -> &ImuBuffer {
        &self.buffer
    }

    pub fn given(&self) -> Option<ImuCorrection> {
        self.given.map(|(given, _)| given)
    }

    /// Why it is not used, if it was found wrong.
    pub fn fault(&self) -> Option<String> {
        let conflict = "the IMU disagrees with the cameras and is set aside; check its mount, units and clock, and \
                        the baseline or the depth's unit";
        let tilted = |degrees: f64| {
            format!(
                "the IMU is not used: the gravity that it feels is {degrees:.0} degrees from the base's vertical; check \
                 its mount and the camera's in TF. If the rig is so tilted, a turn about the vertical will prove it"
            )
        };
        let wrong = self.findings.iter().find_map(Finding::cause).map(|cause| format!("the IMU is not used: {cause}"));
        wrong.or(self.tilt.map(tilted)).or_else(|| self.paused_until.map(|_| conflict.into()))
    }

    /// Whether the cameras have proved it wrong, so that nothing which it said before holds.
    pub fn is_refuted(&self) -> bool {
        self.findings.iter().any(|finding| finding.cause().is_some())
    }

    /// The mean reading just before `stamp`. None if it is set aside.
    pub fn recent_reading(&self, stamp: Stamp) -> Option<Interval> {
        let offset = self.given().filter(|_| !self.is_set_aside() && self.tilt.is_none())?.time_offset;
        self.buffer.mean_around(stamp.saturating_add(((offset - REST_REACH) * 1e9) as Stamp), REST_REACH)
    }

    /// The direction away from the ground, and the mean force along it `during` a time that ends with the body at `pose`.
    pub fn vertical_force(&self, window: &Window, during: Range<Stamp>, pose: &Pose) -> Option<(Vector3<f64>, f64)> {
        let Inertial { calibration, gravity, .. } = window.inertial.filter(|_| !during.is_empty())?;
        let middle = during.start.midpoint(during.end) + (calibration.time_offset * 1e9) as Stamp;
        let force = self.buffer.mean_around(middle, 0.5 * seconds_between(during.start, during.end))?.acceleration;
        let up = -gravity.normalize();
        Some((up, up.dot(&(pose * calibration.body_from_imu * force))))
    }

    /// Leaves the step since the newest keyframe out.
    pub fn interrupt(&mut self) {
        self.since_keyframe = None;
    }

    fn is_set_aside(&self) -> bool {
        self.is_refuted() || self.paused_until.is_some()
    }

    /// By how much it contradicts the cameras' scale, if it does.
    pub fn scale_fault(&self) -> Option<String> {
        self.scale_check.diagnosis()
    }

    /// Starts the integration from the newest keyframe, and starts or stops the IMU's use as its health requires.
    pub fn begin_step(&mut self, estimator: &mut Estimator, freedom: Freedom) {
        let stamp = estimator.window().newest().stamp;
        self.paused_until.take_if(|until| *until < stamp);
        if self.is_set_aside() && estimator.window().inertial.is_some() {
            estimator.drop_imu();
        }
        if !self.is_set_aside() && estimator.window().newest().motion.is_none() {
            self.start(estimator, freedom);
        }
        let window = estimator.window();
        let (Some((_, mut noise)), Some(inertial), Some(motion)) =
            (self.given, window.inertial, window.newest().motion)
        else {
            return self.since_keyframe = None;
        };
        noise.gyroscope_noise_density *= self.log_noise_factors[0].exp();
        noise.accelerometer_noise_density *= self.log_noise_factors[1].exp();
        self.since_keyframe = Some(Preintegration::new(stamp, motion.errors(&inertial.calibration), noise));
    }

    /// Integrates on to `stamp`. None if the IMU is not in use, or has left a gap since the newest keyframe.
    pub fn predict(&mut self, estimator: &Estimator, stamp: Stamp) -> Option<ImuPrediction> {
        let (inertial, newest) = (estimator.window().inertial?, estimator.window().newest());
        let mut preintegration = self.since_keyframe.take()?;
        preintegration.refresh(&self.buffer, &newest.motion?.errors(&inertial.calibration));
        let preintegration = self.since_keyframe.insert(preintegration.extended(&self.buffer, stamp)?);
        let (pose, motion) = propagate(&inertial, newest, preintegration)?;
        let covariance =
            propagated_covariance(&inertial, newest, (&pose, &motion), preintegration, estimator.covariance()?)?;
        Some(ImuPrediction { pose: UncertainPose { pose, covariance }, motion })
    }

    /// The body's velocity around each camera's stamp, from the gyroscope and the predicted state.
    pub fn timings(
        &self,
        window: &Window,
        predicted: &ImuPrediction,
        stamp: Stamp,
        delays: &Timings,
    ) -> Option<Timings> {
        let (calibration, mut timings) = (window.inertial?.calibration, *delays);
        for Timing { delay, twist } in &mut timings {
            let middle = stamp + ((calibration.time_offset + 0.5 * *delay) * 1e9) as Stamp;
            let rate = self.buffer.mean_around(middle, RATE_REACH + 0.5 * delay.abs())?.angular_velocity;
            *twist = body_twist(&calibration, &predicted.pose.pose, &predicted.motion, &rate);
        }
        Some(timings)
    }

    /// The stamp of the last of `samples` by the cameras' clock, the body's motion from `last` to it, and its velocity.
    #[cfg(any(test, feature = "ros"))]
    pub fn propagate(
        &self,
        window: &Window,
        last: &super::prediction::Located,
        samples: &[crate::rig::ImuSample],
    ) -> Option<(Stamp, UncertainPose, Vector6)> {
        let (inertial, newest, since_keyframe) = (window.inertial?, window.newest(), self.since_keyframe.as_ref()?);
        let (offset, sample) = ((inertial.calibration.time_offset * 1e9) as Stamp, samples.last()?);
        let mut buffer = self.buffer.since(last.stamp + offset - crate::rig::ImuBatch::LEAD);
        buffer.extend(samples);
        let stamp = Some(sample.stamp - offset).filter(|&stamp| stamp > last.stamp)?;
        let onward = since_keyframe.continuation().extended(&buffer, stamp)?;
        let (_, motion) = propagate(&inertial, newest, since_keyframe)?;
        let start = super::estimator::Keyframe {
            motion: Some(motion),
            ..super::estimator::Keyframe::new(0, last.stamp, last.pose, newest.timings)
        };
        let (pose, motion) = propagate(&inertial, &start, &onward)?;
        let step = UncertainPose {
            pose: last.pose.inv_mul(&pose),
            covariance: onward.covariance().fixed_view::<6, 6>(0, 0).into(),
        };
        Some((stamp, step, body_twist(&inertial.calibration, &pose, &motion, &sample.angular_velocity)))
    }

    /// Compares the readings with the motion that vision saw from one frame to the next.
    pub fn compare(&mut self, (start, from): (Stamp, &Pose), (end, to): (Stamp, &Pose)) {
        let Some(given) = self.given() else { return };
        let (seconds, middle) = (seconds_between(start, end), start.midpoint(end) + (given.time_offset * 1e9) as Stamp);
        if let Some(reading) = self.buffer.mean_around(middle, 0.5 * seconds).filter(|_| seconds > 0.0) {
            let seen = given.body_from_imu.rotation.inverse() * from.inv_mul(to).rotation.scaled_axis() / seconds;
            self.check.add(&seen, &reading.angular_velocity, seconds);
            if std::mem::replace(&mut self.compared, end) != start {
                self.scale_check.interrupt();
            }
            let [from, to] = [from, to].map(|pose| pose * given.body_from_imu);
            self.scale_check.add(&from, &to, &reading.acceleration, seconds);
            self.findings[0].update(self.check.finding());
            self.findings[1].update(self.scale_check.heading.finding());
        }
    }

    /// The integration since the newest keyframe, for the next one, unless `seen`, its pose by vision, contradicts it.
    pub fn end_step(
        &mut self,
        stamp: Stamp,
        predicted: &ImuPrediction,
        seen: Option<&UncertainPose>,
    ) -> Option<Preintegration> {
        let preintegration = self.since_keyframe.take();
        let Some(seen) = seen else { return preintegration };
        let (error, covariance) =
            (difference(&predicted.pose.pose, &seen.pose), predicted.pose.covariance + seen.covariance);
        let chi2s = [3, 0].map(|start| {
            let (error, covariance) = (error.fixed_rows::<3>(start), covariance.fixed_view::<3, 3>(start, start));
            covariance.cholesky().map_or(0.0, |factor| error.dot(&factor.solve(&error)))
        });
        for (factor, chi2) in self.log_noise_factors.iter_mut().zip(chi2s) {
            /// How far one step can raise and lower the logarithm.
            const RISE: f64 = 0.4;
            const FALL: f64 = 0.05;
            *factor = (*factor + (FALL * (chi2 / TOLERATED_CHI2 - 1.0)).min(RISE)).clamp(0.0, MAX_NOISE_FACTOR.ln());
        }
        let is_conflict = chi2s.iter().any(|&chi2| chi2 > CONFLICT_CHI2);
        // A step that is left out frees the velocity, so the one after it agrees more easily and counts for less.
        self.conflicts = (self.conflicts + if is_conflict { 1.0 } else { -0.25 }).max(0.0);
        if self.conflicts > MAX_CONFLICTS {
            let seconds = FIRST_PAUSE * 2_f64.powi(self.pauses.min(5));
            (self.paused_until, self.pauses) = (Some(stamp.saturating_add((seconds * 1e9) as Stamp)), self.pauses + 1);
            self.conflicts = 0.0;
        }
        preintegration.filter(|_| !is_conflict)
    }

    /// Takes gravity from the accelerometer as if the body were not accelerating. The window corrects that.
    fn start(&mut self, estimator: &mut Estimator, freedom: Freedom) -> Option<()> {
        let ((calibration, noise), newest) = (self.given?, estimator.window().newest());
        let reading =
            self.buffer.mean_around(newest.stamp + (calibration.time_offset * 1e9) as Stamp, GRAVITY_REACH)?;
        let own_up = reading.acceleration.try_normalize(1e-3)?;
        let base_from_body = self.base_from_body.filter(|_| !self.is_gravity_checked && !self.check.confirms(&own_up));
        let tilt = base_from_body.map(|mount| (mount * calibration.body_from_imu * own_up).angle(&Vector3::z()));
        self.tilt = tilt.map(f64::to_degrees).filter(|&degrees| degrees > MAX_TILT);
        if self.tilt.is_some() {
            return None;
        }
        self.is_gravity_checked = true;
        let up = (newest.pose * calibration.body_from_imu).rotation * own_up;
        let inertial = Inertial {
            calibration,
            gravity: -GRAVITY * up,
            gyroscope_walk: noise.gyroscope_random_walk,
            accelerometer_walk: noise.accelerometer_random_walk,
        };
        let motion = Motion { velocity: newest.pose * newest.timings[0].twist.xyz(), ..Motion::default() };
        estimator.start_imu(inertial, motion, freedom);
        Some(())
    }
}

/// The linear and angular velocity, in its own frame, of a body at `pose` whose gyroscope reads `rate`.
fn body_twist(calibration: &ImuCorrection, pose: &Pose, motion: &Motion, rate: &Vector3<f64>) -> Vector6 {
    let linear = (pose * calibration.body_from_imu).rotation.inverse() * motion.velocity;
    let angular = rate - motion.gyroscope_bias;
    adjoint(&calibration.body_from_imu) * Vector6::from_iterator(linear.iter().chain(&angular).copied())
}
