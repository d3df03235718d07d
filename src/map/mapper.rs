//! The Mapper: how views, matches and trails enter the map.

use std::collections::BTreeMap;
use std::ops::Deref;
use std::path::Path;
use std::sync::Arc;

use super::file::{Edit, Store};
use super::footing::Footing;
use super::level::{Levelling, level_from_view};
use super::pending::Pending;
use super::standstill::Standstill;
use super::stored::LEARNED;
use super::thin::{self, Thinning};
use super::{Map, MapConfig, MapParameters, import, motion};
use crate::error::{Error, Result};
use crate::geometry::{Pose, UncertainPose};
use crate::graph::{Joining, Link};
use crate::view::{Feedback, Match, Trail, View, ViewId, ViewMatches};

/// A component with fewer views is the stub of a false start. From this many, the largest of a map that is opened stays
/// the main one, however large another grows.
pub const STUB_VIEWS: usize = 5;
/// The same for a map that is still in its first run, which nothing refers to yet.
const MAIN_VIEWS_WHILE_NEW: usize = 100;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    Mapping,
    /// Mapping from recognition alone, for views in no order.
    Unordered,
    /// The map and its file stay as they are.
    Localization,
}

/// The only writer of the map. It takes views, matches and trails in any order, and ignores repeats.
pub struct Mapper {
    map: Map,
    mode: Mode,
    /// Each robot's newest view since mapping began.
    latest: BTreeMap<String, ViewId>,
    pending: Pending,
    thinning: Thinning,
    levelling: Levelling,
    footing: Footing,
    standstill: Standstill,
    history_frames: u32,
}

impl Deref for Mapper {
    type Target = Map;

    fn deref(&self) -> &Map {
        &self.map
    }
}

impl Mapper {
    /// An empty map with no file. `model` names the descriptor model.
    pub fn new(parameters: impl Into<MapParameters>, mode: Mode, model: &str) -> Result<Self> {
        Self::load(Store::temporary(model)?, &parameters.into(), mode)
    }

    /// Creates or continues the map at `path`. For localization it must exist, and is only read.
    pub fn open(path: &Path, parameters: impl Into<MapParameters>, mode: Mode, model: &str) -> Result<Self> {
        let store = match mode {
            Mode::Localization => Store::read_only(path, Some(model))?,
            _ => Store::open(path, model)?,
        };
        Self::load(store, &parameters.into(), mode)
    }

    /// Reads the map at `path`, whatever its descriptor model.
    pub fn read(path: &Path, parameters: impl Into<MapParameters>) -> Result<Self> {
        Self::load(Store::read_only(path, None)?, &parameters.into(), Mode::Localization)
    }

    pub(super) fn load(store: Store, parameters: &MapParameters, mode: Mode) -> Result<Self> {
        let is_unordered = mode == Mode::Unordered;
        let mut map = Map::load(store, parameters, if is_unordered { Joining::Unordered } else { Joining::Sessions })?;
        map.settle_main_component(STUB_VIEWS);
        let levelling = Levelling::new(parameters.map.planar);
        if mode != Mode::Localization {
            levelling.level_all(&mut map);
        }
        // Without odometry every view is a frame of the result, and none is known to be in passing.
        let config = MapConfig { thin: parameters.map.thin && !is_unordered, ..parameters.map.clone() };
        let thinning = Thinning::resume(&config, &map);
        Ok(Self {
            map,
            mode,
            latest: BTreeMap::new(),
            pending: Pending::default(),
            thinning,
            levelling,
            footing: Footing::default(),
            standstill: Standstill::default(),
            history_frames: config.history_frames,
        })
    }

    /// For a person's revisions, which leave mapping's own state as it is.
    pub(super) fn map_mut(&mut self) -> &mut Map {
        &mut self.map
    }

    pub(super) fn into_map(self) -> Map {
        self.map
    }

    pub fn mode(&self) -> Mode {
        self.mode
    }

