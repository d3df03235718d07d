//! Reads text files as people save them.

mod document;
mod stamp;
mod table;
mod yaml;

use std::io::Read;
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

pub use document::{parse_document, parse_ini};
pub use stamp::{FIRST_DATE, format_stamp, parse_any_stamp, parse_frame_stamps, parse_nanoseconds, parse_stamp};
pub use table::{Row, rows};
pub use yaml::{parse_yaml, read_yaml};

use crate::error::{Error, Result};

/// The file's text, with `\n` line ends. A file larger than `max_bytes` is refused.
pub fn read_text(path: &Path, max_bytes: u64) -> Result<String> {
    decode(read_bytes(path, max_bytes)?).map(without_fences).map_err(|cause| Error::file(path, cause))
}

/// Text that was copied from a web page may still have its Markdown fences. Their lines stay, empty.
fn without_fences(text: String) -> String {
    if !text.contains("```") {
        return text;
    }
    text.split('\n').map(|line| if line.starts_with("```") { "" } else { line }).collect::<Vec<_>>().join("\n")
}

/// The file's content. A file or pipe that holds more than `max_bytes` is refused.
pub fn read_bytes(path: &Path, max_bytes: u64) -> Result<Vec<u8>> {
    let unreadable = |error| Error::io(path, error);
    let file = std::fs::File::open(path).map_err(unreadable)?;
    let size = file.metadata().map_err(unreadable)?.len();
    if size > max_bytes {
        return Err(Error::file(path, format!("is {size} bytes; the limit is {max_bytes}")));
    }
    let mut bytes = Vec::with_capacity(size as usize);
    file.take(max_bytes.saturating_add(1)).read_to_end(&mut bytes).map_err(unreadable)?;
    if bytes.len() as u64 > max_bytes {
        return Err(Error::file(path, format!("holds more than the limit of {max_bytes} bytes")));
    }
    Ok(bytes)
}

/// The start of `text`, short enough to quote in a message.
pub fn excerpt(text: &str) -> String {
    match text.char_indices().nth(60) {
        Some((end, _)) => format!("{}...", &text[..end]),
        None => text.to_owned(),
    }
}

fn decode(bytes: Vec<u8>) -> std::result::Result<String, &'static str> {
    let encoding = match (Encoding::for_bom(&bytes), bytes.as_slice()) {
        (Some((marked, _)), _) => marked,
        (_, [1..=255, 0, _, 0, ..]) => UTF_16LE,
        (_, [0, 1..=255, 0, _, ..]) => UTF_16BE,
        _ if std::str::from_utf8(&bytes).is_ok() => UTF_8,
        // Numbers and keys are ASCII in every code page, so a wrong guess can only garble a comment or a name.
        _ => WINDOWS_1252,
    };
    let text = encoding.decode_with_bom_removal(&bytes).0;
    // DOS editors end a file with Ctrl-Z.
    let text = text.trim_end_matches('\u{1a}');
    if text.contains('\0') {
        return Err("is not text in UTF-8 or UTF-16");
    }
    if text.is_ascii() && !text.contains('\r') {
        return Ok(text.to_owned());
    }
    let plain = |letter| match letter {
        '\r' => Some('\n'),
        // The guess makes these of another code page's letters, and YAML forbids them.
        '\u{80}'..='\u{9f}' => Some(char::REPLACEMENT_CHARACTER),
        '\u{a0}' => Some(' '),
        '\u{2212}' => Some('-'),
        '\u{feff}' | '\u{200b}' => None,
        other => Some(other),
    };
    Ok(text.replace("\r\r\n", "\n").replace("\r\n", "\n").chars().filter_map(plain).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn encodings_and_line_ends_give_the_same_text() {
        let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<_>>();
        for saved in [
            "a: é\r\nb\r\n".into(),
            "\u{feff}a: é\rb\r".into(),
            b"a: \xe9\nb\n\x1a".to_vec(),
            utf16("\u{feff}a: é\r\nb\r\n", u16::to_le_bytes),
            utf16("\u{feff}a: é\nb\n", u16::to_be_bytes),
            utf16("a: é\nb\n", u16::to_le_bytes),
        ] {
            assert_eq!(decode(saved).unwrap(), "a: é\nb\n");
        }
        assert!(parse_yaml(&decode(b"a: 1 # \x83\x4a\x83\x81\x83\x89".to_vec()).unwrap()).is_ok());
        assert!(decode(b"\x89PNG\r\n\x1a\n\0\0".to_vec()).is_err());
    }

    #[test]
    fn markdown_fences_are_left_out_and_line_numbers_kept() {
        assert_eq!(without_fences("```yaml\na: 1\n```\n".into()), "\na: 1\n\n");
    }

    #[test]
    fn an_endless_file_is_refused() {
        assert!(read_text(Path::new("/dev/zero"), 1000).unwrap_err().to_string().contains("limit of 1000"));
    }
}
