//! Finds a camera whose driver goes on sending while its sensor has stopped. A live image never repeats to the bit.

use std::sync::Arc;

use super::{has_moved, seconds_between};
use crate::camera::{GrayImage, Stamp};
use crate::geometry::Pose;
use crate::rig::{DepthImage, DepthSource, Frame, RigFrame};

/// An image is sampled at about this many pixels.
const SAMPLES: usize = 1000;
/// Samples that vary by fewer grey levels show nothing. A dark or burnt-out image repeats without being frozen.
const MIN_DEVIATION: f64 = 2.0;
/// Two images show different things if the squared correlation of their samples is lower than this.
const SAME_SCENE: f64 = 0.9;
/// A depth image is empty if a smaller fraction of it has a depth.
const MIN_FILLED: f64 = 0.005;
/// In rad/s: more than a gyroscope reads at rest.
const MIN_TURN_RATE: f64 = 0.1;
/// Seconds after which an outage is worth a warning. A driver may repeat a frame or two to keep its rate.
const LASTING: f64 = 0.45;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Outage {
    Image,
    Partner,
    BlankPartner,
    Depth,
    EmptyDepth,
}

impl Outage {
    pub fn text(self) -> &'static str {
        match self {
            Self::Image => "is frozen: it repeats one image, which counts as none; restart its driver",
            Self::Partner => "has a frozen right image, and so gives no depth; restart its driver",
            Self::BlankPartner => "has a blank right image, and so gives no depth; check that lens and its driver",
            Self::Depth => "has a frozen depth image, which counts as none; restart its driver",
            Self::EmptyDepth => "has an empty depth image: all is too near or too far, or the depth sensor has failed",
        }
    }
}

/// Watches one camera.
pub struct OutageWatch {
    detects_freeze: bool,
    /// Whether the camera has ever shown a second image, or should have. Until then it may be a simulated one at rest.
    is_expected_to_change: bool,
    first_wheel_pose: Option<Pose>,
    last: Option<Frame>,
    /// The image that came with the first copy of the last depth image.
    image_at_depth: Option<Arc<GrayImage>>,
    /// The last frame's outage, and since when it has had one.
    current: Option<(Outage, Stamp)>,
}

impl OutageWatch {
    pub fn new(detects_freeze: bool) -> Self {
        Self {
            detects_freeze,
            is_expected_to_change: false,
            first_wheel_pose: None,
            last: None,
            image_at_depth: None,
            current: None,
        }
    }

    /// What can be believed of `frame`, which is one of `rig`'s.
    pub fn screen(&mut self, frame: &Frame, rig: &RigFrame) -> Option<Frame> {
        self.is_expected_to_change = self.is_expected_to_change
            || self.is_moving(rig)
            || self.last.as_ref().is_some_and(|last| last.image.pixels != frame.image.pixels);
        let outage = self.examine(frame);
        self.current = outage.map(|outage| (outage, self.current.map_or(frame.stamp, |(_, since)| since)));
        self.last = Some(frame.clone());
        match outage {
            None => Some(frame.clone()),
            Some(Outage::Image) => None,
            Some(_) => Some(Frame { depth: DepthSource::None, ..frame.clone() }),
        }
    }

    /// The last frame's outage, if it has lasted.
    pub fn lasting(&self) -> Option<Outage> {
        let (outage, since) = self.current?;
        (seconds_between(since, self.last.as_ref()?.stamp) > LASTING).then_some(outage)
    }

    fn is_moving(&mut self, rig: &RigFrame) -> bool {
        let mut samples = rig.imu.iter().flat_map(|batch| &batch.samples);
        samples.any(|sample| sample.angular_velocity.norm() > MIN_TURN_RATE)
            || rig.wheel_pose.is_some_and(|pose| has_moved(self.first_wheel_pose.get_or_insert(pose), &pose))
    }

    fn examine(&mut self, frame: &Frame) -> Option<Outage> {
        let last = self.last.as_ref().filter(|_| self.detects_freeze && self.is_expected_to_change);
        if last.is_some_and(|last| repeats(&last.image, &frame.image)) {
            return Some(Outage::Image);
        }
        match (&frame.depth, last.map(|last| &last.depth)) {
            (DepthSource::Partner(right), _)
                if !shows_something(right) && is_clear(covariance(&frame.image, &frame.image)) =>
            {
                Some(Outage::BlankPartner)
            }
            (DepthSource::Partner(right), Some(DepthSource::Partner(before))) => {
                repeats(before, right).then_some(Outage::Partner)
            }
            (DepthSource::Image(depth), _) if is_empty(depth) => Some(Outage::EmptyDepth),
            // A filtered or simulated depth has no noise, so it may repeat for as long as the scene does. One that
            // repeats with its stamp is a slower camera's, which serves two images.
            (DepthSource::Image(depth), Some(DepthSource::Image(before))) if depth.metres == before.metres => {
                let has_changed = self.image_at_depth.as_ref().is_some_and(|first| differ(first, &frame.image));
                (has_changed && depth.stamp != before.stamp).then_some(Outage::Depth)
            }
            _ => {
                self.image_at_depth = Some(frame.image.clone());
                None
            }
        }
    }
}

/// Evenly spread, with an odd stride so that they do not line up in columns.
fn samples<T: Copy + Into<f64>>(values: &[T]) -> impl Iterator<Item = f64> + Clone {
    values.iter().step_by((values.len() / SAMPLES) | 1).map(|&value| value.into())
}

fn covariance(first: &GrayImage, second: &GrayImage) -> f64 {
    let pairs = samples(&first.pixels).zip(samples(&second.pixels));
    let add = |[count, xs, ys, products]: [f64; 4], (x, y): (f64, f64)| [count + 1.0, xs + x, ys + y, products + x * y];
    let [count, xs, ys, products] = pairs.fold([0.0; 4], add);
    (products - xs * ys / count) / count
}

fn shows_something(image: &GrayImage) -> bool {
    covariance(image, image) > MIN_DEVIATION.powi(2)
}

/// Whether an image of this `variance` shows much more than its noise.
fn is_clear(variance: f64) -> bool {
    (1.0 - SAME_SCENE) * variance > (2.0 * MIN_DEVIATION).powi(2)
}

fn repeats(before: &GrayImage, now: &GrayImage) -> bool {
    before.pixels == now.pixels && shows_something(now)
}

/// Whether two images show different things, whatever their exposures and their noise.
fn differ(first: &GrayImage, second: &GrayImage) -> bool {
    let [of_first, of_second] = [first, second].map(|image| covariance(image, image));
    is_clear(of_first.min(of_second)) && covariance(first, second).powi(2) < SAME_SCENE * of_first * of_second
}

fn is_empty(depth: &DepthImage) -> bool {
    (samples(&depth.metres).filter(|&metres| metres > 0.0).count() as f64) < MIN_FILLED * SAMPLES as f64
}
