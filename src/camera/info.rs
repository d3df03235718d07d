//! One camera's calibration in the form of `sensor_msgs/CameraInfo`, to which every file format is converted.

use nalgebra::{Matrix3, UnitQuaternion};

use super::calibration::rotation;
use super::distortion::Distortion;
use super::lens::Lens;
use crate::geometry::StereoCamera;

/// Rectified sets of one camera differ by a few rows and columns, as KITTI's do: by up to this fraction of a side.
const MAX_CROP: f64 = 0.03;
/// The fraction by which the two sides' scales may differ in a resized image, for rounding.
pub(super) const ASPECT_TOLERANCE: f64 = 0.005;

pub(super) const TRANSPOSED: &str = "is transposed, as MATLAB writes it; its first row must be fx, 0, cx";
pub(super) const IDENTITY: [f64; 9] = [1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0];

/// Matrices are stored row after row.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct CameraInfo {
    /// The size at calibration. Zero where the format does not state it.
    pub width: u32,
    pub height: u32,
    pub distortion_model: String,
    pub d: Vec<f64>,
    /// The raw image's camera matrix.
    pub k: [f64; 9],
    /// Takes the camera's frame to the rectified one.
    pub r: [f64; 9],
    /// The rectified image's projection matrix.
    pub p: [f64; 12],
    pub binning: [u32; 2],
    /// Column, row, width and height of the part in use, before binning. All zero for the whole.
    pub roi: [u32; 4],
    pub frame_id: String,
}

impl CameraInfo {
    /// A camera with no distortion, `offset` metres to the right of the pair's left one.
    pub(super) fn pinhole([width, height]: [u32; 2], [fx, fy, cx, cy]: [f64; 4], offset: f64) -> Self {
        Self {
            width,
            height,
            distortion_model: "plumb_bob".into(),
            d: vec![0.0; 5],
            k: [fx, 0.0, cx, 0.0, fy, cy, 0.0, 0.0, 1.0],
            r: IDENTITY,
            p: [fx, 0.0, cx, 0.0 - fx * offset, 0.0, fy, cy, 0.0, 0.0, 0.0, 1.0, 0.0],
            ..Self::default()
        }
    }

    /// The left and right calibration that describe `camera`'s rectified images.
    pub fn pair(camera: &StereoCamera) -> [Self; 2] {
        let (size, intrinsics) = ([camera.width as u32, camera.height as u32], Lens::of(camera).intrinsics);
        let r = row_major(&camera.left_from_rectified.inverse());
        [0.0, camera.baseline].map(|offset| Self { r, ..Self::pinhole(size, intrinsics, offset) })
    }

    /// Metres along x and y from the origin of the rectified frame, as the projection matrix states them.
    pub(super) fn offset(&self) -> [f64; 2] {
        [(0, 3), (5, 7)].map(|(focal, at)| if self.p[focal] > 0.0 { -self.p[at] / self.p[focal] } else { 0.0 })
    }

    pub(super) fn camera_from_rectified(&self) -> Result<UnitQuaternion<f64>, String> {
        if self.r == [0.0; 9] {
            return Ok(UnitQuaternion::identity());
        }
        let turn = rotation(&Matrix3::from_row_slice(&self.r)).ok_or("the rectification matrix R is not a rotation")?;
        Ok(turn.inverse())
    }

    /// The model of raw or rectified images of `size`.
    pub(super) fn lens(&self, is_raw: bool, size: [usize; 2]) -> Result<Lens, String> {
        if !self.k.iter().chain(&self.p).chain(&self.d).all(|value| value.is_finite()) {
            return Err("the calibration holds a value that is not a number".into());
        }
        if is_raw && is_transposed(&self.k) {
            return Err(format!("the camera matrix K {TRANSPOSED}"));
        }
        let (raw, rectified) = ([0, 4, 2, 5].map(|at| self.k[at]), [0, 5, 2, 6].map(|at| self.p[at]));
        let preferred = if is_raw { [raw, rectified] } else { [rectified, raw] };
        let intrinsics = preferred.into_iter().find(|[fx, fy, ..]| *fx > 0.0 && *fy > 0.0);
        let intrinsics = intrinsics.ok_or("the focal length is zero or negative: calibrate the camera")?;
        let mut lens = Lens::new(intrinsics, Distortion::None);
        if is_raw {
            lens.distortion = Distortion::new(&self.distortion_model, &self.d)?;
            lens.camera_from_rectified = self.camera_from_rectified()?;
        } else {
            lens.optical_from_camera = self.camera_from_rectified()?;
        }
        let (origin, scale) = self.window(size, lens.distortion == Distortion::None)?;
        for axis in 0..2 {
            lens.intrinsics[axis] *= scale[axis];
            lens.intrinsics[axis + 2] = (intrinsics[axis + 2] - origin[axis] + 0.5) * scale[axis] - 0.5;
        }
        let ([fx, fy, cx, cy], [width, height]) = (lens.intrinsics, size.map(|side| side as f64));
        let is_focal = |focal: f64| (0.02..1000.0).contains(&(focal / width));
        if !is_focal(fx) || !is_focal(fy) || (cx - width / 2.0).abs() > 4.0 * width || cy.abs() > 8.0 * height {
            return Err(format!("fx {fx}, fy {fy}, cx {cx}, cy {cy} cannot be pixels of a {width}x{height} image"));
        }
        Ok(lens)
    }

