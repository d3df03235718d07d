//! Tells the landmarks on something that moves from those that are missed by chance: they are missed side by side.

use nalgebra::Vector2;

use super::Tracked;
use crate::odometry::landmark::Landmark;

/// A landmark is part of a group if this many of its nearest neighbours are missed too. Where a third are missed by
/// chance, that happens to one in eighty.
const NEIGHBOURS: usize = 4;

/// The missed landmarks that form groups in the last located image, with their neighbours.
pub fn missed_together(landmarks: &[Landmark], tracked: &Tracked) -> Vec<usize> {
    let place = |index: usize| Some((index, landmarks[index].camera, landmarks[index].last_pixel()?));
    let missed: Vec<_> = tracked.missed.iter().copied().filter_map(place).collect();
    if missed.len() <= 2 * NEIGHBOURS {
        return Vec::new();
    }
    let found: Vec<_> = tracked.inliers.iter().filter_map(|(index, _)| place(*index)).collect();
    let mut grouped = Vec::new();
    for &(_, camera, pixel) in &missed {
        let distance = |&(_, other_camera, other): &(usize, usize, Vector2<f32>)| {
            if other_camera == camera { (other - pixel).norm_squared() } else { f32::INFINITY }
        };
        let to_found = found.iter().map(distance).fold(f32::INFINITY, f32::min);
        let nearer = missed.iter().filter(|other| distance(other) < to_found).map(|(index, ..)| *index);
        if nearer.clone().count() > NEIGHBOURS {
            grouped.extend(nearer);
        }
    }
    grouped.sort_unstable();
    grouped.dedup();
    grouped
}
