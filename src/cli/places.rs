//! `viewmap places`.

use crate::error::{Error, Result};

#[derive(clap::Args)]
pub struct Args {}

pub fn execute(_: Args) -> Result<()> {
    Err(Error::failure("places", "is not built yet"))
}
