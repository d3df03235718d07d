//! The bytes of a view or trail in the map file and in ROS messages: one version byte, then little-endian CDR.
//! Decoding checks everything that later code relies on. `docs/map-format.md` gives the fields.

use nalgebra::{Quaternion, UnitQuaternion, Vector3};
use serde::Serialize;
use serde_bytes::ByteBuf;

use super::{Provenance, Sections, Tag, Trail, View, ViewId};
use crate::cursor::Cursor;
use crate::error::{Error, Result};
use crate::features::{DescriptorKind, Features, Keypoint};
use crate::geometry::{Matrix6, Pose, StereoCamera, UncertainPose};
use crate::limits::{MAX_IMAGE_SIDE, MAX_KEYPOINTS, MAX_NAME_BYTES, MAX_VIEW_BYTES};

/// The encodings. The second adds a view's sections. What needs none is written in the first, which older peers read.
const PLAIN: u8 = 1;
const WITH_SECTIONS: u8 = 2;
const MAX_SECTIONS: u32 = 64;
/// No coordinate, focal length or variance comes near this, and its powers stay finite.
const LARGEST: f64 = 1e12;
const KINDS: [DescriptorKind; 3] = [DescriptorKind::Binary, DescriptorKind::Signature, DescriptorKind::Sift];

/// x, y, z, then the quaternion's x, y, z, w.
type PoseRecord = [f64; 7];
type Check<T> = std::result::Result<T, &'static str>;

/// CDR has no optional value, so those are sequences of at most one.
#[derive(Serialize)]
struct ViewRecord {
    id: (u64, u32),
    stamp: i64,
    robot: String,
    size: [u32; 2],
    intrinsics: [f64; 5],
    left_from_rectified: PoseRecord,
    odom_from_view: PoseRecord,
    previous_from_view: Vec<(PoseRecord, [[f64; 6]; 6])>,
    up: Vec<[f64; 3]>,
    features: FeaturesRecord,
    depth: ByteBuf,
    images: Vec<[ByteBuf; 2]>,
}

#[derive(Serialize)]
struct FeaturesRecord {
    kind: u8,
    keypoints: Vec<[f32; 4]>,
    descriptors: ByteBuf,
}

#[derive(Serialize, PartialEq)]
struct ProvenanceRecord {
    body_from_view: PoseRecord,
    up_sigma: Vec<f64>,
    is_bridged: u8,
}

#[derive(Serialize, PartialEq, Default)]
struct WitnessesRecord {
    reach: Vec<f64>,
    blind_since: Vec<i64>,
    is_vouched: u8,
    is_imu_refuted: u8,
}

#[derive(Serialize)]
struct TrailRecord {
    view: (u64, u32),
    poses: Vec<(i64, PoseRecord)>,
}

// The cdr crate writes the records but cannot read them: it fills memory for whatever length a field claims.
impl ViewRecord {
    fn read(cursor: &mut Cursor) -> Option<Self> {
        let bytes = |cursor: &mut Cursor| cursor.counted().map(ByteBuf::from);
        let link =
            |cursor: &mut Cursor| Some((cursor.floats()?, cursor.floats::<36>()?.as_chunks().0.try_into().ok()?));
        Some(Self {
            id: (cursor.u64()?, cursor.u32()?),
            stamp: cursor.u64()? as i64,
            robot: str::from_utf8(cursor.counted()?.strip_suffix(b"\0")?).ok()?.into(),
            size: [cursor.u32()?, cursor.u32()?],
            intrinsics: cursor.floats()?,
            left_from_rectified: cursor.floats()?,
            odom_from_view: cursor.floats()?,
            previous_from_view: cursor.list(link)?,
            up: cursor.list(Cursor::floats)?,
            features: FeaturesRecord::read(cursor)?,
            depth: bytes(cursor)?,
            images: cursor.list(|cursor| Some([bytes(cursor)?, bytes(cursor)?]))?,
        })
    }
}

impl FeaturesRecord {
    fn new(features: &Features) -> Self {
        Self {
            kind: KINDS.iter().position(|&kind| kind == features.kind).unwrap_or_default() as u8,
            keypoints: features.keypoints.iter().map(|k| [k.x, k.y, k.disparity, k.scale]).collect(),
            descriptors: features.descriptors.clone().into(),
        }
    }

