//! A latched topic whose every message describes the whole map.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use r2r::WrappedTypesupport;

use crate::camera::Stamp;
use crate::error::Result;
use crate::ros::runtime::{Clock, Every, Host, Publisher, Settings, Worker, latched, lock};

/// Up to this many views, a whole-map topic goes out every `publish_period`.
const VIEWS_A_PERIOD: f64 = 1000.0;

/// It is computed only while someone subscribes. Meanwhile a message that is out of date is withdrawn, so that a
/// program that takes the first one it gets, as Nav2's map saver does, waits for the present map.
pub struct MapTopic<T: WrappedTypesupport> {
    latch: Arc<Mutex<Latch<T>>>,
    settings: Settings,
    clock: Clock,
    last_time: Option<Stamp>,
    every: Every,
    is_stale: bool,
}

/// Shared with the main thread, which alone can replace a publisher.
struct Latch<T: WrappedTypesupport> {
    publisher: Publisher<T>,
    held: Held,
}

#[derive(PartialEq)]
enum Held {
    Nothing,
    Message,
    Outdated,
}

impl<T: WrappedTypesupport + 'static> MapTopic<T> {
    pub fn new<W: Worker>(host: &mut Host<W>, topic: &str) -> Result<Self> {
        let latch = Arc::new(Mutex::new(Latch { publisher: host.publish(topic, latched())?, held: Held::Nothing }));
        let shared = latch.clone();
        host.after_spin(move |node| {
            // The worker holds the lock while it sends a large message.
            if let Ok(mut latch) = shared.try_lock()
                && latch.held == Held::Outdated
            {
                latch.held = Held::Nothing;
                latch.publisher.renew(node, latched()).unwrap_or_else(|error| tracing::warn!("{error}"));
            }
        });
        let (settings, clock) = (host.settings(), host.clock());
        Ok(Self { latch, settings, clock, last_time: None, every: Every::new(Duration::ZERO), is_stale: true })
    }

    /// The map has changed.
    pub fn touch(&mut self) {
        self.is_stale = true;
    }

    /// Publishes if it is the topic's turn.
    pub fn refresh(&mut self, views: usize, make: impl FnOnce() -> Result<T>) {
        if self.take_turn(views) {
            make().map_or_else(|error| tracing::warn!("{error}"), |message| self.send(&message));
        }
    }

    /// Whether the map has changed, someone listens, and the period is over; the caller then owes a message. The period
    /// grows with the number of `views`, so the bytes a second do not.
    pub fn take_turn(&mut self, views: usize) -> bool {
        self.notice_step_back();
        if !self.is_stale {
            return false;
        }
        let mut latch = lock(&self.latch);
        if !latch.publisher.is_heard() {
            if latch.held == Held::Message {
                (latch.held, self.every) = (Held::Outdated, Every::new(Duration::ZERO));
            }
            return false;
        }
        drop(latch);
        let period = self.settings.read(|node| node.publish_period) * (views as f64 / VIEWS_A_PERIOD).max(1.0);
        self.every.period = Duration::from_secs_f64(period);
        self.is_stale = !self.every.is_due();
        !self.is_stale
    }

    pub fn send(&self, message: &T) {
        let mut latch = lock(&self.latch);
        latch.publisher.send(message);
        latch.held = Held::Message;
    }

    /// RViz clears its displays when the clock steps back. The map is sent again a period later, once it has.
    fn notice_step_back(&mut self) {
        let now = self.clock.now();
        if now < std::mem::replace(&mut self.last_time, now) {
            self.is_stale = true;
            self.every.restart();
        }
    }
}
