//! The sliding-window estimator. It minimizes the sum of every sensor's factors over the window by Gauss-Newton, and
//! marginalizes the oldest keyframe into a prior. See "The sliding window" in `docs/mathematics.md`.
//!
//! A kind of sensor is a file here that gives [`Factor`]s, and a [`Block`] if it has variables of its own.

pub mod inertial;
mod priors;
mod quadratic;
#[cfg(test)]
mod tests;
mod tie;
mod visual;
pub mod wheel;
mod window;

use std::collections::VecDeque;

use nalgebra::{DMatrix, Vector3};

pub use priors::Freedom;
pub use quadratic::Covariance;
pub use window::{Camera, Inertial, Keyframe, Motion, Timings, Window};

use self::quadratic::{Block, Factor, Layout, Quadratic};
use self::visual::VisualFactors;
use super::camera_model::{CameraModel, FOCAL, Intrinsics, RADIAL, RIGHT_PITCH, RIGHT_ROLL, RIGHT_YAW};
use super::imu::ImuBuffer;
use super::landmark::Landmark;
use super::seconds_between;
use crate::camera::Stamp;
use crate::geometry::{Matrix6, Pose, Vector6, adjoint, diagonal_covariance, quantile};
use crate::rig::{MAX_CAMERAS, WheelCorrection};

const MAX_ITERATIONS: usize = 5;
/// A step that lowers the chi-square by less than this is the last. A new keyframe's own variables account for some 20.
const CONVERGED: f64 = 150.0;
/// A landmark that is marginalized while it is still tracked goes on with its observations in this many keyframes.
const CARRIED_KEYFRAMES: usize = 2;
/// The noise floor of a new camera, and its range, in pixels.
const FIRST_NOISE_FLOOR: f64 = 0.2;
const NOISE_FLOOR: std::ops::RangeInclusive<f64> = 0.04..=0.7;
/// The medians of chi-square with one and two degrees of freedom, less the part that fitting the landmarks absorbs.
const EXPECTED_MEDIANS: [f64; 2] = [0.35, 0.8];
/// Errors that repeat from frame to frame never show in residuals. They grow with what the camera model leaves
/// unexplained, so they are allowed for as this fraction of a step for each pixel of the largest noise floor, less the
/// pixels that a perfect camera has.
const SYSTEMATIC_ERROR: f64 = 0.02;
const PERFECT_NOISE_FLOOR: f64 = 0.025;
/// The error of focal length or distortion, as a fraction, that an unmodelled lens error mimics for each pixel of it.
const MIMICKED_LENS: f64 = 0.04;
/// A prior's standard deviation widens to this multiple of the error that is found beyond that.
const WIDENING: f64 = 6.0;
/// That takes an error of this fraction, found over a step that turns by this many radians: only turning shows a lens.
const MIN_LENS_ERROR: f64 = 1e-4;
const MIN_REVEALING_TURN: f64 = 0.003;
/// The disparity offset that an unmodelled lens error mimics, for each pixel of it. Measured on KITTI.
const MIMICKED_OFFSET: f64 = 0.35;
/// With temperature and vibration, a calibration wanders by its first prior in this many seconds. That is applied at
/// the second interval.
const RANDOM_WALK_SECONDS: f64 = 100.0;
const RANDOM_WALK_PERIOD: f64 = 2.0;

pub struct Estimator {
    window: Window,
    /// What marginalized measurements, and the calibration, say of the window relative to its oldest keyframe.
    prior: Quadratic,
    /// Each calibration block's first prior, and when they last wandered.
    calibration_priors: Vec<Factor>,
    wandered: Stamp,
    /// The largest that each camera's estimated errors have been.
    largest_errors: [Intrinsics; MAX_CAMERAS],
    /// As of the last optimization.
    covariance: Option<Covariance>,
    visual: VisualFactors,
}

impl Default for Estimator {
    fn default() -> Self {
        let keyframes = VecDeque::from([Keyframe::new(0, 0, Pose::identity(), Timings::default())]);
        Self {
            window: Window {
                cameras: Default::default(),
                inertial: None,
                wheels: None,
                keyframes,
                landmarks: Vec::new(),
            },
            prior: Quadratic::zero(Layout::new([Block::Pose(0)])),
            calibration_priors: Vec::new(),
            wandered: 0,
            largest_errors: Default::default(),
            covariance: None,
            visual: VisualFactors::default(),
        }
    }
}

impl Estimator {
    pub fn window(&self) -> &Window {
        &self.window
    }

    pub fn landmarks_mut(&mut self) -> &mut Vec<Landmark> {
        &mut self.window.landmarks
    }

