//! What is peculiar to the bags of the RealSense Viewer and SDK, as librealsense's `ros_writer.cpp` writes them.
//!
//! A stream's topics lie in a namespace such as `/device_0/sensor_0/Depth_0`. Messages name no frame, so that
//! namespace serves as one. Mounts and the unit of depth are bare values, each on a topic of its own.

use std::collections::BTreeMap;

use super::storage::Storage;
use crate::cursor::Cursor;
use crate::input::stream::{Message, Transform, pose};

/// The type of a stream's `tf/N`: the pose of reference frame N in the stream's frame.
pub const MOUNT: &str = "geometry_msgs/Transform";
const OPTION: &str = "std_msgs/Float32";

/// The namespace of the stream that `topic` belongs to, if it is one of the Viewer's.
pub fn stream_of(topic: &str) -> Option<&str> {
    let stream = topic.rsplitn(3, '/').nth(2)?;
    let parts: Vec<_> = stream.split('/').collect();
    matches!(parts[..], ["", device, sensor, _] if device.starts_with("device_") && sensor.starts_with("sensor_"))
        .then_some(stream)
}

/// Gives a message of the Viewer's `topic` its stream's frame. Any other is left as it is.
pub fn name_frame(topic: &str, message: &mut Message) {
    let frame = match message {
        Message::Image(_, image) => &mut image.frame_id,
        Message::Info(_, info) => &mut info.frame_id,
        Message::Imu(imu) => &mut imu.frame_id,
        _ => return,
    };
    if let Some(stream) = stream_of(topic) {
        stream.clone_into(frame);
    }
}

/// The mount of every stream, as static transforms.
pub fn mounts(storage: &mut dyn Storage) -> Vec<Message> {
    let mount = |(topic, bytes): (String, Vec<u8>)| {
        let stream = stream_of(&topic)?;
        let device = stream.split('/').nth(1)?;
        let mut cursor = Cursor::plain(&bytes);
        Some(Message::Transform(Transform {
            stamp: 0,
            parent: format!("{device}/reference_{}", topic.rsplit('/').next()?),
            child: stream.to_owned(),
            parent_from_child: pose(cursor.floats()?, cursor.floats()?)?.inverse(),
            is_static: true,
        }))
    };
    first_messages(storage, MOUNT, |name| stream_of(name).is_some()).into_iter().filter_map(mount).collect()
}

/// Metres in a step of the depth images on `topic`. A D405 and an L515 do not count millimetres.
pub fn depth_unit(storage: &mut dyn Storage, topic: &str) -> Option<f64> {
    let (sensor, _) = stream_of(topic)?.rsplit_once('/')?;
    let wanted = format!("{sensor}/option/Depth_Units/value");
    let (_, bytes) = first_messages(storage, OPTION, |name| name.replace(' ', "_") == wanted).pop()?;
    Cursor::plain(&bytes).f32().map(f64::from).filter(|&unit| unit > 0.0 && unit <= 1.0)
}

/// The name and the first message of each wanted topic of this `kind`.
fn first_messages(storage: &mut dyn Storage, kind: &str, is_wanted: impl Fn(&str) -> bool) -> Vec<(String, Vec<u8>)> {
    let wanted =
        storage.topics().iter().filter(|topic| topic.kind == kind && topic.messages > 0 && is_wanted(&topic.name));
    let mut missing: BTreeMap<_, _> = wanted.map(|topic| (topic.id, topic.name.clone())).collect();
    let mut found = Vec::new();
    storage.rewind(missing.keys().copied().collect());
    while !missing.is_empty()
        && let Some((id, bytes)) = storage.next_message()
    {
        found.extend(missing.remove(&id).map(|name| (name, bytes)));
    }
    found
}
