//! The map and mode that services have switched to, kept so that a restart goes on with them.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::note;
use crate::config::{NodeConfig, NodeMode};

/// The launch names a file of its own here, for a node that has neither `state_file` nor `map_file`.
const FALLBACK_VARIABLE: &str = "VIEWMAP_STATE_FILE";

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Opened {
    pub map_file: String,
    pub mode: NodeMode,
}

impl Opened {
    pub fn of(node: &NodeConfig) -> Self {
        Self { map_file: node.map_file.clone(), mode: node.mode }
    }
}

#[derive(Serialize, Deserialize)]
struct State {
    /// A node that is started with other parameters obeys those.
    started_with: Opened,
    last: Opened,
}

pub struct Resumption {
    path: Option<PathBuf>,
    /// Whether it outlasts an orderly stop too.
    is_lasting: bool,
    started_with: Opened,
}

impl Resumption {
    pub fn new(node: &NodeConfig) -> Self {
        let (path, is_lasting) = match (node.state_file.as_str(), node.map_file.as_str()) {
            ("", "") => (std::env::var_os(FALLBACK_VARIABLE).map(PathBuf::from), true),
            ("", map_file) => (Some(note::beside(Path::new(map_file), ".state")), false),
            (state_file, _) => (Some(state_file.into()), true),
        };
        Self { path, is_lasting, started_with: Opened::of(node) }
    }

    /// What the node's last life had open, where that is not what the parameters say, and the file that tells.
    pub fn recall(&self) -> Option<(Opened, &Path)> {
        let path = self.path.as_deref()?;
        let State { started_with, last } = note::read(path)?;
        (started_with == self.started_with && last != started_with).then_some((last, path))
    }

    pub fn note(&self, last: Opened) {
        let state = State { started_with: self.started_with.clone(), last };
        if let Some(Err(error)) = self.path.as_deref().map(|path| note::write(path, &state)) {
            tracing::warn!("{error} the map and the mode");
        }
    }

    /// The node stops in an orderly way.
    pub fn end(&self) {
        let _ = self.path.as_ref().filter(|_| !self.is_lasting).map(std::fs::remove_file);
    }
}
