//! Describing a view takes longer than tracking a frame, so it has a thread of its own.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{SyncSender, sync_channel};
use std::thread::JoinHandle;

use crate::geometry::Pose;
use crate::odometry::{Describer, Output};
use crate::pipeline::Undescribed;
use crate::ros::delivery::Uplink;
use crate::ros::display::Thumbnails;

/// Views and trails that may wait. When it is full odometry waits, and frames are dropped instead.
const QUEUE: usize = 32;
/// With more than this waiting, which is a view and its trails, the neural network is skipped.
const BEHIND: usize = 3;

/// What odometry gave, the camera's frame, and the camera's pose in the base frame.
type Task = (Undescribed, String, Pose);

pub struct Describing {
    running: Option<(SyncSender<Task>, JoinHandle<()>)>,
    waiting: Arc<AtomicUsize>,
}

impl Describing {
    pub fn start(mut describer: Describer, uplink: Uplink, thumbnails: Thumbnails) -> Self {
        let (sender, tasks) = sync_channel::<Task>(QUEUE);
        let waiting = Arc::new(AtomicUsize::new(0));
        let counter = waiting.clone();
        let thread = std::thread::spawn(move || {
            for (output, frame, mount) in tasks {
                if let Output::View(pending) = &output.output {
                    let sent = thumbnails.send(pending.id, pending.frame.stamp, &pending.frame.image);
                    sent.unwrap_or_else(|error| tracing::warn!("thumbnails: {error}"));
                }
                describer.set_behind(counter.load(Ordering::Relaxed) > BEHIND);
                match output.complete(&mut describer) {
                    Ok(output) => uplink.send(&output, &frame, &mount),
                    Err(error) => tracing::warn!("a view is left out: {error}"),
                }
                counter.fetch_sub(1, Ordering::Release);
            }
        });
        Self { running: Some((sender, thread)), waiting }
    }

    /// Views and trails that the uplink does not have yet.
    pub fn waiting(&self) -> usize {
        self.waiting.load(Ordering::Acquire)
    }

    pub fn send(&self, output: Undescribed, frame: &str, mount: Pose) {
        self.waiting.fetch_add(1, Ordering::Relaxed);
        if self.running.as_ref().is_none_or(|(sender, _)| sender.send((output, frame.to_owned(), mount)).is_err()) {
            tracing::error!("views can no longer be made; restart this node");
        }
    }

    /// Returns once everything is with the uplink.
    pub fn finish(&mut self) {
        if let Some((sender, thread)) = self.running.take() {
            drop(sender);
            let _ = thread.join();
        }
    }
}
