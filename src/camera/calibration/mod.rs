//! Calibration files. The format is told from the content.

mod fields;
mod kalibr;
mod kitti;
mod orb_slam;
mod ros;
#[cfg(test)]
mod tests;

use std::path::{Path, PathBuf};

use nalgebra::{Matrix3, Rotation3, UnitQuaternion, Vector3};

use self::fields::Fields;
use super::CameraInfo;
use super::info::{IDENTITY, row_major};
use crate::error::{Error, Result};
use crate::geometry::Pose;
use crate::limits::MAX_YAML_BYTES;
use crate::text::{parse_yaml, read_text};

pub use kitti::KittiPair;

/// The calibration of one camera, or of a left and a right one.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Calibration {
    /// The files or topics, for messages.
    pub source: String,
    /// One or two.
    pub(super) cameras: Vec<CameraInfo>,
    /// What replaces `cameras` for images of its size. KITTI's rectified images are smaller than its raw ones.
    rectified: Vec<CameraInfo>,
}

/// What one file holds.
#[derive(Default)]
struct Content {
    cameras: Vec<CameraInfo>,
    /// Each camera's pose in a common frame, where the format leaves rectification to us.
    poses: Vec<Pose>,
    rectified: Vec<CameraInfo>,
}

type Parsed<T> = std::result::Result<T, String>;

impl Calibration {
    pub fn new(source: String, left: CameraInfo, right: Option<CameraInfo>) -> Self {
        Self { source, cameras: std::iter::once(left).chain(right).collect(), rectified: Vec::new() }
    }

    /// Reads one file that describes the cameras, or one file each, the left first. `count` is 1 or 2 cameras.
    pub fn read(paths: &[PathBuf], count: usize, pair: KittiPair) -> Result<Self> {
        let source = paths.iter().map(|path| path.display().to_string()).collect::<Vec<_>>().join(" and ");
        if paths.len() > 2 {
            return Err(Error::input(source, "give one calibration file, or two: left, then right"));
        }
        let mut all = Content::default();
        for path in paths {
            let content = parse(&read_text(path, MAX_YAML_BYTES)?, pair).map_err(|cause| Error::file(path, cause))?;
            all.cameras.extend(content.cameras);
            all.poses.extend(content.poses);
            all.rectified.extend(content.rectified);
        }
        if all.cameras.len() < count {
            return Err(Error::input(
                source,
                "describes a single camera; stereo needs the right camera's calibration too",
            ));
        }
        all.cameras.truncate(count);
        all.rectified.truncate(count);
        let mut calibration = Self { source, cameras: all.cameras, rectified: all.rectified };
        if let ([left, right, ..], 2) = (&all.poses[..], count) {
            calibration.set_extrinsics(&left.inv_mul(right));
        }
        Ok(calibration)
    }

    /// The left and right camera, if there are two.
    pub fn pair(&self) -> Option<[&CameraInfo; 2]> {
        Some([self.cameras.first()?, self.cameras.get(1)?])
    }

    /// Lets two cameras that were calibrated one by one be rectified by the right one's pose in the left optical frame.
    pub fn complete_with(&mut self, left_from_right: &Pose) {
        let is_alone = |camera: &CameraInfo| camera.p[3] == 0.0 && [IDENTITY, [0.0; 9]].contains(&camera.r);
        let is_distorted = self.cameras.iter().any(|camera| camera.d.iter().any(|&value| value != 0.0));
        let shift = left_from_right.translation.vector;
        if self.cameras.len() == 2 && self.cameras.iter().all(is_alone) && is_distorted && shift.x > 0.9 * shift.norm()
        {
            self.set_extrinsics(left_from_right);
        }
    }

    /// Derives the rectifying rotations and the baseline from the right camera's pose.
    fn set_extrinsics(&mut self, left_from_right: &Pose) {
        let shift = left_from_right.translation.vector;
        let forward = Vector3::z() + left_from_right.rotation * Vector3::z();
        let (Some(x), Some(y)) = (shift.try_normalize(1e-9), forward.cross(&shift).try_normalize(1e-9)) else { return };
        let left_from_rectified = UnitQuaternion::from_basis_unchecked(&[x, y, x.cross(&y)]);
        let turns = [left_from_rectified.inverse(), left_from_rectified.inverse() * left_from_right.rotation];
        for ((camera, turn), offset) in self.cameras.iter_mut().zip(turns).zip([0.0, shift.norm()]) {
            camera.r = row_major(&turn);
            camera.p[3] = -camera.p[0] * offset;
        }
    }

    /// Ties a calibration that states no size, or two, to the size of the images.
    pub(super) fn settle_size(&mut self, size: [usize; 2]) {
        if self.rectified.first().is_some_and(|camera| camera.image_size() == size) {
            self.cameras = std::mem::take(&mut self.rectified);
        }
        for camera in self.cameras.iter_mut().filter(|camera| camera.width == 0 || camera.height == 0) {
            [camera.width, camera.height] = size.map(|side| side as u32);
        }
    }

    pub fn error(&self, cause: String) -> Error {
        Error::input(&self.source, cause)
    }
}

/// The camera's pose on the vehicle, from a EuRoC `sensor.yaml`.
pub fn read_body_from_camera(path: &Path) -> Result<Pose> {
    let document = crate::text::read_yaml(path)?;
    Fields::new(&document).pose("T_BS").map_err(|cause| Error::file(path, cause))
}

fn parse(text: &str, pair: KittiPair) -> Parsed<Content> {
    if let Some(content) = kitti::parse(text, pair) {
        return content;
    }
    let document = parse_yaml(text)?;
    let fields = Fields::new(&document);
    if fields.has("cam0") {
        kalibr::parse_chain(&fields)
    } else if fields.has("intrinsics") {
        kalibr::parse_sensor(&fields)
    } else if ["Camera.fx", "Camera1.fx", "LEFT.K"].iter().any(|key| fields.has(key)) {
        orb_slam::parse(&fields)
    } else if ["camera_matrix", "projection_matrix", "K"].iter().any(|key| fields.has(key)) {
        ros::parse(&fields)
    } else {
        Err("is not a calibration in ROS camera_info, Kalibr, EuRoC, KITTI or ORB-SLAM form".into())
    }
}

/// The transform whose 3x4 matrix is `rows`, if its left part is a rotation up to rounding.
pub fn rigid_transform(rows: &[f64; 12]) -> Option<Pose> {
    let turn = rotation(&Matrix3::from_fn(|row, column| rows[4 * row + column]))?;
    Some(Pose::from_parts(Vector3::new(rows[3], rows[7], rows[11]).into(), turn))
}

pub(super) fn rotation(matrix: &Matrix3<f64>) -> Option<UnitQuaternion<f64>> {
    let is_rotation = (matrix.tr_mul(matrix) - Matrix3::identity()).norm() < 0.02 && matrix.determinant() > 0.0;
    let rounded = UnitQuaternion::from_rotation_matrix(&Rotation3::from_matrix_unchecked(*matrix));
    is_rotation.then(|| UnitQuaternion::new_normalize(rounded.into_inner()))
}
