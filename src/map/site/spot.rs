//! Positions, poses and names as people type them.

use nalgebra::{Point2, Vector3};

use crate::error::{Error, Result};
use crate::geometry::Pose;
use crate::limits::MAX_NAME_BYTES;
use crate::text::excerpt;

/// Metres or degrees. Clouds are single precision, which this far out still resolves a centimetre.
const LARGEST: f64 = 1e5;

/// A pose on the floor.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Spot {
    pub position: Point2<f64>,
    /// Radians, anticlockwise from x.
    pub heading: f64,
}

impl Spot {
    /// From x, y and degrees.
    pub fn new([x, y, degrees]: [f64; 3]) -> Self {
        Self { position: Point2::new(x, y), heading: degrees.to_radians() }
    }

    /// Where `pose` is seen from above.
    pub fn under(pose: &Pose) -> Self {
        let ahead = pose * Vector3::x();
        Self { position: pose.translation.vector.xy().into(), heading: ahead.y.atan2(ahead.x) }
    }

    pub fn pose(self, height: f64) -> Pose {
        Pose::new(self.position.coords.push(height), Vector3::z() * self.heading)
    }

    /// x, y and degrees, without the digits that are only rounding.
    pub fn numbers(self) -> [f64; 3] {
        [self.position.x, self.position.y, self.heading.to_degrees()].map(|number| (number * 1e4).round() / 1e4 + 0.0)
    }
}

fn number(word: &str) -> Option<f64> {
    word.trim().trim_end_matches([',', '°']).replace('\u{2212}', "-").parse().ok()
}

pub fn parse_numbers(subject: &str, words: &[impl AsRef<str>]) -> Result<Vec<f64>> {
    let parse = |word: &str| match number(word) {
        Some(number) if number.abs() <= LARGEST => Ok(number),
        Some(_) => Err(Error::input(subject, format!("`{}` is not a number within ±{LARGEST}", excerpt(word)))),
        None => Err(Error::input(subject, format!("`{}` is not a number such as -1.5", excerpt(word)))),
    };
    words.iter().map(|word| parse(word.as_ref())).collect()
}

/// A place's name, without the spaces around it.
pub fn parse_name(subject: &str, text: &str) -> Result<String> {
    let problem = match text.trim() {
        "" => "a place's name is empty".to_owned(),
        name if name.len() > MAX_NAME_BYTES => format!("a place's name has at most {MAX_NAME_BYTES} bytes"),
        name if name.contains(char::is_control) => "a place's name is one line, with no control characters".to_owned(),
        name => return Ok(name.to_owned()),
    };
    Err(Error::input(subject, problem))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_spot_comes_back_from_its_pose(x in -99.0..99.0, y in -99.0..99.0, degrees in -179.0..179.0f64) {
            let found = Spot::under(&Spot::new([x, y, degrees]).pose(0.3)).numbers();
            prop_assert!(found.iter().zip([x, y, degrees]).all(|(a, b)| (a - b).abs() < 1e-4));
        }
    }
}
