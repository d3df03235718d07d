//! The pose graph: the online [`Skeleton`], the solver behind it, and g2o files.

mod distrust;
mod g2o;
mod islands;
mod joining;
mod level;
mod link;
mod paths;
mod skeleton;
mod solver;
mod store;
#[cfg(test)]
mod tests;
mod thinning;
mod tolerance;
mod update;

pub use g2o::{G2oFile, write_g2o};
pub use joining::Joining;
pub use level::Level;
pub use link::{Link, LinkKind};
pub use skeleton::Skeleton;
pub use solver::{Edge, Problem};

settings! {
    /// The pose graph, and how far it trusts a recognised place.
    pub struct GraphConfig {
        /// Test each recognition link against the rest of the graph. Off, every link that passes the geometric check
        /// is used, and a repeated poster can fold the map.
        validate: bool = true;
        /// Systematic error to expect of odometry, as a share of the distance travelled (one standard deviation).
        /// Raise it if true loops are rejected, as with a poor calibration.
        drift: f64 = 0.01, in 0.0..=1.0;
        /// How many times larger than its stated standard deviation a link's real error may be.
        overconfidence: f64 = 3.0, in 1.0..=100.0;
        /// Views whose links must agree before two islands are joined.
        join_views: usize = 2, in 1..=50;
    }
}
