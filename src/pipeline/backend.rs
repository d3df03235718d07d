//! Everything after odometry. Its parts run in lockstep, so the map does not depend on thread timing.

use std::path::Path;

use crate::config::Config;
use crate::error::Result;
use crate::features::model_identity;
use crate::map::{Mapper, Mode};
use crate::odometry::{Describer, Output};
use crate::recognition::Recognizer;
use crate::view::Feedback;

pub struct Backend {
    pub describer: Describer,
    recognizer: Recognizer,
    pub mapper: Mapper,
}

impl Backend {
    /// With a `map_file`, creates or continues it.
    pub fn open(config: &Config, mode: Mode, map_file: Option<&Path>) -> Result<Self> {
        let model = model_identity(&config.features)?;
        let (describer, mut recognizer) = (Describer::new(config, "")?, Recognizer::new(config)?);
        let mapper = match map_file {
            Some(path) => Mapper::open(path, config, mode, &model)?,
            None => Mapper::new(config, mode, &model)?,
        };
        mapper.views().try_for_each(|(view, _)| recognizer.insert(view))?;
        if let Some(learned) = mapper.learned()? {
            recognizer.restore(&learned)?;
        }
        Ok(Self { describer, recognizer, mapper })
    }

    pub fn take(&mut self, output: Output) -> Result<()> {
        let view = match output {
            Output::View(view) => self.mapper.add_view(view)?,
            Output::Trail(trail) => return self.mapper.add_trail(trail),
        };
        let is_mapping = self.mapper.mode() != Mode::Localization;
        let matches = if is_mapping { self.recognizer.add(&view)? } else { self.recognizer.query(&view)? };
        self.mapper.add_matches(&matches)?;

        let feedback = self.mapper.take_feedback();
        feedback.iter().for_each(|&feedback| self.recognizer.feedback(feedback));
        if is_mapping && feedback.iter().any(|feedback| matches!(feedback, Feedback::Rejected { .. })) {
            self.mapper.set_learned(&self.recognizer.learned())?;
        }
        Ok(())
    }
}
