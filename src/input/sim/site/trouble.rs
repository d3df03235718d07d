//! What goes wrong on a drawn drive, and where.

use std::f64::consts::{FRAC_PI_2, PI};
use std::ops::Range;
use std::sync::Arc;

use fastrand::Rng;
use nalgebra::{Point3, UnitQuaternion, Vector3};

use super::{Building, Drive, Fault, Mover, Rig, Route, Step, between};
use crate::geometry::Pose;

/// Metres a second at which a robot is carried, and the seconds for which one is off.
const CARRYING_SPEED: f64 = 1.3;
const OFF_TIME: f64 = 60.0;

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Trouble {
    None,
    /// The camera is covered for up to 2 s
    Dark,
    /// Both images repeat
    Frozen,
    /// The left or only image repeats
    FrozenFirst,
    /// The right image or the depth repeats
    FrozenSecond,
    /// The right image is black, or the depth empty
    EmptySecond,
    /// The right image is a frame old
    LateRight,
    /// Left and right are exchanged
    Swapped,
    /// The IMU is a quarter or a half turn from where TF says; a dark second may follow
    ImuTurned,
    /// The wheels report turns the other way; a dark second may follow
    WheelsMirrored,
    /// One wheel spins
    WheelSlip,
    /// The robot waits at a door that slides open
    Door,
    /// It waits, and someone crosses close by
    PasserBy,
    /// It waits, and a crowd crosses
    Crowd,
    /// It is covered and carried elsewhere
    Carried,
    /// It is switched off, and on again elsewhere
    SwitchedOff,
}

impl Trouble {
    /// Whether `rig` can have this trouble, and has the sensors to tell what happened.
    pub(super) fn suits(self, rig: &Rig) -> bool {
        match self {
            Self::LateRight | Self::Swapped => !rig.has_depth,
            Self::ImuTurned => rig.has_imu,
            Self::WheelsMirrored | Self::WheelSlip => rig.has_wheels,
            Self::Door | Self::Crowd => rig.has_imu && rig.has_wheels,
            _ => true,
        }
    }

    /// A drive along `walk` on which it happens, and the seconds that it lasts.
    pub(super) fn befall(
        self,
        building: &Arc<Building>,
        walk: &[Point3<f64>],
        rig: Rig,
        random: &mut Rng,
    ) -> (Drive, Range<f64>) {
        let speed = between(random, 0.9, 1.3);
        let spot = straight_spot(walk, building, random);
        let mut route = Route::along(&walk[..=spot], speed);
        let pause = route.steps.len();
        let mut resume = spot;
        match self {
            Self::Door | Self::Crowd => route.steps.push(Step::Wait(between(random, 4.0, 6.0))),
            Self::PasserBy => route.steps.push(Step::Wait(between(random, 3.0, 5.0))),
            Self::Carried | Self::SwitchedOff => {
                // Back along the walk, so that the drive still passes every copy of a place.
                let is_on_floor =
                    |at: &usize| (walk[*at].z - walk[spot].z).abs() < 1.0 && !is_near_lift(walk, *at, building);
                let earlier: Vec<_> = (spot.saturating_sub(5)..spot).filter(is_on_floor).collect();
                resume = random.choice(earlier).unwrap_or(spot);
                let Route { start: to, heading, .. } = Route::along(&walk[resume..], speed);
                let carrying = 2.0 + (to - walk[spot]).norm() / CARRYING_SPEED;
                let seconds = if self == Self::Carried { carrying } else { OFF_TIME };
                route.steps.push(Step::Carry { to, heading, seconds });
            }
            _ if random.u8(..3) == 0 => route.steps.push(Step::Wait(between(random, 0.5, 2.0))),
            _ => {}
        }
        route.steps.extend(Route::along(&walk[resume..], speed).steps);
        let mut drive = Drive::new(building, &route, rig);
        drive.seed = random.u64(..);
        let paused = drive.spans[pause].clone();
        drive.movers.extend(self.movers(&drive.world_from_base(paused.start), &paused, random));
        let faults = self.faults(drive.seconds(), &paused, random);
        let span = faults.last().map_or(paused, |(_, span)| span.clone());
        drive.faults = faults;
        (drive, span)
    }

