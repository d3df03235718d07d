//! Taking over another map whole.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::Map;
use super::file::{Edit, Session};
use super::marks::{Mark, MarkKind, Pin};
use super::revise::banned;
use crate::error::{Cause, Error, Result};
use crate::geometry::Pose;
use crate::graph::{Link, Note};
use crate::view::{Loop, Trail, View, ViewId};

/// Marks of two maps that lie within this many metres of each other are one.
const SAME_MARK: f64 = 0.25;

/// Copies into `map` all that `other` holds and `map` never has, and gives the new views, under their ids in `map`.
pub fn import(map: &mut Map, other: &Map) -> Result<Vec<Arc<View>>> {
    if other.model() != map.model() {
        let cause = format!("was made with descriptor model {}, not {}", other.model(), map.model());
        return Err(Error::input(other.name(), cause).because(Cause::ModelMismatch));
    }
    let sessions = Renaming::new(map, other);
    let rename = |id| sessions.apply(id);
    import_sessions(map, other, &sessions)?;
    let new: Vec<_> = other.views().map(|(view, _)| view).filter(|view| !map.has_held(rename(view.id))).collect();
    let new_ids: BTreeSet<_> = new.iter().map(|view| rename(view.id)).collect();
    let held = |id: ViewId| new_ids.contains(&id) || map.view(id).is_some();
    let poses: Vec<_> = other.views().map(|(view, pose)| (rename(view.id), pose)).filter(|&(id, _)| held(id)).collect();
    let links = other.links().map(|link| Link { from: rename(link.from), to: rename(link.to), ..*link });
    // A link that a person has dropped from either map stays dropped.
    let dropped: BTreeSet<_> = banned(map).iter().map(|link| (link.from, link.to, link.kind)).collect();
    let links = links.filter(|link| !dropped.contains(&(link.from, link.to, link.kind)));
    let links: Vec<_> = links.filter(|link| held(link.from) && held(link.to)).collect();
    map.skeleton_mut().absorb(poses, links);
    banned(other).iter().for_each(|link| _ = map.skeleton_mut().ban(rename(link.from), rename(link.to)));
    map.import_frame(other);

    let mut entered = Vec::new();
    for original in new {
        let mut view = original.clone();
        if rename(view.id) != view.id {
            Arc::make_mut(&mut view).id = rename(original.id);
        }
        map.enter(view.clone(), other.images(original.id)?);
        entered.push(view);
        map.submit();
        map.store().check()?;
    }
    let renamed = |note: Note| Note {
        link: Link { from: rename(note.link.from), to: rename(note.link.to), ..note.link },
        ..note
    };
    map.skeleton_mut().add_notes(other.skeleton().notes().map(renamed));
    map.follow_skeleton(false);
    for (first, last) in other.seen().runs() {
        if !map.seen().is_dropped(rename(first).session) {
            map.mark_held(rename(first), last);
        }
    }
    import_history(map, other, &sessions)?;
    // The log would not tell one imported session's changes from another's.
    map.journal().record(Edit::ClearUndo);
    Ok(entered)
}

/// Whether a session is dropped is decided by the first map that lists it.
fn import_sessions(map: &mut Map, other: &Map, sessions: &Renaming) -> Result<()> {
    for session in other.store().sessions()? {
        let id = sessions.apply(ViewId { session: session.id, index: 0 }).session;
        if map.seen().is_dropped(id) && !session.is_dropped {
            tracing::warn!("{}: one of its sessions was dropped from an earlier map, and is left out", other.name());
        } else if map.seen().last(id).is_none() {
            map.list_session(Session { id, ..session });
        }
    }
    Ok(())
}

/// Copies the marks of `other`, once its views have their final poses in `map`. A place whose name is taken by another
/// one gets a number.
pub fn import_marks(map: &mut Map, other: &Map) {
    let sessions = Renaming::new(map, other);
    for mark in other.marks().iter() {
        let place = |pin: &Pin| {
            let (view, holder_from_view) = holder(map, other, &sessions, pin.view)?;
            Some(Pin { view, view_from_pin: holder_from_view * pin.view_from_pin })
        };
        let Some(pins) = mark.pins.iter().map(place).collect::<Option<Vec<_>>>() else {
            tracing::warn!("{}: a mark ({} {}) is left out with its views", other.name(), mark.kind.name(), mark.name);
            continue;
        };
        let position = |pin: &Pin| map.pose(pin.view).map(|pose| (pose * pin.view_from_pin).translation.vector);
        let is_near =
            |(a, b): (&Pin, &Pin)| position(a).zip(position(b)).is_some_and(|(a, b)| (a - b).norm() < SAME_MARK);
        let is_same = |own: &Mark| {
            (own.kind, &own.name, own.pins.len()) == (mark.kind, &mark.name, pins.len())
                && own.pins.iter().zip(&pins).all(is_near)
        };
        if map.marks().iter().any(is_same) {
            continue;
        }
        let mut name = mark.name.clone();
        if mark.kind == MarkKind::Place && map.marks().place(&name).is_some() {
            let mut numbered = (2..u32::MAX).map(|number| format!("{name} ({number})"));
            name = numbered.find(|name| map.marks().place(name).is_none()).unwrap_or_default();
            tracing::warn!("{}: its place `{}` is not the earlier map's, and is now `{name}`", other.name(), mark.name);
        }
        map.put_mark(Mark { number: map.marks().next_number(), kind: mark.kind, name, pins });
    }
    map.submit();
}

