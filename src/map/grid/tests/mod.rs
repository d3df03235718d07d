//! The grid of a rendered room, from shots.

mod coarse;

use std::sync::Arc;

use nalgebra::Vector3;

use super::*;
use crate::config::Config;
use crate::dense::Shot;
use crate::dense::testing::{Room, camera_at};
use crate::features::Features;
use crate::geometry::{Pose, UncertainPose, diagonal_covariance};
use crate::map::{Ground, Mapper, Mode};
use crate::view::Tag;

/// A map whose views are added one by one.
struct Drive {
    mapper: Mapper,
    is_pair: bool,
    last: Option<Pose>,
}

impl Drive {
    fn new(is_pair: bool) -> Self {
        Self { mapper: Mapper::new(&Config::default(), Mode::Mapping, "").unwrap(), is_pair, last: None }
    }

    /// A level camera, 0.5 m up, from x = 0 to 2.4.
    fn through(room: &Room, is_pair: bool) -> Self {
        Self::mounted(room, is_pair, |x| camera_at(x, 0.5, 0.0), Some(camera_at(0.0, 0.5, 0.0)))
    }

    fn mounted(room: &Room, is_pair: bool, pose: impl Fn(f64) -> Pose, by_tf: Option<Pose>) -> Self {
        let mut drive = Self::new(is_pair);
        [0.0, 0.8, 1.6, 2.4].into_iter().for_each(|x| drive.see(room, pose(x), by_tf));
        drive
    }

    fn see(&mut self, room: &Room, pose: Pose, by_tf: Option<Pose>) {
        let mut map = room.depth_map(&pose, self.is_pair);
        map.fuse(&[]);
        let id = ViewId { session: 1, index: self.mapper.counts().views as u32 };
        let camera = crate::geometry::StereoCamera::centred(320, 240, 230.0, 0.1);
        let mut view = View::unplaced(id, id.index.into(), camera, Features::default());
        let step =
            |last: Pose| UncertainPose { pose: last.inv_mul(&pose), covariance: diagonal_covariance(0.001, 0.001) };
        view.previous_from_view = self.last.replace(pose).map(step);
        view.sections.set(Tag::Shot, Shot::pack(&map, Pose::identity(), by_tf).unwrap());
        by_tf.into_iter().for_each(|mount| self.mapper.set_mount("", mount));
        self.mapper.add_view(Arc::new(view)).unwrap();
    }

    /// The fractions of a rectangle's cells that are free and occupied.
    fn cells(&self, [x0, x1]: [f64; 2], [y0, y1]: [f64; 2]) -> [f64; 2] {
        let grid = self.mapper.grid().unwrap();
        let centres = |low: f64, high: f64| {
            (0..((high - low) / 0.05).round() as u32).map(move |at| low + 0.05 * (f64::from(at) + 0.5))
        };
        let places = centres(x0, x1).flat_map(|x| centres(y0, y1).map(move |y| Vector2::new(x, y)));
        let states: Vec<_> = places.map(|place| grid.index(place).map_or(UNKNOWN, |index| grid.cells[index])).collect();
        [FREE, OCCUPIED].map(|state| states.iter().filter(|&&cell| cell == state).count() as f64 / states.len() as f64)
    }

    #[track_caller]
    fn assert_free(&self, x: [f64; 2], y: [f64; 2]) {
        let [free, occupied] = self.cells(x, y);
        // Around what a pair has matched only in scraps, the floor is unknown.
        assert!(
            free > if self.is_pair { 0.9 } else { 0.95 } && occupied < 0.001,
            "pair {}: {free} free, {occupied} occupied",
            self.is_pair
        );
    }

    #[track_caller]
    fn assert_solid(&self, x: [f64; 2], y: [f64; 2]) {
        let [free, occupied] = self.cells(x, y);
        assert!(free < 0.01 && occupied > 0.0, "pair {}: {free} free, {occupied} occupied", self.is_pair);
    }
}

#[test]
fn a_table_a_low_box_and_a_pole_are_not_free() {
    let things = [
        [[3.0, 0.6, 0.72], [3.8, 1.4, 0.75]],
        [[3.0, -0.9, 0.0], [3.6, -0.5, 0.2]],
        [[4.01, -0.04, 0.0], [4.04, -0.01, 1.5]],
    ];
    for is_pair in [false, true] {
        let drive = Drive::through(&Room::with(&things), is_pair);
        // A pair matches only scraps of a table's underside.
        let [free, occupied] = drive.cells([3.0, 3.8], [0.6, 1.4]);
        assert!(free <= if is_pair { 0.1 } else { 0.0 } && occupied > 0.1, "{free} free, {occupied} occupied");
        // It also blurs a low box's far end into the floor behind.
        let [free, occupied] = drive.cells([3.0, 3.6], [-0.9, -0.5]);
        assert!(free <= if is_pair { 0.3 } else { 0.01 } && occupied > 0.2, "{free} free, {occupied} occupied");
        drive.assert_solid([4.0, 4.05], [-0.05, 0.0]);
        drive.assert_free([1.5, 2.8], [-1.0, 1.0]);
    }
}

