//! Keeps the map from growing where the robot has been before.
//!
//! Of two views that show the same place from nearly the same pose, the newer goes. Its links are merged into its
//! neighbours', so what it measured stays, and its trails move to the view that inherits from it.

use std::collections::VecDeque;

use super::atlas::Atlas;
use super::file::Edit;
use super::grow::push_bounded;
use super::{Mapper, Mode};
use crate::geometry::{Pose, quantile};
use crate::graph::{Link, LinkKind, Skeleton};
use crate::view::{Feedback, View, ViewId};

/// Views that must follow a view before it is judged, so that the skeleton has had time to take a false link back.
pub const PROBATION: usize = 24;
/// Removed views whose late trails can still be placed.
const MAX_HEIRS: usize = 1024;
/// An older view stands in for a newer within this share of the spacing of views there, and within this angle.
const REACH: f64 = 1.0;
const MAX_TURN: f64 = 0.35;

struct Candidate {
    id: ViewId,
    /// The views that it matched, with the inliers. Merged links say nothing of appearance, so they are not here.
    matches: Vec<(ViewId, u32)>,
}

#[derive(Default)]
pub struct Thinning {
    /// Views not judged yet, oldest first.
    waiting: VecDeque<Candidate>,
    /// The latest removed views, oldest first, each with its heir and `heir_from_view`.
    heirs: VecDeque<(ViewId, ViewId, Pose)>,
}

impl Thinning {
    /// Takes up the views that an earlier run may have left unjudged.
    pub fn resume(atlas: &Atlas, skeleton: &Skeleton) -> Self {
        let mut thinning = Self::default();
        for entry in atlas.after(0).skip(atlas.len().saturating_sub(PROBATION)) {
            thinning.watch(entry.view.id);
            let links = skeleton.links_of(entry.view.id).filter(|link| link.to == entry.view.id);
            links.filter(|link| link.kind == LinkKind::Recognition).for_each(|link| thinning.note(link));
        }
        thinning
    }

    pub fn watch(&mut self, id: ViewId) {
        self.waiting.push_back(Candidate { id, matches: Vec::new() });
    }

    /// Remembers an accepted match.
    pub fn note(&mut self, link: &Link) {
        if let Some(candidate) = self.waiting.iter_mut().rev().find(|candidate| candidate.id == link.to) {
            candidate.matches.push((link.from, link.inliers));
        }
    }

    /// The view that holds the trails of `id`, and `holder_from_view`.
    pub fn holder(&self, id: ViewId) -> (ViewId, Pose) {
        self.heirs.iter().fold((id, Pose::identity()), |(holder, holder_from_view), (gone, heir, heir_from_gone)| {
            if *gone == holder { (*heir, heir_from_gone * holder_from_view) } else { (holder, holder_from_view) }
        })
    }
}

impl Mapper {
    /// Judges all waiting views but the newest `spared`.
    pub(super) fn thin(&mut self, spared: usize) {
        // Without odometry every view is a frame of the result, and none is known to be in passing.
        if !self.config.map.thin || self.mode == Mode::Unordered {
            return self.thinning.waiting.clear();
        }
        for _ in spared..self.thinning.waiting.len() {
            let Some(candidate) = self.thinning.waiting.pop_front() else { break };
            if self.is_awaiting_successor(candidate.id) {
                self.thinning.waiting.push_back(candidate);
            } else if let Some(heir) = self.stand_in(&candidate) {
                self.retire(candidate.id, heir);
            }
        }
    }

    /// Whether an odometry link to `id` may yet come.
    fn is_awaiting_successor(&self, id: ViewId) -> bool {
        let latest = self.view(id).and_then(|view| self.latest.get(&view.robot));
        let ended = latest.is_some_and(|latest| latest.session != id.session);
        !ended && self.seen.last(id.session) == Some(id.index)
    }

    /// The older view that looks most like `candidate` from nearly the same pose, and is still linked to it.
    fn stand_in(&self, candidate: &Candidate) -> Option<ViewId> {
        let (entry, pose) = (self.atlas.get(candidate.id)?, self.pose(candidate.id)?);
        let needed = self.config.map.thin_likeness * entry.view.features.keypoints.len() as f64;
        let stands_in = |id: ViewId| {
            let (other, apart) = (self.atlas.get(id)?, self.pose(id)?.inv_mul(&pose));
            let reach = REACH * stride(&entry.view).max(stride(&other.view));
            let near = apart.translation.vector.norm() <= reach && apart.rotation.angle() <= MAX_TURN;
            let linked = self.skeleton.links_of(candidate.id).any(|link| link.from == id || link.to == id);
            Some(near && linked && other.serial < entry.serial)
        };
        let alike = candidate.matches.iter().filter(|&&(_, inliers)| f64::from(inliers) >= needed);
        alike.filter(|&&(id, _)| stands_in(id) == Some(true)).max_by_key(|&&(_, inliers)| inliers).map(|&(id, _)| id)
    }

    fn retire(&mut self, id: ViewId, heir: ViewId) {
        let Some(map_from_view) = self.pose(id) else { return };
        if !self.skeleton.remove_view(id, heir) {
            return;
        }
        self.follow_skeleton(false);
        let gone = self.atlas.remove(id);
        if let (Some(gone), Some(entry), Some(map_from_heir)) = (gone, self.atlas.get(heir), self.pose(heir)) {
            let heir_from_view = map_from_heir.inv_mul(&map_from_view);
            self.edits.push(Edit::Retire { serial: gone.serial, heir, heir_serial: entry.serial, heir_from_view });
            push_bounded(&mut self.thinning.heirs, (id, heir, heir_from_view), MAX_HEIRS);
        }
        self.feedback.push(Feedback::Removed(id));
        self.changes.iter_mut().for_each(|changes| changes.remove_view(id));
    }
}

/// How far apart views are around `view`: its last step, or for a turn on the spot a share of the scene's depth.
fn stride(view: &View) -> f64 {
    let disparities = view.features.keypoints.iter().map(|k| f64::from(k.disparity)).filter(|&d| d > 0.0);
    let mut depths: Vec<_> = disparities.map(|disparity| 1.0 / view.camera.inverse_depth(disparity)).collect();
    let depth = quantile(&mut depths, 0.5).unwrap_or(0.0);
    view.previous_from_view.map_or(0.0, |step| step.pose.translation.vector.norm()).max(0.1 * depth)
}
