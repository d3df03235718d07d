//! What a follower of the map, such as a publisher, has yet to learn.

use crate::graph::Link;
use crate::view::ViewId;

/// The net change of the map over some time. Apply the removals first.
#[derive(Debug, Clone, Default)]
pub struct Changes {
    pub added: Vec<ViewId>,
    pub removed: Vec<ViewId>,
    pub links_added: Vec<Link>,
    pub links_removed: Vec<Link>,
    /// Some view that was there before has a new pose.
    pub moved: bool,
}

impl Changes {
    pub(super) fn remove_view(&mut self, id: ViewId) {
        match self.added.iter().rposition(|&added| added == id) {
            Some(place) => _ = self.added.remove(place),
            None => self.removed.push(id),
        }
    }

    pub(super) fn remove_link(&mut self, link: &Link) {
        let same = |added: &Link| (added.from, added.to, added.kind) == (link.from, link.to, link.kind);
        match self.links_added.iter().rposition(same) {
            Some(place) => _ = self.links_added.remove(place),
            None => self.links_removed.push(*link),
        }
    }
}
