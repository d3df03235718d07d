//! What the map remembers beyond its skeleton: the frames and the loops.

use std::collections::{BTreeMap, BTreeSet};

use super::{Map, follows_gap};
use crate::camera::Stamp;
use crate::error::Result;
use crate::geometry::Pose;
use crate::graph::{LinkKind, OTHER_PLACE, apart};
use crate::view::{Loop, Trail, ViewId};

/// Which sessions a result covers.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Scope {
    /// Those since the map was opened.
    Run,
    /// All that the map has held.
    Map,
}

/// Where the robots were, and the places that they recognised.
#[derive(Debug, Clone)]
pub struct History {
    pub scope: Scope,
    /// The body's pose in the map frame, in order of stamp.
    pub frames: Vec<(Stamp, Pose)>,
    pub loops: Vec<Loop>,
}

struct Frame {
    /// Its place in the order of arrival.
    #[cfg_attr(not(feature = "ros"), allow(dead_code))]
    number: u64,
    session: u64,
    stamp: Stamp,
    view_from_body: Pose,
}

/// The frames since the map was opened. They are held in memory, since the file keeps only some of them.
#[derive(Default)]
pub struct RunFrames {
    sessions: BTreeSet<u64>,
    by_view: BTreeMap<ViewId, Vec<Frame>>,
    offered: u64,
    /// One frame in two to this power is kept.
    halvings: u32,
}

impl RunFrames {
    pub fn add_session(&mut self, session: u64) {
        self.sessions.insert(session);
    }

    pub fn has_session(&self, session: u64) -> bool {
        self.sessions.contains(&session)
    }

    /// `session` recorded the frames, which may by now be relative to a view of another.
    pub fn add(&mut self, session: u64, trail: &Trail) {
        for (&(stamp, view_from_body), number) in trail.poses.iter().zip(self.offered..) {
            if number.trailing_zeros() >= self.halvings {
                self.by_view.entry(trail.view).or_default().push(Frame { number, session, stamp, view_from_body });
            }
        }
        self.offered += trail.poses.len() as u64;
    }

    /// Halves the rate of the frames, those to come too, until there are at most `limit`.
    #[cfg(any(test, feature = "ros", feature = "internals"))]
    pub fn decimate(&mut self, limit: u64) {
        while self.offered.div_ceil(1 << self.halvings) > limit.max(1) {
            self.halvings += 1;
            self.by_view.retain(|_, frames| {
                frames.retain(|frame| frame.number.trailing_zeros() >= self.halvings);
                frames.shrink_to_fit();
                !frames.is_empty()
            });
        }
    }

    pub fn move_frames(&mut self, view: ViewId, survivor: ViewId, survivor_from_view: &Pose) {
        for frame in self.by_view.remove(&view).unwrap_or_default() {
            let view_from_body = survivor_from_view * frame.view_from_body;
            self.by_view.entry(survivor).or_default().push(Frame { view_from_body, ..frame });
        }
    }
}

/// Every located frame of `scope` after correction, in order of stamp.
pub fn trajectory(map: &Map, scope: Scope) -> Result<Vec<(Stamp, Pose)>> {
    let placed = placed_components(map);
    let pose =
        |id| map.skeleton().component(id).filter(|component| placed.contains(component)).and_then(|_| map.pose(id));
    let mut frames = Vec::new();
    match scope {
        Scope::Run => {
            for (map_from_view, held) in map.run().by_view.iter().filter_map(|(&id, held)| Some((pose(id)?, held))) {
                frames.extend(held.iter().map(|f| (f.stamp, f.session, map_from_view * f.view_from_body)));
            }
        }
        Scope::Map => map.store().trails(|session, trail| {
            if let Some(map_from_view) = pose(trail.view) {
                frames.extend(trail.poses.iter().map(|(stamp, pose)| (*stamp, session, map_from_view * pose)));
            }
        })?,
    }
    frames.sort_by_key(|&(stamp, session, _)| (stamp, session));
    frames.dedup_by_key(|&mut (stamp, session, _)| (stamp, session));
    leave_out_carried(map, &mut frames);
    Ok(frames.into_iter().map(|(stamp, _, pose)| (stamp, pose)).collect())
}

/// Takes out the frames that wheels or an IMU bridged while the robot was being carried: those of a gap at whose end the
/// map has the robot elsewhere than odometry had it, or does not know where. Each frame has its stamp and session.
fn leave_out_carried(map: &Map, frames: &mut Vec<(Stamp, u64, Pose)>) {
    let mut latest = BTreeMap::<&str, ViewId>::new();
    let mut carried = BTreeSet::new();
    for (view, pose) in map.views() {
        let before = latest.insert(&view.robot, view.id);
        let Some((before, since)) = before.zip(view.provenance.blind_since).filter(|_| follows_gap(view)) else {
            continue;
        };
        let session = if view.id.index > 0 { view.id.session } else { before.session };
        let [first, end] = [since, view.stamp].map(|stamp| frames.partition_point(|frame| frame.0 < stamp));
        let gap: Vec<usize> = (first..end).filter(|&at| frames[at].1 == session).collect();
        let body = pose * view.provenance.body_from_view.inverse();
        let has_jumped = gap.last().is_some_and(|&last| apart(&frames[last].2, &body) > OTHER_PLACE);
        if has_jumped || map.skeleton().component(before) != map.skeleton().component(view.id) {
            carried.extend(gap);
        }
    }
    let mut numbers = 0..;
    frames.retain(|_| numbers.next().is_some_and(|number| !carried.contains(&number)));
}

/// Unordered views that no link joins to the main component have no place, not even a guessed one.
fn placed_components(map: &Map) -> BTreeSet<ViewId> {
    let driven = map.links().filter(|link| link.kind != LinkKind::Recognition).flat_map(|link| [link.from, link.to]);
    driven.filter_map(|id| map.skeleton().component(id)).chain(map.main_component()).collect()
}
