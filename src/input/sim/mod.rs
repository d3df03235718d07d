//! A small procedural world with exact ground truth: a ring corridor, and a ground robot that drives round it.
//! [`site`] has other buildings, with any route, things that move and sensors that fail.
//!
//! The world frame has x and y on the floor and z up.

mod capture;
mod dataset;
mod imu;
mod plan;
mod render;
mod route;
mod sensors;
pub mod site;
mod texture;

use std::sync::Arc;

use nalgebra::Vector3;

use self::capture::{Shot, capture};
use self::route::Route;
pub use dataset::Dataset;
use plan::walls;
pub use route::FRAMES_PER_LAP;
pub use sensors::Sensors;

use self::render::Face;
use crate::camera::Stamp;
use crate::geometry::base_from_optical;
use crate::geometry::{Pose, StereoCamera};
use crate::rig::{Frame, ImuBatch, ImuCorrection, RigFrame};

/// One lap, and a fifth of it again.
pub const DEFAULT_FRAMES: usize = FRAMES_PER_LAP * 6 / 5;
/// Nanoseconds between frames.
const PERIOD: Stamp = 100_000_000;
/// Nanoseconds between the starts of two visits.
const VISIT_PERIOD: Stamp = 10_000_000_000_000;
/// The first stamp. To ROS a stamp of zero means "the latest".
const START: Stamp = 1_000_000_000;

/// Which world, and which drive through it.
#[derive(Debug, Clone, Copy, Default, clap::Args)]
pub struct Scene {
    /// Chooses the textures: another seed is another building
    #[arg(long, default_value_t = 0)]
    pub seed: u64,
    /// Another visit to the same building takes another line, in other light, at a later time
    #[arg(long, default_value_t = 0)]
    pub visit: u16,
    /// Hang this many copies of one poster, which tempt recognition into false loops
    #[arg(long, default_value_t = 0, value_parser = clap::value_parser!(u8).range(0..=8))]
    pub posters: u8,
    /// Repaint this percentage of the walls, floor and ceiling before each visit, on top of the earlier visits' changes
    #[arg(long, value_name = "PERCENT", default_value_t = 0, value_parser = clap::value_parser!(u8).range(0..=100))]
    pub changed: u8,
}

pub struct World {
    scene: Scene,
    faces: Arc<[Face]>,
    sensors: Sensors,
}

/// The left optical frame on the robot, whose base has x forward and z up and stands on the floor.
pub fn base_from_camera() -> Pose {
    Pose::from_parts(Vector3::new(0.1, 0.06, 0.8).into(), base_from_optical().rotation)
}

impl World {
    pub fn new(scene: &Scene) -> Self {
        Self { scene: *scene, faces: plan::faces(scene).into(), sensors: Sensors::default() }
    }

    /// The same building, and a robot with other sensors.
    pub fn with(&self, sensors: Sensors) -> Self {
        Self { scene: self.scene, faces: self.faces.clone(), sensors }
    }

