//! Adds landmarks where the newest keyframe has none.

use nalgebra::{Matrix2, Vector2};

use super::config::{Detector, OdometryConfig};
use super::landmark::{Landmark, Observation, Track};
use super::window::Window;
use crate::camera::GrayImage;
use crate::error::Result;
use crate::features::track::{Corner, Pyramid, StereoMatcher, Template, detect_fast, detect_star, from_level};

/// A patch less round than this is an edge, and slides.
const MIN_ROUNDNESS: f32 = 0.08;
/// Larger images are tracked on a reduced level, where a patch still spans something distinctive.
const MAX_TRACKED_PIXELS: usize = 1_400_000;
/// Each pass names a level above the finest, and the side of its cells as a share of the even spacing. The second
/// finds blurred and faint texture; the third crowds what texture there is when much of the view is blank.
const PASSES: [(usize, f32); 3] = [(0, 1.0), (1, 1.0), (0, 0.5)];

/// Holds the buffers.
#[derive(Default)]
pub struct Seeder {
    corners: [Vec<Corner>; 2],
    stereo: StereoMatcher,
}

impl Seeder {
    pub fn seed(
        &mut self,
        window: &mut Window,
        left: &Pyramid,
        right: &Pyramid,
        config: &OdometryConfig,
    ) -> Result<()> {
        let (width, height) = (window.camera.width, window.camera.height);
        let finest = (0..left.levels() - 1).find(|level| (width * height) >> (2 * level) <= MAX_TRACKED_PIXELS);
        let finest = finest.unwrap_or(left.levels() - 2);
        for (step, corners) in self.corners.iter_mut().enumerate() {
            detect(left.level(finest + step), config, corners)?;
        }
        let spacing = ((width * height) as f32 / (1.2 * config.points as f32)).sqrt();
        let mut taken: Vec<Vector2<f32>> =
            window.landmarks.iter().filter_map(|landmark| landmark.track.as_ref()?.pixel).collect();
        for (step, share) in PASSES {
            let wanted = if share < 1.0 { config.points * 3 / 4 } else { config.points * 3 / 2 };
            if taken.len() >= wanted {
                continue;
            }
            let level = finest + step;
            for corner in strongest_in_free_cells(&self.corners[step], level, &taken, spacing * share, (width, height))
            {
                if taken.len() < wanted
                    && let Some(landmark) = self.triangulate(window, left, right, level, &corner)
                {
                    taken.push(landmark.observations[0].pixel.xy().cast());
                    window.landmarks.push(landmark);
                }
            }
        }
        Ok(())
    }

    fn triangulate(
        &mut self,
        window: &Window,
        left: &Pyramid,
        right: &Pyramid,
        level: usize,
        corner: &Corner,
    ) -> Option<Landmark> {
        let (camera, keyframe) = (&window.camera, window.newest());
        let template = Template::cut(left.level(level), Vector2::new(corner.x, corner.y).cast());
        let template = template.filter(|template| template.roundness() > MIN_ROUNDNESS)?;
        let stereo = self.stereo.find(camera, &template, right.level(level), level)?;
        let centre = template.centre.map(|coordinate| from_level(coordinate, level));
        let (pixel, variance) = (centre.push(stereo.disparity).cast::<f64>(), f64::from(stereo.variance));
        let covariance = Matrix2::identity() * (0.5 * variance);
        Some(Landmark {
            odom_from_host: keyframe.pose,
            point: camera.ray(pixel.x, pixel.y).xy().push(camera.inverse_depth(pixel.z - window.bias.pixels)),
            disparity_variance: variance + window.noise_floor.powi(2),
            observations: vec![Observation {
                keyframe: keyframe.id,
                pixel,
                covariance,
                disparity_variance: Some(variance),
            }],
            track: Some(Box::new(Track { template, level, slope: stereo.slope, pixel: Some(centre), misses: 0 })),
        })
    }
}

/// Runs the configured detector.
pub fn detect(image: &GrayImage, config: &OdometryConfig, corners: &mut Vec<Corner>) -> Result<()> {
    match config.detector {
        Detector::Fast => detect_fast(image, config.min_contrast, corners),
        Detector::Star => detect_star(image, config.min_contrast, corners)?,
    }
    Ok(())
}

/// The best corner of each cell that holds nothing of `taken` and lies clear of the border, the strongest first.
fn strongest_in_free_cells(
    corners: &[Corner],
    level: usize,
    taken: &[Vector2<f32>],
    side: f32,
    (width, height): (usize, usize),
) -> Vec<Corner> {
    let (columns, rows) = ((width as f32 / side) as usize + 1, (height as f32 / side) as usize + 1);
    let cell = |x: f32, y: f32| ((y / side) as usize).min(rows - 1) * columns + ((x / side) as usize).min(columns - 1);
    let mut best = vec![Corner { x: 0, y: 0, score: 0.0 }; columns * rows];
    taken.iter().for_each(|pixel| best[cell(pixel.x, pixel.y)].score = f32::INFINITY);
    let inside = |place: u16, length: usize| (9..(length >> level).saturating_sub(9)).contains(&usize::from(place));
    for corner in corners.iter().filter(|corner| inside(corner.x, width) && inside(corner.y, height)) {
        let best = &mut best[cell(from_level(corner.x.into(), level), from_level(corner.y.into(), level))];
        if corner.score > best.score {
            *best = *corner;
        }
    }
    best.retain(|corner| corner.score.is_normal());
    best.sort_by(|a, b| b.score.total_cmp(&a.score));
    best
}
