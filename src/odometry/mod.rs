//! Stereo visual odometry.

settings! {
    /// Stereo visual odometry.
    pub struct OdometryConfig {}
}

settings! {
    /// Views.
    pub struct ViewConfig {}
}
