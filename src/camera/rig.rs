//! From a calibration and two grey images to a rectified frame.

use super::calibration::Reading;
use super::pair_check::{MIN_MATCHES, RowFit};
use super::pair_match::{Match, match_pair};
use super::rectify::Rectifier;
use super::{Calibration, CameraModel, ColourImage, GrayImage, ImageState, Rectified};
use crate::error::{Error, Result};
use crate::geometry::StereoCamera;

/// The pair is checked on every tenth frame until there is a verdict, but no more often than this.
const MAX_CHECKS: usize = 20;
const CHECK_INTERVAL: usize = 10;

/// A calibrated camera or pair of cameras.
pub struct Rig {
    /// As it was stated, and as it applies to the images.
    stated: Calibration,
    calibration: Calibration,
    baseline: f64,
    /// The first images' topic or folder.
    name: String,
    state: ImageState,
    reading: Reading,
    /// Whether the second input is the left camera.
    is_swapped: bool,
    rectifier: Option<Rectifier>,
    /// Frames so far, while the pair is still to be checked.
    unchecked: Option<usize>,
    warnings: Vec<String>,
}

impl Rig {
    /// `name` is the topic or folder of the left images. The baseline of a single camera is zero.
    pub fn new(calibration: Calibration, baseline: f64, state: ImageState, name: &str) -> Self {
        let reading = calibration.first_reading(state, name);
        let mut rig = Self {
            is_swapped: calibration.is_second_left(reading),
            stated: calibration.clone(),
            calibration,
            baseline,
            name: name.to_owned(),
            state,
            reading,
            rectifier: None,
            unchecked: Some(0),
            warnings: Vec::new(),
        };
        if rig.is_swapped {
            rig.warn("by the calibration this camera is on the right, so poses are those of the other one");
        }
        rig
    }

    /// Takes a new calibration of the same cameras. What the images have shown is kept, unless TF has brought or taken
    /// the rotation between the cameras.
    pub fn recalibrate(&mut self, calibration: Calibration, baseline: f64) {
        self.baseline = baseline;
        if calibration == self.stated {
            return;
        }
        let reading = calibration.first_reading(self.state, &self.name);
        if reading != self.stated.first_reading(self.state, &self.name) {
            (self.reading, self.unchecked) = (reading, Some(0));
        }
        (self.stated, self.calibration, self.rectifier) = (calibration.clone(), calibration, None);
    }

    /// Rectifies a pair, or a single camera's image.
    pub fn frame(&mut self, left: GrayImage, right: Option<GrayImage>) -> Result<Rectified> {
        if let Some(cause) = right.as_ref().and_then(|right| size_mismatch(&left, right)) {
            return Err(Error::input(&self.name, cause));
        }
        self.prepare([left.width, left.height])?;
        if let (Some(frames), Some(right)) = (self.unchecked, &right) {
            self.unchecked = Some(frames + 1).filter(|&next| next < MAX_CHECKS * CHECK_INTERVAL);
            if frames % CHECK_INTERVAL == 0 {
                self.check(&left, right)?;
            }
        }
        let rectifier = self.rectifier()?;
        let (left, right) = match (rectifier.apply(0, left)?, right.map(|right| rectifier.apply(1, right)).transpose()?)
        {
            (first, Some(second)) if self.is_swapped => (second, Some(first)),
            in_order => in_order,
        };
        Ok(Rectified { camera: self.camera(rectifier), left, right })
    }

    /// Checks the pair anew from the next frame on, as at the start.
    pub fn check_again(&mut self) {
        self.unchecked = Some(0);
    }

    /// Whether the physical left camera is the second input.
    pub fn is_swapped(&self) -> bool {
        self.is_swapped
    }

    /// Rectifies depths that are registered to the delivered left image of the last frame.
    pub fn rectify_depth(&self, metres: Vec<f32>) -> Vec<f32> {
        match &self.rectifier {
            Some(rectifier) => rectifier.apply_to_depth(self.is_swapped.into(), metres),
            None => metres,
        }
    }

    /// Rectifies the left camera's colours, given those of the last frame's first and second image.
    pub fn rectify_colour(&self, [first, second]: [Option<ColourImage>; 2]) -> Option<ColourImage> {
        let colour = if self.is_swapped { second } else { first };
        Some(self.rectifier.as_ref()?.apply_to_colour(self.is_swapped.into(), colour?))
    }

