//! `viewmap train`.

use std::fs::Permissions;
use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use super::log;
use super::options::ConfigArgs;
use crate::error::{Error, Result};
use crate::features::training::{reduce, train};
use crate::input::{list_images, read_image};

/// Of more photographs than this, an even sample is used.
const MAX_PHOTOS: usize = 800;

#[derive(clap::Args)]
pub struct Args {
    /// Folders of photographs (PNG, JPEG or PGM); fifty or more varied ones make a good model
    #[arg(required = true)]
    photos: Vec<PathBuf>,
    /// The model file to write, for the parameter features.model
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    #[command(flatten)]
    config: ConfigArgs,
}

pub fn execute(args: Args) -> Result<()> {
    let kind = args.config.load()?.features.descriptor;
    let mut paths = Vec::new();
    for folder in &args.photos {
        paths.extend(list_images(folder)?);
    }
    // Made first, so that a bad path is told before the work, and moved into place last.
    let folder = args.out.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let draft = tempfile::Builder::new().permissions(Permissions::from_mode(0o666)).tempfile_in(folder);
    let mut file = draft.map_err(|cause| Error::file(&args.out, cause))?;

    let mut photos = Vec::new();
    for path in paths.iter().step_by(paths.len().div_ceil(MAX_PHOTOS).max(1)) {
        match read_image(path) {
            Ok(photo) => photos.push(reduce(photo)?),
            Err(error) => tracing::warn!("{error}; skipped"),
        }
    }
    let folders: Vec<_> = args.photos.iter().map(|folder| folder.display().to_string()).collect();
    let bar = log::progress(Some(2 * photos.len()));
    let model = train(kind, &photos, &folders.join(", "), &|| bar.inc(1))?;
    bar.finish_and_clear();
    file.write_all(&model).map_err(|cause| Error::failure(args.out.display(), cause))?;
    file.persist(&args.out).map_err(|cause| Error::file(&args.out, cause))?;
    log::say(format!("trained a model for {kind} descriptors on {} photographs: {}", photos.len(), args.out.display()));
    Ok(())
}
