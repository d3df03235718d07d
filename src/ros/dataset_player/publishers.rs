//! A rig's frames as the topics that `stereo_odometry` reads: rectified images, depth, TF, IMU and wheels.

use std::collections::BTreeMap;

use r2r::nav_msgs::msg::Odometry;
use r2r::rosgraph_msgs::msg::Clock;
use r2r::sensor_msgs::msg;
use r2r::tf2_msgs::msg::TFMessage;

use crate::camera::{CameraInfo, Stamp};
use crate::error::Result;
use crate::geometry::{Pose, difference};
use crate::input::stream::CameraKind;
use crate::rig::{DepthSource, Frame, RigFrame};
use crate::ros::convert::{
    forward_mount, header, write_depth, write_image, write_imu, write_info, write_pose, write_stamp, write_transform,
};
use crate::ros::runtime::{Host, Publisher, Worker, latched, reliable};
use crate::ros::sensors::topic_names;

/// Messages that DDS keeps for a slow subscriber.
const IMAGE_DEPTH: usize = 10;
const SAMPLE_DEPTH: usize = 2000;
/// A mount that changes by more than this, in metres or radians, moves.
const MOVING: f64 = 1e-6;

struct CameraPublishers {
    images: [Publisher<msg::Image>; 2],
    infos: Vec<Publisher<msg::CameraInfo>>,
}

/// A sensor's frame in its parent.
struct Mount {
    parent: String,
    pose: Pose,
    is_moving: bool,
}

pub struct Publishers {
    base_frame: String,
    cameras: Vec<CameraPublishers>,
    imu: Publisher<msg::Imu>,
    wheels: Publisher<Odometry>,
    clock: Publisher<Clock>,
    tf: Publisher<TFMessage>,
    tf_static: Publisher<TFMessage>,
    /// By child frame.
    links: BTreeMap<String, Mount>,
}

impl Publishers {
    pub fn new(host: &mut Host<impl Worker>, base_frame: &str, kinds: &[CameraKind]) -> Result<Self> {
        let mut cameras = Vec::new();
        for (index, &kind) in kinds.iter().enumerate() {
            let names = topic_names(index, if kind == CameraKind::Depth { kind } else { CameraKind::Stereo });
            let [first, second] = names.images.map(|name| host.publish(&name, reliable(IMAGE_DEPTH)));
            let infos =
                names.infos[..kind.calibration_count()].iter().map(|name| host.publish(name, reliable(IMAGE_DEPTH)));
            cameras.push(CameraPublishers { images: [first?, second?], infos: infos.collect::<Result<_>>()? });
        }
        Ok(Self {
            base_frame: base_frame.to_owned(),
            cameras,
            imu: host.publish("imu", reliable(SAMPLE_DEPTH))?,
            wheels: host.publish("wheel_odom", reliable(SAMPLE_DEPTH))?,
            clock: host.publish("/clock", reliable(IMAGE_DEPTH))?,
            tf: host.publish("/tf", reliable(SAMPLE_DEPTH))?,
            tf_static: host.publish("/tf_static", latched())?,
            links: BTreeMap::new(),
        })
    }

    pub fn is_first_heard(&self) -> bool {
        self.cameras[0].images[0].is_heard()
    }

    pub fn are_all_heard(&self) -> bool {
        self.cameras
            .iter()
            .all(|one| one.images.iter().all(Publisher::is_heard) && one.infos.iter().all(Publisher::is_heard))
    }

    /// The other sensors go first, so that they are there when the images come.
    pub fn play(&mut self, frame: &RigFrame) {
        self.clock.send(&Clock { clock: write_stamp(frame.stamp) });
        self.place(frame);
        if let Some(odom_from_body) = frame.wheel_pose {
            let mut odometry = Odometry { header: header(frame.stamp, "odom"), ..Default::default() };
            odometry.child_frame_id = self.base_frame.clone();
            odometry.pose.pose = write_pose(&(odom_from_body * self.base_from_body(frame).inverse()));
            self.wheels.send(&odometry);
        }
        if let Some(imu) = &frame.imu {
            // The subscriber knows no offset, so the samples go by the images' clock.
            let (name, offset) = (self.imu_frame(), (imu.time_offset * 1e9) as Stamp);
            imu.samples
                .iter()
                .for_each(|sample| self.imu.send(&write_imu(header(sample.stamp - offset, &name), sample)));
        }
        frame.cameras.iter().for_each(|camera| self.play_camera(camera));
    }

    fn play_camera(&self, frame: &Frame) {
        let (publishers, name) = (&self.cameras[frame.index], self.camera_frame(frame.index));
        for (publisher, info) in publishers.infos.iter().zip(CameraInfo::pair(&frame.camera)) {
            publisher.send(&write_info(header(frame.stamp, &name), &info));
        }
        let mut image = write_image(header(frame.stamp, &name), &frame.image);
        if let Some(colour) = frame.colour.as_ref().filter(|colour| colour.pixels.len() == image.data.len()) {
            image =
                msg::Image { encoding: "rgb8".into(), step: 3 * image.width, data: colour.pixels.concat(), ..image };
        }
        publishers.images[0].send(&image);
        match &frame.depth {
            DepthSource::Partner(right) => publishers.images[1].send(&write_image(header(frame.stamp, &name), right)),
            DepthSource::Image(depth) => publishers.images[1].send(&write_depth(header(depth.stamp, &name), depth)),
            DepthSource::None => {}
        }
    }

    /// Publishes the mounts of `frame`'s sensors. Each is static until it changes.
    pub fn place(&mut self, frame: &RigFrame) {
        let body = self.camera_frame(0);
        let further = frame.cameras.iter().filter(|camera| camera.index > 0);
        let mut mounts = vec![(self.base_frame.clone(), body.clone(), self.base_from_body(frame))];
        mounts.extend(further.map(|camera| (body.clone(), self.camera_frame(camera.index), camera.body_from_camera)));
        mounts.extend(frame.imu.iter().map(|imu| (body.clone(), self.imu_frame(), imu.body_from_imu)));
        let static_count =
            |links: &BTreeMap<_, Mount>| (links.len(), links.values().filter(|link| link.is_moving).count());
        let before = static_count(&self.links);
        for (parent, child, pose) in mounts {
            let link = self.links.entry(child).or_insert(Mount { parent, pose, is_moving: false });
            link.is_moving |= difference(&link.pose, &pose).amax() > MOVING;
            link.pose = pose;
        }
        let message = |is_moving: bool, stamp: Stamp| {
            let links = self.links.iter().filter(|(_, link)| link.is_moving == is_moving);
            TFMessage {
                transforms: links
                    .map(|(child, link)| write_transform(header(stamp, &link.parent), child, &link.pose))
                    .collect(),
            }
        };
        if static_count(&self.links) != before {
            self.tf_static.send(&message(false, 0));
        }
        if self.links.values().any(|link| link.is_moving) {
            self.tf.send(&message(true, frame.stamp));
        }
    }

    /// As the recording gives it now or last gave it, else looking forward from the base's origin.
    fn base_from_body(&self, frame: &RigFrame) -> Pose {
        let last = self.links.get(&self.camera_frame(0)).map(|link| link.pose);
        frame.base_from_body.or(last).unwrap_or_else(forward_mount)
    }

    fn camera_frame(&self, index: usize) -> String {
        let number = if index == 0 { String::new() } else { index.to_string() };
        format!("{}_camera{number}_optical", self.base_frame)
    }

    fn imu_frame(&self) -> String {
        format!("{}_imu", self.base_frame)
    }
}
