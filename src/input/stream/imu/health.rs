//! Names an IMU that has gaps or saturates. Its samples are passed on all the same.

use nalgebra::Vector3;

use crate::camera::Stamp;
use crate::input::stream::clock::Cadence;
use crate::input::stream::warnings::Warnings;
use crate::input::stream::{MILLISECOND, seconds};
use crate::rig::ImuSample;
use crate::text::format_stamp;

/// A gap is longer than this, and than this many periods. USB drivers stamp their samples in bursts of some 10 ms.
const MIN_GAP: Stamp = 30 * MILLISECOND;
const GAP_PERIODS: Stamp = 5;
/// Stamps come in bunches if twice in a row the samples between two gaps take less than this part of a gap's time.
const BUNCH_PARTS: Stamp = 4;
/// Just under the narrowest ranges of MEMS parts, 125 degrees a second and 2 g, in rad/s and m/s².
const MIN_GYROSCOPE_RANGE: f64 = 2.1;
const MIN_ACCELEROMETER_RANGE: f64 = 19.0;
/// An axis is clipped when this many samples in a row repeat the largest value that it has had, with no noise.
const CLIPPED_SAMPLES: usize = 3;

/// The largest value of each axis so far, and the samples in a row that have had it.
#[derive(Default)]
struct Peaks([(f64, usize); 3]);

impl Peaks {
    /// The value at which an axis is clipped, if one is above `least`.
    fn clipped(&mut self, vector: &Vector3<f64>, least: f64) -> Option<f64> {
        for ((peak, repeats), value) in self.0.iter_mut().zip(&vector.abs()) {
            *repeats = if *value == *peak { *repeats + 1 } else { usize::from(*value > *peak) };
            *peak = peak.max(*value);
        }
        self.0.iter().find(|&&(peak, repeats)| peak > least && repeats >= CLIPPED_SAMPLES).map(|(peak, _)| *peak)
    }
}

#[derive(Default)]
pub struct Health {
    cadence: Cadence,
    /// The first stamp since the last gap, and whether the samples before that gap were a bunch.
    run: Option<(Stamp, bool)>,
    gyroscope: Peaks,
    accelerometer: Peaks,
}

impl Health {
    /// `samples` follow those of the last call, and are in SI units.
    pub fn check(&mut self, samples: &[ImuSample], warnings: &mut Warnings) {
        for sample in samples {
            let at = || format_stamp(sample.stamp);
            if let Some((last, period)) = self.cadence.newest().zip(self.cadence.period())
                && sample.stamp - last > MIN_GAP.max(GAP_PERIODS * period)
            {
                let (first, was_bunch) = self.run.unwrap_or((last, false));
                let is_bunch =
                    first < last && BUNCH_PARTS * (last - first) < sample.stamp - last && period < MILLISECOND;
                self.run = Some((sample.stamp, is_bunch));
                let gap = 1e3 * seconds(sample.stamp - last);
                if !is_bunch {
                    let text =
                        format!("the IMU has a gap of {gap:.0} ms before {} s; its messages are being lost", at());
                    warnings.raise("gap", text);
                } else if was_bunch {
                    let cure = "have the driver stamp each sample when it is measured, not when it arrives";
                    warnings.raise("bunches", format!("the IMU's stamps come in bunches, {gap:.0} ms apart; {cure}"));
                }
            }
            self.run.get_or_insert((sample.stamp, false));
            self.cadence.add(sample.stamp);
            if let Some(rate) = self.gyroscope.clipped(&sample.angular_velocity, MIN_GYROSCOPE_RANGE) {
                let (rate, at) = (rate.to_degrees(), at());
                let text =
                    format!("the IMU's gyroscope saturates at {rate:.0} degrees a second at {at} s; widen its range");
                warnings.raise("gyroscope", text);
            }
            if let Some(force) = self.accelerometer.clipped(&sample.acceleration, MIN_ACCELEROMETER_RANGE) {
                let text =
                    format!("the IMU's accelerometer saturates at {force:.1} m/s² at {} s; widen its range", at());
                warnings.raise("accelerometer", text);
            }
        }
    }
}
