//! What is drawn on the map, in whole millimetres of a frame whose z is up.

use std::collections::BTreeMap;

use nalgebra::Point3;
use serde::Serialize;

use crate::camera::Stamp;
use crate::geometry::{Pose, align_points};
use crate::graph::LinkKind;
use crate::input::pose_at;
use crate::map::{Map, site};
use crate::pipeline::FrameRecord;
use crate::view::{Loop, ViewId};

/// More points than this, of a path or of the cloud, would slow the page and show nothing more.
const MAX_POINTS: usize = 30_000;
/// A path is broken where a step takes this many times as long as the median one.
const PAUSE: Stamp = 5;

pub type Point = [i64; 3];
/// Unbroken stretches.
pub type Path = Vec<Vec<Point>>;

#[derive(Default, Serialize)]
pub struct Layers {
    pub views: Vec<Point>,
    /// Each view's session, numbered in order of appearance.
    pub sessions: Vec<usize>,
    /// Pairs of view numbers: odometry, recognition and weak links.
    pub links: [Vec<[usize; 2]>; 3],
    pub corrected: Path,
    pub open_loop: Path,
    pub truth: Path,
    pub cloud: Vec<Point>,
    /// Each named place, with its heading in radians.
    places: Vec<(String, Point, f32)>,
    #[serde(skip)]
    level_from_map: Pose,
    #[serde(skip)]
    trajectory: Vec<(Stamp, Pose)>,
    #[serde(skip)]
    numbers: BTreeMap<ViewId, usize>,
}

impl Layers {
    pub fn new(map: &Map, trajectory: Vec<(Stamp, Pose)>) -> Self {
        let level_from_map = map.level_from_map();
        let mut layers =
            Self { level_from_map, corrected: path(&level_from_map, &trajectory), trajectory, ..Self::default() };
        let mut sessions = BTreeMap::new();
        for (number, (view, pose)) in map.views().enumerate() {
            let next = sessions.len();
            layers.sessions.push(*sessions.entry(view.id.session).or_insert(next));
            layers.views.push(point(&level_from_map, position(&pose)));
            layers.numbers.insert(view.id, number);
        }
        for link in map.links() {
            let kind = match link.kind {
                LinkKind::Odometry | LinkKind::Bridged => 0,
                LinkKind::Recognition => 1,
                LinkKind::Weak => 2,
            };
            if let [Some(from), Some(to)] = [link.from, link.to].map(|id| layers.number_of(id)) {
                layers.links[kind].push([from, to]);
            }
        }
        let place = |(name, pose): (&str, Pose)| {
            (name.to_owned(), point(&Pose::identity(), position(&pose)), pose.rotation.euler_angles().2 as f32)
        };
        layers.places = site::places(map).map(place).collect();
        let keypoints: usize = map.views().map(|(view, _)| view.features.keypoints.len()).sum();
        let sample = map.cloud().step_by(keypoints.div_ceil(MAX_POINTS).max(1));
        layers.cloud = sample.map(|landmark| point(&level_from_map, landmark.cast())).collect();
        layers
    }

    pub fn number_of(&self, id: ViewId) -> Option<usize> {
        self.numbers.get(&id).copied()
    }

    /// Where a loop's two views are. A view that has left the map is placed by its frame, or by the other view.
    pub fn ends_of(&self, found: &Loop, map: &Map) -> Option<[Point; 2]> {
        let place = |id, stamp| map.pose(id).or_else(|| pose_at(&self.trajectory, stamp));
        let (from, to) = (place(found.from, found.stamp_from), place(found.to, found.stamp_to));
        let from = from.or(to.map(|to| to * found.from_from_to.inverse()))?;
        Some([from, to.unwrap_or(from * found.from_from_to)].map(|pose| point(&self.level_from_map, position(&pose))))
    }

    /// Metres.
    pub fn path_length(&self) -> f64 {
        let steps = self.corrected.iter().flat_map(|stretch| stretch.windows(2));
        let length = |step: &[Point]| {
            (0..3).map(|axis| (step[1][axis] as f64 - step[0][axis] as f64).powi(2)).sum::<f64>().sqrt()
        };
        steps.fold(0.0, |total, step| total + length(step) / 1000.0)
    }

    /// The open-loop path starts where the corrected one does.
    pub fn set_open_loop(&mut self, frames: &[FrameRecord]) {
        let poses: Vec<_> = frames.iter().filter_map(|frame| Some((frame.stamp, frame.pose?))).collect();
        let shared = poses.iter().find_map(|(stamp, pose)| Some(pose_at(&self.trajectory, *stamp)? * pose.inverse()));
        self.open_loop =
            shared.map_or_else(Vec::new, |map_from_odom| path(&(self.level_from_map * map_from_odom), &poses));
    }

    pub fn set_truth(&mut self, truth: &[(Stamp, Pose)]) {
        let both = |(stamp, pose): &(Stamp, Pose)| Some(((*stamp, pose_at(truth, *stamp)?), position(pose)));
        let (covered, estimated): (Vec<_>, Vec<_>) = self.trajectory.iter().filter_map(both).unzip();
        let pairs: Vec<_> = estimated.into_iter().zip(covered.iter().map(|(_, pose)| position(pose))).collect();
        if let Some(map_from_truth) = align_points(&pairs) {
            self.truth = path(&(self.level_from_map * map_from_truth), &covered);
        }
    }
}

fn position(pose: &Pose) -> Point3<f64> {
    pose.translation.vector.into()
}

fn point(level_from_frame: &Pose, point: Point3<f64>) -> Point {
    (level_from_frame * point).coords.map(|metres| (metres * 1000.0).round() as i64).into()
}

fn path(level_from_frame: &Pose, poses: &[(Stamp, Pose)]) -> Path {
    let mut steps: Vec<_> = poses.windows(2).map(|pair| pair[1].0 - pair[0].0).collect();
    steps.sort_unstable();
    let usual = steps.get(steps.len() / 2).copied().unwrap_or(0);
    let thinned = |stretch: &[(Stamp, Pose)]| {
        let kept = stretch[..stretch.len() - 1].iter().step_by(poses.len().div_ceil(MAX_POINTS)).chain(stretch.last());
        kept.map(|(_, pose)| point(level_from_frame, position(pose))).collect()
    };
    poses.chunk_by(|before, after| (after.0 - before.0) / PAUSE <= usual).map(thinned).collect()
}
