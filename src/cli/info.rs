//! `viewmap info`.

use std::path::PathBuf;

use serde_json::Value;

use super::log::say;
use crate::error::{Cause, Error, Result};
use crate::map::Summary;

#[derive(clap::Args)]
pub struct Args {
    /// The map file; all of it is read and checked, and it is never changed
    map: PathBuf,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    /// List the sessions, oldest first, with their dates and the loops that tie them to others
    #[arg(long)]
    sessions: bool,
    /// List the links, with their dates and inliers
    #[arg(long)]
    links: bool,
}

pub fn execute(args: Args) -> Result<()> {
    let summary = Summary::read(&args.map)?;
    let mut fields = serde_json::to_value(&summary).map_err(|error| Error::failure("info", error))?;
    if let Some(fields) = fields.as_object_mut() {
        let unasked = [("session_list", args.sessions), ("link_list", args.links)];
        fields.retain(|name, _| !unasked.contains(&(name.as_str(), false)));
    }
    match args.json {
        true => say(format!("{fields:#}")),
        false => fields.as_object().into_iter().flatten().for_each(|(name, value)| print(name, value)),
    }
    match summary.damage.first() {
        None => Ok(()),
        Some(first) => {
            let problem =
                format!("the map is damaged ({first}); use a copy, or let `viewmap edit` write what is sound");
            Err(Error::file(&args.map, problem).because(Cause::DamagedMap))
        }
    }
}

fn print(name: &str, value: &Value) {
    let label = name.replace('_', " ");
    match value {
        Value::Array(rows) if rows.first().is_some_and(Value::is_object) => print_table(rows),
        Value::Object(places) if name == "places" => {
            places.iter().for_each(|(name, pose)| say(format!("{:<18} {}: {}", "place", one_line(name), plain(pose))));
        }
        _ => Some(plain(value))
            .filter(|text| !text.is_empty())
            .into_iter()
            .for_each(|text| say(format!("{label:<18} {text}"))),
    }
}

/// One line an object, under its keys.
fn print_table(rows: &[Value]) {
    let objects = || rows.iter().filter_map(Value::as_object);
    let mut lines: Vec<Vec<String>> = objects().take(1).map(|row| row.keys().cloned().collect()).collect();
    lines.extend(objects().map(|row| row.values().map(plain).collect()));
    let width = |column: usize| lines.iter().map(|line| line[column].chars().count()).max().unwrap_or(0);
    let widths: Vec<_> = (0..lines[0].len()).map(width).collect();
    say("");
    for line in &lines {
        say(line.iter().zip(&widths).map(|(cell, width)| format!("{cell:<width$}  ")).collect::<String>().trim_end());
    }
}

fn one_line(text: &str) -> String {
    text.replace(char::is_control, " ")
}

fn plain(value: &Value) -> String {
    let list = |items: Vec<String>| items.join(", ");
    match value {
        Value::String(text) => one_line(text),
        Value::Number(number) if number.is_f64() => {
            format!("{}", (number.as_f64().unwrap_or(0.0) * 1e6).round() / 1e6 + 0.0)
        }
        Value::Array(items) if items.iter().all(Value::is_f64) => items.iter().map(plain).collect::<Vec<_>>().join(" "),
        Value::Array(items) => list(items.iter().map(plain).collect()),
        Value::Object(items) => list(items.iter().map(|(name, count)| one_line(&format!("{name} {count}"))).collect()),
        other => other.to_string(),
    }
}
