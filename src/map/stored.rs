//! The map as it is now: views, their graph, and the file that is kept in step with both.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use nalgebra::Point3;

use super::file::{Edit, Session, Store, StoredView};
use super::grid::{Drawer, Grid};
use super::history::{self, History, RunFrames, Scope};
use super::journal::Journal;
use super::marks::{Mark, Marks};
use super::seen::Seen;
use super::shots::DenseLayer;
use super::view_table::{Entry, Failures, ViewTable};
use super::{MapParameters, cloud, import, motion, notes, site};
use crate::camera::Stamp;
use crate::error::{Error, Result};
use crate::geometry::{Pose, UncertainPose, base_from_optical, diagonal_covariance, difference};
use crate::graph::{Joining, Link, LinkKind, Skeleton};
use crate::view::{Feedback, Loop, Tag, View, ViewId};

/// While mapping, a pose in the file is rewritten once it has moved a point at [`LEVER`] by this many metres.
const POSE_TOLERANCE: f64 = 0.002;
/// Metres.
const LEVER: f64 = 10.0;
/// Standard deviations, in metres and radians, of a pose that rests on a weak link.
const GUESS_TRANSLATION_SIGMA: f64 = 100.0;
const GUESS_ROTATION_SIGMA: f64 = std::f64::consts::PI;
/// And of any pose. The first view's is exact by definition, but not the frames' around it, and a filter that is given
/// a covariance of zero divides by it.
const LEAST_TRANSLATION_SIGMA: f64 = 0.005;
const LEAST_ROTATION_SIGMA: f64 = 0.002;
/// The name of the Recognizer's record in the file.
pub(super) const LEARNED: &str = "learned";

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Counts {
    pub views: usize,
    pub links: usize,
    /// Recognition links in the skeleton now. [`Map::loops`] also has those that thinning merged.
    pub loops: usize,
    pub components: usize,
    /// All that the map has ever held, but for those that were dropped.
    pub sessions: usize,
    pub dropped_sessions: usize,
}

/// A map, to read. Only a [`super::Mapper`] changes it.
///
/// A view's pose is that of its left optical frame in the map frame, which is the first view's.
pub struct Map {
    model: String,
    skeleton: Skeleton,
    views: ViewTable,
    seen: Seen,
    /// A view of the main component, once that is settled.
    main: Option<ViewId>,
    /// Fixed by the map's first view.
    level_from_map: Option<Pose>,
    /// `base_from_body` of each robot.
    mounts: BTreeMap<String, Pose>,
    marks: Marks,
    run: RunFrames,
    drawer: Drawer,
    /// Metres between the points of the dense cloud, or zero.
    voxel: f64,
    store: Store,
    journal: Journal,
}

impl Map {
    /// The descriptor model that the map's views come from.
    pub fn model(&self) -> &str {
        &self.model
    }

    /// The file, as messages name it.
    pub fn name(&self) -> &str {
        self.store.name()
    }

    pub fn skeleton(&self) -> &Skeleton {
        &self.skeleton
    }

    /// The view, without its images.
    pub fn view(&self, id: ViewId) -> Option<&Arc<View>> {
        self.views.get(id).map(|entry| &entry.view)
    }

    /// The left and right JPEG of a view, where they were kept.
    pub fn images(&self, id: ViewId) -> Result<Option<[Vec<u8>; 2]>> {
        self.views.get(id).map_or(Ok(None), |entry| self.store.images(entry.serial))
    }

    /// `map_from_view`.
    pub fn pose(&self, id: ViewId) -> Option<Pose> {
        self.skeleton.pose(id)
    }

    /// `map_from_view` with its covariance, which is huge outside the main component.
    pub fn located(&self, id: ViewId) -> Option<UncertainPose> {
        let covariance = if self.is_attached(id) {
            self.skeleton.covariance(id)? + diagonal_covariance(LEAST_TRANSLATION_SIGMA, LEAST_ROTATION_SIGMA)
        } else {
            diagonal_covariance(GUESS_TRANSLATION_SIGMA, GUESS_ROTATION_SIGMA)
        };
        Some(UncertainPose { pose: self.pose(id)?, covariance })
    }

    /// Each view with its pose, in order of arrival.
    pub fn views(&self) -> impl DoubleEndedIterator<Item = (&Arc<View>, Pose)> {
        self.views.after(0).filter_map(|entry| Some((&entry.view, self.pose(entry.view.id)?)))
    }

