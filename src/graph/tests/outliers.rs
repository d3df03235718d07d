//! Which recognition links stay.

use super::*;
use crate::graph::rejections::OUTLIER_DELAY;
use crate::graph::{LoopTest, Traits};

const DELAY: u32 = OUTLIER_DELAY as u32;

#[test]
fn a_true_loop_corrects_biased_odometry() {
    let mut trial = Trial::new(Joining::Sessions);
    trial.bias = Vector6::new(0.005, 0.0, 0.0, 0.0, 0.0, 0.0008);
    trial.drive(1, 0, 0..LAP + 1);
    let open_loop = trial.error();
    assert!(trial.recognise(id(1, 0), id(1, LAP)));
    assert!(trial.error() < 0.5 * open_loop, "{} from {open_loop}", trial.error());
    assert_eq!(trial.skeleton.pose(id(1, 0)), Some(on_circle(0)));
}

#[test]
fn a_second_copy_of_a_poster_is_rejected_however_long_it_is_seen() {
    let mut trial = Trial::new(Joining::Sessions);
    trial.drive(1, 0, 0..50);
    for index in 50..65 {
        trial.drive(1, 0, index..index + 1);
        assert!(!trial.mistake(id(1, index - 45), id(1, index), on_circle(index - 45)));
    }
    assert_eq!(trial.skeleton.take_changes().rejected.len(), 15);
    trial.drive_on(65..50 + DELAY);
    assert!(trial.outliers.is_empty());
    trial.drive_on(50 + DELAY..100);
    assert_eq!(trial.outliers.len(), 15);
    trial.skeleton.solve();
    assert!(trial.skeleton.links().all(|link| link.kind == LinkKind::Odometry));
}

/// Drives a lap in which one step is 20 degrees off.
fn slipped() -> Trial {
    let mut trial = Trial::new(Joining::Sessions);
    trial.drive_on(0..60);
    trial.bias[5] = 0.35;
    trial.drive_on(60..61);
    trial.bias[5] = 0.0;
    trial.drive_on(61..LAP);
    trial
}

#[test]
fn true_links_in_two_directions_overrule_a_slip_unless_several_sensors_vouch_for_it() {
    for is_vouched in [false, true] {
        let mut trial = slipped();
        let used = (0..30).map(|index| {
            trial.drive_on(LAP + index..LAP + index + 1);
            (0..=LAP + index)
                .for_each(|at| trial.skeleton.set_traits(id(1, at), Traits { is_vouched, ..Traits::default() }));
            trial.recognise(id(1, index), id(1, LAP + index))
        });
        let used: Vec<bool> = used.collect();
        assert_eq!([used[24], used[29], trial.uses(id(1, 0), id(1, LAP))], [false, !is_vouched, !is_vouched]);
    }
}

#[test]
fn an_outlier_that_is_accepted_later_is_reinstated() {
    let mut trial = slipped();
    for index in 0..30 {
        trial.drive_on(LAP + index..LAP + index + 1);
        trial.recognise(id(1, index), id(1, LAP + index));
        if index == DELAY {
            assert_eq!((trial.outliers.len(), trial.reinstated.len()), (1, 0));
        }
    }
    trial.drive_on(LAP + 30..LAP + 60);
    assert!(trial.uses(id(1, 0), id(1, LAP)));
    assert_eq!(trial.reinstated, trial.outliers);
}

#[test]
fn the_first_loop_after_honest_drift_passes_the_gate() {
    // A scale 3% off; turns 2% off, as from the focal length; a steady climb of 0.01 degrees a metre; all of them.
    let (stride, turn) = (TAU * RADIUS / f64::from(LAP), TAU / f64::from(LAP));
    let biases = [Vector6::ith(0, 0.03 * stride), Vector6::ith(5, 0.02 * turn), Vector6::ith(4, 1.7e-4 * stride)];
    for bias in biases.into_iter().chain([biases.iter().sum()]) {
        for laps in [1, 4] {
            let mut trial = Trial::new(Joining::Sessions);
            trial.bias = bias;
            trial.drive(1, 0, 0..laps * LAP + 1);
            assert!(trial.recognise(id(1, 0), id(1, laps * LAP)), "{bias} over {laps} laps");
            trial.drive_on(laps * LAP + 1..laps * LAP + 30);
            assert!(trial.uses(id(1, 0), id(1, laps * LAP)), "{bias} over {laps} laps");
        }
    }
}

