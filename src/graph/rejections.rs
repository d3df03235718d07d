//! Links that are not in use. All are kept: later links may come to support them, and meanwhile each shows that two
//! places look alike.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use super::journal::Changes;
use super::link::{Link, LinkId};
use super::note::{Note, Status};
use crate::view::ViewId;

/// Of each status, the latest so many links are tried again as new ones come.
pub(super) const MAX_RECENT: usize = 512;
/// Views for which a link must stay rejected to count as an outlier. A run of true links has overruled odometry by
/// then if it ever will, and the map has not yet thinned the query away.
pub(super) const OUTLIER_DELAY: u64 = 22;

struct Entry {
    note: Note,
    /// Its place in the order of insertion.
    number: u64,
    /// The count of views when it was rejected. None for any other status, and for a link of an earlier run.
    rejected_at: Option<u64>,
}

#[derive(Default)]
pub(super) struct Rejections {
    entries: BTreeMap<LinkId, Entry>,
    by_view: BTreeMap<ViewId, BTreeSet<LinkId>>,
    /// By [`shelf`] and number.
    in_order: BTreeMap<(u8, u64), LinkId>,
    inserted: u64,
    views: u64,
    /// Rejected links that are no outliers yet, the oldest first, each with its `rejected_at`.
    ageing: VecDeque<(u64, LinkId)>,
    /// The links that this run has rejected and not accepted later.
    count: usize,
    /// What has yet to be reported, as in [`Changes`].
    rejected: BTreeMap<LinkId, Link>,
    outliers: BTreeMap<LinkId, Link>,
    reinstated: Vec<Link>,
    touched: BTreeSet<ViewId>,
}

fn shelf(status: Status) -> u8 {
    match status {
        Status::Waiting => 0,
        Status::Rejected => 1,
        Status::Banned => 2,
        Status::Replaced | Status::Doubted(_) => 3,
    }
}

impl Rejections {
    pub fn note(&self, id: &LinkId) -> Option<&Note> {
        self.entries.get(id).map(|entry| &entry.note)
    }

    /// The oldest first.
    pub fn with_status(&self, status: Status) -> impl DoubleEndedIterator<Item = &Link> {
        let ids = self.in_order.range((shelf(status), 0)..(shelf(status) + 1, 0));
        ids.map(|(_, id)| &self.entries[id].note.link)
    }

    /// The latest few hundred, the oldest first.
    pub fn recent(&self, status: Status) -> Vec<Link> {
        let mut links: Vec<Link> = self.with_status(status).rev().take(MAX_RECENT).copied().collect();
        links.reverse();
        links
    }

    /// Those with an end at `view`.
    pub fn at(&self, view: ViewId) -> impl Iterator<Item = &Note> {
        self.by_view.get(&view).into_iter().flatten().map(|id| &self.entries[id].note)
    }

    pub fn count(&self) -> usize {
        self.count
    }

    /// Keeps a link, in the place of what was noted of it before.
    pub fn insert(&mut self, link: Link, status: Status) {
        self.remove(&link.id());
        self.restore(Note { link, status });
        if matches!(status, Status::Rejected | Status::Banned) {
            self.rejected.insert(link.id(), link);
        }
        if let (Status::Rejected, Some(entry)) = (status, self.entries.get_mut(&link.id())) {
            entry.rejected_at = Some(self.views);
            self.ageing.push_back((self.views, link.id()));
            self.count += 1;
        }
    }

    /// Keeps a link that was decided on earlier, unless it is kept. Nothing is counted or learned from it.
    pub fn restore(&mut self, note: Note) {
        let id = note.link.id();
        if self.entries.contains_key(&id) {
            return;
        }
        self.inserted += 1;
        self.entries.insert(id, Entry { note, number: self.inserted, rejected_at: None });
        self.in_order.insert((shelf(note.status), self.inserted), id);
        for end in [note.link.from, note.link.to] {
            self.by_view.entry(end).or_default().insert(id);
        }
        self.touched.insert(note.link.to);
    }

    fn remove(&mut self, id: &LinkId) -> Option<Entry> {
        let entry = self.entries.remove(id)?;
        self.in_order.remove(&(shelf(entry.note.status), entry.number));
        for end in [entry.note.link.from, entry.note.link.to] {
            if self.by_view.get_mut(&end).is_some_and(|ids| ids.remove(id) && ids.is_empty()) {
                self.by_view.remove(&end);
            }
        }
        self.touched.insert(entry.note.link.to);
        Some(entry)
    }

    /// Undoes the refusal of a link that is now accepted, if there was one.
    pub fn reinstate(&mut self, link: &Link) {
        self.rejected.remove(&link.id());
        let Some(rejected_at) = self.remove(&link.id()).and_then(|entry| entry.rejected_at) else { return };
        self.count -= 1;
        if self.views - rejected_at >= OUTLIER_DELAY && self.outliers.remove(&link.id()).is_none() {
            self.reinstated.push(*link);
        }
    }

    /// Counts a new view against every rejected link.
    pub fn advance(&mut self) {
        self.views += 1;
        while let Some(&(since, id)) = self.ageing.front().filter(|(since, _)| self.views - since >= OUTLIER_DELAY) {
            self.ageing.pop_front();
            if let Some(entry) = self.entries.get(&id).filter(|entry| entry.rejected_at == Some(since)) {
                self.outliers.insert(id, entry.note.link);
            }
        }
    }

    /// Removes and gives the notes with an end at `view`.
    pub fn take_at(&mut self, view: ViewId) -> Vec<Note> {
        let ids = self.by_view.get(&view).cloned().unwrap_or_default();
        ids.iter().filter_map(|id| Some(self.remove(id)?.note)).collect()
    }

    /// The `to` of each link whose note has changed since the last call.
    pub fn take_touched(&mut self) -> BTreeSet<ViewId> {
        std::mem::take(&mut self.touched)
    }

    /// `changes` with what has yet to be reported.
    pub fn report(&mut self, changes: Changes) -> Changes {
        Changes {
            rejected: std::mem::take(&mut self.rejected).into_values().collect(),
            outliers: std::mem::take(&mut self.outliers).into_values().collect(),
            reinstated: std::mem::take(&mut self.reinstated),
            ..changes
        }
    }
}
