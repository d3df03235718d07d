//! A node's subscriptions to cameras, TF and other sensors, feeding the library's frame assembler.

mod cameras;
mod listing;
mod matching;
mod mount;

use std::cell::RefCell;
use std::path::PathBuf;
use std::rc::Rc;
use std::time::{Duration, Instant};

use r2r::tf2_msgs::msg::TFMessage;
use r2r::{QosProfile, WrappedTypesupport, nav_msgs, sensor_msgs};

pub use self::cameras::topic_names;
pub use self::matching::Diagnostic;
use self::matching::{Subscription, Topic};
pub use self::mount::Mount;
use super::convert::{read_imu, read_link, read_odometry};
use super::runtime::{Host, Job, Status, Worker, lock, reliable};
use crate::camera::{Chain, KittiPair, Stamp};
use crate::config::Reliability;
use crate::error::Result;
use crate::input::split_list;
use crate::input::stream::{Assembler, CameraKind, Message, Reckoner, Sensor, Side};
use crate::rig::RigFrame;

/// After this long with no frame, the node says why.
pub const SILENCE: Duration = Duration::from_secs(3);
/// More waiting frames than this, for longer than [`BURST`], is overload.
const SHORT_QUEUE: usize = 4;
const BURST: Duration = Duration::from_secs(5);
/// A frame waits until the IMU is this many nanoseconds past it, which allows for a small offset of its clock.
const IMU_LEAD: Stamp = 5_000_000;
/// But no longer than this for the wheels and a silent IMU, or for another camera and an IMU that is catching up.
const MOTION_WAIT: Duration = Duration::from_millis(50);
const CAMERA_WAIT: Duration = Duration::from_millis(250);

/// A worker that takes sensor messages.
pub trait Sensing: Worker {
    fn on_sensor(&mut self, message: Message);
}

/// The assembler, and what is known of its topics.
pub struct Sensors {
    pub assembler: Assembler,
    diagnostics: cameras::Diagnostics,
    /// The stamp of the next frame, and since when it has been the next.
    next: Option<(Stamp, Instant)>,
    last_frame: Option<Instant>,
    last_imu: Option<Instant>,
    /// Since when frames have been piling up, and when they last were.
    behind: Option<(Instant, Instant)>,
    /// Frames dropped up to the last status.
    dropped: usize,
}

impl Sensors {
    /// Subscribes to up to four stereo or depth cameras.
    pub fn stereo<W: Sensing>(host: &mut Host<W>) -> Result<Self> {
        Self::new(host, &[CameraKind::Stereo, CameraKind::Depth, CameraKind::SideBySide])
    }

    /// Subscribes to `image` and `camera_info`.
    pub fn single<W: Sensing>(host: &mut Host<W>) -> Result<Self> {
        Self::new(host, &[CameraKind::Single])
    }

    fn new<W: Sensing>(host: &mut Host<W>, kinds: &[CameraKind]) -> Result<Self> {
        let names = split_list(&host.config().camera.calibration).filter(|name| !name.is_empty());
        let files: Vec<_> = names.map(PathBuf::from).collect();
        let chain = (!files.is_empty()).then(|| Chain::read(&files, KittiPair::Grey)).transpose()?;
        let assembler = Assembler::new(host.config().into(), chain);
        assembler.check_masks()?;
        let diagnostics = cameras::subscribe(host, kinds);
        Ok(Self { assembler, diagnostics, next: None, last_frame: None, last_imu: None, behind: None, dropped: 0 })
    }

    pub fn push(&mut self, message: Message) {
        if matches!(message, Message::Imu(_)) {
            self.last_imu = Some(Instant::now());
        }
        self.assembler.push(message);
    }

    /// The oldest frame, once the other sensors have delivered for it or are overdue. A queue absorbs a burst, but
    /// under lasting overload it would only add delay, so then this is the newest.
    pub fn pop(&mut self) -> Option<RigFrame> {
        if self.is_overloaded() {
            self.assembler.skip_to_newest();
        }
        let stamp = self.assembler.next_stamp()?;
        let (_, since) =
            *self.next.insert(self.next.filter(|(next, _)| *next == stamp).unwrap_or((stamp, Instant::now())));
        // A spin takes one message of each topic, so after a stall the images overtake the IMU's backlog.
        let is_imu_arriving = self.last_imu.is_some_and(|last| last.elapsed() < MOTION_WAIT);
        match self.assembler.awaited(IMU_LEAD) {
            Some(Sensor::Imu) if is_imu_arriving && since.elapsed() < CAMERA_WAIT => None,
            Some(Sensor::Camera) if since.elapsed() < CAMERA_WAIT => None,
            Some(Sensor::Imu | Sensor::Wheels) if since.elapsed() < MOTION_WAIT => None,
            _ => self.assembler.pop().ok()?.inspect(|_| self.last_frame = Some(Instant::now())),
        }
    }

