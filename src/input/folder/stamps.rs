//! When each image of a folder was taken.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use super::layout::Layout;
use super::listing::{name_of, stem_of};
use crate::camera::Stamp;
use crate::error::{Error, Result};
use crate::limits::MAX_TABLE_BYTES;
use crate::text::{
    FIRST_DATE, excerpt, parse_any_stamp, parse_frame_stamps, parse_nanoseconds, parse_stamp, read_text, rows,
};

/// Between frames that have no stamps: 10 Hz.
const NOMINAL_PERIOD: Stamp = 100_000_000;

type Stamped = Vec<(Stamp, PathBuf)>;

/// The images that EuRoC's `data.csv` lists, if `camera` has one.
pub fn by_index_file(camera: &Path, images: &[PathBuf]) -> Result<Option<Stamped>> {
    let path = camera.join("data.csv");
    if !path.exists() {
        return Ok(None);
    }
    // Images that were converted to another format are still found.
    let by_stem: BTreeMap<_, _> = images.iter().map(|image| (stem_of(image), image)).collect();
    let mut listed = Vec::new();
    for row in rows(&read_text(&path, MAX_TABLE_BYTES)?) {
        let stamp = row.parse(0, "nanoseconds", parse_nanoseconds);
        let name = Path::new(row.cells.get(1).unwrap_or(&row.cells[0]));
        let absent = || images[0].with_file_name(name_of(name).as_ref());
        let image = by_stem.get(&stem_of(name)).map_or_else(absent, |&image| image.clone());
        listed.push((stamp.map_err(|cause| Error::file(&path, cause))?, image));
    }
    if listed.is_empty() {
        return Err(Error::file(&path, "lists no images; expected lines of `nanoseconds,file name`"));
    }
    listed.sort();
    Ok(Some(listed))
}

/// The images in a list of the TUM RGB-D benchmark: seconds, and a path from the list's folder.
pub fn by_list(path: &Path) -> Result<Stamped> {
    const EXPECTED: &str = "expected lines of `seconds file`";
    let text = read_text(path, MAX_TABLE_BYTES)?;
    let read = |row: crate::text::Row| {
        let stamp = row.parse(0, "a stamp", parse_any_stamp).map_err(|cause| Error::file(path, cause))?;
        if row.cells.len() < 2 {
            return Err(Error::file(path, format!("line {} names no file; {EXPECTED}", row.line)));
        }
        Ok((stamp, path.with_file_name(".").join(row.cells[1..].join(" ").replace('\\', "/")).components().collect()))
    };
    let mut listed: Stamped = rows(&text).map(read).collect::<Result<_>>()?;
    listed.iter_mut().zip(in_one_unit(path, &text).unwrap_or_default()).for_each(|(entry, stamp)| entry.0 = stamp);
    listed.sort();
    if listed.is_empty() { Err(Error::file(path, format!("lists no images; {EXPECTED}"))) } else { Ok(listed) }
}

/// The stamps in the images' names, if all are dates since 1973 in seconds or a finer unit.
pub fn by_names(images: &[PathBuf]) -> Option<Stamped> {
    let stamp = |image: &PathBuf| parse_any_stamp(&stem_of(image)).filter(|&stamp| stamp > FIRST_DATE);
    let mut stamped: Stamped =
        images.iter().map(|image| Some((stamp(image)?, image.clone()))).collect::<Option<_>>()?;
    stamped.sort();
    Some(stamped)
}

