use std::sync::Arc;

use nalgebra::{Point3, Vector3};

use super::flaws::{Flaws, Intrinsic};
use super::*;
use crate::geometry::Pose;
use crate::rig::{DepthSource, Frame};

fn small() -> Rig {
    Rig { width: 96, ..Rig::default() }
}

/// Two metres along a hotel's corridor.
fn short_drive(rig: Rig) -> Drive {
    let route = Route { start: Point3::new(1.0, 0.0, 0.0), heading: 0.0, speed: 1.0, steps: vec![Step::Go(3.0, 0.3)] };
    Drive::new(&Arc::new(Layout::Hotel.build(1)), &route, rig)
}

#[test]
fn drawn_drives_keep_clear_of_the_building() {
    for seed in 0..44 {
        let building = (seed >= 40).then_some(Layout::Furnished);
        let scenario = Scenario::draw(seed, &Choices { building, ..Choices::default() }).unwrap();
        for drive in [&scenario.survey, &scenario.visit] {
            assert!((7.0..150.0).contains(&drive.seconds()), "{seed}: {scenario}");
            let is_carried = |time: &f64| drive.faults.iter().any(|(_, span)| span.contains(time));
            for time in (0..drive.seconds() as usize * 4).map(|at| at as f64 / 4.0).filter(|time| !is_carried(time)) {
                let body = drive.world_from_base(time) * Point3::new(0.0, 0.0, 0.4);
                let near = drive.building.solids.iter().find(|solid| solid.distance(&body) < 0.3);
                assert!(near.is_none(), "{seed}: {scenario}: at {time} s, {body} is near {near:?}");
            }
        }
    }
}

#[test]
fn two_floors_look_alike_but_for_their_lobbies() {
    let building = Arc::new(Layout::Floors.build(2));
    let first_frame = |x, z| {
        let route = Route { start: Point3::new(x, 0.0, z), heading: 0.6, speed: 1.0, steps: vec![Step::Wait(0.2)] };
        let (frame, truth) = Drive::new(&building, &route, small()).frames().next().unwrap();
        (frame.cameras[0].image.clone(), truth.unique)
    };
    let unlike_share = |x| {
        let [(below, unique), (above, _)] = [0.0, 3.2].map(|z| first_frame(x, z));
        let unlike = below.pixels.iter().zip(&above.pixels).filter(|(a, b)| a.abs_diff(**b) > 2).count();
        (unlike as f64 / below.pixels.len() as f64, unique)
    };
    let [corridor, lobby] = [0.2, 6.5].map(unlike_share);
    assert!(corridor.0 < 0.35 && (corridor.0 - corridor.1).abs() < 0.05, "{corridor:?}");
    assert!(lobby.0 > 0.7 && lobby.1 > 0.7, "{lobby:?}");
}

#[test]
fn the_imu_feels_a_lift_and_the_wheels_do_not() {
    let steps = vec![Step::Go(-1.3, 0.0), Step::Face(0.0), Step::Ride(3.2), Step::Wait(0.3)];
    let route = Route { start: Point3::new(0.5, 0.0, 0.0), heading: 3.1, speed: 1.0, steps };
    let drive = Drive::new(&Arc::new(Layout::Floors.build(2)), &route, Rig { width: 16, ..small() });
    let frames: Vec<_> = drive.frames().skip((10.0 * drive.spans[2].start) as usize + 1).collect();
    let forces: Vec<_> = frames.iter().flat_map(|(frame, _)| &frame.imu.as_ref().unwrap().samples).collect();
    let at_rest = forces[..200].iter().map(|sample| sample.acceleration).sum::<Vector3<f64>>() / 200.0;
    let (_, height) = forces.iter().fold((0.0, 0.0), |(speed, height), sample| {
        let speed = speed + (sample.acceleration - at_rest).dot(&at_rest.normalize()) * 0.005;
        (speed, height + speed * 0.005)
    });
    let ((first, start), (last, end)) = (&frames[0], &frames[frames.len() - 1]);
    assert!((height - 3.2).abs() < 0.2, "{height}");
    assert!((end.world_from_camera.translation.z - start.world_from_camera.translation.z - 3.2).abs() < 1e-3);
    assert!(first.wheel_pose.unwrap().inv_mul(&last.wheel_pose.unwrap()).translation.vector.norm() < 1e-3);
    assert!(frames[30].1.moving > 0.99 && end.moving < 0.2, "the door shuts and opens");
}