    fn is_overloaded(&mut self) -> bool {
        let is_overloaded = self.behind.is_some_and(|(since, _)| since.elapsed() > BURST);
        if self.assembler.waiting() > if is_overloaded { 1 } else { SHORT_QUEUE } {
            let now = Instant::now();
            self.behind = Some((self.behind.map_or(now, |(since, _)| since), now));
        } else {
            self.behind.take_if(|(_, last)| !is_overloaded || last.elapsed() > BURST);
        }
        is_overloaded
    }

    /// Whether no frame has come for `time`, or ever.
    pub fn is_silent_for(&self, time: Duration) -> bool {
        self.last_frame.is_none_or(|last| last.elapsed() > time)
    }

    /// What is wrong with the input, else `otherwise`; with the counts of frames.
    pub fn status(&mut self, otherwise: Status) -> Status {
        let counts = self.assembler.counts();
        let is_dropping = std::mem::replace(&mut self.dropped, counts.losses.dropped) < counts.losses.dropped;
        let diagnostic = lock(&self.diagnostics).values().flatten().find_map(|diagnostic| lock(diagnostic).clone());
        let status = if self.is_silent_for(SILENCE) {
            let cause = diagnostic.or_else(|| self.assembler.diagnosis());
            Status::warning(format!("no frames: {}", cause.as_deref().unwrap_or("the camera has stopped")))
        } else if is_dropping {
            Status::warning(
                "frames come faster than they are processed, so the oldest are dropped; lower the rate or size",
            )
        } else {
            match self.assembler.fault() {
                Some(fault) if otherwise.is_ok() => Status::warning(fault),
                _ => otherwise,
            }
        };
        status
            .with("frames", counts.frames)
            .with("dropped_frames", counts.losses.dropped)
            .with("unpaired_images", counts.losses.unpaired)
            .with("out_of_order_images", counts.losses.out_of_order)
            .with("corrupt_images", counts.corrupt)
            .with("clock_jumps", counts.losses.clock_jumps)
            .with("cameras", self.assembler.topics().count())
            .with("imu_samples", counts.imu_samples)
    }
}

fn job<W: Sensing>(message: Message) -> Job<W> {
    Box::new(|worker| worker.on_sensor(message))
}

fn keep_polling<W: Sensing>(host: &mut Host<W>, mut subscription: Subscription) -> Diagnostic {
    let (mailbox, diagnostic) = (host.mailbox(), subscription.diagnostic());
    subscription.poll(host.node(), &mailbox);
    host.after_spin(move |node| subscription.poll(node, &mailbox));
    diagnostic
}

pub fn subscribe_images<W: Sensing>(host: &mut Host<W>, topic: &str, side: Side) -> Result<Diagnostic> {
    let subscription = cameras::images(host, topic, side.into(), false);
    Ok(keep_polling(host, subscription))
}

/// Subscribes to TF with the quality of service that tf2 uses.
pub fn subscribe_tf<W: Sensing>(host: &mut Host<W>) -> Result<()> {
    host.subscribe("/tf", reliable(100), |worker, links| on_tf(worker, links, false))?;
    host.subscribe("/tf_static", reliable(100).transient_local(), |worker, links| on_tf(worker, links, true))
}

/// One bad transform does not hide the others of its message.
fn on_tf<W: Sensing>(worker: &mut W, message: TFMessage, is_static: bool) -> Result<()> {
    let mut outcome = Ok(());
    for link in message.transforms {
        match read_link(link, is_static) {
            Ok(transform) => worker.on_sensor(Message::Transform(transform)),
            Err(error) => outcome = Err(error),
        }
    }
    outcome
}

/// Best effort hears every publisher, and these messages are small.
pub const SMALL: QosProfile = QosProfile::sensor_data().keep_last(200);

pub fn subscribe_odometry<W: Sensing>(host: &mut Host<W>, topic: &str) -> Result<()> {
    let wheels = Rc::new(RefCell::new(Reckoner::default()));
    let read = move |odometry| wheels.borrow_mut().add(read_odometry(&odometry)).map(Message::Odometry);
    subscribe_samples::<W, nav_msgs::msg::Odometry>(host, topic, "nav_msgs/msg/Odometry", read)
}

pub fn subscribe_imu<W: Sensing>(host: &mut Host<W>, topic: &str) -> Result<()> {
    subscribe_samples(host, topic, "sensor_msgs/msg/Imu", |imu: sensor_msgs::msg::Imu| {
        Some(Message::Imu(read_imu(imu)))
    })
}

fn subscribe_samples<W: Sensing, T: WrappedTypesupport + 'static>(
    host: &mut Host<W>,
    name: &str,
    kind: &'static str,
    read: impl Fn(T) -> Option<Message> + Clone + 'static,
) -> Result<()> {
    let topic =
        Topic { name: name.into(), resolved: host.resolve(name), kind, setting: Reliability::Auto, is_samples: true };
    keep_polling(host, Subscription::new(topic, read));
    Ok(())
}
