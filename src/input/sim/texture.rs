//! Textures of overlapping random shapes, which have corners and blobs at every scale and never repeat.

use fastrand::Rng;

/// Each layer's typical half-size in metres, and its shapes a square metre. Later layers cover earlier ones.
const LAYERS: [(f32, f64); 4] = [(0.4, 1.5), (0.17, 4.0), (0.075, 14.0), (0.032, 40.0)];

#[derive(Clone)]
pub struct Canvas {
    width: usize,
    height: usize,
    texels: Vec<u8>,
}

impl Canvas {
    /// A canvas of `size` metres at `detail` texels a metre.
    pub fn painted(size: [f64; 2], detail: f64, contrast: f32, random: &mut Rng) -> Self {
        let [width, height] = size.map(|metres| (metres * detail) as usize);
        let mut canvas = Self { width, height, texels: vec![random.u8(100..160); width * height] };
        for (half_size, density) in LAYERS {
            for _ in 0..(density * size[0] * size[1]) as usize {
                let grey = 128.0 + contrast * 205.0 * (random.f32() - 0.5);
                canvas.paint_shape(half_size * detail as f32, grey, random);
            }
        }
        canvas
    }

    /// A rectangle, triangle or ellipse with soft edges, shaded from one side to the other.
    fn paint_shape(&mut self, typical: f32, grey: f32, random: &mut Rng) {
        let (x, y) = (random.f32() * self.width as f32, random.f32() * self.height as f32);
        let [a, b] = [(); 2].map(|()| typical * (0.4 + random.f32()));
        let (kind, shading) = (random.u8(0..4), 30.0 * (random.f32() - 0.5) / a);
        let (sin, cos) = if kind == 0 { (0.0, 1.0) } else { (random.f32() * std::f32::consts::TAU).sin_cos() };
        let slope = 1.0 / (2.0 * b).hypot(a);
        let outside = |u: f32, v: f32| match kind {
            0 | 1 => (u.abs() - a).max(v.abs() - b),
            2 => ((2.0 * b * u.abs() + a * (v - b)) * slope).max(-v - b),
            _ => (((u / a).powi(2) + (v / b).powi(2)).sqrt() - 1.0) * a.min(b),
        };
        let span = |centre: f32, reach: f32, end: usize| {
            (centre - reach - 1.0) as usize..((centre + reach + 2.0) as usize).min(end)
        };
        let columns = span(x, a * cos.abs() + b * sin.abs(), self.width);
        for row in span(y, a * sin.abs() + b * cos.abs(), self.height) {
            let texels = &mut self.texels[row * self.width..][columns.clone()];
            for (offset, texel) in (0..).zip(texels) {
                let (dx, dy) = ((columns.start as i32 + offset) as f32 - x, row as f32 - y);
                let (u, v) = (cos * dx + sin * dy, cos * dy - sin * dx);
                let (cover, old) = ((0.5 - outside(u, v)).clamp(0.0, 1.0), f32::from(*texel));
                *texel = (old + cover * (grey + shading * u - old) + 0.5) as u8;
            }
        }
    }

    pub fn paste(&mut self, other: &Self, left: usize, top: usize) {
        for (row, texels) in other.texels.chunks(other.width).enumerate() {
            self.texels[(top + row) * self.width + left..][..other.width].copy_from_slice(texels);
        }
    }

    fn halved(&self) -> Self {
        let (width, height) = (self.width / 2, self.height / 2);
        let mut texels = Vec::with_capacity(width * height);
        for rows in self.texels.chunks_exact(2 * self.width) {
            let pairs = rows[..self.width].chunks_exact(2).zip(rows[self.width..].chunks_exact(2));
            texels.extend(
                pairs.map(|(a, b)| ((a.iter().chain(b).map(|&grey| u16::from(grey)).sum::<u16>() + 2) / 4) as u8),
            );
        }
        Self { width, height, texels }
    }

    /// Bilinear. Positions are in 256ths of a texel from the corner, and the result in 65536ths of a grey level.
    #[inline]
    fn sample(&self, x: i32, y: i32) -> i32 {
        let clamped = |at: i32, size: usize| (at - 128).max(0).min(256 * (size as i32 - 1) - 1);
        let (x, y) = (clamped(x, self.width), clamped(y, self.height));
        let texels = &self.texels[(y >> 8) as usize * self.width + (x >> 8) as usize..][..self.width + 2];
        let along =
            |at: usize| 256 * i32::from(texels[at]) + (x & 255) * (i32::from(texels[at + 1]) - i32::from(texels[at]));
        256 * along(0) + (y & 255) * (along(self.width) - along(0))
    }
}

/// A canvas and its ever smaller copies.
pub struct Texture {
    levels: Vec<Canvas>,
}

impl Texture {
    pub fn new(canvas: Canvas) -> Self {
        let smaller = |level: &Canvas| (level.width.min(level.height) >= 4).then(|| level.halved());
        Self { levels: std::iter::successors(Some(canvas), smaller).collect() }
    }

    /// Width and height in texels.
    pub fn size(&self) -> [f64; 2] {
        [self.levels[0].width as f64, self.levels[0].height as f64]
    }

    /// The grey around a position in texels, for a pixel whose longer side squared is `footprint` texels.
    #[inline]
    pub fn sample(&self, x: f32, y: f32, footprint: f32) -> f32 {
        // The bits of a float are close to its logarithm. This is the level in 256ths.
        let level =
            ((footprint.to_bits() as i32 - 1f32.to_bits() as i32) >> 16).min(256 * (self.levels.len() as i32 - 1) - 1);
        let (x, y) = ((256.0 * x) as i32, (256.0 * y) as i32);
        if level <= 0 {
            return self.levels[0].sample(x, y) as f32 / 65536.0;
        }
        let at = |level: i32| self.levels[level as usize].sample(x >> level, y >> level) >> 8;
        let (fine, coarse) = (at(level >> 8), at((level >> 8) + 1));
        (256 * fine + (level & 255) * (coarse - fine)) as f32 / 65536.0
    }
}