    /// Those of them that lie within `radius` of `pose`, in no order.
    pub fn views_near(&self, pose: &Pose, radius: f64) -> impl Iterator<Item = (&Arc<View>, Pose)> {
        self.views.within(pose, radius).filter_map(|entry| Some((&entry.view, self.pose(entry.view.id)?)))
    }

    /// The nearest views of `id`'s session before and after it.
    pub(super) fn session_neighbours(&self, id: ViewId) -> [Option<&Arc<View>>; 2] {
        self.views.neighbours(id)
    }

    /// Up to `limit` views in order of arrival, and the cursor for the next. Cursor 0 starts; an empty page ends.
    #[cfg(any(test, feature = "ros"))]
    pub fn page(&self, cursor: u64, limit: usize) -> (Vec<Arc<View>>, u64) {
        let entries: Vec<_> = self.views.after(cursor.try_into().unwrap_or(i64::MAX)).take(limit).collect();
        let next = entries.last().map_or(cursor, |entry| entry.serial as u64);
        (entries.into_iter().map(|entry| entry.view.clone()).collect(), next)
    }

    pub fn links(&self) -> impl Iterator<Item = &Link> {
        self.skeleton.links()
    }

    /// Whether the map has the view, or had it before thinning.
    pub fn has_held(&self, id: ViewId) -> bool {
        self.seen.contains(id)
    }

    /// Whether the map has held this very view, and not another run's of the same id.
    pub fn holds_same(&self, view: &View) -> bool {
        self.has_held(view.id) && !import::contradicts(self, view.id.session, view)
    }

    pub fn counts(&self) -> Counts {
        Counts {
            views: self.views.len(),
            links: self.links().count(),
            loops: self.links().filter(|link| link.kind == LinkKind::Recognition).count(),
            components: self.skeleton.components().len(),
            sessions: self.seen.sessions(),
            dropped_sessions: self.seen.dropped(),
        }
    }

    /// The anchor of the component in which poses count as known. Until one is settled, that is the largest.
    pub fn main_component(&self) -> Option<ViewId> {
        self.main.and_then(|id| self.skeleton.component(id)).or_else(|| Some(self.largest_component()?.0))
    }

    /// Its anchor and size. Of equals, the oldest.
    fn largest_component(&self) -> Option<(ViewId, usize)> {
        self.skeleton.components().into_iter().rev().max_by_key(|&(_, size)| size)
    }

    /// Whether measured links join the view to the main component.
    pub fn is_attached(&self, id: ViewId) -> bool {
        self.skeleton.component(id).is_some_and(|component| Some(component) == self.main_component())
    }

    /// The transform into REP 103 axes (x forward, z up), from the base of the robot at the map's first view.
    /// That view fixes it until a person moves the origin; an IMU or the floor levels it.
    pub fn level_from_map(&self) -> Pose {
        self.level_from_map.or(self.mounts.values().next().copied()).unwrap_or_else(base_from_optical)
    }

    /// `base_from_body` of `robot`, where it is known.
    pub fn mount(&self, robot: &str) -> Option<Pose> {
        self.mounts.get(robot).copied()
    }

    /// The landmarks of every view, in the map frame.
    pub fn cloud(&self) -> impl Iterator<Item = Point3<f32>> {
        self.views().flat_map(|(view, pose)| cloud::landmarks(view, &pose))
    }

    /// The occupancy grid of the main component.
    pub fn grid(&self) -> Result<Grid> {
        let mut grid = self.drawer.draw(self)?;
        site::paint(&mut grid, site::regions(self));
        Ok(grid)
    }

    /// The shots of the main component, as they lie now.
    pub fn dense_layer(&self) -> DenseLayer {
        DenseLayer::of(self, self.voxel)
    }

    /// The body's pose at each frame after correction, in order of stamp. Only [`Scope::Map`] reads the file.
    pub fn trajectory(&self, scope: Scope) -> Result<Vec<(Stamp, Pose)>> {
        history::trajectory(self, scope)
    }

    /// Each recognition link that was accepted and not taken back, also where thinning has merged it since.
    pub fn loops(&self, scope: Scope) -> Result<Vec<Loop>> {
        Ok(self.store.loops()?.into_iter().filter(|closure| self.covers(scope, closure.to.session)).collect())
    }

