//! Where robots start in the map: at a pose that was given, at `initial_pose`, or where they were last.

use std::collections::BTreeMap;

use r2r::geometry_msgs::msg::PoseWithCovariance;

use super::last_poses::{LastPose, LastPoses};
use super::robot::{Located, Sighting};
use crate::config::NodeConfig;
use crate::error::Result;
use crate::geometry::{Pose, UncertainPose, diagonal_covariance};
use crate::localize::State;
use crate::map::site::Whereabouts;
use crate::pipeline::{Backend, Start};
use crate::ros::convert::read_uncertain;

/// The standard deviation that odometry adds to a pose that it has carried unwatched, as a fraction of the way.
const DRIFT: f64 = 0.03;
/// And the metres and radians that a robot may have moved while its odometry restarted.
const UNSEEN: (f64, f64) = (0.5, 0.3);
/// And those that any given pose has. RViz gives none for the height, roll and pitch.
const LEAST: (f64, f64) = (0.02, 0.01);

/// A pose that a person or a program gives. A covariance of zeros is one that was not filled in.
pub fn read_given(message: &PoseWithCovariance) -> Result<UncertainPose> {
    let UncertainPose { pose, covariance } = read_uncertain(message)?;
    let widened = UncertainPose { pose, covariance: covariance + diagonal_covariance(LEAST.0, LEAST.1) };
    Ok(if covariance.amax() == 0.0 { Start::by_eye(pose) } else { widened })
}

pub struct Starts {
    last_poses: LastPoses,
    /// What a robot's last pose is worth at its first frame in this map.
    recall: Recall,
    /// The lone robot's `site_from_base` when its odometry started.
    initial: Option<UncertainPose>,
    /// The lone robot's `site_from_base` now. It waits for a located frame.
    given: Option<UncertainPose>,
    /// The start of a map that waits for its first view.
    founding: Option<Start>,
    /// The node started with no map to be in. Its first view may come before the first frame does.
    is_new_map: bool,
    /// Each robot's process, and its last `site_from_base` if a restart of that process should go on from there.
    met: BTreeMap<String, (u64, Option<Pose>)>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Recall {
    Nothing,
    Hint,
    /// A hint, and the pose itself if its odometry has run on unbroken.
    IfUnbroken,
    Start,
}

impl Starts {
    pub fn new(map_file: &str, backend: &Backend, recall: Recall) -> Self {
        let last_poses = LastPoses::open(map_file, backend.map());
        Self { last_poses, recall, initial: None, given: None, founding: None, is_new_map: false, met: BTreeMap::new() }
    }

    /// As the node starts. `initial_pose` is meant for the map that the parameters name.
    pub fn at_launch(node: &NodeConfig, backend: &Backend, is_named_map: bool) -> Result<Self> {
        let recall = if node.start_at_last_pose { Recall::Start } else { Recall::IfUnbroken };
        let text = Some(node.initial_pose.trim()).filter(|text| is_named_map && !text.is_empty());
        let whereabouts = text.map(|text| Whereabouts::parse("initial_pose", text)).transpose()?;
        let initial = whereabouts.map(|whereabouts| Start::locate(backend, &whereabouts)).transpose()?;
        Ok(Self { initial, is_new_map: Start::begins_map(backend), ..Self::new(&node.map_file, backend, recall) })
    }

    pub fn give(&mut self, site_from_base: UncertainPose) {
        self.given = Some(site_from_base);
    }

    /// Takes a robot's newest frame. Tells whether the backend has been told something of the robot's pose.
    pub fn follow(&mut self, backend: &mut Backend, robot: &str, sighting: &Sighting) -> bool {
        let Sighting { frame, site_from_base, state } = sighting;
        let map_from_site = backend.map().level_from_map().inverse();
        if let Some(pose) = site_from_base.filter(|_| *state == State::Localized) {
            let Located { sender, session, .. } = *frame;
            let (map_from_base, odom_from_base) = (map_from_site * pose, frame.odometry_from_base());
            self.last_poses.offer(robot, LastPose { sender, session, map_from_base, odom_from_base });
        }
        self.last_poses.save_if_due(backend.map());

        let kept = site_from_base.filter(|_| *state == State::Unconfirmed || self.recall == Recall::Start);
        let before = self.met.insert(robot.to_owned(), (frame.sender, kept));
        let here = |site_from_base| Start { site_from_base, odom_from_base: frame.odometry_from_base() };
        let start = match (self.given.take_if(|_| robot.is_empty()), before) {
            (Some(given), _) => Some(here(given)),
            (None, None) => self.first_start(backend, robot, frame),
            (None, Some((sender, last))) => last
                .filter(|_| sender != frame.sender)
                .map(|pose| here(UncertainPose { pose, covariance: diagonal_covariance(UNSEEN.0, UNSEEN.1) })),
        };
        match start {
            Some(start) if Start::begins_map(backend) || (self.is_new_map && before.is_none()) => {
                self.founding = Some(start)
            }
            Some(start) => start.give(backend, robot),
            None => {}
        }
        start.is_some() || before.is_none()
    }

    /// Settles where a new map lies, once it has both a start and a view.
    pub fn found_map(&mut self, backend: &mut Backend) -> Result<()> {
        self.founding.take_if(|_| !Start::begins_map(backend)).map_or(Ok(()), |start| start.place_map(backend))
    }

    pub fn finish(&mut self, backend: &Backend) {
        self.last_poses.save(backend.map());
    }

    fn first_start(&mut self, backend: &mut Backend, robot: &str, frame: &Located) -> Option<Start> {
        let now = frame.odometry_from_base();
        let carried = |mut site_from_base: UncertainPose, odom_from_base: Pose| {
            let metres = odom_from_base.inv_mul(&now).translation.vector.norm();
            site_from_base.covariance += diagonal_covariance(DRIFT * metres, 0.0);
            Start { site_from_base, odom_from_base }
        };
        let initial = self.initial.take_if(|_| robot.is_empty()).map(|pose| carried(pose, frame.mount.inverse()));
        let Some(last) = self.last_poses.get(robot).filter(|_| self.recall != Recall::Nothing) else { return initial };
        let remembered = Start::by_eye(backend.map().level_from_map() * last.map_from_base);
        let is_same_process = last.sender == frame.sender;
        let start = match self.recall {
            Recall::Nothing | Recall::Hint => None,
            _ if is_same_process => (last.session == frame.session).then(|| carried(remembered, last.odom_from_base)),
            Recall::Start => Some(carried(remembered, frame.mount.inverse())),
            Recall::IfUnbroken => initial,
        };
        if start.is_none() {
            backend.set_hint(robot, last.map_from_base * frame.mount);
        }
        start
    }
}