    /// Finishes the map and takes nothing more until [`Self::resume`]. Gives the robots that were mapping.
    #[cfg(any(test, feature = "ros"))]
    pub fn suspend(&mut self) -> Result<Vec<String>> {
        self.finish()?;
        self.mode = Mode::Localization;
        Ok(std::mem::take(&mut self.latest).into_keys().collect())
    }

    /// Goes on mapping. On an error nothing changes.
    ///
    /// A file that was opened only to read is read anew, since another process may have written it meanwhile.
    #[cfg(any(test, feature = "ros"))]
    pub fn resume(&mut self, parameters: impl Into<MapParameters>) -> Result<()> {
        if let (false, Some(path)) = (self.store().is_writable(), self.store().path()) {
            *self = Self::open(path, parameters, Mode::Mapping, self.model())?;
        }
        self.mode = Mode::Mapping;
        Ok(())
    }

    /// Says where `robot` carries its body frame. Call it before the robot's first view. Does nothing while localizing.
    pub fn set_mount(&mut self, robot: &str, base_from_body: Pose) {
        if self.mode != Mode::Localization {
            self.map.set_mount(robot, base_from_body);
        }
    }

    /// Refuses a view that the file could not give back, or that no view of the map could match.
    pub fn check_view(&self, view: &View) -> Result<()> {
        View::from_bytes(&view.to_bytes())?;
        match self.views().next().map(|(first, _)| first.features.kind) {
            Some(kind) if kind != view.features.kind => Err(Error::input(
                format!("view {}", view.id),
                format!("has {:?} descriptors, the map {kind:?}; give all nodes the same features", view.features.kind),
            )),
            _ => Ok(()),
        }
    }

    /// Takes a view, and gives it back without its images, which stay on disk. Share that one with the Recognizer.
    #[cfg(any(test, feature = "internals"))]
    pub fn add_view(&mut self, view: Arc<View>) -> Result<Arc<View>> {
        self.add_view_near(view, None)
    }

    /// Takes a view, and gives it back without its images. If it starts its robot's first session since mapping began,
    /// `map_from_odom` says where that is thought to be.
    pub fn add_view_near(&mut self, view: Arc<View>, map_from_odom: Option<Pose>) -> Result<Arc<View>> {
        let (view, images) = View::split_images(view);
        self.check_view(&view)?;
        self.require_mapping()?;
        let id = view.id;
        self.map.run_mut().add_session(id.session);
        if !self.has_held(id) {
            self.insert(&view, images, map_from_odom);
        }
        if self.seen().last(id.session) == Some(id.index) && self.view(id).is_some() {
            self.latest.insert(view.robot.clone(), id);
        }
        let (links, trails) = self.pending.release(id);
        self.add_links(links);
        trails.into_iter().for_each(|trail| self.attach(trail));
        self.thin(thin::DELAY);
        if self.mode == Mode::Mapping {
            self.map.settle_main_component(MAIN_VIEWS_WHILE_NEW);
        }
        self.map.submit();
        Ok(self.view(id).cloned().unwrap_or(view))
    }

    /// Takes the Recognizer's answer for a view. The skeleton decides which matches become links.
    pub fn add_matches(&mut self, matches: &ViewMatches) -> Result<()> {
        self.require_mapping()?;
        let others = matches.matches.iter().filter(|found| found.view != matches.query);
        self.map.skeleton_mut().set_searched(matches.query);
        self.add_links(others.map(|found| Link::recognition(matches.query, found)));
        self.map.skeleton_mut().reconsider(matches.query);
        self.follow_skeleton();
        if self.has_held(matches.query) && self.view(matches.query).is_none() {
            self.map.journal().tell(Feedback::Removed(matches.query));
        }
        self.map.submit();
        Ok(())
    }

