//! A coarse lattice of disparities over the whole image, for recognition, for thinning, and for the grid of a view that
//! has no dense depth.
//!
//! Packed, it is two bytes, the numbers of columns and rows, then one little-endian u16 a sample, row by row: the
//! disparity in 64ths of a pixel, or 0 where none was found. Samples lie at the centres of equal tiles of the image.

use multiversion::multiversion;
use nalgebra::{Vector2, Vector3};

use crate::camera::GrayImage;
use crate::geometry::StereoCamera;

const COLUMNS: usize = 48;
const ROWS: usize = 24;
const STEPS_A_PIXEL: f32 = 64.0;
/// Wider images are shrunk by a whole factor to about this width.
const WORKING_WIDTH: usize = 640;
/// The window that is compared. A band of rows is stored column by column, so a window is one run of bytes.
const WINDOW_WIDTH: usize = 8;
const WINDOW_HEIGHT: usize = 8;
/// Gradients are clipped to this, so that one strong edge does not outvote a window.
const CLIP: i16 = 31;
/// The best cost must be under this fraction of any other that is not beside it.
const UNIQUENESS: f32 = 0.7;

type Column = [u8; WINDOW_HEIGHT];
type Window = [u8; WINDOW_WIDTH * WINDOW_HEIGHT];

/// Packs what `disparity_at` gives for each sample's pixel of `image`.
pub fn pack_samples(image: &GrayImage, mut disparity_at: impl FnMut(Vector2<f32>) -> Option<f32>) -> Vec<u8> {
    Lattice::pack([COLUMNS as u8, ROWS as u8], |column, row| {
        let pixel = Vector2::new(tile_centre(column, COLUMNS, image.width), tile_centre(row, ROWS, image.height));
        disparity_at(pixel.cast()).unwrap_or(0.0)
    })
}

/// The packed disparities of a rectified pair. Empty if the images are too small or unequal. `row_offset` says how much
/// lower the right image shows a pixel of the left, and `corrected` what to keep of a disparity found there.
pub fn pack_pair(
    left: &GrayImage,
    right: &GrayImage,
    row_offset: impl Fn(Vector2<f32>) -> f32,
    corrected: impl Fn(Vector2<f32>, f32) -> Option<f32>,
) -> Vec<u8> {
    let shrink = ((left.width + WORKING_WIDTH / 2) / WORKING_WIDTH).max(1);
    let (width, span) = (left.width / shrink, WINDOW_HEIGHT * shrink);
    if width < 2 * COLUMNS || left.height < ROWS + span || (left.width, left.height) != (right.width, right.height) {
        return Vec::new();
    }
    let (mut bands, mut filled) = ([(); 2].map(|()| vec![[CLIP as u8; WINDOW_HEIGHT]; width]), None);
    let first = |centre: f32, length: usize, side: usize| {
        ((centre + 0.5) as usize).saturating_sub(length / 2).min(side - length)
    };
    pack_samples(left, |pixel| {
        if filled.replace(pixel.y) != Some(pixel.y) {
            let offset = row_offset(Vector2::new(left.width as f32 / 2.0, pixel.y)).round();
            fill_band(&mut bands[0], left, first(pixel.y, span, left.height), shrink);
            fill_band(&mut bands[1], right, first(pixel.y + offset, span, left.height), shrink);
        }
        let found = disparity(&bands[0], &bands[1], first(pixel.x / shrink as f32, WINDOW_WIDTH, width), width / 7)?;
        corrected(pixel, found * shrink as f32)
    })
}

/// [`pack_pair`] for a perfect calibration.
#[cfg(test)]
pub fn pack(left: &GrayImage, right: &GrayImage) -> Vec<u8> {
    pack_pair(left, right, |_| 0.0, |_, disparity| Some(disparity))
}

fn tile_centre(tile: usize, tiles: usize, side: usize) -> f64 {
    (tile as f64 + 0.5) * side as f64 / tiles as f64 - 0.5
}

