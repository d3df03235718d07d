//! Finds a calibration that is too far off for the window to correct, and the number that would fit. It asks which
//! reading of two keyframes' measurements makes them views of one rigid scene.

use nalgebra::{Matrix2, Vector3};

use super::estimator::Window;
use super::tracking::{CameraMatches, PointMatch, fit};
use crate::geometry::{Pose, StereoCamera, quantile};

/// The focal lengths that are tried lie this many steps of this factor to each side of the stated one.
const STEPS: usize = 6;
const STEP: f64 = 1.16;
/// Two keyframes must share this many landmarks, and up to four times as many are used.
const MIN_LANDMARKS: usize = 40;
/// Only a turn of this many radians shows a focal length, and only a way of this fraction of the depth a depth's kind.
const MIN_TURN: f64 = 0.03;
const MIN_TRAVEL: f64 = 0.05;
/// Pixels: a measurement's error, and the range within which errors tell two readings apart.
const SIGMA: f64 = 0.5;
const NOISE_FLOOR: f64 = 0.05;
const MAX_ERROR: f64 = 5.0;
/// Another reading is suspected if it leaves this many times less error, and named once this many pairs have shown so.
const MIN_GAIN: f64 = 1.6;
const MIN_PAIRS: usize = 3;
/// A calibration does not change, so no more pairs are tried.
const MAX_PAIRS: usize = 20;
/// A principal point that lies this fraction of both width and height from the middle is another image size's.
const MAX_OFF_CENTRE: f64 = 0.15;

/// A landmark's column, row and disparity in an earlier and a later keyframe.
type Pair = [Vector3<f64>; 2];

/// The mean logarithm of each reading's error.
struct Scores<const READINGS: usize> {
    means: [f64; READINGS],
    pairs: usize,
}

impl<const READINGS: usize> Default for Scores<READINGS> {
    fn default() -> Self {
        Self { means: [0.0; READINGS], pairs: 0 }
    }
}

impl<const READINGS: usize> Scores<READINGS> {
    fn add(&mut self, error: impl Fn(usize) -> Option<f64>) {
        let errors = (0..READINGS).map(|reading| error(reading).unwrap_or(MAX_ERROR).clamp(NOISE_FLOOR, MAX_ERROR));
        self.pairs += 1;
        self.means.iter_mut().zip(errors).for_each(|(mean, error)| *mean += (error.ln() - *mean) / self.pairs as f64);
    }

    /// The reading that is clearly better than the `stated` one.
    fn better(&self, stated: usize) -> Option<usize> {
        let best = (0..READINGS).min_by(|&a, &b| self.means[a].total_cmp(&self.means[b]))?;
        (self.means[stated] - self.means[best] > MIN_GAIN.ln()).then_some(best)
    }
}

/// Of one camera.
#[derive(Default)]
pub struct MisfitCheck {
    /// The newest keyframe that has been used.
    keyframe: usize,
    focal: Scores<{ 2 * STEPS + 1 }>,
    /// For depths along the optical axis, and along each pixel's ray.
    kind: Scores<2>,
}

impl MisfitCheck {
    pub fn update(&mut self, window: &Window, index: usize) {
        let Some(model) = window.cameras[index].map(|camera| camera.model) else { return };
        let (camera, newest) = (&model.ideal, window.newest());
        let wants_kind = self.kind.pairs < MAX_PAIRS && !model.is_pair();
        if std::mem::replace(&mut self.keyframe, newest.id) == newest.id
            || !(wants_kind || self.focal.pairs < MAX_PAIRS)
        {
            return;
        }
        let mut earlier =
            window.keyframes.iter().map(|keyframe| (keyframe, shared(window, index, [keyframe.id, newest.id])));
        let Some((earlier, pairs)) = earlier.find(|(_, pairs)| pairs.len() >= MIN_LANDMARKS) else { return };
        let step = (earlier.pose * model.body_from_camera).inv_mul(&(newest.pose * model.body_from_camera));
        let nearness = pairs.iter().map(|[first, _]| camera.inverse_depth(first.z)).sum::<f64>() / pairs.len() as f64;
        if step.rotation.angle() > MIN_TURN && self.focal.pairs < MAX_PAIRS {
            self.focal.add(|reading| {
                let factor = focal_factor(reading as f64);
                // A pair's depths grow with its focal length, and a depth image's do not.
                let baseline = camera.baseline / if model.is_pair() { 1.0 } else { factor };
                error(
                    &StereoCamera { fx: camera.fx * factor, fy: camera.fy * factor, baseline, ..*camera },
                    false,
                    &pairs,
                    &step,
                )
            });
        }
        if step.translation.vector.norm() * nearness > MIN_TRAVEL && wants_kind {
            self.kind.add(|reading| error(camera, reading == 1, &pairs, &step));
        }
    }

