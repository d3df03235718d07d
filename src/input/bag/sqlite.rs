//! ROS 2 bags in SQLite.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::path::{Path, PathBuf};

use rusqlite::{Connection, OpenFlags, OptionalExtension};

use super::storage::{Storage, Topic};
use crate::cursor::Wire;
use crate::error::{Error, Result};
use crate::limits::{MAX_MESSAGE_BYTES, MAX_TOPICS};
use crate::text::excerpt;

pub struct Sqlite {
    path: PathBuf,
    connection: Connection,
    /// Keeps an unpacked copy on disk.
    _unpacked: Option<tempfile::TempPath>,
    topics: Vec<Topic>,
    /// Time, row and topic of every message of a type that we use, in order. SQLite could sort them only if the
    /// whole file were sound.
    order: Vec<(i64, i64, u32)>,
    next: usize,
    wanted: Vec<u32>,
    has_warned: bool,
}

impl Sqlite {
    /// Reads `unpacked` in the place of `path` if there is one.
    pub fn open(path: &Path, unpacked: Option<tempfile::TempPath>) -> Result<Self> {
        let unusable = |error| Error::file(path, format!("is not a readable ROS 2 bag: {error}"));
        let connection = connect(unpacked.as_deref().unwrap_or(path)).map_err(unusable)?;
        let mut topics = read_topics(&connection).map_err(unusable)?;
        if topics.len() > MAX_TOPICS {
            return Err(Error::file(path, format!("has more than the limit of {MAX_TOPICS} topics")));
        }
        let mut order = Vec::new();
        let is_cut_off = list_messages(&connection, &mut topics, &mut order).is_err();
        if is_cut_off {
            tracing::warn!("{}: the bag is cut off or damaged; what comes before that is used", path.display());
        }
        order.sort_unstable();
        let (path, topics) = (path.to_owned(), topics.into_values().collect());
        Ok(Self {
            path,
            connection,
            _unpacked: unpacked,
            topics,
            order,
            next: 0,
            wanted: Vec::new(),
            has_warned: is_cut_off,
        })
    }

    fn read(&self, row: i64) -> rusqlite::Result<Option<Vec<u8>>> {
        let mut query =
            self.connection.prepare_cached("SELECT data FROM messages WHERE rowid = ? AND length(data) <= ?")?;
        query.query_row([row, MAX_MESSAGE_BYTES as i64], |found| found.get(0)).optional()
    }
}

/// Opens the file so that nothing is written beside it, unless a crash has left messages in a write-ahead log.
fn connect(path: &Path) -> rusqlite::Result<Connection> {
    let mut uri = String::from("file:");
    for byte in path.as_os_str().as_encoded_bytes() {
        let _ = write!(uri, "%{byte:02x}");
    }
    let open = |options: &str| {
        let connection = Connection::open_with_flags(
            format!("{uri}?{options}"),
            OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI,
        )?;
        // With a writable schema SQLite accepts a file that is shorter than its header says.
        connection.execute_batch("PRAGMA writable_schema = ON; PRAGMA trusted_schema = OFF")?;
        // A view of one of these names could run for ever.
        let tables = "SELECT 1 FROM sqlite_schema WHERE name IN ('topics', 'messages') AND type = 'table' LIMIT 1, 1";
        match connection.query_row(tables, [], |_| Ok(())).optional()? {
            Some(()) => Ok(connection),
            None => Err(rusqlite::Error::ToSqlConversionFailure("it has no tables of topics and messages".into())),
        }
    };
    let mut log = path.as_os_str().to_owned();
    log.push("-wal");
    let has_log = std::fs::metadata(log).is_ok_and(|log| log.len() > 0);
    has_log.then(|| open("mode=ro").ok()).flatten().map_or_else(|| open("immutable=1"), Ok)
}

fn read_topics(connection: &Connection) -> rusqlite::Result<BTreeMap<u32, Topic>> {
    let mut query = connection.prepare("SELECT id, name, type FROM topics")?;
    let topics = query.query_map([], |row| {
        let (id, name, kind) = (row.get(0)?, row.get(1)?, excerpt(&row.get::<_, String>(2)?.replace("/msg/", "/")));
        Ok((id, Topic { id, name, kind, wire: Wire::Cdr, messages: 0 }))
    })?;
    topics.take(MAX_TOPICS + 1).collect()
}

fn list_messages(
    connection: &Connection,
    topics: &mut BTreeMap<u32, Topic>,
    order: &mut Vec<(i64, i64, u32)>,
) -> rusqlite::Result<()> {
    let mut query = connection.prepare("SELECT timestamp, rowid, topic_id FROM messages NOT INDEXED")?;
    for entry in query.query_map([], |row| Ok((row.get(0)?, row.get(1)?, row.get(2)?)))? {
        let entry = entry?;
        if let Some(topic) = topics.get_mut(&entry.2) {
            topic.messages += 1;
            order.extend(super::topics::is_used(&topic.kind).then_some(entry));
        }
    }
    Ok(())
}

impl Storage for Sqlite {
    fn topics(&self) -> &[Topic] {
        &self.topics
    }

    fn rewind(&mut self, ids: Vec<u32>) {
        (self.wanted, self.next) = (ids, 0);
    }

    fn next_message(&mut self) -> Option<(u32, Vec<u8>)> {
        loop {
            let &(_, row, topic) = self.order.get(self.next)?;
            self.next += 1;
            let cause = match self.wanted.contains(&topic).then(|| self.read(row)) {
                None => continue,
                Some(Ok(Some(bytes))) => return Some((topic, bytes)),
                Some(Ok(None)) => format!("it is larger than the limit of {MAX_MESSAGE_BYTES} bytes"),
                Some(Err(error)) => error.to_string(),
            };
            if !std::mem::replace(&mut self.has_warned, true) {
                tracing::warn!("{}: the damaged message {row} is skipped: {cause}", self.path.display());
            }
        }
    }
}