#[test]
fn each_fault_of_a_camera_spoils_what_it_says() {
    let frames = |fault: Option<Fault>| -> Vec<Frame> {
        let mut drive = short_drive(small());
        drive.faults.extend(fault.map(|fault| (fault, 0.95..1.25)));
        drive.frames().take(14).map(|(mut frame, _)| frame.cameras.remove(0)).collect()
    };
    let sound = frames(None);
    let images = |frame: &Frame| [frame.image.clone(), frame.partner().unwrap().clone()];
    // Frame 12's left and right image, each as a sound frame and its side.
    for (fault, sources) in [
        (Fault::Frozen, [(9, 0), (9, 1)]),
        (Fault::FrozenFirst, [(9, 0), (12, 1)]),
        (Fault::FrozenSecond, [(12, 0), (9, 1)]),
        (Fault::LateSecond, [(12, 0), (11, 1)]),
        (Fault::Swapped, [(12, 1), (12, 0)]),
    ] {
        let spoiled = frames(Some(fault));
        assert!(images(&spoiled[12]) == sources.map(|(at, side)| images(&sound[at])[side].clone()), "{fault:?}");
        assert!(spoiled[12].stamp == sound[12].stamp && images(&spoiled[13]) == images(&sound[13]), "{fault:?}");
    }
    assert!(frames(Some(Fault::Dark))[12].image.pixels.iter().all(|&grey| grey < 10));
    assert_eq!(frames(Some(Fault::Off))[10].stamp, sound[13].stamp);
}

#[test]
fn depth_lies_on_the_solids_and_wheels_follow_the_truth() {
    let drive = short_drive(Rig { has_depth: true, width: 320, ..small() });
    let frames: Vec<_> = drive.frames().collect();
    let ((first, start), (last, end)) = (&frames[0], &frames[frames.len() - 1]);
    let Frame { camera, depth: DepthSource::Image(depth), .. } = &last.cameras[0] else { panic!() };
    let near = depth.metres.iter().enumerate().step_by(97).filter(|(_, metres)| (0.1..2.0).contains(*metres));
    let miss = |(pixel, &metres): (usize, &f32)| {
        let point = end.world_from_camera
            * Point3::from(camera.ray((pixel % 320) as f64, (pixel / 320) as f64) * f64::from(metres));
        drive.building.solids.iter().map(|solid| solid.distance(&point).abs()).fold(f64::INFINITY, f64::min)
    };
    let misses: Vec<_> = near.map(miss).collect();
    assert!(misses.len() > 100 && misses.iter().all(|&miss| miss < 0.05), "{misses:?}");
    let rolled: Pose = first.wheel_pose.unwrap().inv_mul(&last.wheel_pose.unwrap());
    let slip = rolled.inv_mul(&start.world_from_camera.inv_mul(&end.world_from_camera)).translation.vector.norm();
    assert!((0.001..0.06).contains(&slip), "{slip}");
}

#[test]
fn a_passer_by_and_a_door_come_into_view_and_leave_it() {
    for (trouble, shares) in [(Trouble::PasserBy, 0.25..0.6), (Trouble::Crowd, 0.6..1.01), (Trouble::Door, 0.75..1.01)]
    {
        let choices = Choices { trouble: Some(trouble), building: Some(Layout::Hotel), ..Choices::default() };
        let mut drive = Scenario::draw(3, &choices).unwrap().survey;
        drive.rig.width = 16;
        let moving: Vec<_> = drive.frames().map(|(_, truth)| truth.moving).collect();
        let most = moving.iter().copied().fold(0.0, f64::max);
        assert!(shares.contains(&most) && moving[moving.len() - 1] == 0.0, "{trouble:?}: {most}");
    }
}

