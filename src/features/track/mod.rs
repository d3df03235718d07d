//! What odometry tracks with: pyramids, corners, patch alignment and stereo matching.

mod fast;
mod pyramid;
mod sample;
mod star;
mod stereo;
mod sums;
mod template;
mod warp;

pub use fast::detect_fast;
pub use pyramid::{Pyramid, from_level, to_level};
pub use sample::Patch;
pub use star::detect_star;
pub use stereo::{StereoMatcher, StereoPoint};
pub use template::{Alignment, Template};
pub use warp::{Slope, Warp};

/// A detected point. Only scores of one detector compare.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Corner {
    pub x: u16,
    pub y: u16,
    pub score: f32,
}

/// A smooth, aperiodic picture for tests, as seen through `source_of`, which takes a pixel to a place in the picture.
#[cfg(test)]
fn test_picture(source_of: impl Fn(f32, f32) -> (f32, f32)) -> crate::camera::GrayImage {
    let mut random = fastrand::Rng::with_seed(1);
    let waves: Vec<[f32; 3]> = (0..24).map(|_| [(); 3].map(|()| 2.0 * random.f32() - 1.0)).collect();
    let value = |index: usize| {
        let (x, y) = source_of((index % 160) as f32, (index / 160) as f32);
        let sum: f32 = waves.iter().map(|wave| (0.8 * (wave[0] * x + wave[1] * y) + 3.0 * wave[2]).sin()).sum();
        (128.5 + 10.0 * sum) as u8
    };
    crate::camera::GrayImage::new(160, 120, (0..160 * 120).map(value).collect()).unwrap()
}
