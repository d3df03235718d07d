//! Rides in a lift: the IMU feels a vertical motion that the cameras and the wheels, which ride along, cannot show.
//!
//! The window goes on in the frame of the car, without the IMU. The car's rise is integrated here, and added to all
//! poses that leave odometry. See "A lift" in `docs/mathematics.md`.

use std::collections::VecDeque;

use nalgebra::{Matrix3, Translation3, Vector3};

use crate::geometry::UncertainPose;

/// Seconds before now in which a ride may have begun, and the least and most before those that show the force at rest.
const ONSET_SECONDS: f64 = 0.8;
const BASELINE_SECONDS: [f64; 2] = [0.5, 2.0];
/// A car speeds up by at least this many m/s² for this many seconds. A bump is shorter.
const MIN_ACCELERATION: f64 = 0.12;
const SUSTAINED_SECONDS: f64 = 0.3;
/// Unseen vertical speeds in m/s: from the first the IMU is kept from the window, and from the second it is a ride.
const SUSPECT_SPEED: f64 = 0.05;
const RIDING_SPEED: f64 = 0.1;
/// In metres: before a ride the body keeps its height, and nearly its place.
const MAX_HEAVE: f64 = 0.015;
const MAX_TRAVEL: f64 = 0.1;
/// The car has stopped when it has this fraction of its top speed left. That is the integration's error.
const STOPPED: f64 = 0.3;
/// No car is wider in metres, faster in m/s, or longer under way in seconds.
const CAR_SIZE: f64 = 2.5;
const TOP_SPEED: f64 = 12.0;
const LONGEST_RIDE: f64 = 90.0;
/// The error of a ride's height: the accelerometer's scale, and in m/s a creeping too slow to feel.
const SCALE_SIGMA: f64 = 0.02;
const SPEED_SIGMA: f64 = 0.03;

/// One frame's interval.
#[derive(Debug, Clone, Copy)]
pub struct Sample {
    pub seconds: f64,
    /// The mean specific force along `up`.
    pub force: f64,
    /// In the window's frame.
    pub up: Vector3<f64>,
    pub position: Vector3<f64>,
}

/// How far rides have carried the window's frame.
#[derive(Debug, Clone, Copy, Default)]
pub struct Rise {
    pub shift: Vector3<f64>,
    pub covariance: Matrix3<f64>,
}

impl Rise {
    pub fn apply(&self, UncertainPose { pose, mut covariance }: UncertainPose) -> UncertainPose {
        let rotation = pose.rotation.to_rotation_matrix().into_inner();
        let mut of_position = covariance.fixed_view_mut::<3, 3>(0, 0);
        of_position += rotation.transpose() * self.covariance * rotation;
        UncertainPose { pose: Translation3::from(self.shift) * pose, covariance }
    }
}

struct Ride {
    start: Sample,
    force_at_rest: f64,
    seconds: f64,
    speed: f64,
    top_speed: f64,
    height: f64,
    /// The largest standard deviation that the height has had.
    sigma: f64,
}

impl Ride {
    fn integrate(&mut self, sample: &Sample) {
        let gain = (sample.force - self.force_at_rest) * sample.seconds;
        self.height += (self.speed + 0.5 * gain) * sample.seconds;
        self.speed += gain;
        self.seconds += sample.seconds;
        self.top_speed = self.top_speed.max(self.speed.abs());
        self.sigma = self.sigma.max(SCALE_SIGMA * self.height.abs() + SPEED_SIGMA * self.seconds);
    }
}

#[derive(Default)]
pub struct Lift {
    /// The newest first.
    samples: VecDeque<Sample>,
    ride: Option<Ride>,
    is_suspected: bool,
    has_failed: bool,
    /// Of the rides that have ended.
    risen: Rise,
}

