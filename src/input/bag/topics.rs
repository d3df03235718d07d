//! Chooses a bag's camera, calibration and motion topics.

use std::collections::BTreeMap;

use super::messages::Role;
use super::storage::Topic;
use crate::camera::CameraConfig;
use crate::input::InputOptions;
use crate::input::stream::{Side, Topics};

const IMAGE: &str = "sensor_msgs/Image";
const COMPRESSED: &str = "sensor_msgs/CompressedImage";
const INFO: &str = "sensor_msgs/CameraInfo";
const ODOMETRY: &str = "nav_msgs/Odometry";
const IMU: &str = "sensor_msgs/Imu";
const TF: [&str; 2] = ["tf2_msgs/TFMessage", "tf/tfMessage"];
/// What differs between the names of a left and a right topic.
const SIDE_WORDS: [(&str, &str); 7] = [
    ("left", "right"),
    ("Left", "Right"),
    ("infra1", "infra2"),
    ("fisheye1", "fisheye2"),
    ("cam0", "cam1"),
    ("camera0", "camera1"),
    ("image_0", "image_1"),
];
/// Topics that a message lists before it gives only their number.
const MAX_LISTED: usize = 30;

/// Whether a topic of this type can have a role.
pub fn is_used(kind: &str) -> bool {
    [IMAGE, COMPRESSED, INFO, ODOMETRY, IMU].contains(&kind) || TF.contains(&kind)
}

/// The type and the number of messages of each topic, by name.
#[derive(Default)]
pub struct Inventory(BTreeMap<String, (String, u64)>);

pub struct Selection {
    pub names: Topics,
    pub roles: BTreeMap<String, Role>,
}

impl Inventory {
    pub fn add(&mut self, topics: &[Topic]) {
        for topic in topics {
            let (_, count) = self.0.entry(topic.name.clone()).or_insert_with(|| (topic.kind.clone(), 0));
            *count = count.saturating_add(topic.messages);
        }
    }

    pub fn count(&self, name: &str) -> u64 {
        self.0.get(name).map_or(0, |(_, count)| *count)
    }

    /// The topics of one or two cameras. The error lists what the bag holds.
    pub fn select(&self, cameras: usize, options: &InputOptions, config: &CameraConfig) -> Result<Selection, String> {
        let explain = |cause| format!("{cause}; {}", self.listing());
        let mut selection = Selection { names: Topics::default(), roles: BTreeMap::new() };
        for (side, image) in [Side::Left, Side::Right].into_iter().zip(self.images(cameras, options).map_err(explain)?)
        {
            let role = if self.0[image].0 == IMAGE { Role::Image(side) } else { Role::CompressedImage(side) };
            selection.roles.insert(image.into(), role);
            selection.names.images[side as usize] = image.into();
            if options.calib.is_empty() {
                let missing = || explain(format!("has no camera_info for {image}; give the calibration with --calib"));
                let info =
                    self.info_of(image).filter(|info| !selection.roles.contains_key(*info)).ok_or_else(missing)?;
                selection.roles.insert(info.into(), Role::Info(side));
                selection.names.infos[side as usize] = info.into();
            }
        }
        selection
            .roles
            .extend(self.of(&TF).map(|name| (name.into(), Role::Tf { is_static: name.ends_with("tf_static") })));
        let is_wheels = |name: &str| name.contains("wheel") || name.ends_with("/odom") || name == "odom";
        let odometry = self.aid(&config.odometry_topic, ODOMETRY, is_wheels).map_err(explain)?;
        let imu = self.aid(&config.imu_topic, IMU, |_| true).map_err(explain)?;
        selection.roles.extend(odometry.map(|name| (name.into(), Role::Odometry)));
        selection.roles.extend(imu.map(|name| (name.into(), Role::Imu)));
        Ok(selection)
    }

