//! The obstacles that scans have shown. Each stays until a later scan sees through the very place where it was, so one
//! that has left the field of view is not forgotten.

use std::collections::BTreeMap;

use nalgebra::{Isometry3, Point3};

use super::scan::{SLICE, Scan};

/// Cells along a tile's side.
const TILE: i32 = 32;
/// A scan that is this many times as exact as a mark's needs no margin to remove it, and brings marks of its own.
const MORE_EXACT: f32 = 2.0;

#[derive(Clone, Copy)]
struct Mark {
    /// Its cell in the tile, and its slice above that.
    key: [i16; 3],
    point: Point3<f32>,
    /// The standard deviation of the depth at which it was seen.
    sigma: f32,
    /// Whether it is a scrap of something wider.
    is_doubtful: bool,
}

/// Points in a frame whose z is up.
pub struct Marks {
    cell: f32,
    tiles: BTreeMap<[i32; 2], Vec<Mark>>,
}

impl Marks {
    pub fn new(resolution: f64) -> Self {
        Self { cell: resolution as f32, tiles: BTreeMap::new() }
    }

    #[cfg(any(test, feature = "ros"))]
    pub fn points(&self) -> impl Iterator<Item = Point3<f32>> {
        self.points_with_sigma().map(|(point, _)| point)
    }

    /// Each with the standard deviation of the depth at which it was seen.
    pub fn points_with_sigma(&self) -> impl Iterator<Item = (Point3<f32>, f32)> {
        self.tiles.values().flatten().map(|mark| (mark.point, mark.sigma))
    }

    /// Those around which more may stand than was measured.
    pub fn doubtful_points(&self) -> impl Iterator<Item = Point3<f32>> {
        self.tiles.values().flatten().filter(|mark| mark.is_doubtful).map(|mark| mark.point)
    }

    fn cell_of(&self, point: &Point3<f32>) -> [i32; 2] {
        [point.x, point.y].map(|at| (at / self.cell).floor() as i32)
    }

    /// Calls `visit` with each tile that reaches within `radius` of `centre`.
    fn near(&mut self, centre: &Point3<f32>, radius: f32, mut visit: impl FnMut(&mut Vec<Mark>)) {
        let corner = |offset| self.cell_of(&centre.map(|at| at + offset)).map(|cell| cell.div_euclid(TILE));
        let [low, high] = [corner(-radius), corner(radius)];
        for x in low[0]..=high[0] {
            self.tiles.range_mut([x, low[1]]..=[x, high[1]]).for_each(|(_, marks)| visit(marks));
        }
    }

    /// Removes what `scan` sees through, and adds its obstacles.
    pub fn add(&mut self, scan: &Scan, frame_from_level: &Isometry3<f32>) {
        let camera_from_frame = scan.camera_from_level * frame_from_level.inverse();
        let is_gone = |mark: &Mark| {
            let point = camera_from_frame * mark.point;
            if MORE_EXACT * scan.clearance.sigma(point.z) < mark.sigma {
                scan.clearance.towards(&point).is_some_and(|clear| clear > point.z)
            } else {
                point.z < scan.range && scan.clearance.sees_through(&point)
            }
        };
        self.near(&(frame_from_level * Point3::origin()), scan.range, |marks| marks.retain(|mark| !is_gone(mark)));
        let mut touched = Vec::new();
        for (number, obstacle) in scan.obstacles.iter().enumerate() {
            let point = frame_from_level * obstacle;
            let cell = self.cell_of(&point);
            let [x, y] = cell.map(|cell| cell.rem_euclid(TILE) as i16);
            let tile = cell.map(|cell| cell.div_euclid(TILE));
            let sigma = scan.clearance.sigma((scan.camera_from_level * obstacle).z);
            self.tiles.entry(tile).or_default().push(Mark {
                key: [x, y, (obstacle.z / SLICE) as i16],
                point,
                sigma,
                is_doubtful: number >= scan.doubtful_from,
            });
            touched.extend((touched.last() != Some(&tile)).then_some(tile));
        }
        touched.sort_unstable();
        touched.dedup();
        for tile in touched {
            let marks = self.tiles.entry(tile).or_default();
            marks.sort_by(|a, b| a.key.cmp(&b.key).then(a.sigma.total_cmp(&b.sigma)));
            marks.dedup_by_key(|mark| mark.key);
        }
    }

    /// Removes those within `radius` of a stretch that the robot drove.
    pub fn drive(&mut self, [from, to]: [Point3<f32>; 2], radius: f32) {
        let way = (to - from).xy();
        let is_beside = |mark: &Mark| {
            let offset = (mark.point - from).xy();
            let along = (offset.dot(&way) / way.norm_squared().max(f32::MIN_POSITIVE)).clamp(0.0, 1.0);
            (offset - way * along).norm() >= radius
        };
        let reach = (way.norm() / 2.0 + radius).min(f32::from(i16::MAX) * self.cell);
        self.near(&from.lerp(&to, 0.5), reach, |marks| marks.retain(is_beside));
    }

    /// Forgets those further than `radius` from `centre`.
    #[cfg(any(test, feature = "ros"))]
    pub fn keep_near(&mut self, centre: &Point3<f32>, radius: f32) {
        self.tiles.values_mut().for_each(|marks| marks.retain(|mark| (mark.point - centre).xy().norm() < radius));
        self.tiles.retain(|_, marks| !marks.is_empty());
    }
}
