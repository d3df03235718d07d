//! The results of `viewmap run`.

use std::path::Path;

use super::correction::Correction;
use super::evaluation::evaluate;
use super::report::Report;
use super::summary::Summary;
use super::{Site, write_base_path, write_file, write_map, write_tum};
use crate::camera::Stamp;
use crate::error::Result;
use crate::geometry::Pose;
use crate::pipeline::{Backend, FrameRecord};
use crate::rig::RigCorrection;

/// A run that has ended.
pub struct Run<'a> {
    pub input: &'a Path,
    pub backend: &'a Backend,
    pub frames: &'a [FrameRecord],
    /// None where odometry did not run.
    pub correction: Option<&'a RigCorrection>,
    /// Frames that could not be read.
    pub skipped: usize,
    /// The ground truth's file, and its poses.
    pub truth: Option<(&'a Path, &'a [(Stamp, Pose)])>,
}

impl Run<'_> {
    /// Writes all results into `folder` but the report, which is given back to be illustrated. `warnings` gives all
    /// that have been logged.
    pub fn write(&self, folder: &Path, warnings: impl FnOnce() -> Vec<String>) -> Result<(Summary, Report)> {
        let (map, history) = (self.backend.map(), self.backend.history()?);
        let open_loop: Vec<_> = self.frames.iter().filter_map(|frame| Some((frame.stamp, frame.pose?))).collect();
        let located = history.frames.len();
        let mut summary = Summary::new(self.frames, self.skipped, located, map, history.loops.len());
        if let Some((path, truth)) = self.truth {
            (summary.corrected, summary.open_loop) = (evaluate(&history.frames, truth), evaluate(&open_loop, truth));
            if summary.corrected.is_none() && located > 1 {
                tracing::warn!("{}: its stamps do not cover the frames', so no error is given", path.display());
            }
        }
        if located == 0 {
            tracing::warn!("no frame was located");
        } else if summary.islands > 1 && self.backend.is_mapping() {
            tracing::warn!(
                "the map has {} islands with no place in common; how they lie to each other is a guess",
                summary.islands
            );
        }
        let site = Site::of(map)?;
        (summary.calibration_correction, summary.warnings) =
            (self.correction.map(Correction::new).unwrap_or_default(), warnings());
        write_map(map, &history, folder)?;
        site.write(folder)?;
        let mut mounts: Vec<_> =
            self.frames.iter().filter_map(|frame| Some((frame.stamp, frame.base_from_body?))).collect();
        mounts.sort_by_key(|&(stamp, _)| stamp);
        let correction = if self.backend.is_mapping() { site.ground.correction } else { Pose::identity() };
        write_base_path(map, &history.frames, &mounts, &correction, folder)?;
        write_tum(&folder.join("odometry.tum"), &open_loop)?;
        write_file(&folder.join("summary.json"), |file| Ok(serde_json::to_writer_pretty(file, &summary)?))?;

        let mut report = Report::of_map(&self.input.display().to_string(), map, history)?;
        report.set_site(&site)?;
        report.set_frames(self.frames);
        self.truth.inspect(|(_, truth)| report.set_truth(truth));
        for (label, accuracy) in [("ATE, open loop", summary.open_loop), ("ATE, corrected", summary.corrected)] {
            accuracy.inspect(|accuracy| report.figure(label, format_args!("{:.2} cm", 100.0 * accuracy.ate_m)));
        }
        summary.calibration_correction.figures().for_each(|(label, value)| report.figure(label, value));
        Ok((summary, report))
    }
}
