//! What the skeleton remembers of a link beside its measurement, so that each decision on it can be taken back.

use super::Link;

/// Names a set of links that stand or fall together.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct DoubtId {
    pub number: u64,
    /// Whether odometry or a hint foresaw their place. If not, they stand only while it is rare.
    pub is_foreseen: bool,
}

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