fn import_history(map: &mut Map, other: &Map, sessions: &Renaming) -> Result<()> {
    // Two runs over one recording hold the same frames, in trails that begin at different ones.
    let mut known = BTreeSet::new();
    map.store().trails(|session, trail| {
        if other.seen().last(session).is_some() {
            known.extend(trail.poses.iter().map(|&(stamp, _)| (session, stamp)));
        }
    })?;
    other.store().trails(|session, mut trail| {
        trail.poses.retain(|&(stamp, _)| !known.contains(&(session, stamp)));
        let is_dropped = map.seen().is_dropped(session);
        if let Some((trail, serial)) = place_trail(map, other, sessions, trail).filter(|_| !is_dropped) {
            map.journal().record(Edit::Trail { session, serial, trail });
        }
    })?;
    let mut loops = other.store().loops()?;
    loops.retain(|found| [found.from, found.to].iter().all(|end| !map.seen().is_dropped(end.session)));
    for found in loops {
        map.journal().record(Edit::Loop(Loop {
            from: sessions.apply(found.from),
            to: sessions.apply(found.to),
            ..found
        }));
    }
    Ok(())
}

/// A trail of `other` and the serial of its view in `map`.
fn place_trail(map: &Map, other: &Map, sessions: &Renaming, trail: Trail) -> Option<(Trail, i64)> {
    trail.poses.first()?;
    let (holder, holder_from_view) = holder(map, other, sessions, trail.view)?;
    Some((trail.moved_to(holder, &holder_from_view), map.table().get(holder)?.serial))
}

/// The id in `map` of a view of `other`, or if thinning took it there, of a linked one. Also gives `holder_from_view`.
fn holder(map: &Map, other: &Map, sessions: &Renaming, view: ViewId) -> Option<(ViewId, Pose)> {
    let linked = other.skeleton().links_of(view).flat_map(|link| [link.from, link.to]);
    let id = [view].into_iter().chain(linked).find(|&id| map.view(sessions.apply(id)).is_some())?;
    Some((sessions.apply(id), other.pose(id)?.inv_mul(&other.pose(view)?)))
}

/// New ids for sessions of the other map. A session is named after its first frame, so two runs over one recording
/// share the name, though with other parameters they number their views differently.
struct Renaming(BTreeMap<u64, u64>);

impl Renaming {
    fn new(map: &Map, other: &Map) -> Self {
        let mut shared = BTreeMap::<u64, Vec<&View>>::new();
        for (view, _) in other.views().filter(|(view, _)| map.seen().last(view.id.session).is_some()) {
            shared.entry(view.id.session).or_default().push(view);
        }
        // The names are tried in a fixed order, so that a second import finds the first.
        let rename = |(session, views): (u64, Vec<&View>)| {
            let fits = |&name: &u64| !views.iter().any(|view| contradicts(map, name, view));
            let next = |&name: &u64| Some(fastrand::Rng::with_seed(name).u64(..1 << 63));
            Some((session, std::iter::successors(Some(session), next).find(fits)?))
        };
        Self(shared.into_iter().filter_map(rename).collect())
    }

    fn apply(&self, id: ViewId) -> ViewId {
        ViewId { session: self.0.get(&id.session).copied().unwrap_or(id.session), ..id }
    }
}

/// Whether `view` cannot be the view of that index in `map`'s `session`.
pub fn contradicts(map: &Map, session: u64, view: &View) -> bool {
    let id = ViewId { session, ..view.id };
    // The cameras of a rig may fire out of step, so only views of one camera have an order in time.
    let same_camera = |held: &&Arc<View>| held.provenance.body_from_view == view.provenance.body_from_view;
    let [before, after] = map.session_neighbours(id).map(|held| held.filter(same_camera));
    match map.view(id) {
        Some(same) => same.stamp != view.stamp || same.features != view.features,
        None => {
            before.is_some_and(|held| held.stamp >= view.stamp) || after.is_some_and(|held| held.stamp <= view.stamp)
        }
    }
}
