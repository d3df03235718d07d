//! The file's tables, and the checksum that ends each of their rows: a CRC-32 of the other columns.

use std::ops::Range;

use rusqlite::types::ValueRef;
use rusqlite::{Connection, ErrorCode, Params, Result, Row, ToSql, params_from_iter};

use super::blob::invalid;

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Table {
    pub name: &'static str,
    /// The columns that tell its rows apart.
    pub key: &'static [&'static str],
    /// Its rows, as messages call them.
    pub holds: &'static str,
    /// The format's version that brought it.
    pub since: u32,
    pub has_rowid: bool,
}

const fn table(name: &'static str, key: &'static [&'static str], holds: &'static str) -> Table {
    Table { name, key, holds, since: 1, has_rowid: true }
}

const LINK_KEY: [&str; 5] = ["from_session", "from_number", "to_session", "to_number", "kind"];

pub const META: Table = Table { has_rowid: false, ..table("meta", &["name"], "facts of the whole map") };
pub const VIEWS: Table = table("views", &["serial"], "poses of views");
pub const VIEW_DATA: Table = table("view_data", &["serial"], "contents of views");
pub const IMAGES: Table = table("images", &["serial"], "images");
pub const LINKS: Table = Table { has_rowid: false, ..table("links", &LINK_KEY, "links") };
pub const SEEN: Table = Table { has_rowid: false, ..table("seen", &["session", "first"], "runs of view numbers") };
pub const TRAILS: Table = table("trails", &["session", "stamp"], "stretches of the path");
pub const LOOPS: Table = Table { has_rowid: false, ..table("loops", LINK_KEY.split_at(4).0, "loops") };
pub const MOUNTS: Table = Table { has_rowid: false, ..table("mounts", &["robot"], "camera mounts") };
pub const RECORDS: Table = table("records", &["name", "key"], "records");
pub const FAILURES: Table = Table { since: 2, ..table("failures", &["serial"], "counts of failed visits") };
pub const SESSIONS: Table = Table { since: 3, ..table("sessions", &["session"], "sessions") };
pub const MARKS: Table = Table { since: 3, ..table("marks", &["number"], "places and regions") };
pub const UNDO_STEPS: Table = Table { since: 3, ..table("undo_steps", &["step"], "steps of the undo log") };
pub const UNDO_ROWS: Table = Table { since: 3, ..table("undo_rows", &["rowid"], "rows of the undo log") };

/// Those that mapping changes. They are also those that were there before rows had checksums.
pub const MAPPED: [Table; 11] = [META, VIEWS, VIEW_DATA, IMAGES, LINKS, SEEN, TRAILS, LOOPS, MOUNTS, RECORDS, FAILURES];

pub fn all() -> impl Iterator<Item = Table> {
    MAPPED.into_iter().chain([SESSIONS, MARKS, UNDO_STEPS, UNDO_ROWS])
}

/// How much of a table could be read.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Tally {
    pub sound: usize,
    pub damaged: usize,
    /// A damaged page hides the rows after it, so that they are not even counted.
    pub is_cut_short: bool,
}

impl Table {
    /// Adds a row with its checksum, in the place of any that has its key.
    pub fn put(self, file: &Connection, values: &[&dyn ToSql]) -> Result<()> {
        self.insert(file, "REPLACE", values)
    }

    /// As [`Self::put`], but a row that has its key stays.
    pub fn offer(self, file: &Connection, values: &[&dyn ToSql]) -> Result<()> {
        self.insert(file, "IGNORE", values)
    }

    fn insert(self, file: &Connection, on_conflict: &str, values: &[&dyn ToSql]) -> Result<()> {
        let sum = checksum_of(file, values)?;
        let sql = format!("INSERT OR {on_conflict} INTO {} VALUES ({}?)", self.name, "?, ".repeat(values.len()));
        run(file, &sql, params_from_iter(values.iter().copied().chain([&sum as &dyn ToSql])))
    }

