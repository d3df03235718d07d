//! Reading a map file. Whatever comes out of it has been checked. A damaged row is left out, and reported.

use std::collections::{BTreeMap, BTreeSet};

use rusqlite::{Connection, Row, ToSql, params};

use super::blob::{self, invalid};
use super::damage::Damage;
use super::mend::{Head, StoredView, mend};
use super::table::{self, EVERY_ROW, Table};
use super::{Session, Store, access, explain, history, migrate, sessions, undo};
use crate::error::Result;
use crate::geometry::Pose;
use crate::graph::Link;
use crate::map::marks::Mark;
use crate::map::view_table::Failures;
use crate::view::{Loop, Trail, View, ViewId};

/// The map at one instant, apart from what stays on disk.
pub struct Contents {
    pub model: String,
    /// In order of arrival.
    pub views: Vec<StoredView>,
    /// By serial.
    pub failures: BTreeMap<i64, Failures>,
    pub links: Vec<Link>,
    /// Runs of ids: the first, and the index of the last.
    pub seen: Vec<(ViewId, u32)>,
    pub dropped_sessions: Vec<u64>,
    /// A view of the main component.
    pub main: Option<ViewId>,
    pub level_from_map: Option<Pose>,
    pub mounts: Vec<(String, Pose)>,
    pub marks: Vec<Mark>,
}

/// One state of the file.
struct Reading<'a> {
    file: &'a Connection,
    version: u32,
    damage: &'a Damage,
}

impl Reading<'_> {
    /// What `read` makes of each sound row that meets `condition`.
    fn rows<T>(
        &self,
        table: Table,
        condition: (&str, &[&dyn ToSql]),
        mut read: impl FnMut(&Row) -> rusqlite::Result<T>,
    ) -> rusqlite::Result<Vec<T>> {
        let mut rows = Vec::new();
        if table.since <= self.version {
            self.damage.judge(table, table.scan(self.file, condition, |row| read(row).map(|row| rows.push(row)))?)?;
        }
        Ok(rows)
    }

    fn meta<T>(&self, name: &str, read: impl FnMut(&Row) -> rusqlite::Result<T>) -> rusqlite::Result<Option<T>> {
        Ok(self.rows(table::META, ("name = ?", params![name]), read)?.pop())
    }

    /// Oldest first.
    fn sessions(&self) -> rusqlite::Result<Vec<Session>> {
        if self.version < table::SESSIONS.since {
            return sessions::inferred(self.file);
        }
        let mut listed =
            self.rows(table::SESSIONS, EVERY_ROW, |row| Ok((row.get::<_, i64>(1)?, sessions::session(row)?)))?;
        listed.sort_by_key(|&(arrival, _)| arrival);
        Ok(listed.into_iter().map(|(_, session)| session).collect())
    }

    fn contents(&self) -> rusqlite::Result<Contents> {
        // A fact whose name is damaged would only seem to be absent.
        self.rows(table::META, EVERY_ROW, |_| Ok(()))?;
        let heads = self.rows(table::VIEWS, EVERY_ROW, head)?;
        let data = self.rows(table::VIEW_DATA, EVERY_ROW, view)?;
        let mut links = self.rows(table::LINKS, EVERY_ROW, link)?;
        let views = mend(heads.into_iter().collect(), data.into_iter().collect(), &mut links, self.damage)?;
        let main = self.meta("main", |row| row.get::<_, i64>(1))?;
        Ok(Contents {
            model: self.meta("model", |row| row.get(1))?.ok_or_else(|| invalid("it names no descriptor model"))?,
            main: views.iter().find(|stored| Some(stored.serial) == main).map(|stored| stored.view.id),
            views,
            links,
            failures: self.rows(table::FAILURES, EVERY_ROW, failures)?.into_iter().collect(),
            seen: self.rows(table::SEEN, EVERY_ROW, |row| Ok((blob::id(row, 0)?, row.get(2)?)))?,
            dropped_sessions: self.rows(table::SESSIONS, ("dropped", &[]), |row| Ok(sessions::session(row)?.id))?,
            level_from_map: self.meta("level", |row| blob::pose(row, 1))?,
            mounts: self.rows(table::MOUNTS, EVERY_ROW, |row| Ok((row.get(0)?, blob::pose(row, 1)?)))?,
            marks: self.rows(table::MARKS, EVERY_ROW, blob::mark)?,
        })
    }
}

impl Store {
    /// Runs `query` on one state of the file, which has everything written so far.
    fn read<T>(&self, query: impl FnOnce(&Reading) -> rusqlite::Result<T>) -> Result<T> {
        self.flush()?;
        let outcome = (self.writer.connection().transaction())
            .and_then(|file| query(&Reading { version: migrate::version(&file)?, file: &file, damage: &self.damage }));
        outcome.map_err(|error| explain(self.name(), error))
    }

