//! Joins a gyroscope and an accelerometer that have a topic each, as a RealSense's do by default.

use std::collections::VecDeque;

use nalgebra::Vector3;

use crate::camera::Stamp;
use crate::input::stream::{Imu, SECOND};
use crate::limits::MAX_SAMPLES;
use crate::rig::ImuSample;

/// Accelerations that are kept for a gyroscope whose messages come later.
const KEPT_ACCELERATIONS: usize = 64;
/// One part that has run this long without the other has none.
const PATIENCE: Stamp = 2 * SECOND;

#[derive(Default)]
pub struct Merger {
    /// Those that no acceleration has passed yet.
    rates: VecDeque<(Stamp, Vector3<f64>)>,
    accelerations: VecDeque<(Stamp, Vector3<f64>)>,
    /// The stamp of the first message, and whether any has given a whole sample.
    first: Option<Stamp>,
    has_joined: bool,
}

impl Merger {
    /// The samples that `imu` completes. They have the gyroscope's stamps, and an interpolated acceleration.
    pub fn add(&mut self, imu: &Imu) -> Vec<ImuSample> {
        let samples = self.join(imu);
        self.first.get_or_insert(imu.stamp);
        self.has_joined |= !samples.is_empty();
        samples
    }

    /// The part that has never come, if it is overdue at `now`.
    pub fn missing_part(&self, now: Stamp) -> Option<&'static str> {
        self.first.filter(|first| !self.has_joined && now - first > PATIENCE)?;
        if self.rates.is_empty() { Some("gyroscope") } else { self.accelerations.is_empty().then_some("accelerometer") }
    }

    fn join(&mut self, imu: &Imu) -> Vec<ImuSample> {
        let (queue, value, limit) = match (imu.angular_velocity, imu.acceleration) {
            (Some(angular_velocity), Some(acceleration)) => {
                return vec![ImuSample { stamp: imu.stamp, angular_velocity, acceleration }];
            }
            (Some(rate), None) => (&mut self.rates, rate, MAX_SAMPLES),
            (None, Some(acceleration)) => (&mut self.accelerations, acceleration, KEPT_ACCELERATIONS),
            (None, None) => return Vec::new(),
        };
        queue.retain(|(stamp, _)| *stamp < imu.stamp);
        queue.push_back((imu.stamp, value));
        queue.drain(..queue.len().saturating_sub(limit));
        std::iter::from_fn(|| self.next()).collect()
    }

    fn next(&mut self) -> Option<ImuSample> {
        let &(stamp, angular_velocity) = self.rates.front()?;
        let next = self.accelerations.partition_point(|(other, _)| *other < stamp);
        let (after, before) = (*self.accelerations.get(next)?, self.accelerations[next.saturating_sub(1)]);
        let fraction = (stamp - before.0).max(0) as f64 / (after.0 - before.0).max(1) as f64;
        self.rates.pop_front();
        Some(ImuSample { stamp, angular_velocity, acceleration: before.1.lerp(&after.1, fraction) })
    }
}
