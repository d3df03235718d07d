//! Sub-pixel alignment of a stored patch, by inverse composition.
//!
//! Gain and offset are free. The shape comes from the cameras' relative pose and a plane through the point, so only
//! the position and the plane's slope are estimated. A patch is always compared with its first appearance, which keeps
//! a track from sliding.

use multiversion::multiversion;
use nalgebra::{Matrix2, Matrix2x4, Matrix4, Matrix6, Vector2, Vector4, Vector6};

use super::sample::{AREA, OFFSET_X, OFFSET_Y, Patch, REACH, SIDE};
use super::{Slope, Warp};
use crate::camera::GrayImage;

const MAX_ITERATIONS: usize = 8;
/// A step shorter than this, in patch pixels, ends the iteration.
const SETTLED: f32 = 0.03;
/// Residuals of neighbouring pixels are correlated, so they count as this many times fewer.
const RESIDUAL_CORRELATION: f32 = 3.0;

/// A patch with zero mean and unit length, and its gradients.
#[derive(Debug, Clone)]
pub struct Template {
    /// Where it was cut, in the image that it was cut from.
    pub centre: Vector2<f32>,
    pub values: Patch,
    gradient_x: Patch,
    gradient_y: Patch,
    /// What [`moments`] gives for `values`.
    own_moments: Vector6<f32>,
    /// The normal matrix of an affine change, with gain and offset eliminated. Ordered as [`moments`].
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
        cut(image, near)
    }

    /// The ratio of its weakest to its strongest gradient direction: 0 for a straight edge, 1 for a blob.
    pub fn roundness(&self) -> f32 {
        let (xx, xy, yy) = (self.hessian.m11, self.hessian.m12, self.hessian.m22);
        let spread = Vector2::new(xx - yy, 2.0 * xy).norm();
        (xx + yy - spread) / (xx + yy + spread)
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
            let (correlation, gradient) = compare(self, &mut patch)?;
            let variance = RESIDUAL_CORRELATION * (1.0 - correlation * correlation).max(1e-3) / AREA as f32;
            let (by_shift, by_tilt) = (gradient.xy(), shear * Vector4::from(gradient.fixed_rows::<4>(2)));
            let tilt_inverse = (tilt_alone + prior.information * variance).try_inverse()?;
            let pull = prior.information * (slope - prior.value) * variance;
            let tilt_step = -tilt_inverse * (by_tilt - coupling * by_shift + pull);
            let shift_step = -shift_inverse * by_shift - coupling.transpose() * tilt_step;

            warp.centre += warp.linear * shift_step;
            warp.linear += warp.parallax * tilt_step.transpose();
            slope += tilt_step;
            let moved = shift_step.norm_squared() + 4.0 * tilt_step.norm_squared() * along.norm_squared();
            if moved < SETTLED * SETTLED || (iteration == MAX_ITERATIONS && moved < 0.02) {
                let spread = shift_inverse + coupling.transpose() * tilt_inverse * coupling;
                let covariance = warp.linear * spread * warp.linear.transpose() * variance;
                let slope = Slope { value: slope, information: prior.information + tilt_alone / variance };
                return Some(Alignment { warp, covariance, slope, correlation });
            }
            if iteration >= 3 && correlation < 0.4 {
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
            let (correlation, gradient) = compare(self, &mut patch)?;
            let step = inverse * gradient.xy();
            warp.centre -= warp.linear * step;
            found = Some((warp, correlation));
            if step.norm_squared() < 0.02 {
                break;
            }
        }
        found
    }
}

/// Products of `patch` with the two gradients, then with both times x, then with both times y.
#[inline(always)]
fn moments(gradient_x: &Patch, gradient_y: &Patch, patch: &Patch) -> Vector6<f32> {
    let (a, b) = (product(gradient_x, patch), product(gradient_y, patch));
    let (sum_a, sum_b) = (Patch::sum(|index| a.0[index]), Patch::sum(|index| b.0[index]));
    Vector6::new(sum_a, sum_b, a.dot(&OFFSET_X), b.dot(&OFFSET_X), a.dot(&OFFSET_Y), b.dot(&OFFSET_Y))
}

#[inline(always)]
fn product(a: &Patch, b: &Patch) -> Patch {
    let mut product = *a;
    product.0.iter_mut().zip(&b.0).for_each(|(value, factor)| *value *= factor);
    product
}

/// The correlation of `patch` with the template, and the gradient of their squared difference by an affine change.
#[multiversion(targets("x86_64+avx2"))]
fn compare(template: &Template, patch: &mut Patch) -> Option<(f32, Vector6<f32>)> {
    let length = patch.centre();
    let correlation = patch.dot(&template.values) / length;
    let moments = moments(&template.gradient_x, &template.gradient_y, patch);
    (length > 1.0).then(|| (correlation, moments / length - template.own_moments * correlation))
}

#[multiversion(targets("x86_64+avx2"))]
fn cut(image: &GrayImage, near: Vector2<f32>) -> Option<Template> {
    let (left, top) = ((near.x - REACH).round(), (near.y - REACH).round());
    if !(left >= 1.0
        && top >= 1.0
        && left < image.width as f32 - SIDE as f32
        && top < image.height as f32 - SIDE as f32)
    {
        return None;
    }
    let (mut values, mut gradient_x, mut gradient_y) = (Patch::ZERO, Patch::ZERO, Patch::ZERO);
    for row in 0..SIDE {
        let line = |offset: usize| &image.row(top as usize + row + offset - 1)[left as usize - 1..][..SIDE + 2];
        let (above, middle, below) = (line(0), line(1), line(2));
        for column in 0..SIDE {
            let index = row * SIDE + column;
            values.0[index] = f32::from(middle[column + 1]);
            gradient_x.0[index] = f32::from(middle[column + 2]) - f32::from(middle[column]);
            gradient_y.0[index] = f32::from(below[column + 1]) - f32::from(above[column + 1]);
        }
    }
    let length = values.centre();
    if length < SIDE as f32 {
        return None;
    }
    let scale = 1.0 / length;
    for index in 0..AREA {
        values.0[index] *= scale;
        gradient_x.0[index] *= 0.5 * scale;
        gradient_y.0[index] *= 0.5 * scale;
    }
    let mut hessian = Matrix6::zeros();
    for (column, gradient) in [&gradient_x, &gradient_y].into_iter().enumerate() {
        hessian.set_column(column, &moments(&gradient_x, &gradient_y, gradient));
        hessian.set_column(column + 2, &moments(&gradient_x, &gradient_y, &product(gradient, &OFFSET_X)));
        hessian.set_column(column + 4, &moments(&gradient_x, &gradient_y, &product(gradient, &OFFSET_Y)));
    }
    let own_moments = moments(&gradient_x, &gradient_y, &values);
    let flat = moments(&gradient_x, &gradient_y, &Patch([1.0 / SIDE as f32; AREA]));
    hessian -= own_moments * own_moments.transpose() + flat * flat.transpose();
    Some(Template {
        centre: Vector2::new(left + REACH, top + REACH),
        values,
        gradient_x,
        gradient_y,
        own_moments,
        hessian,
    })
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
