//! `viewmap simulate`.

use std::path::PathBuf;

use super::log;
use crate::error::{Error, Result};
use crate::input::sim::site::{self, Choices, Scenario};
use crate::input::sim::{self, Dataset, Scene, Sensors, World};

/// Keeps the six digits of a file name, and a visit's stamps before the next visit's.
const MAX_FRAMES: i64 = 50_000;

#[derive(clap::Args)]
pub struct Args {
    /// The folder to write, in the KITTI odometry layout unless a sensor needs another
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    #[command(flatten)]
    scene: Scene,
    /// How far to drive; a lap is 25 m in 250 frames [default: 1.2]
    #[arg(long, conflicts_with = "frames")]
    laps: Option<f64>,
    /// How many frames to write, instead of --laps
    #[arg(long, value_parser = clap::value_parser!(u32).range(1..=MAX_FRAMES))]
    frames: Option<u32>,
    /// Start at this frame of the drive
    #[arg(long, default_value_t = 0, value_parser = clap::value_parser!(u32).range(0..=MAX_FRAMES))]
    first: u32,
    #[command(flatten)]
    sensors: Sensors,
    /// Draw a building, two drives, a rig and a trouble from this seed, and write the drives as bags
    #[arg(long, value_name = "SEED", conflicts_with_all = ["Scene", "Sensors", "laps", "frames", "first"])]
    scenario: Option<u64>,
    #[command(flatten)]
    choices: Choices,
}

pub fn execute(args: Args) -> Result<()> {
    if let Some(seed) = args.scenario {
        let scenario = Scenario::draw(seed, &args.choices)?;
        let count = site::record(&scenario, &args.out)?;
        log::say(format_args!("{scenario}\n{count} rendered frames in {}", args.out.display()));
        return Ok(());
    }
    let by_laps = args.laps.map(|laps| (laps * sim::FRAMES_PER_LAP as f64).round() as usize);
    let count = args.frames.map(|frames| frames as usize).or(by_laps).unwrap_or(sim::DEFAULT_FRAMES);
    if !(1..=MAX_FRAMES as usize).contains(&count) {
        return Err(Error::input("--laps", format!("must give 1 to {MAX_FRAMES} frames")));
    }
    let world = World::new(&args.scene).with(args.sensors);
    let dataset = Dataset::create(&world, args.first as usize..args.first as usize + count, &args.out)?;
    log::progress(Some(count)).wrap_iter(0..count).try_for_each(|number| dataset.write_frame(number))?;
    log::say(format_args!("{count} rendered frames in {}", args.out.display()));
    Ok(())
}
