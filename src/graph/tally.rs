//! Sums what successive views say for and against one guess of where they are. Mapping and localization both decide by
//! it. See `docs/mathematics.md`, "Weighing evidence".

use nalgebra::{Matrix3, UnitQuaternion};

use super::GraphConfig;
use crate::geometry::{Pose, UncertainPose};

/// Poses that lie further apart than this, in metres, are different places. A radian counts as a metre.
pub const OTHER_PLACE: f64 = 0.5;
/// Views that face this many radians apart show different surfaces. That is more than the bend into an aisle shows of
/// it, and less than a corner.
const OTHER_DIRECTION: f64 = 1.3;
const MAX_DIRECTIONS: usize = 4;
/// Twice the logarithm of the odds, 100 to 1, with which a prediction must favour a place over its look-alike.
const TELLING_CHI2: f64 = 9.2;

/// What one view says of the guess.
#[derive(Debug, Clone, Copy)]
pub enum Verdict {
    /// It matches there and nowhere else, facing this way in any fixed frame.
    Rare(UnitQuaternion<f64>),
    /// It matches there, but so it would elsewhere.
    Common,
    /// It should have matched there, and did not.
    Missed,
}

/// A cumulative sum that is bounded on both sides (after Page, *Continuous Inspection Schemes*, 1954), since successive
/// views are not independent: however long a stretch of matches or of misses, it is one piece of evidence.
#[derive(Debug, Clone)]
pub struct Tally {
    /// The credit that one piece of evidence gives.
    piece: i32,
    credit: i32,
    /// Each with the rare matches that faced that way, up to a piece.
    directions: Vec<(UnitQuaternion<f64>, i32)>,
    misses: u32,
}

impl Tally {
    pub fn new(config: &GraphConfig) -> Self {
        let piece = config.overrule_views.max(config.join_views + 1) as i32;
        Self { piece, credit: 0, directions: Vec::new(), misses: 0 }
    }

    pub fn add(&mut self, verdict: Verdict) {
        let most = match verdict {
            Verdict::Missed => {
                self.credit = (self.credit - 1).max(-self.piece);
                self.misses += 1;
                return;
            }
            Verdict::Common => self.credit.max(1),
            Verdict::Rare(direction) => self.count_direction(direction).max(self.piece),
        };
        self.credit = (self.credit + 1).min(most);
        self.misses = 0;
    }

    /// Gives the most credit that the rare matches so far allow.
    fn count_direction(&mut self, direction: UnitQuaternion<f64>) -> i32 {
        let has_room = self.directions.len() < MAX_DIRECTIONS;
        let known = self.directions.iter_mut().map(|(known, count)| (known.angle_to(&direction), count));
        match known.min_by(|a, b| a.0.total_cmp(&b.0)) {
            Some((angle, count)) if angle <= OTHER_DIRECTION || !has_room => *count = self.piece.min(*count + 1),
            _ => self.directions.push((direction, 1)),
        }
        self.rare_matches()
    }

    /// The rare matches, of which at most a piece count in each direction.
    pub fn rare_matches(&self) -> i32 {
        self.directions.iter().map(|(_, count)| count).sum()
    }

    pub fn credit(&self) -> i32 {
        self.credit
    }

    /// The most credit that matches in one direction give.
    pub fn piece(&self) -> i32 {
        self.piece
    }

    /// The misses since the last match.
    pub fn misses(&self) -> u32 {
        self.misses
    }

    /// Whether the place is plainly unique: rare matches in two directions, which one repeated surface cannot give.
    pub fn is_plain(&self) -> bool {
        self.credit >= 2 * self.piece
    }

    /// Whether misses have used up the credit. A single one may be a blurred image.
    pub fn is_refuted(&self) -> bool {
        self.credit <= 0 && self.misses > 1
    }
}

/// How far apart two poses are, in the unit of [`OTHER_PLACE`].
pub fn apart(a: &Pose, b: &Pose) -> f64 {
    (a.translation.vector - b.translation.vector).norm() + a.rotation.angle_to(&b.rotation)
}

/// The covariance of a pose's position.
pub fn position_covariance(pose: &UncertainPose) -> Matrix3<f64> {
    pose.covariance.fixed_view::<3, 3>(0, 0).into_owned()
}

/// Whether a match that lies `miss` from where it was `expected` is of that place, and not of a look-alike `spacing`
/// from it: the ratio of the two Gaussian likelihoods, with the look-alike as near as it can be.
pub fn is_told_apart(expected: &UncertainPose, miss: f64, spacing: f64) -> bool {
    let variance = position_covariance(expected).diagonal().max();
    spacing * (spacing - 2.0 * miss) > TELLING_CHI2 * variance
}

#[cfg(test)]
mod tests {
    use nalgebra::Vector3;

    use super::*;

    fn facing(radians: f64) -> Verdict {
        Verdict::Rare(UnitQuaternion::from_scaled_axis(Vector3::z() * radians))
    }

    fn sum(stretches: &[(Verdict, usize)]) -> Tally {
        let mut tally = Tally::new(&GraphConfig::default());
        stretches.iter().flat_map(|&(verdict, count)| vec![verdict; count]).for_each(|verdict| tally.add(verdict));
        tally
    }

    #[test]
    fn a_stretch_is_one_piece_of_evidence_however_long() {
        assert_eq!(sum(&[(Verdict::Common, 50)]).credit(), 1);
        assert_eq!(sum(&[(facing(0.0), 50), (facing(0.9), 50)]).credit(), 3);
        assert!(sum(&[(facing(0.0), 3), (facing(1.5), 3)]).is_plain());
        assert!(!sum(&[(facing(0.0), 1), (facing(1.5), 50)]).is_plain());
        assert!(sum(&[(facing(0.0), 50), (Verdict::Missed, 3)]).is_refuted());
        assert!(!sum(&[(Verdict::Common, 1), (Verdict::Missed, 1)]).is_refuted());
        assert_eq!(sum(&[(Verdict::Missed, 50), (facing(0.0), 5)]).credit(), 2);
    }
}
