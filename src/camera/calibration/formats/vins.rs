//! The configuration of VINS-Fusion and VINS-Mono, and the camera files of their `camodocal`.
//!
//! Its IMU noise is not read: those values are tuning weights for each sample, not densities.

use std::path::Path;

use nalgebra::Vector3;

use super::{Camera, Content, Fields, File, ImuCalibration, OWN_FRAME, Parsed, imu_at_origin};
use crate::geometry::Pose;
use crate::text::{excerpt, read_yaml};

/// `estimate_extrinsic` has this value where nothing is known of the IMU's mount.
const UNKNOWN_MOUNT: f64 = 2.0;

pub fn parse(fields: &Fields, path: &Path) -> Parsed<File> {
    let (mut cameras, mut included) = (Vec::new(), Vec::new());
    for at in (0..2).take_while(|at| fields.has(&format!("cam{at}_calib"))) {
        let file = path.with_file_name(fields.text(&format!("cam{at}_calib")));
        let document = read_yaml(&file).map_err(|error| format!("`cam{at}_calib` names {error}"))?;
        let camera = lens(&Fields::new(&document)).map_err(|cause| format!("{}: {cause}", file.display()))?;
        let (pose, topic) = (fields.pose(&format!("body_T_cam{at}"))?, fields.text(&format!("image{at}_topic")));
        cameras.push(Camera { pose: Some(pose), topic: topic.into(), ..camera.named(&format!("cam{at}")) });
        included.push(file);
    }
    if cameras.is_empty() {
        let rotation = fields.maybe("extrinsicRotation", Fields::rotation)?;
        let translation = fields.maybe("extrinsicTranslation", Fields::array)?.map(Vector3::from);
        let pose =
            translation.zip(rotation).map(|(translation, rotation)| Pose::from_parts(translation.into(), rotation));
        cameras.push(Camera { pose, topic: fields.text("image_topic").into(), ..lens(fields)? });
    }
    let has_imu = fields.has("imu_topic") && fields.maybe("imu", Fields::number)? != Some(0.0);
    let is_mounted = has_imu && fields.optional("estimate_extrinsic")? != UNKNOWN_MOUNT;
    for camera in &mut cameras {
        camera.frame = if is_mounted { 0 } else { OWN_FRAME };
        camera.time_offset = fields.maybe("td", Fields::number)?.filter(|_| has_imu);
        camera.readout = fields
            .maybe("rolling_shutter_tr", Fields::number)?
            .filter(|_| fields.optional("rolling_shutter") == Ok(1.0));
    }
    let imu = has_imu.then(|| ImuCalibration { topic: fields.text("imu_topic").into(), ..imu_at_origin() });
    Ok(File::Including(Content { cameras, imu, depth_unit: None }, included))
}

fn lens(fields: &Fields) -> Parsed<Camera> {
    let (size, projection) = (fields.size("image_width", "image_height")?, || fields.required("projection_parameters"));
    let distortion = |keys: &[&str]| fields.required("distortion_parameters")?.coefficients(keys);
    let (keys, model, coefficients) = match fields.text("model_type").to_uppercase().as_str() {
        "PINHOLE" | "PINHOLE_FULL" => {
            (["fx", "fy", "cx", "cy"], "radtan", distortion(&["k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6"])?)
        }
        "KANNALA_BRANDT" => {
            (["mu", "mv", "u0", "v0"], "equidistant", projection()?.each(["k2", "k3", "k4", "k5"])?.into())
        }
        "MEI" => {
            let xi = fields.number("mirror_parameters.xi")?;
            (["gamma1", "gamma2", "u0", "v0"], "omni", [vec![xi], distortion(&["k1", "k2", "p1", "p2"])?].concat())
        }
        other => {
            let cause = format!("is `{}`, not PINHOLE, PINHOLE_FULL, KANNALA_BRANDT or MEI", excerpt(other));
            return Err(fields.fault("model_type", &cause));
        }
    };
    Ok(Camera::raw(size, projection()?.each(keys)?, model, coefficients).named(fields.text("camera_name")))
}
