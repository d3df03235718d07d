//! The dense layer: a small depth map with colour for each view, and the surface that many of them make together.
//!
//! A frame is measured ([`DepthMap::of_frame`]), fused with the frames around it ([`DepthMap::fuse`]) and packed into a
//! [`Shot`], which hangs on its view. [`reconstruct`] joins shots at their present poses. See `docs/dense.md`.

mod clearance;
mod depth_map;
mod floor;
mod fuse;
mod measure;
mod mesh;
mod packing;
mod shot;
mod stereo;
#[cfg(test)]
pub mod testing;
#[cfg(test)]
mod tests;
mod volume;

pub use clearance::Clearance;
pub use depth_map::DepthMap;
#[cfg(any(test, feature = "ros"))]
pub use floor::Facet;
pub use floor::{Floor, Mounting, Sighting, upright_camera};
pub use measure::Calibrated;
#[cfg(any(test, feature = "ros"))]
pub use measure::Ideal;
pub use mesh::{Mesh, Vertex};
pub use shot::Shot;
pub use volume::reconstruct;

settings! {
    /// The dense layer.
    pub struct DenseConfig {
        /// Give each view dense depth with colour. Without it there is no dense cloud or mesh, and the grid is drawn
        /// from 48x24 samples a view, which miss tables, low obstacles and drops.
        enable: bool = true;
        /// Metres between the points of the dense cloud and the mesh. With 0 it is 2 cm for a room, up to 4 cm for a
        /// building, and never finer than the depth maps. It is raised to keep to two million points.
        voxel: f64 = 0.0, in 0.0..=10.0;
    }
}
