//! Gathers the landmarks of several views into one, for a query that overlaps each of them too little.

use std::collections::BTreeSet;

use super::transfer;
use crate::features::{Keypoint, match_features};
use crate::view::View;

const MAX_COMPANIONS: usize = 4;
/// Odometry's error adds to that of a borrowed landmark, which therefore counts as this much coarser.
const COARSENING: f32 = 1.2;

/// `view` with the landmarks that only its companions see, moved by odometry. None where they add nothing.
pub fn pool<'a>(view: &View, companions: impl Iterator<Item = &'a View>) -> Option<View> {
    let mut pooled = None;
    let is_usable = |other: &&View| other.id.session == view.id.session && other.id != view.id;
    for companion in companions.filter(is_usable).take(MAX_COMPANIONS) {
        let features = &mut pooled.get_or_insert_with(|| view.clone()).features;
        let [own, other] = [view, companion].map(|view| view.odom_from_view * view.camera.rectification());
        let view_from_companion = own.inv_mul(&other);
        let known: BTreeSet<usize> =
            match_features(&companion.features, features, 1.0).iter().map(|pair| pair.first).collect();
        for (index, keypoint) in companion.features.keypoints.iter().enumerate() {
            if !known.contains(&index)
                && let Some(moved) = transfer(keypoint, companion, view, &view_from_companion)
            {
                features.keypoints.push(Keypoint { scale: COARSENING * moved.scale, ..moved });
                features.descriptors.extend(companion.features.descriptor(index));
            }
        }
    }
    pooled
}
