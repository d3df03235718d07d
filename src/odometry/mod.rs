//! Odometry: a rig's frames in; poses, views and trails out.
//!
//! [`tracking`] finds patches of a sliding window's landmarks in each frame, and [`estimator`] keeps that window
//! consistent with the cameras, the IMU and the wheels while it calibrates them. The odometry frame is the body frame
//! of the first image. It runs on across failures, so poses never jump.

mod aids;
mod camera_model;
mod config;
mod describe;
mod estimator;
mod health;
mod imu;
mod keyframing;
mod landmark;
mod lift;
mod misfit;
mod outage;
mod prediction;
mod rest;
mod run;
mod session;
mod sightings;
mod testimony;
#[cfg(test)]
mod tests;
mod tracking;
mod wheels;
mod witnesses;
#[cfg(feature = "internals")]
pub mod workbench;

pub use config::{OdometryConfig, ViewConfig};
pub use describe::{Describer, DescriberParameters, Output, PendingView, session_id};

use self::health::{Fault, Health};
use self::misfit::MisfitCheck;
use self::outage::OutageWatch;
use self::run::Run;
use crate::camera::Stamp;
use crate::error::{Error, Result};
use crate::geometry::{Matrix6, Pose, UncertainPose, Vector6};
use crate::rig::{DepthSource, Frame, MAX_CAMERAS, RigCorrection, RigFrame, Sensor};

/// The least width and height of an image: two pyramid levels that hold a few patches.
const MIN_IMAGE_SIZE: [usize; 2] = [80, 64];

/// How a frame fared.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Status {
    /// Vision located it.
    Tracking,
    /// It starts a session. How it lies to the frames before is a guess.
    Started,
    /// Vision alone could not locate it, and the wheels or the IMU did.
    Bridged,
    /// It has no pose, for this reason.
    Lost(&'static str),
}

/// The body's motion at one instant.
#[derive(Debug, Clone, Copy)]
pub struct Estimate {
    /// Its covariance has grown since the first frame.
    pub odom_from_camera: UncertainPose,
    /// Linear and angular, a second, in the body frame.
    #[cfg_attr(not(feature = "ros"), allow(dead_code))]
    pub velocity: Vector6,
    #[cfg_attr(not(feature = "ros"), allow(dead_code))]
    pub velocity_covariance: Matrix6,
}

/// The outcome of one frame.
#[derive(Debug, Clone, Copy)]
pub struct Step {
    pub status: Status,
    /// None when lost.
    pub estimate: Option<Estimate>,
    pub inliers: usize,
    /// By [`Frame::index`]: whether that camera gave a fresh image with a fresh depth.
    pub has_depth: [bool; MAX_CAMERAS],
    /// Whether it is bridged only because something moves before cameras that work.
    pub is_obstructed: bool,
}

impl Step {
    fn new(status: Status, estimate: Option<Estimate>, inliers: usize) -> Self {
        Self { status, estimate, inliers, has_depth: [false; MAX_CAMERAS], is_obstructed: false }
    }
}

pub struct Odometry {
    run: Run,
    health: Health,
    outages: [OutageWatch; MAX_CAMERAS],
    misfits: [MisfitCheck; MAX_CAMERAS],
    /// The first frame of each camera, whose calibration the run rests on.
    calibrated: [Option<Frame>; MAX_CAMERAS],
    stamp: Stamp,
}

impl Odometry {
    /// `salt` goes into the session ids. Two runs over the same frames need different salts to share a map.
    pub fn new(config: &OdometryConfig, views: &ViewConfig, salt: u64) -> Self {
        let (health, misfits, calibrated) = Default::default();
        let outages = std::array::from_fn(|_| OutageWatch::new(config.detect_freeze));
        Self { run: Run::new(config, views, salt), health, outages, misfits, calibrated, stamp: Stamp::MIN }
    }

    /// Locates the next frame. Fails only on a frame that no odometry could use.
    pub fn process(&mut self, frame: &RigFrame) -> Result<Step> {
        frame.cameras.iter().try_for_each(check)?;
        let is_recalibrated =
            |camera: &Frame| self.calibrated[camera.index].as_ref().is_some_and(|first| differ(first, camera));
        if frame.cameras.iter().any(is_recalibrated) {
            self.run.forget_calibration();
            (self.calibrated, self.misfits) = Default::default();
        }
        if frame.stamp < std::mem::replace(&mut self.stamp, frame.stamp) {
            self.run.reset_clock();
        }
        for camera in &frame.cameras {
            if self.calibrated[camera.index].is_none() {
                self.calibrated[camera.index] = Some(camera.clone());
                self.run.add_camera(camera);
            }
        }
        self.health.hear(frame);
        let cameras =
            frame.cameras.iter().filter_map(|camera| self.outages[camera.index].screen(camera, frame)).collect();
        let frame = RigFrame { cameras, imu: frame.imu.clone(), ..*frame };
        let mut step = self.run.process(&frame)?;
        for camera in &frame.cameras {
            step.has_depth[camera.index] = !matches!(camera.depth, DepthSource::None);
            self.misfits[camera.index].update(self.run.window(), camera.index);
        }
        self.health.update(frame.stamp, || faults(&self.run, &self.outages, &self.misfits));
        Ok(step)
    }