    fn read(cursor: &mut Cursor) -> Option<Self> {
        Some(Self {
            kind: cursor.u8()?,
            keypoints: cursor.list(|cursor| Some([cursor.f32()?, cursor.f32()?, cursor.f32()?, cursor.f32()?]))?,
            descriptors: cursor.counted()?.to_vec().into(),
        })
    }
}

impl ProvenanceRecord {
    fn new(&Provenance { body_from_view, is_bridged, up_sigma, .. }: &Provenance) -> Self {
        let up_sigma = up_sigma.into_iter().collect();
        Self { body_from_view: record_pose(&body_from_view), up_sigma, is_bridged: is_bridged.into() }
    }

    fn read(cursor: &mut Cursor) -> Option<Self> {
        let number = |cursor: &mut Cursor| cursor.u64().map(f64::from_bits);
        Some(Self { body_from_view: cursor.floats()?, up_sigma: cursor.list(number)?, is_bridged: cursor.u8()? })
    }
}

impl WitnessesRecord {
    fn new(&Provenance { reach, blind_since, is_vouched, is_imu_refuted, .. }: &Provenance) -> Self {
        Self {
            reach: reach.into_iter().collect(),
            blind_since: blind_since.into_iter().collect(),
            is_vouched: is_vouched.into(),
            is_imu_refuted: is_imu_refuted.into(),
        }
    }

    fn read(cursor: &mut Cursor) -> Option<Self> {
        let reach = cursor.list(|cursor| cursor.u64().map(f64::from_bits))?;
        let blind_since = cursor.list(|cursor| Some(cursor.u64()? as i64))?;
        Some(Self { reach, blind_since, is_vouched: cursor.u8()?, is_imu_refuted: cursor.u8()? })
    }
}

impl TrailRecord {
    fn read(cursor: &mut Cursor) -> Option<Self> {
        let view = (cursor.u64()?, cursor.u32()?);
        Some(Self { view, poses: cursor.list(|cursor| Some((cursor.u64()? as i64, cursor.floats()?)))? })
    }
}

impl View {
    pub fn to_bytes(&self) -> Vec<u8> {
        let camera = &self.camera;
        let link = |link: &UncertainPose| (record_pose(&link.pose), link.covariance.into());
        let record = ViewRecord {
            id: (self.id.session, self.id.index),
            stamp: self.stamp,
            robot: self.robot.clone(),
            size: [camera.width as u32, camera.height as u32],
            intrinsics: [camera.fx, camera.fy, camera.cx, camera.cy, camera.baseline],
            left_from_rectified: record_pose(&camera.rectification()),
            odom_from_view: record_pose(&self.odom_from_view),
            previous_from_view: self.previous_from_view.iter().map(link).collect(),
            up: self.up.iter().map(|&up| up.into()).collect(),
            features: FeaturesRecord::new(&self.features),
            depth: self.depth.clone().into(),
            images: self.images.iter().map(|pair| pair.clone().map(ByteBuf::from)).collect(),
        };
        let mut sections = self.sections.clone();
        let provenance = ProvenanceRecord::new(&self.provenance);
        if provenance != ProvenanceRecord::new(&Provenance::default()) {
            sections.set(Tag::Provenance, encode(&[], &provenance));
        }
        let witnesses = WitnessesRecord::new(&self.provenance);
        if witnesses != WitnessesRecord::default() {
            sections.set(Tag::Witnesses, encode(&[], &witnesses));
        }
        if !self.rectified.keypoints.is_empty() {
            sections.set(Tag::Rectified, encode(&[], &FeaturesRecord::new(&self.rectified)));
        }
        let sections: Vec<_> = sections.into_numbered().map(|(tag, bytes)| (tag, ByteBuf::from(bytes))).collect();
        if sections.is_empty() { encode(&[PLAIN], &record) } else { encode(&[WITH_SECTIONS], &(record, sections)) }
    }

    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let (record, sections) = decode("view", bytes, WITH_SECTIONS, |cursor, encoding| {
            let record = ViewRecord::read(cursor)?;
            let count = if encoding == PLAIN { 0 } else { cursor.u32().filter(|&count| count <= MAX_SECTIONS)? };
            let sections = (0..count).map(|_| Some((cursor.u32()?, cursor.counted()?.to_vec())));
            Some((record, Sections::from_numbered(sections.collect::<Option<Vec<_>>>()?)))
        })?;
        read_view(record, sections).map_err(|cause| Error::input("view", cause))
    }
}

