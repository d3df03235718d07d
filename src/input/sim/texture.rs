//! Textures of overlapping random shapes, which have corners and blobs at every scale and never repeat.

use std::sync::{Arc, LazyLock};

use fastrand::Rng;

/// Each layer's typical half-size in metres, and its shapes a square metre. Later layers cover earlier ones.
const LAYERS: [(f32, f64); 4] = [(0.4, 1.5), (0.17, 4.0), (0.075, 14.0), (0.032, 40.0)];

/// Texels are sampled so many at a time, in loops that the compiler vectorizes.
pub const LANES: usize = 8;
pub type Lanes<T> = [T; LANES];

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

    /// Draws the joints of tiles of `size` texels, in staggered rows, and gives each tile a shade of its own.
    pub fn tile(&mut self, size: [f64; 2], random: &mut Rng) {
        let [width, height] = size.map(|texels| texels.round() as usize);
        for rows in self.texels.chunks_mut(self.width * height) {
            let stagger = random.usize(..width);
            let shades: Vec<_> = (0..self.width / width + 2).map(|_| random.i8(-14..=14)).collect();
            for (at, texel) in rows.iter_mut().enumerate() {
                let column = at % self.width + stagger;
                let is_joint = at < self.width || column.is_multiple_of(width);
                *texel = texel.saturating_add_signed(if is_joint { -45 } else { shades[column / width] });
            }
        }
    }

    pub fn blank() -> Self {
        Self { width: 2, height: 2, texels: vec![128; 4] }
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

    /// Bilinear. Positions, halved `level` times, are in 256ths of a texel from the corner, and the result is in 65536ths
    /// of a grey level.
    #[inline(always)]
    fn sample(&self, x: &Lanes<i32>, y: &Lanes<i32>, level: i32) -> Lanes<i32> {
        let clamped = |at: i32, size: usize| ((at >> level) - 128).max(0).min(256 * (size as i32 - 1) - 1);
        let [mut right, mut down, mut start, mut upper, mut lower, mut greys] = [[0; LANES]; 6];
        for lane in 0..LANES {
            right[lane] = clamped(x[lane], self.width);
            down[lane] = clamped(y[lane], self.height);
            start[lane] = (down[lane] >> 8) * self.width as i32 + (right[lane] >> 8);
        }
        for lane in 0..LANES {
            let texels = &self.texels[start[lane] as usize..][..self.width + 2];
            upper[lane] = u16::from_le_bytes([texels[0], texels[1]]).into();
            lower[lane] = u16::from_le_bytes([texels[self.width], texels[self.width + 1]]).into();
        }
        for lane in 0..LANES {
            let along = |pair: i32| 256 * (pair & 255) + (right[lane] & 255) * ((pair >> 8) - (pair & 255));
            greys[lane] = 256 * along(upper[lane]) + (down[lane] & 255) * (along(lower[lane]) - along(upper[lane]));
        }
        greys
    }
}

/// A canvas and its ever smaller copies.
pub struct Texture {
    levels: Vec<Canvas>,
    is_blank: bool,
}

/// A texture that is painted when it is first seen.
pub type LazyTexture = Arc<LazyLock<Texture, Box<dyn FnOnce() -> Texture + Send>>>;

impl Texture {
    pub fn lazily(paint: impl FnOnce() -> Canvas + Send + 'static) -> LazyTexture {
        Arc::new(LazyLock::new(Box::new(|| Self::new(paint()))))
    }

    fn new(canvas: Canvas) -> Self {
        let is_blank = canvas.texels.iter().all(|&grey| grey == canvas.texels[0]);
        let smaller = |level: &Canvas| (level.width.min(level.height) >= 4).then(|| level.halved());
        Self { levels: std::iter::successors(Some(canvas), smaller).collect(), is_blank }
    }

    /// Its grey, if it has only one.
    pub fn only_grey(&self) -> Option<f32> {
        self.is_blank.then(|| self.levels[0].texels[0].into())
    }

    /// Width and height in texels.
    pub fn size(&self) -> [f64; 2] {
        [self.levels[0].width as f64, self.levels[0].height as f64]
    }

    /// The greys around positions in texels, for pixels whose longer sides squared are `footprint` texels.
    #[inline(always)]
    pub fn sample(&self, [x, y, footprint]: &[Lanes<f32>; 3]) -> Lanes<f32> {
        let [mut right, mut down, mut levels, mut sums] = [[0; LANES]; 4];
        let last = 256 * (self.levels.len() as i32 - 1) - 1;
        let mut least = i32::MAX;
        let mut most = 0;
        for lane in 0..LANES {
            right[lane] = truncated(256.0 * x[lane]);
            down[lane] = truncated(256.0 * y[lane]);
            // The bits of a float are close to its logarithm. This is the level in 256ths.
            levels[lane] =
                ((footprint[lane].to_bits() as i32).wrapping_sub(1f32.to_bits() as i32) >> 16).min(last).max(0);
            least = least.min(levels[lane]);
            most = most.max(levels[lane]);
        }
        for level in least >> 8..(most + 511) >> 8 {
            let greys = self.levels[level as usize].sample(&right, &down, level);
            for lane in 0..LANES {
                let weight = (256 - (levels[lane] - 256 * level).abs()).max(0);
                sums[lane] += if levels[lane] == 0 && level == 0 { greys[lane] } else { weight * (greys[lane] >> 8) };
            }
        }
        let mut greys = [0.0; LANES];
        for lane in 0..LANES {
            greys[lane] = sums[lane] as f32 / 65536.0;
        }
        greys
    }
}

/// As `as`, which the compiler does not vectorize.
#[inline(always)]
fn truncated(value: f32) -> i32 {
    // SAFETY: the value is within an i32's range, and not a NaN.
    unsafe { (if value.abs() < 1e9 { value } else { 1e9f32.copysign(value) }).to_int_unchecked() }
}
