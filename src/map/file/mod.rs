//! The map file: one SQLite database, described in `docs/map-format.md`.
//!
//! It uses a rollback journal, not a write-ahead log, so that between commits the one file is the whole map and a
//! reader needs no side files. Edits are gathered and committed by a thread of their own, a few times a second.

mod access;
mod blob;
mod copy;
mod damage;
mod edit;
mod history;
mod lock;
mod mend;
mod migrate;
mod read;
mod rescue;
mod sessions;
mod table;
mod undo;
mod writer;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread::JoinHandle;

use rusqlite::{Connection, ErrorCode};

pub use blob::{information_bytes, information_from, kind_name, pose_bytes, pose_from};
use damage::Damage;
pub use edit::Edit;
use lock::Lock;
pub use mend::StoredView;
use rescue::Rescue;
pub use sessions::Session;
use writer::Writer;

use crate::error::{Cause, Error, Result};

const TEMPORARY: &str = "the temporary map file (set TMPDIR to move it)";

/// An open map file.
pub struct Store {
    writer: Arc<Writer>,
    thread: Option<JoinHandle<()>>,
    path: Option<PathBuf>,
    damage: Damage,
    rescue: Rescue,
    /// Keeps a second writer out. It must outlive the connection: closing it would drop SQLite's own locks.
    _lock: Option<Lock>,
}

impl Store {
    /// Creates or continues the map at `path`, whose descriptors come from `model`.
    pub fn open(path: &Path, model: &str) -> Result<Self> {
        let (connection, lock) = access::open_to_write(path, model)?;
        Self::new(path.display().to_string(), connection, Some(path), Some(lock)).writing()
    }

    /// Opens the map at `path` without ever changing it. With no `model`, any will do.
    pub fn read_only(path: &Path, model: Option<&str>) -> Result<Self> {
        let connection = access::open_to_read(path, model)?;
        Ok(Self::new(path.display().to_string(), connection, Some(path), None))
    }

    /// A map that is gone once it is dropped. What outgrows SQLite's cache goes to a nameless temporary file.
    pub fn temporary(model: &str) -> Result<Self> {
        let connection = access::open_temporary(model).map_err(|error| explain(TEMPORARY, error))?;
        Self::new(TEMPORARY.to_owned(), connection, None, None).writing()
    }

    /// A temporary map with all that is sound in the one at `path`, after which it is named.
    pub fn draft_of(path: &Path) -> Result<Self> {
        let mut source = Self::read_only(path, None)?;
        let copy = copy::draft(&mut source.writer.connection(), &source.damage);
        let copy = copy.map_err(|error| explain(source.name(), error))?;
        let mut draft = Self::new(source.name().to_owned(), copy, None, None);
        std::mem::swap(&mut draft.damage, &mut source.damage);
        draft.writing()
    }

    fn new(name: String, connection: Connection, path: Option<&Path>, lock: Option<Lock>) -> Self {
        Self {
            damage: Damage::new(&name),
            writer: Arc::new(Writer::new(name, connection)),
            thread: None,
            path: path.map(Path::to_owned),
            rescue: Rescue::default(),
            _lock: lock,
        }
    }

    fn writing(mut self) -> Result<Self> {
        let writer = self.writer.clone();
        let thread = std::thread::Builder::new().name("map file".into()).spawn(move || writer.run());
        self.thread = Some(thread.map_err(|error| Error::failure(self.name(), error))?);
        Ok(self)
    }

    pub fn is_writable(&self) -> bool {
        self.thread.is_some()
    }

    /// None for a temporary map.
    pub fn path(&self) -> Option<&Path> {
        self.path.as_deref()
    }

    /// The file, as messages name it.
    pub fn name(&self) -> &str {
        &self.writer.name
    }

    /// Queues `edits`. They reach the file together, within half a second.
    pub fn write(&self, edits: Vec<Edit>) {
        if self.is_writable() && !edits.is_empty() {
            self.writer.queue(edits);
        }
    }

    /// Call before queueing more: it waits while the disk is behind, and fails while the disk takes nothing.
    /// Edits already queued are kept, and written once it does.
    pub fn check(&self) -> Result<()> {
        self.writer.check().or_else(|failure| self.rescue.attempt(&self.writer, failure))
    }

    /// Commits what is queued.
    pub fn flush(&self) -> Result<()> {
        self.writer.flush().or_else(|failure| self.rescue.attempt(&self.writer, failure))
    }

    /// From now on, a map that cannot be written goes on in a copy: the first of `paths` that can be made.
    pub fn allow_rescue(&self, paths: Vec<PathBuf>) {
        self.rescue.allow(paths);
    }

    /// Why the map has gone on in a copy, and where.
    pub fn rescued(&self) -> Option<Error> {
        self.rescue.outcome()
    }

    /// The damage that reading has met so far.
    pub fn damage(&self) -> Vec<String> {
        self.damage.findings()
    }

    /// Writes a consistent copy, all at once or not at all, also of a map whose own file takes nothing more. It replaces
    /// only a map that nobody is writing.
    pub fn save_copy(&self, path: &Path) -> Result<()> {
        let flushed = self.flush();
        let own = self.path().and_then(|own| own.canonicalize().ok());
        if own.is_some() && own == path.canonicalize().ok() {
            return flushed;
        }
        self.writer.copy(path)
    }

    /// Makes the disk seem full at this many pages, or at the present size if that is more.
    #[cfg(test)]
    pub fn limit_pages(&self, pages: u32) {
        self.writer.connection().pragma_update(None, "max_page_count", pages).unwrap();
    }
}

impl Drop for Store {
    fn drop(&mut self) {
        if let Some(thread) = self.thread.take() {
            self.writer.stop();
            let _ = thread.join();
            // A failure that stands has been reported already.
            let reported = self.writer.has_failed();
            if let (Err(error), false) = (self.flush(), reported) {
                tracing::warn!("{error}");
            }
        }
    }
}

/// SQLite's `error` on the file `name`, in the user's terms.
fn explain(name: impl std::fmt::Display, error: rusqlite::Error) -> Error {
    const INTACT: &str = "what was written before is intact";
    match error.sqlite_error_code() {
        Some(ErrorCode::DiskFull) => {
            Error::failure(name, format!("the disk is full; {INTACT}; free some space")).because(Cause::Storage)
        }
        Some(ErrorCode::SystemIoFailure) => {
            Error::failure(name, format!("{error}: the disk is full or failing, or a quota is reached; {INTACT}"))
                .because(Cause::Storage)
        }
        Some(ErrorCode::DatabaseBusy) => {
            Error::failure(name, "is locked by another program; close that one").because(Cause::MapInUse)
        }
        Some(ErrorCode::ReadOnly | ErrorCode::CannotOpen | ErrorCode::PermissionDenied) => {
            Error::input(name, format!("{error}; to map, both the file and its folder must be writable"))
                .because(Cause::PermissionDenied)
        }
        _ => Error::input(name, format!("the map is damaged ({error}); use a copy")).because(Cause::DamagedMap),
    }
}
