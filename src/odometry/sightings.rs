//! Where a keyframe's images show landmarks, and which of those have since moved. A view leaves out what they lie on.

use std::sync::Arc;

use nalgebra::Vector2;

use super::landmark::Landmark;
use super::tracking::MIN_CAMERA_INLIERS;
use crate::camera::GrayImage;
use crate::rig::{DepthSource, Frame};

/// Fewer landmarks that have moved are no object.
const MIN_MOVED: usize = 10;
/// The mask's cells along the image's width, and how many of them a landmark speaks for to each side.
const CELLS: usize = 40;
const REACH: f64 = 4.0;

struct Sighting {
    camera: usize,
    pixel: Vector2<f64>,
    has_moved: bool,
}

pub struct Sightings {
    keyframe: usize,
    all: Vec<Sighting>,
}

impl Sightings {
    pub fn new(landmarks: &[Landmark], keyframe: usize) -> Self {
        let sighting = |landmark: &Landmark| {
            Some(Sighting { camera: landmark.camera, pixel: pixel_at(landmark, keyframe)?, has_moved: false })
        };
        Self { keyframe, all: landmarks.iter().filter_map(sighting).collect() }
    }

    pub fn len(&self) -> usize {
        self.all.len()
    }

    pub fn mark_moved(&mut self, landmark: &Landmark) {
        let Some(pixel) = pixel_at(landmark, self.keyframe) else { return };
        let own = self.all.iter_mut().find(|sighting| sighting.camera == landmark.camera && sighting.pixel == pixel);
        own.into_iter().for_each(|sighting| sighting.has_moved = true);
    }

    /// Whether the frame has a depth, and shows more than next to nothing that held still.
    pub fn is_usable(&self, frame: &Frame) -> bool {
        let still = self.all.iter().filter(|sighting| sighting.camera == frame.index && !sighting.has_moved);
        still.count() >= MIN_CAMERA_INLIERS && !matches!(frame.depth, DepthSource::None)
    }

    /// The frame with a mask over what moved.
    pub fn masked(&self, frame: &Frame) -> Frame {
        let own: Vec<_> = self.all.iter().filter(|sighting| sighting.camera == frame.index).collect();
        let moved = own.iter().filter(|sighting| sighting.has_moved).count();
        let mask = if moved < MIN_MOVED { frame.mask.clone() } else { Some(Arc::new(mask(frame, &own))) };
        Frame { mask, ..frame.clone() }
    }
}

fn pixel_at(landmark: &Landmark, keyframe: usize) -> Option<Vector2<f64>> {
    Some(landmark.observations.iter().rfind(|seen| seen.keyframe == keyframe)?.measurement.xy())
}

/// The frame's own mask, and each cell whose nearest landmark has moved.
fn mask(frame: &Frame, sightings: &[&Sighting]) -> GrayImage {
    let (width, height) = (frame.image.width, frame.image.height);
    let side = width.div_ceil(CELLS);
    let mut pixels = frame.mask.as_ref().map_or_else(|| vec![u8::MAX; width * height], |mask| mask.pixels.clone());
    for (row, band) in pixels.chunks_mut(side * width).enumerate() {
        for column in 0..width.div_ceil(side) {
            let centre = Vector2::new(column, row).cast::<f64>().add_scalar(0.5) * side as f64;
            let distances = sightings.iter().map(|sighting| ((sighting.pixel - centre).norm(), sighting.has_moved));
            let nearest = distances.min_by(|a, b| a.0.total_cmp(&b.0));
            if nearest.is_some_and(|(distance, has_moved)| has_moved && distance < REACH * side as f64) {
                band.chunks_mut(width).for_each(|line| line[column * side..width.min((column + 1) * side)].fill(0));
            }
        }
    }
    GrayImage { width, height, pixels }
}
