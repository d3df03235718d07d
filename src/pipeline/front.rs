//! The ways in which a recording's frames become views.

use super::Pipeline;
use super::record::{FrameRecord, cpu_milliseconds};
use crate::camera::Stamp;
use crate::error::Result;
use crate::geometry::Pose;
use crate::mono::{OdometryTrack, ViewMaker};
use crate::odometry::Status;
use crate::rig::{RigCorrection, RigFrame};
use crate::text::format_stamp;

pub enum FrontEnd {
    /// Odometry on the whole rig, with how the last frame fared.
    Stereo(Status),
    /// Every frame is a view of its own.
    Unordered,
    /// One camera whose open-loop poses are known.
    Single(Box<ViewMaker>, OdometryTrack),
}

impl FrontEnd {
    /// Takes the next frame into `pipeline`. The time recorded is CPU time, which other load on the machine does not add to.
    pub fn feed(&mut self, pipeline: &mut Pipeline, frame: &RigFrame) -> Result<FrameRecord> {
        let mut record = FrameRecord {
            stamp: frame.stamp,
            pose: None,
            base_from_body: frame.base_from_body,
            is_lost: false,
            inliers: 0,
            milliseconds: 0.0,
        };
        pipeline.set_mount(frame.base_from_body);
        let start = cpu_milliseconds();
        let milliseconds = || cpu_milliseconds() - start;
        match self {
            Self::Stereo(last) => {
                let step = pipeline.track(frame)?;
                (record.milliseconds, record.inliers) = (milliseconds(), step.inliers);
                record.pose = step.estimate.map(|estimate| estimate.odom_from_camera.pose);
                let status = if step.is_obstructed { Status::Tracking } else { step.status };
                announce(std::mem::replace(last, status), status, frame.stamp);
                pipeline.deliver()?;
            }
            Self::Unordered => {
                // Poses are the first camera's.
                let mut first = frame.cameras.iter().filter(|camera| camera.index == 0);
                return first.try_for_each(|camera| pipeline.add_unordered(camera)).map(|()| record);
            }
            Self::Single(views, track) => {
                record.pose = track.pose(frame.stamp).ok();
                if record.pose.is_some() {
                    let outputs = views.process(&frame.cameras[0], track, &Pose::identity())?;
                    record.milliseconds = milliseconds();
                    pipeline.add_described(outputs)?;
                }
            }
        }
        Ok(FrameRecord { is_lost: record.pose.is_none(), ..record })
    }

    /// What odometry has estimated about the rig. None where it does not run.
    pub fn correction(&self, pipeline: &Pipeline) -> Option<RigCorrection> {
        matches!(self, Self::Stereo(_)).then(|| pipeline.odometry.correction())
    }

    /// Hands over what is held back.
    pub fn flush(&mut self, pipeline: &mut Pipeline) -> Result<()> {
        match self {
            Self::Single(views, _) => pipeline.add_described(views.flush()),
            Self::Stereo(_) | Self::Unordered => Ok(()),
        }
    }
}

fn announce(before: Status, now: Status, stamp: Stamp) {
    let news = match (before, now) {
        (Status::Lost(_), Status::Lost(_)) | (Status::Bridged, Status::Bridged) => return,
        (_, Status::Lost(cause)) => format!("odometry is lost: {cause}"),
        (_, Status::Bridged) => "vision failed; wheel odometry or the IMU stands in".into(),
        (Status::Started, Status::Started) | (_, Status::Tracking) => return,
        (_, Status::Started) => "odometry starts a new session, which joins the map once a place is recognised".into(),
    };
    tracing::warn!("at {} s {news}", format_stamp(stamp));
}
