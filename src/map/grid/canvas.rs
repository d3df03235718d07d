//! Lays scans over each other, oldest first.

use std::collections::HashMap;

use nalgebra::{Isometry3, Point3, Vector2};

use super::marks::Marks;
use super::scan::Scan;
use super::{FREE, Grid, OCCUPIED, UNKNOWN};

/// This many scans that find a cell's floor missing overrule any number that saw it. One that sees it overrules them:
/// a reflection looks like a hole, but no hole looks like floor.
const FLOOR_MEMORY: i8 = 2;
/// Missing floor within this many metres of free floor is the edge of a drop.
const RIM: f64 = 0.13;
/// Within this many metres of a doubtful mark, only what was driven over is free.
const DOUBT: f64 = 0.4;
/// A mark is on a platform if all cells within the first of these metres have floor within the second of its height.
/// From the side a platform is an obstacle, and only from its ramp is it seen to be floor.
const PLATFORM: f64 = 0.08;
const PLATFORM_CENTIMETRES: u16 = 7;
/// A cell's marks may be strays of a surface that lies within a cell and this many of their standard deviations, and is
/// marked at this many times as many heights.
const STRAY_SIGMAS: f64 = 4.0;
const STRAY_RATIO: usize = 3;

#[derive(Clone, Copy, Default)]
struct Cell {
    /// Positive where there is floor.
    floor: i8,
    is_edge: bool,
    is_driven: bool,
    /// The number of the last scan that spoke of it, so that each counts once. Zero if none has.
    last_scan: u8,
    /// The z at which floor was last seen.
    centimetres: Option<i16>,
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

/// It wraps round, as only differences matter.
fn centimetres(metres: f32) -> i16 {
    (100.0 * metres) as i32 as i16
}

impl Canvas {
    /// What it has no word on stays as `grid` has it.
    pub fn over(grid: Grid) -> Self {
        Self { cells: vec![Cell::default(); grid.cells.len()], marks: Marks::new(grid.resolution), grid, scan: 1 }
    }

    fn index(&self, point: &Point3<f32>) -> Option<usize> {
        self.grid.index(Vector2::new(point.x.into(), point.y.into()))
    }

    fn vote(&mut self, point: &Point3<f32>, vote: Vote) {
        let Some(cell) = self.index(point).map(|index| &mut self.cells[index]) else { return };
        if std::mem::replace(&mut cell.last_scan, self.scan) == self.scan {
            return;
        }
        cell.floor = if vote == Vote::Void { (cell.floor - 1).max(0) } else { (cell.floor + 1).min(FLOOR_MEMORY) };
        cell.is_driven |= vote == Vote::Driven;
        if vote == Vote::Floor {
            cell.centimetres = Some(centimetres(point.z));
        }
    }

    /// Votes in the cells along a stretch, whose width goes from one of `widths` to the other.
    fn stroke(&mut self, [from, to]: [Point3<f32>; 2], widths: [f32; 2], vote: Vote) {
        let step = 0.6 * self.grid.resolution as f32;
        let steps = ((to - from).norm() / step).min(1e5) as usize + 1;
        let ahead = (to - from).xy().try_normalize(1e-6).unwrap_or_else(Vector2::x);
        let side = Vector2::new(-ahead.y, ahead.x).push(0.0);
        for fraction in (0..=steps).map(|count| count as f32 / steps as f32) {
            let centre = from + (to - from) * fraction;
            let width = widths[0] + (widths[1] - widths[0]) * fraction;
            let lanes = (width / step) as usize + 1;
            for lane in 0..lanes {
                self.vote(&(centre + side * (width * ((lane as f32 + 0.5) / lanes as f32 - 0.5))), vote);
            }
        }
    }

