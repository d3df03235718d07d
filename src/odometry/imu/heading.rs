//! Finds out an IMU that is turned about the vertical. On a ground robot its gyroscope cannot show that, but its
//! accelerometer feels the robot speed up sideways.

use nalgebra::{UnitQuaternion, Vector3};

use super::check::Finding;
use super::moments::Moments;

const MIN_SECONDS: f64 = 2.0;
/// In m/s²: the accelerations must vary by this much. In the IMU's own frame its bias is constant, and adds nothing.
const MIN_VARIATION: f64 = 0.08;
/// With a lower correlation, or sizes that differ by a greater factor, the two are not one motion.
const MIN_CORRELATION: f64 = 0.85;
const MAX_RATIO: f64 = 1.5;
/// Radians.
const MAX_ANGLE: f64 = 0.5;

/// An IMU that tilts reads a share of gravity that the accelerations lack, so the question stays open. Its gyroscope
/// then shows the mount.
#[derive(Debug, Default)]
pub struct HeadingCheck {
    /// The direction of the last reading.
    up: Vector3<f64>,
    forces: Moments,
}

impl HeadingCheck {
    /// For `seconds` the cameras saw an `acceleration` and the IMU read a `force`, both in the odometry frame.
    pub fn add(
        &mut self,
        odom_from_imu: &UnitQuaternion<f64>,
        acceleration: &Vector3<f64>,
        force: &Vector3<f64>,
        seconds: f64,
    ) {
        let imu_from_odom = odom_from_imu.inverse();
        self.up = imu_from_odom * force.try_normalize(f64::EPSILON).unwrap_or_default();
        self.forces.add(&(imu_from_odom * acceleration), &(imu_from_odom * force), seconds);
    }

    pub fn finding(&self) -> Finding {
        let Some(([seen, read], covariance)) = self.forces.central(MIN_SECONDS) else { return Finding::Open };
        let cross = Vector3::new(
            covariance.m32 - covariance.m23,
            covariance.m13 - covariance.m31,
            covariance.m21 - covariance.m12,
        );
        let (sine, cosine) = (self.up.dot(&cross), covariance.trace() - self.up.dot(&(covariance * self.up)));
        let is_clear = seen.min(read) > MIN_VARIATION.powi(2)
            && seen.max(read) < MAX_RATIO.powi(2) * seen.min(read)
            && sine.hypot(cosine) > MIN_CORRELATION * (seen * read).sqrt();
        match sine.atan2(cosine).abs() {
            _ if !is_clear => Finding::Open,
            angle if angle < MAX_ANGLE => Finding::Sound,
            angle => Finding::Wrong(format!(
                "it is mounted about {:.0} degrees otherwise than TF or the calibration says, turned about the vertical",
                angle.to_degrees()
            )),
        }
    }
}
