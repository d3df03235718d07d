//! What the map file promises.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use rusqlite::Connection;
use tempfile::TempDir;

use super::*;
use crate::error::{Cause, Error};
use crate::map::Summary;
use crate::view::View;

/// A folder with a small map in it.
fn saved() -> (TempDir, PathBuf) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("a map?.db");
    Rig::with(open(&path, Mode::Mapping).unwrap()).feed(&session(1, 0..8));
    (folder, path)
}

fn files(folder: &TempDir) -> BTreeMap<PathBuf, Vec<u8>> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.map(|path| (path.clone(), fs::read(path).unwrap())).collect()
}

#[track_caller]
fn assert_refused<T>(outcome: crate::Result<T>, cause: &str) {
    let error = outcome.err().expect("it was accepted");
    assert!(matches!(&error, Error::BadInput(text) if text.contains(cause)), "{error:?} lacks {cause}");
    assert!(error.cause() != Cause::Other || cause == "localization only", "{error:?}");
}

#[test]
fn everything_comes_back() {
    let (folder, mut stops) = (tempfile::tempdir().unwrap(), session(1, 0..2 * LAP));
    let (path, images) = (folder.path().join("map"), [vec![1, 2], vec![3]]);
    stops[3].view = Arc::new(View { images: Some(images.clone()), ..(*stops[3].view).clone() });
    let mut rig = Rig::with(open(&path, Mode::Mapping).unwrap());
    rig.mapper.set_mount("", Pose::translation(0.0, 0.0, 1.0));
    rig.mapper.set_learned(b"wisdom").unwrap();
    let (written, read) = (&rig.feed(&stops).finish().mapper, open(&path, Mode::Localization).unwrap());
    assert_eq!((read.counts(), read.level_from_map()), (written.counts(), Pose::translation(0.0, 0.0, 1.0)));
    assert!(
        read.views().zip(written.views()).all(|(a, b)| a.0 == b.0 && gap(&a.1, &b.1) < 1e-8 && a.0.images.is_none())
    );
    for link in read.links() {
        let same = |other: &&crate::graph::Link| (other.from, other.to, other.kind) == (link.from, link.to, link.kind);
        let original = written.links().find(same).unwrap();
        assert!(gap(&original.pose, &link.pose) == 0.0 && (original.information - link.information).norm() < 1e-3);
    }
    assert_eq!(read.trajectory(Scope::Map).unwrap().len(), stops.len());
    assert_eq!(read.images(stops[3].view.id).unwrap(), Some(images));
    assert_eq!(read.learned().unwrap().unwrap(), b"wisdom");
}

#[test]
fn views_reach_the_file_unasked() {
    let (_folder, path) = saved();
    let mut rig = Rig::with(open(&path, Mode::Mapping).unwrap());
    assert_eq!(rig.feed(&session(2, 30..33)).mapper.counts().views, 11);
    let deadline = Instant::now() + Duration::from_secs(60);
    while Summary::read(&path).unwrap().frames < 11 {
        assert!(Instant::now() < deadline);
        std::thread::sleep(Duration::from_millis(50));
    }
    assert_eq!(rig.mapper.trajectory(Scope::Run).unwrap().len(), 3);
}

#[test]
fn laps_do_not_grow_the_file_by_their_views() {
    let (_folder, path) = saved();
    let (stops, mut rig) = (session(2, 0..6 * LAP), Rig::with(open(&path, Mode::Mapping).unwrap()));
    let sizes = stops.chunks(3 * LAP).map(|laps| {
        rig.feed(laps).mapper.commit().unwrap();
        path.metadata().unwrap().len() as usize
    });
    let sizes: Vec<_> = sizes.collect();
    assert!(sizes[1] - sizes[0] < 3 * LAP * 1500, "{sizes:?}");
    // The newest two dozen views, of 25 kB each, were still waiting to be thinned.
    rig.finish();
    assert!((path.metadata().unwrap().len() as usize) < sizes[1] - 400_000, "{sizes:?}");
}

