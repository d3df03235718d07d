//! Result files.

mod calibration;
mod correction;
pub mod evaluation;
mod files;
mod grid;
mod named_places;
mod places;
pub mod report;
mod run;
mod site;
mod summary;

pub use calibration::RigLayout;
pub use files::{create_folder, write_file, write_map, write_tum};
pub use places::write_places;
pub use run::Run;
pub use site::{Site, write_base_path};
