//! Keeps the map small and current where the robot has been before. See "Thinning" in `docs/mathematics.md`.
//!
//! Each new view is compared with the older ones of its place. If one of them shows the same, the new view goes. An
//! older one goes once its place has been found changed several times, or when the place has too many appearances.
//! A removed view's links are merged into its neighbours', and its trails move to the survivor.

use std::collections::VecDeque;

use super::change::has_changed;
use super::motion::body_step;
use super::shots::bequest;
use super::view_table::Failures;
use super::{Map, MapConfig, follows_gap};
use crate::geometry::{Pose, quantile};
use crate::graph::{Link, LinkKind, Status};
use crate::queue::push_bounded;
use crate::recognition::check::examine_near;
use crate::view::{Tag, View, ViewId};

/// Views that must follow a view before it is evaluated, so that the skeleton has had time to take a false link back.
pub const DELAY: usize = 24;
/// Removed views whose late trails can still be placed.
const MAX_REMOVALS: usize = 1024;
/// Radians between two views of one place. Their translation may be as large as the spacing of views there.
const MAX_ROTATION: f64 = 0.35;
/// The least spacing of views, as in a turn on the spot, as a fraction of the scene's depth.
const LEAST_SPACING: f64 = 0.1;
/// Within this fraction of both, a view should match an older one, and so may evaluate it. On the same route the nearest
/// view is never further.
const CLOSE: f64 = 0.5;
/// Views of one session that are fewer than this apart belong to one visit.
const VISIT_VIEWS: u32 = 12;
/// Two views that recognition did not link show the same light if this many keypoints agree at the map's poses: as many
/// as a link needs by default, and far more than chance gives.
const LEAST_REMNANT: u32 = 25;
/// Comparisons that are remembered, so that a visit counts once.
const MAX_COMPARISONS: usize = 256;

/// What a new view says of an older one of its place.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Comparison {
    Confirmed,
    /// They match, but little is left of what the older one saw, or something has come or gone.
    Contradicted,
    Unmatched,
}

/// An older view of a candidate's place.
struct Peer {
    id: ViewId,
    comparison: Comparison,
    inliers: u32,
    is_close: bool,
}

struct Candidate {
    id: ViewId,
    /// Metres between the views of its camera.
    spacing: f64,
    /// The views that it matched, with the inliers. Merged links say nothing of appearance, so they are not here.
    matches: Vec<(ViewId, u32)>,
    /// An earlier run made it, and may have counted its comparisons.
    is_resumed: bool,
}

struct Removal {
    view: ViewId,
    survivor: ViewId,
    survivor_from_view: Pose,
}

pub struct Thinning {
    config: MapConfig,
    /// Views not evaluated yet, oldest first.
    waiting: VecDeque<Candidate>,
    /// Views whose turn has come, but that could still help to reverse a link.
    in_doubt: Vec<Candidate>,
    /// The latest, oldest first.
    removals: VecDeque<Removal>,
    /// The latest views that were evaluated, each with the view that evaluated it.
    comparisons: VecDeque<(ViewId, ViewId)>,
}

impl Thinning {
    /// Takes up the views that an earlier run may have left unevaluated. Their links may have been merged since, so they
    /// can only be found redundant.
    pub fn resume(config: &MapConfig, map: &Map) -> Self {
        let mut thinning = Self {
            config: config.clone(),
            waiting: VecDeque::new(),
            in_doubt: Vec::new(),
            removals: VecDeque::new(),
            comparisons: VecDeque::new(),
        };
        let evaluated = map.skeleton().len().saturating_sub(DELAY);
        let views = map.views().map(|(view, _)| view).enumerate();
        for (_, view) in views.filter(|(number, view)| *number >= evaluated || map.skeleton().is_in_doubt(view.id)) {
            thinning.watch(map, view);
            let links = map.skeleton().links_of(view.id).filter(|link| link.to == view.id);
            links.filter(|link| link.kind == LinkKind::Recognition).for_each(|link| thinning.note(link));
        }
        thinning.waiting.iter_mut().for_each(|candidate| candidate.is_resumed = true);
        thinning
    }

    pub fn watch(&mut self, map: &Map, view: &View) {
        if !self.config.thin {
            return;
        }
        // A rig's further cameras follow its first with no motion between, and are as far apart as that one's views.
        let is_further = view.provenance.body_from_view != Pose::identity();
        let before = self.waiting.iter().rev().find(|other| is_further && other.id.session == view.id.session);
        let travelled = before.and_then(|before| map.view(before.id)).map_or(0.0, |before| step_length(map, before));
        let spacing = spacing(map, view).max(travelled);
        self.waiting.push_back(Candidate { id: view.id, spacing, matches: Vec::new(), is_resumed: false });
    }

