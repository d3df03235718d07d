//! Messages in, a rig's frames out.

use std::collections::BTreeMap;
use std::path::Path;

use super::camera::Camera;
use super::grouping::Grouping;
use super::imu::{ImuBuffer, ImuSetup};
use super::mask::Mask;
use super::mount::implausible_distance;
use super::pair_watch::PairWatch;
use super::queue::{Capture, Losses, Queue};
use super::tf::TfBuffer;
use super::warnings::{SkipLog, Warnings};
use super::wheels::Wheels;
use super::{CameraKind, MILLISECOND, Message, Topics};
use crate::camera::{Calibration, Chain, Rig, Stamp};
use crate::error::{Error, Result};
use crate::geometry::Pose;
use crate::input::{InputParameters, split_list};
use crate::rig::{Frame, RigFrame};

/// A frame waits for no sensor once the images are this far past it.
const MAX_WAIT: Stamp = 500 * MILLISECOND;
/// A calibration file and TF disagree about a sensor if they differ by more than this, in metres and degrees. A robot's
/// description is seldom more exact.
const DISAGREEMENT_METRES: f64 = 0.05;
const DISAGREEMENT_DEGREES: f64 = 5.0;

/// What the next frame may be waiting for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Sensor {
    Camera,
    Imu,
    Wheels,
}

/// What became of the images so far.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Counts {
    pub frames: usize,
    /// Captures that could not be decoded or rectified.
    pub corrupt: usize,
    pub losses: Losses,
    /// The IMU's samples that were passed on.
    pub imu_samples: usize,
}

/// A camera, and why its last capture made no frame.
struct Slot {
    camera: Camera,
    pair: PairWatch,
    has_made_frame: bool,
    fault: Option<String>,
    warnings: Warnings,
}

impl Slot {
    fn watch_pair(&mut self, frame: Frame) -> Option<Frame> {
        let frame = self.pair.repair(frame);
        if let Some((kind, cause)) = self.pair.fault() {
            self.warnings.raise(kind, format!("{}: {cause}", self.camera.topics().images[0]));
        }
        if self.pair.take_collapse() {
            self.camera.doubt_pair();
        }
        frame
    }
}

#[derive(Default)]
pub struct Assembler {
    parameters: InputParameters,
    chain: Option<Chain>,
    slots: BTreeMap<usize, Slot>,
    /// Why a live camera could not be added, by index.
    refused_cameras: BTreeMap<usize, String>,
    grouping: Grouping,
    tf: TfBuffer,
    imu: ImuBuffer,
    wheels: Wheels,
    /// Whether a camera's first images that do not fit its calibration are an error, as the calibration cannot change.
    is_strict: bool,
    frames: usize,
    imu_samples: usize,
    skipped_for_speed: usize,
    skips: SkipLog,
    /// Why the last message that could not be read was refused, if no frame has come since.
    refusal: Option<String>,
    warnings: Warnings,
}

impl Assembler {
    /// A rig with no camera yet. What `chain` holds replaces camera_info and TF.
    pub fn new(mut parameters: InputParameters, chain: Option<Chain>) -> Self {
        parameters.offer_depth_unit(chain.as_ref().and_then(Chain::depth_unit));
        Self { parameters, chain, ..Self::default() }
    }

    /// Makes [`Self::pop`] fail where a camera's first images do not fit its calibration.
    pub fn strict(self) -> Self {
        Self { is_strict: true, ..self }
    }

    /// Adds the camera `index`, or replaces it.
    pub fn add_camera(&mut self, index: usize, topics: Topics) -> Result<()> {
        let names = if topics.kind == CameraKind::SideBySide {
            ["left", "right"]
        } else {
            topics.images.each_ref().map(String::as_str)
        };
        let chain = self.chain.as_ref().filter(|chain| chain.has_cameras());
        let given = match chain.map(|chain| chain.select(index, &names[..topics.kind.calibration_count()])) {
            // The files may describe only the first camera.
            Some(Err(_)) if index > 0 && !topics.infos[0].is_empty() => None,
            selected => selected.transpose()?,
        };
        if let (0, Some(imu)) = (index, self.chain.as_ref().and_then(Chain::imu)) {
            let poses = given.as_ref().and_then(Calibration::chain_from_camera).zip(imu.chain_from_imu);
            let body_from_imu = poses.map(|(body, imu)| body.inv_mul(&imu));
            self.imu.complete_setup(ImuSetup { body_from_imu, noise: imu.noise, time_offset: imu.time_offset });
        }
        let mask = self.read_mask(index)?;
        self.grouping.insert(index, Queue::new(&self.parameters.camera, topics.clone()));
        let camera = Camera::new(&self.parameters, topics, given, mask);
        self.slots.insert(
            index,
            Slot {
                camera,
                pair: PairWatch::default(),
                has_made_frame: false,
                fault: None,
                warnings: Warnings::default(),
            },
        );
        Ok(())
    }

