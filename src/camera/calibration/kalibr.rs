//! Kalibr's camera chains and EuRoC's `sensor.yaml`, which describe a camera with the same keys.

use super::{CameraInfo, Content, Fields, Parsed};
use crate::geometry::Pose;
use crate::text::excerpt;

/// `cam0` is the left camera and `cam1` the right.
pub(super) fn parse_chain(chain: &Fields) -> Parsed<Content> {
    let sections: Vec<_> = ["cam0", "cam1"].iter().map_while(|key| chain.section(key)).collect();
    let poses = match &sections[..] {
        [_, right] if right.has("T_cn_cnm1") => vec![Pose::identity(), right.pose("T_cn_cnm1")?.inverse()],
        [left, right] => vec![imu_from_camera(left)?, imu_from_camera(right)?],
        _ => Vec::new(),
    };
    Ok(Content { cameras: sections.iter().map(camera).collect::<Parsed<_>>()?, poses, ..Content::default() })
}

pub(super) fn parse_sensor(sensor: &Fields) -> Parsed<Content> {
    Ok(Content { cameras: vec![camera(sensor)?], poses: vec![sensor.pose("T_BS")?], ..Content::default() })
}

fn imu_from_camera(camera: &Fields) -> Parsed<Pose> {
    match camera.either(&["T_cn_cnm1", "T_imu_cam", "T_cam_imu"]) {
        "T_imu_cam" => camera.pose("T_imu_cam"),
        "T_cam_imu" => Ok(camera.pose("T_cam_imu")?.inverse()),
        _ => Err("does not say where cam1 is: it needs `T_cn_cnm1`, or `T_cam_imu` for both cameras".into()),
    }
}

fn camera(fields: &Fields) -> Parsed<CameraInfo> {
    let model = fields.text("camera_model");
    if !model.is_empty() && !model.eq_ignore_ascii_case("pinhole") {
        let cause = format!("is `{}`; calibrate as pinhole-radtan or pinhole-equi", excerpt(model));
        return Err(fields.fault("camera_model", &cause));
    }
    let size = fields.array("resolution")?.map(|side| side as u32);
    Ok(CameraInfo {
        distortion_model: fields.text("distortion_model").into(),
        d: fields.numbers(fields.either(&["distortion_coeffs", "distortion_coefficients"]))?,
        ..CameraInfo::pinhole(size, fields.array("intrinsics")?, 0.0)
    })
}
