//! What stands still, and where a robot can drive in it.

use nalgebra::Point3;

use super::super::render::Face;
use super::Mover;
use super::roadmap::Roadmap;
use super::solid::{self, Finish, Solid};

/// Metres that a wheel climbs.
const MAX_STEP: f64 = 0.05;

/// A lift, as it stands on the ground floor with its door shut. The door slides along y.
pub struct Lift {
    pub cab: Vec<Solid>,
    pub door: Solid,
}

pub struct Building {
    pub solids: Vec<Solid>,
    pub roadmap: Roadmap,
    pub lift: Option<Lift>,
    /// Those who are always about.
    pub people: Vec<Mover>,
    /// Whether it is filmed in colour.
    pub(super) has_colour: bool,
    pub(super) faces: Vec<Face>,
    floors: Vec<Solid>,
}

impl Building {
    pub fn new(solids: Vec<Solid>, roadmap: Roadmap) -> Self {
        let floors = solids.iter().copied().filter(Solid::is_floor).collect();
        let has_colour = solids.iter().any(|solid| solid.finish.colour != Finish::BLANK.colour);
        Self { has_colour, faces: solid::faces(&solids), solids, roadmap, lift: None, people: Vec::new(), floors }
    }

    /// The height of the floor that a wheel at `point` stands on. None over a drop, and in a lift.
    pub fn floor_at(&self, point: &Point3<f64>) -> Option<f64> {
        let tops = self.floors.iter().filter_map(|floor| floor.top_at(point));
        tops.filter(|top| (top - point.z).abs() < MAX_STEP).max_by(f64::total_cmp)
    }
}
