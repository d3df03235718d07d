//! The file's trails: adding and moving them, and keeping their frames within a limit.

use rusqlite::{Connection, Result, Row, params};

use super::blob;
use super::table::{META, TRAILS, checksum_of, run};
use crate::camera::Stamp;
use crate::geometry::Pose;
use crate::view::{Trail, ViewId};

/// Once over the limit, one part in this many goes at once, so that it happens seldom.
const SLACK_DIVISOR: i64 = 64;

pub fn add_trail(file: &Connection, session: u64, serial: i64, trail: &Trail) -> Result<()> {
    let stamp: Stamp = trail.poses.first().map_or(0, |frame| frame.0);
    TRAILS.offer(file, params![session as i64, stamp, serial, trail.to_bytes()])?;
    count_frames(file, (file.changes() * trail.poses.len() as u64) as i64)
}

pub fn move_trails(
    file: &Connection,
    serial: i64,
    survivor: ViewId,
    survivor_serial: i64,
    survivor_from_view: &Pose,
) -> Result<()> {
    let mut trails = Vec::<(i64, Stamp, Trail)>::new();
    TRAILS.scan(file, ("serial = ?", params![serial]), |row| {
        trails.push((row.get(0)?, row.get(1)?, trail(row)?));
        Ok(())
    })?;
    trails.into_iter().try_for_each(|(session, stamp, trail)| {
        let data = trail.moved_to(survivor, survivor_from_view).to_bytes();
        let checksum = checksum_of(file, params![session, stamp, survivor_serial, data])?;
        let sql = "UPDATE trails SET serial = ?, data = ?, checksum = ? WHERE session = ? AND stamp = ?";
        run(file, sql, params![survivor_serial, data, checksum, session, stamp])
    })
}

/// Deletes the oldest trails, and the loops of their time, until at most `limit` frames are left.
pub fn limit_frames(file: &Connection, limit: i64) -> Result<()> {
    let held = number(file, "history_frames")?;
    if held <= limit {
        return Ok(());
    }
    let (kept, mut left) = (number(file, "history_after")?, held);
    let (mut last_row, mut last_stamps) = (kept, std::collections::BTreeMap::<i64, Stamp>::new());
    let mut oldest =
        file.prepare_cached("SELECT session, stamp, rowid, data FROM trails WHERE rowid > ? ORDER BY rowid")?;
    let mut rows = oldest.query([kept])?;
    while left > limit - limit / SLACK_DIVISOR
        && let Some(row) = rows.next()?
    {
        // A damaged trail goes in its turn.
        let frames = trail(row).map(|trail| trail.poses).unwrap_or_default();
        (left, last_row) = (left - frames.len() as i64, row.get(2)?);
        last_stamps.insert(row.get(0)?, frames.last().map_or(Stamp::MIN, |frame| frame.0));
    }
    drop(rows);
    run(file, "DELETE FROM trails WHERE rowid > ? AND rowid <= ?", [kept, last_row])?;
    for session_and_stamp in last_stamps {
        run(file, "DELETE FROM loops WHERE to_session = ? AND to_stamp <= ?", session_and_stamp)?;
    }
    count_frames(file, left - held)
}

/// Deletes the trails that `session` recorded.
pub fn delete_trails(file: &Connection, session: i64) -> Result<()> {
    let mut counted = 0;
    TRAILS.scan(file, ("session = ? AND rowid > ?", params![session, number(file, "history_after")?]), |row| {
        counted += trail(row)?.poses.len() as i64;
        Ok(())
    })?;
    run(file, "DELETE FROM trails WHERE session = ?", [session])?;
    count_frames(file, -counted)
}

fn number(file: &Connection, name: &str) -> Result<i64> {
    file.prepare_cached("SELECT value FROM meta WHERE name = ?")?.query_row([name], |row| row.get(0))
}

fn count_frames(file: &Connection, more: i64) -> Result<()> {
    META.put(file, params!["history_frames", number(file, "history_frames")?.saturating_add(more)])
}

/// The trail in a row of its table.
pub fn trail(row: &Row) -> Result<Trail> {
    Trail::from_bytes(blob::bytes(row, 3)?).map_err(blob::invalid)
}
