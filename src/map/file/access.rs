//! Creating, opening and replacing map files, and refusing what is not one before SQLite can touch it.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::time::Duration;

use rusqlite::config::DbConfig;
use rusqlite::{Connection, OpenFlags, ffi};

use super::copy::publish;
use super::lock::{Lock, lock_as_writer};
use super::migrate::{VERSION, migrate};
use super::{Edit, explain};
use crate::error::{Cause, Error, Result};

const APPLICATION_ID: u32 = u32::from_be_bytes(*b"VMAP");
const PAGE_BYTES: u64 = 8192;
const CACHED_STATEMENTS: usize = 64;
/// How long to wait for another process's transaction.
const BUSY_TIMEOUT: Duration = Duration::from_secs(10);

pub fn open_to_write(path: &Path, model: &str) -> Result<(Connection, Lock)> {
    if !path.exists() {
        let blank = open_temporary(model).map_err(|error| explain(path.display(), error))?;
        publish(&blank, &[], path, false)?;
    }
    reopen_to_write(path, Some(model))
}

pub fn reopen_to_write(path: &Path, model: Option<&str>) -> Result<(Connection, Lock)> {
    let lock = lock(path)?;
    let connection = connect(path, OpenFlags::SQLITE_OPEN_READ_WRITE).map_err(|error| reject(path, error))?;
    check_contents(path, &connection, model)?;
    if let Some(fault) = fault_in_pages(&connection).map_err(|error| explain(path.display(), error))? {
        let problem = format!("the map is damaged ({fault}); `viewmap edit` writes a sound copy of what is left");
        return Err(Error::file(path, problem).because(Cause::DamagedMap));
    }
    // EXTRA also syncs the journal's removal, without which a power cut can undo the last commit.
    // The trial write shows now, not at the first view, whether a journal can be made.
    let start = "PRAGMA journal_mode = DELETE; PRAGMA synchronous = EXTRA;
        BEGIN IMMEDIATE; INSERT OR REPLACE INTO meta (name, value) VALUES ('trial', 0); ROLLBACK;";
    connection.execute_batch(start).map_err(|error| explain(path.display(), error))?;
    Ok((connection, lock))
}

pub fn open_to_read(path: &Path, model: Option<&str>) -> Result<Connection> {
    open_map(path)?;
    let connection = match connect(path, OpenFlags::SQLITE_OPEN_READ_ONLY) {
        Err(rusqlite::Error::SqliteFailure(error, _)) if error.extended_code.get() == ffi::SQLITE_READONLY_ROLLBACK => {
            recover_aside(path)?
        }
        outcome => outcome.map_err(|error| reject(path, error))?,
    };
    check_contents(path, &connection, model)?;
    Ok(connection)
}

/// An empty temporary map of version 1.
pub fn blank() -> rusqlite::Result<Connection> {
    let connection = Connection::open("")?;
    connection.set_prepared_statement_cache_capacity(CACHED_STATEMENTS);
    connection.execute_batch(&format!(
        "PRAGMA page_size = {PAGE_BYTES}; PRAGMA auto_vacuum = INCREMENTAL; PRAGMA cache_size = -512;
        PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = 1;"
    ))?;
    connection.execute_batch(include_str!("version1.sql"))?;
    Ok(connection)
}

pub fn open_temporary(model: &str) -> rusqlite::Result<Connection> {
    let connection = blank()?;
    connection.execute("INSERT INTO meta VALUES ('model', ?)", [model])?;
    migrate(&connection, VERSION)?;
    Ok(connection)
}

/// Has SQLite check every page, and gives the first fault.
pub fn fault_in_pages(connection: &Connection) -> rusqlite::Result<Option<String>> {
    let verdict = match connection.query_row("PRAGMA quick_check(1)", [], |row| row.get::<_, String>(0)) {
        Err(error) if error.sqlite_error_code() == Some(rusqlite::ErrorCode::DatabaseCorrupt) => error.to_string(),
        outcome => outcome?,
    };
    Ok((verdict != "ok").then(|| format!("its pages do not hang together: {}", verdict.lines().last().unwrap_or(""))))
}

/// Copies `source` with `edits` to `path`, where there must be nothing, or a sound map that nobody is writing.
pub fn copy(source: &Connection, edits: &[Edit], path: &Path) -> Result<()> {
    if !path.exists() {
        return publish(source, edits, path, false);
    }
    let _lock = lock(path)?;
    // Opening it also undoes an unfinished commit, whose journal would otherwise be played into the copy.
    let old = connect(path, OpenFlags::SQLITE_OPEN_READ_WRITE).map_err(|error| reject(path, error))?;
    check_contents(path, &old, None)?;
    publish(source, edits, &resolve(path)?, true)
}

/// A writer died within a commit. Undoing that changes bytes, so a reader does it on a copy.
fn recover_aside(path: &Path) -> Result<Connection> {
    let failed = |error| {
        Error::failure(path.display(), format!("cannot be copied to undo a cut-off commit: {error}"))
            .because(Cause::Storage)
    };
    let folder = tempfile::tempdir().map_err(failed)?;
    let (original, copy) = (resolve(path)?, folder.path().join("map"));
    for (from, to) in [(journal(&original), journal(&copy)), (original, copy.clone())] {
        File::open(from).and_then(|mut from| std::io::copy(&mut from, &mut File::create(to)?)).map_err(failed)?;
    }
    // The connection keeps the copy readable after its folder is gone.
    connect(&copy, OpenFlags::SQLITE_OPEN_READ_WRITE).map_err(|error| reject(path, error))
}

