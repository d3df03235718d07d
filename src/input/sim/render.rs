//! Draws textured rectangles through a pinhole camera.

use std::ops::Range;

use multiversion::multiversion;
use nalgebra::Vector3;

use super::texture::{LANES, Lanes, LazyTexture, Texture};
use crate::camera::GrayImage;
use crate::geometry::{Pose, StereoCamera};

/// The standard deviation of the sensor's noise, in grey levels.
const NOISE: f32 = 1.2;
/// Where a pixel on the edge of a face is sampled: eight points, no two on one row or column.
const EDGE_SAMPLES: Lanes<(i8, i8)> = [(1, -3), (-1, 3), (5, 1), (-3, -5), (-5, 5), (-7, -1), (3, 7), (7, -7)];
const NOTHING: u16 = u16::MAX;

/// What a face can tell of where it is seen from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Clue {
    /// No other face looks like it.
    Unique,
    /// It is blank, or has copies.
    Common,
    /// It moves.
    Misleading,
}

/// A rectangle. It is seen from the side on which `across` points right and `down` points down.
#[derive(Clone)]
pub struct Face {
    pub origin: Vector3<f64>,
    pub across: Vector3<f64>,
    pub down: Vector3<f64>,
    /// How brightly it is lit.
    pub gain: f32,
    /// Its red, green and blue, as shares of its grey.
    pub tint: [f32; 3],
    pub texture: LazyTexture,
    pub clue: Clue,
}

/// A function `a * column + b * row + c`.
type Linear = Vector3<f32>;

/// A face as one camera sees it. Over the image these are linear, and texel coordinates are `u / nearness` and
/// `v / nearness`.
struct Projected<'a> {
    face: &'a Face,
    texture: &'a Texture,
    /// It covers no others.
    rows: Range<usize>,
    /// One over the depth.
    nearness: Linear,
    u: Linear,
    v: Linear,
    /// All are positive inside the face.
    edges: [Linear; 4],
}

#[inline(always)]
fn at(function: &Linear, x: f32, y: f32) -> f32 {
    function.x * x + (function.y * y + function.z)
}

impl<'a> Projected<'a> {
    fn new(face: &'a Face, camera: &StereoCamera, camera_from_world: &Pose) -> Option<Self> {
        let origin = camera_from_world.rotation * face.origin + camera_from_world.translation.vector;
        let (across, down) = (camera_from_world * face.across, camera_from_world * face.down);
        let volume = across.cross(&down).dot(&origin);
        if volume <= 1e-9 {
            return None;
        }
        let rows = rows_covered([origin, origin + across, origin + down, origin + across + down], camera)?;
        let linear = |by_ray: Vector3<f64>| {
            let (a, b) = (by_ray.x / camera.fx, by_ray.y / camera.fy);
            (Vector3::new(a, b, by_ray.z - a * camera.cx - b * camera.cy) / volume).cast::<f32>()
        };
        let (nearness, u, v) =
            (linear(across.cross(&down)), linear(down.cross(&origin)), linear(origin.cross(&across)));
        let texture: &Texture = &face.texture;
        let [width, height] = texture.size();
        let edges = [u, v, nearness - u, nearness - v];
        Some(Self { face, texture, rows, nearness, u: u * width as f32, v: v * height as f32, edges })
    }

    /// The columns that the face covers on a row. It errs outwards, so that no gap opens between neighbours.
    #[inline]
    fn span(&self, y: f32, width: usize) -> Range<usize> {
        let (mut first, mut last) = (0f32, width as f32 - 1.0);
        for edge in &self.edges {
            let start = at(edge, 0.0, y);
            if edge.x > 0.0 {
                first = first.max(-start / edge.x - 0.01);
            } else if edge.x < 0.0 {
                last = last.min(-start / edge.x + 0.01);
            } else if start < -1e-6 {
                return 0..0;
            }
        }
        if first <= last { first.ceil() as usize..last as usize + 1 } else { 0..0 }
    }

    #[inline(always)]
    fn shade(&self, x: &Lanes<f32>, y: &Lanes<f32>) -> Lanes<f32> {
        if let Some(grey) = self.texture.only_grey() {
            return [self.face.gain * grey; LANES];
        }
        let mut spots = [[0.0; LANES]; 3];
        for lane in 0..LANES {
            [spots[0][lane], spots[1][lane], spots[2][lane]] = self.spot(x[lane], y[lane]);
        }
        let mut greys = self.texture.sample(&spots);
        for grey in &mut greys {
            *grey *= self.face.gain;
        }
        greys
    }

