//! Finds out a gyroscope that has the wrong unit, mount or clock, from how it varies with what the cameras see.

use nalgebra::{Matrix3, Rotation3, Vector3};

use super::moments::Moments;

/// The least that the comparison needs.
const MIN_SECONDS: f64 = 0.5;
/// In rad/s: the rates must vary by this much to tell anything. It is well above vision's noise.
const MIN_VARIATION: f64 = 0.08;
/// The fraction of the rates' variance that may be unexplained. A mount that is 13 degrees off leaves this much.
const MAX_MISMATCH: f64 = 0.05;

/// What a check makes of the recent motion.
#[derive(Debug, Clone, Default, PartialEq)]
pub enum Finding {
    /// The motion does not show it.
    #[default]
    Open,
    Sound,
    Wrong(String),
}

impl Finding {
    /// A finding stands until the motion shows another.
    pub fn update(&mut self, newer: Self) {
        if newer != Self::Open {
            *self = newer;
        }
    }

    pub fn cause(&self) -> Option<&str> {
        if let Self::Wrong(cause) = self { Some(cause) } else { None }
    }
}

/// The rates by vision and by the gyroscope, both in the IMU's frame as it is said to be mounted.
#[derive(Debug, Default)]
pub struct GyroscopeCheck {
    rates: Moments,
}

impl GyroscopeCheck {
    pub fn add(&mut self, seen: &Vector3<f64>, read: &Vector3<f64>, seconds: f64) {
        self.rates.add(seen, read, seconds);
    }

    /// Whether the gyroscope has followed the cameras through turns about this `axis` of its own.
    pub fn confirms(&self, axis: &Vector3<f64>) -> bool {
        let has_turned = |(_, covariance): (_, Matrix3<f64>)| axis.dot(&(covariance * axis)) > MIN_VARIATION.powi(2);
        self.finding() == Finding::Sound && self.rates.central(MIN_SECONDS).is_some_and(has_turned)
    }

    /// Means are taken off, so a bias does not count.
    pub fn finding(&self) -> Finding {
        let moments = self.rates.central(MIN_SECONDS).filter(|([seen, _], _)| *seen >= MIN_VARIATION.powi(2));
        let Some(([seen, read], covariance)) = moments else { return Finding::Open };
        if seen + read - 2.0 * covariance.trace() < MAX_MISMATCH * seen.max(read) {
            return Finding::Sound;
        }
        let (scale, rotation) = ((read / seen).max(0.0).sqrt(), least_rotation(&covariance));
        let correlation = (rotation.transpose() * covariance).trace() / (seen * read).sqrt();
        let cause = if (scale / 1_f64.to_degrees() - 1.0).abs() < 0.2 {
            "its gyroscope reads degrees a second; it must give radians".into()
        } else if (scale - 1.0).abs() > MAX_MISMATCH.sqrt() {
            format!("its gyroscope reads {scale:.2} times the rotation that the cameras see; check its unit and range")
        } else if correlation > 1.0 - 0.5 * MAX_MISMATCH {
            let degrees = rotation.angle().to_degrees();
            format!("it is mounted at least {degrees:.0} degrees otherwise than TF or the calibration says")
        } else {
            "its gyroscope does not follow the cameras; check that they share a clock, and the signs of its axes".into()
        };
        Finding::Wrong(cause)
    }
}

/// The rotation that best explains a cross-covariance (Kabsch), and the smallest where the rates had one axis only.
fn least_rotation(covariance: &Matrix3<f64>) -> Rotation3<f64> {
    let leaning = covariance + Matrix3::identity() * (1e-3 * covariance.norm());
    let decomposition = leaning.try_svd(true, true, f64::EPSILON, 100);
    let Some((u, v_t)) = decomposition.and_then(|svd| svd.u.zip(svd.v_t)) else { return Rotation3::identity() };
    Rotation3::from_matrix_unchecked(u * Matrix3::from_diagonal(&Vector3::new(1.0, 1.0, (u * v_t).determinant())) * v_t)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn diagnose(gyroscope: impl Fn(f64) -> Vector3<f64>) -> String {
        let mut check = GyroscopeCheck::default();
        (0..60).map(|step| 0.05 * f64::from(step)).for_each(|time| check.add(&rate(time), &gyroscope(time), 0.05));
        check.finding().cause().unwrap_or_default().into()
    }

    fn rate(time: f64) -> Vector3<f64> {
        Vector3::new((3.0 * time).sin(), (5.0 * time).cos(), 0.5 * (7.0 * time).sin())
    }

    #[test]
    fn each_mistake_is_named_and_a_bias_is_none() {
        assert_eq!(diagnose(|time| rate(time).add_scalar(0.2)), "");
        assert!(diagnose(|time| rate(time).map(f64::to_degrees)).contains("degrees a second"));
        assert!(diagnose(|time| rate(time) * 0.5).contains("reads 0.50 times"));
        let turned = Rotation3::new(Vector3::z() * std::f64::consts::FRAC_PI_2);
        assert!(diagnose(|time| turned * rate(time)).contains("at least 90 degrees"));
        assert!(diagnose(|time| rate(time + 0.2)).contains("share a clock"));
    }
}
