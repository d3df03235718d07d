//! Copies of a map: whole under another name, or row by row as a draft to be edited.

use std::fs::{File, Permissions};
use std::io::ErrorKind;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use rusqlite::backup::{Backup, StepResult};
use rusqlite::{Connection, ffi, params_from_iter};

use super::damage::Damage;
use super::migrate::{VERSION, migrate, version};
use super::table::{self, EVERY_ROW, run};
use super::{Edit, access, explain, undo, writer};
use crate::error::{Error, Result};

/// How the name of a copy begins until it is complete.
const UNFINISHED: &str = ".viewmap-unfinished-";

/// Writes `source` with `edits` under a temporary name and then renames it, so that `path` is never half a map.
pub fn publish(source: &Connection, edits: &[Edit], path: &Path, replace: bool) -> Result<()> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let unwritable = |error: std::io::Error| {
        match error.kind() {
            ErrorKind::StorageFull | ErrorKind::QuotaExceeded => Error::failure(path.display(), "the disk is full"),
            ErrorKind::NotFound => Error::file(path, "its folder does not exist; create that first"),
            kind => Error::file(path, format!("cannot be created: {kind}")),
        }
        .because(error.kind().into())
    };
    let held = hold_folder(folder);
    let mut builder = tempfile::Builder::new();
    let draft = builder.prefix(UNFINISHED).permissions(Permissions::from_mode(0o666)).tempfile_in(folder);
    let draft = draft.map_err(unwritable)?;
    back_up(source, edits, draft.path()).map_err(|error| explain(path.display(), error))?;
    draft.as_file().sync_all().map_err(unwritable)?;
    if replace {
        draft.persist(path)
    } else {
        // A journal left by a map that was deleted would be played into the new one.
        if !path.exists() {
            let _ = std::fs::remove_file(access::journal(path));
        }
        draft.persist_noclobber(path)
    }
    .map_err(|error| unwritable(error.error))?;
    // Some file systems cannot sync a folder.
    let _ = held.map(|folder| folder.sync_all());
    Ok(())
}

/// Locks `folder` as one that a copy is being written into. If no other is, it first removes those that killed programs
/// have left.
fn hold_folder(folder: &Path) -> Option<File> {
    let handle = File::open(folder).ok()?;
    if handle.try_lock().is_ok() {
        let entries = std::fs::read_dir(folder).into_iter().flatten().flatten();
        let left = entries.filter(|entry| entry.file_name().as_encoded_bytes().starts_with(UNFINISHED.as_bytes()));
        left.for_each(|entry| _ = std::fs::remove_file(entry.path()));
    }
    let _ = handle.try_lock_shared();
    Some(handle)
}

fn back_up(source: &Connection, edits: &[Edit], path: &Path) -> rusqlite::Result<()> {
    let mut target = Connection::open(path)?;
    access::distrust(&target)?;
    target.execute_batch("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF;")?;
    let progress = Backup::new(source, &mut target)?.step(-1)?;
    match progress {
        StepResult::Done if edits.is_empty() => Ok(()),
        StepResult::Done => writer::commit(&mut target, edits),
        _ => Err(rusqlite::Error::SqliteFailure(ffi::Error::new(ffi::SQLITE_BUSY), None)),
    }
}

/// A temporary map of the present version with the sound rows of `source`.
pub fn draft(source: &mut Connection, damage: &Damage) -> rusqlite::Result<Connection> {
    let source = source.transaction()?;
    let (version, mut draft) = (version(&source)?, access::blank()?);
    let target = draft.transaction()?;
    migrate(&target, version)?;
    let mut is_log_sound = true;
    for table in table::all().filter(|table| table.since <= version) {
        let columns = table.columns(&target)?;
        let slots = vec!["?"; columns.len()].join(", ");
        let sql = format!("INSERT OR REPLACE INTO {} ({}) VALUES ({slots})", table.name, columns.join(", "));
        let tally = table.scan(&source, EVERY_ROW, |row| {
            if table == table::UNDO_ROWS {
                undo::check(row)?;
            }
            let values = (0..columns.len()).map(|column| row.get_ref(column));
            run(&target, &sql, params_from_iter(values.collect::<rusqlite::Result<Vec<_>>>()?))
        })?;
        is_log_sound &= table != table::UNDO_ROWS || (tally.damaged == 0 && !tally.is_cut_short);
        damage.judge(table, tally)?;
    }
    migrate(&target, VERSION)?;
    if !is_log_sound {
        undo::clear(&target)?;
    }
    target.commit()?;
    Ok(draft)
}
