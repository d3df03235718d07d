//! The settings files of ORB-SLAM2 and ORB-SLAM3.

use super::{Camera, Content, Fields, ImuCalibration, OWN_FRAME, Parsed};
use crate::camera::CameraInfo;
use crate::geometry::Pose;

pub fn parse(fields: &Fields) -> Parsed<Content> {
    let imu_from_left = fields.maybe(fields.either(&["IMU.T_b_c1", "Tbc"]), Fields::pose)?;
    let (origin, frame) = imu_from_left.map_or((Pose::identity(), OWN_FRAME), |pose| (pose, 0));
    let mut cameras = cameras(fields)?;
    cameras[0].pose = Some(Pose::identity());
    for camera in &mut cameras {
        (camera.pose, camera.frame) = (camera.pose.map(|pose| origin * pose), frame);
    }
    let noise = fields.imu_noise(["IMU.NoiseGyro", "IMU.GyroWalk", "IMU.NoiseAcc", "IMU.AccWalk"])?;
    let imu = imu_from_left.map(|_| ImuCalibration { noise, ..super::imu_at_origin() });
    Ok(Content { cameras, imu, depth_unit: fields.depth_unit(&["RGBD.DepthMapFactor", "DepthMapFactor"])? })
}

/// A right camera that is not rectified has its pose in the left one's frame.
fn cameras(fields: &Fields) -> Parsed<Vec<Camera>> {
    if fields.has("LEFT.K") {
        return Ok(vec![rectification(fields, "LEFT")?, rectification(fields, "RIGHT")?]);
    }
    let left = lens(fields, if fields.has("Camera1.fx") { "Camera1" } else { "Camera" })?;
    if let Some(pose) = fields.maybe(fields.either(&["Stereo.T_c1_c2", "Tlr"]), Fields::pose)? {
        return Ok(vec![left, Camera { pose: Some(pose), ..lens(fields, "Camera2")? }]);
    }
    let mut right = left.info.clone();
    right.p[3] = match fields.either(&["Camera.bf", "Stereo.b"]) {
        "Stereo.b" => -fields.number("Stereo.b")? * right.p[0],
        key if fields.has(key) => -fields.number(key)?,
        _ => return Ok(vec![left]),
    };
    Ok([left.info, right].map(Camera::projected).into())
}

fn lens(fields: &Fields, name: &str) -> Parsed<Camera> {
    let model = fields.text("Camera.type");
    let is_fisheye = model.eq_ignore_ascii_case("KannalaBrandt8");
    let keys: &[_] = if is_fisheye { &["k1", "k2", "k3", "k4"] } else { &["k1", "k2", "p1", "p2", "k3"] };
    let coefficients = keys.iter().map(|key| fields.optional(&format!("{name}.{key}"))).collect::<Parsed<_>>()?;
    let [fx, fy, cx, cy] = ["fx", "fy", "cx", "cy"].map(|key| fields.number(&format!("{name}.{key}")));
    Ok(Camera::raw(fields.size("Camera.width", "Camera.height")?, [fx?, fy?, cx?, cy?], model, coefficients))
}

/// One side of the block that describes how to rectify.
fn rectification(fields: &Fields, side: &str) -> Parsed<Camera> {
    let key = |name| format!("{side}.{name}");
    let [width, height] = fields.size(&key("width"), &key("height"))?;
    let (d, k) = (fields.numbers(&key("D"))?, fields.camera_matrix(&key("K"))?);
    let (r, p) = (fields.array(&key("R"))?, fields.array(&key("P"))?);
    Ok(Camera::projected(CameraInfo { width, height, d, k, r, p, ..CameraInfo::default() }).named(side))
}