    pub fn version(&self) -> Result<u32> {
        self.read(|reading| Ok(reading.version))
    }

    pub fn contents(&self) -> Result<Contents> {
        self.read(|reading| reading.contents())
    }

    /// Oldest first, with those that were dropped.
    pub fn sessions(&self) -> Result<Vec<Session>> {
        self.read(|reading| reading.sessions())
    }

    /// The earliest step of the undo log since which only `sessions` have added views, and those of them that did.
    pub fn undo_step(&self, sessions: &BTreeSet<u64>) -> Result<Option<(i64, BTreeSet<u64>)>> {
        self.read(|reading| match reading.version < table::UNDO_STEPS.since {
            true => Ok(None),
            false => undo::earliest_step(reading.file, sessions),
        })
    }

    /// Calls `visit` with each trail and the session that recorded it.
    pub fn trails(&self, mut visit: impl FnMut(u64, Trail)) -> Result<()> {
        let trail = |row: &Row| {
            visit(row.get::<_, i64>(0)? as u64, history::trail(row)?);
            Ok(())
        };
        self.read(|reading| reading.rows(table::TRAILS, EVERY_ROW, trail)).map(drop)
    }

    pub fn loops(&self) -> Result<Vec<Loop>> {
        let mut loops = self.read(|reading| reading.rows(table::LOOPS, EVERY_ROW, closure))?;
        loops.sort_by_key(|closure| (closure.stamp_to, closure.stamp_from));
        Ok(loops)
    }

    pub fn images(&self, serial: i64) -> Result<Option<[Vec<u8>; 2]>> {
        let pair = |row: &Row| Ok([row.get(1)?, row.get(2)?]);
        Ok(self.read(|reading| reading.rows(table::IMAGES, ("serial = ?", params![serial]), pair))?.pop())
    }

    /// The number of views whose images are stored and sound.
    pub fn count_images(&self) -> Result<usize> {
        self.read(|reading| Ok(reading.rows(table::IMAGES, EVERY_ROW, |_| Ok(()))?.len()))
    }

    /// The keys and blobs stored under `name`, in order of key.
    pub fn records(&self, name: &str) -> Result<Vec<(i64, Vec<u8>)>> {
        let record = |row: &Row| Ok((row.get(1)?, row.get(2)?));
        let mut records = self.read(|reading| reading.rows(table::RECORDS, ("name = ?", params![name]), record))?;
        records.sort_by_key(|&(key, _)| key);
        Ok(records)
    }

    /// The number of sound records under each name.
    pub fn record_counts(&self) -> Result<BTreeMap<String, u32>> {
        let mut counts = BTreeMap::new();
        let names = self.read(|reading| reading.rows(table::RECORDS, EVERY_ROW, |row| row.get(0)))?;
        names.into_iter().for_each(|name| *counts.entry(name).or_default() += 1);
        Ok(counts)
    }

    /// Checks what no other reading does: the undo log, and how the pages hang together.
    pub fn check_the_rest(&self) -> Result<()> {
        self.read(|reading| {
            reading.rows(table::UNDO_ROWS, EVERY_ROW, undo::check)?;
            access::fault_in_pages(reading.file)?.into_iter().for_each(|fault| self.damage.report(fault));
            Ok(())
        })
    }
}

fn serial(row: &Row) -> rusqlite::Result<i64> {
    Some(row.get(0)?).filter(|serial| (1..1 << 62).contains(serial)).ok_or_else(|| invalid("a serial is out of range"))
}

fn head(row: &Row) -> rusqlite::Result<(i64, Head)> {
    Ok((
        serial(row)?,
        Head { id: blob::id(row, 1)?, stamp: row.get(3)?, robot: row.get(4)?, pose: blob::pose(row, 5)? },
    ))
}

fn view(row: &Row) -> rusqlite::Result<(i64, View)> {
    Ok((serial(row)?, View::from_bytes(blob::bytes(row, 1)?).map_err(invalid)?))
}

fn failures(row: &Row) -> rusqlite::Result<(i64, Failures)> {
    Ok((row.get(0)?, Failures { contradicted: row.get(1)?, unmatched: row.get(2)? }))
}

fn link(row: &Row) -> rusqlite::Result<Link> {
    Ok(Link {
        from: blob::id(row, 0)?,
        to: blob::id(row, 2)?,
        kind: blob::kind(row, 4)?,
        inliers: row.get(5)?,
        tentative: row.get(6)?,
        pose: blob::pose(row, 7)?,
        information: blob::information(row, 8)?,
    })
}

fn closure(row: &Row) -> rusqlite::Result<Loop> {
    Ok(Loop {
        from: blob::id(row, 0)?,
        to: blob::id(row, 2)?,
        stamp_from: row.get(4)?,
        stamp_to: row.get(5)?,
        inliers: row.get(6)?,
        from_from_to: blob::pose(row, 7)?,
    })
}
