//! Reads text files as people save them.

use std::path::Path;

use crate::error::{Error, Result};

/// The file's text, with `\n` line ends. A file larger than `max_bytes` is refused.
pub fn read_text(path: &Path, max_bytes: u64) -> Result<String> {
    let size = std::fs::metadata(path).map_err(|error| Error::file(path, error))?.len();
    if size > max_bytes {
        return Err(Error::file(path, format!("is {size} bytes; the limit is {max_bytes}")));
    }
    std::fs::read_to_string(path).map_err(|error| Error::file(path, error))
}

/// The file as one YAML document.
pub fn read_yaml(path: &Path) -> Result<serde_norway::Value> {
    serde_norway::from_str(&read_text(path, 1 << 20)?).map_err(|error| Error::file(path, error))
}
