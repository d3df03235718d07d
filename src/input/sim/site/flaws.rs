//! How a rig really differs from its stated calibration.

use fastrand::Rng;
use nalgebra::Vector3;
use serde::Serialize;

/// A part of a calibration, and the ordinary amount by which it is spoiled.
#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Intrinsic {
    /// By 3 pixels in 640, each way
    PrincipalPoint,
    /// By 0.5%, and each axis of each lens by 0.1% more or less
    Focal,
    /// k1 by 0.01 and k2 by 0.005
    Radial,
    /// p1 and p2 by 0.001
    Tangential,
    /// By 2%
    Baseline,
    /// By 2%
    DepthScale,
    /// By 1 cm
    DepthOffset,
    /// The camera on the base and the IMU on the camera by a degree and a centimetre, the right lens by 0.2 degrees
    Mounts,
    /// The IMU's by 5 ms, the wheels' by 20 ms
    Clocks,
    /// Each of those
    All,
}

/// Each is the truth less what is stated. The default is none.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize)]
pub struct Flaws {
    /// The left and the right lens.
    pub lenses: [LensFlaws; 2],
    /// A share.
    pub baseline: f64,
    /// The depth image gives the true metres times one plus `depth_scale`, plus `depth_offset`.
    pub depth_scale: f64,
    pub depth_offset: f64,
    /// Metres and radians, each in the sensor's own frame.
    pub camera_mount: [[f64; 3]; 2],
    pub imu_mount: [[f64; 3]; 2],
    pub right_rotation: [f64; 3],
    /// Seconds by which their stamps are late.
    pub imu_clock: f64,
    pub wheel_clock: f64,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize)]
pub struct LensFlaws {
    /// Shares of fx and fy.
    pub focal: [f64; 2],
    /// Shares of the image's width.
    pub principal_point: [f64; 2],
    /// k1, k2, p1 and p2 of the radial-tangential model.
    pub distortion: [f64; 4],
}

impl Flaws {
    /// `random` chooses the signs, which do not depend on what else is `spoiled`.
    pub fn draw(spoiled: &[Intrinsic], random: &mut Rng) -> Self {
        let mut off = |part, amount: f64| {
            let signed = if random.bool() { amount } else { -amount };
            if spoiled.contains(&part) || spoiled.contains(&Intrinsic::All) { signed } else { 0.0 }
        };
        let focal = off(Intrinsic::Focal, 0.005);
        let principal_point = [(); 2].map(|()| off(Intrinsic::PrincipalPoint, 3.0 / 640.0));
        let radial = [0.01, 0.005].map(|amount| off(Intrinsic::Radial, amount));
        let lenses = [(); 2].map(|()| LensFlaws {
            focal: [(); 2].map(|()| focal + off(Intrinsic::Focal, 0.001)),
            principal_point,
            distortion: [radial[0], radial[1], off(Intrinsic::Tangential, 0.001), off(Intrinsic::Tangential, 0.001)],
        });
        let mut vector = |length: f64| [(); 3].map(|()| off(Intrinsic::Mounts, length / 3f64.sqrt()));
        let [camera_mount, imu_mount] = [(); 2].map(|()| [0.01, 1f64.to_radians()].map(&mut vector));
        let right_rotation = vector(0.2f64.to_radians());
        Self {
            lenses,
            baseline: off(Intrinsic::Baseline, 0.02),
            depth_scale: off(Intrinsic::DepthScale, 0.02),
            depth_offset: off(Intrinsic::DepthOffset, 0.01),
            camera_mount,
            imu_mount,
            right_rotation,
            imu_clock: off(Intrinsic::Clocks, 0.005),
            wheel_clock: off(Intrinsic::Clocks, 0.02),
        }
    }
}

/// From a sensor's true frame to its stated one.
pub fn misplacement([shift, turn]: [[f64; 3]; 2]) -> crate::geometry::Pose {
    crate::geometry::Pose::new(Vector3::from(shift), Vector3::from(turn))
}
