//! Damaged copies of a sound file or message, for the property tests of parsers.

use proptest::prelude::*;
use proptest::sample::{Index, select};

/// Lengths and floats at the ends of their ranges, and what text formats treat specially.
const HARMFUL: &[&[u8]] = &[
    &[0; 4],
    &[0; 8],
    &[0xff; 4],
    &[0xff; 8],
    &[0xff, 0xff, 0xff, 0x7f],
    &[0, 0, 0, 0, 0, 0, 0, 0x80],
    &[0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xef, 0x7f],
    b"0",
    b"-",
    b"e300",
    b"e-300",
    b"99999999999999999999",
    b" .nan ",
    b"\n",
    b",",
    b";",
    b"#",
    b"[",
    b"\"",
    "é".as_bytes(),
];

/// `sound` with one to four places overwritten, added, removed or cut off.
pub fn damaged(sound: impl Into<Vec<u8>>) -> impl Strategy<Value = Vec<u8>> {
    let sound = sound.into();
    let patch = prop_oneof![any::<u8>().prop_map(|byte| vec![byte]), select(HARMFUL).prop_map(Vec::from)];
    prop::collection::vec((any::<Index>(), 0..10u8, patch), 1..=4).prop_map(move |changes| {
        let mut bytes = sound.clone();
        for (place, kind, patch) in changes {
            let start = place.index(bytes.len() + 1);
            let end = bytes.len().min(start + patch.len());
            match kind {
                0 => bytes.truncate(start),
                1 => drop(bytes.drain(start..end)),
                2 | 3 => drop(bytes.splice(start..start, patch)),
                _ => drop(bytes.splice(start..end, patch)),
            }
        }
        bytes
    })
}

/// The same, as text.
pub fn damaged_text(sound: &str) -> impl Strategy<Value = String> + use<> {
    damaged(sound.to_owned()).prop_map(|bytes| String::from_utf8_lossy(&bytes).into_owned())
}
