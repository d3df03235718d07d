//! The map: the Mapper that grows it, its file, localization in it, and the occupancy grid.

mod atlas;
mod changes;
mod file;
mod grow;
mod history;
mod level;
mod localize;
mod mapper;
mod query;
mod seen;
mod summary;
#[cfg(test)]
mod tests;
mod thin;
#[cfg(any(test, feature = "internals"))]
mod town;

pub mod grid;
#[cfg(feature = "internals")]
pub mod internals;
pub mod merge;

pub use changes::Changes;
pub use file::{Edit, Store};
use history::follow;
pub use history::{Loop, Scope};
pub use mapper::{Mapper, Mode};
pub use query::Counts;
pub use summary::Summary;

settings! {
    /// The map.
    pub struct MapConfig {
        /// Remove a view when an older one shows the same place from nearly the same pose, and merge its links.
        /// Without this the map grows for as long as the robot moves.
        thin: bool = true;
        /// A view is kept as a new appearance of its place unless this share of its keypoints matches an older view.
        thin_likeness: f64 = 0.15, in 0.0..=1.0;
        /// The robot drives on one level floor: hold the views to a plane.
        planar: bool = false;
    }
}
