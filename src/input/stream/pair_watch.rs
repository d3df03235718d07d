//! Checks for the whole run that a pair's two images belong together, and puts right those that have been exchanged or
//! have slipped by a frame or two. See "Checking a pair" in `docs/mathematics.md`.

use std::collections::VecDeque;

use nalgebra::Vector2;

use crate::camera::Stamp;
use crate::features::track::{StereoMatcher, Template};
use crate::rig::{DepthSource, Frame};

/// Patches are cut on a grid of this many columns and rows, and taken in steps of this many, which scatters them.
const GRID: [usize; 2] = [8, 6];
const SITES: usize = GRID[0] * GRID[1];
const STRIDE: usize = 19;
/// A patch less round than this is an edge, whose row says nothing.
const MIN_ROUNDNESS: f32 = 0.05;
/// In pixels: a patch is aligned if it lies this near its row, at a disparity that shows which camera is on the left.
const MAX_ROW_ERROR: f32 = 0.3;
const MIN_DISPARITY: f32 = 1.5;
/// A glance is content with the first number of aligned patches among at most the second.
const GLANCE: [usize; 2] = [3, 12];
/// Frames between two audits of all patches, while glances find nothing amiss.
const AUDIT_INTERVAL: usize = 8;
/// A rival must align this many more patches than the arrangement in use, and this many times as many.
const MIN_LEAD: usize = 8;
const MIN_RATIO: f64 = 1.5;
/// Frames by which one side may be late.
const MAX_LAG: isize = 2;

/// How the delivered images make a pair.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
struct Arrangement {
    /// Frames by which the second input is late. Negative if the first is.
    lag: isize,
    is_swapped: bool,
}

#[derive(Default)]
pub struct PairWatch {
    /// As they were delivered, the newest first.
    history: VecDeque<Frame>,
    arrangement: Arrangement,
    /// The winner of the last frame's audit, which must win again.
    rival: Option<Arrangement>,
    since_audit: usize,
    had_good_glance: bool,
    /// Patches aligned at the last audit, and whether nearly all of them have gone for no known reason.
    aligned: usize,
    has_collapsed: bool,
    given: Option<Stamp>,
    matcher: StereoMatcher,
}

impl PairWatch {
    /// The newest pair that belongs together. None if that has been given already.
    pub fn repair(&mut self, frame: Frame) -> Option<Frame> {
        let Some(right) = frame.partner() else { return Some(frame) };
        if self.history.front().is_some_and(|last| last.stamp >= frame.stamp || last.camera != frame.camera) {
            (self.history, self.given) = Default::default();
        }
        // A side that is frozen would pass for a late one.
        let is_frozen =
            self.history.front().is_some_and(|last| last.image == frame.image || last.partner() == Some(right));
        self.history.push_front(frame);
        self.history.truncate(1 + MAX_LAG.unsigned_abs());
        if !is_frozen {
            self.check();
        }
        let frame = self.arranged(self.arrangement).filter(|frame| Some(frame.stamp) > self.given)?;
        self.given = Some(frame.stamp);
        Some(frame)
    }

    /// What is being put right.
    pub fn fault(&self) -> Option<(&'static str, String)> {
        let Arrangement { lag, is_swapped } = self.arrangement;
        let side = if lag > 0 { "right" } else { "left" };
        let frames = if lag.abs() == 1 { "a frame".into() } else { format!("{} frames", lag.abs()) };
        let late = format!(
            "the {side} image comes {frames} late, and is paired with the one that it belongs to; check the driver's queues and its stamps"
        );
        let swapped = "left and right have changed places, and are swapped back; have the driver open each camera by its serial number";
        (lag != 0).then_some(("late", late)).or_else(|| is_swapped.then(|| ("swapped", swapped.into())))
    }

    /// Whether the images have stopped matching since the last call, though they show enough.
    pub fn take_collapse(&mut self) -> bool {
        std::mem::take(&mut self.has_collapsed)
    }

    fn check(&mut self) {
        let Some(frame) = self.arranged(self.arrangement) else { return };
        let is_good = self.glance(&frame, 0..SITES);
        let has_worsened = std::mem::replace(&mut self.had_good_glance, is_good) && !is_good;
        self.since_audit += 1;
        if has_worsened || self.rival.is_some() || self.since_audit >= AUDIT_INTERVAL {
            self.since_audit = 0;
            self.audit(&frame);
        }
    }

