//! SIGINT and SIGTERM end a node with status 0.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use tokio::signal::unix::{SignalKind, signal};

use crate::error::{Error, Result};

/// How long a node may take to wind up. The map file is consistent whenever the process ends.
const GRACE: Duration = Duration::from_millis(1500);

static RECEIVED: AtomicBool = AtomicBool::new(false);

/// Whether the node has been asked to stop.
pub fn received() -> bool {
    RECEIVED.load(Ordering::Relaxed)
}

/// Ends the node as a signal would.
pub fn stop() {
    RECEIVED.store(true, Ordering::Relaxed);
}

/// Starts listening.
pub fn watch() -> Result<()> {
    listen().map_err(|error| Error::failure("signal handlers", error))
}

fn listen() -> std::io::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let (mut interrupt, mut terminate) = {
        let _context = runtime.enter();
        // With a handler in place, a file size limit gives a write error instead of ending the process.
        drop(signal(SignalKind::from_raw(libc::SIGXFSZ))?);
        (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?)
    };
    std::thread::spawn(move || {
        runtime.block_on(async { tokio::select!(_ = interrupt.recv() => {}, _ = terminate.recv() => {}) });
        stop();
        std::thread::sleep(GRACE);
        // SAFETY: `_exit` has no preconditions. Unlike `exit`, it runs no destructors under the other threads' feet.
        unsafe { libc::_exit(0) }
    });
    Ok(())
}
