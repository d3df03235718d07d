//! PNG, JPEG and PGM.

use std::io::Cursor;
use std::path::Path;

use image::codecs::jpeg::JpegEncoder;
use image::codecs::png::{CompressionType, FilterType, PngEncoder};
use image::{ColorType, ExtendedColorType, ImageDecoder, ImageEncoder, ImageFormat, ImageReader};

use super::encoding::{Samples, check_size};
use super::{Decoder, GrayImage};
use crate::error::{Error, Result};
use crate::limits::MAX_MESSAGE_BYTES;
use crate::text::read_bytes;

impl Decoder {
    /// The image in a file.
    pub fn read(&mut self, path: &Path) -> Result<GrayImage> {
        self.decode(&read_bytes(path, MAX_MESSAGE_BYTES as u64)?).map_err(|cause| Error::file(path, cause))
    }

    /// The image that `bytes` hold as PNG, JPEG or PGM.
    pub fn decode(&mut self, bytes: &[u8]) -> std::result::Result<GrayImage, String> {
        let damaged = |error| format!("is a damaged image: {error}");
        let format = match image::guess_format(bytes) {
            // The JPEG decoder would fill what is missing with grey.
            Ok(ImageFormat::Jpeg) if !bytes.windows(2).rev().any(|marker| marker == [0xff, 0xd9]) => {
                return Err("is a damaged image: the JPEG is cut off".into());
            }
            Ok(format @ (ImageFormat::Png | ImageFormat::Jpeg | ImageFormat::Pnm)) => format,
            _ => return Err("is not a PNG, JPEG or PGM image".into()),
        };
        let source = ImageReader::with_format(Cursor::new(bytes), format).into_decoder().map_err(damaged)?;
        let (width, height) = check_size(source.dimensions().0, source.dimensions().1)?;
        if source.total_bytes() > MAX_MESSAGE_BYTES as u64 {
            return Err(format!("unpacks to more than the limit of {MAX_MESSAGE_BYTES} bytes"));
        }
        let colour = source.color_type();
        let mut pixels = vec![0; source.total_bytes() as usize];
        source.read_image(&mut pixels).map_err(damaged)?;
        if colour != ColorType::L8 {
            let samples = Samples {
                channels: colour.channel_count().into(),
                rgb: if colour.has_color() { [0, 1, 2] } else { [0; 3] },
                is_wide: colour.bytes_per_pixel() > colour.channel_count(),
            };
            let rows = pixels.chunks(width * samples.pixel_bytes());
            pixels = self.grey(rows, samples, cfg!(target_endian = "big"));
        }
        Ok(GrayImage { width, height, pixels })
    }
}

impl GrayImage {
    /// The image that `bytes` hold as PNG, JPEG or PGM.
    pub(crate) fn decode(bytes: &[u8]) -> Result<Self> {
        Decoder::default().decode(bytes).map_err(|cause| Error::input("image", cause))
    }

    /// A JPEG file's bytes, at a quality from 1 to 100.
    pub(crate) fn to_jpeg(&self, quality: u8) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.encode(JpegEncoder::new_with_quality(&mut bytes, quality))?;
        Ok(bytes)
    }

    /// A PNG file's bytes, compressed for speed.
    pub(crate) fn to_png(&self) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.encode(PngEncoder::new_with_quality(&mut bytes, CompressionType::Fast, FilterType::Up))?;
        Ok(bytes)
    }

    fn encode(&self, encoder: impl ImageEncoder) -> Result<()> {
        encoder
            .write_image(&self.pixels, self.width as u32, self.height as u32, ExtendedColorType::L8)
            .map_err(|error| Error::failure("encoding an image", error))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::damage::damaged;

    fn ramp() -> GrayImage {
        GrayImage::new(32, 8, (0..=255).collect()).unwrap()
    }

    #[test]
    fn every_format_gives_the_pixels_back() {
        assert_eq!(GrayImage::decode(&ramp().to_png().unwrap()).unwrap(), ramp());
        assert_eq!(GrayImage::decode(&[b"P5\n# c\n32 8\n255\n", &ramp().pixels[..]].concat()).unwrap(), ramp());
        let jpeg = GrayImage::decode(&ramp().to_jpeg(98).unwrap()).unwrap();
        assert!(jpeg.pixels.iter().zip(ramp().pixels).all(|(a, b)| a.abs_diff(b) <= 3));
    }

    #[test]
    fn cut_off_files_and_huge_claims_are_refused() {
        for bytes in [ramp().to_png().unwrap(), ramp().to_jpeg(90).unwrap(), b"P5 32 8 255 0123456789012345".to_vec()] {
            assert!(GrayImage::decode(&bytes[..bytes.len() * 3 / 4]).unwrap_err().to_string().contains("damaged"));
        }
        assert!(GrayImage::decode(b"P5 60000 60000 255 ").unwrap_err().to_string().contains("8192"));
    }

    proptest! {
        #![proptest_config(proptest::test_runner::Config { cases: 500, ..crate::seeded() })]

        #[test]
        fn a_damaged_file_gives_a_whole_image_or_a_message(bytes in prop_oneof![
            damaged(ramp().to_png().unwrap()),
            damaged(ramp().to_jpeg(50).unwrap()),
            damaged(*b"P5 3 2 1023 aabbccddeeff"),
        ]) {
            if let Ok(image) = GrayImage::decode(&bytes) {
                prop_assert!(GrayImage::new(image.width, image.height, image.pixels).is_ok());
            }
        }
    }
}
