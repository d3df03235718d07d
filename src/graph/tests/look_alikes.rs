//! Places that look the same: three straight aisles, driven the same way, and the cross corridors between them.

use std::f64::consts::FRAC_PI_2;

use super::*;
use crate::graph::{Note, Sight, Status, Traits};

/// Metres between aisles, and the views along one, a metre apart.
const SPACING: f64 = 3.6;
const AISLE: u32 = 12;
/// Views on the way from the end of an aisle to the start of the next.
const WAY_BACK: u32 = 20;

fn in_aisle(aisle: u32, step: u32) -> Pose {
    Pose::translation(f64::from(step), SPACING * f64::from(aisle), 0.0)
}

/// The view `step` of an aisle in a session that has driven all aisles before it.
fn seen(aisle: u32, step: u32) -> ViewId {
    id(1, aisle * (AISLE + WAY_BACK) + step)
}

impl Trial {
    /// Adds a view that has the matches which it would get if it were at each of `seeming`, with the view named there.
    fn look(&mut self, view: ViewId, pose: Pose, is_vouched: bool, seeming: &[(ViewId, Pose)]) {
        self.step(view, pose);
        self.skeleton.set_traits(view, Traits { sight: Some(Sight::at_depth(4.0)), is_vouched, reach: 0.0 });
        let mut links = Vec::new();
        for &(other, pose) in seeming {
            self.truth.insert(view, pose);
            links.push(self.link(other, view, LinkKind::Recognition));
        }
        self.truth.insert(view, pose);
        self.skeleton.set_searched(view);
        self.skeleton.add_links(&links);
        self.skeleton.reconsider(view);
    }

    /// Drives `count` aisles. The first `alike` views of each match those of all aisles before.
    fn survey(count: u32, alike: u32, is_vouched: bool) -> Self {
        let mut trial = Self::new(Joining::Sessions);
        for aisle in 0..count {
            for step in 0..AISLE {
                let copies = (0..aisle).filter(|_| step < alike).map(|copy| (seen(copy, step), in_aisle(copy, step)));
                trial.look(seen(aisle, step), in_aisle(aisle, step), is_vouched, &copies.collect::<Vec<_>>());
            }
            for step in 0..WAY_BACK {
                trial.look(seen(aisle, AISLE + step), way_back(aisle, step), is_vouched, &[]);
            }
        }
        trial
    }

    /// Session 2 drives these steps of an aisle, and matches the aisles `copies` there.
    fn revisit(&mut self, aisle: u32, steps: std::ops::Range<u32>, copies: &[u32]) {
        for step in steps {
            let seeming: Vec<_> = copies.iter().map(|&copy| (seen(copy, step), in_aisle(copy, step))).collect();
            self.look(id(2, step), in_aisle(aisle, step), true, &seeming);
        }
    }

    /// And then the first steps of its way back, which are like no others.
    fn leave(&mut self, aisle: u32, steps: u32) {
        for step in 0..steps {
            let pose = way_back(aisle, step);
            self.look(id(2, AISLE + step), pose, true, &[(seen(aisle, AISLE + step), pose)]);
        }
    }

    fn loops(&self) -> usize {
        self.skeleton.links().filter(|link| link.kind == LinkKind::Recognition).count()
    }

    fn reopened(&self) -> Skeleton {
        let links = self.skeleton.links().copied();
        let mut skeleton = Skeleton::restore(&GraphConfig::default(), Joining::Sessions, self.skeleton.views(), links);
        skeleton.add_notes(self.skeleton.notes());
        skeleton
    }
}

fn way_back(aisle: u32, step: u32) -> Pose {
    let position = in_aisle(aisle, AISLE)
        .translation
        .vector
        .lerp(&in_aisle(aisle + 1, 0).translation.vector, f64::from(step) / f64::from(WAY_BACK));
    Pose::new(position, Vector3::z() * FRAC_PI_2)
}

#[test]
fn alike_aisles_do_not_fold_the_map_whoever_vouches_for_odometry() {
    for is_vouched in [true, false] {
        let mut trial = Trial::survey(3, AISLE, is_vouched);
        trial.skeleton.solve();
        assert!(trial.loops() == 0 && trial.error() < 0.1, "{} loops, {} m", trial.loops(), trial.error());
        assert_eq!([seen(0, 5), seen(0, AISLE + 10)].map(|view| trial.reopened().look_alikes(view).len()), [2, 0]);
    }
}

#[test]
fn a_session_among_look_alikes_joins_only_at_a_rare_place() {
    let mut trial = Trial::survey(3, AISLE, true);
    // Recognition finds only a wrong copy, but the map knows that there are others.
    trial.revisit(1, 0..AISLE, &[0]);
    assert_eq!(trial.skeleton.components().len(), 2);
    trial.leave(1, 10);
    assert!(trial.skeleton.components().len() == 1 && trial.error() < 0.1, "{}", trial.error());
}

