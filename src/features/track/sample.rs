//! Square patches of an image: cut out whole, or sampled through a warp.

use multiversion::multiversion;

use super::Warp;
use crate::camera::GrayImage;

/// Pixels along a patch's side. It is even, so a patch's centre lies between pixels.
pub const SIDE: usize = 12;
pub const AREA: usize = SIDE * SIDE;
/// From the centre to the outermost pixels.
pub const REACH: f32 = (SIDE as f32 - 1.0) / 2.0;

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

    pub fn dot(&self, other: &Self) -> f32 {
        super::sums::dot(self, other)
    }

    /// Fills the patch by bilinear interpolation, less mid-grey, which keeps later sums precise.
    /// False, with nothing read, where it would leave the image.
    #[inline]
    pub fn sample(&mut self, image: &GrayImage, warp: &Warp) -> bool {
        let fits = warp.fits(image, 0.01);
        if fits {
            interpolate(self, image, warp);
        }
        fits
    }
}

/// Three passes, so that all but the loads vectorize. Gather instructions are slower on many processors.
#[multiversion(targets("x86_64+avx2+fma"))]
fn interpolate(patch: &mut Patch, image: &GrayImage, warp: &Warp) {
    /// Adding this rounds to a whole number, which then stands in the low bits.
    const ROUNDER: f32 = 12_582_912.0;
    let (mut right, mut down, mut blocks) = ([0.0; AREA], [0.0; AREA], [0; AREA]);
    let (warp, width) = (*warp, image.width);
    let Some(last_start) = image.pixels.len().checked_sub(width + 2) else { return };
    for index in 0..AREA {
        let (x, y) = warp.apply(OFFSET_X.0[index], OFFSET_Y.0[index]);
        let (column, row) = (x - 0.5 + ROUNDER, y - 0.5 + ROUNDER);
        (right[index], down[index]) = (x - (column - ROUNDER), y - (row - ROUNDER));
        let start = (row.to_bits() & 0xffff).wrapping_mul(width as u32).wrapping_add(column.to_bits() & 0xffff);
        blocks[index] = start.min(last_start as u32);
    }
    for block in &mut blocks {
        // SAFETY: each start was clamped so that two bytes from it, and two from a row further on, are pixels.
        let pair =
            |offset: usize| unsafe { image.pixels.as_ptr().add(*block as usize + offset).cast::<[u8; 2]>().read() };
        *block = u32::from(u16::from_le_bytes(pair(0))) | u32::from(u16::from_le_bytes(pair(width))) << 16;
    }
    for index in 0..AREA {
        let corner = |shift: u32| (blocks[index] >> shift & 255) as i32 as f32;
        let upper = corner(0) + (corner(8) - corner(0)) * right[index];
        let lower = corner(16) + (corner(24) - corner(16)) * right[index];
        patch.0[index] = upper + (lower - upper) * down[index] - 128.0;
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
        fn agrees_with_plain_interpolation(x in -9.0..170.0_f32, y in -9.0..130.0_f32, skew in -0.5..0.5_f32) {
            let image = super::super::test_picture(|x, y| (x, y));
            let linear = Matrix2::new(1.0, skew, -0.3, 0.8);
            let warp = Warp { linear, perspective: Vector2::new(0.01, -0.02), ..Warp::at(Vector2::new(x, y)) };
            let mut patch = Patch::ZERO;
            if patch.sample(&image, &warp) {
                for index in 0..AREA {
                    let (x, y) = warp.apply(OFFSET_X.0[index], OFFSET_Y.0[index]);
                    let along = |row: &[u8]| f32::from(row[x as usize]) * (1.0 - x.fract()) + f32::from(row[x as usize + 1]) * x.fract();
                    let plain = along(image.row(y as usize)) * (1.0 - y.fract()) + along(image.row(y as usize + 1)) * y.fract();
                    prop_assert!((patch.0[index] + 128.0 - plain).abs() < 0.01);
                }
            } else {
                prop_assert!(!(12.0..148.0).contains(&x) || !(12.0..108.0).contains(&y));
            }
        }
    }
}
