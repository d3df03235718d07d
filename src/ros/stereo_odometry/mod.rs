//! The node `stereo_odometry`: camera topics in; `odom`, TF and views out.

mod corrections;
mod describing;
mod health;
mod live_outputs;
mod publishing;

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use r2r::viewmap::srv::CurrentView;

use self::describing::Describing;
use self::health::{HealthTopic, SILENT_AFTER};
use self::live_outputs::LiveOutputs;
use self::publishing::{Publishing, Sample};
use super::convert::{frame_name, write_view};
use super::delivery::Uplink;
use super::display::Thumbnails;
use super::reply::reply;
use super::runtime::{Host, Status, Worker, unique_number};
use super::sensors::{self, Mount, Sensing, Sensors};
use crate::camera::Stamp;
use crate::error::{Error, Result};
use crate::geometry::Pose;
use crate::input::stream::Message;
use crate::odometry::{self, Describer, Odometry, PendingView, Step};
use crate::pipeline::RecentFrames;
use crate::rig::RigFrame;

/// When frames stop for this long, what odometry still holds goes to the map.
const FLUSH_AFTER: Duration = Duration::from_secs(1);
/// An older frame is not the current one.
const CURRENT: Duration = Duration::from_secs(10);
/// Nanoseconds past the last frame for which the IMU alone gives a pose. A cheap one drifts by a few centimetres in
/// this time, and a controller should notice a camera that has stopped.
const MAX_PREDICTION: Stamp = 500_000_000;

pub struct StereoOdometry {
    sensors: Sensors,
    odometry: Odometry,
    mount: Mount,
    publishing: Publishing,
    live_outputs: LiveOutputs,
    describing: Describing,
    recent: RecentFrames,
    health: HealthTopic,
    uplink: Uplink,
    /// For `current_view`.
    describer: Describer,
    /// Located frames that wait for TF.
    samples: VecDeque<Sample>,
    newest: Option<(RigFrame, Step)>,
    /// Frames since odometry last handed over all that it held.
    unflushed: usize,
    frames: usize,
    lost_frames: usize,
    sessions: usize,
}

impl Worker for StereoOdometry {
    const PARAMETERS: &'static [&'static str] = &[
        "odom_frame",
        "base_frame",
        "publish_odom_tf",
        "publish_period",
        "qos",
        "compressed",
        "fleet",
        "camera.",
        "odometry.",
        "view.",
        "features.",
        "grid.",
        "dense.",
    ];

    fn new(host: &mut Host<Self>) -> Result<Self> {
        if host.resolve("wheel_odom") == host.resolve("odom") {
            let cure = "rename the output, as with the launch argument odom:=visual_odom";
            return Err(Error::input(host.resolve("odom"), format!("is both wheel_odom and this node's odom; {cure}")));
        }
        let (config, uplink) = (host.config().clone(), Uplink::new(host)?);
        let publishing = Publishing::new(host, uplink.clone())?;
        sensors::subscribe_tf(host)?;
        sensors::subscribe_odometry(host, "wheel_odom")?;
        sensors::subscribe_imu(host, "imu")?;
        host.serve::<CurrentView::Service>(
            "current_view",
            |node, _| reply!(CurrentView::Response, node.current_view(), with fields),
        )?;
        Ok(Self {
            odometry: Odometry::new(&config.odometry, &config.view, unique_number()),
            mount: Mount::new(&config.node.base_frame),
            publishing,
            live_outputs: LiveOutputs::new(host)?,
            describing: Describing::start(
                Describer::new(&config, &uplink.robot)?,
                uplink.clone(),
                Thumbnails::new(host)?,
            ),
            recent: RecentFrames::new(config.dense.enable),
            describer: Describer::new(&config, &uplink.robot)?,
            health: HealthTopic::new(host, &uplink.robot)?,
            uplink,
            sensors: Sensors::stereo(host)?,
            samples: VecDeque::new(),
            newest: None,
            unflushed: 0,
            frames: 0,
            lost_frames: 0,
            sessions: 0,
        })
    }

    fn work(&mut self) -> Result<Option<Duration>> {
        let frame = self.sensors.pop();
        let is_busy = frame.is_some();
        match frame {
            Some(frame) => self.track(frame),
            None if self.unflushed > 0 && self.sensors.is_silent_for(FLUSH_AFTER) => {
                self.odometry.flush();
                self.unflushed = 0;
            }
            None => {}
        }
        self.publish();
        Ok(is_busy.then_some(Duration::ZERO))
    }

    fn tick(&mut self) {
        self.publishing.refresh_path();
        let current = self.newest.as_ref().filter(|_| !self.sensors.is_silent_for(SILENT_AFTER));
        self.health.report(current.map(|(_, step)| step.status), self.odometry.sensor_health());
    }

    fn status(&mut self) -> Status {
        // Counted before the uplink is asked, so that nothing passes from here to there unseen.
        let held = self.unflushed + self.samples.len() + self.describing.waiting();
        let step = self.newest.as_ref().map(|(_, step)| step);
        let diagnostics = self.mount.diagnostic().into_iter().chain(self.publishing.diagnostic());
        let diagnostics: Vec<String> =
            diagnostics.chain(self.odometry.warnings()).chain(self.live_outputs.warnings()).collect();
        let status = match (step.map(|step| step.status), diagnostics.is_empty()) {
            (Some(odometry::Status::Lost(cause)), _) => Status::error(format!("lost: {cause}")),
            (Some(odometry::Status::Bridged), _) => Status::warning("vision has failed; wheels or the IMU stand in"),
            (_, false) => Status::warning(diagnostics.join(". ")),
            (None, _) => Status::warning("no frame could be used"),
            _ => Status::ok("tracking"),
        };
        let status = self.uplink.status(self.sensors.status(status));
        let sensors = self.odometry.sensor_health().into_iter();
        let unused = sensors.filter(|health| health.state >= crate::rig::SensorState::SetAside);
        let unused: Vec<_> = unused.map(|health| health.sensor.to_string()).collect();
        let status = status.with("unused_sensors", unused.join(" "));
        corrections::add(status, &self.odometry.correction())
            .with("held_frames", held)
            .with("lost_frames", self.lost_frames)
            .with("sessions", self.sessions)
            .with("inliers", step.map_or(0, |step| step.inliers))
    }

    fn summary(&self) -> Option<String> {
        let (frames, lost, dropped) = (self.frames, self.lost_frames, self.sensors.assembler.counts().losses.dropped);
        (frames > 0).then(|| format!("{frames} frames, {lost} lost, {dropped} dropped; sessions: {}", self.sessions))
    }

    fn finish(&mut self) -> Result<()> {
        self.odometry.flush();
        self.send_output();
        self.describing.finish();
        self.uplink.finish();
        Ok(())
    }
}

