//! Decides which earlier image, if any, shows the same place as a new one.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::epipolar::Pairs;
use crate::config::Config;
use crate::error::Result;
use crate::recognition::{Method, Query, new_method};
use crate::view::{View, ViewId};

const PROPOSALS: usize = 4;
/// An earlier pass is followed for this many images without a revisit.
const FOLLOW_PATIENCE: u32 = 5;
/// The share of `mono.min_inliers` that an image on the followed pass needs. It was picked from a few images, not
/// from all, so chance has far fewer tries.
const FOLLOW_SHARE: f64 = 0.6;
/// Where the way from a candidate to the query is sampled: often enough that blur or a passer-by spoils only some, and
/// at no simple fractions, which would land on other laps.
const WAKE_PROBES: [f64; 6] = [0.23, 0.38, 0.46, 0.59, 0.71, 0.83];

/// An earlier image, and how many feature matches with it fit one epipolar geometry.
#[derive(Debug, Clone, Copy)]
pub struct Checked {
    pub view: ViewId,
    pub inliers: usize,
    pub is_accepted: bool,
}

pub struct Revisits {
    method: Box<dyn Method>,
    views: BTreeMap<ViewId, Arc<View>>,
    guard_band: u32,
    min_inliers: usize,
    follow: bool,
    /// The latest revisit: the index of its query, and the view that it matched.
    latest: Option<(u32, ViewId)>,
}

impl Revisits {
    pub fn new(config: &Config) -> Result<Self> {
        Ok(Self {
            method: new_method(config)?,
            views: BTreeMap::new(),
            guard_band: config.recognition.guard_band,
            min_inliers: config.mono.min_inliers,
            follow: config.mono.follow,
            latest: None,
        })
    }

    pub fn add(&mut self, view: &Arc<View>) {
        self.method.add(view);
        self.views.insert(view.id, view.clone());
    }

    pub fn remove(&mut self, view: ViewId) {
        self.method.remove(view);
        self.views.remove(&view);
    }

    pub fn view(&self, id: ViewId) -> Option<&View> {
        self.views.get(&id).map(Arc::as_ref)
    }

    /// The revisit, or failing that the best image that was checked.
    pub fn find(&mut self, view: &View) -> Option<Checked> {
        let query = Query { view, limit: PROPOSALS, guard_band: self.guard_band, in_sequence: true };
        let followed = self.followed(&query);
        let proposed = self.method.query(&query).into_iter().map(|candidate| candidate.view);
        let ids = proposed.filter(|id| !followed.contains(id)).chain(followed.iter().copied());
        let mut candidates: Vec<(ViewId, Pairs)> =
            ids.filter_map(|id| Some((id, Pairs::between(view, self.views.get(&id)?)))).collect();
        candidates.sort_by_key(|(_, pairs)| std::cmp::Reverse(pairs.len()));

        let least = (FOLLOW_SHARE * self.min_inliers as f64).ceil() as usize;
        let mut best: Option<Checked> = None;
        for (id, pairs) in candidates.iter().filter(|(_, pairs)| pairs.len() >= least) {
            if best.is_some_and(|best| best.is_accepted && best.inliers >= pairs.len()) {
                break;
            }
            let is_followed = followed.contains(id);
            if is_followed || !self.is_wake(view, *id, pairs.len()) {
                let inliers = pairs.inliers();
                let is_accepted = inliers >= if is_followed { least } else { self.min_inliers };
                if best.is_none_or(|best| (is_accepted, inliers) > (best.is_accepted, best.inliers)) {
                    best = Some(Checked { view: *id, inliers, is_accepted });
                }
            }
        }
        if let Some(revisit) = best.filter(|best| best.is_accepted) {
            self.latest = Some((view.id.index, revisit.view));
        }
        best
    }

    /// The images around the one that the earlier pass reached, had it kept pace since the latest revisit.
    fn followed(&self, query: &Query) -> Vec<ViewId> {
        let Some((index, matched)) = self.latest.filter(|_| self.follow) else { return Vec::new() };
        let since = query.view.id.index - index;
        let ahead = (since - 1..=since + 2).map(|step| ViewId { index: matched.index.saturating_add(step), ..matched });
        ahead.filter(|&id| since <= FOLLOW_PATIENCE && query.admits(id)).collect()
    }

    /// Whether the camera has never lost sight of `candidate`, as when it heads for a distant building. The images
    /// in between then match the query about as well, or better. This holds at any speed and frame rate.
    fn is_wake(&self, query: &View, candidate: ViewId, matches: usize) -> bool {
        let matches_too = |share: &&f64| {
            let index = candidate.index + (**share * f64::from(query.id.index - candidate.index)) as u32;
            let probe = self.views.range(ViewId { index, ..candidate }..query.id).next();
            probe.is_some_and(|(_, probe)| 3 * Pairs::between(query, probe).len() >= 2 * matches)
        };
        candidate.session == query.id.session && WAKE_PROBES.iter().filter(matches_too).nth(1).is_some()
    }
}
