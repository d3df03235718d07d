//! Finds the floor among the planes that depth maps show, and holds it against TF.

use std::f64::consts::PI;

use nalgebra::{Matrix3, UnitQuaternion, Vector3};

use super::DepthMap;
use crate::features::depth::Lattice;
use crate::features::planes::find_surfaces;
use crate::geometry::{Pose, StereoCamera};

/// Planes are sought in every third sample each way, as if by a pair whose disparity has this noise in pixels.
const STRIDE: usize = 3;
const SEARCH_NOISE: f64 = 0.1;
/// A sample lies on a plane within this many metres, and two standard deviations.
const THICKNESS: f64 = 0.012;
/// Two planes are one if their normals are within this many radians, and they lie within these metres, and this
/// fraction of the distance between their cameras, of each other.
const SAME_NORMAL: f64 = 0.07;
const SAME_HEIGHT: f64 = 0.06;
const SAME_HEIGHT_SLOPE: f64 = 0.02;
/// Radians by which the floor's normal may differ from what TF, gravity, or the image's own upright suggests.
const MOUNTED_TILT: f64 = 0.6;
const GRAVITY_TILT: f64 = 0.2;
const LOOSE_TILT: f64 = 1.0;
/// A robot drives on a plane that this fraction of its sightings show at one height, within these metres, over a way
/// of these metres. What lies lower than that plane is a drop or a reflection.
const DRIVEN_SHARE: f64 = 0.75;
const DRIVEN_SWAY: f64 = 0.015;
const DRIVEN_WAY: f64 = 1.0;
/// A plane with less than this fraction of a parallel one's support takes that one's normal.
const WEAK_SUPPORT: f64 = 0.2;
/// A camera that is fewer metres above its base says nothing of the floor.
const LEAST_HEIGHT: f64 = 0.05;
/// Within these metres a plane is where TF puts the floor. An upturned camera needs the closer fit.
const NEAR_TF: f64 = 0.1;
const NEAR_TF_UPTURNED: f64 = 0.04;
/// A plane that is higher than TF's floor may be a table, until this many sightings have shown it and no floor.
const SIGHTINGS_TO_RAISE: usize = 5;
/// Radians from which TF is overruled.
const TILT_TO_CORRECT: f64 = 0.012;
/// A disagreement with TF is named from this many sightings, radians and metres on.
const SIGHTINGS_TO_WARN: usize = 3;
const TILT_TO_WARN: f64 = 0.044;
const HEIGHT_TO_WARN: f64 = 0.08;

/// A plane, in some frame.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Floor {
    /// The unit normal, away from the ground.
    pub up: Vector3<f64>,
    /// Of the frame's origin above the plane.
    pub height: f64,
}

impl Floor {
    /// The same plane in another frame.
    pub fn moved(&self, other_from_own: &Pose) -> Self {
        let up = other_from_own * self.up;
        Self { up, height: self.height - up.dot(&other_from_own.translation.vector) }
    }

    /// The largest of `facets` that is nearly this plane, or else this plane.
    pub fn snapped_to(self, facets: &[Facet]) -> Self {
        let is_near = |facet: &&Facet| {
            facet.plane.up.angle(&self.up) < 2.0 * SAME_NORMAL && (facet.plane.height - self.height).abs() < NEAR_TF
        };
        facets.iter().filter(is_near).max_by(|a, b| a.share.total_cmp(&b.share)).map_or(self, |facet| facet.plane)
    }

    /// The floor under a camera of unknown height, in the frame in which `sightings` are placed, and the first of them
    /// that shows it.
    pub fn of_world(sightings: &[Sighting]) -> Option<(Self, usize)> {
        let expected = |sighting: &Sighting| match sighting.gravity {
            Some(up) => (up, GRAVITY_TILT),
            None => (sighting.upright, LOOSE_TILT),
        };
        lowest(&candidates(sightings, expected), sightings.len()).map(|found| (found.plane, found.first))
    }
}

