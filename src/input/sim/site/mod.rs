//! Buildings made of boxes, a robot that drives any route through them, things that move, and sensors that fail.
//!
//! A [`Scenario`] draws all of that from a seed. A test can also put its own [`Drive`] together, as those in `tests.rs`
//! do. The world frame has z up, and the ground floor at zero.

mod bag;
mod building;
mod drive;
mod flaws;
mod layout;
mod motion;
mod mover;
mod optics;
mod recording;
mod rig;
mod roadmap;
mod robot;
mod route;
mod scenario;
#[cfg(any(test, feature = "ros"))]
mod simulation;
mod solid;
#[cfg(test)]
mod tests;
mod trouble;

pub use building::Building;
pub use drive::Drive;
pub use layout::Layout;
pub use mover::Mover;
pub use recording::record;
pub use rig::{Fault, Rig};
pub use route::{Route, Step};
pub use scenario::{Choices, Scenario};
#[cfg(feature = "ros")]
pub use simulation::Simulation;
pub use trouble::Trouble;

/// A number between `low` and `high`.
fn between(random: &mut fastrand::Rng, low: f64, high: f64) -> f64 {
    low + (high - low) * random.f64()
}

/// The generator's first numbers are alike for seeds that are alike, so it is forked.
fn generator(seed: u64) -> fastrand::Rng {
    fastrand::Rng::with_seed(seed).fork()
}