    fn read_mask(&self, index: usize) -> Result<Option<Mask>> {
        let name = split_list(&self.parameters.camera.mask).nth(index).filter(|name| !name.is_empty());
        name.map(|name| Mask::read(Path::new(name))).transpose()
    }

    /// Takes from `setup` what the chain does not say of the IMU.
    pub fn complete_imu(&mut self, setup: ImuSetup) {
        self.imu.complete_setup(setup);
    }

    /// Takes a message. This is cheap: images are decoded only when their frame is taken.
    pub fn push(&mut self, message: Message) {
        match message {
            #[cfg(feature = "ros")]
            Message::Camera(index, topics) => match self.add_camera(index, *topics) {
                Ok(()) => drop(self.refused_cameras.remove(&index)),
                Err(error) => drop(self.refused_cameras.insert(index, error.to_string())),
            },
            Message::Image(channel, image) => {
                if let Some(slot) = self.slots.get_mut(&channel.camera) {
                    slot.camera.notice(channel.side, &image);
                    self.grouping.add(channel, image);
                }
            }
            Message::Info(channel, info) => {
                if let Some(slot) = self.slots.get_mut(&channel.camera) {
                    slot.camera.set_info(channel.side, *info);
                }
            }
            Message::Transform(transform) => self.tf.insert(transform),
            Message::Odometry(odometry) => self.wheels.add(odometry),
            Message::Imu(imu) => self.imu.add(imu),
        }
    }

    /// Counts and reports a message that is lost to `error`.
    pub fn reject(&mut self, error: &Error) {
        self.skips.note(error);
        self.refusal = Some(error.to_string());
    }

    /// The stamp of the next frame, if its images have come.
    pub fn next_stamp(&self) -> Option<Stamp> {
        self.grouping.next().map(|turn| turn.stamp)
    }

    /// About how many frames wait.
    pub fn waiting(&self) -> usize {
        self.grouping.waiting()
    }

    /// Whether `count` frames wait, or the next one is the last before its camera fell silent.
    pub fn has_backlog(&self, count: usize) -> bool {
        self.waiting() >= count || self.grouping.is_overtaken()
    }

    /// Whether so many images wait that waiting longer risks a loss.
    pub fn is_crowded(&self) -> bool {
        self.grouping.is_crowded()
    }

    /// The first sensor that runs and has yet to deliver for the next frame. The IMU must reach `imu_lead` past it.
    pub fn awaited(&self, imu_lead: Stamp) -> Option<Sensor> {
        let turn = self.grouping.next().filter(|_| !self.grouping.is_crowded())?;
        if self.grouping.is_incomplete(turn) {
            return Some(Sensor::Camera);
        }
        self.grouping.newest().filter(|newest| newest - turn.stamp <= MAX_WAIT)?;
        let imu = self.imu.is_behind(turn.stamp, imu_lead).then_some(Sensor::Imu);
        imu.or(self.wheels.is_behind(turn.stamp).then_some(Sensor::Wheels))
    }

    /// The next frame, with whatever has come for it. None if its images were of no use, or if they go on waiting
    /// because the first camera has no calibration with a baseline. Only a [`Self::strict`] assembler fails.
    pub fn pop(&mut self) -> Result<Option<RigFrame>> {
        let Some(turn) = self.grouping.next() else { return Ok(None) };
        if let Some(first) = self.slots.get_mut(&0).filter(|_| turn.leader == 0)
            && let Err(error) = first.camera.calibration(&self.tf, None)
        {
            first.fault = first.camera.missing_info().is_none().then(|| error.to_string());
            return if self.is_strict { Err(error) } else { Ok(None) };
        }
        let mut cameras = Vec::new();
        for (index, capture) in self.grouping.take(turn) {
            if capture.restarts_clock {
                self.imu.restart();
            }
            cameras.extend(self.make_frame(index, capture)?);
        }
        Ok(cameras.first().map(|first| first.stamp).map(|stamp| self.complete(stamp, cameras)))
    }

    /// Passes over the next frame.
    pub fn discard(&mut self) {
        if let Some(turn) = self.grouping.next() {
            self.grouping.take(turn);
        }
    }

