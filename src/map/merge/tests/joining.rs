//! What submaps join, and what they must not.

use super::*;
use crate::geometry::difference;
use crate::map::merge::{merge, submap};
use crate::recognition::check;

/// Ten views a metre apart, looking sideways at shelves from `height`.
fn pass(height: f64) -> Vec<(Pose, Pose)> {
    (0..10).map(|step| Pose::translation(step.into(), height, 0.0)).map(|pose| (pose, pose)).collect()
}

#[test]
fn submaps_join_an_overlap_too_small_for_single_views() {
    // One camera passes so far above the other that they share only a strip along the edge of their images.
    let shelves =
        scatter(1, 2000, |[along, up, out]| Vector3::new(21.0 * along - 6.0, 13.0 * up - 4.0, 2.0 + 2.0 * out));
    let mut config = Config::default();
    let maps = [map_of(&config, 1, &pass(0.0), &shelves), map_of(&config, 2, &pass(3.5), &shelves)];
    assert!(maps[0].views().all(|(a, _)| maps[1].views().all(|(b, _)| check(a, b).is_none())));

    let (merged, outcome) = merge(&maps, &config, || {}).unwrap();
    assert_eq!((merged.counts().components, outcome.submap_joins), (1, 1));
    let error = difference(&merged.pose(ViewId { session: 2, index: 5 }).unwrap(), &pass(3.5)[5].0);
    assert!(error.norm() < 0.05, "{error}");

    config.merge.submap_views = 0;
    assert_eq!(merge(&maps, &config, || {}).unwrap().0.counts().components, 2);
}

#[test]
fn a_poster_or_an_object_in_two_places_joins_nothing() {
    for depth in [0.0, 1.0] {
        let thing = scatter(1, 150, |[along, up, out]| Vector3::new(4.0 + 1.2 * along, up - 0.5, 3.0 - depth * out));
        let maps = [2, 3].map(|seed| {
            let wall = scatter(seed, 900, |[along, up, _]| Vector3::new(15.0 * along - 3.0, 3.0 * up - 1.5, 3.0));
            map_of(&Config::default(), seed, &pass(0.0), &[wall, thing.clone()].concat())
        });
        assert_eq!(merge(&maps, &Config::default(), || {}).unwrap().0.counts().components, 2);
    }
}

#[test]
fn a_kink_that_the_solver_has_yet_to_smooth_is_no_slip_of_odometry() {
    let shelves = scatter(1, 900, |[along, up, out]| Vector3::new(15.0 * along - 3.0, 3.0 * up - 1.5, 2.0 + 2.0 * out));
    let config = Config::default();
    let sound = map_of(&config, 1, &pass(0.0), &shelves);
    let mut kinked = map_of(&config, 1, &[], &[]);
    let lifted = |index: u32| Pose::translation(0.0, if index < 5 { 0.0 } else { 0.3 }, 0.0);
    let poses = sound.views().map(|(view, pose)| (view.id, lifted(view.id.index) * pose));
    kinked.map_mut().skeleton_mut().absorb(poses, sound.links().copied());
    kinked.import(&sound).unwrap();
    assert!(submap::cut(&kinked, 10).iter().any(|submap| submap.start == submap::Start::Slip));
    assert_eq!(merge(&[kinked], &config, || {}).unwrap().1.corrected_slips, 0);
}
