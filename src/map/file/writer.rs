//! Commits queued edits in the background, so that nobody waits for the disk.

use std::path::Path;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use rusqlite::{Connection, ErrorCode, TransactionBehavior};

use super::lock::Lock;
use super::migrate::{VERSION, migrate};
use super::{Edit, access, explain, undo};
use crate::error::{Error, Result};

/// How long edits gather before a commit. Each commit syncs the disk several times.
const GATHER: Duration = Duration::from_millis(300);
/// Bytes of queued edits at which the caller has to wait.
const MAX_BACKLOG: usize = 32 << 20;

#[derive(Default)]
struct Queue {
    edits: Vec<Edit>,
    bytes: usize,
    /// Why the last commit failed.
    failure: Option<Error>,
    stopped: bool,
}

pub struct Writer {
    pub name: String,
    connection: Mutex<Connection>,
    queue: Mutex<Queue>,
    wake: Condvar,
}

impl Writer {
    pub fn new(name: String, connection: Connection) -> Self {
        Self { name, connection: Mutex::new(connection), queue: Mutex::default(), wake: Condvar::new() }
    }

    pub fn connection(&self) -> MutexGuard<'_, Connection> {
        self.connection.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn waiting(&self) -> MutexGuard<'_, Queue> {
        self.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn queue(&self, edits: Vec<Edit>) {
        let mut queue = self.waiting();
        if queue.edits.is_empty() {
            self.wake.notify_one();
        }
        queue.bytes += edits.iter().map(Edit::bytes).sum::<usize>();
        queue.edits.extend(edits);
    }

    pub fn has_failed(&self) -> bool {
        self.waiting().failure.is_some()
    }

    pub fn check(&self) -> Result<()> {
        let queue = self.waiting();
        let (failure, behind) = (queue.failure.clone(), queue.bytes > MAX_BACKLOG);
        drop(queue);
        match failure {
            Some(error) => Err(error),
            None if behind => self.flush(),
            None => Ok(()),
        }
    }

    /// Commits everything queued. On a failure the edits stay queued.
    pub fn flush(&self) -> Result<()> {
        // Holding the connection first keeps batches in order.
        let mut connection = self.connection();
        let mut edits = std::mem::take(&mut self.waiting().edits);
        if edits.is_empty() {
            return Ok(());
        }
        let outcome = commit(&mut connection, &edits);
        let mut queue = self.waiting();
        let Err(error) = outcome else {
            queue.bytes -= edits.iter().map(Edit::bytes).sum::<usize>();
            queue.failure = None;
            return Ok(());
        };
        edits.append(&mut queue.edits);
        queue.edits = edits;
        self.wake.notify_one();
        // A long reader only delays the map; it is no reason to turn views away while there is room for them.
        let delayed = error.sqlite_error_code() == Some(ErrorCode::DatabaseBusy) && queue.bytes <= MAX_BACKLOG;
        let error = explain(&self.name, error);
        if delayed {
            tracing::warn!("{error}; until then the map is not being saved");
        } else {
            queue.failure = Some(error.clone());
        }
        Err(error)
    }

    /// Writes a copy of the map that also has the edits that the file would not take.
    pub fn copy(&self, path: &Path) -> Result<()> {
        let connection = self.connection();
        access::copy(&connection, &self.waiting().edits, path)
    }

    /// Leaves the file as it is, and goes on in a copy at `path`. Gives the copy's lock.
    pub fn move_to(&self, path: &Path) -> Result<Lock> {
        let (mut connection, mut queue) = (self.connection(), self.waiting());
        access::copy(&connection, &queue.edits, path)?;
        let (copy, lock) = access::reopen_to_write(path, None)?;
        (*connection, *queue) = (copy, Queue { stopped: queue.stopped, ..Queue::default() });
        Ok(lock)
    }

    /// The background thread.
    pub fn run(&self) {
        loop {
            let idle = self.wake.wait_while(self.waiting(), |queue| queue.edits.is_empty() && !queue.stopped);
            let idle = idle.unwrap_or_else(PoisonError::into_inner);
            let gathered = self.wake.wait_timeout_while(idle, GATHER, |queue| !queue.stopped);
            if gathered.unwrap_or_else(PoisonError::into_inner).0.stopped {
                return;
            }
            // `check` reports a failure, and the next round tries again.
            let _ = self.flush();
        }
    }

    pub fn stop(&self) {
        self.waiting().stopped = true;
        self.wake.notify_one();
    }
}

pub fn commit(connection: &mut Connection, edits: &[Edit]) -> rusqlite::Result<()> {
    let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
    migrate(&transaction, VERSION)?;
    undo::watch(&transaction)?;
    edits.iter().try_for_each(|edit| edit.apply(&transaction))?;
    transaction.commit()
}
