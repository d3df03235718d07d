//! `viewmap run` on folders, and `viewmap simulate`. Bags and raw images are in test/offline.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use crate::support::{Outcome, read_json, read_tum, viewmap, world};

const FRAMES: usize = 5;

/// The first frames of the built-in world in the KITTI layout, for a test to change.
struct Drive(tempfile::TempDir);

impl Drive {
    fn new() -> Self {
        let drive = Self(tempfile::tempdir().unwrap());
        for camera in ["image_0", "image_1"] {
            fs::create_dir(drive.path(camera)).unwrap();
            for name in (0..FRAMES).map(|frame| format!("{camera}/{frame:06}.png")) {
                fs::copy(world().join(&name), drive.path(&name)).unwrap();
            }
        }
        for (name, count) in [("calib.txt", 2), ("times.txt", FRAMES), ("poses.txt", FRAMES)] {
            let text = fs::read_to_string(world().join(name)).unwrap();
            drive.write(name, text.split_inclusive('\n').take(count).collect::<String>());
        }
        drive
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.path(name), content).unwrap();
    }

    fn run(&self) -> Command {
        viewmap!["run", self.0.path(), "--out", self.path("out")]
    }

    /// The error and the trajectory of a run that gives no warning.
    fn result(&self) -> (serde_json::Value, String) {
        let said = self.run().arg("--ground-truth").arg(self.path("poses.txt")).succeeds();
        assert!(!said.contains("warning"), "{said}");
        (read_json(self.path("out/summary.json"))["corrected"].take(), self.read("out/trajectory.tum"))
    }
}

#[test]
fn text_files_as_people_save_them_give_the_same_result() {
    let clean = Drive::new().result();
    assert!(clean.0["ate_m"].as_f64().unwrap() < 0.005, "{clean:?}");
    let saves: [fn(String) -> Vec<u8>; 3] = [
        |text| format!("\u{feff}\n{}\n", text.replace('\n', " \r\n\r\n")).into(),
        |text| format!("\u{feff}{}", text.replace(' ', "\t")).encode_utf16().flat_map(u16::to_le_bytes).collect(),
        |text| [b"Fahrt am Gel\xe4nder\n", text.to_lowercase().replace(' ', ";").as_bytes()].concat(),
    ];
    for save in saves {
        let drive = Drive::new();
        ["calib.txt", "times.txt", "poses.txt"].into_iter().for_each(|name| drive.write(name, save(drive.read(name))));
        assert_eq!(drive.result(), clean);
    }
}

#[test]
fn plain_folders_with_unpadded_names_and_no_stamps() {
    let drive = Drive::new();
    let clean = drive.result().1;
    for (camera, side) in [("image_0", "Left"), ("image_1", "Right")] {
        fs::create_dir(drive.path(side)).unwrap();
        for frame in 0..FRAMES {
            let name = format!("{side}/{side}{}.PNG", frame + 8);
            fs::rename(drive.path(&format!("{camera}/{frame:06}.png")), drive.path(&name)).unwrap();
        }
        fs::remove_dir(drive.path(camera)).unwrap();
    }
    drive.write("Left/._Left8.PNG", "a Mac's shadow file");
    drive.write("source.bag", "the bag that the images came from");
    assert_eq!(drive.result().1, clean);

    fs::remove_file(drive.path("times.txt")).unwrap();
    fs::rename(drive.path("calib.txt"), drive.path("pair.txt")).unwrap();
    drive.run().refuses(&["holds no calibration", "--calib"]);
    assert!(drive.run().arg("--calib").arg(drive.path("pair.txt")).succeeds().contains("0.1 s apart"));
    let path = read_tum(&drive.path("out/trajectory.tum"));
    assert!(path.len() == FRAMES && (path[4].1.translation.z - 0.4).abs() < 0.02, "{path:?}");
}

