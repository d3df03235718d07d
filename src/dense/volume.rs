//! Joins depth maps in a truncated signed distance field (Curless and Levoy, 1996), kept in hashed blocks (Niessner et
//! al., 2013). They go in oldest first, and each removes what it sees through.

use std::collections::HashMap;

use nalgebra::{Isometry3, Point3, Vector2, Vector3};

use super::depth_map::{DepthMap, SAME_SURFACE};
use super::{Clearance, Mesh, Shot, mesh};
use crate::geometry::{Pose, quantile};

/// Voxels along a block's side.
pub(super) const SIDE: usize = 4;
/// Blocks along the side of a region, by which the blocks near a camera are found.
const REGION: i32 = 8;
/// Voxels from a surface at which its distance is cut off.
const TRUNCATION: f32 = 2.0;
/// A depth is used while its standard deviation is under this many metres, and in any case up to
/// `LEAST_RANGE`, where its weight decides.
const MAX_SIGMA: f32 = 0.035;
const LEAST_RANGE: f32 = 3.8;
const MAX_RANGE: f32 = 40.0;
/// A depth weighs `WEIGHT_SCALE / (sigma² + POSE_SIGMA²)`. A voxel's weight is capped, so that it can still change.
const POSE_SIGMA: f32 = 0.005;
const WEIGHT_SCALE: f32 = 0.01;
const MAX_WEIGHT: f32 = 4000.0;
/// With no voxel given, it is chosen between these metres so as to give about this many points.
const USUAL_VOXELS: [f64; 2] = [0.012, 0.04];
const USUAL_POINTS: f64 = 250_000.0;
/// The area of the surfaces is counted in cubes of this many metres.
const SURVEY_CUBE: f32 = 0.25;

#[derive(Clone, Copy, Default)]
pub(super) struct Voxel {
    /// Positive before the surface, where `i16::MAX` is the truncation.
    pub distance: i16,
    /// Zero where nothing is known.
    pub weight: u16,
    pub colour: [u8; 3],
}

pub(super) type Key = [i32; 3];
/// x varies fastest, then y.
pub(super) type Block = [Voxel; SIDE * SIDE * SIDE];

/// Voxel `v` of the block `key` lies at `(SIDE * key + v) * voxel`.
pub(super) struct Volume {
    pub voxel: f32,
    pub blocks: Vec<(Key, Block)>,
    /// For each region, one more than the index of each of its blocks, or zero.
    regions: HashMap<Key, Box<[u32; (REGION * REGION * REGION) as usize]>>,
}

/// The surface of `shots`, which come oldest first, each with its camera's pose. A `voxel` of zero is chosen to suit
/// them. Also says whether it had to be raised to keep to about `max_points`.
pub fn reconstruct(shots: &[(Shot, Pose)], voxel: f64, max_points: usize) -> (Mesh, bool) {
    let (area, spacing) = survey(shots);
    let usual = (area / USUAL_POINTS).sqrt().clamp(USUAL_VOXELS[0], USUAL_VOXELS[1]).max(spacing);
    let wanted = if voxel > 0.0 { voxel } else { usual };
    let least = (area / max_points as f64).sqrt();
    let mut volume = Volume { voxel: wanted.max(least) as f32, blocks: Vec::new(), regions: HashMap::new() };
    for (shot, pose) in shots {
        shot.unpack().inspect(|map| volume.integrate(map, &pose.cast()));
    }
    (mesh::extract(&volume), least > wanted)
}

fn range(map: &DepthMap) -> f32 {
    (MAX_SIGMA / map.noise).sqrt().clamp(LEAST_RANGE, MAX_RANGE)
}

/// The square metres of surface that `shots` show, and the usual metres between their samples.
fn survey(shots: &[(Shot, Pose)]) -> (f64, f64) {
    let mut cubes = std::collections::HashSet::new();
    let mut spacings = Vec::new();
    for (map, pose) in shots.iter().filter_map(|(shot, pose)| Some((shot.unpack_depths()?, pose.cast::<f32>()))) {
        let range = range(&map);
        let rows = (0..map.lens.height).step_by(3);
        let places = rows.flat_map(|row| (0..map.lens.width).step_by(3).map(move |column| (column, row)));
        let points = places.filter_map(|(column, row)| map.point(column, row)).filter(|point| point.z < range);
        let mut depths = Vec::new();
        for point in points {
            cubes.insert(key_of(&((pose * point).coords / SURVEY_CUBE)));
            depths.push(f64::from(point.z));
        }
        spacings.extend(quantile(&mut depths, 0.5).map(|depth| depth * f64::from(map.lens.spread())));
    }
    let area = cubes.len() as f64 * f64::from(SURVEY_CUBE).powi(2);
    (area, quantile(&mut spacings, 0.5).unwrap_or(0.0))
}

