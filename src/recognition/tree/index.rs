//! Inverted files: for each word, the views that hold it. Similarity is the cosine between TF-IDF vectors.

use std::collections::BTreeMap;

use crate::view::ViewId;

/// Words and their term frequencies, in the order of the words.
pub type Bag = Vec<(u16, f32)>;

/// A posting is a view's slot, and in these low bits how often it holds the word.
const COUNT_BITS: u32 = 3;
const MAX_COUNT: usize = (1 << COUNT_BITS) - 1;
/// Keypoints of an ordinary view, for the frequency that a word is taken to have before any is seen.
const TYPICAL_WORDS: f32 = 500.0;
/// A query skips a word that more than this many views hold, and more than one in this many. It says little, and would
/// take most of the time.
const COMMON: (usize, usize) = (300, 30);

struct Entry {
    id: ViewId,
    /// One for each keypoint, sorted.
    words: Box<[u16]>,
}

pub struct Index {
    postings: Vec<Vec<u32>>,
    /// For each word, the factor by which mistakes have lowered its weight.
    pub trust: Vec<f32>,
    entries: Vec<Entry>,
    /// One over each entry's length under the weights of the day it came.
    inverse_norms: Vec<f32>,
    slots: BTreeMap<ViewId, u32>,
    free_slots: Vec<u32>,
}

/// The root of the count, so that a tiled floor does not outvote the rest of the view.
pub fn term_frequency(count: f32) -> f32 {
    count.min(MAX_COUNT as f32).sqrt()
}

/// The bag of a view whose sorted words are these.
pub fn bag_of(words: &[u16]) -> Bag {
    words.chunk_by(|a, b| a == b).map(|run| (run[0], term_frequency(run.len() as f32))).collect()
}

impl Index {
    pub fn new(word_count: usize) -> Self {
        Self {
            postings: vec![Vec::new(); word_count],
            trust: vec![1.0; word_count],
            entries: Vec::new(),
            inverse_norms: Vec::new(),
            slots: BTreeMap::new(),
            free_slots: Vec::new(),
        }
    }

    pub fn add(&mut self, id: ViewId, mut words: Box<[u16]>) {
        words.sort_unstable();
        let slot = self.free_slots.pop().unwrap_or(self.entries.len() as u32);
        for run in words.chunk_by(|a, b| a == b) {
            let list = &mut self.postings[usize::from(run[0])];
            if list.len() == list.capacity() {
                // Doubling would leave a third of the index empty.
                list.reserve_exact(2 + list.len() / 4);
            }
            list.push(slot << COUNT_BITS | run.len().min(MAX_COUNT) as u32);
        }
        self.slots.insert(id, slot);
        let (inverse_norm, entry) = (1.0 / self.norm(&bag_of(&words)), Entry { id, words });
        if slot as usize == self.entries.len() {
            self.entries.push(entry);
            self.inverse_norms.push(inverse_norm);
        } else {
            (self.entries[slot as usize], self.inverse_norms[slot as usize]) = (entry, inverse_norm);
        }
    }

    pub fn remove(&mut self, id: ViewId) {
        let Some(slot) = self.slots.remove(&id) else { return };
        for word in std::mem::take(&mut self.entries[slot as usize].words) {
            self.postings[usize::from(word)].retain(|posting| posting >> COUNT_BITS != slot);
        }
        self.free_slots.push(slot);
    }

    /// The admitted views that are most like `bag`, with their similarity, the best first.
    pub fn best(&self, bag: &Bag, limit: usize, admits: impl Fn(ViewId) -> bool) -> Vec<(f32, ViewId)> {
        let frequencies: [f32; MAX_COUNT + 1] = std::array::from_fn(|count| term_frequency(count as f32));
        let mut products = vec![0.0; self.entries.len()];
        let most = COMMON.0.max(self.slots.len() / COMMON.1);
        for &(word, frequency) in bag.iter().filter(|term| self.postings[usize::from(term.0)].len() <= most) {
            let term = frequency * self.weight(word).powi(2);
            for &posting in &self.postings[usize::from(word)] {
                products[(posting >> COUNT_BITS) as usize] += term * frequencies[posting as usize & MAX_COUNT];
            }
        }
        // Weights drift as the map grows and learns, so the stored lengths only draw up a shortlist.
        let rough = products.iter().zip(&self.inverse_norms).map(|(product, inverse)| product * inverse).zip(0..);
        let mut shortlist: Vec<(f32, usize)> =
            rough.filter(|&(score, slot): &(f32, usize)| score > 0.0 && admits(self.entries[slot].id)).collect();
        if shortlist.len() > 2 * limit {
            shortlist.select_nth_unstable_by(2 * limit, |a, b| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1)));
            shortlist.truncate(2 * limit);
        }
        let norm = self.norm(bag);
        let exact = |&(_, slot): &(f32, usize)| {
            let entry = &self.entries[slot];
            (products[slot] / (norm * self.norm(&bag_of(&entry.words))), entry.id)
        };
        let mut best: Vec<_> = shortlist.iter().map(exact).collect();
        best.sort_unstable_by(|a, b| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1)));
        best.truncate(limit);
        best
    }

    /// The word's entropy, from how many of the map's views hold it, times its trust.
    pub fn weight(&self, word: u16) -> f32 {
        let views = self.slots.len() as f32 + self.postings.len() as f32 / TYPICAL_WORDS + 2.0;
        (views / (self.postings[usize::from(word)].len() + 1) as f32).ln() * self.trust[usize::from(word)]
    }

    pub fn norm(&self, bag: &Bag) -> f32 {
        bag.iter().map(|&(word, frequency)| (frequency * self.weight(word)).powi(2)).sum::<f32>().sqrt().max(1e-9)
    }
}
