//! Odometry, recognition and the map, joined without ROS. Odometry runs on the caller's thread and the rest on one
//! other, behind a bounded queue.

mod backend;
#[cfg(any(test, feature = "ros"))]
mod blindness;
mod densify;
mod front;
#[cfg(feature = "internals")]
pub mod internals;
mod lockstep;
mod matcher;
mod record;
mod start;
#[cfg(any(test, feature = "ros"))]
mod surroundings;
#[cfg(feature = "internals")]
pub mod survey;

use std::path::Path;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;

pub use backend::Backend;
#[cfg(feature = "ros")]
pub use backend::leave_out_if_bad;
pub use densify::{RecentFrames, Undescribed};
pub use front::FrontEnd;
pub use matcher::{Answer, Matcher};
pub use record::{FrameRecord, process_cpu_milliseconds};
pub use start::RunStart;
#[cfg(feature = "ros")]
pub use start::Start;
#[cfg(feature = "ros")]
pub use surroundings::Surroundings;

use self::lockstep::Lockstep;
use crate::camera::Stamp;
use crate::config::Config;
use crate::error::{Error, Result};
use crate::geometry::Pose;
use crate::map::Mode;
use crate::odometry::{Describer, Odometry, Output, PendingView, Step};
use crate::rig::{Frame, RigFrame};
use crate::view::Trail;

/// Views and trails that may wait for the map. A waiting view holds two images.
const QUEUE: usize = 12;

/// What the mapping thread is given.
enum Work {
    Pending(Undescribed),
    Described(Output),
    /// Run once all before it is done.
    Task(Box<dyn FnOnce(&mut Backend) + Send>),
}

/// What the map says of odometry, as of the view taken at `stamp`.
#[derive(Debug, Clone, Copy)]
pub struct MapCorrection {
    pub stamp: Stamp,
    pub map_from_odom: Pose,
}

pub struct Pipeline {
    odometry: Odometry,
    recent: RecentFrames,
    salt: u64,
    base_from_body: Option<Pose>,
    queue: SyncSender<(Work, Option<Pose>)>,
    map_correction: Arc<Mutex<Option<MapCorrection>>>,
    worker: Option<JoinHandle<Result<Backend>>>,
}

impl Pipeline {
    pub fn start(config: &Config, mode: Mode, map_file: Option<&Path>) -> Result<Self> {
        let mut config = config.clone();
        if mode == Mode::Unordered {
            crate::recognition::widen_for_unordered(&mut config.features, &mut config.recognition);
        }
        let mut describer = Describer::new(&config, "")?;
        let mut lockstep = Lockstep::open(&config, mode, map_file)?;
        // A recording that is played into its own map again makes new sessions.
        let counts = lockstep.backend().map().counts();
        let salt = (counts.sessions + counts.dropped_sessions) as u64;
        let (queue, outputs) = sync_channel(QUEUE);
        let map_correction = Arc::new(Mutex::new(None));
        let published = map_correction.clone();
        let worker = std::thread::Builder::new().name("map".into()).spawn(move || {
            for (work, base_from_body) in outputs {
                let output = match work {
                    Work::Pending(output) => output.complete(&mut describer)?,
                    Work::Described(output) => output,
                    Work::Task(task) => {
                        task(lockstep.backend_mut());
                        continue;
                    }
                };
                let stamp = if let Output::View(view) = &output { Some(view.stamp) } else { None };
                lockstep.take(output, base_from_body)?;
                if let (Some(stamp), Ok(mut published)) = (stamp, published.lock()) {
                    let located = lockstep.backend().map_from_odom("");
                    *published = located.map(|located| MapCorrection { stamp, map_from_odom: located.pose });
                }
            }
            lockstep.finish()
        });
        let worker = Some(worker.map_err(|error| Error::failure("mapping thread", error))?);
        Ok(Self {
            odometry: Odometry::new(&config.odometry, &config.view, salt),
            recent: RecentFrames::new(config.dense.enable && mode != Mode::Localization),
            salt,
            base_from_body: None,
            queue,
            map_correction,
            worker,
        })
    }

    /// Says where the robot carries the rig, if that is known. It holds for the views that follow.
    pub fn set_mount(&mut self, base_from_body: Option<Pose>) {
        self.base_from_body = base_from_body.or(self.base_from_body);
    }

    /// Runs odometry on the next frame. It never waits for the map; [`Self::deliver`] may.
    pub fn track(&mut self, frame: &RigFrame) -> Result<Step> {
        self.odometry.process(frame).inspect(|step| self.recent.note(frame, step))
    }

    /// Hands the map what odometry has finished.
    pub fn deliver(&mut self) -> Result<()> {
        self.odometry.take_output().into_iter().try_for_each(|output| self.send_pending(output))
    }

    /// Adds a frame as a view that only recognition can place.
    pub fn add_unordered(&mut self, frame: &Frame) -> Result<()> {
        let pending = PendingView::alone(frame, self.salt);
        let trail = Trail { view: pending.id, poses: vec![(frame.stamp, Pose::identity())] };
        self.send_pending(Output::View(Arc::new(pending)))?;
        self.send_pending(Output::Trail(trail))
    }

    /// What another front end puts into its session ids.
    pub fn salt(&self) -> u64 {
        self.salt
    }

    /// Adds the views and trails of another front end.
    pub fn add_described(&mut self, outputs: Vec<Output>) -> Result<()> {
        outputs.into_iter().try_for_each(|output| self.send(Work::Described(output)))
    }

    /// The latest correction. None until the robot has been located in the map.
    pub fn map_correction(&self) -> Option<MapCorrection> {
        *self.map_correction.lock().ok()?
    }

    /// Waits for the map to take in what it has been handed.
    pub fn wait(&mut self) -> Result<()> {
        self.with_backend(|_| ())
    }

    /// Runs `task` on the mapping thread, once that has taken in what it has been handed.
    pub fn with_backend<T: Send + 'static>(
        &mut self,
        task: impl FnOnce(&mut Backend) -> T + Send + 'static,
    ) -> Result<T> {
        let (answer, done) = sync_channel(1);
        self.send(Work::Task(Box::new(move |backend| _ = answer.send(task(backend)))))?;
        done.recv().or_else(|_| join(self.worker.take()).and(Err(stopped())))
    }

    /// Waits for the map to take everything in, and solves it in full.
    pub fn finish(mut self) -> Result<Backend> {
        self.odometry.flush();
        self.deliver()?;
        drop(self.queue);
        join(self.worker)
    }

    fn send_pending(&mut self, output: Output<PendingView>) -> Result<()> {
        self.send(Work::Pending(self.recent.attach(output)))
    }

    fn send(&mut self, work: Work) -> Result<()> {
        // The worker only hangs up on an error.
        self.queue.send((work, self.base_from_body)).or_else(|_| join(self.worker.take()).map(drop))
    }
}

fn stopped() -> Error {
    Error::failure("mapping", "has stopped after an error")
}

fn join(worker: Option<JoinHandle<Result<Backend>>>) -> Result<Backend> {
    worker.ok_or_else(stopped)?.join().map_err(|_| stopped())?
}
