//! The sensors of a moving robot, frame after frame.

use std::sync::Arc;

use fastrand::Rng;
use nalgebra::{Vector2, Vector3};

use super::super::capture::measure_depth;
use super::super::render::{Clue, Face, Sight, normal};
use super::super::{PERIOD, imu};
use super::flaws::{Flaws, misplacement};
use super::motion::{Motion, TICK};
use super::optics::Optics;
use super::{Building, Fault, Mover, Rig, between, generator};
use crate::camera::Stamp;
use crate::geometry::Pose;
use crate::rig::{DepthImage, DepthSource, Frame, ImuBatch, RigFrame};

/// Seconds between frames.
pub const FRAME_TIME: f64 = PERIOD as f64 * 1e-9;
/// The share by which the exposure wanders.
const FLICKER: f64 = 0.04;
/// The wheels' errors, at most: the shares of distance and of turn, and radians a metre. Then each frame's noise, as a
/// share of its step.
const WHEEL_SCALES: [f64; 2] = [0.015, 0.02];
const WHEEL_PULL: f64 = 0.004;
const WHEEL_NOISE: f64 = 0.015;
/// What a wheel that spins adds, in metres and radians a second.
const SPIN: [f64; 2] = [0.15, 0.6];
/// Metres beyond which a surface tells too little of the place, and beyond which a depth camera's does.
const SIGHT: [f32; 2] = [7.0, 5.0];

/// What was really so at a frame.
#[derive(Debug, Clone, Copy)]
pub struct Truth {
    pub world_from_camera: Pose,
    pub is_camera_sound: bool,
    pub are_wheels_sound: bool,
    pub is_carried: bool,
    /// The shares of the image that show a near surface with no copy, and something that moves.
    pub unique: f64,
    pub moving: f64,
}

pub struct Robot {
    rig: Rig,
    flaws: Flaws,
    optics: [Optics; 2],
    seed: u64,
    /// The stamp at zero seconds.
    start: Stamp,
    light: f64,
    random: Rng,
    /// From the metres and radians that the wheels roll to those that they report.
    wheel_error: nalgebra::Matrix2<f64>,
    rolled: Vector2<f64>,
    odom_from_base: Pose,
    /// The last frame as it was captured, and as it was delivered.
    last: Option<[Frame; 2]>,
}

impl Robot {
    /// `seed` chooses the noise, the light and the wheels' errors.
    pub fn new(rig: Rig, flaws: Flaws, seed: u64, start: Stamp) -> Self {
        let mut random = generator(seed);
        let [distance, turn] = WHEEL_SCALES.map(|error| 1.0 + between(&mut random, -error, error));
        let wheel_error = nalgebra::Matrix2::new(distance, 0.0, between(&mut random, -WHEEL_PULL, WHEEL_PULL), turn);
        let light = between(&mut random, 0.8, 1.05);
        let odom_from_base = Pose::identity();
        let optics = flaws.lenses.map(|flaws| Optics::new(rig.camera(), &flaws));
        Self {
            rig,
            flaws,
            optics,
            seed,
            start,
            light,
            random,
            wheel_error,
            rolled: Vector2::zeros(),
            odom_from_base,
            last: None,
        }
    }

    /// Frame `index`. `motion` must reach [`ImuBatch::LEAD`] and a tick past it.
    pub fn sense(
        &mut self,
        index: usize,
        building: &Building,
        movers: &[Mover],
        motion: &Motion,
        faults: &[Fault],
    ) -> (RigFrame, Truth) {
        let seconds = index as f64 * FRAME_TIME;
        let stamp = self.start + index as Stamp * PERIOD;
        let tick = motion.at(seconds);
        let base_from_camera = self.rig.base_from_camera();
        let world_from_camera = tick.world_from_base * self.true_mount();
        let moving: Vec<_> = building.people.iter().chain(movers).flat_map(|mover| mover.faces(seconds)).collect();
        let faces: Vec<_> = building.faces.iter().chain(&moving).collect();
        let faces = if faults.contains(&Fault::Dark) { &[] } else { &faces[..] };
        let captured = self.capture(faces, &world_from_camera, stamp, building.has_colour);
        self.roll(motion.at(seconds - self.flaws.wheel_clock).rolled, faults);
        let frame = RigFrame {
            stamp,
            cameras: vec![self.deliver(captured, faults)],
            imu: self.rig.has_imu.then(|| self.feel(motion, stamp, faults)),
            wheel_pose: self.rig.has_wheels.then(|| self.odom_from_base * base_from_camera),
            base_from_body: Some(base_from_camera),
        };
        let [unique, moving] = self.clues(faces, &world_from_camera);
        let truth = Truth {
            world_from_camera,
            is_camera_sound: !faults.iter().any(|fault| fault.spoils_camera()),
            are_wheels_sound: self.rig.has_wheels && !faults.iter().any(|fault| fault.spoils_wheels()),
            is_carried: tick.is_carried,
            unique,
            moving,
        };
        (frame, truth)
    }

    fn true_mount(&self) -> Pose {
        self.rig.base_from_camera() * misplacement(self.flaws.camera_mount)
    }

