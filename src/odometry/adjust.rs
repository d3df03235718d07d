//! Bundle adjustment of the window: Gauss-Newton under a Cauchy loss, with the landmarks eliminated by the Schur
//! complement in fixed-size blocks. One call makes one step, so that the work can be spread over frames.

use multiversion::multiversion;
use nalgebra::{DMatrix, DVector, Matrix3, Matrix6x3, Vector3};

use super::landmark::Landmark;
use super::window::Window;
use crate::geometry::{Matrix6, StereoCamera, Vector6, adjoint, pose_jacobian, quantile, retract};

/// The squared, whitened error at which an observation's weight is halved, and the one at which it is dropped.
const CAUCHY_WIDTH: f64 = 5.0;
const OUTLIER_CHI2: f64 = 40.0;
/// The median of chi-square with two degrees of freedom, less the share that fitting the landmarks absorbs.
const EXPECTED_MEDIAN: f64 = 0.8;
const NOISE_FLOOR: (f64, f64) = (0.04, 0.7);

/// A keyframe's `camera_from_odom`, and its place among the unknowns if it may move.
struct Camera {
    rotation: Matrix3<f64>,
    shift: Vector3<f64>,
    slot: Option<usize>,
}

/// What is kept of a landmark to find its step once the poses' steps are known.
struct Eliminated {
    landmark: usize,
    inverse: Matrix3<f64>,
    gradient: Vector3<f64>,
    couplings: std::ops::Range<usize>,
    bias_coupling: Vector3<f64>,
}

/// The normal equations. The buffers are reused.
#[derive(Default)]
pub struct Adjuster {
    cameras: Vec<Camera>,
    /// The lower triangle of the reduced system, `free` blocks a row.
    blocks: Vec<Matrix6>,
    gradient: Vec<Vector6>,
    /// The system's last row, for the disparity bias: against each pose, against itself, and its gradient.
    bias_row: Vec<Vector6>,
    bias_diagonal: f64,
    bias_gradient: f64,
    eliminated: Vec<Eliminated>,
    couplings: Vec<(usize, Matrix6x3<f64>)>,
    /// Squared, whitened errors of column and row.
    errors: Vec<f64>,
}

impl Adjuster {
    /// Moves the newest `adjusted` keyframes and their landmarks. The oldest keyframe never moves.
    /// The last step for a keyframe also drops outliers, and updates what is known of the noise and the bias.
    pub fn step(&mut self, window: &mut Window, adjusted: usize, is_last: bool) {
        let free = adjusted.min(window.keyframes.len() - 1);
        let first_free = window.keyframes.len() - free;
        self.cameras.clear();
        self.cameras.extend(window.keyframes.iter().enumerate().map(|(place, keyframe)| {
            let inverse = keyframe.pose.inverse();
            let rotation = inverse.rotation.to_rotation_matrix().into_inner();
            Camera { rotation, shift: inverse.translation.vector, slot: place.checked_sub(first_free) }
        }));
        linearize(self, window, free, is_last);

        let last = 6 * free;
        let system = DMatrix::from_fn(last + 1, last + 1, |row, column| match (row, column) {
            _ if column > row => 0.0,
            _ if column == last => self.bias_diagonal,
            _ if row == last => self.bias_row[column / 6][column % 6],
            // The damping only matters for a keyframe that has lost its observations.
            _ => self.blocks[row / 6 * free + column / 6][(row % 6, column % 6)] + f64::from(row == column),
        });
        let Some(factor) = system.cholesky() else { return };
        let gradient = self.gradient.iter().flatten().copied().chain([self.bias_gradient]);
        let step = factor.solve(&-DVector::from_iterator(last + 1, gradient));
        if !step.iter().all(|entry| entry.is_finite()) {
            return;
        }
        for (slot, keyframe) in window.keyframes.iter_mut().skip(first_free).enumerate() {
            keyframe.pose = retract(&keyframe.pose, &step.fixed_rows::<6>(6 * slot).into_owned());
        }
        self.move_landmarks(window, &step);
        window.bias.pixels += step[last];
        let covariance = factor.inverse();
        update_step_covariances(window, first_free, &covariance);
        if is_last && let Some(median) = quantile(&mut self.errors, 0.5) {
            window.bias.absorb(1.0 / covariance[(last, last)], 1.0 / adjusted as f64);
            let change = (median / EXPECTED_MEDIAN).powf(0.3).clamp(0.7, 1.4);
            window.noise_floor = (window.noise_floor * change).clamp(NOISE_FLOOR.0, NOISE_FLOOR.1);
        }
    }