    pub fn history(&self, scope: Scope) -> Result<History> {
        Ok(History { scope, frames: self.trajectory(scope)?, loops: self.loops(scope)? })
    }

    /// Whether `session` lies in `scope`.
    pub fn covers(&self, scope: Scope, session: u64) -> bool {
        scope == Scope::Map || self.run.has_session(session)
    }

    /// What the Recognizer had learned when it was last stored.
    pub fn learned(&self) -> Result<Option<Vec<u8>>> {
        Ok(self.store.records(LEARNED)?.pop().map(|(_, data)| data))
    }

    /// The oldest first.
    pub(super) fn sessions(&self) -> Result<Vec<Session>> {
        Ok(self.store.sessions()?.into_iter().filter(|session| !session.is_dropped).collect())
    }

    pub(super) fn marks(&self) -> &Marks {
        &self.marks
    }

    /// From now on, if the file cannot be written, the map goes on in a copy: the first of `paths` that can be made.
    pub fn allow_rescue(&self, paths: Vec<PathBuf>) {
        self.store.allow_rescue(paths);
    }

    /// Why the map has gone on in a copy, and where.
    pub fn rescued(&self) -> Option<Error> {
        self.store.rescued()
    }

    /// Writes a consistent copy of the map. It replaces nothing but a map that nobody is writing.
    pub fn save_copy(&self, path: &Path) -> Result<()> {
        self.store.save_copy(path)
    }
}

/// The writer's side. Each change reaches the journal, and with the next [`Self::submit`] the file.
impl Map {
    pub(super) fn load(store: Store, parameters: &MapParameters, joining: Joining) -> Result<Self> {
        let contents = store.contents()?;
        let poses: Vec<_> = contents.views.iter().map(|stored| (stored.view.id, stored.pose)).collect();
        let (mut views, mut seen, mut journal) = (ViewTable::default(), Seen::default(), Journal::default());
        for StoredView { serial, view, pose, is_mended } in contents.views {
            let (view, failures) = (Arc::new(view), contents.failures.get(&serial).copied().unwrap_or_default());
            if is_mended {
                journal.record(Edit::View { serial, view: view.clone(), pose });
            }
            seen.insert(view.id, view.id.index);
            views.insert(Entry { view, serial, saved: pose, failures });
        }
        contents.seen.into_iter().for_each(|(first, last)| _ = seen.insert(first, last));
        contents.dropped_sessions.into_iter().for_each(|session| seen.drop_session(session));
        let restore = |links: &[Link]| Skeleton::restore(&parameters.graph, joining, poses.clone(), links.to_vec());
        let mut skeleton = restore(&contents.links);
        if !store.damage().is_empty() {
            let missing = motion::missing_links(&skeleton, &views);
            missing.iter().for_each(|link| journal.record(Edit::Link(Box::new(*link))));
            skeleton = restore(&[contents.links, missing].concat());
        }
        skeleton.add_notes(notes::read(&store)?);
        skeleton.take_changes();
        for entry in views.after(0) {
            let [before, _] = views.neighbours(entry.view.id);
            skeleton.set_traits(entry.view.id, motion::traits(&entry.view, before.map(Arc::as_ref)));
            skeleton.set_searched(entry.view.id);
        }
        Ok(Self {
            model: contents.model,
            main: contents.main.filter(|&id| skeleton.contains(id)),
            skeleton,
            views,
            seen,
            level_from_map: contents.level_from_map,
            mounts: contents.mounts.into_iter().collect(),
            marks: contents.marks.into_iter().collect(),
            run: RunFrames::default(),
            drawer: Drawer::new(&parameters.grid),
            voxel: parameters.dense.voxel,
            store,
            journal,
        })
    }

    pub(super) fn store(&self) -> &Store {
        &self.store
    }

    pub(super) fn into_store(self) -> Store {
        self.store
    }

    pub(super) fn seen(&self) -> &Seen {
        &self.seen
    }

    pub(super) fn table(&self) -> &ViewTable {
        &self.views
    }

    pub(super) fn run(&self) -> &RunFrames {
        &self.run
    }

    pub(super) fn run_mut(&mut self) -> &mut RunFrames {
        &mut self.run
    }

    pub(super) fn journal(&mut self) -> &mut Journal {
        &mut self.journal
    }

