//! A coloured hall with what a robot must not drive into. The robot's dock is just behind the origin.

use std::f64::consts::{FRAC_PI_2, PI};

use nalgebra::{Point3, Vector3};

use super::super::roadmap::Roadmap;
use super::super::solid::{Finish, Solid};
use super::super::{Building, Mover};
use super::furniture::{self, BRIGHT, CARTON, STEEL, block, cloth, plain};
use super::{Decorator, slabs, walls_round};
use crate::geometry::Pose;

/// The hall's corners.
const FROM: [f64; 2] = [-1.2, -2.0];
const TO: [f64; 2] = [13.2, 7.0];
/// The drop lies between these x, from this y to the wall, and is this deep. The warehouse begins at its far x.
const DROP: ([f64; 2], f64, f64) = ([4.8, 7.6], 5.0, 1.0);
/// The ramp rises along x from here, so far and so high, to a platform that is as long.
const RAMP: ([f64; 2], f64, f64) = ([0.0, 5.4], 2.2, 0.2);

pub fn build(decorator: &mut Decorator) -> Building {
    let solids = [shell(decorator), ramp(decorator), contents(decorator)].concat();
    let corners = [[0.0, 0.0], [6.3, 0.0], [9.2, 0.0], [9.2, 5.9], [11.6, 5.9], [11.6, 0.0], [6.3, 4.1], [0.0, 4.1]];
    let roadmap = Roadmap {
        junctions: corners.map(|[x, y]| Point3::new(x, y, 0.0)).into(),
        ways: vec![[0, 1], [1, 2], [2, 3], [3, 4], [4, 5], [5, 2], [1, 6], [6, 7], [7, 0]],
        tour: vec![0, 1, 2, 3, 4, 5, 2, 1, 6, 7, 0],
    };
    let mut building = Building::new(solids, roadmap);
    building.people.push(Mover::pacer([7.4, -1.1], [12.4, -1.1], decorator.unique().look));
    building
}

fn shell(decorator: &mut Decorator) -> Vec<Solid> {
    let ([left, right], edge, depth) = DROP;
    let mut tiled = |colour, tile| Finish { contrast: 24, colour, tile: Some(tile), ..decorator.unique() };
    let planks = tiled(furniture::OAK, [0.9, 0.15]);
    let concrete = tiled([150, 154, 158], [0.6, 0.6]);
    let bricks = tiled([172, 96, 74], [0.3, 0.11]);
    let panels = [[196, 188, 166], [150, 176, 182], [160, 182, 150]].map(|colour| tiled(colour, [0.6, 0.4]));
    let mut solids = walls_round(FROM, TO, [panels[0], bricks, panels[1], panels[2]]).to_vec();
    let floor = |[x0, y0]: [f64; 2], [x1, y1]: [f64; 2], top: f64, finish| {
        Solid::new("floor", [x0, y0, -depth - 0.1], [x1, y1, top], finish)
    };
    solids.extend([
        Solid { finish: plain([200, 200, 196]), ..slabs(FROM, TO, Finish::BLANK)[1] },
        floor(FROM, [left, TO[1]], 0.0, planks),
        floor([left, FROM[1]], [right, edge], 0.0, planks),
        floor([right, FROM[1]], TO, 0.0, concrete),
        floor([left, edge], [right, TO[1]], -depth, concrete),
        Solid::new("wall", [left, TO[1], -depth], [right, TO[1] + 0.1, 0.0], concrete),
    ]);
    solids
}

fn ramp(decorator: &mut Decorator) -> Vec<Solid> {
    let ([x, y], length, height) = RAMP;
    let finish = Finish { contrast: 50, ..cloth([84, 128, 150], decorator) };
    let slope = Solid::new("ramp", [0.0, 0.0, -height], [length.hypot(height), TO[1] - y, 0.0], finish);
    let foot = Pose::new(Vector3::new(x, y, 0.0), Vector3::y() * -height.atan2(length));
    vec![slope.moved(&foot), Solid::new("floor", [x + length, y, 0.0], [x + 2.0 * length, TO[1], height], finish)]
}

fn contents(decorator: &mut Decorator) -> Vec<Solid> {
    let pole = vec![
        block("pole", [0.04, 0.04], [0.0, 1.6], plain(STEEL)),
        block("lamp", [0.3, 0.3], [1.6, 1.85], plain([240, 214, 130])),
    ];
    let dock = vec![
        block("dock", [0.5, 0.3], [0.0, 0.4], cloth(STEEL, decorator)),
        block("dock", [0.3, 0.32], [0.25, 0.33], plain([70, 210, 110])),
    ];
    let low_box = vec![block("box", [0.5, 0.5], [0.0, 0.22], Finish { contrast: 60, ..cloth(CARTON, decorator) })];
    // Each piece's x and y, and how far it is turned.
    let mut pieces = vec![
        (dock, -1.0, 0.0, -FRAC_PI_2),
        (pole, 4.6, 1.1, 0.0),
        (low_box, 4.9, 2.8, 0.0),
        (furniture::table(decorator), 2.3, 2.05, 0.0),
        (furniture::chair(BRIGHT[0], decorator), 2.7, 1.4, 0.15),
        (furniture::chair(BRIGHT[3], decorator), 1.9, 2.7, PI),
        (furniture::chair(BRIGHT[2], decorator), 2.75, 2.75, PI - 0.2),
        (furniture::sofa(BRIGHT[1], decorator), 5.2, -1.55, 0.0),
        (furniture::shelves(decorator), 1.2, -1.8, 0.0),
        (furniture::shelves(decorator), 2.75, -1.8, 0.0),
        (furniture::picture([190, 120, 70], decorator), 5.2, FROM[1], 0.0),
        (furniture::picture([90, 140, 170], decorator), 9.5, FROM[1], 0.0),
        (furniture::picture([170, 90, 120], decorator), FROM[0], 2.0, FRAC_PI_2),
        (furniture::picture([100, 160, 110], decorator), FROM[0], 4.2, FRAC_PI_2),
        (furniture::picture([190, 150, 60], decorator), TO[0], -0.4, FRAC_PI_2),
    ];
    pieces.extend([8.0, 10.4, 12.8].map(|x| (furniture::rack(decorator), x, 3.0, FRAC_PI_2)));
    let place = |(solids, x, y, turn): (Vec<Solid>, f64, f64, f64)| {
        let pose = Pose::new(Vector3::new(x, y, 0.0), Vector3::z() * turn);
        solids.into_iter().map(move |solid| solid.moved(&pose))
    };
    pieces.into_iter().flat_map(place).collect()
}
