//! The map's part in the sequence view, match, feedback, learn: the Mapper and the Localizer, joined.
//! `viewmap run` and the node `graph_optimizer` both go through it.

use std::path::Path;
use std::sync::Arc;

use super::Answer;
use crate::config::Config;
use crate::error::{Cause, Error, Result};
use crate::features::Model;
use crate::geometry::{Pose, UncertainPose};
use crate::localize::Localizer;
#[cfg(any(test, feature = "ros"))]
use crate::localize::Standing;
use crate::map::{History, Map, Mapper, Mode, Scope};
use crate::view::{Trail, View, ViewMatches};

/// While mapping, views go to the Mapper. While localizing they go to the Localizer, which only reads the map.
pub struct Backend {
    mapper: Mapper,
    localizer: Localizer,
    guard_band: u32,
}

impl Backend {
    /// With a `map_file`, creates or continues it.
    pub fn open(config: &Config, mode: Mode, map_file: Option<&Path>) -> Result<Self> {
        let Model { identity: model, vocabulary, .. } = Model::load(&config.features)?;
        let mapper = match map_file {
            Some(path) => Mapper::open(path, config, mode, &model)?,
            None => Mapper::new(config, mode, &model)?,
        };
        let localizer = Localizer::new(&config.localize, &config.check, vocabulary);
        Ok(Self { mapper, localizer, guard_band: config.recognition.guard_band })
    }

    pub fn map(&self) -> &Map {
        &self.mapper
    }

    pub fn mapper(&mut self) -> &mut Mapper {
        &mut self.mapper
    }

    pub fn is_mapping(&self) -> bool {
        self.mapper.mode() != Mode::Localization
    }

    /// Takes a view, and gives it without its images, to be matched. One that is unusable is left out with a warning.
    /// `base_from_body` is its robot's mount, where that is known.
    pub fn add_view(&mut self, view: Arc<View>, base_from_body: Option<Pose>) -> Result<Option<Arc<View>>> {
        leave_out_if_bad(if self.is_mapping() {
            base_from_body.into_iter().for_each(|mount| self.mapper.set_mount(&view.robot, mount));
            let guess = self.localizer.map_from_odom(&view.robot).map(|located| located.pose);
            self.mapper.add_view_near(view, guess).inspect(|view| {
                self.localizer.add_view(&self.mapper, view);
                self.localizer.follow(&self.mapper, &view.robot);
            })
        } else {
            let (view, _) = View::split_images(view);
            self.mapper.check_view(&view).map(|()| self.localizer.add_view(&self.mapper, &view)).map(|()| view)
        })
    }

    pub fn add_answer(&mut self, answer: &Answer) -> Result<()> {
        if !self.is_mapping() {
            self.localizer.add_matches(&self.mapper, &answer.matches);
            return Ok(());
        }
        answer.learned.iter().try_for_each(|learned| self.mapper.set_learned(learned))?;
        let mut matches = answer.matches.clone();
        if self.mapper.mode() == Mode::Mapping {
            matches.matches.extend(self.localizer.close_loop(&self.mapper, &answer.matches, self.guard_band));
        }
        self.mapper.add_matches(&matches)?;
        match self.mapper.view(matches.query).map(|view| view.robot.clone()) {
            Some(robot) if self.mapper.mode() == Mode::Mapping => self.locate_session(&robot, &matches),
            _ => Ok(()),
        }
    }

    /// A session that the graph has not joined to the map is localized in it, and joins where it is found.
    fn locate_session(&mut self, robot: &str, matches: &ViewMatches) -> Result<()> {
        self.localizer.follow(&self.mapper, robot);
        if !self.mapper.is_attached(matches.query) {
            self.localizer.add_matches(&self.mapper, matches);
            if let Some((matches, is_foreseen)) = self.localizer.matches(robot) {
                self.mapper.join(&matches, is_foreseen)?;
            }
            self.localizer.follow(&self.mapper, robot);
        }
        Ok(())
    }

