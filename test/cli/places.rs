//! `viewmap places`.

use std::path::Path;

use crate::support::{Outcome, read_json, viewmap, world};

/// Frames in a lap of the built-in world, and between two images of these tests.
const LAP: usize = 250;
const STRIDE: usize = 6;

/// Copies frames of the built-in world. The names sort rightly only in natural order.
fn copy_frames(frames: impl Iterator<Item = usize>, folder: &Path) {
    std::fs::create_dir_all(folder).unwrap();
    for (number, frame) in frames.enumerate() {
        std::fs::copy(world().join(format!("image_0/{frame:06}.png")), folder.join(format!("{number}.png"))).unwrap();
    }
}

fn matches(out: &Path) -> Vec<(usize, usize)> {
    let text = std::fs::read_to_string(out.join("matches.csv")).unwrap();
    assert!(text.starts_with("query,match,score\n"));
    let pair = |line: &str| {
        let cells: Vec<usize> = line.split(',').map(|cell| cell.parse().unwrap()).collect();
        (cells[0], cells[1])
    };
    text.lines().skip(1).map(pair).collect()
}

#[test]
fn every_method_finds_the_second_lap_of_a_short_sequence_and_nothing_else() {
    let folder = tempfile::tempdir().unwrap();
    let (images, out) = (folder.path().join("images"), folder.path().join("out"));
    copy_frames((0..300).step_by(STRIDE), &images);
    for method in ["tree", "voting", "bayes"] {
        viewmap!["places", images, "--out", out, "--method", method].succeeds();
        let found = matches(&out);
        assert!(found.iter().filter(|(query, _)| query * STRIDE >= LAP).count() >= 6, "{method}: {found:?}");
        assert!(found.iter().all(|(query, seen)| ((query - seen) * STRIDE).abs_diff(LAP) <= 30), "{method}: {found:?}");
        assert_eq!(read_json(out.join("summary.json"))["places"], 50 - found.len());
    }
    assert!(std::fs::read(out.join("places.png")).unwrap().starts_with(b"\x89PNG"));
}

#[test]
fn a_map_is_continued_past_a_broken_image_and_a_pause() {
    let folder = tempfile::tempdir().unwrap();
    let [first, second, out, map] = ["first", "second", "out", "map"].map(|name| folder.path().join(name));
    copy_frames((0..40).step_by(8), &first);
    copy_frames([LAP + 8, LAP + 8, 0, LAP + 16].into_iter(), &second);
    std::fs::write(second.join("2.png"), "no image").unwrap();
    viewmap!["places", first, "--out", out, "--map", map].succeeds();
    assert!(viewmap!["places", second, "--out", out, "--map", map].succeeds().contains("2.png"));

    let table = std::fs::read_to_string(out.join("places.csv")).unwrap();
    let rows: Vec<Vec<&str>> = table.lines().skip(1).map(|line| line.split(',').collect()).collect();
    let rows: Vec<_> = rows.iter().map(|cells| (cells[0], cells[1], cells[3])).collect();
    assert_eq!(rows, [("0", "1", "revisit"), ("1", "1", "still"), ("3", "2", "revisit")]);
    viewmap!["run", world(), "--out", out, "--map", map].refuses(&["topological"]);
}

#[test]
fn bad_input_is_named() {
    let folder = tempfile::tempdir().unwrap();
    let (images, out) = (folder.path(), folder.path().join("out"));
    viewmap!["places", images.join("missing"), "--out", out].refuses(&["missing"]);
    viewmap!["places", images, "--out", out].refuses(&["holds no"]);
    std::fs::write(images.join("0.png"), "no image").unwrap();
    viewmap!["places", images, "--out", out].refuses(&["no readable image"]);
    viewmap!["places", images, "--out", out, "--method", "guess"].refuses(&["tree", "voting", "bayes"]);
}
