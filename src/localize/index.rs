//! Finds the views that show the same slanted surfaces as a query: an inverted file of their rectified keypoints.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use crate::features::{Features, Vocabulary};
use crate::map::Map;
use crate::view::{View, ViewId};

/// The views with the most words in common, whose descriptors are then compared.
const SHORTLIST: usize = 48;
/// A descriptor votes within this fraction of the distance that a match may have. Chance seldom comes so near.
const VOTING_DISTANCE: f64 = 0.7;
/// Removed views are dropped once they outnumber the others by this many.
const SPARE_VIEWS: usize = 64;

/// One keypoint, in the list of its word.
#[derive(Clone, Copy)]
struct Posting {
    /// The number of the word's previous posting, from 1. Zero ends the list.
    previous: u32,
    view: u32,
    keypoint: u16,
}

pub struct SurfaceIndex {
    vocabulary: Vocabulary,
    /// For each word, the number of its last posting. Empty until the first query.
    last: Vec<u32>,
    postings: Vec<Posting>,
    views: Vec<ViewId>,
}

impl SurfaceIndex {
    pub fn new(vocabulary: Vocabulary) -> Self {
        Self { vocabulary, last: Vec::new(), postings: Vec::new(), views: Vec::new() }
    }

    /// Takes a view that the map has gained. The first query reads those that it had, and so does the one after the
    /// index has been dropped for holding too many removed views.
    pub fn add(&mut self, map: &Map, view: &View) {
        if self.views.len() > 2 * map.skeleton().len() + SPARE_VIEWS {
            (self.last, self.postings, self.views) = Default::default();
        }
        self.insert(view);
    }

    fn insert(&mut self, view: &View) {
        if self.last.is_empty() || self.views.last() == Some(&view.id) {
            return;
        }
        for keypoint in 0..view.rectified.keypoints.len() {
            let last = &mut self.last[usize::from(self.vocabulary.words(view.rectified.descriptor(keypoint))[0])];
            self.postings.push(Posting { previous: *last, view: self.views.len() as u32, keypoint: keypoint as u16 });
            *last = self.postings.len() as u32;
        }
        self.views.push(view.id);
    }

    /// The views of `map` that `is_allowed`, each with the number of its keypoints that `query` has too.
    pub fn vote(&mut self, map: &Map, query: &View, is_allowed: impl Fn(ViewId) -> bool) -> Vec<(ViewId, usize)> {
        if self.last.is_empty() {
            self.last = vec![0; self.vocabulary.word_count()];
            map.views().for_each(|(view, _)| self.insert(view));
        }
        let mut hits = Vec::new();
        for descriptor in [&query.rectified, &query.features].into_iter().flat_map(Features::descriptors) {
            for word in self.vocabulary.words(descriptor) {
                let posting = |number: u32| Some(self.postings[number.checked_sub(1)? as usize]);
                let list = std::iter::successors(posting(self.last[usize::from(word)]), |hit| posting(hit.previous));
                hits.extend(list.map(|hit| (hit, descriptor)));
            }
        }
        hits.sort_unstable_by_key(|(hit, _)| hit.view);
        let by_view =
            hits.chunk_by(|a, b| a.0.view == b.0.view).map(|hits| (self.views[hits[0].0.view as usize], hits));
        let mut by_view: Vec<_> = by_view.filter(|&(id, _)| is_allowed(id)).collect();
        by_view.sort_by_key(|(_, hits)| Reverse(hits.len()));
        let kind = query.features.kind;
        let limit = (VOTING_DISTANCE * f64::from(kind.plausible_distance())) as u32;
        let count = |(id, hits): (ViewId, &[(Posting, &[u8])])| {
            let stored = &map.view(id)?.rectified;
            let is_near =
                |(hit, own): &&(Posting, &[u8])| kind.distance(own, stored.descriptor(hit.keypoint.into())) <= limit;
            let near = hits.iter().filter(is_near).map(|(hit, own)| (hit.keypoint, *own));
            let (stored, own): (BTreeSet<_>, BTreeSet<_>) = near.unzip();
            Some((id, stored.len().min(own.len())))
        };
        by_view.into_iter().filter_map(count).take(SHORTLIST).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Config;
    use crate::features::Model;
    use crate::map::Mode;
    use crate::map::tests::session;
    use crate::pipeline::Backend;

    #[test]
    fn removed_views_do_not_pile_up_between_queries() {
        let (config, stops) = (Config::default(), session(1, 0..1));
        let view = View { rectified: stops[0].view.features.clone(), ..View::clone(&stops[0].view) };
        let mut backend = Backend::open(&config, Mode::Mapping, None).unwrap();
        backend.add_view(view.clone().into(), None).unwrap();
        let (map, mut index) = (backend.map(), SurfaceIndex::new(Model::load(&config.features).unwrap().vocabulary));
        let votes = index.vote(map, &view, |_| true);
        assert_eq!(votes.len(), 1);
        for number in 1..4 * SPARE_VIEWS as u32 {
            index.add(map, &View { id: ViewId { index: number, ..view.id }, ..view.clone() });
            assert!(index.postings.len() < 2 * SPARE_VIEWS * view.rectified.keypoints.len());
        }
        assert_eq!(index.vote(map, &view, |_| true), votes);
    }
}
