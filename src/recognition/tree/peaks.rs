//! Sabatta's selection: of a run of views that resemble an old place, only the best makes an association.
//!
//! The paper waits a whole guard band to confirm a maximum. Here every view is answered at once, so a maximum is
//! confirmed by the first view that scores lower, and that view is given the maximum's candidate.

use crate::recognition::{Candidate, Query};
use crate::view::ViewId;

#[derive(Debug, Default)]
pub struct Peaks {
    /// The best candidate of the previous query, while scores rise.
    rising: Option<Candidate>,
    /// The query that made the last association. Those in its guard band make none.
    last_association: Option<ViewId>,
}

impl Peaks {
    /// Takes the next query's best candidate, and gives the one to check, if any.
    pub fn select(&mut self, query: &Query, best: Option<Candidate>, threshold: f64) -> Option<Candidate> {
        if self.last_association.is_some_and(|last| !query.admits(last)) {
            return None;
        }
        let best = best.filter(|best| best.score > threshold);
        let peak = self.rising.take_if(|peak| best.as_ref().is_none_or(|best| best.score < peak.score));
        match peak {
            Some(_) => self.last_association = Some(query.view.id),
            None => self.rising = best,
        }
        peak.filter(|peak| query.admits(peak.view))
    }

    pub fn forget(&mut self, view: ViewId) {
        self.rising.take_if(|peak| peak.view == view);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::recognition::scene::look;

    #[test]
    fn one_association_for_each_maximum_outside_the_guard_band() {
        let (mut peaks, mut view) = (Peaks::default(), look(1, &[]));
        let mut chosen = Vec::new();
        for (index, score) in (0..).zip([0.05, 0.01, 0.2, 0.5, 0.3, 0.6, 0.2, 0.3, 0.4, 0.0]) {
            view.id.index = index;
            let best = Candidate { view: ViewId { session: 2, index }, score, companions: Vec::new() };
            let query = Query { view: &view, limit: 1, guard_band: 2, in_sequence: true };
            chosen.extend(peaks.select(&query, Some(best), 0.1).map(|peak| (index, peak.view.index)));
        }
        assert_eq!(chosen, [(4, 3), (9, 8)]);
    }
}
