//! The geometric checks of one image against a few places, by keypoints and by learned patches, as likelihoods.
//!
//! A likelihood is that of the check's result if the camera is at the place, over that if it is at a new one. Only a
//! strong match can start a run of revisits. A weak one counts where the filter expects the camera, since look-alikes
//! match weakly for many images in a row, and evidence that is not independent must not add up.

use std::collections::{BTreeMap, BTreeSet};

use super::epipolar::Pairs;
use super::network::Network;
use super::pace::{Pace, REACH};
use crate::mono::MonoConfig;
use crate::recognition::Proposer;
use crate::recognition::bayes::filter::Filter;
use crate::view::{View, ViewId};

/// The prior from which a place counts as expected, while a pass is followed.
const EXPECTED_PRIOR: f64 = 0.002;
/// The fraction of `mono.min_inliers` that makes a weak match.
const WEAK_INLIERS: f64 = 0.6;
/// Likelihoods by keypoints. On Lip6 about one revisit in ten has no strong match, and no strong match is false.
pub const NO_MATCH: f64 = 0.1;
const WEAK_MATCH: f64 = 30.0;
const STRONG_MATCH: f64 = 1e9;
/// See [`share_strength`]. Chosen on Lip6 and Gardens Point.
const SHARE_POWER: i32 = 3;

/// Places whose patches are compared: the most alike by image vector, and as many of the most probable.
const PATCH_CANDIDATES: usize = 8;
/// A patch score is rated by its contrast: its ratio to the median of this many look-alikes, each more than so many
/// edges from the best place. That median is held within bounds. All that follow were chosen on Gardens Point.
const BACKGROUND_PLACES: usize = 5;
const BACKGROUND_EDGES: usize = 6;
const BACKGROUND_SCORES: std::ops::RangeInclusive<f64> = 0.025..=0.07;
/// The likelihood is `(contrast / NEUTRAL_CONTRAST) ^ CONTRAST_POWER`.
const NEUTRAL_CONTRAST: f64 = 1.25;
const CONTRAST_POWER: i32 = 8;
/// The least contrast of a weak match, and of a strong one.
const WEAK_CONTRAST: f64 = 1.3;
const STRONG_CONTRAST: f64 = 2.5;

/// Where the way from a candidate to the query is sampled: often enough that blur or a passer-by spoils only some, and
/// at no simple fractions, which would land on other laps.
const COVISIBILITY_PROBES: [f64; 6] = [0.23, 0.38, 0.46, 0.59, 0.71, 0.83];
/// A candidate has stayed in sight if two probes match the query at least this well, as a fraction of its own match.
const COVISIBLE_FRACTION: f64 = 2.0 / 3.0;

/// An earlier image that passed a check.
#[derive(Debug, Clone, Copy)]
pub struct Support {
    pub view: ViewId,
    pub place: usize,
    /// Keypoints or patches that agree.
    pub inliers: usize,
    pub likelihood: f64,
    /// Whether it shares a strong match with the places around it.
    pub is_shared: bool,
}

/// What the checks of one image need to know.
pub struct Checks<'a> {
    pub config: &'a MonoConfig,
    pub query: &'a View,
    pub proposer: &'a Proposer,
    pub place_of: &'a BTreeMap<ViewId, usize>,
    pub network: &'a Network,
    /// It holds the prior.
    pub filter: &'a Filter,
    pub pace: &'a Pace,
}

