//! What the map remembers beyond its skeleton, the frames and the loops, and taking over another map whole.

use std::collections::BTreeSet;

use super::file::Edit;
use super::{Mapper, Mode};
use crate::camera::Stamp;
use crate::error::{Error, Result};
use crate::geometry::Pose;
use crate::graph::LinkKind;
use crate::view::{Trail, ViewId};

/// Which sessions a result covers.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Scope {
    /// Those since the map was opened.
    Run,
    /// All that the map has held.
    Map,
}

/// An accepted recognition link, as it was measured.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Loop {
    pub from: ViewId,
    pub to: ViewId,
    pub stamp_from: Stamp,
    pub stamp_to: Stamp,
    pub inliers: u32,
    pub from_from_to: Pose,
}

/// The same frames, hung on `heir`.
pub fn follow(mut trail: Trail, heir: ViewId, heir_from_view: &Pose) -> Trail {
    for (_, pose) in &mut trail.poses {
        *pose = heir_from_view * *pose;
        pose.rotation.renormalize_fast();
    }
    Trail { view: heir, ..trail }
}

impl Mapper {
    /// Every located frame after correction, in order of stamp.
    pub fn trajectory(&self, scope: Scope) -> Result<Vec<(Stamp, Pose)>> {
        let mut frames = Vec::new();
        if (self.mode, scope) == (Mode::Localization, Scope::Run) {
            frames = self.localizer.record().frames;
        } else {
            let placed = self.placed_islands();
            self.store.trails(|session, trail| {
                let wanted = self.covers(scope, session)
                    && self.skeleton.island(trail.view).is_some_and(|island| placed.contains(&island));
                if let (true, Some(map_from_view)) = (wanted, self.pose(trail.view)) {
                    frames.extend(trail.poses.iter().map(|(stamp, pose)| (*stamp, map_from_view * pose)));
                }
            })?;
        }
        frames.sort_by_key(|&(stamp, _)| stamp);
        Ok(frames)
    }

    /// Each recognition link that was accepted and not taken back, also where thinning has merged it since.
    pub fn loops(&self, scope: Scope) -> Result<Vec<Loop>> {
        if (self.mode, scope) == (Mode::Localization, Scope::Run) {
            return Ok(self.localizer.record().loops);
        }
        Ok(self.store.loops()?.into_iter().filter(|closure| self.covers(scope, closure.to.session)).collect())
    }

    /// Whether `session` lies in `scope`.
    pub fn covers(&self, scope: Scope, session: u64) -> bool {
        scope == Scope::Map || self.run.contains(&session)
    }

    /// Unordered views that no link ties to the largest island have no place, not even a guessed one.
    fn placed_islands(&self) -> BTreeSet<ViewId> {
        let driven =
            self.links().filter(|link| link.kind != LinkKind::Recognition).flat_map(|link| [link.from, link.to]);
        driven.filter_map(|id| self.skeleton.island(id)).chain(self.mainland()).collect()
    }

    /// Takes over all that `other` holds and this map never has, and gives the new views.
    pub fn import(&mut self, other: &Self) -> Result<Vec<ViewId>> {
        self.require_mapping()?;
        if other.model != self.model {
            let cause = format!("was made with descriptor model {}, not {}", other.model, self.model);
            return Err(Error::input(other.store.name(), cause));
        }
        let new: Vec<_> = other.views().map(|(view, _)| view).filter(|view| !self.seen.contains(view.id)).collect();
        let ids: BTreeSet<_> = new.iter().map(|view| view.id).collect();
        let held = |id: ViewId| ids.contains(&id) || self.atlas.get(id).is_some();
        let views: Vec<_> = other.views().map(|(view, pose)| (view.id, pose)).filter(|&(id, _)| held(id)).collect();
        let links: Vec<_> = other.links().filter(|link| held(link.from) && held(link.to)).copied().collect();
        self.skeleton.absorb(views, links);
        self.import_level(other);
        for &view in &new {
            self.enter(view.clone(), other.images(view.id)?);
            self.level(view);
            self.submit();
            self.store.check()?;
        }
        self.follow_skeleton(false);
        for (first, last) in other.seen.runs() {
            let (first, last) = self.seen.insert(first, last);
            self.edits.push(Edit::Seen { first, last });
        }
        other.store.trails(|session, trail| {
            if let Some((trail, serial)) = self.rehang(other, trail) {
                self.edits.push(Edit::Trail { session, serial, trail });
            }
        })?;
        self.edits.extend(other.store.loops()?.into_iter().map(Edit::Loop));
        self.submit();
        Ok(new.iter().map(|view| view.id).collect())
    }

    /// A trail of `other` and the serial of its view here. If thinning took that view, a linked one stands in.
    fn rehang(&self, other: &Self, trail: Trail) -> Option<(Trail, i64)> {
        let linked = other.skeleton.links_of(trail.view).flat_map(|link| [link.from, link.to]);
        let holder = [trail.view].into_iter().chain(linked).find_map(|id| self.atlas.get(id))?;
        let holder_from_view = other.pose(holder.view.id)?.inv_mul(&other.pose(trail.view)?);
        Some((follow(trail, holder.view.id, &holder_from_view), holder.serial))
    }
}