    pub fn covariance(&self) -> Option<&Covariance> {
        self.covariance.as_ref()
    }

    /// The direction of gravity's standard deviation in radians, relative to the newest keyframe.
    pub fn gravity_sigma(&self) -> Option<f64> {
        let (of_gravity, gravity) = (self.covariance()?.of(&[Block::Gravity])?, self.window.inertial?.gravity);
        Some((0.5 * of_gravity.trace()).sqrt() / gravity.norm())
    }

    /// Replaces the newest keyframe's velocity, once the frame after it tells it better.
    pub fn set_newest_twist(&mut self, twist: Vector6) {
        self.window
            .keyframes
            .back_mut()
            .into_iter()
            .flat_map(|newest| &mut newest.timings)
            .for_each(|timing| timing.twist = twist);
    }

    pub fn add_camera(&mut self, index: usize, model: CameraModel, freedom: Freedom) {
        self.window.cameras[index] =
            Some(Camera { model, noise_floor: FIRST_NOISE_FLOOR, pair_noise_floor: FIRST_NOISE_FLOOR });
        self.add_calibration(priors::camera(index, model.is_pair(), freedom));
    }

    pub fn add_wheels(&mut self) {
        self.window.wheels = Some(WheelCorrection { distance_scale: 1.0, turn_scale: 1.0 });
        self.add_calibration(priors::wheels());
    }

    /// Forgets what the wheels have measured, and what was estimated of them.
    pub fn forget_wheels(&mut self) {
        self.prior = self.marginal_or_fixed(&self.prior, |block| block != Block::Wheels);
        self.calibration_priors.retain(|prior| prior.blocks[0] != Block::Wheels);
        self.window.keyframes.iter_mut().for_each(|keyframe| keyframe.wheel_step = None);
        self.add_wheels();
    }

    /// Starts to use an IMU from the newest keyframe on. If the window has had one, its calibration is kept.
    pub fn start_imu(&mut self, mut inertial: Inertial, motion: Motion, freedom: Freedom) {
        match self.window.inertial {
            Some(known) => inertial.calibration = known.calibration,
            None => self.add_calibration(priors::imu(freedom)),
        }
        self.window.inertial = Some(inertial);
        self.window.keyframes.back_mut().into_iter().for_each(|newest| newest.motion = Some(motion));
        self.add_prior(&priors::gravity());
        self.add_prior(&priors::motion(self.window.newest().id));
        self.covariance = self.prior.clone().solve(self.anchor()).map(|solution| solution.covariance());
    }

    /// Forgets the IMU and everything that was estimated of it.
    pub fn drop_imu(&mut self) {
        let is_kept = |block| !matches!(block, Block::Imu | Block::Gravity | Block::Motion(_));
        self.prior = self.marginal_or_fixed(&self.prior, is_kept);
        self.calibration_priors.retain(|prior| is_kept(prior.blocks[0]));
        self.window.inertial = None;
        self.window.keyframes.iter_mut().for_each(|keyframe| (keyframe.motion, keyframe.preintegration) = (None, None));
    }

    /// Turns a right camera that has been knocked by `pitch` and `roll`, and forgets what was known of its rotation.
    pub fn turn_right_camera(&mut self, index: usize, pitch: f64, roll: f64) {
        let (camera, offset) = (&mut self.window.cameras[index], self.prior.layout.offset(Block::Camera(index)));
        let (Some(camera), Some(offset)) = (camera, offset) else { return };
        camera.model.add_to_intrinsics(&(Intrinsics::ith(RIGHT_PITCH, pitch) + Intrinsics::ith(RIGHT_ROLL, roll)));
        // A knock turns about all three axes alike, though yaw does not show in the rows.
        (RIGHT_PITCH..=RIGHT_ROLL).for_each(|place| self.prior.diffuse(offset + place, pitch * pitch + roll * roll));
        let landmarks = self.window.landmarks.iter_mut().filter(|landmark| landmark.camera == index);
        landmarks.flat_map(|landmark| &mut landmark.observations).for_each(|seen| seen.pair_covariance = None);
    }

    /// Empties the window but for `first`, and keeps what is known of the calibration.
    pub fn restart(&mut self, first: Keyframe) {
        let mut system = self.linearize();
        system.hessian.fill_lower_triangle_with_upper_triangle();
        let anchored = system.over(Layout::new(system.layout.blocks().filter(|&block| block != self.anchor())));
        self.prior = self.marginal_or_fixed(&anchored, Block::is_calibration);
        self.prior.include([Block::Pose(first.id)]);
        self.window.landmarks.clear();
        (self.wandered, self.covariance, self.window.keyframes) = (first.stamp, None, VecDeque::from([first]));
    }

