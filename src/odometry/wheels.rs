//! Wheel odometry as odometry uses it: the motion that it predicts, whether the wheels slipped, and whether they are
//! set up wrongly.

use nalgebra::Vector3;

use super::estimator::{Estimator, wheel};
use super::health::Fault;
use super::prediction::{CONFLICT_CHI2, chi2_between};
use super::seconds_between;
use crate::camera::Stamp;
use crate::geometry::{Pose, UncertainPose, difference};
use crate::rig::Sensor;

/// The wheels are set aside while more than half of about this many steps slipped.
const RECENT_STEPS: f64 = 10.0;
/// Below this speed, in m/s and rad/s, they stand. A filter's output is never quite still.
const STANDING: f64 = 0.001;
/// The metres and radians that they must report before they are judged. Ten times as much is remembered.
const MIN_TRAVEL: f64 = 0.5;
const MIN_TURN: f64 = 0.1;
const MEMORY: f64 = 10.0;
/// Two motions are one but for a factor if their squared correlation is this high. Slip is less regular.
const MIN_COHERENCE: f64 = 0.85;
/// The window estimates a scale that is off by less than this factor.
const MAX_SCALE_ERROR: f64 = 1.25;

/// The regression of a motion that the cameras saw on what the wheels reported.
#[derive(Default)]
struct Ratio {
    reported: f64,
    squares: [f64; 2],
    products: f64,
}

impl Ratio {
    /// It forgets with the motion and not with time, so a finding outlasts a stop.
    fn add(&mut self, seen: &Vector3<f64>, reported: &Vector3<f64>, least: f64) {
        let kept = (-reported.norm() / (MEMORY * least)).exp();
        self.reported += reported.norm() / least;
        self.squares = [self.squares[0] * kept + seen.norm_squared(), self.squares[1] * kept + reported.norm_squared()];
        self.products = self.products * kept + seen.dot(reported);
    }

    /// None unless one factor explains the difference.
    fn factor(&self) -> Option<f64> {
        let is_coherent = self.products.powi(2) > MIN_COHERENCE * self.squares[0] * self.squares[1];
        (self.reported > 1.0 && is_coherent).then(|| self.products / self.squares[1])
    }
}

#[derive(Default)]
pub struct Wheels {
    /// Their poses at the newest keyframe and at the last located frame, if they have been unbroken since.
    at_keyframe: Option<Pose>,
    at_last_frame: Option<Pose>,
    now: Option<(Stamp, Pose)>,
    is_standing: bool,
    /// The recent fraction of steps that were left out.
    slip: f64,
    travel: Ratio,
    turn: Ratio,
    /// Whether their distances have ever been the cameras'.
    has_agreed: bool,
    /// What is miswired, once that is known.
    reversal: Option<&'static str>,
}

impl Wheels {
    pub fn take_pose(&mut self, stamp: Stamp, pose: Option<Pose>) {
        let before = std::mem::replace(&mut self.now, pose.map(|pose| (stamp, pose)));
        self.is_standing = before.zip(pose).is_some_and(|((then, before), pose)| {
            difference(&before, &pose).amax() <= STANDING * seconds_between(then, stamp)
        });
        if pose.is_none() {
            (self.at_keyframe, self.at_last_frame) = (None, None);
        }
    }

    /// Whether they stand. None unless they are in use.
    pub fn stand(&self) -> Option<bool> {
        self.now.filter(|_| !self.is_set_aside()).map(|_| self.is_standing)
    }

    /// The body's motion since the last located frame. None unless they are in use.
    pub fn since_last_frame(&self, estimator: &Estimator) -> Option<UncertainPose> {
        predict(estimator, &self.since(self.at_last_frame)?).filter(|_| !self.is_set_aside())
    }

    /// The same since the newest keyframe.
    pub fn since_keyframe(&self, estimator: &Estimator) -> Option<UncertainPose> {
        predict(estimator, &self.since(self.at_keyframe)?).filter(|_| !self.is_set_aside())
    }

