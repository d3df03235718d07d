//! Any recording as a stream of a rig's frames.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use super::stream::{Assembler, Message, Odometry, STUCK_STAMPS};
use super::{InputParameters, bag, folder, read_trajectory, split_list};
use crate::camera::{CameraModel, Stamp};
use crate::error::{Error, Result};
use crate::geometry::Pose;
use crate::rig::{ImuBatch, RigFrame};

/// Frames that are read ahead, so that TF covers the stamp of the first, and a wild stamp shows by its successor.
const LOOKAHEAD: usize = 2;
/// The time between the frames on either side of a clock that stepped back.
const STEP_PAUSE: Stamp = 1_000_000_000;

/// What the user says about a recording beyond its path.
#[derive(Debug, Clone, Default, clap::Args)]
pub struct InputOptions {
    /// Calibration, instead of the recording's own: one file for the rig, or one for each camera and the IMU
    #[arg(long, value_name = "FILE", num_args = 1..)]
    pub calib: Vec<PathBuf>,
    /// A bag's left or only image topic, where it cannot be found by itself
    #[arg(long, value_name = "TOPIC")]
    pub left_topic: Option<String>,
    /// A bag's right image topic
    #[arg(long, value_name = "TOPIC")]
    pub right_topic: Option<String>,
    /// A bag's depth topic, to use in place of a right image
    #[arg(long, value_name = "TOPIC", conflicts_with = "right_topic")]
    pub depth_topic: Option<String>,
    /// One of a bag's cameras: an image or depth topic of it, or both of its topics. Repeat it for up to four
    #[arg(long = "camera", value_name = "TOPIC[,TOPIC]", conflicts_with_all = ["left_topic", "right_topic", "depth_topic"])]
    pub cameras: Vec<String>,
    /// Wheel odometry: the left optical frame's poses as the wheels reckon them (TUM format)
    #[arg(long, value_name = "FILE")]
    pub wheels: Option<PathBuf>,
    /// Leave out the recording's IMU
    #[arg(long)]
    pub no_imu: bool,
    /// Leave out wheel odometry
    #[arg(long)]
    pub no_wheels: bool,
}

/// What is wanted of a recording.
pub(super) struct Request<'a> {
    pub path: &'a Path,
    /// With the parameters' calibration files and choices of sensors filled in.
    pub options: InputOptions,
    pub parameters: InputParameters,
    /// Only the left or sole camera.
    pub is_single: bool,
}

/// An open bag or folder.
pub(super) struct Source {
    /// In order of time: what one record holds, or why it is unusable.
    pub messages: Box<dyn Iterator<Item = Result<Vec<Message>>> + Send>,
    /// Set up for its cameras.
    pub assembler: Assembler,
    pub length: Option<usize>,
    pub stamps: Vec<Stamp>,
}

/// Frames with rising stamps. A frame that cannot be used is skipped with a warning. An error ends the stream, and a
/// recording with no usable frame gives one.
pub struct Recording {
    path: PathBuf,
    source: Source,
    /// The rest of `--wheels`, and the stamp up to which the assembler has them.
    wheels: std::vec::IntoIter<(Stamp, Pose)>,
    wheels_reach: Stamp,
    wanted: Option<BTreeSet<Stamp>>,
    /// What is added to stamps so that they keep rising, and the last one with it added.
    shift: Stamp,
    last_stamp: Option<Stamp>,
    /// Frames that still waited for a usable calibration at the end.
    abandoned: usize,
    has_ended: bool,
}

impl Recording {
    /// Opens a recording of any known layout, with all of its sensors.
    pub fn open(path: &Path, options: &InputOptions, parameters: impl Into<InputParameters>) -> Result<Self> {
        Self::new(Request { path, options: options.clone(), parameters: parameters.into(), is_single: false })
    }

    /// Opens only the left or sole camera. Its frames have a baseline of zero.
    pub fn open_single(path: &Path, options: &InputOptions, parameters: impl Into<InputParameters>) -> Result<Self> {
        let options = InputOptions { no_imu: true, no_wheels: true, ..options.clone() };
        Self::new(Request { path, options, parameters: parameters.into(), is_single: true })
    }

    fn new(mut request: Request) -> Result<Self> {
        let (path, options, config) = (request.path, &mut request.options, &request.parameters.camera);
        std::fs::metadata(path).map_err(|error| Error::io(path, error))?;
        if options.calib.is_empty() {
            options.calib =
                split_list(&config.calibration).filter(|name| !name.is_empty()).map(PathBuf::from).collect();
        }
        options.no_imu |= matches!(config.imu_topic.trim(), "" | "none");
        let wheels = options.wheels.clone().filter(|_| !options.no_wheels);
        options.no_wheels |= wheels.is_some() || matches!(config.odometry_topic.trim(), "" | "none");
        let source = match bag::files(path)? {
            // A data set's folder may hold the bag that it was taken from.
            files if files.is_empty() || folder::holds_cameras(path) => folder::open(request)?,
            files => bag::open(files, request)?,
        };
        let wheels = wheels.map(|file| read_trajectory(&file, &source.stamps)).transpose()?.unwrap_or_default();
        Ok(Self {
            path: path.to_owned(),
            source,
            wheels: wheels.into_iter(),
            wheels_reach: Stamp::MIN,
            wanted: None,
            shift: 0,
            last_stamp: None,
            abandoned: 0,
            has_ended: false,
        })
    }