    /// Its observations are added to the landmarks apart.
    pub fn add_keyframe(&mut self, keyframe: Keyframe) {
        self.prior
            .include([Block::Pose(keyframe.id)].into_iter().chain(keyframe.motion.map(|_| Block::Motion(keyframe.id))));
        self.window.keyframes.push_back(keyframe);
    }

    /// Moves all variables to the minimum of the cost, rejects outliers, and updates the uncertainties.
    pub fn optimize(&mut self, samples: &ImuBuffer) {
        self.refresh_preintegrations(samples);
        let mut last: Option<(f64, quadratic::Solution, Vec<Vector3<f64>>)> = None;
        for _ in 0..MAX_ITERATIONS {
            let system = self.linearize();
            if let Some((_, solution, points)) = last.as_ref().filter(|(cost, ..)| system.cost > cost + CONVERGED) {
                // The last step made things worse, so half of it is taken back.
                self.window.retract(&solution.layout, &(&solution.step * -0.5));
                self.prior.recentre(&(&solution.step * -0.5));
                let landmarks = self.window.landmarks.iter_mut().zip(points);
                landmarks.for_each(|(landmark, before)| landmark.point = landmark.point.lerp(before, 0.5));
                break;
            }
            let (cost, points) = (system.cost, self.window.landmarks.iter().map(|landmark| landmark.point).collect());
            let Some(mut solution) = system.solve(self.anchor()) else { break };
            self.discount_disparity_offsets(&mut solution);
            self.window.retract(&solution.layout, &solution.step);
            self.visual.back_substitute(&mut self.window, &solution.step);
            self.prior.recentre(&solution.step);
            if last.insert((cost, solution, points)).1.decrease.abs() < CONVERGED {
                self.visual.reject_outliers(&mut self.window);
                break;
            }
        }
        self.adapt_noise_floors();
        self.covariance = last.map(|(_, solution, _)| solution.covariance());
        self.update_pose_covariances();
        self.widen_surprised_priors();
    }

    /// A lens that is found clearly off was calibrated badly, and may be off by more still. So its prior widens, as a
    /// heavy-tailed one would.
    fn widen_surprised_priors(&mut self) {
        let turn = self.window.steps().last().map_or(0.0, |(from, to)| from.pose.rotation.angle_to(&to.pose.rotation));
        for (index, camera) in self.window.cameras.iter().enumerate() {
            let (Some(camera), Some(offset)) = (camera, self.prior.layout.offset(Block::Camera(index))) else {
                continue;
            };
            let doubt = MIMICKED_LENS * (camera.largest_noise_floor() - NOISE_FLOOR.start());
            let variance = |error: f64| (WIDENING * (error - doubt).max(0.0)).powi(2);
            for place in [FOCAL, RADIAL] {
                let (found, largest) = (camera.model.intrinsics()[place].abs(), &mut self.largest_errors[index][place]);
                if found > largest.max(MIN_LENS_ERROR) && turn > MIN_REVEALING_TURN {
                    self.prior.diffuse(offset + place, variance(found) - variance(*largest));
                }
                *largest = largest.max(found);
            }
        }
    }

    /// Marginalizes the oldest keyframes until `size` are left.
    pub fn shrink_to(&mut self, size: usize) {
        while self.window.keyframes.len() > size.max(2) {
            self.marginalize_oldest();
        }
        self.let_calibration_wander();
    }

    fn let_calibration_wander(&mut self) {
        let seconds = seconds_between(self.wandered, self.window.keyframes[0].stamp);
        let Some(covariance) = self.covariance.as_ref().filter(|_| seconds > RANDOM_WALK_PERIOD) else { return };
        self.wandered = self.window.keyframes[0].stamp;
        for first in &self.calibration_priors {
            let Some((offset, now)) = self.prior.layout.offset(first.blocks[0]).zip(covariance.of(&first.blocks))
            else {
                continue;
            };
            for (place, sigma) in priors::sigmas(first).enumerate() {
                // What motion does not show stays as certain as it first was, and so stays where it is.
                let variance = (sigma * sigma * seconds / RANDOM_WALK_SECONDS).min(sigma * sigma - now[(place, place)]);
                if variance > 0.0 {
                    self.prior.diffuse(offset + place, variance);
                }
            }
        }
    }

    fn anchor(&self) -> Block {
        Block::Pose(self.window.keyframes[0].id)
    }

