//! Where the floor lies under each shot, and the site frame that it levels.

use std::collections::{BTreeMap, BTreeSet};

use nalgebra::Vector3;

use super::Map;
use super::shots::{Placed, place, placed_shots};
use crate::camera::Stamp;
use crate::dense::{Floor, Mounting, Sighting, upright_camera};
use crate::geometry::{Pose, base_from_optical};
use crate::view::{Tag, View, ViewId};

/// The floor is sought in this many shots.
const SIGHTINGS: usize = 48;
/// The camera's height in metres, where neither TF nor the depth tell.
const USUAL_HEIGHT: f64 = 0.5;
/// The site frame follows the floor once they differ by this many radians.
const LEAST_TILT: f64 = 0.004;

/// Where TF lifts the camera above its base.
fn stated_mount(map: &Map, placed: &Placed) -> Option<Pose> {
    placed.base_from_camera(map).filter(Mounting::is_stated)
}

/// `base_from_camera`, or a level camera's.
fn mount(map: &Map, placed: &Placed) -> Pose {
    let level = || base_from_optical() * placed.view.provenance.body_from_view * placed.view.camera.rectification();
    placed.base_from_camera(map).unwrap_or_else(level)
}

fn sighting(map: &Map, placed: &Placed, frame_from_camera: Pose) -> Sighting {
    Sighting {
        frame_from_camera,
        upright: mount(map, placed).inverse_transform_vector(&Vector3::z()),
        gravity: gravity(map, placed.view).map(|up| placed.shot.view_from_camera.inverse_transform_vector(&up)),
        facets: placed.shot.facets.clone(),
    }
}

/// The view's `up`, unless its session went on to refute the IMU.
fn gravity(map: &Map, view: &View) -> Option<Vector3<f64>> {
    let [last, _] = map.session_neighbours(ViewId { index: u32::MAX, ..view.id });
    view.up.filter(|_| last.is_none_or(|last| !last.provenance.is_imu_refuted))
}

/// At most [`SIGHTINGS`], evenly spread.
fn spread<T>(all: &[T]) -> impl Iterator<Item = &T> {
    // An odd stride takes turns between two or four cameras.
    all.iter().step_by(all.len().div_ceil(SIGHTINGS) | 1)
}

fn mounting(map: &Map, shots: &[&Placed]) -> Mounting {
    Mounting::find(&spread(shots).map(|placed| sighting(map, placed, mount(map, placed))).collect::<Vec<_>>())
}

/// The floor in the map frame, from the first stretch of `shots` that shows one, and the place of a shot that sees it.
fn world_floor(map: &Map, shots: &[&Placed]) -> Option<(Floor, usize)> {
    shots.chunks(SIGHTINGS).enumerate().find_map(|(number, stretch)| {
        let sightings: Vec<_> = stretch.iter().map(|placed| sighting(map, placed, placed.map_from_camera)).collect();
        Floor::of_world(&sightings).map(|(floor, first)| (floor, number * SIGHTINGS + first))
    })
}

/// The floor under each of `shots`, in its camera's frame, and whether any of that is a guess.
///
/// A camera that TF lifts above its base has one floor in that base for a whole session. For any other, the floor is
/// carried from shot to shot, and each that sees it puts it right.
pub(super) fn floors(map: &Map, shots: &[Placed]) -> (Vec<Floor>, bool) {
    let mut sessions = BTreeMap::<_, Vec<_>>::new();
    for (number, placed) in shots.iter().enumerate() {
        let session = stated_mount(map, placed).map(|_| (placed.view.id.session, placed.shot.after > 0));
        sessions.entry(session).or_default().push((number, placed));
    }
    let usual = |placed| Floor { up: mount(map, placed).inverse_transform_vector(&Vector3::z()), height: USUAL_HEIGHT };
    let mut floors: Vec<_> = shots.iter().map(usual).collect();
    let mut is_guessed = false;
    for (session, members) in sessions {
        let (numbers, members): (Vec<_>, Vec<_>) = members.into_iter().unzip();
        if session.is_some() {
            let floor = mounting(map, &members).floor;
            numbers.iter().for_each(|&number| floors[number] = floor.moved(&mount(map, &shots[number]).inverse()));
        } else if let Some((found, first)) = world_floor(map, &members) {
            let mut carry = |floor: Floor, &number: &usize| {
                let Placed { shot, map_from_camera, .. } = &shots[number];
                floors[number] = floor.moved(&map_from_camera.inverse()).snapped_to(&shot.facets);
                floors[number].moved(map_from_camera)
            };
            numbers[first..].iter().fold(found, &mut carry);
            numbers[..first].iter().rev().fold(found, &mut carry);
        } else {
            is_guessed = true;
        }
    }
    (floors, is_guessed)
}