    fn capture(&mut self, faces: &[&Face], world_from_camera: &Pose, stamp: Stamp, has_colour: bool) -> Frame {
        let seconds = (stamp - self.start) as f64 * 1e-9;
        let mut camera = self.rig.camera();
        let flaws = &self.flaws;
        let light = (self.light * (1.0 + FLICKER * seconds.sin())) as f32;
        let left = self.optics[0].expose(faces, world_from_camera);
        let image = Arc::new(left.image(light, self.random.u64(..)));
        let colour = has_colour.then(|| Arc::new(left.colours(&image)));
        let second = if self.rig.has_depth {
            let mut depths = left.depths();
            for depth in depths.iter_mut().filter(|depth| **depth > 0.0) {
                *depth = (*depth * (1.0 + flaws.depth_scale as f32) + flaws.depth_offset as f32).max(0.0);
            }
            camera.baseline = DepthImage::BASELINE;
            DepthSource::Image(Arc::new(measure_depth(depths, &camera, stamp, self.random.u64(..))))
        } else {
            let left_from_right =
                misplacement([[camera.baseline * (1.0 + flaws.baseline), 0.0, 0.0], flaws.right_rotation]);
            let right = self.optics[1].expose(faces, &(world_from_camera * left_from_right));
            DepthSource::Partner(Arc::new(right.image(light, self.random.u64(..))))
        };
        Frame { colour, ..Frame::new(stamp, camera, image, second) }
    }

    /// What a faulty driver makes of a frame.
    fn deliver(&mut self, captured: Frame, faults: &[Fault]) -> Frame {
        let [before, sent] = self.last.take().unwrap_or_else(|| [captured.clone(), captured.clone()]);
        let mut frame = captured.clone();
        for fault in faults {
            match (fault, &mut frame.depth) {
                (Fault::Frozen, _) => frame = Frame { stamp: frame.stamp, ..sent.clone() },
                (Fault::FrozenFirst, _) => frame = Frame { stamp: frame.stamp, depth: frame.depth, ..sent.clone() },
                (Fault::FrozenSecond, second) => *second = sent.depth.clone(),
                (Fault::LateSecond, second) => *second = before.depth.clone(),
                (Fault::EmptySecond, DepthSource::Image(depth)) => Arc::make_mut(depth).metres.fill(0.0),
                (Fault::EmptySecond, DepthSource::Partner(right)) => Arc::make_mut(right).pixels.fill(0),
                (Fault::Swapped, DepthSource::Partner(right)) => {
                    std::mem::swap(right, &mut frame.image);
                    frame.colour = None;
                }
                _ => {}
            }
        }
        if let DepthSource::Image(depth) = &mut frame.depth
            && depth.stamp != frame.stamp
        {
            Arc::make_mut(depth).stamp = frame.stamp;
        }
        self.last = Some([captured, frame.clone()]);
        frame
    }

    fn roll(&mut self, rolled: Vector2<f64>, faults: &[Fault]) {
        let exact = rolled - std::mem::replace(&mut self.rolled, rolled);
        let mut step =
            (self.wheel_error * exact).map(|part| part * (1.0 + WHEEL_NOISE * f64::from(normal(&mut self.random))));
        if faults.contains(&Fault::WheelSlip) {
            step += Vector2::from(SPIN) * FRAME_TIME;
        }
        if faults.contains(&Fault::WheelsMirrored) {
            step.y = -step.y;
        }
        let half_turn = Pose::rotation(Vector3::z() * step.y / 2.0);
        self.odom_from_base *= half_turn * Pose::translation(step.x, 0.0, 0.0) * half_turn;
    }

    fn feel(&self, motion: &Motion, stamp: Stamp, faults: &[Fault]) -> ImuBatch {
        let body_from_imu = imu::stated().body_from_imu;
        let mut base_from_imu = self.true_mount() * body_from_imu * misplacement(self.flaws.imu_mount);
        for fault in faults {
            if let Fault::ImuTurned(turn) = fault {
                base_from_imu.append_rotation_wrt_center_mut(turn);
            }
        }
        let world_from_imu = |seconds| motion.at(seconds - self.flaws.imu_clock).world_from_base * base_from_imu;
        let sample = |stamp| imu::measure(world_from_imu, (stamp - self.start) as f64 * 1e-9, TICK, stamp, self.seed);
        let last = stamp + ImuBatch::LEAD;
        let samples = (last - PERIOD + imu::PERIOD..=last).step_by(imu::PERIOD as usize).map(sample).collect();
        ImuBatch { samples, body_from_imu, noise: Some(imu::NOISE), time_offset: 0.0 }
    }

    /// [`Truth::unique`] and [`Truth::moving`], from a coarse image.
    fn clues(&self, faces: &[&Face], world_from_camera: &Pose) -> [f64; 2] {
        let sight = Sight::new(faces.iter().copied(), &Rig { width: 32, ..self.rig }.camera(), world_from_camera);
        let depths = sight.depths();
        [Clue::Unique, Clue::Misleading].map(|clue| {
            let near = sight.faces().zip(&depths).filter(|(_, depth)| **depth < SIGHT[usize::from(self.rig.has_depth)]);
            near.filter(|(face, _)| face.is_some_and(|face| face.clue == clue)).count() as f64 / depths.len() as f64
        })
    }
}
