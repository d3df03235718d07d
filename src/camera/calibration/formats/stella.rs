//! The configuration of stella_vslam, and of OpenVSLAM, which has the same keys without the nesting.

use super::{Camera, Content, Fields, Parsed};
use crate::camera::CameraInfo;
use crate::text::excerpt;

pub fn parse(fields: &Fields) -> Parsed<Content> {
    let keys = ["Preprocessing.depthmap_factor", "Tracking.depthmap_factor", "depthmap_factor"];
    Ok(Content { depth_unit: fields.depth_unit(&keys)?, ..cameras(fields)?.into() })
}

fn cameras(fields: &Fields) -> Parsed<Vec<Camera>> {
    let model = fields.text("Camera.model").to_lowercase();
    let keys: &[_] = match model.as_str() {
        "" | "perspective" => &["Camera.k1", "Camera.k2", "Camera.p1", "Camera.p2", "Camera.k3"],
        "fisheye" => &["Camera.k1", "Camera.k2", "Camera.k3", "Camera.k4"],
        other => {
            return Err(fields.fault("Camera.model", &format!("is `{}`, not perspective or fisheye", excerpt(other))));
        }
    };
    let intrinsics = fields.each(["Camera.fx", "Camera.fy", "Camera.cx", "Camera.cy"])?;
    let left = Camera::raw(fields.size("Camera.cols", "Camera.rows")?, intrinsics, &model, fields.coefficients(keys)?);
    match fields.text("Camera.setup").to_lowercase().as_str() {
        "stereo" => {}
        "monocular" | "rgbd" => return Ok(vec![left]),
        _ => return Err(fields.fault("Camera.setup", "must be stereo, monocular or RGBD")),
    }
    let mut right = left.info.clone();
    right.p[3] = -fields.number("Camera.focal_x_baseline")?;
    // `Camera` describes the rectified images, and `StereoRectifier` how they are made from the raw ones.
    let camera = |(mut info, side): (CameraInfo, &str)| {
        let key = |name| format!("StereoRectifier.{name}_{side}");
        if fields.has("StereoRectifier.K_left") {
            (info.k, info.d, info.r) =
                (fields.camera_matrix(&key("K"))?, fields.numbers(&key("D"))?, fields.array(&key("R"))?);
            info.distortion_model = fields.text("StereoRectifier.model").into();
        }
        Ok(Camera::projected(info).named(side))
    };
    [(left.info, "left"), (right, "right")].into_iter().map(camera).collect()
}