    /// Says that `robot`'s odometry frame is at `map_from_odom`. That holds, unconfirmed, until a place is recognised.
    /// While mapping it does nothing to a session that has joined the map.
    pub fn give_pose(&mut self, robot: &str, map_from_odom: UncertainPose) {
        self.localizer.give_pose(&self.mapper, robot, &map_from_odom);
        if self.is_mapping() {
            self.localizer.follow(&self.mapper, robot);
        }
    }

    /// Says roughly where `robot`'s camera is, which tells look-alikes apart and gives no pose by itself.
    #[cfg(any(test, feature = "ros"))]
    pub fn set_hint(&mut self, robot: &str, map_from_camera: Pose) {
        self.localizer.set_hint(&self.mapper, robot, map_from_camera);
    }

    #[cfg(any(test, feature = "ros"))]
    pub fn standing(&self, robot: &str) -> Standing {
        self.localizer.standing(robot)
    }

    /// While localizing, the frames are kept in memory for [`Self::history`].
    pub fn add_trail(&mut self, trail: Trail) -> Result<()> {
        if self.is_mapping() {
            leave_out_if_bad(self.mapper.add_trail(trail))?;
        } else {
            self.localizer.add_trail(trail);
        }
        Ok(())
    }

    /// As [`Self::add_trail`], in constant memory, for a run with no end. Its history gets ever sparser, and while
    /// localizing it has none.
    #[cfg(any(feature = "ros", feature = "internals"))]
    pub fn add_endless_trail(&mut self, trail: Trail) -> Result<()> {
        const MAX_FRAMES: u64 = 8192;
        if self.is_mapping() {
            self.add_trail(trail)?;
            self.mapper.decimate_run(MAX_FRAMES);
        }
        Ok(())
    }

    /// The correction of `robot`'s odometry. None until its session has been found in the map, or given a pose.
    pub fn map_from_odom(&self, robot: &str) -> Option<UncertainPose> {
        let joined = self.mapper.map_from_odom(robot).filter(|_| self.mapper.has_joined(robot));
        joined.or_else(|| self.localizer.map_from_odom(robot))
    }

    /// The same, and while mapping, for a session that has not joined the map, a guess with a huge covariance.
    #[cfg(feature = "ros")]
    pub fn guessed_map_from_odom(&self, robot: &str) -> Option<UncertainPose> {
        self.map_from_odom(robot).or_else(|| self.mapper.map_from_odom(robot))
    }

    /// The frames that this run located, and its loops or fixes.
    pub fn history(&self) -> Result<History> {
        if self.is_mapping() {
            return self.mapper.history(Scope::Run);
        }
        let mut record = self.localizer.record();
        record.frames.sort_by_key(|&(stamp, _)| stamp);
        Ok(History { scope: Scope::Run, frames: record.frames, loops: record.loops })
    }

    /// The Localizer with the map that it reads.
    #[cfg(any(test, feature = "ros"))]
    pub fn localizer(&mut self) -> (&mut Localizer, &Map) {
        (&mut self.localizer, &self.mapper)
    }

    /// Switches between mapping and localization. Robots keep their poses. On an error nothing changes.
    #[cfg(any(test, feature = "ros"))]
    pub fn set_mode(&mut self, config: &Config, mode: Mode) -> Result<()> {
        match (self.is_mapping(), mode) {
            (true, Mode::Localization) => {
                let robots = self.mapper.suspend()?;
                robots.iter().for_each(|robot| self.localizer.follow(&self.mapper, robot));
                Ok(())
            }
            (false, Mode::Mapping | Mode::Unordered) => self.mapper.resume(config),
            _ => Ok(()),
        }
    }
}

/// One bad message must not end a run. A fault of the map file, such as a full disk, is passed on.
pub fn leave_out_if_bad<T>(outcome: Result<T>) -> Result<Option<T>> {
    match outcome {
        Err(error @ Error::BadInput(_)) if !matches!(error.cause(), Cause::DamagedMap | Cause::PermissionDenied) => {
            tracing::warn!("views: {error}; it is left out");
            Ok(None)
        }
        outcome => outcome.map(Some),
    }
}