/// A plane that a depth map shows, in its camera's frame, with the normal towards the camera.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Facet {
    pub plane: Floor,
    /// The fraction of the image that it covers.
    pub share: f64,
}

impl Facet {
    /// The largest, which may also be walls.
    pub fn find(map: &DepthMap) -> Vec<Self> {
        let lens = &map.lens;
        let [fx, fy, cx, cy] = [lens.focal.x, lens.focal.y, lens.centre.x, lens.centre.y].map(f64::from);
        let [columns, rows] = [lens.width, lens.height].map(|side| (side / STRIDE).min(u8::MAX.into()));
        let at_a_metre = SEARCH_NOISE / f64::from(map.noise).max(SEARCH_NOISE / 30.0);
        let centred = StereoCamera::centred(columns * STRIDE, rows * STRIDE, fx, at_a_metre / fx);
        let camera = StereoCamera { fy, cx, cy, ..centred };
        let sample =
            |column: usize, row: usize| map.inverse_depths[(STRIDE * row + 1) * lens.width + STRIDE * column + 1];
        let packed = Lattice::pack([columns as u8, rows as u8], |column, row| sample(column, row) * at_a_metre as f32);
        let Some(lattice) = Lattice::unpack(&packed, &camera) else { return Vec::new() };
        let refine = |surface: crate::features::planes::Surface| {
            let on_it = |pixel: &Vector3<f64>| (camera.ray(pixel.x, pixel.y), camera.inverse_depth(pixel.z));
            let samples: Vec<_> = surface.samples.iter().map(on_it).collect();
            let refit = |plane| refit(plane, &samples, map.noise.into());
            let reciprocal = refit(refit(refit(surface.reciprocal_normal)?)?)?;
            let plane = Floor { up: -reciprocal.try_normalize(1e-3)?, height: 1.0 / reciprocal.norm() };
            Some(Self { plane, share: samples.len() as f64 / (columns * rows) as f64 })
        };
        find_surfaces(&camera, &lattice, &[]).into_iter().filter_map(refine).collect()
    }
}

/// The least-squares plane `ray . reciprocal = inverse depth` of the `samples` that lie on the given one.
fn refit(reciprocal: Vector3<f64>, samples: &[(Vector3<f64>, f64)], noise: f64) -> Option<Vector3<f64>> {
    let mut squares = Matrix3::zeros();
    let mut moments = Vector3::zeros();
    for (ray, inverse) in samples {
        if (ray.dot(&reciprocal) - inverse).abs() < THICKNESS * reciprocal.norm() * inverse + 2.0 * noise {
            squares += ray * ray.transpose();
            moments += ray * *inverse;
        }
    }
    Some(squares.cholesky()?.solve(&moments))
}

/// The planes of one depth map, placed in a frame in which the floor stays put: the robot's base, or the world.
#[derive(Debug, Clone)]
pub struct Sighting {
    pub frame_from_camera: Pose,
    /// Which way is up in the camera's frame by TF or by the image's rows, and by an IMU.
    pub upright: Vector3<f64>,
    pub gravity: Option<Vector3<f64>>,
    pub facets: Vec<Facet>,
}

/// What the depth says of a camera that TF lifts above its base.
#[derive(Debug, Clone, Copy)]
pub struct Mounting {
    /// In the base's frame, as TF has that.
    pub floor: Floor,
    /// Metres by which the camera is higher above the floor than above the base.
    excess: f64,
    /// The first of those heights over the second.
    ratio: f64,
    sightings: usize,
}

impl Mounting {
    /// Whether TF says how high a camera is.
    pub fn is_stated(base_from_camera: &Pose) -> bool {
        base_from_camera.translation.z > LEAST_HEIGHT
    }

