//! Gives a view its shot. Odometry's thread only remembers frames; the work is done where views are described.

use std::collections::VecDeque;
use std::sync::Arc;

use nalgebra::{Vector2, Vector3};

use crate::camera::Stamp;
use crate::dense::{Calibrated, DepthMap, Shot};
use crate::error::Result;
use crate::geometry::{Pose, retract};
use crate::odometry::{Describer, Output, PendingView, Status, Step};
use crate::queue::push_bounded;
use crate::rig::{DepthSource, Frame, RigFrame};
use crate::view::Tag;

/// Nanoseconds between the frames that are kept, and their number. A walker moves by its own width in two of these
/// steps, and a view is final within two.
const SPACING: Stamp = 220_000_000;
const KEPT: usize = 4;
/// Frames whose mount is remembered.
const MOUNTS: usize = 256;

#[derive(Clone)]
struct Located {
    stamp: Stamp,
    cameras: Vec<Frame>,
    odom_from_body: Pose,
}

/// The latest frames, with which a view's depth is fused.
pub struct RecentFrames {
    is_enabled: bool,
    kept: VecDeque<Located>,
    newest: Option<Located>,
    mounts: VecDeque<(Stamp, Pose)>,
}

/// What odometry gave, and what its shot is made with.
pub struct Undescribed {
    pub output: Output<PendingView>,
    context: Option<Context>,
}

struct Context {
    /// The same camera's frames, each with `odom_from_body`.
    others: Vec<(Frame, Pose)>,
    base_from_body: Option<Pose>,
}

impl RecentFrames {
    pub fn new(is_enabled: bool) -> Self {
        Self { is_enabled, kept: VecDeque::new(), newest: None, mounts: VecDeque::new() }
    }

    pub fn note(&mut self, frame: &RigFrame, step: &Step) {
        if !self.is_enabled {
            return;
        }
        frame
            .base_from_body
            .into_iter()
            .for_each(|mount| _ = push_bounded(&mut self.mounts, (frame.stamp, mount), MOUNTS));
        let estimate = step.estimate.filter(|_| step.status == Status::Tracking);
        let locate = |odom_from_body| Located {
            stamp: frame.stamp,
            cameras: frame.cameras.iter().filter(|camera| step.has_depth[camera.index]).cloned().collect(),
            odom_from_body,
        };
        self.newest = estimate.map(|estimate| locate(estimate.odom_from_camera.pose));
        match &self.newest {
            None => self.kept.clear(),
            Some(newest) if self.kept.back().is_some_and(|last| last.stamp.abs_diff(newest.stamp) < SPACING as u64) => {
            }
            Some(newest) => _ = push_bounded(&mut self.kept, newest.clone(), KEPT),
        }
    }

    /// Adds to a view a frame from before it and one from after.
    pub fn attach(&self, output: Output<PendingView>) -> Undescribed {
        let context = |own: &Frame| {
            let before = self.kept.iter().rev().find(|other| own.stamp.saturating_sub(other.stamp) >= SPACING);
            let after = self.newest.as_ref().filter(|other| other.stamp.saturating_sub(own.stamp) >= SPACING / 2);
            let same_camera = |other: &Located| {
                let frame =
                    other.cameras.iter().find(|frame| frame.index == own.index && frame.camera == own.camera)?;
                Some((frame.clone(), other.odom_from_body))
            };
            let mount = self.mounts.iter().min_by_key(|(stamp, _)| stamp.abs_diff(own.stamp));
            let others = before.into_iter().chain(after).filter_map(same_camera).collect();
            Context { others, base_from_body: mount.map(|&(_, mount)| mount) }
        };
        let view = if let Output::View(view) = &output { Some(&view.frame) } else { None };
        Undescribed { context: view.filter(|_| self.is_enabled).map(context), output }
    }
}

impl Undescribed {
    /// Describes a view and gives it its shot, and passes a trail through.
    pub fn complete(self, describer: &mut Describer) -> Result<Output> {
        let (Output::View(pending), Some(context)) = (&self.output, &self.context) else {
            return describer.complete(self.output);
        };
        let mut view = describer.describe(pending)?;
        shoot(pending, context)?.into_iter().for_each(|bytes| view.sections.set(Tag::Shot, bytes));
        Ok(Output::View(Arc::new(view)))
    }
}

impl Calibrated for PendingView {
    fn to_ideal(&self, measured: &Vector3<f64>) -> Vector3<f64> {
        self.model.undistort(measured, &self.twist)
    }

    fn row_offset(&self, pixel: &Vector2<f32>) -> f32 {
        self.model.offset_in_right(pixel).y
    }
}

fn shoot(pending: &PendingView, context: &Context) -> Result<Option<Vec<u8>>> {
    let Some(mut map) = DepthMap::of_frame(&pending.frame, pending)? else { return Ok(None) };
    // A depth image may have been taken a moment apart from its image.
    let left_from_depth = |frame: &Frame| {
        let delay =
            if let DepthSource::Image(depth) = &frame.depth { depth.stamp.saturating_sub(frame.stamp) } else { 0 };
        retract(&frame.camera.rectification(), &(pending.twist * (delay as f64 * 1e-9)))
    };
    let view_from_camera = left_from_depth(&pending.frame);
    let body_from_view = pending.provenance.body_from_view;
    let mut others = Vec::new();
    for (frame, odom_from_body) in &context.others {
        let odom_from_other = odom_from_body * body_from_view * left_from_depth(frame);
        let other_from_own = odom_from_other.inv_mul(&(pending.odom_from_view * view_from_camera));
        others.extend(DepthMap::depths_of_frame(frame, pending)?.map(|other| (other, other_from_own)));
    }
    map.fuse(&others);
    let base_from_camera = context.base_from_body.map(|mount| mount * body_from_view * view_from_camera);
    Shot::pack(&map, view_from_camera, base_from_camera).map(Some)
}
