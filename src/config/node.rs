//! Parameters of the nodes, which have no dotted prefix. They live outside `ros` so that one file serves both.

settings! {
    /// Frames, topics and files of the nodes. `viewmap run` accepts and ignores them.
    pub struct NodeConfig {
        /// The fixed frame of the map.
        map_frame: String = "map".into();
    }
}
