//! `viewmap export`.

use std::path::PathBuf;

use super::log::{say, warnings};
use super::options::ConfigArgs;
use crate::error::Result;
use crate::map::{Mapper, Scope};
use crate::output::report::Report;
use crate::output::{Site, write_base_path, write_map};

#[derive(clap::Args)]
pub struct Args {
    /// The map file; it is never changed
    map: PathBuf,
    /// The folder for the results
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    #[command(flatten)]
    config: ConfigArgs,
}

pub fn execute(args: Args) -> Result<()> {
    let mapper = Mapper::read(&args.map, &args.config.load()?)?;
    let history = mapper.history(Scope::Map)?;
    write_map(&mapper, &history, &args.out)?;
    let site = Site::of(&mapper)?;
    site.write(&args.out)?;
    write_base_path(&mapper, &history.frames, &site.ground.mounts, &site.ground.correction, &args.out)?;
    if site.grid.cells.is_empty() {
        tracing::warn!("no view has stereo depth, so there is no occupancy grid");
    } else if site.ground.is_guessed {
        tracing::warn!("neither TF nor the depth shows the floor, so the grid takes it to lie 0.5 m below the camera");
    }
    let counts = mapper.counts();
    if counts.components > 1 {
        tracing::warn!(
            "the map has {} islands with no place in common; the grid shows the main one",
            counts.components
        );
    }
    let mut report = Report::of_map(&args.map.display().to_string(), &mapper, history)?;
    report.set_site(&site)?;
    report.write(&args.out, &warnings())?;
    say(format_args!("{} views and {} links exported to {}", counts.views, counts.links, args.out.display()));
    Ok(())
}
