//! Turns each view into links to the views seen before.

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;

use super::check::{CheckConfig, Verification, examine, examine_pairs, pool};
use super::{
    Candidate, Method, Mistake, Proposer, Query, RecognitionConfig, RecognitionParameters, by_patches, monocular,
};
use crate::error::{Error, Result};
use crate::features::{DescriptorKind, model_identity};
use crate::view::{Feedback, Match, View, ViewId, ViewMatches};

/// A single request may check this many times the candidates that a view of a stream may.
const LOCATE_EFFORT: usize = 5;
/// A view of a stream gives up after one in this many of its candidates have failed in a row.
const FAILURE_DIVISOR: usize = 3;
/// After the first match, this many candidates from other stretches of the route are checked before its neighbours, if
/// they have this fraction of its score.
const LOOK_ALIKES: usize = 2;
const LOOK_ALIKE_SCORE: f64 = 0.5;
/// Views of one session that are at most this many apart are of one stretch.
const STRETCH: u32 = 3;
/// What was learned is weakened once in this many views, so that it need not be stored anew after each.
const DECAY_PERIOD: u32 = 50;

/// Recognises places, with no position prior.
pub struct Recognizer {
    config: RecognitionConfig,
    check: CheckConfig,
    kind: DescriptorKind,
    model_identity: String,
    proposer: Proposer,
    /// Views of a stream that have been asked about.
    queries: u32,
    random: fastrand::Rng,
    has_unsaved_learning: bool,
}

impl Recognizer {
    /// Fails where the configured model file is unusable.
    pub fn new(parameters: impl Into<RecognitionParameters>) -> Result<Self> {
        let parameters = parameters.into();
        Ok(Self {
            proposer: Proposer::new(&parameters)?,
            model_identity: model_identity(&parameters.features)?,
            kind: parameters.features.descriptor,
            config: parameters.recognition,
            check: parameters.check,
            queries: 0,
            random: fastrand::Rng::with_seed(1),
            has_unsaved_learning: false,
        })
    }

    /// Links the next view of a stream, and then keeps it.
    pub fn add(&mut self, view: &Arc<View>) -> Result<ViewMatches> {
        let matches = self.query(view)?;
        self.insert(view)?;
        Ok(matches)
    }

    /// Links the next view of a stream without keeping it.
    pub fn query(&mut self, view: &View) -> Result<ViewMatches> {
        self.decay();
        let (limit, guard_band) = (self.config.candidates, self.config.guard_band);
        self.search(&Query { view, limit, guard_band, in_sequence: true }, &[])
    }

    /// Links a view that is part of no stream, trying harder. It needs no disparities.
    pub fn locate(&mut self, view: &View) -> Result<ViewMatches> {
        self.locate_near(view, &[])
    }

    /// As [`Self::locate`], but checks `hints` first.
    pub fn locate_near(&mut self, view: &View, hints: &[ViewId]) -> Result<ViewMatches> {
        let limit = LOCATE_EFFORT * self.config.candidates;
        self.search(&Query { view, limit, guard_band: 0, in_sequence: false }, hints)
    }

    /// Keeps a view without linking it. It replaces one with the same id, and is shared unless it has images.
    pub fn insert(&mut self, view: &Arc<View>) -> Result<()> {
        self.require_kind(view)?;
        self.proposer.insert(view);
        Ok(())
    }

    /// Forgets a view, learns from a false match, or takes that back. Unknown views are ignored.
    pub fn feedback(&mut self, feedback: Feedback) {
        match feedback {
            Feedback::Removed(view) => self.proposer.remove(view),
            Feedback::Rejected { query, view } => self.teach(query, view, |method, mistake| method.learn(mistake)),
            Feedback::Reinstated { query, view } => self.teach(query, view, |method, mistake| method.unlearn(mistake)),
        }
    }

    /// [`Self::learned`], if it has changed since this was last called.
    pub fn take_learned(&mut self) -> Option<Vec<u8>> {
        std::mem::take(&mut self.has_unsaved_learning).then(|| self.learned())
    }

    /// What was learned from false matches, to be stored with the map.
    pub fn learned(&self) -> Vec<u8> {
        [&[self.config.method as u8], self.proposer.method().learned().as_slice()].concat()
    }

    /// Takes back what [`Self::learned`] gave. What another method learned is of no use, and is left aside.
    pub fn restore(&mut self, learned: &[u8]) -> Result<()> {
        match learned.split_first() {
            Some((&method, learned)) if method == self.config.method as u8 => {
                self.proposer.method_mut().restore(learned)
            }
            _ => Ok(()),
        }
    }

    /// Names the model that the views' descriptors must come from.
    pub fn model_identity(&self) -> &str {
        &self.model_identity
    }

    #[cfg(any(test, feature = "ros"))]
    pub fn contains(&self, view: ViewId) -> bool {
        self.proposer.view(view).is_some()
    }

    #[cfg(any(test, feature = "ros"))]
    pub fn len(&self) -> usize {
        self.proposer.len()
    }

