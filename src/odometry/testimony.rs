//! Which sensors bear witness to a stretch of odometry, and how far off it can be where no image does.

use crate::camera::Stamp;
use crate::geometry::Matrix6;

/// In m/s: a brisk walk, at which a robot may be carried while nothing feels it.
const CARRYING_SPEED: f64 = 2.0;
/// What an IMU can miss: an error of its velocity in m/s, and one of its bias or of gravity in m/s².
const UNFELT_SPEED: f64 = 0.1;
const UNFELT_ACCELERATION: f64 = 0.1;
/// Standard deviations of a step that count towards its reach.
const SIGMAS: f64 = 3.0;

#[derive(Debug, Clone, Copy)]
pub struct Testimony {
    /// If it holds a step that no image vouches for, the first frame that vision did not locate.
    pub blind_since: Option<Stamp>,
    /// Whether two sensors measured every step, and agreed.
    pub is_vouched: bool,
    /// Seconds with no vision: those in which an IMU followed the motion, and those with none.
    pub felt_seconds: f64,
    pub unfelt_seconds: f64,
}

impl Testimony {
    /// Of a stretch of no length.
    pub const EMPTY: Self = Self { blind_since: None, is_vouched: true, felt_seconds: 0.0, unfelt_seconds: 0.0 };

    /// Of this stretch and the `next` together.
    pub fn and(self, next: Self) -> Self {
        Self {
            blind_since: self.blind_since.or(next.blind_since),
            is_vouched: self.is_vouched && next.is_vouched,
            felt_seconds: self.felt_seconds + next.felt_seconds,
            unfelt_seconds: self.unfelt_seconds + next.unfelt_seconds,
        }
    }

    /// The metres within which the body lies of where a bridged stretch with this `covariance` puts it.
    pub fn reach(&self, covariance: &Matrix6) -> Option<f64> {
        let by_imu = (UNFELT_SPEED + 0.5 * UNFELT_ACCELERATION * self.felt_seconds) * self.felt_seconds;
        let by_noise = SIGMAS * covariance.diagonal().xyz().sum().sqrt();
        self.blind_since.map(|_| by_imu + by_noise + unobserved_reach(self.unfelt_seconds, 0.0))
    }
}

/// The loss of tracking that a session follows.
#[derive(Debug, Clone, Copy)]
pub struct Loss {
    /// The first frame that vision did not locate.
    pub since: Stamp,
    /// The metres by which the session's first pose may be off.
    pub reach: f64,
}

/// The metres that a body which last had `speed` may stray from its course in `seconds` that no sensor observed.
pub fn unobserved_reach(seconds: f64, speed: f64) -> f64 {
    CARRYING_SPEED.max(speed) * seconds
}
