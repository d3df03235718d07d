use std::sync::LazyLock;

use super::*;
use crate::input::sim::{FRAMES_PER_LAP, World};

const STRIDE: usize = 5;
const LAP: usize = FRAMES_PER_LAP / STRIDE;

/// A lap of the built-in world, and a third of the next.
fn images() -> &'static [Arc<GrayImage>] {
    static IMAGES: LazyLock<Vec<Arc<GrayImage>>> = LazyLock::new(|| {
        let world = World::shared();
        (0..LAP + LAP / 3).map(|step| Arc::new(world.render(&world.pose(step * STRIDE), step as u64))).collect()
    });
    &IMAGES
}

fn play(map: &mut PlaceMap, steps: std::ops::Range<usize>) -> Vec<Observation> {
    steps.map(|step| map.observe(&images()[step], step as Stamp).unwrap()).collect()
}

#[test]
fn a_second_lap_enriches_the_first_and_closes_the_ring() {
    let mut map = PlaceMap::open(&Config::default(), None).unwrap();
    let first = play(&mut map, 0..LAP);
    let places = map.len();
    assert!(
        first[..LAP - 6].iter().all(|seen| seen.outcome == Outcome::NewPlace && seen.probability > 0.5),
        "{first:?}"
    );
    for (step, seen) in play(&mut map, LAP..LAP + LAP / 3).into_iter().enumerate() {
        assert!(matches!(seen.outcome, Outcome::Revisit { .. }) && seen.probability > 0.8, "{step}: {seen:?}");
        assert!(
            seen.place.is_some_and(|place| place.abs_diff(step) <= 2 && map.closes_loop(place)),
            "{step}: {seen:?}"
        );
    }
    assert_eq!(map.len(), places);
    assert!(map.route(3, places - 3).unwrap().len() < 10, "the way leads over the loop closure");
    assert!(map.route(0, places).unwrap_err().to_string().contains("unknown"));
}

#[test]
fn a_camera_that_stands_or_sees_nothing_adds_nothing() {
    let (mut map, world) = (PlaceMap::open(&Config::default(), None).unwrap(), World::shared());
    let dark = GrayImage::new(64, 48, vec![0; 64 * 48]).unwrap();
    assert_eq!(
        map.observe(&dark, 0).unwrap(),
        Observation { outcome: Outcome::Featureless, place: None, probability: 0.0 }
    );
    let outcomes = [1, 2, 3].map(|noise| map.observe(&world.render(&world.pose(0), noise), 0).unwrap().outcome);
    assert_eq!((outcomes, map.len()), ([Outcome::NewPlace, Outcome::Still, Outcome::Still], 1));
}

#[test]
fn a_saved_map_is_continued_and_a_place_keeps_few_images() {
    let folder = tempfile::tempdir().unwrap();
    let open = || PlaceMap::open(&Config::default(), Some(&folder.path().join("places.map"))).unwrap();
    play(&mut open(), 0..12);
    for _ in 0..IMAGES_A_PLACE + 1 {
        let mut map = open();
        let seen = play(&mut map, 4..7);
        assert_eq!(seen.iter().map(|seen| seen.place).collect::<Vec<_>>(), [Some(4), Some(5), Some(6)]);
        assert!(matches!(seen[0].outcome, Outcome::Revisit { stamp: None, .. }));
        assert_eq!((map.len(), map.edges().count()), (12, 11));
    }
    let map = open();
    assert!(map.closes_loop(5) && !map.closes_loop(9));
    assert_eq!(map.origins.len(), 9 + 3 * IMAGES_A_PLACE);
    map.store.write(vec![records::edge(0, 99)]);
    drop(map);
    let refusal = PlaceMap::open(&Config::default(), Some(&folder.path().join("places.map"))).err().unwrap();
    assert!(refusal.to_string().contains("damaged"), "{refusal}");
}
