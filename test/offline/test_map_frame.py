"""A map that is made from a bag has the frame of one that the nodes make."""

import sqlite3
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from bags import FRAMES, stereo, tf
from command import Run
from world import MOUNT, World

from geometry import pose


def stored_pose(stored: bytes) -> np.ndarray:
    numbers = np.frombuffer(stored)
    angle = 2 * np.arctan2(np.linalg.norm(numbers[3:6]), numbers[6])
    return pose(numbers[:3], angle * numbers[3:6] / np.linalg.norm(numbers[3:6]))


@pytest.mark.parametrize("sees_floor", [False, True])
def test_the_mount_in_tf_gives_the_level_frame_unless_the_floor_contradicts_it(
    world: World, run: Callable[..., Run], tmp_path: Path, sees_floor: bool
) -> None:
    pitched = pose([0, 0, 0], [0, np.radians(20), 0]) @ MOUNT
    options = ["--map", tmp_path / "map", "--set", f"dense.enable={str(sees_floor).lower()}"]
    run([*stereo(world), tf(0, ("base_link", FRAMES[0], pitched))], *options).follows(world.truth())
    with closing(sqlite3.connect(tmp_path / "map")) as file:
        rows = file.execute("SELECT value FROM meta WHERE name = 'level' UNION ALL SELECT pose FROM mounts").fetchall()
    level, mount = (stored_pose(stored) for (stored,) in rows)
    assert np.allclose(mount, pitched, atol=1e-6)
    assert (
        np.allclose(level[:3, :3], MOUNT[:3, :3], atol=0.01) if sees_floor else np.allclose(level, pitched, atol=1e-6)
    )
