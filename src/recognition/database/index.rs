//! An inverted multi-index of projected descriptors that fits itself to the first ones it is given.

use super::quantizer::{Point, Quantizer, squared_distance, squared_radius};
use crate::features::DescriptorKind;

/// The index is fitted anew each time it has grown fourfold, for the last time at this size.
const SETTLED: usize = 20_000;
const MAX_CENTRES: usize = 128;
/// A search ends with the cell in which it passes this many entries, or after this many cells.
const SEARCHED_ENTRIES: usize = 600;
const SEARCHED_CELLS: usize = 32;

/// Finds the approximate nearest neighbours of a descriptor. Entries have small numbers, which are reused.
#[derive(Default)]
pub struct DescriptorIndex {
    quantizer: Option<Quantizer>,
    cells: Vec<Vec<(Point, u32)>>,
    /// The cell of each entry. None for a number that is free.
    cell_of: Vec<Option<u16>>,
    free: Vec<u32>,
    /// The descriptor of each entry, until the last fit.
    originals: Vec<Vec<u8>>,
    fitted_to: usize,
}

impl DescriptorIndex {
    pub fn len(&self) -> usize {
        self.cell_of.len() - self.free.len()
    }

    /// Adds descriptors, and gives each one's number.
    pub fn insert(&mut self, kind: DescriptorKind, descriptors: &[&[u8]]) -> Vec<u32> {
        let entries: Vec<u32> = descriptors.iter().map(|_| self.take_number()).collect();
        if self.fitted_to < SETTLED {
            self.originals.resize(self.cell_of.len(), Vec::new());
            for (&entry, descriptor) in entries.iter().zip(descriptors) {
                self.originals[entry as usize] = descriptor.to_vec();
            }
            if self.len() >= (4 * self.fitted_to).clamp(1, SETTLED) {
                self.refit(kind);
                return entries;
            }
        }
        for (&entry, descriptor) in entries.iter().zip(descriptors) {
            self.file(entry, descriptor);
        }
        entries
    }

    pub fn remove(&mut self, entry: u32) {
        if let Some(cell) = self.cell_of.get_mut(entry as usize).and_then(Option::take) {
            self.cells[usize::from(cell)].retain(|held| held.1 != entry);
            self.free.push(entry);
        }
    }

    /// Up to `count` entries that pass `admits`, the nearest first. `radius` is a share of the distance between
    /// unrelated descriptors.
    pub fn nearest(&self, descriptor: &[u8], count: usize, radius: f64, admits: impl Fn(u32) -> bool) -> Vec<u32> {
        let Some(quantizer) = &self.quantizer else { return Vec::new() };
        let point = quantizer.project(descriptor);
        let (mut best, mut bound, mut seen) = (Vec::<(i32, u32)>::new(), squared_radius(radius), 0);
        for cell in quantizer.cells_near(&point).take(SEARCHED_CELLS) {
            for (other, entry) in &self.cells[cell] {
                let distance = squared_distance(&point, other);
                if distance < bound && admits(*entry) {
                    best.insert(best.partition_point(|held| held.0 <= distance), (distance, *entry));
                    best.truncate(count);
                    bound = best.get(count - 1).map_or(bound, |last| last.0);
                }
            }
            seen += self.cells[cell].len();
            if seen >= SEARCHED_ENTRIES {
                break;
            }
        }
        best.into_iter().map(|(_, entry)| entry).collect()
    }

    fn take_number(&mut self) -> u32 {
        let entry = self.free.pop().unwrap_or(self.cell_of.len() as u32);
        self.cell_of.resize(self.cell_of.len().max(entry as usize + 1), None);
        self.cell_of[entry as usize] = Some(0);
        entry
    }

    fn file(&mut self, entry: u32, descriptor: &[u8]) {
        if let Some(quantizer) = &self.quantizer {
            let point = quantizer.project(descriptor);
            let cell = quantizer.cell(&point);
            self.cells[cell].push((point, entry));
            self.cell_of[entry as usize] = Some(cell as u16);
        }
    }

    fn refit(&mut self, kind: DescriptorKind) {
        let originals = std::mem::take(&mut self.originals);
        let live: Vec<usize> = (0..self.cell_of.len()).filter(|&entry| self.cell_of[entry].is_some()).collect();
        let descriptors: Vec<&[u8]> = live.iter().map(|&entry| originals[entry].as_slice()).collect();
        self.fitted_to = live.len();
        let centres = if self.fitted_to < SETTLED { (live.len().isqrt() / 3).max(1) } else { MAX_CENTRES };
        let quantizer = Quantizer::fit(kind, &descriptors, centres);
        self.cells = vec![Vec::new(); quantizer.cells()];
        self.quantizer = Some(quantizer);
        for (&entry, descriptor) in live.iter().zip(descriptors) {
            self.file(entry as u32, descriptor);
        }
        if self.fitted_to < SETTLED {
            self.originals = originals;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn entries_are_found_through_every_refit_until_they_are_removed() {
        for kind in [DescriptorKind::Binary, DescriptorKind::Sift] {
            let mut random = fastrand::Rng::with_seed(1);
            let bytes: Vec<u8> = (0..24_000 * kind.width()).map(|_| random.u8(..)).collect();
            let all: Vec<&[u8]> = bytes.chunks(kind.width()).collect();
            let mut index = DescriptorIndex::default();
            let entries: Vec<u32> = all.chunks(500).flat_map(|batch| index.insert(kind, batch)).collect();
            assert!(index.originals.is_empty());
            for (descriptor, &entry) in all.iter().zip(&entries).step_by(97) {
                let mut near = descriptor.to_vec();
                near[3] ^= 1;
                assert_eq!(index.nearest(&near, 2, 0.2, |_| true), [entry]);
                assert!(index.nearest(&near, 2, 0.2, |other| other != entry).is_empty());
                index.remove(entry);
                assert!(index.nearest(&near, 2, 0.2, |_| true).is_empty());
            }
            assert!(index.insert(kind, &all[..1])[0] < 24_000, "a freed number is used again");
        }
    }
}
