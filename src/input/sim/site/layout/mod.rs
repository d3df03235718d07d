//! The kinds of building.

mod aisles;
mod corridors;
mod furnished;
mod furniture;

use fastrand::Rng;

use super::solid::{Finish, Solid};
use super::{Building, generator};

/// Metres from a floor to its ceiling, and through a wall or a slab.
const HEIGHT: f64 = 2.6;
const THICKNESS: f64 = 0.1;

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Layout {
    /// Ways round blocks, with no two surfaces alike
    Ordinary,
    /// A warehouse whose racks are copies
    Aisles,
    /// A corridor that repeats every few metres, between two lobbies
    Hotel,
    /// Two alike floors and a lift
    Floors,
    /// A coloured hall with furniture, a ramp, a drop, alike aisles and someone who walks about. It is never drawn
    Furnished,
}

impl Layout {
    /// What a scenario chooses from.
    pub(super) const DRAWN: [Self; 6] =
        [Self::Ordinary, Self::Aisles, Self::Aisles, Self::Hotel, Self::Hotel, Self::Floors];

    /// `seed` chooses its measures, its patterns, and which of its repeated parts differ.
    pub fn build(self, seed: u64) -> Building {
        let mut random = generator(seed);
        let differing = if self == Self::Ordinary { 1.0 } else { [0.0, 0.0, 0.15, 0.3][random.usize(..4)] };
        let mut decorator = Decorator { common: random.u64(..), differing, random };
        match self {
            Self::Ordinary => aisles::build(2, &mut decorator),
            Self::Aisles => aisles::build(3, &mut decorator),
            Self::Hotel => corridors::hotel(&mut decorator),
            Self::Floors => corridors::floors(&mut decorator),
            Self::Furnished => furnished::build(&mut decorator),
        }
    }
}

/// Chooses finishes.
struct Decorator {
    random: Rng,
    common: u64,
    /// The share of the repeated parts that are unique all the same.
    differing: f64,
}

impl Decorator {
    fn unique(&mut self) -> Finish {
        Finish::patterned(self.random.u64(..))
    }

    /// The finish that all parts of one `kind` have.
    fn copy(&self, kind: usize) -> Finish {
        Finish::patterned(self.common ^ kind as u64)
    }

    /// The same, unless this part is one that differs.
    fn repeated(&mut self, kind: usize) -> Finish {
        if self.random.f64() < self.differing { self.unique() } else { self.copy(kind) }
    }
}

/// The slabs below and above a rectangle.
fn slabs([x0, y0]: [f64; 2], [x1, y1]: [f64; 2], floor: Finish) -> [Solid; 2] {
    [
        Solid::new("floor", [x0, y0, -THICKNESS], [x1, y1, 0.0], Finish { contrast: floor.contrast / 2, ..floor }),
        Solid::new("ceiling", [x0, y0, HEIGHT], [x1, y1, HEIGHT + THICKNESS], Finish::BLANK),
    ]
}

fn wall([x0, y0]: [f64; 2], [x1, y1]: [f64; 2], finish: Finish) -> Solid {
    Solid::new("wall", [x0, y0, 0.0], [x1, y1, HEIGHT], finish)
}

/// The walls round a rectangle: at its least and greatest y, and at its least and greatest x.
fn walls_round([x0, y0]: [f64; 2], [x1, y1]: [f64; 2], finishes: [Finish; 4]) -> [Solid; 4] {
    [
        wall([x0, y0 - THICKNESS], [x1, y0], finishes[0]),
        wall([x0, y1], [x1, y1 + THICKNESS], finishes[1]),
        wall([x0 - THICKNESS, y0], [x0, y1], finishes[2]),
        wall([x1, y0], [x1 + THICKNESS, y1], finishes[3]),
    ]
}
