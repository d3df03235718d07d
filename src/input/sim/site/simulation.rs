//! A robot that is driven by commands as it goes, and that bumps into things.

use std::f64::consts::TAU;

use nalgebra::{Point3, Vector3};

use super::super::START;
use super::flaws::Flaws;
use super::motion::{Motion, TICK, Velocity};
use super::robot::{FRAME_TIME, Robot};
use super::route::turn_to;
use super::{Building, Fault, Rig};
use crate::error::{Error, Result};
use crate::geometry::Pose;
use crate::rig::{ImuBatch, RigFrame};

/// The robot is a cylinder of these metres, which clears the floor by the first height.
const RADIUS: f64 = 0.2;
const HEIGHTS: [f64; 2] = [0.05, 0.8];
/// In m/s and rad/s.
const MAX_VELOCITY: [f64; 2] = [1.0, 1.5];
/// Seconds after which a command that is not renewed gives way to a stop.
const COMMAND_LIFE: f64 = 0.5;
/// Metres ahead at which a contact stops it, and seconds without one after which another counts as new.
const BUMPER: f64 = 0.01;
const CONTACT_GAP: f64 = 0.5;
const CARRYING_TIME: f64 = 4.0;

pub struct Simulation {
    building: Building,
    robot: Robot,
    motion: Motion,
    index: usize,
    /// The velocity that is wanted, and the seconds at which that lapses.
    command: (Velocity, f64),
    /// What it last touched, and when.
    contact: Option<(&'static str, f64)>,
    pub faults: Vec<Fault>,
}

/// One frame of a [`Simulation`].
pub struct Moment {
    pub frame: RigFrame,
    pub world_from_base: Pose,
    /// The names of what it has newly run into. An `edge` is that of a drop or a step.
    pub collisions: Vec<&'static str>,
}

impl Simulation {
    /// At rest on the origin, facing along x.
    pub fn new(building: Building, rig: Rig) -> Self {
        Self {
            building,
            robot: Robot::new(rig, Flaws::default(), 0, START),
            motion: Motion::new(Point3::origin(), 0.0),
            index: 0,
            command: (Velocity::zeros(), 0.0),
            contact: None,
            faults: Vec::new(),
        }
    }

    /// Metres a second forwards, and radians a second to the left.
    pub fn command(&mut self, speed: f64, turn_rate: f64) -> Result<()> {
        if !(speed.is_finite() && turn_rate.is_finite()) {
            return Err(Error::input("velocity", "is not finite"));
        }
        let limit = Velocity::from(MAX_VELOCITY);
        self.command = (Velocity::new(speed, turn_rate).inf(&limit).sup(&-limit), self.motion.end() + COMMAND_LIFE);
        Ok(())
    }

    /// Stops it, covers its camera and carries it to a place on the ground floor.
    pub fn kidnap(&mut self, x: f64, y: f64, heading: f64) -> Result<()> {
        let place = Point3::new(x, y, 0.0);
        if self.obstacle(&place).is_some() {
            return Err(Error::input(format!("x {x}, y {y}"), "has no free floor for the robot"));
        }
        if self.motion.end() > self.index as f64 * FRAME_TIME + FRAME_TIME {
            return Err(Error::input("the robot", "is still being carried"));
        }
        while !self.motion.is_at_rest() {
            self.tick(Velocity::zeros());
        }
        self.motion.carry(place - self.motion.position, turn_to(heading, &self.motion), CARRYING_TIME);
        Ok(())
    }

    /// Moves on by a frame.
    pub fn step(&mut self) -> Moment {
        let seconds = self.index as f64 * FRAME_TIME;
        let mut collisions = Vec::new();
        while self.motion.end() < seconds + ImuBatch::LEAD as f64 * 1e-9 + 1.5 * TICK {
            let (wanted, lapse) = self.command;
            collisions.extend(self.tick(if self.motion.end() < lapse { wanted } else { Velocity::zeros() }));
        }
        self.motion.forget_before(seconds - FRAME_TIME);
        let tick = self.motion.at(seconds);
        let faults: Vec<_> = self.faults.iter().copied().chain(tick.is_carried.then_some(Fault::Dark)).collect();
        let (frame, _) = self.robot.sense(self.index, &self.building, &[], &self.motion, &faults);
        self.index += 1;
        Moment { frame, world_from_base: tick.world_from_base, collisions }
    }

