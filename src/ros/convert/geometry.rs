//! Stamps, poses and covariances.

use nalgebra::{Point3, Vector3};
use r2r::builtin_interfaces::msg::Time;
use r2r::geometry_msgs::msg as geometry;
use r2r::std_msgs::msg::Header;

use crate::camera::Stamp;
use crate::error::{Error, Result};
use crate::geometry::{Matrix6, Pose, UncertainPose, adjoint};
use crate::input::stream;

pub const SECOND: Stamp = 1_000_000_000;

pub fn read_stamp(time: &Time) -> Stamp {
    Stamp::from(time.sec) * SECOND + Stamp::from(time.nanosec)
}

/// rclcpp throws on a negative time, so the stamp is held within what every subscriber can read.
pub fn write_stamp(stamp: Stamp) -> Time {
    let stamp = stamp.clamp(0, Stamp::from(i32::MAX) * SECOND);
    Time { sec: (stamp / SECOND) as i32, nanosec: (stamp % SECOND) as u32 }
}

/// tf2 refuses a leading slash, and r2r panics on a NUL.
pub fn frame_name(name: &str) -> String {
    name.trim_start_matches('/').replace('\0', "")
}

pub fn header(stamp: Stamp, frame: &str) -> Header {
    Header { stamp: write_stamp(stamp), frame_id: frame_name(frame) }
}

pub fn read_pose(pose: &geometry::Pose) -> Result<Pose> {
    checked([pose.position.x, pose.position.y, pose.position.z], &pose.orientation)
}

pub fn read_transform(transform: &geometry::Transform) -> Result<Pose> {
    checked(read_vector(&transform.translation).into(), &transform.rotation)
}

fn checked(position: [f64; 3], turn: &geometry::Quaternion) -> Result<Pose> {
    stream::pose(position, [turn.x, turn.y, turn.z, turn.w])
        .ok_or_else(|| Error::input("pose", "holds a number that is not finite, or a quaternion that is no rotation"))
}

pub fn write_pose(pose: &Pose) -> geometry::Pose {
    let turn = pose.rotation.coords;
    geometry::Pose {
        position: write_point(&pose.translation.vector.into()),
        orientation: geometry::Quaternion { x: turn.x, y: turn.y, z: turn.z, w: turn.w },
    }
}

pub fn write_point(point: &Point3<f64>) -> geometry::Point {
    geometry::Point { x: point.x, y: point.y, z: point.z }
}

pub fn read_vector(vector: &geometry::Vector3) -> Vector3<f64> {
    Vector3::new(vector.x, vector.y, vector.z)
}

pub fn write_vector(vector: Vector3<f64>) -> geometry::Vector3 {
    geometry::Vector3 { x: vector.x, y: vector.y, z: vector.z }
}

pub fn write_transform(header: Header, child: &str, parent_from_child: &Pose) -> geometry::TransformStamped {
    let transform = geometry::Transform {
        translation: write_vector(parent_from_child.translation.vector),
        rotation: write_pose(parent_from_child).orientation,
    };
    geometry::TransformStamped { header, child_frame_id: frame_name(child), transform }
}

/// Row by row.
pub fn write_matrix(matrix: &Matrix6) -> Vec<f64> {
    matrix.transpose().as_slice().to_vec()
}

/// ROS states a pose's covariance along the fixed frame's axes; the library, along the body's.
pub fn write_uncertain(pose: &UncertainPose) -> geometry::PoseWithCovariance {
    let turn = adjoint(&Pose::from_parts(Vector3::zeros().into(), pose.pose.rotation));
    let covariance = write_matrix(&(turn * pose.covariance * turn.transpose()));
    geometry::PoseWithCovariance { pose: write_pose(&pose.pose), covariance }
}

/// The inverse of [`write_uncertain`].
pub fn read_uncertain(message: &geometry::PoseWithCovariance) -> Result<UncertainPose> {
    /// In square metres or radians. It is far beyond a guess, and its powers stay finite.
    const LARGEST: f64 = 1e12;
    let pose = read_pose(&message.pose)?;
    let entries = Some(&message.covariance).filter(|entries| entries.len() == 36);
    let stated = entries.map_or_else(Matrix6::zeros, |entries| Matrix6::from_row_slice(entries));
    let stated = (stated + stated.transpose()) / 2.0;
    let rounding = Matrix6::identity() * 1e-9 * (1.0 + stated.amax());
    if !stated.iter().all(|entry| entry.abs() <= LARGEST) || (stated + rounding).cholesky().is_none() {
        return Err(Error::input("covariance", "holds a number that is not finite, or a negative variance"));
    }
    let turn = adjoint(&Pose::from_parts(Vector3::zeros().into(), pose.rotation));
    Ok(UncertainPose { pose, covariance: turn.transpose() * stated * turn })
}

/// A camera that sits at the base's origin and looks forward.
pub fn forward_mount() -> Pose {
    let turn = nalgebra::Quaternion::new(0.5, -0.5, 0.5, -0.5);
    Pose::from_parts(Vector3::zeros().into(), nalgebra::UnitQuaternion::new_unchecked(turn))
}

/// `parent_from_a * a_from_camera * camera_from_base`, where only the middle one is uncertain.
pub fn base_pose(parent_from_a: &Pose, a_from_camera: &UncertainPose, base_from_camera: &Pose) -> UncertainPose {
    UncertainPose { pose: parent_from_a * a_from_camera.pose, ..*a_from_camera }
        .compose(&UncertainPose::exact(base_from_camera.inverse()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn covariance_goes_out_along_the_fixed_axes() {
        let mut covariance = Matrix6::zeros();
        covariance[(2, 2)] = 4.0;
        let written = write_uncertain(&UncertainPose { pose: forward_mount(), covariance }).covariance;
        assert!((written[0] - 4.0).abs() < 1e-12 && written[14].abs() < 1e-12, "depth is the base's x");
        let message = write_uncertain(&UncertainPose { pose: forward_mount(), covariance });
        assert!((read_uncertain(&message).unwrap().covariance - covariance).amax() < 1e-12);
    }

    #[test]
    fn stamps_stay_within_what_ros_can_read() {
        assert_eq!(read_stamp(&write_stamp(1_403_715_273_262_142_976)), 1_403_715_273_262_142_976);
        assert_eq!([Stamp::MIN, Stamp::MAX].map(|stamp| write_stamp(stamp).sec), [0, i32::MAX]);
    }
}
