//! The vocabulary tree.

settings! {
    /// The vocabulary tree.
    pub struct TreeConfig {}
}