    /// Rectifies a mask of the delivered left image of the last frame. A pixel that touches a masked one is masked.
    pub fn rectify_mask(&self, mut mask: GrayImage) -> Result<GrayImage> {
        let rectifier = self.rectifier()?;
        if [mask.width, mask.height] != rectifier.source_size {
            let [width, height] = rectifier.source_size;
            let cause = format!("its mask is {}x{} but its images are {width}x{height}", mask.width, mask.height);
            return Err(Error::input(&self.name, cause));
        }
        mask.pixels.iter_mut().for_each(|pixel| *pixel = if *pixel == 0 { 0 } else { u8::MAX });
        let mut mask = rectifier.apply(self.is_swapped.into(), mask)?;
        mask.pixels.iter_mut().for_each(|pixel| *pixel = if *pixel == u8::MAX { u8::MAX } else { 0 });
        Ok(mask)
    }

    /// The calibration as it was applied to the last frame.
    pub fn model(&self) -> Option<CameraModel> {
        let rectifier = self.rectifier.as_ref()?;
        let mut lenses: Vec<_> = self.calibration.inputs().zip(rectifier.lenses.iter().copied()).collect();
        if self.is_swapped {
            lenses.reverse();
        }
        Some(CameraModel::new(lenses, rectifier.source_size, self.camera(rectifier)))
    }

    fn rectifier(&self) -> Result<&Rectifier> {
        self.rectifier.as_ref().ok_or_else(|| Error::failure(&self.name, "has no rectification"))
    }

    fn camera(&self, rectifier: &Rectifier) -> StereoCamera {
        let left = &rectifier.lenses[usize::from(self.is_swapped)];
        let left_from_rectified = left.optical_from_camera * left.camera_from_rectified;
        StereoCamera { baseline: self.baseline, left_from_rectified, ..rectifier.camera }
    }

    /// Builds the rectifier on the first frame and after a change of resolution.
    fn prepare(&mut self, size: [usize; 2]) -> Result<()> {
        if self.rectifier.as_ref().is_some_and(|ready| ready.source_size == size) {
            return Ok(());
        }
        let remark = self.calibration.settle_size(size);
        self.adopt(self.reading, size)?;
        let doubt = self.rectifier()?.lenses.iter().find_map(|lens| lens.distortion.doubt());
        remark.iter().chain(&doubt).for_each(|remark| tracing::warn!("{}: {remark}", self.calibration.source));
        Ok(())
    }

    fn adopt(&mut self, reading: Reading, size: [usize; 2]) -> Result<()> {
        let lenses = self.calibration.lenses(reading, size).map_err(|cause| self.calibration.error(cause))?;
        self.rectifier = Some(Rectifier::new(lenses, size, &self.calibration.source)?);
        self.reading = reading;
        Ok(())
    }

    /// Adopts the reading that explains the images best, and says what was wrong.
    fn check(&mut self, first: &GrayImage, second: &GrayImage) -> Result<()> {
        let (matches, size) = (self.matches(first, second)?, [first.width, first.height]);
        if first == second && matches.len() >= MIN_MATCHES {
            self.unchecked = None;
            self.warn("left and right are the same image; give two cameras");
            return Ok(());
        }
        let lenses = self.rectifier()?.lenses.clone();
        let Some(mut fit) = RowFit::new(&matches, &lenses, size[0]) else { return Ok(()) };
        let others = self.calibration.readings().into_iter().filter_map(|reading| {
            let other = self.calibration.lenses(reading, size).ok()?;
            let is_same = other.iter().zip(&lenses).all(|(one, other)| one.is_like(other));
            Some((reading, RowFit::new(&matches, &other, size[0]).filter(|_| !is_same)?))
        });
        let (assumed, others) = (self.reading, others.collect::<Vec<_>>());
        let is_allowed = |reading: &Reading| self.state == ImageState::Auto || reading.is_raw == assumed.is_raw;
        let (allowed, forbidden): (Vec<_>, Vec<_>) = others.into_iter().partition(|(reading, _)| is_allowed(reading));
        for (reading, other) in &allowed {
            if other.beats(&fit) && self.adopt(*reading, size).is_ok() {
                fit = *other;
                self.is_swapped = self.calibration.is_second_left(*reading);
            }
        }
        if let Some(is_second_left) = fit.is_second_left.filter(|_| fit.is_usable()) {
            self.is_swapped = is_second_left;
        }
        self.report(assumed, &fit, forbidden.iter().any(|(_, other)| other.beats(&fit)));
        let is_open = |(reading, other): &(Reading, RowFit)| {
            !reading.is_exchanged && reading.is_raw != self.reading.is_raw && !fit.beats(other)
        };
        if !fit.is_usable() || (fit.is_second_left.is_some() && !allowed.iter().any(is_open)) {
            self.unchecked = None;
        }
        Ok(())
    }

