//! What the skeleton remembers of a link beside its measurement, so that each decision on it can be taken back.

use super::Link;

/// Names a set of links that stand or fall together.
pub type DoubtId = u64;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Status {
    /// A match between two components, for which the evidence does not suffice yet.
    Waiting,
    /// A match that the graph contradicts, or that was withdrawn.
    Rejected,
    /// A match that a person has dropped. It is never accepted again.
    Banned,
    /// A weak or bridged link whose place matches have taken. It comes back if they go.
    Replaced,
    /// A match that is in use, but rests on evidence that a look-alike could have given.
    Doubted(DoubtId),
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Note {
    pub link: Link,
    pub status: Status,
}
