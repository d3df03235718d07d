//! `viewmap merge`.

use std::path::PathBuf;

use super::log::{progress, say, warnings};
use super::options::{ConfigArgs, refuse_to_overwrite};
use crate::error::Result;
use crate::map::merge::merge;
use crate::map::{Mapper, Scope};
use crate::output::report::Report;

/// Components whose sizes are printed.
const MAX_LISTED: usize = 10;

#[derive(clap::Args)]
pub struct Args {
    /// The map files, in any order; they are never changed. The result is in the frame of the first
    #[arg(required = true, value_name = "MAP")]
    maps: Vec<PathBuf>,
    /// The map file to write; it replaces nothing but a map. The report goes to FILE.report.html
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    #[command(flatten)]
    config: ConfigArgs,
}

pub fn execute(args: Args) -> Result<()> {
    let config = args.config.load()?;
    refuse_to_overwrite(&args.out, &args.maps)?;
    let maps = args.maps.iter().map(|path| Mapper::read(path, &config)).collect::<Result<Vec<_>>>()?;
    let bar = progress(Some(maps.iter().map(|map| map.counts().views).sum()));
    let (merged, outcome) = merge(&maps, &config, || bar.inc(1))?;
    drop(bar);
    super::interrupt::defer();
    merged.save_copy(&args.out)?;

    let counts = merged.counts();
    say(format_args!(
        "{}: views {}, links {}, islands {}",
        args.out.display(),
        counts.views,
        counts.links,
        counts.components
    ));
    let notes = [
        ("views that an earlier map had already", outcome.repeated_views),
        ("slips of odometry corrected", outcome.corrected_slips),
        ("loops closed by backward correction", outcome.corrected_loops),
        ("joins by submap alignment", outcome.submap_joins),
    ];
    notes.iter().filter(|note| note.1 > 0).for_each(|(what, count)| say(format_args!("{what}: {count}")));
    if counts.components > 1 {
        let mut sizes: Vec<_> =
            merged.skeleton().components().iter().take(MAX_LISTED).map(|(_, size)| size.to_string()).collect();
        sizes.extend((counts.components > MAX_LISTED).then(|| "...".to_owned()));
        tracing::warn!(
            "{} islands ({} views) have no place in common and stay separate; map a route that passes through them",
            counts.components,
            sizes.join(", ")
        );
    }
    let mut page = args.out.clone().into_os_string();
    page.push(".report.html");
    Report::of_map(&args.out.display().to_string(), &merged, merged.history(Scope::Map)?)?
        .write_page(page.as_ref(), &warnings())
}
