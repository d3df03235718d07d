//! Parameters of the nodes, which have no dotted prefix. They live outside `ros` so that one file serves both.

use serde::{Deserialize, Serialize};

/// The reliability with which a camera's topics are read.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Reliability {
    Auto,
    Reliable,
    BestEffort,
}

/// Whether the optimizer adds to the map.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum NodeMode {
    Mapping,
    Localization,
}

settings! {
    /// Frames, topics and files of the nodes. `viewmap run` accepts and ignores them.
    pub struct NodeConfig {
        /// The fixed frame of the map.
        map_frame: String = "map".into();
        /// The frame of open-loop odometry.
        odom_frame: String = "odom".into();
        /// The robot's frame. TF must lead from it to the frame of the left images.
        base_frame: String = "base_link".into();
        /// Publish the transform from odom to base. Turn it off when wheels or a filter own that transform: map to
        /// odom is then computed against theirs.
        publish_odom_tf: bool = true;
        /// Publish the transform from map to odom.
        publish_map_tf: bool = true;
        /// Seconds by which map to odom is stamped ahead, so that lookups at the present time succeed.
        transform_tolerance: f64 = 0.2, in 0.0..=10.0;
        /// Reliability of the camera subscriptions: auto (as the publisher offers), reliable or best_effort.
        qos: Reliability = Reliability::Auto;
        /// Read CompressedImage from each image topic's `/compressed` subtopic.
        compressed: bool = false;
        /// The map file, created or continued. When empty, the map lasts only until the node stops or `save_map`.
        map_file: String = String::new();
        /// What the optimizer starts in: mapping, or localization, which never changes the map file.
        mode: NodeMode = NodeMode::Mapping;
        /// Where the robot's base is when its odometry starts: x, y and degrees in the map frame, or a place's name. It
        /// holds, unconfirmed, until a place is recognised. In a new map it sets the origin.
        initial_pose: String = String::new();
        /// Start at the last confirmed pose, which is kept beside the map, in preference to `initial_pose`. Off, that
        /// pose only tells look-alike places apart.
        start_at_last_pose: bool = false;
        /// A file in which the optimizer keeps the map and mode that services have switched to, to start with them
        /// again. When empty, they are kept beside `map_file`, and only until an orderly stop.
        state_file: String = String::new();
        /// Least seconds between two messages of a whole-map topic. Past 1,000 views it grows with the map.
        publish_period: f64 = 1.0, in 0.05..=3600.0;
        /// The namespace of a fleet's server, such as /fleet. The robot is then named after its own namespace. Empty
        /// for a lone robot.
        fleet: String = String::new();
        /// Whether mono_mapper builds a metric map from a calibrated camera and odometry, or a topological one.
        metric: bool = false;
        /// What dataset_player plays: anything that `viewmap run` reads. Empty for the simulated world.
        input: String = String::new();
        /// Calibration files for `input`, separated by commas, where it holds none.
        input_calib: String = String::new();
        /// The left image topic of a bag that holds several cameras.
        input_left_topic: String = String::new();
        /// The right image topic of such a bag.
        input_right_topic: String = String::new();
        /// The depth topic of such a bag, to use in place of a right image.
        input_depth_topic: String = String::new();
        /// A file of wheel odometry for `input`, as `viewmap run --wheels` reads it.
        input_wheels: String = String::new();
        /// Playing speed as a multiple of real time. At 0, each frame follows odometry's answer to the one before.
        rate: f64 = 1.0, in 0.0..=1000.0;
        /// Whether simulated_robot has a depth camera in place of its pair.
        simulated_depth: bool = false;
        /// The width of simulated_robot's images, in pixels.
        simulated_width: usize = 480, in 160.0..=1920.0;
        /// Whether the arrow keys in simulated_robot's terminal steer it.
        keyboard: bool = false;
    }
}
