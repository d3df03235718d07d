//! What the name of a topic says.

use super::TRANSPORTS;

/// What differs between the names of a left and a right topic.
const SIDE_WORDS: [(&str, &str); 12] = [
    ("left", "right"),
    ("Left", "Right"),
    ("LEFT", "RIGHT"),
    ("infra1", "infra2"),
    ("Infrared_1", "Infrared_2"),
    ("fisheye1", "fisheye2"),
    ("Fisheye_1", "Fisheye_2"),
    ("cam0", "cam1"),
    ("cam2", "cam3"),
    ("camera0", "camera1"),
    ("cam_0", "cam_1"),
    ("image_0", "image_1"),
];

/// Its runs of letters and digits, in lower case.
pub fn words(topic: &str) -> Vec<String> {
    topic
        .split(|letter: char| !letter.is_alphanumeric())
        .filter(|word| !word.is_empty())
        .map(str::to_lowercase)
        .collect()
}

pub fn has_any_word(topic: &str, wanted: &[&str]) -> bool {
    words(topic).iter().any(|word| wanted.contains(&word.as_str()))
}

/// The names that the right topic may have, if `left` is a left one.
pub fn right_names(left: &str) -> impl Iterator<Item = String> {
    SIDE_WORDS.iter().filter(move |(word, _)| left.contains(word)).flat_map(move |(word, other)| {
        let last = left.rsplit_once(word).map(|(before, after)| format!("{before}{other}{after}"));
        last.into_iter().chain([left.replace(word, other)])
    })
}

pub fn without_transport(topic: &str) -> &str {
    TRANSPORTS.iter().find_map(|transport| topic.strip_suffix(transport)).unwrap_or(topic)
}

/// The lower, the better this form of a depth topic. `/compressed` comes last: its JPEG cannot hold depth, and the
/// transport then publishes empty messages.
pub fn depth_transport_rank(topic: &str) -> usize {
    ["/compressedDepth", "/zstd", "/compressed"].iter().position(|end| topic.ends_with(end)).map_or(0, |at| at + 1)
}

/// Whether it says depth, and not only of the camera as a whole or of what an image is warped to.
pub fn is_depth(topic: &str) -> bool {
    let words = words(without_transport(topic));
    let is_depth_at = |at: usize| {
        let (before, after) = (at.checked_sub(1).map(|last| words[last].as_str()), words.get(at + 1));
        words[at] == "depth" && before != Some("to") && after.is_none_or(|word| word != "camera" && word != "cam")
    };
    // An OAK calls its depth `stereo`.
    (0..words.len()).any(is_depth_at) || topic.ends_with("/compressedDepth") || topic.contains("oak/stereo/image_raw")
}

/// Whether it is neither a camera's picture nor its depth.
pub fn is_derived(topic: &str) -> bool {
    has_any_word(topic, &["disparity", "confidence"]) || topic.contains("_to_depth")
}

/// The namespace of an image topic, which the camera's other topics share.
pub fn camera_of(image: &str) -> &str {
    let namespace = without_transport(image).rsplit_once('/').map_or("", |(namespace, _)| namespace);
    let forms = ["/rect", "/raw", "/color", "/gray", "_gray", "_raw"];
    forms.iter().fold(namespace, |namespace, form| namespace.trim_end_matches(form))
}

/// The innermost namespace that holds both topics.
pub fn common_namespace<'a>(one: &'a str, other: &str) -> &'a str {
    let (one, other) = (without_transport(one), without_transport(other));
    let length = one.bytes().zip(other.bytes()).take_while(|(a, b)| a == b).count();
    &one[..one.as_bytes()[..length].iter().rposition(|&byte| byte == b'/').unwrap_or(0)]
}

/// How well `info` fits as the calibration of `image`: the more the better. None if it is another camera's.
pub fn info_fit(info: &str, image: &str) -> Option<(bool, usize)> {
    let (own, others) = (words(&info.replace("camera_info", "")), words(image));
    let own: Vec<_> = own.iter().filter(|word| *word != "info").collect();
    let mut rest = others.iter();
    if own.iter().all(|word| rest.any(|other| other == *word)) {
        return Some((true, own.len()));
    }
    let shared = info.bytes().zip(image.bytes()).take_while(|(a, b)| a == b).count();
    (shared > camera_of(image).len()).then_some((false, shared))
}
