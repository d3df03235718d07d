//! Whether the robot stands still. Wheels that stand do not slip, and nothing gets moving without an IMU feeling it.

use super::estimator::inertial::GRAVITY;
use super::imu::Interval;
use super::prediction::Located;
use super::seconds_between;
use crate::camera::Stamp;
use crate::geometry::{Pose, difference};

/// A rest begins below this speed, in m/s and rad/s, and counts once it has lasted this many seconds.
const MAX_SPEED: f64 = 0.01;
const MIN_SECONDS: f64 = 0.15;
/// It ends once the body is found this many metres or radians away, as when it is carried.
const MAX_SHIFT: f64 = 0.03;
/// Or after this many seconds with no frame.
const MAX_GAP: f64 = 1.0;
/// Or once the IMU's reading has changed by more than noise does, in rad/s and m/s².
const MAX_RATE_CHANGE: f64 = 0.01;
const MAX_FORCE_CHANGE: f64 = 0.1;
/// No gyroscope's bias is greater, in rad/s.
const MAX_BIAS: f64 = 0.06;
/// Seconds in which the reading at rest follows the biases as they wander.
const BIAS_SECONDS: f64 = 10.0;

/// Who says that the robot stands.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Stillness {
    Nobody,
    /// It may still be carried.
    Wheels,
    /// The cameras saw it stop, and an IMU has felt nothing since. It may still creep away.
    Imu,
    /// The wheels, and an IMU that has felt nothing since they stopped.
    Both,
}

struct Anchor {
    since: Stamp,
    updated: Stamp,
    pose: Pose,
    reading: Option<Interval>,
}

#[derive(Default)]
pub struct Rest {
    anchor: Option<Anchor>,
    has_wheels: bool,
}

impl Rest {
    /// `wheels` is whether they stand, and `reading` the IMU's recent mean, where those are in use.
    pub fn update(&mut self, stamp: Stamp, last: &Located, wheels: Option<bool>, reading: Option<Interval>) {
        self.has_wheels = wheels.is_some();
        self.anchor.take_if(|anchor| seconds_between(anchor.updated, stamp) > MAX_GAP);
        let may_stand = wheels.unwrap_or(reading.is_some())
            && reading.is_none_or(|reading| reading.angular_velocity.norm() < MAX_BIAS);
        self.anchor.take_if(|anchor| !(may_stand && anchor.holds(&last.pose, reading.as_ref())));
        if may_stand && last.twist.is_some_and(|twist| twist.amax() < MAX_SPEED) {
            self.anchor.get_or_insert(Anchor { since: stamp, updated: stamp, pose: last.pose, reading });
        }
        let Some(anchor) = &mut self.anchor else { return };
        let weight = (seconds_between(std::mem::replace(&mut anchor.updated, stamp), stamp) / BIAS_SECONDS).min(1.0);
        if let Some((usual, now)) = anchor.reading.as_mut().zip(reading) {
            usual.angular_velocity = usual.angular_velocity.lerp(&now.angular_velocity, weight);
            usual.acceleration = usual.acceleration.lerp(&now.acceleration, weight);
        }
    }

    pub fn stillness(&self) -> Stillness {
        match self.anchor.as_ref().filter(|anchor| seconds_between(anchor.since, anchor.updated) > MIN_SECONDS) {
            None => Stillness::Nobody,
            Some(Anchor { reading: None, .. }) => Stillness::Wheels,
            Some(_) if self.has_wheels => Stillness::Both,
            Some(_) => Stillness::Imu,
        }
    }
}

impl Anchor {
    fn holds(&self, pose: &Pose, reading: Option<&Interval>) -> bool {
        let is_quiet = match (&self.reading, reading) {
            (Some(usual), Some(now)) => {
                (now.angular_velocity - usual.angular_velocity).norm() < MAX_RATE_CHANGE
                    // A lift only makes gravity stronger or weaker, and the robot still stands in it.
                    && now.acceleration.angle(&usual.acceleration) < MAX_FORCE_CHANGE / GRAVITY
            }
            (usual, now) => usual.is_none() && now.is_none(),
        };
        is_quiet && difference(&self.pose, pose).amax() < MAX_SHIFT
    }
}