#[test]
fn what_is_not_a_sound_map_is_refused_and_left_alone() {
    let (folder, path) = saved();
    let (whole, other) = (fs::read(&path).unwrap(), Rig::new());
    let altered = |sql: &str| {
        fs::write(&path, &whole).unwrap();
        Connection::open(&path).unwrap().execute_batch(sql).unwrap();
        fs::read(&path).unwrap()
    };
    let unusable = [
        (Vec::new(), "is empty"),
        (whole[..60].to_vec(), "truncated"),
        (whole[..5000].to_vec(), "truncated"),
        (whole[..whole.len() - 8192].to_vec(), "truncated"),
        (whole[..whole.len() - 1].to_vec(), "truncated"),
        (b"my notes".to_vec(), "not a viewmap map"),
        (altered("PRAGMA application_id = 7"), "not a viewmap map"),
        (altered("PRAGMA user_version = 4"), "newer"),
    ];
    let unsuitable = [
        (altered("UPDATE meta SET value = 'other/2' WHERE name = 'model'"), "descriptor model other/2"),
        (altered("DELETE FROM view_data WHERE serial > 2"), "damaged"),
        (altered("UPDATE view_data SET data = x'01'"), "damaged"),
        (altered("UPDATE views SET pose = zeroblob(56)"), "damaged"),
        (altered("UPDATE links SET to_number = 99"), "damaged"),
        (altered("DROP TABLE links"), "damaged"),
    ];
    for (place, (bytes, cause)) in unusable.iter().chain(&unsuitable).enumerate() {
        fs::write(&path, bytes).unwrap();
        assert_refused(open(&path, Mode::Mapping), cause);
        assert_refused(open(&path, Mode::Localization), cause);
        if place < unusable.len() {
            assert_refused(other.mapper.save_copy(&path), cause);
        }
        assert!(files(&folder) == [(path.clone(), bytes.clone())].into(), "{cause}");
    }
    assert_refused(open(folder.path(), Mode::Mapping), "folder");
    assert_refused(open(&folder.path().join("no/map"), Mode::Mapping), "folder does not exist");
    assert_refused(open(&folder.path().join("none"), Mode::Localization), "No such file");
}

#[test]
fn damaged_bytes_give_an_error_or_a_usable_map() {
    let ((_folder, path), mut random) = (saved(), fastrand::Rng::with_seed(2));
    let whole = fs::read(&path).unwrap();
    let used: Vec<_> = (0..whole.len().min(13 * 8192)).filter(|&place| whole[place] != 0).collect();
    let refusals = (0..150).filter(|_| {
        let mut bytes = whole.clone();
        (0..8).for_each(|_| bytes[used[random.usize(..used.len())]] = random.u8(..));
        fs::write(&path, bytes).unwrap();
        let use_it = |mapper: Mapper| mapper.grid().and(mapper.trajectory(Scope::Map)).and(mapper.loops(Scope::Map));
        open(&path, Mode::Localization).and_then(use_it).is_err()
    });
    assert!(refusals.count() > 10);
}

#[test]
fn a_second_writer_is_refused_until_the_first_has_gone() {
    let (_folder, path) = saved();
    let first = open(&path, Mode::Mapping).unwrap();
    assert_refused(open(&path, Mode::Mapping), "another writer");
    assert_refused(Rig::new().mapper.save_copy(&path), "another writer");
    let mut reader = open(&path, Mode::Localization).unwrap();
    assert_refused(reader.resume(&Config::default()), "another writer");
    drop(first);
    reader.resume(&Config::default()).unwrap();
    assert_eq!(Rig::with(reader).feed(&session(2, 30..31)).finish().mapper.counts().views, 9);
}

#[test]
fn localizing_changes_nothing_even_after_a_cut_off_commit() {
    let ((_source, original), folder) = (saved(), tempfile::tempdir().unwrap());
    // With a tiny cache, SQLite writes into the file before it commits.
    let writer = Connection::open(&original).unwrap();
    writer.execute_batch("PRAGMA cache_size = 1; BEGIN; UPDATE view_data SET data = zeroblob(40000);").unwrap();
    let path = folder.path().join("map");
    fs::copy(&original, &path).unwrap();
    fs::copy(original.with_extension("db-journal"), folder.path().join("map-journal")).unwrap();
    fs::set_permissions(&path, fs::Permissions::from_mode(0o444)).unwrap();
    let before = files(&folder);
    let mut rig = Rig::with(open(&path, Mode::Localization).unwrap());
    assert_refused(rig.mapper.add_view(session(2, 0..1)[0].view.clone()), "localization only");
    rig.finish();
    assert_eq!(rig.mapper.trajectory(Scope::Map).unwrap().len(), 8);
    assert_refused(rig.mapper.resume(&Config::default()), "read-only");
    drop(rig);
    assert!(files(&folder) == before);
    fs::set_permissions(&path, fs::Permissions::from_mode(0o644)).unwrap();
    assert_eq!(open(&path, Mode::Mapping).unwrap().counts().views, 8);
}

