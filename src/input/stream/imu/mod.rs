//! An IMU's samples, checked and in SI units, in one batch for each frame.

mod health;
mod merge;
mod units;

use std::collections::VecDeque;

use self::health::Health;
use self::merge::Merger;
use self::units::Units;
use super::clock::{Cadence, Clock};
use super::timeline::{LATE_START, REACH};
use super::warnings::Warnings;
use super::{Imu, SECOND, seconds};
use crate::camera::Stamp;
use crate::error::Result;
use crate::geometry::Pose;
use crate::limits::MAX_SAMPLES;
use crate::rig::{ImuBatch, ImuNoise, ImuSample};
use crate::text::format_stamp;

/// What calibration files say of an IMU.
#[derive(Debug, Clone, Copy, Default)]
pub struct ImuSetup {
    pub body_from_imu: Option<Pose>,
    pub noise: Option<ImuNoise>,
    /// As [`ImuBatch::time_offset`].
    pub time_offset: f64,
}

#[derive(Default)]
pub struct ImuBuffer {
    setup: ImuSetup,
    frame: String,
    merger: Merger,
    clock: Clock<ImuSample>,
    cadence: Cadence,
    /// In the driver's units, and in no batch yet.
    samples: VecDeque<ImuSample>,
    /// The stamp of the newest sample that has left `samples` for a frame.
    taken: Option<Stamp>,
    was_used: bool,
    units: Units,
    health: Health,
    warnings: Warnings,
}

impl ImuBuffer {
    /// Takes from `setup` what is not known yet.
    pub fn complete_setup(&mut self, setup: ImuSetup) {
        self.setup.body_from_imu = self.setup.body_from_imu.or(setup.body_from_imu);
        self.setup.noise = self.setup.noise.or(setup.noise);
        if self.setup.time_offset == 0.0 {
            self.setup.time_offset = setup.time_offset;
        }
    }

    pub fn setup(&self) -> &ImuSetup {
        &self.setup
    }

    /// The frame that its messages name. None until a sample has come.
    pub fn frame(&self) -> Option<&str> {
        self.cadence.newest().map(|_| self.frame.as_str())
    }

    pub fn add(&mut self, imu: Imu) {
        if ![imu.angular_velocity, imu.acceleration].iter().flatten().all(|vector| vector.norm().is_finite()) {
            return self
                .warnings
                .once("finite", || "the IMU gives values that are not numbers; they are skipped".into());
        }
        for sample in self.merger.add(&imu) {
            for sample in self.clock.admit(sample.stamp, sample).1 {
                // They were stamped far ahead, or by the clock as it was before a step back.
                while self.samples.back().is_some_and(|last| last.stamp >= sample.stamp) {
                    self.samples.pop_back();
                }
                self.units.observe(&sample, &mut self.warnings);
                self.cadence.add(sample.stamp);
                self.samples.push_back(sample);
            }
        }
        self.samples.drain(..self.samples.len().saturating_sub(MAX_SAMPLES));
        if let Some(part) = self.merger.missing_part(imu.stamp) {
            self.warnings
                .raise("part", format!("the IMU is not used for now: it has no {part}, and both parts are needed"));
        }
        if imu.angular_velocity.is_some() {
            self.frame = imu.frame_id;
        }
    }

    /// The images' clock has stepped back, so the next batch need not follow the last.
    pub fn restart(&mut self) {
        (self.taken, self.health) = (None, Health::default());
    }

    /// Whether it runs, and has yet to reach `lead` past a frame's `stamp`.
    pub fn is_behind(&self, stamp: Stamp, lead: Stamp) -> bool {
        let now = self.own_time(stamp);
        self.cadence.newest().is_some_and(|newest| (now - REACH..now + lead).contains(&newest))
    }

    /// The samples for the frame at `stamp`. None, with a warning, while they cannot be used.
    pub fn batch(&mut self, stamp: Stamp, body_from_imu: Result<Pose>) -> Option<ImuBatch> {
        let now = self.own_time(stamp);
        let due = self.samples.partition_point(|sample| sample.stamp <= now + ImuBatch::LEAD);
        let before = self.taken;
        let fresh = self.samples.drain(..due).filter(|sample| Some(sample.stamp) > before);
        let mut samples: Vec<_> = fresh.collect();
        self.taken = samples.last().map(|sample| sample.stamp).or(before);
        if self.taken.is_none() && self.samples.front().is_some_and(|first| first.stamp - now < LATE_START) {
            return None;
        }
        let usable = self.check_stamps(now).and_then(|()| {
            self.units.settle(&mut self.warnings).map_err(|cause| ("units", cause))?;
            body_from_imu.map_err(|error| ("mount", error.to_string()))
        });
        let body_from_imu = usable
            .map_err(|(kind, cause)| self.warnings.raise(kind, format!("the IMU is not used for now: {cause}")))
            .ok()?;
        self.warnings.clear();
        self.was_used = true;
        samples.iter_mut().for_each(|sample| *sample = self.units.convert(sample));
        self.health.check(&samples, &mut self.warnings);
        Some(ImuBatch { samples, body_from_imu, noise: self.setup.noise, time_offset: self.setup.time_offset })
    }

    fn check_stamps(&self, now: Stamp) -> std::result::Result<(), (&'static str, String)> {
        match self.taken {
            Some(taken) if now - taken <= REACH => Ok(()),
            Some(taken) if self.was_used => Err(("stopped", format!("it stopped at {} s", format_stamp(taken)))),
            _ => {
                let offset = seconds(self.cadence.newest().unwrap_or(now) - now);
                Err((
                    "clock",
                    format!("it is stamped {offset:+.1} s from the images; all sensors must share one clock"),
                ))
            }
        }
    }

    /// An image's stamp by the IMU's clock.
    fn own_time(&self, stamp: Stamp) -> Stamp {
        stamp.saturating_add((self.setup.time_offset * SECOND as f64) as Stamp)
    }
}

/// What only a live node needs.
#[cfg(any(test, feature = "ros"))]
impl ImuBuffer {
    /// The samples that are in no batch yet.
    pub fn pending(&self) -> impl Iterator<Item = ImuSample> {
        self.samples.iter().map(|sample| self.units.convert(sample))
    }

    pub fn fault(&self) -> Option<&str> {
        self.warnings.current()
    }
}
