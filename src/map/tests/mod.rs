//! Tests of the Mapper as a whole, on the town's views.

mod aging;
mod damage;
mod file;
mod growing;
mod kills;
mod revising;

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::Path;

use super::town::{Drive, Oracle, Place, STREET, Stop};
use super::{Mapper, Mode, Scope};
use crate::camera::Stamp;
use crate::config::Config;
use crate::geometry::Pose;
use crate::view::Trail;

const MODEL: &str = "test/1";
/// Places round one block.
pub const LAP: usize = 4 * STREET as usize;

/// The stops of `drive` at the given places round the block.
pub fn round(drive: &mut Drive, places: Range<usize>) -> Vec<Stop> {
    let route = std::iter::successors(Some(Place::default()), |place| Some(place.next(1)));
    route.take(places.end).skip(places.start).map(|place| drive.stop(place)).collect()
}

pub fn session(number: u64, places: Range<usize>) -> Vec<Stop> {
    round(&mut Drive::new(number), places)
}

/// The view's own frame.
pub fn trail(stop: &Stop) -> Trail {
    Trail { view: stop.view.id, poses: vec![(stop.view.stamp, Pose::identity())] }
}

/// A Mapper in lockstep with the oracle.
struct Rig {
    mapper: Mapper,
    oracle: Oracle,
    truth: BTreeMap<Stamp, Pose>,
}

impl Rig {
    fn with(mapper: Mapper) -> Self {
        Self { mapper, oracle: Oracle::default(), truth: BTreeMap::new() }
    }

    fn new() -> Self {
        Self::with(Mapper::new(&Config::default(), Mode::Mapping, MODEL).unwrap())
    }

    fn feed(&mut self, stops: &[Stop]) -> &mut Self {
        for stop in stops {
            self.truth.insert(stop.view.stamp, stop.truth);
            self.mapper.add_view(stop.view.clone()).unwrap();
            self.mapper.add_matches(&self.oracle.query(stop, 3)).unwrap();
            self.mapper.add_trail(trail(stop)).unwrap();
            self.oracle.insert(stop);
            self.mapper.take_feedback().into_iter().for_each(|feedback| self.oracle.feedback(feedback));
        }
        self
    }

    fn finish(&mut self) -> &mut Self {
        self.mapper.finish().unwrap();
        self.mapper.take_feedback().into_iter().for_each(|feedback| self.oracle.feedback(feedback));
        self
    }

    fn error(&self, scope: Scope) -> (usize, f64) {
        error(&self.mapper.trajectory(scope).unwrap(), &self.truth)
    }
}

/// The number of `frames`, and their RMS position error after a rigid alignment.
pub fn error(frames: &[(Stamp, Pose)], truth: &BTreeMap<Stamp, Pose>) -> (usize, f64) {
    let position = |pose: &Pose| nalgebra::Point3::from(pose.translation.vector);
    let pairs: Vec<_> = frames.iter().map(|(stamp, pose)| (position(&truth[stamp]), position(pose))).collect();
    let alignment = crate::geometry::align_points(&pairs).unwrap();
    let squares: f64 = pairs.iter().map(|(truth, found)| (truth - alignment * found).norm_squared()).sum();
    (pairs.len(), (squares / pairs.len() as f64).sqrt())
}

fn open(path: &Path, mode: Mode) -> crate::Result<Mapper> {
    Mapper::open(path, &Config::default(), mode, MODEL)
}

/// Metres between two poses.
pub fn gap(a: &Pose, b: &Pose) -> f64 {
    (a.translation.vector - b.translation.vector).norm()
}