#[test]
fn the_live_graph_removes_a_link_that_later_links_contradict() {
    let mut trial = Trial::new(Joining::Sessions);
    trial.drive(1, 0, 0..LAP + 1);
    // It is off by too little for the true links to fail the gate, so no consensus forms against it.
    let mut wrong = trial.link(id(1, 0), id(1, LAP), LinkKind::Recognition);
    wrong.information /= 16.0;
    wrong.pose *= Pose::translation(0.0, 0.0, 0.3);
    trial.skeleton.add_links(&[wrong]);
    assert!(trial.uses(wrong.from, wrong.to));
    for index in 8..30 {
        trial.drive(1, 0, LAP + 1..LAP + index + 1);
        assert!(trial.recognise(id(1, index), id(1, LAP + index)));
    }
    assert!(!trial.uses(wrong.from, wrong.to));
    assert_eq!(trial.skeleton.rejected().collect::<Vec<_>>(), [&wrong]);
}

#[test]
fn the_likelihood_test_depends_on_how_exact_the_link_is() {
    let passes = |loop_test: LoopTest, sigma: f64, error: f64| {
        let mut trial = Trial::with(&GraphConfig { loop_test, ..GraphConfig::default() }, Joining::Sessions);
        trial.drive(1, 0, 0..3);
        let link = trial.link(id(1, 0), id(1, 2), LinkKind::Recognition);
        let pose = link.pose * Pose::translation(0.0, 0.0, error);
        trial.skeleton.add_links(&[Link { pose, information: Matrix6::identity() / (sigma * sigma), ..link }]);
        trial.uses(link.from, link.to)
    };
    // An exact link has a high density, which pays for a larger error. A vague one lowers the likelihood even with none.
    assert!(!passes(LoopTest::ChiSquare, 1e-4, 0.17) && passes(LoopTest::Likelihood, 1e-4, 0.17));
    assert!(passes(LoopTest::ChiSquare, 0.2, 0.0) && !passes(LoopTest::Likelihood, 0.2, 0.0));
    assert!(!passes(LoopTest::Likelihood, 1e-4, 0.5));
}

#[test]
fn a_false_loop_within_the_drift_is_taken_back() {
    let mut trial = Trial::new(Joining::Sessions);
    trial.drive(1, 0, 0..LAP + 1);
    assert!(trial.mistake(id(1, 0), id(1, LAP), on_circle(0) * Pose::translation(1.5, 0.0, 0.0)));
    trial.skeleton.take_changes();
    for index in 4..8 {
        trial.drive(1, 0, LAP + 1..LAP + 9);
        trial.recognise(id(1, index), id(1, LAP + index));
    }
    let changes = trial.skeleton.take_changes();
    assert_eq!((changes.links_removed.len(), &changes.rejected), (1, &changes.links_removed));
    assert!((4..8).all(|index| trial.uses(id(1, index), id(1, LAP + index))));
    assert!(trial.error() < 0.06, "{}", trial.error());
}

#[test]
fn one_link_that_is_just_tolerated_does_not_push_out_the_true_ones() {
    for centimetres in 1..60 {
        let mut trial = Trial::new(Joining::Unordered);
        let view = |place: u32| id(place.into(), 0);
        for place in 0..10 {
            trial.step(view(place), on_circle(place));
            (1..place).chain((place == 1).then_some(0)).for_each(|other| _ = trial.recognise(view(other), view(place)));
        }
        trial.recognise(view(0), view(2));
        trial.skeleton.solve();
        let mut link = trial.link(view(0), view(3), LinkKind::Recognition);
        link.pose *= Pose::translation(0.0, 0.0, 0.01 * f64::from(centimetres));
        trial.skeleton.add_links(&[link]);
        trial.skeleton.solve();
        assert!(trial.uses(view(0), view(1)) && trial.uses(view(0), view(2)), "{centimetres} cm");
    }
}