    /// From `sightings` in the base's frame. Where they show no floor, TF stands.
    pub fn find(sightings: &[Sighting]) -> Self {
        let below = candidates(sightings, |sighting| (sighting.upright, MOUNTED_TILT));
        let near = |all: &[Candidate], reach: f64| {
            // Of a floor and a ramp, the one that TF expects.
            let merit = |one: &Candidate| one.support * if one.plane.up.z.acos() < TILT_TO_WARN { 3.0 } else { 1.0 };
            all.iter().filter(|one| one.excess.abs() < reach).max_by(|a, b| merit(a).total_cmp(&merit(b))).copied()
        };
        let upturned = || {
            let by_gravity = sightings.iter().find_map(|sighting| Some(sighting.gravity?.dot(&sighting.upright) < 0.0));
            let turned =
                |sighting: &Sighting| (sighting.upright.component_mul(&Vector3::new(-1.0, -1.0, 1.0)), MOUNTED_TILT);
            near(&candidates(sightings, turned), NEAR_TF_UPTURNED).filter(|_| by_gravity.unwrap_or(!below.is_empty()))
        };
        let elsewhere =
            || lowest(&below, sightings.len()).filter(|one| one.excess > 0.0 || one.sightings >= SIGHTINGS_TO_RAISE);
        match near(&below, NEAR_TF).or_else(upturned).or_else(elsewhere) {
            Some(Candidate { plane, excess, clearance, centre, sightings, .. }) => {
                Self { floor: plane, excess, ratio: clearance / centre.z, sightings }
            }
            None => Self { floor: Floor { up: Vector3::z(), height: 0.0 }, excess: 0.0, ratio: 1.0, sightings: 0 },
        }
    }

    /// A camera's mount as the floor shows it. That is TF's own, unless they differ by more than the floor's error.
    pub fn corrected(&self, base_from_camera: &Pose) -> Pose {
        let up = base_from_camera.inverse_transform_vector(&self.floor.up);
        if self.tilt() > TILT_TO_CORRECT { upright_camera(base_from_camera, &up) } else { *base_from_camera }
    }

    /// Radians between the floor's normal and the base's z axis.
    fn tilt(&self) -> f64 {
        self.floor.up.angle(&Vector3::z())
    }

    /// How the floor disagrees with TF, once that is sure.
    pub fn complaint(&self) -> Option<String> {
        let degrees = self.tilt().to_degrees();
        let side = if self.excess > 0.0 { "below" } else { "above" };
        let of_angle = match self.tilt() {
            tilt if tilt > PI / 2.0 => {
                Some(format!("shows that TF has the camera upside down, by {degrees:.0} degrees"))
            }
            tilt => (tilt > TILT_TO_WARN).then(|| format!("is tilted by {degrees:.1} degrees from where TF puts it")),
        };
        let of_height = (self.excess.abs() > HEIGHT_TO_WARN).then(|| {
            format!(
                "lies {:.2} m {side} the base frame's origin, {:.1} times as far down as TF says",
                self.excess.abs(),
                self.ratio
            )
        });
        let faults: Vec<_> = of_angle.into_iter().chain(of_height).collect();
        (self.sightings >= SIGHTINGS_TO_WARN && !faults.is_empty()).then(|| {
            format!(
                "the floor in the depth {}; the grid and obstacles follow the depth; check the camera's transform, \
                 that base_frame lies on the floor, and a depth camera's camera.depth_unit",
                faults.join(", and ")
            )
        })
    }
}

/// `base_from_camera`, turned about the camera so that the camera's `up` is its z axis.
pub fn upright_camera(base_from_camera: &Pose, up: &Vector3<f64>) -> Pose {
    let mut rotation = base_from_camera.rotation;
    if (rotation * up).z < 0.0 {
        rotation *= UnitQuaternion::from_axis_angle(&Vector3::z_axis(), PI);
    }
    let tilt = UnitQuaternion::rotation_between(&(rotation * up), &Vector3::z()).unwrap_or_default();
    Pose::from_parts(base_from_camera.translation, tilt * rotation)
}

/// A plane that may be the floor, as all sightings of it have it.
#[derive(Clone, Copy)]
struct Candidate {
    plane: Floor,
    support: f64,
    sightings: usize,
    first: usize,
    /// The cameras' mean height above it, less their mean z.
    excess: f64,
    /// The cameras' mean position.
    centre: Vector3<f64>,
    /// Their mean height above it, and whether they travelled at that height.
    clearance: f64,
    is_steady: bool,
}

