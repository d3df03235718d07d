//! Joining maps.

settings! {
    /// Joining maps.
    pub struct MergeConfig {}
}
