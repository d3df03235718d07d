//! How views, matches and trails enter the map.

use std::collections::VecDeque;
use std::sync::Arc;

use super::atlas::Entry;
use super::file::Edit;
use super::thin::PROBATION;
use super::{Mapper, Mode, follow};
use crate::error::{Error, Result};
use crate::geometry::{Matrix6, Pose, UncertainPose, Vector6};
use crate::graph::Link;
use crate::view::{Trail, View, ViewId, ViewMatches};

/// Links, and trails, that may wait for their view. Past this the oldest is dropped.
const MAX_EARLY: usize = 4096;

/// What came before the views it names.
#[derive(Default)]
pub struct Early {
    links: VecDeque<Link>,
    trails: VecDeque<Trail>,
}

/// Adds `item` to a queue of at most `limit`, and gives the oldest if that had to go.
pub fn push_bounded<T>(queue: &mut VecDeque<T>, item: T, limit: usize) -> Option<T> {
    queue.push_back(item);
    if queue.len() > limit { queue.pop_front() } else { None }
}

/// Removes and gives the items of `queue` that are `wanted`.
pub fn take_where<T>(queue: &mut VecDeque<T>, wanted: impl Fn(&T) -> bool) -> VecDeque<T> {
    if !queue.iter().any(&wanted) {
        return VecDeque::new();
    }
    let (taken, left) = std::mem::take(queue).into_iter().partition(wanted);
    *queue = left;
    taken
}

/// The odometry between two views of one session. Across missing views it comes from the open-loop poses, with a
/// generous covariance.
pub fn odometry(from: &View, to: &View) -> UncertainPose {
    let steps = f64::from(to.id.index.abs_diff(from.id.index));
    match to.previous_from_view {
        Some(link) if steps == 1.0 => link,
        last_step => {
            let pose = from.odom_from_view.inv_mul(&to.odom_from_view);
            let stride = last_step.map_or(0.0, |link| link.pose.translation.vector.norm());
            let shift = 0.02 + 0.03 * pose.translation.vector.norm().max(stride * steps);
            let turn = 0.01 * steps.max(1.0).sqrt();
            let measured = last_step.map_or(Matrix6::zeros(), |link| link.covariance * (4.0 * steps));
            UncertainPose { pose, covariance: spread(shift, turn) + measured }
        }
    }
}

/// The covariance with these standard deviations, in metres and radians, along and about every axis.
pub fn spread(shift: f64, turn: f64) -> Matrix6 {
    Matrix6::from_diagonal(&Vector6::new(shift, shift, shift, turn, turn, turn).map(|sigma| sigma * sigma))
}

impl Mapper {
    /// Takes a view, and gives it back without its images, which stay on disk. Share that one with the Recognizer.
    pub fn add_view(&mut self, view: Arc<View>) -> Result<Arc<View>> {
        let (view, images) = split_images(view);
        self.check_view(&view)?;
        if self.mode == Mode::Localization {
            let mut localizer = std::mem::take(&mut self.localizer);
            localizer.add_view(self, &view);
            self.localizer = localizer;
            return Ok(view);
        }
        self.store.check()?;
        let id = view.id;
        self.run.insert(id.session);
        if !self.seen.contains(id) {
            let links = if self.mode == Mode::Unordered { Vec::new() } else { self.motion_links(&view) };
            self.fix_level(&view);
            self.skeleton.add_view(id, Pose::identity());
            self.skeleton.add_links(&links);
            self.enter(view.clone(), images);
            self.level(&view);
            self.thinning.watch(id);
        }
        if self.seen.last(id.session) == Some(id.index) && self.atlas.get(id).is_some() {
            self.latest.insert(view.robot.clone(), id);
        }
        let links = take_where(&mut self.early.links, |link| link.from == id || link.to == id);
        self.add_links(links);
        take_where(&mut self.early.trails, |trail| trail.view == id).into_iter().for_each(|trail| self.hang(trail));
        self.thin(PROBATION);
        self.submit();
        Ok(self.view(id).cloned().unwrap_or(view))
    }

    /// Takes the Recognizer's answer for a view. The skeleton decides which matches become links.
    pub fn add_matches(&mut self, matches: &ViewMatches) -> Result<()> {
        if self.mode == Mode::Localization {
            let mut localizer = std::mem::take(&mut self.localizer);
            localizer.add_matches(self, matches);
            self.localizer = localizer;
            return Ok(());
        }
        self.store.check()?;
        let others = matches.matches.iter().filter(|found| found.view != matches.query);
        self.add_links(others.map(|found| Link::recognition(matches.query, found)));
        self.submit();
        Ok(())
    }