/// One for each facet whose normal is within an angle of a direction. `expected` gives both.
fn candidates(sightings: &[Sighting], expected: impl Fn(&Sighting) -> (Vector3<f64>, f64)) -> Vec<Candidate> {
    let mut singles = Vec::new();
    for (first, sighting) in sightings.iter().enumerate() {
        let (up, reach) = expected(sighting);
        let centre = sighting.frame_from_camera.translation.vector;
        singles.extend(sighting.facets.iter().filter(|facet| facet.plane.up.angle(&up) < reach).map(|facet| {
            Candidate {
                plane: facet.plane.moved(&sighting.frame_from_camera),
                support: facet.share * facet.plane.up.dot(&up).powi(2),
                sightings: 1,
                first,
                excess: facet.plane.height - centre.z,
                centre,
                clearance: facet.plane.height,
                is_steady: false,
            }
        }));
    }
    singles.iter().map(|seed| pool(singles.iter().filter(|other| is_same(seed, other)).collect())).collect()
}

fn is_same(seed: &Candidate, other: &Candidate) -> bool {
    let apart = (seed.plane.up - other.plane.up).dot(&other.centre) + seed.plane.height - other.plane.height;
    seed.plane.up.dot(&other.plane.up) > SAME_NORMAL.cos()
        && apart.abs() < SAME_HEIGHT + SAME_HEIGHT_SLOPE * (seed.centre - other.centre).norm()
}

fn pool(members: Vec<&Candidate>) -> Candidate {
    let support: f64 = members.iter().map(|one| one.support).sum();
    let mean = |of: fn(&Candidate) -> Vector3<f64>| {
        members.iter().map(|one| of(one) * one.support).sum::<Vector3<f64>>() / support
    };
    let up = mean(|one| one.plane.up).normalize();
    let centre = mean(|one| one.centre);
    let excess = members.iter().map(|one| one.excess * one.support).sum::<f64>() / support;
    let clearance = excess + centre.z;
    let sway = members.iter().map(|one| (one.clearance - clearance).abs()).sum::<f64>() / members.len() as f64;
    Candidate {
        clearance,
        is_steady: sway < DRIVEN_SWAY && members.iter().any(|one| 2.0 * (one.centre - centre).norm() > DRIVEN_WAY),
        plane: Floor { up, height: clearance - up.dot(&centre) },
        support,
        sightings: members.len(),
        first: members.first().map_or(0, |one| one.first),
        excess,
        centre,
    }
}

/// The lowest of those that are parallel to the best supported one, however little is seen of it, so that no table is
/// taken for the floor. Where some are driven on, only those count.
fn lowest(candidates: &[Candidate], sightings: usize) -> Option<Candidate> {
    let by_support = |a: &&Candidate, b: &&Candidate| a.support.total_cmp(&b.support);
    let best = candidates.iter().max_by(by_support)?;
    let mut level: Vec<_> =
        candidates.iter().filter(|one| one.plane.up.angle(&best.plane.up) < 2.0 * SAME_NORMAL).collect();
    let is_driven_on = |one: &&Candidate| one.is_steady && one.sightings as f64 >= DRIVEN_SHARE * sightings as f64;
    if level.iter().any(is_driven_on) {
        level.retain(is_driven_on);
    }
    let depth = |one: &Candidate| one.clearance + best.plane.up.dot(&(best.centre - one.centre));
    let deepest = level.iter().map(|one| depth(one)).fold(f64::MIN, f64::max);
    let found = *level.into_iter().filter(|one| depth(one) > deepest - 2.0 * NEAR_TF).max_by(by_support)?;
    let up = if found.support < WEAK_SUPPORT * best.support { best.plane.up } else { found.plane.up };
    Some(Candidate { plane: Floor { up, height: found.clearance - up.dot(&found.centre) }, ..found })
}
