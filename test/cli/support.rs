//! Runs the command and reads what it wrote.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use nalgebra::{Isometry3, Quaternion, UnitQuaternion, Vector3};

/// The command under test. A cross build names a script that runs it in an emulator.
pub fn program() -> PathBuf {
    std::env::var_os("VIEWMAP_PROGRAM").map_or(env!("CARGO_BIN_EXE_viewmap").into(), PathBuf::from)
}

/// `viewmap![a, b]` is the command with arguments of any mix of text and path types.
macro_rules! viewmap {
    ($($argument:expr),+ $(,)?) => {{
        let mut command = std::process::Command::new($crate::support::program());
        $(command.arg(&$argument);)+
        command
    }};
}
pub(crate) use viewmap;

pub trait Outcome {
    /// Asserts exit status 0, and gives standard output followed by standard error.
    fn succeeds(&mut self) -> String;
    /// Asserts exit status 2 and one line of error that holds each of `words`.
    fn refuses(&mut self, words: &[&str]);
}

impl Outcome for Command {
    #[track_caller]
    fn succeeds(&mut self) -> String {
        let output = self.output().unwrap();
        let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
        assert!(output.status.success(), "{self:?} failed: {text}");
        text
    }

    #[track_caller]
    fn refuses(&mut self, words: &[&str]) {
        let output = self.output().unwrap();
        let text = String::from_utf8_lossy(&output.stderr);
        assert_eq!(output.status.code(), Some(2), "{self:?}: {text}");
        let error: Vec<_> = text.lines().skip_while(|line| !line.starts_with("error: ")).collect();
        assert_eq!(error.len(), 1, "{text}");
        assert!(words.iter().all(|word| error[0].contains(word)), "{words:?} not all in: {text}");
    }
}

/// The built-in world in the KITTI layout, rendered once for all tests. Do not change its files.
pub fn world() -> &'static Path {
    static WORLD: LazyLock<PathBuf> = LazyLock::new(|| {
        let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("world");
        let _ = std::fs::remove_dir_all(&folder);
        viewmap!["simulate", "--out", folder].succeeds();
        folder
    });
    &WORLD
}

pub fn read_json(path: impl AsRef<Path>) -> serde_json::Value {
    serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap()
}

pub type Poses = Vec<(f64, Isometry3<f64>)>;

fn pose(numbers: &[f64]) -> Isometry3<f64> {
    let rotation = UnitQuaternion::from_quaternion(Quaternion::new(numbers[6], numbers[3], numbers[4], numbers[5]));
    Isometry3::from_parts(Vector3::from_row_slice(&numbers[..3]).into(), rotation)
}

/// The rows of a table that hold only numbers.
fn rows(path: &Path) -> Vec<Vec<f64>> {
    let numbers = |line: &str| line.split([' ', ',']).map(|cell| cell.parse().ok()).collect();
    std::fs::read_to_string(path).unwrap().lines().filter_map(numbers).collect()
}

pub fn read_tum(path: &Path) -> Poses {
    rows(path).iter().map(|row| (row[0], pose(&row[1..]))).collect()
}

/// The true poses of [`world`].
pub fn truth() -> Poses {
    read_tum(&world().join("groundtruth.tum"))
}

/// The rows of the folder's loops.csv that are off by `metres` or more, or by 3 degrees.
pub fn false_links(folder: &Path, truth: &Poses, metres: f64) -> Vec<Vec<f64>> {
    let at = |stamp: f64| truth.iter().find(|real| (real.0 - stamp).abs() < 1e-3).unwrap().1;
    let is_true = |row: &Vec<f64>| {
        let miss = at(row[0]).inv_mul(&at(row[1])).inv_mul(&pose(&row[3..]));
        miss.translation.vector.norm() < metres && miss.rotation.angle() < 0.05
    };
    rows(&folder.join("loops.csv")).into_iter().filter(|row| !is_true(row)).collect()
}

/// Holds every link in the folder's loops.csv to within `metres` of the truth. Gives how many close a lap.
#[track_caller]
pub fn assert_links_are_true(folder: &Path, truth: &Poses, metres: f64) -> usize {
    let wrong = false_links(folder, truth, metres);
    assert!(wrong.is_empty(), "{wrong:?}");
    rows(&folder.join("loops.csv")).iter().filter(|row| (row[0] - row[1]).abs() > 20.0).count()
}
