//! What one depth map says of the ground plan. The grid and the live obstacles are both made of these.

use std::collections::HashSet;

use nalgebra::{Isometry3, Matrix3, Point3, Rotation3, UnitQuaternion, Vector3};

use super::GridConfig;
use super::mirror::Mirror;
use super::profile::{Findings, Obstacle, Rules, Sample};
use super::shadow::Shadows;
use crate::dense::{Clearance, DepthMap, Floor};

/// No sample counts from where its standard deviation is more cells than this, or from further than this many cells.
const MAX_SIGMA_CELLS: f32 = 1.25;
const MAX_RANGE_CELLS: f32 = 400.0;
/// Floor counts until its samples lie this many metres apart, and in any case up to this many metres.
const MAX_FLOOR_SPACING: f32 = 0.5;
const LEAST_FLOOR_RANGE: f32 = 3.3;
/// One obstacle point is kept in each slice of this many metres above a cell.
pub const SLICE: f32 = 0.2;

/// Its points are in the level frame: x ahead, z up from the floor, and the origin under the camera.
pub struct Scan {
    pub camera_from_level: Isometry3<f32>,
    /// What stands between the grid's heights above the ground.
    pub obstacles: Vec<Point3<f32>>,
    /// Those from this one on overhang the floor and come from a pair, which matches only scraps of a table's underside.
    pub doubtful_from: usize,
    /// Stretches of floor over which nothing stands or is hidden, from near to far.
    pub floor: Vec<[Point3<f32>; 2]>,
    /// Stretches where the floor is missing, and the places where it ends.
    pub voids: Vec<[Point3<f32>; 2]>,
    pub edges: Vec<Point3<f32>>,
    pub clearance: Clearance,
    /// Radians between neighbouring stretches, and the metres from the origin within which all lies.
    pub spread: f32,
    pub range: f32,
}

/// How far a depth map with this `noise` counts.
pub fn range(noise: f32, config: &GridConfig) -> f32 {
    let cell = config.resolution as f32;
    (MAX_SIGMA_CELLS * cell / noise).sqrt().min(MAX_RANGE_CELLS * cell)
}

impl Scan {
    /// `floor` is in the camera's frame.
    pub fn new(map: &DepthMap, floor: &Floor, config: &GridConfig) -> Self {
        let lines = Lines::new(map, floor);
        let camera_from_level = lines.level_from_camera.inverse();
        let clearance = Clearance::new(map);
        let height = floor.height as f32;
        let mirror = Mirror::new(map, &clearance, camera_from_level, config.min_height as f32);
        let rules = Rules::new(height, config, map.is_from_pair, |point, height| mirror.meets(point, height));
        let mut found = Findings::default();
        let mut line = Vec::new();
        for number in 0..lines.count {
            lines.fill(number, &mut line);
            rules.trace(&line, &mut found);
        }
        let spread = map.lens.spread();
        let range = range(map.noise, config);
        let floor_range = (MAX_FLOOR_SPACING * height.abs() / spread).sqrt().max(LEAST_FLOOR_RANGE).min(range);
        let is_within = |point: &Point3<f32>, range: f32| point.xy().coords.norm_squared() < range * range;
        found.obstacles.retain(|obstacle| is_within(&obstacle.point, range));
        found.edges.retain(|point| is_within(point, floor_range));
        let shadows = Shadows::new(&found.obstacles, height, spread, floor_range, config);
        let unshaded = Shadows::new(&[], height, spread, floor_range, config);
        let kept = |is_doubtful: bool| {
            let chosen = |obstacle: &&Obstacle| (map.is_from_pair && obstacle.overhangs) == is_doubtful;
            thin_out(found.obstacles.iter().filter(chosen).map(|obstacle| obstacle.point), config.resolution as f32)
        };
        let mut obstacles = kept(false);
        let doubtful_from = obstacles.len();
        obstacles.extend(kept(true));
        obstacles.shrink_to_fit();
        Self {
            camera_from_level,
            obstacles,
            doubtful_from,
            floor: found.floor.iter().flat_map(|stretch| shadows.open_parts(stretch)).collect(),
            voids: found.voids.iter().flat_map(|stretch| unshaded.open_parts(stretch)).collect(),
            edges: found.edges,
            clearance,
            spread,
            range,
        }
    }
}

/// One point in each box, whose diagonal is a cell, so that the cells of a turned grid all get one.
fn thin_out(points: impl Iterator<Item = Point3<f32>>, cell: f32) -> Vec<Point3<f32>> {
    let per_metre = Vector3::new(std::f32::consts::SQRT_2 / cell, std::f32::consts::SQRT_2 / cell, 1.0 / SLICE);
    let mut taken = HashSet::new();
    let mut last = None;
    let is_first = |point: &Point3<f32>| {
        let key =
            point.coords.component_mul(&per_metre).fold(0, |key, at| key << 16 | u64::from((at + 32768.0) as u16));
        last.replace(key) != Some(key) && taken.insert(key)
    };
    points.filter(is_first).collect()
}

/// The columns of a depth map, or its rows if the camera lies on its side, each from the bottom up.
struct Lines<'a> {
    map: &'a DepthMap,
    level_from_camera: Isometry3<f32>,
    count: usize,
    is_upright: bool,
    is_reversed: bool,
}

impl<'a> Lines<'a> {
    fn new(map: &'a DepthMap, floor: &Floor) -> Self {
        let up = floor.up.cast::<f32>();
        let is_upright = up.y.abs() >= up.x.abs();
        let axis = usize::from(is_upright);
        let is_reversed = up[axis] <= 0.0;
        // A camera that looks straight down sees further ahead up its image.
        let outwards = Vector3::z() - Vector3::ith(axis, if is_reversed { 1.0 } else { -1.0 }) * up.z.min(0.0);
        let level = |direction: Vector3<f32>| (direction - up * direction.dot(&up)).try_normalize(1e-3);
        let ahead = level(outwards).or_else(|| level(Vector3::y())).unwrap_or_else(Vector3::x);
        let rotation = Matrix3::from_columns(&[ahead, up.cross(&ahead), up]).transpose();
        let rotation = UnitQuaternion::from_rotation_matrix(&Rotation3::from_matrix_unchecked(rotation));
        let level_from_camera = Isometry3::from_parts(Vector3::new(0.0, 0.0, floor.height as f32).into(), rotation);
        let count = if is_upright { map.lens.width } else { map.lens.height };
        Self { map, level_from_camera, count, is_upright, is_reversed }
    }

    fn fill(&self, number: usize, line: &mut Vec<Sample>) {
        let lens = &self.map.lens;
        let length = lens.width * lens.height / self.count;
        let rotation = self.level_from_camera.rotation.to_rotation_matrix();
        line.clear();
        line.extend((0..length).map(|place| {
            let place = if self.is_reversed { length - 1 - place } else { place };
            let (column, row) = if self.is_upright { (number, place) } else { (place, number) };
            let index = row * lens.width + column;
            let inverse = self.map.inverse_depths[index];
            let depth = if inverse > 0.0 { 1.0 / inverse } else { 0.0 };
            Sample {
                ray: rotation * lens.ray(column, row),
                depth,
                sigma: self.map.sigma(depth),
                is_textured: depth == 0.0 && self.map.is_textured(index),
            }
        }));
    }
}
