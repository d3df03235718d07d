//! Things that move: doors, people and a lift's cab.

use std::ops::Range;

use fastrand::Rng;
use nalgebra::Vector3;

use super::super::render::{Clue, Face};
use super::between;
use super::building::Lift;
use super::motion::eased;
use super::route::DOOR_TIME;
use super::solid::{self, Finish, Solid};
use crate::geometry::Pose;

/// Seconds before and after any drive.
const EVER: f64 = 1e9;
/// Metres: wider than any corridor.
const DOOR_WIDTH: f64 = 3.0;
/// Metres a second, on average.
const WALKING_SPEED: f64 = 0.7;

/// Boxes that move as one. They exist from their first stop to their last.
pub struct Mover {
    #[cfg(any(test, feature = "ros"))]
    solids: Vec<Solid>,
    faces: Vec<Face>,
    /// Seconds, in order, and the pose at which it is then at rest.
    stops: Vec<(f64, Pose)>,
    /// Seconds after which it starts again.
    period: Option<f64>,
}

impl Mover {
    pub fn new(solids: Vec<Solid>, stops: Vec<(f64, Pose)>) -> Self {
        let faces = solid::faces(&solids).into_iter().map(|face| Face { clue: Clue::Misleading, ..face }).collect();
        Self {
            #[cfg(any(test, feature = "ros"))]
            solids,
            faces,
            stops,
            period: None,
        }
    }

    /// A door that fills the view of a robot that `waits` at `world_from_base`, and slides open meanwhile.
    pub fn door(world_from_base: &Pose, waits: Range<f64>, random: &mut Rng) -> Self {
        let ahead = between(random, 1.0, 1.4);
        let finish = Finish { fineness: 2, ..Finish::patterned(random.u64(..)) };
        let leaf = Solid::new("door", [ahead, -DOOR_WIDTH / 2.0, 0.0], [ahead + 0.05, DOOR_WIDTH / 2.0, 2.6], finish);
        let open = world_from_base * Pose::translation(0.0, if random.bool() { DOOR_WIDTH } else { -DOOR_WIDTH }, 0.0);
        let stops = [(waits.start - 2.5, *world_from_base), (waits.start + 0.5, *world_from_base), (waits.end, open)];
        Self::new(vec![leaf], stops.into())
    }

    /// A person who walks from `from` to `to`, which are in the frame `world_from_base`.
    pub fn walker(world_from_base: &Pose, from: [f64; 2], to: [f64; 2], seconds: Range<f64>, look: u64) -> Self {
        let turn = Vector3::z() * (to[1] - from[1]).atan2(to[0] - from[0]);
        let [from, to] = [from, to].map(|[x, y]| world_from_base * Pose::new(Vector3::new(x, y, 0.0), turn));
        Self::new(person(look, [128; 3]), vec![(seconds.start, from), (seconds.end, to)])
    }

    /// A person who walks to and fro along x for ever.
    pub(super) fn pacer(from: [f64; 2], to: [f64; 2], look: u64) -> Self {
        let [from, to] = [from, to].map(|[x, y]| Pose::translation(x, y, 0.0));
        let seconds = (to.translation.x - from.translation.x).abs() / WALKING_SPEED;
        let stops = vec![(0.0, from), (seconds, to), (2.0 * seconds, from)];
        Self { period: Some(2.0 * seconds), ..Self::new(person(look, [190, 60, 70]), stops) }
    }

    /// The cab and the door of a lift that starts at `height`. Each ride is its seconds, the door's included, and the
    /// height that it ends at.
    pub(super) fn lift(lift: &Lift, mut height: f64, rides: &[(Range<f64>, f64)]) -> [Self; 2] {
        // Seconds, the height, and how far the door is open.
        let mut states = vec![(-EVER, height, 1.0)];
        for (Range { start, end }, next) in rides {
            states.extend([(*start, height, 1.0), (start + DOOR_TIME, height, 0.0)]);
            height = *next;
            states.extend([(end - DOOR_TIME, height, 0.0), (*end, height, 1.0)]);
        }
        states.push((EVER, height, 1.0));
        [(lift.cab.clone(), 0.0), (vec![lift.door], lift.door.size.y)].map(|(solids, slide)| {
            let stop =
                |&(seconds, height, open): &(f64, f64, f64)| (seconds, Pose::translation(0.0, open * slide, height));
            Self::new(solids, states.iter().map(stop).collect())
        })
    }

    fn pose(&self, seconds: f64) -> Option<Pose> {
        let seconds = self.period.map_or(seconds, |period| seconds % period);
        let leg = self.stops.windows(2).find(|leg| (leg[0].0..=leg[1].0).contains(&seconds))?;
        Some(leg[0].1.lerp_slerp(&leg[1].1, eased((seconds - leg[0].0) / (leg[1].0 - leg[0].0))))
    }

    #[cfg(any(test, feature = "ros"))]
    pub(super) fn solids(&self, seconds: f64) -> impl Iterator<Item = Solid> {
        self.pose(seconds).into_iter().flat_map(|pose| self.solids.iter().map(move |solid| solid.moved(&pose)))
    }

    pub(super) fn faces(&self, seconds: f64) -> impl Iterator<Item = Face> {
        self.pose(seconds).into_iter().flat_map(|pose| {
            self.faces.iter().map(move |face| Face {
                origin: pose * face.origin + pose.translation.vector,
                across: pose * face.across,
                down: pose * face.down,
                ..face.clone()
            })
        })
    }
}

/// In mid-stride along x, with a long coat.
fn person(look: u64, colour: [u8; 3]) -> Vec<Solid> {
    let cloth = Finish { fineness: 3, colour, ..Finish::patterned(look) };
    vec![
        Solid::new("person", [0.02, 0.02, 0.0], [0.19, 0.19, 0.45], cloth),
        Solid::new("person", [-0.19, -0.19, 0.0], [-0.02, -0.02, 0.45], cloth),
        Solid::new("person", [-0.21, -0.26, 0.45], [0.21, 0.26, 1.5], cloth),
        Solid::new("person", [-0.1, -0.09, 1.5], [0.1, 0.09, 1.75], Finish::BLANK),
    ]
}
