//! The disparities of a rectified pair. OpenCV's block matcher finds them in shrunken images. One Gauss-Newton step at
//! full size (Lucas and Kanade, 1981) then refines each, and tells a match from a guess on a blank surface.

use nalgebra::Vector2;
use opencv::calib3d::StereoBM;
use opencv::core::{BORDER_REPLICATE, Mat, Size};
use opencv::imgproc;
use opencv::prelude::*;

use super::measure::{Blocks, Calibrated};
use crate::camera::GrayImage;
use crate::error::Result;

/// The images are shrunk by a whole factor to about this width.
const WORKING_WIDTH: usize = 320;
/// The greatest disparity is this fraction of the width.
const REACH_DIVISOR: usize = 5;
/// The block matcher's window, its margin over the second best match in percent, and the least patch that it keeps.
const WINDOW: i32 = 7;
const UNIQUENESS: i32 = 12;
const LEAST_PATCH: i32 = 40;
/// Its disparities have this many steps a pixel.
const STEPS: f32 = 16.0;
/// The right image's rows are aligned in strips of this many columns.
const STRIP: usize = 32;
/// A refined disparity is kept if its standard deviation is less, in pixels, and the windows correlate this well.
const MAX_SIGMA: f32 = 0.2;
const MIN_CORRELATION: f32 = 0.7;
/// A blank patch is filled from its rim if it is at most this many samples across, and if the lines across it and down
/// it meet within this many pixels of disparity, as on a plane.
const MAX_PATCH: usize = 24;
const FLATNESS: f32 = 0.35;

/// One for each of `blocks`, in pixels, or zero.
pub(super) fn disparities(
    left: &GrayImage,
    right: &GrayImage,
    blocks: &Blocks,
    calibrated: &impl Calibrated,
) -> Result<Vec<f32>> {
    let right = align_rows(right, calibrated);
    let shrink = ((left.width + WORKING_WIDTH / 2) / WORKING_WIDTH).max(1);
    if left.width.min(left.height) / shrink <= 2 * WINDOW as usize {
        return Ok(vec![0.0; blocks.corners.len()]);
    }
    let rough = match_blocks([left, &right], blocks, shrink)?;
    let details = [detail(left, blocks.side)?, detail(&right, blocks.side)?];
    let sum =
        |(corner, &disparity): (&Option<_>, _)| Sums::of(&details, left.width, (*corner)?, blocks.side, disparity);
    let sums: Vec<_> = blocks.corners.iter().zip(&rough).map(sum).collect();
    let refined = (0..rough.len()).map(|index| refine(index, &rough, &sums, blocks, shrink as f32).unwrap_or(0.0));
    let mut found: Vec<_> = refined.collect();
    fill_flat_patches(&mut found, blocks);
    Ok(found)
}

fn align_rows(right: &GrayImage, calibrated: &impl Calibrated) -> GrayImage {
    let mut aligned = right.clone();
    for top in (0..right.height).step_by(STRIP) {
        for first in (0..right.width).step_by(STRIP) {
            let centre = Vector2::new(first, top).map(|at| (at + STRIP / 2) as f32);
            let offset = calibrated.row_offset(&centre).round() as isize;
            let columns = first..(first + STRIP).min(right.width);
            for row in (top..(top + STRIP).min(right.height)).filter(|_| offset != 0) {
                let source = right.row(row.saturating_add_signed(offset).min(right.height - 1));
                aligned.pixels[row * right.width..][columns.clone()].copy_from_slice(&source[columns.clone()]);
            }
        }
    }
    aligned
}

fn match_blocks(pair: [&GrayImage; 2], blocks: &Blocks, shrink: usize) -> Result<Vec<f32>> {
    let size = Size::new((pair[0].width / shrink) as i32, (pair[0].height / shrink) as i32);
    let reach = (size.width as usize / REACH_DIVISOR).next_multiple_of(16);
    // The matcher leaves out a margin, and on the left its whole reach.
    let margin = WINDOW / 2;
    let prepare = |image: &GrayImage| -> Result<Mat> {
        let whole = opencv::core::Rect::new(0, 0, size.width * shrink as i32, size.height * shrink as i32);
        let mut small = Mat::default();
        imgproc::resize(&image.as_mat()?.roi(whole)?, &mut small, size, 0.0, 0.0, imgproc::INTER_AREA)?;
        let mut padded = Mat::default();
        let left = margin + reach as i32;
        opencv::core::copy_make_border_def(&small, &mut padded, margin, margin, left, margin, BORDER_REPLICATE)?;
        Ok(padded)
    };
    let mut matcher = StereoBM::create(reach as i32, WINDOW)?;
    matcher.set_uniqueness_ratio(UNIQUENESS)?;
    matcher.set_speckle_window_size(LEAST_PATCH)?;
    matcher.set_speckle_range(STEPS as i32)?;
    matcher.set_disp12_max_diff(1)?;
    let mut found = Mat::default();
    matcher.compute(&prepare(pair[0])?, &prepare(pair[1])?, &mut found)?;
    let stride = found.cols() as usize;
    let steps = found.data_typed::<i16>()?;
    let at = |[x, y]: [usize; 2]| {
        let [column, row] = [x, y].map(|first| (first + blocks.side / 2) / shrink + margin as usize);
        f32::from(steps[row * stride + reach + column].max(0)) * shrink as f32 / STEPS
    };
    Ok(blocks.corners.iter().map(|corner| corner.map_or(0.0, at)).collect())
}

