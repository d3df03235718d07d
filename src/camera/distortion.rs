//! Lens models: where a point of the plane at depth 1 is moved before the camera matrix applies.

use nalgebra::{Matrix3, Rotation3, Vector3};

use crate::text::excerpt;

/// A lens that is mounted straight has tangential coefficients of a few thousandths at most.
const MAX_TANGENTIAL: f64 = 0.02;

/// Coefficients are in OpenCV's order, or in Kalibr's where OpenCV lacks the model.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Distortion {
    None,
    /// k1, k2, p1, p2, k3, k4, k5, k6: `plumb_bob` and `rational_polynomial`.
    Rational([f64; 8]),
    /// The same, then the thin prism's s1 to s4 and the sensor's tilt about x and y, with the homography of that tilt.
    Tilted([f64; 14], Matrix3<f64>),
    /// k1 to k4 of the fisheye model of Kannala and Brandt (2006).
    Equidistant([f64; 4]),
    /// xi, k1, k2, p1, p2: the unified model of Mei and Rives (2007).
    Unified([f64; 5]),
    /// alpha, beta: the extended unified model of Khomutenko et al. (2016).
    ExtendedUnified([f64; 2]),
    /// xi, alpha: the double sphere model of Usenko et al. (2018).
    DoubleSphere([f64; 2]),
    /// The angle w of Devernay and Faugeras (2001).
    FieldOfView(f64),
}

impl Distortion {
    /// The model that a calibration tool calls `name`.
    pub fn new(name: &str, coefficients: &[f64]) -> Result<Self, String> {
        fn padded<const N: usize>(coefficients: &[f64]) -> [f64; N] {
            std::array::from_fn(|at| coefficients.get(at).copied().unwrap_or(0.0))
        }
        let used = coefficients.iter().rposition(|&value| value != 0.0).map_or(0, |last| last + 1);
        let (model, most) = match name.trim().to_lowercase().replace(['-', ' '], "_").as_str() {
            "equidistant" | "equi" | "fisheye" | "kannalabrandt8" | "kannala_brandt4" | "kannala_brandt" | "kb4" => {
                (Self::Equidistant(padded(coefficients)), 4)
            }
            _ if used == 0 => (Self::None, 0),
            // librealsense projects alike by all three of its Brown-Conrady models. Two of them apply the tangential
            // terms after the radial ones, which differs by the product of the two.
            "brown_conrady"
            | "inverse_brown_conrady"
            | "modified_brown_conrady"
            | "plumb_bob"
            | "rational_polynomial"
            | "radtan"
            | "radial_tangential"
            | "pinhole"
            | "perspective"
            | "" => {
                let all = padded(coefficients);
                let tilted = || Self::Tilted(all, tilt_homography(all[12], all[13]));
                (if used <= 8 { Self::Rational(padded(coefficients)) } else { tilted() }, 14)
            }
            "omni" => (Self::Unified(padded(coefficients)), 5),
            "eucm" => (Self::ExtendedUnified(padded(coefficients)), 2),
            "ds" => (Self::DoubleSphere(padded(coefficients)), 2),
            "fov" | "ftheta" => (Self::FieldOfView(coefficients[0]), 1),
            _ => {
                let name = excerpt(name);
                return Err(format!(
                    "the distortion model `{name}` is not plumb_bob, rational_polynomial, equidistant or fov"
                ));
            }
        };
        if used > most {
            return Err(format!("the distortion has {used} coefficients; {name} takes at most {most}"));
        }
        Ok(model)
    }

    /// Kalibr's name for the model, and the coefficients from which [`Self::new`] makes it again.
    pub fn parts(&self) -> (&'static str, Vec<f64>) {
        match self {
            Self::None => ("radtan", vec![0.0; 4]),
            Self::Rational(all) => {
                let count = [4, 5].into_iter().find(|&count| all[count..].iter().all(|&value| value == 0.0));
                ("radtan", all[..count.unwrap_or(8)].into())
            }
            Self::Tilted(all, _) => ("radtan", all.into()),
            Self::Equidistant(all) => ("equidistant", all.into()),
            Self::Unified(all) => ("omni", all.into()),
            Self::ExtendedUnified(all) => ("eucm", all.into()),
            Self::DoubleSphere(all) => ("ds", all.into()),
            Self::FieldOfView(angle) => ("fov", vec![*angle]),
        }
    }

    /// Why the coefficients may be in the wrong order or of another model.
    pub fn doubt(&self) -> Option<String> {
        let Self::Rational([_, _, p1, p2, ..]) = *self else { return None };
        (p1.abs().max(p2.abs()) > MAX_TANGENTIAL).then(|| {
            format!(
                "the tangential distortion ({p1}, {p2}) is unusually large; check that the order is k1, k2, p1, p2, k3, \
                 and that these are not a fisheye's coefficients"
            )
        })
    }

    /// By how much the model magnifies the middle of the image.
    pub fn central_scale(&self) -> f64 {
        match *self {
            Self::Unified([xi, ..]) | Self::DoubleSphere([xi, _]) => 1.0 / (1.0 + xi),
            Self::FieldOfView(angle) => 2.0 * (angle / 2.0).tan() / angle,
            _ => 1.0,
        }
    }

