//! The optimizer's services.

use std::collections::BTreeMap;

use r2r::geometry_msgs::msg::PoseWithCovarianceStamped;
use r2r::std_srvs::srv::Trigger;
use r2r::viewmap::srv::{GetViews, Locate, MapFile, SetMode};

use super::GraphOptimizer;
use super::resume::Opened;
use super::starts::{Recall, Starts};
use crate::config::NodeMode;
use crate::error::{Error, Result};
use crate::map::Mode;
use crate::pipeline::Backend;
use crate::ros::convert::{base_pose, header, read_matches, read_pose, write_uncertain};
use crate::ros::reply::{given_path, reply};
use crate::ros::runtime::{Host, expand_home};
use crate::view::View;

pub fn serve(host: &mut Host<GraphOptimizer>) -> Result<()> {
    host.serve::<MapFile::Service>("save_map", |node, ask| reply!(MapFile::Response, node.save(&ask.path)))?;
    host.serve::<MapFile::Service>("load_map", |node, ask| {
        reply!(MapFile::Response, node.load(&ask.path, Recall::Hint))
    })?;
    host.serve::<SetMode::Service>("set_mode", |node, ask| reply!(SetMode::Response, node.set_mode(&ask.mode)))?;
    host.serve::<Trigger::Service>("reset", |node, _| reply!(Trigger::Response, node.reset()))?;
    host.serve::<Trigger::Service>("pause", |node, _| Trigger::Response { success: true, message: node.pause() })?;
    host.serve::<Trigger::Service>("resume", |node, _| Trigger::Response { success: true, message: node.resume() })?;
    host.serve::<Locate::Service>("locate", |node, ask| reply!(Locate::Response, node.locate(&ask), with fields))?;
    host.serve::<GetViews::Service>(
        "get_views",
        |node, ask| reply!(GetViews::Response, node.recognizer.page(node.backend.mapper(), &ask), with fields),
    )
}

impl GraphOptimizer {
    fn save(&mut self, path: &str) -> Result<String> {
        // A file that has failed, as on a full disk, must not stand in the way of a copy.
        self.backend.mapper().checkpoint().unwrap_or_else(|error| tracing::warn!("{error}"));
        self.is_changed = true;
        self.backend.map().save_copy(&given_path(path)?)?;
        Ok(format!("saved {} views to {path}", self.backend.map().skeleton().len()))
    }

    fn load(&mut self, path: &str, recall: Recall) -> Result<String> {
        let Some(backend) = self.open_other(path)? else { return Ok(format!("{path} is the map that is open")) };
        self.replace(backend, path, recall);
        Ok(format!("opened {path}, with {} views", self.backend.map().skeleton().len()))
    }

    /// The map at `path` in the present mode. None if it is the one that is being mapped into.
    pub(super) fn open_other(&mut self, path: &str) -> Result<Option<Backend>> {
        let file = given_path(path)?.canonicalize().map_err(|error| Error::input(path, error))?;
        let is_open = expand_home(&self.map_file()).canonicalize().is_ok_and(|open| open == file);
        if is_open && self.backend.is_mapping() {
            return Ok(None);
        }
        Backend::open(&self.config, self.backend.mapper().mode(), Some(&file)).map(Some)
    }

    fn set_mode(&mut self, name: &str) -> Result<String> {
        let mode = match name.trim().to_lowercase().as_str() {
            "mapping" => NodeMode::Mapping,
            "localization" | "localisation" => NodeMode::Localization,
            _ => return Err(Error::input(format!("mode `{name}`"), "expected mapping or localization")),
        };
        if self.backend.mapper().mode() != mode.into() {
            self.backend.set_mode(&self.config, mode.into())?;
            self.note_opened(self.map_file());
            self.recognizer.start_over();
            self.is_changed = true;
        }
        Ok(if self.backend.is_mapping() { "mapping" } else { "localizing; the map stays as it is" }.into())
    }

    fn reset(&mut self) -> Result<String> {
        let file = self.map_file();
        if !self.backend.is_mapping() && !file.is_empty() {
            return self
                .load(&file, Recall::Nothing)
                .map(|_| format!("forgot where the robots are; {file} is unchanged"));
        }
        self.replace(Backend::open(&self.config, Mode::Mapping, None)?, "", Recall::Nothing);
        let kept = if file.is_empty() { String::new() } else { format!("; {file} is closed and keeps the old one") };
        Ok(format!("started an empty map with no file{kept}"))
    }

    fn pause(&mut self) -> String {
        self.is_paused = true;
        "paused: odometry and poses go on, but views are left out of the map".into()
    }

    fn resume(&mut self) -> String {
        self.is_paused = false;
        "resumed".into()
    }

    /// A fix of a robot's current frame also localizes that robot.
    fn locate(&mut self, request: &Locate::Request) -> Result<(String, Locate::Response)> {
        let (view, mount) = (View::from_bytes(&request.view.data)?, read_pose(&request.view.mount)?);
        let is_mapping = self.backend.is_mapping();
        let (localizer, map) = self.backend.localizer();
        let fix = localizer.relocalize(map, &view, &read_matches(&request.matches)?)?;
        if !is_mapping
            && self.sources.get(&view.robot).is_some_and(|source| source.sender == request.view.delivery.sender)
        {
            localizer.adopt(&view.robot, &view.odom_from_view, &fix);
            self.is_changed = true;
        }
        let base_from_view = mount * view.provenance.body_from_view;
        let pose = PoseWithCovarianceStamped {
            header: header(view.stamp, &self.config.node.map_frame),
            pose: write_uncertain(&base_pose(&map.level_from_map(), &fix.map_from_camera, &base_from_view)),
        };
        let message = format!("located by {} feature matches", fix.inliers);
        Ok((message, Locate::Response { pose, inliers: fix.inliers, ..Default::default() }))
    }

    pub(super) fn replace(&mut self, backend: Backend, path: &str, recall: Recall) {
        let mut old = std::mem::replace(&mut self.backend, backend);
        self.starts.finish(&old);
        // No robot has a place in the new map yet, and finishing the old one may take long.
        self.live.correct(BTreeMap::new());
        old.mapper().finish().unwrap_or_else(|error| tracing::warn!("{error}"));
        let path = expand_home(path).to_string_lossy().into_owned();
        self.starts = Starts::new(&path, &self.backend, recall);
        self.note_opened(std::path::absolute(&path).map_or(path, |whole| whole.to_string_lossy().into_owned()));
        self.recognizer.start_over();
        self.sources.clear();
        (self.failure, self.is_changed) = (None, true);
    }

    /// Keeps the parameters, and the node's next life, true to the map and mode that it has.
    fn note_opened(&self, map_file: String) {
        let mode = if self.backend.is_mapping() { NodeMode::Mapping } else { NodeMode::Localization };
        self.settings.write(|node| (node.map_file, node.mode) = (map_file.clone(), mode));
        self.resumption.note(Opened { map_file, mode });
    }

    fn map_file(&self) -> String {
        self.settings.read(|node| node.map_file.clone())
    }
}
