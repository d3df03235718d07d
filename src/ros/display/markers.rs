//! RViz markers. Each has a fixed namespace and id, so a new array replaces the old one.

use nalgebra::Point3;
use r2r::geometry_msgs::msg::Vector3;
use r2r::std_msgs::msg::ColorRGBA;
use r2r::visualization_msgs::msg::{Marker, MarkerArray};

use super::{BLUE, Colour, GREEN, GREY, MAGENTA, ORANGE, RED, WHITE};
use crate::geometry::Pose;
use crate::graph::{Link, LinkKind};
use crate::map::{Map, site};
use crate::mono::PlaceMap;
use crate::ros::convert::{header, write_point, write_pose};

/// The robot's arrow and the height of its label's letters, in metres. It is wider than the loops drawn over it.
const ARROW: Vector3 = Vector3 { x: 1.3, y: 0.4, z: 0.4 };
const LETTERS: f64 = 0.6;

/// Views as points, and one set of lines for each kind of link.
pub fn skeleton_markers(mapper: &Map, frame: &str) -> MarkerArray {
    let (level, width) = (mapper.level_from_map(), line_width(mapper));
    let views = mapper.views().map(|(_, pose)| (level * pose).translation.vector.into()).collect();
    let markers = vec![
        dots(frame, "views", WHITE, 3.0 * width, views),
        lines(frame, "odometry", BLUE, width, ends_of(mapper, mapper.links().filter(|link| link.kind.is_odometry()))),
        lines(frame, "recognition", ORANGE, width, link_ends(mapper, LinkKind::Recognition)),
        lines(frame, "weak", GREY, width, link_ends(mapper, LinkKind::Weak)),
    ];
    MarkerArray { markers }
}

/// The recognition links, drawn boldly, and the latest that the graph refused or took back.
pub fn loop_markers(mapper: &Map, frame: &str) -> MarkerArray {
    let (ends, width) = (link_ends(mapper, LinkKind::Recognition), line_width(mapper));
    let loops = lines(frame, "loops", ORANGE, 2.0 * width, ends.clone());
    let rejected = lines(frame, "rejected", RED, width, ends_of(mapper, mapper.skeleton().rejected()));
    MarkerArray { markers: vec![loops, dots(frame, "loop_ends", ORANGE, 5.0 * width, ends), rejected] }
}

/// The `number`-th robot as an arrow with a label. One with no place in the map has only the label, over the origin.
pub fn robot_markers(frame: &str, number: usize, pose: Option<Pose>, label: String, is_well: bool) -> [Marker; 2] {
    let single = |name, colour, pose: &Pose| Marker {
        id: number as i32,
        action: Marker::ADD as i32,
        pose: write_pose(pose),
        ..dots(frame, name, colour, LETTERS, Vec::new())
    };
    let place = pose.unwrap_or_else(Pose::identity);
    let action = if pose.is_some() { Marker::ADD as i32 } else { Marker::DELETE as i32 };
    let arrow = Marker { type_: Marker::ARROW as i32, action, scale: ARROW, ..single("robots", MAGENTA, &place) };
    // Above a room's walls; robots with no place stand in a column.
    let above = Pose::translation(0.0, 0.0, 2.5 + if pose.is_some() { 0.0 } else { LETTERS * number as f64 }) * place;
    let text = single("states", if is_well { GREEN } else { RED }, &above);
    // RViz takes a text's x for the width of a space.
    let scale = Vector3 { x: LETTERS / 3.0, ..text.scale };
    [arrow, Marker { type_: Marker::TEXT_VIEW_FACING as i32, text: label, scale, ..text }]
}

