//! The topic `status`: what a supervisor needs to know of one robot.

use std::time::{Duration, Instant};

use r2r::Node;
use r2r::viewmap::msg::{Health, SensorHealth, Status};

use crate::camera::Stamp;
use crate::config::{NodeConfig, NodeMode};
use crate::error::Result;
use crate::localize::State;
use crate::ros::convert::header;
use crate::ros::delivery::robot_topic;
use crate::ros::runtime::{Every, Publisher, latched};

/// Odometry that has sent no frame for this long is silent, and so are its sensors once it has sent no word of them.
const SILENT_AFTER: Duration = Duration::from_secs(2);
const HEALTH_LASTS: Duration = Duration::from_secs(3);

/// What the robot's frames and the map say.
pub struct Facts {
    pub state: State,
    /// As in [`Health`].
    pub odometry: u8,
    /// The time since its last frame, if there has been one.
    pub silence: Option<Duration>,
    pub seconds_since_match: f64,
    pub metres_since_match: f64,
}

pub struct Reporter {
    robot: String,
    publisher: Publisher<Status>,
    health: Option<(Health, Instant)>,
    /// The last that was sent, without what changes all the time.
    sent: Option<Status>,
    heartbeat: Every,
}

impl Reporter {
    pub fn new(node: &mut Node, robot: &str) -> Result<Self> {
        Ok(Self {
            robot: robot.to_owned(),
            publisher: Publisher::new(node, &robot_topic(robot, "status")?, latched())?,
            health: None,
            sent: None,
            heartbeat: Every::new(Duration::from_secs(1)),
        })
    }

    pub fn hear(&mut self, health: Health) {
        self.health = Some((health, Instant::now()));
    }

    pub fn report(&mut self, facts: Facts, node: &NodeConfig, now: Option<Stamp>) {
        let health = self.health(&facts);
        let (state, candidates) = match facts.state {
            State::Lost => (Status::LOST as u8, 0),
            State::Ambiguous { places } => (Status::AMBIGUOUS as u8, places as u32),
            // With no frames, nothing would notice that the robot has moved.
            State::Localized if health.odometry != Health::SILENT as u8 => (Status::LOCALIZED as u8, 0),
            State::Localized | State::Unconfirmed => (Status::UNCONFIRMED as u8, 0),
        };
        let status = Status {
            robot: self.robot.clone(),
            mode: if node.mode == NodeMode::Mapping { Status::MAPPING as u8 } else { Status::LOCALIZATION as u8 },
            state,
            candidates,
            health,
            map_file: node.map_file.replace('\0', ""),
            ..Default::default()
        };
        if self.heartbeat.is_due() || self.sent.as_ref() != Some(&status) {
            self.sent = Some(status.clone());
            let Facts { seconds_since_match, metres_since_match, .. } = facts;
            let header = header(now.unwrap_or(0), &node.map_frame);
            self.publisher.send(&Status { header, seconds_since_match, metres_since_match, ..status });
        }
    }

    fn health(&self, facts: &Facts) -> Health {
        let (mut health, is_fresh) = match &self.health {
            Some((health, heard)) => (health.clone(), heard.elapsed() < HEALTH_LASTS),
            None => (Health { robot: self.robot.clone(), ..Default::default() }, false),
        };
        let is_bridged = is_fresh && health.odometry == Health::BRIDGED as u8;
        health.odometry = match facts.silence.filter(|&silence| silence < SILENT_AFTER) {
            None => Health::SILENT as u8,
            Some(_) if is_bridged && facts.odometry == Health::TRACKING as u8 => Health::BRIDGED as u8,
            Some(_) => facts.odometry,
        };
        for sensor in health.sensors.iter_mut().filter(|_| !is_fresh) {
            (sensor.state, sensor.message) = (SensorHealth::SILENT as u8, "stereo_odometry does not answer".into());
        }
        health
    }
}
