//! Writes a drive as a folder, in the layout of the public data set that has its sensors.

use std::ops::Range;
use std::path::{Path, PathBuf};

use image::ImageEncoder;
use image::codecs::png::{CompressionType, FilterType, PngEncoder};

use super::{World, imu, walls};
use crate::error::{Error, Result};
use crate::geometry::Pose;
use crate::rig::{DepthImage, DepthSource};
use crate::text::format_stamp;

/// Each layout's image folders, two to a camera.
const KITTI: [&str; 2] = ["image_0", "image_1"];
const TUM: [&str; 2] = ["rgb", "depth"];
const EUROC: [&str; 4] = ["mav0/cam0/data", "mav0/cam1/data", "mav0/cam2/data", "mav0/cam3/data"];
/// Steps a metre in a TUM RGB-D depth image.
const DEPTH_SCALE: f32 = 5000.0;
/// Only a simulated recording has this file.
const MARK: &str = "walls.txt";

/// A file's path in the folder, and its text.
type Table = (String, String);

pub struct Dataset<'a> {
    world: &'a World,
    frames: Range<usize>,
    folders: Vec<PathBuf>,
}

impl<'a> Dataset<'a> {
    /// Writes all but the images. An earlier simulation in `out` is replaced, and a real recording never is.
    pub fn create(world: &'a World, frames: Range<usize>, out: &Path) -> Result<Self> {
        let sensors = &world.sensors;
        let (folders, layout_tables): (&[_], fn(&Self) -> Vec<Table>) =
            match (sensors.depth, sensors.imu || sensors.rear) {
                (true, _) => (&TUM, Self::tum_tables),
                (_, true) => (&EUROC[..2 * sensors.mounts().count()], Self::euroc_tables),
                _ => (&KITTI, Self::kitti_tables),
            };
        clear(out)?;
        let dataset = Self { world, frames, folders: folders.iter().map(|name| out.join(name)).collect() };
        for folder in dataset.folders.iter().chain(&sensors.imu.then(|| out.join("mav0/imu0"))) {
            std::fs::create_dir_all(folder).map_err(|error| Error::file(folder, error))?;
        }
        for (name, text) in dataset.truth_tables().into_iter().chain(layout_tables(&dataset)) {
            write(&out.join(name), text.into())?;
        }
        Ok(dataset)
    }

    /// Renders and writes the images of the folder's frame `number`.
    pub fn write_frame(&self, number: usize) -> Result<()> {
        let cameras = self.world.rig_frame(self.frames.start + number).cameras;
        cameras.iter().zip(self.folders.chunks(2)).try_for_each(|(frame, folders)| {
            write(&folders[0].join(image_name(number)), frame.image.to_png()?)?;
            match &frame.depth {
                DepthSource::Partner(right) => write(&folders[1].join(image_name(number)), right.to_png()?),
                DepthSource::Image(depth) => write(&folders[1].join(image_name(number)), depth_png(depth)?),
                DepthSource::None => Ok(()),
            }
        })
    }

    /// One row for each frame's number and stamp.
    fn rows(&self, row: impl Fn(usize, i64) -> String) -> String {
        self.frames.clone().enumerate().map(|(number, index)| row(number, self.world.stamp(index)) + "\n").collect()
    }

    fn truth_tables(&self) -> Vec<Table> {
        let stamps = || self.frames.clone().map(|index| self.world.stamp(index));
        vec![
            (MARK.into(), walls().into_iter().map(|ends| line(ends.concat())).collect()),
            (
                "groundtruth.tum".into(),
                stamps().zip(self.frames.clone().map(|index| self.world.pose(index))).map(tum).collect(),
            ),
            ("wheels.tum".into(), stamps().zip(self.world.wheel_poses(self.frames.clone())).map(tum).collect()),
        ]
    }

    fn projection(&self, name: &str, offset: f64) -> String {
        let camera = self.world.camera();
        let (fx, fy, cx, cy) = (camera.fx, camera.fy, camera.cx, camera.cy);
        format!("{name}: {}", line([fx, 0.0, cx, 0.0 - fx * offset, 0.0, fy, cy, 0.0, 0.0, 0.0, 1.0, 0.0]))
    }

    fn kitti_tables(&self) -> Vec<Table> {
        let matrix = |index| line(self.world.pose(index).to_matrix().transpose().iter().copied().take(12));
        vec![
            ("calib.txt".into(), self.projection("P0", 0.0) + &self.projection("P1", self.world.camera().baseline)),
            ("times.txt".into(), self.rows(|_, stamp| format_stamp(stamp))),
            ("poses.txt".into(), self.frames.clone().map(matrix).collect()),
        ]
    }

    fn tum_tables(&self) -> Vec<Table> {
        let list = |name| {
            (
                format!("{name}.txt"),
                self.rows(|number, stamp| format!("{} {name}/{}", format_stamp(stamp), image_name(number))),
            )
        };
        vec![("calib.txt".into(), self.projection("P0", 0.0)), list(TUM[0]), list(TUM[1])]
    }

