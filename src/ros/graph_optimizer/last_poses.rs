//! Each robot's last confirmed pose, in a file beside the map, since localizing never changes the map's own bytes.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::note;
use crate::geometry::Pose;
use crate::input::stream;
use crate::map::Map;
use crate::ros::runtime::Every;

/// The file is written once a robot has moved by these metres or radians, which are well above a parked robot's jitter.
const LEAST_TRANSLATION: f64 = 0.04;
const LEAST_ROTATION: f64 = 0.03;
const LEAST_PERIOD: Duration = Duration::from_secs(1);

/// A robot's base in the map frame, which no edit of the origin moves, and in the frame of one session's odometry.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct LastPose {
    pub sender: u64,
    pub session: u64,
    #[serde(with = "numbers")]
    pub map_from_base: Pose,
    #[serde(with = "numbers")]
    pub odom_from_base: Pose,
}

#[derive(Default, Serialize, Deserialize)]
struct Contents {
    /// Tells this map from another that has had its name.
    first_view: String,
    robots: BTreeMap<String, LastPose>,
}

pub struct LastPoses {
    path: Option<PathBuf>,
    contents: Contents,
    is_changed: bool,
    pace: Every,
    has_warned: bool,
}

impl LastPoses {
    /// Those of `map`, whose file is `map_file`, or empty if it has none.
    pub fn open(map_file: &str, map: &Map) -> Self {
        let path = (!map_file.is_empty()).then(|| note::beside(Path::new(map_file), ".pose"));
        let stored = path.as_deref().and_then(note::read::<Contents>);
        let contents = stored.filter(|stored| stored.first_view == first_view(map)).unwrap_or_default();
        Self { path, contents, is_changed: false, pace: Every::new(LEAST_PERIOD), has_warned: false }
    }

    pub fn get(&self, robot: &str) -> Option<LastPose> {
        self.contents.robots.get(robot).copied()
    }

    pub fn offer(&mut self, robot: &str, now: LastPose) {
        let is_near = |last: LastPose| {
            let moved = last.map_from_base.inv_mul(&now.map_from_base);
            moved.translation.vector.norm() < LEAST_TRANSLATION && moved.rotation.angle() < LEAST_ROTATION
        };
        if !self.get(robot).is_some_and(is_near) {
            self.contents.robots.insert(robot.to_owned(), now);
            self.is_changed = true;
        }
    }

    pub fn save_if_due(&mut self, map: &Map) {
        if self.is_changed && self.pace.is_due() {
            self.save(map);
        }
    }

    pub fn save(&mut self, map: &Map) {
        let Some(path) = self.path.as_deref().filter(|_| std::mem::take(&mut self.is_changed)) else { return };
        self.contents.first_view = first_view(map);
        if let Err(error) = note::write(path, &self.contents)
            && !std::mem::replace(&mut self.has_warned, true)
        {
            tracing::warn!("{error} the robot's pose");
        }
    }
}

fn first_view(map: &Map) -> String {
    map.views().next().map(|(view, _)| view.id.to_string()).unwrap_or_default()
}

/// A pose as its translation and its quaternion.
mod numbers {
    use serde::de::Error;
    use serde::{Deserializer, Serializer};

    use super::*;

    pub fn serialize<S: Serializer>(pose: &Pose, serializer: S) -> Result<S::Ok, S::Error> {
        (pose.translation.vector.as_slice(), pose.rotation.coords.as_slice()).serialize(serializer)
    }

    pub fn deserialize<'a, D: Deserializer<'a>>(deserializer: D) -> Result<Pose, D::Error> {
        let (translation, rotation) = Deserialize::deserialize(deserializer)?;
        stream::pose(translation, rotation).ok_or_else(|| D::Error::custom("a pose is no rigid transform"))
    }
}
