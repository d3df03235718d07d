//! Joins maps: by recognising single views, and where that fails by aligning submaps (Se, Lowe and Little).

mod bridge;
mod chain;
mod submap;
#[cfg(test)]
mod tests;

use std::collections::BTreeSet;

use self::chain::Strategy;
use super::import::import_marks;
use super::{MapParameters, Mapper, Mode};
use crate::error::{Error, Result};
use crate::recognition::{RecognitionParameters, Recognizer};

settings! {
    /// Joining maps with `viewmap merge`.
    pub struct MergeConfig {
        /// The most views in a submap. Larger ones find smaller overlaps, but hold more drift. 0 turns submaps off.
        submap_views: usize = 10, in 0..=200;
        /// How submaps are placed around a slip of odometry: `pairwise`, each on the one before, or `incremental`,
        /// each on all before it.
        alignment: Strategy = Strategy::Pairwise;
        /// With `pairwise`: where a chain of submaps comes back on itself and the map has left that loop open, spread
        /// its error over the whole chain.
        backward_correction: bool = true;
    }
}

/// All that [`merge`] is given of the configuration.
pub struct MergeParameters {
    pub merge: MergeConfig,
    pub map: MapParameters,
    pub recognition: RecognitionParameters,
}

/// What a merge did.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Outcome {
    /// Views that an earlier map had already.
    pub repeated_views: usize,
    pub corrected_slips: usize,
    /// Loops of submaps that backward correction closed.
    pub corrected_loops: usize,
    /// Joins of components that no single views gave.
    pub submap_joins: usize,
}

/// One map, with no file yet, that holds all of `maps`. Its frame is the first one's.
/// `progress` is called once for each of their views.
pub fn merge(
    maps: &[Mapper],
    parameters: impl Into<MergeParameters>,
    progress: impl Fn(),
) -> Result<(Mapper, Outcome)> {
    let mut parameters = parameters.into();
    if let Some((view, _)) = maps.iter().flat_map(|map| map.views()).next() {
        parameters.recognition.features.descriptor = view.features.kind;
    }
    let mut recognizer = Recognizer::new(parameters.recognition.clone())?;
    let model = recognizer.model_identity();
    if let Some(map) = maps.iter().find(|map| map.model() != model) {
        let cause = format!(
            "was made with descriptor model {}, not {model}; all maps need the same one, and a model of your own goes in features.model",
            map.model()
        );
        return Err(Error::input(map.name(), cause));
    }
    let (mut merged, mut outcome) = (Mapper::new(parameters.map.clone(), Mode::Mapping, model)?, Outcome::default());
    if let Some(learned) = maps.first().map(|map| map.learned()).transpose()?.flatten() {
        recognizer.restore(&learned)?;
        merged.set_learned(&learned)?;
    }
    for map in maps {
        outcome.repeated_views += take_in(&mut merged, map, &mut recognizer, &progress)?;
    }
    drop(recognizer);
    let submap_views = parameters.merge.submap_views;
    if submap_views > 0 {
        // Large maps use up the solver's budget, and the kinks that it has left would pass for slips of odometry.
        merged.map_mut().skeleton_mut().solve();
        let mut submaps = submap::cut(&merged, submap_views);
        let chain::Correction { links, slips, loops } = chain::correct(&submaps, &parameters);
        (outcome.corrected_slips, outcome.corrected_loops) = (slips, loops);
        if !links.is_empty() {
            merged.replace_links(&links);
            submaps = submap::cut(&merged, submap_views);
        }
        outcome.submap_joins = bridge::join_components(&mut merged, &submaps, &parameters)?;
    }
    merged.finish()?;
    maps.iter().for_each(|map| import_marks(merged.map_mut(), map));
    Ok((merged, outcome))
}

/// Copies `map` into `merged` and links its views to those of other maps. Gives the number that were there already.
fn take_in(merged: &mut Mapper, map: &Mapper, recognizer: &mut Recognizer, progress: &impl Fn()) -> Result<usize> {
    let strangers: BTreeSet<_> =
        merged.views().filter(|(view, _)| !map.holds_same(view)).map(|(view, _)| view.id).collect();
    let new = merged.import(map)?;
    let new: Vec<_> = new.iter().filter_map(|&id| merged.view(id).cloned()).collect();
    for view in &new {
        if !strangers.is_empty() {
            let mut found = recognizer.locate(view)?;
            // Views that were in one map were already matched with each other.
            found.matches.retain(|found| strangers.contains(&found.view));
            merged.add_matches(&found)?;
        }
        progress();
    }
    new.iter().try_for_each(|view| recognizer.insert(view))?;
    merged.take_feedback().into_iter().for_each(|feedback| recognizer.feedback(feedback));
    let repeated = map.counts().views - new.len();
    (0..repeated).for_each(|_| progress());
    Ok(repeated)
}
