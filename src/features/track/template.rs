//! Sub-pixel alignment of a stored patch, by inverse composition.
//!
//! Gain and offset are free. The shape comes from the cameras' relative pose and a plane through the point, so only
//! the position and the plane's slope are estimated. A patch is always compared with its first appearance, which keeps
//! a track from sliding. See "The patch warp" in `docs/mathematics.md`.

use multiversion::multiversion;
use nalgebra::{Matrix2, Matrix2x4, Matrix4, Matrix6, Vector2, Vector4, Vector6};

use super::sample::{AREA, Patch, REACH, SIDE};
use super::sums::{moments, second_moments};
use super::{Slope, Warp};
use crate::camera::GrayImage;

const MAX_ITERATIONS: usize = 8;
/// A step shorter than this, in patch pixels, ends the iteration.
const SETTLED: f32 = 0.05;
/// The square of a step, in patch pixels, that is short enough for a rough result or for the last iteration.
const ROUGH_STEP_SQUARED: f32 = 0.02;
/// An alignment that correlates less after three iterations is given up.
const HOPELESS_CORRELATION: f32 = 0.4;
/// A patch whose values, less their mean, have a smaller norm in grey levels is blank.
const MIN_PATCH_NORM: f32 = 2.0;
/// Residuals of neighbouring pixels are correlated, so they count as this many times fewer.
const RESIDUAL_CORRELATION: f32 = 3.0;

/// A patch with zero mean and unit length, and its gradients.
#[derive(Debug, Clone)]
pub struct Template {
    /// Where it was cut, in the image that it was cut from.
    pub centre: Vector2<f32>,
    pub values: Patch,
    gradients: [Patch; 2],
    /// The sums of the gradients, of both times x and of both times y: times `values`, and alone.
    own_moments: Vector6<f32>,
    flat_moments: Vector6<f32>,
    /// The normal matrix of an affine change, with gain and offset eliminated. Ordered as the moments.
    hessian: Matrix6<f32>,
}

/// Where a template was found.
#[derive(Debug, Clone, Copy)]
pub struct Alignment {
    pub warp: Warp,
    /// Of the warp's centre.
    pub covariance: Matrix2<f32>,
    /// The prior, updated with what this image shows.
    pub slope: Slope,
    /// Normalized cross-correlation.
    pub correlation: f32,
}

impl Template {
    /// The patch of whole pixels whose centre is nearest to `near`. None at the border or on a blank surface.
    pub fn cut(image: &GrayImage, near: Vector2<f32>) -> Option<Self> {
        let (left, top) = ((near.x - REACH + 0.5) as usize, (near.y - REACH + 0.5) as usize);
        if left == 0 || top == 0 || left >= image.width.saturating_sub(SIDE) || top >= image.height.saturating_sub(SIDE)
        {
            return None;
        }
        let (mut values, mut gradients) = (Patch::ZERO, [Patch::ZERO; 2]);
        normalize(image, left, top, &mut values, &mut gradients)?;
        let tail = |sums: [f32; 9]| Vector6::from_column_slice(&sums[3..]);
        let own_moments = tail(moments(&values, &values, &gradients));
        let flat_moments = tail(moments(&Patch([1.0; AREA]), &values, &gradients));
        let products = [(0, 0), (0, 1), (1, 1)].map(|(a, b)| second_moments(&gradients[a], &gradients[b]));
        // Which of 1, x, y, x², xy and y² is the product of two of 1, x and y.
        const POWER: [[usize; 3]; 3] = [[0, 1, 2], [1, 3, 4], [2, 4, 5]];
        let hessian = Matrix6::from_fn(|row, column| {
            products[row % 2 + column % 2][POWER[row / 2][column / 2]]
                - own_moments[row] * own_moments[column]
                - flat_moments[row] * flat_moments[column] * (1.0 / AREA as f32)
        });
        let centre = Vector2::new(left as f32 + REACH, top as f32 + REACH);
        Some(Self { centre, values, gradients, own_moments, flat_moments, hessian })
    }

