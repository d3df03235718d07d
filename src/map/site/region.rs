//! Regions of the grid that a person has erased or blocked.

use nalgebra::Point2;

use crate::map::grid::{FREE, Grid, OCCUPIED};
use crate::map::marks::MarkKind;

/// A polygon in the site frame.
#[derive(Debug, Clone, PartialEq)]
pub struct Region {
    pub kind: MarkKind,
    pub corners: Vec<Point2<f64>>,
}

impl Region {
    pub fn edges(&self) -> impl Iterator<Item = (Point2<f64>, Point2<f64>)> {
        self.corners.iter().copied().zip(self.corners.iter().copied().cycle().skip(1))
    }

    /// By the shoelace formula.
    pub fn area(&self) -> f64 {
        self.edges().map(|(a, b)| a.coords.perp(&b.coords)).sum::<f64>().abs() / 2.0
    }

    pub fn crosses_itself(&self) -> bool {
        let straddles = |(a, b): (Point2<f64>, Point2<f64>), (c, d): (Point2<f64>, Point2<f64>)| {
            (b - a).perp(&(c - a)) * (b - a).perp(&(d - a)) < 0.0
        };
        self.edges().any(|one| self.edges().any(|other| straddles(one, other) && straddles(other, one)))
    }

    /// The stretches of x that lie inside it at `y`, by the even-odd rule.
    fn spans(&self, y: f64) -> Vec<[f64; 2]> {
        let crossing = self.edges().filter(|(a, b)| (a.y <= y) != (b.y <= y));
        let mut crossings: Vec<f64> = crossing.map(|(a, b)| a.x + (b.x - a.x) * (y - a.y) / (b.y - a.y)).collect();
        crossings.sort_by(f64::total_cmp);
        crossings.as_chunks().0.to_vec()
    }

    /// The stretches of x that its outline passes through between two values of y.
    fn outline_between(&self, low: f64, high: f64) -> impl Iterator<Item = [f64; 2]> {
        self.edges().filter(move |(a, b)| a.y.max(b.y) > low && a.y.min(b.y) < high).map(move |(a, b)| {
            let x_at = |end: Point2<f64>| match end.y.clamp(low, high) {
                y if y == end.y => end.x,
                y => a.x + (b.x - a.x) * (y - a.y) / (b.y - a.y),
            };
            [x_at(a).min(x_at(b)), x_at(a).max(x_at(b))]
        })
    }
}

/// Frees each cell whose centre is in an erased region, and occupies each that a blocked one touches, however thin.
pub fn paint(grid: &mut Grid, regions: impl Iterator<Item = Region>) {
    let ([left, bottom], side, width) = (grid.origin, grid.resolution, grid.width);
    let column = |x: f64| ((x - left) / side).clamp(0.0, width as f64);
    for region in regions {
        let is_blocked = region.kind == MarkKind::Blocked;
        for (row, cells) in grid.cells.chunks_mut(width.max(1)).enumerate() {
            let low = bottom + row as f64 * side;
            for [from, to] in region.spans(low + side / 2.0) {
                let inside = column(from).round() as usize..column(to).round() as usize;
                cells[inside].fill(if is_blocked { OCCUPIED } else { FREE });
            }
            for [from, to] in region.outline_between(low, low + side).filter(|_| is_blocked) {
                cells[column(from).floor() as usize..column(to).ceil() as usize].fill(OCCUPIED);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::map::grid::UNKNOWN;

    fn painted(kind: MarkKind, corners: &[Point2<f64>]) -> Grid {
        let mut grid =
            Grid { resolution: 0.25, origin: [-4.0, -4.0], width: 32, height: 32, cells: vec![UNKNOWN; 1024] };
        paint(&mut grid, std::iter::once(Region { kind, corners: corners.to_vec() }));
        grid
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_block_covers_every_point_and_an_erasure_only_centres(
            corners in prop::array::uniform3(prop::array::uniform2(-6.0..6.0f64)),
            weights in prop::array::uniform3(0.001..1.0f64),
        ) {
            let [a, b, c] = corners.map(Point2::from);
            let inner = (a.coords * weights[0] + b.coords * weights[1] + c.coords * weights[2]) / weights.iter().sum::<f64>();
            if inner.amax() < 4.0 {
                let [column, row] = [inner.x, inner.y].map(|metres| ((metres + 4.0) * 4.0) as usize);
                prop_assert_eq!(painted(MarkKind::Blocked, &[a, b, c]).cells[32 * row + column], OCCUPIED);
            }
            for (at, &cell) in painted(MarkKind::Erased, &[a, b, c]).cells.iter().enumerate() {
                let centre = Point2::new((at % 32) as f64, (at / 32) as f64).map(|cells| (cells + 0.5) / 4.0 - 4.0);
                let sides = [(a, b), (b, c), (c, a)].map(|(from, to)| (to - from).perp(&(centre - from)) > 0.0);
                prop_assert_eq!(cell == FREE, sides == [true; 3] || sides == [false; 3]);
            }
        }
    }
}