    /// Distorts a point of the plane at depth 1.
    #[inline]
    pub fn apply(&self, x: f64, y: f64) -> [f64; 2] {
        let square = x * x + y * y;
        let scaled = |scale: f64| [x * scale, y * scale];
        match *self {
            Self::None => [x, y],
            Self::Rational(coefficients) => rational(coefficients, x, y),
            Self::Tilted([first @ .., s1, s2, s3, s4, _, _], homography) => {
                let [x, y] = rational(first, x, y);
                let point =
                    homography * Vector3::new(x + square * (s1 + square * s2), y + square * (s3 + square * s4), 1.0);
                [point.x / point.z, point.y / point.z]
            }
            Self::Equidistant([k1, k2, k3, k4]) => {
                let radius = square.sqrt().max(1e-12);
                let angle = radius.atan();
                let square = angle * angle;
                scaled(angle * (1.0 + square * (k1 + square * (k2 + square * (k3 + square * k4)))) / radius)
            }
            Self::Unified([xi, k1, k2, p1, p2]) => {
                let [x, y] = scaled(1.0 / (1.0 + xi * (square + 1.0).sqrt()));
                rational([k1, k2, p1, p2, 0.0, 0.0, 0.0, 0.0], x, y)
            }
            Self::ExtendedUnified([alpha, beta]) => scaled(1.0 / (alpha * (beta * square + 1.0).sqrt() + 1.0 - alpha)),
            Self::DoubleSphere([xi, alpha]) => {
                let depth = xi * (square + 1.0).sqrt() + 1.0;
                scaled(1.0 / (alpha * (square + depth * depth).sqrt() + (1.0 - alpha) * depth))
            }
            Self::FieldOfView(angle) => {
                let radius = square.sqrt().max(1e-12);
                scaled((2.0 * radius * (angle / 2.0).tan()).atan() / (angle * radius))
            }
        }
    }
}

#[inline]
fn rational([k1, k2, p1, p2, k3, k4, k5, k6]: [f64; 8], x: f64, y: f64) -> [f64; 2] {
    let square = x * x + y * y;
    let series = |a: f64, b: f64, c: f64| 1.0 + square * (a + square * (b + square * c));
    let radial = series(k1, k2, k3) / series(k4, k5, k6);
    [
        x * radial + 2.0 * p1 * x * y + p2 * (square + 2.0 * x * x),
        y * radial + 2.0 * p2 * x * y + p1 * (square + 2.0 * y * y),
    ]
}

/// The Scheimpflug model, as the introduction to OpenCV's calib3d module gives it.
fn tilt_homography(about_x: f64, about_y: f64) -> Matrix3<f64> {
    let tilt = Rotation3::new(Vector3::y() * -about_y) * Rotation3::new(Vector3::x() * -about_x);
    Matrix3::new(tilt[(2, 2)], 0.0, -tilt[(0, 2)], 0.0, tilt[(2, 2)], -tilt[(1, 2)], 0.0, 0.0, 1.0) * tilt
}

#[cfg(test)]
mod tests {
    use opencv::core::{Mat, Point2d, Point3d, Vector};

    use super::*;

    #[test]
    fn the_models_agree_with_opencv() {
        let matrix = Mat::from_slice_2d(&[[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]]).unwrap();
        let (points, zero) = (Vector::from_slice(&[Point3d::new(0.5, -0.3, 1.0)]), Vector::from_slice(&[0.0; 3]));
        let all = [-0.28, 0.07, 0.002, -0.001, 0.01, 0.05, -0.02, 0.003, 0.004, -0.002, 0.001, 0.003, 0.02, -0.03];
        for (name, count) in
            [("plumb_bob", 5), ("rational_polynomial", 8), ("radtan", 12), ("radtan", 14), ("equidistant", 4)]
        {
            let (mut pixels, given) = (Vector::<Point2d>::new(), Vector::from_slice(&all[..count]));
            if name == "equidistant" {
                opencv::calib3d::fisheye_project_points_vec_def(&points, &mut pixels, &zero, &zero, &matrix, &given)
            } else {
                opencv::calib3d::project_points_def(&points, &zero, &zero, &matrix, &given, &mut pixels)
            }
            .unwrap();
            let [x, y] = Distortion::new(name, &all[..count]).unwrap().apply(0.5, -0.3);
            assert!((pixels.get(0).unwrap() - Point2d::new(x, y)).norm() < 1e-12, "{name} {count}");
        }
    }

    /// Kalibr, Basalt and VINS-Fusion each publish a calibration of EuRoC's left camera, in models of their own.
    #[test]
    fn the_wide_angle_models_of_one_lens_agree() {
        let radius = |name, focal: f64, coefficients: &[f64], tangent| {
            focal * Distortion::new(name, coefficients).unwrap().apply(tangent, 0.0)[0]
        };
        for tangent in [0.01, 0.4, 0.8] {
            let expected = radius("radtan", 458.654, &[-0.2834, 0.07396], tangent);
            for (name, focal, coefficients) in [
                ("ds", 349.756, &[-0.24096, 0.567][..]),
                ("eucm", 460.765, &[0.59034, 1.12747]),
                ("omni", 2138.76, &[3.63134, 1.17577, 15.4913]),
            ] {
                assert!((radius(name, focal, coefficients, tangent) / expected - 1.0).abs() < 0.01, "{name} {tangent}");
            }
        }
        // At this angle the model is the ideal equidistant lens.
        let angle = 2.0 * 0.5f64.atan();
        assert!((radius("fov", angle, &[angle], 0.8) - 0.8f64.atan()).abs() < 1e-12);
    }
}
