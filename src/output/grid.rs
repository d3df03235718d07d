//! The occupancy grid as the image and YAML file that Nav2's map_server loads.

use std::io::Write;
use std::path::Path;

use super::write_file;
use crate::error::Result;
use crate::map::grid::{FREE, Grid, OCCUPIED};

/// Writes map.pgm and map.yaml.
pub fn write_grid(grid: &Grid, folder: &Path) -> Result<()> {
    // Unknown, 205, is an occupancy of 50/255: just above `free_thresh`.
    let shade = |&cell: &i8| match cell {
        OCCUPIED => 0u8,
        FREE => 254,
        _ => 205,
    };
    write_file(&folder.join("map.pgm"), |file| {
        writeln!(file, "P5\n{} {}\n255", grid.width, grid.height)?;
        let mut rows = grid.cells.chunks(grid.width.max(1)).rev();
        rows.try_for_each(|row| file.write_all(&row.iter().map(shade).collect::<Vec<_>>()))
    })?;
    write_file(&folder.join("map.yaml"), |file| {
        let (resolution, [x, y]) = (grid.resolution, grid.origin);
        writeln!(file, "image: map.pgm\nmode: trinary\nresolution: {resolution:?}\norigin: [{x:.6}, {y:.6}, 0.0]")?;
        writeln!(file, "negate: 0\noccupied_thresh: 0.65\nfree_thresh: 0.196")
    })
}
