//! A pose that a person, or the robot's memory, says that the robot has.

use super::{Backend, FrameRecord, Pipeline};
use crate::error::Result;
use crate::geometry::{Pose, UncertainPose, base_from_optical, diagonal_covariance};
use crate::map::revise::Revision;
use crate::map::site::{self, Spot, Whereabouts};
use crate::rig::RigFrame;

/// Standard deviations, in metres and radians, of a pose that comes with none: a robot that was put there by eye.
const BY_EYE: (f64, f64) = (0.2, 0.1);

/// Where the robot's base is in the site frame, and where odometry had it at that moment.
#[derive(Debug, Clone, Copy)]
pub struct Start {
    pub site_from_base: UncertainPose,
    pub odom_from_base: Pose,
}

impl Start {
    pub fn by_eye(site_from_base: Pose) -> UncertainPose {
        UncertainPose { pose: site_from_base, covariance: diagonal_covariance(BY_EYE.0, BY_EYE.1) }
    }

    /// `site_from_base` of a robot that stands there.
    pub fn locate(backend: &Backend, whereabouts: &Whereabouts) -> Result<UncertainPose> {
        site::stand(backend.map(), whereabouts).map(Self::by_eye)
    }

    /// Whether there is no map to be in yet. A pose then says where the new map lies: see [`Self::place_map`].
    pub fn begins_map(backend: &Backend) -> bool {
        backend.is_mapping() && backend.map().views().next().is_none()
    }

    /// Has `robot` believe it, until a place is recognised.
    pub fn give(&self, backend: &mut Backend, robot: &str) {
        let site_from_odom = self.site_from_base.compose(&UncertainPose::exact(self.odom_from_base.inverse()));
        let pose = backend.map().level_from_map().inv_mul(&site_from_odom.pose);
        backend.give_pose(robot, UncertainPose { pose, ..site_from_odom });
    }

    /// Moves the origin of a map that began with this start, so that the start comes true.
    pub fn place_map(&self, backend: &mut Backend) -> Result<()> {
        let Some((first, map_from_view)) = backend.map().views().next() else { return Ok(()) };
        let map_from_base = map_from_view * first.odom_from_view.inv_mul(&self.odom_from_base);
        let [found, wanted] = [backend.map().level_from_map() * map_from_base, self.site_from_base.pose]
            .map(|pose| Spot::under(&pose).pose(0.0));
        Revision::Origin(Spot::under(&(found * wanted.inverse()))).apply(backend.mapper()).map(drop)
    }
}

/// The start of a recording, which holds from its first located frame.
pub struct RunStart {
    site_from_base: UncertainPose,
    /// The mount that the map knows, for a recording with no TF.
    mount: Pose,
    begins_map: bool,
    start: Option<Start>,
}

impl RunStart {
    pub fn new(pipeline: &mut Pipeline, whereabouts: Whereabouts) -> Result<Self> {
        pipeline.with_backend(move |backend| {
            Ok(Self {
                site_from_base: Start::locate(backend, &whereabouts)?,
                mount: backend.map().mount("").unwrap_or_else(base_from_optical),
                begins_map: Start::begins_map(backend),
                start: None,
            })
        })?
    }

    /// Takes each frame, once odometry has.
    pub fn follow(&mut self, pipeline: &mut Pipeline, frame: &RigFrame, record: &FrameRecord) -> Result<()> {
        let Some(odom_from_body) = record.pose.filter(|_| self.start.is_none()) else { return Ok(()) };
        let odom_from_base = odom_from_body * frame.base_from_body.unwrap_or(self.mount).inverse();
        let start = *self.start.insert(Start { site_from_base: self.site_from_base, odom_from_base });
        if self.begins_map { Ok(()) } else { pipeline.with_backend(move |backend| start.give(backend, "")) }
    }

    pub fn finish(&self, backend: &mut Backend) -> Result<()> {
        self.start.filter(|_| self.begins_map).map_or(Ok(()), |start| start.place_map(backend))
    }
}