    /// The topics of these types that have messages.
    fn of<'a>(&'a self, kinds: &[&str]) -> impl Iterator<Item = &'a str> {
        self.0
            .iter()
            .filter(|(_, (kind, count))| *count > 0 && kinds.contains(&kind.as_str()))
            .map(|(name, _)| name.as_str())
    }

    /// The topic that the user means, with or without a leading slash or `/compressed`.
    fn named(&self, wanted: &str, kinds: &[&str]) -> Result<&str, String> {
        let plain = wanted.trim().trim_matches('/');
        let is_meant =
            |name: &&str| matches!(name.trim_start_matches('/').strip_prefix(plain), Some("" | "/compressed"));
        self.of(kinds).find(is_meant).ok_or_else(|| format!("has no {} messages on {wanted}", kinds[0]))
    }

    fn images(&self, cameras: usize, options: &InputOptions) -> Result<Vec<&str>, String> {
        const KINDS: &[&str] = &[IMAGE, COMPRESSED];
        let named = |name: &Option<String>| name.as_ref().map(|name| self.named(name, KINDS)).transpose();
        let (left, right) = (named(&options.left_topic)?, named(&options.right_topic)?);
        let is_picture = |name: &&str| {
            !["/depth/", "_depth", "Depth", "/depth_", "disparity"].iter().any(|word| name.contains(word))
        };
        let mut groups: Vec<Vec<&str>> = match (left, right, cameras) {
            (Some(left), _, 1) => vec![vec![left]],
            (Some(left), Some(right), _) if left == right => {
                return Err(format!("{left} cannot be both left and right"));
            }
            (Some(left), Some(right), _) => vec![vec![left, right]],
            _ => self.of(KINDS).filter(is_picture).filter_map(|left| Some(vec![left, self.partner(left)?])).collect(),
        };
        groups.retain(|group| {
            left.is_none_or(|name| name == group[0])
                && right.is_none_or(|name| group.last() == Some(&name) || cameras == 1)
        });
        if groups.is_empty() && cameras == 1 {
            groups = self.of(KINDS).filter(is_picture).map(|name| vec![name]).collect();
        }
        // One camera often publishes its images in several forms, of which plain rectified ones cost the least.
        groups
            .sort_by_key(|group| (!group[0].contains("rect"), self.0[group[0]].0 != IMAGE, group[0].contains("color")));
        let mut distinct = groups.iter().map(|group| camera_of(group[0]));
        let cure = if cameras == 1 { "--left-topic" } else { "--left-topic and --right-topic" };
        match distinct.next() {
            None if cameras == 1 || self.of(KINDS).next().is_none() => Err("has no image topic".into()),
            None => Err(format!("has no stereo pair of image topics that can be told by name; name them with {cure}")),
            Some(first) if distinct.any(|other| other != first) => {
                Err(format!("has several cameras; choose with {cure}"))
            }
            Some(_) => Ok(groups[0][..cameras].to_vec()),
        }
    }

    fn partner(&self, left: &str) -> Option<&str> {
        let renamed = SIDE_WORDS.iter().filter(|(word, _)| left.contains(word)).flat_map(|(word, other)| {
            let last = left.rsplit_once(word).map(|(before, after)| format!("{before}{other}{after}"));
            last.into_iter().chain([left.replace(word, other)])
        });
        let found = renamed.filter_map(|name| self.0.get_key_value(&name));
        found
            .into_iter()
            .find(|(_, (kind, count))| *count > 0 && *kind == self.0[left].0)
            .map(|(name, _)| name.as_str())
    }

    /// The calibration whose name has the longest start in common with the image's, if that covers the camera's name.
    fn info_of(&self, image: &str) -> Option<&str> {
        let common = |name: &&str| name.bytes().zip(image.bytes()).take_while(|(a, b)| a == b).count();
        let best = self.of(&[INFO]).max_by_key(|name| (common(name), std::cmp::Reverse(name.len())))?;
        (common(&best) >= camera_of(image).len()).then_some(best)
    }

    /// `auto` takes the only likely topic, provided that TF can place its sensor.
    fn aid(&self, setting: &str, kind: &str, is_likely: fn(&str) -> bool) -> Result<Option<&str>, String> {
        match setting.trim() {
            "" | "none" => Ok(None),
            "auto" => {
                let is_truth = |name: &str| ["truth", "/gt", "mocap", "vicon"].iter().any(|word| name.contains(word));
                let likely: Vec<_> = self.of(&[kind]).filter(|name| is_likely(name) && !is_truth(name)).collect();
                Ok(likely.first().copied().filter(|_| likely.len() == 1 && self.of(&TF).next().is_some()))
            }
            name => self.named(name, &[kind]).map(Some),
        }
    }

    fn listing(&self) -> String {
        let mut topics: Vec<_> = self.0.iter().collect();
        topics.sort_by_key(|(_, (kind, _))| ![IMAGE, COMPRESSED, INFO].contains(&kind.as_str()));
        let describe = |(name, (kind, count)): &(&String, &(String, u64))| format!("{name:.200} ({count} {kind})");
        let listed = topics.iter().take(MAX_LISTED).map(describe).collect::<Vec<_>>().join(", ");
        match topics.len() {
            0 => "it holds no topics".into(),
            1..=MAX_LISTED => format!("it holds {listed}"),
            count => format!("it holds {listed} and {} more", count - MAX_LISTED),
        }
    }
}

