"""Wheel odometry and an IMU in a bag, placed by TF."""

from dataclasses import replace

import numpy as np
import pytest
from bags import FRAMES, imu, info, odometry, raw, stereo, tf, vector
from command import report_data
from PIL import Image
from world import MOUNT, World

from geometry import pose, read_tum

# The robot turns a corner while it sees nothing.
DRIVE, COVERED = range(35, 70), range(43, 63)
IMU_MOUNT = pose([0, 0, 0.2], [2.0, 0.5, -1.0])
BASE_FROM_OPTICAL = [("base_link", FRAMES[0], MOUNT), ("base_link", "imu", IMU_MOUNT)]


def covered_lens(world, **options):
    def dark(grey, side):
        return raw(np.random.default_rng(side).integers(3, 6, grey.shape, np.uint8))

    seen = [index for index in DRIVE if index not in COVERED]
    return stereo(world, seen, **options) + stereo(world, COVERED, dark, **options)


def wheels(world):
    """Wheels that drift, as the simulator gives them."""
    poses = read_tum(world.folder / "wheels.tum")
    return [odometry(stamp, camera @ np.linalg.inv(MOUNT)) for stamp, camera in poses.items()]


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    return World(tmp_path_factory.mktemp("imu"), "--frames", DRIVE.stop, "--imu")


def inertial(world, attitude=None, slope=0.0):
    """The IMU's messages and TF, on a floor that rises along the world's x."""
    mount, rows = MOUNT @ world.imu_mount(), np.loadtxt(world.folder / "mav0/imu0/data.csv", delimiter=",")
    records = [tf(0, ("base_link", FRAMES[0], MOUNT), ("base_link", "imu", mount))]
    tilt = (pose(turn=[0, slope, 0]) - np.eye(4))[:3, :3] @ [0, 0, 9.81]
    for stamp, *reading in rows:
        camera = world.poses[np.abs(np.array(world.stamps) - stamp).argmin()]
        world_from_imu = (camera @ np.linalg.inv(MOUNT) @ mount)[:3, :3]
        records.append(imu(int(stamp), reading[:3], reading[3:] + world_from_imu.T @ tilt, attitude))
    return records


def assert_bridged(done, world, metres):
    done.follows(world.truth(DRIVE), metres).warns("wheel odometry or the IMU stands in")
    assert (done.summary["sessions"], done.summary["lost_frames"]) == (1, 0)


def test_with_no_aid_a_covered_lens_gives_no_pose(world, run):
    done = run([*covered_lens(world), *wheels(world), tf(0, *BASE_FROM_OPTICAL)], "--set", "camera.odometry_topic=none")
    assert "dark, blank, blurred or covered" in done.said and done.summary["lost_frames"] >= len(COVERED)
    assert not {world.stamps[index] for index in COVERED} & set(done.poses)


def test_wheels_bridge_two_seconds_of_a_covered_lens(world, run):
    assert_bridged(run([*covered_lens(world), *wheels(world), tf(0, *BASE_FROM_OPTICAL)]), world, 0.08)


