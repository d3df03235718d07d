"""The dense layer and the grid: how right they are, what they cost, and how that grows."""

from __future__ import annotations

import re
import time
from pathlib import Path

import cv2
import numpy as np
from aisle import HEIGHT, Aisle, Array
from bench import Bench, judged, print_ratios, summary, viewmap
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

FREE, OCCUPIED, CELL = 254, 0, 0.05
OFF = "--set=dense.enable=false"
REPEATS = 3


def read_cloud(path: Path) -> tuple[Array, float]:
    """The points of a dense.ply, and their spacing."""
    head, _, body = path.read_bytes().partition(b"end_header\n")
    points = np.frombuffer(body, np.dtype([("place", "<f4", 3), ("colour", "u1", 3)]))["place"]
    return points.astype(np.float64), float(re.findall(rb"voxel (\S+)", head)[0])


def states(folder: Path, points: Array) -> Array:
    """The grid's shade in each cell that holds some of `points`."""
    grid = np.flipud(np.asarray(cv2.imread(str(folder / "map.pgm"), cv2.IMREAD_GRAYSCALE)))
    corner = np.array(re.findall(r"origin: \[(.*?), (.*?),", (folder / "map.yaml").read_text())[0], float)
    columns, rows = np.unique(np.floor((points[:, :2] - corner) / CELL).astype(int), axis=0).T
    return np.asarray(grid[rows, columns], np.float64)


def accuracy(bench: Bench) -> None:
    aisle = Aisle(10)
    seen = aisle.seen(3.0)
    centres = (np.floor(seen / CELL) + 0.5) * CELL
    on_things = [((seen >= low - 1e-3) & (seen <= high + 1e-3)).all(1) for low, high in aisle.things]
    under = np.any([((centres > low - CELL) & (centres < high + CELL))[:, :2].all(1) for low, high in aisle.things], 0)
    floor = seen[(seen[:, 2] < 1e-3) & ~under & (np.abs(centres[:, 1]) < aisle.shell[1, 1] - CELL)]
    # A point on a face counts for the cell behind that face.
    insides = [seen[on].clip(low + 1e-3, high - 1e-3) for on, (low, high) in zip(on_things, aisle.things, strict=True)]
    walls = seen[np.abs(seen[:, 1]) > aisle.shell[1, 1] - 1e-3] * [1, 1.001, 1]
    solids = [points[(points[:, 2] > 0.15) & (points[:, 2] < 1.8)] for points in [walls, *insides]]
    for name, is_pair, wrong, bare in [("depth camera", False, 0.05, 0.05), ("pair", True, 0.15, 0.2)]:
        out = bench.folder("dense")
        viewmap("run", aisle.write(bench.cache / f"aisle10_{is_pair:d}", is_pair), "--out", out)
        cloud = read_cloud(out / "dense.ply")[0] + [0, 0, HEIGHT]
        # One a cube, so that near surfaces do not count for more.
        even = seen[np.unique(centres, axis=0, return_index=True)[1]]
        shades = [states(out, points) for points in solids if len(points)]
        print(f"rendered aisle, {name}, as fractions:")
        print(f"  points over 3 cm from a surface {judged(float(np.mean(aisle.distance(cloud) > 0.03)), wrong)}")
        print(f"  surface with no point in 5 cm {judged(float(np.mean(cKDTree(cloud).query(even)[0] > 0.05)), bare)}")
        print(f"  solid cells drawn free {judged(float(np.mean(np.concatenate(shades) == FREE)), 0.005)}")
        print(f"  objects with no occupied cell {judged(sum(OCCUPIED not in shade for shade in shades), 0)}")
        print(f"  floor not drawn free {judged(float(np.mean(states(out, floor) != FREE)), 0.05)}", flush=True)