    /// The body frame of `T_BS` is the first left camera's.
    fn euroc_tables(&self) -> Vec<Table> {
        let camera = self.world.camera();
        let mount = |pose: Pose| {
            let numbers = line(pose.to_matrix().transpose().iter().copied()).trim_end().replace(' ', ", ");
            format!("T_BS:\n  cols: 4\n  rows: 4\n  data: [{numbers}]\n")
        };
        let lens = format!(
            "resolution: [{}, {}]\ncamera_model: pinhole\nintrinsics: [{}, {}, {}, {}]\n\
             distortion_model: radial-tangential\ndistortion_coefficients: [0, 0, 0, 0]\n",
            camera.width, camera.height, camera.fx, camera.fy, camera.cx, camera.cy
        );
        let list = "#timestamp [ns],filename\n".to_owned()
            + &self.rows(|number, stamp| format!("{stamp},{}", image_name(number)));
        let poses =
            self.world.sensors.mounts().flat_map(|left| [left, left * Pose::translation(camera.baseline, 0.0, 0.0)]);
        let mut tables = Vec::new();
        for (at, pose) in poses.enumerate() {
            tables.push((format!("mav0/cam{at}/sensor.yaml"), format!("sensor_type: camera\n{}{lens}", mount(pose))));
            tables.push((format!("mav0/cam{at}/data.csv"), list.clone()));
        }
        if self.world.sensors.imu {
            let noise = imu::NOISE.by_key().map(|(key, density)| format!("{key}: {density}\n")).concat();
            let samples =
                self.frames.clone().filter_map(|index| self.world.imu_batch(index)).flat_map(|batch| batch.samples);
            let rows = samples.map(|sample| {
                let values = line(sample.angular_velocity.iter().chain(&sample.acceleration).copied());
                format!("{},{}", sample.stamp, values.replace(' ', ","))
            });
            let header = "#timestamp [ns],w_x,w_y,w_z [rad s^-1],a_x,a_y,a_z [m s^-2]\n".to_owned();
            tables.push((
                "mav0/imu0/sensor.yaml".into(),
                format!("sensor_type: imu\n{}{noise}", mount(imu::stated().body_from_imu)),
            ));
            tables.push(("mav0/imu0/data.csv".into(), std::iter::once(header).chain(rows).collect()));
        }
        tables
    }
}

/// Removes the images and sensors that an earlier simulation left, which would be read with the new ones.
fn clear(out: &Path) -> Result<()> {
    let folders = || [&KITTI[..], &TUM, &EUROC].concat().into_iter().map(|name| out.join(name));
    if !out.join(MARK).exists() {
        let is_taken = |folder: PathBuf| folder.read_dir().is_ok_and(|mut files| files.next().is_some());
        let refusal = || Error::file(out, "already holds a recording that was not simulated; choose another folder");
        return if folders().any(is_taken) { Err(refusal()) } else { Ok(()) };
    }
    let images = folders()
        .flat_map(|folder| (0..).map(move |number| folder.join(image_name(number))).take_while(|path| path.exists()));
    let sensors = ["cam0", "cam1", "cam2", "cam3", "imu0"].map(|name| out.join("mav0").join(name));
    let tables = sensors.iter().flat_map(|sensor| ["data.csv", "sensor.yaml"].map(|name| sensor.join(name)));
    let lists = ["rgb.txt", "depth.txt", "calib.txt", "times.txt", "poses.txt"].map(|name| out.join(name));
    for file in images.chain(tables).chain(lists).filter(|file| file.exists()) {
        std::fs::remove_file(&file).map_err(|error| Error::file(&file, error))?;
    }
    // A folder in which the user keeps other files stays.
    folders().chain(sensors).chain([out.join("mav0")]).for_each(|folder| drop(std::fs::remove_dir(folder)));
    Ok(())
}

fn depth_png(depth: &DepthImage) -> Result<Vec<u8>> {
    let samples: Vec<_> =
        depth.metres.iter().flat_map(|metres| ((metres * DEPTH_SCALE).round() as u16).to_ne_bytes()).collect();
    let mut bytes = Vec::new();
    PngEncoder::new_with_quality(&mut bytes, CompressionType::Fast, FilterType::Up)
        .write_image(&samples, depth.width as u32, depth.height as u32, image::ExtendedColorType::L16)
        .map_err(|error| Error::failure("encoding a depth image", error))?;
    Ok(bytes)
}

pub fn tum((stamp, pose): (i64, Pose)) -> String {
    format!("{} {}", format_stamp(stamp), line(pose.translation.vector.iter().chain(&pose.rotation.coords).copied()))
}

fn line(numbers: impl IntoIterator<Item = f64>) -> String {
    numbers.into_iter().map(|number| format!("{number:.9}")).collect::<Vec<_>>().join(" ") + "\n"
}

fn image_name(number: usize) -> String {
    format!("{number:06}.png")
}

pub fn write(path: &Path, bytes: Vec<u8>) -> Result<()> {
    std::fs::write(path, bytes).map_err(|error| Error::failure(path.display(), error))
}
