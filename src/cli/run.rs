//! `viewmap run`: maps a recording, or localizes it in a map.

use std::path::PathBuf;

use super::options::ConfigArgs;
use super::{interrupt, log};
use crate::camera::Stamp;
use crate::config::Config;
use crate::error::{Error, Result};
use crate::input::{InputOptions, Recording, read_trajectory};
use crate::map::Mode;
use crate::map::site::Whereabouts;
use crate::mono::{OdometryTrack, ViewMaker};
use crate::odometry::{Describer, Status};
use crate::output::{RigLayout, Run, create_folder};
use crate::pipeline::{FrameRecord, FrontEnd, Pipeline, RunStart};
use crate::rig::RigFrame;

/// Frames that are read ahead of odometry.
const READ_AHEAD: usize = 3;

#[derive(clap::Args)]
pub struct Args {
    /// A ROS 1 or ROS 2 bag, or a KITTI, EuRoC, TUM RGB-D or left/right folder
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
    /// Where the robot's base starts, in the site frame: X Y DEGREES, or a place's name
    #[arg(long, value_name = "POSE", num_args = 1..=3, allow_negative_numbers = true, conflicts_with = "unordered")]
    initial_pose: Vec<String>,
    /// The frames have no order: place each by recognition alone
    #[arg(long, conflicts_with = "localize")]
    unordered: bool,
    /// Also recognise places with a neural network, by night as by day; it is fetched once (88 MB)
    #[arg(long)]
    learned: bool,
    /// Use only the left camera, with these open-loop poses of it (TUM format)
    #[arg(long, value_name = "FILE", conflicts_with = "unordered")]
    odometry: Option<PathBuf>,
}

impl Args {
    fn whereabouts(&self) -> Result<Option<Whereabouts>> {
        const OPTION: &str = "--initial-pose";
        let given = (!self.initial_pose.is_empty()).then(|| Whereabouts::parse(OPTION, &self.initial_pose.join(" ")));
        match given.transpose()? {
            Some(Whereabouts::Place(name)) if self.map.as_ref().is_none_or(|map| !map.exists()) => Err(Error::input(
                OPTION,
                format!("`{name}` is not X Y DEGREES, and a place's name needs an existing --map"),
            )),
            given => Ok(given),
        }
    }

    /// Where the map goes if its file cannot be written.
    fn refuges(&self) -> Vec<PathBuf> {
        let folders = [self.out.clone(), std::env::temp_dir()];
        folders.iter().filter(|_| self.map.is_some()).map(|folder| folder.join("rescued.viewmap")).collect()
    }

    fn open(&self, config: &Config) -> Result<Recording> {
        match self.odometry {
            Some(_) => Recording::open_single(&self.input, &self.source, config),
            None if self.unordered => Recording::open(
                &self.input,
                &InputOptions { no_imu: true, no_wheels: true, ..self.source.clone() },
                config,
            ),
            None => Recording::open(&self.input, &self.source, config),
        }
    }
}

fn read_odometry(path: &std::path::Path, stamps: &[Stamp], config: &Config) -> Result<OdometryTrack> {
    OdometryTrack::from_poses(&config.mono, &path.display().to_string(), read_trajectory(path, stamps)?, stamps)
}

pub fn execute(args: Args) -> Result<()> {
    let mut config = args.config.load()?;
    config.features.learned |= args.learned;
    let whereabouts = args.whereabouts()?;
    let mut recording = args.open(&config)?;
    let truth = args.ground_truth.as_ref().map(|path| read_trajectory(path, recording.stamps())).transpose()?;
    let track = args.odometry.as_ref().map(|path| read_odometry(path, recording.stamps(), &config)).transpose()?;
    create_folder(&args.out)?;
    let mode = match (args.localize, args.unordered) {
        (true, _) => Mode::Localization,
        (_, true) => Mode::Unordered,
        _ => Mode::Mapping,
    };
    let mut pipeline = Pipeline::start(&config, mode, args.map.as_deref())?;
    let refuges = args.refuges();
    pipeline.with_backend(|backend| backend.map().allow_rescue(refuges))?;
    let mut start = whereabouts.map(|whereabouts| RunStart::new(&mut pipeline, whereabouts)).transpose()?;
    let mut front = match track {
        Some(track) => FrontEnd::Single(
            Box::new(ViewMaker::new(&config.mono, &config.view, Describer::new(&config, "")?, pipeline.salt())),
            track,
        ),
        None if args.unordered => FrontEnd::Unordered,
        None => FrontEnd::Stereo(Status::Started),
    };
    let mut layout = RigLayout::default();
    interrupt::defer();
    let played = play(&mut recording, |frame| {
        layout.observe(frame);
        let record = front.feed(&mut pipeline, frame)?;
        start.iter_mut().try_for_each(|start| start.follow(&mut pipeline, frame, &record)).map(|()| record)
    });
    let correction = front.correction(&pipeline);
    // Whatever went wrong, what was mapped before it reaches the map file.
    let backend = front.flush(&mut pipeline).and_then(|()| pipeline.finish());
    let (frames, mut backend) = (played?, backend?);
    start.iter().try_for_each(|start| start.finish(&mut backend))?;
    if interrupt::received() {
        tracing::warn!("interrupted after {} frames; the results and the map cover those", frames.len());
    } else if frames.is_empty() {
        return Err(Error::file(&args.input, "holds no readable frame"));
    }
    // A bag's stamps are not known beforehand, so only now can its odometry be held against them.
    if let FrontEnd::Single(_, track) = &front
        && recording.stamps().is_empty()
        && !frames.is_empty()
    {
        track.check_coverage(&frames.iter().map(|frame| frame.stamp).collect::<Vec<_>>())?;
    }
    let truth = args.ground_truth.as_deref().zip(truth.as_deref());
    let run = Run {
        input: &args.input,
        backend: &backend,
        frames: &frames,
        correction: correction.as_ref(),
        skipped: recording.skipped(),
        truth,
    };
    let (summary, mut report) = run.write(&args.out, log::warnings)?;
    if let Some(correction) = correction {
        layout.write(&recording.camera_models(), &correction, &args.out)?;
    }
    report.illustrate(|| args.open(&config));
    report.write(&args.out, &log::warnings())?;
    log::say(format_args!("{summary}\nresults:   {}", args.out.display()));
    backend.map().rescued().map_or(Ok(()), Err)
}

/// Gives `process` each frame while another thread reads on, until the last or an interrupt.
fn play(
    recording: &mut Recording,
    mut process: impl FnMut(&RigFrame) -> Result<FrameRecord>,
) -> Result<Vec<FrameRecord>> {
    let bar = log::progress(recording.length());
    std::thread::scope(|scope| {
        let (sender, frames) = std::sync::mpsc::sync_channel(READ_AHEAD);
        scope.spawn(move || recording.try_for_each(|frame| sender.send(frame).ok()));
        let frames = frames.into_iter().take_while(|_| !interrupt::received());
        bar.wrap_iter(frames).map(|frame| process(&frame?)).collect()
    })
}
