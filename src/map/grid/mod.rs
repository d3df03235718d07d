//! The occupancy grid of a ground robot. It is drawn on demand from the views' depth samples and their present poses,
//! so it follows every correction and costs nothing until it is asked for.

mod canvas;
mod floor;
mod scan;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

use canvas::Canvas;
use floor::Floor;
use scan::Scan;

use super::Mapper;
use crate::error::Result;
use crate::geometry::Pose;
use crate::graph::LinkKind;
use crate::view::View;

settings! {
    /// The occupancy grid.
    pub struct GridConfig {
        /// The side of a cell in metres. It is doubled until the grid has at most 25 million cells.
        resolution: f64 = 0.05, in 0.01..=10.0;
        /// What rises less than this above the floor, in metres, is floor.
        min_height: f64 = 0.15, in 0.01..=10.0;
        /// What is higher than this above the floor, in metres, is passed under.
        max_height: f64 = 1.8, in 0.02..=100.0;
        /// Cells this near to the camera's path, in metres, are free.
        robot_radius: f64 = 0.15, in 0.0..=5.0;
    }
}

pub const UNKNOWN: i8 = -1;
pub const FREE: i8 = 0;
pub const OCCUPIED: i8 = 100;

/// A grid in the x-y plane of the level frame, laid out as `nav_msgs/OccupancyGrid`: rows of `width` cells along x,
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

impl Mapper {
    /// Draws the largest island. Where the others lie is a guess, which would draw walls across it.
    pub fn grid(&self) -> Result<Grid> {
        let (config, level_from_map, mainland) = (&self.config.grid, self.level_from_map(), self.mainland());
        let drawn = |view: &View| !view.depth.is_empty() && self.skeleton.island(view.id) == mainland;
        let mut robots = BTreeMap::<&str, Vec<(&View, Pose)>>::new();
        for (view, pose) in self.views().filter(|(view, _)| drawn(view)) {
            robots.entry(&view.robot).or_default().push((view, level_from_map * pose));
        }
        let place = |pose: &Pose| pose.translation.vector.xy();
        let discs = robots.values().flatten().map(|(view, pose)| (place(pose), scan::reach(view, config)));
        let mut canvas = Canvas::covering(discs, config.resolution)?;
        for (robot, views) in &robots {
            let floor = Floor::find(self.levelling.mount(robot), views.iter().map(|&(view, _)| view));
            views.iter().filter_map(|(view, pose)| Scan::new(view, pose, &floor, config)).for_each(|s| canvas.add(&s));
        }
        // A merged odometry link may cut a corner.
        let steps = self.links().filter(|link| link.kind == LinkKind::Odometry && link.from.index + 1 == link.to.index);
        for step in steps.filter(|step| self.skeleton.island(step.from) == mainland) {
            if let (Some(from), Some(to)) = (self.pose(step.from), self.pose(step.to)) {
                canvas.clear([from, to].map(|pose| place(&(level_from_map * pose))), config.robot_radius);
            }
        }
        Ok(canvas.into_grid())
    }
}
