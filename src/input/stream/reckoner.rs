//! The pose that `nav_msgs/Odometry` means. A source of speed alone leaves its pose unset, and its twist is integrated.

use super::warnings::Warnings;
use super::{Odometry, seconds};
use crate::camera::Stamp;
use crate::geometry::{Pose, Vector6, retract};
use crate::input::trajectory::MAX_GAP;

/// Drivers mark what they do not measure with a variance of at least this, or with a negative one.
const UNMEASURED_VARIANCE: f64 = 1e3;
/// No robot's speed or rate of turn is higher, in m/s and rad/s.
const MAX_SPEED: f64 = 1e3;
/// The axes of a pose or twist that a path needs: along x, and about z.
const FORWARD: usize = 0;
const YAW: usize = 5;

/// Both halves of a message. The covariances have 36 entries, row after row.
pub struct OdometryFields<'a> {
    pub stamp: Stamp,
    pub child: String,
    /// None unless its numbers can be a pose.
    pub pose: Option<Pose>,
    pub pose_covariance: &'a [f64],
    /// Linear, then angular, in the child's frame.
    pub twist: [f64; 6],
    pub twist_covariance: &'a [f64],
}

impl OdometryFields<'_> {
    /// None unless the speed and the rate of turn are both measured. Other axes that are not count as still.
    fn measured_twist(&self) -> Option<Vector6> {
        let is_known = |axis: usize| is_measured(self.twist_covariance, axis) && self.twist[axis].abs() < MAX_SPEED;
        let value = |axis: usize, _| if is_known(axis) { self.twist[axis] } else { 0.0 };
        (is_known(FORWARD) && is_known(YAW)).then(|| Vector6::from_fn(value))
    }
}

fn is_measured(covariance: &[f64], axis: usize) -> bool {
    covariance.get(7 * axis).is_none_or(|variance| (0.0..UNMEASURED_VARIANCE).contains(variance))
}

#[derive(Clone, Copy)]
struct Sample {
    stamp: Stamp,
    sent: Option<Pose>,
    twist: Option<Vector6>,
    reckoned: Pose,
}

/// Follows one topic. Covariances are often wrong, so a pose that changes is believed unless it is marked as unknown
/// and the twist shows motion too.
#[derive(Default)]
pub struct Reckoner {
    last: Option<Sample>,
    has_pose_changed: bool,
    /// The identity until a step has been taken from the twist.
    reckoned_from_sent: Pose,
    warnings: Warnings,
}

impl Reckoner {
    /// None if the message says nothing new of where the robot is.
    pub fn add(&mut self, fields: OdometryFields) -> Option<Odometry> {
        let twist = fields.measured_twist();
        let is_pose_unknown = !is_measured(fields.pose_covariance, FORWARD);
        let last = self.last.filter(|last| (fields.stamp - last.stamp).abs() <= MAX_GAP);
        self.has_pose_changed |= self.last.and_then(|last| last.sent).zip(fields.pose).is_some_and(|(a, b)| a != b);
        let is_pose_live = self.has_pose_changed;
        if is_pose_live && fields.pose.is_none() {
            self.warnings.once("pose", || "wheel odometry gives poses that are not valid; they are skipped".into());
            return None;
        }
        let mean_twist = twist.zip(last.and_then(|last| last.twist)).map(|(now, before)| (now + before) / 2.0);
        let reckoned = match (last, mean_twist) {
            (Some(last), Some(twist)) if twist != Vector6::zeros() && (is_pose_unknown || !is_pose_live) => {
                let step = twist * seconds(Some(fields.stamp - last.stamp).filter(|&time| time > 0)?);
                let reckoned = last.reckoned * arc(&step);
                self.reckoned_from_sent = reckoned * fields.pose.unwrap_or_default().inverse();
                reckoned
            }
            _ if !is_pose_live && twist.is_none() && (is_pose_unknown || fields.pose.is_none()) => {
                self.last = Some(Sample { stamp: fields.stamp, sent: fields.pose, twist, reckoned: Pose::identity() });
                if last.is_some() {
                    self.warnings.once("empty", || {
                        "wheel odometry has neither a pose nor both a speed and a rate of turn, and is left out".into()
                    });
                }
                return None;
            }
            _ => self.reckoned_from_sent * fields.pose.unwrap_or_default(),
        };
        self.last = Some(Sample { stamp: fields.stamp, sent: fields.pose, twist, reckoned });
        Some(Odometry { stamp: fields.stamp, child: Some(fields.child), odom_from_child: reckoned })
    }
}

/// The motion of a steady twist, by the midpoint rule: it moves along the heading that it has halfway.
fn arc(step: &Vector6) -> Pose {
    let mut motion = retract(&Pose::identity(), step);
    motion.translation.vector = motion.rotation.powf(0.5) * motion.translation.vector;
    motion
}

#[cfg(test)]
mod tests {
    use nalgebra::Vector3;

    use super::*;
    use crate::geometry::difference;
    use crate::input::stream::MILLISECOND;

    const CIRCLING: [f64; 6] = [1.0, 0.0, 0.0, 0.0, 0.0, 0.5];

    fn on_circle(time: f64) -> Option<Pose> {
        let angle = 0.5 * time;
        Some(Pose::new(2.0 * Vector3::new(angle.sin(), 1.0 - angle.cos(), 0.0), Vector3::z() * angle))
    }

    /// The last pose of two seconds of messages, each of which comes twice.
    fn drive(pose: fn(f64) -> Option<Pose>, pose_variance: f64, twist: [f64; 6], twist_variance: f64) -> Option<Pose> {
        let mut reckoner = Reckoner::default();
        let send = |stamp| {
            reckoner.add(OdometryFields {
                stamp,
                child: String::new(),
                pose: pose(seconds(stamp)),
                pose_covariance: &[pose_variance; 36],
                twist,
                twist_covariance: &[twist_variance; 36],
            })
        };
        let stamps = (0..=100).flat_map(|number| [20 * number * MILLISECOND; 2]);
        stamps.filter_map(send).last().map(|odometry| odometry.odom_from_child)
    }

    #[test]
    fn a_twist_stands_in_for_a_pose_that_is_unset_in_any_way() {
        let origin: fn(f64) -> _ = |_| Some(Pose::identity());
        for (pose, variance) in [(origin, 1e6), (origin, -1.0), (origin, 0.0), (|_| None, 0.0)] {
            let found = drive(pose, variance, CIRCLING, 1e-4).unwrap();
            assert!(difference(&found, &on_circle(2.0).unwrap()).norm() < 1e-4, "{variance}: {found}");
        }
    }

    #[test]
    fn a_pose_that_moves_is_passed_on_as_it_is() {
        for (pose_variance, twist, twist_variance) in [(0.0, [9.0; 6], 0.0), (1e6, [0.0; 6], 0.0), (1e6, [9.0; 6], 1e6)]
        {
            assert_eq!(drive(on_circle, pose_variance, twist, twist_variance), on_circle(2.0));
        }
    }

    #[test]
    fn a_source_that_measures_nothing_is_no_standstill() {
        assert_eq!(drive(|_| Some(Pose::identity()), 1e6, CIRCLING, 1e6), None);
        assert_eq!(drive(|_| None, 0.0, [f64::NAN; 6], 0.0), None);
    }
}
