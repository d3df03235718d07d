//! The node `simulated_robot`: a differential drive in the furnished hall, which `cmd_vel` or the keyboard steers.

mod commands;
mod keyboard;
mod pace;

use std::time::Duration;

use r2r::geometry_msgs::msg::{PoseStamped, PoseWithCovarianceStamped, Twist};
use r2r::std_msgs::msg::String as Text;
use r2r::std_srvs::srv::SetBool;
use r2r::viewmap::msg::Tracking;

use self::keyboard::Keyboard;
use self::pace::{Listener, Pace};
use super::convert::{frame_name, header, read_pose, read_stamp, write_pose};
use super::dataset_player::Publishers;
use super::delivery::{TRACKING_QOS, server_topic};
use super::runtime::{Host, Publisher, Settings, Status, Worker, reliable};
use crate::error::Result;
use crate::input::sim::site::{Fault, Layout, Rig, Simulation};
use crate::input::stream::CameraKind;

/// The camera's metres above the floor, and the radians by which it looks down.
const CAMERA_HEIGHT: f64 = 0.7;
const CAMERA_PITCH: f64 = 0.17;
/// Collisions that a late subscriber is told of.
const COLLISION_DEPTH: usize = 100;
/// How often it looks whether the nodes have answered, or a key was pressed.
const POLL: Duration = Duration::from_millis(20);

pub struct SimulatedRobot {
    simulation: Simulation,
    pace: Pace,
    keyboard: Option<Keyboard>,
    settings: Settings,
    base_frame: String,
    map_frame: String,
    sensors: Publishers,
    true_pose: Publisher<PoseStamped>,
    collisions: Publisher<Text>,
    is_unplugged: bool,
    frame_count: usize,
    collision_count: usize,
}

impl Worker for SimulatedRobot {
    const PARAMETERS: &'static [&'static str] =
        &["base_frame", "map_frame", "fleet", "rate", "simulated_depth", "simulated_width", "keyboard"];

    fn new(host: &mut Host<Self>) -> Result<Self> {
        let node = host.config().node.clone();
        let rig = Rig {
            width: node.simulated_width,
            has_depth: node.simulated_depth,
            height: CAMERA_HEIGHT,
            pitch: CAMERA_PITCH,
            ..Rig::default()
        };
        let base_frame = frame_name(&node.base_frame);
        let kind = if rig.has_depth { CameraKind::Depth } else { CameraKind::Stereo };
        Self::listen(host)?;
        Ok(Self {
            simulation: Simulation::new(Layout::Furnished.build(0), rig),
            pace: Pace::default(),
            keyboard: node.keyboard.then(Keyboard::open).flatten(),
            settings: host.settings(),
            sensors: Publishers::new(host, &base_frame, &[kind])?,
            base_frame,
            map_frame: node.map_frame,
            true_pose: host.publish("true_pose", reliable(10))?,
            collisions: host.publish("collisions", reliable(COLLISION_DEPTH).transient_local())?,
            is_unplugged: false,
            frame_count: 0,
            collision_count: 0,
        })
    }

    fn work(&mut self) -> Result<Option<Duration>> {
        if self.frame_count == 0 && !self.sensors.are_all_heard() && !self.true_pose.is_heard() {
            return Ok(None);
        }
        if let Some(wait) = self.pace.wait(self.settings.read(|node| node.rate)) {
            return Ok(Some(wait.min(POLL)));
        }
        if let Some([speed, turn_rate]) = self.keyboard.as_mut().and_then(Keyboard::velocity) {
            self.simulation.command(speed, turn_rate)?;
        }
        let mut moment = self.simulation.step();
        let stamp = moment.frame.stamp;
        if self.is_unplugged {
            moment.frame.cameras.clear();
        }
        self.pace.begin(stamp, !self.is_unplugged && self.sensors.is_first_heard());
        self.sensors.play(&moment.frame);
        self.true_pose
            .send(&PoseStamped { header: header(stamp, &self.map_frame), pose: write_pose(&moment.world_from_base) });
        for name in moment.collisions {
            let place = moment.world_from_base.translation;
            let data = format!("{name} at x {:.2}, y {:.2}", place.x, place.y);
            tracing::warn!("collision: {data}");
            self.collisions.send(&Text { data });
            self.collision_count += 1;
        }
        self.frame_count += 1;
        Ok(Some(Duration::ZERO))
    }

    fn status(&mut self) -> Status {
        let message =
            if self.frame_count > 0 { "running" } else { "waiting for a subscriber to its camera or true_pose" };
        Status::ok(message).with("frames", self.frame_count).with("collisions", self.collision_count)
    }
}

impl SimulatedRobot {
    fn listen(host: &mut Host<Self>) -> Result<()> {
        commands::subscribe(host);
        host.subscribe(&server_topic(host, "tracking"), TRACKING_QOS, |robot, tracking: Tracking| {
            if tracking.base_frame == robot.base_frame {
                robot.pace.hear(Listener::Odometry, read_stamp(&tracking.header.stamp));
            }
            Ok(())
        })?;
        host.subscribe("pose", reliable(10), |robot, pose: PoseWithCovarianceStamped| {
            robot.pace.hear(Listener::Optimizer, read_stamp(&pose.header.stamp));
            Ok(())
        })?;
        host.subscribe("kidnap", reliable(1), |robot, place: PoseStamped| {
            let place = read_pose(&place.pose)?;
            robot.simulation.kidnap(place.translation.x, place.translation.y, place.rotation.euler_angles().2)
        })?;
        host.serve::<SetBool::Service>("cover_camera", |robot, request| robot.set_fault(Fault::Dark, request.data))?;
        host.serve::<SetBool::Service>("freeze_camera", |robot, request| robot.set_fault(Fault::Frozen, request.data))?;
        host.serve::<SetBool::Service>("unplug_camera", |robot, request| {
            robot.is_unplugged = request.data;
            SetBool::Response { success: true, message: String::new() }
        })
    }

    fn set_fault(&mut self, fault: Fault, is_on: bool) -> SetBool::Response {
        self.simulation.faults.retain(|other| *other != fault);
        self.simulation.faults.extend(is_on.then_some(fault));
        SetBool::Response { success: true, message: String::new() }
    }

    /// A command takes over from the keyboard.
    fn command(&mut self, twist: &Twist) -> Result<()> {
        self.keyboard.iter_mut().for_each(Keyboard::release);
        self.simulation.command(twist.linear.x, twist.angular.z)
    }
}