    fn teach(&mut self, query: ViewId, view: ViewId, update: impl Fn(&mut dyn Method, &Mistake)) {
        if self.config.memory > 0
            && let [Some(query), Some(view)] = [query, view].map(|id| self.proposer.view(id).cloned())
            && let Some((_, pairs)) = self.verify(&query, &view)
        {
            update(self.proposer.method_mut(), &Mistake { query: &query, view: &view, pairs: &pairs });
            self.has_unsaved_learning = true;
        }
    }

    /// Counts a view of a stream, and now and then decays what was learned.
    fn decay(&mut self) {
        self.queries = self.queries.wrapping_add(1);
        if self.queries.is_multiple_of(DECAY_PERIOD) && !self.proposer.method().learned().is_empty() {
            let kept = 0.5_f64.powf(f64::from(DECAY_PERIOD) / f64::from(self.config.memory));
            self.proposer.method_mut().decay(kept, &mut self.random);
            self.has_unsaved_learning = true;
        }
    }

    fn search(&mut self, query: &Query, hints: &[ViewId]) -> Result<ViewMatches> {
        self.require_kind(query.view)?;
        let plain = |view| Candidate { view, score: 0.0, companions: Vec::new() };
        let proposed = hints.iter().copied().map(plain).chain(self.proposer.method_mut().query(query)).collect();
        let lists: [Vec<Candidate>; 2] = [proposed, self.proposed_by_network(query).map(plain).collect()];
        // Most views show a new place. Once many candidates in a row have failed, the worse ones will too.
        let max_failures = query.limit.div_ceil(FAILURE_DIVISOR) + hints.len();
        let (mut matches, mut tried) = (Vec::new(), BTreeSet::new());
        for mut candidates in lists.map(VecDeque::from) {
            let mut failures = 0;
            while let Some(candidate) = candidates.pop_front() {
                if matches.len() == self.config.links || (query.in_sequence && failures == max_failures) {
                    break;
                }
                if tried.insert(candidate.view) {
                    let found = self.link(query.view, &candidate);
                    failures = if found.is_some() { 0 } else { failures + 1 };
                    if found.is_some() && matches.is_empty() {
                        promote_look_alikes(&candidate, &mut candidates);
                    }
                    matches.extend(found);
                }
            }
        }
        matches.sort_by_key(|found| std::cmp::Reverse(found.inliers));
        Ok(ViewMatches { query: query.view.id, matches })
    }

    /// The views with the nearest image vectors whose patches match too, the best match first.
    fn proposed_by_network(&self, query: &Query) -> impl Iterator<Item = ViewId> + use<> {
        let scored = |id| Some((query.view.compare_patches(self.proposer.view(id)?).score, id));
        let mut best: Vec<_> =
            self.proposer.ranked_by_vector(query).into_iter().take(query.limit).filter_map(scored).collect();
        best.sort_by(|a, b| b.0.total_cmp(&a.0));
        best.into_iter().filter(|&(score, _)| score >= by_patches::MIN_SCORE).map(|(_, id)| id)
    }

    /// Where the candidate's own landmarks do not suffice, those of its covisible views are added.
    fn link(&self, query: &View, candidate: &Candidate) -> Option<Match> {
        let view = self.proposer.view(candidate.view)?;
        self.verify(query, view).map(|(found, _)| found).or_else(|| {
            let companions = candidate.companions.iter().filter_map(|&id| self.proposer.view(id)).map(Arc::as_ref);
            examine(query, &pool(view, companions)?).filter(|link| link.passes(&self.check)).map(|link| link.found)
        })
    }

    /// The match, and the keypoints that agree with it.
    fn verify(&self, query: &View, view: &View) -> Option<(Match, Vec<(usize, usize)>)> {
        if query.camera.baseline == 0.0 && view.camera.baseline == 0.0 {
            return monocular::check(query, view, |id| self.proposer.view(id).map(Arc::as_ref));
        }
        let passes = |link: &Verification| link.passes(&self.check);
        let guided = || examine_pairs(query, view, &by_patches::guided_pairs(query, view)?).filter(passes);
        examine(query, view).filter(passes).or_else(guided).map(|link| (link.found, link.pairs))
    }

    fn require_kind(&self, view: &View) -> Result<()> {
        let (given, own) = (view.features.kind, self.kind);
        if given == own {
            return Ok(());
        }
        let cause = format!("has {given} descriptors, but features.descriptor is {own}; set it alike everywhere");
        Err(Error::input(format!("view {}", view.id), cause))
    }
}

/// Brings forward the best candidates that lie elsewhere than the `matched` one. Its neighbours would take all links,
/// and hide that another place looks the same.
fn promote_look_alikes(matched: &Candidate, candidates: &mut VecDeque<Candidate>) {
    let mut stretches = vec![matched.view];
    while stretches.len() <= LOOK_ALIKES {
        let is_elsewhere = |other: &Candidate| {
            let is_apart =
                |id: &ViewId| id.session != other.view.session || id.index.abs_diff(other.view.index) > STRETCH;
            other.score > LOOK_ALIKE_SCORE * matched.score && stretches.iter().all(is_apart)
        };
        let Some(other) = candidates.iter().position(is_elsewhere).and_then(|rank| candidates.remove(rank)) else {
            return;
        };
        stretches.push(other.view);
        candidates.insert(stretches.len() - 2, other);
    }
}
