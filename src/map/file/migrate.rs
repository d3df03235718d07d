//! Brings a map of an earlier version up to date.
//!
//! It happens within the first commit that changes the map. So opening a map changes nothing, and a power cut leaves
//! it whole in one version or the other. Reading needs no migration.

use rusqlite::{Connection, Result};

use super::sessions;
use super::table::MAPPED;

/// The format's version, kept as SQLite's `user_version`.
pub const VERSION: u32 = 3;

pub fn version(file: &Connection) -> Result<u32> {
    file.prepare_cached("PRAGMA user_version")?.query_row([], |row| row.get(0))
}

/// Brings the file up to version `target`. Call it inside a transaction. A new map is made as version 1 and then goes
/// the same way.
pub fn migrate(file: &Connection, target: u32) -> Result<()> {
    if version(file)? == 1 && target > 1 {
        file.execute_batch(include_str!("version2.sql"))?;
    }
    if version(file)? == 2 && target > 2 {
        let listed = sessions::inferred(file)?;
        file.execute_batch(include_str!("version3.sql"))?;
        listed.iter().try_for_each(|session| sessions::add(file, session))?;
        MAPPED.into_iter().try_for_each(|table| table.seal(file))?;
    }
    Ok(())
}
