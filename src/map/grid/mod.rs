//! The occupancy grid of a ground robot. It is drawn on demand from the views' depth and their present poses, so it
//! follows every correction and costs nothing until it is asked for. `docs/dense.md` gives its rules.

mod canvas;
mod coarse;
mod marks;
mod mirror;
mod profile;
mod scan;
mod shadow;
mod storey;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};

use nalgebra::{Point3, Vector2};

use self::canvas::Canvas;
#[cfg(any(test, feature = "ros"))]
pub use self::{marks::Marks, scan::Scan};
use super::Map;
use super::footing::floors;
use super::shots::{Placed, placed_shots};
use crate::dense::{Floor, Mounting};
use crate::error::{Error, Result};
use crate::graph::LinkKind;
use crate::view::{View, ViewId};

settings! {
    /// The occupancy grid, and the live obstacles.
    pub struct GridConfig {
        /// The side of a cell in metres. It is doubled until the grid has at most 25 million cells.
        resolution: f64 = 0.05, in 0.01..=10.0;
        /// What rises less than this above the floor, in metres, is floor. What sinks more below it is a drop.
        min_height: f64 = 0.15, in 0.01..=10.0;
        /// What is higher than this above the floor, in metres, is passed under.
        max_height: f64 = 1.8, in 0.02..=100.0;
        /// A ramp of up to this many degrees is floor.
        max_slope: f64 = 12.0, in 0.0..=30.0;
        /// Cells this near to the camera's path, in metres, are free.
        robot_radius: f64 = 0.15, in 0.0..=5.0;
    }
}

pub const UNKNOWN: i8 = -1;
pub const FREE: i8 = 0;
pub const OCCUPIED: i8 = 100;

const MAX_CELLS: f64 = 25e6;
/// Metres across which a map is taken for broken.
const MAX_EXTENT: f64 = 1e7;
/// A scan is made anew once its floor has moved by this many radians or metres.
const FLOOR_TOLERANCE: f64 = 0.008;

/// A grid in the x-y plane of the site frame, laid out as `nav_msgs/OccupancyGrid`: rows of `width` cells along x,
/// the lowest y first. It has no cells while no view has depth.
#[derive(Debug, Clone, PartialEq)]
pub struct Grid {
    pub resolution: f64,
    /// The outer corner of the first cell.
    pub origin: [f64; 2],
    pub width: usize,
    pub height: usize,
    pub cells: Vec<i8>,
}

impl Grid {
    /// Unknown cells under every disc, given by centre and radius.
    fn covering(discs: impl Iterator<Item = (Vector2<f64>, f64)>, wanted: f64) -> Result<Self> {
        let corners = discs.map(|(centre, radius)| (centre.add_scalar(-radius), centre.add_scalar(radius)));
        let (low, high) = corners.reduce(|a, b| (a.0.inf(&b.0), a.1.sup(&b.1))).unwrap_or_default();
        if !(high - low).iter().all(|&side| side < MAX_EXTENT) {
            return Err(Error::input("occupancy grid", "the map is over 10,000 km wide; check the camera's baseline"));
        }
        let mut resolution = wanted;
        while ((high - low) / resolution).add_scalar(2.0).product() > MAX_CELLS {
            resolution *= 2.0;
        }
        if resolution > wanted {
            tracing::warn!("the grid has cells of {resolution:.2} m, to keep to 25 million cells");
        }
        // Cells keep their place as the map grows.
        let first = (low / resolution).map(f64::floor);
        let size = (high / resolution - first).map(|cells| cells.ceil() as usize);
        let cells = vec![UNKNOWN; size.x * size.y];
        Ok(Self { resolution, origin: (first * resolution).into(), width: size.x, height: size.y, cells })
    }

