//! Typed look-ups in a YAML, JSON, XML or INI document, with messages that name the key.

use nalgebra::{Matrix3, UnitQuaternion, Vector3};
use serde_norway::Value;

use super::super::{ImuNoise, rigid_transform, rotation};
use super::Parsed;
use crate::camera::info::{TRANSPOSED, is_transposed};
use crate::geometry::Pose;

/// Keys match in any case, with or without underscores. `a.b` is a key of that name, or else `b` within `a`.
pub struct Fields<'a> {
    value: &'a Value,
    /// The keys that lead here, for messages.
    prefix: String,
}

impl<'a> Fields<'a> {
    pub fn new(value: &'a Value) -> Self {
        Self { value, prefix: String::new() }
    }

    fn get(&self, key: &str) -> Option<&'a Value> {
        fn letters(name: &str) -> impl Iterator<Item = u8> {
            name.trim().bytes().filter(|&letter| letter != b'_').map(|letter| letter.to_ascii_lowercase())
        }
        let is_key = |name: &Value| name.as_str().is_some_and(|name| letters(name).eq(letters(key)));
        let found = self.value.as_mapping()?.iter().find(|(name, _)| is_key(name)).map(|(_, value)| value);
        found.or_else(|| key.split_once('.').and_then(|(outer, inner)| Fields::new(self.get(outer)?).get(inner)))
    }

    pub fn has(&self, key: &str) -> bool {
        self.get(key).is_some()
    }

    /// The first of `keys` that is present, else the first of all.
    pub fn either<'k>(&self, keys: &[&'k str]) -> &'k str {
        keys.iter().find(|key| self.has(key)).unwrap_or(&keys[0])
    }

    pub fn section(&self, key: &str) -> Option<Self> {
        Some(Self { value: self.get(key)?, prefix: format!("{}{key}.", self.prefix) })
    }

    pub fn required(&self, key: &str) -> Parsed<Self> {
        self.section(key).ok_or_else(|| self.fault(key, "is missing"))
    }

    /// The entries of a list. None if this is no list.
    pub fn items(&self) -> Vec<Self> {
        let items = self.value.as_sequence().into_iter().flatten().enumerate();
        items.map(|(index, value)| Self { value, prefix: format!("{}{index}.", self.prefix) }).collect()
    }

    /// This value, if it is a whole number.
    pub fn integer(&self) -> Option<i64> {
        let mut numbers = Vec::new();
        flatten(self.value, &mut numbers)?;
        numbers.first().filter(|number| number.fract() == 0.0).map(|&number| number as i64)
    }

    /// Empty where the key is absent.
    pub fn text(&self, key: &str) -> &'a str {
        self.get(key).and_then(Value::as_str).unwrap_or_default().trim()
    }

    /// A number, a list, a list of rows, or a matrix with `data`, as one flat list.
    pub fn numbers(&self, key: &str) -> Parsed<Vec<f64>> {
        let (value, mut numbers) = (self.required(key)?.value, Vec::new());
        flatten(Fields::new(value).get("data").unwrap_or(value), &mut numbers)
            .ok_or_else(|| self.fault(key, "must hold only numbers, such as 0.5"))?;
        Ok(numbers)
    }

    pub fn array<const N: usize>(&self, key: &str) -> Parsed<[f64; N]> {
        let wrong_count = |numbers: Vec<f64>| self.fault(key, &format!("has {} numbers but needs {N}", numbers.len()));
        self.numbers(key)?.try_into().map_err(wrong_count)
    }

    pub fn number(&self, key: &str) -> Parsed<f64> {
        Ok(self.array::<1>(key)?[0])
    }

    /// One number for each key.
    pub fn each<const N: usize>(&self, keys: [&str; N]) -> Parsed<[f64; N]> {
        let mut numbers = [0.0; N];
        for (number, key) in numbers.iter_mut().zip(keys) {
            *number = self.number(key)?;
        }
        Ok(numbers)
    }

    /// What `read` makes of the key, if it is present.
    pub fn maybe<T>(&self, key: &str, read: impl Fn(&Self, &str) -> Parsed<T>) -> Parsed<Option<T>> {
        self.has(key).then(|| read(self, key)).transpose()
    }

    /// Zero where the key is absent.
    pub fn optional(&self, key: &str) -> Parsed<f64> {
        Ok(self.maybe(key, Self::number)?.unwrap_or(0.0))
    }

    /// Zero for each key that is absent.
    pub fn coefficients(&self, keys: &[&str]) -> Parsed<Vec<f64>> {
        keys.iter().map(|key| self.optional(key)).collect()
    }

    /// Zero where the keys are absent.
    pub fn size(&self, width: &str, height: &str) -> Parsed<[u32; 2]> {
        Ok([self.optional(width)? as u32, self.optional(height)? as u32])
    }

    /// A 3x3 camera matrix.
    pub fn camera_matrix(&self, key: &str) -> Parsed<[f64; 9]> {
        let matrix = self.array::<9>(key)?;
        if is_transposed(&matrix) { Err(self.fault(key, TRANSPOSED)) } else { Ok(matrix) }
    }

    /// A 3x4 or 4x4 matrix.
    pub fn pose(&self, key: &str) -> Parsed<Pose> {
        let numbers = self.numbers(key)?;
        if numbers.len() == 16 && numbers[12..15].iter().any(|&value| value != 0.0) {
            return Err(self.fault(key, "does not end in the row 0, 0, 0, 1; it may be transposed"));
        }
        let rows = numbers.first_chunk().filter(|_| matches!(numbers.len(), 12 | 16));
        rows.and_then(rigid_transform).ok_or_else(|| self.fault(key, "is not a 4x4 matrix of rotation and translation"))
    }

    /// A 3x3 matrix or a rotation vector.
    pub fn rotation(&self, key: &str) -> Parsed<UnitQuaternion<f64>> {
        let found = match self.numbers(key)?[..] {
            [x, y, z] => Some(UnitQuaternion::new(Vector3::new(x, y, z))),
            ref rows => (rows.len() == 9).then(|| rotation(&Matrix3::from_row_slice(rows))).flatten(),
        };
        found.filter(|found| found.w.is_finite()).ok_or_else(|| self.fault(key, "is not a 3x3 rotation matrix"))
    }

    /// The densities under `keys`, in the order of [`ImuNoise`]'s fields, if any is present. Of one value for each axis
    /// the largest is taken.
    pub fn imu_noise(&self, keys: [&str; 4]) -> Parsed<Option<ImuNoise>> {
        if !keys.iter().any(|key| self.has(key)) {
            return Ok(None);
        }
        let density = |at: usize| match self.numbers(keys[at])?.into_iter().fold(0.0, f64::max) {
            0.0 => Err(self.fault(keys[at], "must be greater than zero")),
            largest => Ok(largest),
        };
        Ok(Some(ImuNoise {
            gyroscope_noise_density: density(0)?,
            gyroscope_random_walk: density(1)?,
            accelerometer_noise_density: density(2)?,
            accelerometer_random_walk: density(3)?,
        }))
    }

    /// Metres in a step of depth, from the steps in a metre under one of `keys`. A factor of 1 is for images that hold
    /// metres as floats, and says nothing of 16-bit ones.
    pub fn depth_unit(&self, keys: &[&str]) -> Parsed<Option<f64>> {
        let key = self.either(keys);
        match self.optional(key)? {
            0.0 | 1.0 => Ok(None),
            steps if steps > 1.0 => Ok(Some(1.0 / steps)),
            _ => Err(self.fault(key, "must be the steps of depth in one metre, such as 1000")),
        }
    }

    pub fn fault(&self, key: &str, cause: &str) -> String {
        format!("`{}{key}` {cause}", self.prefix)
    }
}

fn flatten(value: &Value, numbers: &mut Vec<f64>) -> Option<()> {
    let number = match value {
        Value::Sequence(items) => return items.iter().try_for_each(|item| flatten(item, numbers)),
        Value::String(text) => text.trim().parse().ok(),
        other => other.as_f64(),
    };
    numbers.push(number.filter(|number| number.is_finite())?);
    Some(())
}
