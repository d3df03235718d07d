//! What cameras, TF, wheels and IMUs send.

use r2r::sensor_msgs::msg;
use r2r::std_msgs::msg::Header;
use r2r::{geometry_msgs, nav_msgs};

use super::{read_pose, read_stamp, read_transform, read_vector, write_vector};
use crate::camera::{CameraInfo, GrayImage, RawLayout};
use crate::error::{Error, Result};
use crate::input::stream::{self, Image, Layout};
use crate::rig::{DepthImage, ImuSample};

pub fn read_image(image: msg::Image) -> Image {
    let msg::Image { header, height, width, encoding, is_bigendian, step, data } = image;
    let layout = Layout::Raw(RawLayout { width, height, step, encoding, is_bigendian: is_bigendian != 0 });
    Image { stamp: read_stamp(&header.stamp), frame_id: header.frame_id, data, layout }
}

pub fn read_compressed(image: msg::CompressedImage) -> Image {
    let msg::CompressedImage { header, format, data } = image;
    Image { stamp: read_stamp(&header.stamp), frame_id: header.frame_id, data, layout: Layout::Compressed { format } }
}

pub fn write_image(header: Header, image: &GrayImage) -> msg::Image {
    let (width, height) = (image.width as u32, image.height as u32);
    msg::Image {
        header,
        height,
        width,
        encoding: "mono8".into(),
        is_bigendian: 0,
        step: width,
        data: image.pixels.clone(),
    }
}

/// As 32FC1, in which REP 118 marks no measurement with NaN.
pub fn write_depth(header: Header, depth: &DepthImage) -> msg::Image {
    let (width, height) = (depth.width as u32, depth.height as u32);
    let values = depth.metres.iter().map(|&metres| if metres > 0.0 { metres } else { f32::NAN });
    let data = values.flat_map(f32::to_le_bytes).collect();
    msg::Image { header, height, width, encoding: "32FC1".into(), is_bigendian: 0, step: 4 * width, data }
}

pub fn read_info(info: msg::CameraInfo) -> CameraInfo {
    CameraInfo {
        width: info.width,
        height: info.height,
        distortion_model: info.distortion_model,
        d: info.d,
        k: info.k.try_into().unwrap_or_default(),
        r: info.r.try_into().unwrap_or_default(),
        p: info.p.try_into().unwrap_or_default(),
        binning: [info.binning_x, info.binning_y],
        roi: [info.roi.x_offset, info.roi.y_offset, info.roi.width, info.roi.height],
        frame_id: info.header.frame_id,
    }
}

/// For a full image with no binning.
pub fn write_info(header: Header, info: &CameraInfo) -> msg::CameraInfo {
    msg::CameraInfo {
        header,
        height: info.height,
        width: info.width,
        distortion_model: info.distortion_model.clone(),
        d: info.d.clone(),
        k: info.k.to_vec(),
        r: info.r.to_vec(),
        p: info.p.to_vec(),
        ..Default::default()
    }
}

pub fn read_link(link: geometry_msgs::msg::TransformStamped, is_static: bool) -> Result<stream::Transform> {
    let (stamp, parent, child) = (read_stamp(&link.header.stamp), link.header.frame_id, link.child_frame_id);
    let parent_from_child =
        read_transform(&link.transform).map_err(|error| Error::input(format!("{parent} to {child}"), error))?;
    Ok(stream::Transform { stamp, parent, child, parent_from_child, is_static })
}

pub fn read_odometry(odometry: &nav_msgs::msg::Odometry) -> stream::OdometryFields<'_> {
    let geometry_msgs::msg::Twist { linear, angular } = &odometry.twist.twist;
    stream::OdometryFields {
        stamp: read_stamp(&odometry.header.stamp),
        child: odometry.child_frame_id.clone(),
        pose: read_pose(&odometry.pose.pose).ok(),
        pose_covariance: &odometry.pose.covariance,
        twist: [linear.x, linear.y, linear.z, angular.x, angular.y, angular.z],
        twist_covariance: &odometry.twist.covariance,
    }
}

pub fn read_imu(imu: msg::Imu) -> stream::Imu {
    stream::Imu {
        stamp: read_stamp(&imu.header.stamp),
        frame_id: imu.header.frame_id,
        angular_velocity: stream::Imu::part(read_vector(&imu.angular_velocity), &imu.angular_velocity_covariance),
        acceleration: stream::Imu::part(read_vector(&imu.linear_acceleration), &imu.linear_acceleration_covariance),
    }
}

/// A first covariance entry of -1 says that there is no orientation.
pub fn write_imu(header: Header, sample: &ImuSample) -> msg::Imu {
    let (angular_velocity, linear_acceleration) =
        (write_vector(sample.angular_velocity), write_vector(sample.acceleration));
    let mut imu = msg::Imu { header, angular_velocity, linear_acceleration, ..Default::default() };
    imu.orientation_covariance = std::iter::once(-1.0).chain([0.0; 8]).collect();
    imu
}
