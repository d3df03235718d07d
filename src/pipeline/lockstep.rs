//! Everything after odometry, on one thread. Its parts take turns, so the map does not depend on thread timing.

use std::path::Path;

use super::{Backend, Matcher};
use crate::config::Config;
use crate::error::Result;
use crate::geometry::Pose;
use crate::map::Mode;
use crate::odometry::Output;

pub struct Lockstep {
    matcher: Matcher,
    backend: Backend,
}

impl Lockstep {
    /// With a `map_file`, creates or continues it.
    pub fn open(config: &Config, mode: Mode, map_file: Option<&Path>) -> Result<Self> {
        let matcher = Matcher::new(config)?;
        Self::join(matcher, Backend::open(config, mode, map_file)?)
    }

    /// Fills `matcher` with the map's views and with what was learned about them.
    pub fn join(mut matcher: Matcher, backend: Backend) -> Result<Self> {
        backend.map().views().try_for_each(|(view, _)| matcher.recognizer().insert(view))?;
        if let Some(learned) = backend.map().learned()? {
            matcher.recognizer().restore(&learned)?;
        }
        Ok(Self { matcher, backend })
    }

    pub fn backend(&self) -> &Backend {
        &self.backend
    }

    pub fn backend_mut(&mut self) -> &mut Backend {
        &mut self.backend
    }

    pub fn take(&mut self, output: Output, base_from_body: Option<Pose>) -> Result<()> {
        let view = match output {
            Output::View(view) => self.backend.add_view(view, base_from_body)?,
            Output::Trail(trail) => return self.backend.add_trail(trail),
        };
        if let Some(view) = view {
            let answer = self.matcher.answer(&view, self.backend.is_mapping());
            self.backend.add_answer(&answer)?;
        }
        self.backend.mapper().take_feedback().into_iter().for_each(|feedback| self.matcher.tell(feedback));
        Ok(())
    }

    /// Solves the map in full, and commits it.
    pub fn finish(mut self) -> Result<Backend> {
        if let Some(learned) = self.matcher.take_learned() {
            self.backend.mapper().set_learned(&learned)?;
        }
        self.backend.mapper().finish()?;
        Ok(self.backend)
    }
}
