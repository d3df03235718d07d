//! Stereo visual SLAM with view-based maps.
//!
//! A stereo camera moves, and we want to know where it has been. Odometry follows it from frame to frame, and drifts.
//! So some frames are kept as *views*, each new view is compared with all earlier ones, and every place that is
//! recognised adds a link to a graph whose optimum is the corrected path.
//!
//! [`Slam`] does all of that, from a stereo pair or a depth camera, with an IMU and wheels if there are any. It also
//! continues a map file, or localizes in one: `examples/robot` shows how. The `viewmap` command and the ROS 2 nodes add
//! recordings, calibration files and further cameras.
//!
//! ```
//! use viewmap::{Camera, Config, GrayImage, Slam};
//!
//! // A wall of grey tiles 2 m ahead, seen from `x` metres to the right. Your camera's rectified images go here.
//! let see = |x: f64| {
//!     let shift = (x * 400.0 / 2.0).round() as usize;
//!     let tile = |at: usize| ((at % 320 + shift) / 7 * 131 + at / 320 / 7 * 7919) as u64;
//!     GrayImage::new(320, 240, (0..320 * 240).map(|at| (tile(at).pow(2) % 1009 / 4) as u8).collect())
//! };
//!
//! let baseline = 0.1;
//! let mut slam = Slam::new(&Config::default(), Camera::rectified([400.0; 2], [159.5, 119.5], baseline)?)?;
//! for frame in 0..=20 {
//!     let x = 0.02 * frame as f64;
//!     slam.track(frame * 50_000_000, see(x)?, see(x + baseline)?)?;
//! }
//! let path = slam.finish()?.trajectory()?;
//! assert!((path[20].position[0] - 0.4).abs() < 0.01);
//! # Ok::<(), viewmap::Error>(())
//! ```

#[macro_use]
mod settings;

mod cursor;
#[cfg(test)]
mod damage;
mod error;
#[cfg(test)]
mod layers;
mod limits;
mod queue;
mod text;

mod camera;
mod config;
mod dense;
mod features;
mod geometry;
mod graph;
mod input;
mod library;
mod localize;
mod map;
mod mono;
mod odometry;
mod output;
mod pipeline;
mod recognition;
mod rig;
mod submap;
mod view;

#[doc(hidden)]
pub mod cli;
#[cfg(feature = "ros")]
#[doc(hidden)]
pub mod ros;

pub use camera::GrayImage;
pub use config::{Config, ParameterValue};
pub use error::{Cause, Error, Result};
pub use library::{Camera, Imu, Map, Slam, StampedPose, Transform};

/// Entry points for this repository's benchmarks. Not part of the stable interface.
#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod internals {
    pub use crate::features::internals as features;
    pub use crate::odometry::workbench as kernels;
    pub use crate::pipeline::internals as map;
    pub use crate::pipeline::survey::survey_pairs;
    pub use crate::recognition::workbench::TreeBench;
}

/// Settings that make a property test quick and the same on every run.
#[cfg(test)]
fn seeded() -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(7);
    proptest::test_runner::Config { cases: 128, rng_seed, failure_persistence: None, ..Default::default() }
}
