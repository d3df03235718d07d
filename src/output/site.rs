//! The results in the site frame: the grid, the base's path, and the dense cloud and mesh.

use std::io::{self, Write};
use std::path::Path;

use super::grid::write_grid;
use super::{write_file, write_tum};
use crate::camera::Stamp;
use crate::dense::Mesh;
use crate::error::Result;
use crate::geometry::{Pose, base_from_optical, interpolate};
use crate::map::grid::Grid;
use crate::map::{Ground, Map};

/// About the most points of the cloud and the mesh. They take some 250 MB to make.
const MAX_POINTS: usize = 2_000_000;

/// The main component of a map, as a robot and a person see it.
pub struct Site {
    pub grid: Grid,
    pub mesh: Mesh,
    pub ground: Ground,
}

impl Site {
    pub fn of(map: &Map) -> Result<Self> {
        let (mesh, is_coarser) = map.dense_layer().mesh(MAX_POINTS);
        if is_coarser {
            tracing::warn!(
                "the dense cloud and mesh have a point every {:.0} cm, to keep to about {MAX_POINTS} points",
                100.0 * mesh.voxel
            );
        }
        Ok(Self { grid: map.grid()?, mesh, ground: Ground::of(map) })
    }

    /// Writes map.pgm, map.yaml, dense.ply and mesh.ply, where there is depth for them.
    pub fn write(&self, folder: &Path) -> Result<()> {
        if !self.grid.cells.is_empty() {
            write_grid(&self.grid, folder)?;
        }
        if !self.mesh.vertices.is_empty() {
            write_file(&folder.join("dense.ply"), |file| write_ply(&self.mesh, &[], file))?;
            write_file(&folder.join("mesh.ply"), |file| write_ply(&self.mesh, &self.mesh.quads, file))?;
        }
        Ok(())
    }
}

/// Writes base.tum from the body's `frames` in the map frame. `mounts` gives `base_from_body` at rising stamps,
/// before [`Ground::correction`].
pub fn write_base_path(
    map: &Map,
    frames: &[(Stamp, Pose)],
    mounts: &[(Stamp, Pose)],
    correction: &Pose,
    folder: &Path,
) -> Result<()> {
    let site_from_map = map.level_from_map();
    let robot = map.views().next_back().map_or("", |(view, _)| &view.robot);
    let usual = map.mount(robot).unwrap_or_else(base_from_optical);
    let mount = |stamp: Stamp| {
        let next = mounts.partition_point(|&(at, _)| at < stamp);
        match (next.checked_sub(1).map(|last| mounts[last]), mounts.get(next)) {
            (Some(before), Some(after)) => interpolate(&before, after, stamp),
            (Some((_, only)), None) | (None, Some(&(_, only))) => only,
            (None, None) => usual,
        }
    };
    let base = |&(stamp, pose): &(Stamp, Pose)| (stamp, site_from_map * pose * (correction * mount(stamp)).inverse());
    write_tum(&folder.join("base.tum"), &frames.iter().map(base).collect::<Vec<_>>())
}

fn write_ply(mesh: &Mesh, quads: &[[u32; 4]], file: &mut impl Write) -> io::Result<()> {
    writeln!(file, "ply\nformat binary_little_endian 1.0\ncomment voxel {} m", mesh.voxel)?;
    writeln!(file, "element vertex {}\nproperty float x\nproperty float y\nproperty float z", mesh.vertices.len())?;
    writeln!(file, "property uchar red\nproperty uchar green\nproperty uchar blue")?;
    if !quads.is_empty() {
        writeln!(file, "element face {}\nproperty list uchar int vertex_indices", 2 * quads.len())?;
    }
    writeln!(file, "end_header")?;
    for vertex in &mesh.vertices {
        file.write_all(<[f32; 3]>::from(vertex.position).map(f32::to_le_bytes).as_flattened())?;
        file.write_all(&vertex.colour)?;
    }
    for triangle in quads.iter().flat_map(|&[a, b, c, d]| [[a, b, c], [a, c, d]]) {
        file.write_all(&[3])?;
        file.write_all(triangle.map(u32::to_le_bytes).as_flattened())?;
    }
    Ok(())
}
