//! One guess of where a robot is, with the evidence for it. See "Localization" in `docs/mathematics.md`.

use std::collections::VecDeque;

use super::measurement::{Confidence, Measurement, fuse};
use crate::geometry::{Pose, Region, UncertainPose};
use crate::graph::{OTHER_PLACE, Sight, Tally, Verdict, apart};
use crate::queue::push_bounded;
use crate::view::{Match, View, ViewId};

/// How far off a hint may be, where nothing says more.
pub const HINT_METRES: f64 = 2.0;
const HINT_RADIANS: f64 = 0.6;
/// Copies of a poster are taken to hang this far apart, so that a hint of ordinary size tells them apart.
pub const POSTER_SPACING: f64 = 2.0 * HINT_METRES;
/// The latest matches and regions that are kept.
const MAX_KEPT: usize = 32;

/// Where a hypothesis comes from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Origin {
    Recognised,
    /// A person gave it, and no place has agreed yet.
    Given,
    /// While mapping: it is the graph's pose of this view.
    Mapped(ViewId),
}

pub struct Hypothesis {
    /// The pose of the newest view.
    pub pose: UncertainPose,
    pub origin: Origin,
    /// The last view that supported it, and the map's view that this matched.
    pub supported: Option<u32>,
    pub anchor: Option<ViewId>,
    pub tally: Tally,
    /// Whether its place has at some time been plainly unique.
    pub is_settled: bool,
    /// Whether it was given, or lay where a close hint had it, so that its place need not be rare.
    pub is_foreseen: bool,
    /// Metres by which the robot may have been moved, unseen, since its last match.
    pub slack: f64,
    /// Its latest matches, each with its query.
    pub matches: VecDeque<(ViewId, Match)>,
    /// How far the nearest look-alike was at its last match, and the most look-alikes that any has had.
    pub spacing: Option<f64>,
    pub look_alikes: usize,
    is_decisive: bool,
    regions: VecDeque<Region>,
    /// Where odometry had the view that last missed.
    missed_at: Option<Pose>,
}

/// A region in which the robot's newest view is thought to be.
#[derive(Debug, Clone, Copy)]
pub struct Hint {
    pub pose: Pose,
    pub metres: f64,
}

impl Hint {
    pub fn covers(&self, pose: &Pose) -> bool {
        let apart = self.pose.inv_mul(pose);
        // A robot that could be carried further could also be turned further.
        let radians = HINT_RADIANS * (self.metres / HINT_METRES).max(1.0);
        apart.translation.vector.norm() <= self.metres && apart.rotation.angle() <= radians
    }

    /// Whether it covers `pose`, and cannot cover a look-alike that is `spacing` from there.
    pub fn singles_out(&self, pose: &Pose, spacing: f64) -> bool {
        self.covers(pose) && spacing >= self.metres + (self.pose.translation.vector - pose.translation.vector).norm()
    }
}

impl Hypothesis {
    pub fn new(pose: UncertainPose, origin: Origin, tally: Tally) -> Self {
        Self {
            pose,
            origin,
            supported: None,
            anchor: None,
            tally,
            is_settled: false,
            is_foreseen: origin != Origin::Recognised,
            slack: 0.0,
            matches: VecDeque::new(),
            spacing: None,
            look_alikes: 0,
            is_decisive: false,
            regions: VecDeque::new(),
            missed_at: None,
        }
    }

    /// Takes a measurement of the view `query`, which puts the newest view at `pose`.
    pub fn fuse(&mut self, query: ViewId, measurement: &Measurement, pose: &UncertainPose) {
        // A hypothesis begins at its first measurement.
        if self.supported.is_some() || self.origin != Origin::Recognised {
            self.pose = fuse(&self.pose, pose);
        }
        self.supported = self.supported.max(Some(query.index));
        self.anchor = Some(measurement.found.view);
        self.origin = Origin::Recognised;
        self.slack = 0.0;
        push_bounded(&mut self.matches, (query, measurement.found.clone()), MAX_KEPT);
    }

    /// Whether a match of this `confidence` says more than those before: a flat or small one may be one poster again.
    pub fn is_news(&mut self, confidence: Confidence) -> bool {
        match confidence {
            Confidence::Decisive => self.is_decisive = true,
            Confidence::Ambiguous(region) if self.regions.iter().all(|known| known.is_apart_from(&region)) => {
                push_bounded(&mut self.regions, region, MAX_KEPT);
            }
            Confidence::Ambiguous(_) | Confidence::Low => return false,
        }
        true
    }

    pub fn count_match(&mut self, query: &View, is_rare: bool) {
        self.tally.add(if is_rare { Verdict::Rare(query.odom_from_view.rotation) } else { Verdict::Common });
        self.is_settled |= self.tally.is_plain();
        self.missed_at = None;
    }

    /// Misses from one spot count once: somebody may be standing before a parked robot.
    pub fn count_miss(&mut self, query: &View) {
        let is_same_spot =
            |last: Pose| Sight::of(query).is_some_and(|sight| sight.covers(&last.inv_mul(&query.odom_from_view)));
        if !self.missed_at.is_some_and(is_same_spot) {
            self.tally.add(Verdict::Missed);
            self.missed_at = Some(query.odom_from_view);
        }
    }

    /// Two that are close together are one place, which the map draws twice.
    pub fn is_at(&self, other: &Self) -> bool {
        apart(&self.pose.pose, &other.pose.pose) <= OTHER_PLACE
    }

    /// The views since the last that supported it, as of view `index`.
    pub fn unsupported_views(&self, index: u32) -> u32 {
        self.supported.map_or(u32::MAX, |supported| index.saturating_sub(supported))
    }

    /// The credit with which it convinces where nothing else is believed: one decisive match, unless the place is
    /// known to repeat.
    pub fn credit_needed(&self) -> i32 {
        if self.is_decisive && self.look_alikes == 0 { 1 } else { self.tally.piece() }
    }

    /// Whether `hint` leaves no other place for it. A match that could be a poster needs a hint of ordinary size.
    pub fn is_singled_out_by(&self, hint: &Hint) -> bool {
        let unknown = if self.is_decisive { f64::INFINITY } else { POSTER_SPACING };
        let is_contested = self.spacing.is_none() && self.look_alikes > 0 && hint.metres > HINT_METRES;
        !is_contested && hint.singles_out(&self.pose.pose, self.spacing.unwrap_or(f64::INFINITY).min(unknown))
    }
}
