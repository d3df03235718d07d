//! Stores the skeleton's notes on links: one record for each view, with those of the links that end at it.

use super::file::{Edit, Store, information_bytes, information_from, pose_bytes, pose_from};
use crate::cursor::Cursor;
use crate::error::Result;
use crate::graph::{DoubtId, Link, LinkKind, Note, Status};
use crate::view::ViewId;

const RECORD: &str = "link_notes";
/// In the order of their stored numbers. A link in doubt has the next status.
const KINDS: [LinkKind; 4] = [LinkKind::Odometry, LinkKind::Bridged, LinkKind::Recognition, LinkKind::Weak];
const STATUSES: [Status; 4] = [Status::Waiting, Status::Rejected, Status::Banned, Status::Replaced];
const POSE_BYTES: usize = 7 * size_of::<f64>();
const INFORMATION_BYTES: usize = 21 * size_of::<f64>();

/// The edit that leaves the view `serial` with these notes.
pub fn edit(serial: i64, notes: impl Iterator<Item = Note>) -> Edit {
    let data: Vec<u8> = notes.flat_map(|note| encode(&note)).collect();
    if data.is_empty() {
        Edit::Forget { name: RECORD, key: serial }
    } else {
        Edit::Record { name: RECORD, key: serial, data }
    }
}

/// All that are stored, those of the oldest view first. A record that cannot be read is used as far as it can.
pub fn read(store: &Store) -> Result<Vec<Note>> {
    let mut notes = Vec::new();
    for (_, data) in store.records(RECORD)? {
        let mut cursor = Cursor::plain(&data);
        notes.extend(std::iter::from_fn(|| decode(&mut cursor)));
    }
    Ok(notes)
}

fn encode(Note { link, status }: &Note) -> Vec<u8> {
    let id = |id: ViewId| [&id.session.to_le_bytes()[..], &id.index.to_le_bytes()].concat();
    let kind = KINDS.iter().take_while(|&&kind| kind != link.kind).count();
    let number = STATUSES.iter().take_while(|&other| other != status).count();
    let doubt = if let Status::Doubted(doubt) = *status { doubt.number << 1 | u64::from(doubt.is_foreseen) } else { 0 };
    let counts = [link.inliers, link.tentative].map(u32::to_le_bytes).concat();
    let state = [&[kind as u8, number as u8][..], &doubt.to_le_bytes()].concat();
    [id(link.from), id(link.to), state, counts, pose_bytes(&link.pose), information_bytes(&link.information)].concat()
}

fn decode(cursor: &mut Cursor) -> Option<Note> {
    let mut id = || Some(ViewId { session: cursor.u64()?, index: cursor.u32()? });
    let from = id()?;
    let to = id()?;
    let kind = *KINDS.get(usize::from(cursor.u8()?))?;
    let number = usize::from(cursor.u8()?);
    let doubt = cursor.u64()?;
    let doubted = Status::Doubted(DoubtId { number: doubt >> 1, is_foreseen: doubt & 1 == 1 });
    let status = STATUSES.into_iter().chain([doubted]).nth(number)?;
    let inliers = cursor.u32()?;
    let tentative = cursor.u32()?;
    let pose = pose_from(cursor.take(POSE_BYTES)?).ok()?;
    let information = information_from(cursor.take(INFORMATION_BYTES)?).ok()?;
    Some(Note { link: Link { from, to, kind, pose, information, inliers, tentative }, status })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::geometry::Pose;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_note_comes_back_and_damage_is_no_panic(
            session: u64, index: u32, status in 0..5usize, kind in 0..4usize, at in 0..266usize, byte: u8,
        ) {
            let guess = Link::weak(ViewId { session, index }, ViewId::default(), Pose::translation(1.0, 2.0, 3.0));
            let status = STATUSES.get(status).copied().unwrap_or(Status::Doubted(DoubtId { number: session >> 1, is_foreseen: kind > 1 }));
            let note = Note { link: Link { kind: KINDS[kind], inliers: index, ..guess }, status };
            let mut bytes = encode(&note);
            prop_assert_eq!(decode(&mut Cursor::plain(&bytes)), Some(note));
            prop_assert_eq!(decode(&mut Cursor::plain(&bytes[..at])), None);
            bytes[at] = byte;
            let read = decode(&mut Cursor::plain(&bytes));
            prop_assert!(read.is_none_or(|note| note.link.information.iter().all(|entry| entry.is_finite())));
        }
    }
}