    /// The cell that holds a place.
    #[inline]
    pub fn index(&self, place: Vector2<f64>) -> Option<usize> {
        let cell = (place - Vector2::from(self.origin)) / self.resolution;
        let [column, row] = [cell.x as usize, cell.y as usize];
        (cell.min() >= 0.0 && column < self.width && row < self.height).then(|| row * self.width + column)
    }
}

/// Draws grids. It keeps each shot's scan, which no correction of the poses changes, so drawing again is quick.
pub(super) struct Drawer {
    config: GridConfig,
    /// By the shot's view and fingerprint.
    scans: Mutex<BTreeMap<(ViewId, u32), (Floor, scan::Scan)>>,
}

impl Drawer {
    pub fn new(config: &GridConfig) -> Self {
        Self { config: config.clone(), scans: Mutex::default() }
    }

    /// Draws the main component. Where the others lie is a guess, which would draw walls across it.
    pub fn draw(&self, map: &Map) -> Result<Grid> {
        let config = &self.config;
        let site_from_map = map.level_from_map();
        let shots = placed_shots(map);
        let coarse = coarse::Views::of(map);
        let disc = |placed: &Placed| {
            let reach = f64::from(scan::range(placed.shot.noise, config)).max(config.robot_radius);
            ((site_from_map * placed.map_from_camera).translation.vector.xy(), reach)
        };
        let blank = Grid::covering(shots.iter().map(disc).chain(coarse.discs(config)), config.resolution)?;
        let grid = coarse.draw(map, blank, config);
        if shots.is_empty() {
            return Ok(grid);
        }
        let mut canvas = Canvas::over(grid);
        let mut scans = self.scans.lock().unwrap_or_else(PoisonError::into_inner);
        let mut earlier = std::mem::take(&mut *scans);
        let floors = floors(map, &shots).0;
        let foot = |(placed, floor): (&Placed, &Floor)| {
            (site_from_map * placed.map_from_camera * Point3::from(-floor.up * floor.height)).coords
        };
        let is_drawn =
            storey::on_first_storey(shots.iter().zip(&floors).map(foot), config.max_slope.to_radians().tan());
        if is_drawn.contains(&false) {
            tracing::warn!("the map has more than one storey; the grid shows the first; make a map for each");
        }
        for ((placed, floor), _) in shots.iter().zip(floors).zip(is_drawn).filter(|&(_, is_drawn)| is_drawn) {
            let key = (placed.view.id, placed.shot.fingerprint());
            let is_current = |(was, _): &(Floor, _)| {
                (was.up - floor.up).norm().max((was.height - floor.height).abs()) < FLOOR_TOLERANCE
            };
            let make = || Some((floor, scan::Scan::new(&placed.shot.unpack()?, &floor, config)));
            let Some((floor, scan)) = earlier.remove(&key).filter(is_current).or_else(make) else { continue };
            if let Some(ends) = way_to(map, placed.view).filter(|_| placed.shot.after == 0) {
                let is_robot = placed.base_from_camera(map).is_some_and(|mount| Mounting::is_stated(&mount));
                canvas.drive(ends.map(|end| end.cast()), config.robot_radius as f32, is_robot);
            }
            canvas.add(&scan, &((site_from_map * placed.map_from_camera).cast() * scan.camera_from_level));
            scans.insert(key, (floor, scan));
        }
        Ok(canvas.into_grid())
    }
}

/// Where the body was at the view before `view` and at that, in the site frame. None if it did not go straight from
/// one to the other: a merged odometry link may cut a corner.
fn way_to(map: &Map, view: &View) -> Option<[Point3<f64>; 2]> {
    let before = ViewId { index: view.id.index.wrapping_sub(1), ..view.id };
    map.skeleton().links_of(view.id).find(|link| link.kind == LinkKind::Odometry && link.from == before)?;
    let position = |id| {
        let site_from_body = map.level_from_map() * map.pose(id)? * map.view(id)?.provenance.body_from_view.inverse();
        Some(site_from_body.translation.vector.into())
    };
    Some([position(before)?, position(view.id)?])
}
