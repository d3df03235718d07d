//! Typed look-ups in a YAML mapping, with messages that name the key.

use serde_norway::Value;

use super::{Parsed, rigid_transform};
use crate::geometry::Pose;

/// Keys match in any case.
pub struct Fields<'a> {
    mapping: &'a Value,
    /// The keys that lead here, for messages.
    prefix: String,
}

impl<'a> Fields<'a> {
    pub fn new(mapping: &'a Value) -> Self {
        Self { mapping, prefix: String::new() }
    }

    fn get(&self, key: &str) -> Option<&'a Value> {
        let is_key = |name: &Value| name.as_str().is_some_and(|name| name.trim().eq_ignore_ascii_case(key));
        self.mapping.as_mapping()?.iter().find(|(name, _)| is_key(name)).map(|(_, value)| value)
    }

    pub fn has(&self, key: &str) -> bool {
        self.get(key).is_some()
    }

    /// The first of `keys` that is present, else the first of all.
    pub fn either<'k>(&self, keys: &[&'k str]) -> &'k str {
        keys.iter().find(|key| self.has(key)).unwrap_or(&keys[0])
    }

    pub fn section(&self, key: &str) -> Option<Self> {
        Some(Self { mapping: self.get(key)?, prefix: format!("{}{key}.", self.prefix) })
    }

    /// Empty where the key is absent.
    pub fn text(&self, key: &str) -> &'a str {
        self.get(key).and_then(Value::as_str).unwrap_or_default().trim()
    }

    /// A number, a list, a list of rows, or a matrix with `data`, as one flat list.
    pub fn numbers(&self, key: &str) -> Parsed<Vec<f64>> {
        let value = self.get(key).ok_or_else(|| self.fault(key, "is missing"))?;
        let mut numbers = Vec::new();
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

    /// Zero where the key is absent.
    pub fn optional(&self, key: &str) -> Parsed<f64> {
        if self.has(key) { self.number(key) } else { Ok(0.0) }
    }

    /// Zero where the keys are absent.
    pub fn size(&self, width: &str, height: &str) -> Parsed<[u32; 2]> {
        Ok([self.optional(width)? as u32, self.optional(height)? as u32])
    }

    /// A 3x4 or 4x4 matrix.
    pub fn pose(&self, key: &str) -> Parsed<Pose> {
        let numbers = self.numbers(key)?;
        let rows = numbers.first_chunk().filter(|_| matches!(numbers.len(), 12 | 16));
        rows.and_then(rigid_transform).ok_or_else(|| self.fault(key, "is not a 4x4 matrix of rotation and translation"))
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
