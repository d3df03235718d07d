"""The grid, the base's path, the dense cloud and the mesh, as `run` and `export` write them."""

import re

import numpy as np
import pytest
from bags import FRAMES, stereo, tf
from command import viewmap
from PIL import Image
from world import MOUNT

from geometry import pose, read_tum

DRIVE = range(30)
FILES = ["map.pgm", "map.yaml", "base.tum", "dense.ply", "mesh.ply"]


def on_robot(world, mount=MOUNT):
    return [tf(world.stamps[0] - 1, ("base_link", FRAMES[0], mount)), *stereo(world, DRIVE)]


def read_ply(path):
    """Its vertices and triangles."""
    head, _, body = path.read_bytes().partition(b"end_header\n")
    count = int(re.search(rb"element vertex (\d+)", head)[1])
    vertices = np.frombuffer(body, [("place", "<f4", 3), ("colour", "u1", 3)], count)
    return vertices, np.frombuffer(body[vertices.nbytes :], [("sides", "u1"), ("corners", "<i4", 3)])["corners"]


def assert_is_level(out, world):
    base = read_tum(out / "base.tum")
    for index in DRIVE:
        truth = MOUNT @ np.linalg.inv(world.poses[0]) @ world.poses[index] @ np.linalg.inv(MOUNT)
        assert np.abs(base[world.stamps[index]] - truth).max() < 0.02
    heights = read_ply(out / "dense.ply")[0]["place"][:, 2]
    assert np.mean(np.abs(heights) < 0.03) > 0.1 and np.mean(heights < -0.1) < 0.005
    assert np.sum(np.array(Image.open(out / "map.pgm")) == 254) > 3000


def test_run_and_export_write_the_same_site_and_so_does_a_replay(world, run, tmp_path):
    first = run(on_robot(world), "--map", tmp_path / "map").warns().out
    assert_is_level(first, world)
    (points, _), (vertices, triangles) = (read_ply(first / name) for name in FILES[3:])
    assert np.array_equal(points, vertices) and len(triangles) > len(vertices)
    assert np.linalg.norm(np.diff(vertices["place"][triangles], axis=1), axis=2).max() < 0.2

    again = run(on_robot(world)).warns().out
    assert all((first / name).read_bytes() == (again / name).read_bytes() for name in FILES)
    viewmap("export", tmp_path / "map", "--out", tmp_path / "export")
    assert_is_level(tmp_path / "export", world)
    assert len(read_ply(tmp_path / "export/dense.ply")[0]) == pytest.approx(len(points), rel=0.001)


@pytest.mark.parametrize(("turn", "phrase"), [([0.14, 0, 0], "tilted by "), ([0, 0, np.pi], "upside down")])
def test_a_wrong_transform_is_named_and_the_floor_is_believed(world, run, turn, phrase):
    done = run(on_robot(world, MOUNT @ pose([0, 0, 0], turn))).warns(phrase)
    assert float(re.search(r"by (\S+) degrees", done.said)[1]) == pytest.approx(np.degrees(max(turn)), abs=1)
    assert_is_level(done.out, world)


def test_without_the_dense_layer_there_is_a_grid_and_no_mesh(world, run):
    out = run(on_robot(world), "--set", "dense.enable=false").warns().out
    assert [(out / name).exists() for name in FILES] == [True, True, True, False, False]
