//! Files that released versions wrote. They are never made anew: each must open in every later version.

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::support::{Outcome, read_json, read_tum, truth, viewmap};

/// A copy of a fixture in `folder`.
fn fixture(name: &str, folder: &Path) -> PathBuf {
    fs::copy(Path::new(env!("CARGO_MANIFEST_DIR")).join("test/cli/fixtures").join(name), folder.join(name)).unwrap();
    folder.join(name)
}

/// It holds two visits to the built-in world's first 20 frames. One view has its images.
#[test]
fn a_version_1_map_opens_whole_and_is_continued() {
    let folder = tempfile::tempdir().unwrap();
    let [input, out] = ["in", "out"].map(|name| folder.path().join(name));
    let map = fixture("version1.viewmap", folder.path());
    let info = || serde_json::from_str::<Value>(&viewmap!["info", map, "--json"].succeeds()).unwrap();
    let held = info();
    for (name, count) in [
        ("version", 1),
        ("frames", 40),
        ("sessions", 2),
        ("islands", 1),
        ("views", 5),
        ("views_with_images", 1),
        ("links", 13),
        ("loops", 16),
    ] {
        assert_eq!(held[name], count, "{name}");
    }

    viewmap!["export", map, "--out", out].succeeds();
    let (poses, truth) = (read_tum(&out.join("trajectory.tum")), truth());
    assert!(truth[0].1.inv_mul(&truth[19].1).inv_mul(&poses[19].1).translation.vector.norm() < 0.02);

    viewmap!["simulate", "--out", input, "--visit", "2", "--frames", "20"].succeeds();
    viewmap!["run", input, "--out", out, "--map", map, "--localize"].succeeds();
    assert_eq!(read_json(out.join("summary.json"))["located_frames"], 20);
    viewmap!["run", input, "--out", out, "--map", map].succeeds();
    let grown = info();
    assert!(grown["sessions"] == 3 && grown["islands"] == 1 && grown["frames"] == 60, "{grown}");
}

/// It holds the same two visits, made with an IMU, and its views have rectified keypoints.
#[test]
fn a_version_2_map_opens_whole_and_is_localized_in() {
    let folder = tempfile::tempdir().unwrap();
    let [input, out] = ["in", "out"].map(|name| folder.path().join(name));
    let map = fixture("version2.viewmap", folder.path());
    let held: Value = serde_json::from_str(&viewmap!["info", map, "--json"].succeeds()).unwrap();
    for (name, count) in [("version", 2), ("frames", 40), ("sessions", 2), ("islands", 1), ("views", 5), ("links", 13)]
    {
        assert_eq!(held[name], count, "{name}");
    }
    viewmap!["simulate", "--out", input, "--visit", "2", "--frames", "20"].succeeds();
    viewmap!["run", input, "--out", out, "--map", map, "--localize"].succeeds();
    assert_eq!(read_json(out.join("summary.json"))["located_frames"], 20);
}

/// It holds two visits to the first 12 frames, an origin, a place, a blocked region, and the second visit's undo log.
#[test]
fn a_version_3_map_opens_whole_and_its_last_session_is_undone() {
    let folder = tempfile::tempdir().unwrap();
    let (map, undone) = (fixture("version3.viewmap", folder.path()), folder.path().join("undone"));
    let held = crate::map::info(&map);
    for (name, count) in [("version", 3), ("frames", 24), ("sessions", 2), ("views", 5), ("links", 13), ("loops", 16)] {
        assert_eq!(held[name], count, "{name}");
    }
    assert_eq!(held["places"], serde_json::json!({"dock": [0.25, -0.5, 90.0]}));
    assert_eq!(held["regions"][0]["corners"][2], serde_json::json!([2.5, 0.5]));
    assert!(viewmap!["edit", map, "--out", undone, "--drop-session", "2"].succeeds().contains("undone"));
    assert_eq!(crate::map::info(&undone)["frames"], 12);
}

/// It holds frames 0, 8 and 16 of the built-in world.
#[test]
fn a_version_1_topological_map_knows_its_places() {
    let folder = tempfile::tempdir().unwrap();
    let [input, out] = ["in", "out"].map(|name| folder.path().join(name));
    let map = fixture("version1.places", folder.path());
    viewmap!["simulate", "--out", input, "--first", "258", "--frames", "1"].succeeds();
    viewmap!["places", input.join("image_0"), "--out", out, "--map", map].succeeds();
    let summary = read_json(out.join("summary.json"));
    assert!(summary["places"] == 3 && summary["revisits"] == 1, "{summary}");
}
