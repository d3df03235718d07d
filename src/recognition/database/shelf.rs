//! Views in numbered slots, and their order in time.

use std::collections::BTreeMap;

use crate::view::ViewId;

/// A record for each view. Slots are small numbers, which are reused.
pub struct Shelf<T> {
    slots: Vec<Option<(ViewId, T)>>,
    by_id: BTreeMap<ViewId, usize>,
    free: Vec<usize>,
}

impl<T> Default for Shelf<T> {
    fn default() -> Self {
        Self { slots: Vec::new(), by_id: BTreeMap::new(), free: Vec::new() }
    }
}

impl<T> Shelf<T> {
    pub fn len(&self) -> usize {
        self.by_id.len()
    }

    /// One more than the highest slot.
    pub fn slots(&self) -> usize {
        self.slots.len()
    }

    pub fn insert(&mut self, id: ViewId, record: T) -> usize {
        let slot = self.free.pop().unwrap_or_else(|| {
            self.slots.push(None);
            self.slots.len() - 1
        });
        self.slots[slot] = Some((id, record));
        self.by_id.insert(id, slot);
        slot
    }

    pub fn remove(&mut self, id: ViewId) -> Option<(usize, T)> {
        let slot = self.by_id.remove(&id)?;
        self.free.push(slot);
        Some((slot, self.slots[slot].take()?.1))
    }

    pub fn get(&self, slot: usize) -> Option<&(ViewId, T)> {
        self.slots.get(slot)?.as_ref()
    }

    pub fn find(&self, id: ViewId) -> Option<&T> {
        Some(&self.get(*self.by_id.get(&id)?)?.1)
    }

    /// Slot, id and record of every view.
    pub fn iter(&self) -> impl Iterator<Item = (usize, ViewId, &T)> {
        self.slots.iter().enumerate().filter_map(|(slot, held)| held.as_ref().map(|held| (slot, held.0, &held.1)))
    }

    /// The slots of the views before `id` in its session, the latest first.
    pub fn before(&self, id: ViewId) -> impl Iterator<Item = usize> {
        self.by_id.range(ViewId { index: 0, ..id }..id).rev().map(|(_, &slot)| slot)
    }

    /// The slots of the views after `id` in its session, the earliest first.
    pub fn after(&self, id: ViewId) -> impl Iterator<Item = usize> {
        let later = self.by_id.range(id..=ViewId { index: u32::MAX, ..id });
        later.filter(move |(other, _)| **other != id).map(|(_, &slot)| slot)
    }

    /// The view in `slot` and up to `reach` views on either side, each as its slot and its distance in views.
    pub fn around(&self, slot: usize, reach: usize) -> Vec<(usize, usize)> {
        let Some(&(id, _)) = self.get(slot) else { return Vec::new() };
        let sides = self.before(id).zip(1..=reach).chain(self.after(id).zip(1..=reach));
        std::iter::once((slot, 0)).chain(sides).collect()
    }
}
