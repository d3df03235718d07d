//! Decides whether an image shows a known place, by the posterior of a Bayes filter over the places. See "Bayes filter
//! over places" in `docs/mathematics.md`.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::evidence::{Checks, NO_MATCH, Support};
use super::network::Network;
use super::pace::{Pace, REACH};
use crate::error::Result;
use crate::mono::MonoConfig;
use crate::recognition::bayes::filter::{Filter, likelihood_among};
use crate::recognition::{Proposer, Query, RecognitionParameters};
use crate::view::{View, ViewId};

/// Images whose keypoints are checked: the method's best, and as many of the most probable places.
const CANDIDATES: usize = 4;
/// A place is worth that check from this posterior, by words alone.
const CHECKED_POSTERIOR: f64 = 0.01;
/// The posterior is spread over neighbouring places, so it is summed over those within this many edges, or over
/// the stretch that shares a strong match.
const SUMMED_EDGES: usize = 2;

pub struct Decision {
    /// None for a new place.
    pub revisit: Option<Support>,
    /// The posterior of what was decided.
    pub probability: f64,
}

/// What an image's words say of each place.
struct Words {
    /// The place's image with the best score. None for a place that is no hypothesis.
    best_images: Vec<Option<ViewId>>,
    likelihoods: Vec<f64>,
    of_new_place: f64,
}

pub struct Revisits {
    config: MonoConfig,
    guard_band: u32,
    proposer: Proposer,
    place_of: BTreeMap<ViewId, usize>,
    filter: Filter,
    pace: Pace,
}

impl Revisits {
    pub fn new(config: &MonoConfig, recognition: &RecognitionParameters) -> Result<Self> {
        let mut recognition = recognition.clone();
        recognition.recognition.method = config.method;
        Ok(Self {
            config: config.clone(),
            guard_band: recognition.recognition.guard_band,
            proposer: Proposer::new(&recognition)?,
            place_of: BTreeMap::new(),
            filter: Filter::default(),
            pace: Pace::default(),
        })
    }

    pub fn add(&mut self, view: &Arc<View>, place: usize) {
        self.proposer.insert(view);
        self.place_of.insert(view.id, place);
    }

    pub fn remove(&mut self, view: ViewId) {
        self.proposer.remove(view);
        self.place_of.remove(&view);
    }

    pub fn view(&self, id: ViewId) -> Option<&View> {
        self.proposer.view(id).map(Arc::as_ref)
    }

    /// Takes the camera's next image.
    pub fn decide(&mut self, view: &View, network: &Network) -> Decision {
        let query = Query { view, limit: CANDIDATES, guard_band: self.guard_band, in_sequence: true };
        let proposed = self.proposer.method_mut().query(&query).into_iter().map(|candidate| candidate.view);
        let words = self.read_words(&query, network.len());
        self.predict(view.id, &words, network);

        let Self { config, proposer, place_of, filter, pace, .. } = &*self;
        let checks = Checks { config, query: view, proposer, place_of, network, filter, pace };
        let probable = self.probable_images(&words);
        let mut by_keypoints = match config.verify_first {
            true => checks.by_keypoints(proposed.chain(probable.take(CANDIDATES))),
            false => checks.by_keypoints(probable.take(1)),
        };
        let by_patches = checks.by_patches(proposer.ranked_by_vector(&query));

        let unmatched = if config.verify_first { NO_MATCH } else { 1.0 };
        let mut likelihoods: Vec<f64> = words.likelihoods.iter().map(|likelihood| likelihood * unmatched).collect();
        for support in &mut by_keypoints {
            let geometry = if config.verify_first { support.likelihood } else { 1.0 };
            support.likelihood = geometry * words.likelihoods[support.place] / words.of_new_place;
        }
        likelihoods.iter_mut().for_each(|likelihood| *likelihood /= words.of_new_place);
        // Keypoints and patches are two sensors of which either may be blind, so a place gets the better likelihood.
        let supports = [by_keypoints, by_patches].concat();
        supports.iter().for_each(|one| likelihoods[one.place] = likelihoods[one.place].max(one.likelihood));
        self.filter.correct(|place| likelihoods[place], 1.0);
        self.select(view.id, &supports, network)
    }

    /// The paper's likelihood. A place scores as its best image does.
    fn read_words(&self, query: &Query, places: usize) -> Words {
        let mut best: Vec<Option<(f64, ViewId)>> = vec![None; places];
        let scores = self.proposer.method().scores();
        let unscored = self.place_of.iter().map(|(&view, &place)| (view, place, 0.0));
        let scored = scores.views.iter().map(|&(view, score)| (view, self.place_of[&view], score));
        for (view, place, score) in unscored.chain(scored).filter(|&(view, ..)| query.admits(view)) {
            best[place] = best[place].filter(|held| held.0 >= score).or(Some((score, view)));
        }
        let all: Vec<f64> = best.iter().flatten().map(|held| held.0).chain(scores.new_place).collect();
        let likelihood = likelihood_among(&all);
        // With no virtual view to score, a new place explains the words as well as the average place does.
        let average = || (all.iter().map(|&score| likelihood(score)).sum::<f64>() / all.len().max(1) as f64).max(1.0);
        Words {
            best_images: best.iter().map(|held| held.map(|held| held.1)).collect(),
            likelihoods: best.iter().map(|held| held.map_or(0.0, |held| likelihood(held.0))).collect(),
            of_new_place: scores.new_place.map_or_else(average, &likelihood),
        }
    }

    fn predict(&mut self, query: ViewId, words: &Words, network: &Network) {
        if !self.config.follow {
            (self.filter, self.pace) = Default::default();
        }
        self.pace.advance(query);
        let is_hypothesis: Vec<bool> = words.best_images.iter().map(Option::is_some).collect();
        self.filter.predict(&is_hypothesis, |place| self.pace.moves(place, network));
    }

    /// An image of each place that prior and words make probable, the most probable first.
    fn probable_images(&self, words: &Words) -> impl Iterator<Item = ViewId> + use<> {
        let weights =
            words.likelihoods.iter().enumerate().map(|(place, likelihood)| self.filter.belief(place) * likelihood);
        let total = weights.clone().sum::<f64>() + self.filter.new_place() * words.of_new_place;
        let mut probable: Vec<_> =
            weights.zip(words.best_images.clone()).filter(|one| one.0 >= CHECKED_POSTERIOR * total).collect();
        probable.sort_by(|a, b| b.0.total_cmp(&a.0));
        probable.into_iter().filter_map(|(_, image)| image)
    }

    /// Of the places that passed a check, the most probable is revisited if its neighbourhood's posterior suffices.
    fn select(&mut self, query: ViewId, supports: &[Support], network: &Network) -> Decision {
        let rank = |one: &Support| (self.filter.belief(one.place), one.likelihood);
        if let Some(&best) = supports.iter().reduce(|best, one| if rank(one) > rank(best) { one } else { best }) {
            let near = network.within(best.place, if best.is_shared { REACH } else { SUMMED_EDGES });
            let probability = near.iter().map(|&(place, _)| self.filter.belief(place)).sum::<f64>().min(1.0);
            if probability >= self.config.min_probability {
                self.pace.record(query, best.view, best.place, network);
                return Decision { revisit: Some(best), probability };
            }
        }
        Decision { revisit: None, probability: self.filter.new_place() }
    }
}
