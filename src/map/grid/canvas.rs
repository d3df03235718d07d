//! Lays scans over each other, oldest first.

use nalgebra::{Isometry3, Point3, Vector2};

use super::marks::Marks;
use super::scan::Scan;
use super::{FREE, Grid, OCCUPIED, UNKNOWN};

/// This many scans that find a cell's floor missing overrule any number that saw it. One that sees it overrules them:
/// a reflection looks like a hole, but no hole looks like floor.
const FLOOR_MEMORY: i8 = 2;
/// Within this many metres of a doubtful mark, only what was driven over is free.
const DOUBT: f64 = 0.4;

#[derive(Clone, Copy, Default)]
struct Cell {
    /// Positive where there is floor.
    floor: i8,
    is_edge: bool,
    is_driven: bool,
    /// Whether any scan has spoken of it, and the number of the last, so that each counts once.
    last_scan: u8,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Vote {
    Void,
    Floor,
    Driven,
}

pub struct Canvas {
    grid: Grid,
    cells: Vec<Cell>,
    marks: Marks,
    /// From 1, and round again.
    scan: u8,
}

impl Canvas {
    /// What it has no word on stays as `grid` has it.
    pub fn over(grid: Grid) -> Self {
        Self { cells: vec![Cell::default(); grid.cells.len()], marks: Marks::new(grid.resolution), grid, scan: 1 }
    }

    fn vote(&mut self, place: Vector2<f32>, vote: Vote) {
        let Some(cell) = self.grid.index(place.cast()).map(|index| &mut self.cells[index]) else { return };
        if std::mem::replace(&mut cell.last_scan, self.scan) != self.scan {
            cell.is_driven |= vote == Vote::Driven;
            cell.floor = if vote != Vote::Void { (cell.floor + 1).min(FLOOR_MEMORY) } else { (cell.floor - 1).max(0) };
        }
    }

    /// Votes in the cells along a stretch, whose width goes from one of `widths` to the other.
    fn stroke(&mut self, [from, to]: [Vector2<f32>; 2], widths: [f32; 2], vote: Vote) {
        let step = 0.6 * self.grid.resolution as f32;
        let steps = ((to - from).norm() / step).min(1e5) as usize + 1;
        let side = (to - from).try_normalize(1e-6).map_or(Vector2::x(), |ahead| Vector2::new(-ahead.y, ahead.x));
        for fraction in (0..=steps).map(|count| count as f32 / steps as f32) {
            let centre = from.lerp(&to, fraction);
            let width = widths[0] + (widths[1] - widths[0]) * fraction;
            let lanes = (width / step) as usize + 1;
            for lane in 0..lanes {
                self.vote(centre + side * (width * ((lane as f32 + 0.5) / lanes as f32 - 0.5)), vote);
            }
        }
    }

    pub fn add(&mut self, scan: &Scan, site_from_level: &Isometry3<f32>) {
        self.scan = self.scan % u8::MAX + 1;
        let place = |point: &Point3<f32>| (site_from_level * point).xy().coords;
        let width = |point: &Point3<f32>| scan.spread * (scan.camera_from_level * point).z;
        for edge in scan.edges.iter().map(place) {
            self.vote(edge, Vote::Void);
            self.grid.index(edge.cast()).into_iter().for_each(|index| self.cells[index].is_edge = true);
        }
        for (stretches, vote) in [(&scan.voids, Vote::Void), (&scan.floor, Vote::Floor)] {
            for ends in stretches {
                self.stroke(ends.each_ref().map(place), ends.each_ref().map(width), vote);
            }
        }
        self.marks.add(scan, site_from_level);
    }

    /// There is floor within `radius` of a stretch that the camera travelled. A robot also shows that nothing stands
    /// there; a hand may have passed over it.
    pub fn drive(&mut self, ends: [Point3<f32>; 2], radius: f32, is_robot: bool) {
        self.scan = self.scan % u8::MAX + 1;
        self.stroke(ends.map(|end| end.xy().coords), [2.0 * radius; 2], Vote::Driven);
        if is_robot {
            self.marks.drive(ends, radius);
        }
    }

    pub fn into_grid(mut self) -> Grid {
        for (state, cell) in self.grid.cells.iter_mut().zip(&self.cells).filter(|(_, cell)| cell.last_scan > 0) {
            *state = match cell {
                Cell { floor: 1.., .. } => FREE,
                Cell { is_edge: true, .. } => OCCUPIED,
                _ => UNKNOWN,
            };
        }
        let reach = (DOUBT / self.grid.resolution) as i32;
        let offsets = (-reach..=reach).flat_map(|x| (-reach..=reach).map(move |y| Vector2::new(x, y).cast::<f64>()));
        let disc: Vec<_> = offsets.map(|cells| cells * self.grid.resolution).filter(|at| at.norm() <= DOUBT).collect();
        for centre in self.marks.doubtful_points().map(|point| point.xy().coords.cast::<f64>()) {
            for offset in &disc {
                let doubted = |&index: &usize| self.grid.cells[index] == FREE && !self.cells[index].is_driven;
                if let Some(index) = self.grid.index(centre + offset).filter(doubted) {
                    self.grid.cells[index] = UNKNOWN;
                }
            }
        }
        for point in self.marks.points() {
            self.grid.index(point.xy().coords.cast()).into_iter().for_each(|index| self.grid.cells[index] = OCCUPIED);
        }
        self.grid
    }
}