    fn audit(&mut self, frame: &Frame) {
        let verdicts: Vec<_> = (0..SITES).map(|site| self.is_aligned(frame, site)).collect();
        let failed: Vec<_> = (0..SITES).filter(|&site| verdicts[site] == Some(false)).collect();
        let aligned = verdicts.iter().filter(|&&verdict| verdict == Some(true)).count();
        let (now, needed) = (self.arrangement, (aligned + MIN_LEAD).max((MIN_RATIO * aligned as f64) as usize));
        let rivals = (-MAX_LAG..=MAX_LAG).map(|lag| Arrangement { lag, ..now }).filter(|&rival| rival != now);
        let rivals = rivals.chain([Arrangement { is_swapped: !now.is_swapped, ..now }]);
        let scores = rivals.filter(|_| aligned + failed.len() >= needed).filter_map(|rival| {
            let frame = self.arranged(rival).filter(|frame| self.glance(frame, failed.iter().copied()))?;
            Some(((0..SITES).filter(|&site| self.is_aligned(&frame, site) == Some(true)).count(), rival))
        });
        let winner =
            scores.filter(|(score, _)| *score >= needed).max_by_key(|(score, _)| *score).map(|(_, rival)| rival);
        let before = std::mem::replace(&mut self.aligned, aligned);
        self.has_collapsed =
            winner.is_none() && before >= 2 * MIN_LEAD && aligned < GLANCE[0] && failed.len() >= before;
        // A jolt can align the rows of two instants by chance, but nothing turns the disparities round.
        self.rival = match winner {
            Some(winner) if winner.lag == now.lag || self.rival == Some(winner) => {
                (self.arrangement, self.aligned) = (winner, needed);
                None
            }
            winner => winner,
        };
    }

    /// Whether a few of the first `sites` are aligned.
    fn glance(&mut self, frame: &Frame, sites: impl Iterator<Item = usize>) -> bool {
        let verdicts = sites.filter_map(|site| self.is_aligned(frame, site)).take(GLANCE[1]);
        verdicts.filter(|&is_aligned| is_aligned).take(GLANCE[0]).count() == GLANCE[0]
    }

    /// None where the left image shows nothing that could tell.
    fn is_aligned(&mut self, frame: &Frame, site: usize) -> Option<bool> {
        let cell = site * STRIDE % SITES;
        let along = |index: usize, cells: usize, length: usize| (index as f32 + 0.5) * length as f32 / cells as f32;
        let centre = Vector2::new(
            along(cell % GRID[0], GRID[0], frame.image.width),
            along(cell / GRID[0], GRID[1], frame.image.height),
        );
        let template = Template::cut(&frame.image, centre).filter(|template| template.roundness() > MIN_ROUNDNESS)?;
        let found = self.matcher.find(&frame.camera, &template, frame.partner()?, 0, Vector2::zeros());
        Some(found.is_some_and(|found| found.separation.y.abs() < MAX_ROW_ERROR && found.disparity > MIN_DISPARITY))
    }

    /// The newest pair by that arrangement. It was taken when its earlier image came.
    fn arranged(&self, Arrangement { lag, is_swapped }: Arrangement) -> Option<Frame> {
        let [first, second] = [lag, -lag].map(|age| self.history.get(age.max(0).unsigned_abs()));
        let (first, second, stamp) =
            (first?.clone(), second?.partner()?.clone(), self.history.get(lag.unsigned_abs())?.stamp);
        Some(match is_swapped {
            false => Frame { stamp, depth: DepthSource::Partner(second), ..first },
            true => Frame { stamp, image: second, colour: None, depth: DepthSource::Partner(first.image), ..first },
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::input::sim::World;

    /// Frames 0 to 29, of which `spoil` makes those from 10 to 19 out of that frame and the one before. Gives the
    /// numbers of those that come out right, and the fault at frame 19.
    fn watch(spoil: impl Fn(&Frame, &Frame) -> Frame) -> (Vec<usize>, String) {
        let frames: Vec<_> = (0..30).map(|number| World::shared().frame(number)).collect();
        let (mut watch, mut right, mut fault) = (PairWatch::default(), Vec::new(), String::new());
        for (number, frame) in frames.iter().enumerate() {
            let sent = if (10..20).contains(&number) { spoil(frame, &frames[number - 1]) } else { frame.clone() };
            right.extend(watch.repair(sent).and_then(|given| {
                let is_it = |frame: &Frame| {
                    (frame.stamp, &frame.image, frame.partner()) == (given.stamp, &given.image, given.partner())
                };
                frames.iter().position(is_it)
            }));
            if number == 19 {
                fault = watch.fault().unwrap_or_default().1;
            }
        }
        assert_eq!(watch.fault(), None);
        (right, fault)
    }

    #[test]
    fn a_sound_pair_passes_untouched() {
        assert_eq!(watch(|now, _| now.clone()), ((0..30).collect(), String::new()));
    }

    #[test]
    fn a_pair_that_changes_places_is_swapped_back_at_once() {
        let (right, fault) = watch(|now, _| Frame {
            image: now.partner().unwrap().clone(),
            depth: DepthSource::Partner(now.image.clone()),
            ..now.clone()
        });
        assert!(right.into_iter().eq(0..30) && fault.contains("changed places"), "{fault}");
    }

    #[test]
    fn a_late_side_is_named_and_paired_anew() {
        let (right, fault) = watch(|now, before| Frame { depth: before.depth.clone(), ..now.clone() });
        assert!(
            fault.contains("right image comes a frame late") && right.contains(&18) && right.contains(&29),
            "{right:?}"
        );
        let (right, fault) = watch(|now, before| Frame { image: before.image.clone(), ..now.clone() });
        assert!(
            fault.contains("left image comes a frame late") && right.contains(&18) && right.contains(&29),
            "{right:?}"
        );
    }
}