    /// The ratio of its weakest to its strongest gradient direction: 0 for a straight edge, 1 for a blob.
    pub fn roundness(&self) -> f32 {
        let (xx, xy, yy) = (self.hessian.m11, self.hessian.m12, self.hessian.m22);
        let anisotropy = Vector2::new(xx - yy, 2.0 * xy).norm();
        (xx + yy - anisotropy) / (xx + yy + anisotropy)
    }

    /// Finds the template in `image`, starting from `warp`, which was made with `prior`'s slope.
    pub fn align(&self, image: &GrayImage, mut warp: Warp, prior: &Slope) -> Option<Alignment> {
        // A change of slope shears the patch along the epipolar line.
        let along = warp.linear.try_inverse()? * warp.parallax;
        let shear = Matrix2x4::new(along.x, along.y, 0.0, 0.0, 0.0, 0.0, along.x, along.y);
        let mixed = shear * self.hessian.fixed_view::<4, 2>(2, 0);
        let tilt = shear * Matrix4::from(self.hessian.fixed_view::<4, 4>(2, 2)) * shear.transpose();
        let shift_inverse = Matrix2::from(self.hessian.fixed_view::<2, 2>(0, 0)).try_inverse()?;
        let coupling = mixed * shift_inverse;
        let tilt_alone = tilt - coupling * mixed.transpose();

        let (mut slope, mut patch) = (prior.value, Patch::ZERO);
        for iteration in 1..=MAX_ITERATIONS {
            if !patch.sample(image, &warp) {
                return None;
            }
            let (correlation, gradient) = self.compare(&patch)?;
            let variance = RESIDUAL_CORRELATION * (1.0 - correlation * correlation).max(1e-3) / AREA as f32;
            let (by_shift, by_tilt) = (gradient.xy(), shear * Vector4::from(gradient.fixed_rows::<4>(2)));
            let tilt_inverse = (tilt_alone + prior.information * variance).try_inverse()?;
            let prior_gradient = prior.information * (slope - prior.value) * variance;
            let tilt_step = -tilt_inverse * (by_tilt - coupling * by_shift + prior_gradient);
            let shift_step = -shift_inverse * by_shift - coupling.transpose() * tilt_step;

            warp.centre += warp.linear * shift_step;
            warp.linear += warp.parallax * tilt_step.transpose();
            slope += tilt_step;
            let moved = shift_step.norm_squared() + 4.0 * tilt_step.norm_squared() * along.norm_squared();
            if moved < SETTLED * SETTLED || (iteration == MAX_ITERATIONS && moved < ROUGH_STEP_SQUARED) {
                let unit_covariance = shift_inverse + coupling.transpose() * tilt_inverse * coupling;
                let covariance = warp.linear * unit_covariance * warp.linear.transpose() * variance;
                let slope = Slope { value: slope, information: prior.information + tilt_alone / variance };
                return Some(Alignment { warp, covariance, slope, correlation });
            }
            if iteration >= 3 && correlation < HOPELESS_CORRELATION {
                break;
            }
        }
        None
    }

    /// A rough and cheap [`Self::align`] that only shifts. Gives the warp and the correlation.
    pub fn shift(&self, image: &GrayImage, mut warp: Warp) -> Option<(Warp, f32)> {
        let inverse = Matrix2::from(self.hessian.fixed_view::<2, 2>(0, 0)).try_inverse()?;
        let (mut patch, mut found) = (Patch::ZERO, None);
        for _ in 0..MAX_ITERATIONS {
            if !patch.sample(image, &warp) {
                return None;
            }
            let (correlation, gradient) = self.compare(&patch)?;
            let step = inverse * gradient.xy();
            warp.centre -= warp.linear * step;
            found = Some((warp, correlation));
            if step.norm_squared() < ROUGH_STEP_SQUARED {
                break;
            }
        }
        found
    }

