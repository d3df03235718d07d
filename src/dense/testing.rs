//! A room of boxes, as a depth camera or a pair sees it. x is ahead, and the floor is at z = 0.

use std::sync::Arc;

use nalgebra::{Point3, Vector3};

use super::{DepthMap, Ideal};
use crate::camera::{ColourImage, GrayImage};
use crate::geometry::{Pose, StereoCamera, base_from_optical};
use crate::rig::{DepthImage, DepthSource, Frame};

const SIZE: [usize; 2] = [320, 240];
const BASELINE: f64 = 0.15;
/// A depth camera gives nothing nearer.
const LEAST_RANGE: f64 = 0.3;

/// Two opposite corners.
pub type Cuboid = [[f64; 3]; 2];

/// A corridor from x = -3 to 7, 3.6 m wide and 2.3 m high, whose walls go on down to z = -1.
#[derive(Clone)]
pub struct Room {
    /// The first is the floor.
    pub solids: Vec<Cuboid>,
    /// Where a ramp starts, and its gradient.
    pub ramp: Option<(f64, f64)>,
    /// The floor mirrors from this x on.
    pub shiny_from: f64,
    pub is_floor_blank: bool,
}

const SHELL: Cuboid = [[-3.0, -1.8, -1.0], [7.0, 1.8, 2.3]];

/// A camera at `x` and `height`, looking ahead and `pitch` degrees down.
pub fn camera_at(x: f64, height: f64, pitch: f64) -> Pose {
    Pose::new(Vector3::new(x, 0.0, height), Vector3::y() * pitch.to_radians()) * base_from_optical()
}

/// Where a ray enters and leaves a cuboid.
fn span([low, high]: &Cuboid, from: &Point3<f64>, ray: &Vector3<f64>) -> (f64, f64) {
    (0..3).fold((f64::MIN, f64::MAX), |(enters, leaves), axis| {
        let [a, b] = [low, high].map(|corner| (corner[axis] - from[axis]) / ray[axis]);
        (enters.max(a.min(b)), leaves.min(a.max(b)))
    })
}

/// Smooth noise with knots 7 cm apart.
fn paint(point: &Point3<f64>) -> f64 {
    let place = point.coords.add_scalar(50.013) / 0.07;
    let knot = |corner: usize| {
        let step = Vector3::from_fn(|axis, _| (corner >> axis & 1) as f64);
        let weight = place.zip_map(&step, |at, step| 1.0 - (at.fract() - step).abs()).product();
        let seed = (place + step).fold(0, |seed, at| seed << 16 | at as u64);
        weight * fastrand::Rng::with_seed(seed).f64()
    };
    255.0 * (0..8).map(knot).sum::<f64>()
}

impl Room {
    pub fn with(things: &[Cuboid]) -> Self {
        let solids = [&[[[-4.0, -2.0, -2.0], [8.0, 2.0, 0.0]]], things].concat();
        Self { solids, ramp: None, shiny_from: f64::MAX, is_floor_blank: false }
    }

    /// The floor ends at `x`.
    pub fn with_drop_at(x: f64) -> Self {
        Self { solids: vec![[[-4.0, -2.0, -2.0], [x, 2.0, 0.0]]], ..Self::with(&[]) }
    }

    /// Metres from the nearest surface.
    pub fn distance(&self, point: &Point3<f32>) -> f64 {
        let from = |[low, high]: &Cuboid| {
            let out = Vector3::from_fn(|axis, _| {
                (low[axis] - f64::from(point[axis])).max(f64::from(point[axis]) - high[axis])
            });
            out.sup(&Vector3::zeros()).norm().max(out.max().abs())
        };
        self.solids.iter().chain([&SHELL]).map(from).fold(f64::MAX, f64::min)
    }

    /// The multiple of `ray` to what it shows, and that one's brightness.
    fn cast(&self, from: &Point3<f64>, ray: &Vector3<f64>) -> (f64, f64) {
        let entries = self.solids.iter().map(|solid| span(solid, from, ray));
        let entries = entries.filter(|(enters, leaves)| *enters > 1e-9 && enters < leaves).map(|(enters, _)| enters);
        let on_ramp = self.ramp.map(|(start, rise)| (from.z - (from.x - start) * rise) / (ray.x * rise - ray.z));
        let is_on_it = |depth: &f64| *depth > 0.0 && self.ramp.is_some_and(|(start, _)| from.x + depth * ray.x > start);
        let depth = entries.chain(on_ramp.filter(is_on_it)).fold(span(&SHELL, from, ray).1, f64::min);
        let point = from + ray * depth;
        match point.z.abs() < 1e-9 {
            true if point.x > self.shiny_from => {
                let (further, mirrored) = self.cast(&point, &Vector3::new(ray.x, ray.y, -ray.z));
                (depth + further, 0.4 * paint(&point) + 0.6 * mirrored)
            }
            true if self.is_floor_blank => (depth, 90.0),
            _ => (depth, paint(&point)),
        }
    }

    fn shoot(
        &self,
        camera: &StereoCamera,
        world_from_camera: &Pose,
        random: &mut fastrand::Rng,
    ) -> (GrayImage, Vec<f64>) {
        let from = world_from_camera * Point3::origin();
        let pixel = |at: usize| {
            self.cast(&from, &(world_from_camera * camera.ray((at % SIZE[0]) as f64, (at / SIZE[0]) as f64)))
        };
        let (depths, levels): (Vec<_>, Vec<_>) = (0..SIZE[0] * SIZE[1]).map(pixel).unzip();
        let pixels = levels.into_iter().map(|level| (level + 4.0 * random.f64()) as u8).collect();
        (GrayImage::new(SIZE[0], SIZE[1], pixels).unwrap(), depths)
    }

    /// Everything is red.
    pub fn frame(&self, world_from_camera: &Pose, is_pair: bool) -> Frame {
        let camera =
            StereoCamera::centred(SIZE[0], SIZE[1], 230.0, if is_pair { BASELINE } else { DepthImage::BASELINE });
        let mut random = fastrand::Rng::with_seed(world_from_camera.translation.x.to_bits());
        let (image, depths) = self.shoot(&camera, world_from_camera, &mut random);
        let depth = if is_pair {
            let right = world_from_camera * Pose::translation(BASELINE, 0.0, 0.0);
            DepthSource::Partner(Arc::new(self.shoot(&camera, &right, &mut random).0))
        } else {
            let measure =
                |depth: f64| if depth < LEAST_RANGE { 0.0 } else { 1.0 / (1.0 / depth + 0.008 * (random.f64() - 0.5)) };
            let metres = depths.into_iter().map(measure).map(|metres| metres as f32).collect();
            DepthSource::Image(Arc::new(DepthImage { stamp: 0, width: SIZE[0], height: SIZE[1], metres }))
        };
        let colour = ColourImage::sample(SIZE, |column, row| [255, image.row(row)[column], image.row(row)[column]]);
        Frame { colour: Some(Arc::new(colour)), ..Frame::new(0, camera, Arc::new(image), depth) }
    }

    pub fn depth_map(&self, world_from_camera: &Pose, is_pair: bool) -> DepthMap {
        DepthMap::of_frame(&self.frame(world_from_camera, is_pair), &Ideal).unwrap().unwrap()
    }
}
