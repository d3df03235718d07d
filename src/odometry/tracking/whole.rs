//! Aligns two whole images of a depth camera, coarsely, by their brightness and their shape. It serves where blur or
//! bare surfaces leave no corners. After Kerl, Sturm and Cremers, "Dense Visual SLAM for RGB-D Cameras" (2013); see
//! "Aligning whole images" in `docs/mathematics.md`.

use nalgebra::{Matrix3x6, RowVector6, Vector2, Vector3};

use crate::features::track::{Pyramid, from_level, to_level};
use crate::geometry::{Matrix6, Pose, StereoCamera, UncertainPose, Vector6, difference, quantile, retract};
use crate::rig::{DepthSource, Frame};

/// The coarsest levels of the pyramid that are used, and the pixels between two samples there.
const LEVELS: usize = 2;
const STRIDE: usize = 2;
const MAX_ITERATIONS: usize = 12;
/// A step of less chi-square is the last.
const CONVERGED: f64 = 0.02;
/// Errors of blur, exposure and shutter are shared by neighbours, so an image counts as this many measurements.
const INDEPENDENT_SAMPLES: f64 = 100.0;
/// The least noise of a brightness in grey levels, and of an inverse depth in 1/m.
const NOISE_FLOORS: [f64; 2] = [0.7, 0.002];
/// The squared residual, in standard deviations, at which a weight is halved.
const CAUCHY_SCALE: f64 = 5.0;
/// The images show the same if this fraction of the samples overlaps, and what differs is at most this fraction of the
/// brightness's spread and of the depth.
const MIN_OVERLAP: f64 = 0.5;
const MAX_MISFITS: [f64; 2] = [0.2, 0.04];
/// The images alone must fix every direction to within these metres and radians.
const MAX_SIGMAS: [f64; 2] = [0.05, 0.02];

const BRIGHTNESS: usize = 0;
const SHAPE: usize = 1;

/// A frame with the pyramid of its image.
pub type Shot<'a> = (&'a Frame, &'a Pyramid);

/// One level's brightness and inverse depth. Each is NaN where it is not known.
struct Layers {
    level: usize,
    width: usize,
    values: [Vec<f32>; 2],
}

impl Layers {
    fn new((frame, pyramid): Shot, level: usize) -> Option<Self> {
        let (DepthSource::Image(depth), image) = (&frame.depth, pyramid.level(level)) else { return None };
        let (side, mut values) = (1 << level, [Vec::new(), Vec::new()]);
        for (index, &grey) in image.pixels.iter().enumerate() {
            let corner = (index / image.width * depth.width + index % image.width) * side;
            let places = [1, 3].map(|y| [1, 3].map(|x| corner + y * side / 4 * depth.width + x * side / 4));
            let is_open =
                frame.mask.as_ref().is_none_or(|mask| places.as_flattened().iter().all(|&at| mask.pixels[at] > 0));
            let known =
                places.as_flattened().iter().map(|&at| depth.metres[at]).filter(|&metres| is_open && metres > 0.0);
            let (sum, count) = known.fold((0.0, 0.0), |(sum, count), metres| (sum + metres.recip(), count + 1.0));
            values[BRIGHTNESS].push(if is_open { grey.into() } else { f32::NAN });
            values[SHAPE].push(sum / count);
        }
        Some(Self { level, width: image.width, values })
    }

    /// A layer's value at a `pixel` of level 0, then its derivatives by that pixel's column and row.
    fn sample(&self, layer: usize, pixel: &Vector2<f64>) -> Option<Vector3<f64>> {
        let [x, y] = [pixel.x, pixel.y].map(|coordinate| to_level(coordinate as f32, self.level));
        if !(x >= 1.0 && y >= 1.0 && x < self.width as f32 - 2.0 && y < self.values[layer].len() as f32) {
            return None;
        }
        let (corner, right, down) = (y as usize * self.width + x as usize, x.fract(), y.fract());
        let along =
            |at: usize| Some(self.values[layer].get(at)? * (1.0 - right) + self.values[layer].get(at + 1)? * right);
        let at = |at: usize| Some(f64::from(along(at)? * (1.0 - down) + along(at + self.width)? * down));
        let span = f64::from(2 << self.level);
        let by = |step: usize| Some((at(corner + step)? - at(corner - step)?) / span);
        Some(Vector3::new(at(corner)?, by(1)?, by(self.width)?)).filter(|found| found.sum().is_finite())
    }
}

/// A sample of the last image.
struct Point {
    ray: Vector3<f64>,
    /// The usual one, where it has none.
    inverse_depth: f64,
    layers: [Option<Vector3<f64>>; 2],
}

/// One layer's value in the current image, what the last image has for it, and the derivative of their difference by
/// each of the two images' gradients.
struct Term {
    found: f64,
    expected: f64,
    jacobians: [RowVector6<f64>; 2],
}

/// The normal equations of the images alone.
#[derive(Default)]
struct System {
    hessian: Matrix6,
    gradient: Vector6,
    /// What both images agree on. Noise has gradients too, but other ones in each image, so it adds nothing here.
    information: Matrix6,
    is_same_scene: bool,
}

