//! From a frame to its depth map.

use nalgebra::{Vector2, Vector3};

use super::depth_map::{DepthMap, NEAREST, Pinhole, SAME_SURFACE};
use super::stereo;
use crate::error::Result;
use crate::rig::{DepthImage, DepthSource, Frame};

/// About as many samples as a depth map has.
const SAMPLES: f64 = 160.0 * 120.0;
const LEAST_SIDE: usize = 8;
/// The calibration's correction is constant over this many samples each way.
const TILE: usize = 8;
/// The least noise that is believed: of a depth camera's inverse depth, in 1/m, and of a disparity, in pixels.
const LEAST_DEPTH_NOISE: f32 = 0.001;
const LEAST_DISPARITY_NOISE: f32 = 0.13;
/// Noise is measured between samples this far apart, since nearer ones share it.
const NOISE_LAG: usize = 3;

/// How a camera differs from the ideal one of its frames.
pub trait Calibrated {
    /// The column, row and disparity that the ideal camera would have measured.
    fn to_ideal(&self, measured: &Vector3<f64>) -> Vector3<f64>;
    /// How much lower the right image shows a pixel of the left.
    fn row_offset(&self, pixel: &Vector2<f32>) -> f32;
}

/// A camera that is as its calibration says.
#[cfg(any(test, feature = "ros"))]
pub struct Ideal;

#[cfg(any(test, feature = "ros"))]
impl Calibrated for Ideal {
    fn to_ideal(&self, measured: &Vector3<f64>) -> Vector3<f64> {
        *measured
    }

    fn row_offset(&self, _: &Vector2<f32>) -> f32 {
        0.0
    }
}

/// The square of pixels that each sample is measured in.
pub(super) struct Blocks {
    pub side: usize,
    pub columns: usize,
    /// The column and row of each one's first pixel. None where it is masked or outside the image.
    pub corners: Vec<Option<[usize; 2]>>,
}

/// What the calibration changes in one tile.
struct Correction {
    /// From the ideal pixel to the measured one.
    shift: Vector2<isize>,
    /// The ideal inverse depth is `offset + gain * measured`.
    offset: f32,
    gain: f32,
}

impl Correction {
    fn at(pixel: Vector2<f64>, frame: &Frame, calibrated: &impl Calibrated) -> Self {
        let at_a_metre = frame.camera.fx * frame.camera.baseline;
        let [far, near] = [0.25, 0.75].map(|inverse| calibrated.to_ideal(&pixel.push(inverse * at_a_metre)));
        let gain = 2.0 * (near.z - far.z) / at_a_metre;
        let shift = (pixel - (far.xy() + near.xy()) / 2.0).map(|pixels| pixels.round() as isize);
        Self { shift, offset: (far.z / at_a_metre - 0.25 * gain) as f32, gain: gain as f32 }
    }
}

impl DepthMap {
    /// None for a single camera, and for an image of a few pixels.
    pub fn of_frame(frame: &Frame, calibrated: &impl Calibrated) -> Result<Option<Self>> {
        let paint = |(map, Blocks { side, corners, .. }): (Self, Blocks)| {
            let colours = corners.iter().map(|corner| corner.map_or([0; 3], |at| colour(frame, at, side))).collect();
            Self { colours, ..map }
        };
        Ok(Self::measure(frame, calibrated)?.map(paint))
    }

    /// The same with no colours.
    pub fn depths_of_frame(frame: &Frame, calibrated: &impl Calibrated) -> Result<Option<Self>> {
        Ok(Self::measure(frame, calibrated)?.map(|(map, _)| map))
    }

    fn measure(frame: &Frame, calibrated: &impl Calibrated) -> Result<Option<(Self, Blocks)>> {
        let camera = &frame.camera;
        let side = ((camera.width * camera.height) as f64 / SAMPLES).sqrt().round().max(2.0) as usize;
        let lens = Pinhole {
            width: camera.width / side,
            height: camera.height / side,
            focal: (Vector2::new(camera.fx, camera.fy) / side as f64).cast(),
            centre: Vector2::new(camera.cx, camera.cy).map(|at| ((at + 0.5) / side as f64 - 0.5) as f32),
        };
        if lens.width.min(lens.height) < LEAST_SIDE {
            return Ok(None);
        }
        let tiles = Pinhole { width: lens.width.div_ceil(TILE), height: lens.height.div_ceil(TILE), ..lens };
        let centre = |(column, row)| Vector2::new(column, row).map(|tile| (tile as f64 + 0.5) * (TILE * side) as f64);
        let corrections: Vec<_> = tiles.places().map(|tile| Correction::at(centre(tile), frame, calibrated)).collect();
        let correction = |(column, row): (usize, usize)| &corrections[row / TILE * tiles.width + column / TILE];
        let corners = lens.places().map(|place| corner(frame, place, side, correction(place).shift)).collect();
        let blocks = Blocks { side, columns: lens.width, corners };
        let (mut inverse_depths, least_noise) = match &frame.depth {
            DepthSource::Image(image) => (reduce(image, &blocks), LEAST_DEPTH_NOISE),
            DepthSource::Partner(right) => {
                let a_pixel = camera.inverse_depth(1.0) as f32;
                let disparities = stereo::disparities(&frame.image, right, &blocks, calibrated)?;
                (disparities.into_iter().map(|pixels| pixels * a_pixel).collect(), LEAST_DISPARITY_NOISE * a_pixel)
            }
            DepthSource::None => return Ok(None),
        };
        for (inverse, place) in inverse_depths.iter_mut().zip(lens.places()).filter(|(inverse, _)| **inverse > 0.0) {
            let Correction { offset, gain, .. } = correction(place);
            *inverse = (offset + gain * *inverse).clamp(0.0, 1.0 / NEAREST);
        }
        let colours = Vec::new();
        let mut map = Self {
            lens,
            inverse_depths,
            colours,
            noise: least_noise,
            least_noise,
            is_from_pair: frame.partner().is_some(),
        };
        map.remove_speckles();
        map.measure_noise();
        Ok(Some((map, blocks)))
    }

