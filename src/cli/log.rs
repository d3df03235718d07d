//! What the command line prints: results, progress and warnings. Warnings are also kept for the report.

use std::fmt::{Debug, Display};
use std::io::Write;
use std::sync::{LazyLock, Mutex, PoisonError};

use indicatif::{MultiProgress, ProgressBar, ProgressFinish, ProgressStyle};
use tracing::field::Field;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};
use tracing_subscriber::util::SubscriberInitExt;

/// Later warnings are printed but not kept.
const MAX_KEPT_WARNINGS: usize = 1000;

static BARS: LazyLock<MultiProgress> = LazyLock::new(MultiProgress::new);
static WARNINGS: Mutex<Vec<String>> = Mutex::new(Vec::new());

/// Sends `tracing` events to standard error.
pub fn start() {
    let _ = tracing_subscriber::registry().with(Printer).try_init();
}

/// Prints a result on standard output. A reader that has gone, such as `head`, is no error.
pub fn say(text: impl Display) {
    let _ = writeln!(std::io::stdout(), "{text}");
}

/// A progress bar over `length` steps, where that is known. It shows only on a terminal.
pub fn progress(length: Option<usize>) -> ProgressBar {
    let (bar, template) = match length {
        Some(length) => (ProgressBar::new(length as u64), "{wide_bar} {pos}/{len} {msg} ({eta} left)"),
        None => (ProgressBar::no_length(), "{spinner} {pos} {msg}"),
    };
    let style = ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
    BARS.add(bar.with_style(style).with_finish(ProgressFinish::AndClear))
}

/// The warnings so far.
pub fn warnings() -> Vec<String> {
    WARNINGS.lock().unwrap_or_else(PoisonError::into_inner).clone()
}

struct Printer;

impl<S: Subscriber> Layer<S> for Printer {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let level = *event.metadata().level();
        if level > Level::INFO {
            return;
        }
        let mut text = String::new();
        event.record(&mut |_: &Field, value: &dyn Debug| text += &format!("{value:?}").replace(char::is_control, " "));
        let label = if level == Level::INFO { "" } else { "warning: " };
        let _ = BARS.suspend(|| writeln!(std::io::stderr(), "{label}{text}"));
        let mut kept = WARNINGS.lock().unwrap_or_else(PoisonError::into_inner);
        if level != Level::INFO && kept.len() < MAX_KEPT_WARNINGS {
            kept.push(text);
        }
    }
}