#[test]
fn the_edge_of_a_drop_is_an_obstacle_and_nothing_beyond_is_free() {
    for is_pair in [false, true] {
        let drive = Drive::through(&Room::with_drop_at(4.0), is_pair);
        // A pair blurs the edge.
        let [free, _] = drive.cells([4.05, 6.9], [-1.7, 1.7]);
        assert!(free < if is_pair { 0.03 } else { 0.01 }, "{free} free");
        drive.assert_free([1.5, 3.8], [-1.0, 1.0]);
        let rows = (-18..18).map(|row| f64::from(row) * 0.05).map(|y| drive.cells([3.9, 4.2], [y, y + 0.05]));
        let open: Vec<_> = rows.filter(|[_, occupied]| *occupied == 0.0).collect();
        // It may leave a row of the edge unknown.
        assert!(
            open.len() <= usize::from(is_pair) && open.iter().all(|[free, _]| *free < 0.5),
            "pair {is_pair}: {open:?}"
        );
    }
}

#[test]
fn a_ramp_and_a_shiny_floor_are_floor() {
    let ramp = Room { ramp: Some((2.6, 0.12)), ..Room::with(&[]) };
    Drive::through(&ramp, false).assert_free([1.5, 5.5], [-1.0, 1.0]);
    Drive::through(&Room { shiny_from: 2.0, ..Room::with(&[]) }, false).assert_free([1.5, 5.0], [-1.0, 1.0]);
}

#[test]
fn a_platform_is_an_obstacle_until_it_is_seen_from_its_ramp() {
    let room = Room { ramp: Some((2.0, 0.12)), ..Room::with(&[]) };
    let mount = Some(camera_at(0.0, 0.5, 0.0));
    let mut drive = Drive::new(false);
    drive.see(&Room::with(&[[[3.6, -0.5, 0.0], [4.2, 0.5, 0.23]]]), camera_at(0.0, 0.5, 0.0), mount);
    drive.assert_solid([3.7, 4.1], [-0.4, 0.4]);
    drive.see(&room, camera_at(1.0, 0.5, 0.0), mount);
    drive.assert_free([3.7, 4.1], [-0.4, 0.4]);
}

#[test]
fn a_pair_sees_across_a_blank_floor_to_a_wall_but_not_across_a_drop() {
    let blank = |room| Room { is_floor_blank: true, ..room };
    let [free, occupied] = Drive::through(&blank(Room::with(&[])), true).cells([1.5, 3.5], [-1.0, 1.0]);
    assert!(free > 0.85 && occupied == 0.0, "{free} free, {occupied} occupied");
    let [free, _] = Drive::through(&blank(Room::with_drop_at(4.0)), true).cells([4.2, 6.9], [-1.5, 1.5]);
    assert!(free < 0.02, "{free} free");
}

#[test]
fn a_box_stays_until_its_place_is_seen_empty() {
    let [with_box, empty] = [Room::with(&[[[3.0, 0.3, 0.0], [3.2, 0.6, 0.25]]]), Room::with(&[])];
    let mount = Some(camera_at(0.0, 0.5, 0.0));
    let mut drive = Drive::new(false);
    [0.0, 1.0, 2.7, 2.8].into_iter().for_each(|x| drive.see(&with_box, camera_at(x, 0.5, 0.0), mount));
    drive.assert_solid([3.0, 3.2], [0.3, 0.6]);
    drive.see(&empty, camera_at(1.2, 0.5, 0.0), mount);
    drive.assert_free([2.8, 3.4], [0.2, 0.7]);
}

#[test]
fn the_floor_overrules_tf_and_levels_a_map_made_by_hand() {
    let room = Room::with(&[[[3.0, 0.9, 0.0], [3.6, 1.5, 0.3]]]);
    let level = camera_at(0.0, 0.5, 0.0);
    let upturned = level * Pose::rotation(Vector3::z() * std::f64::consts::PI);
    // The camera's height and pitch, what TF says, and the floor's z in the site frame.
    for (height, pitch, by_tf, floor) in [
        (0.5, 8.0, Some(level), 0.0),
        (0.5, 0.0, Some(upturned), 0.0),
        (0.8, 0.0, Some(level), -0.3),
        (1.3, 20.0, None, -1.3),
    ] {
        let drive = Drive::mounted(&room, false, |x| camera_at(x, height, pitch), by_tf);
        drive.assert_free([2.0, 4.5], [-1.0, 0.7]);
        drive.assert_solid([3.0, 3.6], [0.9, 1.5]);
        assert!(drive.mapper.level_from_map().rotation.angle_to(&camera_at(0.0, height, pitch).rotation) < 0.008);
        assert!((Ground::of(&drive.mapper).level.unwrap() - floor).abs() < 0.02);
    }
}
