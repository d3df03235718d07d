//! `viewmap optimize`.

use std::io::{BufWriter, Write};
use std::path::PathBuf;

use super::log::say;
use crate::error::{Error, Result};
use crate::graph::G2oFile;

/// False loops whose line numbers are printed.
const MAX_LISTED: usize = 20;

#[derive(clap::Args)]
pub struct Args {
    /// A g2o pose graph, in space or in the plane; vertices may be left out
    #[arg(value_name = "IN.g2o")]
    input: PathBuf,
    /// Where to write the optimized vertices and all edges
    #[arg(long, value_name = "OUT.g2o")]
    out: PathBuf,
    /// Use every edge, also loops that the rest of the graph contradicts
    #[arg(long)]
    keep_all: bool,
}

pub fn execute(args: Args) -> Result<()> {
    let mut file = G2oFile::read(&args.input)?;
    let before = file.problem.cost();
    let doubtful: Vec<bool> = file.loops().iter().map(|&is_loop| is_loop && !args.keep_all).collect();
    let too_dense = || Error::file(&args.input, "is too densely linked: solving it would take over 4 GB");
    let false_loops = file.problem.solve_without_outliers(&doubtful).ok_or_else(too_dense)?;

    let mut out = BufWriter::new(std::fs::File::create(&args.out).map_err(|error| Error::file(&args.out, error))?);
    file.write(&mut out).and_then(|()| out.flush()).map_err(|error| Error::failure(args.out.display(), error))?;

    let (problem, after) = (&file.problem, file.problem.cost());
    say(format!("{} vertices, {} edges: cost {before:.6e} -> {after:.6e}", problem.poses.len(), problem.edges.len()));
    if file.parts > 1 {
        tracing::warn!("the graph has {} unconnected parts; each was solved in its own frame", file.parts);
    }
    if !false_loops.is_empty() {
        let lines: Vec<_> =
            false_loops.iter().take(MAX_LISTED).map(|&edge| file.edge_lines[edge].to_string()).collect();
        let more = if false_loops.len() > MAX_LISTED { ", ..." } else { "" };
        let (count, lines) = (false_loops.len(), lines.join(", "));
        tracing::warn!(
            "{count} loops contradict the rest and were not used (lines {lines}{more}); --keep-all uses them"
        );
    }
    Ok(())
}
