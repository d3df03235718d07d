//! ROS time: the system's, or that of `/clock` under `use_sim_time`.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use crate::camera::Stamp;

const NOT_HEARD: Stamp = Stamp::MIN;

/// A handle on the node's clock.
#[derive(Clone)]
pub struct Clock {
    simulated: Option<Arc<AtomicI64>>,
}

impl Clock {
    pub(super) fn new(use_sim_time: bool) -> Self {
        Self { simulated: use_sim_time.then(|| Arc::new(AtomicI64::new(NOT_HEARD))) }
    }

    pub(super) fn set(&self, stamp: Stamp) {
        if let Some(simulated) = &self.simulated {
            simulated.store(stamp, Ordering::Relaxed);
        }
    }

    pub fn is_simulated(&self) -> bool {
        self.simulated.is_some()
    }

    /// None under simulated time until `/clock` is heard.
    pub fn now(&self) -> Option<Stamp> {
        match &self.simulated {
            Some(simulated) => Some(simulated.load(Ordering::Relaxed)).filter(|&stamp| stamp != NOT_HEARD),
            None => std::time::UNIX_EPOCH.elapsed().ok().map(|since| since.as_nanos() as Stamp),
        }
    }
}