/// The horizontal gradient of the rows from `top`, which unequal exposure hardly changes.
#[multiversion(targets("x86_64+avx2"))]
fn fill_band(band: &mut [Column], image: &GrayImage, top: usize, shrink: usize) {
    let (mut levels, mut gradients) = (vec![0i16; band.len()], vec![0u8; band.len()]);
    for line in 0..WINDOW_HEIGHT {
        let pixels = image.row(top + line * shrink);
        if shrink == 1 {
            levels.iter_mut().zip(pixels).for_each(|(level, &pixel)| *level = pixel.into());
        } else {
            let sum = |run: &[u8]| run.iter().map(|&pixel| i16::from(pixel)).sum::<i16>();
            levels.iter_mut().zip(pixels.chunks_exact(shrink)).for_each(|(level, run)| *level = sum(run));
        }
        for ((gradient, before), after) in gradients[1..].iter_mut().zip(&levels).zip(&levels[2..]) {
            *gradient = ((after - before).clamp(-CLIP, CLIP) + CLIP) as u8;
        }
        band.iter_mut().zip(&gradients).for_each(|(column, &gradient)| column[line] = gradient);
    }
}

/// The disparity of the left window at `start`, if it is distinct and the right window's best match is this one.
fn disparity(left: &[Column], right: &[Column], start: usize, reach: usize) -> Option<f32> {
    let (first, mut costs) = (start.saturating_sub(reach), [0; WORKING_WIDTH / 4]);
    let forward = compare(&left[start..], &right[first..start + WINDOW_WIDTH], &mut costs)?;
    let best = least(forward)?;
    let (before, cost, after) = (*forward.get(best.checked_sub(1)?)?, forward[best], *forward.get(best + 1)?);
    let second_best = forward[..best - 1].iter().chain(&forward[best + 2..]).min()?;
    if f32::from(cost) >= UNIQUENESS * f32::from(*second_best) {
        return None;
    }
    let found = first + best;
    let backward = compare(&right[found..], &left[found..(found + reach + WINDOW_WIDTH).min(left.len())], &mut costs)?;
    // A sum of absolute differences is V-shaped about its minimum.
    let offset = (f32::from(before) - f32::from(after)) / (2.0 * f32::from((before.max(after) - cost).max(1)));
    ((found + least(backward)?).abs_diff(start) <= 1).then(|| (start - found) as f32 - offset)
}

/// The costs of the window at the start of `pattern` against each window of `strip`.
#[multiversion(targets("x86_64+avx2"))]
fn compare<'a>(pattern: &[Column], strip: &[Column], costs: &'a mut [u16]) -> Option<&'a [u16]> {
    let pattern: &Window = pattern.as_flattened().first_chunk()?;
    let costs = costs.get_mut(..strip.len() + 1 - WINDOW_WIDTH)?;
    for (cost, window) in costs.iter_mut().zip(strip.windows(WINDOW_WIDTH)) {
        let window: &Window = window.as_flattened().first_chunk()?;
        *cost = pattern.iter().zip(window).map(|(&a, &b)| (i32::from(a) - i32::from(b)).abs()).sum::<i32>() as u16;
    }
    Some(costs)
}

fn least(costs: &[u16]) -> Option<usize> {
    let lowest = costs.iter().copied().min()?;
    costs.iter().position(|&cost| cost == lowest)
}

/// Packed disparities, ready to be read.
pub struct Lattice<'a> {
    pub columns: usize,
    pub rows: usize,
    samples: &'a [[u8; 2]],
    camera: &'a StereoCamera,
}

impl<'a> Lattice<'a> {
    /// Packs what `disparity_at` gives for each column and row, row by row.
    pub fn pack([columns, rows]: [u8; 2], mut disparity_at: impl FnMut(usize, usize) -> f32) -> Vec<u8> {
        let mut packed = vec![columns, rows];
        for (row, column) in (0..rows.into()).flat_map(|row| (0..columns.into()).map(move |column| (row, column))) {
            packed.extend(((disparity_at(column, row) * STEPS_A_PIXEL).round() as u16).to_le_bytes());
        }
        packed
    }