impl Sensing for StereoOdometry {
    fn on_sensor(&mut self, message: Message) {
        if let Message::Transform(transform) = &message {
            self.publishing.notice(transform);
        }
        let is_imu = matches!(message, Message::Imu(_));
        self.sensors.push(message);
        if is_imu && self.publishing.wants_predictions() {
            self.predict();
        }
    }
}

impl StereoOdometry {
    fn track(&mut self, frame: RigFrame) {
        let step = match self.odometry.process(&frame) {
            Ok(step) => step,
            Err(error) => return tracing::warn!("{error}"),
        };
        match step.status {
            odometry::Status::Started => self.sessions += 1,
            odometry::Status::Lost(_) => self.lost_frames += 1,
            _ => {}
        }
        self.recent.note(&frame, &step);
        let (stamp, session) = (frame.stamp, self.odometry.session().unwrap_or(0));
        self.samples.push_back(Sample { stamp, session, estimate: step.estimate, made: Instant::now() });
        self.live_outputs
            .show(&frame, step.status, || self.odometry.tracked_points())
            .unwrap_or_else(|error| tracing::warn!("tracked_image: {error}"));
        (self.newest, self.unflushed, self.frames) = (Some((frame, step)), self.unflushed + 1, self.frames + 1);
    }

    /// Carries the last frame's pose on to the IMU's newest sample.
    fn predict(&mut self) {
        let Some((frame, _)) = self.newest.as_ref().filter(|(_, step)| step.estimate.is_some()) else { return };
        let samples: Vec<_> = self.sensors.assembler.pending_imu().collect();
        let is_near = samples.last().is_some_and(|last| last.stamp.saturating_sub(frame.stamp) <= MAX_PREDICTION);
        // Until the first frame is out, the mount is not known.
        if is_near
            && self.samples.is_empty()
            && let Some((stamp, estimate)) = self.odometry.propagate(&samples)
        {
            self.publishing.publish_prediction(stamp, &estimate, &self.mount.latest(), &self.mount.anchor());
        }
    }

    /// Publishes each frame whose mount has come or is overdue. Views wait for the first.
    fn publish(&mut self) {
        while let Some(sample) = self.samples.front() {
            let assembler = &self.sensors.assembler;
            let Some(mount) = self.mount.at(assembler, sample.stamp, sample.made) else { return };
            self.publishing.publish(sample, &mount, &self.mount.anchor());
            self.publishing.release(assembler.tf());
            if let Some((frame, step)) = self.newest.as_ref().filter(|_| self.samples.len() == 1) {
                self.live_outputs.scan(frame, step, &mount);
            }
            self.samples.pop_front();
        }
        self.publishing.release(self.sensors.assembler.tf());
        self.send_output();
    }

    fn send_output(&mut self) {
        for output in self.odometry.take_output() {
            self.describing.send(
                self.recent.attach(output),
                self.sensors.assembler.camera_frame(),
                self.mount.latest(),
            );
        }
    }

    fn current_view(&mut self) -> Result<(String, CurrentView::Response)> {
        let Some((frame, step)) = self.newest.as_ref().filter(|_| !self.sensors.is_silent_for(CURRENT)) else {
            return Err(Error::input("stereo_odometry", "has no current frame; /diagnostics says why"));
        };
        let odom_from_camera = step.estimate.map(|estimate| estimate.odom_from_camera.pose);
        let odom_from_view = odom_from_camera.unwrap_or_else(Pose::identity);
        let view = self
            .describer
            .describe(&PendingView { odom_from_view, ..PendingView::alone(&frame.cameras[0], unique_number()) })?;
        let mut view = write_view(&view, self.sensors.assembler.camera_frame(), &self.mount.latest());
        // A sender tells the optimizer that the view's open-loop pose is real.
        view.delivery.sender = odom_from_camera.map_or(0, |_| self.uplink.sender);
        let base_frame = frame_name(self.mount.base_frame());
        Ok(("described".into(), CurrentView::Response { view, base_frame, ..Default::default() }))
    }
}
