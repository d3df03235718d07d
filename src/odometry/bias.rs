//! What imperfect calibration adds to every disparity.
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
