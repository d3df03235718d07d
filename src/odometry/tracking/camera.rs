//! One camera's images, and the search for its landmarks in them.

use nalgebra::Vector2;

use super::attached::{AttachedRegions, has_stayed};
use super::coarse::{ImagePair, WIDE_LEVEL, descend};
use super::depth::DepthFinder;
use super::dots::DotFilter;
use super::rows::misalignment;
use super::seed::{Canvas, Seeder, Seeds, detect};
use super::whole::align_whole;
use crate::camera::{GrayImage, Stamp};
use crate::error::Result;
use crate::features::track::{Pyramid, Warp};
use crate::geometry::{Pose, UncertainPose};
use crate::odometry::camera_model::{CameraModel, Viewpoint};
use crate::odometry::config::OdometryConfig;
use crate::odometry::landmark::{Landmark, Search};
use crate::rig::Frame;

/// The coarsest level of a pyramid is about this many pixels across.
const COARSEST_WIDTH: usize = 80;
/// A landmark whose depth leaves its position less certain than this, in pixels, is first followed from the last image.
const MAX_DIRECT_SIGMA: f64 = 1.5;
/// Pixels around a landmark that a mask must leave open: its patch.
const MASK_MARGIN: f32 = 7.0;
/// An image's sharpness is measured on this many rows. A pixel of this grey level or more is burnt out.
const SAMPLED_ROWS: usize = 24;
const BURNT_LEVEL: u8 = 250;

/// Landmarks with where the last located image shows them.
pub type Sightings<'a> = Vec<(&'a Landmark, Vector2<f32>)>;

#[derive(Default)]
pub struct CameraTracker {
    /// None while the camera delivers nothing.
    frame: Option<Frame>,
    current: Pyramid,
    /// The last image in which the camera was located, and its pose then.
    last: Pyramid,
    last_frame: Option<Frame>,
    odom_from_last: Option<Pose>,
    /// The pose of the current image, once it is accepted as located.
    odom_from_current: Option<Pose>,
    depth: DepthFinder,
    seeder: Seeder,
    dots: DotFilter,
    attached: AttachedRegions,
}

impl CameraTracker {
    pub fn load(&mut self, frame: Option<&Frame>) -> Result<()> {
        if let Some(pose) = self.odom_from_current.take() {
            std::mem::swap(&mut self.last, &mut self.current);
            (self.odom_from_last, self.last_frame) = (Some(pose), self.frame.take());
        }
        self.frame = frame.map(|frame| self.dots.apply(frame)).transpose()?;
        if let Some(frame) = &self.frame {
            let levels = 1 + (frame.camera.width / COARSEST_WIDTH).max(2).ilog2() as usize;
            self.current.rebuild(&frame.image, levels);
            self.depth.load(frame, levels);
        }
        Ok(())
    }

    /// The current frame, as it is tracked.
    pub fn frame(&self) -> Option<&Frame> {
        self.frame.as_ref()
    }

    /// Makes the current image the one that the next is compared with.
    pub fn accept(&mut self, viewpoint: &Viewpoint) {
        self.odom_from_current = Some(viewpoint.camera_from_odom.inverse());
    }

    pub fn depth(&mut self) -> &mut DepthFinder {
        &mut self.depth
    }

    /// Looks again at what seems fixed to the camera, which has moved on.
    pub fn review_attached(&mut self) {
        if self.frame.is_some() {
            self.attached.review(&self.current);
        }
    }

    /// Whether it has a projector's dots, and the fraction of the image that is fixed to the camera.
    pub fn obstructions(&self) -> (bool, f64) {
        (self.dots.is_active(), self.attached.fraction())
    }

    /// Aligns `landmark` from `warp`, where it is predicted.
    pub fn search(&self, landmark: &Landmark, warp: &Warp) -> Search {
        let is_vague = f64::from(warp.parallax.norm_squared()) * landmark.disparity_variance > MAX_DIRECT_SIGMA.powi(2);
        let last = landmark.last_pixel().filter(|_| is_vague);
        let centre = last.and_then(|last| descend(&self.last, &self.current, last, *warp)).unwrap_or(warp.centre);
        if self.is_masked(&centre) {
            Search::OutOfView
        } else {
            landmark.search(&self.current, &Warp { centre, ..*warp })
        }
    }

    /// Marks the place of `landmark` as fixed to the camera if it has not moved in the image.
    pub fn mark_if_attached(&mut self, landmark: &Landmark) -> bool {
        let Some(track) = landmark.track.as_ref().filter(|track| has_stayed(track, &self.current)) else {
            return false;
        };
        self.attached.mark(&self.place(&Warp::at(track.template.centre).centre_in_base(track.level)), track);
        true
    }

    /// The camera's rough pose near `predicted`, and how many of `landmarks` agree.
    pub fn follow(&self, model: &CameraModel, landmarks: Sightings, predicted: &Pose) -> Option<(Pose, usize)> {
        let (last, current) = (&self.last, &self.current);
        ImagePair { model, odom_from_last: self.odom_from_last?, last, current, landmarks }.follow(predicted)
    }

