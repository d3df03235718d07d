//! Odometry on the rendered world, with the sensors and the faults that a real robot has.

mod deceived;
mod depth_camera;
mod outages;
mod sensors;
mod vision;

use std::sync::Arc;

use super::*;
use crate::camera::GrayImage;
use crate::geometry::difference;
use crate::input::sim::{Sensors, World};
use crate::view::Provenance;

struct Drive {
    odometry: Odometry,
    steps: Vec<Step>,
    /// Metres from the truth, for the frames that have a pose.
    errors: Vec<f64>,
    views: Vec<Arc<PendingView>>,
    trail_frames: usize,
}

/// Tracks the frames of the route with these numbers, after `spoil` has changed them. Stamps advance evenly from the first.
fn drive_with(
    config: &OdometryConfig,
    world: &World,
    numbers: impl IntoIterator<Item = usize>,
    spoil: impl Fn(usize, &mut RigFrame),
) -> Drive {
    let mut first = None;
    let frames = numbers.into_iter().enumerate().map(|(count, number)| {
        let mut frame =
            RigFrame { stamp: world.stamp(*first.get_or_insert(number) + count), ..world.rig_frame(number) };
        frame.cameras.iter_mut().for_each(|camera| camera.stamp = frame.stamp);
        spoil(number, &mut frame);
        (frame, world.pose(number))
    });
    Drive::of(config, frames)
}

fn drive(sensors: Sensors, numbers: impl IntoIterator<Item = usize>, spoil: impl Fn(usize, &mut RigFrame)) -> Drive {
    drive_with(&OdometryConfig::default(), &World::shared().with(sensors), numbers, spoil)
}

impl Drive {
    /// Tracks frames that come with their true poses.
    fn of(config: &OdometryConfig, frames: impl Iterator<Item = (RigFrame, Pose)>) -> Self {
        let mut odometry = Odometry::new(config, &ViewConfig::default(), 0);
        let (mut steps, mut errors, mut first) = (Vec::new(), Vec::new(), None);
        for (frame, pose) in frames {
            let (step, truth) = (odometry.process(&frame).unwrap(), first.get_or_insert(pose).inv_mul(&pose));
            errors.extend(
                step.estimate.map(|estimate| truth.inv_mul(&estimate.odom_from_camera.pose).translation.vector.norm()),
            );
            steps.push(step);
        }
        odometry.flush();
        let (mut views, mut trail_frames) = (Vec::new(), 0);
        for output in odometry.take_output() {
            match output {
                Output::View(view) => views.push(view),
                Output::Trail(trail) => {
                    assert_eq!(trail.view, views.last().unwrap().id);
                    trail_frames += trail.poses.len();
                }
            }
        }
        Self { odometry, steps, errors, views, trail_frames }
    }

    fn worst(&self) -> f64 {
        self.errors.iter().copied().fold(0.0, f64::max)
    }

    /// Every frame has a pose in one session, at most `metres` off.
    #[track_caller]
    fn assert_within(&self, metres: f64) {
        assert_eq!((self.errors.len(), self.trail_frames, self.sessions()), (self.steps.len(), self.steps.len(), 1));
        assert!(self.worst() < metres, "{}", self.worst());
    }

    #[track_caller]
    fn assert_warns(&self, words: &str) {
        let warnings = self.odometry.warnings();
        assert!(warnings.iter().any(|warning| warning.contains(words)), "{warnings:?}");
    }

    fn count(&self, wanted: Status) -> usize {
        self.steps.iter().filter(|step| step.status == wanted).count()
    }

    fn sessions(&self) -> usize {
        self.views.iter().filter(|view| view.id.index == 0).count()
    }

    /// The mean chi-square of the odometry links against the truth.
    fn link_chi2(&self, world: &World) -> f64 {
        let truth =
            |view: &PendingView| world.pose((0..).find(|&number| world.stamp(number) == view.frame.stamp).unwrap());
        let chi2 = |pair: &[Arc<PendingView>]| {
            let link = pair[1].previous_from_view.unwrap();
            let error = difference(&link.pose, &truth(&pair[0]).inv_mul(&truth(&pair[1])));
            error.dot(&link.covariance.cholesky().unwrap().solve(&error))
        };
        self.views.windows(2).map(chi2).sum::<f64>() / (self.views.len() - 1) as f64
    }
}

/// `paint` takes the side, column, row and pixel.
fn repaint(frame: &mut Frame, paint: impl Fn(usize, usize, usize, u8) -> u8) {
    let right = if let DepthSource::Partner(right) = &mut frame.depth { Some(right) } else { None };
    for (side, image) in [Some(&mut frame.image), right].into_iter().flatten().enumerate() {
        let GrayImage { width, pixels, .. } = Arc::make_mut(image);
        pixels
            .iter_mut()
            .enumerate()
            .for_each(|(index, pixel)| *pixel = paint(side, index % *width, index / *width, *pixel));
    }
}

fn cover(frame: &mut Frame) {
    repaint(frame, |_, _, _, _| 10);
}

/// Covers the first camera if the frame's `number` is among `numbers`.
fn cover_during(numbers: std::ops::Range<usize>, number: usize, frame: &mut RigFrame) {
    if numbers.contains(&number) {
        cover(&mut frame.cameras[0]);
    }
}