#[test]
fn corrupt_and_missing_frames_are_skipped_with_a_warning() {
    let drive = Drive::new();
    drive.write("image_0/000001.png", &fs::read(drive.path("image_0/000001.png")).unwrap()[..5000]);
    fs::remove_file(drive.path("image_1/000003.png")).unwrap();
    let said = drive.run().succeeds();
    assert!(said.contains("image_0/000001.png: is a damaged image") && said.contains("image_1/000003.png: "), "{said}");
    let stamps: Vec<_> = read_tum(&drive.path("out/trajectory.tum")).iter().map(|pose| pose.0).collect();
    assert_eq!(stamps, [1.0, 1.2, 1.4]);
    assert_eq!(read_json(drive.path("out/summary.json"))["skipped_frames"], 2);
}

#[test]
fn a_bad_file_is_named_with_its_cause() {
    let small = [&b"P5 100 80 255 "[..], &[9; 8000]].concat();
    let (deep, large) = ("a: ".to_owned() + &"[".repeat(100_000), "#".repeat(2 << 20));
    let cases: [(&str, &[u8], &str); 11] = [
        ("image_1/000000.png", &small, "the left image is 480x360 but the right is 100x80"),
        ("calib.txt", b"", "is not a calibration"),
        ("calib.txt", b"\x89PNG\0\0", "is not text"),
        ("calib.txt", b"P0: 320 0 240 0 0 320 180 0 0 0 1 0", "describes a single camera"),
        ("calib.txt", b"P0: 320 0 240 0 0 320 180 0 0 0 1 0\nP1: 320 0 240 0 0 320 180 0 0 0 1 0", "baseline is zero"),
        ("calib.txt", b"P0: 1 0 .5 0 0 1 .5 0 0 0 1 0\nP1: 1 0 .5 -.1 0 1 .5 0 0 0 1 0", "cannot be pixels"),
        ("calib.txt", deep.as_bytes(), "limit of 32 levels"),
        ("calib.txt", large.as_bytes(), "the limit is 1048576"),
        ("times.txt", b"1.0\n1.1\n", "has 2 stamps for 5 images"),
        ("times.txt", b"1.0\n1.1\nsoon\n1.3\n1.4\n", "line 3"),
        ("poses.txt", b"1 2 3\n", "line 1 has 3 columns"),
    ];
    for (name, content, cause) in cases {
        let drive = Drive::new();
        drive.write(name, content);
        drive.run().arg("--ground-truth").arg(drive.path("poses.txt")).refuses(&[name, cause]);
    }
}

#[test]
fn what_is_missing_or_no_recording_is_named() {
    let drive = Drive::new();
    let run = |name: &str| viewmap!["run", drive.path(name), "--out", drive.path("out")];
    run("absent").refuses(&["absent", "No such file"]);
    run("image_0").refuses(&["image_0", "is not a recording"]);
    run("times.txt").refuses(&["times.txt", "nor an MCAP, SQLite or ROS 1"]);
    drive.run().args(["--calib", "absent.yaml"]).refuses(&["absent.yaml", "No such file"]);
    drive.run().args(["--left-topic", "/left"]).refuses(&["is not a bag"]);
    (0..FRAMES).for_each(|frame| drive.write(&format!("image_0/{frame:06}.png"), "P5 60000 60000 255 "));
    drive.run().refuses(&["000004.png", "each side must be 1 to 8192"]);
    fs::remove_file(drive.path("calib.txt")).unwrap();
    drive.run().refuses(&["calib.txt", "is missing"]);
    fs::remove_dir_all(drive.path("image_1")).unwrap();
    drive.run().refuses(&["image_1", "is missing"]);
}

#[test]
fn simulate_repeats_itself_and_spares_a_real_recording() {
    let drive = Drive::new();
    viewmap!["simulate", "--out", drive.0.path()].refuses(&["not simulated"]);
    viewmap!["simulate", "--out", drive.path("new"), "--laps", "nan"].refuses(&["--laps"]);
    viewmap!["simulate", "--out", drive.path("new"), "--frames", "3"].succeeds();
    viewmap!["simulate", "--out", drive.path("new"), "--frames", "1", "--first", "4"].succeeds();
    let image = |name: &str| fs::read(drive.path(name)).ok();
    assert!(
        image("new/image_1/000000.png") == image("image_1/000004.png") && image("new/image_1/000001.png").is_none()
    );
}
