//! The topic `health`: how odometry and its sensors fare, for the optimizer's `status`.

use std::time::Duration;

use r2r::viewmap::msg::{self, Health};

use super::StereoOdometry;
use crate::error::Result;
use crate::odometry::Status;
use crate::rig::{SensorHealth, SensorState};
use crate::ros::delivery::{TRACKING_QOS, server_topic};
use crate::ros::runtime::{Every, Host, Publisher};

/// With no frame for this long, odometry's word on the sensors is stale.
pub const SILENT_AFTER: Duration = Duration::from_secs(2);

pub struct HealthTopic {
    publisher: Publisher<Health>,
    sent: Health,
    heartbeat: Every,
}

impl HealthTopic {
    pub fn new(host: &mut Host<StereoOdometry>, robot: &str) -> Result<Self> {
        Ok(Self {
            publisher: host.publish(&server_topic(host, "health"), TRACKING_QOS)?,
            sent: Health { robot: robot.to_owned(), ..Default::default() },
            heartbeat: Every::new(Duration::from_secs(1)),
        })
    }

    /// Publishes on a change, and once a second. `status` is the last frame's, or None while frames do not come.
    pub fn report(&mut self, status: Option<Status>, sensors: Vec<SensorHealth>) {
        let odometry = match status {
            None => Health::SILENT as u8,
            Some(Status::Lost(_)) => Health::LOST as u8,
            Some(Status::Bridged) => Health::BRIDGED as u8,
            Some(Status::Started | Status::Tracking) => Health::TRACKING as u8,
        };
        let write = |SensorHealth { sensor, state, message }| {
            let (state, message) =
                if status.is_some() { (state, message) } else { (SensorState::Silent, "no frame comes".into()) };
            msg::SensorHealth { name: sensor.to_string(), state: state as u8, message: message.replace('\0', "") }
        };
        let health =
            Health { robot: self.sent.robot.clone(), odometry, sensors: sensors.into_iter().map(write).collect() };
        if self.heartbeat.is_due() || health != self.sent {
            self.publisher.send(&health);
            self.sent = health;
        }
    }
}
