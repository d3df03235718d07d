//! How each sensor of a rig fares.

use std::fmt;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Sensor {
    /// By [`super::Frame::index`].
    Camera(usize),
    Imu,
    Wheels,
}

impl fmt::Display for Sensor {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Camera(index) => write!(formatter, "camera{index}"),
            Self::Imu => formatter.write_str("imu"),
            Self::Wheels => formatter.write_str("wheels"),
        }
    }
}

/// From best to worst. The numbers are those of the message `SensorHealth`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum SensorState {
    #[cfg(any(test, feature = "ros"))]
    Ok = 0,
    /// In use, with a warning.
    Degraded = 1,
    /// Its messages come, and are not believed.
    SetAside = 2,
    #[cfg(any(test, feature = "ros"))]
    Silent = 3,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct SensorHealth {
    pub sensor: Sensor,
    pub state: SensorState,
    /// The cause. Empty if there is none.
    pub message: String,
}

impl SensorHealth {
    pub fn new(sensor: Sensor, state: SensorState, message: impl Into<String>) -> Self {
        Self { sensor, state, message: message.into() }
    }

    /// Each sensor's worst report, in the order of [`Sensor`]. Of two that are as bad, the first counts.
    #[cfg(any(test, feature = "ros"))]
    pub fn worst_of(reports: impl IntoIterator<Item = Self>) -> Vec<Self> {
        let mut reports: Vec<_> = reports.into_iter().collect();
        reports.sort_by_key(|report| (report.sensor, std::cmp::Reverse(report.state)));
        reports.dedup_by_key(|report| report.sensor);
        reports
    }
}