#[test]
fn the_furnished_hall_has_its_colours_and_the_same_greys() {
    let route = Route { start: Point3::new(5.2, 0.0, 0.0), heading: -1.57, speed: 1.0, steps: vec![Step::Wait(0.2)] };
    let drive = Drive::new(&Arc::new(Layout::Furnished.build(0)), &route, small());
    let frame = drive.frames().next().unwrap().0.cameras.remove(0);
    let [red, green, blue] = frame.colour.unwrap().at(48, 42, [96, 72]).map(f32::from);
    assert!(blue > 2.0 * red, "the sofa is blue");
    assert!((0.299 * red + 0.587 * green + 0.114 * blue - f32::from(frame.image.row(42)[48])).abs() < 1.0);
}

#[test]
fn each_spoiled_intrinsic_changes_only_what_it_belongs_to() {
    let sensed = |spoiled: &[Intrinsic], has_depth| {
        let mut drive = short_drive(Rig { has_depth, ..small() });
        drive.flaws = Flaws::draw(spoiled, &mut generator(1));
        drive.frames().nth(5).unwrap().0
    };
    let readings = |spoiled: &[Intrinsic]| {
        let [pair, with_depth] = [false, true].map(|has_depth| sensed(spoiled, has_depth));
        let DepthSource::Image(depth) = &with_depth.cameras[0].depth else { panic!() };
        let camera = &pair.cameras[0];
        let stated = (camera.camera, pair.base_from_body, pair.imu.as_ref().unwrap().body_from_imu);
        [
            ("left", format!("{:?}", camera.image.pixels)),
            ("right", format!("{:?}", camera.partner().unwrap().pixels)),
            ("depth", format!("{:?}", depth.metres)),
            ("imu", format!("{:?}", pair.imu.as_ref().unwrap().samples)),
            ("wheels", format!("{:?}", pair.wheel_pose)),
            ("calibration", format!("{stated:?}")),
        ]
    };
    let exact = readings(&[]);
    for (spoiled, expected) in [
        (Intrinsic::PrincipalPoint, "left right depth"),
        (Intrinsic::Focal, "left right depth"),
        (Intrinsic::Radial, "left right depth"),
        (Intrinsic::Tangential, "left right depth"),
        (Intrinsic::Baseline, "right"),
        (Intrinsic::DepthScale, "depth"),
        (Intrinsic::DepthOffset, "depth"),
        (Intrinsic::Mounts, "left right depth imu"),
        (Intrinsic::Clocks, "imu wheels"),
    ] {
        let changed = readings(&[spoiled]).into_iter().filter(|reading| !exact.contains(reading));
        assert_eq!(changed.map(|(name, _)| name).collect::<Vec<_>>().join(" "), expected, "{spoiled:?}");
    }
}

#[test]
fn a_spoiled_lens_projects_as_its_flaws_say() {
    let mut flaws = Flaws::draw(&[Intrinsic::All], &mut generator(1)).lenses[0];
    flaws.distortion = [0.04, 0.0, 0.0, 0.0];
    let stated = Rig::default().camera();
    // A small square towards a corner of the image, where distortion moves it by 3 pixels.
    let square = solid::Solid::new("square", [1.15, 0.75, 2.0], [1.25, 0.85, 2.0001], solid::Finish::BLANK);
    let faces = solid::faces(&[square]);
    let optics = optics::Optics::new(stated, &flaws);
    let image = optics.expose(&faces.iter().collect::<Vec<_>>(), &Pose::identity()).image(1.0, 0);
    let lit = image.pixels.iter().enumerate().filter(|(_, grey)| **grey > 10);
    let sums = lit.map(|(at, &grey)| Vector3::new((at % 320) as f64, (at / 320) as f64, 1.0) * f64::from(grey));
    let sums: Vector3<f64> = sums.sum();
    let distorted = [0.6, 0.4].map(|side| side * (1.0 + 0.04 * 0.52));
    for (axis, centre) in [stated.cx, stated.cy].into_iter().enumerate() {
        let expected =
            centre + 320.0 * flaws.principal_point[axis] + stated.fx * (1.0 + flaws.focal[axis]) * distorted[axis];
        assert!((sums[axis] / sums.z - expected).abs() < 0.3, "{} {expected}", sums[axis] / sums.z);
    }
}