    /// The views and trails that have become final since the last call. A view is final within half a second.
    pub fn take_output(&mut self) -> Vec<Output<PendingView>> {
        self.run.take_output()
    }

    /// Makes everything so far final, as when the frames stop. The session goes on if more come.
    pub fn flush(&mut self) {
        self.run.flush();
        self.health.report(faults(&self.run, &self.outages, &self.misfits));
    }

    /// What has been estimated about the rig so far.
    pub fn correction(&self) -> RigCorrection {
        self.run.window().correction()
    }
}

#[cfg(any(test, feature = "ros"))]
impl Odometry {
    /// What is wrong with the sensors or their calibration now. Each was logged when it began.
    pub fn warnings(&self) -> Vec<String> {
        self.health.current().map(|health| health.message).collect()
    }

    /// How each sensor fares that has ever delivered, as of the last frame.
    pub fn sensor_health(&self) -> Vec<crate::rig::SensorHealth> {
        crate::rig::SensorHealth::worst_of(self.health.current().chain(self.health.presence(self.stamp)))
    }

    /// The last frame's state, carried by the IMU through `samples` to the stamp of the last of them. They may start
    /// anywhere before that frame's newest sample. None without an IMU in use.
    pub fn propagate(&self, samples: &[crate::rig::ImuSample]) -> Option<(Stamp, Estimate)> {
        self.run.propagate(samples)
    }
}

#[cfg(feature = "ros")]
impl Odometry {
    /// The id of the session under way.
    pub fn session(&self) -> Option<u64> {
        self.run.session()
    }

    /// Where the first camera's last located image shows landmarks.
    pub fn tracked_points(&self) -> Vec<nalgebra::Vector2<f32>> {
        let landmarks = self.run.window().landmarks.iter().filter(|landmark| landmark.camera == 0);
        landmarks.filter_map(landmark::Landmark::last_pixel).collect()
    }
}

fn faults(run: &Run, outages: &[OutageWatch], misfits: &[MisfitCheck]) -> Vec<Fault> {
    let outages = outages.iter().enumerate().filter_map(|(index, watch)| {
        let text = format!("camera {index} {}", watch.lasting()?.text());
        Some(Fault::set_aside("outage", Sensor::Camera(index), text))
    });
    let cameras = run.window().cameras.iter().zip(misfits).enumerate();
    let cameras = cameras.filter_map(|(index, (camera, check))| Some((index, camera.as_ref()?.model.ideal, check)));
    let misfits = cameras.clone().filter_map(|(index, camera, check)| {
        Some(Fault::new("misfit", Sensor::Camera(index), format!("camera {index}'s {}", check.diagnosis(&camera)?)))
    });
    // Everything else is judged by the cameras, so a calibration that is far off would have it blamed.
    let has_doubt = cameras.clone().any(|(_, camera, check)| check.has_doubt(&camera));
    outages.chain(misfits).chain(run.faults().into_iter().filter(|_| !has_doubt)).collect()
}

fn seconds_between(from: Stamp, to: Stamp) -> f64 {
    to.saturating_sub(from) as f64 * 1e-9
}

/// Whether a mount has changed by more than rounding: a millimetre or a milliradian.
fn has_moved(before: &Pose, now: &Pose) -> bool {
    crate::geometry::difference(before, now).amax() > 1e-3
}

/// Whether two frames of one camera have different calibrations.
fn differ(first: &Frame, other: &Frame) -> bool {
    first.camera != other.camera
        || first.partner().is_some() != other.partner().is_some()
        || has_moved(&first.body_from_camera, &other.body_from_camera)
}

fn check(frame: &Frame) -> Result<()> {
    let (camera, refuse) = (&frame.camera, |cause: String| Err(Error::input("stereo frame", cause)));
    let (width, height) = (camera.width, camera.height);
    let depth_size = match &frame.depth {
        DepthSource::Partner(right) => (right.width, right.height),
        DepthSource::Image(depth) => (depth.width, depth.height),
        DepthSource::None => return refuse("has neither a right image nor a depth image".into()),
    };
    if [(frame.image.width, frame.image.height), depth_size] != [(width, height); 2] {
        return refuse(format!("the images are not both {width}x{height}, as calibrated"));
    }
    if width < MIN_IMAGE_SIZE[0] || height < MIN_IMAGE_SIZE[1] {
        return refuse(format!(
            "{width}x{height} is too small; the least is {}x{}",
            MIN_IMAGE_SIZE[0], MIN_IMAGE_SIZE[1]
        ));
    }
    if ![camera.fx, camera.fy, camera.baseline].iter().all(|&number| number > 0.0 && number.is_finite()) {
        return refuse("focal lengths and baseline must be positive".into());
    }
    Ok(())
}
