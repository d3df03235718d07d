//! The pixel encodings of `sensor_msgs/Image`, turned to grey.

use opencv::core::{Mat, MatTraitConstManual, Size};

use super::window::Window;
use super::{ColourImage, GrayImage};
use crate::limits::MAX_IMAGE_SIDE;
use crate::text::excerpt;

/// How the bytes of an uncompressed image are arranged.
#[derive(Debug, Clone)]
pub struct RawLayout {
    pub width: u32,
    pub height: u32,
    /// Bytes from one row to the next.
    pub step: u32,
    pub encoding: String,
    pub is_bigendian: bool,
}

/// Turns the images of one camera or pair to grey.
#[derive(Debug, Default)]
pub struct Decoder {
    pub(super) window: Window,
    /// Whether its grey image files are Bayer mosaics, once one with enough texture has been seen.
    pub(super) is_mosaic: Option<bool>,
    /// The colours of the last image, if it had any.
    pub(super) colour: Option<ColourImage>,
}

/// The samples of one pixel.
#[derive(Clone, Copy)]
pub(super) struct Samples {
    pub channels: usize,
    /// The channels of red, green and blue. All the same where one channel holds the brightness.
    pub rgb: [usize; 3],
    /// Two bytes a sample.
    pub is_wide: bool,
}

impl Samples {
    fn of(encoding: &str) -> Option<Self> {
        let (channels, rgb) = match encoding {
            "mono8" | "8uc1" | "mono16" | "16uc1" | "nv12" | "nv21" | "nv24" => (1, [0; 3]),
            "rgb8" | "rgb16" => (3, [0, 1, 2]),
            "bgr8" | "bgr16" | "8uc3" | "16uc3" => (3, [2, 1, 0]),
            "rgba8" | "rgba16" => (4, [0, 1, 2]),
            "bgra8" | "bgra16" | "8uc4" | "16uc4" => (4, [2, 1, 0]),
            "yuv422" | "uyvy" => (2, [1; 3]),
            "yuv422_yuy2" | "yuyv" => (2, [0; 3]),
            _ if encoding.starts_with("bayer_") => (1, [0; 3]),
            _ => return None,
        };
        Some(Self { channels, rgb, is_wide: encoding.contains("16") })
    }

    pub fn pixel_bytes(&self) -> usize {
        self.channels << usize::from(self.is_wide)
    }

    /// The colours of an image whose rows are `step` bytes apart, if it has a byte for each of red, green and blue.
    pub fn colour(&self, data: &[u8], step: usize, size: [usize; 2]) -> Option<ColourImage> {
        let colour_at = |column, row| self.rgb.map(|channel| data[row * step + column * self.channels + channel]);
        (self.rgb[0] != self.rgb[1] && !self.is_wide).then(|| ColourImage::sample(size, colour_at))
    }
}

impl Decoder {
    /// The colours of the image that it last turned to grey, if that had any.
    pub fn take_colour(&mut self) -> Option<ColourImage> {
        self.colour.take()
    }

    /// The grey image of `data`.
    pub fn convert(&mut self, layout: &RawLayout, data: Vec<u8>) -> Result<GrayImage, String> {
        let encoding = layout.encoding.trim().to_lowercase();
        let samples = Samples::of(&encoding).ok_or_else(|| {
            format!("has the encoding `{}`; use a mono, RGB, BGR, Bayer or YUV image", excerpt(&layout.encoding))
        })?;
        let (width, height) = check_size(layout.width, layout.height)?;
        let row_bytes = width * samples.pixel_bytes();
        // Some drivers leave the step unset, or count it in pixels.
        let is_packed = data.len() == row_bytes * height;
        let step = if is_packed { row_bytes } else { layout.step as usize };
        if step < row_bytes || (data.len() as u64) < step as u64 * (height as u64 - 1) + row_bytes as u64 {
            let bytes = data.len();
            return Err(format!("{bytes} bytes with a step of {step} do not make a {width}x{height} {encoding} image"));
        }
        let size = [width, height];
        self.colour =
            samples.colour(&data, step, size).or_else(|| ColourImage::of_encoded(&encoding, &data, step, size));
        let pixels = if is_packed && samples.pixel_bytes() == 1 {
            data
        } else {
            self.grey(data.chunks(step).take(height).map(|row| &row[..row_bytes]), samples, layout.is_bigendian)
        };
        let image = GrayImage { width, height, pixels };
        if encoding.starts_with("bayer_") { demosaic(&image).map_err(|error| error.to_string()) } else { Ok(image) }
    }

