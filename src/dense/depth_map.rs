//! Depth and colour on a lattice of about 160x120 samples.

use nalgebra::{Point3, Vector2, Vector3};

/// Neighbouring samples are of one surface if their inverse depths differ by less than this fraction. A floor changes
/// by as much from row to row at twelve times the camera's height.
pub(super) const SAME_SURFACE: f32 = 0.1;
/// Nothing nearer is measured or projected, in metres.
pub(super) const NEAREST: f32 = 0.07;

/// A pair should find a depth where its image changes by this many grey levels from one sample to the next.
const TEXTURE: f32 = 10.0;

/// An ideal camera whose pixels are the samples.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Pinhole {
    pub width: usize,
    pub height: usize,
    pub focal: Vector2<f32>,
    pub centre: Vector2<f32>,
}

impl Pinhole {
    /// The point at depth 1 that a sample sees.
    #[inline]
    pub fn ray(&self, column: usize, row: usize) -> Vector3<f32> {
        Vector3::new((column as f32 - self.centre.x) / self.focal.x, (row as f32 - self.centre.y) / self.focal.y, 1.0)
    }

    /// The column and row of a point in view.
    #[inline]
    pub fn project(&self, point: &Point3<f32>) -> Option<Vector2<f32>> {
        let inverse = 1.0 / point.z;
        let x = self.focal.x * point.x * inverse + self.centre.x;
        let y = self.focal.y * point.y * inverse + self.centre.y;
        let is_inside = x > -0.5 && y > -0.5 && x < self.width as f32 - 0.5 && y < self.height as f32 - 0.5;
        (point.z > NEAREST && is_inside).then(|| Vector2::new(x, y))
    }

    /// The index of the sample nearest to a projection.
    #[inline]
    pub fn index(&self, place: &Vector2<f32>) -> usize {
        ((place.y + 0.5) as usize).min(self.height - 1) * self.width + ((place.x + 0.5) as usize).min(self.width - 1)
    }

    /// Radians between neighbouring samples.
    pub fn spread(&self) -> f32 {
        1.0 / self.focal.min()
    }

    /// The column and row of each sample, row after row.
    pub fn places(&self) -> impl Iterator<Item = (usize, usize)> + use<> {
        let width = self.width;
        (0..self.height).flat_map(move |row| (0..width).map(move |column| (column, row)))
    }
}

/// What one camera saw. Its points are in the rectified optical frame.
#[derive(Debug, Clone, PartialEq)]
pub struct DepthMap {
    pub lens: Pinhole,
    /// One over the depth, row after row, or zero where there is none. A plane is linear in it, and its noise is alike
    /// near and far.
    pub inverse_depths: Vec<f32>,
    pub colours: Vec<[u8; 3]>,
    /// The standard deviation of an inverse depth.
    pub noise: f32,
    /// The least that is believed of this sensor, since much of its error is too smooth to be told from the scene.
    pub least_noise: f32,
    /// A pair has no depth on a blank surface. A depth camera has none where it cannot tell what is there.
    pub is_from_pair: bool,
}

impl DepthMap {
    #[inline]
    pub fn point(&self, column: usize, row: usize) -> Option<Point3<f32>> {
        let inverse = self.inverse_depths[row * self.lens.width + column];
        (inverse > 0.0).then(|| (self.lens.ray(column, row) / inverse).into())
    }

    /// The inverse depth at a projection: interpolated within a surface, and the nearest sample's at its rim.
    #[inline]
    pub fn inverse_depth_at(&self, place: &Vector2<f32>) -> f32 {
        let Pinhole { width, height, .. } = self.lens;
        let column = (place.x as usize).min(width - 2);
        let row = (place.y as usize).min(height - 2);
        let first = row * width + column;
        let all = &self.inverse_depths[first..first + width + 2];
        let [a, b, c, d] = [all[0], all[1], all[width], all[width + 1]];
        let least = a.min(b).min(c.min(d));
        if a.max(b).max(c.max(d)) >= least * (1.0 + 2.0 * SAME_SURFACE) {
            return self.inverse_depths[self.lens.index(place)];
        }
        let across = place.x - column as f32;
        let top = a + (b - a) * across;
        top + (c + (d - c) * across - top) * (place.y - row as f32)
    }

    /// The standard deviation of a depth, in metres.
    #[inline]
    pub fn sigma(&self, depth: f32) -> f32 {
        self.noise * depth * depth
    }

    pub fn is_textured(&self, index: usize) -> bool {
        !index.is_multiple_of(self.lens.width) && (self.brightness(index) - self.brightness(index - 1)).abs() > TEXTURE
    }

    /// From 0 to 255.
    pub fn brightness(&self, index: usize) -> f32 {
        self.colours[index].iter().map(|&level| f32::from(level)).sum::<f32>() / 3.0
    }
}
