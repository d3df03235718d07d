//! Puts the views together from their two rows each, so that one bad row costs no more than what it held.
//!
//! A view that has lost its contents stays in the graph, empty, since the links, frames and places that hang on it are
//! sound. One that has lost its pose gets it back from a link.

use std::collections::{BTreeMap, BTreeSet};

use super::blob::invalid;
use super::damage::Damage;
use crate::camera::Stamp;
use crate::features::Features;
use crate::geometry::Pose;
use crate::graph::{Link, LinkKind};
use crate::view::{View, ViewId};

/// A row of the table `views`.
pub struct Head {
    pub id: ViewId,
    pub stamp: Stamp,
    pub robot: String,
    pub pose: Pose,
}

pub struct StoredView {
    pub serial: i64,
    pub view: View,
    pub pose: Pose,
    /// It is not as the file has it.
    pub is_mended: bool,
}

/// The views in order of arrival, from their rows by serial. Takes out the `links` that join no two of them.
pub fn mend(
    mut heads: BTreeMap<i64, Head>,
    data: BTreeMap<i64, View>,
    links: &mut Vec<Link>,
    damage: &Damage,
) -> rusqlite::Result<Vec<StoredView>> {
    let (mut views, mut unposed) = (Vec::new(), Vec::new());
    for (serial, view) in data {
        match heads.remove(&serial).filter(|head| head.id == view.id) {
            Some(head) => views.push(StoredView { serial, view, pose: head.pose, is_mended: false }),
            None => unposed.push((serial, view)),
        }
    }
    if heads.len() + unposed.len() > views.len() {
        return Err(invalid("its views and their data disagree"));
    }
    let emptied: Vec<_> = heads.into_iter().filter_map(|(serial, head)| empty_view(serial, head, &views)).collect();
    for stored in emptied {
        damage.report(format!("view {} has lost what it saw, and only holds the graph together", stored.view.id));
        views.push(stored);
    }
    let poses: BTreeMap<_, _> = views.iter().map(|stored| (stored.view.id, stored.pose)).collect();
    for (serial, view) in unposed {
        let pose = pose_by_link(view.id, links, &poses);
        let outcome = if pose.is_some() { "and is placed by a link" } else { "and is left out" };
        damage.report(format!("view {} has lost its pose, {outcome}", view.id));
        views.extend(pose.map(|pose| StoredView { serial, view, pose, is_mended: true }));
    }
    views.sort_by_key(|stored| stored.serial);

    let (ids, listed): (BTreeSet<_>, _) = (views.iter().map(|stored| stored.view.id).collect(), links.len());
    links.retain(|link| link.from != link.to && ids.contains(&link.from) && ids.contains(&link.to));
    if ids.len() != views.len() || 2 * links.len() < listed {
        return Err(invalid("its views and their links disagree"));
    }
    if links.len() < listed {
        damage.report(format!("{} of its links join no two views, and are left out", listed - links.len()));
    }
    Ok(views)
}

/// A view that saw nothing, with the camera of the nearest sound one.
fn empty_view(serial: i64, head: Head, sound: &[StoredView]) -> Option<StoredView> {
    let distance = |other: &&StoredView| (other.view.id.session != head.id.session, other.serial.abs_diff(serial));
    let near = sound.iter().min_by_key(distance)?;
    let features = Features { kind: near.view.features.kind, ..Features::default() };
    let view = View {
        robot: head.robot,
        odom_from_view: near.view.odom_from_view * near.pose.inv_mul(&head.pose),
        ..View::unplaced(head.id, head.stamp, near.view.camera, features)
    };
    Some(StoredView { serial, view, pose: head.pose, is_mended: true })
}

/// Odometry is preferred, as it sorts first.
fn pose_by_link(id: ViewId, links: &[Link], poses: &BTreeMap<ViewId, Pose>) -> Option<Pose> {
    let through = |link: &Link| match (link.from == id, link.to == id) {
        (true, _) => Some((link.kind, poses.get(&link.to)? * link.pose.inverse())),
        (_, true) => Some((link.kind, poses.get(&link.from)? * link.pose)),
        _ => None,
    };
    let measured = links.iter().filter(|link| link.kind != LinkKind::Weak);
    measured.filter_map(through).min_by_key(|&(kind, _)| kind).map(|(_, pose)| pose)
}
