//! STAR: the centre-surround detector of Konolige et al. A disc is approximated by an upright square plus one turned by
//! 45 degrees, so that each response takes a fixed number of look-ups in two integral images.

use opencv::core::{CV_32S, CV_64F, Mat, MatTraitConstManual};

use super::Corner;
use crate::camera::GrayImage;
use crate::error::Result;

/// Half sides of the inner squares. Each surround has twice the half side. Larger blobs exceed a tracking patch.
const SIZES: [usize; 4] = [1, 2, 3, 4];
/// How far from the border the largest surround's corners reach.
const MARGIN: usize = 14;
/// A point whose principal curvatures differ by more than this ratio lies on a line.
const LINE_RATIO: f32 = 10.0;

/// Replaces `corners` with the extrema over position and size whose centre and surround differ by more than
/// `threshold` grey levels.
pub fn detect_star(image: &GrayImage, threshold: u8, corners: &mut Vec<Corner>) -> Result<()> {
    corners.clear();
    let (width, height) = (image.width, image.height);
    if width.min(height) <= 2 * MARGIN + 4 {
        return Ok(());
    }
    let (mut upright, mut squares, mut tilted) = (Mat::default(), Mat::default(), Mat::default());
    opencv::imgproc::integral3(&image.as_mat()?, &mut upright, &mut squares, &mut tilted, CV_32S, CV_64F)?;
    let sums = Integrals { upright: upright.data_typed()?, tilted: tilted.data_typed()?, stride: width + 1 };

    let mut strongest = vec![0.0_f32; width * height];
    let (mut inner, mut outer) = (vec![0; width - 2 * MARGIN], vec![0; width - 2 * MARGIN]);
    for (y, size) in (MARGIN..height - MARGIN).flat_map(|y| SIZES.map(|size| (y, size))) {
        let (inner_area, outer_area) = (sums.stars(y, size, &mut inner), sums.stars(y, 2 * size, &mut outer));
        for (best, (&inner, &outer)) in strongest[y * width + MARGIN..].iter_mut().zip(inner.iter().zip(&outer)) {
            let response = inner as f32 / inner_area - (outer - inner) as f32 / (outer_area - inner_area);
            *best = if response.abs() > best.abs() { response } else { *best };
        }
    }
    for (y, x) in (MARGIN + 2..height - MARGIN - 2).flat_map(|y| (MARGIN + 2..width - MARGIN - 2).map(move |x| (y, x)))
    {
        let score = strongest[y * width + x].abs();
        let near = |k: usize| strongest[(y + k / 5 - 2) * width + x + k % 5 - 2];
        if score > f32::from(threshold) && (0..25).all(|k| k == 12 || near(k).abs() < score) && !is_line(near) {
            corners.push(Corner { x: x as u16, y: y as u16, score });
        }
    }
    Ok(())
}

/// The Harris measure over a 5x5 block of responses, numbered row by row.
fn is_line(near: impl Fn(usize) -> f32) -> bool {
    let (mut xx, mut xy, mut yy) = (0.0, 0.0, 0.0);
    for k in [6, 7, 8, 11, 12, 13, 16, 17, 18] {
        let (dx, dy) = (near(k + 1) - near(k - 1), near(k + 5) - near(k - 5));
        (xx, xy, yy) = (xx + dx * dx, xy + dx * dy, yy + dy * dy);
    }
    (xx + yy) * (xx + yy) * LINE_RATIO >= (LINE_RATIO + 1.0).powi(2) * (xx * yy - xy * xy)
}

struct Integrals<'a> {
    upright: &'a [i32],
    tilted: &'a [i32],
    stride: usize,
}

impl Integrals<'_> {
    /// Fills `sums` for the stars centred along row `y`, from `MARGIN` on, and gives their area. The integrals of a
    /// large image wrap around, which their differences survive.
    fn stars(&self, y: usize, half: usize, sums: &mut [i32]) -> f32 {
        let (x, reach) = (MARGIN, half + half / 2);
        sums.fill(0);
        let mut add = |table: &[i32], column: usize, row: usize, sign: i32| {
            for (sum, value) in sums.iter_mut().zip(&table[row * self.stride + column..]) {
                *sum = sum.wrapping_add(value.wrapping_mul(sign));
            }
        };
        add(self.upright, x + half + 1, y + half + 1, 1);
        add(self.upright, x - half, y + half + 1, -1);
        add(self.upright, x + half + 1, y - half, -1);
        add(self.upright, x - half, y - half, 1);
        // Entry (X, Y) sums the triangle above its apex, the pixel (X - 1, Y - 1).
        add(self.tilted, x + 1, y + reach + 1, 1);
        add(self.tilted, x - reach, y, -1);
        add(self.tilted, x + reach + 1, y + 1, -1);
        add(self.tilted, x, y - reach, 1);
        ((2 * half + 1).pow(2) + 2 * reach * (reach + 1)) as f32
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_blobs_of_either_sign_and_no_line() {
        let blob = |x: f32, y: f32, sigma: f32| (-(x * x + y * y) / (2.0 * sigma * sigma)).exp();
        let value = |index: usize| {
            let (x, y) = ((index % 140) as f32, (index / 140) as f32);
            let sum = blob(x - 30.0, y - 30.0, 2.0) - blob(x - 70.0, y - 50.0, 3.0) + blob(x - 110.0, 0.0, 2.0);
            (128.0 + 100.0 * sum) as u8
        };
        let mut corners = Vec::new();
        detect_star(&GrayImage::new(140, 80, (0..140 * 80).map(value).collect()).unwrap(), 20, &mut corners).unwrap();
        assert_eq!(corners.iter().map(|corner| (corner.x, corner.y)).collect::<Vec<_>>(), [(30, 30), (70, 50)]);
    }
}
