//! Square patches of an image: cut out whole, or sampled through a warp.

use super::Warp;
use crate::camera::GrayImage;

/// Pixels along a patch's side. It is even, so a patch's centre lies between pixels.
pub const SIDE: usize = 12;
pub const AREA: usize = SIDE * SIDE;
/// From the centre to the outermost pixels.
pub const REACH: f32 = (SIDE as f32 - 1.0) / 2.0;
pub const LANES: usize = 8;

/// A value for each pixel of a patch, row by row.
#[derive(Debug, Clone, Copy)]
#[repr(align(32))]
pub struct Patch(pub [f32; AREA]);

/// Each pixel's offset from the centre.
pub static OFFSET_X: Patch = offsets(1);
pub static OFFSET_Y: Patch = offsets(SIDE);

const fn offsets(period: usize) -> Patch {
    let (mut values, mut index) = ([0.0; AREA], 0);
    while index < AREA {
        values[index] = (index / period % SIDE) as f32 - REACH;
        index += 1;
    }
    Patch(values)
}

impl Patch {
    pub const ZERO: Self = Self([0.0; AREA]);

    /// The sum of `term` over all pixels, in an order that vectorizes.
    #[inline(always)]
    pub fn sum(term: impl Fn(usize) -> f32) -> f32 {
        let mut lanes = [0.0; 2 * LANES];
        for block in 0..AREA / (2 * LANES) {
            for (lane, total) in lanes.iter_mut().enumerate() {
                *total += term(block * 2 * LANES + lane);
            }
        }
        let halves: [f32; LANES] = std::array::from_fn(|lane| lanes[lane] + lanes[lane + LANES]);
        let quarters: [f32; 4] = std::array::from_fn(|lane| halves[lane] + halves[lane + 4]);
        (quarters[0] + quarters[2]) + (quarters[1] + quarters[3])
    }

    #[inline(always)]
    pub fn dot(&self, other: &Self) -> f32 {
        Self::sum(|index| self.0[index] * other.0[index])
    }

    /// Takes away the mean, and gives the length of what is left.
    #[inline(always)]
    pub fn centre(&mut self) -> f32 {
        let mean = Self::sum(|index| self.0[index]) / AREA as f32;
        self.0.iter_mut().for_each(|value| *value -= mean);
        self.dot(self).sqrt()
    }

    /// Fills the patch by bilinear interpolation. False, with nothing read, where it would leave the image.
    #[inline]
    pub fn sample(&mut self, image: &GrayImage, warp: &Warp) -> bool {
        if !warp.fits(image, 0.01) || image.width < SIDE {
            return false;
        }
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx2") {
            // SAFETY: the processor has AVX2.
            unsafe { self.sample_avx2(image, warp) };
            return true;
        }
        self.sample_portable(image, warp);
        true
    }

    /// Three passes, so that all but the loads vectorize.
    fn sample_portable(&mut self, image: &GrayImage, warp: &Warp) {
        let (mut right, mut down, mut starts) = (Self::ZERO, Self::ZERO, [0; AREA]);
        for (index, start) in starts.iter_mut().enumerate() {
            let (x, y) = warp.apply(OFFSET_X.0[index], OFFSET_Y.0[index]);
            (right.0[index], down.0[index]) = (x - x as i32 as f32, y - y as i32 as f32);
            *start = y as i32 * image.width as i32 + x as i32;
        }
        let around = starts.map(|start| {
            let block = &image.pixels[start as usize..][..image.width + 2];
            [block[0], block[1], block[image.width], block[image.width + 1]]
        });
        for (index, value) in self.0.iter_mut().enumerate() {
            let [a, b, c, d] = around[index].map(f32::from);
            let (upper, lower) = (a + (b - a) * right.0[index], c + (d - c) * right.0[index]);
            *value = upper + (lower - upper) * down.0[index];
        }
    }

    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx2")]
    fn sample_avx2(&mut self, image: &GrayImage, warp: &Warp) {
        use std::arch::x86_64::*;

        let combine = |a: f32, x, b: f32, y| {
            _mm256_add_ps(_mm256_mul_ps(_mm256_set1_ps(a), x), _mm256_mul_ps(_mm256_set1_ps(b), y))
        };
        let blend = |a, b, share| _mm256_add_ps(a, _mm256_mul_ps(_mm256_sub_ps(b, a), share));
        let low_byte = |words| _mm256_cvtepi32_ps(_mm256_and_si256(words, _mm256_set1_epi32(255)));
        let (m, one) = (&warp.linear, _mm256_set1_ps(1.0));
        let last_start = _mm256_set1_epi32((image.pixels.len() - image.width - 2) as i32);
        let next_row = &image.pixels[image.width - 2..];
        for block in (0..AREA).step_by(LANES) {
            // SAFETY: AREA is a multiple of LANES, so eight values follow `block`.
            let (x, y) = unsafe {
                (_mm256_loadu_ps(OFFSET_X.0[block..].as_ptr()), _mm256_loadu_ps(OFFSET_Y.0[block..].as_ptr()))
            };
            let shrink = _mm256_div_ps(one, _mm256_add_ps(one, combine(warp.perspective.x, x, warp.perspective.y, y)));
            let u = _mm256_add_ps(_mm256_set1_ps(warp.centre.x), _mm256_mul_ps(combine(m.m11, x, m.m12, y), shrink));
            let v = _mm256_add_ps(_mm256_set1_ps(warp.centre.y), _mm256_mul_ps(combine(m.m21, x, m.m22, y), shrink));
            let (column, row) = (_mm256_cvttps_epi32(u), _mm256_cvttps_epi32(v));
            let start = _mm256_add_epi32(_mm256_mullo_epi32(row, _mm256_set1_epi32(image.width as i32)), column);
            let start = _mm256_min_epu32(start, last_start);
            // SAFETY: `start` is clamped to `len - width - 2`, and the caller saw a width of at least 4. So four bytes
            // from `start`, and four from `start + width - 2`, lie within the pixels.
            let (upper, lower) = unsafe {
                let gather = |bytes: &[u8]| _mm256_i32gather_epi32::<1>(bytes.as_ptr().cast(), start);
                (gather(&image.pixels), _mm256_srli_epi32::<16>(gather(next_row)))
            };
            let right = _mm256_sub_ps(u, _mm256_cvtepi32_ps(column));
            let across = |words| blend(low_byte(words), low_byte(_mm256_srli_epi32::<8>(words)), right);
            let value = blend(across(upper), across(lower), _mm256_sub_ps(v, _mm256_cvtepi32_ps(row)));
            // SAFETY: the slice holds eight values.
            unsafe { _mm256_storeu_ps(self.0[block..block + LANES].as_mut_ptr(), value) };
        }
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::{Matrix2, Vector2};
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn the_fast_and_portable_paths_agree(x in -9.0..170.0_f32, y in -9.0..130.0_f32, skew in -0.5..0.5_f32) {
            let image = super::super::test_picture(|x, y| (x, y));
            let linear = Matrix2::new(1.0, skew, -0.3, 0.8);
            let warp = Warp { linear, perspective: Vector2::new(0.01, -0.02), ..Warp::at(Vector2::new(x, y)) };
            let (mut fast, mut portable) = (Patch::ZERO, Patch::ZERO);
            if fast.sample(&image, &warp) {
                portable.sample_portable(&image, &warp);
                prop_assert!(fast.0.iter().zip(portable.0).all(|(a, b)| (a - b).abs() < 0.01));
            } else {
                prop_assert!(!(12.0..148.0).contains(&x) || !(12.0..108.0).contains(&y));
            }
        }
    }
}
