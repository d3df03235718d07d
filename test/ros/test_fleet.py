"""Three robots share one map, through a lost connection and a restart of the server."""

import fleet
import numpy as np
import pytest
from trajectory_error import aligned_error


def test_no_view_is_lost_or_doubled(world, tmp_path):
    if obstacle := fleet.obstacle():
        pytest.skip(f"network namespaces are not available: {obstacle}")
    record = fleet.run(world, tmp_path, disturb=True)

    sessions = {}
    for session, index, _ in record["views"]:
        sessions.setdefault(session, []).append(index)
    assert all(sorted(indices) == list(range(len(indices))) for indices in sessions.values())
    assert len(record["views"]) == sum(int(robot["views"]) for robot in record["robots"].values())
    assert {island for *_, island in record["views"]} == {0}
    assert record["corrected"] == ["a/odom", "b/odom", "c/odom"]

    # Each robot's stamps are shifted by its own multiple of 1000 s.
    trajectory = np.loadtxt(tmp_path / "trajectory.tum")
    located = sum(int(robot["frames"]) - int(robot["lost_frames"]) for robot in record["robots"].values())
    assert len(set(trajectory[:, 0])) == len(trajectory) == located
    truth = [world.poses[world.stamps.index(round(stamp % 1000 * 1e3) * 10**6)][:3, 3] for stamp in trajectory[:, 0]]
    assert aligned_error(trajectory[:, 1:4], np.array(truth)) < 0.1

    frames, poses = zip(*record["last_poses"].values(), strict=True)
    truth = np.array([world.poses[frame][:3, 3] for frame in frames])
    assert aligned_error(np.array(poses)[:, :3, 3], truth) < 0.2
