//! The damage that reading a map has met.

use std::sync::{Mutex, MutexGuard, PoisonError};

use super::blob::invalid;
use super::table::{self, Table, Tally};

/// Findings past this many are not named.
const MAX_FINDINGS: usize = 32;

pub struct Damage {
    file: String,
    findings: Mutex<Vec<String>>,
}

impl Damage {
    pub fn new(file: &str) -> Self {
        Self { file: file.to_owned(), findings: Mutex::default() }
    }

    fn lock(&self) -> MutexGuard<'_, Vec<String>> {
        self.findings.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn findings(&self) -> Vec<String> {
        self.lock().clone()
    }

    /// Notes a finding, with a warning the first time.
    pub fn report(&self, finding: String) {
        let mut findings = self.lock();
        if findings.len() < MAX_FINDINGS && !findings.contains(&finding) {
            tracing::warn!("{}: the map is damaged: {finding}", self.file);
            findings.push(finding);
        }
    }

    /// Reports what a scan of `table` has left out. It is an error if the rest makes no map.
    pub fn judge(&self, table: Table, Tally { sound, damaged, is_cut_short }: Tally) -> rusqlite::Result<()> {
        let finding = match is_cut_short {
            true => format!("its {} cannot be read past the first {sound}", table.holds),
            false if damaged > 0 => format!("{damaged} of its {} cannot be trusted", table.holds),
            false => return Ok(()),
        };
        let is_graph = [table::VIEWS, table::VIEW_DATA, table::LINKS].contains(&table);
        if table == table::META || (is_graph && (is_cut_short || damaged > sound)) {
            return Err(invalid(finding));
        }
        self.report(finding);
        Ok(())
    }
}
