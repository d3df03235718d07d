//! Small JSON files that the optimizer keeps beside a map. A power cut leaves the old one or the new.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::error::{Cause, Error, Result};
use crate::text::read_text;

const MAX_BYTES: u64 = 1 << 20;

/// `path` with `suffix` added to its name.
pub fn beside(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

/// None if there is no such file or it is empty, and with a warning if it is unusable.
pub fn read<T: DeserializeOwned>(path: &Path) -> Option<T> {
    let parse = |text: String| match text.trim() {
        "" => Ok(None),
        text => serde_json::from_str(text).map_err(|error| Error::file(path, error)),
    };
    match read_text(path, MAX_BYTES).and_then(parse) {
        Err(error) if error.cause() != Cause::NotFound => {
            tracing::warn!("{error}; what was remembered there is not used");
            None
        }
        outcome => outcome.ok().flatten(),
    }
}

pub fn write(path: &Path, note: &impl Serialize) -> Result<()> {
    let replace = || -> io::Result<()> {
        let draft = beside(path, ".new");
        let file = File::create(&draft)?;
        file.write_all_at(&serde_json::to_vec(note)?, 0)?;
        file.sync_all()?;
        std::fs::rename(draft, path)?;
        // Some file systems cannot sync a folder.
        let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let _ = File::open(folder).and_then(|folder| folder.sync_all());
        Ok(())
    };
    replace()
        .map_err(|error| Error::failure(path.display(), format!("cannot be written ({error}), so a restart forgets")))
}
