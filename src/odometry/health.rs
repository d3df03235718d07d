//! What odometry has found wrong with the sensors and their calibration, in words.

use std::collections::BTreeMap;

use super::estimator::Window;
use super::seconds_between;
use super::tracking::Tracker;
use crate::camera::Stamp;
use crate::rig::{ImuCorrection, MAX_CAMERAS, RigCorrection, RigFrame, Sensor, SensorHealth, SensorState};

/// Seconds between two looks at the faults.
const PERIOD: f64 = 0.5;
/// A camera that sees nothing for this many seconds, while another does, is named.
const BLIND_SECONDS: f64 = 1.0;
/// This fraction of an image that is fixed to the camera is worth a mask.
const ATTACHED_FRACTION: f64 = 0.04;

/// Corrections beyond these are more than a good calibration leaves: of a focal length and of distortion as a fraction,
/// of a right camera's rotation and an IMU's in degrees, of an IMU's clock in seconds, and of the wheels as a fraction.
/// Depth cameras leave the factory with a distortion of up to 0.035.
const LARGE_FOCAL: f64 = 0.007;
const LARGE_RADIAL: f64 = 0.05;
const LARGE_RIGHT_DEGREES: f64 = 0.15;
const LARGE_IMU_DEGREES: f64 = 2.0;
const LARGE_TIME_OFFSET: f64 = 0.01;
const LARGE_WHEEL_SCALE: f64 = 0.1;

pub struct Fault {
    /// A fault is logged once for each kind and sensor.
    kind: &'static str,
    health: SensorHealth,
}

impl Fault {
    /// Of a sensor that stays in use.
    pub fn new(kind: &'static str, sensor: Sensor, text: String) -> Self {
        Self { kind, health: SensorHealth::new(sensor, SensorState::Degraded, text) }
    }

    pub fn set_aside(kind: &'static str, sensor: Sensor, text: String) -> Self {
        Self { kind, health: SensorHealth::new(sensor, SensorState::SetAside, text) }
    }
}

#[derive(Default)]
pub struct Health {
    current: Vec<Fault>,
    /// Each fault that has been logged, with its text less the numbers, which keep changing.
    logged: Vec<(&'static str, Sensor, String)>,
    looked: Option<Stamp>,
    /// When each sensor last delivered.
    heard: BTreeMap<Sensor, Stamp>,
}

impl Health {
    pub fn hear(&mut self, frame: &RigFrame) {
        let cameras = frame.cameras.iter().map(|camera| Sensor::Camera(camera.index));
        let others = [frame.imu.as_ref().map(|_| Sensor::Imu), frame.wheel_pose.map(|_| Sensor::Wheels)];
        self.heard.extend(cameras.chain(others.into_iter().flatten()).map(|sensor| (sensor, frame.stamp)));
    }

    /// Whether each sensor that has ever delivered still does at `stamp`.
    #[cfg(any(test, feature = "ros"))]
    pub fn presence(&self, stamp: Stamp) -> impl Iterator<Item = SensorHealth> {
        self.heard.iter().map(move |(&sensor, &heard)| match seconds_between(heard, stamp).abs() > PERIOD {
            true => SensorHealth::new(sensor, SensorState::Silent, "nothing usable comes from it any more"),
            false => SensorHealth::new(sensor, SensorState::Ok, ""),
        })
    }

    pub fn update(&mut self, stamp: Stamp, faults: impl FnOnce() -> Vec<Fault>) {
        if self.looked.is_none_or(|looked| seconds_between(looked, stamp).abs() > PERIOD) {
            self.looked = Some(stamp);
            self.report(faults());
        }
    }

    pub fn report(&mut self, faults: Vec<Fault>) {
        for Fault { kind, health } in &faults {
            let entry = (
                *kind,
                health.sensor,
                health.message.replace(|letter: char| letter.is_ascii_digit() || letter == '-', ""),
            );
            if !self.logged.contains(&entry) {
                self.logged.push(entry);
                tracing::warn!("{}", health.message);
            }
        }
        self.current = faults;
    }

