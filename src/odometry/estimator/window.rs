//! Everything that is estimated: the rig's calibration, recent keyframes, and the landmarks that they see.

use std::collections::VecDeque;

use nalgebra::{DVector, Vector3};

use super::quadratic::{Block, Layout};
use crate::camera::Stamp;
use crate::geometry::{Matrix6, Pose, UncertainPose, retract};
use crate::odometry::camera_model::{CameraModel, INTRINSICS, Timing};
use crate::odometry::imu::{ImuErrors, Preintegration};
use crate::odometry::landmark::Landmark;
use crate::rig::{ImuCorrection, MAX_CAMERAS, RigCorrection, WheelCorrection};

/// By camera index.
pub type Timings = [Timing; MAX_CAMERAS];

#[derive(Debug, Clone, Copy)]
pub struct Camera {
    pub model: CameraModel,
    /// The error in pixels that image noise does not explain, such as that of curved surfaces: of a position in the
    /// left image, and of a disparity. The estimator keeps both in line with the residuals.
    pub noise_floor: f64,
    pub pair_noise_floor: f64,
}

impl Camera {
    pub fn largest_noise_floor(&self) -> f64 {
        self.noise_floor.max(self.pair_noise_floor)
    }
}

/// The IMU's state at a keyframe.
#[derive(Debug, Clone, Copy, Default)]
pub struct Motion {
    /// Of the IMU, in the odometry frame.
    pub velocity: Vector3<f64>,
    pub gyroscope_bias: Vector3<f64>,
    pub accelerometer_bias: Vector3<f64>,
}

impl Motion {
    pub fn with_velocity(self, velocity: Vector3<f64>) -> Self {
        Self { velocity, ..self }
    }

    pub fn errors(&self, imu: &ImuCorrection) -> ImuErrors {
        let biases = self.gyroscope_bias.iter().chain(&self.accelerometer_bias);
        ImuErrors::from_iterator(biases.chain([&imu.time_offset]).copied())
    }
}

#[derive(Debug, Clone)]
pub struct Keyframe {
    /// Counts up by one.
    pub id: usize,
    pub stamp: Stamp,
    /// `odom_from_body`.
    pub pose: Pose,
    pub timings: Timings,
    pub motion: Option<Motion>,
    /// What the IMU and the wheels measured since the keyframe before, unless it was found wrong.
    pub preintegration: Option<Preintegration>,
    pub wheel_step: Option<Pose>,
    /// The step since then where no landmarks hold it: by whole images, or of a robot that stands still.
    pub tie: Option<UncertainPose>,
    /// Of the pose: relative to the keyframe before, and in the odometry frame.
    pub step_covariance: Matrix6,
    pub drift: Matrix6,
}

impl Keyframe {
    /// One that is tied to no other.
    pub fn new(id: usize, stamp: Stamp, pose: Pose, timings: Timings) -> Self {
        let (step_covariance, drift) = (Matrix6::zeros(), Matrix6::zeros());
        Self {
            id,
            stamp,
            pose,
            timings,
            motion: None,
            preintegration: None,
            wheel_step: None,
            tie: None,
            step_covariance,
            drift,
        }
    }
}

/// What an IMU in use adds to the window.
#[derive(Debug, Clone, Copy)]
pub struct Inertial {
    pub calibration: ImuCorrection,
    /// In the odometry frame.
    pub gravity: Vector3<f64>,
    /// The densities of the two biases' random walks.
    pub gyroscope_walk: f64,
    pub accelerometer_walk: f64,
}

#[derive(Debug)]
pub struct Window {
    pub cameras: [Option<Camera>; MAX_CAMERAS],
    pub inertial: Option<Inertial>,
    pub wheels: Option<WheelCorrection>,
    /// Oldest first, and never empty. The oldest one's pose is held fixed.
    pub keyframes: VecDeque<Keyframe>,
    pub landmarks: Vec<Landmark>,
}

impl Window {
    pub fn newest(&self) -> &Keyframe {
        &self.keyframes[self.keyframes.len() - 1]
    }

    pub fn correction(&self) -> RigCorrection {
        let count = self.cameras.iter().rposition(Option::is_some).map_or(0, |last| last + 1);
        let cameras = self.cameras[..count].iter().map(|camera| camera.map(|camera| camera.model.correction()));
        RigCorrection {
            cameras: cameras.map(Option::unwrap_or_default).collect(),
            imu: self.inertial.map(|inertial| inertial.calibration),
            wheels: self.wheels,
        }
    }

    /// Each keyframe but the oldest, after the one before it.
    pub fn steps(&self) -> impl Iterator<Item = (&Keyframe, &Keyframe)> {
        self.keyframes.iter().zip(self.keyframes.iter().skip(1))
    }

    /// Moves every variable but the landmarks by its part of `step`.
    pub fn retract(&mut self, layout: &Layout, step: &DVector<f64>) {
        let part = |block| layout.part(step, block);
        for (index, camera) in self.cameras.iter_mut().enumerate() {
            if let Some((Camera { model, .. }, step)) = camera.as_mut().zip(part(Block::Camera(index))) {
                model.add_to_intrinsics(&step.fixed_rows::<INTRINSICS>(0).into());
                if index > 0 {
                    model.body_from_camera = retract(&model.body_from_camera, &step.fixed_rows::<6>(INTRINSICS).into());
                }
            }
        }
        if let (Some(inertial), Some(imu), Some(gravity)) = (&mut self.inertial, part(Block::Imu), part(Block::Gravity))
        {
            let ImuCorrection { body_from_imu, time_offset } = &mut inertial.calibration;
            *body_from_imu = retract(body_from_imu, &imu.fixed_rows::<6>(0).into());
            *time_offset += imu[6];
            inertial.gravity += gravity;
        }
        if let Some((wheels, step)) = self.wheels.as_mut().zip(part(Block::Wheels)) {
            wheels.distance_scale += step[0];
            wheels.turn_scale += step[1];
        }
        for keyframe in &mut self.keyframes {
            if let Some(step) = part(Block::Pose(keyframe.id)) {
                keyframe.pose = retract(&keyframe.pose, &step.fixed_rows::<6>(0).into());
            }
            if let Some((motion, step)) = keyframe.motion.as_mut().zip(part(Block::Motion(keyframe.id))) {
                motion.velocity += step.rows(0, 3);
                motion.gyroscope_bias += step.rows(3, 3);
                motion.accelerometer_bias += step.rows(6, 3);
            }
        }
    }
}
