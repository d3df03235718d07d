//! What the map is now.

use std::sync::Arc;

use nalgebra::Point3;

use super::grow::spread;
use super::{Mapper, Mode};
use crate::error::Result;
use crate::geometry::{Pose, UncertainPose};
use crate::graph::{Link, LinkKind, Skeleton};
use crate::view::{View, ViewId};

/// A landmark further than this many baselines is too uncertain for the cloud.
const CLOUD_RANGE: f64 = 60.0;
/// Standard deviations, in metres and radians, of a pose that rests on a weak link.
const GUESS: (f64, f64) = (100.0, std::f64::consts::PI);

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Counts {
    pub views: usize,
    pub links: usize,
    /// Recognition links in the skeleton now. [`Mapper::loops`] also has those that thinning merged.
    pub loops: usize,
    pub islands: usize,
    /// All that the map has ever held.
    pub sessions: usize,
}

impl Mapper {
    pub fn skeleton(&self) -> &Skeleton {
        &self.skeleton
    }

    /// The view, without its images.
    pub fn view(&self, id: ViewId) -> Option<&Arc<View>> {
        self.atlas.get(id).map(|entry| &entry.view)
    }

    /// The left and right JPEG of a view, where they were kept.
    pub fn images(&self, id: ViewId) -> Result<Option<[Vec<u8>; 2]>> {
        self.atlas.get(id).map_or(Ok(None), |entry| self.store.images(entry.serial))
    }

    /// `map_from_view`.
    pub fn pose(&self, id: ViewId) -> Option<Pose> {
        self.skeleton.pose(id)
    }

    /// Each view with its pose, in order of arrival.
    pub fn views(&self) -> impl Iterator<Item = (&Arc<View>, Pose)> {
        self.atlas.after(0).filter_map(|entry| Some((&entry.view, self.pose(entry.view.id)?)))
    }

    pub fn links(&self) -> impl Iterator<Item = &Link> {
        self.skeleton.links()
    }

    /// Up to `limit` views in order of arrival, and the cursor for the next. Cursor 0 starts; an empty page ends.
    pub fn page(&self, cursor: u64, limit: usize) -> (Vec<Arc<View>>, u64) {
        let entries: Vec<_> = self.atlas.after(cursor.try_into().unwrap_or(i64::MAX)).take(limit).collect();
        let next = entries.last().map_or(cursor, |entry| entry.serial as u64);
        (entries.into_iter().map(|entry| entry.view.clone()).collect(), next)
    }

    pub fn counts(&self) -> Counts {
        Counts {
            views: self.atlas.len(),
            links: self.links().count(),
            loops: self.links().filter(|link| link.kind == LinkKind::Recognition).count(),
            islands: self.skeleton.islands().len(),
            sessions: self.seen.sessions(),
        }
    }

    /// The landmarks of every view, in the map frame.
    pub fn cloud(&self) -> impl Iterator<Item = Point3<f32>> {
        self.views().flat_map(|(view, pose)| {
            let (camera, map_from_rectified) = (&view.camera, pose * view.camera.rectification());
            let pixels = view.features.keypoints.iter().map(|k| nalgebra::Vector3::new(k.x, k.y, k.disparity).cast());
            let near = pixels.filter(|pixel| pixel.z * CLOUD_RANGE >= camera.fx);
            near.map(move |pixel| (map_from_rectified * camera.triangulate(&pixel)).cast())
        })
    }

    /// The correction of `robot`'s odometry. None before its first view, and while localizing until it is localized.
    /// While mapping, a session that recognition has not attached yet has a guess with a huge covariance.
    pub fn map_from_odom(&self, robot: &str) -> Option<UncertainPose> {
        match self.latest.get(robot) {
            Some(&id) if self.mode != Mode::Localization => {
                let view_from_odom = UncertainPose::exact(self.view(id)?.odom_from_view.inverse());
                Some(self.located(id)?.compose(&view_from_odom))
            }
            _ => self.localizer.map_from_odom(robot),
        }
    }

    /// `map_from_view` with its covariance.
    pub(super) fn located(&self, id: ViewId) -> Option<UncertainPose> {
        let covariance = if self.is_attached(id) { self.skeleton.covariance(id)? } else { spread(GUESS.0, GUESS.1) };
        Some(UncertainPose { pose: self.pose(id)?, covariance })
    }

    /// Whether real links tie the view to the map's largest island.
    pub fn is_attached(&self, id: ViewId) -> bool {
        self.skeleton.island(id).is_some_and(|island| Some(island) == self.mainland())
    }

    /// The largest island, and of equals the oldest.
    pub(super) fn mainland(&self) -> Option<ViewId> {
        self.skeleton.islands().into_iter().rev().max_by_key(|&(_, size)| size).map(|(anchor, _)| anchor)
    }
}
