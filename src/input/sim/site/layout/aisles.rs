//! Aisles along y between racks, with a cross aisle at each end. The first aisle starts at the origin.

use nalgebra::Point3;

use super::super::roadmap::Roadmap;
use super::super::solid::{Finish, Solid};
use super::super::{Building, between};
use super::{Decorator, HEIGHT, slabs, walls_round};

/// Metres: a rack's depth, the length of one of its bays, and the width of a cross aisle.
const RACK: f64 = 1.0;
const BAY: f64 = 2.0;
const CROSS_AISLE: f64 = 2.8;

pub fn build(count: usize, decorator: &mut Decorator) -> Building {
    let random = &mut decorator.random;
    let pitch = RACK + between(random, 2.0, 2.6);
    let bays = random.usize(3..=4);
    // In some warehouses the bays of one rack are alike too, and in some the racks' ends are not.
    let kinds = if random.u8(..4) == 0 { 1 } else { bays };
    let has_signs = random.bool();
    let has_blank_floor = random.bool();
    let length = BAY * bays as f64;
    let [near, far] = [-CROSS_AISLE, length + CROSS_AISLE];
    let side = |rack: usize| pitch * (rack as f64 - 0.5);
    let finishes = [(); 4].map(|()| decorator.unique());
    let mut solids = walls_round([side(0), near], [side(count), far], finishes).to_vec();
    for aisle in 0..count {
        let floor = if has_blank_floor { Finish::BLANK } else { decorator.repeated(100) };
        solids.extend(slabs([side(aisle), near], [side(aisle + 1), far], floor));
    }
    for x in (0..=count).map(side) {
        let across = |name, half: f64, [from, to]: [f64; 2], top, finish| {
            Solid::new(name, [x - half, from, 0.0], [x + half, to, top], finish)
        };
        for bay in 0..bays {
            let y = BAY * bay as f64;
            let kind = bay % kinds;
            solids.push(across("rack", RACK / 2.0, [y, y + BAY], HEIGHT, decorator.repeated(kind)));
            let top = 0.5 + 0.25 * kind as f64;
            solids.push(across("crate", RACK / 2.0 + 0.15, [y + 0.6, y + 1.3], top, decorator.repeated(kind)));
        }
        if has_signs {
            let ends = [[-0.02, 0.0], [length, length + 0.02]];
            solids.extend(ends.map(|ends| across("sign", RACK / 2.0, ends, HEIGHT, decorator.unique())));
        }
    }
    Building::new(solids, roadmap(count, pitch, length))
}

/// The tour goes up one aisle and down the next.
fn roadmap(count: usize, pitch: f64, length: f64) -> Roadmap {
    let ends = |aisle: usize| [-1.2, length + 1.2].map(|y| Point3::new(pitch * aisle as f64, y, 0.0));
    let along = (0..count).map(|aisle| [2 * aisle, 2 * aisle + 1]);
    let across = (2..2 * count).map(|junction| [junction - 2, junction]);
    Roadmap {
        junctions: (0..count).flat_map(ends).collect(),
        ways: along.chain(across).collect(),
        tour: (0..2 * count).map(|junction| junction ^ (junction / 2 % 2)).collect(),
    }
}
