//! Drops links that a person knows to be false.

use crate::error::{Error, Result};
use crate::graph::{Link, LinkKind, Status};
use crate::map::Map;
use crate::view::ViewId;

/// Each end is a session's number from 1, and the view's own.
pub fn drop_link(map: &mut Map, ends: [(usize, u32); 2]) -> Result<String> {
    let sessions = map.sessions()?;
    let id = |(number, index): (usize, u32)| Some(ViewId { session: sessions.get(number.checked_sub(1)?)?.id, index });
    let [a, b] = ends.map(id);
    let between = || map.links().filter(|link| [[a, b], [b, a]].contains(&[Some(link.from), Some(link.to)]));
    let Some(&link) = between().find(|link| link.kind == LinkKind::Recognition) else {
        let problem = match between().next() {
            Some(_) => "is not a recognition link; odometry goes only with its session",
            None => "the map has no such link in use; `viewmap info --links` lists them",
        };
        return Err(Error::input(format!("link {}/{} {}/{}", ends[0].0, ends[0].1, ends[1].0, ends[1].1), problem));
    };
    let count = ban(map, &[link]);
    Ok(format!("the link is dropped, with {} others that stand or fall with it", count.saturating_sub(1)))
}

/// The links that have been dropped.
pub fn banned(map: &Map) -> Vec<Link> {
    map.skeleton().notes().filter(|note| note.status == Status::Banned).map(|note| note.link).collect()
}

/// Drops those of `links` that are in use, each with the others of its run, and counts them all.
pub fn ban(map: &mut Map, links: &[Link]) -> usize {
    let count = links.iter().map(|link| map.skeleton_mut().ban(link.from, link.to).len()).sum();
    if count > 0 {
        map.skeleton_mut().solve();
        map.follow_skeleton(true);
        map.save_poses();
    }
    count
}
