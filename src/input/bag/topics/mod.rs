//! Chooses a bag's camera, calibration and motion topics.

mod cameras;
mod inventory;
mod motion;
mod names;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

pub use inventory::Inventory;

use self::cameras::{Candidate, Chooser};
use super::messages::Role;
use super::viewer;
use crate::camera::Chain;
use crate::input::recording::Request;
use crate::input::stream::{CameraKind, Channel, Side, Topics};

const IMAGE: &str = "sensor_msgs/Image";
const COMPRESSED: &str = "sensor_msgs/CompressedImage";
const IMAGES: [&str; 2] = [IMAGE, COMPRESSED];
const INFO: &str = "sensor_msgs/CameraInfo";
const ODOMETRY: &str = "nav_msgs/Odometry";
const IMU: &str = "sensor_msgs/Imu";
const TF: [&str; 2] = ["tf2_msgs/TFMessage", "tf/tfMessage"];
/// What image_transport's plugins add to a topic's name when they publish a `CompressedImage`.
const TRANSPORTS: [&str; 3] = ["/compressed", "/compressedDepth", "/zstd"];

/// Whether a topic of this type can have a role.
pub fn is_used(kind: &str) -> bool {
    [IMAGE, COMPRESSED, INFO, ODOMETRY, IMU].contains(&kind) || TF.contains(&kind)
}

#[derive(Default)]
pub struct Selection {
    /// At least one.
    pub cameras: Vec<Topics>,
    pub roles: BTreeMap<String, Role>,
    /// What else the user could have had.
    pub notes: Vec<String>,
}

/// The error lists what the bag holds.
pub fn select(inventory: &Inventory, request: &Request, chain: Option<&Chain>) -> Result<Selection, String> {
    let mut selection = Selection::default();
    let chooser = Chooser { inventory, options: &request.options, chain: chain.filter(|chain| chain.has_cameras()) };
    let selected = selection
        .add_cameras(&chooser, request.is_single)
        .and_then(|()| selection.add_motion(inventory, request, chain));
    selected.map(|()| selection).map_err(|cause| format!("{cause}; {}", inventory.listing()))
}

impl Selection {
    fn add_cameras(&mut self, chooser: &Chooser, is_single: bool) -> Result<(), String> {
        let candidates = if is_single { vec![chooser.single()?] } else { chooser.rig()? };
        for candidate in &candidates {
            match self.camera(chooser, candidate) {
                Ok((topics, roles)) => {
                    self.cameras.push(topics);
                    self.roles.extend(roles);
                }
                Err(cause) if self.cameras.is_empty() || !chooser.options.cameras.is_empty() => return Err(cause),
                Err(cause) => self.notes.push(format!("a camera is left out: the bag {cause}")),
            }
        }
        if let Some(depth) = chooser.spare_depth(&candidates[0]).filter(|_| !is_single) {
            self.notes.push(format!("the stereo pair is used; with its projector on, prefer --depth-topic {depth}"));
        }
        Ok(())
    }

    /// The next camera's topics, with their roles.
    fn camera(&self, chooser: &Chooser, candidate: &Candidate) -> Result<(Topics, BTreeMap<String, Role>), String> {
        let (inventory, kind) = (chooser.inventory, candidate.kind);
        let (mut topics, mut roles) = (Topics { kind, ..Topics::default() }, BTreeMap::new());
        for (side, image) in Side::BOTH.into_iter().zip(candidate.images).take(kind.image_count()) {
            if self.roles.contains_key(image) {
                return Err(format!("has {image} in two cameras"));
            }
            let channel = Channel { camera: self.cameras.len(), side };
            let role =
                if inventory.kind(image) == IMAGE { Role::Image(channel) } else { Role::CompressedImage(channel) };
            roles.insert(image.to_owned(), role);
            topics.images[side as usize] = image.into();
            let fits = inventory.of(&[INFO]).filter_map(|info| Some((names::info_fit(info, image)?, info)));
            let best = fits.max_by_key(|(fit, info)| (*fit, std::cmp::Reverse(info.len()))).map(|(_, info)| info);
            let is_free = |info: &&str| !roles.contains_key(*info) && !self.roles.contains_key(*info);
            match best.filter(is_free).filter(|_| kind != CameraKind::SideBySide) {
                Some(info) => {
                    roles.insert(info.to_owned(), Role::Info(channel));
                    topics.infos[side as usize] = info.into();
                }
                None if chooser.chain.is_some() || side as usize >= kind.calibration_count() => {}
                None => return Err(format!("has no camera_info for {image}; give the calibration with --calib")),
            }
        }
        Ok((topics, roles))
    }

    /// With `auto`, a sensor is taken if TF or the calibration can place it.
    fn add_motion(&mut self, inventory: &Inventory, request: &Request, chain: Option<&Chain>) -> Result<(), String> {
        let (options, config) = (&request.options, &request.parameters.camera);
        let mut roles: Vec<_> =
            inventory.of(&TF).map(|name| (name, Role::Tf { is_static: name.ends_with("tf_static") })).collect();
        let has_tf = !roles.is_empty() || inventory.of(&[viewer::MOUNT]).any(|name| viewer::stream_of(name).is_some());
        let calibration = chain.and_then(Chain::imu);
        match config.imu_topic.trim() {
            _ if options.no_imu => {}
            "auto" => {
                let found =
                    motion::imu(inventory, calibration.map_or("", |imu| &imu.topic), &self.cameras[0].images[0]);
                if has_tf || calibration.is_some_and(|imu| imu.chain_from_imu.is_some()) {
                    roles.extend(found);
                } else if let Some((name, _)) = found.first() {
                    self.notes.push(format!("{name} is left out, as the bag has no TF; give its mount with --calib"));
                }
            }
            name => roles.extend(motion::imu_roles(inventory, inventory.named(name, &[IMU])?)),
        }
        let wheels = match config.odometry_topic.trim() {
            _ if options.no_wheels => None,
            "auto" => motion::wheels(inventory).filter(|_| has_tf),
            name => Some(inventory.named(name, &[ODOMETRY])?),
        };
        roles.extend(wheels.map(|name| (name, Role::Odometry)));
        self.roles.extend(roles.into_iter().map(|(name, role)| (name.to_owned(), role)));
        Ok(())
    }
}