#[test]
fn a_true_loop_among_look_alikes_is_told_by_odometry() {
    let mut trial = Trial::survey(2, AISLE, true);
    for step in 0..AISLE {
        let copies = [0, 1].map(|copy| (seen(copy, step), in_aisle(copy, step)));
        trial.look(seen(2, step), in_aisle(1, step), true, &copies);
        assert!(trial.uses(seen(1, step), seen(2, step)) && !trial.uses(seen(0, step), seen(2, step)));
    }
}

#[test]
fn a_join_to_the_only_known_copy_stays_in_doubt_and_misses_take_it_back() {
    let mut trial = Trial::survey(1, AISLE, true);
    trial.revisit(1, 0..1, &[]);
    let guess = Link::weak(seen(0, 0), id(2, 0), in_aisle(1, 0));
    trial.skeleton.add_links(&[guess]);
    trial.revisit(1, 1..9, &[0]);
    assert_eq!((trial.skeleton.components().len(), trial.loops()), (1, 8));
    assert!(!trial.skeleton.remove_view(id(2, 3), seen(0, 3)) && !trial.reopened().remove_view(id(2, 3), seen(0, 3)));
    trial.skeleton.take_changes();

    trial.revisit(1, 9..AISLE, &[]);
    assert_eq!(
        (trial.skeleton.components().len(), trial.loops(), trial.skeleton.take_changes().rejected.len()),
        (2, 0, 8)
    );
    assert!(trial.skeleton.links().any(|link| *link == guess) && trial.error() < 0.1, "{}", trial.error());
}

#[test]
fn a_join_is_taken_back_when_its_place_turns_out_to_repeat() {
    let mut trial = Trial::survey(2, 0, true);
    trial.revisit(1, 0..2, &[0]);
    assert_eq!(trial.skeleton.components().len(), 1);
    trial.revisit(1, 2..3, &[0, 1]);
    assert_eq!((trial.skeleton.components().len(), trial.loops()), (2, 0));
}

#[test]
fn a_join_is_settled_by_many_rare_matches_in_two_directions_or_by_a_few_when_its_session_ends() {
    for (steps, is_over, is_settled) in [(3, false, false), (3, true, true), (12, false, true)] {
        let mut trial = Trial::survey(1, AISLE, true);
        trial.revisit(0, 0..AISLE, &[0]);
        trial.leave(0, steps);
        trial.look(id(2, AISLE + steps), in_aisle(5, 0), true, &[]);
        if is_over {
            trial.skeleton.conclude();
        }
        assert_eq!(trial.skeleton.remove_view(id(2, 3), seen(0, 3)), is_settled);
    }
}

#[test]
fn a_lobby_that_matches_in_two_directions_is_outweighed_by_a_corridor_that_does_not() {
    let mut trial = Trial::survey(1, AISLE, true);
    trial.revisit(0, 0..AISLE, &[0]);
    trial.leave(0, 4);
    assert_eq!(trial.skeleton.components().len(), 1);
    (4..10).for_each(|step| trial.look(id(2, AISLE + step), way_back(0, step), true, &[]));
    assert_eq!((trial.skeleton.components().len(), trial.loops()), (2, 0));
}

#[test]
fn misses_before_a_match_count_against_it() {
    let joined_after = |unmatched: u32| {
        let mut trial = Trial::survey(1, AISLE, true);
        trial.revisit(0, 0..unmatched, &[]);
        let is_joined = |step: &u32| {
            trial.revisit(0, *step..*step + 1, &[0]);
            trial.skeleton.components().len() == 1
        };
        (unmatched..AISLE).find(is_joined).map(|step| step + 1 - unmatched)
    };
    assert_eq!([0, 1, 6].map(joined_after), [Some(2), Some(3), Some(5)]);
}

#[test]
fn a_dropped_join_stays_dropped() {
    let mut trial = Trial::survey(1, AISLE, true);
    trial.revisit(0, 0..5, &[0]);
    assert_eq!(trial.skeleton.ban(seen(0, 2), id(2, 2)).len(), 5);
    trial.skeleton = trial.reopened();
    trial.revisit(0, 5..AISLE, &[0]);
    trial.skeleton.solve();
    assert_eq!(trial.skeleton.components().len(), 2);
    assert_eq!(trial.skeleton.notes().filter(|note: &Note| note.status == Status::Banned).count(), 5);
}

#[test]
fn a_thinned_view_leaves_its_look_alikes_to_the_survivor() {
    let mut trial = Trial::survey(2, 1, true);
    assert!(trial.skeleton.remove_view(seen(1, 0), seen(1, 1)));
    let places = trial.skeleton.look_alikes(seen(1, 1));
    assert!(places.len() == 1 && (places[0].translation.vector - in_aisle(0, 1).translation.vector).norm() < 0.1);
}
