//! Writes a rig's frames as an MCAP bag of the topics that its drivers would publish.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::BufWriter;
use std::path::{Path, PathBuf};

use mcap::records::MessageHeader;
use serde::Serialize;
use serde_bytes::Bytes;

use super::super::PERIOD;
use crate::camera::{CameraInfo, Stamp};
use crate::error::{Error, Result};
use crate::geometry::Pose;
use crate::rig::{DepthSource, Frame, RigFrame};

const BASE: &str = "base_link";
const CAMERA: &str = "camera_optical";
const IMU: &str = "imu";

pub struct Bag {
    path: PathBuf,
    writer: mcap::Writer<BufWriter<File>>,
    channels: BTreeMap<String, u16>,
}

impl Bag {
    pub fn create(path: &Path) -> Result<Self> {
        let file = File::create(path).map_err(|error| Error::file(path, error))?;
        let options = mcap::WriteOptions::new().profile("ros2").compression(None);
        let options = options.calculate_chunk_crcs(false).calculate_data_section_crc(false);
        let writer = options.create(BufWriter::new(file)).map_err(|error| Error::failure(path.display(), error))?;
        Ok(Self { path: path.to_owned(), writer, channels: BTreeMap::new() })
    }

    pub fn write(&mut self, frame: &RigFrame) -> Result<()> {
        let base_from_body = frame.base_from_body.unwrap_or_default();
        if self.channels.is_empty() {
            let link = |parent, child, pose: &Pose| (header(frame.stamp, parent), child, numbers(pose));
            let mut links = vec![link(BASE, CAMERA, &base_from_body)];
            links.extend(frame.imu.iter().map(|imu| link(CAMERA, IMU, &imu.body_from_imu)));
            self.put("/tf_static", "tf2_msgs/msg/TFMessage", frame.stamp - PERIOD, &links)?;
        }
        if let Some(odom_from_body) = frame.wheel_pose {
            let pose = numbers(&(odom_from_body * base_from_body.inverse()));
            let covariance = [[0f64; 6]; 6];
            let odometry = (header(frame.stamp, "odom"), BASE, pose, covariance, [0f64; 6], covariance);
            self.put("/wheel/odom", "nav_msgs/msg/Odometry", frame.stamp, &odometry)?;
        }
        for sample in frame.imu.iter().flat_map(|imu| &imu.samples) {
            // A first covariance entry of -1 says that there is no orientation.
            let orientation = ([0.0, 0.0, 0.0, 1f64], -1f64, [0f64; 8]);
            let readings = [sample.angular_velocity, sample.acceleration].map(|xyz| (<[f64; 3]>::from(xyz), [0f64; 9]));
            let imu = (header(sample.stamp, IMU), orientation, readings);
            self.put("/imu", "sensor_msgs/msg/Imu", sample.stamp, &imu)?;
        }
        frame.cameras.iter().try_for_each(|camera| self.write_camera(camera))
    }

    pub fn finish(mut self) -> Result<()> {
        self.writer.finish().map_err(|error| Error::failure(self.path.display(), error))?;
        std::io::Write::flush(&mut self.writer.into_inner()).map_err(|error| Error::failure(self.path.display(), error))
    }

    fn write_camera(&mut self, frame: &Frame) -> Result<()> {
        let [left, right] = CameraInfo::pair(&frame.camera);
        let first = if frame.partner().is_some() { "left" } else { "color" };
        match &frame.colour {
            Some(colour) => self.write_image(first, frame.stamp, &left, "rgb8", colour.pixels.as_flattened())?,
            None => self.write_image(first, frame.stamp, &left, "mono8", &frame.image.pixels)?,
        }
        match &frame.depth {
            DepthSource::Partner(image) => self.write_image("right", frame.stamp, &right, "mono8", &image.pixels),
            DepthSource::Image(depth) => {
                let millimetres: Vec<_> =
                    depth.metres.iter().map(|metres| ((1000.0 * metres + 0.5) as u16).to_le_bytes()).collect();
                self.write_image("aligned_depth_to_color", depth.stamp, &left, "16UC1", millimetres.as_flattened())
            }
            DepthSource::None => Ok(()),
        }
    }

    fn write_image(&mut self, name: &str, stamp: Stamp, info: &CameraInfo, encoding: &str, data: &[u8]) -> Result<()> {
        let CameraInfo { width, height, distortion_model, d, k, r, p, .. } = info;
        let info = (header(stamp, CAMERA), height, width, distortion_model, d, k, r, p, [0u32; 6], false);
        self.put(&format!("/camera/{name}/camera_info"), "sensor_msgs/msg/CameraInfo", stamp, &info)?;
        let image = (header(stamp, CAMERA), height, width, encoding, 0u8, data.len() as u32 / height, Bytes::new(data));
        self.put(&format!("/camera/{name}/image_rect"), "sensor_msgs/msg/Image", stamp, &image)
    }

    /// `message` is a tuple of the fields of the type `kind`.
    fn put(&mut self, topic: &str, kind: &str, time: Stamp, message: &impl Serialize) -> Result<()> {
        let failure = |error| Error::failure(self.path.display(), error);
        if !self.channels.contains_key(topic) {
            let schema = self.writer.add_schema(kind, "", &[]).map_err(failure)?;
            let channel = self.writer.add_channel(schema, topic, "cdr", &BTreeMap::new()).map_err(failure)?;
            self.channels.insert(topic.to_owned(), channel);
        }
        let bytes = cdr::serialize::<_, _, cdr::CdrLe>(message, cdr::Infinite)
            .map_err(|error| Error::failure(self.path.display(), error))?;
        let time = time as u64;
        let header =
            MessageHeader { channel_id: self.channels[topic], sequence: 0, log_time: time, publish_time: time };
        self.writer.write_to_known_channel(&header, &bytes).map_err(failure)
    }
}

fn header(stamp: Stamp, frame: &str) -> (i32, u32, &str) {
    ((stamp / 1_000_000_000) as i32, (stamp % 1_000_000_000) as u32, frame)
}

fn numbers(pose: &Pose) -> ([f64; 3], [f64; 4]) {
    (pose.translation.vector.into(), pose.rotation.coords.into())
}
