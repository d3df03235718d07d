//! One pair and no other sensor.

use nalgebra::Vector3;

use super::*;
use crate::odometry::config::Detector;
use crate::odometry::run::{NO_MATCH, NO_TEXTURE};

fn stereo(numbers: impl IntoIterator<Item = usize>, spoil: impl Fn(usize, &mut Frame)) -> Drive {
    drive(Sensors::default(), numbers, |number, frame| spoil(number, &mut frame.cameras[0]))
}

#[test]
fn both_detectors_track_to_millimetres_and_say_how_well() {
    for detector in [Detector::Fast, Detector::Star] {
        let drive = drive_with(&OdometryConfig { detector, ..Default::default() }, World::shared(), 0..80, |_, _| {});
        drive.assert_within(0.008);
        let chi2 = drive.link_chi2(World::shared());
        assert!((2.0..18.0).contains(&chi2), "six degrees of freedom should give about 6, not {chi2}");
        assert_eq!(drive.odometry.warnings(), [""; 0]);
    }
}

#[test]
fn a_jump_is_recovered_within_the_session() {
    stereo((0..10).chain(18..24), |_, _| {}).assert_within(0.01);
}

#[test]
fn a_kidnap_is_reported_and_starts_a_session() {
    let drive = stereo((0..10).chain(130..140), |_, _| {});
    assert_eq!((drive.steps[10].status, drive.sessions()), (Status::Lost(NO_MATCH), 2));
    let restart = drive.steps[10..].iter().find_map(|step| step.estimate).unwrap();
    assert!(restart.odom_from_camera.covariance.diagonal().min() > 0.5);
}

#[test]
fn a_covered_lens_gives_no_pose() {
    let drive = drive(Sensors::default(), 0..20, |number, frame| cover_during(8..12, number, frame));
    assert_eq!((drive.count(Status::Lost(NO_TEXTURE)), drive.errors.len(), drive.trail_frames), (4, 16, 16));
    assert!(drive.worst() < 0.01, "{}", drive.worst());
}

#[test]
fn something_that_crosses_most_of_the_view_does_not_drag_the_pose() {
    let skin = World::shared().frame(140).image;
    let drive = stereo(0..50, |number, frame| {
        let (edge, length) = (16 * number as isize - 80, 2 * skin.width as isize / 3);
        repaint(frame, |side, x, y, pixel| {
            let behind_edge = edge - (x + 30 * side) as isize;
            if (0..length).contains(&behind_edge) { skin.row(y)[behind_edge as usize] } else { pixel }
        });
    });
    drive.assert_within(0.03);
}

#[test]
fn the_robots_own_body_is_left_out_and_named_though_it_fills_most_of_the_view() {
    let skin = World::shared().frame(140).image;
    let drive = stereo(0..25, |_, frame| {
        repaint(
            frame,
            |side, x, y, pixel| if y > 140 { skin.row(y - 100)[(x + 60 * side) % skin.width] } else { pixel },
        );
    });
    drive.assert_within(0.03);
    drive.assert_warns("fixed to it");
}

#[test]
fn a_projectors_dots_are_filtered_out_and_named() {
    let is_dot = |x: usize, y: usize| {
        x % 4 < 2 && y % 4 < 2 && fastrand::Rng::with_seed((y / 4 * 999 + x / 4) as u64).f32() < 0.25
    };
    let drive = stereo(0..20, |_, frame| {
        repaint(frame, |side, x, y, pixel| pixel / 2 + 120 * u8::from(is_dot(x + 12 * side, y)))
    });
    drive.assert_within(0.05);
    drive.assert_warns("projector");
}

#[test]
fn bright_specks_in_a_part_of_the_image_are_no_projector() {
    let is_speck = |x: usize, y: usize| y < 100 && x % 6 < 2 && y % 6 < 2;
    let drive = stereo(0..2, |_, frame| repaint(frame, |_, x, y, pixel| pixel / 2 + 120 * u8::from(is_speck(x, y))));
    assert_eq!(drive.odometry.warnings(), [""; 0]);
}

#[test]
fn a_mask_hides_what_lies_under_it() {
    let mask = (0..480 * 360).map(|index| u8::from(index % 480 >= 200)).collect();
    let mask = Arc::new(GrayImage::new(480, 360, mask).unwrap());
    let drive = stereo(0..10, |_, frame| frame.mask = Some(mask.clone()));
    drive.assert_within(0.01);
    assert!(
        drive
            .odometry
            .run
            .window()
            .landmarks
            .iter()
            .filter_map(|landmark| landmark.last_pixel())
            .all(|pixel| pixel.x > 200.0)
    );
}

