//! Where obstacles hide some of the space between the grid's heights. Floor that is seen there, as under a table, is
//! not known to be clear.

use nalgebra::Point3;

use super::GridConfig;
use super::profile::Obstacle;

const SECTORS: usize = 1024;
const RINGS: f32 = u128::BITS as f32;

pub struct Shadows {
    /// For each sector, a bit for each ring.
    hidden: Vec<u128>,
    range: f32,
    /// Metres between the places along a stretch that are looked at.
    step: f32,
}

/// Rises with the bearing from 0 to [`SECTORS`], by 128 to 256 a radian.
fn bearing(point: &Point3<f32>) -> f32 {
    let side = point.y / (point.x.abs() + point.y.abs()).max(f32::MIN_POSITIVE);
    let turn = if point.x >= 0.0 { side } else { 2f32.copysign(side) - side };
    (turn + 2.0) * (SECTORS / 4) as f32
}

impl Shadows {
    /// Nothing past `range` is open.
    pub fn new(obstacles: &[Obstacle], camera_height: f32, spread: f32, range: f32, config: &GridConfig) -> Self {
        let mut hidden = vec![0; SECTORS];
        let from_ring = |ring: f32| u128::MAX.checked_shl(ring as u32).unwrap_or(0);
        for Obstacle { point, depth, ground, .. } in obstacles {
            let distance = point.xy().coords.norm();
            // The ray goes on until it leaves the heights.
            let limit = ground + if point.z < camera_height { config.min_height } else { config.max_height } as f32;
            let end = distance * ((limit - camera_height) / (point.z - camera_height)).abs();
            let rings = from_ring(distance / range * RINGS + 0.5) & !from_ring(end / range * RINGS + 1.0);
            let half_width = (0.5 * spread * depth / distance * (SECTORS / 4) as f32).min(SECTORS as f32 / 8.0);
            let centre = bearing(point) + SECTORS as f32;
            for sector in (centre - half_width) as usize..=(centre + half_width) as usize {
                hidden[sector % SECTORS] |= rings;
            }
        }
        Self { hidden, range, step: config.resolution as f32 / 2.0 }
    }

    fn is_open(&self, point: &Point3<f32>) -> bool {
        let ring = point.xy().coords.norm() / self.range * RINGS;
        ring < RINGS && self.hidden[bearing(point) as usize % SECTORS] >> ring as u32 & 1 == 0
    }

    /// The parts of a stretch that are in range, and in no shadow.
    pub fn open_parts(&self, [from, to]: &[Point3<f32>; 2]) -> Vec<[Point3<f32>; 2]> {
        let length = (to - from).norm();
        let stride = (to - from) * (self.step / length.max(self.step));
        let mut parts: Vec<[Point3<f32>; 2]> = Vec::new();
        let mut was_open = false;
        // The last step is left out: it may be the foot of a wall.
        for point in (0..(length.min(2.0 * self.range) / self.step) as usize).map(|count| from + stride * count as f32)
        {
            let is_open = self.is_open(&point);
            match parts.last_mut() {
                Some(part) if is_open && was_open => part[1] = point,
                _ if is_open => parts.push([point; 2]),
                _ => {}
            }
            was_open = is_open;
        }
        parts
    }
}
