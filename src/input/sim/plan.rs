//! The building: its floor plan, and the textured faces that stand on it.

use fastrand::Rng;
use nalgebra::Vector3;

use super::Scene;
use super::render::{Clue, Face};
use super::texture::{Canvas, Texture};

/// Boxes as least x, least y, greatest x, greatest y, in metres.
const ROOM: [f64; 4] = [-5.7, -4.2, 5.7, 4.2];
/// The core that the corridor runs round, then pillars. All reach the ceiling.
const BLOCKS: [[f64; 4]; 6] = [
    [-2.7, -1.2, 2.7, 1.2],
    [1.6, -4.2, 2.2, -3.75],
    [4.9, 3.3, 5.7, 4.2],
    [-1.9, 3.75, -1.1, 4.2],
    [-5.7, -2.4, -5.25, -1.7],
    [5.25, -2.3, 5.7, -1.8],
];
const HEIGHT: f64 = 2.6;
/// Texels a metre.
const WALL_DETAIL: f64 = 150.0;
const FLOOR_DETAIL: f64 = 80.0;
/// Each poster's wall, and the metres from that wall's start. Successive ones hang far apart.
const POSTERS: [(usize, f64); 8] = [(1, 3.4), (3, 3.4), (0, 1.8), (2, 1.8), (4, 1.8), (6, 1.8), (0, 7.9), (2, 7.9)];
const POSTER_SIZE: [f64; 2] = [1.8, 1.4];
/// The side, in metres, of the tiles that change between visits.
const TILE: f64 = 1.3;

/// The two ends of every wall. Seen from the corridor, the first is on the left.
pub fn walls() -> Vec<[[f64; 2]; 2]> {
    let sides = |[x0, y0, x1, y1]: [f64; 4]| {
        let corners = [[x0, y0], [x1, y0], [x1, y1], [x0, y1]];
        [0, 1, 2, 3].map(|at| [corners[at], corners[(at + 1) % 4]])
    };
    let outer = sides(ROOM).map(|[from, to]| [to, from]);
    let is_hidden = |[from, to]: &[[f64; 2]; 2]| (0..4).any(|at| from[at % 2] == ROOM[at] && to[at % 2] == ROOM[at]);
    outer.into_iter().chain(BLOCKS.into_iter().flat_map(sides).filter(|wall| !is_hidden(wall))).collect()
}

pub fn faces(scene: &Scene) -> Vec<Face> {
    let mut random = Rng::with_seed(scene.seed);
    let mut changes = Rng::with_seed(!scene.seed);
    let mut light = Rng::with_seed(scene.visit.into());
    let mut face = |origin, across: Vector3<f64>, down: Vector3<f64>, canvas: Canvas| {
        let gain = if scene.visit == 0 { 1.0 } else { 0.6 + 0.45 * light.f32() };
        Face { origin, across, down, gain, tint: [1.0; 3], texture: Texture::lazily(|| canvas), clue: Clue::Unique }
    };
    let poster = Canvas::painted(POSTER_SIZE, WALL_DETAIL, 1.2, &mut random);
    let mut faces = Vec::new();
    for (index, [from, to]) in walls().into_iter().enumerate() {
        let across = Vector3::new(to[0] - from[0], to[1] - from[1], 0.0);
        let mut canvas = Canvas::painted([across.norm(), HEIGHT], WALL_DETAIL, 1.0, &mut random);
        for (_, start) in POSTERS.iter().take(scene.posters.into()).filter(|(wall, _)| *wall == index) {
            canvas.paste(&poster, (start * WALL_DETAIL) as usize, (0.7 * WALL_DETAIL) as usize);
        }
        repaint(&mut canvas, [across.norm(), HEIGHT], WALL_DETAIL, 1.0, scene, &mut changes);
        faces.push(face(Vector3::new(from[0], from[1], HEIGHT), across, -Vector3::z() * HEIGHT, canvas));
    }
    let [x0, y0, x1, y1] = ROOM;
    for (origin, depth) in [(Vector3::new(x0, y1, 0.0), y0 - y1), (Vector3::new(x0, y0, HEIGHT), y1 - y0)] {
        let mut canvas = Canvas::painted([x1 - x0, y1 - y0], FLOOR_DETAIL, 0.55, &mut random);
        repaint(&mut canvas, [x1 - x0, y1 - y0], FLOOR_DETAIL, 0.55, scene, &mut changes);
        faces.push(face(origin, Vector3::x() * (x1 - x0), Vector3::y() * depth, canvas));
    }
    faces
}

/// Gives each tile of a canvas of `size` metres the look that it got at the last visit that changed it.
fn repaint(canvas: &mut Canvas, size: [f64; 2], detail: f64, contrast: f32, scene: &Scene, random: &mut Rng) {
    let [columns, rows] = size.map(|metres| (metres / TILE).ceil() as usize);
    let tile = [size[0] / columns as f64, size[1] / rows as f64];
    for (column, row) in (0..rows).flat_map(|row| (0..columns).map(move |column| (column, row))) {
        let mut history = random.fork();
        let visit = |look, _| if history.u8(..100) < scene.changed { Some(history.u64(..)) } else { look };
        if let Some(look) = (0..scene.visit).fold(None, visit) {
            let patch = Canvas::painted(tile, detail, contrast, &mut Rng::with_seed(look));
            let [width, height] = tile.map(|metres| (metres * detail) as usize);
            canvas.paste(&patch, column * width, row * height);
        }
    }
}
