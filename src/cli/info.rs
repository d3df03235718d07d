//! `viewmap info`.

use crate::error::{Error, Result};

#[derive(clap::Args)]
pub struct Args {}

pub fn execute(_: Args) -> Result<()> {
    Err(Error::failure("info", "is not built yet"))
}