/// The namespace of an image topic, which the camera's other topics share.
fn camera_of(image: &str) -> &str {
    let plain = image.strip_suffix("/compressed").unwrap_or(image);
    let namespace = plain.rsplit_once('/').map_or("", |(namespace, _)| namespace);
    ["/rect", "/raw", "/color", "/gray", "_gray", "_raw"]
        .iter()
        .fold(namespace, |namespace, form| namespace.trim_end_matches(form))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cursor::Wire;

    fn select(cameras: usize, names: &str, left: Option<&str>) -> Result<[[String; 2]; 2], String> {
        let topic = |name: &str| {
            let kind = [("info", INFO), ("compressed", COMPRESSED), ("", IMAGE)]
                .iter()
                .find(|end| name.ends_with(end.0))
                .unwrap()
                .1;
            Topic { id: 0, name: name.into(), kind: kind.into(), wire: Wire::Cdr, messages: 5 }
        };
        let both = names
            .split(' ')
            .flat_map(|name| [("left", "1"), ("right", "2")].map(|(a, b)| name.replace('*', a).replace('#', b)));
        let mut inventory = Inventory::default();
        inventory.add(&both.map(|name| topic(&name)).collect::<Vec<_>>());
        let options = InputOptions { left_topic: left.map(Into::into), ..InputOptions::default() };
        inventory
            .select(cameras, &options, &CameraConfig::default())
            .map(|found| [found.names.images, found.names.infos])
    }

    #[test]
    fn the_topics_of_common_drivers_are_found() {
        for (names, right, info) in [
            (
                "/c/infra#/image_rect_raw /c/infra#/camera_info /c/color/image_raw /c/depth/image_rect_raw",
                "/c/infra2/image_rect_raw",
                "/c/infra2/camera_info",
            ),
            (
                "/s/*/image_raw /s/*/image_rect/compressed /s/*/image_rect /s/*/camera_info",
                "/s/right/image_rect",
                "/s/right/camera_info",
            ),
            (
                "/zed/*/gray/rect/image /zed/*/gray/rect/camera_info /zed/*/camera_info",
                "/zed/right/gray/rect/image",
                "/zed/right/gray/rect/camera_info",
            ),
            (
                "/zed/*/image_rect_color /zed/*/camera_info /zed/*_raw_gray/image_raw_gray /zed/*_raw_gray/camera_info",
                "/zed/right/image_rect_color",
                "/zed/right/camera_info",
            ),
            ("/*_image/compressed /*_info", "/right_image/compressed", "/right_info"),
        ] {
            let [images, infos] = select(2, names, None).unwrap();
            assert_eq!([&images[1], &infos[1]], [right, info]);
        }
    }

    #[test]
    fn several_cameras_need_a_choice() {
        let names = "/front/*/image /front/*/camera_info /rear/*/image /rear/*/camera_info";
        let error = select(2, names, None).unwrap_err();
        assert!(error.contains("several cameras") && error.contains("/rear/left/image ("), "{error}");
        assert_eq!(select(2, names, Some("rear/left/image")).unwrap()[0][1], "/rear/right/image");
        assert_eq!(select(1, "/cam/image /cam/camera_info", None).unwrap()[1][0], "/cam/camera_info");
        assert!(
            select(2, "/s/*/image /s/left/camera_info", None)
                .unwrap_err()
                .contains("no camera_info for /s/right/image")
        );
    }
}
