//! Point clouds.

use nalgebra::Point3;
use r2r::sensor_msgs::msg::{PointCloud2, PointField};
use r2r::std_msgs::msg::Header;

pub fn write_points(header: Header, points: impl Iterator<Item = Point3<f32>>) -> PointCloud2 {
    write_fields(header, ["x", "y", "z"], points.map(|point| [point.x, point.y, point.z].map(f32::to_le_bytes)))
}

/// The colour is packed as PCL and RViz have it: 0x00RRGGBB in the bits of an `f32`.
pub fn write_coloured_points(header: Header, points: impl Iterator<Item = (Point3<f32>, [u8; 3])>) -> PointCloud2 {
    let fields = |(point, [red, green, blue]): (Point3<f32>, [u8; 3])| {
        [point.x.to_le_bytes(), point.y.to_le_bytes(), point.z.to_le_bytes(), [blue, green, red, 0]]
    };
    write_fields(header, ["x", "y", "z", "rgb"], points.map(fields))
}

/// Each field is an `f32`.
fn write_fields<const N: usize>(
    header: Header,
    names: [&str; N],
    points: impl Iterator<Item = [[u8; 4]; N]>,
) -> PointCloud2 {
    let data: Vec<u8> = points.flatten().flatten().collect();
    let datatype = PointField::FLOAT32 as u8;
    let field = |(name, number): (&str, u32)| PointField { name: name.into(), offset: 4 * number, datatype, count: 1 };
    let point_step = 4 * N as u32;
    PointCloud2 {
        header,
        height: 1,
        width: data.len() as u32 / point_step,
        fields: names.into_iter().zip(0..).map(field).collect(),
        is_bigendian: false,
        point_step,
        row_step: data.len() as u32,
        data,
        is_dense: true,
    }
}
