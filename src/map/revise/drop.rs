//! Takes sessions out of a map.
//!
//! The latest ones are undone by the file's log, which also brings back what thinning removed or merged in their time.
//! Any other is cut out: its views, links and frames go, and the rest is solved again.

use std::collections::{BTreeMap, BTreeSet};

use super::link;
use crate::error::{Error, Result};
use crate::geometry::{Pose, UncertainPose, diagonal_covariance};
use crate::graph::Link;
use crate::map::file::{Edit, Session};
use crate::map::marks::{Mark, Pin};
use crate::map::{Map, MapParameters, Mapper, motion};
use crate::view::ViewId;

/// Standard deviations of a link that stands for a stretch whose views are gone: metres, the fraction of its length, and
/// radians. They are several times odometry's drift.
const DETOUR_SIGMAS: [f64; 3] = [0.05, 0.03, 0.03];

/// `numbers` count from 1, the oldest first. Also says what became of each.
pub fn drop_sessions(mapper: Mapper, parameters: &MapParameters, numbers: &[usize]) -> Result<(Mapper, Vec<String>)> {
    if numbers.is_empty() {
        return Ok((mapper, Vec::new()));
    }
    let chosen = choose(&mapper, numbers)?;
    let ids = chosen.values().map(|session| session.id).collect();
    // What a person did to the map meanwhile stays.
    let (level, poses) = (mapper.level_from_map(), mapper.skeleton().views().collect());
    let banned = link::banned(&mapper);
    let (mut mapper, undone) = match mapper.store().undo_step(&ids)? {
        Some((step, undone)) => (rewrite(mapper, parameters, vec![Edit::Undo { step }])?, undone),
        None => (mapper, BTreeSet::new()),
    };
    let staying = Staying::new(&mapper, &ids)?;
    let mut edits: Vec<_> = chosen.values().cloned().map(Edit::DropSession).collect();
    edits.extend(mapper.marks().iter().map(|mark| Edit::Mark(staying.hang(mark, &poses))));
    edits.extend(staying.removals(&mapper));
    edits.extend((mapper.level_from_map() != level).then_some(Edit::Level(level)));
    let is_cut = undone != ids;
    let detours = if is_cut { staying.detours(&mapper, &ids)? } else { Vec::new() };
    if is_cut {
        let main = staying.0.keys().find(|&&id| mapper.is_attached(id)).and_then(|&id| mapper.table().get(id));
        edits.extend(main.map(|entry| Edit::Main { serial: entry.serial }));
        edits.push(Edit::ClearUndo);
    }
    edits.push(Edit::Shrink);
    mapper = rewrite(mapper, parameters, edits)?;
    if link::ban(mapper.map_mut(), &banned) > 0 {
        mapper.map_mut().submit();
    }
    if is_cut {
        let map = mapper.map_mut();
        let links = motion::missing_links(map.skeleton(), map.table());
        map.skeleton_mut().absorb([], links);
        for link in detours {
            if map.skeleton().component(link.from) != map.skeleton().component(link.to) {
                map.skeleton_mut().absorb([], [link]);
            }
        }
        map.follow_skeleton(false);
        mapper.finish()?;
    }
    let outcome = |(number, session): (usize, Session)| match undone.contains(&session.id) {
        true => format!("session {number} is undone, with all that it changed"),
        false => format!("session {number} is cut out; views that were thinned in its favour do not come back"),
    };
    Ok((mapper, chosen.into_iter().map(outcome).collect()))
}

fn choose(map: &Map, numbers: &[usize]) -> Result<BTreeMap<usize, Session>> {
    let held = map.sessions()?;
    let find = |&number: &usize| {
        let missing = || Error::input(format!("session {number}"), format!("the map has {} sessions", held.len()));
        Ok((number, number.checked_sub(1).and_then(|at| held.get(at)).ok_or_else(missing)?.clone()))
    };
    numbers.iter().map(find).collect()
}

