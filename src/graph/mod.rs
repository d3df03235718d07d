//! The pose graph: the online [`Skeleton`], the solver behind it, and g2o files.
//!
//! The mathematics is in `docs/mathematics.md`, under "The pose graph".

mod arbiter;
mod components;
mod consensus;
mod doubts;
mod evidence;
mod g2o;
mod gate;
mod journal;
mod level;
mod link;
mod marginalize;
mod note;
mod optimizer;
mod paths;
mod region;
mod rejections;
mod sight;
mod skeleton;
mod solver;
mod store;
mod tally;
#[cfg(test)]
mod tests;

pub use consensus::Joining;
use g2o::RotationConvention;
pub use g2o::{G2oFile, write_g2o};
use gate::LoopTest;
pub use level::Level;
pub use link::{Link, LinkKind};
pub use note::{DoubtId, Note, Status};
pub use sight::{Sight, Traits};
pub use skeleton::Skeleton;
use solver::{Edge, Problem};
pub use tally::{OTHER_PLACE, Tally, Verdict, apart, is_told_apart, position_covariance};

settings! {
    /// The pose graph, and how far it trusts a recognised place.
    pub struct GraphConfig {
        /// Test each recognition link against the rest of the graph. Off, every link that passes the geometric check
        /// is used, and a repeated poster can fold the map.
        validate: bool = true;
        /// The test that a loop must pass: `chi_square`, a gate on its Mahalanobis distance, or `likelihood`, the
        /// likelihood ratio of Sabatta et al.
        loop_test: LoopTest = LoopTest::ChiSquare;
        /// Systematic error to expect of odometry, as a fraction of the distance travelled (one standard deviation).
        /// Raise it if true loops are rejected, as with a poor calibration.
        drift: f64 = 0.01, in 0.0..=1.0;
        /// How many times larger than its stated standard deviation a link's real error may be.
        overconfidence: f64 = 3.0, in 1.0..=100.0;
        /// Views of rare places whose links must agree before two islands are joined.
        join_views: usize = 2, in 1..=50;
        /// Views of rare places whose rejected links must agree before they overrule accepted links or bridged
        /// odometry. Matches in one direction never count for more, and twice as many make a place plainly unique.
        overrule_views: usize = 3, in 2..=50;
        /// What the rotation's information is over in g2o files, read or written: `vector`, the rotation vector, as in
        /// GTSAM, or `quaternion`, its x, y and z, as in g2o itself. They differ by a factor of 4.
        g2o_rotation: RotationConvention = RotationConvention::Vector;
    }
}
