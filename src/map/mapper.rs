//! The Mapper: opening a map, its modes, and keeping the file in step with the skeleton.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::atlas::{Atlas, Entry};
use super::changes::Changes;
use super::file::{Edit, Store};
use super::grow::Early;
use super::history::Loop;
use super::level::Levelling;
use super::localize::Localizer;
use super::seen::Seen;
use super::thin::Thinning;
use crate::config::Config;
use crate::error::{Error, Result};
use crate::geometry::difference;
use crate::graph::{Joining, Link, LinkKind, Skeleton};
use crate::view::{Feedback, ViewId};

/// While mapping, a pose in the file is rewritten once it is off by this many metres, or a tenth as many radians.
const POSE_TOLERANCE: f64 = 0.002;
/// The name of the Recognizer's record in the file.
const LEARNED: &str = "learned";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    Mapping,
    /// Mapping from recognition alone, for views in no order.
    Unordered,
    /// The map and its file stay as they are.
    Localization,
}

/// The only writer of the map. It takes views, matches and trails in any order, and ignores repeats.
///
/// Poses are those of the left optical frame in the map frame, which is the first view's.
pub struct Mapper {
    pub(super) config: Config,
    pub(super) mode: Mode,
    pub(super) model: String,
    path: Option<PathBuf>,
    pub(super) store: Store,
    pub(super) skeleton: Skeleton,
    pub(super) atlas: Atlas,
    pub(super) seen: Seen,
    /// Each robot's newest view since mapping began.
    pub(super) latest: BTreeMap<String, ViewId>,
    /// The sessions that sent anything since the map was opened.
    pub(super) run: BTreeSet<u64>,
    pub(super) early: Early,
    pub(super) thinning: Thinning,
    pub(super) levelling: Levelling,
    pub(super) localizer: Localizer,
    /// What the call under way has to write. It reaches the file in one transaction.
    pub(super) edits: Vec<Edit>,
    pub(super) feedback: Vec<Feedback>,
    /// None until somebody asks.
    pub(super) changes: Option<Changes>,
}

impl Mapper {
    /// An empty map with no file. `model` names the descriptor model.
    pub fn new(config: &Config, mode: Mode, model: &str) -> Result<Self> {
        Self::load(Store::temporary(model)?, None, config, mode)
    }

    /// Creates or continues the map at `path`. For localization it must exist, and is only read.
    pub fn open(path: &Path, config: &Config, mode: Mode, model: &str) -> Result<Self> {
        let store = match mode {
            Mode::Localization => Store::read_only(path, Some(model))?,
            _ => Store::open(path, model)?,
        };
        Self::load(store, Some(path), config, mode)
    }

    /// Reads the map at `path`, whatever its descriptor model.
    pub fn read(path: &Path, config: &Config) -> Result<Self> {
        Self::load(Store::read_only(path, None)?, Some(path), config, Mode::Localization)
    }

    fn load(store: Store, path: Option<&Path>, config: &Config, mode: Mode) -> Result<Self> {
        let contents = store.contents(true)?;
        let joining = if mode == Mode::Unordered { Joining::Unordered } else { Joining::Sessions };
        let poses = contents.views.iter().map(|view| (view.id, view.pose));
        let skeleton = Skeleton::restore(&config.graph, joining, poses, contents.links);
        let (mut atlas, mut seen) = (Atlas::default(), Seen::default());
        for (stored, view) in contents.views.iter().zip(contents.data) {
            atlas.insert(Entry { view: Arc::new(view), serial: stored.serial, saved: stored.pose });
            seen.insert(stored.id, stored.id.index);
        }
        for (first, last) in contents.seen {
            seen.insert(first, last);
        }
        let mut mapper = Self {
            config: config.clone(),
            mode,
            model: contents.model,
            path: path.map(Path::to_owned),
            store,
            thinning: Thinning::resume(&atlas, &skeleton),
            skeleton,
            atlas,
            seen,
            latest: BTreeMap::new(),
            run: BTreeSet::new(),
            early: Early::default(),
            levelling: Levelling::new(contents.level_from_map, contents.mounts),
            localizer: Localizer::default(),
            edits: Vec::new(),
            feedback: Vec::new(),
            changes: None,
        };
        if mode != Mode::Localization {
            mapper.level_all();
        }
        Ok(mapper)
    }

    pub fn mode(&self) -> Mode {
        self.mode
    }

    /// The descriptor model that the map's views come from.
    pub fn model(&self) -> &str {
        &self.model
    }

    /// Switches between mapping and localization. Robots keep their poses. On an error nothing changes.
    ///
    /// A file that was opened only to read is read anew, since another process may have written it meanwhile.
    pub fn set_mode(&mut self, mode: Mode) -> Result<()> {
        if mode == Mode::Localization && self.mode != mode {
            self.finish()?;
            self.localizer = Localizer::default();
            for id in std::mem::take(&mut self.latest).into_values() {
                if let (Some(entry), Some(pose), true) = (self.atlas.get(id), self.located(id), self.is_attached(id)) {
                    self.localizer.start_at(&entry.view, &pose);
                }
            }
        } else if let (false, false, Some(path)) = (mode == Mode::Localization, self.store.is_writable(), &self.path) {
            let mut reopened = Self::open(path, &self.config, mode, &self.model)?;
            reopened.localizer = std::mem::take(&mut self.localizer);
            reopened.levelling.keep_mounts(&self.levelling);
            *self = reopened;
        }
        self.mode = mode;
        Ok(())
    }