    /// Takes frames that hang on a view. While localizing they are kept in memory, for [`Self::trajectory`].
    pub fn add_trail(&mut self, trail: Trail) -> Result<()> {
        // What could not be read back must not be written.
        Trail::from_bytes(&trail.to_bytes())?;
        if self.mode == Mode::Localization {
            self.localizer.add_trail(trail);
            return Ok(());
        }
        self.store.check()?;
        self.run.insert(trail.view.session);
        if self.seen.contains(trail.view) {
            self.hang(trail);
        } else {
            push_bounded(&mut self.early.trails, trail, MAX_EARLY);
        }
        self.submit();
        Ok(())
    }

    fn check_view(&self, view: &View) -> Result<()> {
        // What could not be read back must not be written.
        View::from_bytes(&view.to_bytes())?;
        match self.atlas.after(0).next().map(|first| first.view.features.kind) {
            Some(kind) if kind != view.features.kind => Err(Error::input(
                format!("view {}", view.id),
                format!("has {:?} descriptors, the map {kind:?}; give all nodes the same features", view.features.kind),
            )),
            _ => Ok(()),
        }
    }

    /// Records a view that the skeleton has.
    pub(super) fn enter(&mut self, view: Arc<View>, images: Option<[Vec<u8>; 2]>) {
        let (id, serial) = (view.id, self.atlas.next_serial());
        let pose = self.skeleton.pose(id).unwrap_or_default();
        let (first, last) = self.seen.insert(id, id.index);
        self.edits.extend([Edit::View { serial, view: view.clone(), pose }, Edit::Seen { first, last }]);
        self.edits.extend(images.map(|pair| Edit::Images { serial, pair }));
        self.atlas.insert(Entry { view, serial, saved: pose });
        self.changes.iter_mut().for_each(|changes| changes.added.push(id));
    }

    /// The links that tie a new view to its session, or its new session to the map.
    fn motion_links(&self, view: &View) -> Vec<Link> {
        let link = |from: &View, to: &View| Link::odometry(from.id, to.id, &odometry(from, to));
        match self.atlas.neighbours(view.id) {
            [None, None] => self.weak_link(view).into_iter().collect(),
            [before, after] => {
                let links = [before.map(|before| link(before, view)), after.map(|after| link(view, after))];
                links.into_iter().flatten().collect()
            }
        }
    }

    /// A new session starts where its robot is thought to be, or else where that robot last was.
    fn weak_link(&self, view: &View) -> Option<Link> {
        let latest = self.latest.get(&view.robot).and_then(|&id| self.view(id));
        let last =
            latest.or_else(|| self.atlas.after(0).rev().map(|entry| &entry.view).find(|v| v.robot == view.robot))?;
        let guess = match self.map_from_odom(&view.robot) {
            Some(map_from_odom) => self.pose(last.id)?.inv_mul(&(map_from_odom.pose * view.odom_from_view)),
            None => Pose::identity(),
        };
        Some(Link::weak(last.id, view.id, guess))
    }

    /// Offers the skeleton those `links` whose views have come, and keeps the others until they do.
    fn add_links(&mut self, links: impl IntoIterator<Item = Link>) {
        let came = |id: ViewId| self.seen.contains(id);
        let (ready, early): (Vec<_>, Vec<_>) = links.into_iter().partition(|link| came(link.from) && came(link.to));
        early.into_iter().for_each(|link| _ = push_bounded(&mut self.early.links, link, MAX_EARLY));
        if !ready.is_empty() {
            self.skeleton.add_links(&ready);
        }
        self.follow_skeleton(true);
    }

    /// Stores a trail on its view, or on the view that replaced it.
    fn hang(&mut self, trail: Trail) {
        let session = trail.view.session;
        let (holder, holder_from_view) = self.thinning.holder(trail.view);
        if let (Some(entry), false) = (self.atlas.get(holder), trail.poses.is_empty()) {
            let trail = follow(trail, holder, &holder_from_view);
            self.edits.push(Edit::Trail { session, serial: entry.serial, trail });
        }
    }
}

fn split_images(mut view: Arc<View>) -> (Arc<View>, Option<[Vec<u8>; 2]>) {
    let images = if view.images.is_some() { Arc::make_mut(&mut view).images.take() } else { None };
    (view, images)
}
