//! The dots of a pattern projector. They travel with the camera, so they are taken out of its images.

use std::sync::Arc;

use opencv::core::{Mat, MatTraitConstManual, Size};
use opencv::imgproc::{MORPH_OPEN, MORPH_RECT, get_structuring_element_def, morphology_ex_def};

use crate::camera::GrayImage;
use crate::error::Result;
use crate::rig::{DepthSource, Frame};

/// A dot is brighter than all eight pixels this far around it, by one of these many grey levels. The first finds faint
/// dots on plain walls, and the second strong ones among fine texture.
const CONTRASTS: [u8; 2] = [12, 40];
const RADIUS: usize = 3;
/// Every this many rows are looked at, in every this many frames. A prime, so as not to miss a regular grid's rows.
const ROW_STRIDE: usize = 7;
const FRAME_STRIDE: usize = 15;
/// A pattern has at least this fraction of the pixels in dots, and this many times more bright than dark ones. In
/// photographs the two are about as common.
const MIN_DENSITY: f64 = 0.004;
const MIN_EXCESS: f64 = 8.0;
/// That must hold in most of this many tiles along each side, since a projector lights the whole view. The sky that
/// glints through a tree does not.
const TILES: usize = 4;
/// The side of the square that a dot does not fill.
const OPENING: i32 = 5;

#[derive(Default)]
pub struct DotFilter {
    frames: usize,
    is_active: bool,
}

impl DotFilter {
    /// Whether the images have a projector's dots.
    pub fn is_active(&self) -> bool {
        self.is_active
    }

    /// The frame without dots.
    pub fn apply(&mut self, frame: &Frame) -> Result<Frame> {
        if self.frames.is_multiple_of(FRAME_STRIDE) {
            // Once on, it takes much less to stay on, since switching changes every patch.
            let strictness = if self.is_active { 0.25 } else { 1.0 };
            self.is_active = CONTRASTS.iter().any(|&contrast| has_dots(&frame.image, contrast, strictness));
        }
        self.frames += 1;
        let mut frame = frame.clone();
        if self.is_active {
            frame.image = open(&frame.image)?;
            if let DepthSource::Partner(right) = &mut frame.depth {
                *right = open(right)?;
            }
        }
        Ok(frame)
    }
}

/// `strictness` multiplies the thresholds.
fn has_dots(image: &GrayImage, contrast: u8, strictness: f64) -> bool {
    let mut tiles = [[[0.0; 3]; TILES]; TILES];
    for row in (RADIUS..image.height - RADIUS).step_by(ROW_STRIDE) {
        let [above, middle, below] =
            [row - RADIUS, row, row + RADIUS].map(|row| image.row(row).windows(2 * RADIUS + 1));
        let band = &mut tiles[row * TILES / image.height];
        let tile_width = image.width.div_ceil(TILES);
        let mut rings = above.zip(middle).zip(below);
        for [bright, dark, total] in band {
            for ((above, middle), below) in rings.by_ref().take(tile_width) {
                let (last, centre) = (2 * RADIUS, middle[RADIUS]);
                let ring = [
                    above[1],
                    above[RADIUS],
                    above[last - 1],
                    middle[0],
                    middle[last],
                    below[1],
                    below[RADIUS],
                    below[last - 1],
                ];
                let (least, most) =
                    ring.iter().fold((u8::MAX, 0), |(least, most), &pixel| (least.min(pixel), most.max(pixel)));
                *bright += f64::from(centre.saturating_sub(most) > contrast);
                *dark += f64::from(least.saturating_sub(centre) > contrast);
                *total += 1.0;
            }
        }
    }
    let is_dotted =
        |[bright, dark, total]: &&[f64; 3]| *bright > strictness * (MIN_DENSITY * total).max(MIN_EXCESS * dark);
    2 * tiles.as_flattened().iter().filter(is_dotted).count() > TILES * TILES
}

/// A morphological opening, which removes what is small and bright and leaves edges where they are.
fn open(image: &GrayImage) -> Result<Arc<GrayImage>> {
    let (square, mut opened) = (get_structuring_element_def(MORPH_RECT, Size::new(OPENING, OPENING))?, Mat::default());
    morphology_ex_def(&image.as_mat()?, &mut opened, MORPH_OPEN, &square)?;
    Ok(Arc::new(GrayImage::new(image.width, image.height, opened.data_bytes()?.to_vec())?))
}