impl Trail {
    pub fn to_bytes(&self) -> Vec<u8> {
        let poses = self.poses.iter().map(|(stamp, pose)| (*stamp, record_pose(pose))).collect();
        encode(&[PLAIN], &TrailRecord { view: (self.view.session, self.view.index), poses })
    }

    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let record = decode("trail", bytes, PLAIN, |cursor, _| TrailRecord::read(cursor))?;
        let poses = record.poses.iter().map(|(stamp, pose)| Ok((*stamp, read_pose(pose)?))).collect::<Check<_>>();
        let trail = poses.and_then(|poses| Ok(Self { view: read_id(record.view)?, poses }));
        trail.map_err(|cause| Error::input("trail", cause))
    }
}

fn encode(head: &[u8], record: &impl Serialize) -> Vec<u8> {
    let mut bytes = head.to_vec();
    // Writing these types to memory cannot fail.
    let _ = record.serialize(&mut cdr::Serializer::<_, cdr::LittleEndian>::new(&mut bytes));
    bytes
}

fn decode<T>(subject: &str, bytes: &[u8], newest: u8, read: fn(&mut Cursor, u8) -> Option<T>) -> Result<T> {
    match bytes {
        _ if bytes.len() > MAX_VIEW_BYTES => {
            Err(Error::input(subject, format!("is {} bytes; the limit is {MAX_VIEW_BYTES}", bytes.len())))
        }
        &[encoding, ref body @ ..] if (PLAIN..=newest).contains(&encoding) => {
            read(&mut Cursor::cdr(body), encoding).ok_or_else(|| Error::input(subject, "is cut off or damaged"))
        }
        [encoding, ..] => {
            Err(Error::input(subject, format!("has encoding {encoding}; this viewmap reads up to {newest}")))
        }
        [] => Err(Error::input(subject, "is empty")),
    }
}

fn require(condition: bool, cause: &'static str) -> Check<()> {
    if condition { Ok(()) } else { Err(cause) }
}

fn sane(numbers: &[f64]) -> bool {
    numbers.iter().all(|number| number.abs() < LARGEST)
}

fn record_pose(pose: &Pose) -> PoseRecord {
    let (shift, turn) = (pose.translation, pose.rotation);
    [shift.x, shift.y, shift.z, turn.i, turn.j, turn.k, turn.w]
}

fn read_pose(record: &PoseRecord) -> Check<Pose> {
    let [x, y, z, i, j, k, w] = *record;
    let turn = Quaternion::new(w, i, j, k);
    require(sane(record) && (turn.norm() - 1.0).abs() < 1e-6, "holds a pose that is not a rigid transform")?;
    Ok(Pose::from_parts(Vector3::new(x, y, z).into(), UnitQuaternion::new_unchecked(turn)))
}

fn read_id((session, index): (u64, u32)) -> Check<ViewId> {
    require(session <= i64::MAX as u64 && index < u32::MAX, "has an id out of range")?;
    Ok(ViewId { session, index })
}

fn read_link((pose, covariance): &(PoseRecord, [[f64; 6]; 6])) -> Check<UncertainPose> {
    let covariance = Matrix6::from(*covariance);
    require(sane(covariance.as_slice()) && covariance.cholesky().is_some(), "has an unusable odometry covariance")?;
    Ok(UncertainPose { pose: read_pose(pose)?, covariance })
}

fn read_camera(record: &ViewRecord) -> Check<StereoCamera> {
    let [width, height] = record.size.map(|side| side as usize);
    let [fx, fy, cx, cy, baseline] = record.intrinsics;
    let usable = sane(&record.intrinsics) && fx.min(fy) >= 1.0 && baseline >= 0.0;
    require(usable && width.max(height) <= MAX_IMAGE_SIDE, "has an unusable camera")?;
    let left_from_rectified = read_pose(&record.left_from_rectified)?.rotation;
    Ok(StereoCamera { width, height, fx, fy, cx, cy, baseline, left_from_rectified })
}

