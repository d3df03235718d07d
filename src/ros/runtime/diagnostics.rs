//! `/diagnostics`: one status a node, once a second.

use std::fmt::Display;
use std::time::{Duration, Instant};

use r2r::diagnostic_msgs::msg::{DiagnosticArray, DiagnosticStatus, KeyValue};

use super::{Clock, Every, Host, Outlet, Worker, log, reliable};
use crate::error::Result;
use crate::ros::convert::header;

/// Discovery takes a moment, so nothing is called missing before this.
const PATIENCE: Duration = Duration::from_secs(3);

/// How a node is.
pub struct Status(DiagnosticStatus);

impl Status {
    pub fn ok(message: impl Display) -> Self {
        Self::new(DiagnosticStatus::OK as u8, message)
    }

    pub fn warning(message: impl Display) -> Self {
        Self::new(DiagnosticStatus::WARN as u8, message)
    }

    pub fn error(message: impl Display) -> Self {
        Self::new(DiagnosticStatus::ERROR as u8, message)
    }

    /// Adds a named value.
    pub fn with(mut self, key: &str, value: impl Display) -> Self {
        self.0.values.push(KeyValue { key: key.to_owned(), value: printable(value) });
        self
    }

    fn new(level: u8, message: impl Display) -> Self {
        Self(DiagnosticStatus { level, message: printable(message), ..Default::default() })
    }

    fn is_ok(&self) -> bool {
        self.0.level == DiagnosticStatus::OK as u8
    }
}

/// r2r panics on a NUL in a string.
fn printable(text: impl Display) -> String {
    text.to_string().replace(char::is_control, " ")
}

pub struct Diagnostics {
    outlet: Outlet<DiagnosticArray>,
    name: String,
    clock: Clock,
    started: Instant,
    every: Every,
    /// The complaint that was last logged.
    logged: String,
}

impl Diagnostics {
    pub fn new<W: Worker>(host: &mut Host<W>) -> Result<Self> {
        Ok(Self {
            outlet: host.publish("/diagnostics", reliable(10))?,
            name: host.name().to_owned(),
            clock: host.clock(),
            started: Instant::now(),
            every: Every::new(Duration::from_secs(1)),
            logged: String::new(),
        })
    }

    /// Publishes the node's status. A complaint also goes to the log when it changes.
    pub fn publish_if_due(&mut self, status: impl FnOnce() -> Status) {
        if !self.every.is_due() {
            return;
        }
        let mut status = status();
        let now = self.clock.now();
        if self.started.elapsed() > PATIENCE {
            if now.is_none() {
                let cure =
                    "use_sim_time is on but /clock is silent; play the bag with --clock, or turn use_sim_time off";
                status.0.message = format!("{cure}; {}", status.0.message);
                status.0.level = status.0.level.max(DiagnosticStatus::WARN as u8);
            }
            if status.is_ok() {
                self.logged.clear();
            } else if self.logged != status.0.message {
                tracing::warn!("{}", status.0.message);
                self.logged.clone_from(&status.0.message);
            }
        }
        if let Some(warning) = log::recent_warning() {
            status = status.with("last_warning", warning);
        }
        let status = DiagnosticStatus { name: self.name.clone(), hardware_id: "viewmap".into(), ..status.0 };
        self.outlet.send(&DiagnosticArray { header: header(now.unwrap_or(0), ""), status: vec![status] });
    }
}
