//! The settings files of ORB-SLAM2 and ORB-SLAM3.

use super::{CameraInfo, Content, Fields, Parsed};
use crate::geometry::Pose;

pub(super) fn parse(fields: &Fields) -> Parsed<Content> {
    if fields.has("LEFT.K") {
        return Ok(Content { cameras: vec![raw(fields, "LEFT")?, raw(fields, "RIGHT")?], ..Content::default() });
    }
    let left = camera(fields, if fields.has("Camera1.fx") { "Camera1" } else { "Camera" })?;
    let extrinsics = fields.either(&["Stereo.T_c1_c2", "Tlr"]);
    if fields.has(extrinsics) {
        let poses = vec![Pose::identity(), fields.pose(extrinsics)?];
        return Ok(Content { cameras: vec![left, camera(fields, "Camera2")?], poses, ..Content::default() });
    }
    let mut right = left.clone();
    right.p[3] = match fields.either(&["Camera.bf", "Stereo.b"]) {
        "Stereo.b" => -fields.number("Stereo.b")? * left.p[0],
        key if fields.has(key) => -fields.number(key)?,
        _ => return Ok(Content { cameras: vec![left], ..Content::default() }),
    };
    Ok(Content { cameras: vec![left, right], ..Content::default() })
}

fn camera(fields: &Fields, name: &str) -> Parsed<CameraInfo> {
    let model = fields.text("Camera.type");
    let is_fisheye = model.eq_ignore_ascii_case("KannalaBrandt8");
    let coefficients: &[_] = if is_fisheye { &["k1", "k2", "k3", "k4"] } else { &["k1", "k2", "p1", "p2", "k3"] };
    let [fx, fy, cx, cy] = ["fx", "fy", "cx", "cy"].map(|key| fields.number(&format!("{name}.{key}")));
    Ok(CameraInfo {
        distortion_model: model.into(),
        d: coefficients.iter().map(|key| fields.optional(&format!("{name}.{key}"))).collect::<Parsed<_>>()?,
        ..CameraInfo::pinhole(fields.size("Camera.width", "Camera.height")?, [fx?, fy?, cx?, cy?], 0.0)
    })
}

/// One side of the block that describes how to rectify.
fn raw(fields: &Fields, side: &str) -> Parsed<CameraInfo> {
    let key = |name| format!("{side}.{name}");
    let [width, height] = fields.size(&key("width"), &key("height"))?;
    let (d, k, r, p) =
        (fields.numbers(&key("D"))?, fields.array(&key("K"))?, fields.array(&key("R"))?, fields.array(&key("P"))?);
    Ok(CameraInfo { width, height, d, k, r, p, ..CameraInfo::default() })
}
