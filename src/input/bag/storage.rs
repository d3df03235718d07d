//! The files of a bag, and what all their formats offer.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use super::chunked::Chunked;
use super::sqlite::Sqlite;
use super::{mcap, ros1};
use crate::cursor::Wire;
use crate::error::{Error, Result};
use crate::input::folder::children;
use crate::limits::MAX_UNPACKING_RATIO;
use crate::text::{excerpt, read_yaml};

pub const ZSTD_MAGIC: &[u8] = &[0x28, 0xb5, 0x2f, 0xfd];
const METADATA: &str = "metadata.yaml";
/// Missing parts that a message names.
const MAX_NAMED_PARTS: usize = 5;
const EXTENSIONS: [&str; 6] = [".mcap", ".db3", ".bag", ".bag.active", ".mcap.zstd", ".db3.zstd"];
const VIDEO_EXTENSIONS: [&str; 8] = ["mp4", "mkv", "avi", "mov", "webm", "m4v", "h264", "h265"];

/// A channel or connection. Several may have the same name.
#[derive(Debug, Clone)]
pub struct Topic {
    pub id: u32,
    pub name: String,
    /// As ROS 1 writes it: `sensor_msgs/Image`.
    pub kind: String,
    pub wire: Wire,
    pub messages: u64,
}

/// One file of a bag.
pub trait Storage: Send {
    fn topics(&self) -> &[Topic];
    /// Goes to the start, and from now on gives only the messages of these topics.
    fn rewind(&mut self, ids: Vec<u32>);
    /// The topic and bytes of the next message in order of recording. Damage is reported and passed over.
    fn next_message(&mut self) -> Option<(u32, Vec<u8>)>;
}

/// The bag files that `path` is or holds, in order. Empty for a folder of something else.
///
/// `metadata.yaml` is not needed, since a recorder that was cut off never wrote it.
pub fn files(path: &Path) -> Result<Vec<PathBuf>> {
    if !path.is_dir() {
        let is_metadata = path.file_name().is_some_and(|name| name == METADATA);
        return if is_metadata { files(&path.with_file_name(".")) } else { Ok(vec![path.to_owned()]) };
    }
    let is_bag = |file: &PathBuf| {
        let name = file.to_string_lossy().to_lowercase();
        // A recorder that was stopped while it compressed a file leaves both.
        let is_copy = name.ends_with(".zstd") && file.with_extension("").exists();
        EXTENSIONS.iter().any(|extension| name.ends_with(extension)) && file.is_file() && !is_copy
    };
    Ok(children(path)?.into_iter().filter(is_bag).collect())
}

/// Names the parts that the metadata of the bag at `path` lists, and that are not among its `files`. None if the user
/// chose one file, or if there is no metadata to go by.
pub fn missing_parts(path: &Path, files: &[PathBuf]) -> Option<String> {
    let metadata = read_yaml(&if path.ends_with(METADATA) { path.to_owned() } else { path.join(METADATA) }).ok()?;
    let listed = metadata.get("rosbag2_bagfile_information")?.get("relative_file_paths")?.as_sequence()?;
    // Before version 4 the names hold the bag's folder. A part may have been unpacked since.
    let name = |file: &Path| Some(file.file_name()?.to_str()?.trim_end_matches(".zstd").to_owned());
    let present: BTreeSet<_> = files.iter().filter_map(|file| name(file)).collect();
    let names = listed.iter().filter_map(|file| name(Path::new(file.as_str()?)));
    let missing: Vec<_> = names.filter(|name| !present.contains(name)).map(|name| excerpt(&name)).collect();
    // Files that were only renamed are all there.
    (!missing.is_empty() && files.len() < listed.len()).then(|| {
        let named = missing[..missing.len().min(MAX_NAMED_PARTS)].join(", ");
        let more = if missing.len() > MAX_NAMED_PARTS { " and others" } else { "" };
        format!("{METADATA} lists {} parts, but the folder lacks {named}{more}", listed.len())
    })
}

/// Tells the format from the first bytes.
pub fn open(path: &Path) -> Result<Box<dyn Storage>> {
    let unreadable = |error| Error::file(path, error);
    let magic = |source: &Path| {
        let mut bytes = Vec::new();
        File::open(source).and_then(|file| file.take(16).read_to_end(&mut bytes)).map(|_| bytes).map_err(unreadable)
    };
    let unpacked = magic(path)?.starts_with(ZSTD_MAGIC).then(|| unpack(path)).transpose()?;
    let source = unpacked.as_deref().unwrap_or(path);
    let format = match magic(source)? {
        bytes if bytes.starts_with(b"SQLite format 3") => return Ok(Box::new(Sqlite::open(path, unpacked)?)),
        bytes if bytes.starts_with(::mcap::MAGIC) => &mcap::FORMAT,
        bytes if bytes.starts_with(ros1::MAGIC) => &ros1::FORMAT,
        bytes if bytes.is_empty() => return Err(Error::file(path, "is empty")),
        _ if is_video(path) => return Err(Error::file(path, video_advice(path))),
        _ => {
            return Err(Error::file(path, "is not a folder of images, nor an MCAP, SQLite or ROS 1 (version 2.0) bag"));
        }
    };
    // The open file outlives the temporary name.
    Ok(Box::new(Chunked::open(path, File::open(source).map_err(unreadable)?, format)?))
}

fn is_video(path: &Path) -> bool {
    path.extension().is_some_and(|own| VIDEO_EXTENSIONS.iter().any(|known| own.eq_ignore_ascii_case(known)))
}

fn video_advice(path: &Path) -> String {
    let quoted = path.display().to_string().replace('\'', r"'\''");
    format!(
        "is a video; split it into images with `mkdir frames && ffmpeg -i '{quoted}' frames/%06d.png`, and if they show \
         left and right side by side, use `viewmap run frames --calib FILE`"
    )
}

/// A file that was compressed as a whole cannot be read by position, so it is unpacked to a temporary one.
fn unpack(path: &Path) -> Result<tempfile::TempPath> {
    let no_room = |error| {
        Error::failure(path.display(), format!("cannot be unpacked: {error}; set TMPDIR to a folder with room"))
    };
    let unreadable = |error| Error::file(path, error);
    let file = File::open(path).map_err(unreadable)?;
    let limit = file.metadata().map_err(unreadable)?.len().saturating_mul(MAX_UNPACKING_RATIO);
    let mut packed = zstd::Decoder::new(file).map_err(unreadable)?.take(limit);
    let (mut target, mut buffer) = (tempfile::NamedTempFile::new().map_err(no_room)?, vec![0; 1 << 17]);
    // What precedes damage is kept, and the format's reader reports that the rest is missing.
    while let Ok(count @ 1..) = packed.read(&mut buffer) {
        std::io::Write::write_all(&mut target, &buffer[..count]).map_err(no_room)?;
    }
    if packed.limit() == 0 {
        return Err(Error::file(
            path,
            format!("unpacks to more than the limit of {MAX_UNPACKING_RATIO} times its size"),
        ));
    }
    Ok(target.into_temp_path())
}
