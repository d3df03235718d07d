//! A patch's gradients, summed by direction in a grid of overlapping cells.

use std::f32::consts::FRAC_1_SQRT_2 as DIAGONAL;

use multiversion::multiversion;

use super::patch::{Patch, SIDE};

const CELLS: usize = 4;
const COSINES: [f32; 8] = [1.0, DIAGONAL, 0.0, -DIAGONAL, -1.0, -DIAGONAL, 0.0, DIAGONAL];
const SINES: [f32; 8] = [0.0, DIAGONAL, 1.0, DIAGONAL, 0.0, -DIAGONAL, -1.0, -DIAGONAL];
/// Gradients lie between the samples.
const GRADIENTS: usize = SIDE - 1;

pub const LENGTH: usize = CELLS * CELLS * 8;

/// The square roots of the bins' shares, times 1024.
pub type Histogram = [i16; LENGTH];

/// The weight that each row or column of gradients has in each cell: a tent about the cell's middle.
const POOLING: [[f32; CELLS]; GRADIENTS] = {
    let pitch = (GRADIENTS + 1) as f32 / (CELLS + 1) as f32;
    let mut weights = [[0.0; CELLS]; GRADIENTS];
    let mut index = 0;
    while index < GRADIENTS * CELLS {
        let (at, cell) = (index / CELLS, index % CELLS);
        weights[at][cell] = (1.0 - ((at + 1) as f32 / pitch - (cell + 1) as f32).abs()).max(0.0);
        index += 1;
    }
    weights
};

#[multiversion(targets("x86_64+avx2"))]
pub fn histogram(patch: &Patch) -> Histogram {
    let samples = patch.as_flattened();
    let [mut xs, mut ys, mut floors] = [[0.0; SIDE * GRADIENTS]; 3];
    for index in 0..SIDE * GRADIENTS - 1 {
        let (falling, rising) =
            (samples[index + SIDE + 1] - samples[index], samples[index + 1] - samples[index + SIDE]);
        let (x, y) = (falling + rising, falling - rising);
        // Taking the root of the length keeps one strong edge from drowning the rest.
        let root = ((x * x + y * y).sqrt() + 1e-6).sqrt();
        (xs[index], ys[index], floors[index]) = (x / root, y / root, DIAGONAL * root);
    }
    let mut bins = [[[0.0_f32; 8]; CELLS]; CELLS];
    for (row, row_weights) in POOLING.iter().enumerate() {
        let mut cells = [[0.0_f32; 8]; CELLS];
        for (column, weights) in POOLING.iter().enumerate() {
            let index = row * SIDE + column;
            let mut shares = [0.0; 8];
            for bin in 0..8 {
                let share = xs[index] * COSINES[bin] + ys[index] * SINES[bin] - floors[index];
                shares[bin] = if share > 0.0 { share } else { 0.0 };
            }
            for cell in 0..CELLS {
                add_scaled(&mut cells[cell], weights[cell], &shares);
            }
        }
        for (bins, &weight) in bins.iter_mut().zip(row_weights) {
            add_scaled(bins.as_flattened_mut(), weight, cells.as_flattened());
        }
    }
    let bins = bins.as_flattened().as_flattened();
    let gain = 1024.0 * 1024.0 / (bins.iter().sum::<f32>() + 1e-6);
    std::array::from_fn(|index| (bins[index] * gain).sqrt() as i16)
}

#[inline(always)]
fn add_scaled(sums: &mut [f32], weight: f32, values: &[f32]) {
    for index in 0..sums.len() {
        sums[index] += weight * values[index];
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_ramp_fills_one_direction_whatever_its_contrast() {
        for contrast in [0.5, 8.0] {
            let bins = histogram(&std::array::from_fn(|row| [contrast * row as f32; SIDE]));
            for (index, bin) in bins.into_iter().enumerate() {
                assert!((bin - if index % 8 == 2 { 256 } else { 0 }).abs() < 6, "bin {index} is {bin}");
            }
        }
    }
}
