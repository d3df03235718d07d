//! Corridors along x from the origin, which repeat from room to room or from floor to floor.

use nalgebra::Point3;

use super::super::building::Lift;
use super::super::roadmap::Roadmap;
use super::super::solid::{Finish, Solid};
use super::super::{Building, between};
use super::{Decorator, HEIGHT, slabs, wall, walls_round};
use crate::geometry::Pose;

/// Metres: a lobby's length, a lift's, and from one floor to the next.
const LOBBY: f64 = 3.6;
const CAB: f64 = 2.3;
const STOREY: f64 = 3.2;

/// The stretch of a corridor that passes one room on each side.
struct Stretch {
    length: f64,
    half_width: f64,
    has_blank_floor: bool,
}

impl Stretch {
    fn draw(decorator: &mut Decorator) -> Self {
        let random = &mut decorator.random;
        Self {
            length: between(random, 2.4, 3.2),
            half_width: between(random, 1.0, 1.2),
            has_blank_floor: random.bool(),
        }
    }

    /// From `x` on. Those of one `kind` are copies, but for the doors that differ.
    fn solids(&self, x: f64, kind: usize, decorator: &mut Decorator) -> Vec<Solid> {
        let [from, to] = [[x, -self.half_width], [x + self.length, self.half_width]];
        let floor = if self.has_blank_floor { Finish::BLANK } else { decorator.copy(kind) };
        let mut solids = slabs(from, to, floor).to_vec();
        solids.extend(&walls_round(from, to, [decorator.copy(kind); 4])[..2]);
        for (y, door) in [(from[1], x + 0.5), (to[1], x + 1.3)] {
            solids.push(wall([x, y - 0.12], [x + 0.3, y + 0.12], decorator.copy(kind)));
            solids.push(Solid::new(
                "door",
                [door, y - 0.03, 0.0],
                [door + 1.0, y + 0.03, 2.1],
                decorator.repeated(kind),
            ));
        }
        solids
    }

    /// A unique room from `x` to `end`, where it is closed.
    fn lobby(&self, x: f64, end: f64, decorator: &mut Decorator) -> Vec<Solid> {
        let [from, to] = [[x.min(end), -self.half_width], [x.max(end), self.half_width]];
        let [right, left, first, last] = walls_round(from, to, [(); 4].map(|()| decorator.unique()));
        let [floor, ceiling] = slabs(from, to, decorator.unique());
        vec![right, left, if end < x { first } else { last }, floor, ceiling]
    }
}

pub fn hotel(decorator: &mut Decorator) -> Building {
    let stretch = Stretch::draw(decorator);
    let count = decorator.random.usize(4..=6);
    let length = stretch.length * count as f64;
    let mut solids = [stretch.lobby(0.0, -LOBBY, decorator), stretch.lobby(length, length + LOBBY, decorator)].concat();
    solids.extend((0..count).flat_map(|at| stretch.solids(stretch.length * at as f64, 0, decorator)));
    let junctions = [-1.8, length / 3.0, 2.0 * length / 3.0, length + 1.8].map(|x| Point3::new(x, 0.0, 0.0));
    let roadmap = Roadmap { junctions: junctions.into(), ways: vec![[0, 1], [1, 2], [2, 3]], tour: vec![0, 1, 2, 3] };
    Building::new(solids, roadmap)
}

/// The lift is just short of the origin, and each floor ends in a lobby of its own.
pub fn floors(decorator: &mut Decorator) -> Building {
    let stretch = Stretch::draw(decorator);
    let length = 2.0 * stretch.length;
    let mut solids = Vec::new();
    for height in [0.0, STOREY] {
        let mut floor = stretch.lobby(length, length + LOBBY, decorator);
        floor.extend((0..2).flat_map(|at| stretch.solids(stretch.length * at as f64, at, decorator)));
        solids.extend(floor.into_iter().map(|solid| solid.moved(&Pose::translation(0.0, 0.0, height))));
    }
    let stops = |z: f64| [length + 1.8, 1.8, -1.3].map(|x| Point3::new(x, 0.0, z));
    let junctions = [stops(0.0), stops(STOREY)].concat();
    let roadmap = Roadmap { junctions, ways: vec![[0, 1], [3, 4]], tour: vec![0, 1, 2, 5, 4, 3] };
    let finish = Finish { fineness: 2, ..decorator.unique() };
    let door = Solid::new("door", [-0.08, -stretch.half_width, 0.0], [-0.03, stretch.half_width, HEIGHT], finish);
    let mut building = Building::new(solids, roadmap);
    building.lift = Some(Lift { cab: stretch.lobby(0.0, -CAB, decorator), door });
    building
}