    fn movers(self, world_from_base: &Pose, paused: &Range<f64>, random: &mut Rng) -> Vec<Mover> {
        let side = if random.bool() { 1.0 } else { -1.0 };
        let crossing = |ahead: f64, [from, to]: [f64; 2], look| {
            Mover::walker(world_from_base, [ahead, side * from], [ahead, side * to], paused.clone(), look)
        };
        match self {
            Self::Door => vec![Mover::door(world_from_base, paused.clone(), random)],
            // From this far a person takes up between a half and a third of the image's width.
            Self::PasserBy => vec![crossing(between(random, 1.0, 1.3), [-1.5, 1.5], random.u64(..))],
            Self::Crowd => (0..random.u8(6..=10))
                .map(|place| {
                    let behind = 0.33 * f64::from(place);
                    let ahead = 1.2 + 0.6 * f64::from(place % 2) + between(random, 0.0, 0.1);
                    crossing(ahead, [-1.6 - behind, 4.6 - behind], random.u64(..))
                })
                .collect(),
            _ => Vec::new(),
        }
    }

    fn faults(self, end: f64, paused: &Range<f64>, random: &mut Rng) -> Vec<(Fault, Range<f64>)> {
        let start = end * between(random, 0.2, 0.75);
        let brief = start..start + between(random, 0.5, 2.0);
        let long = start..start + between(random, 1.0, 4.0);
        let mounted = |fault, is_dark: bool| {
            let dark = is_dark.then_some((Fault::Dark, start..start + 1.0));
            std::iter::once((fault, 0.0..end)).chain(dark).collect()
        };
        match self {
            Self::None | Self::Door | Self::PasserBy | Self::Crowd => Vec::new(),
            Self::Dark => vec![(Fault::Dark, brief)],
            Self::Frozen => vec![(Fault::Frozen, long)],
            Self::FrozenFirst => vec![(Fault::FrozenFirst, long)],
            Self::FrozenSecond => vec![(Fault::FrozenSecond, long)],
            Self::EmptySecond => vec![(Fault::EmptySecond, long)],
            Self::LateRight => vec![(Fault::LateSecond, long)],
            Self::Swapped => vec![(Fault::Swapped, long)],
            Self::ImuTurned => {
                let angle = [FRAC_PI_2, -FRAC_PI_2, PI][random.usize(..3)];
                mounted(Fault::ImuTurned(UnitQuaternion::new(Vector3::ith(random.usize(..3), angle))), random.bool())
            }
            Self::WheelsMirrored => mounted(Fault::WheelsMirrored, random.bool()),
            Self::WheelSlip => vec![(Fault::WheelSlip, brief)],
            Self::Carried => vec![(Fault::Dark, paused.clone())],
            Self::SwitchedOff => vec![(Fault::Off, paused.clone())],
        }
    }
}

fn is_near_lift(walk: &[Point3<f64>], at: usize, building: &Building) -> bool {
    let door = building.lift.as_ref().map(|lift| lift.door.world_from_centre.translation.vector);
    door.is_some_and(|door| (walk[at].coords - door).xy().norm() < 1.5)
}

/// A point within `walk`, if possible in its middle and where it leads straight on.
fn straight_spot(walk: &[Point3<f64>], building: &Building, random: &mut Rng) -> usize {
    let is_straight = |&at: &usize| (walk[at] - walk[at - 1]).angle(&(walk[at + 1] - walk[at])) < 0.4;
    let free = (1..walk.len() - 1).filter(|&at| !is_near_lift(walk, at, building));
    let straight: Vec<_> = free.clone().filter(is_straight).collect();
    let middle = &straight[straight.len() / 4..straight.len() - straight.len() / 5];
    random.choice(middle).copied().or(free.min()).unwrap_or(1)
}
