//! Which recognition links stay.

use super::*;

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
    trial.skeleton.solve();
    assert_eq!(trial.skeleton.take_changes().rejected.len(), 15);
    assert!(trial.skeleton.links().all(|link| link.kind == LinkKind::Odometry));
}

#[test]
fn a_run_of_true_links_overrules_a_slip() {
    let mut trial = Trial::new(Joining::Sessions);
    trial.drive(1, 0, 0..60);
    trial.bias[5] = 0.35;
    trial.drive(1, 0, 60..61);
    trial.bias[5] = 0.0;
    trial.drive(1, 0, 61..LAP);
    let used = (0..12).map(|index| {
        trial.drive(1, 0, LAP + index..LAP + index + 1);
        trial.recognise(id(1, index), id(1, LAP + index))
    });
    let used: Vec<bool> = used.collect();
    assert!(!used[0] && used[11], "{used:?}");
    assert!(trial.uses(id(1, 0), id(1, LAP)));
    assert!(trial.skeleton.take_changes().rejected.is_empty());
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
fn a_false_join_is_undone() {
    let mut trial = Trial::new(Joining::Sessions);
    trial.drive(1, 0, 0..60);
    trial.drive(2, 30, 0..20);
    for index in 0..2 {
        trial.mistake(id(1, index), id(2, index), on_circle(index));
    }
    assert_eq!(trial.skeleton.islands().len(), 1);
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
    assert_eq!(trial.skeleton.islands().len(), 2);
}

#[test]
fn a_link_without_scale_is_judged_and_used_by_its_direction() {
    let mut trial = Trial::new(Joining::Sessions);
    trial.drive(1, 0, 0..LAP + 3);
    let mut link = trial.link(id(1, 0), id(1, LAP + 2), LinkKind::Recognition);
    link.pose.translation.vector *= 6.0;
    let along = (link.pose.rotation.inverse() * link.pose.translation.vector).normalize();
    let across = (nalgebra::Matrix3::identity() - along * along.transpose()) * link.information[(0, 0)];
    link.information.fixed_view_mut::<3, 3>(0, 0).copy_from(&across);
    assert_eq!(crate::graph::tolerance::rank(&link.information), 5);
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
    assert_eq!(trial.skeleton.islands().len(), 1);
    assert!(trial.skeleton.links().all(|link| is_near(link.from.session, link.to.session)));
    assert_eq!(trial.skeleton.links().count(), 4 * LAP as usize);
    assert!(trial.error() < 0.02, "{}", trial.error());
}
