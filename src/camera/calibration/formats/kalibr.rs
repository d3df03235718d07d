//! Kalibr's camera chains and `imu.yaml`, and EuRoC's `sensor.yaml`, which use the same keys.

use super::{Camera, Content, Fields, ImuCalibration, OWN_FRAME, Parsed, imu_at_origin};
use crate::camera::ImuNoise;
use crate::geometry::Pose;
use crate::text::excerpt;

/// Kalibr derives a camera's `T_cam_imu` from its `T_cn_cnm1`. If they differ by more metres or radians than this, one
/// of them has been edited.
const MAX_CONTRADICTION: f64 = 0.01;

/// Cameras from `cam0` on, an IMU under `imu0` or at the top level, or both.
pub fn parse_chain(chain: &Fields) -> Parsed<Content> {
    let mut content = Content { imu: imu(chain.section("imu0").as_ref().unwrap_or(chain))?, ..Content::default() };
    for (name, fields) in
        (0..).map(|at| format!("cam{at}")).map_while(|name| Some((name.clone(), chain.section(&name)?)))
    {
        let (by_imu, step) = (imu_from_camera(&fields)?, fields.maybe("T_cn_cnm1", Fields::pose)?);
        let (pose, frame) = match (content.cameras.last(), step, by_imu) {
            (Some(last), Some(step), _) => (last.pose.map(|last| last * step.inverse()), last.frame),
            (None | Some(Camera { frame: 0, .. }), _, Some(pose)) => (Some(pose), 0),
            (None, ..) => (chain.has("cam1").then(Pose::identity), OWN_FRAME),
            _ => {
                return Err(format!(
                    "does not say where {name} is: it needs `T_cn_cnm1`, or `T_cam_imu` for every camera"
                ));
            }
        };
        if let (Some(pose), Some(by_imu), 0) = (pose, by_imu, frame) {
            content.imu.get_or_insert_default().chain_from_imu = imu_at_origin().chain_from_imu;
            let difference = pose.inv_mul(&by_imu);
            let (metres, angle) = (difference.translation.vector.norm(), difference.rotation.angle());
            if metres.max(angle) > MAX_CONTRADICTION {
                tracing::warn!(
                    "calibration of {name}: `T_cn_cnm1`, which is used, and `T_cam_imu` place it {metres:.3} m and \
                     {:.1} degrees apart; check that neither is inverted",
                    angle.to_degrees()
                );
            }
        }
        content.cameras.push(Camera { name, pose, frame, ..camera(&fields)? });
    }
    Ok(content)
}

pub fn parse_sensor(sensor: &Fields) -> Parsed<Content> {
    Ok(vec![Camera { pose: Some(sensor.pose("T_BS")?), ..camera(sensor)? }].into())
}

fn imu(fields: &Fields) -> Parsed<Option<ImuCalibration>> {
    let (noise, topic) = (fields.imu_noise(ImuNoise::KEYS)?, fields.text("rostopic").to_owned());
    let chain_from_imu = fields.maybe("T_BS", Fields::pose)?;
    Ok((noise.is_some() || !topic.is_empty()).then_some(ImuCalibration {
        topic,
        chain_from_imu,
        noise,
        time_offset: 0.0,
    }))
}

/// `T_imu_cam` is OpenVINS's addition.
fn imu_from_camera(camera: &Fields) -> Parsed<Option<Pose>> {
    let inverse = camera.maybe("T_cam_imu", Fields::pose)?.map(|pose| pose.inverse());
    Ok(camera.maybe("T_imu_cam", Fields::pose)?.or(inverse))
}

fn camera(fields: &Fields) -> Parsed<Camera> {
    let size = fields.array("resolution")?.map(|side| side as u32);
    let (model, distortion) = (fields.text("camera_model").to_lowercase(), fields.text("distortion_model"));
    let coefficients = || fields.numbers(fields.either(&["distortion_coeffs", "distortion_coefficients"]));
    let lens = match model.as_str() {
        "" | "pinhole" => Camera::raw(size, fields.array("intrinsics")?, distortion, coefficients()?),
        "omni" => {
            let [xi, intrinsics @ ..] = fields.array::<5>("intrinsics")?;
            Camera::raw(size, intrinsics, &model, [vec![xi], coefficients()?].concat())
        }
        "ds" | "eucm" => {
            let [first, second, intrinsics @ ..] = fields.array::<6>("intrinsics")?;
            Camera::raw(size, intrinsics, &model, vec![first, second])
        }
        _ => {
            return Err(
                fields.fault("camera_model", &format!("is `{}`, not pinhole, omni, ds or eucm", excerpt(&model)))
            );
        }
    };
    Ok(Camera {
        topic: fields.text("rostopic").into(),
        readout: fields.maybe("line_delay", Fields::number)?.map(|delay| delay * (f64::from(size[1]) - 1.0)),
        time_offset: fields.maybe("timeshift_cam_imu", Fields::number)?,
        optical_from_camera: fields.maybe("R_optical_cam", Fields::rotation)?.unwrap_or_default(),
        ..lens
    })
}
