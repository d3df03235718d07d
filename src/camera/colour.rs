//! A small colour picture beside the grey image. Only the dense layer reads it.

/// A wider image is sampled at about this many columns.
const MAX_WIDTH: usize = 320;

/// Red, green and blue, row after row. It shows the whole of its grey image, at any resolution.
#[derive(Clone, PartialEq, Eq)]
pub struct ColourImage {
    pub width: usize,
    pub height: usize,
    pub pixels: Vec<[u8; 3]>,
}

impl ColourImage {
    /// Samples an image of `size`, whose colour at a column and row `colour_at` gives.
    pub fn sample([width, height]: [usize; 2], colour_at: impl Fn(usize, usize) -> [u8; 3]) -> Self {
        let step = width.div_ceil(MAX_WIDTH);
        let centres = |side: usize| {
            let tiles = (side / step).max(1);
            (0..tiles).map(|tile| (2 * tile + 1) * side / (2 * tiles)).collect::<Vec<_>>()
        };
        let columns = centres(width);
        let rows = centres(height);
        let mut pixels = Vec::with_capacity(columns.len() * rows.len());
        for &row in &rows {
            pixels.extend(columns.iter().map(|&column| colour_at(column, row)));
        }
        Self { width: columns.len(), height: rows.len(), pixels }
    }

    /// The colour at a column and row of a grey image of `size`.
    #[inline]
    pub fn at(&self, column: usize, row: usize, [width, height]: [usize; 2]) -> [u8; 3] {
        let x = (column * self.width / width).min(self.width - 1);
        let y = (row * self.height / height).min(self.height - 1);
        self.pixels[y * self.width + x]
    }

    /// The left and the right half.
    pub fn halves(&self) -> [Self; 2] {
        let width = self.width.div_ceil(2);
        [0, self.width - width].map(|first| {
            Self::sample([width, self.height], |column, row| self.pixels[row * self.width + first + column])
        })
    }

    /// The colours of a raw image whose brightness is not a sum of its channels. None for any other `encoding`.
    pub(super) fn of_encoded(encoding: &str, data: &[u8], step: usize, size: [usize; 2]) -> Option<Self> {
        let [width, height] = size;
        // The first pixel of the whole pair that holds a pixel.
        let pair = |at: usize, side: usize| at.min(side - 2) & !1;
        let packed = |[y, u, v]: [usize; 3]| {
            Self::sample(size, |column, row| {
                let bytes = &data[row * step + 2 * pair(column, width)..];
                from_yuv(bytes[y], bytes[u], bytes[v])
            })
        };
        match encoding {
            _ if width.min(height) < 2 => None,
            "yuv422" | "uyvy" => Some(packed([1, 0, 2])),
            "yuv422_yuy2" | "yuyv" => Some(packed([0, 1, 3])),
            _ => {
                let pattern = encoding.strip_prefix("bayer_")?.strip_suffix('8').filter(|it| it.len() == 4)?;
                let places = [pattern.find('r')?, pattern.find('g')?, pattern.find('b')?];
                Some(Self::sample(size, |column, row| {
                    let corner = pair(row, height) * step + pair(column, width);
                    places.map(|place| data[corner + place / 2 * step + place % 2])
                }))
            }
        }
    }
}

/// By ITU-R BT.601, at full range.
fn from_yuv(y: u8, u: u8, v: u8) -> [u8; 3] {
    let [y, u, v] = [f32::from(y), f32::from(u) - 128.0, f32::from(v) - 128.0];
    [y + 1.402 * v, y - 0.344 * u - 0.714 * v, y + 1.772 * u].map(|level| level.round() as u8)
}

impl std::fmt::Debug for ColourImage {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "ColourImage({}x{})", self.width, self.height)
    }
}

#[cfg(test)]
mod tests {
    use crate::camera::{Decoder, RawLayout};

    #[test]
    fn red_stays_red_in_each_encoding_and_grey_has_no_colour() {
        let cases: [(&str, &[u8], _); 6] = [
            ("rgb8", &[200, 0, 0].repeat(4), Some([200, 0, 0])),
            ("bgra8", &[0, 0, 200, 255].repeat(4), Some([200, 0, 0])),
            ("yuv422", &[94, 60, 228, 60].repeat(2), Some([200, 0, 0])),
            ("yuyv", &[60, 94, 60, 228].repeat(2), Some([200, 0, 0])),
            ("bayer_gbrg8", &[0, 0, 200, 0], Some([200, 0, 0])),
            ("mono8", &[90; 4], None),
        ];
        let mut decoder = Decoder::default();
        for (encoding, data, expected) in cases {
            let layout = RawLayout { width: 2, height: 2, step: 0, encoding: encoding.into(), is_bigendian: false };
            decoder.convert(&layout, data.to_vec()).unwrap();
            assert_eq!(decoder.take_colour().map(|colour| colour.at(1, 1, [2, 2])), expected, "{encoding}");
        }
    }
}
