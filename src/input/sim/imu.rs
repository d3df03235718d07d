//! A MEMS IMU on the simulated robot.

use nalgebra::Vector3;

use super::render::normal;
use crate::camera::Stamp;
use crate::geometry::Pose;
use crate::rig::{ImuCorrection, ImuNoise, ImuSample};

/// Nanoseconds between samples.
pub const PERIOD: Stamp = 5_000_000;
/// Near a BMI088's.
pub const NOISE: ImuNoise = ImuNoise {
    gyroscope_noise_density: 2.5e-4,
    gyroscope_random_walk: 2e-5,
    accelerometer_noise_density: 2e-3,
    accelerometer_random_walk: 3e-4,
};
/// m/s².
const GRAVITY: f64 = 9.81;
/// The biases at the start, in rad/s and m/s².
const GYROSCOPE_BIAS: [f64; 3] = [0.004, -0.006, 0.003];
const ACCELEROMETER_BIAS: [f64; 3] = [0.05, -0.03, 0.08];
/// The biases wander as sines, so that any sample can be made without those before it. In this many seconds they move
/// about as far as a random walk would.
const DRIFT_TIME: f64 = 20.0;

/// The mount in the left optical frame and the clock's offset, as the calibration states them.
pub fn stated() -> ImuCorrection {
    ImuCorrection {
        body_from_imu: Pose::new(Vector3::new(0.06, 0.02, -0.03), Vector3::new(1.2, -1.2, 1.2)),
        time_offset: 0.0,
    }
}

/// The same as they are. A wrong calibration is off by a degree and by 5 ms.
pub fn actual(is_miscalibrated: bool) -> ImuCorrection {
    let body_from_imu = stated().body_from_imu * Pose::rotation(Vector3::new(0.01, -0.01, 0.01));
    if is_miscalibrated { ImuCorrection { body_from_imu, time_offset: 0.005 } } else { stated() }
}

/// The reading at `seconds` of an IMU that moves as `world_from_imu` says. Derivatives are taken from the poses `step`
/// seconds before and after.
pub fn measure(world_from_imu: impl Fn(f64) -> Pose, seconds: f64, step: f64, stamp: Stamp, seed: u64) -> ImuSample {
    let [before, now, after] = [-step, 0.0, step].map(|offset| world_from_imu(seconds + offset));
    let rate = before.inv_mul(&after).rotation.scaled_axis() / (2.0 * step);
    let acceleration =
        (before.translation.vector + after.translation.vector - 2.0 * now.translation.vector) / step.powi(2);
    // The generator's first numbers are alike for seeds that are alike, so it is forked.
    let mut random = fastrand::Rng::with_seed(seed ^ stamp as u64).fork();
    let mut error = |bias: [f64; 3], density: f64, random_walk: f64| {
        Vector3::from_fn(|axis, _| {
            let drift = random_walk * DRIFT_TIME.sqrt() * (seconds / DRIFT_TIME * (0.7 + 0.3 * axis as f64)).sin();
            bias[axis] + drift + density / (PERIOD as f64 * 1e-9).sqrt() * f64::from(normal(&mut random))
        })
    };
    ImuSample {
        stamp,
        angular_velocity: rate + error(GYROSCOPE_BIAS, NOISE.gyroscope_noise_density, NOISE.gyroscope_random_walk),
        acceleration: now.rotation.inverse() * (acceleration + Vector3::z() * GRAVITY)
            + error(ACCELEROMETER_BIAS, NOISE.accelerometer_noise_density, NOISE.accelerometer_random_walk),
    }
}

#[cfg(test)]
mod tests {
    use super::super::{Sensors, World};
    use super::*;

    #[test]
    fn its_samples_integrate_to_the_true_path() {
        let world = World::shared().with(Sensors { imu: true, sway: 4, miscalibrated: true, ..Sensors::default() });
        let truth = world.imu_truth();
        let world_from_imu = |stamp| world.pose_at(world.seconds(stamp) - truth.time_offset) * truth.body_from_imu;
        // Two seconds that hold the start of a corner.
        let samples: Vec<_> = (40..60).flat_map(|index| world.imu_batch(index).unwrap().samples).collect();
        assert!(samples.len() == 400 && samples.windows(2).all(|pair| pair[1].stamp - pair[0].stamp == PERIOD));
        let (start, step) = (samples[0].stamp, PERIOD as f64 * 1e-9);
        let mut pose = world_from_imu(start);
        let mut velocity = (world_from_imu(start + 1000).translation.vector - pose.translation.vector) * 1e6;
        for pair in samples.windows(2) {
            let force =
                |pose: &Pose, sample: &ImuSample| pose * (sample.acceleration - Vector3::from(ACCELEROMETER_BIAS));
            let rate = (pair[0].angular_velocity + pair[1].angular_velocity) / 2.0 - Vector3::from(GYROSCOPE_BIAS);
            let turned = pose * Pose::rotation(rate * step);
            let change = ((force(&pose, &pair[0]) + force(&turned, &pair[1])) / 2.0 - Vector3::z() * GRAVITY) * step;
            pose =
                Pose::from_parts((pose.translation.vector + (velocity + change / 2.0) * step).into(), turned.rotation);
            velocity += change;
        }
        let miss = world_from_imu(samples[399].stamp).inv_mul(&pose);
        assert!(miss.translation.vector.norm() < 0.015 && miss.rotation.angle() < 0.0015, "{miss}");
        let steps = samples.windows(2).map(|pair| (pair[1].acceleration.z - pair[0].acceleration.z).powi(2));
        let density = (steps.sum::<f64>() / 399.0 / 2.0 * step).sqrt();
        assert!((density / NOISE.accelerometer_noise_density - 1.0).abs() < 0.2, "{density}");
    }
}