    /// The default world, built once.
    #[cfg(test)]
    pub fn shared() -> &'static Self {
        static WORLD: std::sync::LazyLock<World> = std::sync::LazyLock::new(|| World::new(&Scene::default()));
        &WORLD
    }

    pub fn camera(&self) -> StereoCamera {
        StereoCamera::centred(480, 360, 320.0, 0.12)
    }

    pub fn stamp(&self, index: usize) -> Stamp {
        START + Stamp::from(self.scene.visit) * VISIT_PERIOD + index as Stamp * PERIOD
    }

    /// Seconds since the first frame.
    fn seconds(&self, stamp: Stamp) -> f64 {
        (stamp - self.stamp(0)) as f64 * 1e-9
    }

    fn route(&self) -> Route {
        let Sensors { imu, sway, blackout, .. } = self.sensors;
        Route { visit: self.scene.visit, is_smooth: imu, sway: f64::from(sway).to_radians(), has_blackout: blackout }
    }

    /// The true `world_from_camera` of frame `index`.
    pub fn pose(&self, index: usize) -> Pose {
        self.route().world_from_base(index as f64) * base_from_camera()
    }

    /// The same at any time since the first frame.
    fn pose_at(&self, seconds: f64) -> Pose {
        self.route().world_from_base(seconds * 1e9 / PERIOD as f64) * base_from_camera()
    }

    /// The left camera's poses by wheel odometry, which starts at the truth and drifts.
    pub fn wheel_poses(&self, frames: std::ops::Range<usize>) -> impl Iterator<Item = Pose> {
        self.route().wheel_poses(frames, self.scene.seed).map(|world_from_base| world_from_base * base_from_camera())
    }

    /// All cameras and the IMU at frame `index`. The wheels are in [`Self::wheel_poses`].
    pub fn rig_frame(&self, index: usize) -> RigFrame {
        let cameras = self.sensors.mounts().enumerate().map(|(camera, mount)| self.mounted_frame(index, camera, mount));
        let (stamp, imu) = (self.stamp(index), self.imu_batch(index));
        RigFrame { stamp, cameras: cameras.collect(), imu, wheel_pose: None, base_from_body: Some(base_from_camera()) }
    }

    /// The first camera at frame `index`.
    #[cfg(any(test, feature = "internals"))]
    pub fn frame(&self, index: usize) -> Frame {
        self.mounted_frame(index, 0, Pose::identity())
    }

    fn mounted_frame(&self, index: usize, camera: usize, body_from_camera: Pose) -> Frame {
        let (stamp, exposure) = (self.stamp(index), f64::from(self.sensors.exposure) / 1000.0);
        let [start, end] =
            [-0.5, 0.5].map(|part| self.pose_at(self.seconds(stamp) + part * exposure) * body_from_camera);
        let world_from_camera = self.pose(index) * body_from_camera;
        let shot = Shot { stamp, index: camera, world_from_camera, rotation: start.inv_mul(&end).rotation };
        let faces = if self.route().is_dark(index) { &[] } else { &self.faces[..] };
        Frame { index: camera, body_from_camera, ..capture(faces, self.camera(), &self.sensors, &shot) }
    }

    /// The first camera, at rest at `world_from_camera`.
    #[cfg(test)]
    pub fn frame_at(&self, world_from_camera: &Pose, stamp: Stamp) -> Frame {
        let shot = Shot {
            stamp,
            index: 0,
            world_from_camera: *world_from_camera,
            rotation: nalgebra::UnitQuaternion::identity(),
        };
        capture(&self.faces, self.camera(), &self.sensors, &shot)
    }

    /// The IMU's real mount and clock offset. A batch has the stated ones.
    pub fn imu_truth(&self) -> ImuCorrection {
        imu::actual(self.sensors.miscalibrated)
    }

    /// The samples that arrive with frame `index`, if there is an IMU.
    pub fn imu_batch(&self, index: usize) -> Option<ImuBatch> {
        let (truth, ImuCorrection { body_from_imu, time_offset }) = (self.imu_truth(), imu::stated());
        let world_from_imu = |seconds: f64| self.pose_at(seconds - truth.time_offset) * truth.body_from_imu;
        let last = self.stamp(index) + ImuBatch::LEAD;
        let stamps = (last - PERIOD + imu::PERIOD..=last).step_by(imu::PERIOD as usize);
        let samples =
            stamps.map(|stamp| imu::measure(world_from_imu, self.seconds(stamp), 1e-3, stamp, self.scene.seed));
        self.sensors.imu.then(|| ImuBatch {
            samples: samples.collect(),
            body_from_imu,
            noise: Some(imu::NOISE),
            time_offset,
        })
    }

    /// What one camera sees from any pose.
    #[cfg(any(test, feature = "internals"))]
    pub fn render(&self, world_from_camera: &Pose, noise_seed: u64) -> crate::camera::GrayImage {
        render::Sight::new(&*self.faces, &self.camera(), world_from_camera).image(1.0, noise_seed)
    }

    /// Metres from a point on the floor to the nearest wall.
    #[cfg(test)]
    pub fn clearance(&self, x: f64, y: f64) -> f64 {
        let distance = |[from, to]: [[f64; 2]; 2]| {
            let gap = |value: f64, axis: usize| value - value.clamp(from[axis].min(to[axis]), from[axis].max(to[axis]));
            gap(x, 0).hypot(gap(y, 1))
        };
        walls().into_iter().map(distance).fold(f64::INFINITY, f64::min)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_route_is_smooth_and_keeps_clear_of_the_walls() {
        for (visit, imu) in (0..6).flat_map(|visit| [(visit, false), (visit, true)]) {
            let (scene, sensors) = (Scene { visit, ..Scene::default() }, Sensors { imu, ..Sensors::default() });
            let world = World { scene, faces: Arc::new([]), sensors };
            for index in 0..3 * FRAMES_PER_LAP {
                let (pose, step) = (world.pose(index), world.pose(index).inv_mul(&world.pose(index + 1)));
                assert!(world.clearance(pose.translation.x, pose.translation.y) > 0.5);
                assert!((0.06..0.14).contains(&step.translation.z) && step.rotation.angle() < 0.1, "{visit} {index}");
            }
        }
    }

    #[test]
    fn each_visit_changes_its_share_of_the_scene() {
        let images = [0, 20].map(|changed| {
            let world = World::new(&Scene { visit: 2, changed, ..Scene::default() });
            [0, 60, 120, 180].map(|index| world.render(&world.pose(index), 0).pixels).concat()
        });
        let differing = images[0].iter().zip(&images[1]).filter(|(before, after)| before != after).count();
        // Two visits leave 0.8 * 0.8 of it.
        assert!((0.26..0.46).contains(&(differing as f64 / images[0].len() as f64)), "{differing}");
    }

    #[test]
    fn the_images_have_the_disparity_of_the_plan() {
        // Facing the wall at y = -4.2 from 2.4 m: 320 * 0.12 / 2.4 = 16 pixels.
        let base = Pose::new(Vector3::new(0.0, -1.7, 0.0), Vector3::z() * -std::f64::consts::FRAC_PI_2);
        let frame = World::shared().frame_at(&(base * base_from_camera()), 0);
        let mismatch = |disparity: usize| -> u32 {
            let pairs =
                frame.image.row(150)[200..300].iter().zip(&frame.partner().unwrap().row(150)[200 - disparity..]);
            pairs.map(|(left, right)| u32::from(left.abs_diff(*right))).sum()
        };
        assert!(mismatch(16) < 300 && mismatch(15) > 2 * mismatch(16) && mismatch(17) > 2 * mismatch(16));
    }
}