    /// Changes the graph. [`Self::follow_skeleton`] must follow, and [`Self::enter`] before it for each new view.
    pub(super) fn skeleton_mut(&mut self) -> &mut Skeleton {
        &mut self.skeleton
    }

    /// Records a view that the skeleton has.
    pub(super) fn enter(&mut self, view: Arc<View>, images: Option<[Vec<u8>; 2]>) {
        let (id, serial) = (view.id, self.views.next_serial());
        let pose = self.skeleton.pose(id).unwrap_or_default();
        if self.seen.last(id.session).is_none() {
            let session = Session { id: id.session, robot: view.robot.clone(), stamp: view.stamp, is_dropped: false };
            self.journal.begin_step();
            self.list_session(session);
        }
        let [before, _] = self.views.neighbours(id);
        self.skeleton.set_traits(id, motion::traits(&view, before.map(Arc::as_ref)));
        self.journal.record(Edit::View { serial, view: view.clone(), pose });
        images.into_iter().for_each(|pair| self.journal.record(Edit::Images { serial, pair }));
        self.mark_held(id, id.index);
        self.views.insert(Entry { view, serial, saved: pose, failures: Failures::default() });
    }

    pub(super) fn list_session(&mut self, session: Session) {
        if session.is_dropped {
            self.seen.drop_session(session.id);
        }
        self.journal.record(Edit::Session(session));
    }

    /// Adds a mark, or replaces the one of its number.
    pub(super) fn put_mark(&mut self, mark: Mark) {
        self.marks.insert(mark.clone());
        self.journal.record(Edit::Mark(mark));
    }

    pub(super) fn remove_mark(&mut self, number: u32) {
        self.marks.remove(number);
        self.journal.record(Edit::Unmark { number });
    }

    pub(super) fn set_failures(&mut self, id: ViewId, failures: Failures) {
        if let Some(entry) = self.views.get_mut(id).filter(|entry| entry.failures != failures) {
            entry.failures = failures;
            self.journal.record(Edit::Failures { serial: entry.serial, failures });
        }
    }

    /// Gives a view a section that it lacks.
    pub(super) fn offer_section(&mut self, id: ViewId, tag: Tag, bytes: &[u8]) {
        if self.view(id).is_some_and(|view| view.sections.get(tag).is_none()) {
            self.set_section(id, tag, bytes.to_vec());
        }
    }

    pub(super) fn set_section(&mut self, id: ViewId, tag: Tag, bytes: Vec<u8>) {
        if let Some(entry) = self.views.get_mut(id) {
            Arc::make_mut(&mut entry.view).sections.set(tag, bytes);
            self.journal.record(Edit::Rewrite { serial: entry.serial, view: entry.view.clone() });
        }
    }

    /// Notes that the map has held the views from `first` to the same session's `last`.
    pub(super) fn mark_held(&mut self, first: ViewId, last: u32) {
        let (first, last) = self.seen.insert(first, last);
        self.journal.record(Edit::Seen { first, last });
    }

    /// Marginalizes a view. Its links, frames and marks go to `survivor`. Gives `survivor_from_view`, or None if it must stay.
    pub(super) fn remove(&mut self, id: ViewId, survivor: ViewId) -> Option<Pose> {
        let (survivor_from_view, survivor_serial) =
            (self.pose(survivor)?.inv_mul(&self.pose(id)?), self.views.get(survivor)?.serial);
        self.skeleton.remove_view(id, survivor).then_some(())?;
        self.follow_skeleton(false);
        let serial = self.views.remove(id)?.serial;
        self.journal.record(Edit::Remove { id, serial, survivor, survivor_serial, survivor_from_view });
        self.run.move_frames(id, survivor, &survivor_from_view);
        self.marks.moved(id, survivor, &survivor_from_view).into_iter().for_each(|mark| self.put_mark(mark));
        if self.main == Some(id) {
            self.set_main(survivor);
        }
        Some(survivor_from_view)
    }

    /// Makes the largest component the main one for good, if none is yet and it has `least` views.
    pub(super) fn settle_main_component(&mut self, least: usize) {
        if self.main.is_none()
            && let Some((anchor, _)) = self.largest_component().filter(|&(_, size)| size >= least)
        {
            self.set_main(anchor);
        }
    }