    /// Joins a session to the map by matches, each with its query, that the Localizer has found convincing. Their
    /// place `is_foreseen` if a hint or an earlier pose led to it.
    pub fn join(&mut self, matches: &[(ViewId, Match)], is_foreseen: bool) -> Result<()> {
        self.require_mapping()?;
        let links: Vec<Link> = matches.iter().map(|(query, found)| Link::recognition(*query, found)).collect();
        self.map.skeleton_mut().join(&links, is_foreseen);
        self.follow_skeleton();
        self.map.submit();
        Ok(())
    }

    /// Takes frames that are located relative to a view.
    pub fn add_trail(&mut self, trail: Trail) -> Result<()> {
        // What could not be read back must not be written.
        Trail::from_bytes(&trail.to_bytes())?;
        self.require_mapping()?;
        self.map.run_mut().add_session(trail.view.session);
        if self.has_held(trail.view) {
            self.attach(trail);
        } else {
            self.pending.hold_trail(trail);
        }
        self.map.submit();
        Ok(())
    }

    /// Leaves at most `limit` frames, evenly spread, in this run's trajectory. A run with no end calls it as it goes.
    #[cfg(any(test, feature = "ros", feature = "internals"))]
    pub fn decimate_run(&mut self, limit: u64) {
        self.map.run_mut().decimate(limit);
    }

    /// Puts better measurements in the place of links that the map has.
    pub fn replace_links(&mut self, links: &[Link]) {
        self.map.skeleton_mut().replace_links(links);
        self.map.follow_skeleton(false);
        self.map.submit();
    }

    /// Takes over all that `other` holds and this map never has, and gives the new views. A session of `other` gets a
    /// new id if this map has different views under the same one.
    pub fn import(&mut self, other: &Map) -> Result<Vec<ViewId>> {
        self.require_mapping()?;
        let new = import::import(&mut self.map, other)?;
        new.iter().for_each(|view| self.levelling.level(&mut self.map, view));
        self.map.submit();
        Ok(new.iter().map(|view| view.id).collect())
    }

    /// Stores what the Recognizer has learned.
    pub fn set_learned(&mut self, learned: &[u8]) -> Result<()> {
        self.require_mapping()?;
        self.map.journal().record(Edit::Record { name: LEARNED, key: 0, data: learned.to_vec() });
        self.map.submit();
        Ok(())
    }

    /// Returns once everything taken so far is on the disk. Without this call that takes up to half a second.
    pub fn commit(&self) -> Result<()> {
        self.store().flush()
    }

    /// Thins and solves the whole graph, and commits it. Mapping may go on afterwards.
    pub fn finish(&mut self) -> Result<()> {
        if self.mode != Mode::Localization {
            self.map.skeleton_mut().conclude();
        }
        self.solve(0)
    }

    /// Solves the whole graph and commits it. The newest `spared` views are not thinned yet.
    fn solve(&mut self, spared: usize) -> Result<()> {
        if self.mode == Mode::Localization {
            return Ok(());
        }
        self.map.skeleton_mut().solve();
        self.follow_skeleton();
        self.thin(spared);
        self.map.save_poses();
        self.map.journal().record(Edit::Shrink);
        self.map.submit();
        self.commit()
    }

    /// As [`Self::finish`], for a run that goes on: a new view whose links may yet be taken back is not thinned.
    #[cfg(feature = "ros")]
    pub fn checkpoint(&mut self) -> Result<()> {
        self.solve(thin::DELAY)
    }

    /// The correction of `robot`'s odometry. None before its first view since mapping began. A session that recognition
    /// has not attached yet has a guess with a huge covariance.
    pub fn map_from_odom(&self, robot: &str) -> Option<UncertainPose> {
        let id = *self.latest.get(robot)?;
        Some(self.located(id)?.compose(&UncertainPose::exact(self.view(id)?.odom_from_view.inverse())))
    }

    /// Whether `robot`'s newest view since mapping began lies in the main component.
    pub fn has_joined(&self, robot: &str) -> bool {
        self.latest.get(robot).is_some_and(|&id| self.is_attached(id))
    }

