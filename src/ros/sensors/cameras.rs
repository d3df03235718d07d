//! The topics of a rig's cameras. A camera is used once its first image topic is remapped or has a publisher.

use std::collections::BTreeMap;
use std::sync::mpsc::SyncSender;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use r2r::sensor_msgs::msg::{CameraInfo, CompressedImage, Image};

use super::matching::{Diagnostic, Subscription, Topic, is_published};
use super::{Sensing, job};
use crate::input::stream::{CameraKind, Channel, Message, Side, Topics};
use crate::rig::MAX_CAMERAS;
use crate::ros::convert::{read_compressed, read_image, read_info};
use crate::ros::runtime::{Every, Host, Job, lock};

const LOOK_EVERY: Duration = Duration::from_millis(250);

/// Those of the topics that each camera in use needs, by index.
pub type Diagnostics = Arc<Mutex<BTreeMap<usize, Vec<Diagnostic>>>>;

/// The names of camera `index`'s topics, before remapping.
pub fn topic_names(index: usize, kind: CameraKind) -> Topics {
    let stereo_infos = ["left/camera_info", "right/camera_info"];
    let (images, infos) = match kind {
        CameraKind::Stereo => (["left/image_rect", "right/image_rect"], stereo_infos),
        CameraKind::SideBySide => (["side_by_side/image", ""], stereo_infos),
        CameraKind::Depth => (["rgbd/image", "rgbd/depth"], ["rgbd/camera_info", "rgbd/depth_camera_info"]),
        CameraKind::Single => (["image", ""], ["camera_info", ""]),
    };
    let prefixed =
        |name: &str| if index == 0 || name.is_empty() { name.into() } else { format!("camera{index}/{name}") };
    Topics { kind, images: images.map(prefixed), infos: infos.map(prefixed) }
}

/// A camera that the robot may have. Its subscriptions open when they are first polled.
struct Candidate {
    index: usize,
    topics: Topics,
    /// The topic whose publisher shows that it is there.
    sign: String,
    is_remapped: bool,
    subscriptions: Vec<Subscription>,
    diagnostics: Vec<Diagnostic>,
}

impl Candidate {
    fn new<W: Sensing>(host: &Host<W>, index: usize, kind: CameraKind) -> Self {
        let names = topic_names(index, kind);
        let (mut subscriptions, mut diagnostics) = (Vec::new(), Vec::new());
        let has_file = !host.config().camera.calibration.trim().is_empty();
        for side in Side::BOTH {
            let (channel, at) = (Channel { camera: index, side }, side as usize);
            if !names.images[at].is_empty() {
                subscriptions.push(images(host, &names.images[at], channel, kind == CameraKind::Depth && at == 1));
                diagnostics.extend(subscriptions.last().map(Subscription::diagnostic));
            }
            if !names.infos[at].is_empty() {
                let handle = move |info: CameraInfo| Some(Message::Info(channel, Box::new(read_info(info))));
                subscriptions
                    .push(Subscription::new(topic(host, &names.infos[at], "sensor_msgs/msg/CameraInfo"), handle));
                let is_needed = at < kind.calibration_count() && !has_file;
                diagnostics.extend(subscriptions.last().filter(|_| is_needed).map(Subscription::diagnostic));
            }
        }
        let resolve = |name: &String| if name.is_empty() { String::new() } else { host.resolve(name) };
        let topics =
            Topics { kind, images: names.images.each_ref().map(resolve), infos: names.infos.each_ref().map(resolve) };
        let is_remapped = topics.images[0] != format!("{}/{}", host.namespace(), names.images[0]);
        let sign = topics.images[0].clone() + if host.config().node.compressed { "/compressed" } else { "" };
        Self { index, topics, sign, is_remapped, subscriptions, diagnostics }
    }
}

/// The cameras in use, and those that may yet show. It lives on the main thread.
struct Cameras<W> {
    used: BTreeMap<usize, Candidate>,
    unseen: Vec<Candidate>,
    diagnostics: Diagnostics,
    mailbox: SyncSender<Job<W>>,
}

impl<W: Sensing> Cameras<W> {
    /// A camera that has been there keeps its index for good.
    fn look(&mut self, is_there: impl Fn(&Candidate) -> bool) {
        self.unseen.retain(|other| !self.used.get(&other.index).is_some_and(&is_there));
        while let Some(at) = self.unseen.iter().position(&is_there) {
            let camera = self.unseen.remove(at);
            self.unseen.retain(|other| other.index != camera.index);
            self.adopt(camera);
        }
    }

    fn adopt(&mut self, camera: Candidate) {
        lock(&self.diagnostics).insert(camera.index, camera.diagnostics.clone());
        drop(self.mailbox.send(job(Message::Camera(camera.index, camera.topics.clone().into()))));
        self.used.insert(camera.index, camera);
    }
}

/// Subscribes to a first camera of one of `kinds`, and to further ones if there are several kinds. The first of
/// `kinds` is expected until another shows.
pub fn subscribe<W: Sensing>(host: &mut Host<W>, kinds: &[CameraKind]) -> Diagnostics {
    let indices = 0..if kinds.len() > 1 { MAX_CAMERAS } else { 1 };
    let all = indices.flat_map(|index| kinds.iter().map(move |&kind| (index, kind)));
    let unseen = all.map(|(index, kind)| Candidate::new(host, index, kind)).collect();
    let (diagnostics, mut look) = (Diagnostics::default(), Every::new(LOOK_EVERY));
    let mut cameras =
        Cameras { used: BTreeMap::new(), unseen, diagnostics: diagnostics.clone(), mailbox: host.mailbox() };
    cameras.look(|camera| camera.is_remapped);
    if !cameras.used.contains_key(&0) {
        let expected = cameras.unseen.remove(0);
        cameras.adopt(expected);
    }
    host.after_spin(move |node| {
        if look.is_due() {
            cameras.look(|camera| is_published(node, &camera.sign));
        }
        let subscriptions = cameras.used.values_mut().flat_map(|camera| &mut camera.subscriptions);
        subscriptions.for_each(|subscription| subscription.poll(node, &cameras.mailbox));
    });
    diagnostics
}

pub fn images<W: Sensing>(host: &Host<W>, name: &str, channel: Channel, is_depth: bool) -> Subscription {
    if host.config().node.compressed {
        let name = host.resolve(name) + if is_depth { "/compressedDepth" } else { "/compressed" };
        let handle = move |image: CompressedImage| Some(Message::Image(channel, read_compressed(image)));
        Subscription::new(topic(host, &name, "sensor_msgs/msg/CompressedImage"), handle)
    } else {
        let handle = move |image: Image| Some(Message::Image(channel, read_image(image)));
        Subscription::new(topic(host, name, "sensor_msgs/msg/Image"), handle)
    }
}

fn topic<W: Sensing>(host: &Host<W>, name: &str, kind: &'static str) -> Topic {
    Topic { name: name.into(), resolved: host.resolve(name), kind, setting: host.config().node.qos, is_samples: false }
}