    /// The correlation of `patch` with the template, and the gradient of their squared difference by an affine change.
    #[inline]
    fn compare(&self, patch: &Patch) -> Option<(f32, Vector6<f32>)> {
        let [sum, squares, product, moments @ ..] = moments(patch, &self.values, &self.gradients);
        let mean = sum / AREA as f32;
        let length = (squares - sum * mean).sqrt();
        let correlation = product / length;
        let gradient =
            (Vector6::from(moments) - self.flat_moments * mean) * (1.0 / length) - self.own_moments * correlation;
        (length > MIN_PATCH_NORM).then_some((correlation, gradient))
    }
}

/// Fills a patch and its gradients from the square at `left`, `top`. None where it varies by under one grey level.
#[multiversion(targets("x86_64+avx2"))]
fn normalize(image: &GrayImage, left: usize, top: usize, values: &mut Patch, gradients: &mut [Patch; 2]) -> Option<()> {
    // The square itself with a row above and below, and the square one pixel to either side.
    let (mut middle, mut before, mut after) = ([[0; SIDE]; SIDE + 2], [[0; SIDE]; SIDE], [[0; SIDE]; SIDE]);
    for (row, pixels) in middle.iter_mut().enumerate() {
        let line = &image.row(top + row - 1)[left - 1..][..SIDE + 2];
        pixels.copy_from_slice(&line[1..=SIDE]);
        if (1..=SIDE).contains(&row) {
            before[row - 1].copy_from_slice(&line[..SIDE]);
            after[row - 1].copy_from_slice(&line[2..]);
        }
    }
    let (middle, before, after) = (middle.as_flattened(), before.as_flattened(), after.as_flattened());
    // A plain loop: a closure here has this function's target features, so `fold` could not inline it.
    let (mut sum, mut squares) = (0, 0);
    for &pixel in &middle[SIDE..][..AREA] {
        sum += i32::from(pixel);
        squares += i32::from(pixel) * i32::from(pixel);
    }
    let mean = sum as f32 / AREA as f32;
    let length = (squares as f32 - sum as f32 * mean).max(0.0).sqrt();
    let (scale, [across, down]) = (1.0 / length, gradients);
    for index in 0..AREA {
        values.0[index] = (f32::from(middle[index + SIDE]) - mean) * scale;
        across.0[index] = (i32::from(after[index]) - i32::from(before[index])) as f32 * (0.5 * scale);
        down.0[index] = (i32::from(middle[index + 2 * SIDE]) - i32::from(middle[index])) as f32 * (0.5 * scale);
    }
    (length > SIDE as f32).then_some(())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::super::test_picture;
    use super::*;

    proptest! {
        #![proptest_config(proptest::test_runner::Config { cases: 32, ..crate::seeded() })]

        #[test]
        fn finds_a_shifted_sheared_and_dimmed_patch(dx in -1.0..1.0_f32, dy in -1.0..1.0_f32, shear in -0.2..0.2_f32) {
            let template = Template::cut(&test_picture(|x, y| (x, y)), Vector2::new(80.4, 60.4)).unwrap();
            let mut image = test_picture(|x, y| (x - dx + shear * (y - dy - 60.5), y - dy));
            image.pixels.iter_mut().for_each(|pixel| *pixel = *pixel / 2 + 30);
            let start = Warp { parallax: -Vector2::x(), ..Warp::at(template.centre) };
            let prior = Slope { value: Vector2::zeros(), information: Matrix2::identity() };
            let found = template.align(&image, start, &prior).unwrap();
            prop_assert!((found.warp.centre - Vector2::new(80.5 + dx, 60.5 + dy)).norm() < 0.05);
            prop_assert!((found.slope.value - Vector2::new(0.0, shear)).norm() < 0.02);
        }
    }
}
