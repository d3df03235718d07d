//! The named places as `places.yaml` and `places.csv`, in the site frame.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::Path;

use super::write_file;
use crate::error::Result;
use crate::map::Map;
use crate::map::site::{self, Spot};

/// Writes nothing for a map that has none.
pub fn write_named_places(map: &Map, folder: &Path) -> Result<()> {
    let places: BTreeMap<_, _> = site::places(map).map(|(name, pose)| (name, Spot::under(&pose).numbers())).collect();
    if places.is_empty() {
        return Ok(());
    }
    write_file(&folder.join("places.yaml"), |file| places.iter().try_for_each(|(name, at)| yaml_line(file, name, at)))?;
    write_file(&folder.join("places.csv"), |file| {
        writeln!(file, "name,x,y,degrees")?;
        places.iter().try_for_each(|(name, [x, y, degrees])| writeln!(file, "{},{x},{y},{degrees}", cell(name)))
    })
}

/// The key is always quoted: YAML 1.1, which ROS reads, takes `no` and `1:30` for other things than text. It also has
/// line breaks and forbidden characters of its own, so all but ASCII and letters are escaped.
fn yaml_line(file: &mut impl Write, name: &str, [x, y, degrees]: &[f64; 3]) -> io::Result<()> {
    let escaped = |letter: char| match letter {
        '"' | '\\' => format!("\\{letter}"),
        _ if letter == ' ' || letter.is_ascii_graphic() || letter.is_alphanumeric() => letter.into(),
        _ => format!("\\U{:08x}", u32::from(letter)),
    };
    writeln!(file, "\"{}\": [{x:.4}, {y:.4}, {degrees:.4}]", name.chars().map(escaped).collect::<String>())
}

/// Quoted as in RFC 4180. An apostrophe keeps a spreadsheet from taking it for a formula.
fn cell(name: &str) -> String {
    format!("\"{}{}\"", if name.starts_with(['=', '+', '-', '@']) { "'" } else { "" }, name.replace('"', "\"\""))
}
