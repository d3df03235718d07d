//! The surface of a volume, by surface nets (Gibson, 1998): one vertex in each cube of voxels that the surface crosses,
//! and one quad across each edge that it cuts. A cube with an unknown corner gives nothing, so the mesh is open where
//! nothing was seen.

use nalgebra::{Point3, Vector3};

use super::volume::{Key, SIDE, Volume, Voxel};

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Vertex {
    pub position: Point3<f32>,
    pub colour: [u8; 3],
    /// Towards the side from which it was seen, of length 127.
    pub normal: [i8; 3],
}

/// Its vertices are the dense cloud.
#[derive(Debug, Default, PartialEq)]
pub struct Mesh {
    /// Metres between vertices.
    pub voxel: f32,
    pub vertices: Vec<Vertex>,
    /// Anticlockwise from the side that was seen.
    pub quads: Vec<[u32; 4]>,
}

/// The vertices of one block.
#[derive(Clone, Copy, Default)]
struct Cubes {
    first: u32,
    /// A bit for each cube that has one, by its lowest corner.
    crossed: u64,
}

type Place = [usize; 3];

fn places() -> impl Iterator<Item = Place> {
    (0..SIDE * SIDE * SIDE).map(|at| [at % SIDE, at / SIDE % SIDE, at / (SIDE * SIDE)])
}

/// Which of eight blocks holds a place that is counted from the first one's corner, and where.
fn split(place: Place) -> (usize, usize) {
    let [x, y, z] = place;
    (x / SIDE + 2 * (y / SIDE) + 4 * (z / SIDE), (z % SIDE * SIDE + y % SIDE) * SIDE + x % SIDE)
}

fn offset(corner: usize) -> Place {
    [corner & 1, corner >> 1 & 1, corner >> 2]
}

fn plus(place: Place, step: Place) -> Place {
    [place[0] + step[0], place[1] + step[1], place[2] + step[2]]
}

/// The indices of the block `key`, and of the seven beyond it.
fn octet(volume: &Volume, key: Key) -> [Option<usize>; 8] {
    std::array::from_fn(|corner| volume.find(std::array::from_fn(|axis| key[axis] + offset(corner)[axis] as i32)))
}

pub(super) fn extract(volume: &Volume) -> Mesh {
    let mut mesh = Mesh { voxel: volume.voxel, ..Mesh::default() };
    let mut cubes = vec![Cubes::default(); volume.blocks.len()];
    // For each vertex, a bit for each axis along which its cube's lowest corner has a crossing, then that corner's side.
    let mut crossings = Vec::new();
    for ((key, block), cubes) in volume.blocks.iter().zip(&mut cubes) {
        cubes.first = mesh.vertices.len() as u32;
        let octet = octet(volume, *key);
        let voxel = |place| {
            let (which, at) = split(place);
            Some(volume.blocks[octet[which]?].1[at]).filter(|voxel| voxel.weight > 0)
        };
        for (at, place) in places().enumerate().filter(|&(at, _)| block[at].weight > 0) {
            let mut corners = [Voxel::default(); 8];
            let known = (0..8).try_for_each(|at| voxel(plus(place, offset(at))).map(|found| corners[at] = found));
            let origin = Vector3::from_fn(|axis, _| (key[axis] * SIDE as i32 + place[axis] as i32) as f32);
            if let Some(vertex) = known.and_then(|()| vertex(&corners, origin, volume.voxel)) {
                let is_inside = |corner: usize| corners[corner].distance < 0;
                let cut = (0..3).map(|axis| u8::from(is_inside(0) != is_inside(1 << axis)) << axis).sum::<u8>();
                crossings.push(cut | u8::from(is_inside(0)) << 3);
                mesh.vertices.push(vertex);
                cubes.crossed |= 1 << at;
            }
        }
    }
    for ((key, _), own) in volume.blocks.iter().zip(&cubes).filter(|(_, own)| own.crossed != 0) {
        let octet = octet(volume, key.map(|at| at - 1));
        let number = |place| {
            let (which, at) = split(place);
            let Cubes { first, crossed } = cubes[octet[which]?];
            (crossed >> at & 1 == 1).then(|| first + (crossed & ((1 << at) - 1)).count_ones())
        };
        let crossed = places().enumerate().filter(|(at, _)| own.crossed >> at & 1 == 1);
        for ((_, place), &crossing) in crossed.zip(&crossings[own.first as usize..]) {
            let cut = (0..3).filter(|axis| crossing >> axis & 1 == 1);
            mesh.quads.extend(cut.filter_map(|axis| quad(plus(place, [SIDE; 3]), axis, crossing >> 3 == 1, number)));
        }
    }
    mesh
}

/// The mean of the places where the surface cuts a cube's edges.
fn vertex(corners: &[Voxel; 8], origin: Vector3<f32>, voxel: f32) -> Option<Vertex> {
    if corners.iter().all(|corner| (corner.distance < 0) == (corners[0].distance < 0)) {
        return None;
    }
    let [mut place, mut colour, mut gradient] = [Vector3::<f32>::zeros(); 3];
    let mut count = 0.0;
    for (corner, axis) in (0..8).flat_map(|corner| (0..3).map(move |axis| (corner, axis))) {
        if corner >> axis & 1 == 1 {
            continue;
        }
        let ends = [corners[corner], corners[corner | 1 << axis]];
        let [from, to] = ends.map(|end| f32::from(end.distance));
        gradient[axis] += to - from;
        if (from < 0.0) != (to < 0.0) {
            let fraction = from / (from - to);
            let [first, second] = ends.map(|end| Vector3::from(end.colour.map(f32::from)));
            place += Vector3::from(offset(corner).map(|step| step as f32)) + Vector3::ith(axis, fraction);
            colour += first.lerp(&second, fraction);
            count += 1.0;
        }
    }
    Some(Vertex {
        position: ((origin + place / count) * voxel).into(),
        colour: (colour / count).map(|level| (level + 0.5) as u8).into(),
        normal: gradient.try_normalize(1e-6)?.map(|part| (127.0 * part) as i8).into(),
    })
}

/// The four cubes around the edge that leaves `place` along `axis`.
fn quad(place: Place, axis: usize, starts_inside: bool, number: impl Fn(Place) -> Option<u32>) -> Option<[u32; 4]> {
    let back = |mut place: Place, turn: usize| {
        place[(axis + turn) % 3] -= 1;
        place
    };
    let [a, b, c, d] = [place, back(place, 1), back(back(place, 1), 2), back(place, 2)].map(number);
    Some(if starts_inside { [a?, b?, c?, d?] } else { [a?, d?, c?, b?] })
}
