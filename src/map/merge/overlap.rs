//! Whether two aligned submaps show one place, or only a poster that hangs in both.

use std::collections::BTreeMap;

use nalgebra::Point3;

use super::align::{Aligner, Alignment};
use crate::geometry::quantile;

/// The side of a cell of space, and the thickness of a plane, as shares of the distance at which landmarks were seen.
const CELL: f64 = 0.15;
const THICKNESS: f64 = 0.05;
/// A cell with this many landmarks of each submap has its full say.
const FULL_CELL: usize = 4;
/// The share of the common space that must hold matches.
const MIN_CONFIRMED: f64 = 0.6;
/// Matches that must lie off the plane that holds most of them: a number and a share.
const MIN_OFF_PLANE: (usize, f64) = (10, 0.1);
const PLANE_TRIALS: usize = 100;

impl Aligner<'_> {
    /// The matches must have depth, which a picture has not, and fill most of the space where both sets have landmarks.
    pub fn is_one_place(&self, alignment: &Alignment) -> bool {
        let matched = || alignment.inliers.iter().map(|pair| &self.a.items[pair.0]);
        let Some(range) = quantile(&mut matched().map(|landmark| landmark.range).collect::<Vec<_>>(), 0.5) else {
            return false;
        };
        let points: Vec<Point3<f64>> = matched().map(|landmark| landmark.point).collect();
        let needed = MIN_OFF_PLANE.0.max((MIN_OFF_PLANE.1 * points.len() as f64) as usize);
        off_plane(&points, THICKNESS * range) >= needed && self.confirmed(alignment, CELL * range) >= MIN_CONFIRMED
    }

    fn confirmed(&self, alignment: &Alignment, side: f64) -> f64 {
        let cell = |point: Point3<f64>| <[i64; 3]>::from(point.coords.map(|along| (along / side).floor() as i64));
        // For each cell: landmarks of `a`, landmarks of `b`, matches.
        let mut cells = BTreeMap::<[i64; 3], [usize; 3]>::new();
        let mut count = |point: Point3<f64>, kind: usize| cells.entry(cell(point)).or_default()[kind] += 1;
        self.a.items.iter().for_each(|landmark| count(landmark.point, 0));
        self.b.items.iter().for_each(|landmark| count(alignment.a_from_b.pose * landmark.point, 1));
        alignment.inliers.iter().for_each(|pair| count(self.a.items[pair.0].point, 2));
        let say = |&[a, b, _]: &[usize; 3]| a.min(b).min(FULL_CELL) as f64;
        cells.values().filter(|cell| cell[2] > 0).map(say).sum::<f64>() / cells.values().map(say).sum::<f64>().max(1.0)
    }
}

/// How many of `points` lie further than `thickness` from the plane that holds most.
fn off_plane(points: &[Point3<f64>], thickness: f64) -> usize {
    let mut random = fastrand::Rng::with_seed(1);
    let trial = |_| {
        let [a, b, c] = [(); 3].map(|()| points[random.usize(..points.len())]);
        let normal = (b - a).cross(&(c - a)).try_normalize(1e-12)?;
        Some(points.iter().filter(|&point| (point - a).dot(&normal).abs() > thickness).count())
    };
    (0..PLANE_TRIALS).filter_map(trial).min().unwrap_or(0)
}
