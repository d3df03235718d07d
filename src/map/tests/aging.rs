//! A map that is lived in: a world that changes, a robot that is parked, and history that has a limit.

use std::sync::Arc;

use super::*;
use crate::map::Summary;
use crate::map::grid::{FREE, OCCUPIED};
use crate::view::{Tag, View, ViewMatches};

fn kept(rig: &Rig, stops: &[Stop]) -> usize {
    stops.iter().filter(|stop| rig.mapper.view(stop.view.id).is_some()).count()
}

/// A visit to the first street. Only a twentieth of the keypoints match the views of sessions below `fresh`.
pub fn visit(rig: &mut Rig, number: u64, fresh: u64) -> Vec<Stop> {
    let stops = session(number, 0..16);
    for stop in &stops {
        let mut matches: ViewMatches = rig.oracle.query(stop, 6);
        matches.matches.iter_mut().filter(|found| found.view.session < fresh).for_each(|found| found.inliers = 25);
        rig.mapper.add_view(stop.view.clone()).unwrap();
        rig.mapper.add_matches(&matches).unwrap();
        rig.mapper.add_trail(trail(stop)).unwrap();
        rig.oracle.insert(stop);
        rig.truth.insert(stop.view.stamp, stop.truth);
    }
    rig.finish();
    stops
}

#[test]
fn a_view_that_keeps_failing_gives_way_also_across_restarts() {
    let folder = tempfile::tempdir().unwrap();
    let (path, mut rig) = (folder.path().join("map"), Rig::new());
    let mut restart_and_visit = |number, fresh| {
        rig.mapper = Rig::new().mapper;
        rig.mapper = open(&path, Mode::Mapping).unwrap();
        visit(&mut rig, number, fresh);
        [1, 2, 3].map(|session| rig.mapper.views().filter(|(view, _)| view.id.session == session).count())
    };
    restart_and_visit(1, 0);
    assert_eq!(restart_and_visit(2, 2), [16, 16, 0]);
    // The anchor stays, and so does the newest view, to which odometry may yet link.
    let [old, new, repeated] = restart_and_visit(3, 2);
    assert!(old <= 2 && new == 16 && repeated <= 1, "{old} {new} {repeated}");
    let (frames, error) = rig.error(Scope::Map);
    assert!(frames == 48 && error < 0.02 && rig.mapper.counts().components == 1, "{frames}: {error}");
}

#[test]
fn a_view_that_is_no_longer_recognised_gives_way_only_if_a_remnant_shows_the_same_light() {
    let old_views_left = |is_unchanged: fn(usize) -> bool| {
        // Along one street, with views that do not match, a join would stay in doubt and nothing be thinned.
        let mut config = Config::default();
        config.graph.validate = false;
        let mut rig = Rig::with(Mapper::new(&config, Mode::Mapping, MODEL).unwrap());
        let first = visit(&mut rig, 1, 0);
        for number in [2, 3] {
            // The rest of the street is as it was, and gives the poses.
            for (place, mut stop) in session(number, 0..16).into_iter().enumerate() {
                let mut matches = rig.oracle.query(&stop, 6);
                if (6..9).contains(&place) {
                    let descriptors = Arc::make_mut(&mut stop.view).features.descriptors.chunks_mut(32).enumerate();
                    descriptors.filter(|(index, _)| !is_unchanged(*index)).for_each(|(_, bytes)| bytes.reverse());
                    matches.matches.retain(|found| found.view.session > 1);
                }
                rig.mapper.add_view(stop.view.clone()).unwrap();
                rig.mapper.add_matches(&matches).unwrap();
                rig.oracle.insert(&stop);
            }
            rig.finish();
        }
        kept(&rig, &first[6..9])
    };
    assert_eq!([old_views_left(|keypoint| keypoint % 10 == 0), old_views_left(|_| false)], [0, 3]);
}

#[test]
fn a_view_that_matches_again_is_forgiven() {
    let mut rig = Rig::new();
    let first = visit(&mut rig, 1, 0);
    for (number, fresh) in [(2, 2), (3, 0), (4, 2), (5, 0)] {
        visit(&mut rig, number, fresh);
    }
    assert_eq!(kept(&rig, &first), first.len());
}

#[test]
fn a_place_keeps_its_few_latest_appearances() {
    let (mut drive, mut rig) = (Drive::new(1), Rig::new());
    // The first street is always the same, and closes the loop. The light of the others changes.
    let laps = [0, 1, 0, 2, 0, 3, 0, 4].map(|light| {
        drive.light = 0;
        rig.feed(&round(&mut drive, 0..20));
        drive.light = light;
        let rest = round(&mut drive, 20..LAP);
        rig.feed(&rest);
        rest[5..55].to_vec()
    });
    rig.finish();
    let kept = laps.map(|lap| kept(&rig, &lap));
    // A view that no later one came close to is left for another visit.
    assert!(kept.iter().zip([50, 0, 0, 0, 0, 50, 0, 50]).all(|(&kept, due)| kept.abs_diff(due) <= 1), "{kept:?}");
}

/// `stop` with the depth of a wall 8 m down the street, and perhaps of a box of 0.6 m that stands 4.5 m down it.
fn with_depth(stop: &Stop, has_box: bool) -> Stop {
    let camera = stop.view.camera;
    let sample = |at: usize| {
        let (x, y) = (((at % 48) as f64 + 0.5) * 640.0 / 48.0, ((at / 48) as f64 + 0.5) * 20.0);
        let (ray, origin) = (stop.truth * camera.ray(x - 0.5, y - 0.5), stop.truth.translation.vector);
        let depth_to = |z: f64| (z - origin.z) / ray.z;
        let hit = origin + ray * depth_to(4.5);
        let is_box = has_box && (hit.x - 0.6).abs() < 0.3 && hit.y.abs() < 0.3;
        ((64.0 * camera.fx * camera.baseline / depth_to(if is_box { 4.5 } else { 8.0 })) as u16).to_le_bytes()
    };
    let depth = [48, 24].into_iter().chain((0..48 * 24).flat_map(sample)).collect();
    let mut changed = stop.clone();
    changed.view = Arc::new(View { depth, ..(*stop.view).clone() });
    changed
}

