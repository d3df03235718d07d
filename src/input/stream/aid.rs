//! What wheel odometry and an IMU say at the stamp of a frame.

use nalgebra::{UnitQuaternion, Vector3};

use super::mount::Mount;
use super::timeline::Timeline;
use super::{Imu, Odometry, TfBuffer, Warned};
use crate::camera::{MotionAid, Stamp};
use crate::geometry::Pose;

/// Per second: how fast the accelerometer pulls the vertical back. Slow enough to sit out a vehicle's braking.
const LEVELLING_GAIN: f64 = 0.5;
/// Per second squared: how fast the remaining tilt is put down to the gyroscope's bias.
const BIAS_GAIN: f64 = 0.05;
/// Seconds without a sample after which the filter starts again.
const MAX_STEP: f64 = 0.5;
/// Radians a second. No gyroscope reads more.
const MAX_RATE: f64 = 100.0;

#[derive(Default)]
pub struct AidBuffer {
    wheel_frame: String,
    wheels: Timeline,
    imu_frame: String,
    /// The integrated gyroscope: smooth, but it drifts.
    attitude: Timeline,
    /// The same, held upright by gravity.
    level: Timeline,
    bias: Vector3<f64>,
    warned: Warned,
}

impl AidBuffer {
    pub fn add_odometry(&mut self, odometry: Odometry) {
        self.wheels.insert(odometry.stamp, odometry.odom_from_child);
        self.wheel_frame = odometry.child;
    }

    pub fn add_imu(&mut self, imu: Imu) {
        if !(imu.angular_velocity.norm() < MAX_RATE && imu.acceleration.norm().is_finite()) {
            return;
        }
        let seconds = self.attitude.latest().map_or(f64::INFINITY, |(last, _)| (imu.stamp - last) as f64 * 1e-9);
        if (-1.0..=0.0).contains(&seconds) {
            return;
        }
        let step = if (0.0..MAX_STEP).contains(&seconds) { seconds } else { 0.0 };
        let turn = |rate: Vector3<f64>| UnitQuaternion::from_scaled_axis(rate * step);
        let (rate, measured_up) = (imu.angular_velocity - self.bias, imu.acceleration.try_normalize(1e-3));
        let level = imu.orientation.or_else(|| match self.level.latest().filter(|_| step > 0.0) {
            Some((_, level)) => {
                let tilt = measured_up?.cross(&(level.rotation.inverse() * Vector3::z()));
                self.bias -= BIAS_GAIN * step * tilt;
                Some(level.rotation * turn(rate + LEVELLING_GAIN * tilt))
            }
            None => {
                let upside_down = UnitQuaternion::from_axis_angle(&Vector3::x_axis(), std::f64::consts::PI);
                Some(UnitQuaternion::rotation_between(&measured_up?, &Vector3::z()).unwrap_or(upside_down))
            }
        });
        let attitude = imu.orientation.unwrap_or(self.attitude.latest().unwrap_or_default().1.rotation * turn(rate));
        let pose = |turn: UnitQuaternion<f64>| Pose::identity() * UnitQuaternion::new_normalize(turn.into_inner());
        self.attitude.insert(imu.stamp, pose(attitude));
        level.inspect(|level| self.level.insert(imu.stamp, pose(*level)));
        self.imu_frame = imu.frame_id;
    }

    pub fn at(&mut self, stamp: Stamp, mount: &Mount, tf: &TfBuffer) -> MotionAid {
        let mut aid = MotionAid::default();
        let mut unused = |sensor: &'static str, cause: &dyn std::fmt::Display| {
            self.warned.once(sensor, || format!("{sensor} is not used for now: {cause}"));
        };
        let stale = "it has no sample within 0.2 s of the images' stamp; all sensors must share one clock";
        if self.wheels.latest().is_some() {
            match (self.wheels.predict(stamp), mount.base_from_camera(tf, &self.wheel_frame, stamp)) {
                (Some(odom_from_base), Ok(base_from_camera)) => {
                    aid.wheel_pose = Some(odom_from_base * base_from_camera)
                }
                (_, Err(error)) => unused("wheel odometry", &error),
                (None, _) => unused("wheel odometry", &stale),
            }
        }
        if self.attitude.latest().is_some() {
            match (self.attitude.predict(stamp), mount.sensor_from_camera(tf, &self.imu_frame, stamp)) {
                (Some(attitude), Ok(imu_from_camera)) => {
                    aid.attitude = Some(attitude.rotation * imu_from_camera.rotation);
                    aid.up =
                        self.level.at(stamp).map(|level| (level * imu_from_camera).rotation.inverse() * Vector3::z());
                }
                (_, Err(error)) => unused("the IMU", &error),
                (None, _) => unused("the IMU", &stale),
            }
        }
        aid
    }
}
