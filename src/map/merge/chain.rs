//! Places successive submaps by their landmarks, and so corrects odometry where it slipped or left a loop open
//! (Se, Lowe and Little, 2005). See "Backward correction" in `docs/mathematics.md`.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::MergeParameters;
use super::submap::{SLIP_GAIN, Start, Submap, between_views};
use crate::geometry::{Matrix6, Pose, Region, UncertainPose, diagonal_covariance};
use crate::graph::{GraphConfig, Joining, Link, LinkKind, Skeleton};
use crate::submap::{Aligner, Alignment};

/// Submaps on either side of a slip that incremental alignment measures it with.
const REACH: usize = 4;
/// The nearest earlier submaps with which each one may close a loop.
const LOOP_CANDIDATES: usize = 4;
/// Keeps the covariance of an alignment in the plane invertible.
const MIN_VARIANCE: f64 = 1e-10;
/// Standard deviations, in metres and radians, of odometry between two submaps that share too few landmarks.
const UNALIGNED_TRANSLATION_SIGMA: f64 = 0.01;
const UNALIGNED_ROTATION_SIGMA: f64 = 0.003;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Strategy {
    Pairwise,
    Incremental,
}

/// Odometry links that are to replace the map's, and how many slips and loops they correct.
#[derive(Default)]
pub struct Correction {
    pub links: Vec<Link>,
    pub slips: usize,
    pub loops: usize,
}

/// The alignment of a submap with an earlier one than its neighbour, by their numbers in the chain.
pub struct Closure {
    from: usize,
    to: usize,
    alignment: Alignment,
}

/// Measures every slip, and every loop that the map has left open.
pub fn correct(submaps: &[Submap], parameters: &MergeParameters) -> Correction {
    let (mut correction, mut rest) = (Correction::default(), submaps);
    while !rest.is_empty() {
        let steps: Vec<Alignment> = rest.windows(2).map_while(|pair| step(&pair[0], &pair[1])).collect();
        let (chain, later) = rest.split_at(steps.len() + 1);
        correct_chain(chain, &steps, parameters, &mut correction);
        rest = later;
    }
    correction
}

/// Where `next` lies from the submap before it. None where the chain breaks.
fn step(before: &Submap, next: &Submap) -> Option<Alignment> {
    let by_odometry = || {
        let covariance = diagonal_covariance(UNALIGNED_TRANSLATION_SIGMA, UNALIGNED_ROTATION_SIGMA);
        Alignment { a_from_b: UncertainPose { pose: as_mapped(before, next), covariance }, inliers: Vec::new() }
    };
    match next.start {
        Start::Apart => None,
        Start::Slip => before.aligner(next).align(),
        Start::Full => Some(before.aligner(next).align().unwrap_or_else(by_odometry)),
    }
}

/// `a_from_b` by the map's poses.
fn as_mapped(a: &Submap, b: &Submap) -> Pose {
    a.map_from_submap.inv_mul(&b.map_from_submap)
}

fn correct_chain(chain: &[Submap], steps: &[Alignment], parameters: &MergeParameters, correction: &mut Correction) {
    let slips: Vec<usize> = (1..chain.len()).filter(|&next| chain[next].start == Start::Slip).collect();
    let across = |next: usize| match parameters.merge.alignment {
        Strategy::Pairwise => steps[next - 1].a_from_b.pose,
        Strategy::Incremental => {
            let first = next.saturating_sub(REACH);
            let poses = place_incrementally(&chain[first..chain.len().min(next + REACH)], &steps[first..]);
            poses[next - first - 1].inv_mul(&poses[next - first])
        }
    };
    // The new step into each submap that gets one.
    let mut corrected: BTreeMap<usize, Pose> = slips.iter().map(|&next| (next, across(next))).collect();
    if parameters.merge.backward_correction && parameters.merge.alignment == Strategy::Pairwise {
        let (poses, closures) = correct_backward(chain, steps, &parameters.map.graph);
        for Closure { from, to, alignment } in closures {
            let (a, b, around) = (&chain[from], &chain[to], from + 1..=to);
            let explained = a.aligner(b).inliers(&alignment.inliers, &as_mapped(a, b)).len();
            if SLIP_GAIN * explained < alignment.inliers.len() || slips.iter().any(|slip| around.contains(slip)) {
                corrected.extend(around.map(|next| (next, poses[next - 1].inv_mul(&poses[next]))));
                correction.loops += 1;
            }
        }
    }
    correction.slips += slips.len();
    correction.links.extend(corrected.into_iter().filter_map(|(next, pose)| {
        let (last, first) = (chain[next - 1].views.last()?, chain[next].views.first()?);
        let step = UncertainPose { pose, ..steps[next - 1].a_from_b };
        Some(Link::odometry(last.0, first.0, &between_views(&last.1, &step, &first.1)))
    }));
}

