//! The map.

settings! {
    /// The map.
    pub struct MapConfig {}
}

pub mod grid;
pub mod merge;

#[cfg(feature = "internals")]
pub mod internals {}