/// Rounds down, and stays far from overflow.
fn key_of(place: &Vector3<f32>) -> Key {
    let floor = |at: f32| {
        let whole = at.clamp(-1e8, 1e8) as i32;
        whole - i32::from(at < whole as f32)
    };
    [floor(place.x), floor(place.y), floor(place.z)]
}

/// A block's region, and its place in that.
fn locate(key: Key) -> (Key, usize) {
    let [x, y, z] = key.map(|at| at.rem_euclid(REGION));
    (key.map(|at| at.div_euclid(REGION)), ((z * REGION + y) * REGION + x) as usize)
}

impl Volume {
    /// The index of a block.
    pub fn find(&self, key: Key) -> Option<usize> {
        let (region, place) = locate(key);
        (self.regions.get(&region)?[place] as usize).checked_sub(1)
    }

    fn integrate(&mut self, map: &DepthMap, world_from_camera: &Isometry3<f32>) {
        let viewer = Viewer::new(map, self.voxel, world_from_camera.inverse());
        self.allocate(&viewer, world_from_camera);
        let region_side = self.voxel * (SIDE as i32 * REGION) as f32;
        let corners = [0, map.lens.width].map(|column| [0, map.lens.height].map(|row| map.lens.ray(column, row)));
        let hull = corners.as_flattened().iter().map(|ray| ray * viewer.range).chain([Vector3::zeros()]);
        let hull: Vec<_> = hull.map(|point| (world_from_camera * Point3::from(point)).coords / region_side).collect();
        let low = key_of(&hull.iter().fold(hull[0], |low, point| low.inf(point)));
        let high = key_of(&hull.iter().fold(hull[0], |high, point| high.sup(point)));
        for z in low[2]..=high[2] {
            for (x, y) in (low[1]..=high[1]).flat_map(|y| (low[0]..=high[0]).map(move |x| (x, y))) {
                let Some(region) = self.regions.get(&[x, y, z]) else { continue };
                for index in region.iter().filter_map(|number| number.checked_sub(1)) {
                    let (key, block) = &mut self.blocks[index as usize];
                    viewer.update(*key, block);
                }
            }
        }
    }

    /// Adds the blocks around the surfaces that `viewer` sees.
    fn allocate(&mut self, viewer: &Viewer, world_from_camera: &Isometry3<f32>) {
        let map = viewer.map;
        let a_block = self.voxel * SIDE as f32;
        let place = |column, row| {
            let point = map.point(column, row).filter(|point| point.z < viewer.range)?;
            Some((world_from_camera * point).coords / a_block)
        };
        // The voxels on both sides of a point lie in the blocks that a cube about it touches. Most are those of the
        // samples just before.
        let mut recent = [[[i32::MAX; 3]; 2]; 256];
        let mut cover = |point: Vector3<f32>| {
            let low = key_of(&point.add_scalar(-1.0 / SIDE as f32));
            let high = key_of(&point.add_scalar(2.0 / SIDE as f32));
            let slot = (low[0] & 7) << 5 | (low[1] & 7) << 2 | low[2] & 3;
            if std::mem::replace(&mut recent[slot as usize], [low, high]) != [low, high] {
                for z in low[2]..=high[2] {
                    for y in low[1]..=high[1] {
                        (low[0]..=high[0]).for_each(|x| self.insert([x, y, z]));
                    }
                }
            }
        };
        for (column, row) in map.lens.places() {
            let Some(here) = place(column, row) else { continue };
            cover(here);
            // On a grazing floor, rows lie more than a block apart.
            let index = row * map.lens.width + column;
            let above = map.inverse_depths[index.saturating_sub(map.lens.width)];
            let gap = (above / map.inverse_depths[index] - 1.0).abs();
            if row > 0 && gap < 2.0 * SAME_SURFACE && gap > a_block * above {
                let Some(there) = place(column, row - 1) else { continue };
                let steps = ((there - here).norm() as usize).min(16) + 1;
                (1..steps).for_each(|step| cover(here.lerp(&there, step as f32 / steps as f32)));
            }
        }
    }

    fn insert(&mut self, key: Key) {
        let (region, place) = locate(key);
        let number = &mut self.regions.entry(region).or_insert_with(|| Box::new([0; _]))[place];
        if *number == 0 {
            self.blocks.push((key, [Voxel::default(); _]));
            *number = self.blocks.len() as u32;
        }
    }
}

/// One depth map, ready to be integrated.
struct Viewer<'a> {
    map: &'a DepthMap,
    clearance: Clearance,
    /// For each sample, the metres across its surface that a metre of depth makes.
    slants: Vec<f32>,
    camera_from_world: Isometry3<f32>,
    /// A voxel's step along each of the world's axes, in the camera's frame.
    steps: [Vector3<f32>; 3],
    voxel: f32,
    range: f32,
}

