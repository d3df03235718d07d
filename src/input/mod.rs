//! Recordings and the simulated world.

mod bag;
mod folder;
mod recording;
pub mod sim;
mod skips;
pub mod stream;
mod trajectory;

pub use folder::{list_images, read_image};
pub use recording::{InputOptions, Recording};
use skips::SkipLog;
pub use trajectory::{pose_at, read_trajectory};
