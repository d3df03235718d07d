//! `viewmap info`.

use std::path::PathBuf;

use serde_json::Value;

use super::log::say;
use crate::error::{Error, Result};
use crate::map::Summary;

#[derive(clap::Args)]
pub struct Args {
    /// The map file; it is checked, and never changed
    map: PathBuf,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

pub fn execute(args: Args) -> Result<()> {
    let summary = serde_json::to_value(Summary::read(&args.map)?).map_err(|error| Error::failure("info", error))?;
    if args.json {
        say(format!("{summary:#}"));
    } else {
        let fields =
            summary.as_object().into_iter().flatten().map(|(name, value)| (name.replace('_', " "), plain(value)));
        fields.filter(|(_, text)| !text.is_empty()).for_each(|(name, text)| say(format!("{name:<18} {text}")));
    }
    Ok(())
}

fn plain(value: &Value) -> String {
    let list = |items: Vec<String>| items.join(", ");
    match value {
        Value::String(text) => text.replace(char::is_control, " "),
        Value::Array(items) => list(items.iter().map(plain).collect()),
        Value::Object(items) => list(items.iter().map(|(name, n)| plain(&format!("{name} {n}").into())).collect()),
        other => other.to_string(),
    }
}
