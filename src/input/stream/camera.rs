//! One camera of a rig: from its calibration and a capture to a rectified frame.

use std::sync::Arc;

use super::mask::Mask;
use super::mount::Mount;
use super::queue::Capture;
use super::tf::TfBuffer;
use super::warnings::Warnings;
use super::{CameraKind, Image, Side, Topics};
use crate::camera::{
    Calibration, CameraConfig, CameraInfo, ColourImage, Decoder, GrayImage, Rectified, Rig, Stamp, size_mismatch,
};
use crate::error::{Error, Result};
use crate::geometry::{Pose, StereoCamera};
use crate::input::InputParameters;
use crate::input::depth::{self, Registration};
use crate::rig::{DepthImage, DepthSource, Frame};

/// In half of a side-by-side image the principal point lies in this part of the width. In half of a plain image it
/// lies at the edge.
const CENTRAL: std::ops::RangeInclusive<f64> = 0.25..=0.75;

/// A capture's pixels, before rectification.
pub struct Decoded {
    stamp: Stamp,
    /// Its files or topics, for messages.
    name: String,
    left: GrayImage,
    right: Option<GrayImage>,
    depth: Option<DepthImage>,
    /// Those of `left` and `right`.
    colours: [Option<ColourImage>; 2],
}

pub struct Camera {
    config: CameraConfig,
    topics: Topics,
    infos: [Option<CameraInfo>; 2],
    /// Those from before a change of resolution, for the captures that still wait.
    former_infos: [Option<CameraInfo>; 2],
    /// From a file. It replaces `infos`.
    given: Option<Calibration>,
    mask: Option<Mask>,
    mount: Mount,
    decoder: Decoder,
    rig: Option<Rig>,
    registration: Registration,
    warnings: Warnings,
}

impl Camera {
    pub fn new(parameters: &InputParameters, topics: Topics, given: Option<Calibration>, mask: Option<Mask>) -> Self {
        Self {
            config: parameters.camera.clone(),
            mount: Mount::new(topics.kind, &parameters.base_frame),
            topics,
            infos: Default::default(),
            former_infos: Default::default(),
            given,
            mask,
            decoder: Decoder::default(),
            rig: None,
            registration: Registration::default(),
            warnings: Warnings::default(),
        }
    }

    pub fn topics(&self) -> &Topics {
        &self.topics
    }

    pub fn mount(&self) -> &Mount {
        &self.mount
    }

    /// None until it has made a frame.
    pub fn rig(&self) -> Option<&Rig> {
        self.rig.as_ref()
    }

    /// Has the pair's calibration checked against its images again.
    pub fn doubt_pair(&mut self) {
        self.rig.iter_mut().for_each(Rig::check_again);
    }

    /// Its left optical frame in the frame of its calibration file, if that has one.
    pub fn chain_from_camera(&self) -> Option<Pose> {
        self.given.as_ref()?.chain_from_camera()
    }

    pub fn set_info(&mut self, side: Side, info: CameraInfo) {
        if self.mount.frame_of(side).is_empty() {
            self.mount.set_frame(side, &info.frame_id);
        }
        if let Some(loss) = self.infos[side as usize].as_ref().and_then(|last| info.loss_since(last)) {
            let name = &self.topics.infos[side as usize];
            return self.warnings.once("info", || format!("{name}: the last usable one is kept, since {loss}"));
        }
        let size = info.image_size();
        if let Some(former) = self.infos[side as usize].replace(info).filter(|last| last.image_size() != size) {
            self.former_infos[side as usize] = Some(former);
        }
    }

    /// Takes the name of the frame from an image that has arrived.
    pub fn notice(&mut self, side: Side, image: &Image) {
        if !image.frame_id.is_empty() {
            self.mount.set_frame(side, &image.frame_id);
        }
    }

    /// What is wrong, if a calibration that it needs has yet to arrive.
    pub fn missing_info(&self) -> Option<Error> {
        let sides = (0..self.topics.kind.calibration_count()).filter(|_| self.given.is_none());
        let missing: Vec<_> =
            sides.filter(|&side| self.infos[side].is_none()).map(|side| self.topics.infos[side].as_str()).collect();
        let cause = "no camera_info has arrived; check the topic's name and that the camera is calibrated";
        (!missing.is_empty()).then(|| Error::input(missing.join(" and "), cause))
    }