/// The image less its local mean, which unequal exposure hardly changes.
fn detail(image: &GrayImage, side: usize) -> Result<Vec<i16>> {
    let window = 4 * side as i32 + 1;
    let mut mean = Mat::default();
    imgproc::blur_def(&image.as_mat()?, &mut mean, Size::new(window, window))?;
    Ok(image.pixels.iter().zip(mean.data_bytes()?).map(|(&pixel, &mean)| i16::from(pixel) - i16::from(mean)).collect())
}

/// Sums over one block of the left image, and the right one at the rough disparity.
#[derive(Clone, Copy, Default)]
struct Sums {
    /// Of the product of the two gradients, to which noise adds nothing.
    curvature: f32,
    /// Of the gradient times the difference.
    slope: f32,
    /// Of the squared difference, and of both squared levels.
    misfit: f32,
    energy: f32,
}

impl Sums {
    fn of([left, right]: &[Vec<i16>; 2], width: usize, [x, y]: [usize; 2], side: usize, rough: f32) -> Option<Self> {
        let whole = rough as usize;
        let fraction = rough - whole as f32;
        if rough <= 0.0 || x < whole + 2 || x + side >= width {
            return None;
        }
        let mut sums = Self::default();
        for start in (y..y + side).map(|row| row * width + x) {
            let own = left[start - 1..][..side + 2].windows(3);
            for (own, other) in own.zip(right[start - whole - 2..][..side + 3].windows(4)) {
                let shifted = |at: usize| f32::from(other[at + 1]) + f32::from(other[at] - other[at + 1]) * fraction;
                let gradients = [f32::from(own[2] - own[0]) / 2.0, (shifted(2) - shifted(0)) / 2.0];
                let levels = [f32::from(own[1]), shifted(1)];
                sums.curvature += gradients[0] * gradients[1];
                sums.slope += (gradients[0] + gradients[1]) / 2.0 * (levels[1] - levels[0]);
                sums.misfit += (levels[1] - levels[0]).powi(2);
                sums.energy += levels[0].powi(2) + levels[1].powi(2);
            }
        }
        Some(sums)
    }
}

/// The disparity that a block and those of its eight neighbours on the same surface agree on.
fn refine(index: usize, rough: &[f32], sums: &[Option<Sums>], blocks: &Blocks, shrink: f32) -> Option<f32> {
    sums[index]?;
    let own = rough[index];
    let columns = blocks.columns as isize;
    let beside = |offset: isize| rough.get(index.checked_add_signed(offset)?).copied().filter(|&found| found > 0.0);
    // Texture off the window's centre would otherwise move a slanted surface.
    let slant = |stride: isize| {
        let ends = beside(-2 * stride).zip(beside(2 * stride));
        let flat = ends.filter(|(before, after)| (before + after - 2.0 * own).abs() < shrink);
        flat.map_or(0.0, |(before, after)| (after - before) / 4.0)
    };
    let slants = [slant(1), slant(columns)];
    let mut total = Sums::default();
    let mut count = 0.0;
    for (across, down) in (-1..=1).flat_map(|down| (-1..=1).map(move |across| (across, down))) {
        let at = index.wrapping_add_signed(down * columns + across);
        let Some(block) = sums.get(at).copied().flatten() else { continue };
        let apart = rough[at] - own - slants[0] * across as f32 - slants[1] * down as f32;
        if apart.abs() < shrink {
            total.curvature += block.curvature;
            total.slope += block.slope + block.curvature * apart;
            total.misfit += block.misfit;
            total.energy += block.energy;
            count += (blocks.side * blocks.side) as f32;
        }
    }
    let step = total.slope / total.curvature;
    let is_exact = total.misfit / count < MAX_SIGMA.powi(2) * total.curvature && step.abs() < shrink;
    let is_alike = total.misfit < (1.0 - MIN_CORRELATION) * total.energy;
    (is_exact && is_alike && count > (2 * blocks.side * blocks.side) as f32).then(|| (own + step).max(0.0))
}

fn fill_flat_patches(found: &mut [f32], blocks: &Blocks) {
    let columns = blocks.columns;
    let rows = found.len() / columns;
    let mut across = vec![0.0; found.len()];
    let mut down = vec![0.0; found.len()];
    (0..rows).for_each(|row| interpolate(found, &mut across, row * columns, 1, columns));
    (0..columns).for_each(|column| interpolate(found, &mut down, column, columns, rows));
    for (index, (across, down)) in across.into_iter().zip(down).enumerate() {
        if across.min(down) > 0.0 && (across - down).abs() < FLATNESS && blocks.corners[index].is_some() {
            found[index] = across.midpoint(down);
        }
    }
}

/// Fills the short gaps of one line of `found` into `filled`.
fn interpolate(found: &[f32], filled: &mut [f32], first: usize, stride: usize, length: usize) {
    let mut last = None;
    for place in (0..length).filter(|place| found[first + place * stride] > 0.0) {
        if let Some(start) = last.replace(place).filter(|start| place - start <= MAX_PATCH) {
            let [from, to] = [start, place].map(|end| found[first + end * stride]);
            for between in start + 1..place {
                filled[first + between * stride] =
                    from + (to - from) * (between - start) as f32 / (place - start) as f32;
            }
        }
    }
}
