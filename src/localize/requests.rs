//! What a running Localizer can be asked: to take a hint, and to locate one image.

use super::Localizer;
use super::hypothesis::{Hint, POSTER_SPACING};
use super::measurement::{Confidence, Measurement, fuse};
use super::search::LocalMap;
use super::sighting::Sighting;
use super::tracker::Tracker;
use crate::error::{Error, Result};
use crate::geometry::{Pose, UncertainPose};
use crate::map::Map;
use crate::view::{View, ViewMatches};

/// An image with fewer keypoints is reported as blank.
const MIN_KEYPOINTS: usize = 20;

/// Where a view was taken.
#[derive(Debug, Clone, Copy)]
pub struct Fix {
    pub map_from_camera: UncertainPose,
    pub inliers: u32,
}

impl Localizer {
    /// Says roughly where `robot` is: within 2 m and 35 degrees. A match near there then suffices
    /// where it could otherwise be a look-alike. A hint alone never gives a pose.
    pub fn set_hint(&mut self, map: &Map, robot: &str, map_from_camera: Pose) {
        self.tracker(map, robot).set_hint(map, map_from_camera);
    }

    /// Continues `robot`'s pose from a fix of its camera when that was at `odom_from_camera`.
    #[cfg(feature = "ros")]
    pub fn adopt(&mut self, robot: &str, odom_from_camera: &Pose, fix: &Fix) {
        if let Some(tracker) = self.trackers.get_mut(robot) {
            tracker.adopt(&fix.map_from_camera.compose(&UncertainPose::exact(odom_from_camera.inverse())));
        }
    }

    /// Locates one view from the Recognizer's `matches` for it, or says why not. It moves no robot.
    pub fn relocalize(&mut self, map: &Map, view: &View, matches: &ViewMatches) -> Result<Fix> {
        let refuse = |cause: &str| Error::input("not located", cause);
        let check = self.search.check().clone();
        let mut sighting = Sighting::new(map, view, UncertainPose::exact(Pose::identity()), &matches.matches);
        let is_decisive = |measurement: &Measurement| matches!(measurement.confidence(&check), Confidence::Decisive);
        if self.search.config().any_direction && !sighting.measurements.iter().any(is_decisive) {
            sighting.align_anywhere(&mut self.search, &LocalMap::new(view, std::iter::empty()));
        }
        if sighting.measurements.is_empty() {
            return Err(refuse(match (map.skeleton().len(), view.features.keypoints.len()) {
                (0, _) => "the map is empty",
                (_, 0..MIN_KEYPOINTS) => "the image has almost no texture; is the lens covered, or the room dark?",
                _ if !matches.matches.is_empty() => "it matches only a part of the map that is not joined to the rest",
                _ => "no view of the map matches; try from a place and direction that were mapped",
            }));
        }
        let hint = self.trackers.get(&view.robot).and_then(Tracker::hint);
        let is_hinted = |measurement: &Measurement, spacing: f64| {
            hint.is_some_and(|hint: Hint| hint.singles_out(&measurement.map_from_query.pose, spacing))
        };
        let is_convincing = |measurement: &&Measurement| match measurement.confidence(&check) {
            Confidence::Decisive => true,
            Confidence::Ambiguous(_) => is_hinted(measurement, POSTER_SPACING),
            Confidence::Low => false,
        };
        let convincing: Vec<_> = sighting.measurements.iter().filter(is_convincing).collect();
        if convincing.is_empty() {
            return Err(refuse(
                "only a flat or small part of the image matches, as a poster would; try from another direction",
            ));
        }
        let is_alone = |measurement: &&Measurement| {
            sighting.look_alikes(measurement).into_iter().all(|spacing| is_hinted(measurement, spacing))
        };
        let best = convincing.into_iter().filter(is_alone).max_by_key(|measurement| measurement.found.inliers);
        let best =
            best.ok_or_else(|| refuse("several places of the map look like this; try from another direction"))?;
        let others = sighting.agreeing(best.map_from_query).filter(|other| other.found.view != best.found.view);
        let map_from_camera = others.fold(best.map_from_query, |sum, other| fuse(&sum, &other.map_from_query));
        Ok(Fix { map_from_camera, inliers: best.found.inliers })
    }
}
