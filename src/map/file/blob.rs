//! Poses, matrices, ids, link kinds and marks as the columns of the map file hold them.

use nalgebra::{Quaternion, UnitQuaternion, Vector3};
use rusqlite::types::FromSqlError;
use rusqlite::{Result, Row};

use crate::cursor::Cursor;
use crate::geometry::{Matrix6, Pose};
use crate::graph::LinkKind;
use crate::map::marks::{Mark, MarkKind, Pin};
use crate::view::ViewId;

/// No stored number comes near this, and its powers stay finite.
const LARGEST: f64 = 1e30;

pub fn kind_name(kind: LinkKind) -> &'static str {
    match kind {
        LinkKind::Odometry => "odometry",
        LinkKind::Bridged => "bridged",
        LinkKind::Recognition => "recognition",
        LinkKind::Weak => "weak",
    }
}

pub fn pose_bytes(pose: &Pose) -> Vec<u8> {
    pose.translation.vector.iter().chain(&pose.rotation.coords).flat_map(|number| number.to_le_bytes()).collect()
}

/// The upper triangle, row by row.
pub fn information_bytes(matrix: &Matrix6) -> Vec<u8> {
    upper_triangle().flat_map(|place| matrix[place].to_le_bytes()).collect()
}

fn upper_triangle() -> impl Iterator<Item = (usize, usize)> {
    (0..6).flat_map(|row| (row..6).map(move |column| (row, column)))
}

/// The error for a value that breaks the format.
pub fn invalid(cause: impl ToString) -> rusqlite::Error {
    FromSqlError::Other(cause.to_string().into()).into()
}

pub fn bytes<'a>(row: &'a Row, column: usize) -> Result<&'a [u8]> {
    Ok(row.get_ref(column)?.as_blob()?)
}

fn numbers<const N: usize>(bytes: &[u8]) -> Result<[f64; N]> {
    let (chunks, rest) = bytes.as_chunks();
    let chunks = <[[u8; 8]; N]>::try_from(chunks).ok().filter(|_| rest.is_empty());
    let numbers = chunks.map(|chunks| chunks.map(f64::from_le_bytes));
    numbers.filter(|numbers| numbers.iter().all(|number| number.abs() < LARGEST)).ok_or_else(|| invalid("bad numbers"))
}

pub fn pose(row: &Row, column: usize) -> Result<Pose> {
    pose_from(bytes(row, column)?)
}

pub fn pose_from(bytes: &[u8]) -> Result<Pose> {
    let [x, y, z, i, j, k, w] = numbers(bytes)?;
    let rotation = Quaternion::new(w, i, j, k);
    if (rotation.norm() - 1.0).abs() > 1e-3 {
        return Err(invalid("a pose is not a rigid transform"));
    }
    Ok(Pose::from_parts(Vector3::new(x, y, z).into(), UnitQuaternion::from_quaternion(rotation)))
}

pub fn information(row: &Row, column: usize) -> Result<Matrix6> {
    information_from(bytes(row, column)?)
}

pub fn information_from(bytes: &[u8]) -> Result<Matrix6> {
    let mut matrix = Matrix6::zeros();
    for ((i, j), number) in upper_triangle().zip(numbers::<21>(bytes)?) {
        (matrix[(i, j)], matrix[(j, i)]) = (number, number);
    }
    Ok(matrix)
}

/// The id in `column` and the next.
pub fn id(row: &Row, column: usize) -> Result<ViewId> {
    Ok(ViewId { session: row.get::<_, i64>(column)? as u64, index: row.get(column + 1)? })
}

pub fn kind(row: &Row, column: usize) -> Result<LinkKind> {
    let name = row.get_ref(column)?.as_str()?;
    let mut kinds = [LinkKind::Odometry, LinkKind::Bridged, LinkKind::Recognition, LinkKind::Weak].into_iter();
    kinds.find(|&kind| kind_name(kind) == name).ok_or_else(|| invalid("a link of unknown kind"))
}

/// Each pin's session, view number and pose.
pub fn pin_bytes(pins: &[Pin]) -> Vec<u8> {
    let bytes = |Pin { view, view_from_pin }: &Pin| {
        [&view.session.to_le_bytes()[..], &view.index.to_le_bytes(), &pose_bytes(view_from_pin)].concat()
    };
    pins.iter().flat_map(bytes).collect()
}

/// A row of the table `marks`.
pub fn mark(row: &Row) -> Result<Mark> {
    let kind = MarkKind::named(row.get_ref(1)?.as_str()?).ok_or_else(|| invalid("a mark of unknown kind"))?;
    let (mut cursor, mut pins) = (Cursor::plain(bytes(row, 3)?), Vec::new());
    while pins.is_empty() || !cursor.rest().is_empty() {
        let fields = cursor.u64().zip(cursor.u32()).zip(cursor.take(7 * size_of::<f64>()));
        let ((session, index), pose) = fields.ok_or_else(|| invalid("a mark is cut short"))?;
        pins.push(Pin { view: ViewId { session, index }, view_from_pin: pose_from(pose)? });
    }
    Ok(Mark { number: row.get(0)?, kind, name: row.get(2)?, pins })
}
