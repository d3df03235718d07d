//! What a rig sees around it now, for avoiding what the map does not hold. It follows the grid's rules, by its code.

use std::collections::VecDeque;
use std::f32::consts::TAU;

use nalgebra::{Isometry3, Point3, Vector3};

use super::blindness::blindness;
use crate::dense::{DepthMap, Facet, Floor, Ideal, Mounting, Sighting};
use crate::geometry::Pose;
use crate::map::grid::{GridConfig, Marks, Scan};
use crate::queue::push_bounded;
use crate::rig::{Frame, MAX_CAMERAS, RigFrame};

/// The floor is sought in this many depth maps, taken this many metres or radians apart.
const SIGHTINGS: usize = 48;
const SIGHTING_SPACING: f64 = 0.15;
/// The camera's height in metres, where neither TF nor the depth tell.
const USUAL_HEIGHT: f64 = 0.5;
/// Obstacles are remembered within this many metres, and the way is cleared no further.
const MEMORY: f32 = 5.0;
/// Clearing rays are this many to a turn, and pass this many cells from any obstacle: a costmap's cells lie otherwise
/// than ours.
const RAYS: usize = 720;
const MARGIN_CELLS: f32 = 1.6;

/// Points in the base frame.
pub struct Clouds {
    /// What is in view between the grid's heights, and the edges of drops, at the least of those heights.
    pub obstacles: Vec<Point3<f32>>,
    /// On the floor. No obstacle, in view or remembered, lies on the way from the base's origin to any of them.
    pub ray_ends: Vec<Point3<f32>>,
}

pub struct Surroundings {
    config: GridConfig,
    /// In the base frame where TF lifts the camera above that, and else in the odometry frame.
    sightings: VecDeque<Sighting>,
    last_sighted: Option<Pose>,
    mounting: Option<Mounting>,
    world_floor: Option<Floor>,
    /// A frame that stands still, and whose z is up.
    still_from_odom: Option<Pose>,
    marks: Marks,
    /// The edges of drops that have left the view.
    edges: Vec<Point3<f32>>,
    cameras: [bool; MAX_CAMERAS],
    blindness: Option<String>,
}

/// One camera's scan, with `base_from_level`.
type Placed = (Scan, Isometry3<f32>);

impl Surroundings {
    pub fn new(config: &GridConfig) -> Self {
        Self {
            config: config.clone(),
            sightings: VecDeque::new(),
            last_sighted: None,
            mounting: None,
            world_floor: None,
            still_from_odom: None,
            marks: Marks::new(config.resolution),
            edges: Vec::new(),
            cameras: [false; MAX_CAMERAS],
            blindness: None,
        }
    }

    /// Why the last frame gave no clouds, and how the floor disagrees with TF.
    pub fn warnings(&self) -> impl Iterator<Item = String> {
        let blind = self.blindness.iter().map(|cause| format!("obstacles are withheld: {cause}"));
        blind.chain(self.mounting.and_then(|mounting| mounting.complaint()))
    }

    /// None unless every camera that the rig has had can tell what is before it: blind is not clear. `is_sound` says
    /// which cameras deliver fresh depth.
    pub fn look(
        &mut self,
        rig: &RigFrame,
        is_sound: [bool; MAX_CAMERAS],
        odom_from_body: &Pose,
        base_from_body: &Pose,
    ) -> Option<Clouds> {
        let outcome = self.scan(rig, is_sound, odom_from_body, base_from_body);
        self.blindness = outcome.as_ref().err().cloned();
        let (scans, base_from_odom) = outcome.ok()?;
        let min_height = (self.config.min_height as f32).next_up();
        let mut obstacles = Vec::new();
        for (scan, base_from_level) in &scans {
            // None lies lower, so that a costmap's own limit on heights keeps all. A base near the floor is on it.
            let floor = base_from_level.translation.z;
            let lowest = min_height + if floor.abs() < min_height / 2.0 { 0.0 } else { floor };
            let points = scan.obstacles.iter().chain(&scan.edges).map(|point| base_from_level * point);
            obstacles.extend(points.map(|point| Point3::new(point.x, point.y, point.z.max(lowest))));
        }
        let still_from_odom = *self.still_from_odom.get_or_insert_with(|| {
            scans.first().map_or(base_from_odom, |(_, base_from_level)| base_from_level.cast().inv_mul(&base_from_odom))
        });
        let still_from_base = (still_from_odom * base_from_odom.inverse()).cast();
        self.remember(&scans, &still_from_base);
        Some(Clouds { obstacles, ray_ends: self.ray_ends(&scans, &still_from_base) })
    }

