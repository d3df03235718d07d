//! Recordings that are folders of image files. They are played as the messages that a driver would have sent.

mod imu;
mod layout;
mod listing;
mod stamps;

use std::path::{Path, PathBuf};

pub use listing::{children, list_images, read_image};

use self::layout::Layout;
use super::recording::{Request, Source};
use super::stream::{self, Assembler, Channel, Image, Imu, ImuSetup, Message};
use crate::camera::{Chain, Stamp, read_body_from_camera};
use crate::error::{Error, Result};
use crate::rig::ImuSample;

/// Metres in one step of the TUM RGB-D benchmark's depth images.
const TUM_DEPTH_UNIT: f64 = 1.0 / 5000.0;

/// One image file, which need not exist.
struct Entry {
    stamp: Stamp,
    channel: Channel,
    path: PathBuf,
}

/// Whether `path` holds the folders or lists of a stereo or depth camera.
pub fn holds_cameras(path: &Path) -> bool {
    Layout::detect(path).is_ok_and(|layout| layout.second.is_some())
}

pub(super) fn open(Request { path, options, mut parameters, is_single }: Request) -> Result<Source> {
    let topics = [&options.left_topic, &options.right_topic, &options.depth_topic];
    if topics.iter().any(|topic| topic.is_some()) || !options.cameras.is_empty() {
        let cause =
            "is not a bag, so it has no topics; leave out --left-topic, --right-topic, --depth-topic and --camera";
        return Err(Error::file(path, cause));
    }
    let first = if is_single { Layout::detect_single(path)? } else { Layout::detect(path)? };
    first.check_is_recording(!options.calib.is_empty())?;
    let further = if is_single { Vec::new() } else { first.further_pairs() };
    let imu_folder = imu::find(&first.root).filter(|_| !options.no_imu);
    let chain = read_chain(&options.calib, &first, &further)?;
    parameters.offer_depth_unit(chain.depth_unit().or(first.has_lists().then_some(TUM_DEPTH_UNIT)));
    let max_gap = parameters.camera.max_stamp_gap;

    let mut assembler = Assembler::new(parameters, Some(chain)).strict();
    assembler.add_camera(0, first.topics())?;
    let (mut entries, stamps) = listing::entries(&first, 0, max_gap)?;
    let length = entries.iter().filter(|entry| entry.channel.side == stream::Side::Left).count();
    for (index, layout) in (1..).zip(&further) {
        let listed = listing::entries(layout, index, max_gap);
        match listed.and_then(|(listed, _)| assembler.add_camera(index, layout.topics()).map(|()| listed)) {
            Ok(listed) => entries.extend(listed),
            Err(error) => tracing::warn!("{error}; {} is left out", layout.first.display()),
        }
    }
    if !further.is_empty() {
        entries.sort_by_key(|entry| entry.stamp);
    }
    let mut samples = Vec::new();
    if let Some(folder) = imu_folder {
        match imu::read(&folder.join("data.csv")).and_then(|read| Ok((read, imu_setup(&folder, &first)?))) {
            Ok((read, setup)) => {
                samples = read;
                assembler.complete_imu(setup);
            }
            Err(error) => tracing::warn!("{error}; the IMU is left out"),
        }
    }
    Ok(Source { messages: Box::new(play(entries, samples)), assembler, length: Some(length), stamps })
}

/// The user's files, with the recording's own if those describe no camera.
fn read_chain(given: &[PathBuf], first: &Layout, further: &[Layout]) -> Result<Chain> {
    if !given.is_empty() {
        let chain = Chain::read(given, first.kitti_pair)?;
        if chain.has_cameras() {
            return Ok(chain);
        }
    }
    let mut files = [given, &first.calibration_files()?].concat();
    files.extend(further.iter().flat_map(Layout::sensor_files).filter(|file| file.exists()));
    Chain::read(&files, first.kitti_pair)
}

/// What EuRoC's `sensor.yaml` files say of the IMU. Without a file of its own, it is at the vehicle's origin.
fn imu_setup(folder: &Path, first: &Layout) -> Result<ImuSetup> {
    let file = folder.join("sensor.yaml");
    let chain = file.exists().then(|| Chain::read(std::slice::from_ref(&file), first.kitti_pair)).transpose()?;
    let vehicle_from_imu = read_body_from_camera(&file).unwrap_or_default();
    let vehicle_from_body = read_body_from_camera(&first.first.join("sensor.yaml")).ok();
    let imu = chain.as_ref().and_then(Chain::imu);
    Ok(ImuSetup {
        body_from_imu: vehicle_from_body.map(|body| body.inv_mul(&vehicle_from_imu)),
        noise: imu.and_then(|imu| imu.noise),
        time_offset: imu.map_or(0.0, |imu| imu.time_offset),
    })
}

/// The images in their order, with the samples among them by stamp.
fn play(entries: Vec<Entry>, samples: Vec<ImuSample>) -> impl Iterator<Item = Result<Vec<Message>>> {
    let (mut entries, mut samples) = (entries.into_iter().peekable(), samples.into_iter().peekable());
    std::iter::from_fn(move || {
        let is_due = |sample: &ImuSample| entries.peek().is_none_or(|entry| sample.stamp <= entry.stamp);
        let (frame_id, data) = (String::new(), Vec::new());
        Some(Ok(vec![match samples.next_if(is_due) {
            Some(ImuSample { stamp, angular_velocity, acceleration }) => Message::Imu(Imu {
                stamp,
                frame_id,
                angular_velocity: Some(angular_velocity),
                acceleration: Some(acceleration),
            }),
            None => {
                let Entry { stamp, channel, path } = entries.next()?;
                Message::Image(channel, Image { stamp, frame_id, data, layout: stream::Layout::File(path) })
            }
        }]))
    })
}
