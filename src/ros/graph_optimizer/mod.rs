//! The node `graph_optimizer`: the only writer of the map. It also decides the order in which the recognizer works.

mod last_poses;
mod live;
mod note;
mod recognizer;
mod resume;
mod rivals;
mod robot;
mod services;
mod starts;
mod status;
mod upkeep;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use r2r::geometry_msgs::msg::PoseWithCovarianceStamped;
use r2r::viewmap::msg;

use self::live::Live;
use self::recognizer::RecognizerLink;
use self::resume::{Opened, Resumption};
use self::robot::Correction;
use self::starts::{Starts, read_given};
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

/// What a robot's newest view said, or the frame at which it was given a pose.
struct Source {
    sender: u64,
    session: u64,
    mount: Pose,
    odometry_from_view: Pose,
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
    starts: Starts,
    resumption: Resumption,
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
        "initial_pose",
        "start_at_last_pose",
        "state_file",
        "publish_period",
        "features.",
        "graph.",
        "map.",
        "grid.",
    ];

    fn new(host: &mut Host<Self>) -> Result<Self> {
        let mut config = host.config().clone();
        let resumption = Resumption::new(&config.node);
        let backend = reopen(&mut config, &resumption)?;
        host.settings().write(|node| node.clone_from(&config.node));
        let starts = Starts::at_launch(&config.node, &backend, config.node.map_file == host.config().node.map_file)?;
        host.subscribe("views", delivery::QOS, |node, view| node.receive(Message::View(Box::new(view))))?;
        host.subscribe("trails", delivery::QOS, |node, trail| node.receive(Message::Trail(trail)))?;
        host.subscribe("view_matches", reliable(100), Self::on_matches)?;
        host.subscribe("initialpose", reliable(1).best_effort(), Self::on_initial_pose)?;
        services::serve(host)?;
        upkeep::serve(host)?;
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
            starts,
            resumption,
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
        self.follow_robots();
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
        let rival = self.live.rival().filter(|_| self.settings.read(|node| node.publish_map_tf));
        let status = match (&self.failure, rival.or(self.recognizer.diagnostic()), self.live.diagnostic()) {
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
        self.resumption.end();
        self.follow_robots();
        self.starts.finish(&self.backend);
        self.confirm();
        self.backend.map().allow_rescue(vec![std::env::temp_dir().join("rescued.viewmap")]);
        self.backend.mapper().finish()?;
        self.backend.map().rescued().map_or(Ok(()), Err)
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
        // A start must be known before the view that begins a map.
        self.follow_robots();
        let Some(view) = self.backend.add_view(Arc::new(view), Some(mount))? else { return Ok(()) };
        let odometry_from_view = view.odom_from_view * view.provenance.body_from_view.inverse();
        self.sources.insert(view.robot.clone(), Source { sender, session: view.id.session, mount, odometry_from_view });
        self.recognizer.ask(view);
        (self.is_changed, self.received_views) = (true, self.received_views + 1);
        self.starts.found_map(&mut self.backend)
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
    fn on_initial_pose(&mut self, message: PoseWithCovarianceStamped) -> Result<()> {
        let (given, wanted) = (frame_name(&message.header.frame_id), frame_name(&self.config.node.map_frame));
        if !given.is_empty() && given != wanted {
            return Err(Error::input(given, format!("is not the map frame; set RViz's fixed frame to {wanted}")));
        }
        let is_joined = self.backend.is_mapping() && self.backend.mapper().has_joined("");
        self.give_pose(read_given(&message.pose)?);
        match is_joined {
            true => tracing::info!("initialpose is not used: the session that is being mapped has joined the map"),
            false => tracing::info!("initialpose is taken as the pose, unconfirmed, and as a hint to recognition"),
        }
        Ok(())
    }

    /// Says where the lone robot's base is. It holds from its newest frame, or if it has none from its next.
    fn give_pose(&mut self, site_from_base: UncertainPose) {
        self.starts.give(site_from_base);
        self.follow_robots();
    }

    /// Gives each robot its start, if one is due, and remembers its pose.
    fn follow_robots(&mut self) {
        for (robot, sighting) in self.live.sightings() {
            if !self.starts.follow(&mut self.backend, &robot, &sighting) {
                continue;
            }
            let frame = sighting.frame;
            if self.backend.map_from_odom(&robot).is_some() && !self.backend.mapper().has_joined(&robot) {
                let source = Source {
                    sender: frame.sender,
                    session: frame.session,
                    mount: frame.mount,
                    odometry_from_view: frame.camera,
                };
                self.sources.insert(robot.clone(), source);
            }
            if !self.backend.is_mapping() {
                self.recognizer.ask_again(&robot);
            }
            self.is_changed = true;
        }
        self.starts.found_map(&mut self.backend).unwrap_or_else(|error| tracing::warn!("{error}"));
    }

    fn publish_changes(&mut self) {
        self.recognizer.announce(self.backend.mapper(), self.is_paused);
        let level = self.backend.map().level_from_map();
        let correction = |(robot, &Source { sender, session, odometry_from_view, .. }): (&String, &Source)| {
            let found = self.backend.guessed_map_from_odom(robot);
            let correction = Correction {
                sender,
                session,
                standing: self.backend.standing(robot),
                odometry_from_view,
                site_from_odometry: found.map(|found| UncertainPose { pose: level * found.pose, ..found }),
                is_guess: found.is_some() && self.backend.map_from_odom(robot).is_none(),
            };
            (robot.clone(), correction)
        };
        self.live.correct(self.sources.iter().map(correction).collect());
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

/// Opens the map that the parameters name, or the one that the node's last life had, and then changes them to that.
fn reopen(config: &mut Config, resumption: &Resumption) -> Result<Backend> {
    let recalled = resumption.recall();
    if let Some((Opened { map_file, mode }, path)) = &recalled {
        tracing::info!(
            "going on with the map `{map_file}` and the mode of before the restart, as {} has them",
            path.display()
        );
        (config.node.map_file, config.node.mode) = (map_file.clone(), *mode);
    }
    let map_file = Some(Path::new(&config.node.map_file)).filter(|path| !path.as_os_str().is_empty());
    Backend::open(config, config.node.mode.into(), map_file).map_err(|error| match recalled {
        Some((_, path)) => Error::file(path, format!("names the last map, {error}; delete it to start with map_file")),
        None => error,
    })
}

impl From<NodeMode> for Mode {
    fn from(mode: NodeMode) -> Self {
        match mode {
            NodeMode::Mapping => Self::Mapping,
            NodeMode::Localization => Self::Localization,
        }
    }
}
