//! Views without images, for tests and benchmarks: a grid of streets lined with landmarks, and an oracle that matches.

use std::collections::BTreeMap;
use std::f64::consts::FRAC_PI_2;
use std::sync::Arc;

use fastrand::Rng;
use nalgebra::Vector3;

use crate::features::{DescriptorKind, Features, Keypoint};
use crate::geometry::{Pose, StereoCamera, UncertainPose, Vector6, diagonal_covariance, retract};
use crate::view::{Match, View, ViewId, ViewMatches};

/// Places along one street, and the metres between two.
pub const STREET: i32 = 20;
const SPACING: f64 = 0.5;
/// A view sees the landmarks of its own place and of the two before and after.
const LANDMARKS_A_PLACE: usize = 100;
const ODOMETRY: Sigma = Sigma { metres: 0.004, radians: 0.002 };
const MATCH: Sigma = Sigma { metres: 0.005, radians: 0.002 };

/// Standard deviations of a measured pose.
struct Sigma {
    metres: f64,
    radians: f64,
}

/// A stop on the street that leaves `corner` towards `heading`, in quarter turns.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    pub corner: (i32, i32),
    pub heading: i32,
    pub step: i32,
}

impl Place {
    /// In a world with optical axes.
    pub fn pose(&self) -> Pose {
        let corner = Vector3::new(self.corner.0, 0, self.corner.1).cast() * f64::from(STREET) * SPACING;
        let street = Pose::new(corner, Vector3::y() * f64::from(self.heading) * FRAC_PI_2);
        street * Pose::translation(0.0, 0.0, f64::from(self.step) * SPACING)
    }

    /// The next place. At a corner the route makes `turn` quarter turns to the right.
    pub fn next(&self, turn: i32) -> Self {
        if self.step + 1 < STREET {
            return Self { step: self.step + 1, ..*self };
        }
        Self { corner: self.end(), heading: (self.heading + turn).rem_euclid(4), step: 0 }
    }

    /// The corner to which the street leads.
    pub fn end(&self) -> (i32, i32) {
        let (x, z) = [(0, 1), (1, 0), (0, -1), (-1, 0)][self.heading as usize];
        (self.corner.0 + x, self.corner.1 + z)
    }
}

#[cfg(test)]
impl Stop {
    /// The same stop, seen by a camera that is mounted at `body_from_view` and shows landmarks of its own.
    pub fn seen_by(&self, view: View, body_from_view: &Pose) -> Self {
        let place = Place { corner: (self.place.corner.0 + 100, self.place.corner.1), ..self.place };
        Self {
            view: Arc::new(view),
            place,
            seeming: self.seeming * body_from_view,
            truth: self.truth * body_from_view,
            ..*self
        }
    }
}

/// One session of odometry.
pub struct Drive {
    pub id: ViewId,
    pub robot: String,
    /// Views in different light share no descriptor.
    pub light: u64,
    /// The place whose landmarks a place has.
    pub looks_like: fn(Place) -> Place,
    /// Binary descriptors that the landmarks' are variations of.
    pub palette: Arc<Vec<[u8; 32]>>,
    random: Rng,
    odom_from_view: Pose,
    last: Option<Pose>,
}

/// A view and the truth about it.
#[derive(Clone)]
pub struct Stop {
    pub view: Arc<View>,
    /// The place that it looks like, and its pose if it were there.
    pub place: Place,
    seeming: Pose,
    pub truth: Pose,
    light: u64,
}

fn jitter(random: &mut Rng, pose: &Pose, Sigma { metres, radians }: Sigma) -> Pose {
    let sigma = |axis| if axis < 3 { metres } else { radians };
    retract(pose, &Vector6::from_fn(|axis, _| (random.f64() - 0.5) * 12f64.sqrt() * sigma(axis)))
}

/// Flips each bit with a chance of one in two to the `rarity`.
fn flip(descriptor: &mut [u8; 32], random: &mut Rng, rarity: usize) {
    for word in descriptor.as_chunks_mut().0 {
        *word = (u64::from_le_bytes(*word) ^ (0..rarity).fold(u64::MAX, |mask, _| mask & random.u64(..))).to_le_bytes();
    }
}

impl Drive {
    pub fn new(session: u64) -> Self {
        let mut shades = Rng::with_seed(0);
        Self {
            id: ViewId { session, index: 0 },
            robot: String::new(),
            light: 0,
            looks_like: |place| place,
            palette: Arc::new((0..4096).map(|_| std::array::from_fn(|_| shades.u8(..))).collect()),
            random: Rng::with_seed(session),
            odom_from_view: Pose::identity(),
            last: None,
        }
    }