/// Stamps from a list with a line an image, else from the names, else at 10 Hz. Also gives the whole list.
pub fn by_order(layout: &Layout, images: Vec<PathBuf>) -> Result<(Stamped, Vec<Stamp>)> {
    let lists =
        [layout.first.join("timestamps.txt"), layout.root.join("times.txt"), layout.root.join("timestamps.txt")];
    let Some(path) = lists.iter().find(|path| path.exists()) else {
        let stamped = by_names(&images).unwrap_or_else(|| {
            tracing::warn!("{}: is missing, so the frames are taken to be 0.1 s apart", lists[1].display());
            (0..).map(|index| index * NOMINAL_PERIOD).zip(images).collect()
        });
        let stamps = stamped.iter().map(|(stamp, _)| *stamp).collect();
        return Ok((stamped, stamps));
    };
    let text = read_text(path, MAX_TABLE_BYTES)?;
    let each_alone = parse_list(&text).map_err(|cause| Error::file(path, cause))?;
    let stamps = in_one_unit(path, &text).unwrap_or(each_alone);
    if stamps.len() == images.len() {
        return Ok((stamps.iter().copied().zip(images).collect(), stamps));
    }
    // Some images are gone, so each finds its line by the number in its name.
    let numbered = |image: &PathBuf| Some((*stamps.get(stem_of(image).parse::<usize>().ok()?)?, image.clone()));
    let mismatch = || Error::file(path, format!("has {} stamps for {} images", stamps.len(), images.len()));
    Ok((images.iter().map(numbered).collect::<Option<_>>().ok_or_else(mismatch)?, stamps))
}

/// The stamps that start the rows of a list, if one unit suits them all. A row alone cannot show its unit.
fn in_one_unit(path: &Path, text: &str) -> Option<Vec<Stamp>> {
    let (stamps, guessed) = parse_frame_stamps(&rows(text).map(|row| row.cells[0]).collect::<Vec<_>>())?;
    if let Some(unit) = guessed {
        tracing::warn!("{}: its stamps are too far apart for seconds, and are read as {unit}", path.display());
    }
    Some(stamps)
}

/// One stamp a line, as seconds or as KITTI raw's date and time.
fn parse_list(text: &str) -> std::result::Result<Vec<Stamp>, String> {
    let stamp = |row: crate::text::Row| {
        let found = match row.cells[..] {
            [seconds] => parse_any_stamp(seconds),
            [date, time] if time.contains(':') => parse_date(date, time),
            _ => None,
        };
        found.ok_or_else(|| {
            format!("line {}: expected one stamp such as 0.1, found `{}`", row.line, excerpt(&row.cells.join(" ")))
        })
    };
    rows(text).map(stamp).collect()
}

/// `2011-09-26` and `13:02:25.964389445`, read as UTC.
fn parse_date(date: &str, time: &str) -> Option<Stamp> {
    let (clock, seconds) = time.rsplit_once(':')?;
    let fields: Vec<u16> =
        date.split('-').chain(clock.split(':')).map(|field| field.parse().ok()).collect::<Option<_>>()?;
    let [year @ 1970..2100, month @ 1..=12, day @ 1..=31, hour @ 0..24, minute @ 0..60] =
        <[u16; 5]>::try_from(fields).ok()?.map(i64::from)
    else {
        return None;
    };
    let leap_days = (year - i64::from(month <= 2) - 1968) / 4;
    let days_before = [0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334][month as usize - 1];
    let days = 365 * (year - 1970) + leap_days + days_before + day - 1;
    let nanoseconds = parse_stamp(seconds).filter(|nanoseconds| (0..61_000_000_000).contains(nanoseconds))?;
    Some(((days * 24 + hour) * 60 + minute) * 60_000_000_000 + nanoseconds)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn dates_become_unix_time() {
        let stamps = parse_list("2011-09-26 13:02:25.964389445\n2024-02-29 00:00:00\n2024-03-01 00:00:00.5\n").unwrap();
        assert_eq!(stamps, [1_317_042_145_964_389_445, 1_709_164_800_000_000_000, 1_709_251_200_500_000_000]);
        assert!(parse_list("0.1\n0,2\n").unwrap_err().starts_with("line 2"));
    }

    proptest! {
        #![proptest_config(proptest::test_runner::Config { cases: 2000, ..crate::seeded() })]

        #[test]
        fn a_damaged_list_is_refused_by_line_or_gives_stamps(
            text in crate::damage::damaged_text("1.0e-01\n2011-09-26 13:02:25.964\n1403715273262142976\n"),
        ) {
            match parse_list(&text) {
                Err(cause) => prop_assert!(cause.starts_with("line "), "{cause}"),
                Ok(stamps) => prop_assert!(stamps.iter().all(|stamp| stamp.abs() <= Stamp::MAX / 2)),
            }
        }
    }
}
