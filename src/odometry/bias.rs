//! What imperfect calibration does to the images: a shift of every disparity, and rows that do not quite match.
//!
//! A rig that has turned by a hundredth of a degree shifts all disparities by a tenth of a pixel, and distances by
//! most of a percent. Motion shows it, since near and far points then disagree on how far the camera went. So window
//! adjustment estimates the shift.

/// What is expected of a calibrated rig, in pixels.
const SIGMA: f64 = 0.2;
/// The share of what is known that outlasts a keyframe. A rig changes with temperature and knocks.
const MEMORY: f64 = 0.98;

#[derive(Debug, Clone, Copy)]
pub struct DisparityBias {
    pub pixels: f64,
    /// What earlier windows said of it.
    pub prior: f64,
    pub information: f64,
}

impl Default for DisparityBias {
    fn default() -> Self {
        Self { pixels: 0.0, prior: 0.0, information: SIGMA.powi(-2) }
    }
}

impl DisparityBias {
    /// Moves a `share` of the window's evidence into the prior. `posterior` is the information of `pixels`.
    /// Each observation stays for many adjustments, so taking all would count it many times.
    pub fn absorb(&mut self, posterior: f64, share: f64) {
        let (known, gained) = (self.information * self.prior, (posterior - self.information).max(0.0));
        self.information = self.information * MEMORY + Self::default().information * (1.0 - MEMORY) + gained * share;
        self.prior = (known * MEMORY + (posterior * self.pixels - known) * share) / self.information;
    }
}

/// The image is split into this many columns and rows of cells.
const CELLS: usize = 4;
/// The row error that a calibration is taken to have until this many points have shown otherwise, in pixels.
const USUAL_ROW_ERROR: (f64, f64) = (0.1, 10.0);

/// By how much the right image's rows miss the left's. Noise averages out within a cell, and calibration does not.
#[derive(Debug, Clone, Default)]
pub struct RowErrors {
    /// Each cell's number of errors, their sum, and the sum of their squares.
    cells: [[f64; 3]; CELLS * CELLS],
}

impl RowErrors {
    /// `place` is where in the image the error was seen, from 0 to 1 along each side.
    pub fn add(&mut self, place: [f64; 2], pixels: f64) {
        let [column, row] = place.map(|share| ((share * CELLS as f64) as usize).min(CELLS - 1));
        let [count, sum, squares] = &mut self.cells[row * CELLS + column];
        (*count, *sum, *squares) = (*count + 1.0, *sum + pixels, *squares + pixels * pixels);
    }

    /// Lets what is known fade by one keyframe.
    pub fn age(&mut self) {
        self.cells.as_flattened_mut().iter_mut().for_each(|sum| *sum *= MEMORY);
    }

    /// The RMS over the image of the part that is not noise, in pixels.
    pub fn systematic(&self) -> f64 {
        let (usual, mut weight) = USUAL_ROW_ERROR;
        let mut total = weight * usual * usual;
        for [count, sum, squares] in self.cells.iter().filter(|cell| cell[0] > 2.0) {
            total += (sum * sum - squares) / (count - 1.0);
            weight += count;
        }
        (total.max(0.0) / weight).sqrt()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rolled_camera_shows_in_the_rows_and_noise_does_not() {
        let measure = |roll: f64| {
            let (mut errors, mut random) = (RowErrors::default(), fastrand::Rng::with_seed(1));
            for _ in 0..20_000 {
                let place = [random.f64(), random.f64()];
                errors.add(place, roll * (place[0] - 0.5) + random.f64() - 0.5);
            }
            errors.systematic()
        };
        assert!(measure(0.0) < 0.015);
        assert!((measure(1.0) - 0.28).abs() < 0.02);
    }
}
