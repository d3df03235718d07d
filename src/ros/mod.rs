//! The ROS 2 nodes. Each wraps one struct of the library and holds no algorithm. `docs/nodes.md` is their reference.

mod convert;
mod dataset_player;
mod delivery;
mod display;
mod graph_optimizer;
mod mono_mapper;
mod place_recognition;
mod reply;
mod runtime;
mod sensors;
mod simulated_robot;
mod stereo_odometry;

use std::path::Path;
use std::process::ExitCode;

use crate::error::{Error, Result};

/// Runs the node that this program is named after.
pub fn main() -> ExitCode {
    match run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::from(if matches!(error, Error::BadInput(_)) { 2 } else { 1 })
        }
    }
}

fn run() -> Result<()> {
    let arguments: Vec<String> = std::env::args_os()
        .map(|text| text.into_string().map_err(|text| Error::input(text.display(), "an argument must be UTF-8")))
        .collect::<Result<_>>()?;
    let program = arguments.first().and_then(|path| Path::new(path).file_name()?.to_str()).unwrap_or_default();
    if matches!(program, "dataset_player" | "simulated_robot")
        && let Some(profile) = dataset_player::dds_profile()
    {
        // SAFETY: no other thread has been started yet.
        unsafe { std::env::set_var(dataset_player::PROFILE_VARIABLE, profile) };
    }
    // OpenCV's thread pool costs more CPU than it saves on work of this size.
    opencv::core::set_num_threads(0)?;
    let start = match program {
        "stereo_odometry" => runtime::run::<stereo_odometry::StereoOdometry>,
        "place_recognition" => runtime::run::<place_recognition::PlaceRecognition>,
        "graph_optimizer" => runtime::run::<graph_optimizer::GraphOptimizer>,
        "dataset_player" => runtime::run::<dataset_player::DatasetPlayer>,
        "simulated_robot" => runtime::run::<simulated_robot::SimulatedRobot>,
        "mono_mapper" if runtime::config(program, &arguments[1..])?.node.metric => runtime::run::<mono_mapper::Metric>,
        "mono_mapper" => runtime::run::<mono_mapper::Topological>,
        _ => return Err(Error::input(program, "is not a node's name; start the copies that colcon installs")),
    };
    start(program, &arguments[1..])
}

impl From<r2r::Error> for Error {
    fn from(error: r2r::Error) -> Self {
        Self::failure("ROS", error)
    }
}
