//! What happened to each frame of a run, and `summary.json`.

use serde::Serialize;

use super::evaluation::Accuracy;
use crate::camera::Stamp;
use crate::geometry::{Pose, quantile};
use crate::map::Counts;

/// One frame, as odometry saw it.
#[derive(Debug, Clone, Copy)]
pub struct FrameRecord {
    pub stamp: Stamp,
    /// The open-loop pose. None when lost, and in a run without odometry.
    pub pose: Option<Pose>,
    pub is_lost: bool,
    pub inliers: usize,
    pub milliseconds: f64,
}

#[derive(Debug, Serialize)]
pub struct Summary {
    pub frames: usize,
    pub lost_frames: usize,
    /// Unreadable, and not counted in `frames`.
    pub skipped_frames: usize,
    /// Those in `trajectory.tum`.
    pub located_frames: usize,
    pub views: usize,
    pub loops: usize,
    pub sessions: usize,
    pub islands: usize,
    pub odometry_ms_median: f64,
    pub odometry_ms_p99: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub corrected: Option<Accuracy>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub open_loop: Option<Accuracy>,
}

impl Summary {
    pub fn new(
        frames: &[FrameRecord],
        skipped_frames: usize,
        located_frames: usize,
        counts: &Counts,
        loops: usize,
    ) -> Self {
        let mut times: Vec<f64> = frames.iter().map(|frame| frame.milliseconds).collect();
        Self {
            frames: frames.len(),
            lost_frames: frames.iter().filter(|frame| frame.is_lost).count(),
            skipped_frames,
            located_frames,
            views: counts.views,
            loops,
            sessions: counts.sessions,
            islands: counts.islands,
            odometry_ms_median: quantile(&mut times, 0.5).unwrap_or(0.0),
            odometry_ms_p99: quantile(&mut times, 0.99).unwrap_or(0.0),
            corrected: None,
            open_loop: None,
        }
    }
}

impl std::fmt::Display for Summary {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Self { frames, located_frames, lost_frames, skipped_frames, views, loops, sessions, islands, .. } = self;
        writeln!(
            formatter,
            "frames:    {frames} ({located_frames} located, {lost_frames} lost, {skipped_frames} skipped)"
        )?;
        write!(formatter, "map:       views {views}, loop links {loops}, sessions {sessions}, islands {islands}")?;
        for (name, accuracy) in [("open loop", self.open_loop), ("corrected", self.corrected)] {
            accuracy.iter().try_for_each(|accuracy| write!(formatter, "\n{name}: {accuracy}"))?;
        }
        Ok(())
    }
}

/// The CPU time that this thread has used.
pub fn cpu_milliseconds() -> f64 {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: the pointer is to a live timespec, which the call only writes.
    unsafe { libc::clock_gettime(libc::CLOCK_THREAD_CPUTIME_ID, &raw mut time) };
    time.tv_sec as f64 * 1e3 + time.tv_nsec as f64 * 1e-6
}
