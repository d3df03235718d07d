//! The node `graph_optimizer`: the only writer of the map. It also decides the order in which the recognizer works.

mod live;
mod recognizer;
mod services;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use r2r::geometry_msgs::msg::PoseWithCovarianceStamped;
use r2r::viewmap::msg;

use self::live::{Correction, Live};
use self::recognizer::RecognizerLink;
use super::convert::{forward_mount, frame_name, read_matches, read_pose};
use super::delivery::{self, Inbox, Message};
use super::display::MapDisplay;
use super::runtime::{Every, Host, Publisher, Settings, Status, Worker, reliable};
use crate::config::{Config, NodeMode};
use crate::error::{Error, Result};
use crate::geometry::{Pose, UncertainPose};
use crate::map::Mode;
use crate::pipeline::{Answer, Backend, leave_out_if_bad};
use crate::view::{Trail, View};

/// Robots that one server follows.
const MAX_ROBOTS: usize = 64;
const RECEIPT_PERIOD: Duration = Duration::from_millis(300);

/// What a robot's newest view said.
struct Source {
    sender: u64,
    session: u64,
    mount: Pose,
}

pub struct GraphOptimizer {
    config: Config,
    settings: Settings,
    backend: Backend,
    inbox: Inbox,
    receipts: Publisher<msg::Receipt>,
    recognizer: RecognizerLink,
    sources: BTreeMap<String, Source>,
    live: Live,
    display: MapDisplay,
    is_paused: bool,
    is_changed: bool,
    /// Why the map can take nothing more.
    failure: Option<Error>,
    confirming: Every,
    heartbeat: Every,
    received_views: usize,
}

impl Worker for GraphOptimizer {
    const PARAMETERS: &'static [&'static str] = &[
        "check.",
        "localize.",
        "map_frame",
        "publish_map_tf",
        "transform_tolerance",
        "map_file",
        "mode",
        "publish_period",
        "features.",
        "graph.",
        "map.",
        "grid.",
    ];

    fn new(host: &mut Host<Self>) -> Result<Self> {
        let config = host.config().clone();
        let map_file = Some(Path::new(&config.node.map_file)).filter(|path| !path.as_os_str().is_empty());
        let backend = Backend::open(&config, config.node.mode.into(), map_file)?;
        host.subscribe("views", delivery::QOS, |node, view| node.receive(Message::View(Box::new(view))))?;
        host.subscribe("trails", delivery::QOS, |node, trail| node.receive(Message::Trail(trail)))?;
        host.subscribe("view_matches", reliable(100), Self::on_matches)?;
        host.subscribe("initialpose", reliable(1).best_effort(), Self::on_hint)?;
        services::serve(host)?;
        Ok(Self {
            config,
            settings: host.settings(),
            backend,
            inbox: Inbox::default(),
            receipts: host.publish("receipts", reliable(100))?,
            recognizer: RecognizerLink::new(host)?,
            sources: BTreeMap::new(),
            live: Live::start(host)?,
            display: MapDisplay::new(host)?,
            is_paused: false,
            is_changed: true,
            failure: None,
            confirming: Every::new(RECEIPT_PERIOD),
            heartbeat: Every::new(Duration::from_secs(1)),
            received_views: 0,
        })
    }

    fn work(&mut self) -> Result<Option<Duration>> {
        let message = self.inbox.take_next();
        let is_busy = message.is_some();
        if let Some((sender, message)) = message {
            match leave_out_if_bad(self.store(sender, message)) {
                Ok(_) => self.inbox.advance(sender),
                Err(failure) => self.failure = Some(failure),
            }
        }
        if std::mem::take(&mut self.is_changed) {
            self.publish_changes();
        }
        Ok(is_busy.then_some(Duration::ZERO))
    }

    fn tick(&mut self) {
        if self.confirming.is_due() {
            self.confirm();
        }
        if self.heartbeat.is_due() {
            self.receipts.send(&msg::Receipt { sender: 0, next: 0, epoch: self.recognizer.epoch() });
            self.recognizer.announce(self.backend.mapper(), self.is_paused);
        }
        let mount = match self.sources.len() {
            0 | 1 => Some(self.sources.values().next().map_or_else(forward_mount, |source| source.mount)),
            _ => None,
        };
        self.display.refresh(self.backend.map(), mount);
    }

    fn status(&mut self) -> Status {
        let (counts, is_localizing) = (self.backend.map().counts(), !self.backend.is_mapping());
        let status = match (&self.failure, self.recognizer.diagnostic(), self.live.diagnostic()) {
            (Some(failure), ..) => Status::error(format!("{failure}; the robots keep their views until this is fixed")),
            _ if self.is_paused => Status::warning("paused; call resume"),
            _ if is_localizing && counts.views == 0 => {
                Status::warning("not localized: the map is empty; call load_map")
            }
            (_, Some(diagnostic), _) => Status::warning(diagnostic),
            _ if self.sources.is_empty() => {
                Status::warning("not localized: no view has come; see stereo_odometry or mono_mapper")
            }
            (_, _, Some(diagnostic)) => Status::warning(diagnostic),
            _ => Status::ok(if is_localizing { "localized" } else { "mapping" }),
        };
        status
            .with("mode", if is_localizing { "localization" } else { "mapping" })
            .with("map_file", self.settings.read(|node| node.map_file.clone()))
            .with("views", counts.views)
            .with("links", counts.links)
            .with("loops", counts.loops)
            .with("islands", counts.components)
            .with("sessions", counts.sessions)
            .with("robots", self.sources.len())
            .with("received_views", self.received_views)
            .with("unmatched_views", self.recognizer.waiting())
    }

    fn summary(&self) -> Option<String> {
        let (counts, file) = (self.backend.map().counts(), self.settings.read(|node| node.map_file.clone()));
        let kept = match (self.backend.is_mapping(), file.as_str()) {
            (false, _) => "it is unchanged".to_owned(),
            (true, "") => "it has no file, so call save_map to keep it".to_owned(),
            (true, file) => format!("it is saved in {file}"),
        };
        let is_done = self.received_views > 0 && self.recognizer.waiting() == 0;
        is_done.then(|| format!("the map has {} views and {} loops; {kept}. Ctrl+C stops", counts.views, counts.loops))
    }

    fn finish(&mut self) -> Result<()> {
        self.confirm();
        self.backend.mapper().finish()
    }
}