    /// The camera_info for images of `size`, else the newest.
    fn info(&self, side: Side, size: Option<[usize; 2]>) -> Option<&CameraInfo> {
        let former = self.former_infos[side as usize].as_ref().filter(|info| Some(info.image_size()) == size);
        former.or(self.infos[side as usize].as_ref())
    }

    /// The calibration and baseline for images of `size`.
    pub fn calibration(&mut self, tf: &TfBuffer, size: Option<[usize; 2]>) -> Result<(Calibration, f64)> {
        self.missing_info().map_or(Ok(()), Err)?;
        let count = self.topics.kind.calibration_count();
        let [left, right] = Side::BOTH.map(|side| self.info(side, size).cloned());
        let source = self.topics.infos[..count].join(" and ");
        let stated = left.map(|left| Calibration::new(source, left, right.filter(|_| count == 2)));
        if let (Some(given), Some(stated), None) = (&self.given, &stated, &self.rig) {
            given
                .disagreement(stated)
                .inspect(|how| self.warnings.once("sources", || format!("{}: {how}", given.source)));
        }
        let mut calibration = self.given.clone().or(stated).unwrap_or_default();
        let by_tf = self.mount.first_from_second(tf).ok().filter(|_| count == 2);
        let baseline = calibration.reconcile(by_tf.as_ref(), self.config.baseline)?;
        baseline
            .remark
            .inspect(|remark| self.warnings.once("baseline", || format!("{}: {remark}", calibration.source)));
        Ok((calibration, baseline.metres))
    }

    /// An error concerns this capture alone.
    pub fn decode(&mut self, Capture { mut image, second, .. }: Capture) -> Result<Decoded> {
        let (stamp, name) = (image.stamp, image.load(&self.topics.images[0])?);
        let left = image.decode(&mut self.decoder).map_err(|cause| Error::input(&name, cause))?;
        let colours = [self.decoder.take_colour(), None];
        let mut decoded = Decoded { stamp, name, left, right: None, depth: None, colours };
        if let Some(mut second) = second {
            let name = second.load(&self.topics.images[1])?;
            let named = |cause| Error::input(&name, cause);
            if self.topics.kind == CameraKind::Depth {
                decoded.depth = Some(self.decode_depth(&second, &name).map_err(named)?);
            } else {
                decoded.right = Some(second.decode(&mut self.decoder).map_err(named)?);
                decoded.colours[1] = self.decoder.take_colour();
            }
            decoded.name = format!("{} and {name}", decoded.name);
        }
        Ok(decoded)
    }

    fn decode_depth(&mut self, image: &Image, name: &str) -> std::result::Result<DepthImage, String> {
        let (depth, remark) = depth::decode(image, self.config.depth_unit)?;
        remark.inspect(|remark| self.warnings.once("depth unit", || format!("{name}: {remark}")));
        Ok(depth)
    }

    /// An error means that the images fit neither each other, the calibration nor the mask, and is likely to last.
    pub fn rectify(
        &mut self,
        Decoded { stamp, name, mut left, mut right, depth, mut colours }: Decoded,
        tf: &TfBuffer,
    ) -> Result<Frame> {
        let is_split = self.topics.kind == CameraKind::SideBySide;
        let not_split = || Error::input(&name, "is not a left and a right image side by side, by its calibration");
        if is_split {
            (left, right) = split(&left).map(|[left, right]| (left, Some(right))).ok_or_else(not_split)?;
            colours = colours[0].as_ref().map_or([None, None], |both| both.halves().map(Some));
        }
        if let Some(cause) = right.as_ref().and_then(|right| size_mismatch(&left, right)) {
            return Err(Error::input(name, cause));
        }
        let size = [left.width, left.height];
        let (calibration, baseline) = self.calibration(tf, Some(size))?;
        let readout = calibration.readout();
        let (state, topic) = (self.config.images, &self.topics.images[0]);
        let rig = self.rig.get_or_insert_with(|| Rig::new(calibration.clone(), baseline, state, topic));
        rig.recalibrate(calibration, baseline);
        let Rectified { mut camera, left, right } = rig.frame(left, right)?;
        if is_split && !CENTRAL.contains(&(camera.cx / camera.width as f64)) {
            return Err(not_split());
        }
        if rig.is_swapped() {
            self.mount.note_swap(tf);
        }
        let mask = self.mask.as_mut().map(|mask| mask.rectified(rig, size, &camera)).transpose()?;
        let colour = rig.rectify_colour(colours).map(Arc::new);
        let source = match (right, depth) {
            (Some(right), _) => DepthSource::Partner(Arc::new(right)),
            (None, Some(depth)) => {
                camera.baseline = DepthImage::BASELINE;
                DepthSource::Image(Arc::new(self.register(depth, size, &camera, tf)?))
            }
            (None, None) => DepthSource::None,
        };
        Ok(Frame { mask, readout, colour, ..Frame::new(stamp, camera, Arc::new(left), source) })
    }

