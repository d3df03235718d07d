//! Any number of cameras and an IMU, and which of those cameras took which images.

use std::path::PathBuf;

use nalgebra::Vector3;

use super::names::{is_same_topic, shared_words};
use super::{Calibration, Camera, KittiPair, formats};
use crate::error::{Error, Result};
use crate::geometry::Pose;

/// Radians between the axes of two cameras beyond which they share too little to be a pair: 35 degrees.
const MAX_PAIR_ANGLE: f64 = 0.61;
/// The same between the baseline and the plane of the images.
const MAX_BASELINE_ANGLE: f64 = 0.61;

/// All that a set of calibration files holds.
#[derive(Debug, Clone, Default)]
pub struct Chain {
    /// The files, for messages.
    source: String,
    cameras: Vec<Camera>,
    /// The stereo pairs among the cameras, each with its left or upper one first.
    pairs: Vec<[usize; 2]>,
    imu: Option<ImuCalibration>,
    depth_unit: Option<f64>,
}

/// What the files say of the IMU. Each part may come from another file.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct ImuCalibration {
    /// Empty if no file names it.
    pub topic: String,
    /// In the frame of [`Calibration::chain_from_camera`].
    pub chain_from_imu: Option<Pose>,
    /// Seconds to add to an image's stamp to get the IMU's time of it.
    pub time_offset: f64,
    pub noise: Option<ImuNoise>,
}

/// Continuous-time noise densities, under Kalibr's names.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct ImuNoise {
    /// rad/s/√Hz.
    pub gyroscope_noise_density: f64,
    /// rad/s²/√Hz.
    pub gyroscope_random_walk: f64,
    /// m/s²/√Hz.
    pub accelerometer_noise_density: f64,
    /// m/s³/√Hz.
    pub accelerometer_random_walk: f64,
}

impl ImuNoise {
    /// The keys in Kalibr's and EuRoC's files, in the order of the fields.
    pub const KEYS: [&str; 4] = [
        "gyroscope_noise_density",
        "gyroscope_random_walk",
        "accelerometer_noise_density",
        "accelerometer_random_walk",
    ];

    pub fn by_key(&self) -> [(&'static str, f64); 4] {
        let values = [
            self.gyroscope_noise_density,
            self.gyroscope_random_walk,
            self.accelerometer_noise_density,
            self.accelerometer_random_walk,
        ];
        std::array::from_fn(|at| (Self::KEYS[at], values[at]))
    }
}

impl Chain {
    /// Reads files of any known format. Where two describe the IMU, the earlier one wins.
    pub fn read(paths: &[PathBuf], kitti_pair: KittiPair) -> Result<Self> {
        let source = paths.iter().map(|path| path.display().to_string()).collect::<Vec<_>>().join(" and ");
        let formats::Content { mut cameras, mut imu, depth_unit } = formats::read(paths, kitti_pair, &source)?;
        let pairs = find_pairs(&cameras);
        if let Some(first) = cameras.get(pairs.first().map_or(0, |pair| pair[0])) {
            let (frame, is_placed, time_offset) = (first.frame, first.pose.is_some(), first.time_offset);
            if let Some(offset) = time_offset {
                imu.get_or_insert_default().time_offset = offset;
            }
            if let Some(imu) = imu.as_mut().filter(|_| frame != 0 || !is_placed) {
                imu.chain_from_imu = None;
            }
            // From here on frame 0 is the first camera's, which is the chain's.
            cameras.iter_mut().for_each(|camera| camera.frame = camera.frame.wrapping_sub(frame));
        }
        Ok(Self { source, cameras, pairs, imu, depth_unit })
    }

    /// False if the files describe only an IMU.
    pub fn has_cameras(&self) -> bool {
        !self.cameras.is_empty()
    }

    /// The left and right image topic of each stereo pair. They are empty where the file names none.
    pub fn pairs(&self) -> Vec<[&str; 2]> {
        self.pairs.iter().map(|pair| pair.map(|camera| self.cameras[camera].topic.as_str())).collect()
    }

    pub fn imu(&self) -> Option<&ImuCalibration> {
        self.imu.as_ref()
    }

    /// Metres in one step of a 16-bit depth image, if the files say.
    pub fn depth_unit(&self) -> Option<f64> {
        self.depth_unit
    }

    /// The calibration of one or two `inputs`, which are image topics or folders. The cameras are those with the same
    /// topics, else with the most similar topics or names, else the chain's pair or camera number `index`.
    pub fn select(&self, index: usize, inputs: &[&str]) -> Result<Calibration> {
        let by_topic = |input: &&str| {
            let mut found = (0..self.cameras.len()).filter(|&at| is_same_topic(&self.cameras[at].topic, input));
            found.next().filter(|_| found.next().is_none())
        };
        let chosen = match inputs.iter().map(by_topic).collect::<Option<Vec<_>>>() {
            Some(exact) if exact.get(1) != exact.first() => exact,
            _ => {
                self.most_similar(index, inputs).ok_or_else(|| Error::input(&self.source, self.lack(index, inputs)))?
            }
        };
        let cameras = chosen.into_iter().map(|at| self.cameras[at].clone()).collect();
        Ok(Calibration::of(self.source.clone(), cameras, inputs))
    }