/// The pose of the `current` camera in the `last`, from a `prior` of it. None unless the images show all of it.
pub fn align_whole(last: Shot, current: Shot, prior: &UncertainPose) -> Option<UncertainPose> {
    let (camera, known) = (&current.0.camera, prior.covariance.cholesky()?.inverse());
    let (mut pose, mut system) = (prior.pose, System::default());
    for level in (1..current.1.levels()).rev().take(LEVELS) {
        let (points, layers) = (points(camera, &Layers::new(last, level)?)?, Layers::new(current, level)?);
        for _ in 0..MAX_ITERATIONS {
            system = linearize(camera, &points, &layers, &pose.inverse())?;
            let gradient = system.gradient + known * difference(&prior.pose, &pose);
            let step = -(system.hessian + known).cholesky()?.solve(&gradient);
            pose = retract(&pose, &step);
            if -step.dot(&gradient) < CONVERGED {
                break;
            }
        }
    }
    let variances = system.information.symmetric_part().cholesky()?.inverse().diagonal();
    let is_shown = (0..6).all(|axis| variances[axis] < MAX_SIGMAS[axis / 3].powi(2));
    let covariance = (system.information.symmetric_part() + known).cholesky()?.inverse();
    (is_shown && system.is_same_scene).then_some(UncertainPose { pose, covariance })
}

fn points(camera: &StereoCamera, layers: &Layers) -> Option<Vec<Point>> {
    let known = layers.values[SHAPE].iter().filter(|value| value.is_finite());
    let usual = quantile(&mut known.map(|&value| f64::from(value)).collect::<Vec<_>>(), 0.5)?;
    let rows = (0..layers.values[SHAPE].len() / layers.width).step_by(STRIDE);
    let places = rows.flat_map(|row| (0..layers.width).step_by(STRIDE).map(move |column| [column, row]));
    let point = |place: [usize; 2]| {
        let pixel = Vector2::from(place.map(|coordinate| f64::from(from_level(coordinate as f32, layers.level))));
        let own = f64::from(layers.values[SHAPE][place[1] * layers.width + place[0]]);
        Point {
            ray: camera.ray(pixel.x, pixel.y),
            inverse_depth: if own.is_finite() { own } else { usual },
            layers: [BRIGHTNESS, SHAPE].map(|layer| layers.sample(layer, &pixel)),
        }
    };
    Some(places.map(point).filter(|point| point.layers[BRIGHTNESS].is_some()).collect())
}

fn linearize(camera: &StereoCamera, points: &[Point], current: &Layers, current_from_last: &Pose) -> Option<System> {
    let mut terms = [Vec::new(), Vec::new()];
    for point in points {
        let seen = current_from_last.rotation * point.ray + current_from_last.translation.vector * point.inverse_depth;
        let mut by_step = Matrix3x6::zeros();
        by_step.fixed_columns_mut::<3>(0).fill_diagonal(-point.inverse_depth);
        by_step.fixed_columns_mut::<3>(3).copy_from(&seen.cross_matrix());
        let (pixel, flow) = (camera.project_scaled(&seen, 0.0).xy(), camera.projection_jacobian(&seen, 0.0) * by_step);
        for layer in [BRIGHTNESS, SHAPE].into_iter().filter(|_| seen.z > 0.0) {
            let Some((before, now)) = point.layers[layer].zip(current.sample(layer, &pixel)) else { continue };
            let (expected, by_expected) = match layer {
                SHAPE => (before.x / seen.z, by_step.row(2) * (-before.x / seen.z.powi(2))),
                _ => (before.x, RowVector6::zeros()),
            };
            let jacobians = [before, now].map(|slope| flow.row(0) * slope.y + flow.row(1) * slope.z - by_expected);
            terms[layer].push(Term { found: now.x, expected, jacobians });
        }
    }
    let sizes = [match_exposure(&mut terms[BRIGHTNESS]), mean(&terms[SHAPE], |term| term.found)];
    let overlap = terms[BRIGHTNESS].len() as f64 / points.len() as f64;
    let mut system = System { is_same_scene: overlap > MIN_OVERLAP, ..System::default() };
    for (layer, terms) in terms.iter().enumerate() {
        /// The standard deviation of a normal distribution over its median absolute value.
        const SIGMAS_A_MEDIAN: f64 = 1.48;
        let misfit =
            quantile(&mut terms.iter().map(|term| (term.found - term.expected).abs()).collect::<Vec<_>>(), 0.5)?;
        let variance = (SIGMAS_A_MEDIAN * misfit).max(NOISE_FLOORS[layer]).powi(2);
        system.is_same_scene &= misfit < MAX_MISFITS[layer] * sizes[layer];
        for Term { found, expected, jacobians: [before, now] } in terms {
            let weight =
                INDEPENDENT_SAMPLES / points.len() as f64 / (variance + (found - expected).powi(2) / CAUCHY_SCALE);
            let jacobian = 0.5 * (before + now);
            system.hessian += jacobian.transpose() * weight * jacobian;
            system.gradient += jacobian.transpose() * (weight * (found - expected));
            system.information += before.transpose() * weight * now;
        }
    }
    Some(system)
}

/// Gives the expected values the mean and the spread of those that were found, and returns that spread.
fn match_exposure(terms: &mut [Term]) -> f64 {
    let [(found_mean, found_spread), (expected_mean, expected_spread)] =
        [|term: &Term| term.found, |term: &Term| term.expected].map(|value| {
            let middle = mean(terms, value);
            (middle, mean(terms, |term| (value(term) - middle).powi(2)).sqrt())
        });
    let gain = found_spread / expected_spread.max(NOISE_FLOORS[BRIGHTNESS]);
    for term in terms {
        term.expected = found_mean + gain * (term.expected - expected_mean);
        term.jacobians[0] *= gain;
    }
    found_spread
}

fn mean(terms: &[Term], value: impl Fn(&Term) -> f64) -> f64 {
    terms.iter().map(value).sum::<f64>() / terms.len().max(1) as f64
}
