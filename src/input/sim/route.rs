//! The robot's drive: a rounded rectangle of 25 m, weaving a little so that no lap repeats another.

use std::f64::consts::{FRAC_PI_2, TAU};

use nalgebra::{Rotation2, Vector2, Vector3};

use super::Scene;
use crate::geometry::Pose;

pub const FRAMES_PER_LAP: usize = 250;
/// Metres: the straights along x and y, and the radius of the corners.
const STRAIGHTS: [f64; 2] = [5.4, 2.4];
const RADIUS: f64 = 1.5;
const CORNER: f64 = RADIUS * FRAC_PI_2;
const LAP: f64 = 2.0 * (STRAIGHTS[0] + STRAIGHTS[1]) + 4.0 * CORNER;

pub fn world_from_base(index: usize, visit: u16) -> Pose {
    let distance = index as f64 * LAP / FRAMES_PER_LAP as f64;
    let (here, ahead) =
        (position(distance, visit), position(distance + 0.05, visit) - position(distance - 0.05, visit));
    Pose::new(here.push(0.0), Vector3::z() * ahead.y.atan2(ahead.x))
}

/// Wheels that measure 1% too far and pull to the left by a fifth of a degree a metre, with noise on both.
pub fn wheel_poses(frames: std::ops::Range<usize>, scene: Scene) -> impl Iterator<Item = Pose> {
    let mut random = fastrand::Rng::with_seed(scene.seed ^ u64::from(scene.visit));
    let mut measured = world_from_base(frames.start, scene.visit);
    frames.map(move |index| {
        let (now, step) =
            (measured, world_from_base(index, scene.visit).inv_mul(&world_from_base(index + 1, scene.visit)));
        let mut noise = |size: f64| size * (2.0 * random.f64() - 1.0);
        let turn = step.rotation.scaled_axis() + Vector3::z() * (0.00035 + noise(0.001));
        measured *= Pose::new(step.translation.vector * (1.01 + noise(0.02)), turn);
        now
    })
}

fn position(distance: f64, visit: u16) -> Vector2<f64> {
    let visit = f64::from(visit);
    let leftward = 0.22 * (2.1 * visit).sin() + 0.08 * (TAU * distance / 7.3 + 1.7 * visit).sin();
    let (mut rest, mut side) = ((distance + 0.6).rem_euclid(LAP), 0);
    while side < 3 && rest > STRAIGHTS[side % 2] + CORNER {
        rest -= STRAIGHTS[side % 2] + CORNER;
        side += 1;
    }
    let (along, across) = (STRAIGHTS[side % 2], STRAIGHTS[1 - side % 2]);
    let (angle, radius) = ((rest - along).max(0.0) / RADIUS, RADIUS - leftward);
    let local =
        Vector2::new(rest.min(along) - along / 2.0 + radius * angle.sin(), -across / 2.0 - radius * angle.cos());
    Rotation2::new(side as f64 * FRAC_PI_2) * local
}
