//! One robot as the main thread follows it: its newest frame, and what that gives in the map.

use std::time::{Duration, Instant};

use r2r::Node;
use r2r::geometry_msgs::msg::{PoseWithCovarianceStamped, TransformStamped};
use r2r::viewmap::msg::{self, Tracking};

use super::status::{Facts, Reporter};
use crate::camera::Stamp;
use crate::config::NodeConfig;
use crate::error::Result;
use crate::geometry::{Pose, UncertainPose, diagonal_covariance};
use crate::localize::{Standing, State};
use crate::ros::convert::{SECOND, base_pose, header, read_pose, read_stamp, write_transform, write_uncertain};
use crate::ros::delivery::robot_topic;
use crate::ros::runtime::{Publisher, latched};

/// Frames stamped further than this from the node's clock follow another, as a bag without `use_sim_time` does.
const OTHER_CLOCK: Stamp = 5 * SECOND;
/// A robot that has been silent for this long is not complained of.
const PRESENT: Duration = Duration::from_secs(10);
/// The standard deviation that odometry adds past the newest view, as a fraction of the way.
const DRIFT: f64 = 0.02;

/// What the map says of one session of one process of a robot's visual odometry.
#[derive(Clone, Copy)]
pub struct Correction {
    pub sender: u64,
    pub session: u64,
    pub standing: Standing,
    /// Odometry's pose at the view that this is as of.
    pub odometry_from_view: Pose,
    pub site_from_odometry: Option<UncertainPose>,
    /// The pose rests on no evidence, and so stays out of TF.
    pub is_guess: bool,
}

/// A located frame, checked.
#[derive(Clone)]
pub struct Located {
    pub sender: u64,
    pub session: u64,
    stamp: Stamp,
    pub camera: Pose,
    pub mount: Pose,
    odom_frame: String,
    odom_from_base: Option<Pose>,
    is_on_our_clock: bool,
}

impl Located {
    /// In the frame of visual odometry.
    pub fn odometry_from_base(&self) -> Pose {
        self.camera * self.mount.inverse()
    }
}

/// A robot's newest frame, with its pose if that is no guess.
pub struct Sighting {
    pub frame: Located,
    pub site_from_base: Option<Pose>,
    pub state: State,
}

pub struct Robot {
    pose: Publisher<PoseWithCovarianceStamped>,
    pub reporter: Reporter,
    heard: Option<Instant>,
    is_lost: bool,
    last: Option<Located>,
    /// Whether the pose of `last` has gone out.
    is_published: bool,
    correction: Option<Correction>,
    map_from_odom: Option<Pose>,
    /// Also a guess.
    pub site_from_base: Option<Pose>,
    /// Of the last transform sent. tf2 complains of a repeated one.
    tf_stamp: Option<Stamp>,
}

impl Robot {
    pub fn new(node: &mut Node, name: &str) -> Result<Self> {
        Ok(Self {
            pose: Publisher::new(node, &robot_topic(name, "pose")?, latched())?,
            reporter: Reporter::new(node, name)?,
            heard: None,
            is_lost: false,
            last: None,
            is_published: false,
            correction: None,
            map_from_odom: None,
            site_from_base: None,
            tf_stamp: None,
        })
    }

    /// Takes its next frame. [`Self::place`] must follow.
    pub fn track(&mut self, tracking: Tracking, now: Option<Stamp>) -> Result<()> {
        (self.heard, self.is_lost) = (Some(Instant::now()), tracking.lost);
        if tracking.lost {
            return Ok(());
        }
        let stamp = read_stamp(&tracking.header.stamp);
        self.last = Some(Located {
            sender: tracking.sender,
            session: tracking.session,
            stamp,
            camera: read_pose(&tracking.camera)?,
            mount: read_pose(&tracking.mount)?,
            odom_frame: tracking.header.frame_id,
            odom_from_base: tracking.has_base.then(|| read_pose(&tracking.base)).transpose()?,
            is_on_our_clock: now.is_some_and(|now| (now - stamp).abs() < OTHER_CLOCK),
        });
        self.is_published = false;
        Ok(())
    }

