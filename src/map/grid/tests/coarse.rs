//! The grid of the simulated world from coarse samples, against its true walls.

use std::sync::{Arc, LazyLock};

use nalgebra::Point3;

use super::super::*;
use crate::config::Config;
use crate::features::{Features, depth};
use crate::geometry::diagonal_covariance;
use crate::geometry::{Pose, UncertainPose};
use crate::input::sim::{FRAMES_PER_LAP, World, base_from_camera};
use crate::map::{Mapper, Mode};
use crate::view::{Match, ViewMatches};

const FRAMES_A_VIEW: usize = 5;

/// One lap, ending where it began.
static DEPTHS: LazyLock<Vec<Vec<u8>>> = LazyLock::new(|| {
    let frames = (0..=FRAMES_PER_LAP).step_by(FRAMES_A_VIEW).map(|index| World::shared().frame(index));
    frames.map(|frame| depth::pack(&frame.image, frame.partner().unwrap())).collect()
});

/// The lap by odometry that turns `bias` radians too far a view.
fn lap(mount: Option<Pose>, bias: f64) -> Mapper {
    let (world, mut mapper) = (World::shared(), Mapper::new(&Config::default(), Mode::Mapping, "").unwrap());
    mount.into_iter().for_each(|mount| mapper.set_mount("", mount));
    for (index, depth) in DEPTHS.iter().enumerate() {
        let step = |before: usize| UncertainPose {
            pose: world.pose(before * FRAMES_A_VIEW).inv_mul(&world.pose(index * FRAMES_A_VIEW))
                * Pose::rotation(nalgebra::Vector3::y() * bias),
            covariance: diagonal_covariance(0.001, 0.01),
        };
        let view = View {
            id: ViewId { session: 1, index: index as u32 },
            stamp: index as i64,
            robot: String::new(),
            camera: world.camera(),
            odom_from_view: Pose::identity(),
            previous_from_view: index.checked_sub(1).map(step),
            up: None,
            provenance: Default::default(),
            rectified: Default::default(),
            sections: Default::default(),
            features: Features::default(),
            depth: depth.clone(),
            images: None,
        };
        mapper.add_view(Arc::new(view)).unwrap();
    }
    mapper
}

/// The number of occupied cells, and the fraction of them within two cells of a wall.
fn accuracy(mapper: &Mapper) -> (usize, f64) {
    let (grid, world) = (mapper.grid().unwrap(), World::shared());
    let world_from_level = world.pose(0) * mapper.level_from_map().inverse();
    let clearance = |index: usize| {
        let [x, y] = [index % grid.width, index / grid.width].map(|cell| (cell as f64 + 0.5) * grid.resolution);
        let point = world_from_level * Point3::new(grid.origin[0] + x, grid.origin[1] + y, 0.0);
        world.clearance(point.x, point.y)
    };
    let occupied: Vec<_> =
        (0..grid.cells.len()).filter(|&index| grid.cells[index] == OCCUPIED).map(clearance).collect();
    let near = occupied.iter().filter(|&&clearance| clearance <= 2.0 * grid.resolution).count();
    (occupied.len(), near as f64 / occupied.len() as f64)
}

#[test]
fn walls_are_where_they_stand_and_the_route_is_free() {
    for mount in [Some(base_from_camera()), None] {
        let (mapper, world) = (lap(mount, 0.0), World::shared());
        let ((occupied, fraction), grid) = (accuracy(&mapper), mapper.grid().unwrap());
        println!("{occupied} occupied cells, {fraction:.4} of them within two cells of a wall");
        assert!(occupied > 600 && fraction >= 0.95);
        for index in 0..FRAMES_PER_LAP {
            let place = (mapper.level_from_map() * world.pose(0).inv_mul(&world.pose(index))).translation.vector;
            let [column, row] = [0, 1].map(|axis| ((place[axis] - grid.origin[axis]) / grid.resolution) as usize);
            assert_eq!(grid.cells[row * grid.width + column], FREE);
        }
    }
}

#[test]
fn a_loop_closure_redraws_it() {
    let (mut mapper, world) = (lap(Some(base_from_camera()), 0.004), World::shared());
    assert!(accuracy(&mapper).1 < 0.7);
    let (view, query) = (ViewId { session: 1, index: 0 }, ViewId { session: 1, index: DEPTHS.len() as u32 - 1 });
    let view_from_query = world.pose(0).inv_mul(&world.pose(FRAMES_PER_LAP));
    let found =
        Match { view, view_from_query, information: diagonal_covariance(1e3, 1e3), inliers: 200, tentative: 200 };
    mapper.add_matches(&ViewMatches { query, matches: vec![found] }).unwrap();
    assert!(accuracy(&mapper).1 >= 0.95, "{:?}", accuracy(&mapper));
}

#[test]
fn an_empty_map_has_no_cells() {
    assert_eq!(Mapper::new(&Config::default(), Mode::Mapping, "").unwrap().grid().unwrap().cells, [0i8; 0]);
}
