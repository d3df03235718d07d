//! What the cameras see now: `tracked_image` for people, and `obstacles` and `free_space` for a costmap.

use std::time::Duration;

use nalgebra::Vector2;
use r2r::sensor_msgs::msg::{Image, PointCloud2};

use super::StereoOdometry;
use crate::error::Result;
use crate::geometry::Pose;
use crate::odometry::{Status, Step};
use crate::pipeline::Surroundings;
use crate::rig::RigFrame;
use crate::ros::convert::{frame_name, header, write_points};
use crate::ros::display::{GREEN, ORANGE, Picture, RED};
use crate::ros::runtime::{Every, Host, Publisher, reliable};

/// The least time between two messages. Nav2's local costmap is updated 5 times a second.
const PERIOD: Duration = Duration::from_millis(90);

/// Each topic is computed only while someone subscribes.
pub struct LiveOutputs {
    base_frame: String,
    surroundings: Surroundings,
    image: Publisher<Image>,
    obstacles: Publisher<PointCloud2>,
    free_space: Publisher<PointCloud2>,
    images: Every,
    clouds: Every,
}

impl LiveOutputs {
    pub fn new(host: &mut Host<StereoOdometry>) -> Result<Self> {
        Ok(Self {
            base_frame: frame_name(&host.config().node.base_frame),
            surroundings: Surroundings::new(&host.config().grid),
            image: host.publish("tracked_image", reliable(2))?,
            obstacles: host.publish("obstacles", reliable(5))?,
            free_space: host.publish("free_space", reliable(5))?,
            images: Every::new(PERIOD),
            clouds: Every::new(PERIOD),
        })
    }

    /// The first camera's image, with the `points` that odometry tracks and its state.
    pub fn show(&mut self, frame: &RigFrame, status: Status, points: impl FnOnce() -> Vec<Vector2<f32>>) -> Result<()> {
        let Some(camera) = frame.cameras.iter().find(|camera| camera.index == 0) else { return Ok(()) };
        if !self.image.is_heard() || !self.images.is_due() {
            return Ok(());
        }
        let (mut picture, points) = (Picture::of(&[&camera.image])?, points());
        let (text, colour) = match status {
            Status::Tracking | Status::Started => (format!("tracking {} points", points.len()), GREEN),
            Status::Bridged => ("bridging: wheels or IMU stand in".to_owned(), ORANGE),
            Status::Lost(cause) => (format!("lost: {cause}"), RED),
        };
        points.iter().try_for_each(|point| picture.dot(point.x, point.y, colour))?;
        picture.caption(&text, colour)?;
        self.image.send(&picture.write(header(frame.stamp, &self.base_frame))?);
        Ok(())
    }

    /// All cameras' surroundings, in the base frame. An empty cloud means that the way is clear, and silence that a
    /// camera cannot tell.
    pub fn scan(&mut self, frame: &RigFrame, step: &Step, base_from_body: &Pose) {
        let Some(estimate) = step.estimate.filter(|_| self.is_scanning() && self.clouds.is_due()) else { return };
        let odom_from_body = estimate.odom_from_camera.pose;
        let Some(seen) = self.surroundings.look(frame, step.has_depth, &odom_from_body, base_from_body) else { return };
        let header = header(frame.stamp, &self.base_frame);
        self.obstacles.send(&write_points(header.clone(), seen.obstacles.into_iter()));
        self.free_space.send(&write_points(header, seen.ray_ends.into_iter()));
    }

    /// Why the clouds are withheld, and how the floor disagrees with TF.
    pub fn warnings(&self) -> impl Iterator<Item = String> {
        self.surroundings.warnings().filter(|_| self.is_scanning())
    }

    fn is_scanning(&self) -> bool {
        self.obstacles.is_heard() || self.free_space.is_heard()
    }
}
