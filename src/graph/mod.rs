//! The pose graph.

settings! {
    /// The pose graph.
    pub struct GraphConfig {}
}