/// Changes the file under the map, and reads it again.
fn rewrite(mapper: Mapper, parameters: &MapParameters, edits: Vec<Edit>) -> Result<Mapper> {
    mapper.store().write(edits);
    super::load(mapper.into_map().into_store(), parameters)
}

/// The views of the other sessions, with their poses. There is at least one.
struct Staying(BTreeMap<ViewId, Pose>);

impl Staying {
    fn new(map: &Map, dropped: &BTreeSet<u64>) -> Result<Self> {
        match map.skeleton().views().filter(|(id, _)| !dropped.contains(&id.session)).collect::<BTreeMap<_, _>>() {
            views if views.is_empty() => Err(Error::input("drop-session", "no view would be left; start a new map")),
            views => Ok(Self(views)),
        }
    }

    /// `pose` relative to the nearest view that `is_fit`, or else to the nearest of all.
    fn pin(&self, pose: &Pose, is_fit: impl Fn(ViewId) -> bool) -> Option<Pin> {
        let cost = |&(&id, other): &(&ViewId, &Pose)| {
            (!is_fit(id), (other.translation.vector - pose.translation.vector).norm().to_bits())
        };
        self.0.iter().min_by_key(cost).map(|(&view, holder)| Pin { view, view_from_pin: holder.inv_mul(pose) })
    }

    /// `mark` on views that stay. `poses` has the views that it hangs on now.
    fn hang(&self, mark: &Mark, poses: &BTreeMap<ViewId, Pose>) -> Mark {
        let moved = |pin: &Pin| {
            let holder = poses.get(&pin.view).filter(|_| !self.0.contains_key(&pin.view))?;
            // Relative to a neighbour as both lay then, since the dropped session may have bent the map.
            let near = self.pin(&(holder * pin.view_from_pin), |id| poses.contains_key(&id))?;
            Some(
                poses
                    .get(&near.view)
                    .map_or(near, |then| Pin { view_from_pin: then.inv_mul(holder) * pin.view_from_pin, ..near }),
            )
        };
        Mark { pins: mark.pins.iter().map(|pin| moved(pin).unwrap_or(*pin)).collect(), ..mark.clone() }
    }

    /// A link for each stretch that another session drove between views that stay, while its own views gave way to
    /// those that do not.
    fn detours(&self, map: &Map, dropped: &BTreeSet<u64>) -> Result<Vec<Link>> {
        let (mut links, mut last) = (Vec::new(), BTreeMap::<u64, (ViewId, bool)>::new());
        map.store().trails(|session, trail| match self.0.get(&trail.view) {
            _ if dropped.contains(&session) => {}
            None => _ = last.entry(session).and_modify(|(_, has_left)| *has_left = true),
            Some(to) => {
                if let Some((from, true)) = last.insert(session, (trail.view, false)) {
                    let (pose, [metres, drift, radians]) = (self.0[&from].inv_mul(to), DETOUR_SIGMAS);
                    let covariance = diagonal_covariance(metres + drift * pose.translation.vector.norm(), radians);
                    links.push(Link::bridged(from, trail.view, &UncertainPose { pose, covariance }));
                }
            }
        })?;
        Ok(links)
    }

    /// Removes the views that do not stay. The frames that other sessions have on them go to the nearest that does.
    fn removals(&self, map: &Map) -> Vec<Edit> {
        let removal = |(id, pose): (ViewId, Pose)| {
            let island = map.skeleton().component(id);
            let Pin { view: survivor, view_from_pin } =
                self.pin(&pose, |other| map.skeleton().component(other) == island)?;
            let (serial, survivor_serial) = (map.table().get(id)?.serial, map.table().get(survivor)?.serial);
            Some(Edit::Remove { id, serial, survivor, survivor_serial, survivor_from_view: view_from_pin })
        };
        map.skeleton().views().filter(|(id, _)| !self.0.contains_key(id)).filter_map(removal).collect()
    }
}