/// Each named place as an arrow with its name, and the outlines of the regions.
pub fn site_markers(map: &Map, frame: &str) -> MarkerArray {
    let mut markers = vec![Marker { action: Marker::DELETEALL as i32, ..dots(frame, "", WHITE, 1.0, Vec::new()) }];
    for (number, (name, pose)) in site::places(map).enumerate() {
        let (arrow, text) = (Vector3 { x: 0.6, y: 0.12, z: 0.12 }, Vector3 { x: 0.1, y: 0.3, z: 0.3 });
        let single = |kind: i32, space, scale, pose: Pose| Marker {
            id: number as i32,
            type_: kind,
            action: Marker::ADD as i32,
            pose: write_pose(&pose),
            scale,
            ..dots(frame, space, GREEN, 1.0, Vec::new())
        };
        let label = single(Marker::TEXT_VIEW_FACING as i32, "names", text, Pose::translation(0.0, 0.0, 0.5) * pose);
        markers.extend([
            single(Marker::ARROW as i32, "places", arrow, pose),
            Marker { text: name.replace('\0', ""), ..label },
        ]);
    }
    let edges = site::regions(map).flat_map(|region| region.edges().flat_map(|(a, b)| [a, b]).collect::<Vec<_>>());
    markers.push(lines(frame, "regions", RED, 0.03, edges.map(|end| end.coords.push(0.0).into()).collect()));
    MarkerArray { markers }
}

/// A topological map about the origin, an edge about one unit long.
pub fn place_markers(map: &PlaceMap, current: Option<usize>, frame: &str) -> MarkerArray {
    let mut places: Vec<Point3<f64>> = map.layout().iter().map(|at| Point3::new(at.x, at.y, 0.0)).collect();
    let centre = places.iter().map(|at| at.coords).sum::<nalgebra::Vector3<f64>>() / places.len().max(1) as f64;
    places.iter_mut().for_each(|at| *at -= centre);
    let at =
        |indices: &mut dyn Iterator<Item = usize>| indices.filter_map(|index| places.get(index).copied()).collect();
    let markers = vec![
        dots(frame, "places", WHITE, 0.4, places.clone()),
        lines(frame, "edges", BLUE, 0.15, at(&mut map.edges().flat_map(|(from, to)| [from, to]))),
        dots(frame, "loops", ORANGE, 0.7, at(&mut (0..map.len()).filter(|&place| map.closes_loop(place)))),
        dots(frame, "current", GREEN, 1.2, at(&mut current.into_iter())),
    ];
    MarkerArray { markers }
}

/// A wide baseline means a large scene.
fn line_width(mapper: &Map) -> f64 {
    mapper.views().next().map_or(0.0, |(view, _)| view.camera.baseline / 4.0).clamp(0.02, 1.0)
}

fn link_ends(mapper: &Map, kind: LinkKind) -> Vec<Point3<f64>> {
    ends_of(mapper, mapper.links().filter(|link| link.kind == kind))
}

fn ends_of<'a>(mapper: &Map, links: impl Iterator<Item = &'a Link>) -> Vec<Point3<f64>> {
    let level = mapper.level_from_map();
    let at = |id| Some((level * mapper.pose(id)?).translation.vector.into());
    links.filter_map(|link| Some([at(link.from)?, at(link.to)?])).flatten().collect()
}

fn lines(frame: &str, name: &str, colour: Colour, width: f64, ends: Vec<Point3<f64>>) -> Marker {
    Marker { type_: Marker::LINE_LIST as i32, ..dots(frame, name, colour, width, ends) }
}

fn dots(frame: &str, name: &str, [r, g, b]: Colour, size: f64, points: Vec<Point3<f64>>) -> Marker {
    Marker {
        header: header(0, frame),
        ns: name.to_owned(),
        type_: Marker::SPHERE_LIST as i32,
        action: if points.is_empty() { Marker::DELETE as i32 } else { Marker::ADD as i32 },
        pose: write_pose(&Pose::identity()),
        scale: Vector3 { x: size, y: size, z: size },
        color: ColorRGBA { r, g, b, a: 1.0 },
        points: points.iter().map(write_point).collect(),
        ..Default::default()
    }
}