    fn clear(&mut self, free: usize) {
        self.blocks.clear();
        self.blocks.resize(free * free, Matrix6::zeros());
        for vectors in [&mut self.gradient, &mut self.bias_row] {
            vectors.clear();
            vectors.resize(free, Vector6::zeros());
        }
        self.eliminated.clear();
        self.couplings.clear();
        self.errors.clear();
    }

    /// Subtracts a landmark's share from the reduced system.
    #[inline(always)]
    fn eliminate(&mut self, landmark: Eliminated) {
        let (couplings, free) = (&self.couplings[landmark.couplings.clone()], self.gradient.len());
        for (place, (row, coupling)) in couplings.iter().enumerate() {
            let scaled = coupling * -landmark.inverse;
            self.gradient[*row] += scaled * landmark.gradient;
            self.bias_row[*row] += scaled * landmark.bias_coupling;
            for (column, other) in &couplings[..=place] {
                add_product(&mut self.blocks[row * free + column], &scaled, other);
            }
        }
        let scaled = landmark.inverse * landmark.bias_coupling;
        self.bias_diagonal -= scaled.dot(&landmark.bias_coupling);
        self.bias_gradient -= scaled.dot(&landmark.gradient);
        self.eliminated.push(landmark);
    }

    fn move_landmarks(&self, window: &mut Window, step: &DVector<f64>) {
        let disparity_scale = window.camera.fx * window.camera.baseline;
        for eliminated in &self.eliminated {
            let couplings = self.couplings[eliminated.couplings.clone()].iter();
            let pull: Vector3<f64> = couplings.map(|(slot, block)| block.tr_mul(&step.fixed_rows::<6>(6 * slot))).sum();
            let landmark = &mut window.landmarks[eliminated.landmark];
            landmark.point -=
                eliminated.inverse * (eliminated.gradient + pull + eliminated.bias_coupling * step[step.len() - 1]);
            landmark.disparity_variance = eliminated.inverse.m33 * disparity_scale * disparity_scale;
        }
    }
}

/// An observation's whitened error, and its derivatives by the pose and by the landmark.
#[inline(always)]
fn residual(
    model: &StereoCamera,
    camera: &Camera,
    (landmark, basis, direction): (&Landmark, &Matrix3<f64>, &Vector3<f64>),
    pixel: &Vector3<f64>,
    whitening: &Matrix3<f64>,
) -> Option<(Vector3<f64>, Matrix6x3<f64>, Matrix3<f64>)> {
    let scale = landmark.point.z;
    let seen = camera.rotation * direction + camera.shift * scale;
    if seen.z < 0.05 {
        return None;
    }
    let by_direction = whitening * model.projection_jacobian(&seen, scale);
    let mut moves = camera.rotation * basis;
    moves.set_column(2, &(moves.column(2) + camera.shift));
    let mut by_point = by_direction * moves;
    by_point.m33 += whitening.m33 * model.fx * model.baseline / seen.z;
    let error = whitening * (model.project_scaled(&seen, scale) - pixel);
    Some((error, pose_jacobian(&by_direction, &seen, scale).transpose(), by_point))
}

/// The derivative of [`Landmark::direction`] by [`Landmark::point`].
#[inline(always)]
fn basis(landmark: &Landmark) -> Matrix3<f64> {
    let mut basis = landmark.odom_from_host.rotation.to_rotation_matrix().into_inner();
    basis.set_column(2, &landmark.odom_from_host.translation.vector);
    basis
}

#[multiversion(targets("x86_64+avx2"))]
fn linearize(system: &mut Adjuster, window: &mut Window, free: usize, drop_outliers: bool) {
    let (oldest, model, bias) = (window.keyframes[0].id, &window.camera, window.bias);
    system.clear(free);
    (system.bias_diagonal, system.bias_gradient) = (bias.information, bias.information * (bias.pixels - bias.prior));
    for (index, landmark) in window.landmarks.iter_mut().enumerate().filter(|(_, landmark)| landmark.is_trusted()) {
        let (basis, direction, first_coupling) = (basis(landmark), landmark.direction(), system.couplings.len());
        let (mut hessian, mut gradient, mut outlier) = (Matrix3::identity() * 1e-6, Vector3::zeros(), None);
        let mut bias_coupling = Vector3::zeros();
        for (place, observation) in landmark.observations.iter().enumerate() {
            let camera = &system.cameras[observation.keyframe - oldest];
            let (pixel, whitening) =
                (observation.pixel - Vector3::z() * bias.pixels, observation.whitening(window.noise_floor));
            let linear = residual(model, camera, (landmark, &basis, &direction), &pixel, &whitening);
            let Some((error, by_pose, by_point)) = linear else { continue };
            if error.norm_squared() > OUTLIER_CHI2 {
                outlier = Some(place);
            }
            system.errors.push(error.xy().norm_squared());
            let weight = 1.0 / (1.0 + error.norm_squared() / CAUCHY_WIDTH);
            let (weighted, by_bias) = (by_point.transpose() * weight, whitening.m33);
            hessian += weighted * by_point;
            gradient += weighted * error;
            bias_coupling += weighted.column(2) * by_bias;
            system.bias_diagonal += weight * by_bias * by_bias;
            system.bias_gradient += weight * by_bias * error.z;
            if let Some(slot) = camera.slot {
                let weighted = by_pose * weight;
                add_product(&mut system.blocks[slot * free + slot], &weighted, &by_pose);
                system.gradient[slot] += weighted * error;
                system.bias_row[slot] += weighted.column(2) * by_bias;
                system.couplings.push((slot, weighted * by_point));
            }
        }
        let (inverse, couplings) = (hessian.try_inverse().unwrap_or_default(), first_coupling..system.couplings.len());
        system.eliminate(Eliminated { landmark: index, inverse, gradient, couplings, bias_coupling });
        if let Some(place) = outlier.filter(|_| drop_outliers) {
            landmark.observations.remove(place);
            landmark.track = None;
        }
    }
}