    /// Remembers an accepted match.
    pub fn note(&mut self, link: &Link) {
        if let Some(candidate) =
            self.waiting.iter_mut().rev().chain(&mut self.in_doubt).find(|candidate| candidate.id == link.to)
        {
            candidate.matches.push((link.from, link.inliers));
        }
    }

    /// The view that holds the trails of `id`, and `holder_from_view`.
    pub fn holder(&self, id: ViewId) -> (ViewId, Pose) {
        self.removals.iter().fold((id, Pose::identity()), |(holder, holder_from_view), removal| {
            if removal.view == holder {
                (removal.survivor, removal.survivor_from_view * holder_from_view)
            } else {
                (holder, holder_from_view)
            }
        })
    }

    /// Evaluates all waiting views but the newest `spared`, and those that `is_open`: that odometry may yet link to.
    /// A view that bears on a link in doubt waits until that is settled or withdrawn.
    pub fn thin(&mut self, map: &mut Map, spared: usize, is_open: impl Fn(&Map, ViewId) -> bool) {
        for candidate in std::mem::take(&mut self.in_doubt) {
            self.evaluate_unless_in_doubt(map, candidate);
        }
        for _ in spared..self.waiting.len() {
            let Some(candidate) = self.waiting.pop_front() else { break };
            if is_open(map, candidate.id) {
                self.waiting.push_back(candidate);
            } else {
                self.evaluate_unless_in_doubt(map, candidate);
            }
        }
    }

    fn evaluate_unless_in_doubt(&mut self, map: &mut Map, mut candidate: Candidate) {
        if map.skeleton().is_in_doubt(candidate.id) {
            return self.in_doubt.push(candidate);
        }
        // A match that was taken back says nothing of the place.
        candidate.matches.retain(|found| !map.skeleton().is_refused(found.0, candidate.id));
        self.evaluate(map, &candidate);
    }

    fn evaluate(&mut self, map: &mut Map, candidate: &Candidate) {
        let peers = self.peers(map, candidate);
        if candidate.is_resumed && peers.iter().any(|peer| peer.comparison == Comparison::Contradicted) {
            return;
        }
        let close: Vec<&Peer> = peers.iter().filter(|peer| peer.is_close && !candidate.is_resumed).collect();
        let is_first_change = close
            .iter()
            .any(|peer| peer.comparison == Comparison::Contradicted && failures(map, peer.id).contradicted == 0);
        close.iter().for_each(|peer| self.count(map, peer, candidate.id));

        // A view from further off may not show what has changed.
        let can_replace =
            |peer: &&Peer| peer.comparison == Comparison::Confirmed && (peer.is_close || !is_first_change);
        let linked = |peer: &&Peer| neighbours(map, candidate.id).any(|id| id == peer.id);
        if let Some(survivor) = peers.iter().filter(can_replace).filter(linked).max_by_key(|peer| peer.inliers) {
            let view = map.view(candidate.id).filter(|_| survivor.is_close).cloned();
            for tag in [Tag::ImageVector, Tag::ImagePatches] {
                if let Some(bytes) = view.as_ref().and_then(|view| view.sections.get(tag)) {
                    map.offer_section(survivor.id, tag, bytes);
                }
            }
            let shot = bequest(map, candidate.id, survivor.id);
            if self.remove(map, candidate.id, survivor.id) {
                shot.into_iter().for_each(|bytes| map.set_section(survivor.id, Tag::LaterShot, bytes));
            }
        }
        for peer in &close {
            if failures(map, peer.id).contradicted >= self.config.stale_visits {
                self.remove_stale(map, peer.id);
            }
        }
        let held = || close.iter().map(|peer| peer.id).chain([candidate.id]).filter(|&id| map.view(id).is_some());
        if held().count() > self.config.appearances {
            let mut failing: Vec<_> = held().filter(|&id| failures(map, id).unmatched > 0).collect();
            failing.sort_by_key(|&id| std::cmp::Reverse(failures(map, id).unmatched));
            // The first that can go: a component's anchor cannot.
            failing.into_iter().any(|id| self.remove_stale(map, id));
        }
    }

