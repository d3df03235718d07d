//! What each part is given of the configuration.

use super::Config;
use crate::input::InputParameters;
use crate::map::MapParameters;
use crate::map::merge::MergeParameters;
use crate::odometry::DescriberParameters;
use crate::recognition::RecognitionParameters;

impl From<&Config> for InputParameters {
    fn from(config: &Config) -> Self {
        Self { camera: config.camera.clone(), base_frame: config.node.base_frame.clone() }
    }
}

impl From<&Config> for DescriberParameters {
    fn from(config: &Config) -> Self {
        Self { features: config.features.clone(), keep_images: config.view.keep_images }
    }
}

impl From<&Config> for RecognitionParameters {
    fn from(config: &Config) -> Self {
        let Config { features, recognition, check, tree, voting, bayes, .. } = config.clone();
        Self { features, recognition, check, tree, voting, bayes }
    }
}

impl From<&Config> for MapParameters {
    fn from(config: &Config) -> Self {
        Self {
            map: config.map.clone(),
            graph: config.graph.clone(),
            grid: config.grid.clone(),
            dense: config.dense.clone(),
        }
    }
}

impl From<&Config> for MergeParameters {
    fn from(config: &Config) -> Self {
        Self { merge: config.merge.clone(), map: config.into(), recognition: config.into() }
    }
}
