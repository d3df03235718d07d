//! How far a depth map surely saw in each direction. What lies nearer than that is not there.

use nalgebra::Point3;

use super::depth_map::{DepthMap, Pinhole};

/// Each entry covers two by two samples, and looks at four by four. It needs a depth at half of those.
const LEAST_MEASURED: usize = 8;
/// What the error of a pose may move a point along its ray: metres, and a fraction of its depth.
const POSE_MARGIN: f32 = 0.04;
const RELATIVE_MARGIN: f32 = 0.03;

pub struct Clearance {
    lens: Pinhole,
    noise: f32,
    /// The upper half of the nearest depth's bits, which rounds it down by under 1%. Zero where too little is measured.
    depths: Vec<u16>,
}

impl Clearance {
    pub fn new(map: &DepthMap) -> Self {
        let Pinhole { width, height, .. } = map.lens;
        let window = |at: usize, side: usize| at.saturating_sub(1)..(at + 3).min(side);
        let mut depths = Vec::with_capacity(width.div_ceil(2) * height.div_ceil(2));
        for row in (0..height).step_by(2) {
            for column in (0..width).step_by(2) {
                let mut nearest = 0.0f32;
                let mut measured = 0;
                for line in window(row, height) {
                    for &inverse in &map.inverse_depths[line * width..][window(column, width)] {
                        nearest = if inverse > nearest { inverse } else { nearest };
                        measured += usize::from(inverse > 0.0);
                    }
                }
                depths.push(if measured < LEAST_MEASURED { 0 } else { (nearest.recip().to_bits() >> 16) as u16 });
            }
        }
        Self { lens: map.lens, noise: map.noise, depths }
    }

    /// The depth to which the way is clear around the ray through `point`. None outside the image.
    #[inline]
    pub fn towards(&self, point: &Point3<f32>) -> Option<f32> {
        let place = self.lens.project(point)?;
        let column = ((place.x + 0.5) as usize).min(self.lens.width - 1) / 2;
        let row = ((place.y + 0.5) as usize).min(self.lens.height - 1) / 2;
        Some(f32::from_bits(u32::from(self.depths[row * self.lens.width.div_ceil(2) + column]) << 16))
    }

    /// Whether the camera saw past `point` by more than noise and the poses explain.
    #[inline]
    pub fn sees_through(&self, point: &Point3<f32>) -> bool {
        let margin = POSE_MARGIN + (RELATIVE_MARGIN + 3.0 * self.noise * point.z) * point.z;
        self.towards(point).is_some_and(|clear| clear > point.z + margin)
    }

    /// The standard deviation of a depth, in metres.
    pub fn sigma(&self, depth: f32) -> f32 {
        self.noise * depth * depth
    }
}
