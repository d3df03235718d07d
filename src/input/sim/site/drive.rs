//! One drive through a building, with all that happens on the way.

use std::ops::Range;
use std::sync::Arc;

use super::super::START;
use super::flaws::Flaws;
use super::motion::Motion;
use super::robot::{FRAME_TIME, Robot, Truth};
use super::{Building, Fault, Mover, Rig, Route, Step};
use crate::camera::Stamp;
use crate::geometry::Pose;
use crate::rig::RigFrame;

/// Times are seconds since the first frame.
pub struct Drive {
    pub building: Arc<Building>,
    pub rig: Rig,
    pub flaws: Flaws,
    /// Chooses the noise, the light and the wheels' errors.
    pub seed: u64,
    /// The first frame's stamp.
    pub start: Stamp,
    pub movers: Vec<Mover>,
    pub faults: Vec<(Fault, Range<f64>)>,
    /// When each step of the route is taken.
    pub spans: Vec<Range<f64>>,
    motion: Motion,
}

impl Drive {
    /// With sound sensors, and nothing that moves but the building's lift.
    pub fn new(building: &Arc<Building>, route: &Route, rig: Rig) -> Self {
        let (motion, spans) = route.follow(building);
        let ride = |(step, span): (&Step, &Range<f64>)| match step {
            Step::Ride(height) => Some((span.clone(), *height)),
            _ => None,
        };
        let rides: Vec<_> = route.steps.iter().zip(&spans).filter_map(ride).collect();
        let movers = building.lift.iter().flat_map(|lift| Mover::lift(lift, route.start.z, &rides)).collect();
        Self {
            building: building.clone(),
            rig,
            flaws: Flaws::default(),
            seed: 0,
            start: START,
            movers,
            faults: Vec::new(),
            spans,
            motion,
        }
    }

    pub fn seconds(&self) -> f64 {
        self.motion.end()
    }

    pub fn world_from_base(&self, seconds: f64) -> Pose {
        self.motion.at(seconds).world_from_base
    }

    /// Renders the frames, ten a second.
    pub fn frames(&self) -> impl Iterator<Item = (RigFrame, Truth)> {
        let mut robot = Robot::new(self.rig, self.flaws, self.seed, self.start);
        (0..(self.seconds() / FRAME_TIME) as usize).filter_map(move |index| {
            let seconds = index as f64 * FRAME_TIME;
            let present = self.faults.iter().filter(|(_, span)| span.contains(&seconds));
            let faults: Vec<_> = present.map(|(fault, _)| *fault).collect();
            let is_on = !faults.contains(&Fault::Off);
            is_on.then(|| robot.sense(index, &self.building, &self.movers, &self.motion, &faults))
        })
    }
}
