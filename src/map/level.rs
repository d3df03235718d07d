//! Which way is up: the level frame of the map, and the priors that keep views upright or on a plane.

use std::collections::{BTreeMap, BTreeSet};

use nalgebra::{UnitQuaternion, Vector3};

use super::Map;
use super::motion::body_step;
use crate::geometry::{Pose, base_from_optical, difference};
use crate::graph::Level;
use crate::view::View;

/// Radians that a ground robot must have turned before the axis of its turns counts as its vertical.
const ENOUGH_TURNING: f64 = 2.5;
/// A turn of fewer radians between two views is mostly sway.
const LEAST_TURN: f64 = 0.1;
/// A level frame that an IMU finds tilted by more radians than this is no slope's or rough mount's doing.
const GROSS_TILT: f64 = 0.8;

/// `base_from_camera` tilted by the least angle that makes the camera's `up` its z axis.
fn upright(base_from_camera: Pose, up: &Vector3<f64>) -> Pose {
    let tilt = UnitQuaternion::rotation_between(&(base_from_camera * up), &Vector3::z());
    tilt.unwrap_or_else(|| UnitQuaternion::from_axis_angle(&Vector3::x_axis(), std::f64::consts::PI)) * base_from_camera
}

/// The level frame of a map whose first view is `view`: the robot's base, set upright by its IMU.
pub fn level_from_view(map: &Map, view: &View) -> Pose {
    level_by(map, view, view.up)
}

fn level_by(map: &Map, view: &View, up: Option<Vector3<f64>>) -> Pose {
    let base_from_view = map.mount(&view.robot).unwrap_or_else(base_from_optical) * view.provenance.body_from_view;
    up.map_or(base_from_view, |up| upright(base_from_view, &up))
}

/// Levels the map anew if `view` is of the session that began it, and knows better than the first view did: the IMU
/// has since been refuted, or has proved that the rig is grossly tilted. An origin that a user has set stays.
fn revise_level(map: &mut Map, view: &View) {
    let Some((first, _)) = map.views().next().filter(|(first, _)| first.id.session == view.id.session) else { return };
    let (level, up) = (map.level_from_map(), view.up.zip(map.pose(view.id)).map(|(up, pose)| pose * up));
    let revised = match up {
        _ if view.provenance.is_imu_refuted && first.up.is_some() => level_by(map, first, None),
        Some(up) if first.up.is_none() && (level * up).angle(&Vector3::z()) > GROSS_TILT => {
            level_by(map, first, Some(up))
        }
        _ => return,
    };
    if difference(&level, &level_from_view(map, first)).amax() < 1e-6 {
        map.set_level(revised);
    }
}

/// Gives views their priors.
pub struct Levelling {
    is_planar: bool,
    /// The sum of the body's rotations for each robot that has no mount, all counted anticlockwise.
    turns: BTreeMap<String, Vector3<f64>>,
    /// The sessions whose IMU has been refuted.
    refuted: BTreeSet<u64>,
}

impl Levelling {
    pub fn new(is_planar: bool) -> Self {
        Self { is_planar, turns: BTreeMap::new(), refuted: BTreeSet::new() }
    }

    pub fn level(&mut self, map: &mut Map, view: &View) {
        revise_level(map, view);
        if view.provenance.is_imu_refuted && self.refuted.insert(view.id.session) {
            self.level_all(map);
        }
        if self.is_planar
            && map.mount(&view.robot).is_none()
            && let Some(up) = self.axis_of_turns(map, view)
        {
            map.set_mount(&view.robot, upright(base_from_optical(), &up));
            self.level_all(map);
        }
        let level = self.prior(map, view, &self.refuted);
        map.skeleton_mut().set_level(view.id, level);
    }

    pub fn level_all(&self, map: &mut Map) {
        let refuting = map.views().filter(|(view, _)| view.provenance.is_imu_refuted);
        let refuted = refuting.map(|(view, _)| view.id.session).collect();
        let priors: Vec<_> = map.views().map(|(view, _)| (view.id, self.prior(map, view, &refuted))).collect();
        priors.into_iter().for_each(|(id, level)| map.skeleton_mut().set_level(id, level));
    }

    fn prior(&self, map: &Map, view: &View, refuted: &BTreeSet<u64>) -> Option<Level> {
        let on_floor = map.mount(&view.robot).filter(|_| self.is_planar).map(|base_from_body| {
            let mount = base_from_body * view.provenance.body_from_view;
            Level::floor(mount.inverse_transform_vector(&Vector3::z()), mount.translation.z)
        });
        let up = view.up.filter(|_| !refuted.contains(&view.id.session));
        on_floor.or(up.map(|up| Level::gravity(up, view.provenance.up_sigma)))
    }

    /// A recording may have no TF, but a ground robot turns about its vertical. Gives that, in the body frame, once
    /// it is known.
    fn axis_of_turns(&mut self, map: &Map, view: &View) -> Option<Vector3<f64>> {
        let turn = body_step(map, view)?.rotation.scaled_axis();
        let roughly_up = view.up.map_or(-Vector3::y(), |up| view.provenance.body_from_view * up);
        let sum = self.turns.entry(view.robot.clone()).or_default();
        if turn.norm() > LEAST_TURN {
            *sum += turn * turn.dot(&roughly_up).signum();
        }
        sum.try_normalize(ENOUGH_TURNING)
    }
}