    /// Compares them with the step that the cameras have `seen` since the last located frame. One that `is_outvoted`
    /// can show a scale, but never sets the wheels aside.
    pub fn compare(&mut self, estimator: &mut Estimator, seen: &Pose, is_outvoted: bool) {
        let Some(reported) = self.since(self.at_last_frame).filter(|_| !self.is_standing) else { return };
        self.travel.add(&seen.translation.vector, &reported.translation.vector, MIN_TRAVEL);
        let travel = self.travel.factor();
        self.has_agreed |= travel.is_some_and(is_near_one);
        if is_outvoted {
            return;
        }
        self.turn.add(&seen.rotation.scaled_axis(), &reported.rotation.scaled_axis(), MIN_TURN);
        let was_reversed = self.reversal.is_some();
        self.reversal = match [travel, self.turn.factor()].map(|factor| factor.map(|factor| factor < 0.0)) {
            [Some(true), _] => Some(
                "it drives the other way than the cameras do; check the motors' signs, and which way TF has the camera face",
            ),
            [_, Some(true)] => Some(
                "it turns the other way than the cameras do; its left and right wheel are exchanged, or TF has the camera upside down",
            ),
            [Some(false), Some(false)] => None,
            _ => self.reversal,
        };
        if self.reversal.is_some() && !was_reversed {
            estimator.forget_wheels();
        }
    }

    pub fn mark_located(&mut self) {
        self.at_last_frame = self.now.map(|(_, pose)| pose);
    }

    pub fn begin_step(&mut self) {
        self.at_keyframe = self.now.map(|(_, pose)| pose);
    }

    /// What the wheels measured since the newest keyframe, unless the other sensors' `step` contradicts it.
    pub fn end_step(&mut self, estimator: &Estimator, step: Option<&UncertainPose>) -> Option<Pose> {
        let measured = self.since(self.at_keyframe)?;
        let predicted = predict(estimator, &measured)?;
        let grips = step.map(|step| grip(&predicted, step));
        self.slip += grips.map_or(0.0, |grips| (f64::from(!grips) - self.slip) / RECENT_STEPS);
        (grips != Some(false) && !self.is_set_aside()).then_some(measured)
    }

    pub fn fault(&self) -> Option<Fault> {
        let scale = self.travel.factor().filter(|&factor| factor > 0.0 && !is_near_one(factor) && !self.has_agreed);
        let text = match (self.reversal, scale) {
            (Some(cause), _) => format!("wheel odometry is not used: {cause}"),
            (None, Some(factor)) => format!(
                "the cameras measure {factor:.2} times the distances that the wheels do, so the map's scale may be \
                 wrong; check camera.depth_unit or the baseline, and the wheels' radius"
            ),
            (None, None) if self.is_set_aside() => "wheel odometry disagrees with the other sensors and is left out; \
                 the wheels slip, or their radius or the camera's mount is wrong"
                .into(),
            (None, None) => return None,
        };
        Some(if self.is_set_aside() { Fault::set_aside } else { Fault::new }("wheels", Sensor::Wheels, text))
    }

    fn is_set_aside(&self) -> bool {
        self.slip > 0.5 || self.reversal.is_some()
    }

    fn since(&self, then: Option<Pose>) -> Option<Pose> {
        Some(then?.inv_mul(&self.now?.1))
    }
}

fn predict(estimator: &Estimator, measured: &Pose) -> Option<UncertainPose> {
    Some(wheel::predict(&estimator.window().wheels?, measured, estimator.covariance()))
}

fn is_near_one(factor: f64) -> bool {
    (MAX_SCALE_ERROR.recip()..MAX_SCALE_ERROR).contains(&factor)
}

/// Whether what the wheels say agrees with what another sensor says.
pub fn grip(by_wheels: &UncertainPose, other: &UncertainPose) -> bool {
    chi2_between(by_wheels, other) < CONFLICT_CHI2
}
