//! `viewmap export`.

use crate::error::{Error, Result};

#[derive(clap::Args)]
pub struct Args {}

pub fn execute(_: Args) -> Result<()> {
    Err(Error::failure("export", "is not built yet"))
}