    /// Gives what it has newly run into. What stands still stops it, and a person walks on.
    fn tick(&mut self, mut wanted: Velocity) -> Option<&'static str> {
        let Motion { position, heading, .. } = self.motion;
        let seconds = self.motion.end();
        let ahead = Vector3::new(heading.cos(), heading.sin(), 0.0);
        let speed = if self.motion.speed().abs() > 1e-3 { self.motion.speed() } else { wanted.x };
        let blocking = (speed != 0.0).then(|| self.obstacle(&(position + ahead * BUMPER.copysign(speed)))).flatten();
        if blocking.is_some() {
            self.motion.halt();
            wanted.x = 0.0;
        }
        self.motion.drive(wanted, &self.building);
        let mut people = self.building.people.iter().flat_map(|person| person.solids(seconds));
        let touched =
            blocking.or_else(|| Some(people.find(|solid| solid.touches(&position, RADIUS, HEIGHTS))?.name))?;
        let last = self.contact.replace((touched, seconds));
        last.is_none_or(|(name, then)| name != touched || seconds - then > CONTACT_GAP).then_some(touched)
    }

    /// What keeps the robot from standing at `place`.
    fn obstacle(&self, place: &Point3<f64>) -> Option<&'static str> {
        let mut standing = self.building.solids.iter().filter(|solid| !solid.is_floor());
        let rim = (0..16).map(|at| f64::from(at) * TAU / 16.0).map(|angle| Vector3::new(angle.cos(), angle.sin(), 0.0));
        let solid = standing.find(|solid| solid.touches(place, RADIUS, HEIGHTS)).map(|solid| solid.name);
        solid.or_else(|| {
            rim.clone().any(|out| self.building.floor_at(&(place + out * RADIUS)).is_none()).then_some("edge")
        })
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::{FRAC_PI_2, PI};

    use super::super::Layout;
    use super::*;

    /// Where it ends, and its collisions, when it drives straight on for 8 s at 0.4 m/s.
    fn drive_from(x: f64, y: f64, heading: f64) -> (Vector3<f64>, Vec<&'static str>) {
        let mut simulation = Simulation::new(Layout::Furnished.build(0), Rig { width: 8, ..Rig::default() });
        simulation.kidnap(x, y, heading).unwrap();
        let moments = (0..120).map(|_| simulation.command(0.4, 0.0).map(|()| simulation.step()).unwrap());
        let moments: Vec<_> = moments.collect();
        let collisions = moments.iter().flat_map(|moment| moment.collisions.clone()).collect();
        (moments[119].world_from_base.translation.vector, collisions)
    }

    #[test]
    fn each_obstacle_stops_it_and_is_reported_once() {
        for ((x, y, heading), name, end) in [
            ((0.0, 0.0, PI), "dock", [-0.63, 0.0]),
            ((0.0, 2.05, 0.0), "table", [1.24, 2.05]),
            ((4.6, 0.0, FRAC_PI_2), "pole", [4.6, 0.87]),
            ((6.3, 2.8, PI), "box", [5.36, 2.8]),
            ((6.3, 4.0, FRAC_PI_2), "edge", [6.3, 4.79]),
        ] {
            let (place, collisions) = drive_from(x, y, heading);
            assert!(collisions == [name] && (place.xy() - Velocity::from(end)).norm() < 0.02, "{collisions:?} {place}");
        }
    }

    #[test]
    fn it_climbs_the_ramp_and_a_person_walks_into_it() {
        let (place, collisions) = drive_from(-0.5, 6.2, 0.0);
        assert!(collisions.is_empty() && place.x > 2.5 && (place.z - 0.2).abs() < 0.01, "{collisions:?} {place}");
        assert_eq!(drive_from(8.0, -1.1, 0.0).1[0], "person");
    }

    #[test]
    fn a_command_lapses_and_bad_ones_are_refused() {
        let mut simulation = Simulation::new(Layout::Furnished.build(0), Rig { width: 8, ..Rig::default() });
        assert!(simulation.command(f64::NAN, 0.0).is_err());
        assert!([[2.3, 2.0], [6.3, 6.0], [1e9, 0.0]].iter().all(|&[x, y]| simulation.kidnap(x, y, 0.0).is_err()));
        simulation.command(0.4, 0.0).unwrap();
        let last = (0..30).map(|_| simulation.step()).last().unwrap();
        assert!((last.world_from_base.translation.x - 0.2).abs() < 0.01, "{}", last.world_from_base);
        assert_eq!(last.frame.stamp, START + 2_900_000_000);
    }
}
