//! Topics for looking at a map. They cost nothing while nobody subscribes.

mod markers;
mod skeleton;

use std::time::Duration;

use r2r::WrappedTypesupport;
use r2r::geometry_msgs::msg::PoseStamped;
use r2r::nav_msgs::msg::Path;

pub use self::markers::place_markers;
pub use self::skeleton::MapDisplay;
use super::convert::{header, write_pose};
use super::runtime::{Every, Host, Outlet, Settings, Worker, latched};
use crate::camera::Stamp;
use crate::error::Result;
use crate::geometry::Pose;

/// Up to this many views, a whole-map topic goes out every `publish_period`.
const VIEWS_A_PERIOD: f64 = 1000.0;
const MAX_PATH_POSES: usize = 4096;

/// A topic whose every message describes the whole map.
pub struct Whole<T: WrappedTypesupport> {
    outlet: Outlet<T>,
    settings: Settings,
    every: Every,
    is_stale: bool,
}

impl<T: WrappedTypesupport + 'static> Whole<T> {
    pub fn new<W: Worker>(host: &mut Host<W>, topic: &str) -> Result<Self> {
        let (outlet, settings) = (host.publish(topic, latched())?, host.settings());
        Ok(Self { outlet, settings, every: Every::new(Duration::ZERO), is_stale: true })
    }

    /// The map has changed.
    pub fn touch(&mut self) {
        self.is_stale = true;
    }

    /// Publishes if the map has changed, someone listens, and the period is over. The period grows with the number of
    /// `views`, so the bytes a second do not.
    pub fn refresh(&mut self, views: usize, make: impl FnOnce() -> Result<T>) {
        let period = self.settings.read(|node| node.publish_period) * (views as f64 / VIEWS_A_PERIOD).max(1.0);
        self.every.period = Duration::from_secs_f64(period);
        if self.is_stale && self.outlet.is_heard() && self.every.is_due() {
            self.is_stale = false;
            make().map_or_else(|error| tracing::warn!("{error}"), |message| self.outlet.send(&message));
        }
    }
}

/// A path of bounded size: whenever it is full, it goes on at half the rate.
#[derive(Default)]
pub struct Trace {
    poses: Vec<(Stamp, Pose)>,
    /// It holds every `2^halvings`-th pose.
    halvings: u32,
    offered: u64,
}

impl Trace {
    pub fn push(&mut self, stamp: Stamp, pose: Pose) {
        if self.offered.trailing_zeros() >= self.halvings {
            self.poses.push((stamp, pose));
        }
        self.offered += 1;
        if self.poses.len() > MAX_PATH_POSES {
            self.poses = self.poses.iter().step_by(2).copied().collect();
            self.halvings += 1;
        }
    }

    /// Stamped 0, which asks for the latest transform.
    pub fn path(&self, frame: &str) -> Path {
        let write =
            |(stamp, pose): &(Stamp, Pose)| PoseStamped { header: header(*stamp, frame), pose: write_pose(pose) };
        Path { header: header(0, frame), poses: self.poses.iter().map(write).collect() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_trace_stays_bounded_and_even() {
        let mut trace = Trace::default();
        (0..100_000).for_each(|stamp| trace.push(stamp, Pose::identity()));
        assert!((MAX_PATH_POSES / 2..=MAX_PATH_POSES).contains(&trace.poses.len()));
        assert!(trace.poses.windows(2).all(|pair| pair[1].0 - pair[0].0 == 32));
    }
}
