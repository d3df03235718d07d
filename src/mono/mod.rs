//! Maps from one camera.

settings! {
    /// Maps from one camera.
    pub struct MonoConfig {}
}