    /// Returns once everything taken so far is on the disk. Without this call that takes up to half a second.
    pub fn commit(&self) -> Result<()> {
        self.store.flush()
    }

    /// Thins and solves the whole graph, and commits it. Mapping may go on afterwards.
    pub fn finish(&mut self) -> Result<()> {
        if self.mode == Mode::Localization {
            return Ok(());
        }
        self.skeleton.solve();
        self.follow_skeleton(true);
        self.thin(0);
        for (id, _) in self.skeleton.views().collect::<Vec<_>>() {
            self.save_pose(id, 0.0);
        }
        self.submit();
        self.commit()
    }

    /// Writes a consistent copy of the map. It replaces nothing but a map that nobody is writing.
    pub fn save_copy(&self, path: &Path) -> Result<()> {
        let own = self.path.as_ref().and_then(|own| own.canonicalize().ok());
        if own.is_some() && own == path.canonicalize().ok() { self.commit() } else { self.store.save_copy(path) }
    }

    /// What the Recognizer had learned when [`Self::set_learned`] was last called on this map.
    pub fn learned(&self) -> Result<Option<Vec<u8>>> {
        Ok(self.store.records(LEARNED)?.pop().map(|(_, data)| data))
    }

    /// Does nothing while localizing.
    pub fn set_learned(&mut self, learned: &[u8]) -> Result<()> {
        if self.mode != Mode::Localization {
            self.store.check()?;
            self.store.write(vec![Edit::Record { name: LEARNED, key: 0, data: learned.to_vec() }]);
        }
        Ok(())
    }

    /// What the Recognizer has yet to be told.
    pub fn take_feedback(&mut self) -> Vec<Feedback> {
        std::mem::take(&mut self.feedback)
    }

    /// The changes since the last call. The first call gives the whole map.
    pub fn take_changes(&mut self) -> Changes {
        self.changes.replace(Changes::default()).unwrap_or_else(|| Changes {
            added: self.views().map(|(view, _)| view.id).collect(),
            links_added: self.links().copied().collect(),
            moved: true,
            ..Changes::default()
        })
    }

    pub(super) fn require_mapping(&self) -> Result<()> {
        if self.mode == Mode::Localization {
            return Err(Error::input(self.store.name(), "is open for localization only"));
        }
        self.store.check()
    }

    /// Turns the skeleton's journal into edits, changes and feedback.
    /// New recognition links are loops if they were `measured`, and not if they were merged from others.
    pub(super) fn follow_skeleton(&mut self, measured: bool) {
        let journal = self.skeleton.take_changes();
        for link in &journal.links_removed {
            self.edits.push(Edit::Unlink(Box::new(*link)));
            self.changes.iter_mut().for_each(|changes| changes.remove_link(link));
        }
        for link in journal.rejected.iter().filter(|link| link.kind == LinkKind::Recognition) {
            self.edits.push(Edit::TakeBack { from: link.from, to: link.to });
            self.feedback.push(Feedback::Rejected { query: link.to, view: link.from });
        }
        for link in &journal.links_added {
            self.edits.push(Edit::Link(Box::new(*link)));
            self.changes.iter_mut().for_each(|changes| changes.links_added.push(*link));
            if measured && link.kind == LinkKind::Recognition {
                self.edits.extend(self.as_loop(link).map(Edit::Loop));
                self.thinning.note(link);
            }
        }
        for id in journal.moved {
            if let (true, Some(changes)) = (self.save_pose(id, POSE_TOLERANCE), &mut self.changes) {
                changes.moved |= changes.added.last() != Some(&id);
            }
        }
    }

    fn as_loop(&self, link: &Link) -> Option<Loop> {
        let (stamp_from, stamp_to) = (self.view(link.from)?.stamp, self.view(link.to)?.stamp);
        Some(Loop {
            from: link.from,
            to: link.to,
            stamp_from,
            stamp_to,
            inliers: link.inliers,
            from_from_to: link.pose,
        })
    }

    /// Rewrites the pose of `id` if the file's is off by more than `tolerance`, and says whether it was.
    fn save_pose(&mut self, id: ViewId, tolerance: f64) -> bool {
        let (Some(entry), Some(pose)) = (self.atlas.get_mut(id), self.skeleton.pose(id)) else { return false };
        let step = difference(&entry.saved, &pose);
        let off = step.fixed_rows::<3>(0).norm() + 10.0 * step.fixed_rows::<3>(3).norm();
        let stale = off.is_finite() && off > tolerance.max(1e-9);
        if stale {
            entry.saved = pose;
            self.edits.push(Edit::Move { serial: entry.serial, pose });
        }
        stale
    }

    /// Hands the edits of the call under way to the file.
    pub(super) fn submit(&mut self) {
        self.store.write(std::mem::take(&mut self.edits));
    }
}