    /// None if `packed` is empty or malformed, or the camera is a single one.
    pub fn unpack(packed: &'a [u8], camera: &'a StereoCamera) -> Option<Self> {
        let (&[columns, rows], samples) = packed.as_chunks().0.split_first()?;
        let (columns, rows) = (usize::from(columns), usize::from(rows));
        (samples.len() == columns * rows && camera.baseline > 0.0).then_some(Self { columns, rows, samples, camera })
    }

    /// The sample of the tile that holds the column and row of `pixel`, if it has a disparity.
    pub fn nearest(&self, pixel: &Vector3<f64>) -> Option<Vector3<f64>> {
        let tile = |at: f64, tiles: usize, side: usize| (at * tiles as f64 / side as f64) as usize;
        self.pixel(tile(pixel.x, self.columns, self.camera.width), tile(pixel.y, self.rows, self.camera.height))
    }

    /// Column, row and disparity in the image, of a sample that has one.
    pub fn pixel(&self, column: usize, row: usize) -> Option<Vector3<f64>> {
        let inside = column < self.columns && row < self.rows;
        let steps = if inside { u16::from_le_bytes(self.samples[row * self.columns + column]) } else { 0 };
        let (x, y) =
            (tile_centre(column, self.columns, self.camera.width), tile_centre(row, self.rows, self.camera.height));
        (steps > 0).then(|| Vector3::new(x, y, f64::from(steps) / f64::from(STEPS_A_PIXEL)))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// Smooth noise, moved left by `shift` pixels.
    fn texture(width: usize, shift: f64, gain: f64) -> GrayImage {
        let knot = |x: usize, y: usize| fastrand::Rng::with_seed((y * 10_000 + x) as u64).f64();
        let pixel = |index: usize| {
            let (x, y) = (((index % width) as f64 + shift) * 200.0 / width as f64, index / width / 2);
            (gain * (knot(x as usize, y) * (1.0 - x.fract()) + knot(x as usize + 1, y) * x.fract())) as u8
        };
        GrayImage::new(width, 120, (0..width * 120).map(pixel).collect()).unwrap()
    }

    fn disparities(left: &GrayImage, right: &GrayImage) -> Vec<f64> {
        let (packed, camera) = (pack(left, right), StereoCamera::centred(left.width, left.height, 400.0, 0.1));
        assert!(packed.len() < 2500);
        let lattice = Lattice::unpack(&packed, &camera).unwrap();
        (0..COLUMNS * ROWS).filter_map(|index| Some(lattice.pixel(index % COLUMNS, index / COLUMNS)?.z)).collect()
    }

    #[test]
    fn finds_a_shift_to_a_fraction_of_a_pixel_despite_unequal_exposure() {
        for (width, shift) in [(320, 7.3), (640, 21.7), (1280, 50.5)] {
            let found = disparities(&texture(width, 0.0, 120.0), &texture(width, shift, 100.0));
            let right = found.iter().filter(|&found| (found - shift).abs() < 0.3 * (width as f64 / 640.0).max(1.0));
            let right = right.count();
            assert!(
                right > COLUMNS * ROWS * 3 / 4 && right * 100 > found.len() * 96,
                "{width}: {right} of {}",
                found.len()
            );
        }
    }

    #[test]
    fn a_blank_wall_has_no_depth() {
        let blank = GrayImage::new(320, 120, vec![90; 320 * 120]).unwrap();
        assert!(disparities(&blank, &blank).is_empty());
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn any_size_of_image_packs_or_is_passed_over(width in 1..2000usize, height in 1..80usize) {
            let pixels = (0..width * height).map(|index| (index * index % 251) as u8).collect();
            let image = GrayImage::new(width, height, pixels).unwrap();
            prop_assert!([0, 2 + 2 * COLUMNS * ROWS].contains(&pack(&image, &image).len()));
        }
    }
}
