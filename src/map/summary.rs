//! What a map file holds, as `viewmap info` tells it.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use serde::Serialize;

use super::date::format_date;
use super::file::kind_name;
use super::site::{self, Spot};
use super::{Map, MapParameters, Mapper};
use crate::camera::Stamp;
use crate::error::{Error, Result};
use crate::graph::{Link, LinkKind, Status};
use crate::view::{Loop, ViewId};

/// The fields of `viewmap info --json`.
#[derive(Debug, Serialize)]
pub struct Summary {
    pub version: u32,
    pub model: String,
    pub bytes: u64,
    pub views: usize,
    pub views_with_images: usize,
    pub frames: usize,
    pub links: usize,
    pub odometry_links: usize,
    pub recognition_links: usize,
    pub weak_links: usize,
    pub loops: usize,
    pub sessions: usize,
    pub islands: usize,
    /// Views in each island, the oldest island first.
    pub island_views: Vec<usize>,
    pub robots: BTreeSet<String>,
    /// How many blobs of each name a topological map or the Recognizer has stored.
    pub records: BTreeMap<String, u32>,
    /// x, y, z, then the quaternion's x, y, z, w.
    pub site_from_optical: Vec<f64>,
    /// x, y and degrees.
    pub places: BTreeMap<String, [f64; 3]>,
    pub regions: Vec<RegionLine>,
    pub session_list: Vec<SessionLine>,
    pub link_list: Vec<LinkLine>,
    pub damage: Vec<String>,
}

#[derive(Debug, Serialize)]
pub struct RegionLine {
    pub region: usize,
    pub kind: &'static str,
    pub corners: Vec<[f64; 2]>,
}

#[derive(Debug, Default, Serialize)]
pub struct SessionLine {
    pub session: usize,
    pub date: String,
    pub robot: String,
    /// Those that thinning has left.
    pub views: usize,
    pub frames: usize,
    /// The loops that tie it to other sessions, and their inliers in all.
    pub loops: usize,
    pub inliers: u64,
    /// Whether it is part of the main island.
    pub joined: bool,
}

/// A view is named by its session's number and its own, as in `2/14`.
#[derive(Debug, Serialize)]
pub struct LinkLine {
    pub from: String,
    pub to: String,
    pub kind: &'static str,
    /// Of the view `to`.
    pub date: String,
    pub inliers: u32,
    pub metres: f64,
    /// `used`; `doubted` if a look-alike could have given it; or `dropped` by a person.
    pub status: &'static str,
}

impl Summary {
    /// Reads and checks all of the file at `path`.
    pub fn read(path: &Path) -> Result<Self> {
        let map = Mapper::read(path, MapParameters::default())?;
        let (store, counts, site) = (map.store(), map.counts(), map.level_from_map());
        let count = |kind| map.links().filter(|link| link.kind == kind).count();
        let loops = store.loops()?;
        let sessions = session_lines(&map, &loops)?;
        store.check_the_rest()?;
        Ok(Self {
            version: store.version()?,
            model: map.model().to_owned(),
            bytes: path.metadata().map_err(|error| Error::file(path, error))?.len(),
            views: counts.views,
            views_with_images: store.count_images()?,
            frames: sessions.values().map(|line| line.frames).sum(),
            links: counts.links,
            odometry_links: count(LinkKind::Odometry) + count(LinkKind::Bridged),
            recognition_links: count(LinkKind::Recognition),
            weak_links: count(LinkKind::Weak),
            loops: loops.len(),
            sessions: counts.sessions,
            islands: counts.components,
            island_views: map.skeleton().components().iter().map(|&(_, size)| size).collect(),
            robots: map.views().map(|(view, _)| view.robot.clone()).filter(|robot| !robot.is_empty()).collect(),
            records: store.record_counts()?,
            site_from_optical: site.translation.vector.iter().chain(&site.rotation.coords).copied().collect(),
            places: site::places(&map).map(|(name, pose)| (name.to_owned(), Spot::under(&pose).numbers())).collect(),
            regions: region_lines(&map),
            link_list: link_lines(&map, &sessions),
            session_list: in_order(sessions),
            damage: store.damage(),
        })
    }
}

/// By id. Frames of a session that is not listed are counted under number 0.
fn session_lines(map: &Map, loops: &[Loop]) -> Result<BTreeMap<u64, SessionLine>> {
    let mut lines = BTreeMap::<u64, SessionLine>::new();
    for (session, number) in map.sessions()?.into_iter().zip(1..) {
        let line = SessionLine {
            session: number,
            date: format_date(session.stamp),
            robot: session.robot,
            ..Default::default()
        };
        lines.insert(session.id, line);
    }
    let main = map.main_component();
    let is_joined = |id| map.skeleton().component(id) == main;
    map.store().trails(|session, trail| {
        let line = lines.entry(session).or_default();
        line.frames += trail.poses.len();
        line.joined |= is_joined(trail.view);
    })?;
    for (id, _) in map.skeleton().views() {
        let line = lines.entry(id.session).or_default();
        line.views += 1;
        line.joined |= is_joined(id);
    }
    for closure in loops.iter().filter(|closure| closure.from.session != closure.to.session) {
        for end in [closure.from, closure.to] {
            let line = lines.entry(end.session).or_default();
            line.loops += 1;
            line.inliers += u64::from(closure.inliers);
        }
    }
    Ok(lines)
}

fn in_order(sessions: BTreeMap<u64, SessionLine>) -> Vec<SessionLine> {
    let mut listed: Vec<_> = sessions.into_values().filter(|line| line.session > 0).collect();
    listed.sort_by_key(|line| line.session);
    listed
}

fn link_lines(map: &Map, sessions: &BTreeMap<u64, SessionLine>) -> Vec<LinkLine> {
    let numbers = |id: ViewId| (sessions.get(&id.session).map_or(0, |line| line.session), id.index);
    let name = |id| format!("{}/{}", numbers(id).0, id.index);
    let stamp = |id| -> Stamp { map.view(id).map_or(0, |view| view.stamp) };
    let key = |link: &Link| (numbers(link.to), numbers(link.from), link.kind);
    let mut links: BTreeMap<_, _> = map.links().map(|link| (key(link), (*link, "used"))).collect();
    links.extend(map.skeleton().notes().filter_map(|note| match note.status {
        Status::Doubted(_) => Some((key(&note.link), (note.link, "doubted"))),
        Status::Banned => Some((key(&note.link), (note.link, "dropped"))),
        _ => None,
    }));
    let line = |(link, status): (Link, _)| LinkLine {
        status,
        from: name(link.from),
        to: name(link.to),
        kind: kind_name(link.kind),
        date: format_date(stamp(link.to)),
        inliers: link.inliers,
        metres: (link.pose.translation.vector.norm() * 100.0).round() / 100.0,
    };
    links.into_values().map(line).collect()
}

fn region_lines(map: &Map) -> Vec<RegionLine> {
    let rounded = |position| {
        let [x, y, _] = Spot { position, heading: 0.0 }.numbers();
        [x, y]
    };
    let line = |(region, number): (site::Region, usize)| RegionLine {
        region: number,
        kind: region.kind.name(),
        corners: region.corners.into_iter().map(rounded).collect(),
    };
    site::regions(map).zip(1..).map(line).collect()
}
