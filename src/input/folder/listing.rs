//! Lists a camera's images, and pairs them with the other camera's.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use super::Entry;
use super::layout::Layout;
use super::stamps::{by_index_file, by_order};
use crate::camera::{Decoder, GrayImage, Stamp};
use crate::error::{Error, Result};

const EXTENSIONS: [&str; 6] = ["png", "jpg", "jpeg", "pgm", "ppm", "pnm"];

/// The PNG, JPEG and PGM files of one camera, in natural order: `2.png` comes before `10.png`.
/// `folder` holds them itself, or is a recording whose left camera is meant.
pub fn list_images(folder: &Path) -> Result<Vec<PathBuf>> {
    images_in(folder).or_else(|error| Layout::detect(folder, 1).map_or(Err(error), |layout| images_in(&layout.left)))
}

/// The image in a PNG, JPEG or PGM file, as grey.
pub fn read_image(path: &Path) -> Result<GrayImage> {
    Decoder::default().read(path)
}

fn images_in(camera: &Path) -> Result<Vec<PathBuf>> {
    let is_image = |path: &PathBuf| {
        path.extension().is_some_and(|extension| EXTENSIONS.iter().any(|known| extension.eq_ignore_ascii_case(known)))
    };
    for folder in [camera.to_owned(), camera.join("data"), camera.join("images")] {
        if folder == camera || folder.is_dir() {
            let images: Vec<_> = children(&folder)?.into_iter().filter(is_image).collect();
            if !images.is_empty() {
                return Ok(images);
            }
        }
    }
    Err(Error::file(camera, "holds no PNG, JPEG or PGM images"))
}

/// What `folder` holds, in natural order and without hidden files.
pub fn children(folder: &Path) -> Result<Vec<PathBuf>> {
    let unreadable = |error| Error::file(folder, error);
    let mut named = Vec::new();
    for entry in std::fs::read_dir(folder).map_err(unreadable)? {
        let path = entry.map_err(unreadable)?.path();
        named.push((name_of(&path).into_owned(), path));
    }
    named.retain(|(name, _)| !name.starts_with('.'));
    named.sort_by(|(a, _), (b, _)| natord::compare(a, b).then_with(|| a.cmp(b)));
    Ok(named.into_iter().map(|(_, path)| path).collect())
}

pub fn name_of(path: &Path) -> Cow<'_, str> {
    path.file_name().unwrap_or_default().to_string_lossy()
}

pub fn stem_of(path: &Path) -> Cow<'_, str> {
    path.file_stem().unwrap_or_default().to_string_lossy()
}

/// The frames, and the stamps that go with the lines of a pose file.
pub(super) fn entries(layout: &Layout, max_gap: f64) -> Result<(Vec<Entry>, Vec<Stamp>)> {
    let lefts = images_in(&layout.left)?;
    let (lefts, stamps) = match by_index_file(&layout.left, &lefts)? {
        Some(indexed) => {
            let stamps = indexed.iter().map(|(stamp, _)| *stamp).collect();
            (indexed, stamps)
        }
        None => by_order(layout, lefts)?,
    };
    let rights = layout.right.as_ref().map(|folder| partners(&lefts, folder, max_gap)).transpose()?;
    let mut rights = rights.into_iter().flatten();
    Ok((lefts.into_iter().map(|(stamp, left)| Entry { stamp, left, right: rights.next() }).collect(), stamps))
}

/// The right image of each left one: the one of the same name, else of nearly the same stamp, else at the same place
/// in the order. Where there is none, it is the name that is missing.
fn partners(lefts: &[(Stamp, PathBuf)], folder: &Path, max_gap: f64) -> Result<Vec<PathBuf>> {
    let rights = images_in(folder)?;
    let key = |path: &Path| stem_of(path).to_lowercase().replace("left", "").replace("right", "");
    let by_name: BTreeMap<_, _> = rights.iter().map(|path| (key(path), path)).collect();
    let stamped = by_index_file(folder, &rights)?.or_else(|| super::stamps::by_names(&rights));
    let by_stamp: BTreeMap<_, _> = stamped.iter().flatten().map(|(stamp, path)| (*stamp, path)).collect();
    let gap = (max_gap * 1e9) as Stamp;
    let partner = |(stamp, left): &(Stamp, PathBuf)| {
        let nearest = || by_stamp.range(stamp - gap..=stamp + gap).min_by_key(|(other, _)| (*other - stamp).abs());
        by_name.get(&key(left)).or_else(|| nearest().map(|(_, path)| path)).map(|&path| path.clone())
    };
    let found: Vec<_> = lefts.iter().map(partner).collect();
    if found.iter().all(Option::is_none) {
        if lefts.len() == rights.len() && by_stamp.is_empty() {
            return Ok(rights);
        }
        let cause = "no image has the name or, within camera.max_stamp_gap, the stamp of a left image";
        return Err(Error::file(folder, cause));
    }
    let missing = |left: &Path| rights[0].with_file_name(left.file_name().unwrap_or_default());
    Ok(found.into_iter().zip(lefts).map(|(right, (_, left))| right.unwrap_or_else(|| missing(left))).collect())
}