    fn set_main(&mut self, id: ViewId) {
        self.main = Some(id);
        self.views.get(id).into_iter().for_each(|entry| self.journal.record(Edit::Main { serial: entry.serial }));
    }

    /// Fixes the level frame, unless it is fixed.
    pub(super) fn offer_level(&mut self, level_from_map: Pose) {
        if self.level_from_map.is_none() {
            self.set_level(level_from_map);
        }
    }

    pub(super) fn set_level(&mut self, level_from_map: Pose) {
        self.level_from_map = Some(level_from_map);
        self.journal.record(Edit::Level(level_from_map));
    }

    pub(super) fn set_mount(&mut self, robot: &str, base_from_body: Pose) {
        if self.mounts.insert(robot.to_owned(), base_from_body) != Some(base_from_body) {
            self.journal.record(Edit::Mount { robot: robot.to_owned(), base_from_body });
        }
    }

    /// Takes from `other` the level frame and the mounts that this map lacks.
    pub(super) fn import_frame(&mut self, other: &Self) {
        other.level_from_map.into_iter().for_each(|level| self.offer_level(level));
        for (robot, &mount) in &other.mounts {
            self.set_mount(robot, self.mount(robot).unwrap_or(mount));
        }
    }

    /// Journals what the skeleton has done. New recognition links are loops, and are given back, if they were
    /// `measured`; not if they were merged from others.
    pub(super) fn follow_skeleton(&mut self, measured: bool) -> Vec<Link> {
        let changes = self.skeleton.take_changes();
        let is_recognition = |link: &&Link| link.kind == LinkKind::Recognition;
        for link in &changes.links_removed {
            self.journal.record(Edit::Unlink(Box::new(*link)));
        }
        for link in &changes.rejected {
            self.journal.record(Edit::TakeBack { from: link.from, to: link.to });
        }
        for link in &changes.outliers {
            self.journal.tell(Feedback::Rejected { query: link.to, view: link.from });
        }
        for link in &changes.reinstated {
            self.journal.tell(Feedback::Reinstated { query: link.to, view: link.from });
        }
        for link in &changes.links_added {
            self.journal.record(Edit::Link(Box::new(*link)));
        }
        for entry in changes.noted.iter().filter_map(|&id| self.views.get(id)) {
            self.journal.record(notes::edit(entry.serial, self.skeleton.notes_at(entry.view.id)));
        }
        let loops: Vec<Link> =
            changes.links_added.iter().filter(is_recognition).filter(|_| measured).copied().collect();
        for link in &loops {
            if let (Some(from), Some(to)) = (self.view(link.from), self.view(link.to)) {
                self.journal.record(Edit::Loop(Loop::new(from, to, link.inliers, link.pose)));
            }
        }
        changes.moved.into_iter().for_each(|id| self.save_pose(id, POSE_TOLERANCE));
        loops
    }

    /// Gives the file every pose exactly.
    pub(super) fn save_poses(&mut self) {
        for (id, _) in self.skeleton.views().collect::<Vec<_>>() {
            self.save_pose(id, 0.0);
        }
    }

    /// Rewrites the pose of `id` if the file's is off by more than `tolerance`, and more than rounding.
    fn save_pose(&mut self, id: ViewId, tolerance: f64) {
        let (Some(entry), Some(pose)) = (self.views.get_mut(id), self.skeleton.pose(id)) else { return };
        let step = difference(&entry.saved, &pose);
        let off = step.fixed_rows::<3>(0).norm() + LEVER * step.fixed_rows::<3>(3).norm();
        if off.is_finite() && off > tolerance.max(1e-9) {
            entry.saved = pose;
            self.journal.record(Edit::Move { serial: entry.serial, view: entry.view.clone(), pose });
        }
    }

    /// Makes `change` and commits it. A file that is open only to be read is opened to be written for that long.
    pub(super) fn transact<T>(&mut self, change: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let path = self.store.path().filter(|_| !self.store.is_writable());
        let writer = path.map(|path| Store::open(path, &self.model)).transpose()?;
        self.store.check()?;
        let outcome = change(self)?;
        let store = writer.as_ref().unwrap_or(&self.store);
        store.write(self.journal.take_edits());
        store.flush().map(|()| outcome)
    }

    /// Hands the file the edits since the last call. They reach it in one transaction.
    pub(super) fn submit(&mut self) {
        self.store.write(self.journal.take_edits());
    }
}
