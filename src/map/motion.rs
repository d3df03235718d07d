//! The links that odometry gives a new view, and how far they can be trusted.

use super::Map;
use super::view_table::ViewTable;
use crate::geometry::Pose;
use crate::graph::{Link, OTHER_PLACE, Sight, Skeleton, Traits};
use crate::recognition::check::{CheckConfig, examine_at};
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
///
/// Where the robot may have been carried, what odometry bridged is only a guess.
pub fn session_links(map: &Map, view: &View) -> Vec<Link> {
    let link = |from: &View, to: &View| {
        let motion = odometry(from, to);
        match to.provenance.is_bridged {
            true if may_have_been_carried(map, from, to) => Link::weak(from.id, to.id, motion.pose),
            true => Link::bridged(from.id, to.id, &motion),
            false => Link::odometry(from.id, to.id, &motion),
        }
    };
    let [before, after] = map.session_neighbours(view.id);
    before.map(|before| link(before, view)).into_iter().chain(after.map(|after| link(view, after))).collect()
}

/// Whether the robot may have been moved to another place, unseen, on its way to `view`.
pub fn follows_gap(view: &View) -> bool {
    view.provenance.reach.is_some_and(|reach| reach > OTHER_PLACE)
}

/// Whether it could have been, and the views on both sides of the gap show that it was, or cannot show that it was not
/// since a look-alike lies within its reach.
fn may_have_been_carried(map: &Map, before: &View, after: &View) -> bool {
    let is_in_reach = |place: &Pose| {
        let distance = map.pose(before.id).map(|pose| pose.inv_mul(place).translation.vector.norm());
        distance <= after.provenance.reach
    };
    let has_look_alike = || map.skeleton().look_alikes(before.id).iter().any(is_in_reach);
    follows_gap(after) && !after.provenance.is_vouched && (has_look_alike() || contradict(before, after))
}

/// What the graph is told of a view. `before` is the one before it in its session, if the map has one.
pub fn traits(view: &View, before: Option<&View>) -> Traits {
    let reach = match before.filter(|_| view.provenance.is_bridged && !view.provenance.is_vouched) {
        Some(before) if contradict(before, view) => f64::INFINITY,
        _ => view.provenance.reach.unwrap_or(0.0),
    };
    Traits { sight: Sight::of(view), is_vouched: view.provenance.is_vouched, reach }
}

/// Whether the views on both sides of a bridged step should match by it, and do not. The robot may then be anywhere.
fn contradict(before: &View, after: &View) -> bool {
    let before_from_after = before.odom_from_view.inv_mul(&after.odom_from_view);
    let is_expected = |view| Sight::of(view).is_some_and(|sight| sight.doubled().covers(&before_from_after));
    let is_matched = || examine_at(after, before, &before_from_after, &CheckConfig::default()).is_some();
    is_expected(before) && is_expected(after) && !is_matched()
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
