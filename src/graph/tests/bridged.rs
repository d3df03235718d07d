//! Odometry that no image measured.

use super::*;
use crate::graph::{Level, Traits};

impl Trial {
    /// Adds view `index` of session 1 at `place` on the circle, by a link of `kind` that measures one step along it.
    fn step_blindly(&mut self, index: u32, place: u32, kind: LinkKind) {
        self.truth.insert(id(1, index), on_circle(place));
        self.skeleton.add_view(id(1, index), Pose::identity());
        let link = self.link(id(1, index - 1), id(1, index), kind);
        self.skeleton.add_links(&[Link { pose: on_circle(1), ..link }]);
    }

    fn bridged_links(&self) -> Vec<u32> {
        self.skeleton.links().filter(|link| link.kind == LinkKind::Bridged).map(|link| link.to.index).collect()
    }
}

/// Drives 80 views with an honest bridged step among them, is carried back to view 10, and recognises `views` places.
/// It could have been moved by `reach` metres, and was by 20.
fn carried_back(kind: LinkKind, reach: f64, views: u32) -> Trial {
    let mut trial = Trial::new(Joining::Sessions);
    trial.drive_on(0..40);
    trial.step_blindly(40, 40, if kind == LinkKind::Bridged { kind } else { LinkKind::Odometry });
    trial.drive_on(41..80);
    trial.step_blindly(80, 10, kind);
    trial.skeleton.set_traits(id(1, 80), Traits { reach, ..Traits::default() });
    for step in 1..=views {
        trial.step(id(1, 80 + step), on_circle(10 + step));
        trial.recognise(id(1, 10 + step), id(1, 80 + step));
        trial.drain();
    }
    trial
}

#[test]
fn three_views_overrule_a_confident_bridged_step() {
    assert_eq!(carried_back(LinkKind::Bridged, 25.0, 2).bridged_links(), [40, 80]);
    for views in [3, 30] {
        let trial = carried_back(LinkKind::Bridged, 25.0, views);
        assert_eq!((trial.bridged_links(), trial.skeleton.components().len()), (vec![40], 1));
        assert!(trial.error() < 0.06, "{}", trial.error());
        assert!(trial.outliers.is_empty());
    }
    assert!(carried_back(LinkKind::Odometry, 25.0, 30).error() > 3.0);
}

#[test]
fn further_than_the_robot_could_be_moved_it_takes_a_plainly_unique_place() {
    // The circle turns by 3 degrees a view, so the second direction comes after 25.
    assert_eq!(carried_back(LinkKind::Bridged, 2.0, 25).bridged_links(), [40, 80]);
    assert_eq!(carried_back(LinkKind::Bridged, 2.0, 30).bridged_links(), [40]);
}

#[test]
fn a_bridged_step_that_loops_confirm_is_not_overruled() {
    let mut trial = Trial::new(Joining::Sessions);
    trial.drive_on(0..40);
    trial.step_blindly(40, 40, LinkKind::Bridged);
    trial.drive_on(41..LAP + 10);
    (0..10).for_each(|index| assert!(trial.recognise(id(1, index), id(1, LAP + index))));
    for index in 50..56 {
        assert!(!trial.mistake(id(1, index - 30), id(1, index), on_circle(index - 30)));
    }
    assert_eq!(trial.bridged_links(), [40]);
}

#[test]
fn thinning_keeps_a_step_bridged() {
    let mut trial = carried_back(LinkKind::Bridged, 25.0, 0);
    assert!(trial.skeleton.remove_view(id(1, 79), id(1, 78)));
    assert_eq!(trial.bridged_links(), [40, 80]);
}

#[test]
fn an_alike_floor_overrules_no_lift_ride() {
    for kind in [LinkKind::Odometry, LinkKind::Bridged] {
        let mut trial = Trial::new(Joining::Sessions);
        trial.drive_on(0..LAP);
        let upstairs = |place| Pose::translation(0.0, 0.0, 3.2) * on_circle(place);
        trial.truth.insert(id(1, LAP), upstairs(0));
        trial.skeleton.add_view(id(1, LAP), Pose::identity());
        let ride = trial.link(id(1, LAP - 1), id(1, LAP), kind);
        trial.skeleton.add_links(&[ride]);
        for place in 0..60 {
            trial.step(id(1, LAP + place), upstairs(place));
            trial.skeleton.set_level(id(1, LAP + place), Level::gravity(Vector3::z(), Some(0.004)));
            assert!(!trial.mistake(id(1, place), id(1, LAP + place), on_circle(place)), "{kind:?} at {place}");
        }
    }
}