fn read_features(record: FeaturesRecord, camera: &StereoCamera) -> Check<Features> {
    let kind = *KINDS.get(usize::from(record.kind)).ok_or("has an unknown kind of descriptor")?;
    let reach = MAX_IMAGE_SIDE as f32;
    let usable = |&[x, y, disparity, scale]: &[f32; 4]| {
        [x, y, disparity, scale].iter().all(|number| number.abs() <= reach)
            && scale > 0.0
            && (disparity == 0.0 || (disparity >= 1e-4 && camera.baseline > 0.0))
    };
    require(record.keypoints.len() <= MAX_KEYPOINTS, "has too many keypoints")?;
    require(record.keypoints.iter().all(usable), "has an unusable keypoint")?;
    require(record.descriptors.len() == record.keypoints.len() * kind.width(), "lacks one descriptor a keypoint")?;
    let keypoints = record.keypoints.iter().map(|&[x, y, disparity, scale]| Keypoint { x, y, disparity, scale });
    Ok(Features { kind, keypoints: keypoints.collect(), descriptors: record.descriptors.into_vec() })
}

fn read_provenance(record: ProvenanceRecord, witnesses: WitnessesRecord) -> Check<Provenance> {
    let up_sigma = record.up_sigma.first().copied();
    require(up_sigma.is_none_or(|sigma| (0.0..LARGEST).contains(&sigma)), "has an unusable deviation of its up")?;
    let reach = witnesses.reach.first().copied();
    require(reach.is_none_or(|metres| metres >= 0.0), "has an unusable reach")?;
    Ok(Provenance {
        body_from_view: read_pose(&record.body_from_view)?,
        is_bridged: record.is_bridged != 0,
        up_sigma,
        is_vouched: witnesses.is_vouched != 0,
        reach,
        blind_since: witnesses.blind_since.first().copied(),
        is_imu_refuted: witnesses.is_imu_refuted != 0,
    })
}

/// Removes a section that a field of the view stands for, and reads it.
fn take_section<T>(sections: &mut Sections, tag: Tag, read: fn(&mut Cursor) -> Option<T>) -> Check<Option<T>> {
    let record = sections.get(tag).map(|bytes| read(&mut Cursor::cdr(bytes)).ok_or("has a damaged section"));
    sections.remove(tag);
    record.transpose()
}

