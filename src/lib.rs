//! Stereo visual SLAM with view-based maps.

#[macro_use]
mod config;

mod error;
mod limits;
mod text;

mod camera;
mod features;
mod geometry;
mod graph;
mod input;
mod map;
mod mono;
mod odometry;
mod output;
mod pipeline;
mod recognition;
mod view;

#[doc(hidden)]
pub mod cli;
#[cfg(feature = "ros")]
#[doc(hidden)]
pub mod ros;

pub use camera::GrayImage;
pub use config::Config;
pub use error::{Error, Result};
pub use pipeline::{Camera, Map, Slam, StampedPose};

/// Entry points for this repository's benchmarks. Not part of the stable interface.
#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod internals {
    pub use crate::features::internals as features;
    pub use crate::features::track::workbench as kernels;
    pub use crate::map::internals as map;
    pub use crate::recognition::internals as recognition;
}

/// Settings that make a property test quick and the same on every run.
#[cfg(test)]
fn seeded() -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(7);
    proptest::test_runner::Config { cases: 128, rng_seed, failure_persistence: None, ..Default::default() }
}
