//! Each robot's `pose`, `status` and map to odom. This runs on the main thread, so a long solve never delays it.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use r2r::Node;
use r2r::tf2_msgs::msg::TFMessage;
use r2r::viewmap::msg::{Health, Tracking};
use r2r::visualization_msgs::msg::MarkerArray;

use super::rivals::Rivals;
use super::robot::{Correction, Robot, Sighting};
use super::{GraphOptimizer, MAX_ROBOTS};
use crate::camera::Stamp;
use crate::config::{NodeConfig, NodeMode};
use crate::error::Result;
use crate::ros::convert::{SECOND, frame_name};
use crate::ros::delivery::TRACKING_QOS;
use crate::ros::display::robot_markers;
use crate::ros::runtime::{Clock, Every, Host, lock, reliable};

const TF_PERIOD: Duration = Duration::from_millis(45);

struct State {
    map_frame: String,
    clock: Clock,
    robots: BTreeMap<String, Robot>,
    corrections: BTreeMap<String, Correction>,
    rivals: Rivals,
}

/// The worker's handle.
pub struct Live(Arc<Mutex<State>>);

impl Live {
    pub fn start(host: &mut Host<GraphOptimizer>) -> Result<Self> {
        let state = Arc::new(Mutex::new(State {
            map_frame: frame_name(&host.config().node.map_frame),
            clock: host.clock(),
            // The lone robot's topics exist from the start, so that their subscribers miss nothing.
            robots: [(String::new(), Robot::new(host.node(), "")?)].into(),
            corrections: BTreeMap::new(),
            rivals: Rivals::default(),
        }));
        let shared = state.clone();
        host.listen("tracking", TRACKING_QOS, move |node, tracking| {
            lock(&shared).track(node, tracking).unwrap_or_else(|error| tracing::warn!("tracking: {error}"));
        })?;
        let shared = state.clone();
        host.listen("health", TRACKING_QOS, move |node, health| {
            lock(&shared).hear_health(node, health).unwrap_or_else(|error| tracing::warn!("health: {error}"));
        })?;
        for (topic, qos, is_static) in
            [("/tf", reliable(100), false), ("/tf_static", reliable(100).transient_local(), true)]
        {
            let shared = state.clone();
            host.listen(topic, qos, move |_, links| lock(&shared).hear_tf(&links, is_static))?;
        }
        let (shared, settings, mut timer) = (state.clone(), host.settings(), Every::new(TF_PERIOD));
        let tf = host.publish::<TFMessage>("/tf", reliable(100))?;
        let markers = host.publish::<MarkerArray>("robot_markers", reliable(1))?;
        host.after_spin(move |_| {
            if !timer.is_due() {
                return;
            }
            let (node, mut state) = (settings.read(NodeConfig::clone), lock(&shared));
            state.transforms(&node).inspect(|message| tf.send(message));
            let now = state.clock.now();
            state.robots.values_mut().for_each(|robot| robot.report(&node, now));
            if markers.is_heard() {
                markers.send(&state.markers(node.mode));
            }
        });
        Ok(Self(state))
    }

    /// Replaces all corrections. A robot that has none gets no pose and no map to odom.
    pub fn correct(&self, corrections: BTreeMap<String, Correction>) {
        let state = &mut *lock(&self.0);
        state.corrections = corrections;
        for (name, robot) in &mut state.robots {
            robot.place(state.corrections.get(name), &state.map_frame);
        }
    }

    /// The newest frame of each robot whose odometry has a pose.
    pub fn sightings(&self) -> BTreeMap<String, Sighting> {
        lock(&self.0).robots.iter().filter_map(|(name, robot)| Some((name.clone(), robot.sighting()?))).collect()
    }

    pub fn rival(&self) -> Option<String> {
        let state = lock(&self.0);
        state.robots.values().find_map(|robot| state.rivals.diagnostic(robot.odom_frame()?))
    }

    pub fn diagnostic(&self) -> Option<String> {
        let complain = |(name, robot): (&String, &Robot)| {
            let (_, cause) = robot.doubt().filter(|_| robot.is_present())?;
            Some(format!("{name} not localized: {cause}").trim_start().to_owned())
        };
        lock(&self.0).robots.iter().find_map(complain)
    }
}

impl State {
    fn admit(&mut self, node: &mut Node, name: &str) -> Result<()> {
        if !self.robots.contains_key(name) && self.robots.len() <= MAX_ROBOTS {
            self.robots.insert(name.to_owned(), Robot::new(node, name)?);
        }
        Ok(())
    }

    fn track(&mut self, node: &mut Node, tracking: Tracking) -> Result<()> {
        self.admit(node, &tracking.robot)?;
        let Some(robot) = self.robots.get_mut(&tracking.robot) else { return Ok(()) };
        let correction = self.corrections.get(&tracking.robot);
        robot.track(tracking, self.clock.now()).map(|()| robot.place(correction, &self.map_frame))
    }

    fn hear_health(&mut self, node: &mut Node, health: Health) -> Result<()> {
        self.admit(node, &health.robot)?;
        if let Some(robot) = self.robots.get_mut(&health.robot) {
            robot.reporter.hear(health);
        }
        Ok(())
    }

    fn hear_tf(&mut self, message: &TFMessage, is_static: bool) {
        for link in &message.transforms {
            let child = link.child_frame_id.trim_start_matches('/');
            if link.header.frame_id.trim_start_matches('/') == self.map_frame
                || self.robots.values().any(|robot| robot.odom_frame() == Some(child))
            {
                self.rivals.hear(link, is_static);
            }
        }
    }

    fn markers(&self, mode: NodeMode) -> MarkerArray {
        let heard = self.robots.iter().enumerate().filter(|(_, (_, robot))| robot.is_heard());
        let draw = |(number, (name, robot)): (usize, (&String, &Robot))| {
            let doubt = robot.doubt().map(|(label, _)| label);
            let state = doubt.unwrap_or(if mode == NodeMode::Mapping { "mapping" } else { "localized" });
            let label = if name.is_empty() { state.to_owned() } else { format!("{name}: {state}") };
            robot_markers(&self.map_frame, number, robot.site_from_base, label, doubt.is_none())
        };
        MarkerArray { markers: heard.flat_map(draw).collect() }
    }

    fn transforms(&mut self, node: &NodeConfig) -> Option<TFMessage> {
        let (now, ahead) = (self.clock.now(), (node.transform_tolerance * SECOND as f64) as Stamp);
        let robots = self.robots.values_mut().filter(|_| node.publish_map_tf);
        let transforms: Vec<_> = robots.filter_map(|robot| robot.transform(&self.map_frame, now, ahead)).collect();
        transforms.iter().for_each(|link| self.rivals.note_own(link));
        (!transforms.is_empty()).then_some(TFMessage { transforms })
    }
}