pub fn journal(path: &Path) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push("-journal");
    name.into()
}

fn resolve(path: &Path) -> Result<PathBuf> {
    path.canonicalize().map_err(|error| Error::io(path, error))
}

fn connect(path: &Path, flags: OpenFlags) -> rusqlite::Result<Connection> {
    // Behind "./", no name has a special meaning to SQLite.
    let connection = Connection::open_with_flags(Path::new(".").join(path), flags)?;
    connection.busy_timeout(BUSY_TIMEOUT)?;
    connection.set_prepared_statement_cache_capacity(CACHED_STATEMENTS);
    distrust(&connection)?;
    connection.query_row("SELECT count(*) FROM sqlite_schema", [], |_| Ok(()))?;
    Ok(connection)
}

/// Someone else's file must not run queries of its own.
pub fn distrust(connection: &Connection) -> rusqlite::Result<()> {
    connection.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_VIEW, false)?;
    connection.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_TRIGGER, false)?;
    connection.set_db_config(DbConfig::SQLITE_DBCONFIG_TRUSTED_SCHEMA, false).map(drop)
}

/// Opens `path` as its only writer.
fn lock(path: &Path) -> Result<Lock> {
    if open_map(path)?.metadata().is_ok_and(|metadata| metadata.permissions().readonly()) {
        return Err(Error::file(path, "is read-only; localize in it, or map into a writable copy")
            .because(Cause::PermissionDenied));
    }
    lock_as_writer(path)
}

/// Opens `path` if it is a map of this or an earlier version. A power cut can tear the header itself, so with a journal
/// beside it, the header that the journal restores counts too.
fn open_map(path: &Path) -> Result<File> {
    open_by_header(path).or_else(|error| {
        let is_map = |copy: Connection| {
            let number = |name| copy.pragma_query_value(None, name, |row| row.get::<_, u32>(0)).unwrap_or(0);
            number("application_id") == APPLICATION_ID && (1..=VERSION).contains(&number("user_version"))
        };
        let has_journal = path.is_file() && resolve(path).is_ok_and(|path| journal(&path).exists());
        if has_journal && recover_aside(path).is_ok_and(is_map) {
            return File::open(path).map_err(|error| Error::io(path, error));
        }
        Err(error)
    })
}

fn open_by_header(path: &Path) -> Result<File> {
    let unreadable = |error| Error::io(path, error);
    if !path.metadata().map_err(unreadable)?.is_file() {
        return Err(Error::file(path, "is a folder or device, not a map file").because(Cause::NotAMap));
    }
    let file = File::open(path).map_err(unreadable)?;
    let mut header = Vec::new();
    (&file).take(100).read_to_end(&mut header).map_err(unreadable)?;
    let number = |at: usize| u32::from_be_bytes([0, 1, 2, 3].map(|offset| header[at + offset]));
    let (cause, problem) = match header.len() {
        0 => (Cause::NotAMap, "is empty, so not a map or a truncated one; remove it or name another file".into()),
        _ if !header.iter().zip(b"SQLite format 3\0").all(|(a, b)| a == b) => {
            (Cause::NotAMap, "is not a viewmap map".into())
        }
        1..100 => (Cause::DamagedMap, "is truncated; use a copy".into()),
        _ if number(68) != APPLICATION_ID => (Cause::NotAMap, "is an SQLite database, but not a viewmap map".into()),
        _ if number(60) > VERSION => {
            let version = number(60);
            (
                Cause::NotAMap,
                format!("is a newer map, of version {version}; this viewmap reads up to {VERSION}, so update it"),
            )
        }
        _ if number(60) == 0 => (Cause::DamagedMap, "is damaged: it has no version".into()),
        _ => return Ok(file),
    };
    Err(Error::file(path, problem).because(cause))
}

/// The error for a file that is shorter than its header says.
fn shortfall(path: &Path) -> Option<Error> {
    let mut file = File::open(path).ok()?;
    let mut header = [0; 32];
    file.read_exact(&mut header).ok()?;
    let page = u64::from(u16::from_be_bytes([header[16], header[17]]));
    let whole = page * u64::from(u32::from_be_bytes([header[28], header[29], header[30], header[31]]));
    let length = file.metadata().ok()?.len();
    (length < whole).then(|| {
        Error::file(path, format!("is truncated: it has {length} of {whole} bytes; use a copy"))
            .because(Cause::DamagedMap)
    })
}

fn reject(path: &Path, error: rusqlite::Error) -> Error {
    let corrupt = error.sqlite_error_code() == Some(rusqlite::ErrorCode::DatabaseCorrupt);
    corrupt.then(|| shortfall(path)).flatten().unwrap_or_else(|| explain(path.display(), error))
}

fn check_contents(path: &Path, connection: &Connection, model: Option<&str>) -> Result<()> {
    // SQLite notices missing pages, but not a last page that is cut short.
    let ragged = path.metadata().is_ok_and(|metadata| metadata.len() % PAGE_BYTES != 0);
    if let Some(error) = (ragged && !journal(path).exists()).then(|| shortfall(path)).flatten() {
        return Err(error);
    }
    let stored: String = connection
        .query_row("SELECT value FROM meta WHERE name = 'model'", [], |row| row.get(0))
        .map_err(|error| reject(path, error))?;
    match model {
        Some(model) if model != stored => Err(Error::file(
            path,
            format!("was made with descriptor model {stored}, not {model}; use the parameters that made it"),
        )
        .because(Cause::ModelMismatch)),
        _ => Ok(()),
    }
}