impl<'a> Viewer<'a> {
    fn new(map: &'a DepthMap, voxel: f32, camera_from_world: Isometry3<f32>) -> Self {
        Self {
            map,
            clearance: Clearance::new(map),
            slants: map.lens.places().map(|(column, row)| slant(map, column, row)).collect(),
            camera_from_world,
            steps: [0, 1, 2].map(|axis| camera_from_world * Vector3::ith(axis, voxel)),
            voxel,
            range: range(map),
        }
    }

    fn update(&self, key: Key, block: &mut Block) {
        let corner = self.camera_from_world * Point3::from(key.map(|at| at as f32 * SIDE as f32 * self.voxel));
        let [across, along, up] = self.steps;
        if !self.may_see(&(corner + (across + along + up) * ((SIDE - 1) as f32 / 2.0))) {
            return;
        }
        for (line, voxels) in block.chunks_exact_mut(SIDE).enumerate() {
            let mut point = corner + along * (line % SIDE) as f32 + up * (line / SIDE) as f32;
            for voxel in voxels {
                self.update_voxel(&point, voxel);
                point += across;
            }
        }
    }

    /// Whether a block with this centre may be in view, and not far behind what is seen.
    fn may_see(&self, centre: &Point3<f32>) -> bool {
        let lens = &self.map.lens;
        let radius = SIDE as f32 * self.voxel;
        let margin = lens.focal * (radius / centre.z);
        let place = lens.focal.component_mul(&centre.xy().coords) / centre.z + lens.centre;
        let size = Vector2::new(lens.width as f32, lens.height as f32);
        let is_inside = (place + margin).min() > 0.0 && (place - margin - size).max() < 0.0;
        centre.z > 0.0 && centre.z < self.range + radius && is_inside
    }

    #[inline]
    fn update_voxel(&self, point: &Point3<f32>, voxel: &mut Voxel) {
        let Some(place) = self.map.lens.project(point) else { return };
        let index = self.map.lens.index(&place);
        let nearest = self.map.inverse_depths[index];
        let slant = self.slants[index];
        let truncation = TRUNCATION * self.voxel;
        // Most voxels are far from the surface, which the nearest sample shows with no division.
        let ahead = (1.0 - point.z * nearest) * slant;
        if ahead.abs() >= 1.5 * truncation * nearest {
            if ahead > 0.0 && voxel.distance < 0 && self.clearance.sees_through(point) {
                *voxel = Voxel::default();
            }
            return;
        }
        let depth = 1.0 / self.map.inverse_depth_at(&place);
        let distance = (depth - point.z) * slant / truncation;
        if distance.abs() < 1.0 && depth < self.range {
            let weight = (WEIGHT_SCALE / (self.map.sigma(depth).powi(2) + POSE_SIGMA.powi(2))).max(1.0);
            let total = f32::from(voxel.weight) + weight;
            let blend = |old: f32, new: f32| old + (new - old) * (weight / total);
            let colour = self.map.colours[index];
            let channel = |at: usize| (blend(voxel.colour[at].into(), colour[at].into()) + 0.5) as u8;
            *voxel = Voxel {
                distance: blend(voxel.distance.into(), distance * f32::from(i16::MAX)) as i16,
                weight: total.min(MAX_WEIGHT) as u16,
                colour: [channel(0), channel(1), channel(2)],
            };
        }
    }
}

/// For the plane `p . n = 1` at a sample, the distance that a step in depth makes is `inverse depth / |n|`. Distances
/// along the ray alone would leave a grazing floor thinner than a voxel.
fn slant(map: &DepthMap, column: usize, row: usize) -> f32 {
    const REACH: usize = 2;
    let lens = &map.lens;
    let index = row * lens.width + column;
    let own = map.inverse_depths[index];
    let gradient = |stride: usize, at: usize, side: usize| {
        let before = if at >= REACH { own - map.inverse_depths[index - REACH * stride] } else { own };
        let after = if at + REACH < side { map.inverse_depths[index + REACH * stride] - own } else { own };
        // At an edge, the side that is on the same surface. Noise alone is no slant.
        let least = before.abs().min(after.abs());
        let change = if least < 2.0 * SAME_SURFACE * own * REACH as f32 { (least - map.noise).max(0.0) } else { 0.0 };
        change.copysign(if before.abs() < after.abs() { before } else { after }) / REACH as f32
    };
    let across = gradient(1, column, lens.width) * lens.focal.x;
    let down = gradient(lens.width, row, lens.height) * lens.focal.y;
    let ray = lens.ray(column, row);
    if own > 0.0 { own / Vector3::new(across, down, own - across * ray.x - down * ray.y).norm() } else { 0.0 }
}