    fn add_prior(&mut self, factor: &Factor) {
        self.prior.include(factor.blocks.iter().copied());
        self.prior.add(factor);
    }

    fn add_calibration(&mut self, prior: Factor) {
        self.add_prior(&prior);
        self.calibration_priors.push(prior);
    }

    /// The marginal of `cost` over the `kept` blocks. If rounding prevents that, only the first priors are kept.
    fn marginal_or_fixed(&self, cost: &Quadratic, kept: impl Fn(Block) -> bool + Copy) -> Quadratic {
        cost.marginal(kept).unwrap_or_else(|| {
            let mut fresh = Quadratic::zero(Layout::new(cost.layout.blocks().filter(|&block| kept(block))));
            self.calibration_priors.iter().for_each(|prior| fresh.add(prior));
            fresh
        })
    }

    /// The factors that tie one keyframe to the next.
    fn step_factors(&self, from: &Keyframe, to: &Keyframe) -> Vec<Factor> {
        let by_imu = self.window.inertial.iter().flat_map(|inertial| inertial::factors(inertial, from, to));
        let by_wheels = self.window.wheels.and_then(|wheels| wheel::factor(&wheels, from, to));
        by_imu.chain(by_wheels).chain(tie::factor(from, to)).collect()
    }

    /// The whole cost. Only the upper triangle of its Hessian is complete.
    fn linearize(&mut self) -> Quadratic {
        let mut system = self.prior.clone();
        self.window.steps().flat_map(|(from, to)| self.step_factors(from, to)).for_each(|factor| system.add(&factor));
        self.window.inertial.inspect(|inertial| system.add(&inertial::gravity_factor(inertial)));
        self.visual.linearize(&self.window, &mut system, &|landmark| landmark.observations.len());
        system
    }

    fn marginalize_oldest(&mut self) {
        let (oldest, newest) = (self.window.keyframes[0].id, self.window.newest().id);
        let cut = newest.saturating_sub(CARRIED_KEYFRAMES).max(oldest + 1);
        let count = |landmark: &Landmark| match landmark.observations.first() {
            Some(first) if first.keyframe == oldest => {
                landmark.observations.partition_point(|seen| seen.keyframe <= cut)
            }
            _ => 0,
        };
        let mut system = self.free_prior();
        self.step_factors(&self.window.keyframes[0], &self.window.keyframes[1])
            .iter()
            .for_each(|factor| system.add(factor));
        self.visual.linearize(&self.window, &mut system, &count);
        system.hessian.fill_lower_triangle_with_upper_triangle();

        // The next keyframe becomes the anchor: the prior is conditioned on its pose.
        let anchor = Block::Pose(oldest + 1);
        let anchored = system.over(Layout::new(system.layout.blocks().filter(|&block| block != anchor)));
        self.prior =
            self.marginal_or_fixed(&anchored, |block| ![Block::Pose(oldest), Block::Motion(oldest)].contains(&block));
        self.prior.include([anchor]);
        self.window.keyframes.pop_front();
        self.window.landmarks.retain_mut(|landmark| {
            let (count, total) = (count(landmark), landmark.observations.len());
            // The last marginalized observation is kept too, or nothing would join the two halves of the track.
            let is_shared = (2..total).contains(&count);
            landmark.observations.drain(..count - usize::from(is_shared));
            landmark.is_trusted() || (landmark.track.is_some() && !landmark.observations.is_empty())
        });
    }

    /// The prior with the anchor's pose as a variable. Moving the whole window rigidly then leaves it unchanged, at the
    /// current estimate, so marginalization invents no knowledge of the absolute pose.
    fn free_prior(&self) -> Quadratic {
        let (mut prior, anchor) = (self.prior.clone(), &self.window.keyframes[0].pose);
        // How each variable follows a step of the anchor.
        let mut follows = DMatrix::zeros(prior.layout.size(), 6);
        let rotation = anchor.rotation.to_rotation_matrix().into_inner();
        for keyframe in self.window.keyframes.iter().skip(1) {
            let offset = prior.layout.offset(Block::Pose(keyframe.id)).unwrap_or_default();
            follows.fixed_view_mut::<6, 6>(offset, 0).copy_from(&adjoint(&keyframe.pose.inv_mul(anchor)));
        }
        let velocity = |keyframe: &Keyframe| Some((Block::Motion(keyframe.id), keyframe.motion?.velocity));
        let gravity = self.window.inertial.map(|inertial| (Block::Gravity, inertial.gravity));
        for (block, vector) in self.window.keyframes.iter().filter_map(velocity).chain(gravity) {
            if let Some(offset) = prior.layout.offset(block) {
                follows.fixed_view_mut::<3, 3>(offset, 3).copy_from(&(-vector.cross_matrix() * rotation));
            }
        }
        let (coupling, offset) = (&prior.hessian * &follows, prior.layout.offset(self.anchor()).unwrap_or_default());
        let (own, gradient) = (follows.tr_mul(&coupling), -follows.tr_mul(&prior.gradient));
        prior.hessian.columns_mut(offset, 6).copy_from(&-&coupling);
        prior.hessian.rows_mut(offset, 6).copy_from(&-coupling.transpose());
        prior.hessian.view_mut((offset, offset), (6, 6)).copy_from(&own);
        prior.gradient.rows_mut(offset, 6).copy_from(&gradient);
        prior
    }

