//! The parts of an image that show something fixed to the camera, such as the robot's own body or dirt. Landmarks
//! there would say that the camera stands still.

use std::collections::BTreeMap;

use nalgebra::Vector2;

use crate::features::track::{Pyramid, Warp};
use crate::odometry::landmark::Track;

/// Cells along each side of the image.
const CELLS: usize = 24;
/// A patch has stayed if it is found within this many pixels of where it was cut, with this correlation.
const MAX_SHIFT: f32 = 0.3;
const MIN_CORRELATION: f32 = 0.93;
/// A patch must stay through this many keyframes in motion, since a vehicle ahead looks the same for a while.
const PROOFS: u8 = 3;
/// From then on its cell is tried again after this many in which it has not.
const MEMORY: u8 = 60;

/// A closed cell.
struct Cell {
    /// The patch that stayed.
    track: Track,
    proofs: u8,
    failures: u8,
}

#[derive(Default)]
pub struct AttachedRegions {
    cells: BTreeMap<[usize; 2], Cell>,
}

/// Whether a landmark's template still lies where it was cut.
pub fn has_stayed(track: &Track, pyramid: &Pyramid) -> bool {
    let found = track.template.shift(pyramid.level(track.level), Warp::at(track.template.centre));
    found.is_some_and(|(warp, correlation)| {
        correlation > MIN_CORRELATION && (warp.centre - track.template.centre).norm() < MAX_SHIFT
    })
}

impl AttachedRegions {
    /// `place` runs from 0 to 1 along each side of the image.
    pub fn mark(&mut self, place: &Vector2<f32>, track: &Track) {
        self.cells.entry(index(place)).or_insert_with(|| Cell { track: track.clone(), proofs: 0, failures: 0 });
    }

    pub fn contains(&self, place: &Vector2<f32>) -> bool {
        self.cells.contains_key(&index(place))
    }

    /// Seeks each cell's patch at a keyframe in motion.
    pub fn review(&mut self, pyramid: &Pyramid) {
        self.cells.retain(|_, cell| {
            (cell.proofs, cell.failures) = match has_stayed(&cell.track, pyramid) {
                true => (cell.proofs.saturating_add(1), 0),
                false => (cell.proofs, cell.failures + 1),
            };
            cell.failures == 0 || (cell.proofs >= PROOFS && cell.failures < MEMORY)
        });
    }

    /// The fraction of the image that has proved to be fixed to the camera.
    pub fn fraction(&self) -> f64 {
        self.cells.values().filter(|cell| cell.proofs >= PROOFS).count() as f64 / (CELLS * CELLS) as f64
    }
}

fn index(place: &Vector2<f32>) -> [usize; 2] {
    [place.x, place.y].map(|fraction| ((fraction * CELLS as f32) as usize).min(CELLS - 1))
}
