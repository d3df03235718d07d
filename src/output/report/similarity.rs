//! How alike every two views look, whatever the recognition method made of them.

use base64::Engine;
use serde::Serialize;

use crate::features::{DescriptorKind, Features};

/// With more views than this, a cell stands for several and shows the first of them.
const MAX_CELLS: usize = 300;
/// Two descriptors count as alike for each of these pieces, of three bytes, that they share.
const PIECES: usize = 10;
/// A piece that more features share says nothing of the place.
const MAX_SHARERS: usize = 24;
const MAX_FEATURES: usize = 600;

#[derive(Default, Serialize)]
pub struct Similarity {
    /// Views or images in all.
    count: usize,
    /// Cells a side.
    side: usize,
    /// A byte a cell, as Base64.
    cells: String,
}

impl Similarity {
    pub fn new<'a>(count: usize, features: impl Fn(usize) -> Option<&'a Features>) -> Self {
        let side = count.min(MAX_CELLS);
        let sampled: Vec<_> = (0..side).filter_map(|cell| Some((cell, features(cell * count / side)?))).collect();
        let cells = base64::engine::general_purpose::STANDARD.encode(shades(&votes(&sampled, side)));
        Self { count, side, cells }
    }
}

fn votes(sampled: &[(usize, &Features)], side: usize) -> Vec<f32> {
    let (mut votes, mut keys) = (vec![0.0; side * side], Vec::new());
    for index in 0..PIECES {
        keys.clear();
        for &(cell, features) in sampled {
            let descriptors = features.descriptors.chunks_exact(features.kind.width()).take(MAX_FEATURES);
            keys.extend(descriptors.map(|bytes| u64::from(piece(features.kind, bytes, index)) << 32 | cell as u64));
        }
        keys.sort_unstable();
        keys.dedup();
        for sharers in keys.chunk_by(|a, b| a >> 32 == b >> 32).filter(|sharers| sharers.len() <= MAX_SHARERS) {
            let cells = || sharers.iter().map(|&key| key as u32 as usize);
            for (row, column) in cells().flat_map(|row| cells().map(move |column| (row, column))) {
                votes[row * side + column] += if row == column { 0.0 } else { 1.0 / sharers.len() as f32 };
            }
        }
    }
    votes
}

/// 24 bits: those of a binary descriptor, else the order of pairs of entries.
fn piece(kind: DescriptorKind, bytes: &[u8], index: usize) -> u32 {
    if kind == DescriptorKind::Binary {
        return u32::from_le_bytes([bytes[index], bytes[index + PIECES], bytes[index + 2 * PIECES], 0]);
    }
    let entry = |at: usize| bytes[at % bytes.len()];
    (24 * index..24 * (index + 1)).fold(0, |bits, at| bits << 1 | u32::from(entry(5 * at) > entry(11 * at + 37)))
}

/// From 0 at the median, which is chance, to 255 at the strongest few.
fn shades(votes: &[f32]) -> Vec<u8> {
    let mut sorted = votes.to_vec();
    sorted.sort_unstable_by(f32::total_cmp);
    let rank = |per_mille: usize| sorted.get(sorted.len() * per_mille / 1000).copied().unwrap_or(0.0);
    let (low, high) = (rank(500), rank(995));
    votes.iter().map(|vote| (255.0 * ((vote - low) / (high - low).max(1.0)).max(0.0).powf(0.7)) as u8).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_revisit_stands_out() {
        for kind in [DescriptorKind::Binary, DescriptorKind::Sift] {
            let mut random = fastrand::Rng::with_seed(1);
            let mut place = || Features {
                kind,
                descriptors: (0..100 * kind.width()).map(|_| random.u8(..)).collect(),
                ..Features::default()
            };
            let mut places = [place(), place(), place()];
            places[2].descriptors = places[0].descriptors.clone();
            places[2].descriptors.iter_mut().step_by(7).for_each(|byte| *byte ^= 16);
            let sampled: Vec<_> = places.iter().enumerate().collect();
            assert_eq!(shades(&votes(&sampled, 3)), [0, 0, 255, 0, 0, 0, 255, 0, 0]);
        }
    }
}
