//! Parameters that are each in range, and cannot work together.

use super::Config;
use crate::error::{Cause, Error, Result};
use crate::limits::MAX_NAME_BYTES;

/// A parameter that must stay under a fraction of another, and what happens if it does not.
struct Bound {
    lesser: &'static str,
    fraction: f64,
    greater: &'static str,
    consequence: &'static str,
}

const BOUNDS: [Bound; 3] = [
    // A session starts with one and a half times the least inliers.
    Bound {
        lesser: "odometry.min_inliers",
        fraction: 1.0 / 1.5,
        greater: "odometry.points",
        consequence: "odometry would never start",
    },
    Bound {
        lesser: "check.min_inliers",
        fraction: 1.0,
        greater: "features.keypoints",
        consequence: "no place would ever be recognised",
    },
    Bound {
        lesser: "grid.min_height",
        fraction: 1.0,
        greater: "grid.max_height",
        consequence: "the grid would show no obstacle",
    },
];

impl Config {
    /// Checks the parameters against each other. [`Slam`](crate::Slam), the command line and the nodes do so on starting.
    ///
    /// # Errors
    /// Two of them cannot work together. The message names both.
    pub fn check(&self) -> Result<()> {
        let conflict =
            |name: &str, problem: String| Err(Error::input(name, problem).because(Cause::ConflictingParameters));
        let parameters = self.parameters();
        let number = |name: &str| {
            let value = parameters.iter().find(|known| known.name == name).and_then(|known| known.value.as_f64());
            value.ok_or_else(|| self.unknown(name))
        };
        for Bound { lesser, fraction, greater, consequence } in BOUNDS {
            let (value, other) = (number(lesser)?, number(greater)?);
            if value >= fraction * other {
                let problem = format!("{value} is too high for {greater}, which is {other}: {consequence}");
                return conflict(lesser, format!("{problem}; lower the first or raise the second"));
            }
        }
        let frames = [
            ("map_frame", &self.node.map_frame),
            ("odom_frame", &self.node.odom_frame),
            ("base_frame", &self.node.base_frame),
        ];
        for (index, (name, frame)) in frames.iter().enumerate() {
            if frame.len() > MAX_NAME_BYTES {
                return Err(Error::input(name, format!("is longer than the limit of {MAX_NAME_BYTES} bytes")));
            }
            // Equal names do no harm while the transform between them is not published.
            let is_published = [self.node.publish_map_tf, self.node.publish_odom_tf].get(index) == Some(&true);
            if let Some((child, _)) = frames.get(index + 1).filter(|child| is_published && child.1 == *frame) {
                return conflict(name, format!("is `{frame}`, as is {child}: TF cannot link a frame to itself"));
            }
        }
        Ok(())
    }
}
