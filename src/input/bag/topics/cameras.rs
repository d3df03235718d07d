//! Chooses a bag's cameras.

use super::names::{
    camera_of, common_namespace, depth_transport_rank, has_any_word, is_depth, is_derived, right_names,
    without_transport,
};
use super::{IMAGE, IMAGES, Inventory, TF};
use crate::camera::Chain;
use crate::input::InputOptions;
use crate::input::depth::says_registered;
use crate::input::stream::CameraKind;
use crate::rig::MAX_CAMERAS;

/// A camera's image topics. The second is empty where it has one only.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Candidate<'a> {
    pub kind: CameraKind,
    pub images: [&'a str; 2],
}

impl<'a> Candidate<'a> {
    fn of(first: &'a str, second: &'a str, is_depth: bool) -> Result<Self, String> {
        if first == second {
            return Err(format!("{first} cannot be both left and {}", if is_depth { "depth" } else { "right" }));
        }
        Ok(Self { kind: if is_depth { CameraKind::Depth } else { CameraKind::Stereo }, images: [first, second] })
    }

    /// Whether the two are forms of one device, such as its raw and rectified images, or its stereo pair and depth.
    fn is_same_device(&self, other: &Self) -> bool {
        let device = |one: &Self| common_namespace(one.images[0], one.images[1]).to_owned();
        camera_of(self.images[0]) == camera_of(other.images[0])
            || (self.kind != other.kind && device(self) == device(other))
            || (self.kind == CameraKind::Depth && self.images[0] == other.images[0])
    }
}

pub struct Chooser<'a> {
    pub inventory: &'a Inventory,
    pub options: &'a InputOptions,
    /// The user's calibration, if it has cameras.
    pub chain: Option<&'a Chain>,
}

