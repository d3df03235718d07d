//! The command line: one file a subcommand.

mod edit;
mod export;
mod info;
mod interrupt;
mod log;
mod merge;
mod optimize;
mod options;
mod places;
mod run;
mod simulate;
mod train;

use std::process::ExitCode;

use clap::{CommandFactory, Parser};

use crate::error::Error;

/// Stereo visual SLAM with view-based maps.
#[derive(Parser)]
#[command(name = "viewmap", version)]
enum Command {
    /// Map a recording, or localize it in a map
    Run(run::Args),
    /// Find revisited places in the images of one uncalibrated camera
    Places(places::Args),
    /// Join maps into one
    Merge(merge::Args),
    /// Optimize a g2o pose graph
    Optimize(optimize::Args),
    /// Describe a map file
    Info(info::Args),
    /// Set a map's origin, name places, erase or block regions, drop sessions or links
    Edit(edit::Args),
    /// Write a map's trajectory, graph, cloud, occupancy grid and report
    Export(export::Args),
    /// Train a recognition model on photographs
    Train(train::Args),
    /// Render the built-in world as a recording with ground truth
    Simulate(simulate::Args),
    /// Print a completion script for a shell
    Completions { shell: clap_complete::Shell },
}

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    let command = Command::parse();
    log::start();
    // OpenCV's thread pool costs more CPU than it saves on work of this size.
    let _ = opencv::core::set_num_threads(0);
    // SAFETY: ignoring a signal runs no code. A file size limit then fails the write instead of killing the process.
    unsafe { libc::signal(libc::SIGXFSZ, libc::SIG_IGN) };
    let outcome = match command {
        Command::Run(args) => run::execute(args),
        Command::Places(args) => places::execute(args),
        Command::Merge(args) => merge::execute(args),
        Command::Optimize(args) => optimize::execute(args),
        Command::Info(args) => info::execute(args),
        Command::Edit(args) => edit::execute(args),
        Command::Export(args) => export::execute(args),
        Command::Train(args) => train::execute(args),
        Command::Simulate(args) => simulate::execute(args),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Command::command(), "viewmap", &mut script);
            log::say(String::from_utf8_lossy(&script));
            Ok(())
        }
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::from(if matches!(error, Error::BadInput(_)) { 2 } else { 1 })
        }
    }
}
