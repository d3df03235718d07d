//! The samples of a depth map as bytes: inverse depths by Zstandard, and colours as JPEG.

use std::io::Cursor;

use image::codecs::jpeg::{JpegDecoder, JpegEncoder};
use image::{ColorType, ExtendedColorType, ImageDecoder, ImageEncoder};

use super::depth_map::Pinhole;
use crate::error::{Error, Result};

/// Steps of an inverse depth in 1/m: 2 mm at 3 m.
const STEPS: f32 = 4096.0;
const COMPRESSION_LEVEL: i32 = 1;
const JPEG_QUALITY: u8 = 85;

/// Each sample's difference from the one before, with the sign in the lowest bit: all low bytes, then all high bytes.
pub fn pack_depths(inverse_depths: &[f32]) -> Result<Vec<u8>> {
    let mut planes = vec![0; 2 * inverse_depths.len()];
    let mut before = 0u16;
    for (index, inverse) in inverse_depths.iter().enumerate() {
        let steps = (inverse * STEPS + 0.5) as u16;
        let change = steps.wrapping_sub(std::mem::replace(&mut before, steps)) as i16;
        [planes[index], planes[inverse_depths.len() + index]] = ((change << 1) ^ (change >> 15)).to_le_bytes();
    }
    zstd::bulk::compress(&planes, COMPRESSION_LEVEL).map_err(|error| Error::failure("packing a depth map", error))
}

pub fn unpack_depths(bytes: &[u8], lens: &Pinhole) -> Option<Vec<f32>> {
    let count = lens.width * lens.height;
    let planes = zstd::bulk::decompress(bytes, 2 * count).ok().filter(|planes| planes.len() == 2 * count)?;
    let mut steps = 0u16;
    let next = |(&low, &high): (&u8, &u8)| {
        let folded = u16::from_le_bytes([low, high]);
        steps = steps.wrapping_add((folded >> 1) ^ (folded & 1).wrapping_neg());
        f32::from(steps) / STEPS
    };
    Some(planes[..count].iter().zip(&planes[count..]).map(next).collect())
}

pub fn pack_colours(colours: &[[u8; 3]], lens: &Pinhole) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    JpegEncoder::new_with_quality(&mut bytes, JPEG_QUALITY)
        .write_image(colours.as_flattened(), lens.width as u32, lens.height as u32, ExtendedColorType::Rgb8)
        .map_err(|error| Error::failure("packing a depth map", error))?;
    Ok(bytes)
}

pub fn unpack_colours(bytes: &[u8], lens: &Pinhole) -> Option<Vec<[u8; 3]>> {
    let decoder = JpegDecoder::new(Cursor::new(bytes)).ok()?;
    if decoder.dimensions() != (lens.width as u32, lens.height as u32) || decoder.color_type() != ColorType::Rgb8 {
        return None;
    }
    let mut colours = vec![[0; 3]; lens.width * lens.height];
    decoder.read_image(colours.as_flattened_mut()).ok().map(|()| colours)
}
