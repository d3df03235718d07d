//! Sensor messages, with no ROS in them, and their assembly into a rig's frames. Topics, bags and folders all go
//! through this code, so they share every decision.
//!
//! An image waits in its camera's `queue` for its partner or depth image. `grouping` joins the cameras by stamp, each
//! `camera` decodes and rectifies its images, and `imu` and `wheels` add what they measured. The `assembler` runs these.

mod assembler;
mod camera;
mod clock;
mod grouping;
mod imu;
mod mask;
mod message;
mod mount;
mod pair_watch;
mod pairing;
mod queue;
mod reckoner;
mod tf;
mod timeline;
mod transport;
mod warnings;
mod wheels;

#[cfg(test)]
mod tests;

pub use super::trajectory::pose;
pub use assembler::Assembler;
#[cfg(any(test, feature = "ros"))]
pub use assembler::Sensor;
#[cfg(any(test, feature = "ros"))]
pub use assembler::assemble;
pub use imu::{ImuBuffer, ImuSetup};
pub use message::{CameraKind, Channel, Image, Imu, Layout, Message, Odometry, Side, Topics, Transform};
pub(super) use queue::STUCK_STAMPS;
pub use reckoner::{OdometryFields, Reckoner};
#[cfg(feature = "ros")]
pub use tf::TfBuffer;
pub use wheels::Wheels;

use crate::camera::Stamp;

const MILLISECOND: Stamp = 1_000_000;
const SECOND: Stamp = 1000 * MILLISECOND;

fn seconds(nanoseconds: Stamp) -> f64 {
    nanoseconds as f64 / SECOND as f64
}
