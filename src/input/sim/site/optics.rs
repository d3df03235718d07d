//! A lens as it really is. It shares no code with the models that it tests.

use nalgebra::Vector3;

use super::super::render::{Face, Sight};
use super::flaws::LensFlaws;
use crate::camera::{ColourImage, GrayImage};
use crate::geometry::{Pose, StereoCamera};

/// The share of its width that a distorted image is drawn larger by, on each side.
const MARGIN: f64 = 0.03;

pub struct Optics {
    size: [usize; 2],
    /// The camera that draws the image.
    pinhole: StereoCamera,
    /// With distortion, where each pixel lies in that camera's image.
    sources: Option<Vec<[f32; 2]>>,
}

/// What one lens sees at one instant.
pub struct Exposure<'a> {
    optics: &'a Optics,
    sight: Sight<'a>,
}

impl Optics {
    pub fn new(stated: StereoCamera, flaws: &LensFlaws) -> Self {
        let StereoCamera { width, height, .. } = stated;
        let [fx, fy] = [stated.fx * (1.0 + flaws.focal[0]), stated.fy * (1.0 + flaws.focal[1])];
        let [right, down] = flaws.principal_point.map(|share| share * width as f64);
        let [cx, cy] = [stated.cx + right, stated.cy + down];
        let mut pinhole = StereoCamera { fx, fy, cx, cy, ..stated };
        let sources = (flaws.distortion != [0.0; 4]).then(|| {
            let margin = (MARGIN * width as f64) as usize + 1;
            [pinhole.width, pinhole.height] = [width + 2 * margin, height + 2 * margin];
            [pinhole.cx, pinhole.cy] = [cx + margin as f64, cy + margin as f64];
            let lens = StereoCamera { fx, fy, cx, cy, ..stated };
            let source = |pixel: usize| {
                let ray = undistorted(lens.ray((pixel % width) as f64, (pixel / width) as f64), flaws.distortion);
                let spot = pinhole.project_scaled(&ray, 1.0);
                [(spot.x, pinhole.width), (spot.y, pinhole.height)]
                    .map(|(at, side)| at.clamp(0.0, side as f64 - 2.0) as f32)
            };
            (0..width * height).map(source).collect()
        });
        Self { size: [width, height], pinhole, sources }
    }

    pub fn expose<'a>(&'a self, faces: &[&'a Face], world_from_camera: &Pose) -> Exposure<'a> {
        Exposure { optics: self, sight: Sight::new(faces.iter().copied(), &self.pinhole, world_from_camera) }
    }

    /// Distorts an image of the pinhole camera's. `blend` is given four pixels, and how far right and down to go.
    fn distort<T: Copy>(&self, pixels: Vec<T>, blend: impl Fn([T; 4], [f32; 2]) -> T) -> Vec<T> {
        let Some(sources) = &self.sources else { return pixels };
        let width = self.pinhole.width;
        let pixel = |&[x, y]: &[f32; 2]| {
            let first = y as usize * width + x as usize;
            blend([0, 1, width, width + 1].map(|offset| pixels[first + offset]), [x.fract(), y.fract()])
        };
        sources.iter().map(pixel).collect()
    }
}

impl Exposure<'_> {
    pub fn image(&self, light: f32, noise_seed: u64) -> GrayImage {
        let [width, height] = self.optics.size;
        let blend = |greys: [u8; 4], part| (bilinear(greys.map(f32::from), part) + 0.5) as u8;
        GrayImage { width, height, pixels: self.optics.distort(self.sight.image(light, noise_seed).pixels, blend) }
    }

    /// Depths are not blended across an edge.
    pub fn depths(&self) -> Vec<f32> {
        self.optics.distort(self.sight.depths(), |depths, part| {
            let is_smooth = depths.iter().all(|depth| (depth - depths[0]).abs() < 0.05 * depths[0]);
            if is_smooth { bilinear(depths, part) } else { nearest(depths, part) }
        })
    }

    /// `image`, tinted by the faces that it shows.
    pub fn colours(&self, image: &GrayImage) -> ColourImage {
        let tints = self.sight.faces().map(|face| face.map_or([1.0; 3], |face| face.tint)).collect();
        let tinted = |(tint, &grey): ([f32; 3], &u8)| tint.map(|share| (share * f32::from(grey) + 0.5) as u8);
        let pixels = self.optics.distort(tints, nearest).into_iter().zip(&image.pixels).map(tinted).collect();
        ColourImage { width: image.width, height: image.height, pixels }
    }
}

/// Inverts the model of Brown (1966) by fixed-point iteration, which is quick for a small distortion.
fn undistorted(seen: Vector3<f64>, [k1, k2, p1, p2]: [f64; 4]) -> Vector3<f64> {
    (0..4).fold(seen, |ray, _| {
        let [x, y] = [ray.x, ray.y];
        let square = x * x + y * y;
        let radial = square * (k1 + k2 * square);
        let right = x * radial + 2.0 * p1 * x * y + p2 * (square + 2.0 * x * x);
        let down = y * radial + 2.0 * p2 * x * y + p1 * (square + 2.0 * y * y);
        seen - Vector3::new(right, down, 0.0)
    })
}

fn bilinear([a, b, c, d]: [f32; 4], [right, down]: [f32; 2]) -> f32 {
    (a + (b - a) * right) * (1.0 - down) + (c + (d - c) * right) * down
}

fn nearest<T: Copy>(values: [T; 4], [right, down]: [f32; 2]) -> T {
    values[usize::from(right > 0.5) + 2 * usize::from(down > 0.5)]
}
