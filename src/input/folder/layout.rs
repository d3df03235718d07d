//! Where a folder keeps its images, stamps and calibration.

use std::path::{Path, PathBuf};

use super::listing::{children, name_of};
use crate::camera::KittiPair;
use crate::error::{Error, Result};

/// Names of the left and right folder: KITTI odometry, KITTI raw, EuRoC.
const KNOWN_PAIRS: [(&str, &str, KittiPair); 5] = [
    ("image_0", "image_1", KittiPair::Grey),
    ("image_2", "image_3", KittiPair::Colour),
    ("image_00", "image_01", KittiPair::Grey),
    ("image_02", "image_03", KittiPair::Colour),
    ("cam0", "cam1", KittiPair::Grey),
];

pub struct Layout {
    /// The folder that holds the cameras' folders.
    pub root: PathBuf,
    /// A camera's folder. Its images are in it or in its `data`.
    pub left: PathBuf,
    pub right: Option<PathBuf>,
    pub kitti_pair: KittiPair,
}

impl Layout {
    /// `count` is 1 or 2 cameras.
    pub fn detect(path: &Path, count: usize) -> Result<Self> {
        if !path.is_dir() {
            return Err(Error::file(path, "is not a folder of images"));
        }
        let root = Some(path.join("mav0")).filter(|inner| inner.is_dir()).unwrap_or_else(|| path.to_owned());
        let folders: Vec<_> = children(&root)?.into_iter().filter(|child| child.is_dir()).collect();
        let find = |name: &str| folders.iter().find(|folder| name_of(folder).eq_ignore_ascii_case(name)).cloned();
        let known = KNOWN_PAIRS.iter().map(|&(left, right, pair)| (left.to_owned(), right.to_owned(), pair));
        let lefts = folders.iter().map(|folder| name_of(folder).to_lowercase()).filter(|name| name.contains("left"));
        let plain = lefts.map(|left| (left.clone(), left.replace("left", "right"), KittiPair::Grey));
        let mut unmatched = None;
        for (left, right_name, kitti_pair) in known.chain(plain) {
            let Some(left) = find(&left) else { continue };
            let right = find(&right_name).filter(|_| count == 2);
            if count == 1 || right.is_some() {
                return Ok(Self { root, left, right, kitti_pair });
            }
            unmatched.get_or_insert(root.join(right_name));
        }
        match (count, unmatched) {
            (1, _) => Ok(Self { left: root.clone(), root, right: None, kitti_pair: KittiPair::Grey }),
            (_, Some(right)) => Err(Error::file(&right, "is missing; stereo needs the right camera's images")),
            _ => Err(Error::file(
                path,
                "is not a recording: expected image_0 and image_1 (KITTI), image_00 and image_01 (KITTI raw), \
                 mav0/cam0 and cam1 (EuRoC), left and right, or a ROS bag",
            )),
        }
    }

    pub fn cameras(&self) -> impl Iterator<Item = &PathBuf> {
        std::iter::once(&self.left).chain(&self.right)
    }

    /// The recording's own calibration.
    pub fn calibration_files(&self) -> Result<Vec<PathBuf>> {
        let sensors: Vec<_> = self.cameras().map(|camera| camera.join("sensor.yaml")).collect();
        if sensors.iter().any(|file| file.exists()) {
            return Ok(sensors);
        }
        // KITTI raw keeps one calibration for all drives of a day.
        let shared = ["calib.txt", "calib_cam_to_cam.txt", "../calib_cam_to_cam.txt"].map(|name| self.root.join(name));
        let expected = match name_of(&self.left).as_ref() {
            "image_0" | "image_2" => &shared[0],
            "image_00" | "image_02" => &shared[2],
            "cam0" => &sensors[0],
            _ => &self.root,
        };
        let cause = if expected == &self.root { "holds no calibration" } else { "is missing" };
        let missing = || Error::file(expected, format!("{cause}; give the calibration with --calib"));
        shared.iter().find(|file| file.exists()).map(|file| vec![file.clone()]).ok_or_else(missing)
    }
}
