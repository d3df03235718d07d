//! FAST-9 corners (Rosten and Drummond). Every pixel is scored with byte-wide minima and maxima and no branch,
//! so the cost hardly depends on the threshold.

use multiversion::multiversion;

use super::Corner;
use crate::camera::GrayImage;

const RADIUS: usize = 3;
/// Column and row of each ring pixel in the 7x7 square around the centre.
#[rustfmt::skip]
const RING: [(usize, usize); 16] = [
    (3, 0), (4, 0), (5, 1), (6, 2), (6, 3), (6, 4), (5, 5), (4, 6),
    (3, 6), (2, 6), (1, 5), (0, 4), (0, 3), (0, 2), (1, 1), (2, 0),
];
const LANES: usize = 32;

type Lanes = [u8; LANES];

/// Replaces `corners` with the local maxima at which nine adjacent ring pixels are all brighter, or all darker, than
/// the centre by more than `threshold`. The score is that least difference. They come in row order.
#[multiversion(targets("x86_64+avx2"))]
pub fn detect_fast(image: &GrayImage, threshold: u8, corners: &mut Vec<Corner>) {
    corners.clear();
    if image.width < LANES + 2 * RADIUS || image.height <= 2 * RADIUS {
        return;
    }
    let width = image.width;
    let mut scores = [(); 3].map(|()| vec![0; width + LANES]);
    for row in RADIUS..=image.height - RADIUS {
        scores.rotate_left(1);
        if row < image.height - RADIUS {
            let band = &image.pixels[(row - RADIUS) * width..][..7 * width];
            for start in (0..width - 2 * RADIUS).step_by(LANES) {
                let start = start.min(width - 2 * RADIUS - LANES);
                scores[2][start + RADIUS..][..LANES].copy_from_slice(&score(band, width, start));
            }
        } else {
            scores[2].fill(0);
        }
        for start in (RADIUS..width - RADIUS).step_by(LANES) {
            let peaks = local_maxima(&scores, start, threshold);
            for (part, bytes) in peaks.as_chunks::<8>().0.iter().enumerate() {
                let mut word = u64::from_le_bytes(*bytes);
                while word != 0 {
                    let x = start + 8 * part + word.trailing_zeros() as usize / 8;
                    corners.push(Corner { x: x as u16, y: row as u16 - 1, score: f32::from(scores[1][x]) });
                    word &= word - 1;
                }
            }
        }
    }
}

#[inline(always)]
fn load(bytes: &[u8], start: usize) -> Lanes {
    let mut lanes = [0; LANES];
    lanes.copy_from_slice(&bytes[start..start + LANES]);
    lanes
}

#[inline(always)]
fn each(mut a: Lanes, b: Lanes, operation: impl Fn(u8, u8) -> u8) -> Lanes {
    for lane in 0..LANES {
        a[lane] = operation(a[lane], b[lane]);
    }
    a
}

#[inline(always)]
fn score(band: &[u8], width: usize, start: usize) -> Lanes {
    let mut ring = [[0; LANES]; 16];
    for (lanes, (column, row)) in ring.iter_mut().zip(RING) {
        *lanes = load(band, row * width + start + column);
    }
    let centre = load(band, RADIUS * width + start + RADIUS);
    let brighter = each(best_arc(&ring, u8::min, u8::max), centre, u8::saturating_sub);
    let darker = each(centre, best_arc(&ring, u8::max, u8::min), u8::saturating_sub);
    each(brighter, darker, u8::max)
}

/// The `best`, over the 16 arcs of nine, of the `worst` pixel in the arc. Two neighbouring arcs share eight pixels.
#[inline(always)]
fn best_arc(ring: &[Lanes; 16], worst: impl Fn(u8, u8) -> u8 + Copy, best: impl Fn(u8, u8) -> u8 + Copy) -> Lanes {
    let (mut twos, mut fours) = ([[0; LANES]; 8], [[0; LANES]; 8]);
    for k in 0..8 {
        twos[k] = each(ring[2 * k], ring[2 * k + 1], worst);
    }
    for k in 0..8 {
        fours[k] = each(twos[k], twos[(k + 1) % 8], worst);
    }
    let mut result = [worst(0, u8::MAX); LANES];
    for k in 0..8 {
        let ends = each(ring[(2 * k + 15) % 16], ring[(2 * k + 8) % 16], best);
        result = each(result, each(each(fours[k], fours[(k + 2) % 8], worst), ends, worst), best);
    }
    result
}

/// 1 where the middle row beats `threshold` and its neighbours. Of equal neighbours the first wins.
#[inline(always)]
fn local_maxima(scores: &[Vec<u8>; 3], start: usize, threshold: u8) -> Lanes {
    let (mut earlier, mut later) = (load(&scores[1], start - 1), load(&scores[1], start + 1));
    for column in start - 1..start + 2 {
        earlier = each(earlier, load(&scores[0], column), u8::max);
        later = each(later, load(&scores[2], column), u8::max);
    }
    let (centre, mut peaks) = (load(&scores[1], start), [0; LANES]);
    for lane in 0..LANES {
        peaks[lane] = u8::from((centre[lane] > earlier[lane].max(threshold)) & (centre[lane] >= later[lane]));
    }
    peaks
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The definition, a pixel at a time.
    fn plain_score(image: &GrayImage, x: usize, y: usize) -> i32 {
        if !(3..image.width - 3).contains(&x) || !(3..image.height - 3).contains(&y) {
            return 0;
        }
        let ring =
            RING.map(|(column, row)| i32::from(image.row(y + row - 3)[x + column - 3]) - i32::from(image.row(y)[x]));
        let arc = |first: usize, sign: i32| (first..first + 9).map(|k| sign * ring[k % 16]).min().unwrap();
        (0..16).flat_map(|first| [arc(first, 1), arc(first, -1)]).max().unwrap()
    }

    #[test]
    fn agrees_with_the_definition() {
        let mut random = fastrand::Rng::with_seed(3);
        let image = GrayImage::new(75, 40, (0..75 * 40).map(|_| random.u8(..)).collect()).unwrap();
        let mut expected = Vec::new();
        for (y, x) in (1..39).flat_map(|y| (1..74).map(move |x| (y, x))) {
            let around: Vec<i32> = (0..9).map(|k| plain_score(&image, x + k % 3 - 1, y + k / 3 - 1)).collect();
            let score = around[4];
            if score > 20 && around[..4].iter().all(|&s| score > s) && around[5..].iter().all(|&s| score >= s) {
                expected.push(Corner { x: x as u16, y: y as u16, score: score as f32 });
            }
        }
        let mut found = Vec::new();
        detect_fast(&image, 20, &mut found);
        assert!(expected.len() > 50);
        assert_eq!(found, expected);
    }
}