    /// Also gives `base_from_odom`, with the mount that the floor shows.
    fn scan(
        &mut self,
        rig: &RigFrame,
        is_sound: [bool; MAX_CAMERAS],
        odom_from_body: &Pose,
        base_from_body: &Pose,
    ) -> Result<(Vec<Placed>, Pose), String> {
        rig.cameras.iter().for_each(|frame| self.cameras[frame.index] = true);
        if let Some(index) = (0..MAX_CAMERAS).find(|&index| self.cameras[index] && !is_sound[index]) {
            return Err(format!("camera{index} gives no fresh depth"));
        }
        let mut maps = Vec::new();
        for frame in &rig.cameras {
            let map = DepthMap::of_frame(frame, &Ideal).map_err(|error| error.to_string())?;
            let mut map = map.ok_or_else(|| format!("camera{} has no depth", frame.index))?;
            map.fuse(&[]);
            maps.push((frame, map));
        }
        let floor = self.floor(&maps, odom_from_body, base_from_body);
        let base_from_body = self.mounting.map_or(*base_from_body, |mounting| mounting.corrected(base_from_body));
        let mut scans = Vec::new();
        for (frame, map) in &maps {
            let floor = floor.moved(&body_from_camera(frame).inverse());
            let scan = Scan::new(map, &floor, &self.config);
            if let Some(cause) = blindness(frame, map, &floor, scan.obstacles.is_empty() && scan.edges.is_empty()) {
                return Err(format!("camera{} {cause}", frame.index));
            }
            let base_from_level = (base_from_body * body_from_camera(frame)).cast() * scan.camera_from_level;
            scans.push((scan, base_from_level));
        }
        Ok((scans, base_from_body * odom_from_body.inverse()))
    }

    /// In the body frame.
    fn floor(&mut self, maps: &[(&Frame, DepthMap)], odom_from_body: &Pose, base_from_body: &Pose) -> Floor {
        let is_mounted = Mounting::is_stated(base_from_body);
        if is_mounted != self.mounting.is_some() {
            self.sightings.clear();
        }
        let frame_from_body = if is_mounted { base_from_body } else { odom_from_body };
        let upright = base_from_body.inverse_transform_vector(&Vector3::z());
        let has_moved = |last: Pose| crate::geometry::difference(&last, odom_from_body).norm() > SIGHTING_SPACING;
        let is_unknown = self.sightings.is_empty() || (!is_mounted && self.world_floor.is_none());
        if is_unknown || self.last_sighted.is_none_or(has_moved) {
            self.last_sighted = Some(*odom_from_body);
            for (frame, map) in maps {
                let sighting = Sighting {
                    frame_from_camera: frame_from_body * body_from_camera(frame),
                    upright: body_from_camera(frame).inverse_transform_vector(&upright),
                    gravity: None,
                    facets: Facet::find(map),
                };
                push_bounded(&mut self.sightings, sighting, SIGHTINGS);
            }
            let sightings = self.sightings.make_contiguous();
            self.mounting = is_mounted.then(|| Mounting::find(sightings));
            if let Some(newest) = sightings.last().filter(|_| !is_mounted) {
                let found = Floor::of_world(sightings).map(|(floor, _)| floor).or(self.world_floor);
                let seen =
                    found.map(|floor| floor.moved(&newest.frame_from_camera.inverse()).snapped_to(&newest.facets));
                self.world_floor = seen.map(|floor| floor.moved(&newest.frame_from_camera));
            }
        }
        let found = self.mounting.map(|mounting| mounting.floor).or(self.world_floor);
        found.map_or(Floor { up: upright, height: USUAL_HEIGHT }, |floor| floor.moved(&frame_from_body.inverse()))
    }

    fn remember(&mut self, scans: &[Placed], still_from_base: &Isometry3<f32>) {
        let here = still_from_base * Point3::origin();
        for (scan, base_from_level) in scans {
            let still_from_level = still_from_base * base_from_level;
            let camera_from_still = scan.camera_from_level * still_from_level.inverse();
            self.marks.add(scan, &still_from_level);
            self.edges.retain(|edge| scan.clearance.towards(&(camera_from_still * edge)).is_none());
            self.edges.extend(scan.edges.iter().map(|edge| still_from_level * edge));
        }
        let radius = self.config.robot_radius as f32;
        self.marks.drive([here; 2], radius);
        self.marks.keep_near(&here, MEMORY);
        let mut cells = std::collections::HashSet::new();
        let cell = |edge: &Point3<f32>| edge.xy().map(|at| (at / self.config.resolution as f32).floor() as i32);
        self.edges.retain(|edge| (radius..MEMORY).contains(&(edge - here).xy().norm()) && cells.insert(cell(edge)));
    }