    /// A false match and a flying pixel stand alone. A pole one sample wide does not.
    fn remove_speckles(&mut self) {
        let width = self.lens.width;
        let all = self.inverse_depths.clone();
        for (index, inverse) in self.inverse_depths.iter_mut().enumerate().filter(|(_, inverse)| **inverse > 0.0) {
            let beside = [index.wrapping_sub(1), index + 1, index.wrapping_sub(width), index + width];
            let agrees =
                |at: usize| all.get(at).is_some_and(|other| (other - *inverse).abs() < SAME_SURFACE * *inverse);
            if !beside.into_iter().any(agrees) {
                *inverse = 0.0;
            }
        }
    }

    /// From the median second difference along rows, which on a plane is noise alone: 0.6745 * sqrt(6) deviations.
    pub(super) fn measure_noise(&mut self) {
        let rows = self.inverse_depths.chunks(self.lens.width).step_by(3);
        let triples = rows.flat_map(|row| row.windows(2 * NOISE_LAG + 1).step_by(2));
        let triples = triples.map(|run| [run[0], run[NOISE_LAG], run[2 * NOISE_LAG]]);
        let measured = triples.filter(|triple| !triple.contains(&0.0));
        let mut bends: Vec<_> = measured.map(|[a, b, c]| f64::from((a - 2.0 * b + c).abs())).collect();
        let measured = crate::geometry::quantile(&mut bends, 0.5).map_or(0.0, |median| median as f32 / 1.652);
        self.noise = measured.max(self.least_noise);
    }
}

fn corner(frame: &Frame, (column, row): (usize, usize), side: usize, shift: Vector2<isize>) -> Option<[usize; 2]> {
    let x = (column * side).checked_add_signed(shift.x).filter(|x| x + side <= frame.camera.width)?;
    let y = (row * side).checked_add_signed(shift.y).filter(|y| y + side <= frame.camera.height)?;
    frame.mask.as_ref().is_none_or(|mask| mask.row(y + side / 2)[x + side / 2] > 0).then_some([x, y])
}

/// The mean of two pixels on the block's diagonal.
fn colour(frame: &Frame, [x, y]: [usize; 2], side: usize) -> [u8; 3] {
    let size = [frame.camera.width, frame.camera.height];
    let pixel = |step: usize| match &frame.colour {
        Some(colour) => colour.at(x + step, y + step, size),
        None => [frame.image.row(y + step)[x + step]; 3],
    };
    let [a, b] = [pixel(side / 4), pixel(side - 1 - side / 4)];
    [a[0].midpoint(b[0]), a[1].midpoint(b[1]), a[2].midpoint(b[2])]
}

/// The inverse depth of each block's nearest surface, so that a thin pole is kept and no edge is averaged. A surface of
/// one pixel is passed over.
fn reduce(image: &DepthImage, blocks: &Blocks) -> Vec<f32> {
    let side = blocks.side;
    let nearest_surface = |[x, y]: [usize; 2]| {
        let rows = || (y..y + side).map(|row| &image.metres[row * image.width + x..][..side]);
        let mut beyond = 0.0;
        for _ in 0..2 {
            let nearer = |least: f32, &depth: &f32| if depth > beyond && depth < least { depth } else { least };
            let nearest = rows().fold(f32::MAX, |least, row| row.iter().fold(least, nearer));
            let furthest = nearest * (1.0 + 1.5 * SAME_SURFACE);
            let mut sum = 0.0;
            let mut count = 0.0;
            for row in rows() {
                for &depth in row {
                    let is_on_it = depth >= nearest && depth <= furthest;
                    sum += if is_on_it { depth } else { 0.0 };
                    count += if is_on_it { 1.0 } else { 0.0 };
                }
            }
            if count > 1.0 {
                return count / sum;
            }
            beyond = furthest;
        }
        0.0
    };
    blocks.corners.iter().map(|corner| corner.map_or(0.0, nearest_surface)).collect()
}
