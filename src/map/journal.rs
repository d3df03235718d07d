//! What the file, the Recognizer and a follower of the map, such as a publisher, have yet to be told.

use super::file::Edit;
use crate::graph::Link;
use crate::view::{Feedback, Loop, ViewId};

/// The net change of the map over some time. Apply the removals first.
#[derive(Debug, Clone, Default)]
pub struct Changes {
    pub added: Vec<ViewId>,
    pub removed: Vec<ViewId>,
    pub links_added: Vec<Link>,
    pub links_removed: Vec<Link>,
    /// The loops that were closed, the oldest first.
    pub loops: Vec<Loop>,
    /// Some view that was there before has a new pose, or another standing.
    pub moved: bool,
}

#[derive(Default)]
pub struct Journal {
    edits: Vec<Edit>,
    feedback: Vec<Feedback>,
    /// None until somebody follows the map.
    changes: Option<Changes>,
    has_begun_step: bool,
}

impl Journal {
    /// Notes an edit for the file, and what it means to the others.
    pub fn record(&mut self, edit: Edit) {
        if let Edit::Remove { id, .. } = edit {
            self.feedback.push(Feedback::Removed(id));
        }
        if let Some(changes) = &mut self.changes {
            changes.follow(&edit);
        }
        self.edits.push(edit);
    }

    /// Begins a step of the undo log, ahead of the edits that the file has not been handed, such as a new mount.
    pub fn begin_step(&mut self) {
        let opens_run = !std::mem::replace(&mut self.has_begun_step, true);
        self.edits.insert(0, Edit::BeginStep { opens_run });
    }

    pub fn tell(&mut self, feedback: Feedback) {
        self.feedback.push(feedback);
    }

    pub fn take_edits(&mut self) -> Vec<Edit> {
        std::mem::take(&mut self.edits)
    }

    pub fn take_feedback(&mut self) -> Vec<Feedback> {
        std::mem::take(&mut self.feedback)
    }

    /// The changes since the last call. The first call gives None, and starts collecting them.
    #[cfg(any(test, feature = "ros"))]
    pub fn take_changes(&mut self) -> Option<Changes> {
        self.changes.replace(Changes::default())
    }
}

impl Changes {
    fn follow(&mut self, edit: &Edit) {
        match edit {
            Edit::View { view, .. } => self.added.push(view.id),
            // The grid leaves out a view that is contradicted, and shows the regions.
            Edit::Failures { .. } | Edit::Level(_) | Edit::Mark(_) | Edit::Unmark { .. } => self.moved = true,
            Edit::Move { view, .. } => self.moved |= self.added.last() != Some(&view.id),
            Edit::Remove { id, .. } => match self.added.iter().rposition(|added| added == id) {
                Some(place) => _ = self.added.remove(place),
                None => self.removed.push(*id),
            },
            Edit::Link(link) => self.links_added.push(**link),
            Edit::Unlink(link) => {
                let same = |added: &Link| (added.from, added.to, added.kind) == (link.from, link.to, link.kind);
                match self.links_added.iter().rposition(same) {
                    Some(place) => _ = self.links_added.remove(place),
                    None => self.links_removed.push(**link),
                }
            }
            Edit::Loop(closure) => self.loops.push(*closure),
            Edit::TakeBack { from, to } => self.loops.retain(|closure| (closure.from, closure.to) != (*from, *to)),
            _ => {}
        }
    }
}
