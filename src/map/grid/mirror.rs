//! Whether what a camera sees under the floor is a reflection. In depth alone, a wall that a polished floor mirrors is
//! the same as one that goes on down behind a drop. The picture tells them apart.

use std::cell::OnceCell;

use nalgebra::{Isometry3, Point3, Vector3};

use super::profile::Mirrored;
use crate::dense::{Clearance, DepthMap};

/// The floor mirrors if this many samples under it have a source, and the two pictures correlate this well. Unrelated
/// pictures of that size stay under 0.2.
const LEAST_PAIRS: f32 = 200.0;
const LEAST_CORRELATION: f32 = 0.3;
/// A mirror image lies on a surface within this fraction of its depth.
const ON_SURFACE: f32 = 0.12;
/// The pictures are compared by their change over this many samples upwards. Stripes that run on down a wall have none.
const REACH: f32 = 1.5;

pub struct Mirror<'a> {
    map: &'a DepthMap,
    clearance: &'a Clearance,
    camera_from_level: Isometry3<f32>,
    /// Metres under the floor from which a sample counts.
    least_depth: f32,
    is_glossy: OnceCell<bool>,
}

impl<'a> Mirror<'a> {
    pub fn new(
        map: &'a DepthMap,
        clearance: &'a Clearance,
        camera_from_level: Isometry3<f32>,
        least_depth: f32,
    ) -> Self {
        Self { map, clearance, camera_from_level, least_depth, is_glossy: OnceCell::new() }
    }

    /// What the image of `point` in a floor at `height` meets. Both are in the level frame.
    pub fn meets(&self, point: &Point3<f32>, height: f32) -> Mirrored {
        let image = self.camera_from_level * Point3::new(point.x, point.y, 2.0 * height - point.z);
        if self.clearance.sees_through(&image) {
            Mirrored::Nothing
        } else if *self.is_glossy.get_or_init(|| self.correlation() > LEAST_CORRELATION) {
            Mirrored::Source
        } else {
            Mirrored::Unknown
        }
    }

    /// The change of brightness across `point` along `up`, both in the camera's frame, if the point is on a surface.
    fn change(&self, point: &Point3<f32>, up: &Vector3<f32>) -> Option<f32> {
        let lens = &self.map.lens;
        let at = |point: Point3<f32>| lens.project(&point).map(|place| lens.index(&place));
        let step = up * (REACH * lens.spread() * point.z);
        ((self.map.inverse_depths[at(*point)?] * point.z - 1.0).abs() < ON_SURFACE).then_some(())?;
        Some(self.map.brightness(at(point + step)?) - self.map.brightness(at(point - step)?))
    }

    /// Between what is seen under the floor, and its mirror image above.
    fn correlation(&self) -> f32 {
        let up = self.camera_from_level * Vector3::z();
        let foot = self.camera_from_level * Point3::origin();
        let mut sums = [0.0; 4];
        for point in self.map.lens.places().filter_map(|(column, row)| self.map.point(column, row)) {
            let height = up.dot(&(point - foot));
            if height < -self.least_depth
                && let Some((below, above)) =
                    self.change(&point, &-up).zip(self.change(&(point - up * 2.0 * height), &up))
            {
                let terms = [below * above, below * below, above * above, 1.0];
                sums = std::array::from_fn(|at| sums[at] + terms[at]);
            }
        }
        let [product, below, above, count] = sums;
        if count < LEAST_PAIRS { 0.0 } else { product / (below * above).sqrt() }
    }
}