    fn make_frame(&mut self, index: usize, capture: Capture) -> Result<Option<Frame>> {
        let placed = self.body_from_camera(index, capture.stamp());
        let Some(slot) = self.slots.get_mut(&index) else { return Ok(None) };
        let body_from_camera = match placed {
            Ok(pose) => pose,
            Err(error) => {
                slot.warnings
                    .raise("mount", format!("{}: is left out for now: {error}", slot.camera.topics().images[0]));
                return Ok(None);
            }
        };
        slot.warnings.clear();
        let error = match slot.camera.decode(capture).map(|decoded| slot.camera.rectify(decoded, &self.tf)) {
            Ok(Ok(frame)) => {
                (slot.has_made_frame, slot.fault) = (true, None);
                return Ok(slot.watch_pair(Frame { index, body_from_camera, ..frame }));
            }
            Ok(Err(mismatch)) if self.is_strict && !slot.has_made_frame => return Err(mismatch),
            Ok(Err(error)) | Err(error) => error,
        };
        self.skips.note(&error);
        slot.fault = Some(error.to_string());
        Ok(None)
    }

    /// Adds what the other sensors say at `stamp`.
    fn complete(&mut self, stamp: Stamp, cameras: Vec<Frame>) -> RigFrame {
        (self.frames, self.refusal) = (self.frames + 1, None);
        let base_from_body = self.base_from_camera(&self.parameters.base_frame, stamp).ok();
        let child_from_body = self
            .wheels
            .frame()
            .map(|child| child.map_or(Ok(Pose::identity()), |name| self.base_from_camera(name, stamp)));
        let wheel_pose = child_from_body.and_then(|mount| self.wheels.pose(stamp, mount));
        let imu = self.body_from_imu(stamp).and_then(|mount| self.imu.batch(stamp, mount));
        self.imu_samples += imu.as_ref().map_or(0, |imu| imu.samples.len());
        RigFrame { stamp, cameras, imu, wheel_pose, base_from_body }
    }

    fn camera(&self, index: usize) -> Result<&Camera> {
        self.slots.get(&index).map(|slot| &slot.camera).ok_or_else(|| Error::input("the rig", "lacks its first camera"))
    }

    /// The first camera's left optical frame in `base_frame`.
    pub fn base_from_camera(&self, base_frame: &str, stamp: Stamp) -> Result<Pose> {
        self.camera(0)?.mount().base_from_camera(&self.tf, base_frame, stamp)
    }

    fn body_from_camera(&mut self, index: usize, stamp: Stamp) -> Result<Pose> {
        if index == 0 {
            return Ok(Pose::identity());
        }
        let (first, camera) = (self.camera(0)?, self.camera(index)?);
        let given = first.chain_from_camera().zip(camera.chain_from_camera()).map(|(body, own)| body.inv_mul(&own));
        let by_tf = if camera.mount().frame() == first.mount().frame() {
            Err(Error::input("TF", "cannot place a camera whose images name the same frame as the first camera's"))
        } else {
            let in_first = camera.mount().sensor_from_camera(&self.tf, first.mount().frame(), stamp);
            in_first.map(|pose| first.mount().frame_from_optical(&self.tf).inverse() * pose)
        };
        let name = camera.topics().images[0].clone();
        self.prefer_given("camera mount", &name, given, by_tf)
    }

    /// None while there is no IMU.
    fn body_from_imu(&mut self, stamp: Stamp) -> Option<Result<Pose>> {
        let by_tf = match (self.imu.frame()?, self.camera(0).ok()?.mount()) {
            ("", _) => Err(Error::input("its messages name no frame", "give its mount in a calibration file")),
            (frame, mount) => mount.sensor_from_camera(&self.tf, frame, stamp).map(|pose| pose.inverse()),
        };
        Some(self.prefer_given("IMU mount", "the IMU", self.imu.setup().body_from_imu, by_tf))
    }

    /// A sensor's pose by the calibration files, else by TF. Warns where the two disagree.
    fn prefer_given(
        &mut self,
        kind: &'static str,
        name: &str,
        given: Option<Pose>,
        by_tf: Result<Pose>,
    ) -> Result<Pose> {
        if let Some(doubt) = given.as_ref().or(by_tf.as_ref().ok()).and_then(implausible_distance) {
            return Err(Error::input(
                if given.is_some() { "the calibration" } else { "TF" },
                format!("puts it {doubt}"),
            ));
        }
        let Some(given) = given else { return by_tf };
        if let Ok(by_tf) = by_tf {
            let error = given.inv_mul(&by_tf);
            let degrees = error.rotation.angle().to_degrees();
            if error.translation.vector.norm() > DISAGREEMENT_METRES || degrees > DISAGREEMENT_DEGREES {
                let [own, other] = [given, by_tf].map(|pose| format!("{:.3?}", pose.translation.vector.as_slice()));
                self.warnings.once(kind, || {
                    format!("{name}: the calibration puts it at {own} m from the first camera, and TF at {other} m and turned {degrees:.1} degrees from that; the calibration is used")
                });
            }
        }
        Ok(given)
    }

