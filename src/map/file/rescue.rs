//! Moves a map that cannot be written into a copy elsewhere, so that a drive is not lost to a full disk or a lock.

use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::lock::Lock;
use super::writer::Writer;
use crate::error::{Error, Result};

#[derive(Default)]
struct State {
    /// Where it may still go, the best first.
    paths: Vec<PathBuf>,
    /// Why it went and where to, and the copy's lock.
    moved: Option<(Error, Lock)>,
}

#[derive(Default)]
pub struct Rescue(Mutex<State>);

impl Rescue {
    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn allow(&self, paths: Vec<PathBuf>) {
        self.state().paths = paths;
    }

    pub fn outcome(&self) -> Option<Error> {
        self.state().moved.as_ref().map(|(why, _)| why.clone())
    }

    /// Gives `failure` back if no copy can be made. Each path is tried once.
    pub fn attempt(&self, writer: &Writer, failure: Error) -> Result<()> {
        let mut state = self.state();
        while !state.paths.is_empty() {
            let path = unused(&state.paths.remove(0));
            if let Ok(lock) = writer.move_to(&path) {
                let why = Error::failure(&failure, format!("so the map of this run is saved as {}", path.display()));
                tracing::warn!("{why}");
                state.moved = Some((why.because(failure.cause()), lock));
                return Ok(());
            }
        }
        Err(failure)
    }
}

/// `path`, with a number before its extension if that is needed to spare an earlier copy.
fn unused(path: &Path) -> PathBuf {
    let extension = path.extension().unwrap_or_default().display();
    let numbered = (2..u32::MAX).map(|number| path.with_extension(format!("{number}.{extension}")));
    std::iter::once(path.to_owned()).chain(numbered).find(|path| path.symlink_metadata().is_err()).unwrap_or_default()
}
