//! The undo log: what each of the latest sessions found in the rows that it changed.
//!
//! A session's start begins a *step*. Triggers keep each row as it was when the step first touched it, as in "Automatic
//! Undo/Redo Using SQLite". They are temporary, so the file itself holds no code. A step is a net difference: a view that
//! comes and is thinned within it leaves nothing.

use std::collections::BTreeSet;

use rusqlite::types::ValueRef;
use rusqlite::{Connection, Result, Row};

use super::blob::invalid;
use super::table::{self, MAPPED, TRAILS, Table, run};

/// The map can be taken back to the start of this many runs, and of this many sessions.
const KEPT_RUNS: u32 = 3;
const KEPT_SESSIONS: u32 = 4;
const STEP: &str = "(SELECT max(step) FROM undo_steps)";

/// Makes this connection log its changes. Call it inside each transaction, since a rollback takes the triggers too.
pub fn watch(file: &Connection) -> Result<()> {
    if file.prepare_cached("SELECT 1 FROM temp.sqlite_schema")?.exists([])? {
        return Ok(());
    }
    MAPPED.into_iter().try_for_each(|table| file.execute_batch(&triggers(table, &table.columns(file)?)))
}

fn triggers(table: Table, columns: &[String]) -> String {
    let name = table.name;
    let entry = |row| format!("step = {STEP} AND name = '{name}' AND key = {}", key(table, row));
    let is_first_touch = |row| format!("{STEP} NOT NULL AND NOT EXISTS (SELECT 1 FROM undo_rows WHERE {})", entry(row));
    let keep = |row| {
        let is_same = table.key.iter().map(|column| format!("{column} = {row}.{column}")).collect::<Vec<_>>();
        format!(
            "WHEN {} BEGIN INSERT INTO undo_rows (step, name, key, existed, {})
                SELECT {STEP}, '{name}', {}, 1, {} FROM {name} WHERE {}; END",
            is_first_touch(row),
            slots(columns),
            key(table, row),
            columns.join(", "),
            is_same.join(" AND ")
        )
    };
    let note_new = format!(
        "WHEN {} BEGIN INSERT INTO undo_rows (step, name, key, existed) VALUES ({STEP}, '{name}', {}, 0); END",
        is_first_touch("new"),
        key(table, "new")
    );
    let forget_new = format!("BEGIN DELETE FROM undo_rows WHERE {} AND NOT existed; END", entry("old"));
    let actions = [
        ("BEFORE INSERT", keep("new")),
        ("BEFORE UPDATE", keep("old")),
        ("BEFORE DELETE", keep("old")),
        ("AFTER INSERT", note_new),
        ("AFTER DELETE", forget_new),
    ];
    actions
        .map(|(event, action)| format!("CREATE TEMP TRIGGER '{event} {name}' {event} ON main.{name} {action};"))
        .concat()
}

/// The SQL for the key of `row`, as one text.
fn key(table: Table, row: &str) -> String {
    table.key.iter().map(|column| format!("{row}.{column} || ' '")).collect::<Vec<_>>().join(" || ")
}

fn slots(columns: &[String]) -> String {
    (0..columns.len()).map(|slot| format!("c{slot}")).collect::<Vec<_>>().join(", ")
}

/// Begins a step. One that is no longer needed becomes part of the step before it.
pub fn begin_step(file: &Connection, opens_run: bool) -> Result<()> {
    run(file, "INSERT INTO undo_steps (opens_run) SELECT ? WHERE EXISTS (SELECT 1 FROM seen)", [opens_run])?;
    let spare = format!(
        "SELECT step FROM undo_steps
        WHERE step NOT IN (SELECT step FROM undo_steps ORDER BY step DESC LIMIT {KEPT_SESSIONS})
        AND step NOT IN (SELECT step FROM undo_steps WHERE opens_run ORDER BY step DESC LIMIT {KEPT_RUNS})
        ORDER BY step"
    );
    for step in numbers(file, &spare, [])? {
        // With no step before it the new value is null, which is ignored too.
        let fold =
            "UPDATE OR IGNORE undo_rows SET step = (SELECT max(step) FROM undo_steps WHERE step < ?1) WHERE step = ?1";
        run(file, fold, [step])?;
        delete_step(file, step)?;
    }
    Ok(())
}

/// The earliest step since which only `sessions` have added views, and those of them that did.
pub fn earliest_step(file: &Connection, sessions: &BTreeSet<u64>) -> Result<Option<(i64, BTreeSet<u64>)>> {
    let (mut earliest, mut grown) = (None, BTreeSet::new());
    for step in numbers(file, "SELECT step FROM undo_steps ORDER BY step DESC", [])? {
        let sql = "SELECT CAST(key AS INTEGER) FROM undo_rows WHERE step = ? AND name = 'seen'";
        grown.extend(numbers(file, sql, [step])?.into_iter().map(|session| session as u64));
        if !grown.is_subset(sessions) {
            break;
        }
        earliest = Some((step, grown.clone()));
    }
    Ok(earliest)
}

/// Puts the rows back as they were when `first` began.
pub fn take_back(file: &Connection, first: i64) -> Result<()> {
    for step in numbers(file, "SELECT step FROM undo_steps WHERE step >= ? ORDER BY step DESC", [first])? {
        for table in MAPPED {
            let (name, columns) = (table.name, table.columns(file)?);
            let logged = format!("FROM undo_rows WHERE step = {step} AND name = '{name}'");
            file.execute_batch(&format!(
                "DELETE FROM {name} WHERE {} IN (SELECT key {logged});
                INSERT OR REPLACE INTO {name} ({}) SELECT {} {logged} AND existed;",
                key(table, name),
                columns.join(", "),
                slots(&columns)
            ))?;
        }
        delete_step(file, step)?;
    }
    Ok(())
}

pub fn clear(file: &Connection) -> Result<()> {
    file.execute_batch("DELETE FROM undo_steps; DELETE FROM undo_rows;")
}

fn delete_step(file: &Connection, step: i64) -> Result<()> {
    run(file, "DELETE FROM undo_rows WHERE step = ?", [step])?;
    run(file, "DELETE FROM undo_steps WHERE step = ?", [step])
}

fn numbers(file: &Connection, sql: &str, values: impl rusqlite::Params) -> Result<Vec<i64>> {
    file.prepare_cached(sql)?.query_map(values, |row| row.get(0))?.collect()
}

/// Checks a row of the log by the checksum of the row that it keeps.
pub fn check(row: &Row) -> Result<()> {
    const FIRST_SLOT: usize = 4;
    const SLOTS: usize = 10;
    let is_filled = |&column: &usize| row.get_ref(column).is_ok_and(|value| value != ValueRef::Null);
    let filled = (FIRST_SLOT..FIRST_SLOT + SLOTS).take_while(is_filled).count();
    // A trail's rowid follows its checksum.
    let behind = 1 + usize::from(row.get_ref(1)?.as_str()? == TRAILS.name);
    match filled.checked_sub(behind) {
        Some(values) => table::check_columns(row, FIRST_SLOT..FIRST_SLOT + values),
        None if row.get(3)? => Err(invalid("a kept row is empty")),
        None => Ok(()),
    }
}