    /// Why nothing has come out since the last frame. None if no fault is known.
    pub fn diagnosis(&self) -> Option<String> {
        if let Some(cause) = self.refused_cameras.get(&0) {
            return Some(cause.clone());
        }
        let (first, queue) = (self.slots.get(&0)?, self.grouping.queue(0)?);
        let missing_info = || first.camera.missing_info().map(|error| error.to_string());
        let fault = first.fault.clone().or_else(|| self.refusal.clone());
        fault.or_else(|| queue.silence()).or_else(missing_info).or_else(|| queue.stamp_fault())
    }

    /// The rectification of each camera that has made a frame, by index.
    pub fn rigs(&self) -> impl Iterator<Item = (usize, &Rig)> {
        self.slots.iter().filter_map(|(&index, slot)| Some((index, slot.camera.rig()?)))
    }

    pub fn counts(&self) -> Counts {
        let mut losses = self.grouping.losses();
        losses.dropped += self.skipped_for_speed;
        Counts { frames: self.frames, corrupt: self.skips.count(), losses, imu_samples: self.imu_samples }
    }
}

/// What only a live node needs.
#[cfg(any(test, feature = "ros"))]
impl Assembler {
    /// Fails if a mask cannot be read, whether or not its camera has been added.
    #[cfg(feature = "ros")]
    pub fn check_masks(&self) -> Result<()> {
        (0..crate::rig::MAX_CAMERAS).try_for_each(|index| self.read_mask(index).map(drop))
    }

    /// Drops all waiting frames but the newest, and counts them.
    pub fn skip_to_newest(&mut self) {
        while self.waiting() > 1 {
            self.discard();
            self.skipped_for_speed += 1;
        }
    }

    /// Why a camera, the IMU or the wheels are left out or doubted now, while frames come.
    pub fn fault(&self) -> Option<&str> {
        let camera = self.slots.values().find_map(|slot| slot.warnings.current().or(slot.fault.as_deref()));
        let camera = camera.or(self.refused_cameras.values().next().map(String::as_str));
        self.grouping.fault().or(camera).or(self.imu.fault()).or(self.wheels.fault())
    }

    /// The IMU's samples that are in no frame yet.
    pub fn pending_imu(&self) -> impl Iterator<Item = crate::rig::ImuSample> {
        self.imu.pending()
    }

    /// The topics of each camera, by index.
    #[cfg(feature = "ros")]
    pub fn topics(&self) -> impl Iterator<Item = (usize, &Topics)> {
        self.slots.iter().map(|(&index, slot)| (index, slot.camera.topics()))
    }

    /// The frame that the first camera's left images name, without a leading slash.
    pub fn camera_frame(&self) -> &str {
        self.camera(0).map_or("", |camera| camera.mount().frame())
    }

    pub fn tf(&self) -> &TfBuffer {
        &self.tf
    }
}

/// One frame from images and calibrations that come together, whatever their stamps. The images count as rectified
/// unless they prove raw or `camera.images` says so. A second image in 32FC1, or in 16UC1 beside an image that is not,
/// is a depth image.
#[cfg(any(test, feature = "ros"))]
pub fn assemble(
    config: &crate::camera::CameraConfig,
    left: (super::Image, crate::camera::CameraInfo),
    right: Option<(super::Image, crate::camera::CameraInfo)>,
) -> Result<Frame> {
    use super::{Layout, Side};
    let encoding = |image: &super::Image| match &image.layout {
        Layout::Raw(layout) => layout.encoding.to_lowercase(),
        _ => String::new(),
    };
    let kind = match right.as_ref().map(|(image, _)| encoding(image)) {
        None => CameraKind::Single,
        Some(own) if own == "32fc1" || (own == "16uc1" && own != encoding(&left.0)) => CameraKind::Depth,
        Some(_) => CameraKind::Stereo,
    };
    let names = |kind| ["left", "right"].map(|side| format!("{side} {kind}"));
    let topics = Topics { kind, images: names("rectified image"), infos: names("camera_info") };
    let parameters = InputParameters { camera: config.clone(), ..Default::default() };
    let mut camera = Camera::new(&parameters, topics, None, None);
    let (second, second_info) = right.unzip();
    camera.set_info(Side::Left, left.1);
    if let Some(info) = second_info.filter(|_| kind == CameraKind::Stereo) {
        camera.set_info(Side::Right, info);
    }
    let decoded = camera.decode(Capture { image: left.0, second, restarts_clock: false })?;
    camera.rectify(decoded, &TfBuffer::default())
}
