//! Which views a map has ever held, so that a repeat is known even after thinning. One entry an unbroken run of ids.

use std::collections::{BTreeMap, BTreeSet};

use crate::view::ViewId;

#[derive(Debug, Default)]
pub struct Seen {
    /// The first id of each run, and the index of its last.
    runs: BTreeMap<ViewId, u32>,
    /// Sessions that a person has dropped. All their views count as held, so that none is taken again.
    dropped: BTreeSet<u64>,
}

impl Seen {
    /// The last run of `id`'s session that starts at or before `id`.
    fn run_before(&self, id: ViewId) -> Option<(ViewId, u32)> {
        self.runs.range(ViewId { index: 0, ..id }..=id).next_back().map(|(&first, &last)| (first, last))
    }

    pub fn contains(&self, id: ViewId) -> bool {
        self.is_dropped(id.session) || self.run_before(id).is_some_and(|(_, last)| id.index <= last)
    }

    pub fn is_dropped(&self, session: u64) -> bool {
        self.dropped.contains(&session)
    }

    pub fn dropped(&self) -> usize {
        self.dropped.len()
    }

    pub fn drop_session(&mut self, session: u64) {
        self.dropped.insert(session);
    }

    /// The highest index of `session`.
    pub fn last(&self, session: u64) -> Option<u32> {
        self.run_before(ViewId { session, index: u32::MAX }).map(|(_, last)| last)
    }

    /// Adds a run, and gives the run that now holds it.
    pub fn insert(&mut self, mut first: ViewId, mut last: u32) -> (ViewId, u32) {
        while let Some((start, end)) = self.run_before(ViewId { index: last.saturating_add(1), ..first })
            && end.saturating_add(1) >= first.index
        {
            self.runs.remove(&start);
            (first, last) = (first.min(start), last.max(end));
        }
        self.runs.insert(first, last);
        (first, last)
    }

    pub fn runs(&self) -> impl Iterator<Item = (ViewId, u32)> {
        self.runs.iter().map(|(&first, &last)| (first, last))
    }

    pub fn sessions(&self) -> usize {
        let mut sessions: Vec<_> = self.runs.keys().map(|first| first.session).collect();
        sessions.dedup();
        sessions.len()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn is_a_set_with_one_entry_a_run(added in prop::collection::vec((0..2u64, 0..30u32, 0..4u32), 0..30)) {
            let (mut seen, mut plain) = (Seen::default(), BTreeSet::new());
            for (session, index, more) in added {
                seen.insert(ViewId { session, index }, index + more);
                plain.extend((index..=index + more).map(|index| ViewId { session, index }));
            }
            for id in (0..3).flat_map(|session| (0..40).map(move |index| ViewId { session, index })) {
                prop_assert_eq!(seen.contains(id), plain.contains(&id));
            }
            let ends = plain.iter().filter(|id| !plain.contains(&ViewId { index: id.index + 1, ..**id }));
            prop_assert_eq!(seen.runs().count(), ends.count());
        }
    }
}