/// How a map's main component stands on its floor.
#[derive(Default)]
pub struct Ground {
    /// The floor's z in the site frame, under the first shot. None if there is no shot, or the floor is guessed.
    pub level: Option<f64>,
    /// Whether neither TF nor the depth shows the floor of some shots.
    pub is_guessed: bool,
    /// `base_from_body` by TF at each shot, by rising stamp.
    pub mounts: Vec<(Stamp, Pose)>,
    /// Takes the latest session's base, as TF has it, to the one that the floor shows.
    pub correction: Pose,
}

impl Ground {
    pub fn of(map: &Map) -> Self {
        let shots = placed_shots(map);
        let (floors, is_guessed) = floors(map, &shots);
        let level = |(placed, floor): (&Placed, &Floor)| {
            (map.level_from_map() * placed.map_from_camera).translation.z - floor.height
        };
        let own = || shots.iter().filter(|placed| placed.shot.after == 0);
        let mount = |placed: &Placed| {
            let body_from_camera = placed.view.provenance.body_from_view * placed.shot.view_from_camera;
            Some((placed.view.stamp, placed.shot.base_from_camera? * body_from_camera.inverse()))
        };
        let mut mounts: Vec<_> = own().filter_map(mount).collect();
        mounts.sort_by_key(|&(stamp, _)| stamp);
        let correction = own().next_back().and_then(|last| {
            let stated = stated_mount(map, last)?;
            let session: Vec<_> = own().filter(|placed| placed.view.id.session == last.view.id.session).collect();
            Some(mounting(map, &session).corrected(&stated) * stated.inverse())
        });
        let level = shots.first().zip(floors.first()).map(level).filter(|_| !is_guessed);
        Self { level, is_guessed, mounts, correction: correction.unwrap_or_default() }
    }
}

/// Holds the floor against TF as views arrive, and levels a new map by it.
#[derive(Default)]
pub struct Footing {
    /// The first views of each robot's latest session that have a shot.
    sessions: BTreeMap<String, Vec<ViewId>>,
    /// The map's first view, if it came in this run. Later, users rely on the site frame.
    first: Option<ViewId>,
    /// The site frame as the mapper made it. A person's origin lies on top of it.
    level_from_map: Pose,
    warned: BTreeSet<String>,
}

impl Footing {
    /// Takes a view that has entered the map. Gives a better `level_from_map`, if it brings one.
    pub fn observe(&mut self, map: &Map, view: &View) -> Option<Pose> {
        if map.skeleton().len() == 1 {
            self.first = Some(view.id);
        }
        // A person moves the origin within the plane. Any other change is the IMU's.
        let is_planar = |change: Pose| (change * Vector3::z()).xy().norm() < 1e-6;
        if self.first == Some(view.id) || !is_planar(map.level_from_map() * self.level_from_map.inverse()) {
            self.level_from_map = map.level_from_map();
        }
        view.sections.get(Tag::Shot)?;
        let ids = self.sessions.entry(view.robot.clone()).or_default();
        if ids.first().is_some_and(|first| map.skeleton().component(*first) != map.skeleton().component(view.id)) {
            ids.clear();
        }
        (ids.len() < SIGHTINGS).then(|| ids.push(view.id))?;
        let shots: Vec<_> = ids.iter().filter_map(|&id| place(map.view(id)?, Tag::Shot, &map.pose(id)?)).collect();
        let shots: Vec<_> = shots.iter().collect();
        let first = *shots.first()?;
        let site_from_camera = match stated_mount(map, first) {
            Some(base_from_camera) => {
                let mounting = mounting(map, &shots);
                if let Some(complaint) = mounting.complaint().filter(|_| self.warned.insert(view.robot.clone())) {
                    tracing::warn!(
                        "{}{complaint}",
                        if view.robot.is_empty() { String::new() } else { format!("{}: ", view.robot) }
                    );
                }
                mounting.corrected(&base_from_camera)
            }
            None => upright_camera(
                &mount(map, first),
                &world_floor(map, &shots)?.0.moved(&first.map_from_camera.inverse()).up,
            ),
        };
        let level_from_map = site_from_camera * first.map_from_camera.inverse();
        let is_open = self.first == Some(first.view.id) && gravity(map, first.view).is_none();
        if !is_open || level_from_map.rotation.angle_to(&self.level_from_map.rotation) < LEAST_TILT {
            return None;
        }
        let site_from_level = map.level_from_map() * self.level_from_map.inverse();
        self.level_from_map = level_from_map;
        Some(site_from_level * level_from_map)
    }
}