fn read_view(record: ViewRecord, mut sections: Sections) -> Check<View> {
    let (id, camera) = (read_id(record.id)?, read_camera(&record)?);
    require(record.robot.len() <= MAX_NAME_BYTES && !record.robot.contains('\0'), "has an unusable robot name")?;
    require(id.index > 0 || record.previous_from_view.is_empty(), "starts a session yet has an odometry link")?;
    let up = record.up.first().map(|&up| Vector3::from(up));
    require(up.is_none_or(|up| (up.norm() - 1.0).abs() < 1e-3), "has an up direction that is not a unit vector")?;
    let features = read_features(record.features, &camera)?;
    let provenance = take_section(&mut sections, Tag::Provenance, ProvenanceRecord::read)?;
    let provenance = provenance.unwrap_or_else(|| ProvenanceRecord::new(&Provenance::default()));
    let witnesses = take_section(&mut sections, Tag::Witnesses, WitnessesRecord::read)?.unwrap_or_default();
    let rectified = take_section(&mut sections, Tag::Rectified, FeaturesRecord::read)?;
    let rectified = rectified.map(|record| read_features(record, &camera)).transpose()?.unwrap_or_default();
    let fits = |keypoint: &Keypoint| keypoint.disparity > 0.0 && rectified.kind == features.kind;
    require(rectified.keypoints.iter().all(fits), "has an unusable rectified keypoint")?;
    Ok(View {
        id,
        stamp: record.stamp,
        camera,
        odom_from_view: read_pose(&record.odom_from_view)?,
        previous_from_view: record.previous_from_view.first().map(read_link).transpose()?,
        up,
        provenance: read_provenance(provenance, witnesses)?,
        features,
        rectified,
        sections,
        robot: record.robot,
        depth: record.depth.into_vec(),
        images: record.images.into_iter().next().map(|pair| pair.map(ByteBuf::into_vec)),
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::damage::damaged;

    fn view() -> View {
        let pose = Pose::new(Vector3::new(1.0, 2.0, 3.0), Vector3::new(0.1, 0.2, 0.3));
        let keypoints = vec![Keypoint { x: 3.0, y: 4.5, disparity: 7.0, scale: 1.2 }; 2];
        View {
            id: ViewId { session: 9, index: 4 },
            stamp: -5,
            robot: "rover é".into(),
            camera: StereoCamera::centred(640, 480, 400.0, 0.1),
            odom_from_view: pose,
            previous_from_view: Some(UncertainPose { pose, covariance: Matrix6::identity() }),
            up: Some(Vector3::y()),
            provenance: Provenance {
                body_from_view: pose,
                is_bridged: true,
                up_sigma: Some(0.01),
                is_vouched: true,
                reach: Some(0.4),
                blind_since: Some(-7),
                is_imu_refuted: true,
            },
            rectified: Features { keypoints: keypoints[..1].to_vec(), descriptors: vec![9; 32], ..Default::default() },
            sections: Sections::from_numbered([(Tag::ImageVector as u32, vec![7; 5]), (900, vec![8])]),
            features: Features { kind: DescriptorKind::Binary, keypoints, descriptors: (0..64).collect() },
            depth: vec![1, 2, 3],
            images: Some([vec![4], vec![5, 6]]),
        }
    }

    fn trail() -> Trail {
        Trail { view: view().id, poses: vec![(3, view().odom_from_view); 3] }
    }

    #[test]
    fn views_and_trails_come_back_whole() {
        assert_eq!(View::from_bytes(&view().to_bytes()).unwrap(), view());
        assert_eq!(Trail::from_bytes(&trail().to_bytes()).unwrap(), trail());
    }

    #[test]
    fn a_view_that_needs_no_section_has_the_first_encoding() {
        let (provenance, rectified, sections) = Default::default();
        let plain = View { provenance, rectified, sections, ..view() };
        assert_eq!((plain.to_bytes()[0], view().to_bytes()[0]), (1, 2));
        assert_eq!(View::from_bytes(&plain.to_bytes()).unwrap(), plain);
        let newer = [&[3], &view().to_bytes()[1..]].concat();
        assert!(View::from_bytes(&newer).unwrap_err().to_string().contains("has encoding 3"));
    }

    #[test]
    fn a_length_of_gigabytes_is_refused_wherever_it_is_claimed() {
        let sound = view().to_bytes();
        let length_of = |content: &[u8]| sound.windows(content.len()).rposition(|bytes| bytes == content).unwrap() - 4;
        for at in [&b"rover"[..], &view().features.descriptors, &[1, 2, 3, 0], &[5, 6]].map(length_of) {
            let bytes = [&sound[..at], &[0xff; 4], &sound[at + 4..]].concat();
            assert_eq!(View::from_bytes(&bytes).unwrap_err().to_string(), "view: is cut off or damaged");
        }
    }

    #[test]
    fn every_truncation_is_refused() {
        let bytes = view().to_bytes();
        assert!((0..bytes.len()).all(|length| View::from_bytes(&bytes[..length]).is_err()));
    }

    proptest! {
        #![proptest_config(proptest::test_runner::Config { cases: 4000, ..crate::seeded() })]

        #[test]
        fn damaged_bytes_give_an_error_or_a_usable_view(bytes in damaged(view().to_bytes())) {
            if let Ok(view) = View::from_bytes(&bytes) {
                for index in 0..view.features.keypoints.len() {
                    prop_assert_eq!(view.features.descriptor(index).len(), view.features.kind.width());
                    let pixel = view.features.keypoints[index].pixel();
                    prop_assert!(pixel.z <= 0.0 || view.camera.triangulate(&pixel).coords.norm().is_finite());
                }
            }
        }

        #[test]
        fn damaged_bytes_give_an_error_or_a_usable_trail(bytes in damaged(trail().to_bytes())) {
            for (_, pose) in Trail::from_bytes(&bytes).map(|trail| trail.poses).unwrap_or_default() {
                prop_assert!((pose * pose).translation.vector.norm().is_finite());
            }
        }
    }
}
