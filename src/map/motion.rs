//! The links that odometry gives a new view.

use super::Map;
use super::view_table::ViewTable;
use crate::geometry::Pose;
use crate::graph::{Link, Skeleton};
use crate::view::{View, odometry};

/// The motion of the rig's body from the view before `view`, whose camera may be another one.
pub fn body_step(map: &Map, view: &View) -> Option<Pose> {
    let step = view.previous_from_view?.pose;
    let [before, _] = map.session_neighbours(view.id);
    let before = before.filter(|before| before.id.index + 1 == view.id.index);
    let body_from_before = before.map_or_else(Pose::identity, |before| before.provenance.body_from_view);
    Some(body_from_before * step * view.provenance.body_from_view.inverse())
}

/// The links between a new view and the nearest views of its session. None for a new session.
pub fn session_links(map: &Map, view: &View) -> Vec<Link> {
    let link = |from: &View, to: &View| {
        let new = if to.provenance.is_bridged { Link::bridged } else { Link::odometry };
        new(from.id, to.id, &odometry(from, to))
    };
    let [before, after] = map.session_neighbours(view.id);
    before.map(|before| link(before, view)).into_iter().chain(after.map(|after| link(view, after))).collect()
}

/// Odometry between views of one session that have fallen apart, as when what lay between them was lost or dropped.
pub fn missing_links(skeleton: &Skeleton, views: &ViewTable) -> Vec<Link> {
    let link = |to: &View| {
        let [from, _] = views.neighbours(to.id);
        let from = from.filter(|from| skeleton.component(from.id) != skeleton.component(to.id))?;
        // Whether images measured the steps between is no longer known.
        let new = if from.id.index + 1 == to.id.index { Link::odometry } else { Link::bridged };
        (!to.provenance.is_bridged).then(|| new(from.id, to.id, &odometry(from, to)))
    };
    views.after(0).filter_map(|entry| link(&entry.view)).collect()
}

/// The link that starts a new session where its robot is thought to be, or else where it was at `last`.
pub fn weak_link(map: &Map, last: &View, view: &View, map_from_odom: Option<Pose>) -> Option<Link> {
    let guess = match map_from_odom {
        Some(map_from_odom) => map.pose(last.id)?.inv_mul(&(map_from_odom * view.odom_from_view)),
        None => last.provenance.body_from_view.inv_mul(&view.provenance.body_from_view),
    };
    Some(Link::weak(last.id, view.id, guess))
}
