//! What a robot is told to do, and the driver that does it.

use std::f64::consts::{PI, TAU};
use std::ops::Range;

use nalgebra::{Point3, Vector3};

use super::Building;
use super::motion::{Motion, Velocity};

/// Radians a second, at most, and for each radian that the heading is off.
const MAX_TURN_RATE: f64 = 1.0;
const STEERING: f64 = 2.5;
/// Metres before a point at which the robot heads for the next one, and at which it stops if there is none.
const PASSING: f64 = 0.6;
const ARRIVING: f64 = 0.15;
/// Seconds that a lift's door takes.
pub const DOOR_TIME: f64 = 1.2;
/// Metres a second, on average.
const LIFT_SPEED: f64 = 0.7;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Step {
    /// Drives to this x and y. It does not stop there if another `Go` follows.
    Go(f64, f64),
    /// Turns on the spot to this heading.
    Face(f64),
    /// Stands for so many seconds.
    Wait(f64),
    /// Takes the lift that it stands in to this height.
    Ride(f64),
    /// Is carried there in a straight line, through whatever is in the way.
    Carry { to: Point3<f64>, heading: f64, seconds: f64 },
}

/// Headings are radians from x towards y.
#[derive(Debug, Clone)]
pub struct Route {
    pub start: Point3<f64>,
    pub heading: f64,
    /// Metres a second.
    pub speed: f64,
    pub steps: Vec<Step>,
}

impl Route {
    /// Passes the points of `walk`. Where their height changes, it turns round in the lift and rides.
    pub fn along(walk: &[Point3<f64>], speed: f64) -> Self {
        let heading = |leg: Vector3<f64>| leg.y.atan2(leg.x);
        let mut steps = Vec::new();
        for (at, leg) in walk.windows(2).enumerate() {
            match walk.get(at + 2).filter(|_| (leg[1].z - leg[0].z).abs() > 1.0) {
                Some(next) => steps.extend([Step::Face(heading(next - leg[1])), Step::Ride(leg[1].z)]),
                None => steps.push(Step::Go(leg[1].x, leg[1].y)),
            }
        }
        Self { start: walk[0], heading: heading(walk[1] - walk[0]), speed, steps }
    }

    /// The motion, and the seconds that each step takes up.
    pub(super) fn follow(&self, building: &Building) -> (Motion, Vec<Range<f64>>) {
        let mut driver = Driver { motion: Motion::new(self.start, self.heading), building };
        let mut spans = Vec::new();
        for (at, &step) in self.steps.iter().enumerate() {
            let start = driver.motion.end();
            match step {
                Step::Go(x, y) => driver.go(x, y, self.speed, matches!(self.steps.get(at + 1), Some(Step::Go(..)))),
                Step::Face(heading) => driver.face(heading),
                Step::Wait(seconds) => driver.wait(seconds),
                Step::Ride(height) => driver.ride(height),
                Step::Carry { to, heading, seconds } => {
                    driver.motion.carry(to - driver.motion.position, turn_to(heading, &driver.motion), seconds);
                }
            }
            spans.push(start..driver.motion.end());
        }
        (driver.motion, spans)
    }
}

struct Driver<'a> {
    motion: Motion,
    building: &'a Building,
}

impl Driver<'_> {
    /// Drives as `steer` says, until it says nothing.
    fn drive(&mut self, steer: impl Fn(&Motion) -> Option<Velocity>) {
        while let Some(velocity) = steer(&self.motion) {
            self.motion.drive(velocity, self.building);
        }
    }

    fn go(&mut self, x: f64, y: f64, speed: f64, is_passing: bool) {
        self.drive(|motion| {
            let way = nalgebra::Point2::new(x, y) - motion.position.xy();
            let turn = turn_to(way.y.atan2(way.x), motion);
            let speed = if is_passing { speed } else { speed.min(1.8 * way.norm()) };
            let velocity = Velocity::new(speed * turn.cos().max(0.0).powi(2), turn_rate(turn));
            (way.norm() > if is_passing { PASSING } else { ARRIVING }).then_some(velocity)
        });
        if !is_passing {
            self.stop();
        }
    }

    fn face(&mut self, heading: f64) {
        self.drive(|motion| {
            let turn = turn_to(heading, motion);
            (turn.abs() > 0.05).then(|| Velocity::new(0.0, turn_rate(turn)))
        });
        self.stop();
    }

    fn stop(&mut self) {
        self.drive(|motion| (!motion.is_at_rest()).then(Velocity::zeros));
    }

    fn wait(&mut self, seconds: f64) {
        let end = self.motion.end() + seconds;
        self.drive(|motion| (motion.end() < end).then(Velocity::zeros));
    }

    fn ride(&mut self, height: f64) {
        let rise = height - self.motion.position.z;
        self.wait(DOOR_TIME);
        self.motion.carry(Vector3::z() * rise, 0.0, rise.abs() / LIFT_SPEED);
        self.wait(DOOR_TIME);
    }
}

pub(super) fn turn_to(heading: f64, motion: &Motion) -> f64 {
    (heading - motion.heading + PI).rem_euclid(TAU) - PI
}

fn turn_rate(turn: f64) -> f64 {
    (STEERING * turn).clamp(-MAX_TURN_RATE, MAX_TURN_RATE)
}