    /// Where a pixel lies on the texture, and its footprint there.
    #[inline(always)]
    fn spot(&self, x: f32, y: f32) -> [f32; 3] {
        let depth = 1.0 / at(&self.nearness, x, y);
        let (u, v) = (at(&self.u, x, y) * depth, at(&self.v, x, y) * depth);
        let stride = |axis: usize| {
            (self.u[axis] - u * self.nearness[axis]).powi(2) + (self.v[axis] - v * self.nearness[axis]).powi(2)
        };
        // Bilinear sampling blurs too, so the footprint is taken a little small.
        [u, v, 0.6 * stride(0).max(stride(1)) * depth * depth]
    }
}

/// The rows that a face with these corners can cover. None if it is out of view.
fn rows_covered(corners: [Vector3<f64>; 4], camera: &StereoCamera) -> Option<Range<usize>> {
    let first = camera.ray(-2.0, -2.0);
    let last = camera.ray(camera.width as f64 + 1.0, camera.height as f64 + 1.0);
    let is_beside = |axis: usize| {
        corners.iter().all(|corner| corner[axis] < first[axis] * corner.z)
            || corners.iter().all(|corner| corner[axis] > last[axis] * corner.z)
    };
    if is_beside(0) || is_beside(1) || corners.iter().all(|corner| corner.z <= 0.0) {
        return None;
    }
    if corners.iter().any(|corner| corner.z < 1e-3) {
        return Some(0..camera.height);
    }
    let rows = nalgebra::Vector4::from(corners.map(|corner| camera.project_scaled(&corner, 1.0).y));
    Some((rows.min() - 1.0) as usize..(rows.max() + 2.0) as usize)
}

/// Which face each pixel of a camera sees.
pub struct Sight<'a> {
    seen: Vec<Projected<'a>>,
    owners: Vec<u16>,
    width: usize,
    height: usize,
}

impl<'a> Sight<'a> {
    pub fn new(faces: impl IntoIterator<Item = &'a Face>, camera: &StereoCamera, world_from_camera: &Pose) -> Self {
        let camera_from_world = world_from_camera.inverse();
        let seen: Vec<_> =
            faces.into_iter().filter_map(|face| Projected::new(face, camera, &camera_from_world)).collect();
        let owners = nearest_faces(&seen, camera.width, camera.height);
        Self { seen, owners, width: camera.width, height: camera.height }
    }

    /// The image, with all faces lit `light` times as brightly as they say.
    pub fn image(&self, light: f32, noise_seed: u64) -> GrayImage {
        let mut random = fastrand::Rng::with_seed(noise_seed);
        let mut pixels = vec![0; self.owners.len()];
        let mut greys = vec![0.0; self.width];
        for (row, pixels) in pixels.chunks_mut(self.width).enumerate() {
            self.shade_row(row, &mut greys);
            expose(&greys, light, &mut random, pixels);
        }
        GrayImage { width: self.width, height: self.height, pixels }
    }

    fn shade_row(&self, row: usize, greys: &mut [f32]) {
        let owners_of = |row: usize| &self.owners[row.min(self.height - 1) * self.width..][..self.width];
        let [above, here, below] = [row.saturating_sub(1), row, row + 1].map(owners_of);
        let mut start = 0;
        for column in 0..self.width {
            if here.get(column + 1) != Some(&here[column]) {
                match self.seen.get(usize::from(here[column])) {
                    Some(face) => shade_run(face, start, row as f32, &mut greys[start..=column]),
                    None => greys[start..=column].fill(0.0),
                }
                start = column + 1;
            }
        }
        for column in 0..self.width {
            let own = here[column];
            let left = here[column.saturating_sub(1)];
            let right = here[(column + 1).min(self.width - 1)];
            if (own ^ above[column]) | (own ^ below[column]) | (own ^ left) | (own ^ right) != 0 && own != NOTHING {
                let candidates = [above[column], below[column], left, right, own];
                greys[column] = shade_edge(&self.seen, candidates, column as f32, row as f32);
            }
        }
    }

    /// Each pixel's depth along the optical axis, or zero where it sees nothing.
    pub fn depths(&self) -> Vec<f32> {
        let mut depths = Vec::with_capacity(self.owners.len());
        for (row, owners) in self.owners.chunks(self.width).enumerate() {
            depths.extend((0..).zip(owners).map(|(column, &owner): (i32, _)| {
                let depth = |face: &Projected| 1.0 / at(&face.nearness, column as f32, row as f32);
                self.seen.get(usize::from(owner)).map_or(0.0, depth)
            }));
        }
        depths
    }

