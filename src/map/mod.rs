//! The map: the [`Mapper`] that grows it, the read-only [`Map`] that everything else sees, its file, and its grid.

mod change;
mod cloud;
mod date;
mod file;
mod footing;
mod history;
mod import;
mod journal;
mod level;
mod mapper;
mod marks;
mod motion;
mod notes;
mod pending;
mod seen;
mod shots;
mod standstill;
mod stored;
mod summary;
#[cfg(test)]
pub mod tests;
mod thin;
mod view_table;

pub mod grid;
pub mod merge;
pub mod revise;
pub mod site;
#[cfg(any(test, feature = "internals"))]
pub mod town;

pub use file::{Edit, Store};
pub use footing::Ground;
pub use history::{History, Scope};
#[cfg(any(test, feature = "ros"))]
pub use journal::Changes;
pub use mapper::{Mapper, Mode, STUB_VIEWS};
pub use motion::follows_gap;
pub use stored::Map;
pub use summary::Summary;

settings! {
    /// The map.
    pub struct MapConfig {
        /// Remove a view when an older one shows the same place from nearly the same pose, or when its place has
        /// changed, and merge its links. Without this the map grows for as long as the robot moves.
        thin: bool = true;
        /// A view is kept as a new appearance of its place unless this fraction of its keypoints matches an older view.
        thin_likeness: f64 = 0.15, in 0.0..=1.0;
        /// A view gives way to a newer one after this many visits in a row have found its place changed.
        stale_visits: u32 = 2, in 1..=100;
        /// The most views of one place that do not match each other, as by day and by night. Past this, the one that
        /// has gone unmatched for the most visits is removed.
        appearances: usize = 3, in 1..=100;
        /// The most frames whose poses the map file keeps, at about 100 bytes each. The oldest go first, with their
        /// loops. A run's own trajectory.tum always has all of its frames.
        history_frames: u32 = 500000, in 0..=4000000000u32;
        /// The robot drives on one level floor: hold the views to a plane.
        planar: bool = false;
    }
}

/// All that a [`Mapper`] is given of the configuration.
#[derive(Debug, Clone, Default)]
pub struct MapParameters {
    pub map: MapConfig,
    pub graph: crate::graph::GraphConfig,
    pub grid: grid::GridConfig,
    pub dense: crate::dense::DenseConfig,
}
