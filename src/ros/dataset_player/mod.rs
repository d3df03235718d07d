//! The node `dataset_player`: a recording or the simulated world as a robot's sensor topics. It starts when someone
//! subscribes, and exits at the end.

mod publishers;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use r2r::viewmap::msg::Tracking;

pub use self::publishers::Publishers;
use super::convert::{frame_name, read_stamp};
use super::delivery::{TRACKING_QOS, server_topic};
use super::runtime::{self, Host, Settings, Status, Worker};
use crate::camera::Stamp;
use crate::config::Config;
use crate::error::Result;
use crate::input::stream::CameraKind;
use crate::input::{InputOptions, Recording, sim, split_list};
use crate::rig::RigFrame;

/// How long a frame waits for odometry's answer: while none has ever come, and once one has.
const FIRST_ANSWER_WAIT: Duration = Duration::from_secs(5);
const ANSWER_WAIT: Duration = Duration::from_secs(30);
/// The longest pause between two frames, in seconds, whatever their stamps.
const MAX_GAP: f64 = 5.0;
/// For subscribers to finish connecting before the first frame, and reading after the last.
const SETTLE: Duration = Duration::from_secs(1);
/// How long after the first images have a subscriber the other images wait for one.
const SUBSCRIBER_WAIT: Duration = Duration::from_secs(3);
/// After a longer stall the pace resumes from the present, with no burst to catch up.
const STALL: Duration = Duration::from_millis(100);

/// Names Fast DDS's file of profiles. Other middleware ignores it.
pub const PROFILE_VARIABLE: &str = "FASTRTPS_DEFAULT_PROFILES_FILE";

/// The installed profile that gives a frame's images room in shared memory. None if the user has set Fast DDS up.
pub fn dds_profile() -> Option<PathBuf> {
    let variables = [PROFILE_VARIABLE, "FASTDDS_DEFAULT_PROFILES_FILE", "FASTDDS_BUILTIN_TRANSPORTS"];
    let is_set_up = variables.iter().any(|name| std::env::var_os(name).is_some_and(|value| !value.is_empty()))
        || Path::new("DEFAULT_FASTRTPS_PROFILES.xml").exists();
    let profile = std::env::current_exe().ok()?.ancestors().nth(3)?.join("share/viewmap/params/fastdds.xml");
    (!is_set_up && profile.is_file()).then_some(profile)
}

type Frames = Box<dyn Iterator<Item = Result<RigFrame>> + Send>;

pub struct DatasetPlayer {
    frames: Frames,
    next: Option<RigFrame>,
    base_frame: String,
    settings: Settings,
    publishers: Publishers,
    /// When the first images got a subscriber, and when all had one or were given up on.
    first_heard: Option<Instant>,
    all_heard: Option<Instant>,
    /// The stamp of the last frame played, and when it was due.
    last: Option<(Stamp, Instant)>,
    /// The stamp that odometry last answered.
    answered: Option<Stamp>,
    /// Whether an odometry is there to answer.
    has_odometry: Arc<AtomicBool>,
    played: usize,
}