    /// Applies a correction to the last frame, whose pose goes out once. With none for its session, it has no pose and
    /// no map to odom.
    pub fn place(&mut self, correction: Option<&Correction>, map_frame: &str) {
        let Some(last) = &self.last else { return };
        self.correction = correction.filter(|one| (one.sender, one.session) == (last.sender, last.session)).copied();
        let Some((site_from_odometry, is_guess)) =
            self.correction.and_then(|one| Some((one.site_from_odometry?, one.is_guess)))
        else {
            (self.map_from_odom, self.site_from_base) = (None, None);
            return;
        };
        let covariance = diagonal_covariance(DRIFT * self.metres_past_view(), 0.0);
        let site_from_camera = site_from_odometry.compose(&UncertainPose { pose: last.camera, covariance });
        let site_from_base = base_pose(&Pose::identity(), &site_from_camera, &last.mount);
        self.site_from_base = Some(site_from_base.pose);
        let map_from_odom = last.odom_from_base.map(|odom_from_base| site_from_base.pose * odom_from_base.inverse());
        self.map_from_odom = map_from_odom.or(self.map_from_odom).filter(|_| !is_guess);
        if !self.is_lost && !std::mem::replace(&mut self.is_published, true) {
            let pose = write_uncertain(&site_from_base);
            self.pose.send(&PoseWithCovarianceStamped { header: header(last.stamp, map_frame), pose });
        }
    }

    /// Map to odom, stamped `ahead`, unless that has been sent.
    pub fn transform(&mut self, map_frame: &str, now: Option<Stamp>, ahead: Stamp) -> Option<TransformStamped> {
        let (last, map_from_odom) = (self.last.as_ref()?, self.map_from_odom?);
        let stamp = now.filter(|_| last.is_on_our_clock).map_or(last.stamp, |now| now.max(last.stamp)) + ahead;
        (self.tf_stamp.replace(stamp) != Some(stamp))
            .then(|| write_transform(header(stamp, map_frame), &last.odom_frame, &map_from_odom))
    }

    /// Publishes its `status`, if that is due.
    pub fn report(&mut self, node: &NodeConfig, now: Option<Stamp>) {
        let standing = self.correction.map(|correction| correction.standing);
        let silence = self.heard.map(|heard| heard.elapsed());
        let seconds = |(matched, last): (Stamp, &Located)| {
            let carried = now.filter(|_| last.is_on_our_clock).map_or(last.stamp, |now| now.max(last.stamp));
            let unclocked = silence.filter(|_| !last.is_on_our_clock).unwrap_or_default();
            (carried - matched).max(0) as f64 / SECOND as f64 + unclocked.as_secs_f64()
        };
        let last_match = standing.and_then(|standing| standing.last_match);
        let facts = Facts {
            state: self.state(),
            odometry: if self.is_lost { msg::Health::LOST as u8 } else { msg::Health::TRACKING as u8 },
            silence,
            seconds_since_match: last_match.zip(self.last.as_ref()).map_or(f64::INFINITY, seconds),
            metres_since_match: standing.map_or(0.0, |standing| standing.metres_since_match) + self.metres_past_view(),
        };
        self.reporter.report(facts, node, now);
    }

    pub fn odom_frame(&self) -> Option<&str> {
        self.last.as_ref().map(|last| last.odom_frame.as_str())
    }

    pub fn is_heard(&self) -> bool {
        self.heard.is_some()
    }

    pub fn is_present(&self) -> bool {
        self.last.is_some() && self.heard.is_some_and(|heard| heard.elapsed() <= PRESENT)
    }

    /// None while odometry is lost.
    pub fn sighting(&self) -> Option<Sighting> {
        let (frame, state) = (self.last.clone().filter(|_| !self.is_lost)?, self.state());
        Some(Sighting { frame, state, site_from_base: self.site_from_base.filter(|_| !self.is_guess()) })
    }

    /// Why it has no pose in the map that can be trusted: as a label, and in full.
    pub fn doubt(&self) -> Option<(&'static str, String)> {
        Some(match self.state() {
            _ if self.is_lost => ("lost", "odometry is lost".into()),
            State::Localized => return None,
            State::Unconfirmed => ("unconfirmed", "its pose is unconfirmed, as no place has matched lately".into()),
            State::Ambiguous { places } => ("ambiguous", format!("{places} places of the map fit what it sees")),
            State::Lost if self.is_guess() => {
                ("not localized", "this session is not joined to the map yet, so its pose is a guess".into())
            }
            State::Lost => ("not localized", "no place of the map has been recognised yet".into()),
        })
    }

    fn state(&self) -> State {
        self.correction.filter(|_| !self.is_lost).map_or(State::Lost, |correction| correction.standing.state)
    }

    fn is_guess(&self) -> bool {
        self.correction.is_some_and(|correction| correction.is_guess)
    }

    fn metres_past_view(&self) -> f64 {
        let step =
            self.correction.zip(self.last.as_ref()).map(|(one, last)| one.odometry_from_view.inv_mul(&last.camera));
        step.map_or(0.0, |step| step.translation.vector.norm())
    }
}
