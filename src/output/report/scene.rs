//! The dense cloud and the grid, packed for the page.

use std::collections::HashSet;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use nalgebra::Vector3;
use serde::Serialize;

use crate::camera::GrayImage;
use crate::dense::{Mesh, Vertex};
use crate::error::Result;
use crate::map::grid::{FREE, Grid, OCCUPIED, UNKNOWN};

/// More points than this would make a page of over 5 MB.
const MAX_POINTS: usize = 300_000;
/// The longest side of a texture that every WebGL takes.
const MAX_SIDE: usize = 2048;

/// Lengths are in metres of the site frame.
#[derive(Serialize)]
pub struct Cloud {
    /// Base64 of twelve bytes a point: x, y and z as little-endian u16, red, green, blue, and the normal as three i8.
    points: String,
    /// A point lies at `corner + step * [x, y, z]`.
    corner: [f32; 3],
    step: f32,
    spacing: f32,
}

impl Cloud {
    pub fn new(mesh: &Mesh) -> Option<Self> {
        let positions = || mesh.vertices.iter().map(|vertex| vertex.position.coords);
        let low = positions().reduce(|low, position| low.inf(&position))?;
        let high = positions().reduce(|high, position| high.sup(&position))?;
        let step = (high - low).max().max(mesh.voxel) / f32::from(u16::MAX);
        let mut spacing = mesh.voxel;
        let mut kept: Vec<&Vertex> = mesh.vertices.iter().collect();
        while kept.len() > MAX_POINTS {
            spacing *= (kept.len() as f32 / MAX_POINTS as f32).sqrt().max(1.2);
            let mut cubes = HashSet::<Vector3<u32>>::new();
            kept.retain(|vertex| cubes.insert(((vertex.position.coords - low) / spacing).map(|at| at as u32)));
        }
        let mut bytes = Vec::with_capacity(12 * kept.len());
        for Vertex { position, colour, normal } in kept {
            bytes.extend(((position.coords - low) / step).iter().flat_map(|&at| (at as u16).to_le_bytes()));
            bytes.extend(colour.iter().copied().chain(normal.map(i8::cast_unsigned)));
        }
        Some(Self { points: STANDARD.encode(bytes), corner: low.into(), step, spacing })
    }
}

/// The known part of the grid.
#[derive(Serialize)]
pub struct Floorplan {
    /// Base64 of a grey PNG, the highest y first: black is occupied, white is free.
    png: String,
    /// Its least and greatest x and y, and the floor's z, in metres.
    low: [f64; 2],
    high: [f64; 2],
    floor: f64,
}

impl Floorplan {
    pub fn new(grid: &Grid, floor: f64) -> Result<Option<Self>> {
        let known = grid.cells.iter().enumerate().filter(|&(_, &cell)| cell != UNKNOWN);
        let places = known.map(|(index, _)| [index % grid.width, index / grid.width]);
        let widen = |[low, high]: [[usize; 2]; 2], [other, _]: [[usize; 2]; 2]| {
            [[0, 1].map(|axis| low[axis].min(other[axis])), [0, 1].map(|axis| high[axis].max(other[axis]))]
        };
        let Some([low, high]) = places.map(|place| [place; 2]).reduce(widen) else { return Ok(None) };
        let merged = (1 + (high[0] - low[0]).max(high[1] - low[1])).div_ceil(MAX_SIDE);
        let [width, height] = [0, 1].map(|axis| (high[axis] - low[axis]) / merged + 1);
        let mut states = vec![UNKNOWN; width * height];
        for row in low[1]..=high[1] {
            for column in low[0]..=high[0] {
                let state = &mut states[(height - 1 - (row - low[1]) / merged) * width + (column - low[0]) / merged];
                *state = grid.cells[row * grid.width + column].max(*state);
            }
        }
        let shade = |state| match state {
            OCCUPIED => 0,
            FREE => u8::MAX,
            _ => u8::MAX / 2,
        };
        let png = GrayImage::new(width, height, states.into_iter().map(shade).collect())?.to_png()?;
        let metres = |cells: [usize; 2]| [0, 1].map(|axis| grid.origin[axis] + cells[axis] as f64 * grid.resolution);
        let high = metres([low[0] + width * merged, low[1] + height * merged]);
        Ok(Some(Self { png: STANDARD.encode(png), low: metres(low), high, floor }))
    }
}