    #[cfg(any(test, feature = "ros"))]
    pub fn current(&self) -> impl Iterator<Item = SensorHealth> {
        self.current.iter().map(|fault| fault.health.clone())
    }
}

/// `unsighted` is for how many seconds each camera has seen nothing while another did.
pub fn camera_faults(window: &Window, tracker: &Tracker, unsighted: &[f64; MAX_CAMERAS]) -> Vec<Fault> {
    let mut faults = Vec::new();
    for (index, (has_dots, attached)) in
        tracker.obstructions().enumerate().filter(|(index, _)| window.cameras[*index].is_some())
    {
        let mut add =
            |kind, text: &str| faults.push(Fault::new(kind, Sensor::Camera(index), format!("camera {index} {text}")));
        if has_dots {
            add(
                "dots",
                "sees a projector's dots, which move with it and are filtered out; turn the projector off, or use the depth image with the colour camera",
            );
        }
        if attached > ATTACHED_FRACTION {
            add(
                "attached",
                "sees something that is fixed to it, such as the robot's body or dirt, which is left out; camera.mask hides it for good",
            );
        }
        if unsighted[index] > BLIND_SECONDS && tracker.frames().any(|frame| frame.index == index) {
            add(
                "blind",
                "sees nothing to track, and the others carry on; it is covered, dark or facing a blank surface",
            );
        }
    }
    faults
}

/// The large corrections. `given_imu` is what the IMU's was before.
pub fn corrections(correction: &RigCorrection, given_imu: Option<ImuCorrection>) -> Vec<Fault> {
    let mut faults = Vec::new();
    let mut add = |kind, sensor, is_large: bool, text: String| {
        let text = format!("{text}; this is corrected, and `viewmap run` writes it to calibration.yaml");
        faults.extend(is_large.then(|| Fault::new(kind, sensor, text)));
    };
    for (index, camera) in correction.cameras.iter().enumerate() {
        let (focal, radial, degrees) = (camera.focal[0], camera.radial[0], camera.right_rotation.norm().to_degrees());
        add(
            "focal",
            Sensor::Camera(index),
            focal.abs() > LARGE_FOCAL,
            format!("camera {index}'s focal length is {:.1}% off its calibration", 100.0 * focal),
        );
        add(
            "radial",
            Sensor::Camera(index),
            radial.abs() > LARGE_RADIAL,
            format!("camera {index}'s radial distortion is {radial:.3} off its calibration"),
        );
        add(
            "turned",
            Sensor::Camera(index),
            degrees > LARGE_RIGHT_DEGREES,
            format!("pair {index}'s right camera has turned by {degrees:.2} degrees since it was calibrated"),
        );
    }
    if let Some((now, given)) = correction.imu.zip(given_imu) {
        let degrees = now.body_from_imu.rotation.angle_to(&given.body_from_imu.rotation).to_degrees();
        let seconds = now.time_offset - given.time_offset;
        add(
            "mount",
            Sensor::Imu,
            degrees > LARGE_IMU_DEGREES,
            format!("the IMU is mounted {degrees:.1} degrees otherwise than TF or the calibration says"),
        );
        add(
            "clock",
            Sensor::Imu,
            seconds.abs() > LARGE_TIME_OFFSET,
            format!("the IMU's clock is {:.0} ms ahead of the camera's", 1e3 * seconds),
        );
    }
    for (name, scale) in
        correction.wheels.iter().flat_map(|wheels| [("travels", wheels.distance_scale), ("turns", wheels.turn_scale)])
    {
        let text = format!(
            "the robot {name} {scale:.2} times as far as its wheels say; check their radius and track, and the baseline"
        );
        faults.extend(((scale - 1.0).abs() > LARGE_WHEEL_SCALE).then(|| Fault::new(name, Sensor::Wheels, text)));
    }
    faults
}
