//! Where the left optical frame is, even if the images name a frame with x forward and z up.

use nalgebra::{UnitQuaternion, Vector3};

use super::tf::{TfBuffer, plain};
use crate::camera::Stamp;
use crate::error::Result;
use crate::geometry::Pose;

/// The frames that the images name.
#[derive(Default)]
pub struct Mount {
    pub frames: [String; 2],
    /// Whether the left one is not optical. Decided once, so that a camera that tilts does not change its axes.
    is_upright: std::cell::OnceCell<bool>,
}

/// The optical frame (x right, y down, z forward) of a camera whose own frame has x forward and z up.
pub fn upright_from_optical() -> UnitQuaternion<f64> {
    UnitQuaternion::from_basis_unchecked(&[-Vector3::y(), -Vector3::z(), Vector3::x()])
}

impl Mount {
    pub fn set_frame(&mut self, side: usize, frame: &str) {
        if self.frames[side] != plain(frame) {
            self.frames[side] = plain(frame).to_owned();
            self.is_upright.take();
        }
    }

    /// The right camera's pose in the left one's frame, as TF has it.
    pub fn left_from_right(&self, tf: &TfBuffer) -> Option<Pose> {
        tf.latest(&self.frames[0], &self.frames[1]).ok()
    }

    /// The optical frame in `base`, a frame whose z is roughly up.
    pub fn base_from_camera(&self, tf: &TfBuffer, base: &str, stamp: Stamp) -> Result<Pose> {
        let pose = tf.lookup(base, &self.frames[0], stamp)?;
        self.is_upright.get_or_init(|| {
            let is_upright = self.looks_upright(tf, &pose);
            if is_upright {
                tracing::warn!(
                    "{}: the images' frame is not optical, so its x is taken as forward and its z as up; \
                     have the driver stamp them with an optical frame",
                    crate::text::excerpt(&self.frames[0])
                );
            }
            is_upright
        });
        Ok(self.optical(pose))
    }

    /// The optical frame in a frame of any attitude, such as an IMU's.
    pub fn sensor_from_camera(&self, tf: &TfBuffer, sensor: &str, stamp: Stamp) -> Result<Pose> {
        if self.is_upright.get().is_none() {
            // REP 105's name for the base. Without such a frame the images' frame counts as optical.
            let _ = self.base_from_camera(tf, "base_link", stamp);
        }
        tf.lookup(sensor, &self.frames[0], stamp).map(|pose| self.optical(pose))
    }

    fn optical(&self, pose: Pose) -> Pose {
        if self.is_upright.get() == Some(&true) { pose * upright_from_optical() } else { pose }
    }

    fn looks_upright(&self, tf: &TfBuffer, base_from_frame: &Pose) -> bool {
        // The right camera lies along x of an optical frame, and along y of an upright one.
        if let Some(shift) = self.left_from_right(tf).and_then(|pose| pose.translation.vector.try_normalize(1e-3)) {
            return shift.y.abs() > 0.9;
        }
        let up = base_from_frame.rotation.inverse() * Vector3::z();
        let is_named_optical = self.frames[0].to_lowercase().contains("optical");
        !is_named_optical && up.z > 0.3 && up.y.abs() < 0.3
    }
}
