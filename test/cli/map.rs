//! The map file through the command line: `--map`, `--localize`, `info` and `export`.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use serde_json::Value;

use crate::support::{Outcome, read_json, viewmap, world};

/// A folder with the results of a run on the built-in world, and its map as `map`. Do not change its files.
pub static MAPPED: LazyLock<PathBuf> = LazyLock::new(|| {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("mapped");
    let _ = fs::remove_dir_all(&folder);
    fs::create_dir_all(&folder).unwrap();
    viewmap!["run", world(), "--out", folder, "--map", folder.join("map")].succeeds();
    folder
});

pub fn info(map: &Path) -> Value {
    serde_json::from_str(&viewmap!["info", map, "--json"].succeeds()).unwrap()
}

fn wait_for_a_view(map: &Path) {
    let deadline = Instant::now() + Duration::from_secs(300);
    while !map.exists() || info(map)["views"] == 0 {
        assert!(Instant::now() < deadline);
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// The numbers on each line of a TUM file.
fn poses(path: impl AsRef<Path>) -> Vec<Vec<f64>> {
    let text = fs::read_to_string(path).unwrap();
    let lines = text.lines().filter(|line| !line.starts_with('#'));
    lines.map(|line| line.split(' ').map(|number| number.parse().unwrap()).collect()).collect()
}

#[test]
fn info_and_export_agree_with_the_run() {
    let (map, out) = (MAPPED.join("map"), tempfile::tempdir().unwrap());
    let (counts, summary) = (info(&map), read_json(MAPPED.join("summary.json")));
    assert!(["views", "frames", "loops", "islands"].iter().all(|name| counts[name] == summary[name]), "{counts}");
    assert!(viewmap!["info", map].succeeds().contains("recognition links"));

    viewmap!["export", map, "--out", out.path()].succeeds();
    let [ran, exported] = [&MAPPED, out.path()].map(|folder| poses(folder.join("trajectory.tum")).concat());
    assert!(ran.len() == exported.len() && ran.iter().zip(exported).all(|(a, b)| (a - b).abs() < 1e-5));
    let read = |name: &str| fs::read(out.path().join(name)).unwrap();
    assert!(read("loops.csv") == fs::read(MAPPED.join("loops.csv")).unwrap());
    assert!(read("graph.g2o").starts_with(b"VERTEX_SE3:QUAT") && read("cloud.ply").starts_with(b"ply\n"));

    // The map frame's origin is where the robot started, so that pixel is free.
    let yaml: Value = serde_norway::from_slice(&read("map.yaml")).unwrap();
    let image = image::load_from_memory(&read(yaml["image"].as_str().unwrap())).unwrap().into_luma8();
    let cell = |axis: usize| (-yaml["origin"][axis].as_f64().unwrap() / yaml["resolution"].as_f64().unwrap()) as u32;
    assert_eq!(image[(cell(0), image.height() - 1 - cell(1))].0, [254]);
    assert!(image.iter().filter(|&&shade| shade == 0).count() > 500);
}

#[test]
fn another_visit_is_located_and_another_building_is_not() {
    let folder = tempfile::tempdir().unwrap();
    let (shelf, input, out) = (folder.path().join("shelf"), folder.path().join("in"), folder.path().join("out"));
    let map = shelf.join("map");
    fs::create_dir(&shelf).unwrap();
    fs::copy(MAPPED.join("map"), &map).unwrap();
    fs::set_permissions(&map, fs::Permissions::from_mode(0o444)).unwrap();
    let localize = |option: &str| {
        let _ = fs::remove_dir_all(&input);
        viewmap!["simulate", "--out", input, option, "1", "--first", "100", "--frames", "30"].succeeds();
        viewmap!["run", input, "--out", out, "--map", map, "--localize"].succeeds();
        poses(out.join("trajectory.tum"))
    };
    assert_eq!(localize("--seed").len(), 0);

    // Distances from the map's first view need no alignment.
    let (located, truth) = (localize("--visit"), poses(input.join("groundtruth.tum")));
    let start = &poses(world().join("groundtruth.tum"))[0];
    let distance = |a: &[f64], b: &[f64]| (1..4).map(|axis| (a[axis] - b[axis]).powi(2)).sum::<f64>().sqrt();
    assert_eq!(located.len(), truth.len());
    assert!(located.iter().zip(&truth).all(|(a, b)| (distance(a, &[0.0; 4]) - distance(b, start)).abs() < 0.02));
    assert!(fs::read(&map).unwrap() == fs::read(MAPPED.join("map")).unwrap());
    assert_eq!(fs::read_dir(&shelf).unwrap().count(), 1);
}

#[test]
fn a_killed_run_leaves_a_map_that_the_next_continues() {
    let folder = tempfile::tempdir().unwrap();
    let (map, out) = (folder.path().join("map"), folder.path().join("out"));
    let mut first = viewmap!["run", world(), "--out", out, "--map", map].stdout(Stdio::null()).spawn().unwrap();
    wait_for_a_view(&map);
    first.kill().unwrap();
    first.wait().unwrap();
    viewmap!["run", world(), "--out", out, "--map", map].succeeds();
    let counts = info(&map);
    assert_eq!(counts["sessions"], 2);
    assert!(counts["views"].as_u64() < info(&MAPPED.join("map"))["views"].as_u64().map(|views| views * 3 / 2));
    assert_eq!(poses(out.join("trajectory.tum")).len(), poses(MAPPED.join("trajectory.tum")).len());
}

#[test]
fn an_interrupted_run_ends_with_its_results_so_far() {
    let folder = tempfile::tempdir().unwrap();
    let (map, out) = (folder.path().join("map"), folder.path().join("out"));
    let mut run = viewmap!["run", world(), "--out", out, "--map", map].stdout(Stdio::null()).spawn().unwrap();
    wait_for_a_view(&map);
    Command::new("sh").args(["-c", &format!("kill -INT {}", run.id())]).succeeds();
    assert!(run.wait().unwrap().success());
    let (summary, located) = (read_json(out.join("summary.json")), poses(out.join("trajectory.tum")).len());
    assert!(located > 0 && summary["frames"] == located && info(&map)["frames"] == located, "{summary}");
    // On a busy machine the signal may come after the last frame.
    let is_whole = summary["frames"] == read_json(MAPPED.join("summary.json"))["frames"];
    assert!(is_whole || summary["warnings"].to_string().contains("interrupted"), "{summary}");
}

#[test]
fn a_map_that_a_reader_keeps_locked_is_saved_with_the_results() {
    let folder = tempfile::tempdir().unwrap();
    let [map, input, out] = ["map", "in", "out"].map(|name| folder.path().join(name));
    fs::copy(MAPPED.join("map"), &map).unwrap();
    viewmap!["simulate", "--out", input, "--visit", "1", "--frames", "10"].succeeds();
    let before = info(&map);
    let mut run = viewmap!["run", input, "--out", out, "--map", map];
    let reader = rusqlite::Connection::open(&map).unwrap();
    reader.execute_batch("BEGIN; CREATE TEMP TABLE held AS SELECT serial FROM views;").unwrap();
    let output = run.output().unwrap();
    let text = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.code() == Some(1) && text.contains("locked") && text.contains("rescued.viewmap"), "{text}");
    assert_eq!((poses(out.join("trajectory.tum")).len(), info(&map)), (10, before));
    assert_eq!(info(&out.join("rescued.viewmap"))["sessions"], 2);
}

#[test]
fn one_flipped_bit_is_named_and_moves_no_frame() {
    let folder = tempfile::tempdir().unwrap();
    let [map, mended, out] = ["map", "mended", "out"].map(|name| folder.path().join(name));
    let mut bytes = fs::read(MAPPED.join("map")).unwrap();
    fs::write(&map, &bytes).unwrap();
    let sql = "SELECT pose FROM views ORDER BY serial LIMIT 1 OFFSET 9";
    let pose: Vec<u8> = rusqlite::Connection::open(&map).unwrap().query_row(sql, [], |row| row.get(0)).unwrap();
    let starts: Vec<_> = (0..bytes.len()).filter(|&at| bytes[at..].starts_with(&pose)).collect();
    starts.into_iter().for_each(|at| bytes[at + 23] ^= 0x80);
    fs::write(&map, bytes).unwrap();
    viewmap!["info", map].refuses(&["damaged", "poses of views"]);
    assert!(viewmap!["export", map, "--out", out].succeeds().contains("lost its pose"));
    let [ran, exported] = [&MAPPED, &out].map(|folder| poses(folder.join("trajectory.tum")).concat());
    assert!(ran.len() == exported.len() && ran.iter().zip(exported).all(|(a, b)| (a - b).abs() < 0.01));
    viewmap!["edit", map, "--out", mended].succeeds();
    assert_eq!(info(&mended)["views"], info(&MAPPED.join("map"))["views"]);
}

#[test]
fn a_disk_that_takes_no_more_ends_the_run_and_spares_the_map() {
    let folder = tempfile::tempdir().unwrap();
    let map = folder.path().join("map");
    let mut limited = Command::new("sh");
    limited.args(["-c", r#"ulimit -f 600 && exec "$@""#, "sh"]).arg(crate::support::program()).arg("run");
    let output = limited.arg(world()).arg("--out").arg(folder.path()).arg("--map").arg(&map).output().unwrap();
    let text = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.code() == Some(1) && text.contains("the disk is full"), "{text}");
    assert_eq!(info(&map)["version"], 3);
}

#[test]
fn a_file_that_is_no_usable_map_is_refused_and_kept() {
    let folder = tempfile::tempdir().unwrap();
    let (path, out, whole) =
        (folder.path().join("given"), folder.path().join("out"), fs::read(MAPPED.join("map")).unwrap());
    for (bytes, cause) in [(&whole[..whole.len() / 2], "truncated"), (&b"P5 1 1 255 x"[..], "not a viewmap map")] {
        fs::write(&path, bytes).unwrap();
        viewmap!["info", path].refuses(&["given", cause]);
        viewmap!["export", path, "--out", out].refuses(&["given", cause]);
        viewmap!["run", world(), "--out", out, "--map", path].refuses(&["given", cause]);
        assert!(fs::read(&path).unwrap() == bytes);
    }
    fs::write(&path, &whole).unwrap();
    viewmap!["run", world(), "--out", out, "--map", path, "--set", "features.descriptor=sift"]
        .refuses(&["descriptor model"]);
    assert!(fs::read(&path).unwrap() == whole);
}
