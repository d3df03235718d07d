//! The result files that `run` and `export` share.

use std::fs::File;
use std::io::{self, BufWriter, ErrorKind, Write};
use std::path::Path;

use super::named_places::write_named_places;
use crate::camera::Stamp;
use crate::error::{Error, Result};
use crate::geometry::Pose;
use crate::graph::write_g2o;
use crate::map::{History, Map};
use crate::text::format_stamp;
use crate::view::Loop;

/// Creates `folder` and its parents, where they are missing.
pub fn create_folder(folder: &Path) -> Result<()> {
    std::fs::create_dir_all(folder).map_err(|error| match error.kind() {
        ErrorKind::AlreadyExists => Error::file(folder, "is a file; the output must be a folder"),
        _ => unwritable(folder, &error),
    })
}

/// Creates or replaces the file at `path` with what `fill` writes.
pub fn write_file(path: &Path, fill: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>) -> Result<()> {
    let written =
        File::create(path).map(BufWriter::new).and_then(|mut file| fill(&mut file).and_then(|()| file.flush()));
    written.map_err(|error| unwritable(path, &error))
}

fn unwritable(path: &Path, error: &io::Error) -> Error {
    let cause = format!("cannot be written: {error}");
    match error.kind() {
        ErrorKind::StorageFull | ErrorKind::QuotaExceeded | ErrorKind::FileTooLarge => {
            Error::failure(path.display(), cause)
        }
        _ => Error::file(path, cause),
    }
}

/// Writes trajectory.tum, loops.csv, graph.g2o, cloud.ply and the named places. The last three always cover the whole map.
pub fn write_map(map: &Map, history: &History, folder: &Path) -> Result<()> {
    create_folder(folder)?;
    write_tum(&folder.join("trajectory.tum"), &history.frames)?;
    write_file(&folder.join("loops.csv"), |file| write_loops(&history.loops, file))?;
    write_file(&folder.join("graph.g2o"), |file| write_g2o(map.skeleton(), file))?;
    write_named_places(map, folder)?;
    write_file(&folder.join("cloud.ply"), |file| write_cloud(map, file))
}

/// Writes one line a pose: `stamp tx ty tz qx qy qz qw`.
pub fn write_tum(path: &Path, poses: &[(Stamp, Pose)]) -> Result<()> {
    write_file(path, |file| {
        poses.iter().try_for_each(|(stamp, pose)| writeln!(file, "{} {}", format_stamp(*stamp), fields(pose, " ")))
    })
}

fn fields(pose: &Pose, separator: &str) -> String {
    let translation = pose.translation.vector.iter().map(|number| format!("{number:.6}"));
    translation
        .chain(pose.rotation.coords.iter().map(|number| format!("{number:.9}")))
        .collect::<Vec<_>>()
        .join(separator)
}

fn write_loops(loops: &[Loop], file: &mut impl Write) -> io::Result<()> {
    writeln!(file, "stamp_from,stamp_to,inliers,tx,ty,tz,qx,qy,qz,qw")?;
    loops.iter().try_for_each(|closure| {
        let (from, to) = (format_stamp(closure.stamp_from), format_stamp(closure.stamp_to));
        writeln!(file, "{from},{to},{},{}", closure.inliers, fields(&closure.from_from_to, ","))
    })
}

fn write_cloud(map: &Map, file: &mut impl Write) -> io::Result<()> {
    writeln!(file, "ply\nformat binary_little_endian 1.0\nelement vertex {}", map.cloud().count())?;
    writeln!(file, "property float x\nproperty float y\nproperty float z\nend_header")?;
    map.cloud().try_for_each(|point| file.write_all([point.x, point.y, point.z].map(f32::to_le_bytes).as_flattened()))
}