    /// What the Recognizer has yet to be told.
    pub fn take_feedback(&mut self) -> Vec<Feedback> {
        self.map.journal().take_feedback()
    }

    /// The changes since the last call. The first call gives the whole map.
    #[cfg(any(test, feature = "ros"))]
    pub fn take_changes(&mut self) -> super::Changes {
        self.map.journal().take_changes().unwrap_or_else(|| super::Changes {
            added: self.views().map(|(view, _)| view.id).collect(),
            links_added: self.links().copied().collect(),
            moved: true,
            ..Default::default()
        })
    }

    fn require_mapping(&self) -> Result<()> {
        if self.mode == Mode::Localization {
            return Err(Error::input(self.name(), "is open for localization only"));
        }
        self.store().check()
    }

    fn insert(&mut self, view: &Arc<View>, images: Option<[Vec<u8>; 2]>, map_from_odom: Option<Pose>) {
        let links = if self.mode == Mode::Unordered { Vec::new() } else { self.motion_links(view, map_from_odom) };
        self.map.offer_level(level_from_view(&self.map, view));
        self.map.skeleton_mut().add_view(view.id, Pose::identity());
        self.map.skeleton_mut().add_links(&links);
        self.map.enter(view.clone(), images);
        self.levelling.level(&mut self.map, view);
        self.footing.observe(&self.map, view).into_iter().for_each(|level| self.map.set_level(level));
        self.thinning.watch(&self.map, view);
    }

    /// The links that join a new view to its session, or its new session to the map.
    fn motion_links(&self, view: &View, map_from_odom: Option<Pose>) -> Vec<Link> {
        let mut links = motion::session_links(self, view);
        if links.is_empty() {
            let latest = self.latest.get(&view.robot).and_then(|&id| self.view(id));
            let last =
                latest.or_else(|| self.views().rev().map(|(last, _)| last).find(|last| last.robot == view.robot));
            let map_from_odom = self.map_from_odom(&view.robot).map(|known| known.pose).or(map_from_odom);
            links.extend(last.and_then(|last| motion::weak_link(self, last, view, map_from_odom)));
        }
        links
    }

    /// Offers the skeleton those `links` whose views have come, and keeps the others until they do.
    fn add_links(&mut self, links: impl IntoIterator<Item = Link>) {
        let is_ready = |link: &Link| self.has_held(link.from) && self.has_held(link.to);
        let (ready, early): (Vec<_>, Vec<_>) = links.into_iter().partition(is_ready);
        early.into_iter().for_each(|link| self.pending.hold_link(link));
        if !ready.is_empty() {
            self.map.skeleton_mut().add_links(&ready);
        }
        self.follow_skeleton();
    }

    fn follow_skeleton(&mut self) {
        self.map.follow_skeleton(true).iter().for_each(|link| self.thinning.note(link));
    }

    /// Stores a trail on its view, or on the view that replaced it.
    fn attach(&mut self, trail: Trail) {
        let session = trail.view.session;
        let (holder, holder_from_view) = self.thinning.holder(trail.view);
        let Some(serial) = self.table().get(holder).map(|entry| entry.serial) else { return };
        let mut trail = trail.moved_to(holder, &holder_from_view);
        self.map.run_mut().add(session, &trail);
        self.standstill.filter(session, &mut trail);
        if !trail.poses.is_empty() {
            self.map.journal().record(Edit::Trail { session, serial, trail });
            self.map.journal().record(Edit::LimitFrames(self.history_frames));
        }
    }

    fn thin(&mut self, spared: usize) {
        let may_get_a_successor = |map: &Map, id: ViewId| {
            let latest = map.view(id).and_then(|view| self.latest.get(&view.robot));
            latest.is_none_or(|latest| latest.session == id.session) && map.seen().last(id.session) == Some(id.index)
        };
        self.thinning.thin(&mut self.map, spared, may_get_a_successor);
    }
}
