//! Warnings of skipped frames, kept few enough to read.

use crate::error::Error;

/// Later frames are counted without a warning each.
const MAX_WARNINGS: usize = 20;

#[derive(Default)]
pub struct SkipLog {
    pub count: usize,
    warnings: usize,
    last: String,
}

impl SkipLog {
    /// Counts a frame lost to `error`, and warns unless that would repeat the last warning.
    pub fn note(&mut self, error: &Error) {
        self.count += 1;
        if self.warnings < MAX_WARNINGS && self.last != error.to_string() {
            (self.warnings, self.last) = (self.warnings + 1, error.to_string());
            let rest = if self.warnings == MAX_WARNINGS { "; further skipped frames are only counted" } else { "" };
            tracing::warn!("{error}; the frame is skipped{rest}");
        }
    }
}
