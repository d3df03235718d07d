//! `viewmap run`: maps a recording, or localizes it in a map.

use std::path::PathBuf;
use std::time::Instant;

use super::log;
use super::options::ConfigArgs;
use crate::camera::{Stamp, StereoFrame};
use crate::error::{Error, Result};
use crate::geometry::Pose;
use crate::input::{InputOptions, Recording, read_trajectory};
use crate::map::{Mapper, Mode, Scope};
use crate::odometry::Status;
use crate::output::evaluation::evaluate;
use crate::output::summary::{FrameRecord, Summary};
use crate::output::{create_folder, write_file, write_map, write_tum};
use crate::pipeline::Pipeline;
use crate::text::format_stamp;

/// Frames that are read ahead of odometry.
const READ_AHEAD: usize = 3;

#[derive(clap::Args)]
pub struct Args {
    /// A ROS 1 or ROS 2 bag, or a KITTI, EuRoC or left/right folder
    input: PathBuf,
    /// The folder for the results
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    #[command(flatten)]
    source: InputOptions,
    #[command(flatten)]
    config: ConfigArgs,
    /// Poses to measure the error against: TUM, KITTI or EuRoC format
    #[arg(long, value_name = "FILE")]
    ground_truth: Option<PathBuf>,
    /// A map file to create or continue
    #[arg(long, value_name = "FILE")]
    map: Option<PathBuf>,
    /// Locate the frames in --map without changing it
    #[arg(long, requires = "map")]
    localize: bool,
    /// The frames have no order: place each by recognition alone
    #[arg(long, conflicts_with = "localize")]
    unordered: bool,
}

pub fn execute(args: Args) -> Result<()> {
    let config = args.config.load()?;
    let mut recording = Recording::open(&args.input, &args.source, &config)?;
    let truth = args.ground_truth.as_ref().map(|path| read_trajectory(path, recording.stamps())).transpose()?;
    create_folder(&args.out)?;
    let mode = match (args.localize, args.unordered) {
        (true, _) => Mode::Localization,
        (_, true) => Mode::Unordered,
        _ => Mode::Mapping,
    };
    let mut pipeline = Pipeline::start(&config, mode, args.map.as_deref())?;
    let mut last = Status::Started;
    let played = play(&mut recording, |frame| {
        if args.unordered {
            pipeline.add_unordered(frame)?;
            return Ok(FrameRecord { stamp: frame.stamp, pose: None, is_lost: false, inliers: 0, milliseconds: 0.0 });
        }
        let start = Instant::now();
        let step = pipeline.track(frame)?;
        let milliseconds = start.elapsed().as_secs_f64() * 1e3;
        pipeline.deliver()?;
        announce(std::mem::replace(&mut last, step.status), step.status, frame.stamp);
        let pose = step.estimate.map(|estimate| estimate.odom_from_camera.pose);
        Ok(FrameRecord { stamp: frame.stamp, pose, is_lost: pose.is_none(), inliers: step.inliers, milliseconds })
    });
    // Whatever went wrong, what was mapped before it reaches the map file.
    let mapper = pipeline.finish();
    let (frames, mapper) = (played?, mapper?);
    if frames.is_empty() {
        return Err(Error::file(&args.input, "holds no readable stereo pair"));
    }
    write_results(&args, &mapper, &frames, recording.skipped(), truth.as_deref())
}

/// Gives `process` each frame while another thread reads on.
fn play(
    recording: &mut Recording,
    mut process: impl FnMut(&StereoFrame) -> Result<FrameRecord>,
) -> Result<Vec<FrameRecord>> {
    let bar = log::progress(recording.length());
    std::thread::scope(|scope| {
        let (sender, frames) = std::sync::mpsc::sync_channel(READ_AHEAD);
        scope.spawn(move || recording.try_for_each(|frame| sender.send(frame).ok()));
        bar.wrap_iter(frames.into_iter()).map(|frame| process(&frame?)).collect()
    })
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

fn write_results(
    args: &Args,
    mapper: &Mapper,
    frames: &[FrameRecord],
    skipped: usize,
    truth: Option<&[(Stamp, Pose)]>,
) -> Result<()> {
    let open_loop: Vec<_> = frames.iter().filter_map(|frame| Some((frame.stamp, frame.pose?))).collect();
    let corrected = mapper.trajectory(Scope::Run)?;
    let mut summary = Summary::new(frames, skipped, corrected.len(), &mapper.counts(), mapper.loops(Scope::Run)?.len());
    if let Some((path, truth)) = args.ground_truth.as_ref().zip(truth) {
        (summary.corrected, summary.open_loop) = (evaluate(&corrected, truth), evaluate(&open_loop, truth));
        if summary.corrected.is_none() && corrected.len() > 1 {
            tracing::warn!("{}: its stamps do not cover the frames', so no error is given", path.display());
        }
    }
    if corrected.is_empty() {
        tracing::warn!("no frame was located");
    } else if summary.islands > 1 && !args.localize {
        tracing::warn!(
            "the map has {} islands with no place in common; how they lie to each other is a guess",
            summary.islands
        );
    }
    write_map(mapper, Scope::Run, &args.out)?;
    write_tum(&args.out.join("odometry.tum"), &open_loop)?;
    write_file(&args.out.join("summary.json"), |file| Ok(serde_json::to_writer_pretty(file, &summary)?))?;
    log::say(format_args!("{summary}\nresults:   {}", args.out.display()));
    Ok(())
}