#[test]
fn a_false_group_does_not_overrule_smaller_runs_that_together_outnumber_it() {
    let mut trial = Trial::new(Joining::Sessions);
    trial.drive(1, 0, 0..LAP + 40);
    let true_loops = [0, 1, 2, 3, 10, 11, 12, 13, 20, 21, 22, 23];
    true_loops.iter().for_each(|&index| assert!(trial.recognise(id(1, index), id(1, LAP + index))));
    // 2.5 m is within the drift of a lap, so only the true loops speak against these.
    for index in 26..34 {
        assert!(!trial.mistake(id(1, index), id(1, LAP + index), on_circle(index) * Pose::translation(0.0, 0.0, 2.5)));
    }
    assert!(true_loops.iter().all(|&index| trial.uses(id(1, index), id(1, LAP + index))));
}

#[test]
fn a_false_join_is_undone() {
    let mut trial = Trial::new(Joining::Sessions);
    trial.drive(1, 0, 0..60);
    trial.drive(2, 30, 0..20);
    for index in 0..2 {
        trial.mistake(id(1, index), id(2, index), on_circle(index));
    }
    assert_eq!(trial.skeleton.components().len(), 1);
    for index in 10..14 {
        trial.recognise(id(1, 30 + index), id(2, index));
    }
    assert!(!trial.uses(id(1, 0), id(2, 0)) && !trial.uses(id(1, 1), id(2, 1)));
    assert!(trial.error() < 0.06, "{}", trial.error());
}

#[test]
fn a_poster_that_the_map_has_twice_joins_nothing() {
    let mut trial = Trial::new(Joining::Sessions);
    trial.drive(1, 0, 0..60);
    for index in 0..5 {
        trial.drive(2, 90, index..index + 1);
        let links = [5, 40].map(|copy| {
            let link = trial.link(id(1, copy), id(1, copy + index), LinkKind::Recognition);
            Link { to: id(2, index), ..link }
        });
        trial.skeleton.add_links(&links);
    }
    trial.skeleton.solve();
    assert_eq!(trial.skeleton.components().len(), 2);
}

#[test]
fn a_link_without_scale_is_gated_and_used_by_its_direction() {
    let mut trial = Trial::new(Joining::Sessions);
    trial.drive(1, 0, 0..LAP + 3);
    let mut link = trial.link(id(1, 0), id(1, LAP + 2), LinkKind::Recognition);
    link.pose.translation.vector *= 6.0;
    let along = (link.pose.rotation.inverse() * link.pose.translation.vector).normalize();
    let across = (nalgebra::Matrix3::identity() - along * along.transpose()) * link.information[(0, 0)];
    link.information.fixed_view_mut::<3, 3>(0, 0).copy_from(&across);
    assert_eq!(crate::graph::gate::rank(&link.information), 5);
    let turned = Link { pose: retract(&link.pose, &Vector6::ith(5, 1.0)), to: id(1, LAP + 1), ..link };
    trial.skeleton.add_links(&[turned, link]);
    trial.skeleton.solve();
    assert!(trial.uses(link.from, link.to) && !trial.uses(turned.from, turned.to));
    assert!(trial.error() < 0.1, "{}", trial.error());
}

#[test]
fn unordered_views_are_placed_despite_false_links() {
    let mut trial = Trial::new(Joining::Unordered);
    let mut places: Vec<u32> = (0..LAP).collect();
    trial.random.shuffle(&mut places);
    let view = |place: u32| id(u64::from(place), 0);
    let is_near = |a: u64, b: u64| a.abs_diff(b).min(u64::from(LAP) - a.abs_diff(b)) <= 4;
    for (count, &place) in places.iter().enumerate() {
        trial.step(view(place), on_circle(place));
        let near = places[..count].iter().filter(|&&other| is_near(other.into(), place.into()));
        let mut links: Vec<_> =
            near.map(|&other| trial.link(view(other), view(place), LinkKind::Recognition)).collect();
        if count % 10 == 9 && !is_near(places[count / 2].into(), place.into()) {
            let link = trial.link(view(places[count / 2]), view(place), LinkKind::Recognition);
            links.push(Link { pose: Pose::translation(0.3, 0.0, 0.0), inliers: 25, ..link });
        }
        trial.skeleton.add_links(&links);
    }
    trial.skeleton.solve();
    assert_eq!(trial.skeleton.components().len(), 1);
    assert!(trial.skeleton.links().all(|link| is_near(link.from.session, link.to.session)));
    assert_eq!(trial.skeleton.links().count(), 4 * LAP as usize);
    assert!(trial.error() < 0.02, "{}", trial.error());
}
