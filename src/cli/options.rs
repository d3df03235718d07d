//! Options that several subcommands share.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use crate::config::Config;
use crate::error::{Error, Result};

#[derive(clap::Args)]
pub struct ConfigArgs {
    /// A YAML file of parameters; the nodes' file serves too
    #[arg(long, value_name = "FILE")]
    params: Option<PathBuf>,
    /// Change one parameter, after --params; may be repeated
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
}

impl ConfigArgs {
    pub fn load(&self) -> Result<Config> {
        let mut config = self.params.as_ref().map_or_else(|| Ok(Config::default()), Config::from_file)?;
        for assignment in &self.set {
            let (name, value) =
                assignment.split_once('=').ok_or_else(|| Error::input(assignment, "expected KEY=VALUE"))?;
            config.set(name, value)?;
        }
        config.check().map(|()| config)
    }
}

/// Refuses an `out` that is one of `inputs`, under whatever name.
pub fn refuse_to_overwrite(out: &Path, inputs: &[PathBuf]) -> Result<()> {
    let identity = |path: &Path| path.metadata().ok().map(|file| (file.dev(), file.ino()));
    if identity(out).is_some_and(|out| inputs.iter().any(|input| identity(input) == Some(out))) {
        return Err(Error::file(out, "is one of the inputs, which are never changed; choose another --out"));
    }
    Ok(())
}
