//! The check on made-up scenes, where the truth is exact.

use nalgebra::{UnitQuaternion, Vector3};

use super::*;
use crate::geometry::{StereoCamera, difference};
use crate::recognition::scene::{camera, look, room, see, things};
use crate::view::View;

fn moved() -> Pose {
    Pose::new(Vector3::new(0.5, -0.1, 0.3), Vector3::new(0.02, -0.2, 0.1))
}

/// Gives both views the errors that a good calibration and a rolling shutter leave, each drawn at its usual size.
fn miscalibrate(views: &mut [View; 2], seed: u64) {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut draw = |sigma: f64| sigma * 12f64.sqrt() * (random.f64() - 0.5);
    let [offset, focal, radial, right_focal, right_roll, right_radial] =
        [0.1, 2e-3, 3e-3, 5e-4, 5e-4, 2e-3].map(&mut draw);
    for view in views {
        let [own_offset, shear, stretch] = [0.04, 2e-3, 2e-3].map(&mut draw);
        let StereoCamera { fx, cx, cy, .. } = view.camera;
        let scale = |x: f64, y: f64, focal: f64, radial: f64| 1.0 + focal + radial * (x * x + y * y) / (fx * fx);
        for keypoint in &mut view.features.keypoints {
            let [x, y] = [f64::from(keypoint.x) - cx, f64::from(keypoint.y) - cy];
            let left = x * scale(x, y, focal, radial);
            let right = x - f64::from(keypoint.disparity);
            let right = right * scale(right, y, focal + right_focal, radial + right_radial) + right_roll * y;
            keypoint.x = (cx + left + shear * y) as f32;
            keypoint.y = (cy + y * (scale(x, y, focal, radial) + stretch)) as f32;
            if keypoint.disparity > 0.0 {
                keypoint.disparity = (left - right + offset + own_offset) as f32;
            }
        }
    }
}

#[test]
fn errors_agree_with_the_information_for_any_two_cameras() {
    let left_from_rectified = UnitQuaternion::from_euler_angles(0.05, -0.1, 0.3);
    let other = StereoCamera { left_from_rectified, ..StereoCamera::centred(800, 500, 470.0, 0.2) };
    let single = StereoCamera { baseline: 0.0, ..other };
    for (first, second) in
        [(camera(), camera()), (camera(), other), (other, camera()), (single, other), (other, single)]
    {
        let chi2 = |seed: u64| {
            let query = see(2 * seed, first, &moved(), &room(seed));
            let mut views = [query, see(2 * seed + 1, second, &Pose::identity(), &room(seed))];
            miscalibrate(&mut views, seed);
            let found = check(&views[0], &views[1]).unwrap();
            let error = difference(&found.view_from_query, &moved());
            assert!(error.norm() < 0.04 && found.inliers > 200, "{error} from {} inliers", found.inliers);
            error.dot(&(found.information * error))
        };
        // Six is exact. The keypoints' noise is independent, and the information allows for twice its variance.
        let mean = (0..20).map(chi2).sum::<f64>() / 20.0;
        assert!((2.5..6.0).contains(&mean), "{mean}");
    }
}

#[test]
fn refuses_other_places_and_views_without_depth() {
    assert!(check(&look(1, &room(1)), &look(2, &room(2))).is_none());
    assert!(check(&look(1, &room(1)), &look(2, &[])).is_none());
    let single = StereoCamera { baseline: 0.0, ..camera() };
    assert!(check(&see(1, single, &moved(), &room(1)), &see(2, single, &Pose::identity(), &room(1))).is_none());
}

#[test]
fn a_poster_passes_only_where_its_surroundings_agree() {
    let beside_poster =
        |seed| [things(0, 250, (0.0, 300.0), (2.0, 2.0)), things(seed, 150, (300.0, 640.0), (2.0, 6.0))];
    let (here, there) = (beside_poster(1).concat(), beside_poster(2).concat());
    let link = examine(&look(1, &here), &look(2, &there)).unwrap();
    assert!(link.pairs.len() > 200 && !link.passes(&CheckConfig::default()));
    assert!(check(&look(1, &here), &look(2, &here)).is_some());
    let wall = things(3, 400, (0.0, 640.0), (2.0, 2.0));
    assert!(check(&see(1, camera(), &moved(), &wall), &look(2, &wall)).is_some());
}

#[test]
fn a_far_scene_is_a_place_though_stereo_sees_it_flat() {
    // Only the left half is as it was. At 2 m that could be a poster; at 40 m it is 30 m wide.
    let passes = |depth: f64| {
        let half = |seed, columns| things(seed, 200, columns, (depth, depth));
        let scene = |seed| [half(0, (0.0, 320.0)), half(seed, (320.0, 640.0))].concat();
        check(&look(1, &scene(1)), &look(2, &scene(2))).is_some()
    };
    assert_eq!([2.0, 40.0].map(passes), [false, true]);
}

#[test]
fn the_information_allows_for_a_rolling_shutter_and_a_disparity_offset() {
    let chi2 = |seed: u64| {
        let mut views = [see(2 * seed, camera(), &moved(), &room(seed)), look(2 * seed + 1, &room(seed))];
        views[0].features.keypoints.iter_mut().for_each(|keypoint| keypoint.x += 0.002 * (keypoint.y - 240.0));
        views.iter_mut().flat_map(|view| &mut view.features.keypoints).for_each(|keypoint| keypoint.disparity += 0.15);
        let found = check(&views[0], &views[1]).unwrap();
        let error = difference(&found.view_from_query, &moved());
        error.dot(&(found.information * error))
    };
    let mean = (0..10).map(chi2).sum::<f64>() / 10.0;
    assert!((1.5..6.0).contains(&mean), "{mean}");
}

#[test]
fn companions_lend_their_landmarks() {
    let place = room(1);
    let (query, view) = (look(1, &place), look(2, &place[..8]));
    let mut companion = see(3, camera(), &moved(), &place);
    assert!(check(&query, &view).is_none() && pool(&view, [&companion].into_iter()).is_none());
    companion.id = crate::view::ViewId { index: 1, ..view.id };
    let found = check(&query, &pool(&view, [&companion].into_iter()).unwrap()).unwrap();
    assert!(found.view == view.id && difference(&found.view_from_query, &Pose::identity()).norm() < 0.02);
}