    /// Why this message cannot follow the `last` one, if that was usable. A driver that restarts without its
    /// calibration sends zeros, or a lone camera's matrices.
    pub fn loss_since(&self, last: &Self) -> Option<String> {
        if self == last {
            return None;
        }
        let size = Some(last.image_size()).filter(|size| !size.contains(&0));
        let fault = |info: &Self| {
            let size = Some(info.image_size()).filter(|size| !size.contains(&0)).or(size)?;
            info.lens(false, size).err()
        };
        let has_lost_baseline = self.offset() == [0.0; 2] && last.offset() != [0.0; 2];
        let loss = fault(self).or_else(|| has_lost_baseline.then(|| "its baseline has become zero".into()));
        loss.filter(|_| fault(last).is_none())
    }

    pub fn is_distorted(&self) -> bool {
        Distortion::new(&self.distortion_model, &self.d) != Ok(Distortion::None)
    }

    /// The size that images should have after the region of interest and binning.
    pub fn image_size(&self) -> [usize; 2] {
        [0, 1].map(|axis| (self.region()[axis + 2] / self.binning[axis].max(1)) as usize)
    }

    fn region(&self) -> [u32; 4] {
        if self.roi[2] > 0 && self.roi[3] > 0 { self.roi } else { [0, 0, self.width, self.height] }
    }

    /// Where images of `size` start in the calibrated image, and by what they are scaled.
    fn window(&self, size: [usize; 2], may_be_cropped: bool) -> Result<([f64; 2], [f64; 2]), String> {
        let [x, y, width, height] = self.region().map(f64::from);
        // A driver that states a binning may already have applied it to the size and the matrices.
        if self.width == 0 || self.height == 0 || size == [self.width as usize, self.height as usize] {
            return Ok(([0.0; 2], [1.0; 2]));
        }
        if size == self.image_size() {
            return Ok(([x, y], self.binning.map(|binning| 1.0 / f64::from(binning.max(1)))));
        }
        let scale = [size[0] as f64 / width, size[1] as f64 / height];
        if may_be_cropped && scale.iter().all(|scale| (scale - 1.0).abs() < MAX_CROP) {
            return Ok(([x, y], [1.0; 2]));
        }
        if (scale[0] / scale[1] - 1.0).abs() < ASPECT_TOLERANCE {
            return Ok(([x, y], scale));
        }
        let ([width, height], [image_width, image_height]) = (self.image_size(), size);
        Err(format!(
            "the calibration is for {width}x{height} but the images are {image_width}x{image_height}; \
             calibrate at the resolution in use"
        ))
    }
}

pub(super) fn is_transposed(camera_matrix: &[f64; 9]) -> bool {
    camera_matrix[2] == 0.0 && camera_matrix[6] != 0.0
}

fn row_major(rotation: &UnitQuaternion<f64>) -> [f64; 9] {
    let matrix = rotation.to_rotation_matrix();
    std::array::from_fn(|at| matrix[(at / 3, at % 3)])
}

#[cfg(test)]
mod tests {
    use super::*;

    fn vga() -> CameraInfo {
        CameraInfo::pinhole([640, 480], [400.0, 400.0, 319.5, 239.5], 0.0)
    }

    #[test]
    fn binning_roi_and_scaling_move_the_intrinsics() {
        let intrinsics = |info: CameraInfo, size| info.lens(false, size).unwrap().intrinsics;
        let binned = CameraInfo { binning: [2, 2], ..vga() };
        assert_eq!(intrinsics(binned.clone(), [320, 240]), [200.0, 200.0, 159.5, 119.5]);
        assert_eq!(intrinsics(binned.clone(), [640, 480]), [400.0, 400.0, 319.5, 239.5]);
        assert_eq!(
            intrinsics(CameraInfo { roi: [40, 20, 400, 400], ..binned }, [200, 200]),
            [200.0, 200.0, 139.5, 109.5]
        );
        assert_eq!(intrinsics(vga(), [1280, 960]), [800.0, 800.0, 639.5, 479.5]);
        assert_eq!(intrinsics(vga(), [632, 474]), [400.0, 400.0, 319.5, 239.5]);
    }

    #[test]
    fn unusable_calibrations_say_why() {
        assert!(vga().lens(false, [752, 480]).unwrap_err().contains("for 640x480 but the images are 752x480"));
        assert!(CameraInfo::default().lens(false, [752, 480]).unwrap_err().contains("calibrate the camera"));
        assert!(CameraInfo { r: [1.0; 9], ..vga() }.lens(true, [640, 480]).unwrap_err().contains("not a rotation"));
    }
}