    /// Pixels of the delivered images. They are found in the rectified ones, where the patches look alike.
    fn matches(&self, first: &GrayImage, second: &GrayImage) -> Result<Vec<Match>> {
        let rectifier = self.rectifier()?;
        let delivered = |pixels: Match| {
            [0, 1].map(|side| {
                let ray = rectifier.camera.ray(pixels[side][0], pixels[side][1]);
                rectifier.lenses[side].pixel(ray.x, ray.y)
            })
        };
        let matches = match_pair(&rectifier.apply(0, first.clone())?, &rectifier.apply(1, second.clone())?)?;
        Ok(matches.into_iter().map(delivered).collect())
    }

    /// Names each way in which the reading in use differs from the `assumed` one, and what it leaves unexplained.
    fn report(&mut self, assumed: Reading, fit: &RowFit, is_state_contradicted: bool) {
        let (reading, state) = (self.reading, |is_raw| if is_raw { "raw" } else { "rectified" });
        if is_state_contradicted {
            let (set, found) = (state(reading.is_raw), state(!reading.is_raw));
            self.warn(&format!("camera.images is {set}, which is used, but the images look {found}"));
        } else if reading.is_raw != assumed.is_raw {
            let (found, value) = (if reading.is_raw { "not" } else { "already" }, state(reading.is_raw));
            self.warn(&format!("the images are {found} rectified, and are treated so; set camera.images to {value}"));
        }
        if let Some(remark) = self.calibration.remark_on(reading, assumed) {
            self.warn(remark);
        }
        if reading.is_exchanged && !self.is_swapped {
            self.warn("the left and the right calibration are swapped, and are swapped back; exchange the two");
        } else if reading.is_exchanged || self.is_swapped != self.calibration.is_second_left(reading) {
            let or =
                if self.calibration.has_extrinsics() { ", or invert the transform between the cameras" } else { "" };
            self.warn(&format!("left and right are swapped, and are swapped back; exchange the two inputs{or}"));
        }
        if !is_state_contradicted {
            fit_warnings(fit).iter().for_each(|warning| self.warn(warning));
        }
    }

    /// Logs `text`, unless it has been logged with other numbers.
    fn warn(&mut self, text: &str) {
        let kind = text.replace(char::is_numeric, "");
        if !self.warnings.contains(&kind) {
            tracing::warn!("{}: {text}", self.name);
            self.warnings.push(kind);
        }
    }
}

/// What `fit` leaves unexplained, and the likely cause.
fn fit_warnings(fit: &RowFit) -> Vec<String> {
    const CHECK_LENS: &str = "check the calibration's distortion model and coefficients";
    const CHECK_PAIR: &str = "check that both cameras take their images at the same instant, and that the calibration \
                              and its distortion model are theirs";
    let degrees = fit.rotation.to_degrees();
    let of_lens = match fit.radial {
        Some(radial) => Some(format!("the rectified images still have a radial distortion of about {radial:.2}")),
        None if fit.rows_agree() && fit.is_warped() => {
            Some(format!("rows part towards the corners, as if one camera had turned by {degrees:.1} degrees"))
        }
        None => None,
    };
    let of_rows = (!fit.rows_agree()).then(|| {
        let advice = match fit.is_usable() {
            // A zoom moves rows about a third as far as a rotation of the same size does.
            true if fit.zoom > 3.0 * fit.rotation => {
                format!("one image is {:.1}% larger; {CHECK_PAIR}", 100.0 * fit.zoom)
            }
            true => format!("one camera has turned by {degrees:.1} degrees, which odometry corrects as it runs"),
            false => format!("{CHECK_PAIR}, or calibrate again"),
        };
        let rows = fit.median_error;
        format!("the pair is not rectified: the same points lie {rows:.0} rows apart in left and right; {advice}")
    });
    of_lens
        .map(|fault| format!("{fault}, which falsifies the scale; {CHECK_LENS}"))
        .into_iter()
        .chain(of_rows)
        .collect()
}

/// What is wrong, if the two images differ in size.
pub fn size_mismatch(left: &GrayImage, right: &GrayImage) -> Option<String> {
    let size = |image: &GrayImage| format!("{}x{}", image.width, image.height);
    ((left.width, left.height) != (right.width, right.height)).then(|| {
        format!("the left image is {} but the right is {}; both must have the same size", size(left), size(right))
    })
}