    /// Leaves only the frames with these stamps. The others are not decoded.
    pub fn only(self, stamps: BTreeSet<Stamp>) -> Self {
        Self { wanted: Some(stamps), ..self }
    }

    /// The number of frames, where the recording states it.
    pub fn length(&self) -> Option<usize> {
        self.source.length
    }

    /// The frames so far that could not be used.
    pub fn skipped(&self) -> usize {
        let counts = self.source.assembler.counts();
        counts.losses.unpaired + counts.losses.out_of_order + counts.losses.dropped + counts.corrupt + self.abandoned
    }

    /// The stamp that belongs to each line of a KITTI pose file. Empty for a bag.
    pub fn stamps(&self) -> &[Stamp] {
        &self.source.stamps
    }

    /// The calibration of each camera as it was last applied, by index, up to the first that has made no frame.
    pub fn camera_models(&self) -> Vec<CameraModel> {
        let rigs = self.source.assembler.rigs().enumerate();
        rigs.map_while(|(place, (index, rig))| rig.model().filter(|_| place == index)).collect()
    }

    /// What each camera delivers, by index.
    #[cfg(feature = "ros")]
    pub fn kinds(&self) -> Vec<super::stream::CameraKind> {
        self.source.assembler.topics().map(|(_, topics)| topics.kind).collect()
    }

    fn next_frame(&mut self) -> Result<Option<RigFrame>> {
        while self.wanted.as_ref().is_none_or(|wanted| wanted.last().copied() > self.last_stamp) {
            while !self.has_next_frame() && self.feed() {}
            let Some(first) = self.source.assembler.next_stamp() else { break };
            self.feed_wheels(first);
            let stamp = self.rising(first);
            if self.wanted.as_ref().is_some_and(|wanted| !wanted.contains(&stamp)) {
                self.source.assembler.discard();
                self.last_stamp = Some(stamp);
            } else if let Some(frame) = self.source.assembler.pop()? {
                return Ok(Some(self.shifted(frame)));
            } else if self.source.assembler.next_stamp() == Some(first) && !self.feed() {
                self.abandoned = self.source.assembler.waiting();
                break;
            }
        }
        self.finish().map(|()| None)
    }

    fn has_next_frame(&self) -> bool {
        let assembler = &self.source.assembler;
        assembler.is_crowded() || (assembler.has_backlog(LOOKAHEAD) && assembler.awaited(ImuBatch::LEAD).is_none())
    }

    /// False at the end of the recording.
    fn feed(&mut self) -> bool {
        match self.source.messages.next() {
            Some(Ok(messages)) => messages.into_iter().for_each(|message| self.source.assembler.push(message)),
            Some(Err(error)) => self.source.assembler.reject(&error),
            None => return false,
        }
        true
    }

    fn feed_wheels(&mut self, until: Stamp) {
        while self.wheels_reach < until
            && let Some((stamp, odom_from_child)) = self.wheels.next()
        {
            self.source.assembler.push(Message::Odometry(Odometry { stamp, child: None, odom_from_child }));
            self.wheels_reach = stamp;
        }
    }

    /// `stamp`, moved past the last frame's if the clock has stepped back.
    fn rising(&mut self, stamp: Stamp) -> Stamp {
        if let Some(last) = self.last_stamp.filter(|&last| stamp.saturating_add(self.shift) <= last) {
            self.shift = last.saturating_add(STEP_PAUSE).saturating_sub(stamp);
            let (path, seconds) = (self.path.display(), self.shift as f64 / 1e9);
            tracing::warn!("{path}: stamps from here on are written {seconds:.3} s later");
        }
        stamp.saturating_add(self.shift).min(Stamp::MAX / 2)
    }

    fn shifted(&mut self, mut frame: RigFrame) -> RigFrame {
        let stamp = self.rising(frame.stamp);
        let shift = stamp - frame.stamp;
        for camera in &mut frame.cameras {
            camera.stamp += shift;
            if let crate::rig::DepthSource::Image(depth) = &mut camera.depth {
                std::sync::Arc::make_mut(depth).stamp += shift;
            }
        }
        frame.imu.iter_mut().flat_map(|imu| &mut imu.samples).for_each(|sample| sample.stamp += shift);
        self.last_stamp = Some(stamp);
        RigFrame { stamp, ..frame }
    }

    fn finish(&self) -> Result<()> {
        let counts = self.source.assembler.counts();
        let (path, losses) = (&self.path, counts.losses);
        if counts.frames == 0 {
            let cause = self.source.assembler.diagnosis();
            return Err(Error::file(path, cause.as_deref().unwrap_or("holds no usable frame")));
        }
        if counts.frames == 1 && losses.out_of_order > 1 && self.wanted.is_none() {
            return Err(Error::file(path, STUCK_STAMPS));
        }
        if self.skipped() > 0 {
            let (path, unpaired, late) = (path.display(), losses.unpaired, losses.out_of_order);
            let unusable = counts.corrupt + losses.dropped + self.abandoned;
            let cause = self.source.assembler.diagnosis().filter(|_| self.abandoned > 0);
            let cause = cause.map(|cause| format!(": {cause}")).unwrap_or_default();
            tracing::warn!(
                "{path}: skipped {unpaired} images with no partner, {late} frames out of order and {unusable} unusable{cause}"
            );
        }
        Ok(())
    }
}

impl Iterator for Recording {
    type Item = Result<RigFrame>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.has_ended {
            return None;
        }
        let item = self.next_frame().transpose();
        self.has_ended = !matches!(item, Some(Ok(_)));
        item
    }
}
