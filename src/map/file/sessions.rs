//! The file's list of sessions, which outlasts their views and frames.

use rusqlite::{Connection, Result, Row, params};

use super::table::{SESSIONS, run};
use crate::camera::Stamp;

/// One unbroken run of odometry.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Session {
    pub id: u64,
    pub robot: String,
    /// Of its first view.
    pub stamp: Stamp,
    /// It was taken out of the map, and is not taken in again.
    pub is_dropped: bool,
}

/// The sessions of a file that has no list, oldest first. Those whose frames have all gone are the oldest.
const INFERRED: &str = "
    SELECT session, 0, coalesce(robot, ''), coalesce(min(first_view, first_frame), first_view, first_frame, 0), 0
    FROM (SELECT DISTINCT session FROM seen)
    LEFT JOIN (SELECT session, robot, min(serial) AS serial, stamp AS first_view FROM views GROUP BY session) USING (session)
    LEFT JOIN (SELECT session, min(rowid) AS trail, stamp AS first_frame FROM trails GROUP BY session) USING (session)
    ORDER BY trail, serial";

pub fn inferred(file: &Connection) -> Result<Vec<Session>> {
    file.prepare(INFERRED)?.query_map([], session)?.collect()
}

pub fn session(row: &Row) -> Result<Session> {
    Ok(Session { id: row.get::<_, i64>(0)? as u64, robot: row.get(2)?, stamp: row.get(3)?, is_dropped: row.get(4)? })
}

/// Adds a session at the end of the list, unless it is listed.
pub fn add(file: &Connection, session: &Session) -> Result<()> {
    SESSIONS
        .offer(file, params![session.id as i64, next_arrival(file)?, session.robot, session.stamp, session.is_dropped])
}

/// Lists a session as dropped, and deletes its links, loops and frames. Its views must be removed next.
pub fn drop_session(file: &Connection, session: &Session) -> Result<()> {
    let id = session.id as i64;
    SESSIONS.put(file, params![id, next_arrival(file)?, session.robot, session.stamp, true])?;
    super::history::delete_trails(file, id)?;
    run(file, "DELETE FROM links WHERE ?1 IN (from_session, to_session)", [id])?;
    run(file, "DELETE FROM loops WHERE ?1 IN (from_session, to_session)", [id])?;
    run(file, "DELETE FROM seen WHERE session = ?", [id])
}

fn next_arrival(file: &Connection) -> Result<i64> {
    let last: Option<i64> =
        file.prepare_cached("SELECT max(arrival) FROM sessions")?.query_row([], |row| row.get(0))?;
    Ok(last.unwrap_or(0).saturating_add(1))
}
