//! The occupancy grid.

settings! {
    /// The occupancy grid.
    pub struct GridConfig {}
}