    /// In each direction, the furthest floor that is seen, or else the nearest obstacle that is, but short of all that
    /// is remembered.
    fn ray_ends(&self, scans: &[Placed], still_from_base: &Isometry3<f32>) -> Vec<Point3<f32>> {
        let per_radian = RAYS as f32 / TAU;
        let bearing = |point: &Point3<f32>| point.y.atan2(point.x) * per_radian + RAYS as f32 + 0.5;
        let distance = |point: &Point3<f32>| point.xy().coords.norm();
        let mut furthest = [None::<Point3<f32>>; RAYS];
        for (scan, base_from_level) in scans {
            let feet = scan.obstacles.iter().map(|point| Point3::new(point.x, point.y, 0.0));
            for end in scan.floor.iter().map(|[_, far]| *far).chain(feet).map(|end| base_from_level * end) {
                let ray = &mut furthest[bearing(&end) as usize % RAYS];
                *ray = ray.filter(|other| distance(other) > distance(&end)).or(Some(end));
            }
        }
        let margin = MARGIN_CELLS * self.config.resolution as f32;
        let mut open = [MEMORY - margin; RAYS];
        for point in self.marks.points().chain(self.edges.iter().copied()) {
            let point = still_from_base.inverse_transform_point(&point);
            let half_width = (margin / distance(&point)).min(1.0).asin() * per_radian;
            let centre = bearing(&point);
            for ray in (centre - half_width) as usize..=(centre + half_width) as usize {
                open[ray % RAYS] = open[ray % RAYS].min(distance(&point) - margin);
            }
        }
        let shorten = |(end, open): (Option<Point3<f32>>, f32)| {
            let end = end.filter(|_| open > 0.0)?;
            let fraction = (open / distance(&end)).min(1.0);
            Some(Point3::new(end.x * fraction, end.y * fraction, end.z))
        };
        furthest.into_iter().zip(open).filter_map(shorten).collect()
    }
}

/// Of the rectified camera.
fn body_from_camera(frame: &Frame) -> Pose {
    frame.body_from_camera * frame.camera.rectification()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dense::testing::{Room, camera_at};

    /// From a level camera that is 0.6 m above the floor at `x`, and `above_base` by TF.
    fn look(surroundings: &mut Surroundings, room: &Room, x: f64, above_base: f64, is_pair: bool) -> Option<Clouds> {
        let pose = camera_at(x, 0.6, 0.0);
        let is_sound = [true, false, false, false];
        surroundings.look(&room.frame(&pose, is_pair).into(), is_sound, &pose, &camera_at(0.0, above_base, 0.0))
    }

    fn new() -> Surroundings {
        Surroundings::new(&GridConfig::default())
    }

    fn ahead(points: &[Point3<f32>]) -> impl Iterator<Item = f32> {
        points.iter().filter(|point| point.y.abs() < 0.05 * point.x.min(3.0)).map(|point| point.x)
    }

    #[test]
    fn no_ray_clears_a_low_box_until_it_is_seen_to_have_gone() {
        let room = Room::with(&[[[2.0, -0.2, 0.0], [2.2, 0.2, 0.3]]]);
        for above_base in [0.6, 0.3, 0.0] {
            let mut surroundings = new();
            for x in [0.0, 0.6, 1.2, 1.7] {
                let clouds = look(&mut surroundings, &room, x, above_base, false).unwrap();
                assert_eq!(ahead(&clouds.obstacles).any(|far| far < 2.3), x < 1.5, "{above_base} at {x}");
                assert!(ahead(&clouds.ray_ends).all(|far| far < 1.95 - x as f32) && clouds.ray_ends.len() > 50);
            }
            assert_eq!(surroundings.warnings().any(|text| text.contains("0.30 m below")), above_base == 0.3);
            let clouds = look(&mut surroundings, &Room::with(&[]), 0.5, above_base, false).unwrap();
            assert!(ahead(&clouds.ray_ends).any(|far| far > 3.0));
        }
    }

    #[test]
    fn the_edge_of_a_drop_is_an_obstacle_and_stays_one_below_the_view() {
        let (room, mut surroundings) = (Room::with_drop_at(2.0), new());
        let clouds = look(&mut surroundings, &room, 0.0, 0.6, false).unwrap();
        assert!(ahead(&clouds.obstacles).filter(|far| (far - 2.0).abs() < 0.1).count() > 5);
        let clouds = look(&mut surroundings, &room, 1.4, 0.6, false).unwrap();
        assert!(ahead(&clouds.ray_ends).all(|far| far < 0.6) && ahead(&clouds.ray_ends).count() > 0);
    }

    #[test]
    fn a_camera_that_is_too_near_or_not_sound_gives_no_cloud() {
        let half_hidden = Room::with(&[[[0.2, 0.0, 0.0], [0.5, 0.5, 1.7]]]);
        let mut surroundings = new();
        assert!(look(&mut surroundings, &half_hidden, 0.0, 0.6, false).is_none());
        assert!(surroundings.warnings().any(|text| text.contains("too near")));
        assert!(look(&mut new(), &Room::with(&[[[0.4, -0.9, 0.0], [0.7, 0.9, 1.7]]]), 0.0, 0.6, true).is_none());
        assert!(look(&mut new(), &Room::with(&[]), 0.0, 0.6, true).is_some());
        let pose = camera_at(0.0, 0.6, 0.0);
        assert!(new().look(&Room::with(&[]).frame(&pose, false).into(), [false; MAX_CAMERAS], &pose, &pose).is_none());
    }
}
