//! Improves a depth map by those of the frames around it.

use nalgebra::{Isometry3, Vector2};

use super::{Clearance, DepthMap};
use crate::geometry::Pose;

/// Two measurements are of one surface within this many standard deviations.
const AGREEMENT: f32 = 3.5;

impl DepthMap {
    /// Averages each sample with what `others` measured of it, and removes what one of them saw through, such as a
    /// passer-by. Each comes with `other_from_own`.
    pub fn fuse(&mut self, others: &[(Self, Pose)]) {
        let prepare =
            |(other, pose): &'_ (Self, Pose)| -> (Clearance, Isometry3<f32>) { (Clearance::new(other), pose.cast()) };
        let prepared: Vec<_> = others.iter().map(prepare).collect();
        for (index, (column, row)) in self.lens.places().enumerate() {
            let Some(point) = self.point(column, row) else { continue };
            let mut gains = 1.0;
            let mut count = 1.0;
            for ((other, _), (clearance, other_from_own)) in others.iter().zip(&prepared) {
                let there = other_from_own * point;
                let Some(place) = other.lens.project(&there) else { continue };
                let gain = other.inverse_depth_at(&place) * there.z;
                if (gain - 1.0).abs() < AGREEMENT * (self.noise * point.z).max(other.noise * there.z) {
                    gains += gain;
                    count += 1.0;
                } else if clearance.sees_through(&there) {
                    gains = 0.0;
                    break;
                }
            }
            self.inverse_depths[index] *= gains / count;
        }
        self.smooth();
        // Smoothing hides some of what is left.
        self.least_noise = self.least_noise.max(self.noise / 2.0);
        self.measure_noise();
    }

    /// Averages each sample with the opposite pairs of its neighbours that lie in line with it. That keeps planes and
    /// edges where they are.
    fn smooth(&mut self) {
        let width = self.lens.width;
        let all = self.inverse_depths.clone();
        for (column, row) in self.lens.places() {
            let index = row * width + column;
            if all[index] == 0.0 || !(1..width - 1).contains(&column) || !(1..self.lens.height - 1).contains(&row) {
                continue;
            }
            let mut sums = Vector2::new(all[index], 1.0);
            for offset in [1, width - 1, width, width + 1] {
                let [before, after] = [all[index - offset], all[index + offset]];
                if before.min(after) > 0.0 && (before + after - 2.0 * all[index]).abs() < AGREEMENT * self.noise {
                    sums += Vector2::new(before + after, 2.0);
                }
            }
            self.inverse_depths[index] = sums.x / sums.y;
        }
    }
}
