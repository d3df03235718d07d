//! A depth map as it hangs on a view. `docs/map-format.md` gives the bytes.

use nalgebra::{Quaternion, UnitQuaternion, Vector2, Vector3};

use super::depth_map::{DepthMap, Pinhole};
use super::floor::{Facet, Floor};
use super::packing;
use crate::cursor::Cursor;
use crate::error::Result;
use crate::geometry::Pose;

const ENCODING: u8 = 1;
/// No depth map that is made comes near these.
const MAX_SAMPLES: usize = 1 << 17;
const MAX_FACETS: u32 = 16;
const LARGEST: f32 = 1e6;
/// The tangent of the widest angle between a ray and the optical axis: 80 degrees.
const MAX_TANGENT: f32 = 6.0;

/// A packed depth map, and where its camera stood.
#[derive(Debug, Clone, PartialEq)]
pub struct Shot<'a> {
    pub view_from_camera: Pose,
    /// By TF, when it was taken.
    pub base_from_camera: Option<Pose>,
    /// For one that was taken on a later visit than its view: the serial of the newest view before it. Else zero.
    pub after: i64,
    /// Its largest planes, among which the floor is sought.
    pub facets: Vec<Facet>,
    pub lens: Pinhole,
    pub noise: f32,
    is_from_pair: bool,
    depths: &'a [u8],
    colours: &'a [u8],
}

impl<'a> Shot<'a> {
    /// The bytes of a new one.
    pub fn pack(map: &DepthMap, view_from_camera: Pose, base_from_camera: Option<Pose>) -> Result<Vec<u8>> {
        let shot = Shot {
            view_from_camera,
            base_from_camera,
            after: 0,
            facets: Facet::find(map),
            lens: map.lens,
            noise: map.noise,
            is_from_pair: map.is_from_pair,
            depths: &packing::pack_depths(&map.inverse_depths)?,
            colours: &packing::pack_colours(&map.colours, &map.lens)?,
        };
        Ok(shot.to_bytes())
    }

    /// Tells it from the other shots of its place.
    pub fn fingerprint(&self) -> u32 {
        crc32fast::hash(self.depths)
    }

    /// None if its samples are damaged.
    pub fn unpack(&self) -> Option<DepthMap> {
        Some(DepthMap { colours: packing::unpack_colours(self.colours, &self.lens)?, ..self.unpack_depths()? })
    }

    /// The same with no colours.
    pub(super) fn unpack_depths(&self) -> Option<DepthMap> {
        let Self { lens, noise, is_from_pair, .. } = *self;
        let inverse_depths = packing::unpack_depths(self.depths, &lens)?;
        Some(DepthMap { lens, inverse_depths, colours: Vec::new(), noise, least_noise: noise, is_from_pair })
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let Pinhole { width, height, focal, centre } = self.lens;
        let mut bytes = vec![ENCODING, self.is_from_pair.into(), self.base_from_camera.is_some().into()];
        bytes.extend(self.after.to_le_bytes());
        bytes.extend([width, height, self.facets.len()].into_iter().flat_map(|count| (count as u32).to_le_bytes()));
        let mut numbers = vec![focal.x, focal.y, centre.x, centre.y, self.noise];
        for pose in [self.view_from_camera].iter().chain(&self.base_from_camera) {
            numbers.extend(pose.translation.vector.iter().chain(&pose.rotation.coords).map(|&number| number as f32));
        }
        for Facet { plane, share } in &self.facets {
            numbers.extend(plane.up.iter().chain([&plane.height, share]).map(|&number| number as f32));
        }
        bytes.extend(numbers.into_iter().flat_map(f32::to_le_bytes));
        for part in [self.depths, self.colours] {
            bytes.extend((part.len() as u32).to_le_bytes());
            bytes.extend(part);
        }
        bytes
    }

    /// None if `bytes` are damaged, or of a later version.
    pub fn from_bytes(bytes: &'a [u8]) -> Option<Self> {
        let cursor = &mut Cursor::plain(bytes);
        let &[ENCODING, is_from_pair, has_base] = cursor.take(3)? else { return None };
        let after = cursor.u64()? as i64;
        let [width, height] = [cursor.u32()? as usize, cursor.u32()? as usize];
        let facets = cursor.u32().filter(|&count| count <= MAX_FACETS)?;
        let [fx, fy, cx, cy, noise] = numbers(cursor)?;
        let lens = Pinhole { width, height, focal: Vector2::new(fx, fy), centre: Vector2::new(cx, cy) };
        let is_sized = width.min(height) >= 2 && width.checked_mul(height)? <= MAX_SAMPLES;
        let is_lens = fx.min(fy) >= 1.0 && lens.ray(0, 0).amax().max(lens.ray(width, height).amax()) < MAX_TANGENT;
        (is_sized && is_lens && noise > 1.0 / LARGEST).then_some(())?;
        Some(Self {
            view_from_camera: pose(cursor)?,
            base_from_camera: if has_base == 0 { None } else { Some(pose(cursor)?) },
            after,
            facets: (0..facets).map(|_| facet(cursor)).collect::<Option<_>>()?,
            lens,
            noise,
            is_from_pair: is_from_pair != 0,
            depths: cursor.counted()?,
            colours: cursor.counted()?,
        })
    }
}

fn numbers<const N: usize>(cursor: &mut Cursor) -> Option<[f32; N]> {
    let mut numbers = [0.0; N];
    for number in &mut numbers {
        *number = cursor.f32().filter(|number| number.abs() < LARGEST)?;
    }
    Some(numbers)
}

fn pose(cursor: &mut Cursor) -> Option<Pose> {
    let [x, y, z, i, j, k, w] = numbers(cursor)?.map(f64::from);
    Some(Pose::from_parts(Vector3::new(x, y, z).into(), UnitQuaternion::try_new(Quaternion::new(w, i, j, k), 0.5)?))
}

fn facet(cursor: &mut Cursor) -> Option<Facet> {
    let [x, y, z, height, share] = numbers(cursor)?.map(f64::from);
    let plane = Floor { up: Vector3::new(x, y, z).try_normalize(0.5)?, height };
    (height > 0.0 && share > 0.0).then_some(Facet { plane, share })
}
