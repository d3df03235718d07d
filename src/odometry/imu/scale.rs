//! Finds out a wrong baseline or depth unit: the accelerations that the cameras see are then not those that the IMU reads.

use nalgebra::Vector3;

use super::heading::HeadingCheck;
use super::moments::Moments;
use crate::geometry::Pose;

/// Seconds over which each velocity is averaged, which keeps vision's noise out of the accelerations.
const SPAN: f64 = 0.19;
const MIN_SECONDS: f64 = 2.5;
/// In m/s²: the accelerations must vary by this much. It is above what a bias adds when the body turns.
const MIN_VARIATION: f64 = 0.25;
/// A scale error of this fraction is more than a cheap accelerometer's own.
const MAX_SCALE_ERROR: f64 = 0.06;
/// With a lower correlation, something other than the scale is wrong.
const MIN_CORRELATION: f64 = 0.9;

/// Everything is of the IMU's origin, in the odometry frame. Gravity is constant there, and so drops out with the mean.
#[derive(Debug, Default)]
pub struct ScaleCheck {
    /// The integral of the readings since the last span began, relative to its mean.
    velocity: Vector3<f64>,
    /// Of the span under way: its seconds, and the distance that was seen and that was read.
    span: (f64, [Vector3<f64>; 2]),
    /// Of the span before it: its seconds, and the velocity that was seen.
    last_span: Option<(f64, Vector3<f64>)>,
    accelerations: Moments,
    /// It compares the same accelerations.
    pub heading: HeadingCheck,
}

impl ScaleCheck {
    /// The cameras saw the IMU move `from` one pose `to` another in `seconds`, while it read `force` on average.
    pub fn add(&mut self, from: &Pose, to: &Pose, force: &Vector3<f64>, seconds: f64) {
        let gain = from.rotation * from.inv_mul(to).rotation.powf(0.5) * force * seconds;
        let (span, [seen, read]) = &mut self.span;
        *span += seconds;
        *seen += to.translation.vector - from.translation.vector;
        *read += (self.velocity + 0.5 * gain) * seconds;
        self.velocity += gain;
        if *span > SPAN {
            let (span, distances) = std::mem::take(&mut self.span);
            let [seen, read] = distances.map(|distance| distance / span);
            self.velocity -= read;
            if let Some((last_span, last_seen)) = self.last_span.replace((span, seen)) {
                let between = 0.5 * (last_span + span);
                let (acceleration, force) = ((seen - last_seen) / between, read / between);
                self.accelerations.add(&acceleration, &force, span);
                self.heading.add(&to.rotation, &acceleration, &force, span);
            }
        }
    }

    /// The next step does not follow on the last.
    pub fn interrupt(&mut self) {
        (self.velocity, self.span, self.last_span) = Default::default();
    }

    pub fn diagnosis(&self) -> Option<String> {
        let ([seen, read], covariance) = self.accelerations.central(MIN_SECONDS)?;
        // Noise on either side biases the regression on that side, so the true scale lies between the two.
        let (least, most) = (covariance.trace() / read, seen / covariance.trace());
        let is_clear = read > MIN_VARIATION.powi(2) && least > 0.0 && least / most > MIN_CORRELATION.powi(2);
        (is_clear && (least > 1.0 + MAX_SCALE_ERROR || most < 1.0 - MAX_SCALE_ERROR)).then(|| {
            format!(
                "the cameras measure {:.2} times the distances that the IMU does, so the map's scale may be wrong; \
                 check the baseline, or the depth image's unit",
                (least * most).sqrt()
            )
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A body that sways and turns, seen at `scale`, with an accelerometer that has a bias.
    fn diagnose(scale: f64, sway: f64) -> String {
        let position = |time: f64| Vector3::new((3.0 * time).sin(), (3.0 * time).cos(), 0.0) * sway;
        let pose = |time: f64| Pose::new(position(time) * scale, Vector3::new(0.1, 0.2, 0.6) * time);
        let mut check = ScaleCheck::default();
        for time in (0..150).map(|step| 0.05 * f64::from(step)) {
            let force = pose(time).rotation.inverse() * (Vector3::z() * 9.81 - 9.0 * position(time));
            check.add(&pose(time - 0.025), &pose(time + 0.025), &force.add_scalar(0.05), 0.05);
        }
        check.diagnosis().unwrap_or_default()
    }

    #[test]
    fn a_wrong_scale_is_named_if_the_motion_shows_it() {
        assert!(diagnose(1.25, 0.2).contains("measure 1.25 times"), "{}", diagnose(1.25, 0.2));
        assert!(diagnose(0.2, 0.2).contains("measure 0.20 times"), "{}", diagnose(0.2, 0.2));
        assert_eq!([diagnose(1.0, 0.2), diagnose(1.0, 0.03), diagnose(1.25, 0.0)], [""; 3]);
    }
}