impl Worker for DatasetPlayer {
    const PARAMETERS: &'static [&'static str] = &[
        "base_frame",
        "fleet",
        "input",
        "input_calib",
        "input_left_topic",
        "input_right_topic",
        "input_depth_topic",
        "input_wheels",
        "rate",
        "camera.",
    ];

    fn new(host: &mut Host<Self>) -> Result<Self> {
        let (mut frames, kinds) = open(host.config())?;
        let (base_frame, next) = (frame_name(&host.config().node.base_frame), frames.next().transpose()?);
        let mut publishers = Publishers::new(host, &base_frame, &kinds)?;
        next.iter().for_each(|first| publishers.place(first));
        host.subscribe(&server_topic(host, "tracking"), TRACKING_QOS, |player, tracking: Tracking| {
            if tracking.base_frame == player.base_frame {
                player.answered = Some(read_stamp(&tracking.header.stamp));
            }
            Ok(())
        })?;
        let has_odometry = Arc::new(AtomicBool::new(false));
        let shared = has_odometry.clone();
        host.watch_publishers(&server_topic(host, "tracking"), move |publishers| {
            shared.store(!publishers.is_empty(), Ordering::Relaxed);
        });
        Ok(Self {
            frames,
            next,
            base_frame,
            settings: host.settings(),
            publishers,
            first_heard: None,
            all_heard: None,
            last: None,
            answered: None,
            has_odometry,
            played: 0,
        })
    }

    fn work(&mut self) -> Result<Option<Duration>> {
        let Some(due) = self.due() else { return Ok(None) };
        if let Some(wait) = due.checked_duration_since(Instant::now()) {
            return Ok(Some(wait));
        }
        let Some(frame) = self.next.take() else {
            tracing::info!("played {} frames", self.played);
            runtime::stop();
            return Ok(None);
        };
        self.publishers.play(&frame);
        let paced = if due.elapsed() < STALL { due } else { Instant::now() };
        (self.last, self.played) = (Some((frame.stamp, paced)), self.played + 1);
        self.next = self.frames.next().transpose()?;
        Ok(Some(Duration::ZERO))
    }

    fn status(&mut self) -> Status {
        let message =
            if self.first_heard.is_some() { "playing" } else { "waiting for a subscriber to the left images" };
        Status::ok(message).with("frames", self.played)
    }
}

impl DatasetPlayer {
    /// When the next frame, or the end, is due. None until someone listens.
    fn due(&mut self) -> Option<Instant> {
        let Some((stamp, played)) = self.last else { return Some(self.listeners_ready()? + SETTLE) };
        let rate = self.settings.read(|node| node.rate);
        let is_answered = self.answered == Some(stamp);
        let is_answering = self.answered.is_some() && self.publishers.is_first_heard();
        let wait = match &self.next {
            None if !is_answered && self.has_odometry.load(Ordering::Relaxed) && self.publishers.is_first_heard() => {
                ANSWER_WAIT
            }
            _ if rate == 0.0 && !is_answered => {
                if is_answering {
                    ANSWER_WAIT
                } else {
                    FIRST_ANSWER_WAIT
                }
            }
            None => SETTLE,
            Some(_) if rate == 0.0 => return Some(Instant::now() - Duration::from_micros(1)),
            Some(next) => {
                Duration::from_secs_f64(((next.stamp as f64 - stamp as f64) / 1e9 / rate).clamp(0.0, MAX_GAP))
            }
        };
        Some(played + wait)
    }

    fn listeners_ready(&mut self) -> Option<Instant> {
        self.first_heard = self.first_heard.or_else(|| self.publishers.is_first_heard().then(Instant::now));
        let is_overdue = self.first_heard?.elapsed() > SUBSCRIBER_WAIT;
        self.all_heard = self.all_heard.or_else(|| (is_overdue || self.publishers.are_all_heard()).then(Instant::now));
        self.all_heard
    }
}

/// The frames to play, and what each of their cameras delivers.
fn open(config: &Config) -> Result<(Frames, Vec<CameraKind>)> {
    let node = &config.node;
    if node.input.is_empty() {
        let world = sim::World::new(&sim::Scene::default()).with(sim::Sensors { blackout: true, ..Default::default() });
        let wheels: Vec<_> = world.wheel_poses(0..sim::DEFAULT_FRAMES).map(Some).enumerate().collect();
        let frames =
            wheels.into_iter().map(move |(index, wheel_pose)| Ok(RigFrame { wheel_pose, ..world.rig_frame(index) }));
        return Ok((Box::new(frames), vec![CameraKind::Stereo]));
    }
    let given = |text: &str| Some(text.trim().to_owned()).filter(|text| !text.is_empty());
    let options = InputOptions {
        calib: split_list(&node.input_calib).filter_map(given).map(PathBuf::from).collect(),
        left_topic: given(&node.input_left_topic),
        right_topic: given(&node.input_right_topic),
        depth_topic: given(&node.input_depth_topic),
        wheels: given(&node.input_wheels).map(PathBuf::from),
        ..InputOptions::default()
    };
    let recording = Recording::open(Path::new(&node.input), &options, config)?;
    let kinds = recording.kinds();
    Ok((Box::new(recording), kinds))
}
