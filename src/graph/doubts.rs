//! Accepted links that may yet prove to be of a look-alike.
//!
//! A *doubt* begins with the links that join two components or move the map far. A later link that passes the gate only
//! by way of those is no independent evidence, and joins the doubt. All of them are settled, or withdrawn, together.

use std::collections::{BTreeMap, BTreeSet};

use super::evidence::MISS_REACH;
use super::link::{Link, LinkId};
use super::note::{DoubtId, Note, Status};
use super::store::{NodeKey, Store};
use crate::view::ViewId;

#[derive(Default)]
pub(super) struct Doubts {
    by_link: BTreeMap<LinkId, DoubtId>,
    links: BTreeMap<DoubtId, BTreeMap<LinkId, Link>>,
    touched: BTreeSet<ViewId>,
}

impl Doubts {
    /// A number that no doubt has.
    pub fn unused_number(&self) -> u64 {
        self.links.last_key_value().map_or(0, |(last, _)| last.number.saturating_add(1))
    }

    /// The doubts on which the view `node` bears: it has one of their links, or is near enough to a query to be a miss.
    pub fn near(&self, store: &Store, node: NodeKey) -> BTreeSet<DoubtId> {
        let reach = if self.links.is_empty() { 0 } else { MISS_REACH };
        let near = store.along_odometry(&[node], reach).into_keys();
        let keys =
            near.flat_map(|end| store[end].links.iter().filter(move |&&key| store[key].to == end || end == node));
        keys.filter_map(|&key| self.of(&store[key].link)).collect()
    }

    pub fn ids(&self) -> Vec<DoubtId> {
        self.links.keys().copied().collect()
    }

    pub fn of(&self, link: &Link) -> Option<DoubtId> {
        self.by_link.get(&link.id()).copied()
    }

    pub fn links(&self, doubt: DoubtId) -> impl Iterator<Item = &Link> {
        self.links.get(&doubt).into_iter().flat_map(BTreeMap::values)
    }

    pub fn note(&self, link: &Link) -> Option<Note> {
        Some(Note { link: *link, status: Status::Doubted(self.of(link)?) })
    }

    pub fn insert(&mut self, link: Link, doubt: DoubtId) {
        self.remove(&link);
        self.by_link.insert(link.id(), doubt);
        self.links.entry(doubt).or_default().insert(link.id(), link);
        self.touched.insert(link.to);
    }

    pub fn remove(&mut self, link: &Link) {
        let Some(doubt) = self.by_link.remove(&link.id()) else { return };
        if self.links.get_mut(&doubt).is_some_and(|links| links.remove(&link.id()).is_some() && links.is_empty()) {
            self.links.remove(&doubt);
        }
        self.touched.insert(link.to);
    }

    pub fn settle(&mut self, doubt: DoubtId) {
        self.links(doubt).copied().collect::<Vec<_>>().iter().for_each(|link| self.remove(link));
    }

    /// The `to` of each link whose note has changed since the last call.
    pub fn take_touched(&mut self) -> BTreeSet<ViewId> {
        std::mem::take(&mut self.touched)
    }
}
