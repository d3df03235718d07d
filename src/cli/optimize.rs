//! `viewmap optimize`.

use crate::error::{Error, Result};

#[derive(clap::Args)]
pub struct Args {}

pub fn execute(_: Args) -> Result<()> {
    Err(Error::failure("optimize", "is not built yet"))
}
