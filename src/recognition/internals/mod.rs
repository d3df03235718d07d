//! Measurements of recognition on a recording with ground truth, for `benches/descriptors.rs`.

mod links;
mod pairs;

use std::path::Path;

pub use links::{links, queries};
pub use pairs::pairs;

use crate::config::Config;
use crate::error::{Error, Result};
use crate::geometry::{Pose, Vector6, difference, quantile};
use crate::input::{InputOptions, Recording, pose_at, read_trajectory};
use crate::odometry::{Describer, Sketch};
use crate::view::{Match, View, ViewId};

/// Views of one session whose `odom_from_view` is the true pose.
pub struct Survey {
    config: Config,
    views: Vec<View>,
    /// The median depth of all landmarks: the scene's own unit of length.
    depth: f64,
}

impl Survey {
    /// Describes every `stride`th frame. With `is_unordered`, recognition is set up as for views with no order.
    pub fn new(input: &Path, truth: &Path, stride: usize, is_unordered: bool, mut config: Config) -> Result<Self> {
        if is_unordered {
            super::widen_for_unordered(&mut config);
            config.recognition.guard_band = 0;
        }
        let recording = Recording::open(input, &InputOptions::default(), &config)?;
        let truth = read_trajectory(truth, &recording.stamps())?;
        let (mut describer, mut views, mut seconds) = (Describer::new(&config, "")?, Vec::new(), 0.0);
        for frame in recording.step_by(stride) {
            let frame = frame?;
            let Some(odom_from_view) = pose_at(&truth, frame.stamp) else { continue };
            let id = ViewId { session: 1, index: views.len() as u32 };
            let start = cpu_seconds();
            views.push(describer.describe(&Sketch { id, frame, odom_from_view, previous_from_view: None })?);
            seconds += cpu_seconds() - start;
        }
        let landmarks =
            views.iter().flat_map(|view| (0..view.features.keypoints.len()).flat_map(|at| view.landmark(at)));
        let mut depths: Vec<f64> = landmarks.map(|(point, _)| point.z).collect();
        let depth = quantile(&mut depths, 0.5).ok_or_else(|| Error::file(input, "has no located stereo frames"))?;
        let (count, keypoints) = (views.len(), views.iter().map(|view| view.features.keypoints.len()).sum::<usize>());
        println!("{count} views; a view has {} keypoints, {} with depth", keypoints / count, depths.len() / count);
        println!("median depth {depth:.1} m; extraction and stereo take {:.1} ms", 1e3 * seconds / count as f64);
        Ok(Self { config, views, depth })
    }

    /// The step from a link's pose to the true one.
    fn error(&self, query: &View, found: &Match) -> Vector6 {
        let view = &self.views[found.view.index as usize];
        difference(&found.view_from_query, &true_link(query, view))
    }

    /// Off by more than a fifth of the median depth, or by five degrees.
    fn is_false(&self, error: &Vector6) -> bool {
        error.fixed_rows::<3>(0).norm() > 0.2 * self.depth || error.fixed_rows::<3>(3).norm() > 5_f64.to_radians()
    }
}

fn true_link(query: &View, view: &View) -> Pose {
    view.odom_from_view.inv_mul(&query.odom_from_view)
}

/// This thread's processor time, which other work on the machine does not stretch.
pub fn cpu_seconds() -> f64 {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: the pointer is to a live timespec, which the call only writes.
    unsafe { libc::clock_gettime(libc::CLOCK_THREAD_CPUTIME_ID, &raw mut time) };
    time.tv_sec as f64 + 1e-9 * time.tv_nsec as f64
}

/// The median, the 90th percentile and the largest of `values`.
fn spread(values: impl Iterator<Item = f64>) -> String {
    let mut values: Vec<f64> = values.collect();
    let [median, high, most] = [0.5, 0.9, 1.0].map(|share| quantile(&mut values, share).unwrap_or(f64::NAN));
    format!("median {median:.3}, 90% {high:.3}, most {most:.3}")
}
