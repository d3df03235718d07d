//! Chooses a bag's IMU and wheel odometry.

use super::names::{common_namespace, has_any_word};
use super::{IMU, Inventory, ODOMETRY};
use crate::input::bag::messages::{ImuPart, Role};

/// Topics with these words hold the ground truth, which estimation must never read.
const TRUTH_WORDS: [&str; 6] = ["truth", "groundtruth", "gt", "mocap", "vicon", "optitrack"];
/// Odometry with these is some camera's or scanner's estimate.
const ESTIMATOR_WORDS: [&str; 7] = ["zed", "zed2", "visual", "vio", "slam", "rtabmap", "viewmap"];

/// The IMU's topic, or its gyroscope's and accelerometer's. `calibrated` is the topic that a calibration names, and
/// `image` that of the first camera.
pub fn imu<'a>(inventory: &'a Inventory, calibrated: &str, image: &str) -> Vec<(&'a str, Role)> {
    if let Some(name) = inventory.named(calibrated, &[IMU]).ok().filter(|_| !calibrated.is_empty()) {
        return imu_roles(inventory, name);
    }
    let usable = inventory.of(&[IMU]).filter(|name| !has_any_word(name, &TRUTH_WORDS));
    let usable: Vec<_> = usable.filter(|name| part_of(name) != ImuPart::Accelerometer).collect();
    let merit =
        |name: &&str| (common_namespace(name, image).len(), part_of(name) == ImuPart::Both, inventory.count(name));
    usable.into_iter().rev().max_by_key(merit).map_or(Vec::new(), |name| imu_roles(inventory, name))
}

/// What a topic's name says that it holds. Orbbec calls its joined topic `gyro_accel`.
fn part_of(name: &str) -> ImuPart {
    match ["gyro", "accel"].map(|word| has_any_word(name, &[word])) {
        [true, false] => ImuPart::Gyroscope,
        [false, true] => ImuPart::Accelerometer,
        _ => ImuPart::Both,
    }
}

/// `name` as the IMU. A gyroscope's topic brings its accelerometer's.
pub fn imu_roles<'a>(inventory: &'a Inventory, name: &'a str) -> Vec<(&'a str, Role)> {
    let wanted = name.replace("gyro", "accel").replace("Gyro", "Accel");
    match inventory.of(&[IMU]).find(|other| *other == wanted && *other != name) {
        Some(other) => vec![(name, Role::Imu(ImuPart::Gyroscope)), (other, Role::Imu(ImuPart::Accelerometer))],
        None => vec![(name, Role::Imu(ImuPart::Both))],
    }
}

/// The only topic with `wheel` in its name, else the only `odom` that no estimator wrote.
pub fn wheels(inventory: &Inventory) -> Option<&str> {
    // `stereo_odometry` publishes `odom_path` beside its `odom`.
    let is_own_output = |name: &str| inventory.kind(&format!("{name}_path")) == "nav_msgs/Path";
    let usable = || inventory.of(&[ODOMETRY]).filter(|name| !has_any_word(name, &TRUTH_WORDS) && !is_own_output(name));
    let mut likely: Vec<_> = usable().filter(|name| name.to_lowercase().contains("wheel")).collect();
    if likely.is_empty() {
        likely.extend(
            usable().filter(|name| name.rsplit('/').next() == Some("odom") && !has_any_word(name, &ESTIMATOR_WORDS)),
        );
    }
    likely.first().copied().filter(|_| likely.len() == 1)
}
