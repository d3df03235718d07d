//! A robot's latest views, whose poses in the map can still be given, changed or taken back.

use std::collections::VecDeque;
use std::sync::Arc;

use super::Record;
use crate::camera::Stamp;
use crate::geometry::{Pose, UncertainPose};
use crate::graph::{OTHER_PLACE, apart};
use crate::map::follows_gap;
use crate::view::{Loop, Match, Trail, View, ViewId};

/// The views that are kept: matches may come this late, and a first fix reaches this far back.
const WINDOW: usize = 64;

/// One view of the window.
pub struct Step {
    pub view: Arc<View>,
    /// The odometry from the step before.
    motion: UncertainPose,
    is_answered: bool,
    map_from_view: Option<Pose>,
    /// Its frames from this stamp on lie in a gap that no match has confirmed.
    void_since: Option<Stamp>,
    trails: Vec<Trail>,
    fixes: Vec<Loop>,
}

/// All of one session.
#[derive(Default)]
pub struct Window {
    steps: VecDeque<Step>,
}

impl Window {
    pub fn newest(&self) -> Option<&Arc<View>> {
        self.steps.back().map(|step| &step.view)
    }

    pub fn holds(&self, id: ViewId) -> bool {
        self.steps.iter().any(|step| step.view.id == id)
    }

    /// Adds a view, and passes the oldest on to `record`.
    pub fn push(&mut self, view: &Arc<View>, motion: UncertainPose, map_from_view: Option<Pose>, record: &mut Record) {
        if map_from_view.is_none() {
            self.doubt_gap_before(view);
        }
        let (trails, fixes) = (Vec::new(), Vec::new());
        self.steps.push_back(Step {
            view: view.clone(),
            motion,
            is_answered: false,
            map_from_view,
            void_since: None,
            trails,
            fixes,
        });
        self.keep_newest(WINDOW, record);
    }

    /// Leaves out the frames of a gap that leads to the `next` view, unless a match confirms it later.
    pub fn doubt_gap_before(&mut self, next: &View) {
        if let Some(newest) = self.steps.back_mut().filter(|_| follows_gap(next)) {
            newest.void_since = next.provenance.blind_since;
        }
    }

    /// Passes all but the newest `count` views on to `record`.
    pub fn keep_newest(&mut self, count: usize, record: &mut Record) {
        self.steps.drain(..self.steps.len().saturating_sub(count)).for_each(|step| step.add_to(record));
    }

    pub fn add_trail(&mut self, trail: Trail) {
        if let Some(step) = self.step(trail.view).filter(|step| !step.trails.contains(&trail)) {
            step.trails.push(trail);
        }
    }

    /// Notes that a view's matches have come, and gives it with `view_from_newest`. None if they had come before.
    pub fn answer(&mut self, id: ViewId) -> Option<(Arc<View>, UncertainPose)> {
        let step = self.step(id).filter(|step| !step.is_answered)?;
        step.is_answered = true;
        let view = step.view.clone();
        let later = self.steps.iter().filter(|step| step.view.id > id);
        Some((view, later.fold(UncertainPose::exact(Pose::identity()), |sum, step| sum.compose(&step.motion))))
    }

    /// The views before `query` that unbroken odometry ties to it, the latest first.
    pub fn before(&self, query: &View) -> impl Iterator<Item = &Arc<View>> {
        let (id, mut is_tied) = (query.id, !follows_gap(query));
        let earlier = self.steps.iter().rev().map(|step| &step.view).filter(move |view| view.id < id);
        earlier.take_while(move |view| std::mem::replace(&mut is_tied, !follows_gap(view)))
    }

    /// Gives poses to the view `query`, to those after it, and to those just before it that have none, from the pose of
    /// the newest. It goes back across a gap only if that `is_confirmed`.
    pub fn place(&mut self, map_from_newest: &Pose, query: ViewId, is_confirmed: bool) {
        let mut pose = *map_from_newest;
        for step in self.steps.iter_mut().rev() {
            step.void_since = step.void_since.filter(|_| !is_confirmed || step.view.id >= query);
            if step.view.id < query && step.map_from_view.is_some() {
                break;
            }
            step.map_from_view = Some(pose);
            if step.view.id <= query && follows_gap(&step.view) && !is_confirmed {
                break;
            }
            pose *= step.motion.pose.inverse();
        }
    }

    /// Takes back the poses of the views after number `kept`, or with none of all since the last gap that was crossed
    /// before view number `supported`.
    pub fn take_back(&mut self, kept: Option<u32>, supported: Option<u32>) {
        for step in self.steps.iter_mut().rev().take_while(|step| Some(step.view.id.index) > kept) {
            (step.map_from_view, step.fixes) = (None, Vec::new());
            if follows_gap(&step.view) && Some(step.view.id.index) <= supported {
                break;
            }
        }
    }

    /// Notes that the view `query` has matched the map's `view`, unless its pose has come to lie well off that match.
    pub fn add_fix(&mut self, query: ViewId, (view, map_from_view): (&View, Pose), found: &Match) {
        let Some(step) = self.step(query) else { return };
        let fix = Loop::new(view, &step.view, found.inliers, found.view_from_query);
        let stands = |pose: Pose| apart(&pose, &(map_from_view * found.view_from_query)) < OTHER_PLACE / 2.0;
        if step.map_from_view.is_some_and(stands) && !step.fixes.contains(&fix) {
            step.fixes.push(fix);
        }
    }

    pub fn view(&self, id: ViewId) -> Option<&Arc<View>> {
        self.steps.iter().rev().map(|step| &step.view).find(|view| view.id == id)
    }

    /// Adds all that it holds to `record`.
    pub fn add_to(&self, record: &mut Record) {
        self.steps.iter().for_each(|step| step.add_to(record));
    }

    fn step(&mut self, id: ViewId) -> Option<&mut Step> {
        self.steps.iter_mut().rev().find(|step| step.view.id == id)
    }
}

impl Step {
    /// Without trails nothing is recorded, so a node that passes none runs in constant memory.
    fn add_to(&self, record: &mut Record) {
        if let (Some(map_from_view), false) = (self.map_from_view, self.trails.is_empty()) {
            let frames = self.trails.iter().flat_map(|trail| &trail.poses);
            let frames = frames.filter(|(stamp, _)| self.void_since.is_none_or(|since| *stamp < since));
            record.frames.extend(frames.map(|(stamp, pose)| (*stamp, map_from_view * pose)));
            record.loops.extend(&self.fixes);
        }
    }
}