def test_wheels_that_give_only_their_speed_bridge_a_covered_lens(world, run):
    bases, records = [camera @ np.linalg.inv(MOUNT) for camera in world.poses], []
    for index in range(1, len(bases)):
        step = np.linalg.inv(bases[index - 1]) @ bases[index]
        period = world.stamps[index] - world.stamps[index - 1]
        speed, rate = np.array([np.linalg.norm(step[:3, 3]), np.arctan2(step[1, 0], step[0, 0])]) / (period / 1e9)
        for tenth in range(10):
            records.append(odometry(world.stamps[index - 1] + period * (2 * tenth + 1) // 20, pose()))
            message = records[-1].message
            message.pose.covariance = 1e6 * np.eye(6).ravel()
            message.twist.twist.linear, message.twist.twist.angular = vector([speed, 0, 0]), vector([0, 0, rate])
    assert_bridged(run([*covered_lens(world), *records, tf(0, *BASE_FROM_OPTICAL)]), world, 0.08)


@pytest.mark.parametrize(
    ("field", "part"), [("angular_velocity", "gyroscope"), ("linear_acceleration", "accelerometer")]
)
def test_a_part_of_an_imu_that_is_marked_as_absent_is_named(world, run, field, part):
    mounts, *samples = inertial(world)
    absent = {field: vector([0, 0, 0]), f"{field}_covariance": np.array([-1.0] + [0] * 8)}
    samples = [replace(record, message=replace(record.message, **absent)) for record in samples]
    run([*stereo(world, range(30, 36)), mounts, *samples]).follows(world.truth(range(30, 36))).warns(f"has no {part}")


def test_an_imu_bridges_two_seconds_of_a_covered_lens_whatever_its_orientation_field(world, run):
    done = run([*covered_lens(world), *inertial(world)])
    assert_bridged(done, world, 0.3)
    stuck = run([*covered_lens(world), *inertial(world, attitude=pose(turn=[1, 0, 0]))])
    assert (stuck.out / "trajectory.tum").read_text() == (done.out / "trajectory.tum").read_text()


def test_a_file_of_wheel_poses_bridges_a_covered_lens_in_a_folder(world, run, tmp_path):
    folder = tmp_path / "covered"
    for side in (0, 1):
        (folder / f"image_{side}").mkdir(parents=True)
        for index in DRIVE:
            grey = world.image(index, side) * (index not in COVERED)
            Image.fromarray(grey).save(folder / f"image_{side}/{index:06}.pgm")
    (folder / "times.txt").write_text("".join(f"{stamp / 1e9}\n" for stamp in world.stamps))
    rows = (f"P{side}: {' '.join(map(str, info(side).p))}\n" for side in (0, 1))
    (folder / "calib.txt").write_text("".join(rows))
    assert_bridged(run(folder, "--wheels", world.folder / "wheels.tum"), world, 0.08)
    assert run(folder, "--wheels", world.folder / "wheels.tum", "--no-wheels").summary["lost_frames"] >= len(COVERED)


def test_wheels_serve_a_moving_mount_whose_frame_is_not_optical(world, run):
    # The base stands still, and an arm carries the camera along the whole drive.
    optical_from_body = np.linalg.inv(MOUNT) @ pose(MOUNT[:3, 3])
    records = covered_lens(world, frame_ids=("/camera_link", "/camera_link"))
    records.append(tf(0, ("/base_link", "shoulder", pose([0, 0, 1])), ("hand", "/camera_link", pose([0.1, 0, 0]))))
    for stamp, camera in world.truth(DRIVE).items():
        arm = pose([0, 0, -1]) @ camera @ optical_from_body @ pose([-0.1, 0, 0])
        records += [odometry(stamp, pose()), tf(stamp, ("shoulder", "hand", arm), topic="/tf")]
    run(records).follows(world.truth(DRIVE), 0.03).warns("stands in", "frame is not optical")


def test_an_aid_that_cannot_be_used_says_why(world, run):
    unplaced = [*stereo(world), *wheels(world), tf(0, ("base_link", "laser", pose()))]
    run(unplaced).follows(world.truth()).warns("wheel odometry is not used for now: TF from `base_link`")
    other_clock = [*stereo(world), imu(5, [0] * 3, [0, 0, 9.8]), tf(0, *BASE_FROM_OPTICAL)]
    run(other_clock).follows(world.truth()).warns("all sensors must share one clock")


def test_an_imu_levels_the_map(world, run):
    # The images are those of a level floor. Only the IMU knows that it is a ramp.
    done = run([*stereo(world, range(1, 21)), *inertial(world, slope=0.2)]).warns()
    (path,) = report_data(done.out / "report.html")["map"]["corrected"]
    climb = np.sin(0.2) * (world.poses[20] - world.poses[1])[0, 3]
    assert (path[-1][2] - path[0][2]) / 1000 == pytest.approx(climb, abs=0.02) and climb > 0.3