/// Each submap in the frame of the first, by the `steps` that align each to the one before.
pub fn place_pairwise(steps: &[Alignment]) -> Vec<Pose> {
    let later = steps.iter().scan(Pose::identity(), |pose, step| {
        *pose *= step.a_from_b.pose;
        Some(*pose)
    });
    [Pose::identity()].into_iter().chain(later).collect()
}

/// As [`place_pairwise`], and where the chain comes back on itself, the error is spread over all its alignments by
/// their uncertainty. Also gives the closures. Like any loop, each has passed the gate of a pose graph.
pub fn correct_backward(chain: &[Submap], steps: &[Alignment], config: &GraphConfig) -> (Vec<Pose>, Vec<Closure>) {
    let id = |index: usize| chain[index].views[0].0;
    let link = |from: usize, to: usize, alignment: &Alignment| {
        let covariance = alignment.a_from_b.covariance + Matrix6::identity() * MIN_VARIANCE;
        Link::odometry(id(from), id(to), &UncertainPose { covariance, ..alignment.a_from_b })
    };
    let poses = place_pairwise(steps);
    let nodes = poses.iter().enumerate().map(|(index, &pose)| (id(index), pose));
    let links = steps.iter().enumerate().map(|(from, step)| link(from, from + 1, step));
    let mut graph = Skeleton::restore(config, Joining::Sessions, nodes, links);
    let mut closures = find_closures(chain, &poses);
    for Closure { from, to, alignment } in &closures {
        graph.add_links(&[Link { kind: LinkKind::Recognition, ..link(*from, *to, alignment) }]);
    }
    graph.solve();
    closures.retain(|closure| graph.links_of(id(closure.to)).any(|link| link.from == id(closure.from)));
    (graph.views().map(|(_, pose)| pose).collect(), closures)
}

/// Aligns each submap with the earlier ones whose landmarks `poses` put nearest to its own.
fn find_closures(chain: &[Submap], poses: &[Pose]) -> Vec<Closure> {
    let points = |submap: &Submap| submap.landmarks.items.iter().map(|landmark| landmark.point).collect::<Vec<_>>();
    let centres: Vec<_> =
        chain.iter().zip(poses).map(|(submap, pose)| pose * Region::of(&points(submap)).centre).collect();
    let mut closures = Vec::new();
    for to in 2..chain.len() {
        let distance = |from: usize| (centres[from] - centres[to]).norm();
        let by_distance = |a: &usize, b: &usize| distance(*a).total_cmp(&distance(*b)).then(a.cmp(b));
        let mut earlier: Vec<usize> = (0..to - 1).collect();
        if earlier.len() > LOOP_CANDIDATES {
            earlier.select_nth_unstable_by(LOOP_CANDIDATES, by_distance);
            earlier.truncate(LOOP_CANDIDATES);
        }
        earlier.sort_by(by_distance);
        closures.extend(earlier.into_iter().filter_map(|from| {
            let aligner = chain[from].aligner(&chain[to]);
            let alignment = aligner.align().filter(|alignment| aligner.is_one_place(alignment))?;
            Some(Closure { from, to, alignment })
        }));
    }
    closures
}

/// Each submap in the frame of the first, by aligning it to the fused landmarks of all before it.
pub fn place_incrementally(chain: &[Submap], steps: &[Alignment]) -> Vec<Pose> {
    let mut poses = vec![Pose::identity()];
    let mut all = chain[0].landmarks.clone();
    for (index, (next, step)) in chain[1..].iter().zip(steps).enumerate() {
        let aligner = Aligner { a: &all, ..chain[0].aligner(next) };
        let (pose, same) = match aligner.align() {
            Some(found) => (found.a_from_b.pose, found.inliers),
            None => (poses[index] * step.a_from_b.pose, Vec::new()),
        };
        all.absorb(&next.landmarks, &pose, &same);
        poses.push(pose);
    }
    poses
}