/// `sum += a * bᵀ`.
#[inline(always)]
fn add_product(sum: &mut Matrix6, a: &Matrix6x3<f64>, b: &Matrix6x3<f64>) {
    let (a, b) = (&a.data.0, &b.data.0);
    for (column, totals) in sum.data.0.iter_mut().enumerate() {
        for (row, total) in totals.iter_mut().enumerate() {
            *total += a[0][row] * b[0][column] + a[1][row] * b[1][column] + a[2][row] * b[2][column];
        }
    }
}

/// `joint` is the covariance of all free poses.
fn update_step_covariances(window: &mut Window, first_free: usize, joint: &DMatrix<f64>) {
    let block = |row: usize, column: usize| joint.fixed_view::<6, 6>(6 * row, 6 * column).into_owned();
    for slot in 0..window.keyframes.len() - first_free {
        let (before, this) = (&window.keyframes[first_free + slot - 1], &window.keyframes[first_free + slot]);
        let mut covariance = block(slot, slot);
        if slot > 0 {
            let carry = adjoint(&this.pose.inv_mul(&before.pose));
            let shared = carry * block(slot - 1, slot);
            covariance += carry * block(slot - 1, slot - 1) * carry.transpose() - shared - shared.transpose();
        }
        window.keyframes[first_free + slot].step_covariance = covariance;
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::Matrix2;

    use super::super::landmark::Observation;
    use super::super::window::Keyframe;
    use super::*;
    use crate::geometry::{Pose, difference};

    /// Gauss-Newton reaches this accuracy in so few steps only if all Jacobians are right.
    #[test]
    fn converges_quadratically_to_the_true_poses() {
        let (camera, mut random) = (StereoCamera::centred(640, 480, 400.0, 0.1), fastrand::Rng::with_seed(1));
        let truth =
            [0.0, 1.0, 2.0, 3.0].map(|k| Pose::new(Vector3::new(5.0, 0.02 * k, 0.2 * k), Vector3::y() * 0.05 * k));
        let start = |id: usize| retract(&truth[id], &Vector6::repeat(0.0002 * id as f64));
        let keyframe = |id| Keyframe { id, pose: start(id), step_covariance: Matrix6::zeros() };
        let mut window = Window::new(camera, keyframe(0));
        window.bias.information = 0.0;
        window.keyframes.extend((1..4).map(keyframe));
        for _ in 0..60 {
            let point = Vector3::new(random.f64() - 0.5, random.f64() - 0.5, 0.1 + 0.3 * random.f64());
            let position = truth[1] * nalgebra::Point3::from(point.xy().push(1.0) / point.z);
            let observe = |keyframe: usize| {
                let pixel = camera.project(&truth[keyframe].inverse_transform_point(&position)) + Vector3::z() * 0.1;
                Observation { keyframe, pixel, covariance: Matrix2::identity(), disparity_variance: Some(1.0) }
            };
            let (point, observations) = (point * 1.002, (0..4).map(observe).collect());
            let landmark =
                Landmark { odom_from_host: truth[1], point, disparity_variance: 0.0, observations, track: None };
            window.landmarks.push(landmark);
        }
        let mut adjuster = Adjuster::default();
        (0..4).for_each(|_| adjuster.step(&mut window, 3, false));
        assert!((window.bias.pixels - 0.1).abs() < 1e-6);
        for (keyframe, truth) in window.keyframes.iter().zip(&truth).skip(1) {
            assert!(difference(&keyframe.pose, truth).norm() < 1e-7);
            assert!(keyframe.step_covariance.cholesky().is_some());
        }
    }
}