impl<'a> Chooser<'a> {
    /// The left or only camera.
    pub fn single(&self) -> Result<Candidate<'a>, String> {
        let mut found: Vec<_> = self.pairs().iter().map(|pair| pair.images[0]).collect();
        match self.named(&self.options.left_topic)? {
            Some(name) => found = vec![name],
            None if found.is_empty() => found = self.pictures(),
            None => {}
        }
        let first = found.first().ok_or("has no image topic")?;
        if found.iter().any(|other| camera_of(other) != camera_of(first)) {
            return Err("has several cameras; choose with --left-topic".into());
        }
        Ok(Candidate { kind: CameraKind::Single, images: [first, ""] })
    }

    /// The cameras that the user names, else those that the calibration names, else all that can be placed.
    pub fn rig(&self) -> Result<Vec<Candidate<'a>>, String> {
        let options = self.options;
        if options.cameras.len() > MAX_CAMERAS {
            return Err(format!("--camera is given {} times; the limit is {MAX_CAMERAS}", options.cameras.len()));
        }
        if !options.cameras.is_empty() {
            return options.cameras.iter().map(|topics| self.described(topics)).collect();
        }
        let (left, depth) = (self.named(&options.left_topic)?, self.named(&options.depth_topic)?);
        let second = depth.or(self.named(&options.right_topic)?);
        let mut found = match (left, second) {
            (Some(left), Some(second)) => return Ok(vec![Candidate::of(left, second, depth.is_some())?]),
            (None, Some(name)) if depth.is_some() => self.depth_cameras(vec![name]),
            (None, None) if !self.calibrated_pairs().is_empty() => return Ok(self.calibrated_pairs()),
            _ => self.all(),
        };
        found
            .retain(|one| [left, second].iter().zip(one.images).all(|(name, own)| name.is_none_or(|name| name == own)));
        let mut devices: Vec<Candidate> = Vec::new();
        for candidate in found {
            if !devices.iter().any(|known| known.is_same_device(&candidate)) {
                devices.push(candidate);
            }
        }
        self.settle(devices, left)
    }

    fn settle(&self, mut devices: Vec<Candidate<'a>>, left: Option<&'a str>) -> Result<Vec<Candidate<'a>>, String> {
        let pairs = self.chain.map(|chain| chain.pairs().len());
        let can_place = pairs.map_or(self.inventory.of(&TF).next().is_some(), |pairs| pairs >= devices.len());
        let is_stereo = |device: &Candidate| device.kind == CameraKind::Stereo;
        if devices.len() > MAX_CAMERAS || (devices.len() > 1 && !can_place) {
            devices.retain(is_stereo);
            if devices.len() != 1 {
                return Err(format!(
                    "has several cameras, but more than {MAX_CAMERAS} or no TF or calibration chain to place them; \
                     choose with --left-topic or --camera"
                ));
            }
        }
        let is_rear = |name| has_any_word(name, &["rear", "back"]);
        devices.sort_by_key(|one| (!has_any_word(one.images[0], &["front"]), is_rear(one.images[0]), !is_stereo(one)));
        let pictures = left.map_or_else(|| self.pictures(), |name| vec![name]);
        let is_one_camera = pictures.iter().all(|name| camera_of(name) == camera_of(pictures[0]));
        match pictures.first() {
            _ if !devices.is_empty() => Ok(devices),
            Some(both) if is_one_camera && pairs > Some(0) && right_names(both).next().is_none() => {
                Ok(vec![Candidate { kind: CameraKind::SideBySide, images: [both, ""] }])
            }
            Some(_) => Err("has no stereo pair of image topics that can be told by name, and no depth topic; name \
                 them with --left-topic and --right-topic or --depth-topic, or give --calib for images side by side"
                .into()),
            None => Err("has no image topic".into()),
        }
    }

    /// Every way to use the bag's images, the best first. A pair needs no projector, so it comes before depth, unless
    /// the user's calibration has none.
    fn all(&self) -> Vec<Candidate<'a>> {
        let depths = self.inventory.of(&IMAGES).filter(|name| is_depth(name) && !is_derived(name));
        let mut kinds = [self.pairs(), self.depth_cameras(depths.collect())];
        if self.chain.is_some_and(|chain| chain.pairs().is_empty()) {
            kinds.reverse();
        }
        kinds.concat()
    }

    /// A depth topic of the same device as `camera`, which `--depth-topic` could choose.
    pub fn spare_depth(&self, camera: &Candidate) -> Option<&'a str> {
        let is_other_form = |other: &Candidate| other.kind != camera.kind && other.is_same_device(camera);
        self.all()
            .into_iter()
            .find(|other| other.kind == CameraKind::Depth && is_other_form(other))
            .map(|one| one.images[1])
    }

    fn named(&self, name: &Option<String>) -> Result<Option<&'a str>, String> {
        name.as_ref().map(|name| self.inventory.named(name, &IMAGES)).transpose()
    }

    /// The camera of one `--camera`.
    fn described(&self, topics: &str) -> Result<Candidate<'a>, String> {
        let named = |name| self.inventory.named(name, &IMAGES);
        if let Some((first, second)) = topics.split_once(',') {
            return Candidate::of(named(first)?, named(second)?, is_depth(second));
        }
        let name = named(topics)?;
        let found = self.all().into_iter().find(|candidate| candidate.images.contains(&name));
        found.ok_or_else(|| format!("has no partner or depth for {name} by name; give both topics, as --camera A,B"))
    }

    /// The pairs whose topics the user's calibration names.
    fn calibrated_pairs(&self) -> Vec<Candidate<'a>> {
        let found = |names: [&str; 2]| {
            let [left, right] = names.map(|name| self.inventory.named(name, &IMAGES).ok().filter(|_| !name.is_empty()));
            Candidate::of(left?, right?, false).ok()
        };
        self.chain.iter().flat_map(|chain| chain.pairs()).filter_map(found).take(MAX_CAMERAS).collect()
    }

    /// The topics of cameras' pictures. One camera often has several forms, of which plain rectified ones cost the least.
    fn pictures(&self) -> Vec<&'a str> {
        let mut names: Vec<_> =
            self.inventory.of(&IMAGES).filter(|name| !is_depth(name) && !is_derived(name)).collect();
        names.sort_by_key(|name| {
            (
                !name.contains("rect"),
                self.inventory.kind(name) != IMAGE,
                !name.ends_with("/zstd"),
                name.contains("color"),
            )
        });
        names
    }

    fn pairs(&self) -> Vec<Candidate<'a>> {
        let pair = |left: &'a str| {
            let alike =
                || self.inventory.of(&IMAGES).filter(|name| self.inventory.kind(name) == self.inventory.kind(left));
            let right = right_names(left).find_map(|right| alike().find(|name| *name == right))?;
            Candidate::of(left, right, false).ok()
        };
        self.pictures().into_iter().filter_map(pair).collect()
    }

    /// Each of `depths` with the picture whose name is nearest, registered and uncompressed ones first.
    fn depth_cameras(&self, mut depths: Vec<&'a str>) -> Vec<Candidate<'a>> {
        depths.sort_by_key(|name| (!says_registered(name), depth_transport_rank(name)));
        let camera = |depth: &'a str| {
            let nearness = |picture: &&str| {
                let is_colour = has_any_word(picture, &["color", "colour", "rgb"]);
                let is_second = has_any_word(picture, &["right", "infra2"]);
                (common_namespace(picture, depth).len(), !is_second, is_colour)
            };
            Candidate::of(
                self.pictures()
                    .into_iter()
                    .filter(|name| without_transport(name) != without_transport(depth))
                    .rev()
                    .max_by_key(nearness)?,
                depth,
                true,
            )
            .ok()
        };
        depths.into_iter().filter_map(camera).collect()
    }
}
