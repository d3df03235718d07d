//! Describing a view takes longer than tracking a frame, so it has a thread of its own.

use std::sync::mpsc::{SyncSender, sync_channel};
use std::thread::JoinHandle;

use crate::geometry::Pose;
use crate::odometry::{Describer, Output, Sketch};
use crate::ros::delivery::Courier;

/// Views and trails that may wait. When it is full odometry waits, and frames are dropped instead.
const QUEUE: usize = 32;

/// What odometry gave, the camera's frame, and the camera's pose in the base frame.
type Task = (Output<Sketch>, String, Pose);

pub struct Describing(Option<(SyncSender<Task>, JoinHandle<()>)>);

impl Describing {
    pub fn start(mut describer: Describer, courier: Courier) -> Self {
        let (sender, tasks) = sync_channel::<Task>(QUEUE);
        let thread = std::thread::spawn(move || {
            for (output, frame, mount) in tasks {
                match describer.complete(output) {
                    Ok(output) => courier.send(&output, &frame, &mount),
                    Err(error) => tracing::warn!("a view is left out: {error}"),
                }
            }
        });
        Self(Some((sender, thread)))
    }

    pub fn send(&self, output: Output<Sketch>, frame: &str, mount: Pose) {
        if self.0.as_ref().is_none_or(|(sender, _)| sender.send((output, frame.to_owned(), mount)).is_err()) {
            tracing::error!("views can no longer be made; restart this node");
        }
    }

    /// Returns once everything is with the courier.
    pub fn finish(&mut self) {
        if let Some((sender, thread)) = self.0.take() {
            drop(sender);
            let _ = thread.join();
        }
    }
}
