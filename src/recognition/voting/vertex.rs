//! A view as voting knows it: which descriptors it has in the index, and which landmarks it shares with others.

use std::sync::Arc;

use crate::features::match_features;
use crate::view::View;

const TRACKING_RATIO: f32 = 0.8;

pub struct Vertex {
    pub view: Arc<View>,
    /// Its entries in the index.
    pub entries: Vec<u32>,
    /// The landmark that each keypoint shows. Empty when votes go to views alone.
    landmarks: Vec<Option<u64>>,
    /// The same landmarks, sorted.
    observed: Vec<u64>,
}

impl Vertex {
    pub fn without_landmarks(view: &Arc<View>) -> Self {
        Self { view: view.clone(), entries: Vec::new(), landmarks: Vec::new(), observed: Vec::new() }
    }

    /// A keypoint shows a landmark if it has a depth or was also seen in `previous`. New ones are numbered by `counter`.
    pub fn with_landmarks(view: &Arc<View>, previous: Option<&Self>, counter: &mut u64) -> Self {
        let mut fresh = || {
            *counter += 1;
            *counter
        };
        let keypoints = view.features.keypoints.iter();
        let mut landmarks: Vec<_> = keypoints.map(|keypoint| (keypoint.disparity > 0.0).then(&mut fresh)).collect();
        if let Some(previous) = previous {
            for pair in match_features(&view.features, &previous.view.features, TRACKING_RATIO) {
                landmarks[pair.first] = Some(previous.landmark(pair.second).unwrap_or_else(&mut fresh));
            }
        }
        let mut observed: Vec<u64> = landmarks.iter().flatten().copied().collect();
        observed.sort_unstable();
        Self { landmarks, observed, ..Self::without_landmarks(view) }
    }

    pub fn landmark(&self, keypoint: usize) -> Option<u64> {
        *self.landmarks.get(keypoint)?
    }

    pub fn observes(&self, landmark: u64) -> bool {
        self.observed.binary_search(&landmark).is_ok()
    }

    pub fn is_covisible(&self, other: &Self) -> bool {
        self.observed.iter().any(|&landmark| other.observes(landmark))
    }
}