impl Lift {
    /// Takes the next frame's interval. None if the IMU did not measure it, or nothing else held the body's height.
    pub fn feel(&mut self, sample: Option<Sample>) {
        self.is_suspected = false;
        let Some(sample) = sample else {
            self.samples.clear();
            return self.end_ride(true);
        };
        self.samples.push_front(sample);
        self.samples.truncate(self.count_within(ONSET_SECONDS + BASELINE_SECONDS[1]));
        match &mut self.ride {
            Some(ride) => {
                ride.integrate(&sample);
                self.seek_stop(&sample);
            }
            None => self.seek_start(),
        }
    }

    pub fn is_riding(&self) -> bool {
        self.ride.is_some()
    }

    /// Whether the IMU feels a motion that is not the window's.
    pub fn is_felt(&self) -> bool {
        self.is_riding() || self.is_suspected
    }

    /// Whether a ride has had no end since the last call, so that the height is unknown.
    pub fn take_failure(&mut self) -> bool {
        std::mem::take(&mut self.has_failed)
    }

    pub fn rise(&self) -> Rise {
        let Some(Ride { start: Sample { up, .. }, height, sigma, .. }) = self.ride else { return self.risen };
        Rise {
            shift: self.risen.shift + up * height,
            covariance: self.risen.covariance + up * up.transpose() * sigma.powi(2),
        }
    }

    fn seek_start(&mut self) {
        let (onset, now) = (self.count_within(ONSET_SECONDS), self.samples[0]);
        let baseline: f64 = self.samples.range(onset..).map(|sample| sample.seconds).sum();
        let is_level = self.samples.iter().all(|then| (then.position - now.position).dot(&now.up).abs() < MAX_HEAVE);
        if baseline < BASELINE_SECONDS[0]
            || !is_level
            || (self.samples[onset].position - now.position).norm() > MAX_TRAVEL
        {
            return;
        }
        let impulse: f64 = self.samples.range(onset..).map(|sample| sample.force * sample.seconds).sum();
        let force_at_rest = impulse / baseline;
        let mut ride =
            Ride { start: now, force_at_rest, seconds: 0.0, speed: 0.0, top_speed: 0.0, height: 0.0, sigma: 0.0 };
        self.samples.range(..onset).rev().for_each(|sample| ride.integrate(sample));
        let is_sustained =
            self.recent().all(|sample| (sample.force - force_at_rest) * ride.speed.signum() > MIN_ACCELERATION);
        self.is_suspected = ride.speed.abs() > SUSPECT_SPEED;
        self.ride = (is_sustained && ride.speed.abs() > RIDING_SPEED).then_some(ride);
    }

    fn seek_stop(&mut self, now: &Sample) {
        let is_steady =
            |ride: &Ride| self.recent().all(|sample| (sample.force - ride.force_at_rest).abs() < MIN_ACCELERATION);
        let is_steady = self.ride.as_ref().is_some_and(is_steady);
        let Some(ride) = &mut self.ride else { return };
        let has_left = (now.position - ride.start.position).norm() > CAR_SIZE;
        if (is_steady || has_left) && ride.speed.abs() < STOPPED * ride.top_speed {
            // The speed that is left came from an error of the force at rest, and so grew evenly.
            ride.height -= 0.5 * ride.speed * ride.seconds;
            tracing::info!("a lift has carried the robot {:+.1} m", ride.height);
            self.end_ride(false);
        } else if has_left || ride.top_speed > TOP_SPEED || ride.seconds > LONGEST_RIDE {
            self.end_ride(true);
        }
    }

    fn end_ride(&mut self, has_failed: bool) {
        self.risen = self.rise();
        if self.ride.take().is_some() {
            self.samples.clear();
            self.has_failed = has_failed;
        }
    }

    fn recent(&self) -> impl Iterator<Item = &Sample> {
        self.samples.range(..self.count_within(SUSTAINED_SECONDS))
    }

    /// How many of the newest samples it takes to cover `seconds`.
    fn count_within(&self, seconds: f64) -> usize {
        let mut covered = 0.0;
        let is_needed = |sample: &&Sample| {
            covered += sample.seconds;
            covered - 0.5 * sample.seconds < seconds
        };
        self.samples.iter().take_while(is_needed).count().max(1)
    }
}
