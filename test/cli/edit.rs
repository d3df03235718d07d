//! `viewmap edit`.

use std::fs;
use std::path::Path;

use serde_json::{Value, json};

use crate::map::{MAPPED, info};
use crate::support::{Outcome, viewmap};

fn edit(map: &Path, out: &Path, options: &str) -> std::process::Command {
    let mut command = viewmap!["edit", map, "--out", out];
    command.args(options.split_whitespace());
    command
}

/// The shade of the exported grid at each of `points`.
fn shades<const N: usize>(map: &Path, points: [[f64; 2]; N]) -> [u8; N] {
    let out = tempfile::tempdir().unwrap();
    viewmap!["export", map, "--out", out.path()].succeeds();
    let yaml: Value = serde_norway::from_slice(&fs::read(out.path().join("map.yaml")).unwrap()).unwrap();
    let image = image::open(out.path().join("map.pgm")).unwrap().into_luma8();
    points.map(|point| {
        let metres = |axis: usize| point[axis] - yaml["origin"][axis].as_f64().unwrap();
        let [column, row] = [0, 1].map(|axis| (metres(axis) / yaml["resolution"].as_f64().unwrap()) as u32);
        image[(column, image.height() - 1 - row)].0[0]
    })
}

#[test]
fn edits_are_made_in_order_and_the_input_stays_as_it_is() {
    let (map, folder) = (MAPPED.join("map"), tempfile::tempdir().unwrap());
    let [first, second] = ["first", "second"].map(|name| folder.path().join(name));
    let (before, name) = (fs::read(&map).unwrap(), "-<b>\"Büro\", 2: #1");
    let mut command = edit(&map, &first, "--place dock 2 -1 -90 --origin 2 -1 -90 --place door -1 -.5 180");
    command.args(["--place", name, "1", "0", "45"]).succeeds();
    assert_eq!(
        info(&first)["places"],
        json!({name: [1.0, 0.0, 45.0], "dock": [0.0, 0.0, 0.0], "door": [-1.0, -0.5, info(&first)["places"]["door"][2]]})
    );
    edit(&first, &second, "--fit 0 0 10 20 --fit 1 0 10 21 --remove-place door").succeeds();
    assert_eq!(info(&second)["places"], json!({name: [10.0, 21.0, 135.0], "dock": [10.0, 20.0, 90.0]}));
    assert!(fs::read(&map).unwrap() == before);
}

#[test]
fn regions_show_in_the_grid_and_outlast_more_mapping() {
    let folder = tempfile::tempdir().unwrap();
    let [map, undone, input] = ["map", "undone", "in"].map(|name| folder.path().join(name));
    let points = [[0.6, 0.0], [1.0, 0.0], [1.9, 0.0]];
    edit(&MAPPED.join("map"), &map, "--block 0.5 -0.3 1.5 0.3 --erase 0.8 -0.2 1.3 0 0.8 0.2").succeeds();
    viewmap!["simulate", "--out", input, "--visit", "1", "--frames", "30"].succeeds();
    viewmap!["run", input, "--out", folder.path().join("out"), "--map", map].succeeds();
    assert_eq!(shades(&map, points), [0, 254, 254]);
    edit(&map, &undone, "--remove-region 1").succeeds();
    assert_eq!(shades(&undone, points), [254; 3]);
}

#[test]
fn the_last_run_is_undone_and_can_be_made_again() {
    let folder = tempfile::tempdir().unwrap();
    let [map, undone, input, out] = ["map", "undone", "in", "out"].map(|name| folder.path().join(name));
    let listing = |map: &Path| {
        let mut all: Value =
            serde_json::from_str(&viewmap!["info", map, "--json", "--sessions", "--links"].succeeds()).unwrap();
        all["bytes"].take();
        all
    };
    fs::copy(MAPPED.join("map"), &map).unwrap();
    viewmap!["simulate", "--out", input, "--visit", "1", "--first", "100", "--frames", "40"].succeeds();
    viewmap!["run", input, "--out", out, "--map", map].succeeds();
    let second = &listing(&map)["session_list"][1];
    assert!(second["frames"] == 40 && second["joined"] == true && second["loops"] != 0, "{second}");
    assert!(edit(&map, &undone, "--drop-session 2").succeeds().contains("undone"));
    assert_eq!(listing(&undone), listing(&MAPPED.join("map")));
    viewmap!["run", input, "--out", out, "--map", undone].succeeds();
    assert_eq!(info(&undone)["frames"], info(&map)["frames"]);
}

#[test]
fn a_listed_link_is_dropped_and_a_merge_does_not_bring_it_back() {
    let folder = tempfile::tempdir().unwrap();
    let [map, merged] = ["map", "merged"].map(|name| folder.path().join(name));
    let links = |map: &Path| {
        let all: Value = serde_json::from_str(&viewmap!["info", map, "--json", "--links"].succeeds()).unwrap();
        all["link_list"].as_array().unwrap().clone()
    };
    let link = links(&MAPPED.join("map")).into_iter().find(|link| link["kind"] == "recognition").unwrap();
    let [from, to] = ["from", "to"].map(|end| link[end].as_str().unwrap());
    edit(&MAPPED.join("map"), &map, &format!("--drop-link {from} {to} --place dock 1 2 3")).succeeds();
    viewmap!["merge", map, MAPPED.join("map"), "--out", merged].succeeds();
    for file in [&map, &merged] {
        let same = |other: &&Value| ["from", "to", "kind"].iter().all(|&key| other[key] == link[key]);
        assert_eq!(links(file).iter().find(same).unwrap()["status"], "dropped", "{file:?}");
    }
    assert!((info(&merged)["places"]["dock"][1].as_f64().unwrap() - 2.0).abs() < 0.03);
}

#[test]
fn a_bad_edit_is_refused_and_nothing_is_written() {
    let (map, folder) = (MAPPED.join("map"), tempfile::tempdir().unwrap());
    for (options, cause) in [
        ("--place dock 0 0 0 --origin 0 nan 0", "`nan` is not a number"),
        ("--place dock 0 0 0 --block 900 900 901 901", "from the nearest view"),
        ("--drop-session 2", "has 1 sessions"),
        ("--drop-session -1", "not a number from 1"),
        ("--drop-session 1", "no view would be left"),
    ] {
        edit(&map, &folder.path().join("new"), options).refuses(&[cause]);
    }
    edit(&map, &map, "--origin 1 0 0").refuses(&["never changed"]);
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 0);
}
