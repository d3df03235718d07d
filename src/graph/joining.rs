//! Recognition links between islands. Odometry cannot object to them, so they wait until several agree.

use std::cmp::Reverse;

use super::distrust::{count_views, remember};
use super::tolerance::rank;
use super::{Link, Skeleton};

/// Inliers with which one link places an unordered view.
const STRONG_INLIERS: u32 = 60;

/// What it takes to join two islands.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Joining {
    /// Agreeing links from several views.
    Sessions,
    /// There is no odometry: one strong link, or several that agree.
    Unordered,
}

impl Skeleton {
    /// Keeps links between islands, and joins those islands where the evidence now suffices.
    pub(super) fn hold(&mut self, links: &[Link]) {
        for link in links {
            if self.held.iter().chain(&self.rejected).all(|other| other.key() != link.key()) {
                remember(&mut self.held, *link);
            }
        }
        let mut joined = false;
        for link in links {
            joined |= self.try_join(link, false);
        }
        // A join can bring together links that were each alone.
        while joined && self.joining == Joining::Unordered {
            joined = self.held.clone().iter().any(|link| self.try_join(link, false));
        }
    }

    /// No more views will come: unordered ones are placed by whatever uncontested link they have.
    pub(super) fn join_remaining(&mut self) {
        let mut waiting = Vec::from(self.held.clone());
        waiting.sort_by_key(|link| Reverse(link.inliers));
        for link in &waiting {
            self.try_join(link, true);
        }
        self.release_held();
    }

    /// Judges the held links whose ends have come into one island, the strongest first.
    pub(super) fn release_held(&mut self) {
        let (mut inside, apart): (Vec<Link>, Vec<Link>) = self.held.iter().partition(|link| self.sides(link).is_none());
        self.held = apart.into();
        inside.sort_by_key(|link| Reverse(link.inliers));
        for link in inside {
            if self.ends_if_new(&link).is_some() {
                self.judge(link);
            }
        }
    }

    /// The two islands that a link lies between, the older first. None within one island.
    fn sides(&self, link: &Link) -> Option<(u64, u64)> {
        let (from, to) = self.store.ends(link)?;
        let (a, b) = (self.island_key(from), self.island_key(to));
        (a != b).then_some((a.min(b), a.max(b)))
    }

    fn try_join(&mut self, link: &Link, last_chance: bool) -> bool {
        let Some(sides) = self.sides(link) else { return false };
        let between = self.held.iter().filter(|other| self.sides(other) == Some(sides));
        let [allies, rivals] = self.compare(link, between, usize::MAX);
        let Some(best) = allies.iter().max_by_key(|link| (rank(&link.information), link.inliers)) else { return false };
        let enough = match self.joining {
            Joining::Sessions => {
                // Scattered mistakes are no rival. The best of them, with those that agree with it, is.
                let rival = rivals.iter().max_by_key(|link| link.inliers);
                let against =
                    rival.map_or(0, |rival| count_views(self.compare(rival, rivals.iter(), usize::MAX)[0].iter()));
                count_views(allies.iter()) >= self.config.join_views + against
            }
            Joining::Unordered => {
                let inliers = |links: &[Link]| links.iter().map(|link| u64::from(link.inliers)).sum::<u64>();
                (last_chance || allies.len() >= self.config.join_views || best.inliers >= STRONG_INLIERS)
                    && inliers(&allies) >= 2 * inliers(&rivals)
            }
        };
        if enough {
            self.accept(*best);
        }
        enough
    }
}