    /// Each pixel's face.
    pub fn faces(&self) -> impl Iterator<Item = Option<&'a Face>> {
        self.owners.iter().map(|&owner| Some(self.seen.get(usize::from(owner))?.face))
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn shade_run(face: &Projected, first: usize, y: f32, greys: &mut [f32]) {
    let mut x = std::array::from_fn(|lane| (first + lane) as f32);
    for greys in greys.chunks_mut(LANES) {
        let shaded = face.shade(&x, &[y; LANES]);
        match greys.first_chunk_mut() {
            Some(whole) => *whole = shaded,
            None => greys.copy_from_slice(&shaded[..greys.len()]),
        }
        for column in &mut x {
            *column += LANES as f32;
        }
    }
}

#[multiversion(targets("x86_64+avx2+popcnt"))]
fn expose(greys: &[f32], light: f32, random: &mut fastrand::Rng, pixels: &mut [u8]) {
    for (pixel, grey) in pixels.iter_mut().zip(greys) {
        *pixel = (light * grey + centred_bits(random) * (NOISE / 8f32.sqrt()) + 0.5) as u8;
    }
}

/// Close to normal, with a variance of 1.
pub fn normal(random: &mut fastrand::Rng) -> f32 {
    centred_bits(random) / 8f32.sqrt()
}

/// The number of set bits among 32 is close to normal, with a variance of 8.
#[inline]
fn centred_bits(random: &mut fastrand::Rng) -> f32 {
    random.u32(..).count_ones() as f32 - 16.0
}

/// The index of the face that each pixel sees.
#[multiversion(targets("x86_64+avx2"))]
fn nearest_faces(seen: &[Projected], width: usize, height: usize) -> Vec<u16> {
    let (mut owners, mut nearest) = (vec![NOTHING; width * height], vec![0f32; width]);
    for (row, owners) in owners.chunks_mut(width).enumerate() {
        nearest.fill(0.0);
        for (index, face) in seen.iter().enumerate().filter(|(_, face)| face.rows.contains(&row)) {
            let span = face.span(row as f32, width);
            let cells = owners[span.clone()].iter_mut().zip(&mut nearest[span.clone()]);
            for (column, (owner, nearest)) in (span.start as i32..span.end as i32).zip(cells) {
                let nearness = at(&face.nearness, column as f32, row as f32);
                *owner = if nearness > *nearest { index as u16 } else { *owner };
                *nearest = nearness.max(*nearest);
            }
        }
    }
    owners
}

/// Averages over a pixel that the last of `candidates` shares with the others.
#[multiversion(targets("x86_64+avx2"))]
fn shade_edge(seen: &[Projected], candidates: [u16; 5], column: f32, row: f32) -> f32 {
    let [mut x, mut y, mut greys] = [[0.0; LANES]; 3];
    for (lane, (right, down)) in EDGE_SAMPLES.into_iter().enumerate() {
        x[lane] = column + f32::from(right) / 16.0;
        y[lane] = row + f32::from(down) / 16.0;
    }
    let mut owners = [u32::from(candidates[4]); LANES];
    let mut nearest = [f32::NEG_INFINITY; LANES];
    // Each face once, where it stands last.
    let mut distinct = candidates;
    for at in 0..4 {
        if candidates[at + 1..].contains(&candidates[at]) {
            distinct[at] = NOTHING;
        }
    }
    for index in distinct {
        let Some(face) = seen.get(usize::from(index)) else { continue };
        for lane in 0..LANES {
            let nearness = at(&face.nearness, x[lane], y[lane]);
            let mut is_hit = nearness >= nearest[lane];
            for edge in &face.edges {
                is_hit &= at(edge, x[lane], y[lane]) >= 0.0;
            }
            owners[lane] = if is_hit { index.into() } else { owners[lane] };
            nearest[lane] = if is_hit { nearness } else { nearest[lane] };
        }
    }
    for index in distinct {
        if owners.contains(&index.into()) {
            let shaded = seen[usize::from(index)].shade(&x, &y);
            for lane in 0..LANES {
                greys[lane] = if owners[lane] == u32::from(index) { shaded[lane] } else { greys[lane] };
            }
        }
    }
    greys.iter().sum::<f32>() / LANES as f32
}