#[test]
fn a_torn_header_is_restored_from_the_journal() {
    let ((_source, original), folder) = (saved(), tempfile::tempdir().unwrap());
    let writer = Connection::open(&original).unwrap();
    let start = "PRAGMA cache_size = 1; BEGIN; PRAGMA user_version = 9; UPDATE view_data SET data = zeroblob(40000);";
    writer.execute_batch(start).unwrap();
    let (path, mut torn) = (folder.path().join("map"), fs::read(&original).unwrap());
    fastrand::Rng::with_seed(1).fill(&mut torn[..512]);
    fs::write(&path, torn).unwrap();
    assert_refused(open(&path, Mode::Mapping), "not a viewmap map");
    fs::copy(original.with_extension("db-journal"), folder.path().join("map-journal")).unwrap();
    for mode in [Mode::Localization, Mode::Mapping] {
        assert_eq!(open(&path, mode).unwrap().counts().views, 8);
    }
}

#[test]
fn a_copy_holds_everything_so_far_and_replaces_only_a_map() {
    let ((folder, old), mut rig) = (saved(), Rig::new());
    for (path, places) in [(folder.path().join("new"), 0..3), (old, 3..5)] {
        rig.feed(&session(1, 0..5)[places.clone()]).mapper.save_copy(&path).unwrap();
        assert_eq!(open(&path, Mode::Mapping).unwrap().trajectory(Scope::Map).unwrap().len(), places.end);
    }
    assert_eq!(files(&folder).len(), 2);
}

#[test]
fn a_full_disk_is_reported_and_loses_nothing() {
    let (_folder, path) = saved();
    let (stops, mut rig) = (session(2, 30..40), Rig::with(open(&path, Mode::Mapping).unwrap()));
    rig.mapper.store().limit_pages(1);
    rig.mapper.add_view(stops[0].view.clone()).unwrap();
    for outcome in [rig.mapper.commit(), rig.mapper.add_view(stops[1].view.clone()).map(drop)] {
        assert!(matches!(outcome, Err(Error::Failure(text)) if text.contains("the disk is full")));
    }
    assert_eq!(Summary::read(&path).unwrap().views, 8);
    rig.mapper.store().limit_pages(1 << 20);
    rig.mapper.commit().unwrap();
    rig.feed(&stops).finish();
    assert_eq!(Summary::read(&path).unwrap().views, 18);
}

#[test]
fn importing_a_map_twice_adds_it_once() {
    let (mut source, mut target) = (Rig::new(), Rig::new());
    source.feed(&session(1, 0..2 * LAP)).finish();
    assert_eq!(target.mapper.import(&source.mapper).unwrap().len(), source.mapper.counts().views);
    assert_eq!(target.mapper.import(&source.mapper).unwrap(), []);
    assert_eq!(target.mapper.counts(), source.mapper.counts());
    assert_eq!(target.mapper.trajectory(Scope::Map).unwrap().len(), 2 * LAP);
}

#[test]
fn two_runs_over_one_recording_that_number_their_views_differently_stay_apart() {
    let (mut dense, mut sparse, mut target) = (Rig::new(), Rig::new(), Rig::new());
    let (all, mut drive) = (session(1, 0..20), Drive::new(1));
    let every_other = all.iter().step_by(2).map(|seen| {
        let mut stop = drive.stop(seen.place);
        Arc::make_mut(&mut stop.view).stamp = seen.view.stamp;
        stop
    });
    target.mapper.import(&sparse.feed(&every_other.collect::<Vec<_>>()).mapper).unwrap();
    let new = target.mapper.import(&dense.feed(&all).mapper).unwrap();
    assert!(new.len() == 20 && new.iter().all(|id| id.session != 1));
    assert_eq!(target.mapper.import(&dense.mapper).unwrap(), []);
    assert_eq!((target.mapper.counts().components, target.mapper.trajectory(Scope::Map).unwrap().len()), (2, 20));
}
