//! PNG, JPEG, PGM, BMP and TIFF.

use std::io::Cursor;
use std::path::Path;

use image::codecs::jpeg::JpegEncoder;
use image::codecs::png::{CompressionType, FilterType, PngEncoder};
use image::{ColorType, ExtendedColorType, ImageDecoder, ImageEncoder, ImageError, ImageFormat, ImageReader};

use super::encoding::{Samples, check_size, demosaic, looks_like_mosaic};
use super::{Decoder, GrayImage, jpeg, tiff, video};
use crate::error::{Error, Result};
use crate::limits::MAX_MESSAGE_BYTES;
use crate::text::read_bytes;

type Decoded<T> = std::result::Result<T, String>;

/// An image file's samples, in the machine's byte order.
#[derive(PartialEq)]
pub(super) struct Unpacked {
    pub width: usize,
    pub height: usize,
    pub colour: ColorType,
    pub bytes: Vec<u8>,
}

impl Decoder {
    /// The image in a file.
    pub fn read(&mut self, path: &Path) -> Result<GrayImage> {
        self.decode(&read_bytes(path, MAX_MESSAGE_BYTES as u64)?).map_err(|cause| Error::file(path, cause))
    }

    /// The image that `bytes` hold as a file.
    pub fn decode(&mut self, bytes: &[u8]) -> Decoded<GrayImage> {
        self.decode_message(bytes, "")
    }

    /// The image in a `sensor_msgs/CompressedImage`, whose `format` is such as `bayer_rggb8; png compressed`.
    pub fn decode_message(&mut self, bytes: &[u8], format: &str) -> Decoded<GrayImage> {
        let format = format.trim().to_lowercase();
        let Unpacked { width, height, colour, bytes: mut pixels } = match image::guess_format(bytes) {
            Ok(ImageFormat::Jpeg) => jpeg::unpack(bytes)?,
            Ok(ImageFormat::Tiff) => tiff::unpack(bytes)?,
            Ok(known @ (ImageFormat::Png | ImageFormat::Pnm | ImageFormat::Bmp)) => unpack(bytes, known)?,
            _ if format.contains("compresseddepth") => return Err("is a depth image, not a camera's".into()),
            _ => {
                return Err(
                    video::refusal(bytes, &format).unwrap_or("is not a PNG, JPEG, PGM, BMP or TIFF image".into())
                );
            }
        };
        self.colour = None;
        if colour != ColorType::L8 {
            let samples = Samples {
                channels: colour.channel_count().into(),
                rgb: if colour.has_color() { [0, 1, 2] } else { [0; 3] },
                is_wide: colour.bytes_per_pixel() > colour.channel_count(),
            };
            self.colour = samples.colour(&pixels, width * samples.pixel_bytes(), [width, height]);
            let rows = pixels.chunks(width * samples.pixel_bytes());
            pixels = self.grey(rows, samples, cfg!(target_endian = "big"));
        }
        let image = GrayImage { width, height, pixels };
        if colour.has_color() {
            return Ok(image);
        }
        // image_transport names the encoding that it converted to, if it did, at the end.
        let is_stated = format.starts_with("bayer_") && !format.contains("mono");
        self.is_mosaic = self.is_mosaic.or_else(|| looks_like_mosaic(&image));
        if is_stated || self.is_mosaic == Some(true) {
            demosaic(&image).map_err(|error| error.to_string())
        } else {
            Ok(image)
        }
    }
}

pub(super) fn unpack(bytes: &[u8], format: ImageFormat) -> Decoded<Unpacked> {
    let explain = |error| match error {
        ImageError::Unsupported(error) => format!("is of a kind that is not read; convert it to PNG: {error}"),
        error => format!("is a damaged image: {error}"),
    };
    let source = ImageReader::with_format(Cursor::new(bytes), format).into_decoder().map_err(explain)?;
    let (width, height) = check_size(source.dimensions().0, source.dimensions().1)?;
    if source.total_bytes() > MAX_MESSAGE_BYTES as u64 {
        return Err(format!("unpacks to more than the limit of {MAX_MESSAGE_BYTES} bytes"));
    }
    let (colour, mut bytes) = (source.color_type(), vec![0; source.total_bytes() as usize]);
    source.read_image(&mut bytes).map_err(explain)?;
    Ok(Unpacked { width, height, colour, bytes })
}

