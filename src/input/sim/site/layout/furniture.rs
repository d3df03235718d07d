//! Pieces of furniture. Each stands on the origin, with its front towards y.

use super::super::between;
use super::super::solid::{Finish, Solid};
use super::Decorator;

pub type Colour = [u8; 3];

pub const OAK: Colour = [176, 128, 78];
pub const WALNUT: Colour = [112, 74, 48];
pub const STEEL: Colour = [70, 74, 82];
pub const CARTON: Colour = [184, 146, 100];
pub const BRIGHT: [Colour; 6] =
    [[186, 60, 52], [52, 104, 176], [214, 170, 58], [62, 142, 96], [190, 186, 176], [132, 84, 156]];

/// A faint, fine pattern.
pub fn cloth(colour: Colour, decorator: &mut Decorator) -> Finish {
    Finish { contrast: 35, fineness: 2, colour, ..decorator.unique() }
}

pub fn plain(colour: Colour) -> Finish {
    Finish { colour, ..Finish::BLANK }
}

/// A box that is centred on the origin, from `bottom` to `top`.
pub fn block(name: &'static str, [width, depth]: [f64; 2], [bottom, top]: [f64; 2], finish: Finish) -> Solid {
    Solid::new(name, [-width / 2.0, -depth / 2.0, bottom], [width / 2.0, depth / 2.0, top], finish)
}

fn legs(name: &'static str, [width, depth]: [f64; 2], height: f64, colour: Colour) -> Vec<Solid> {
    let leg = |[x, y]: [f64; 2]| {
        let [x, y] = [x * (width / 2.0 - 0.03), y * (depth / 2.0 - 0.03)];
        Solid::new(name, [x - 0.025, y - 0.025, 0.0], [x + 0.025, y + 0.025, height], plain(colour))
    };
    [[-1.0, -1.0], [-1.0, 1.0], [1.0, -1.0], [1.0, 1.0]].map(leg).into()
}

pub fn table(decorator: &mut Decorator) -> Vec<Solid> {
    let top = block("table", [1.7, 0.9], [0.67, 0.73], cloth(WALNUT, decorator));
    [legs("table", [1.5, 0.7], 0.67, WALNUT), vec![top]].concat()
}

pub fn chair(colour: Colour, decorator: &mut Decorator) -> Vec<Solid> {
    let finish = cloth(colour, decorator);
    let seat = block("chair", [0.44, 0.44], [0.41, 0.47], finish);
    let back = Solid::new("chair", [-0.22, -0.22, 0.47], [0.22, -0.17, 0.92], finish);
    [legs("chair", [0.42, 0.42], 0.41, STEEL), vec![seat, back]].concat()
}

pub fn sofa(colour: Colour, decorator: &mut Decorator) -> Vec<Solid> {
    let finish = cloth(colour, decorator);
    vec![
        Solid::new("sofa", [-0.85, -0.2, 0.0], [0.85, 0.4, 0.42], finish),
        Solid::new("sofa", [-0.85, -0.4, 0.0], [0.85, -0.2, 0.85], finish),
        Solid::new("sofa", [-1.05, -0.4, 0.0], [-0.85, 0.42, 0.6], finish),
        Solid::new("sofa", [0.85, -0.4, 0.0], [1.05, 0.42, 0.6], finish),
        Solid::new("sofa", [-0.75, -0.2, 0.42], [-0.35, -0.06, 0.76], cloth(BRIGHT[2], decorator)),
    ]
}

pub fn shelves(decorator: &mut Decorator) -> Vec<Solid> {
    let wood = cloth(OAK, decorator);
    let mut solids = vec![Solid::new("shelves", [-0.7, -0.18, 0.0], [0.7, -0.16, 1.84], wood)];
    solids.extend([-0.73, 0.7].map(|x| Solid::new("shelves", [x, -0.18, 0.0], [x + 0.03, 0.18, 1.84], wood)));
    for z in [0.04, 0.48, 0.92, 1.36] {
        solids.push(Solid::new("shelves", [-0.7, -0.16, z + 0.44], [0.7, 0.18, z + 0.48], wood));
        let mut x = -0.68;
        while x < 0.45 {
            let random = &mut decorator.random;
            let far = [x + between(random, 0.1, 0.22), between(random, 0.06, 0.14), z + between(random, 0.24, 0.38)];
            let colour = BRIGHT[random.usize(..BRIGHT.len())];
            solids.push(Solid::new("shelves", [x, -0.16, z], far, cloth(colour, decorator)));
            x = far[0] + between(&mut decorator.random, 0.0, 0.08);
        }
    }
    solids
}

/// 3.6 m long, with cartons that face both ways. All are exact copies.
pub fn rack(decorator: &Decorator) -> Vec<Solid> {
    let carton = |kind| Finish { contrast: 55, fineness: 2, colour: CARTON, ..decorator.copy(kind) };
    let mut solids = vec![block("rack", [3.6, 0.04], [0.0, 2.0], Finish { colour: STEEL, ..decorator.copy(0) })];
    solids.extend([-1.86, -0.03, 1.8].map(|x| {
        Solid::new("rack", [x, -0.32, 0.0], [x + 0.06, 0.32, 2.0], Finish { colour: BRIGHT[1], ..carton(0) })
    }));
    for (level, z) in [0.12, 0.76, 1.4].into_iter().enumerate() {
        solids.push(block("rack", [3.6, 0.6], [z - 0.08, z], plain([226, 118, 34])));
        for place in 0..4 {
            let kind = 4 * level + place;
            let x = -1.72 + 0.9 * place as f64;
            let far = [x + 0.5 + 0.11 * (kind % 3) as f64, 0.27, z + 0.28 + 0.05 * (kind * 3 % 5) as f64];
            solids.push(Solid::new("rack", [x, -0.27, z], far, carton(kind)));
        }
    }
    solids
}

pub fn picture(colour: Colour, decorator: &mut Decorator) -> Vec<Solid> {
    vec![
        block("picture", [1.2, 0.04], [0.95, 1.85], plain(STEEL)),
        block("picture", [1.1, 0.06], [1.0, 1.8], Finish { colour, ..decorator.unique() }),
    ]
}