    /// A lens that the model does not fit shows in the pair's noise floor. Its errors never average out, and mimic a
    /// turned right camera, which changes the map's scale. So only the yaw beyond what they could mimic is believed.
    fn discount_disparity_offsets(&self, solution: &mut quadratic::Solution) {
        for (index, camera) in self.window.cameras.iter().enumerate() {
            let (Some(camera), Some(offset)) = (camera, solution.layout.offset(Block::Camera(index))) else { continue };
            let doubt = MIMICKED_OFFSET * (camera.pair_noise_floor - NOISE_FLOOR.start()) / camera.model.ideal.fx;
            let yaw = camera.model.intrinsics()[RIGHT_YAW] + solution.step[offset + RIGHT_YAW];
            solution.force(offset + RIGHT_YAW, -yaw.clamp(-doubt, doubt));
        }
    }

    fn refresh_preintegrations(&mut self, samples: &ImuBuffer) {
        let (Some(inertial), mut before) = (self.window.inertial, None::<Motion>) else { return };
        for keyframe in &mut self.window.keyframes {
            if let Some((preintegration, motion)) = keyframe.preintegration.as_mut().zip(before) {
                preintegration.refresh(samples, &motion.errors(&inertial.calibration));
            }
            before = keyframe.motion;
        }
    }

    fn adapt_noise_floors(&mut self) {
        /// The part of a mismatch that is made up at one keyframe, and the most that a floor changes there.
        const GAIN: f64 = 0.3;
        const MAX_FACTOR: f64 = 1.4;
        const MIN_RESIDUALS: usize = 30;
        let adapt = |floor: &mut f64, chi2s: &mut Vec<f64>, expected: f64| {
            if let Some(median) = quantile(chi2s, 0.5).filter(|_| chi2s.len() >= MIN_RESIDUALS) {
                let factor = (median / expected).powf(GAIN).clamp(1.0 / MAX_FACTOR, MAX_FACTOR);
                *floor = (*floor * factor).clamp(*NOISE_FLOOR.start(), *NOISE_FLOOR.end());
            }
        };
        for (camera, residuals) in self.window.cameras.iter_mut().zip(self.visual.residuals()) {
            let Some(Camera { model, noise_floor, pair_noise_floor }) = camera else { continue };
            adapt(noise_floor, &mut residuals.image, EXPECTED_MEDIANS[1]);
            adapt(pair_noise_floor, &mut residuals.pair, EXPECTED_MEDIANS[usize::from(model.is_pair())]);
        }
    }

    fn update_pose_covariances(&mut self) {
        let Some(covariance) = &self.covariance else { return };
        let floors = self.window.cameras.iter().flatten().map(Camera::largest_noise_floor);
        let fraction = SYSTEMATIC_ERROR * (floors.fold(0.0, f64::max) - PERFECT_NOISE_FLOOR);
        for place in 1..self.window.keyframes.len() {
            let (from, to) = (&self.window.keyframes[place - 1], &self.window.keyframes[place]);
            let Some(joint) = covariance.of(&[Block::Pose(from.id), Block::Pose(to.id)]) else { continue };
            let part = |row, column| -> Matrix6 { joint.fixed_view::<6, 6>(row, column).into() };
            let step = from.pose.inv_mul(&to.pose);
            let (transport, distance) = (adjoint(&step.inverse()), step.translation.vector.norm());
            let shared = transport * part(0, 6);
            let random = part(6, 6) + transport * part(0, 0) * transport.transpose() - shared - shared.transpose();
            let systematic = diagonal_covariance(fraction * distance, fraction * step.rotation.angle());
            let drift = transport * from.drift * transport.transpose() + random + systematic;
            let keyframe = &mut self.window.keyframes[place];
            (keyframe.step_covariance, keyframe.drift) = (random + systematic, drift);
        }
    }
}