def cost(bench: Bench, recording: Path) -> Path:
    """Beside a run with no dense layer. Gives the folder of the one with."""
    costs, sizes = [], []
    for options in ([OFF], []):
        runs = []
        for _ in range(REPEATS):
            out = bench.folder("dense")
            runs.append(viewmap("run", recording, "--out", out, "--map", out / "map", *options))
        costs.append(min(runs, key=lambda run: run.cpu_seconds))
        sizes.append((out / "map").stat().st_size / 1000 / summary(out)["views"])
    print(f"{recording.relative_to(bench.cache)}, with and without the dense layer:")
    print_ratios([("CPU, s", costs[1].cpu_seconds, costs[0].cpu_seconds, 1.3)])
    print(f"  kB more a view {judged(sizes[1] - sizes[0], 100)}")
    print(f"  MB more memory {judged(costs[1].peak_mb - costs[0].peak_mb, 40)}", flush=True)
    return out


def open3d_seconds(recording: Path, out: Path) -> float:
    """Open3D's CPU time for a cloud and a mesh at the run's poses and voxel. Decoding the images is not counted."""
    # A large package, which only this figure needs.
    import open3d as o3d

    voxel, geometry, tensor = read_cloud(out / "dense.ply")[1], o3d.t.geometry, o3d.core.Tensor
    volume = geometry.VoxelBlockGrid(("tsdf", "weight", "color"), (o3d.core.float32,) * 3, (1, 1, 3), voxel, 16, 2000)
    lens = tensor(np.array((recording / "calib.txt").read_text().split()[1:13], float).reshape(3, 4)[:, :3].copy())
    files = [np.loadtxt(recording / f"{kind}.txt", str) for kind in ("rgb", "depth")]
    seconds = 0.0
    for stamp, *pose in np.loadtxt(out / "trajectory.tum"):
        names = [rows[np.abs(rows[:, 0].astype(float) - stamp).argmin(), 1] for rows in files]
        colour, depth = (o3d.t.io.read_image(str(recording / name)) for name in names)
        placed = np.r_[np.c_[Rotation.from_quat(pose[3:]).as_matrix(), pose[:3]], [[0, 0, 0, 1]]]
        start = time.process_time()
        camera = (lens, tensor(np.linalg.inv(placed)), 5000.0, 4.5)
        volume.integrate(volume.compute_unique_block_coordinates(depth, *camera), depth, colour, *camera)
        seconds += time.process_time() - start
    start = time.process_time()
    volume.extract_point_cloud()
    theirs = volume.extract_triangle_mesh().to_legacy()
    seconds += time.process_time() - start
    ours = o3d.io.read_triangle_mesh(str(out / "mesh.ply"))
    print(f"  at {100 * voxel:.1f} cm, Open3D makes {len(theirs.triangles)} triangles, and reads {len(ours.triangles)}")
    if not theirs.triangles:
        raise RuntimeError("Open3D made no surface, so its time means nothing")
    return seconds


def growth(bench: Bench) -> None:
    exports = []
    for metres in (10, 100):
        out = bench.folder("dense")
        viewmap("run", Aisle(metres).write(bench.cache / f"aisle{metres}_0", False), "--out", out, "--map", out / "map")
        exports.append(viewmap("export", out / "map", "--out", out, "--set=dense.voxel=0.03"))
    print("export of a rendered aisle of 100 m, and of 10 m:")
    print_ratios([("CPU, s", exports[1].cpu_seconds, exports[0].cpu_seconds, 10)])
    print_ratios([("memory, MB", exports[1].peak_mb, exports[0].peak_mb, 10)])


def run(bench: Bench) -> None:
    accuracy(bench)
    for is_pair in (False, True):
        cost(bench, bench.cache / f"aisle10_{is_pair:d}")
    growth(bench)
    for kitchen in bench.real("kitchen"):
        out = cost(bench, kitchen / "colour")
        theirs = open3d_seconds(kitchen / "colour", out)
        # A whole run is more than the dense layer's share of it.
        ours = viewmap("run", kitchen / "colour", "--out", out).cpu_seconds
        print_ratios([("CPU of the whole run, and of Open3D's TSDF, s", ours, theirs, 0.25)])
