//! Tests of the skeleton on simulated routes.

mod bridged;
mod gravity;
mod look_alikes;
mod outliers;
mod sessions;
mod upkeep;

use std::collections::BTreeMap;
use std::f64::consts::TAU;

use nalgebra::Vector3;

use super::{GraphConfig, Joining, Link, LinkKind, Skeleton};
use crate::geometry::{Matrix6, Pose, UncertainPose, Vector6, retract};
use crate::view::ViewId;

/// Views a lap of the circular route, and its radius in metres.
const LAP: u32 = 120;
const RADIUS: f64 = 10.0;
/// The deviations that every link states, in metres and radians.
const TRANSLATION_SIGMA: f64 = 0.002;
const ROTATION_SIGMA: f64 = 0.0004;

fn id(session: u64, index: u32) -> ViewId {
    ViewId { session, index }
}

fn on_circle(step: u32) -> Pose {
    let angle = TAU * f64::from(step) / f64::from(LAP);
    Pose::new(Vector3::new(angle.sin(), 1.0 - angle.cos(), 0.0) * RADIUS, Vector3::z() * angle)
}

/// A skeleton beside the truth. Its links are twice as noisy as they state.
struct Trial {
    skeleton: Skeleton,
    truth: BTreeMap<ViewId, Pose>,
    random: fastrand::Rng,
    /// Added to every odometry link.
    bias: Vector6,
    /// What the journal has reported to [`Self::drain`].
    outliers: Vec<Link>,
    reinstated: Vec<Link>,
}

impl Trial {
    fn new(joining: Joining) -> Self {
        Self::with(&GraphConfig::default(), joining)
    }

    fn with(config: &GraphConfig, joining: Joining) -> Self {
        Self {
            skeleton: Skeleton::new(config, joining),
            truth: BTreeMap::new(),
            random: fastrand::Rng::with_seed(3),
            bias: Vector6::zeros(),
            outliers: Vec::new(),
            reinstated: Vec::new(),
        }
    }

    /// Takes the journal, as the map does after every view.
    fn drain(&mut self) {
        let changes = self.skeleton.take_changes();
        self.outliers.extend(changes.outliers);
        self.reinstated.extend(changes.reinstated);
    }

    /// Drives views of session 1 along the circle, and drains the journal after each.
    fn drive_on(&mut self, indices: std::ops::Range<u32>) {
        for index in indices {
            self.drive(1, 0, index..index + 1);
            self.drain();
        }
    }

    fn link(&mut self, from: ViewId, to: ViewId, kind: LinkKind) -> Link {
        let sigma = Vector6::from_fn(|axis, _| if axis < 3 { TRANSLATION_SIGMA } else { ROTATION_SIGMA });
        let noise = sigma.map(|sigma| 2.0 * sigma * (self.random.f64() - 0.5) * 12.0_f64.sqrt());
        let bias = if kind == LinkKind::Odometry { self.bias } else { Vector6::zeros() };
        let pose = retract(&self.truth[&from].inv_mul(&self.truth[&to]), &(noise + bias));
        let information = Matrix6::from_diagonal(&sigma.map(|sigma| sigma.powi(-2)));
        Link { from, to, kind, pose, information, inliers: 50, tentative: 100 }
    }

    /// Adds a view with its odometry link.
    fn step(&mut self, view: ViewId, pose: Pose) {
        self.truth.insert(view, pose);
        self.skeleton.add_view(view, if self.skeleton.len() == 0 { pose } else { Pose::translation(7.0, 7.0, 7.0) });
        let before = view.index.checked_sub(1).map(|index| id(view.session, index));
        if let Some(before) = before.filter(|&before| self.skeleton.contains(before)) {
            let link = self.link(before, view, LinkKind::Odometry);
            self.skeleton.add_links(&[link]);
        }
    }

    /// Drives the views `indices` of a session that starts `start` steps along the circle.
    fn drive(&mut self, session: u64, start: u32, indices: std::ops::Range<u32>) {
        indices.for_each(|index| self.step(id(session, index), on_circle(start + index)));
    }

    /// Offers a true link, and tells whether it is in use afterwards.
    fn recognise(&mut self, from: ViewId, to: ViewId) -> bool {
        let link = self.link(from, to, LinkKind::Recognition);
        self.skeleton.add_links(&[link]);
        self.uses(from, to)
    }

    /// Offers the link that `to` would get if it were at `seeming`.
    fn mistake(&mut self, from: ViewId, to: ViewId, seeming: Pose) -> bool {
        let real = self.truth.insert(to, seeming).unwrap();
        let used = self.recognise(from, to);
        self.truth.insert(to, real);
        used
    }

    fn uses(&self, from: ViewId, to: ViewId) -> bool {
        self.skeleton.links_of(to).any(|link| link.from == from && link.kind == LinkKind::Recognition)
    }

    /// The RMS error of position after the best rigid alignment.
    fn error(&self) -> f64 {
        let position = |pose: &Pose| pose.translation.vector.into();
        let pairs: Vec<_> =
            self.skeleton.views().map(|(id, pose)| (position(&self.truth[&id]), position(&pose))).collect();
        let alignment = crate::geometry::align_points(&pairs).unwrap();
        (pairs.iter().map(|(a, b)| (a - alignment * b).norm_squared()).sum::<f64>() / pairs.len() as f64).sqrt()
    }
}