impl GraphOptimizer {
    fn receive(&mut self, message: Message) -> Result<()> {
        self.inbox.receive(message);
        Ok(())
    }

    fn store(&mut self, sender: u64, message: Message) -> Result<()> {
        match message {
            _ if self.is_paused => Ok(()),
            Message::View(message) => self.store_view(sender, &message),
            Message::Trail(message) => {
                self.display.on_trail();
                self.backend.add_endless_trail(Trail::from_bytes(&message.data)?)
            }
        }
    }

    fn store_view(&mut self, sender: u64, message: &msg::View) -> Result<()> {
        let (view, mount) = (View::from_bytes(&message.data)?, read_pose(&message.mount)?);
        if self.sources.len() >= MAX_ROBOTS && !self.sources.contains_key(&view.robot) {
            return Err(Error::input(&view.robot, format!("one server follows at most {MAX_ROBOTS} robots")));
        }
        let Some(view) = self.backend.add_view(Arc::new(view), Some(mount))? else { return Ok(()) };
        self.sources.insert(view.robot.clone(), Source { sender, session: view.id.session, mount });
        self.recognizer.ask(view);
        (self.is_changed, self.received_views) = (true, self.received_views + 1);
        Ok(())
    }

    fn on_matches(&mut self, message: msg::ViewMatches) -> Result<()> {
        let matches = read_matches(&message)?;
        if !self.recognizer.accept(message.epoch, matches.query) {
            return Ok(());
        }
        self.is_changed = true;
        self.backend.add_answer(&Answer { matches, learned: Some(message.learned).filter(|bytes| !bytes.is_empty()) })
    }

    /// RViz gives the base's pose. It is meant for the one robot, and a fleet has no such robot.
    fn on_hint(&mut self, hint: PoseWithCovarianceStamped) -> Result<()> {
        let (given, wanted) = (frame_name(&hint.header.frame_id), frame_name(&self.config.node.map_frame));
        if !given.is_empty() && given != wanted {
            return Err(Error::input(given, format!("is not the map frame; set RViz's fixed frame to {wanted}")));
        }
        let mount = self.sources.get("").map_or_else(forward_mount, |source| source.mount);
        let map_from_body = self.backend.map().level_from_map().inverse() * read_pose(&hint.pose.pose)? * mount;
        if !self.backend.is_mapping() {
            self.backend.set_hint("", map_from_body);
            self.recognizer.ask_again("");
        }
        tracing::info!("initialpose is taken as a hint: it counts once the camera recognises a place near it");
        self.is_changed = true;
        Ok(())
    }

    fn publish_changes(&mut self) {
        self.recognizer.announce(self.backend.mapper(), self.is_paused);
        let level = self.backend.map().level_from_map();
        let correction = |(robot, source): (&String, &Source)| {
            let found = self.backend.guessed_map_from_odom(robot)?;
            let map_from_odometry = UncertainPose { pose: level * found.pose, ..found };
            Some((robot.clone(), Correction { sender: source.sender, session: source.session, map_from_odometry }))
        };
        self.live.correct(self.sources.iter().filter_map(correction).collect());
        let changes = self.backend.mapper().take_changes();
        self.display.on_changes(self.backend.map(), &changes);
    }

    /// Sends receipts for what is on the disk.
    fn confirm(&mut self) {
        let progress = self.inbox.take_progress();
        if progress.is_empty() {
            return;
        }
        self.failure = self.backend.mapper().commit().err();
        for (sender, next) in progress.into_iter().filter(|_| self.failure.is_none()) {
            self.receipts.send(&msg::Receipt { sender, next, epoch: self.recognizer.epoch() });
        }
    }
}

impl From<NodeMode> for Mode {
    fn from(mode: NodeMode) -> Self {
        match mode {
            NodeMode::Mapping => Self::Mapping,
            NodeMode::Localization => Self::Localization,
        }
    }
}
