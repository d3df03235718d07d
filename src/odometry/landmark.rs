//! A point of the local map, with what was measured of it.

use nalgebra::{Matrix2, Matrix3, Vector2, Vector3};

use crate::features::track::{Alignment, Pyramid, Slope, Template, Warp};
use crate::geometry::{Correspondence, Pose, StereoCamera};

/// A patch that correlates less than this is not the same patch.
const MIN_CORRELATION: f32 = 0.8;
/// The range of magnification over which a first appearance is still of use.
const STRETCH: std::ops::Range<f32> = 0.55..2.2;

/// A landmark as one keyframe saw it.
#[derive(Debug, Clone, Copy)]
pub struct Observation {
    pub keyframe: usize,
    /// Column, row and disparity.
    pub pixel: Vector3<f64>,
    /// What image noise alone does to column and row.
    pub covariance: Matrix2<f64>,
    /// The same for the disparity, if there is one.
    pub disparity_variance: Option<f64>,
}

impl Observation {
    /// Takes a pixel error to unit covariance, with `floor` pixels of error from other causes than image noise.
    #[inline]
    pub fn whitening(&self, floor: f64) -> Matrix3<f64> {
        let mut matrix = whitening(&self.covariance, floor);
        matrix.m33 = self.disparity_variance.map_or(0.0, |variance| 1.0 / (variance + floor * floor).sqrt());
        matrix
    }
}

/// The inverse Cholesky factor of `covariance + floor²`, with an empty row for the disparity.
#[inline]
pub fn whitening(covariance: &Matrix2<f64>, floor: f64) -> Matrix3<f64> {
    let first = 1.0 / (covariance.m11 + floor * floor).sqrt();
    let mixed = covariance.m21 * first;
    let second = 1.0 / (covariance.m22 + floor * floor - mixed * mixed).max(floor * floor).sqrt();
    Matrix3::new(first, 0.0, 0.0, -mixed * first * second, second, 0.0, 0.0, 0.0, 0.0)
}

/// What it takes to find a landmark again.
#[derive(Debug, Clone)]
pub struct Track {
    /// Its first appearance, cut from pyramid level `level`.
    pub template: Template,
    pub level: usize,
    pub slope: Slope,
    /// Where the last located frame saw it.
    pub pixel: Option<Vector2<f32>>,
    /// Frames in a row in which it should have been found and was not.
    pub misses: u8,
}

#[derive(Debug, Clone)]
pub struct Landmark {
    /// The pose of the keyframe that first saw it, as it was then. It only serves as the frame of `point`.
    pub odom_from_host: Pose,
    /// x/z, y/z and 1/z, so that far points are no special case.
    pub point: Vector3<f64>,
    /// Of its disparity in the host, in square pixels.
    pub disparity_variance: f64,
    /// Oldest first.
    pub observations: Vec<Observation>,
    /// None once it is no longer sought. Its observations still count.
    pub track: Option<Box<Track>>,
}

/// The outcome of seeking a landmark in an image.
pub enum Search {
    /// Positions and covariance are in pixels of level 0.
    Found(Alignment),
    NotFound,
    OutOfView,
    /// It has grown, shrunk or turned too much.
    Changed,
}

impl Landmark {
    #[inline]
    pub fn ray(&self) -> Vector3<f64> {
        Vector3::new(self.point.x, self.point.y, 1.0)
    }

    /// Its position in the odometry frame, times the inverse depth.
    #[inline]
    pub fn direction(&self) -> Vector3<f64> {
        self.odom_from_host.rotation * self.ray() + self.odom_from_host.translation.vector * self.point.z
    }

    /// Whether it has held still from one keyframe to another. Only such landmarks choose between rival motions, so
    /// something that crosses the view gets no say, however much of the view it fills.
    pub fn is_trusted(&self) -> bool {
        self.observations.len() > 1
    }

    pub fn seen_at(&self, pixel: Vector2<f32>, whitening: Matrix3<f64>) -> Correspondence {
        Correspondence { direction: self.direction(), scale: self.point.z, pixel: pixel.cast().push(0.0), whitening }
    }

    /// Where its first appearance falls in a camera.
    pub fn warp(&self, camera: &StereoCamera, camera_from_odom: &Pose) -> Option<Warp> {
        let slope = &self.track.as_ref()?.slope.value;
        Warp::of_plane(camera, &(camera_from_odom * self.odom_from_host), &self.ray(), self.point.z, slope)
    }

    /// Aligns its first appearance in `pyramid`, starting from `warp`.
    pub fn search(&self, pyramid: &Pyramid, warp: &Warp) -> Search {
        let (Some(track), (least, most)) = (&self.track, warp.stretch()) else { return Search::Changed };
        if !(STRETCH.contains(&least) && STRETCH.contains(&most)) {
            return Search::Changed;
        }
        let level = (track.level + usize::from(least > 1.7)).min(pyramid.levels() - 1);
        let (image, start) = (pyramid.level(level), warp.between_levels(track.level, level));
        if !start.fits(image, 1.0) {
            return Search::OutOfView;
        }
        match track.template.align(image, start, &track.slope) {
            Some(found) if found.correlation > MIN_CORRELATION => Search::Found(Alignment {
                warp: Warp { centre: found.warp.centre_in_base(level), ..*warp },
                covariance: found.covariance * (1 << (2 * level)) as f32,
                ..found
            }),
            _ => Search::NotFound,
        }
    }
}
