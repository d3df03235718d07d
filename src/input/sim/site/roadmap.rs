//! The straight ways through a building, and walks along them.

use fastrand::Rng;
use nalgebra::{Point3, Vector3};

use super::between;

/// Metres between the points of a walk, at most, and by which each misses its way.
const STRIDE: f64 = 2.2;
const STRAY: f64 = 0.12;
/// The chance of turning back where a way leads on.
const TURNING_BACK: f64 = 0.12;

pub type Walk = Vec<Point3<f64>>;

/// Ways and the tour are indices into the junctions.
pub struct Roadmap {
    pub junctions: Vec<Point3<f64>>,
    pub ways: Vec<[usize; 2]>,
    /// It passes every part of the building that has a copy. Where it changes its height, it takes the lift.
    pub tour: Vec<usize>,
}

impl Roadmap {
    /// The tour, from either end, and then some `metres` more at random.
    pub fn survey(&self, metres: f64, random: &mut Rng) -> Walk {
        let mut tour = self.tour.clone();
        if random.bool() {
            tour.reverse();
        }
        let corners: Walk = tour.iter().map(|&junction| self.junctions[junction]).collect();
        self.wander(corners, [tour[tour.len() - 2], tour[tour.len() - 1]], metres, random)
    }

    /// Some `metres` at random, from anywhere on the tour and in either direction.
    pub fn visit(&self, metres: f64, random: &mut Rng) -> Walk {
        let is_toured = |way: &&[usize; 2]| self.tour.windows(2).any(|leg| way.iter().all(|end| leg.contains(end)));
        let toured: Vec<_> = self.ways.iter().filter(is_toured).collect();
        let mut way = *toured[random.usize(..toured.len())];
        random.shuffle(&mut way);
        let [from, to] = way.map(|junction| self.junctions[junction]);
        let start = from.lerp(&to, between(random, 0.0, 0.6));
        self.wander(vec![start, to], way, metres - (to - start).norm(), random)
    }

    /// `corners`, which end with `way`, continued by `metres`.
    fn wander(&self, mut corners: Walk, mut way: [usize; 2], mut metres: f64, random: &mut Rng) -> Walk {
        while metres > 1.0 {
            let [last, here] = way;
            let ends = self.ways.iter().filter(|way| way.contains(&here)).map(|way| way[0] + way[1] - here);
            let onward: Vec<_> = ends.filter(|&end| end != last).collect();
            let next = random.choice(onward).filter(|_| random.f64() > TURNING_BACK).unwrap_or(last);
            let leg = self.junctions[next] - self.junctions[here];
            corners.push(self.junctions[here] + leg.cap_magnitude(metres));
            metres -= leg.norm();
            way = [here, next];
        }
        strides(&corners, random)
    }
}

fn strides(corners: &[Point3<f64>], random: &mut Rng) -> Walk {
    let mut walk = vec![corners[0]];
    for leg in corners.windows(2) {
        let count = ((leg[1] - leg[0]).xy().norm() / STRIDE).ceil().max(1.0);
        for stride in 1..=count as usize {
            let stray = Vector3::new(between(random, -STRAY, STRAY), between(random, -STRAY, STRAY), 0.0);
            walk.push(leg[0] + (leg[1] - leg[0]) * (stride as f64 / count) + stray);
        }
    }
    walk
}
