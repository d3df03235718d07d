//! The base of a differential drive, tick by tick. It moves smoothly enough for an IMU to measure.

use std::collections::VecDeque;
use std::f64::consts::PI;

use nalgebra::{Point3, UnitQuaternion, Vector2, Vector3};

use super::super::imu;
use super::Building;
use crate::geometry::Pose;

/// Seconds.
pub const TICK: f64 = imu::PERIOD as f64 * 1e-9;
/// In m/s² and rad/s².
const MAX_ACCELERATION: [f64; 2] = [1.2, 3.0];
/// Seconds by which the motors and the suspension lag.
const LAG: f64 = 0.06;
/// Metres from the centre to the front and the rear caster.
const CASTER: f64 = 0.15;
/// The floor is uneven: it rolls and pitches the base by this many radians, with these wavelengths in metres.
const UNEVENNESS: f64 = 0.003;
const WAVELENGTHS: [f64; 2] = [1.3, 0.9];

/// Metres a second forwards, and radians a second to the left.
pub type Velocity = Vector2<f64>;

#[derive(Clone, Copy)]
pub struct Tick {
    pub world_from_base: Pose,
    /// The metres and radians that the wheels have rolled in all.
    pub rolled: Vector2<f64>,
    /// Whether something else than its wheels moves it.
    pub is_carried: bool,
}

pub struct Motion {
    pub position: Point3<f64>,
    pub heading: f64,
    rolled: Vector2<f64>,
    /// The velocity within the limits of acceleration, and as the motors follow it.
    allowed: Velocity,
    velocity: Velocity,
    /// The pitch, and the height above `position`, after each of the suspension's two stages.
    suspension: [Vector2<f64>; 2],
    ticks: VecDeque<Tick>,
    forgotten: usize,
}

impl Motion {
    /// At rest.
    pub fn new(position: Point3<f64>, heading: f64) -> Self {
        let zero = Vector2::zeros();
        let mut motion = Self {
            position,
            heading,
            rolled: zero,
            allowed: zero,
            velocity: zero,
            suspension: [zero; 2],
            ticks: VecDeque::new(),
            forgotten: 0,
        };
        motion.record(false);
        motion
    }

    /// The seconds of the last tick.
    pub fn end(&self) -> f64 {
        (self.forgotten + self.ticks.len() - 1) as f64 * TICK
    }

    /// The tick nearest to `seconds`.
    pub fn at(&self, seconds: f64) -> Tick {
        self.ticks[((seconds / TICK).round() as usize).saturating_sub(self.forgotten).min(self.ticks.len() - 1)]
    }

    pub fn is_at_rest(&self) -> bool {
        self.velocity.amax() < 1e-4
    }

    /// Metres a second forwards.
    #[cfg(any(test, feature = "ros"))]
    pub fn speed(&self) -> f64 {
        self.velocity.x
    }

    /// Stops it dead, but lets it turn.
    #[cfg(any(test, feature = "ros"))]
    pub fn halt(&mut self) {
        self.allowed.x = 0.0;
        self.velocity.x = 0.0;
    }

    #[cfg(any(test, feature = "ros"))]
    pub fn forget_before(&mut self, seconds: f64) {
        let count = ((seconds / TICK) as usize).saturating_sub(self.forgotten);
        self.ticks.drain(..count);
        self.forgotten += count;
    }

    /// One tick on the floor of `building`.
    pub fn drive(&mut self, wanted: Velocity, building: &Building) {
        let limit = Vector2::from(MAX_ACCELERATION) * TICK;
        self.allowed += (wanted - self.allowed).inf(&limit).sup(&-limit);
        self.velocity += (self.allowed - self.velocity) * (TICK / LAG);
        self.rolled += self.velocity * TICK;
        self.heading += self.velocity.y * TICK;
        let ahead = Vector3::new(self.heading.cos(), self.heading.sin(), 0.0);
        self.position += ahead * self.velocity.x * TICK;
        let floor = |offset: f64| building.floor_at(&(self.position + ahead * offset)).unwrap_or(self.position.z);
        let [front, rear] = [CASTER, -CASTER].map(floor);
        let rise = (front + rear) / 2.0 - self.position.z;
        self.position.z += rise;
        let mut input = Vector2::new((rear - front).atan2(2.0 * CASTER), 0.0);
        for stage in &mut self.suspension {
            stage.y -= rise;
            *stage += (input - *stage) * (TICK / LAG);
            input = *stage;
        }
        self.record(false);
    }

    /// Moves it by `shift` and turns it by `turn` in `seconds`, while its wheels stand.
    pub fn carry(&mut self, shift: Vector3<f64>, turn: f64, seconds: f64) {
        let start = (self.position, self.heading);
        let count = (seconds / TICK).ceil();
        for tick in 1..=count as usize {
            let share = eased(tick as f64 / count);
            self.position = start.0 + shift * share;
            self.heading = start.1 + turn * share;
            self.record(true);
        }
    }

    fn record(&mut self, is_carried: bool) {
        let [roll, pitch] = WAVELENGTHS.map(|length| UNEVENNESS * (2.0 * PI * self.rolled.x / length).sin());
        let [slope, height] = self.suspension[1].into();
        let rotation = UnitQuaternion::from_euler_angles(roll, pitch + slope, self.heading);
        let world_from_base = Pose::from_parts((self.position + Vector3::z() * height).into(), rotation);
        self.ticks.push_back(Tick { world_from_base, rolled: self.rolled, is_carried });
    }
}

/// The share of a move that is made in a `share` of its time. It speeds up for a quarter of that, and slows for another.
pub fn eased(share: f64) -> f64 {
    const RAMP: f64 = 0.25;
    let covered = |time: f64| {
        let ramping = time.clamp(0.0, RAMP);
        (ramping - RAMP / PI * (PI * ramping / RAMP).sin()) / 2.0 + (time - RAMP).max(0.0)
    };
    let time = share.clamp(0.0, 1.0);
    (covered(time) - covered(time - (1.0 - RAMP))) / (1.0 - RAMP)
}