    pub fn add(&mut self, scan: &Scan, site_from_level: &Isometry3<f32>) {
        self.scan = self.scan % u8::MAX + 1;
        let width = |point: Point3<f32>| scan.spread * (scan.camera_from_level * point).z;
        for edge in scan.edges.iter().map(|edge| site_from_level * edge) {
            self.vote(&edge, Vote::Void);
            self.index(&edge).into_iter().for_each(|index| self.cells[index].is_edge = true);
        }
        for (stretches, vote) in [(&scan.voids, Vote::Void), (&scan.floor, Vote::Floor)] {
            for ends in stretches {
                self.stroke(ends.map(|end| site_from_level * end), ends.map(width), vote);
            }
        }
        self.marks.add(scan, site_from_level);
    }

    /// There is floor within `radius` of a stretch that the camera travelled. A robot also shows that nothing stands
    /// there; a hand may have passed over it.
    pub fn drive(&mut self, ends: [Point3<f32>; 2], radius: f32, is_robot: bool) {
        self.scan = self.scan % u8::MAX + 1;
        self.stroke(ends, [2.0 * radius; 2], Vote::Driven);
        if is_robot {
            self.marks.drive(ends, radius);
        }
    }

    /// The steps from a cell's index to those of the cells within `radius`, and at least of those beside it.
    fn disc(&self, radius: f64) -> Vec<isize> {
        let cells = (radius / self.grid.resolution).max(1.0);
        let reach = cells as isize;
        let square = (-reach..=reach).flat_map(|y| (-reach..=reach).map(move |x| (x, y)));
        let within = square.filter(|(x, y)| (x * x + y * y) as f64 <= cells * cells);
        within.map(|(x, y)| y * self.grid.width as isize + x).collect()
    }

    pub fn into_grid(mut self) -> Grid {
        let [rim, doubt, platform] = [RIM, DOUBT, PLATFORM].map(|radius| self.disc(radius));
        let floor_at =
            |index: usize, step: isize| self.cells.get(index.wrapping_add_signed(step)).filter(|cell| cell.floor > 0);
        for (index, cell) in self.cells.iter().enumerate().filter(|(_, cell)| cell.last_scan > 0) {
            self.grid.cells[index] = match cell {
                Cell { floor: 1.., .. } => FREE,
                _ if cell.is_edge || rim.iter().any(|&step| floor_at(index, step).is_some()) => OCCUPIED,
                _ => UNKNOWN,
            };
        }
        let mut doubted: Vec<_> = self.marks.doubtful_points().filter_map(|point| self.index(&point)).collect();
        doubted.dedup();
        for index in
            doubted.into_iter().flat_map(|centre| doubt.iter().map(move |&step| centre.wrapping_add_signed(step)))
        {
            if floor_at(index, 0).is_some_and(|cell| !cell.is_driven) {
                self.grid.cells[index] = UNKNOWN;
            }
        }
        // The number of each cell's marks, and their least standard deviation.
        let mut marked = HashMap::<usize, (usize, f32)>::new();
        for (point, sigma) in self.marks.points_with_sigma() {
            let is_level = |z: i16| z.wrapping_sub(centimetres(point.z)).unsigned_abs() <= PLATFORM_CENTIMETRES;
            let is_on_platform = |&index: &usize| {
                platform
                    .iter()
                    .all(|&step| floor_at(index, step).and_then(|cell| cell.centimetres).is_some_and(is_level))
            };
            if let Some(index) = self.index(&point).filter(|index| !is_on_platform(index)) {
                let (count, least) = marked.entry(index).or_insert((0, sigma));
                *count += 1;
                *least = least.min(sigma);
            }
        }
        for (&index, &(count, sigma)) in &marked {
            let scatter = STRAY_SIGMAS * f64::from(sigma);
            let is_surface = |step: isize| {
                marked.get(&index.wrapping_add_signed(step)).is_some_and(|other| other.0 >= STRAY_RATIO * count)
            };
            let is_stray =
                scatter > self.grid.resolution && self.disc(self.grid.resolution + scatter).into_iter().any(is_surface);
            let is_edge = self.grid.cells[index] == OCCUPIED;
            self.grid.cells[index] = if is_stray && !is_edge { UNKNOWN } else { OCCUPIED };
        }
        self.grid
    }
}