#[test]
fn standing_still_does_not_drift_and_soon_stops_making_views() {
    let world = World::shared();
    let frames = [0, 1, 2].map(|noise| world.frame_at(&world.pose(0), noise));
    let drive =
        stereo([0; 250], |_, frame| *frame = Frame { stamp: frame.stamp, ..frames[frame.stamp as usize % 3].clone() });
    drive.assert_within(0.001);
    assert_eq!(drive.views.len(), 4);
    assert!(seconds_between(world.stamp(0), drive.views[3].frame.stamp) < 10.0);
}

#[test]
fn poses_are_of_the_physical_camera_not_the_rectified_one() {
    let (world, turn) = (World::shared(), Pose::rotation(Vector3::new(0.05, -0.1, 0.02)));
    let drive = stereo(0..30, |number, frame| {
        *frame = world.frame_at(&(world.pose(number) * turn), frame.stamp);
        frame.camera.left_from_rectified = turn.rotation;
    });
    drive.assert_within(0.005);
    assert!(drive.views.iter().all(|view| view.provenance.body_from_view == Pose::identity()));
}

#[test]
fn a_wrong_calibration_is_estimated_and_named() {
    let sensors = Sensors { miscalibrated: true, sway: 5, ..Sensors::default() };
    let drive = drive(sensors, 0..90, |_, _| {});
    drive.assert_within(0.05);
    drive.assert_warns("right camera has turned");
    drive.assert_warns("focal length");
    let (found, truth) = (drive.odometry.correction().cameras[0], sensors.camera_error());
    assert!((found.focal[0] - truth.focal[0]).abs() < 0.001, "{found:?}");
    assert!((found.right_rotation - truth.right_rotation).norm() < 0.0003, "{found:?}");

    let fixed = OdometryConfig { calibrate: false, ..Default::default() };
    let uncorrected = drive_with(&fixed, &World::shared().with(sensors), 0..90, |_, _| {});
    assert!(uncorrected.errors.len() < 90 || uncorrected.worst() > 3.0 * drive.worst());
}

#[test]
fn a_rolling_shutter_is_estimated() {
    let (world, readout) = (World::shared(), 0.03);
    // A camera that pans to and fro on the spot. Each row is shifted by the turn between its time and the middle row's.
    let angle = |seconds: f64| 0.3 * (2.0 * seconds).sin();
    let mut odometry = Odometry::new(&OdometryConfig::default(), &ViewConfig::default(), 0);
    for number in 0..50 {
        let seconds = 0.1 * number as f64;
        let sharp =
            world.frame_at(&(world.pose(0) * Pose::rotation(Vector3::y() * angle(seconds))), world.stamp(number));
        let mut frame = sharp.clone();
        repaint(&mut frame, |side, x, y, _| {
            let turn = angle(seconds + readout * (y as f64 / 360.0 - 0.5)) - angle(seconds);
            let source = sharp
                .camera
                .project_scaled(&(Pose::rotation(Vector3::y() * turn) * sharp.camera.ray(x as f64, y as f64)), 0.0);
            let (image, x, y) = (
                [&sharp.image, sharp.partner().unwrap()][side],
                source.x.clamp(0.0, 478.9),
                source.y.clamp(0.0, 358.9),
            );
            let along = |row: &[u8]| {
                f64::from(row[x as usize]) * (1.0 - x.fract()) + f64::from(row[x as usize + 1]) * x.fract()
            };
            (along(image.row(y as usize)) * (1.0 - y.fract()) + along(image.row(y as usize + 1)) * y.fract() + 0.5)
                as u8
        });
        assert!(odometry.process(&frame.into()).unwrap().estimate.is_some());
    }
    let found = odometry.correction().cameras[0].readout;
    assert!((found - readout).abs() < 0.003, "{found}");
}

#[test]
fn blurred_and_dark_frames_are_tracked() {
    let drive = drive(Sensors { exposure: 60, sway: 6, ..Sensors::default() }, 30..70, |number, frame| {
        let divisor = [2, 5, 8][number % 3];
        repaint(&mut frame.cameras[0], |_, _, _, pixel| pixel / divisor);
    });
    drive.assert_within(0.05);
}
