//! Maps from one camera: topological with no calibration, and metric with a calibration and odometry.

mod metric;
mod topological;

pub use metric::{Coverage, OdometryTrack, ViewMaker};
pub use topological::{Observation, Outcome, PlaceMap};

use crate::recognition::MethodKind;

settings! {
    /// Maps from one camera.
    pub struct MonoConfig {
        /// Topological map: how places are proposed, `tree`, `voting` or `bayes`.
        method: MethodKind = MethodKind::Voting;
        /// Topological map: feature matches that must fit one epipolar geometry for a revisit.
        min_inliers: usize = 20, in 8..=1000;
        /// Topological map: after a revisit, also try the images that came next on that earlier pass. These need
        /// only 60% of `mono.min_inliers`.
        follow: bool = true;
        /// Metric map: a view is made after moving this many metres. Choose about a tenth of the scene's depth.
        view_distance: f64 = 0.4, in 0.01..=100.0;
        /// Metric map: the standard deviation of the odometry's position after one metre, in metres.
        position_noise: f64 = 0.03, in 0.0001..=1.0;
        /// Metric map: the standard deviation of the odometry's heading after one metre, in degrees.
        heading_noise: f64 = 1.0, in 0.001..=30.0;
        /// Metric map: odometry has jumped if it moves this many metres more than its recent speed explains.
        max_jump: f64 = 0.3, in 0.01..=1000.0;
    }
}
