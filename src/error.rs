//! The one error type. Every message is a single line: what it is about, then the cause.

use std::fmt::Display;
use std::path::Path;

/// Why an operation failed.
#[derive(Debug, Clone, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A file, message or parameter cannot be used. The caller can mend it. The command line exits with 2.
    #[error("{0}")]
    BadInput(String),
    /// Anything else, such as a full disk. The command line exits with 1.
    #[error("{0}")]
    Failure(String),
}

/// A result whose error is [`Error`].
pub type Result<T> = std::result::Result<T, Error>;

impl Error {
    /// `subject` (a topic, a parameter) is unusable because of `cause`.
    pub(crate) fn input(subject: impl Display, cause: impl Display) -> Self {
        Self::BadInput(one_line(subject, cause))
    }

    /// The file at `path` is missing, unreadable or unusable because of `cause`.
    pub(crate) fn file(path: &Path, cause: impl Display) -> Self {
        Self::input(path.display(), cause)
    }

    /// Work on `subject` failed through no fault of the input.
    pub(crate) fn failure(subject: impl Display, cause: impl Display) -> Self {
        Self::Failure(one_line(subject, cause))
    }
}

impl From<opencv::Error> for Error {
    fn from(error: opencv::Error) -> Self {
        Self::failure("OpenCV", error.message)
    }
}

/// Control characters become spaces, so a file name cannot break the line or drive the terminal.
fn one_line(subject: impl Display, cause: impl Display) -> String {
    format!("{subject}: {cause}").trim_end().replace(char::is_control, " ")
}
