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

/// Where a robot is said to be.
#[derive(Debug, Clone, PartialEq)]
pub enum Whereabouts {
    Spot(Spot),
    Place(String),
}

impl Whereabouts {
    /// Reads x, y and degrees, or else a place's name. One number alone is a name, such as a room's.
    pub fn parse(subject: &str, text: &str) -> Result<Self> {
        let bare = text.trim().trim_start_matches(['[', '(']).trim_end_matches([']', ')']);
        let words: Vec<_> = bare.split([',', ' ', '\t']).filter(|word| !word.is_empty()).collect();
        if words.len() < 2 || !words.iter().all(|word| number(word).is_some()) {
            return parse_name(subject, text).map(Self::Place);
        }
        let numbers = parse_numbers(subject, &words)?.try_into();
        let expected = |_| Error::input(subject, format!("expected x, y and degrees, found `{}`", excerpt(text)));
        numbers.map(|numbers| Self::Spot(Spot::new(numbers))).map_err(expected)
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

    #[test]
    fn a_pose_is_read_as_people_type_it_and_anything_else_is_a_name() {
        let parse = |text| Whereabouts::parse("initial_pose", text);
        for text in ["1.5 -2 90", "1.5,-2,90", " [1.5, \u{2212}2, 90°] "] {
            assert_eq!(parse(text).unwrap(), Whereabouts::Spot(Spot::new([1.5, -2.0, 90.0])));
        }
        for name in ["dock", "101", "bay 2", "[east]"] {
            assert_eq!(parse(name).unwrap(), Whereabouts::Place(name.into()));
        }
        assert!(["1 2", "1 2 3 4", "1 nan 0", "1e9 0 0", " ", "a\nb"].into_iter().all(|text| parse(text).is_err()));
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_spot_comes_back_from_its_pose(x in -99.0..99.0, y in -99.0..99.0, degrees in -179.0..179.0f64) {
            let found = Spot::under(&Spot::new([x, y, degrees]).pose(0.3)).numbers();
            prop_assert!(found.iter().zip([x, y, degrees]).all(|(a, b)| (a - b).abs() < 1e-4));
        }
    }
}