impl GrayImage {
    /// The image that `bytes` hold as a file.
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

    fn encoded(image: image::DynamicImage, format: ImageFormat) -> Vec<u8> {
        let mut bytes = Cursor::new(Vec::new());
        image.write_to(&mut bytes, format).unwrap();
        bytes.into_inner()
    }

    fn ramp_as(format: ImageFormat) -> Vec<u8> {
        encoded(image::GrayImage::from_raw(32, 8, ramp().pixels).unwrap().into(), format)
    }

    #[test]
    fn bmp_and_tiff_give_the_pixels_back() {
        for format in [ImageFormat::Bmp, ImageFormat::Tiff] {
            assert_eq!(GrayImage::decode(&ramp_as(format)).unwrap(), ramp());
        }
        let mut floats = Cursor::new(Vec::new());
        let values: Vec<_> = ramp().pixels.into_iter().map(|grey| f32::from(grey) / 255.0).collect();
        let mut encoder = ::tiff::encoder::TiffEncoder::new(&mut floats).unwrap();
        encoder.write_image::<::tiff::encoder::colortype::Gray32Float>(32, 8, &values).unwrap();
        let grey = GrayImage::decode(floats.get_ref()).unwrap().pixels;
        assert!(grey.is_sorted() && grey[255] - grey[0] > 200);
    }

    #[test]
    fn a_usb_camera_may_leave_out_the_huffman_tables_and_the_end_marker() {
        let whole = ramp().to_jpeg(90).unwrap();
        let mut bare = whole.clone();
        while let Some(at) = bare.windows(2).position(|marker| marker == [0xff, 0xc4]) {
            bare.drain(at..at + 2 + usize::from(u16::from_be_bytes([bare[at + 2], bare[at + 3]])));
        }
        assert!(bare.len() < whole.len() - 200);
        for bytes in [&bare[..], &bare[..bare.len() - 2], &[&bare[..], &[0; 99]].concat()] {
            assert_eq!(GrayImage::decode(bytes).unwrap(), GrayImage::decode(&whole).unwrap());
        }
        assert!(GrayImage::decode(&whole[..whole.len() - 12]).unwrap_err().to_string().contains("cut off"));
    }

    #[test]
    fn a_bayer_mosaic_is_known_by_its_format_or_its_look() {
        let png = |tile: [[u8; 2]; 2]| {
            GrayImage::new(16, 16, tile.map(|row| row.repeat(8)).concat().repeat(8)).unwrap().to_png().unwrap()
        };
        assert_eq!(GrayImage::decode(&png([[200, 100], [100, 40]])).unwrap().pixels, [110; 256]);
        let stripes = png([[120, 120], [100, 100]]);
        assert_eq!(
            Decoder::default().decode_message(&stripes, "bayer_rggb8; png compressed ").unwrap().pixels,
            [110; 256]
        );
        assert_eq!(Decoder::default().decode_message(&stripes, "mono8; png compressed ").unwrap().pixels[0], 120);
    }

    #[test]
    fn video_is_named_with_the_way_to_decode_it() {
        for (bytes, format, name) in [
            (&b"\0\0\0\x01\x67\x42"[..], "", "H.264"),
            (b"\0\0\0\x01\x40\x01", "", "H.265"),
            (b"data", "VP9", "VP9"),
            (b"\0\0\0\x20ftypisom", "", "MP4"),
        ] {
            let error = Decoder::default().decode_message(bytes, format).unwrap_err();
            assert!(error.contains(name) && error.contains("ffmpeg -i"), "{error}");
        }
    }

    proptest! {
        #![proptest_config(proptest::test_runner::Config { cases: 500, ..crate::seeded() })]

        #[test]
        fn a_damaged_file_gives_a_whole_image_or_a_message(bytes in prop_oneof![
            damaged(ramp().to_png().unwrap()),
            damaged(ramp().to_jpeg(50).unwrap()),
            damaged(ramp_as(ImageFormat::Bmp)),
            damaged(ramp_as(ImageFormat::Tiff)),
            damaged(*b"P5 3 2 1023 aabbccddeeff"),
        ]) {
            if let Ok(image) = GrayImage::decode(&bytes) {
                prop_assert!(GrayImage::new(image.width, image.height, image.pixels).is_ok());
            }
        }
    }
}