#[test]
fn a_box_comes_to_the_grid_and_leaves_it() {
    let mut rig = Rig::new();
    rig.mapper.set_mount("", Pose::translation(0.0, 0.0, 0.5) * crate::geometry::base_from_optical());
    let map_from_world = session(1, 0..1)[0].truth.inverse();
    let mut cell_after = |number, has_box| {
        let stops: Vec<_> = session(number, 0..6).iter().map(|stop| with_depth(stop, has_box)).collect();
        let grid = rig.feed(&stops).finish().mapper.grid().unwrap();
        let cell = |z: f64| {
            let at = rig.mapper.level_from_map() * map_from_world * nalgebra::Point3::new(0.6, 0.0, z);
            let [column, row] = [0, 1].map(|axis| ((at[axis] - grid.origin[axis]) / grid.resolution) as usize);
            grid.cells[row * grid.width + column]
        };
        [4.45, 4.5, 4.55].map(cell).into_iter().max().unwrap()
    };
    let boxes = [false, false, true, true, true, false, false];
    let cells: Vec<_> = boxes.iter().zip(1..).map(|(&has_box, number)| cell_after(number, has_box)).collect();
    assert_eq!(cells, boxes.map(|has_box| if has_box { OCCUPIED } else { FREE }));
    assert!(rig.mapper.counts().views <= 9, "{:?}", rig.mapper.counts());
}

#[test]
fn an_old_view_gains_the_image_vector_of_one_that_it_replaces() {
    let folder = tempfile::tempdir().unwrap();
    let (path, mut second) = (folder.path().join("map"), session(2, 0..8));
    for stop in &mut second {
        Arc::make_mut(&mut stop.view).sections.set(Tag::ImageVector, vec![stop.place.step as u8]);
    }
    let first = session(1, 0..8);
    Rig::with(open(&path, Mode::Mapping).unwrap()).feed(&first).feed(&second).finish();
    let read = open(&path, Mode::Localization).unwrap();
    assert_eq!(read.view(first[4].view.id).unwrap().sections.get(Tag::ImageVector), Some(&[4][..]));
}

/// `seconds` of frames at 30 Hz after `stop`'s own, moving sideways at `speed`, with a millimetre of jitter.
fn frames_after(stop: &Stop, seconds: Range<i64>, speed: f64) -> impl Iterator<Item = Trail> {
    let (view, start) = (stop.view.id, stop.view.stamp + 1);
    let frame = move |at: i64| {
        (start + at * 1_000_000_000 / 30, Pose::translation(speed * at as f64 / 30.0, 0.001 * (at % 3) as f64, 0.0))
    };
    seconds.map(move |second| Trail { view, poses: (30 * second..30 * (second + 1)).map(frame).collect() })
}

#[test]
fn a_parked_robot_does_not_write_yet_its_run_has_every_frame() {
    let folder = tempfile::tempdir().unwrap();
    let (path, stops) = (folder.path().join("map"), session(1, 0..3));
    let mut rig = Rig::with(open(&path, Mode::Mapping).unwrap());
    rig.feed(&stops);
    let [short, long] = [0..10, 10..1000].map(|seconds| {
        frames_after(&stops[2], seconds, 0.0).for_each(|trail| rig.mapper.add_trail(trail).unwrap());
        rig.finish();
        std::fs::read(&path).unwrap()
    });
    // Any commit would have changed the counter in the file's header.
    assert!(short == long);
    assert_eq!(rig.mapper.trajectory(Scope::Run).unwrap().len(), 3 + 30_000);
    rig.mapper.decimate_run(1000);
    assert!((500..=1000).contains(&rig.mapper.trajectory(Scope::Run).unwrap().len()));
}

#[test]
fn the_file_keeps_the_latest_frames_and_all_that_version_1_had() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("map");
    std::fs::write(&path, include_bytes!("../../../test/cli/fixtures/version1.viewmap")).unwrap();
    let (released, mut config) = (Summary::read(&path).unwrap(), Config::default());
    config.map.history_frames = 3000;
    let mut rig = Rig::with(Mapper::open(&path, &config, Mode::Mapping, &released.model).unwrap());
    assert_eq!(Summary::read(&path).unwrap().version, 1);
    let stops = session(1, 0..LAP + 5);
    assert!(rig.feed(&stops).mapper.loops(Scope::Map).unwrap().len() > released.loops);
    let [early, late] = [0..200, 200..2000].map(|seconds| {
        frames_after(&stops[LAP + 4], seconds, 0.5).for_each(|trail| rig.mapper.add_trail(trail).unwrap());
        rig.mapper.commit().unwrap();
        Summary::read(&path).unwrap()
    });
    assert!((2900..=3000).contains(&(late.frames - released.frames)) && late.bytes < early.bytes * 11 / 10, "{late:?}");
    assert_eq!((late.version, late.loops), (3, released.loops));
    let [stored, run] = [Scope::Map, Scope::Run].map(|scope| rig.mapper.trajectory(scope).unwrap());
    assert_eq!((run.len(), run.last().unwrap().0), (stops.len() + 60_000, stored.last().unwrap().0));
}
