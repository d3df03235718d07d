//! An image at ever greater blur, halved in size whenever the blur has doubled.

use std::f32::consts::SQRT_2;

use multiversion::multiversion;

use crate::camera::GrayImage;

/// The Gaussian blur of an octave's levels, in the octave's own pixels.
pub const SIGMAS: [f32; 4] = [1.0, SQRT_2, 2.0, 2.0 * SQRT_2];
/// The blur that a camera's image is taken to have.
const CAMERA_SIGMA: f32 = 0.5;
const MAX_OCTAVES: usize = 4;
/// Pixels that the blur handles at once, and so the least side of an octave.
const RUN: usize = 32;
const MAX_RADIUS: usize = 6;

/// An image of floats.
#[derive(Debug, Clone, Default)]
pub struct Plane {
    pub width: usize,
    pub height: usize,
    pub values: Vec<f32>,
}

impl Plane {
    #[inline(always)]
    pub fn row(&self, row: usize) -> &[f32] {
        &self.values[row * self.width..][..self.width]
    }

    fn reshape(&mut self, width: usize, height: usize) {
        (self.width, self.height) = (width, height);
        self.values.resize(width * height, 0.0);
    }
}

/// Pixel `p` of octave `o` lies at pixel `p * 2^o` of the image. The buffers are used again for the next image.
#[derive(Debug, Default)]
pub struct ScaleSpace {
    pub octaves: Vec<[Plane; 4]>,
}

impl ScaleSpace {
    /// An image with a side under 32 pixels gets no octave.
    pub fn build(&mut self, image: &GrayImage) {
        let count = (0..MAX_OCTAVES).take_while(|octave| image.width.min(image.height) >> octave >= RUN).count();
        self.octaves.resize_with(count, Default::default);
        for index in 0..count {
            let (finer, rest) = self.octaves.split_at_mut(index);
            let levels = &mut rest[0];
            if let Some(finer) = finer.last() {
                halve(&finer[2], &mut levels[0]);
            } else {
                let [first, scratch, ..] = levels;
                scratch.reshape(image.width, image.height);
                scratch.values.iter_mut().zip(&image.pixels).for_each(|(value, &pixel)| *value = f32::from(pixel));
                blur(scratch, (SIGMAS[0].powi(2) - CAMERA_SIGMA.powi(2)).sqrt(), first);
            }
            for level in 1..SIGMAS.len() {
                let (sharper, rest) = levels.split_at_mut(level);
                blur(&sharper[level - 1], (SIGMAS[level].powi(2) - SIGMAS[level - 1].powi(2)).sqrt(), &mut rest[0]);
            }
        }
    }

    /// The level whose blur is nearest to `sigma` image pixels, and the size of an image pixel in it.
    pub fn nearest(&self, sigma: f32) -> (&Plane, f32) {
        let step = (2.0 * (sigma / SIGMAS[0]).log2()).round() as usize;
        let octave = (step / 2).min(self.octaves.len() - 1);
        (&self.octaves[octave][(step - 2 * octave).min(3)], 1.0 / (1 << octave) as f32)
    }
}

fn halve(source: &Plane, target: &mut Plane) {
    target.reshape(source.width / 2, source.height / 2);
    for (row, values) in target.values.chunks_exact_mut(target.width).enumerate() {
        values.iter_mut().zip(source.row(2 * row).as_chunks::<2>().0).for_each(|(value, pair)| *value = pair[0]);
    }
}

/// Gaussian blur, repeating the border. The source is at least 32 pixels wide, and `sigma` at most 2.
#[multiversion(targets("x86_64+avx2"))]
pub fn blur(source: &Plane, sigma: f32, target: &mut Plane) {
    let (width, height) = (source.width, source.height);
    let radius = ((3.0 * sigma).round() as usize).min(MAX_RADIUS);
    let mut weights: Vec<f32> = (0..=radius).map(|tap| libm::expf(-0.5 * (tap as f32 / sigma).powi(2))).collect();
    // The middle tap is taken as a pair, like the others.
    weights[0] /= 2.0;
    let total = 2.0 * weights.iter().sum::<f32>();
    weights.iter_mut().for_each(|weight| *weight /= total);

    target.reshape(width, height);
    let mut padded = vec![0.0; width + 2 * radius];
    for (row, values) in target.values.chunks_exact_mut(width).enumerate() {
        let rows = |tap: usize| (row.saturating_sub(tap) * width, (row + tap).min(height - 1) * width);
        weigh_pairs(&source.values, &weights, rows, &mut padded[radius..][..width]);
        let (first, last) = (padded[radius], padded[radius + width - 1]);
        padded[..radius].fill(first);
        padded[radius + width..].fill(last);
        weigh_pairs(&padded, &weights, |tap| (radius - tap, radius + tap), values);
    }
}

/// Sums, over the taps, the weight times the two runs of `source` that start at `starts(tap)`.
#[inline(always)]
fn weigh_pairs(source: &[f32], weights: &[f32], starts: impl Fn(usize) -> (usize, usize), target: &mut [f32]) {
    for run in 0..target.len().div_ceil(RUN) {
        let column = (run * RUN).min(target.len() - RUN);
        let mut sums = [0.0; RUN];
        for (tap, weight) in weights.iter().enumerate() {
            let (before, after) = starts(tap);
            let (before, after) = (&source[before + column..][..RUN], &source[after + column..][..RUN]);
            for lane in 0..RUN {
                sums[lane] += weight * (before[lane] + after[lane]);
            }
        }
        target[column..][..RUN].copy_from_slice(&sums);
    }
}

#[cfg(test)]
mod tests {
    use opencv::core::{BORDER_REPLICATE, Mat, Size};
    use opencv::prelude::*;

    use super::*;

    #[test]
    fn the_blur_agrees_with_opencv() {
        let mut random = fastrand::Rng::with_seed(1);
        let source = Plane { width: 45, height: 33, values: (0..45 * 33).map(|_| 255.0 * random.f32()).collect() };
        let (mut ours, mut theirs) = (Plane::default(), Mat::default());
        blur(&source, 2.0, &mut ours);
        let mat = Mat::new_rows_cols_with_data(33, 45, &source.values).unwrap();
        opencv::imgproc::gaussian_blur(&mat, &mut theirs, Size::new(13, 13), 2.0, 2.0, BORDER_REPLICATE).unwrap();
        assert!(ours.values.iter().zip(theirs.data_typed::<f32>().unwrap()).all(|(a, b)| (a - b).abs() < 1e-3));
    }
}
