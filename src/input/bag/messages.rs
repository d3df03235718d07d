//! Decodes the message types that we use. ROS 1 and ROS 2 give them the same fields, but for the header.

use nalgebra::Vector3;

use crate::camera::{CameraInfo, RawLayout, Stamp};
use crate::cursor::{Cursor, Wire};
use crate::input::stream::{Channel, Image, Imu, Layout, Message, OdometryFields, Reckoner, Transform, pose};
use crate::limits::MAX_TF_FRAMES;

/// No distortion model has more coefficients.
const MAX_COEFFICIENTS: u32 = 64;

/// What a topic is to us.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Image(Channel),
    CompressedImage(Channel),
    Info(Channel),
    Tf { is_static: bool },
    Odometry,
    Imu(ImuPart),
}

/// What the messages of an IMU's topic hold.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ImuPart {
    Both,
    Gyroscope,
    Accelerometer,
}

/// None if `bytes` are not a message of that type. Transforms and poses that are not rigid are left out.
pub fn decode(role: Role, wire: Wire, bytes: &[u8], wheels: &mut Reckoner) -> Option<Vec<Message>> {
    let cursor = &mut Cursor::message(bytes, wire)?;
    Some(match role {
        Role::Image(channel) | Role::CompressedImage(channel) => vec![Message::Image(channel, image(cursor, role)?)],
        Role::Info(channel) => vec![Message::Info(channel, camera_info(cursor)?.into())],
        Role::Tf { is_static } => transforms(cursor, is_static)?,
        Role::Odometry => {
            let fields = OdometryFields {
                stamp: header(cursor)?.0,
                child: cursor.text()?,
                pose: pose(cursor.floats()?, cursor.floats()?),
                pose_covariance: &cursor.floats::<36>()?,
                twist: cursor.floats()?,
                twist_covariance: &cursor.floats::<36>()?,
            };
            Vec::from_iter(wheels.add(fields).map(Message::Odometry))
        }
        Role::Imu(part) => vec![Message::Imu(imu(cursor, part)?)],
    })
}

fn header(cursor: &mut Cursor) -> Option<(Stamp, String)> {
    if cursor.wire == Wire::Ros1 {
        cursor.u32()?;
    }
    Some((cursor.time()?, cursor.text()?))
}

fn image(cursor: &mut Cursor, role: Role) -> Option<Image> {
    let (stamp, frame_id) = header(cursor)?;
    let layout = if let Role::Image(_) = role {
        let (height, width, encoding) = (cursor.u32()?, cursor.u32()?, cursor.text()?);
        Layout::Raw(RawLayout { width, height, encoding, is_bigendian: cursor.u8()? != 0, step: cursor.u32()? })
    } else {
        Layout::Compressed { format: cursor.text()? }
    };
    Some(Image { stamp, frame_id, layout, data: cursor.counted()?.to_vec() })
}

fn camera_info(cursor: &mut Cursor) -> Option<CameraInfo> {
    let ((_, frame_id), height, width, distortion_model) =
        (header(cursor)?, cursor.u32()?, cursor.u32()?, cursor.text()?);
    let count = cursor.u32().filter(|&count| count <= MAX_COEFFICIENTS)?;
    let d = (0..count).map(|_| cursor.u64().map(f64::from_bits)).collect::<Option<_>>()?;
    let (k, r, p, binning) = (cursor.floats()?, cursor.floats()?, cursor.floats()?, [cursor.u32()?, cursor.u32()?]);
    let [x, y, rows, columns] = [cursor.u32()?, cursor.u32()?, cursor.u32()?, cursor.u32()?];
    Some(CameraInfo { width, height, distortion_model, d, k, r, p, binning, roi: [x, y, columns, rows], frame_id })
}

fn transforms(cursor: &mut Cursor, is_static: bool) -> Option<Vec<Message>> {
    let mut links = Vec::new();
    for _ in 0..cursor.u32()?.min(MAX_TF_FRAMES as u32) {
        let ((stamp, parent), child) = (header(cursor)?, cursor.text()?);
        let link = |parent_from_child| Transform { stamp, parent, child, parent_from_child, is_static };
        links.extend(pose(cursor.floats()?, cursor.floats()?).map(link).map(Message::Transform));
    }
    Some(links)
}

fn imu(cursor: &mut Cursor, part: ImuPart) -> Option<Imu> {
    let ((stamp, frame_id), _orientation) = (header(cursor)?, cursor.floats::<13>()?);
    let mut read = || Some(Imu::part(Vector3::from(cursor.floats::<3>()?), &cursor.floats::<9>()?));
    let angular_velocity = read()?.filter(|_| part != ImuPart::Accelerometer);
    let acceleration = read()?.filter(|_| part != ImuPart::Gyroscope);
    Some(Imu { stamp, frame_id, angular_velocity, acceleration })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::input::stream::Side;

    #[test]
    fn cdr_is_read_in_both_byte_orders() {
        for (order, number) in [(1, u32::to_le_bytes as fn(u32) -> [u8; 4]), (0, u32::to_be_bytes)] {
            let [seconds, nanoseconds, two, one] = [5, 7, 2, 1].map(number);
            let bytes =
                [[0, order, 0, 0], seconds, nanoseconds, two, *b"c\0__", one, *b"\0___", two, [8, 9, 0, 0]].concat();
            let decoded =
                decode(Role::CompressedImage(Side::Left.into()), Wire::Cdr, &bytes, &mut Reckoner::default()).unwrap();
            let [Message::Image(_, image)] = &decoded[..] else { panic!("{decoded:?}") };
            assert_eq!((image.stamp, image.frame_id.as_str(), &image.data[..]), (5_000_000_007, "c", &[8, 9][..]));
        }
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn no_message_decodes_to_more_than_it_holds(
            words in prop::collection::vec(prop_oneof![8 => 0..3u32, 1 => any::<u32>()], 0..120),
        ) {
            let bytes: Vec<_> = [0x100].iter().chain(&words).flat_map(|word| word.to_le_bytes()).collect();
            let side = Side::Left.into();
            for role in [Role::Image(side), Role::Info(side), Role::Tf { is_static: true }, Role::Odometry, Role::Imu(ImuPart::Both)] {
                for message in [Wire::Ros1, Wire::Cdr].into_iter().filter_map(|wire| decode(role, wire, &bytes, &mut Reckoner::default())).flatten() {
                    prop_assert!(!matches!(message, Message::Image(_, image) if image.data.len() > bytes.len()));
                }
            }
        }
    }
}