    /// The same with no prediction.
    pub fn match_widely(
        &mut self,
        config: &OdometryConfig,
        model: &CameraModel,
        landmarks: Sightings,
    ) -> Result<Option<(Pose, usize)>> {
        let (Some(odom_from_last), mut corners) = (self.odom_from_last, Vec::new()) else { return Ok(None) };
        detect(self.current.level(WIDE_LEVEL), config.detector, config.min_contrast, &mut corners)?;
        let images = ImagePair { model, odom_from_last, last: &self.last, current: &self.current, landmarks };
        Ok(images.match_widely(&mut self.depth, &mut corners))
    }

    /// The camera's motion since its image at `stamp`, near `predicted`, by the two whole images.
    pub fn align_whole(&self, stamp: Stamp, predicted: &UncertainPose) -> Option<UncertainPose> {
        let last = self.last_frame.as_ref().filter(|last| last.stamp == stamp)?;
        align_whole((last, &self.last), (self.frame.as_ref()?, &self.current), predicted)
    }

    /// New landmarks for `keyframe`, away from the `taken` pixels, which come with their disparities.
    pub fn seed(
        &mut self,
        config: &OdometryConfig,
        (model, viewpoint): (&CameraModel, Viewpoint),
        keyframe: usize,
        taken: (Vec<Vector2<f32>>, Vec<f64>),
    ) -> Result<Seeds> {
        let (mut seeder, mut depth) = (std::mem::take(&mut self.seeder), std::mem::take(&mut self.depth));
        let is_allowed = |pixel: &Vector2<f32>| !self.attached.contains(&self.place(pixel)) && !self.is_masked(pixel);
        let camera = self.frame.as_ref().map_or(0, |frame| frame.index);
        let canvas = Canvas { camera, keyframe, model, viewpoint, pyramid: &self.current, is_allowed: &is_allowed };
        let seeds = seeder.seed(config, &canvas, &mut depth, taken);
        (self.seeder, self.depth) = (seeder, depth);
        seeds
    }

    /// The pitch and roll of a right camera that has been knocked.
    pub fn misalignment(&mut self, model: &CameraModel) -> Option<(f64, f64)> {
        misalignment(model, &self.current, &mut self.depth)
    }

    /// Fine detail over coarse detail, times the fraction of the image that is not burnt out. It falls with blur and
    /// with overexposure, and hardly with darkness.
    pub fn sharpness(&self) -> f64 {
        let energy = |level: usize| {
            let image = self.current.level(level);
            let rows = (0..image.height - 1).step_by(image.height.div_ceil(SAMPLED_ROWS));
            let squares =
                |a: &[u8], b: &[u8]| a.iter().zip(b).map(|(a, b)| u32::from(a.abs_diff(*b)).pow(2)).sum::<u32>();
            let sums =
                rows.map(|row| [&image.row(row)[1..], image.row(row + 1)].map(|other| squares(image.row(row), other)));
            sums.fold([1.0; 2], |totals, sums| [totals[0] + f64::from(sums[0]), totals[1] + f64::from(sums[1])])
        };
        let (fine, coarse) = (energy(0), energy(self.current.levels().min(3) - 1));
        let images = self.frame.iter().flat_map(|frame| [Some(&frame.image), frame.partner()]).flatten();
        let burnt = images.map(|image| burnt_fraction(image)).fold(0.0, f64::max);
        // Motion blurs one direction.
        (fine[0] / coarse[0]).min(fine[1] / coarse[1]) * (1.0 - burnt)
    }

    fn place(&self, pixel: &Vector2<f32>) -> Vector2<f32> {
        let image = self.current.level(0);
        pixel.component_div(&Vector2::new(image.width, image.height).cast())
    }

    fn is_masked(&self, pixel: &Vector2<f32>) -> bool {
        let Some(mask) = self.frame.as_ref().and_then(|frame| frame.mask.as_ref()) else { return false };
        let at =
            |coordinate: f32, side: f32, length: usize| ((coordinate + side * MASK_MARGIN) as usize).min(length - 1);
        let corners = [(0.0, 0.0), (-1.0, -1.0), (-1.0, 1.0), (1.0, -1.0), (1.0, 1.0)];
        corners.iter().any(|&(x, y)| mask.row(at(pixel.y, y, mask.height))[at(pixel.x, x, mask.width)] == 0)
    }
}

fn burnt_fraction(image: &GrayImage) -> f64 {
    let rows = (0..image.height).step_by(image.height.div_ceil(SAMPLED_ROWS));
    let burnt = rows.clone().map(|row| image.row(row).iter().filter(|&&pixel| pixel >= BURNT_LEVEL).count());
    burnt.sum::<usize>() as f64 / (rows.len() * image.width) as f64
}
