//! An image at sizes that halve.

use std::sync::Arc;

use multiversion::multiversion;

use crate::camera::GrayImage;

/// A level narrower than this holds too few patches to be of use.
const SMALLEST_SIDE: usize = 24;

/// Level 0 is the image itself. Rebuilding reuses the other levels' memory.
#[derive(Debug, Clone, Default)]
pub struct Pyramid {
    base: Arc<GrayImage>,
    reduced: Vec<GrayImage>,
    columns: Vec<u16>,
}

impl Pyramid {
    /// Makes this the pyramid of `image`, with up to `levels` levels.
    pub fn rebuild(&mut self, image: &Arc<GrayImage>, levels: usize) {
        self.base = Arc::clone(image);
        let count = (1..levels).take_while(|level| image.width.min(image.height) >> level >= SMALLEST_SIDE).count();
        self.reduced.resize_with(count, GrayImage::default);
        let mut source: &GrayImage = image;
        for target in &mut self.reduced {
            halve(source, target, &mut self.columns);
            source = target;
        }
    }

    pub fn levels(&self) -> usize {
        1 + self.reduced.len()
    }

    #[inline]
    pub fn level(&self, level: usize) -> &GrayImage {
        if level == 0 { &self.base } else { &self.reduced[level - 1] }
    }
}

/// A coordinate of level 0 in `level`.
#[inline]
pub fn to_level(coordinate: f32, level: usize) -> f32 {
    (coordinate + 0.5) / (1 << level) as f32 - 0.5
}

/// A coordinate of `level` in level 0.
#[inline]
pub fn from_level(coordinate: f32, level: usize) -> f32 {
    (coordinate + 0.5) * (1 << level) as f32 - 0.5
}

/// Filters with 1 3 3 1 both ways and keeps every second pixel.
#[multiversion(targets("x86_64+avx2"))]
fn halve(source: &GrayImage, target: &mut GrayImage, columns: &mut Vec<u16>) {
    (target.width, target.height) = (source.width / 2, source.height / 2);
    target.pixels.resize(target.width * target.height, 0);
    columns.resize(source.width + 2, 0);
    for (row, out) in target.pixels.chunks_exact_mut(target.width).enumerate() {
        let (above, below) = ((2 * row).saturating_sub(1), (2 * row + 2).min(source.height - 1));
        let outer = source.row(above).iter().zip(source.row(below));
        let inner = source.row(2 * row).iter().zip(source.row(2 * row + 1));
        for (sum, ((&a, &d), (&b, &c))) in columns[1..].iter_mut().zip(outer.zip(inner)) {
            *sum = u16::from(a) + u16::from(d) + 3 * (u16::from(b) + u16::from(c));
        }
        (columns[0], columns[source.width + 1]) = (columns[1], columns[source.width]);
        let pairs = columns.as_chunks::<2>().0;
        for (pixel, (left, right)) in out.iter_mut().zip(pairs.iter().zip(&pairs[1..])) {
            *pixel = ((left[0] + right[1] + 3 * (left[1] + right[0]) + 32) >> 6) as u8;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_ramp_keeps_its_values_at_the_stated_coordinates() {
        let ramp = (0..101 * 99).map(|index| (index % 101 + index / 101) as u8).collect();
        let mut pyramid = Pyramid::default();
        pyramid.rebuild(&Arc::new(GrayImage::new(101, 99, ramp).unwrap()), 9);
        assert_eq!(pyramid.levels(), 3);
        assert_eq!(f32::from(pyramid.level(2).row(7)[11]), from_level(7.0, 2) + from_level(11.0, 2));
        assert_eq!(to_level(from_level(7.0, 2), 2), 7.0);
    }
}