    pub(super) fn grey<'a>(
        &mut self,
        rows: impl Iterator<Item = &'a [u8]>,
        samples: Samples,
        is_bigendian: bool,
    ) -> Vec<u8> {
        let luma = |[red, green, blue]: [u32; 3]| (77 * red + 150 * green + 29 * blue + 128) >> 8;
        if !samples.is_wide {
            let mut grey = Vec::new();
            for row in rows {
                let pixels = row.chunks_exact(samples.channels);
                grey.extend(pixels.map(|pixel| luma(samples.rgb.map(|channel| pixel[channel].into())) as u8));
            }
            return grey;
        }
        let (high, low) = if is_bigendian { (0, 1) } else { (1, 0) };
        let sample =
            |pixel: &[u8], channel: usize| u16::from_be_bytes([high, low].map(|byte| pixel[2 * channel + byte]));
        let mut wide = Vec::new();
        for row in rows {
            let pixels = row.chunks_exact(samples.pixel_bytes());
            wide.extend(pixels.map(|pixel| luma(samples.rgb.map(|channel| sample(pixel, channel).into())) as u16));
        }
        self.window.apply(&wide)
    }
}

/// The size that a header claims, if it is within the limit.
pub(super) fn check_size(width: u32, height: u32) -> Result<(usize, usize), String> {
    if [width, height].iter().all(|&side| (1..=MAX_IMAGE_SIDE).contains(&(side as usize))) {
        return Ok((width as usize, height as usize));
    }
    Err(format!("claims to be {width}x{height}; each side must be 1 to {MAX_IMAGE_SIDE} pixels"))
}

/// In a picture neighbours differ less than pixels two apart, and in a Bayer mosaic more, along rows and along columns.
/// None if the image is too flat to tell.
pub(super) fn looks_like_mosaic(image: &GrayImage) -> Option<bool> {
    /// Noise alone gives a ratio of 1, and a picture one near 0.6.
    const MIN_RATIO: f64 = 1.3;
    const MIN_MEAN_DIFFERENCE: f64 = 0.5;
    let difference = |offset: usize| {
        let pairs = image.pixels.iter().zip(image.pixels.get(offset..).unwrap_or_default()).step_by(7);
        let count = pairs.len().max(1);
        pairs.map(|(a, b)| f64::from(a.abs_diff(*b))).sum::<f64>() / count as f64
    };
    let differences = [1, image.width].map(|step| (difference(step), difference(2 * step)));
    let is_mosaic = differences.iter().all(|(near, far)| *near > MIN_RATIO * far);
    (differences[0].0 > MIN_MEAN_DIFFERENCE).then_some(is_mosaic && image.height > 2)
}

/// The 3x3 binomial filter weighs red, green and blue as 1:2:1 at every pixel, whichever the Bayer pattern.
pub(super) fn demosaic(mosaic: &GrayImage) -> crate::error::Result<GrayImage> {
    let mut grey = Mat::default();
    opencv::imgproc::gaussian_blur_def(&mosaic.as_mat()?, &mut grey, Size::new(3, 3), 0.0)?;
    GrayImage::new(mosaic.width, mosaic.height, grey.data_bytes()?.to_vec())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn layout(encoding: &str, width: u32, height: u32, step: u32) -> RawLayout {
        RawLayout { width, height, step, encoding: encoding.into(), is_bigendian: false }
    }

    #[test]
    fn each_encoding_gives_its_brightness() {
        let cases: [(&str, &[u8], u8); 5] = [
            ("8UC1", &[90], 90),
            ("rgb8", &[200, 0, 0], 60),
            ("bgra8", &[0, 0, 200, 255], 60),
            ("yuv422", &[128, 90], 90),
            ("yuv422_yuy2", &[90, 128], 90),
        ];
        for (encoding, pixel, grey) in cases {
            let row = [pixel, pixel, &[7; 3]].concat();
            let image = Decoder::default().convert(&layout(encoding, 2, 2, row.len() as u32), row.repeat(2));
            assert_eq!(image.unwrap().pixels, [grey; 4], "{encoding}");
        }
    }

    #[test]
    fn a_coloured_wall_shows_no_bayer_pattern() {
        let mosaic = [[200, 100, 200, 100], [100, 40, 100, 40]].concat().repeat(2);
        assert_eq!(Decoder::default().convert(&layout("bayer_rggb8", 4, 4, 4), mosaic).unwrap().pixels, [110; 16]);
    }

    #[test]
    fn wide_samples_are_read_in_either_byte_order() {
        let samples = [0x0100u16, 0x01ff, 0x0300];
        for (is_bigendian, bytes) in [(true, samples.map(u16::to_be_bytes)), (false, samples.map(u16::to_le_bytes))] {
            let layout = RawLayout { is_bigendian, ..layout("mono16", 3, 1, 6) };
            assert_eq!(Decoder::default().convert(&layout, bytes.concat()).unwrap().pixels, [26, 127, 230]);
        }
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn any_layout_gives_a_whole_image_or_a_message(
            encoding in "mono8|mono16|rgba16|bgr8|uyvy|bayer_gbrg16|32FC1",
            (width, height, step, bytes) in (0..5u32, 0..5u32, 0..40u32, 0..160usize),
        ) {
            if let Ok(image) = Decoder::default().convert(&layout(&encoding, width, height, step), vec![9; bytes]) {
                prop_assert_eq!(image.pixels.len(), (width * height) as usize);
            }
        }
    }
}