    /// Whether the calibration may be far off, so that other sensors must not be blamed for disagreeing with it.
    pub fn has_doubt(&self, camera: &StereoCamera) -> bool {
        self.focal.better(STEPS).is_some() || self.kind.better(0).is_some() || other_size(camera).is_some()
    }

    pub fn diagnosis(&self, camera: &StereoCamera) -> Option<String> {
        let of_size = other_size(camera).map(|[width, height]| {
            format!(
                "principal point lies where that of a {width:.0}x{height:.0} image would, but its images are {}x{}; \
                 unless they are cropped so, calibrate it at the size in use",
                camera.width, camera.height
            )
        });
        let of_kind = self.kind.better(0).filter(|_| self.kind.pairs >= MIN_PAIRS).map(|_| {
            "depths are distances along each pixel's ray, which bends the map; have the driver give them along the \
             optical axis, as REP 118 says"
                .into()
        });
        let of_focal = self.focal.better(STEPS).filter(|_| self.focal.pairs >= MIN_PAIRS).map(|best| {
            // The vertex of the parabola through the squared errors.
            let middle = best.clamp(1, 2 * STEPS - 1);
            let [below, at, above] =
                [middle - 1, middle, middle + 1].map(|reading| (2.0 * self.focal.means[reading]).exp());
            let offset = (0.5 * (below - above) / (below + above - 2.0 * at).max(f64::EPSILON)).clamp(-1.0, 1.0);
            format!(
                "focal length is stated as {:.0} pixels, but about {:.0} would fit its images; that is too much to \
                 correct, so calibrate it again",
                camera.fx,
                camera.fx * focal_factor(middle as f64 + offset)
            )
        });
        of_size.or(of_kind).or(of_focal)
    }
}

fn focal_factor(reading: f64) -> f64 {
    STEP.powf(reading - STEPS as f64)
}

/// The size of image whose middle the principal point is, if that is far from this one's.
fn other_size(camera: &StereoCamera) -> Option<[f64; 2]> {
    let offsets = [camera.cx / camera.width as f64 - 0.5, camera.cy / camera.height as f64 - 0.5];
    let is_scaled = offsets.iter().all(|offset| offset.abs() > MAX_OFF_CENTRE) && offsets[0] * offsets[1] > 0.0;
    is_scaled.then_some([2.0 * camera.cx, 2.0 * camera.cy])
}

/// The landmarks of camera `index` whose depth both `keyframes` measured.
fn shared(window: &Window, index: usize, keyframes: [usize; 2]) -> Vec<Pair> {
    let own = window.landmarks.iter().filter(|landmark| landmark.camera == index);
    let pairs = own.filter_map(|landmark| {
        let measured = landmark.observations.iter().filter(|seen| seen.pair_covariance.is_some());
        let [first, second] = keyframes.map(|keyframe| measured.clone().find(|seen| seen.keyframe == keyframe));
        Some([first?.measurement.xyz(), second?.measurement.xyz()])
    });
    let pairs: Vec<_> = pairs.collect();
    pairs.iter().step_by((pairs.len() / (2 * MIN_LANDMARKS)).max(1)).copied().collect()
}

/// The median pixels by which the best motion near `guess` misses the later keyframe's measurements.
fn error(camera: &StereoCamera, is_along_ray: bool, pairs: &[Pair], guess: &Pose) -> Option<f64> {
    let point = |[first, second]: &Pair| {
        let direction = camera.ray(first.x, first.y);
        let scale = camera.inverse_depth(first.z) * if is_along_ray { direction.norm() } else { 1.0 };
        PointMatch { direction, scale, pixel: second.xy(), whitening: Matrix2::identity() / SIGMA, votes: true }
    };
    let cameras = [CameraMatches {
        camera: *camera,
        camera_from_body: Pose::identity(),
        matches: pairs.iter().map(point).collect(),
    }];
    let back = fit(&cameras, guess, None)?.pose.pose.inverse();
    let miss = |point: &PointMatch| {
        let seen = back.rotation * point.direction + back.translation.vector * point.scale;
        (camera.project_scaled(&seen, 0.0).xy() - point.pixel).norm()
    };
    quantile(&mut cameras[0].matches.iter().map(miss).collect::<Vec<_>>(), 0.5)
}
