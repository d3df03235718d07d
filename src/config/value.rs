//! Turns a value as someone typed it into the type that a parameter has.

use serde_json::Value;

use super::{Field, Group};

/// Stores `given` in `group`, or says why it does not fit.
pub fn assign<G: Group>(group: &mut G, field: &Field, given: Value) -> Result<(), String> {
    let mut values = serde_json::to_value(&*group).map_err(|error| error.to_string())?;
    let value = coerce(&values[field.name], given)?;
    if let (Some((low, high)), Some(number)) = (field.range, value.as_f64())
        && !(low..=high).contains(&number)
    {
        return Err(format!("{value} is outside {low} to {high}"));
    }
    values[field.name] = value.clone();
    *group = match (serde_json::from_value(values.clone()), value) {
        (Ok(changed), _) => changed,
        // Only a choice refuses text, and choices are written in lower case.
        (Err(_), Value::String(text)) => {
            values[field.name] = text.trim().to_lowercase().into();
            serde_json::from_value(values).map_err(|error| error.to_string().replace("variant", "choice"))?
        }
        (Err(error), _) => return Err(error.to_string()),
    };
    Ok(())
}

/// `given` in the type of `current`.
fn coerce(current: &Value, given: Value) -> Result<Value, String> {
    let text = as_text(&given);
    let number = || text.trim().parse::<f64>().ok().filter(|number| number.is_finite());
    match current {
        Value::Bool(_) => match text.trim().to_lowercase().as_str() {
            "true" | "yes" | "on" | "1" => Ok(true.into()),
            "false" | "no" | "off" | "0" => Ok(false.into()),
            _ => Err(format!("expected true or false, found `{text}`")),
        },
        Value::Number(old) if old.is_f64() => {
            number().map(Value::from).ok_or_else(|| format!("expected a number such as 0.5, found `{text}`"))
        }
        Value::Number(_) => number()
            .filter(|number| number.fract() == 0.0)
            .map(|number| Value::from(number as i64))
            .ok_or_else(|| format!("expected a whole number, found `{text}`")),
        Value::Array(_) => Ok(match given {
            Value::Array(items) => items.iter().map(as_text).collect(),
            _ => text.trim_matches(['[', ']']).split(',').map(str::trim).filter(|item| !item.is_empty()).collect(),
        }),
        // A pose is text, since it may be a place's name, and YAML makes a list of its numbers.
        _ if given.as_array().is_some_and(|items| items.len() == 3 && items.iter().all(Value::is_number)) => {
            Ok(text.into())
        }
        _ if given.is_array() || given.is_object() => Err(format!("expected text, found `{text}`")),
        _ => Ok(text.into()),
    }
}

fn as_text(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Null => String::new(),
        other => other.to_string(),
    }
}
