//! What a robot carries, and the ways in which that fails.

use nalgebra::{UnitQuaternion, Vector3};

use crate::geometry::{Pose, StereoCamera, base_from_optical};

/// The default is a small pair, with an IMU and wheels.
#[derive(Debug, Clone, Copy)]
pub struct Rig {
    /// Pixels. The image is three quarters as high, and 70 degrees wide.
    pub width: usize,
    /// Whether it has a depth image in place of the right one.
    pub has_depth: bool,
    pub has_imu: bool,
    pub has_wheels: bool,
    /// The camera's metres above the floor, and the radians by which it looks down.
    pub height: f64,
    pub pitch: f64,
}

impl Default for Rig {
    fn default() -> Self {
        Self { width: 320, has_depth: false, has_imu: true, has_wheels: true, height: 0.8, pitch: 0.0 }
    }
}

impl Rig {
    pub fn camera(&self) -> StereoCamera {
        StereoCamera::centred(self.width, self.width * 3 / 4, 0.72 * self.width as f64, 0.12)
    }

    pub fn base_from_camera(&self) -> Pose {
        Pose::new(Vector3::new(0.1, 0.06, self.height), Vector3::y() * self.pitch) * base_from_optical()
    }
}

impl std::fmt::Display for Rig {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let parts =
            [(!self.has_depth, "pair"), (self.has_depth, "depth"), (self.has_imu, "imu"), (self.has_wheels, "wheels")];
        let names: Vec<_> = parts.into_iter().filter_map(|(is_there, name)| is_there.then_some(name)).collect();
        formatter.write_str(&names.join("+"))
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Fault {
    /// The camera is covered: its images are noise, and it measures no depth.
    Dark,
    /// Both images repeat, under new stamps.
    Frozen,
    /// The left or only image repeats.
    FrozenFirst,
    /// The right image or the depth repeats.
    FrozenSecond,
    /// The right image is black, or the depth empty.
    EmptySecond,
    /// The right image or the depth is a frame old.
    LateSecond,
    /// A pair's images are exchanged.
    Swapped,
    /// The IMU is turned like this from its stated mount, in the base's frame.
    ImuTurned(UnitQuaternion<f64>),
    /// The wheels report each turn the other way.
    WheelsMirrored,
    /// One wheel spins.
    WheelSlip,
    /// No sensor sends anything.
    Off,
}

impl Fault {
    pub(super) fn spoils_camera(self) -> bool {
        !matches!(self, Self::ImuTurned(_) | Self::WheelsMirrored | Self::WheelSlip)
    }

    pub(super) fn spoils_wheels(self) -> bool {
        matches!(self, Self::WheelsMirrored | Self::WheelSlip | Self::Off)
    }
}
