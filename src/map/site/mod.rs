//! The map as its users speak of it: poses, places and regions in the site frame, which is [`Map::level_from_map`]'s.

mod region;
mod spot;

use nalgebra::Point2;

pub use self::region::{Region, paint};
pub use self::spot::{Spot, Whereabouts, parse_name, parse_numbers};
use super::Map;
use super::marks::{MarkKind, Pin};
use crate::error::{Error, Result};
use crate::geometry::{Pose, base_from_optical};
use crate::text::excerpt;
use crate::view::{View, ViewId};

/// Names that an error lists.
const MAX_LISTED: usize = 12;

/// The name and `site_from_place` of each place of the main island, the oldest first.
pub fn places(map: &Map) -> impl Iterator<Item = (&str, Pose)> {
    let marks = map.marks().iter().filter(|mark| mark.kind == MarkKind::Place);
    marks.filter_map(|mark| Some((mark.name.as_str(), site_from_pin(map, mark.pins.first()?)?)))
}

/// `site_from_place`, or why there is none.
pub fn place(map: &Map, name: &str) -> Result<Pose> {
    let name = name.trim();
    let problem = match map.marks().place(name).and_then(|mark| mark.pins.first()) {
        Some(pin) => match site_from_pin(map, pin) {
            Some(pose) => return Ok(pose),
            None => "lies in a part of the map that is not joined to the main island".to_owned(),
        },
        None => match places(map).map(|(name, _)| excerpt(name)).take(MAX_LISTED).collect::<Vec<_>>() {
            names if names.is_empty() => "the map has no places; name them with `viewmap edit --place`".to_owned(),
            names => format!("the map has no such place; it has {}", names.join(", ")),
        },
    };
    Err(Error::input(format!("place `{}`", excerpt(name)), problem))
}

/// The regions, the oldest first. One that is not on the main island has no corners.
pub fn regions(map: &Map) -> impl Iterator<Item = Region> {
    map.marks().regions().map(|mark| {
        let corners = mark.pins.iter().map(|pin| Some(site_from_pin(map, pin)?.translation.vector.xy().into()));
        Region { kind: mark.kind, corners: corners.collect::<Option<_>>().unwrap_or_default() }
    })
}

fn site_from_pin(map: &Map, pin: &Pin) -> Option<Pose> {
    let map_from_view = map.pose(pin.view).filter(|_| map.is_attached(pin.view))?;
    Some(map.level_from_map() * map_from_view * pin.view_from_pin)
}

/// Where the robot's base was at each view of the main island, in the site frame.
pub(super) fn footprints(map: &Map) -> Vec<(ViewId, Pose)> {
    let (site_from_map, main) = (map.level_from_map(), map.main_component());
    let base_from_view =
        |view: &View| map.mount(&view.robot).unwrap_or_else(base_from_optical) * view.provenance.body_from_view;
    let attached = map.views().filter(|(view, _)| map.skeleton().component(view.id) == main);
    attached.map(|(view, pose)| (view.id, site_from_map * pose * base_from_view(view).inverse())).collect()
}

/// The nearest of `footprints` to `point`, seen from above.
fn nearest(footprints: &[(ViewId, Pose)], point: Point2<f64>) -> Option<(ViewId, Pose)> {
    let distance = |(_, pose): &&(ViewId, Pose)| (pose.translation.vector.xy() - point.coords).norm();
    footprints.iter().min_by(|a, b| distance(a).total_cmp(&distance(b))).copied()
}

/// Hangs `spot` on the nearest of `footprints`, at the height of the floor there.
pub(super) fn pin(map: &Map, footprints: &[(ViewId, Pose)], spot: Spot) -> Option<Pin> {
    let (view, site_from_base) = nearest(footprints, spot.position)?;
    let site_from_view = map.level_from_map() * map.pose(view)?;
    Some(Pin { view, view_from_pin: site_from_view.inv_mul(&spot.pose(site_from_base.translation.z)) })
}

/// `site_from_base` of a robot that stands there.
pub fn stand(map: &Map, whereabouts: &Whereabouts) -> Result<Pose> {
    match whereabouts {
        Whereabouts::Place(name) => place(map, name),
        Whereabouts::Spot(spot) => {
            Ok(spot.pose(nearest(&footprints(map), spot.position).map_or(0.0, |(_, base)| base.translation.z)))
        }
    }
}
