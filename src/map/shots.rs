//! The map's dense layer: the shots that hang on its views.
//!
//! A view has its own. When thinning removes a newer view in its favour, it also takes over that one's, in place of any
//! from an earlier visit. So the layer shows the place as it was last seen, at a size that does not grow with time.

use std::sync::Arc;

use super::Map;
use crate::dense::{Mesh, Shot, reconstruct};
use crate::geometry::Pose;
use crate::view::{Tag, View, ViewId};

pub struct Placed<'a> {
    pub view: &'a Arc<View>,
    tag: Tag,
    pub shot: Shot<'a>,
    pub map_from_camera: Pose,
}

impl Placed<'_> {
    /// By TF when the shot was taken, or else as the map last heard.
    pub fn base_from_camera(&self, map: &Map) -> Option<Pose> {
        let body_from_camera = self.view.provenance.body_from_view * self.shot.view_from_camera;
        let last_heard = map.mount(&self.view.robot).filter(|_| self.tag == Tag::Shot);
        self.shot.base_from_camera.or(last_heard.map(|base_from_body| base_from_body * body_from_camera))
    }
}

pub fn place<'a>(view: &'a Arc<View>, tag: Tag, map_from_view: &Pose) -> Option<Placed<'a>> {
    let shot = Shot::from_bytes(view.sections.get(tag)?)?;
    Some(Placed { view, tag, map_from_camera: map_from_view * shot.view_from_camera, shot })
}

/// Those of the main component, oldest first.
pub fn placed_shots(map: &Map) -> Vec<Placed<'_>> {
    let main_component = map.main_component();
    let mut shots = Vec::new();
    for entry in map.table().after(0).filter(|entry| map.skeleton().component(entry.view.id) == main_component) {
        let placed = |tag| place(&entry.view, tag, &map.pose(entry.view.id)?);
        let both = [Tag::Shot, Tag::LaterShot].into_iter().filter_map(placed);
        shots.extend(both.map(|placed| ((entry.serial.max(placed.shot.after), placed.tag == Tag::LaterShot), placed)));
    }
    shots.sort_by_key(|&(order, _)| order);
    shots.into_iter().map(|(_, placed)| placed).collect()
}

/// The bytes of `donor`'s shot as a later one of `heir`.
pub(super) fn bequest(map: &Map, donor: ViewId, heir: ViewId) -> Option<Vec<u8>> {
    let entry = map.table().get(donor)?;
    let placed = place(&entry.view, Tag::Shot, &map.pose(donor)?)?;
    let before = map.table().after(0).rev().find(|other| other.serial < entry.serial)?;
    let mut shot = placed.shot.clone();
    shot.view_from_camera = map.pose(heir)?.inv_mul(&placed.map_from_camera);
    shot.base_from_camera = placed.base_from_camera(map);
    shot.after = before.serial;
    Some(shot.to_bytes())
}

/// The dense layer at one instant. It shares the map's views, and can go to another thread.
pub struct DenseLayer {
    /// With each camera's pose in the site frame.
    shots: Vec<(Arc<View>, Tag, Pose)>,
    voxel: f64,
}

impl DenseLayer {
    pub(super) fn of(map: &Map, voxel: f64) -> Self {
        let site_from_map = map.level_from_map();
        let share = |placed: Placed| (placed.view.clone(), placed.tag, site_from_map * placed.map_from_camera);
        Self { shots: placed_shots(map).into_iter().map(share).collect(), voxel }
    }

    /// The surfaces in the site frame, and whether they are coarser than wanted so as to keep to about `max_points`.
    pub fn mesh(&self, max_points: usize) -> (Mesh, bool) {
        let shots = self
            .shots
            .iter()
            .filter_map(|(view, tag, pose)| Some((Shot::from_bytes(view.sections.get(*tag)?)?, *pose)));
        reconstruct(&shots.collect::<Vec<_>>(), self.voxel, max_points)
    }
}
