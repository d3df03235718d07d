//! Sends `tracing` events to the ROS log, and keeps the last warning for diagnostics.

use std::fmt::Debug;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use r2r::LogSeverity;
use tracing::field::Field;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};
use tracing_subscriber::util::SubscriberInitExt;

use super::lock;

/// A warning is not repeated within this time, and shows in diagnostics for as long.
const MEMORY: Duration = Duration::from_secs(10);
/// Different warnings logged within [`MEMORY`]. More are dropped.
const MAX_RECENT: usize = 50;

static RECENT: Mutex<Vec<(Instant, String)>> = Mutex::new(Vec::new());

/// Starts logging under the node's logger.
pub fn start(logger: &str) {
    let _ = tracing_subscriber::registry().with(RosLog { logger: logger.to_owned() }).try_init();
}

/// The last warning, if it is recent.
pub fn recent_warning() -> Option<String> {
    lock(&RECENT).last().filter(|(when, _)| when.elapsed() < MEMORY).map(|(_, text)| text.clone())
}

fn is_news(text: &str) -> bool {
    let mut recent = lock(&RECENT);
    recent.retain(|(when, _)| when.elapsed() < MEMORY);
    let is_news = recent.len() < MAX_RECENT && recent.iter().all(|(_, known)| known != text);
    if is_news {
        recent.push((Instant::now(), text.to_owned()));
    }
    is_news
}

struct RosLog {
    logger: String,
}

impl<S: Subscriber> Layer<S> for RosLog {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let about = event.metadata();
        let severity = match *about.level() {
            Level::ERROR => LogSeverity::Error,
            Level::WARN => LogSeverity::Warn,
            Level::INFO => LogSeverity::Info,
            _ => return,
        };
        let mut text = String::new();
        event.record(&mut |_: &Field, value: &dyn Debug| text += &format!("{value:?}").replace(char::is_control, " "));
        if *about.level() == Level::INFO || is_news(&text) {
            r2r::log(&text, &self.logger, about.file().unwrap_or_default(), about.line().unwrap_or(0), severity);
        }
    }
}
