//! What one view says of the ground plan: where obstacles stand, and how far the way is clear in each direction.

use std::f64::consts::{PI, TAU};

use nalgebra::Vector2;

use super::GridConfig;
use super::floor::Floor;
use crate::features::depth::Lattice;
use crate::geometry::Pose;
use crate::view::View;

/// The error of a sample's disparity, in pixels.
const DISPARITY_ERROR: f64 = 0.15;
/// Neighbouring samples are of one surface if their disparities differ by less than two such errors, and this fraction.
const SAME_SURFACE: f64 = 2.0 * DISPARITY_ERROR;
const SAME_SURFACE_SLOPE: f64 = 0.01;
/// No sample counts from further than this many cells.
const MAX_RANGE_CELLS: f64 = 400.0;

/// Places are x and y of the level frame.
pub struct Scan {
    pub origin: Vector2<f64>,
    pub obstacles: Vec<Vector2<f64>>,
    /// The angle of one sector, and for each sector from -pi the distance that is clear.
    pub sector: f64,
    pub clear: Vec<f64>,
}

/// The depth at which the error of a sample reaches one and a half cells.
fn range(view: &View, config: &GridConfig) -> f64 {
    let exact = (1.5 * config.resolution * view.camera.fx * view.camera.baseline / DISPARITY_ERROR).sqrt();
    exact.min(MAX_RANGE_CELLS * config.resolution)
}

/// How far from its camera `view` can change the grid.
pub fn reach(view: &View, config: &GridConfig) -> f64 {
    range(view, config).max(config.robot_radius)
}

impl Scan {
    pub fn new(view: &View, level_from_view: &Pose, floor: &Floor, config: &GridConfig) -> Option<Self> {
        let lattice = Lattice::unpack(&view.depth, &view.camera)?;
        let (origin, range) = (level_from_view.translation.vector.xy(), range(view, config));
        // Wide enough that no sector falls between two columns of samples.
        let spacing = view.camera.width as f64 / lattice.columns.max(1) as f64 / view.camera.fx;
        let sectors = ((TAU / (1.1 * spacing)) as usize).clamp(8, 2048);
        let sector = TAU / sectors as f64;
        let (mut nearest, mut furthest) = (vec![f64::INFINITY; sectors], vec![0.0f64; sectors]);
        let mut obstacles = Vec::new();
        for (column, row) in (0..lattice.rows).flat_map(|row| (0..lattice.columns).map(move |column| (column, row))) {
            let Some(pixel) = lattice.pixel(column, row) else { continue };
            // A false match stands alone.
            let beside =
                [(column, row.wrapping_sub(1)), (column, row + 1), (column.wrapping_sub(1), row), (column + 1, row)];
            let mut beside = beside.into_iter().filter_map(|(column, row)| lattice.pixel(column, row));
            let point = view.camera.left_from_rectified * view.camera.triangulate(&pixel);
            let height = floor.height(&(view.provenance.body_from_view * point));
            if !(-config.min_height..=config.max_height).contains(&height)
                || !beside.any(|other| (other.z - pixel.z).abs() < SAME_SURFACE + SAME_SURFACE_SLOPE * pixel.z)
            {
                continue;
            }
            let offset = (level_from_view.rotation * point.coords).xy();
            let (place, distance) = (((offset.y.atan2(offset.x) + PI) / sector) as usize % sectors, offset.norm());
            furthest[place] = furthest[place].max(distance);
            if height >= config.min_height {
                nearest[place] = nearest[place].min(distance);
                obstacles.extend((distance < range).then_some(origin + offset));
            }
        }
        let clear = nearest.iter().zip(furthest).map(|(nearest, furthest)| nearest.min(furthest).min(range)).collect();
        Some(Self { origin, obstacles, sector, clear })
    }
}
