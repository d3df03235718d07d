"""viewmap beside ORB-SLAM3: error, CPU time and memory, and the cost of a large map."""

from __future__ import annotations

import json
import statistics
import subprocess
import sys
from pathlib import Path

from bench import Bench, cargo_bench, judged, print_ratios, summary, viewmap
from poses import Trajectory

MAX_CPU_RATIO, MAX_MEMORY_RATIO, MAX_P99_RATIO = 0.1, 0.25, 3.0
# By the map's size: the time to add a view, over ORB-SLAM3's time to track a KITTI frame.
MAX_ADD_RATIOS = {"15000": 0.25, "100000": 1.0}
# The peer's threads race, so its results vary from run to run.
PEER_REPEATS = 3
# Prints the megabytes of a Python process that has loaded what the peer's script loads, and done nothing.
IDLE_PYTHON = "import cv2, numpy, resource; print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)"

Figures = dict[str, float]


def run_peer(bench: Bench, sequence: Path, truth: Trajectory, *options: str, name: str = "peer") -> Figures:
    out = bench.folder(name)
    command = [sys.executable, str(bench.shared / "tools/run_orbslam3.py"), str(sequence), str(out), "--paced"]
    said = subprocess.run([*command, *options], capture_output=True, text=True, check=True).stdout
    figures = json.loads(next(line for line in reversed(said.splitlines()) if line.startswith("{")))
    figures["peak_memory_mb"] -= float(subprocess.check_output([sys.executable, "-c", IDLE_PYTHON]))
    return {**figures, "ate_cm": truth.ate_cm(out / "trajectory.tum")}


def run_own(bench: Bench, sequence: Path, truth: Trajectory, *options: str | Path) -> Figures:
    out = bench.folder(sequence.name)
    cost, figures = viewmap("run", sequence, "--out", out, *options), summary(out)
    return {
        **{name: value for name, value in figures.items() if isinstance(value, int | float)},
        "ate_cm": truth.ate_cm(out / "trajectory.tum"),
        "open_loop_cm": truth.ate_cm(out / "odometry.tum"),
        "false_links": truth.false_links(out),
        "cpu_ms_per_frame": 1000 * cost.cpu_seconds / figures["frames"],
        "peak_memory_mb": cost.peak_mb,
    }


def medians(runs: list[Figures]) -> Figures:
    return {name: statistics.median(run[name] for run in runs) for name in runs[0]}


def compare(bench: Bench, sequence: Path, max_ate_ratio: float) -> None:
    truth = Trajectory.from_kitti(sequence)
    runs = [(run_peer(bench, sequence, truth), run_own(bench, sequence, truth)) for _ in range(PEER_REPEATS)]
    peer, own = (medians([pair[side] for pair in runs]) for side in (0, 1))
    rows = [
        ("ATE, cm", own["ate_cm"], peer["ate_cm"], max_ate_ratio),
        ("CPU a frame, ms", own["cpu_ms_per_frame"], peer["cpu_ms_per_frame"], MAX_CPU_RATIO),
        ("peak memory, MB", own["peak_memory_mb"], peer["peak_memory_mb"], MAX_MEMORY_RATIO),
        ("our odometry's p99 / median, ms", own["odometry_ms_p99"], own["odometry_ms_median"], MAX_P99_RATIO),
    ]
    print(f"{sequence.name}, {own['frames']} frames: viewmap / ORB-SLAM3")
    print_ratios(rows)
    print(f"  lost frames: {own['lost_frames']} / {peer['lost_frames']}")
    print(f"  open-loop ATE {own['open_loop_cm']:.2f} cm; {own['views']} views", end="; ")
    print(f"{own['loops']} links, {own['false_links']} false", flush=True)


def run(bench: Bench) -> None:
    compare(bench, bench.kitti(), 1.1)
    for scene in ("office", "town"):
        compare(bench, bench.world(scene), 0.8)


def scale(bench: Bench) -> None:
    adding = {row[0]: float(row[2]) for row in map(str.split, cargo_bench("scale").splitlines()[1:])}
    truth = Trajectory.from_kitti(bench.kitti())
    tracking = medians([run_peer(bench, bench.kitti(), truth) for _ in range(PEER_REPEATS)])["tracking_ms_median"]
    for views, limit in MAX_ADD_RATIOS.items():
        print(f"adding a view to {views} / ORB-SLAM3 tracking a KITTI frame, ms: ", end="")
        print(f"{adding[views]:.1f} / {tracking:.1f} = {judged(adding[views] / tracking, limit)}")
