//! A writer that is killed at any moment leaves a whole map.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};
use std::time::Duration;

use super::*;
use crate::map::Summary;

/// The test starts copies of itself, which write the map that this variable names.
const WRITER: &str = "VIEWMAP_TEST_WRITER";
const KILLS: usize = 100;
const KILLS_A_MAP: usize = 10;

/// Drives round the block, and prints after each commit how many frames the file must hold.
fn write_until_killed(path: &Path) {
    println!("\nframes 0");
    let mut rig = Rig::with(open(path, Mode::Mapping).unwrap());
    let before = rig.mapper.trajectory(Scope::Map).unwrap().len();
    let mut drive = Drive::new(rig.mapper.counts().sessions as u64 + 1);
    for burst in 0..1000 {
        // To and fro on one street, so that loops close and views are thinned from the start.
        let stops: Vec<_> =
            (0..6).map(|step| drive.stop(Place { step: (6 * burst + step) % 12, ..Place::default() })).collect();
        rig.feed(&stops).mapper.commit().unwrap();
        println!("frames {}", before + drive.id.index as usize);
    }
}

#[test]
fn a_hundred_kills_lose_nothing_that_was_committed() {
    if let Some(path) = std::env::var_os(WRITER) {
        return write_until_killed(path.as_ref());
    }
    let (folder, mut random) = (tempfile::tempdir().unwrap(), fastrand::Rng::with_seed(4));
    let name = format!("{}::a_hundred_kills", module_path!().trim_start_matches("viewmap::"));
    for kill in 0..KILLS {
        let path = folder.path().join(format!("{}.map", kill / KILLS_A_MAP));
        let mut command = Command::new(std::env::current_exe().unwrap());
        let mut child = command.args([&name, "--nocapture"]).env(WRITER, &path).stdout(Stdio::piped()).spawn().unwrap();
        let lines = BufReader::new(child.stdout.take().unwrap()).lines();
        let mut reports = lines.filter_map(|line| line.unwrap().strip_prefix("frames ")?.parse::<usize>().ok());
        // Each map's first writer is killed while it creates the file.
        let early = reports.nth(if kill % KILLS_A_MAP == 0 { 0 } else { random.usize(1..6) }).unwrap();
        std::thread::sleep(Duration::from_micros(random.u64(..8000)));
        child.kill().unwrap();
        child.wait().unwrap();
        let promised = reports.last().unwrap_or(early);
        if promised > 0 || path.exists() {
            let bytes = std::fs::read(&path).unwrap();
            let (summary, mapper) = (Summary::read(&path).unwrap(), open(&path, Mode::Localization).unwrap());
            assert!(summary.frames >= promised && summary.links + 1 >= summary.views, "{promised}: {summary:?}");
            assert_eq!(mapper.trajectory(Scope::Map).unwrap().len(), summary.frames);
            assert!(bytes == std::fs::read(&path).unwrap());
        }
    }
}
