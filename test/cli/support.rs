//! Runs the command and reads what it wrote.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

/// `viewmap![a, b]` is the command with arguments of any mix of text and path types.
macro_rules! viewmap {
    ($($argument:expr),* $(,)?) => {
        std::process::Command::new(env!("CARGO_BIN_EXE_viewmap"))$(.arg(&$argument))*
    };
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