impl Checks<'_> {
    /// Those of `views` that fit one epipolar geometry with the query. Only the best, and those near it, can be strong.
    pub fn by_keypoints(&self, views: impl IntoIterator<Item = ViewId>) -> Vec<Support> {
        let pairs = |view| Some((view, Pairs::between(self.query, self.proposer.view(view)?)));
        let mut candidates: Vec<_> = BTreeSet::from_iter(views).into_iter().filter_map(pairs).collect();
        candidates.sort_by_key(|(_, pairs)| std::cmp::Reverse(pairs.len()));
        let (strong, mut found) = (self.config.min_inliers, Vec::<Support>::new());
        for (view, pairs) in candidates {
            let place = self.place_of[&view];
            let is_weak_enough = self.config.verify_first && self.is_expected(place);
            let least = if is_weak_enough { (WEAK_INLIERS * strong as f64).ceil() as usize } else { strong };
            let is_beaten = found.iter().any(|other| other.inliers >= pairs.len().max(strong));
            let matches = |other: &View| Pairs::between(self.query, other).len() as f64;
            if pairs.len() >= least && !is_beaten && !self.has_stayed_in_sight(view, pairs.len() as f64, matches) {
                let support =
                    Support { view, place, inliers: pairs.inliers(), likelihood: WEAK_MATCH, is_shared: false };
                found.extend(Some(support).filter(|support| support.inliers >= least));
            }
        }
        if let Some(best) = found.iter_mut().max_by_key(|one| one.inliers).filter(|best| best.inliers >= strong) {
            best.likelihood = STRONG_MATCH;
            let best = *best;
            if self.config.verify_first && self.pace.is_following() {
                share_strength(&mut found, best, self.network);
            }
        }
        found
    }

    /// The places whose patches match the query's. `ranked` are views, the most alike by image vector first.
    pub fn by_patches(&self, mut ranked: Vec<ViewId>) -> Vec<Support> {
        let mut seen = BTreeSet::new();
        ranked.retain(|view| seen.insert(self.place_of[view]));
        let prior = |view: &ViewId| self.filter.belief(self.place_of[view]);
        let mut expected: Vec<ViewId> =
            ranked.iter().copied().filter(|view| self.is_expected(self.place_of[view])).collect();
        expected.sort_by(|a, b| prior(b).total_cmp(&prior(a)));
        let candidates: BTreeSet<_> =
            [&ranked, &expected].iter().flat_map(|list| list.iter().take(PATCH_CANDIDATES)).collect();
        let compare = |&view: &ViewId| Some((view, self.query.compare_patches(self.proposer.view(view)?)));
        let compared: Vec<_> = candidates.into_iter().filter_map(compare).collect();
        let Some((best, _)) = compared.iter().max_by(|a, b| a.1.score.total_cmp(&b.1.score)) else { return Vec::new() };

        let near = self.network.within(self.place_of[best], BACKGROUND_EDGES);
        let far = ranked.iter().filter(|view| near.iter().all(|&(place, _)| place != self.place_of[view]));
        let mut scores: Vec<f64> =
            far.take(BACKGROUND_PLACES).filter_map(compare).map(|(_, found)| found.score).collect();
        scores.resize(BACKGROUND_PLACES, f64::INFINITY);
        scores.sort_by(f64::total_cmp);
        let background = scores[BACKGROUND_PLACES / 2].clamp(*BACKGROUND_SCORES.start(), *BACKGROUND_SCORES.end());

        let mut found = Vec::new();
        for (view, patches) in compared {
            let (place, contrast) = (self.place_of[&view], patches.score / background);
            let is_strong = contrast >= STRONG_CONTRAST && patches.score >= self.config.min_patch_score;
            let score = |other: &View| self.query.compare_patches(other).score;
            if (is_strong || (contrast >= WEAK_CONTRAST && self.is_expected(place)))
                && !self.has_stayed_in_sight(view, patches.score, score)
            {
                let likelihood = (contrast / NEUTRAL_CONTRAST).powi(CONTRAST_POWER);
                found.push(Support { view, place, inliers: patches.pairs.len(), likelihood, is_shared: false });
            }
        }
        found
    }

    fn is_expected(&self, place: usize) -> bool {
        self.pace.is_following() && self.filter.belief(place) >= EXPECTED_PRIOR
    }

    /// Whether the camera has never lost sight of `candidate`, as when it heads for a distant building. The images
    /// in between then match the query about as well, or better. This holds at any speed and frame rate.
    fn has_stayed_in_sight(&self, candidate: ViewId, own_score: f64, score: impl Fn(&View) -> f64) -> bool {
        let query = self.query.id;
        let matches_too = |fraction: &&f64| {
            let index = candidate.index + (**fraction * f64::from(query.index - candidate.index)) as u32;
            let probe = self.proposer.first_within(ViewId { index, ..candidate }..query);
            probe.is_some_and(|probe| score(probe) >= COVISIBLE_FRACTION * own_score)
        };
        candidate.session == query.session
            && !self.pace.follows(candidate)
            && COVISIBILITY_PROBES.iter().filter(matches_too).nth(1).is_some()
    }
}

/// Distant scenery matches all along a stretch, and which image has the most inliers is then chance. So a strong match
/// speaks for the matches near it too, by their share of its inliers, and the filter's prior picks among them.
fn share_strength(matches: &mut [Support], best: Support, network: &Network) {
    let stretch = network.within(best.place, REACH);
    for near in matches.iter_mut().filter(|one| stretch.iter().any(|&(place, _)| place == one.place)) {
        near.likelihood = STRONG_MATCH * (near.inliers as f64 / best.inliers as f64).powi(SHARE_POWER);
        near.is_shared = true;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_strong_match_speaks_for_its_stretch_and_no_further() {
        let mut street = Network::default();
        (0..30).for_each(|_| _ = street.add_place());
        (1..30).for_each(|place| _ = street.join(place - 1, place));
        let support = |(place, inliers)| Support {
            view: ViewId::default(),
            place,
            inliers,
            likelihood: WEAK_MATCH,
            is_shared: false,
        };
        let mut matches = [(2, 24), (8, 12), (25, 23)].map(support);
        share_strength(&mut matches, support((2, 24)), &street);
        assert_eq!(matches.map(|one| one.likelihood), [STRONG_MATCH, STRONG_MATCH / 8.0, WEAK_MATCH]);
    }
}
