//! Boxes, and the textured faces that draw them.

use std::collections::HashMap;

use nalgebra::{Point3, Vector3};

use super::super::render::{Clue, Face};
use super::super::texture::{Canvas, LazyTexture, Texture};
use super::generator;
use crate::geometry::Pose;

/// Texels a metre.
const DETAIL: f64 = 80.0;
/// How much brighter a face is for each unit of its normal.
const DAYLIGHT: [f64; 3] = [0.05, 0.1, 0.12];

/// How a box is painted. Boxes of one size and finish are exact copies.
#[derive(Debug, Clone, Copy)]
pub struct Finish {
    /// Seeds the pattern.
    pub look: u64,
    /// In percent of the usual. Zero is blank.
    pub contrast: u8,
    /// How many times finer than a wall's the pattern is.
    pub fineness: u8,
    /// The metres across and down of its tiles, bricks or planks.
    pub tile: Option<[f64; 2]>,
    /// Its mean red, green and blue.
    pub colour: [u8; 3],
}

impl Finish {
    pub const BLANK: Self = Self { look: 0, contrast: 0, fineness: 1, tile: None, colour: [128; 3] };

    pub fn patterned(look: u64) -> Self {
        Self { look, contrast: 100, ..Self::BLANK }
    }

    /// The grey of its colour, by ITU-R BT.601.
    fn grey(&self) -> f32 {
        let [red, green, blue] = self.colour.map(f32::from);
        (299.0 * red + 587.0 * green + 114.0 * blue) / 1000.0
    }
}

/// A box.
#[derive(Debug, Clone, Copy)]
pub struct Solid {
    /// What it is, or is a part of. A `floor` or a `ramp` can be driven on.
    pub name: &'static str,
    pub world_from_centre: Pose,
    pub size: Vector3<f64>,
    pub finish: Finish,
}

impl Solid {
    /// The box between two opposite corners, along the world's axes.
    pub fn new(name: &'static str, from: [f64; 3], to: [f64; 3], finish: Finish) -> Self {
        let [from, to] = [from, to].map(Vector3::from);
        Self { name, world_from_centre: ((from + to) / 2.0).into(), size: (to - from).abs(), finish }
    }

    pub fn moved(self, motion: &Pose) -> Self {
        Self { world_from_centre: motion * self.world_from_centre, ..self }
    }

    pub fn is_floor(&self) -> bool {
        matches!(self.name, "floor" | "ramp")
    }

    /// Metres from `point` to the surface, negative inside.
    #[cfg(test)]
    pub fn distance(&self, point: &Point3<f64>) -> f64 {
        let beyond = self.world_from_centre.inverse_transform_point(point).coords.abs() - self.size / 2.0;
        beyond.sup(&Vector3::zeros()).norm() + beyond.max().min(0.0)
    }

    /// Whether it touches an upright cylinder that reaches between `heights` above `foot`. It must not be tilted.
    #[cfg(any(test, feature = "ros"))]
    pub fn touches(&self, foot: &Point3<f64>, radius: f64, [bottom, top]: [f64; 2]) -> bool {
        let local = self.world_from_centre.inverse_transform_point(foot).coords;
        let beside = (local.abs() - self.size / 2.0).xy().map(|beyond| beyond.max(0.0));
        beside.norm() < radius && local.z + bottom < self.size.z / 2.0 && local.z + top > -self.size.z / 2.0
    }

    /// The height of its top, straight above or below `point`.
    pub fn top_at(&self, point: &Point3<f64>) -> Option<f64> {
        let local = self.world_from_centre.inverse_transform_point(point);
        let up = self.world_from_centre.inverse_transform_vector(&Vector3::z());
        let rise = (self.size.z / 2.0 - local.z) / up.z;
        let hit = local + up * rise;
        (hit.x.abs() <= self.size.x / 2.0 && hit.y.abs() <= self.size.y / 2.0).then_some(point.z + rise)
    }

    /// Each side's outward normal, and its edges to the right and downwards.
    fn sides(&self) -> [[Vector3<f64>; 3]; 6] {
        let [x, y, z] = [Vector3::x(), Vector3::y(), Vector3::z()];
        [[x, y, -z], [-x, -y, -z], [y, -x, -z], [-y, x, -z], [z, x, -y], [-z, x, y]]
            .map(|[normal, across, down]| [normal, across.component_mul(&self.size), down.component_mul(&self.size)])
    }
}

/// The faces of `solids`. Copies share their texture.
pub fn faces(solids: &[Solid]) -> Vec<Face> {
    let mut textures: HashMap<u64, (LazyTexture, usize)> = HashMap::new();
    let mut faces = Vec::new();
    for solid in solids {
        let Solid { world_from_centre, finish, .. } = *solid;
        for (side, [normal, across, down]) in solid.sides().into_iter().enumerate() {
            let size = [across.norm(), down.norm()];
            let seed = pattern_seed(&finish, side, size);
            let (texture, uses) = textures.entry(seed).or_insert_with(|| (paint(finish, size, seed), 0));
            *uses += 1;
            let corner = Point3::from(normal.component_mul(&solid.size) - across - down) / 2.0;
            let face = Face {
                origin: (world_from_centre * corner).coords,
                across: world_from_centre * across,
                down: world_from_centre * down,
                gain: finish.grey() / 128.0 * (1.0 + (world_from_centre * normal).dot(&Vector3::from(DAYLIGHT)) as f32),
                tint: finish.colour.map(|level| f32::from(level) / finish.grey()),
                texture: texture.clone(),
                clue: if finish.contrast == 0 { Clue::Common } else { Clue::Unique },
            };
            faces.push((seed, face));
        }
    }
    let marked =
        |(seed, face): (u64, Face)| if textures[&seed].1 > 1 { Face { clue: Clue::Common, ..face } } else { face };
    faces.into_iter().map(marked).collect()
}

fn pattern_seed(finish: &Finish, side: usize, size: [f64; 2]) -> u64 {
    let millimetres = size.map(|metres| (1000.0 * metres).round() as u64);
    let parts = [finish.contrast.into(), finish.fineness.into(), side as u64, millimetres[0], millimetres[1]];
    parts.into_iter().fold(finish.look, |seed, part| generator(seed).u64(..) ^ part)
}

fn paint(finish: Finish, size: [f64; 2], seed: u64) -> LazyTexture {
    if finish.contrast == 0 {
        return Texture::lazily(Canvas::blank);
    }
    let size = size.map(|metres| (metres * f64::from(finish.fineness)).max(3.0 / DETAIL));
    Texture::lazily(move || {
        let mut random = generator(seed);
        let mut canvas = Canvas::painted(size, DETAIL, f32::from(finish.contrast) / 100.0, &mut random);
        if let Some(tile) = finish.tile {
            canvas.tile(tile.map(|metres| metres * DETAIL), &mut random);
        }
        canvas
    })
}
