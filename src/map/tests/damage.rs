//! A damaged file: the damage is named, and costs no more than what it hit.

use std::fs;

use rusqlite::Connection;

use super::*;
use crate::map::{Summary, revise};

/// The bytes of a map of 12 views, with `hit` applied from the start of the blob that `sql` selects.
fn damaged(path: &Path, sql: &str, hit: impl Fn(&mut [u8])) -> Rig {
    let mut rig = Rig::with(open(path, Mode::Mapping).unwrap());
    rig.feed(&session(1, 0..12)).finish().mapper = Rig::new().mapper;
    let blob: Vec<u8> = Connection::open(path).unwrap().query_row(sql, [], |row| row.get(0)).unwrap();
    let mut bytes = fs::read(path).unwrap();
    let starts: Vec<_> = (0..bytes.len()).filter(|&at| bytes[at..].starts_with(&blob)).collect();
    starts.into_iter().for_each(|at| hit(&mut bytes[at..]));
    fs::write(path, bytes).unwrap();
    rig.mapper = open(path, Mode::Localization).unwrap();
    rig
}

#[test]
fn damage_is_named_and_leaves_one_island_with_its_frames_in_place() {
    let sign: fn(&mut [u8]) = |bytes| bytes[23] ^= 0x80;
    // So long a stretch also takes the number of the view's next page.
    let page: fn(&mut [u8]) = |bytes| bytes[..8192].fill(0);
    for (sql, hit, named, frames, with_features) in [
        ("SELECT pose FROM views WHERE serial = 6", sign, "lost its pose", 12, 12),
        ("SELECT substr(data, 9000, 32) FROM view_data WHERE serial = 6", sign, "lost what it saw", 12, 11),
        ("SELECT substr(data, 9000, 32) FROM view_data WHERE serial = 6", page, "lost what it saw", 12, 11),
        ("SELECT CAST(pose || information AS BLOB) FROM links WHERE to_number = 6", sign, "1 of its links", 12, 12),
        ("SELECT data FROM trails WHERE serial = 6", sign, "1 of its stretches", 11, 12),
    ] {
        let folder = tempfile::tempdir().unwrap();
        let [path, mended] = ["map", "mended"].map(|name| folder.path().join(name));
        let mut rig = damaged(&path, sql, hit);
        let found = Summary::read(&path).unwrap().damage;
        assert!(found.iter().any(|finding| finding.contains(named)), "{sql}: {found:?}");

        let draft = revise::draft(&path, &Default::default()).unwrap();
        draft.save_copy(&mended).unwrap();
        assert_eq!(Summary::read(&mended).unwrap().damage, [""; 0], "{sql}");
        for file in [&path, &mended] {
            rig.mapper = open(file, Mode::Localization).unwrap();
            let (count, error) = rig.error(Scope::Map);
            assert!(count == frames && error < 0.02 && rig.mapper.counts().components == 1, "{sql}: {count} {error}");
            assert_eq!(
                rig.mapper.views().filter(|(view, _)| !view.features.keypoints.is_empty()).count(),
                with_features
            );
        }
    }
}

#[test]
fn a_damaged_site_frame_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("map");
    Rig::with(open(&path, Mode::Mapping).unwrap()).feed(&session(1, 0..2));
    let shift = "UPDATE meta SET value = unhex('000000000000F03F' || substr(hex(value), 17)) WHERE name = 'level'";
    Connection::open(&path).unwrap().execute_batch(shift).unwrap();
    assert_eq!(open(&path, Mode::Localization).err().unwrap().cause(), crate::Cause::DamagedMap);
}

#[test]
fn a_map_that_cannot_be_written_goes_on_in_a_copy_and_spares_an_earlier_one() {
    let folder = tempfile::tempdir().unwrap();
    let [path, earlier, copy] = ["map", "saved.map", "saved.2.map"].map(|name| folder.path().join(name));
    let (stops, mut rig) = (session(1, 0..12), Rig::with(open(&path, Mode::Mapping).unwrap()));
    rig.feed(&stops[..4]).mapper.commit().unwrap();
    rig.mapper.store().limit_pages(1);
    rig.mapper.add_view(stops[4].view.clone()).unwrap();
    rig.mapper.save_copy(&earlier).unwrap();
    rig.mapper.allow_rescue(vec![folder.path().join("no folder/map"), earlier.clone()]);
    let why = rig.feed(&stops[4..]).finish().mapper.rescued().unwrap().to_string();
    assert!(why.contains("the disk is full") && why.contains("saved.2.map"), "{why}");
    assert_eq!([path, earlier, copy].map(|file| Summary::read(&file).unwrap().views), [4, 5, 12]);
}

#[test]
fn what_a_killed_copy_left_goes_with_the_next_unless_one_is_being_written() {
    let folder = tempfile::tempdir().unwrap();
    let left = folder.path().join(".viewmap-unfinished-abcdef");
    fs::write(&left, "half a map").unwrap();
    let other_writer = fs::File::open(folder.path()).unwrap();
    other_writer.lock_shared().unwrap();
    Rig::new().mapper.save_copy(&folder.path().join("first")).unwrap();
    assert!(left.exists());
    other_writer.unlock().unwrap();
    Rig::new().mapper.save_copy(&folder.path().join("second")).unwrap();
    assert!(!left.exists());
}
