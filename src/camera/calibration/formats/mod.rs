//! One reader for each tool's files. The format is told from the content.

mod basalt;
mod fields;
mod kalibr;
mod kitti;
mod oak;
mod opencv;
mod orb_slam;
mod ros;
mod stella;
mod vins;
mod zed;

use std::path::{Path, PathBuf};

use serde_norway::Value;

pub use kitti::KittiPair;

use self::fields::Fields;
use super::{Camera, ImuCalibration};
use crate::error::{Error, Result};
use crate::geometry::Pose;
use crate::limits::MAX_YAML_BYTES;
use crate::text::{parse_document, read_text, read_yaml};

/// Cameras in one set of files.
const MAX_CALIBRATED_CAMERAS: usize = 32;
/// The number of [`Camera::frame`] for poses that are relative to the file's own first camera.
const OWN_FRAME: usize = 1;

/// What one or more files hold.
#[derive(Default)]
pub struct Content {
    pub cameras: Vec<Camera>,
    pub imu: Option<ImuCalibration>,
    /// Metres in one step of a 16-bit depth image.
    pub depth_unit: Option<f64>,
}

type Parsed<T> = std::result::Result<T, String>;

enum File {
    Whole(Content),
    /// OpenCV's stereo calibration, which may be spread over several files.
    Part(Value),
    /// A VINS configuration, and the cameras' files that it has read.
    Including(Content, Vec<PathBuf>),
}

impl From<Vec<Camera>> for Content {
    fn from(cameras: Vec<Camera>) -> Self {
        Self { cameras, ..Self::default() }
    }
}

impl Content {
    /// Adds what file number `number`, at `path`, holds.
    fn add(&mut self, other: Self, number: usize, path: &Path) {
        // The name of a file that holds one camera, and of its folder, often says which camera that is.
        let stem = path.with_extension("");
        let file_name = stem.iter().rev().take(2).map(|part| part.to_string_lossy()).collect::<Vec<_>>().join(" ");
        let is_alone = other.cameras.len() == 1;
        self.cameras.extend(other.cameras.into_iter().map(|camera| Camera {
            name: if is_alone { format!("{} {file_name}", camera.name) } else { camera.name },
            frame: camera.frame * (number + 1),
            ..camera
        }));
        self.depth_unit = self.depth_unit.or(other.depth_unit);
        if let Some(later) = other.imu {
            let imu = self.imu.get_or_insert_default();
            (imu.chain_from_imu, imu.noise) = (imu.chain_from_imu.or(later.chain_from_imu), imu.noise.or(later.noise));
            if imu.topic.is_empty() {
                imu.topic = later.topic;
            }
        }
    }
}

/// `source` names all of `paths`, for a fault that is in no one of them.
pub fn read(paths: &[PathBuf], pair: KittiPair, source: &str) -> Result<Content> {
    let parse =
        |path: &PathBuf| parse(&read_text(path, MAX_YAML_BYTES)?, path, pair).map_err(|cause| Error::file(path, cause));
    let files = paths.iter().map(parse).collect::<Result<Vec<_>>>()?;
    let included = files.iter().flat_map(|file| if let File::Including(_, paths) = file { &paths[..] } else { &[] });
    let included: Vec<_> = included.filter_map(|path| path.canonicalize().ok()).collect();
    let (mut all, mut parts) = (Content::default(), serde_norway::Mapping::new());
    for (number, (file, path)) in files.into_iter().zip(paths).enumerate() {
        match file {
            _ if path.canonicalize().is_ok_and(|path| included.contains(&path)) => {}
            File::Whole(content) | File::Including(content, _) => all.add(content, number, path),
            File::Part(part) => parts.extend(part.as_mapping().cloned().unwrap_or_default()),
        }
    }
    if !parts.is_empty() {
        let parts = Value::Mapping(parts);
        opencv::complete(&Fields::new(&parts), &mut all.cameras).map_err(|cause| Error::input(source, cause))?;
    }
    if all.cameras.len() > MAX_CALIBRATED_CAMERAS {
        return Err(Error::input(source, format!("describes more than the limit of {MAX_CALIBRATED_CAMERAS} cameras")));
    }
    Ok(all)
}

fn parse(text: &str, path: &Path, pair: KittiPair) -> Parsed<File> {
    let by_text = kitti::parse(text, pair).or_else(|| ros::parse_ost(text)).or_else(|| ros::parse_echo(text));
    if let Some(cameras) = by_text.or_else(|| zed::parse(text)) {
        return Ok(File::Whole(cameras?.into()));
    }
    let document = parse_document(text)?;
    let fields = Fields::new(&document);
    let has_any = |keys: &[&str]| keys.iter().any(|key| fields.has(key));
    Ok(File::Whole(if has_any(&["cam0", "imu0", "gyroscope_noise_density", "accelerometer_noise_density"]) {
        kalibr::parse_chain(&fields)?
    } else if fields.has("value0") {
        basalt::parse(&fields)?
    } else if fields.has("cameraData") {
        oak::parse(&fields)?.into()
    } else if fields.has("intrinsics") {
        kalibr::parse_sensor(&fields)?
    } else if has_any(&["cam0_calib", "projection_parameters", "model_type"]) {
        return vins::parse(&fields, path);
    } else if has_any(&["Camera.cols", "Camera.setup", "Camera.focal_x_baseline"]) {
        stella::parse(&fields)?
    } else if has_any(&["Camera.fx", "Camera1.fx", "LEFT.K"]) {
        orb_slam::parse(&fields)?
    } else if has_any(&["camera_matrix", "projection_matrix", "K"]) {
        vec![ros::parse(&fields)?].into()
    } else if opencv::is_part(&fields) {
        return Ok(File::Part(document));
    } else {
        return Err("is not a calibration in ROS, OpenCV, Kalibr, EuRoC, KITTI, ZED, OAK, Basalt, VINS, ORB-SLAM or \
                    stella_vslam form"
            .into());
    }))
}

/// The camera's pose on the vehicle, from a EuRoC `sensor.yaml`.
pub fn read_body_from_camera(path: &Path) -> Result<Pose> {
    Fields::new(&read_yaml(path)?).pose("T_BS").map_err(|cause| Error::file(path, cause))
}

/// An IMU whose frame is the one that the cameras' poses are in.
fn imu_at_origin() -> ImuCalibration {
    ImuCalibration { chain_from_imu: Some(Pose::identity()), ..ImuCalibration::default() }
}

/// fx, fy, cx and cy of a camera matrix.
fn intrinsics(matrix: [f64; 9]) -> [f64; 4] {
    [0, 4, 2, 5].map(|at| matrix[at])
}