    /// Moves `depth` onto the pixels of `camera`, the rectified form of an image of `size`.
    fn register(
        &mut self,
        depth: DepthImage,
        size: [usize; 2],
        camera: &StereoCamera,
        tf: &TfBuffer,
    ) -> Result<DepthImage> {
        let own_size = [depth.width, depth.height];
        if let Some((info, image_from_depth)) = self.depth_camera(own_size, size, tf)? {
            return self.registration.apply(depth, (&self.topics.infos[1], info), &image_from_depth, camera);
        }
        let name = &self.topics.images[1];
        if !depth::has_same_shape(own_size, size) {
            let cause = format!(
                "is {}x{} but the image is {}x{}; give a registered depth image, or its camera_info and TF",
                depth.width, depth.height, size[0], size[1]
            );
            return Err(Error::input(name, cause));
        }
        let metres = if own_size == size { depth.metres } else { depth::resample(&depth.metres, own_size, size) };
        let rig = self.rig.as_ref().ok_or_else(|| Error::failure(name, "has no rectification"))?;
        Ok(DepthImage {
            stamp: depth.stamp,
            width: camera.width,
            height: camera.height,
            metres: rig.rectify_depth(metres),
        })
    }

    /// The depth sensor's calibration and its pose in the image's optical frame. None if its images are registered.
    fn depth_camera(
        &mut self,
        own_size: [usize; 2],
        size: [usize; 2],
        tf: &TfBuffer,
    ) -> Result<Option<(CameraInfo, Pose)>> {
        let name = &self.topics.images[1];
        let (info, image_info) = (self.info(Side::Right, Some(own_size)), self.info(Side::Left, Some(size)));
        let is_same_lens = info.zip(image_info).is_some_and(|(own, other)| own.k == other.k && own.d == other.d);
        let [image_frame, depth_frame] = Side::BOTH.map(|side| self.mount.frame_of(side));
        let is_same_frame = image_frame == depth_frame || image_frame.is_empty() || depth_frame.is_empty();
        let pose = if is_same_frame { Ok(Pose::identity()) } else { self.mount.first_from_second(tf) };
        let is_offset = pose.as_ref().is_ok_and(|pose| pose.translation.vector.norm() > depth::MIN_OFFSET);
        // A driver may undistort the depth and not the image. Then the two share a viewpoint, but no pixels.
        let is_undistorted_alone = info
            .zip(image_info)
            .is_some_and(|(own, other)| own.k[0] > 0.0 && !own.is_distorted() && other.is_distorted());
        match info {
            Some(info) if depth::says_registered(name) && is_undistorted_alone => {
                Ok(Some((info.clone(), pose.ok().filter(|_| !is_offset).unwrap_or_default())))
            }
            _ if depth::says_registered(name) || (is_same_lens && !is_offset) => Ok(None),
            Some(info) => {
                let pose =
                    pose.map_err(|error| Error::input(name, format!("cannot be registered to the image: {error}")))?;
                Ok(Some((info.clone(), pose)))
            }
            None if is_offset => Err(Error::input(
                name,
                "is not registered to the image, by TF, and has no camera_info; give that, or a registered depth image",
            )),
            None => {
                if let Err(error) = pose {
                    self.warnings.once("registered", || {
                        format!("{name}: is taken as registered to the image, though it names another frame: {error}")
                    });
                }
                Ok(None)
            }
        }
    }
}

/// The left and the right half. None if the width is odd.
fn split(both: &GrayImage) -> Option<[GrayImage; 2]> {
    let (width, height) = (both.width / 2, both.height);
    let half = |side: usize| {
        let rows: Vec<_> = both.pixels.chunks(width).skip(side).step_by(2).collect();
        GrayImage { width, height, pixels: rows.concat() }
    };
    (2 * width == both.width).then(|| [half(0), half(1)])
}
