//! `viewmap run --odometry`: the metric map from one camera.

use std::path::{Path, PathBuf};

use nalgebra::{Isometry3, Quaternion, UnitQuaternion, Vector3};

use crate::support::{Outcome, viewmap, world};

type Poses = Vec<(f64, Isometry3<f64>)>;

fn pose(numbers: &[f64]) -> Isometry3<f64> {
    let turn = UnitQuaternion::from_quaternion(Quaternion::new(numbers[6], numbers[3], numbers[4], numbers[5]));
    Isometry3::from_parts(Vector3::from_row_slice(&numbers[..3]).into(), turn)
}

/// The rows of a table that hold only numbers.
fn rows(path: &Path) -> Vec<Vec<f64>> {
    let numbers = |line: &str| line.split([' ', ',']).map(|cell| cell.parse().ok()).collect();
    std::fs::read_to_string(path).unwrap().lines().filter_map(numbers).collect()
}

fn read_tum(path: &Path) -> Poses {
    rows(path).iter().map(|row| (row[0], pose(&row[1..]))).collect()
}

fn write_tum(path: &Path, poses: &[(f64, Isometry3<f64>)]) {
    let line = |(stamp, pose): &(f64, Isometry3<f64>)| {
        let (at, turn) = (pose.translation, pose.rotation);
        format!("{stamp:.6} {} {} {} {} {} {} {}\n", at.x, at.y, at.z, turn.i, turn.j, turn.k, turn.w)
    };
    std::fs::write(path, poses.iter().map(line).collect::<String>()).unwrap();
}

fn truth() -> Poses {
    read_tum(&world().join("groundtruth.tum"))
}

/// The first `frames` left images of the built-in world, with its stamps and calibration.
fn left_only(folder: &Path, frames: usize) -> PathBuf {
    let input = folder.join("input");
    std::fs::create_dir_all(input.join("image_0")).unwrap();
    for name in (0..frames).map(|frame| format!("image_0/{frame:06}.png")).chain(["calib.txt".into()]) {
        std::fs::copy(world().join(&name), input.join(&name)).unwrap();
    }
    let times: String = truth()[..frames].iter().map(|(stamp, _)| format!("{stamp:.6}\n")).collect();
    std::fs::write(input.join("times.txt"), times).unwrap();
    input
}

/// The root mean square position error, with the first poses made to coincide.
fn error(poses: &Poses, truth: &Poses) -> f64 {
    assert_eq!(poses.len(), truth.len());
    let align = truth[0].1 * poses[0].1.inverse();
    let squares =
        poses.iter().zip(truth).map(|(own, real)| real.1.inv_mul(&(align * own.1)).translation.vector.norm_squared());
    (squares.sum::<f64>() / poses.len() as f64).sqrt()
}

#[test]
fn drifting_odometry_is_corrected_with_no_false_link() {
    let (folder, truth) = (tempfile::tempdir().unwrap(), truth());
    let (odometry, out) = (folder.path().join("wheels.tum"), folder.path().join("out"));
    let veer = Isometry3::rotation(Vector3::y() * 15_f64.to_radians() / truth.len() as f64);
    let mut drifting = vec![truth[0]];
    for (index, pair) in truth.windows(2).enumerate() {
        drifting.push((pair[1].0, drifting[index].1 * pair[0].1.inv_mul(&pair[1].1) * veer));
    }
    write_tum(&odometry, &drifting);
    viewmap!["run", left_only(folder.path(), truth.len()), "--odometry", odometry, "--out", out].succeeds();

    let (before, after) = (error(&drifting, &truth), error(&read_tum(&out.join("trajectory.tum")), &truth));
    assert!(after < before / 4.0, "{after} m after, {before} m before");
    let loops = rows(&out.join("loops.csv"));
    assert!(loops.iter().filter(|row| (row[0] - row[1]).abs() > 20.0).count() >= 3, "{loops:?}");
    for row in loops {
        let at = |stamp: f64| truth.iter().find(|real| (real.0 - stamp).abs() < 1e-3).unwrap().1;
        let miss = at(row[0]).inv_mul(&at(row[1])).inv_mul(&pose(&row[3..]));
        assert!(miss.translation.vector.norm() < 0.5 && miss.rotation.angle() < 0.05, "{row:?}");
    }
}

#[test]
fn bad_odometry_and_a_missing_calibration_are_named() {
    let folder = tempfile::tempdir().unwrap();
    let (input, odometry, out) =
        (left_only(folder.path(), 20), folder.path().join("wheels.tum"), folder.path().join("out"));
    let run = |change: &dyn Fn(&mut Poses)| {
        let mut poses = truth()[..20].to_vec();
        change(&mut poses);
        write_tum(&odometry, &poses);
        let mut command = viewmap![];
        command.arg("run").arg(&input).arg("--odometry").arg(&odometry).arg("--out").arg(&out);
        command
    };
    run(&|poses| poses.iter_mut().for_each(|pose| pose.0 += 500.0)).refuses(&["wheels.tum", "does not cover"]);
    run(&|poses| poses[7].1.translation.x = f64::NAN).refuses(&["wheels.tum", "NaN"]);
    assert!(run(&|poses| poses.truncate(15)).succeeds().contains("5 of 20 images are left out"));
    assert!(
        run(&|poses| poses[12..].iter_mut().for_each(|pose| pose.1.translation.x += 5.0)).succeeds().contains("jumps")
    );
    std::fs::remove_file(input.join("calib.txt")).unwrap();
    run(&|_| ()).refuses(&["calib"]);
}
