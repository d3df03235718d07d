//! Depth maps, shots and their surface, in a rendered room.

use std::sync::LazyLock;

use nalgebra::{Point3, Vector3};
use proptest::prelude::*;

use super::testing::{Cuboid, Room, camera_at};
use super::*;
use crate::damage::damaged;
use crate::geometry::Pose;

const PERSON: Cuboid = [[2.6, -0.2, 0.0], [2.9, 0.2, 1.7]];

fn surface(shots: &[(DepthMap, Pose)], voxel: f64, max_points: usize) -> (Mesh, bool) {
    let packed: Vec<_> = shots.iter().map(|(map, _)| Shot::pack(map, Pose::identity(), None).unwrap()).collect();
    let placed = packed.iter().zip(shots).map(|(bytes, (_, pose))| (Shot::from_bytes(bytes).unwrap(), *pose));
    let placed: Vec<_> = placed.collect();
    reconstruct(&placed, voxel, max_points)
}

fn shot(room: &Room, x: f64, is_pair: bool) -> (DepthMap, Pose) {
    let pose = camera_at(x, 0.5, 0.0);
    let mut map = room.depth_map(&pose, is_pair);
    map.fuse(&[]);
    (map, pose)
}

fn points((map, pose): &(DepthMap, Pose)) -> impl Iterator<Item = Point3<f32>> {
    map.lens.places().filter_map(|(column, row)| map.point(column, row)).map(|point| pose.cast::<f32>() * point)
}

fn share(holds: impl Iterator<Item = bool>) -> f64 {
    let all: Vec<_> = holds.collect();
    all.iter().filter(|&&holds| holds).count() as f64 / all.len() as f64
}

#[test]
fn the_surface_is_where_the_room_is_whole_coloured_and_facing_in() {
    let room = Room::with(&[PERSON]);
    for (is_pair, least) in [(false, 0.95), (true, 0.85)] {
        let (mesh, is_coarser) = surface(&[-1.0, 0.0, 1.0].map(|x| shot(&room, x, is_pair)), 0.0, 1_000_000);
        let exact = share(mesh.vertices.iter().map(|vertex| room.distance(&vertex.position) < 0.03));
        let between = shot(&room, 0.5, false);
        let seen = points(&between).filter(|point| (point - Point3::new(0.5, 0.0, 0.5)).norm() < 3.0);
        let is_covered =
            |point: Point3<f32>| mesh.vertices.iter().any(|vertex| (vertex.position - point).norm() < 0.05);
        let covered = share(seen.step_by(37).map(is_covered));
        assert!(exact > least && covered > least && !is_coarser, "{is_pair}: {exact} exact, {covered} covered");
        assert!(mesh.vertices.iter().all(|vertex| vertex.colour[0] > vertex.colour[2]));
        let corners = mesh.quads.iter().map(|quad| quad.map(|number| mesh.vertices[number as usize].position));
        let floor = corners.filter(|quad| quad.iter().all(|corner| corner.z.abs() < 0.01));
        assert!(share(floor.map(|[a, b, c, _]| (b - a).cross(&(c - a)).z > 0.0)) > 0.95);
        assert!(mesh.quads.len() * 10 > mesh.vertices.len() * 7);
    }
}

#[test]
fn what_has_gone_is_carved_out_and_what_has_come_is_not() {
    let [there, gone] = [&[PERSON][..], &[]].map(|things| shot(&Room::with(things), 0.0, false));
    let of_person = |shots: &[_]| {
        let is_on_it = |at: Point3<f32>| at.z > 0.25 && at.z < 1.8 && at.y.abs() < 0.5 && at.x < 4.0;
        surface(shots, 0.0, 1_000_000).0.vertices.iter().filter(|vertex| is_on_it(vertex.position)).count()
    };
    assert!(of_person(&[gone.clone(), there.clone()]) > 300);
    assert_eq!(of_person(&[there, gone]), 0);
}

#[test]
fn the_frames_around_a_view_remove_a_walker_and_keep_a_pole() {
    let pole = [[2.0, -1.0, 0.0], [2.03, -0.97, 1.5]];
    let at = |x: f64, y: f64| shot(&Room::with(&[pole, PERSON.map(|[x, side, z]| [x, side + y, z])]), x, false);
    let mut own = at(0.0, 0.0);
    let count = |own: &_, y: f32| {
        points(own).filter(|at| at.z > 0.3 && at.z < 1.4 && at.x < 3.0 && (at.y - y).abs() < 0.3).count()
    };
    let before = [count(&own, 0.0), count(&own, -1.0)];
    own.0.fuse(&[at(-0.15, 0.4), at(0.15, -0.4)].map(|(map, pose)| (map, pose.inv_mul(&own.1))));
    assert!(before[0] > 500 && count(&own, 0.0) == 0);
    assert!(before[1] > 50 && 20 * count(&own, -1.0) > 19 * before[1], "{} of {before:?}", count(&own, -1.0));
}

#[test]
fn a_surface_past_the_limit_is_coarser() {
    let (mesh, is_coarser) = surface(&[shot(&Room::with(&[]), 0.0, false)], 0.01, 5000);
    assert!(is_coarser && (2000..8000).contains(&mesh.vertices.len()), "{}", mesh.vertices.len());
}

#[test]
fn the_floor_and_not_the_larger_table_is_found_under_a_hand() {
    let pose = camera_at(0.0, 1.4, 35.0);
    let map = Room::with(&[[[0.5, -0.6, 0.7], [2.0, 1.0, 0.75]]]).depth_map(&pose, false);
    let facets = Facet::find(&map);
    assert!((facets[0].plane.height - 0.65).abs() < 0.01);
    let sighting = Sighting { frame_from_camera: pose, upright: -Vector3::y(), gravity: None, facets };
    let (floor, _) = Floor::of_world(&[sighting]).unwrap();
    assert!(floor.up.angle(&Vector3::z()) < 0.005 && floor.height.abs() < 0.01, "{floor:?}");
}

static SMALL: LazyLock<(DepthMap, Vec<u8>)> = LazyLock::new(|| {
    let mut map = shot(&Room::with(&[]), 0.0, false).0;
    map.lens.height = 8;
    map.inverse_depths.truncate(8 * map.lens.width);
    map.colours.truncate(8 * map.lens.width);
    let bytes = Shot::pack(&map, camera_at(1.0, 2.0, 3.0), Some(Pose::identity())).unwrap();
    (map, bytes)
});

#[test]
fn a_shot_comes_back_within_its_steps() {
    let (map, bytes) = &*SMALL;
    let back = Shot::from_bytes(bytes).unwrap().unpack().unwrap();
    assert!(back.inverse_depths.iter().zip(&map.inverse_depths).all(|(a, b)| (a - b).abs() < 0.0002));
    assert_eq!((back.lens, back.noise), (map.lens, map.noise));
    assert!((0..bytes.len()).all(|length| Shot::from_bytes(&bytes[..length]).is_none()));
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn a_damaged_shot_gives_nothing_or_a_bounded_surface(bytes in damaged(SMALL.1.clone())) {
        if let Some(shot) = Shot::from_bytes(&bytes) {
            let mesh = reconstruct(&[(shot, Pose::identity())], 0.0, 2000).0;
            prop_assert!(mesh.vertices.len() < 50_000);
            prop_assert!(mesh.quads.as_flattened().iter().all(|&number| (number as usize) < mesh.vertices.len()));
        }
    }
}
