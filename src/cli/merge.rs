//! `viewmap merge`.

use crate::error::{Error, Result};

#[derive(clap::Args)]
pub struct Args {}

pub fn execute(_: Args) -> Result<()> {
    Err(Error::failure("merge", "is not built yet"))
}