    fn most_similar(&self, index: usize, inputs: &[&str]) -> Option<Vec<usize>> {
        let mut candidates: Vec<_> = self.pairs.iter().map(|pair| pair[..inputs.len().min(2)].to_vec()).collect();
        if inputs.len() == 1 {
            let unpaired = (0..self.cameras.len()).filter(|camera| !self.pairs.as_flattened().contains(camera));
            candidates.extend(unpaired.map(|camera| vec![camera]));
        }
        let in_order = candidates.len();
        candidates.extend(self.pairs.iter().map(|&[left, right]| [right, left][..inputs.len().min(2)].to_vec()));
        let by_default = candidates.get(index).filter(|_| index < in_order || inputs.len() == 1)?.clone();
        let similarity = |cameras: &Vec<usize>| {
            let pairs = || cameras.iter().map(|&at| &self.cameras[at]).zip(inputs);
            let by_topic: usize = pairs().map(|(camera, input)| shared_words(&camera.topic, input)).sum();
            let by_name: usize = pairs().map(|(camera, input)| shared_words(&camera.name, input)).sum();
            (by_topic, by_name, *cameras == by_default)
        };
        candidates.into_iter().rev().max_by_key(similarity)
    }

    /// Why there is no calibration for `inputs`.
    fn lack(&self, index: usize, inputs: &[&str]) -> String {
        match (self.cameras.len(), index) {
            (0, _) => "describes no camera; give the cameras' calibration too".into(),
            (1, 0) => "describes a single camera; stereo needs the right camera's calibration too".into(),
            (count, 0) => format!(
                "no two of its {count} cameras are a stereo pair, side by side with one resolution and direction; \
                 check the transforms between them"
            ),
            _ => format!("describes no further cameras, and so has none for {}", inputs.join(" and ")),
        }
    }
}

/// Pairs up cameras that have poses by their geometry, the most alike first, and the others in the order given.
fn find_pairs(cameras: &[Camera]) -> Vec<[usize; 2]> {
    let all = (0..cameras.len()).flat_map(|second| (0..second).map(move |first| [first, second]));
    let cost = |[first, second]: [usize; 2]| {
        Some(pair_cost(&cameras[first], &cameras[second])? + 0.1 * (second - first) as f64)
    };
    let mut candidates: Vec<_> = all.filter_map(|pair| Some((cost(pair)?, pair))).collect();
    candidates.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut pairs: Vec<[usize; 2]> = Vec::new();
    for (_, pair) in candidates {
        if !pair.iter().any(|camera| pairs.as_flattened().contains(camera)) {
            pairs.push(pair);
        }
    }
    pairs.sort_unstable();
    for pair in &mut pairs {
        let [first, second] = pair.map(|at| &cameras[at]);
        let is_reversed = match first.pose_of(second).map(|pose| pose.translation.vector) {
            Some(shift) => shift.x + shift.y < 0.0,
            None => first.is_called("right") && second.is_called("left"),
        };
        if is_reversed {
            pair.reverse();
        }
    }
    pairs
}

/// How unlike a stereo pair two cameras are: about 1 for each sign against it. None if they cannot be one.
fn pair_cost(first: &Camera, second: &Camera) -> Option<f64> {
    let against = |is_so: bool| f64::from(u8::from(is_so));
    let is_named_so = [first, second].iter().any(|one| one.is_called("left"))
        && [first, second].iter().any(|one| one.is_called("right"));
    let by_names = against(first.is_called("rgb") != second.is_called("rgb")) + against(!is_named_so);
    let by_size = 10.0 * against(first.info.image_size() != second.info.image_size());
    let Some(pose) = first.pose_of(second) else { return Some(by_names + by_size + 20.0) };
    let direction = pose.translation.vector.try_normalize(0.0).unwrap_or(Vector3::x());
    let angle = (pose.rotation * Vector3::z()).angle(&Vector3::z());
    // Two lenses of one make differ by a per cent or two.
    let by_focal = (10.0 * (first.info.k[0] / second.info.k[0]).ln().abs()).min(5.0);
    (angle < MAX_PAIR_ANGLE && direction.z.abs() < MAX_BASELINE_ANGLE.sin())
        .then(|| by_names + by_size + by_focal + 5.0 * angle + direction.y.abs())
}

impl Camera {
    fn is_called(&self, word: &str) -> bool {
        [&self.name, &self.topic].iter().any(|name| shared_words(name, word) > 0)
    }

    /// `other` in this camera's frame, if the files give both in one frame.
    pub(super) fn pose_of(&self, other: &Self) -> Option<Pose> {
        Some(self.pose?.inv_mul(&other.pose?)).filter(|_| self.frame == other.frame)
    }
}
