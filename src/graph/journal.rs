//! What has happened to the skeleton, for those who keep a copy of it.

use std::collections::{BTreeMap, BTreeSet};

use super::link::{Link, LinkId};
use crate::view::ViewId;

/// The net changes since they were last taken. Apply `links_removed` before `links_added`.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Changes {
    pub links_removed: Vec<Link>,
    pub links_added: Vec<Link>,
    /// Recognition links that were refused or removed just now. Later evidence may still add them, as it does the first
    /// links of a loop that overrules odometry, so nothing should be learned from these.
    pub rejected: Vec<Link>,
    /// Recognition links that have stayed rejected for so many views that they count as false matches.
    pub outliers: Vec<Link>,
    /// Links that were reported in `outliers` and have been accepted after all.
    pub reinstated: Vec<Link>,
    /// Views at which a link ends whose note has changed.
    pub noted: BTreeSet<ViewId>,
    /// Views that are new or have a new pose.
    pub moved: Vec<ViewId>,
    pub removed: Vec<ViewId>,
}

/// Collects changes to views and links, and cancels those that undo each other.
#[derive(Default)]
pub(super) struct Journal {
    links_removed: BTreeMap<LinkId, Link>,
    links_added: BTreeMap<LinkId, Link>,
    moved: BTreeSet<ViewId>,
    removed: BTreeSet<ViewId>,
}

impl Journal {
    pub fn view_moved(&mut self, id: ViewId) {
        self.removed.remove(&id);
        self.moved.insert(id);
    }

    pub fn view_removed(&mut self, id: ViewId) {
        self.moved.remove(&id);
        self.removed.insert(id);
    }

    pub fn link_added(&mut self, link: Link) {
        self.links_added.insert(link.id(), link);
    }

    pub fn link_removed(&mut self, link: Link) {
        if self.links_added.remove(&link.id()).is_none() {
            self.links_removed.insert(link.id(), link);
        }
    }

    pub fn take(&mut self) -> Changes {
        let Self { links_removed, links_added, moved, removed } = std::mem::take(self);
        Changes {
            links_removed: links_removed.into_values().collect(),
            links_added: links_added.into_values().collect(),
            moved: Vec::from_iter(moved),
            removed: Vec::from_iter(removed),
            ..Changes::default()
        }
    }
}
