//! `cmd_vel`, as a Twist or a TwistStamped. A node can read a topic as one type only, so its first publisher decides.

use std::time::Duration;

use futures::StreamExt;
use futures::stream::LocalBoxStream;
use r2r::geometry_msgs::msg::{Twist, TwistStamped};
use r2r::{Node, QosProfile};

use super::SimulatedRobot;
use super::pace::Listener;
use crate::camera::Stamp;
use crate::ros::convert::read_stamp;
use crate::ros::runtime::{Every, Host, drain};

const STAMPED: &str = "geometry_msgs/msg/TwistStamped";
const PLAIN: &str = "geometry_msgs/msg/Twist";
const LOOK_EVERY: Duration = Duration::from_millis(200);

type Commands = LocalBoxStream<'static, (Option<Stamp>, Twist)>;

pub fn subscribe(host: &mut Host<SimulatedRobot>) {
    let topic = host.resolve("cmd_vel");
    let mailbox = host.mailbox();
    let mut look = Every::new(LOOK_EVERY);
    let mut chosen: Option<(String, Commands)> = None;
    let mut has_warned = false;
    host.after_spin(move |node| {
        let publishers = look.is_due().then(|| node.get_publishers_info_by_topic(&topic, false).ok()).flatten();
        for kind in publishers.into_iter().flatten().map(|publisher| publisher.topic_type) {
            chosen = chosen.take().or_else(|| Some((kind.clone(), open(node, &topic, &kind)?)));
            if chosen.as_ref().is_none_or(|(read, _)| *read != kind) && !std::mem::replace(&mut has_warned, true) {
                tracing::warn!("{topic}: a publisher of {kind} is not heard; send only {PLAIN} or only {STAMPED}");
            }
        }
        for (stamp, twist) in chosen.iter_mut().flat_map(|(_, commands)| drain(commands)) {
            let _ = mailbox.send(Box::new(move |robot| {
                stamp.into_iter().for_each(|stamp| robot.pace.hear(Listener::Controller, stamp));
                robot.command(&twist).unwrap_or_else(|error| tracing::warn!("cmd_vel: {error}"));
            }));
        }
    });
}

/// Best effort, which hears any publisher.
fn open(node: &mut Node, topic: &str, kind: &str) -> Option<Commands> {
    let qos = QosProfile::sensor_data();
    let unpack = |command: TwistStamped| (Some(read_stamp(&command.header.stamp)), command.twist);
    match kind {
        STAMPED => Some(node.subscribe(topic, qos).ok()?.map(unpack).boxed_local()),
        PLAIN => Some(node.subscribe(topic, qos).ok()?.map(|twist| (None, twist)).boxed_local()),
        _ => None,
    }
}