    /// The older views of the same component that were taken from nearly the same pose.
    fn peers(&self, map: &Map, candidate: &Candidate) -> Vec<Peer> {
        let (Some(entry), Some(pose)) = (map.table().get(candidate.id), map.pose(candidate.id)) else {
            return Vec::new();
        };
        let needed = self.config.thin_likeness * entry.view.features.keypoints.len() as f64;
        let peer = |id: ViewId| {
            let other = map.table().get(id).filter(|other| other.serial < entry.serial)?;
            let peer_from_view = map.pose(id)?.inv_mul(&pose);
            let rotation = Some(peer_from_view.rotation.angle() / MAX_ROTATION).filter(|&rotation| rotation <= 1.0)?;
            let reach = candidate.spacing.max(spacing(map, &other.view)).max(f64::MIN_POSITIVE);
            let apart = rotation.max(peer_from_view.translation.vector.norm() / reach);
            if apart > 1.0 || map.skeleton().component(id) != map.skeleton().component(candidate.id) {
                return None;
            }
            let is_close = apart <= CLOSE;
            let inliers = match candidate.matches.iter().find(|found| found.0 == id) {
                Some(found) => Some(found.1),
                // Recognition does not try the latest views of a session.
                None if is_same_visit(id, candidate.id) => return None,
                None if is_close && !candidate.is_resumed => remnant(&entry.view, &other.view, &peer_from_view),
                None => None,
            };
            let comparison = match inliers {
                None => Comparison::Unmatched,
                Some(inliers) if f64::from(inliers) < needed => Comparison::Contradicted,
                Some(_) if has_changed(&other.view, &entry.view, &peer_from_view) => Comparison::Contradicted,
                Some(_) => Comparison::Confirmed,
            };
            Some(Peer { id, comparison, inliers: inliers.unwrap_or(0), is_close })
        };
        let matched = || candidate.matches.iter().map(|found| found.0);
        let near = map.table().within(&pose, CLOSE * candidate.spacing).map(|other| other.view.id);
        matched().chain(near.filter(|&id| matched().all(|other| other != id))).filter_map(peer).collect()
    }

    /// Counts the comparison of the view `observer`, unless its visit has given one.
    fn count(&mut self, map: &mut Map, peer: &Peer, observer: ViewId) {
        if self.comparisons.iter().any(|&(id, earlier)| id == peer.id && is_same_visit(earlier, observer)) {
            return;
        }
        push_bounded(&mut self.comparisons, (peer.id, observer), MAX_COMPARISONS);
        let Failures { contradicted, unmatched } = failures(map, peer.id);
        let counted = match peer.comparison {
            Comparison::Confirmed => Failures::default(),
            Comparison::Contradicted => Failures { contradicted: contradicted.saturating_add(1), unmatched },
            Comparison::Unmatched => Failures { contradicted, unmatched: unmatched.saturating_add(1) },
        };
        map.set_failures(peer.id, counted);
    }

    /// Removes a view in favour of its nearest neighbour, and says whether it could.
    fn remove_stale(&mut self, map: &mut Map, id: ViewId) -> bool {
        let Some(pose) = map.pose(id) else { return false };
        let distance = |other| Some((other, map.pose(other)?.inv_mul(&pose).translation.vector.norm()));
        let nearest = neighbours(map, id).filter_map(distance).min_by(|a, b| a.1.total_cmp(&b.1));
        nearest.is_some_and(|(survivor, _)| self.remove(map, id, survivor))
    }

    fn remove(&mut self, map: &mut Map, view: ViewId, survivor: ViewId) -> bool {
        // The view at which a carried robot was found again says which frames before it are void.
        let was_found_again = map.skeleton().notes_at(view).any(|note| note.status == Status::Replaced);
        if was_found_again && map.view(view).is_some_and(|view| follows_gap(view)) {
            return false;
        }
        let Some(survivor_from_view) = map.remove(view, survivor) else { return false };
        push_bounded(&mut self.removals, Removal { view, survivor, survivor_from_view }, MAX_REMOVALS);
        true
    }
}

/// The keypoints that two unlinked views still have in common. A place that changes bit by bit stops being recognised
/// while some are left, which tells it from one in other light.
fn remnant(view: &View, older: &View, older_from_view: &Pose) -> Option<u32> {
    examine_near(view, older, older_from_view).map(|link| link.found.inliers).filter(|&count| count >= LEAST_REMNANT)
}

fn is_same_visit(a: ViewId, b: ViewId) -> bool {
    a.session == b.session && a.index.abs_diff(b.index) < VISIT_VIEWS
}

fn failures(map: &Map, id: ViewId) -> Failures {
    map.table().get(id).map(|entry| entry.failures).unwrap_or_default()
}

fn neighbours(map: &Map, id: ViewId) -> impl Iterator<Item = ViewId> {
    map.skeleton().links_of(id).map(move |link| if link.from == id { link.to } else { link.from })
}

fn step_length(map: &Map, view: &View) -> f64 {
    body_step(map, view).map_or(0.0, |step| step.translation.vector.norm())
}

/// How far apart views are around `view`, in metres.
fn spacing(map: &Map, view: &View) -> f64 {
    let disparities = view.features.keypoints.iter().map(|k| f64::from(k.disparity)).filter(|&d| d > 0.0);
    let mut depths: Vec<_> = disparities.map(|disparity| 1.0 / view.camera.inverse_depth(disparity)).collect();
    step_length(map, view).max(LEAST_SPACING * quantile(&mut depths, 0.5).unwrap_or(0.0))
}
