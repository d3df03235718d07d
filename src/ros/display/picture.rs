//! Camera images with a caption and marks, for people.

use opencv::core::{CV_8UC3, Mat, MatTraitConst, MatTraitConstManual, Point, Rect, Scalar};
use opencv::imgproc::{self, FILLED, FONT_HERSHEY_SIMPLEX, LINE_8, LINE_AA};
use r2r::sensor_msgs::msg::Image;
use r2r::std_msgs::msg::Header;

use super::Colour;
use crate::camera::GrayImage;
use crate::error::Result;

/// A caption's height as a share of the picture's width, so that it reads the same in a panel of any size.
const CAPTION_HEIGHT: f64 = 1.0 / 16.0;
/// The height of OpenCV's font at scale 1, with room above and below, in pixels.
const LINE_HEIGHT: f64 = 40.0;
/// A dot's radius as a share of the width.
const DOT_RADIUS: f64 = 1.0 / 150.0;
/// Pixels between two images.
const GAP: usize = 8;

/// Red, green and blue.
pub struct Picture(Mat);

impl Picture {
    /// `images` in a row, aligned at the top.
    pub fn of(images: &[&GrayImage]) -> Result<Self> {
        let width = images.iter().map(|image| image.width + GAP).sum::<usize>().saturating_sub(GAP);
        let height = images.iter().map(|image| image.height).max().unwrap_or(0);
        let mut canvas = Mat::new_rows_cols_with_default(height as i32, width as i32, CV_8UC3, Scalar::default())?;
        let mut left = 0;
        for image in images {
            let place = Rect::new(left, 0, image.width as i32, image.height as i32);
            imgproc::cvt_color_def(&image.as_mat()?, &mut Mat::roi_mut(&mut canvas, place)?, imgproc::COLOR_GRAY2RGB)?;
            left += place.width + GAP as i32;
        }
        Ok(Self(canvas))
    }

    pub fn dot(&mut self, column: f32, row: f32, colour: Colour) -> Result<()> {
        let radius = (f64::from(self.0.cols()) * DOT_RADIUS).round().max(1.0) as i32;
        let centre = Point::new(column.round() as i32, row.round() as i32);
        Ok(imgproc::circle(&mut self.0, centre, radius, scalar(colour), FILLED, LINE_8, 0)?)
    }

    /// Writes `text` on a band of `colour` across the top.
    pub fn caption(&mut self, text: &str, colour: Colour) -> Result<()> {
        let height = f64::from(self.0.cols()) * CAPTION_HEIGHT;
        let band = Rect::new(0, 0, self.0.cols(), height as i32);
        imgproc::rectangle(&mut self.0, band, scalar(colour), FILLED, LINE_8, 0)?;
        let (start, scale) = (Point::new(band.height / 4, band.height * 3 / 4), height / LINE_HEIGHT);
        let (black, thickness) = (Scalar::default(), (2.0 * scale).round().max(1.0) as i32);
        Ok(imgproc::put_text(&mut self.0, text, start, FONT_HERSHEY_SIMPLEX, scale, black, thickness, LINE_AA, false)?)
    }

    pub fn write(&self, header: Header) -> Result<Image> {
        let (width, height, data) = (self.0.cols() as u32, self.0.rows() as u32, self.0.data_bytes()?.to_vec());
        Ok(Image { header, height, width, encoding: "rgb8".into(), is_bigendian: 0, step: 3 * width, data })
    }
}

fn scalar(colour: Colour) -> Scalar {
    let [red, green, blue] = colour.map(|part| 255.0 * f64::from(part));
    Scalar::new(red, green, blue, 0.0)
}
