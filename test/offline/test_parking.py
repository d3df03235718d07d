"""A robot that parks."""

import shutil

import numpy as np
from world import World

SECOND = 10**9


def test_a_long_stop_leaves_the_next_view_whole(world, run, tmp_path):
    # Frames this far apart are all keyframes, and at rest none of them makes a view.
    frames, folder = [*range(45), *[45] * 90, *range(46, 70)], tmp_path / "parked"
    stamps = np.cumsum([2 * SECOND if frame == 45 else SECOND // 10 for frame in frames])
    for side in (0, 1):
        (folder / f"image_{side}").mkdir(parents=True)
        for number, frame in enumerate(frames):
            (folder / f"image_{side}/{number:06}.png").symlink_to(world.file(frame, side))
    shutil.copy(world.folder / "calib.txt", folder)
    np.savetxt(folder / "times.txt", stamps / SECOND, fmt="%.1f")
    done = run(folder, "--set", "odometry.detect_freeze=false").follows(
        {stamp: world.poses[frame] for stamp, frame in zip(stamps, frames, strict=True)}
    )
    assert done.warns().summary["islands"] == 1


def test_an_imu_at_rest_keeps_its_clock(run, tmp_path):
    world = World(tmp_path / "parked", "--frames", 1, "--imu")
    sensors, stamps = world.folder / "mav0", 1_700_000_000 * SECOND + np.arange(0, 200 * SECOND, SECOND // 200)
    for camera in ("cam0", "cam1"):
        (sensors / camera / "data.csv").write_text("".join(f"{stamp},000000.png\n" for stamp in stamps[10::90]))
    at_rest = np.r_[0, 0, 0, world.imu_mount()[:3, :3].T @ [0, -9.81, 0]]
    readings = np.random.default_rng(1).normal(at_rest, [0.003] * 3 + [0.03] * 3, (len(stamps), 6))
    rows = (",".join(map(str, [stamp, *reading])) for stamp, reading in zip(stamps, readings, strict=True))
    (sensors / "imu0/data.csv").write_text("\n".join(rows))
    written = (run(world.folder).warns().out / "calibration.yaml").read_text()
    assert abs(float(written.split("timeshift_cam_imu:")[1].split()[0])) < 5e-4