    /// Moves to about `place`, and looks.
    pub fn stop(&mut self, place: Place) -> Stop {
        let truth = jitter(&mut self.random, &place.pose(), Sigma { metres: 0.05, radians: 0.01 });
        let step = self.last.replace(truth).map(|last| jitter(&mut self.random, &last.inv_mul(&truth), ODOMETRY));
        self.odom_from_view *= step.unwrap_or_default();
        let camera = StereoCamera::centred(640, 480, 420.0, 0.12);
        let seeming = (self.looks_like)(place).pose() * place.pose().inv_mul(&truth);
        let place = (self.looks_like)(place);
        let view = View {
            id: self.id,
            stamp: ((self.id.session as i64) << 44) + i64::from(self.id.index) * 500_000_000,
            robot: self.robot.clone(),
            camera,
            odom_from_view: self.odom_from_view,
            previous_from_view: step
                .map(|pose| UncertainPose { pose, covariance: diagonal_covariance(ODOMETRY.metres, ODOMETRY.radians) }),
            up: None,
            provenance: Default::default(),
            rectified: Default::default(),
            sections: Default::default(),
            features: self.look(&camera, place, &seeming),
            depth: vec![0; 2306],
            images: None,
        };
        self.id.index += 1;
        Stop { view: Arc::new(view), place, seeming, truth, light: self.light }
    }

    fn look(&mut self, camera: &StereoCamera, place: Place, truth: &Pose) -> Features {
        let count = 5 * LANDMARKS_A_PLACE;
        let (mut keypoints, mut descriptors) = (Vec::with_capacity(count), Vec::with_capacity(32 * count));
        for owner in (-2..=2).map(|offset| Place { step: place.step + offset, ..place }) {
            let parts = [owner.corner.0, owner.corner.1, owner.heading, owner.step];
            let seed = parts.iter().fold(self.light, |seed, &part| Rng::with_seed(seed ^ part as u64).u64(..));
            let (mut fixed, view_from_owner) = (Rng::with_seed(seed), truth.inv_mul(&owner.pose()));
            for _ in 0..LANDMARKS_A_PLACE {
                let ray = camera.ray(100.0 + 440.0 * fixed.f64(), 80.0 + 320.0 * fixed.f64());
                let pixel = camera.project(&view_from_owner.transform_point(&(ray * (4.0 + 4.0 * fixed.f64())).into()));
                let [x, y, disparity] = [(0, 1.0), (1, 1.0), (2, 0.3)]
                    .map(|(axis, width)| (pixel[axis] + (self.random.f64() - 0.5) * width) as f32);
                let mut descriptor = self.palette[fixed.usize(..self.palette.len())];
                flip(&mut descriptor, &mut fixed, 3);
                flip(&mut descriptor, &mut self.random, 4);
                keypoints.push(Keypoint { x, y, disparity, scale: 1.0 });
                descriptors.extend(descriptor);
            }
        }
        Features { kind: DescriptorKind::Binary, keypoints, descriptors }
    }
}

/// Matches views by the truth, as a Recognizer would by their looks.
pub struct Oracle {
    known: BTreeMap<(u64, Place), Vec<(ViewId, Pose)>>,
    random: Rng,
}

impl Default for Oracle {
    fn default() -> Self {
        Self { known: BTreeMap::new(), random: Rng::with_seed(1) }
    }
}

impl Oracle {
    /// Up to `limit` earlier views at the same and the neighbouring places, the session's last ten apart.
    pub fn query(&mut self, stop: &Stop, limit: usize) -> ViewMatches {
        let (query, information) = (stop.view.id, diagonal_covariance(1.0 / MATCH.metres, 1.0 / MATCH.radians));
        let mut matches = Vec::new();
        for offset in [0, 1, -1, 2, -2i32] {
            let key = (stop.light, Place { step: stop.place.step + offset, ..stop.place });
            let old = |(id, _): &&(ViewId, Pose)| id.session != query.session || id.index + 10 < query.index;
            for (view, seeming) in self.known.get(&key).into_iter().flatten().filter(old).take(limit - matches.len()) {
                let view_from_query = jitter(&mut self.random, &seeming.inv_mul(&stop.seeming), MATCH);
                let inliers = 300 - 60 * offset.unsigned_abs();
                matches.push(Match { view: *view, view_from_query, information, inliers, tentative: inliers + 40 });
            }
        }
        ViewMatches { query, matches }
    }

    pub fn insert(&mut self, stop: &Stop) {
        self.known.entry((stop.light, stop.place)).or_default().push((stop.view.id, stop.seeming));
    }

    #[cfg(test)]
    pub fn feedback(&mut self, feedback: crate::view::Feedback) {
        if let crate::view::Feedback::Removed(gone) = feedback {
            self.known.values_mut().for_each(|views| views.retain(|(id, _)| *id != gone));
        }
    }
}
