//! Keeps a second writer out of a map file, also on NFS and SMB.
//!
//! There, flock(2) is a lock on every byte: on NFS it conflicts with SQLite's own locks, and on SMB it bars reading
//! through any other descriptor. So the writer locks one byte that nobody reads, with a lock of fcntl(2) that belongs
//! to the open file and not to the process.

use std::fs::{File, TryLockError};
use std::io;
use std::os::fd::AsRawFd;
use std::path::Path;

use crate::error::{Cause, Error, Result};

/// SQLite never reads or writes the page that begins at 1 GiB, and locks only its first 512 bytes ("The Lock-Byte
/// Page" in its file format).
const WRITER_BYTE: libc::off_t = (1 << 30) + 1024;

/// Held until it is dropped.
#[derive(Debug)]
pub struct Lock(File);

impl Drop for Lock {
    /// Closing would not do: a child process that another thread is starting shares the open file for a moment.
    fn drop(&mut self) {
        let _ = set_byte(&self.0, WRITER_BYTE, libc::F_UNLCK);
    }
}

pub fn lock_as_writer(path: &Path) -> Result<Lock> {
    let in_use = || {
        Error::file(path, "is in use by another writer; stop that one, or name another file").because(Cause::MapInUse)
    };
    let file = File::options().read(true).write(true).open(path).map_err(|error| {
        Error::file(path, format!("cannot be opened for writing: {error}; localize in it, or map into a writable copy"))
            .because(error.kind().into())
    })?;
    // Version 0.1 holds a flock while it writes.
    match file.try_lock_shared() {
        Ok(()) => drop(file.unlock()),
        Err(TryLockError::WouldBlock) => return Err(in_use()),
        Err(TryLockError::Error(_)) => {}
    }
    match lock_byte(&file, WRITER_BYTE) {
        Ok(()) => Ok(Lock(file)),
        Err(error) if matches!(error.raw_os_error(), Some(libc::EAGAIN | libc::EACCES)) => Err(in_use()),
        Err(error) => Err(Error::file(
            path,
            format!(
                "is on a file system that gives no locks ({error}), as NFS or SMB may be; \
                 mount it with locking, or map on a local disk and copy the file"
            ),
        )),
    }
}

fn lock_byte(file: &File, offset: libc::off_t) -> io::Result<()> {
    set_byte(file, offset, libc::F_WRLCK)
}

fn set_byte(file: &File, offset: libc::off_t, kind: libc::c_int) -> io::Result<()> {
    // SAFETY: the struct holds only integers, for which zero is valid.
    let mut range: libc::flock = unsafe { std::mem::zeroed() };
    (range.l_type, range.l_whence) = (kind as _, libc::SEEK_SET as _);
    (range.l_start, range.l_len) = (offset, 1);
    // SAFETY: the descriptor is open, and the call only reads `range`.
    match unsafe { libc::fcntl(file.as_raw_fd(), libc::F_OFD_SETLK, &raw const range) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What a network file system makes of a lock on the whole file is the fault that this module avoids.
    #[test]
    fn it_locks_one_byte_and_holds_no_flock() {
        let map = tempfile::NamedTempFile::new().unwrap();
        let (_lock, other) = (lock_as_writer(map.path()).unwrap(), map.as_file());
        assert!(lock_byte(other, WRITER_BYTE).is_err());
        for free in [0, 1 << 30, (1 << 30) + 511, WRITER_BYTE + 1] {
            lock_byte(other, free).unwrap();
        }
        other.try_lock().unwrap();
    }

    #[test]
    fn a_writer_of_the_first_release_is_respected() {
        let map = tempfile::NamedTempFile::new().unwrap();
        map.as_file().try_lock().unwrap();
        assert!(lock_as_writer(map.path()).unwrap_err().to_string().contains("another writer"));
    }
}