    /// Calls `visit` with each sound row that meets `condition`, in order of rowid or else of key. Behind its own
    /// columns a row has its rowid, if any. One that `visit` finds [`invalid`] counts as damaged too.
    pub fn scan(
        self,
        file: &Connection,
        (condition, values): (&str, &[&dyn ToSql]),
        mut visit: impl FnMut(&Row) -> Result<()>,
    ) -> Result<Tally> {
        let (name, mut tally) = (self.name, Tally::default());
        let sql = match self.has_rowid {
            true => format!("SELECT rowid FROM {name} WHERE {condition} ORDER BY rowid"),
            false => format!("SELECT * FROM {name} WHERE {condition}"),
        };
        let by_rowid = format!("SELECT *, rowid FROM {name} WHERE rowid = ?");
        let mut checked = |row: &Row| check(row).and_then(|()| visit(row));
        let mut listing = file.prepare_cached(&sql)?;
        let mut rows = listing.query(values)?;
        loop {
            // A long row is fetched apart, so that a break in its chain of pages does not end the listing.
            let outcome = match rows.next() {
                Ok(None) => return Ok(tally),
                Ok(Some(row)) if !self.has_rowid => checked(row),
                Ok(Some(row)) => file.prepare_cached(&by_rowid)?.query_row([row.get::<_, i64>(0)?], &mut checked),
                Err(error) if is_damage(&error) => return Ok(Tally { is_cut_short: true, ..tally }),
                Err(error) => Err(error),
            };
            match outcome {
                Ok(()) => tally.sound += 1,
                Err(error) if is_damage(&error) => tally.damaged += 1,
                Err(error) => return Err(error),
            }
        }
    }

    /// Gives each row that has no checksum one.
    pub fn seal(self, file: &Connection) -> Result<()> {
        let condition = self.key.iter().map(|column| format!("{column} = ?")).collect::<Vec<_>>().join(" AND ");
        let sql = format!("UPDATE {} SET checksum = ? WHERE {condition}", self.name);
        let mut sums = Vec::new();
        self.scan(file, ("checksum IS NULL", &[]), |row| {
            let key = self.key.iter().map(|&column| row.get::<_, rusqlite::types::Value>(column));
            let sum = row_checksum(row, 0..row.as_ref().column_index("checksum")?)?;
            sums.push([Ok(sum.into())].into_iter().chain(key).collect::<Result<Vec<_>>>()?);
            Ok(())
        })?;
        sums.into_iter().try_for_each(|values| run(file, &sql, params_from_iter(values)))
    }

    /// Its columns, with `rowid` last where the order of its rows means something.
    pub fn columns(self, file: &Connection) -> Result<Vec<String>> {
        let statement = file.prepare(&format!("SELECT * FROM {}", self.name))?;
        let rowid = (self == TRAILS).then_some("rowid");
        Ok(statement.column_names().chain(rowid).map(str::to_owned).collect())
    }
}

/// The condition of [`Table::scan`] that every row meets.
pub const EVERY_ROW: (&str, &[&dyn ToSql]) = ("1", &[]);

pub fn run(file: &Connection, sql: &str, values: impl Params) -> Result<()> {
    file.prepare_cached(sql)?.execute(values).map(drop)
}

/// A row of an earlier version has no checksum, and passes.
fn check(row: &Row) -> Result<()> {
    let Ok(column) = row.as_ref().column_index("checksum") else { return Ok(()) };
    check_columns(row, 0..column)
}

/// Holds `columns` against the checksum that follows them.
pub fn check_columns(row: &Row, columns: Range<usize>) -> Result<()> {
    match row.get::<_, Option<u32>>(columns.end)? {
        Some(stored) if stored != row_checksum(row, columns)? => Err(invalid("a checksum is wrong")),
        _ => Ok(()),
    }
}

/// Whether the fault lies in the bytes that were read, and not with the disk or another program.
fn is_damage(error: &rusqlite::Error) -> bool {
    error.sqlite_error_code().is_none_or(|code| matches!(code, ErrorCode::DatabaseCorrupt | ErrorCode::TooBig))
}

/// Of `values` as SQLite holds them.
pub fn checksum_of(file: &Connection, values: &[&dyn ToSql]) -> Result<u32> {
    let sql = format!("SELECT {}", vec!["?"; values.len()].join(", "));
    file.prepare_cached(&sql)?.query_row(values, |row| row_checksum(row, 0..values.len()))
}

fn row_checksum(row: &Row, columns: Range<usize>) -> Result<u32> {
    let mut sum = crc32fast::Hasher::new();
    for column in columns {
        match row.get_ref(column)? {
            ValueRef::Integer(number) => sum.update(&number.to_le_bytes()),
            ValueRef::Text(bytes) | ValueRef::Blob(bytes) => {
                sum.update(&(bytes.len() as u64).to_le_bytes());
                sum.update(bytes);
            }
            ValueRef::Null | ValueRef::Real(_) => return Err(invalid("a value of the wrong type")),
        }
    }
    Ok(sum.finalize())
}
