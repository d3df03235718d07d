//! Where the floor lies under a robot's body frame.

use nalgebra::{Matrix3, Point3, Vector3};

use crate::features::depth::Lattice;
use crate::geometry::{Pose, Ransac, draw};
use crate::view::View;

/// The views that are looked at, spread over the map.
const VIEWS: usize = 48;
const SEARCH: Ransac = Ransac { sample_size: 3, min_trials: 20, max_trials: 100 };
/// A plane is the floor if it holds one in this many of the lying points, and at least this number.
const SUPPORT_DIVISOR: usize = 4;
const LEAST_SUPPORT: usize = 30;
/// The cosine of the largest angle between the floor's normal and the direction expected.
const MAX_TILT: f64 = 0.7;
/// A point is on the floor within this fraction of the camera's height.
const TOLERANCE: f64 = 0.05;
/// The camera's height in metres, where neither TF nor the images tell.
const USUAL_HEIGHT: f64 = 0.5;
/// A mount that is fewer metres above the base says nothing of the floor.
const LEAST_HEIGHT: f64 = 0.05;

/// A plane in the body frame.
#[derive(Debug, Clone, Copy)]
pub struct Floor {
    up: Vector3<f64>,
    camera_height: f64,
}

impl Floor {
    /// From `base_from_body` if that lifts the camera, or else the level plane that most views see below them.
    pub fn find(base_from_body: Option<Pose>, views: &[&View]) -> Self {
        let up = base_from_body.map_or(-Vector3::y(), |mount| mount.inverse_transform_vector(&Vector3::z()));
        if let Some(camera_height) = base_from_body.map(|mount| mount.translation.z).filter(|&z| z > LEAST_HEIGHT) {
            return Self { up, camera_height };
        }
        // An odd stride takes turns between two or four cameras.
        let stride = views.len().div_ceil(VIEWS) | 1;
        let points: Vec<_> = views.iter().step_by(stride).flat_map(|view| lying_points(view, &up)).collect();
        Self::fit(&points, &up).unwrap_or(Self { up, camera_height: USUAL_HEIGHT })
    }

    pub fn height(&self, point: &Point3<f64>) -> f64 {
        self.up.dot(&point.coords) + self.camera_height
    }

    fn holds(&self, point: &Point3<f64>) -> bool {
        self.height(point).abs() < TOLERANCE * self.camera_height
    }

    /// The least-squares plane `normal . point = -1`.
    fn through<'a>(points: impl Iterator<Item = &'a Point3<f64>>) -> Option<Self> {
        let start = (Matrix3::zeros(), Vector3::zeros());
        let (squares, sum) =
            points.fold(start, |(squares, sum), p| (squares + p.coords * p.coords.transpose(), sum + p.coords));
        let normal: Vector3<f64> = -(squares.try_inverse()? * sum);
        Some(Self { up: normal.try_normalize(1e-9)?, camera_height: 1.0 / normal.norm() })
    }

    fn fit(points: &[Point3<f64>], up: &Vector3<f64>) -> Option<Self> {
        let support = |floor: &Self| points.iter().filter(|point| floor.holds(point)).count();
        let propose = |random: &mut _| {
            Self::through(draw::<3, _>(random, points).iter()).filter(|floor| floor.up.dot(up) > MAX_TILT)
        };
        let rough = SEARCH.run(points.len(), propose, |floor| support(floor) as f64)?;
        let floor = Self::through(points.iter().filter(|point| rough.holds(point)))?;
        (support(&floor) >= (points.len() / SUPPORT_DIVISOR).max(LEAST_SUPPORT)).then_some(floor)
    }
}

/// The points of `view`, in the body frame, that are below that, on a surface that lies more than it stands.
fn lying_points(view: &View, up: &Vector3<f64>) -> Vec<Point3<f64>> {
    let Some(lattice) = Lattice::unpack(&view.depth, &view.camera) else { return Vec::new() };
    let body_from_rectified = view.provenance.body_from_view * view.camera.rectification();
    let point = |column, row| Some(body_from_rectified * view.camera.triangulate(&lattice.pixel(column, row)?));
    let lying = |(column, row)| {
        let (here, beyond) = (point(column, row)?, point(column, row - 1)?);
        (up.dot(&here.coords) < 0.0 && (beyond - here).normalize().dot(up).abs() < MAX_TILT).then_some(here)
    };
    (0..lattice.columns).flat_map(|column| (1..lattice.rows).map(move |row| (column, row))).filter_map(lying).collect()
}
