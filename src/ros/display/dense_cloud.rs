//! The coloured cloud of the whole map. Making it takes seconds, so that has a thread of its own.

use std::thread::JoinHandle;
use std::time::Instant;

use r2r::sensor_msgs::msg::PointCloud2;
use r2r::std_msgs::msg::Header;

use super::MapTopic;
use crate::error::Result;
use crate::map::Map;
use crate::ros::convert::write_coloured_points;
use crate::ros::runtime::{Host, Worker};

/// A message has at most this many points, of 16 bytes each.
const MAX_POINTS: usize = 400_000;
/// After each cloud the thread rests this many times as long as that took.
const REST: u32 = 3;

pub struct DenseCloud {
    topic: MapTopic<PointCloud2>,
    /// It gives the cloud, and when the next may start.
    making: Option<JoinHandle<(PointCloud2, Instant)>>,
    rested: Instant,
}

impl DenseCloud {
    pub fn new<W: Worker>(host: &mut Host<W>) -> Result<Self> {
        Ok(Self { topic: MapTopic::new(host, "dense_cloud")?, making: None, rested: Instant::now() })
    }

    pub fn touch(&mut self) {
        self.topic.touch();
    }

    pub fn refresh(&mut self, map: &Map, header: Header) {
        if let Some(Ok((cloud, rested))) = self.making.take_if(|thread| thread.is_finished()).map(JoinHandle::join) {
            self.topic.send(&cloud);
            self.rested = rested;
        }
        if self.making.is_some() || Instant::now() < self.rested || !self.topic.take_turn(map.skeleton().len()) {
            return;
        }
        let layer = map.dense_layer();
        self.making = Some(std::thread::spawn(move || {
            let start = Instant::now();
            // The voxel is chosen by an estimate of the area, which clutter exceeds.
            let vertices = layer.mesh(MAX_POINTS / 2).0.vertices;
            let points = vertices.iter().step_by(vertices.len().div_ceil(MAX_POINTS).max(1));
            let cloud = write_coloured_points(header, points.map(|vertex| (vertex.position, vertex.colour)));
            (cloud, Instant::now() + REST * start.elapsed())
        }));
    }
}
