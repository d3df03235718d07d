//! Counts, for each cell, the views that saw it occupied and those that saw through it.

use std::f64::consts::PI;

use nalgebra::Vector2;

use super::scan::Scan;
use crate::map::grid::{FREE, Grid, OCCUPIED, UNKNOWN};

/// Cells short of an obstacle at which a ray stops, since its distance is uncertain.
const MARGIN: f64 = 1.5;
/// A cell's counts are halved when one passes this, so that about as many newer views overrule any number of older.
const MEMORY: u8 = 12;
/// Driving over a cell counts as this many views through it: two later views' hits do not undo it, three do.
const DRIVEN_PASSES: u8 = 4;

#[derive(Clone, Copy, Default)]
struct Cell {
    /// Depth samples that fell into it, at most two a view.
    hits: u8,
    /// Views that saw through it.
    passes: u8,
}

pub struct Canvas {
    grid: Grid,
    cells: Vec<Cell>,
}

impl Canvas {
    pub fn over(grid: Grid) -> Self {
        Self { cells: vec![Cell::default(); grid.cells.len()], grid }
    }

    pub fn add(&mut self, scan: &Scan) {
        let mut hit: Vec<_> = scan.obstacles.iter().filter_map(|&place| self.grid.index(place)).collect();
        hit.sort_unstable();
        for run in hit.chunk_by(|a, b| a == b) {
            self.count(run[0], run.len().min(2) as u8, 0);
        }
        let resolution = self.grid.resolution;
        for (sector, clear) in scan.clear.iter().enumerate().filter(|&(_, &clear)| clear > 0.0) {
            let edges = [sector, sector + 1].map(|edge| edge as f64 * scan.sector - PI);
            let [first, last] = edges.map(|angle| Vector2::new(angle.cos(), angle.sin()));
            let length = clear - MARGIN * resolution;
            self.sweep(scan.origin, first * length.max(0.0), last * length.max(0.0));
        }
    }

    /// Counts a pass in each cell whose centre is in the triangle of `apex` and the offsets `a` and `b` from it.
    /// Triangles that share a side share no cell.
    fn sweep(&mut self, apex: Vector2<f64>, a: Vector2<f64>, b: Vector2<f64>) {
        let (origin, resolution) = (Vector2::from(self.grid.origin), self.grid.resolution);
        let corners = [apex, apex + a, apex + b].map(|corner| ((corner - origin) / resolution).add_scalar(-0.5));
        let (low, high) = corners.iter().fold((f64::MAX, f64::MIN), |(low, high), c| (low.min(c.y), high.max(c.y)));
        for row in low.ceil() as usize..(high.ceil() as usize).min(self.grid.height) {
            let (y, mut left, mut right) = (row as f64, f64::MAX, f64::MIN);
            for (p, q) in [(0, 1), (0, 2), (1, 2)].map(|(p, q)| (corners[p], corners[q])) {
                if (p.y <= y) != (q.y <= y) {
                    let x = p.x + (y - p.y) / (q.y - p.y) * (q.x - p.x);
                    (left, right) = (left.min(x), right.max(x));
                }
            }
            for column in left.ceil() as usize..(right.ceil() as usize).min(self.grid.width) {
                self.count(row * self.grid.width + column, 0, 1);
            }
        }
    }

    fn count(&mut self, index: usize, hits: u8, passes: u8) {
        let cell = &mut self.cells[index];
        if cell.hits.max(cell.passes) > MEMORY {
            *cell = Cell { hits: cell.hits / 2, passes: cell.passes / 2 };
        }
        *cell = Cell { hits: cell.hits + hits, passes: cell.passes + passes };
    }

    /// Frees the cells within `radius` of a stretch that the robot drove.
    pub fn clear(&mut self, [from, to]: [Vector2<f64>; 2], radius: f64) {
        let step = self.grid.resolution / 2.0;
        let along = ((to - from).norm() / step).ceil().min(1e5) as usize;
        let side = (to - from).try_normalize(1e-9).map_or(Vector2::x(), |ahead| Vector2::new(-ahead.y, ahead.x));
        let across = (radius / step) as i32;
        for centre in (0..=along).map(|count| from.lerp(&to, count as f64 / along.max(1) as f64)) {
            for place in (-across..=across).map(|count| centre + side * (f64::from(count) * step)) {
                if let Some(index) = self.grid.index(place) {
                    self.cells[index] = Cell { hits: 0, passes: DRIVEN_PASSES };
                }
            }
        }
    }

    /// A cell is occupied if it was hit twice, and about as often as it was seen through. So what moved on is erased.
    pub fn into_grid(self) -> Grid {
        let state = |&Cell { hits, passes }: &Cell| match (hits, passes) {
            (2.., _) if hits > passes => OCCUPIED,
            (_, 1..) => FREE,
            _ => UNKNOWN,
        };
        Grid { cells: self.cells.iter().map(state).collect(), ..self.grid }
    }
}
