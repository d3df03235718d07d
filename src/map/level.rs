//! Which way is up: the level frame of the map, and the priors that keep views upright or on a plane.

use std::collections::BTreeMap;
use std::sync::Arc;

use nalgebra::{Quaternion, UnitQuaternion, Vector3};

use super::Mapper;
use super::file::Edit;
use crate::geometry::Pose;
use crate::graph::Level;
use crate::view::View;

/// Radians that a ground robot must have turned before the axis of its turns counts as its vertical.
const ENOUGH_TURNING: f64 = 2.5;
/// A smaller turn between two views is mostly sway.
const LEAST_TURN: f64 = 0.1;

pub struct Levelling {
    /// Fixed by the map's first view.
    level_from_map: Option<Pose>,
    /// `base_from_camera` of each robot, and whether the file has it.
    mounts: BTreeMap<String, (Pose, bool)>,
    /// The sum of the turns of each robot that has no mount, all counted anticlockwise.
    turns: BTreeMap<String, Vector3<f64>>,
}

impl Levelling {
    pub fn new(level_from_map: Option<Pose>, mounts: Vec<(String, Pose)>) -> Self {
        let mounts = mounts.into_iter().map(|(robot, mount)| (robot, (mount, true))).collect();
        Self { level_from_map, mounts, turns: BTreeMap::new() }
    }

    /// Takes over the mounts that `other` was given.
    pub fn keep_mounts(&mut self, other: &Self) {
        self.mounts.extend(other.mounts.iter().map(|(robot, &(mount, _))| (robot.clone(), (mount, false))));
    }

    pub fn mount(&self, robot: &str) -> Option<Pose> {
        self.mounts.get(robot).map(|&(mount, _)| mount)
    }
}

/// The mount of a camera that looks straight ahead from the base's origin.
fn forward_mount() -> Pose {
    Pose::from_parts(Vector3::zeros().into(), UnitQuaternion::new_unchecked(Quaternion::new(0.5, -0.5, 0.5, -0.5)))
}

/// `base_from_camera` tilted by the least angle that makes the camera's `up` its z axis.
pub fn upright(base_from_camera: Pose, up: &Vector3<f64>) -> Pose {
    let tilt = UnitQuaternion::rotation_between(&(base_from_camera * up), &Vector3::z());
    tilt.unwrap_or_else(|| UnitQuaternion::from_axis_angle(&Vector3::x_axis(), std::f64::consts::PI)) * base_from_camera
}

impl Mapper {
    /// Says where `robot` carries its left optical frame. Call it before the robot's first view.
    pub fn set_mount(&mut self, robot: &str, base_from_camera: Pose) {
        if self.levelling.mount(robot) != Some(base_from_camera) {
            self.levelling.mounts.insert(robot.to_owned(), (base_from_camera, false));
        }
    }

    /// The transform into REP 103 axes (x forward, z up), from the base of the robot at the map's first view.
    /// That view fixes it for good; an IMU levels it.
    pub fn level_from_map(&self) -> Pose {
        let expected = || self.levelling.mounts.values().next().map_or_else(forward_mount, |&(mount, _)| mount);
        self.levelling.level_from_map.unwrap_or_else(expected)
    }

    /// Fixes the level frame, if `view` is the map's first.
    pub(super) fn fix_level(&mut self, view: &View) {
        let mount = self.levelling.mount(&view.robot).unwrap_or_else(forward_mount);
        self.offer_level(view.up.map_or(mount, |up| upright(mount, &up)));
    }

    fn offer_level(&mut self, level_from_map: Pose) {
        if self.levelling.level_from_map.is_none() {
            self.levelling.level_from_map = Some(level_from_map);
            self.edits.push(Edit::Level(level_from_map));
        }
    }

    /// Takes from `other` the level frame and the mounts that this map lacks.
    pub(super) fn import_level(&mut self, other: &Self) {
        other.levelling.level_from_map.into_iter().for_each(|level| self.offer_level(level));
        for (robot, &(base_from_camera, _)) in &other.levelling.mounts {
            if self.levelling.mount(robot).is_none() {
                self.levelling.mounts.insert(robot.clone(), (base_from_camera, true));
                self.edits.push(Edit::Mount { robot: robot.clone(), base_from_camera });
            }
        }
    }

    /// Gives a new view its prior.
    pub(super) fn level(&mut self, view: &View) {
        if self.config.map.planar && self.levelling.mount(&view.robot).is_none() && self.learn_mount(view) {
            self.level_all();
        }
        if let Some((base_from_camera, saved @ false)) = self.levelling.mounts.get_mut(&view.robot) {
            self.edits.push(Edit::Mount { robot: view.robot.clone(), base_from_camera: *base_from_camera });
            *saved = true;
        }
        self.set_prior(view);
    }

    pub(super) fn level_all(&mut self) {
        let views: Vec<Arc<View>> = self.atlas.after(0).map(|entry| entry.view.clone()).collect();
        views.iter().for_each(|view| self.set_prior(view));
    }

    fn set_prior(&mut self, view: &View) {
        let on_plane = self.levelling.mount(&view.robot).filter(|_| self.config.map.planar).map(|mount| Level {
            up: mount.inverse_transform_vector(&Vector3::z()),
            height: Some(mount.translation.z),
        });
        if let Some(level) = on_plane.or(view.up.map(|up| Level { up, height: None })) {
            self.skeleton.set_level(view.id, level);
        }
    }

    /// A recording has no TF, but a ground robot turns about its vertical. Says whether that is now known.
    fn learn_mount(&mut self, view: &View) -> bool {
        let turn = view.previous_from_view.map_or_else(Vector3::zeros, |step| step.pose.rotation.scaled_axis());
        let sum = self.levelling.turns.entry(view.robot.clone()).or_default();
        if turn.norm() > LEAST_TURN {
            *sum += turn * turn.dot(&view.up.unwrap_or(-Vector3::y())).signum();
        }
        let (known, up) = (sum.norm() > ENOUGH_TURNING, sum.normalize());
        if known {
            self.set_mount(&view.robot, upright(forward_mount(), &up));
        }
        known
    }
}
