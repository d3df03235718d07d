//! Topics for looking at a map. They cost nothing while nobody subscribes.

mod dense_cloud;
mod loops;
mod map_topic;
mod markers;
mod picture;
mod skeleton;
mod thumbnails;

use r2r::geometry_msgs::msg::PoseStamped;
use r2r::nav_msgs::msg::Path;

pub use self::map_topic::MapTopic;
pub use self::markers::{place_markers, robot_markers};
pub use self::picture::Picture;
pub use self::skeleton::MapDisplay;
pub use self::thumbnails::Thumbnails;
use super::convert::{header, write_pose};
use crate::camera::Stamp;
use crate::geometry::Pose;

/// Red, green and blue, from 0 to 1.
pub type Colour = [f32; 3];

pub const WHITE: Colour = [0.9, 0.9, 0.9];
pub const BLUE: Colour = [0.34, 0.71, 0.91];
pub const ORANGE: Colour = [0.9, 0.62, 0.0];
pub const GREY: Colour = [0.5, 0.5, 0.5];
pub const RED: Colour = [0.9, 0.1, 0.2];
pub const GREEN: Colour = [0.0, 0.8, 0.55];
pub const MAGENTA: Colour = [1.0, 0.1, 0.9];

const MAX_PATH_POSES: usize = 4096;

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
