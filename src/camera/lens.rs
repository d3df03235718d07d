//! Where a ray lands in one camera's image.

use nalgebra::{UnitQuaternion, Vector3};

use crate::text::excerpt;

/// Coefficients are in OpenCV's order.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Distortion {
    None,
    /// k1, k2, p1, p2, k3, k4, k5, k6: `plumb_bob` and `rational_polynomial`.
    Rational([f64; 8]),
    /// k1 to k4 of the Kannala-Brandt fisheye model.
    Equidistant([f64; 4]),
}

impl Distortion {
    /// The model that ROS, Kalibr, EuRoC or ORB-SLAM call `name`.
    pub fn new(name: &str, coefficients: &[f64]) -> Result<Self, String> {
        let used = coefficients.iter().rposition(|&value| value != 0.0).map_or(0, |last| last + 1);
        let coefficient = |at| coefficients.get(at).copied().unwrap_or(0.0);
        let (model, most) = match name.trim().to_lowercase().replace(['-', ' '], "_").as_str() {
            "equidistant" | "equi" | "fisheye" | "kannalabrandt8" | "kannala_brandt4" => {
                (Self::Equidistant(std::array::from_fn(coefficient)), 4)
            }
            _ if used == 0 => (Self::None, 0),
            "plumb_bob" | "rational_polynomial" | "radtan" | "radial_tangential" | "pinhole" | "" => {
                (Self::Rational(std::array::from_fn(coefficient)), 8)
            }
            _ => {
                let name = excerpt(name);
                return Err(format!(
                    "the distortion model `{name}` is not plumb_bob, rational_polynomial or equidistant"
                ));
            }
        };
        if used > most {
            return Err(format!("the distortion has {used} coefficients; {name} takes at most {most}"));
        }
        Ok(model)
    }

    /// Distorts a point of the plane at depth 1.
    #[inline]
    fn apply(&self, x: f64, y: f64) -> [f64; 2] {
        let square = x * x + y * y;
        match *self {
            Self::None => [x, y],
            Self::Rational([k1, k2, p1, p2, k3, k4, k5, k6]) => {
                let series = |a: f64, b: f64, c: f64| 1.0 + square * (a + square * (b + square * c));
                let radial = series(k1, k2, k3) / series(k4, k5, k6);
                [
                    x * radial + 2.0 * p1 * x * y + p2 * (square + 2.0 * x * x),
                    y * radial + 2.0 * p2 * x * y + p1 * (square + 2.0 * y * y),
                ]
            }
            Self::Equidistant([k1, k2, k3, k4]) => {
                let radius = square.sqrt().max(1e-12);
                let angle = radius.atan();
                let square = angle * angle;
                let scale = angle * (1.0 + square * (k1 + square * (k2 + square * (k3 + square * k4)))) / radius;
                [x * scale, y * scale]
            }
        }
    }
}

/// The model of the images that one camera delivers.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Lens {
    /// fx, fy, cx, cy.
    pub intrinsics: [f64; 4],
    pub distortion: Distortion,
    pub camera_from_rectified: UnitQuaternion<f64>,
}

impl Lens {
    /// The pixel that sees the point (x, y, 1) of the rectified frame. Not finite behind the camera.
    #[inline]
    pub fn pixel(&self, x: f64, y: f64) -> [f64; 2] {
        let ray = self.camera_from_rectified * Vector3::new(x, y, 1.0);
        let inverse = 1.0 / ray.z.max(0.0);
        let ([x, y], [fx, fy, cx, cy]) = (self.distortion.apply(ray.x * inverse, ray.y * inverse), self.intrinsics);
        [fx * x + cx, fy * y + cy]
    }

    /// Whether both lenses put every ray on the same pixel, for all that an image could show.
    pub fn is_like(&self, other: &Self) -> bool {
        self.distortion == other.distortion
            && self.camera_from_rectified.angle_to(&other.camera_from_rectified) < 1e-6
            && self.intrinsics.iter().zip(other.intrinsics).all(|(a, b)| (a - b).abs() < 1e-3)
    }
}

#[cfg(test)]
mod tests {
    use opencv::core::{Mat, Point2d, Point3d, Vector};

    use super::*;

    #[test]
    fn the_models_agree_with_opencv() {
        let matrix = Mat::from_slice_2d(&[[400.0, 0.0, 320.0], [0.0, 410.0, 240.0], [0.0, 0.0, 1.0]]).unwrap();
        let (points, zero) = (Vector::from_slice(&[Point3d::new(0.5, -0.3, 1.0)]), Vector::from_slice(&[0.0; 3]));
        let all = [-0.28, 0.07, 0.002, -0.001, 0.01, 0.05, -0.02, 0.003];
        for (name, coefficients) in
            [("plumb_bob", &all[..5]), ("rational_polynomial", &all), ("equidistant", &all[..4])]
        {
            let (mut pixels, given) = (Vector::<Point2d>::new(), Vector::from_slice(coefficients));
            if name == "equidistant" {
                opencv::calib3d::fisheye_project_points_vec_def(&points, &mut pixels, &zero, &zero, &matrix, &given)
            } else {
                opencv::calib3d::project_points_def(&points, &zero, &zero, &matrix, &given, &mut pixels)
            }
            .unwrap();
            let distortion = Distortion::new(name, coefficients).unwrap();
            let lens = Lens {
                intrinsics: [400.0, 410.0, 320.0, 240.0],
                distortion,
                camera_from_rectified: Default::default(),
            };
            let [x, y] = lens.pixel(0.5, -0.3);
            assert!((pixels.get(0).unwrap() - Point2d::new(x, y)).norm() < 1e-9, "{name}");
        }
    }
}
