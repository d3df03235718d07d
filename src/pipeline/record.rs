//! What happened to each frame of a run.

use crate::camera::Stamp;
use crate::geometry::Pose;

/// One frame, as odometry saw it.
#[derive(Debug, Clone, Copy)]
pub struct FrameRecord {
    pub stamp: Stamp,
    /// The open-loop pose. None when lost, and in a run without odometry.
    pub pose: Option<Pose>,
    /// By TF, where that gives it.
    pub base_from_body: Option<Pose>,
    pub is_lost: bool,
    pub inliers: usize,
    pub milliseconds: f64,
}

/// The CPU time that this thread has used.
pub fn cpu_milliseconds() -> f64 {
    read_milliseconds(libc::CLOCK_THREAD_CPUTIME_ID)
}

/// The CPU time that all threads have used.
pub fn process_cpu_milliseconds() -> f64 {
    read_milliseconds(libc::CLOCK_PROCESS_CPUTIME_ID)
}

fn read_milliseconds(clock: libc::clockid_t) -> f64 {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: the pointer is to a live timespec, which the call only writes.
    unsafe { libc::clock_gettime(clock, &raw mut time) };
    time.tv_sec as f64 * 1e3 + time.tv_nsec as f64 * 1e-6
}
