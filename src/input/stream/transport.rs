//! image_transport's `zstd`: an image's layout, and then its bytes. Despite the name, Jazzy packs those with gzip.

use std::io::Read;

use crate::camera::RawLayout;
use crate::cursor::Cursor;
use crate::limits::MAX_MESSAGE_BYTES;

/// The `format` of such a message.
pub const FORMAT: &str = "zstd";
const DAMAGED: &str = "is a damaged image of the zstd transport";

pub fn unpack(message: &[u8]) -> Result<(RawLayout, Vec<u8>), String> {
    let mut cursor = Cursor::plain(message);
    let layout = read_layout(&mut cursor).ok_or(DAMAGED)?;
    let size = u64::from(layout.height) * u64::from(layout.step);
    if size > MAX_MESSAGE_BYTES as u64 {
        return Err(format!("unpacks to more than the limit of {MAX_MESSAGE_BYTES} bytes"));
    }
    let mut bytes = Vec::new();
    // One byte more is asked for, so that the checksum at the end is read.
    let read = match cursor.rest() {
        packed @ [0x1f, 0x8b, ..] => flate2::bufread::GzDecoder::new(packed).take(size + 1).read_to_end(&mut bytes),
        packed => zstd::Decoder::with_buffer(packed).and_then(|plain| plain.take(size + 1).read_to_end(&mut bytes)),
    };
    read.map_err(|cause| format!("{DAMAGED}: {cause}"))?;
    Ok((layout, bytes))
}

fn read_layout(cursor: &mut Cursor) -> Option<RawLayout> {
    Some(RawLayout {
        height: cursor.u32()?,
        width: cursor.u32()?,
        is_bigendian: cursor.u8()? != 0,
        step: cursor.u32()?,
        encoding: cursor.text()?,
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::damage::damaged;

    const PIXELS: &[u8] = b"abcdef";

    fn message(height: u32, packed: &[u8]) -> Vec<u8> {
        let [height, width, step, letters] = [height, 3, 3, 5].map(u32::to_le_bytes);
        [&height[..], &width, &[0], &step, &letters, b"mono8", packed].concat()
    }

    fn gzip() -> Vec<u8> {
        let mut packed = Vec::new();
        flate2::read::GzEncoder::new(PIXELS, flate2::Compression::fast()).read_to_end(&mut packed).unwrap();
        packed
    }

    #[test]
    fn either_packing_gives_the_pixels_and_a_huge_claim_is_refused() {
        for packed in [gzip(), zstd::encode_all(PIXELS, 1).unwrap()] {
            let (layout, bytes) = unpack(&message(2, &packed)).unwrap();
            assert_eq!((layout.width, layout.height, layout.encoding.as_str(), &bytes[..]), (3, 2, "mono8", PIXELS));
            assert!(unpack(&message(u32::MAX, &packed)).unwrap_err().contains("limit"));
        }
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_damaged_message_gives_no_more_than_its_layout_holds(bytes in damaged(message(2, &gzip()))) {
            if let Ok((layout, bytes)) = unpack(&bytes) {
                prop_assert!(bytes.len() as u64 <= u64::from(layout.height) * u64::from(layout.step) + 1);
            }
        }
    }
}
