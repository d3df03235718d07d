"""`viewmap run` beside ORB-SLAM3: error, CPU time and memory."""

from __future__ import annotations

import json
import subprocess
import sys
from pathlib import Path

from bench import Bench, judged, summary, viewmap
from poses import Trajectory

MAX_CPU_RATIO, MAX_MEMORY_RATIO, MAX_P99_RATIO = 0.1, 0.25, 3.0


def compare(bench: Bench, sequence: Path, max_ate_ratio: float) -> None:
    truth, ours, theirs = Trajectory.from_kitti(sequence), bench.folder(sequence.name), bench.folder("orb_slam3")
    command = [sys.executable, str(bench.shared / "tools/run_orbslam3.py"), str(sequence), str(theirs), "--paced"]
    said = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    peer = json.loads(next(line for line in reversed(said.splitlines()) if line.startswith("{")))
    cost, own = viewmap("run", sequence, "--out", ours), summary(ours)

    cpu_ms = 1000 * cost.cpu_seconds / own["frames"]
    rows = [
        ("ATE, cm", truth.ate_cm(ours / "trajectory.tum"), truth.ate_cm(theirs / "trajectory.tum"), max_ate_ratio),
        ("CPU a frame, ms", cpu_ms, peer["cpu_ms_per_frame"], MAX_CPU_RATIO),
        ("peak memory, MB", cost.peak_mb, peer["peak_memory_mb"], MAX_MEMORY_RATIO),
        ("our odometry's p99 / median, ms", own["odometry_ms_p99"], own["odometry_ms_median"], MAX_P99_RATIO),
    ]
    print(f"{sequence.name}, {own['frames']} frames: viewmap / ORB-SLAM3")
    for name, first, second, limit in rows:
        print(f"  {name}: {first:.2f} / {second:.2f} = {judged(first / second, limit)}")
    print(f"  lost frames: {own['lost_frames']} / {peer['lost_frames']}")
    print(f"  open-loop ATE {truth.ate_cm(ours / 'odometry.tum'):.2f} cm; {own['views']} views", end="; ")
    print(f"{own['loops']} links, {truth.false_links(ours)} false")
    print(f"  ORB-SLAM3 tracks a frame in {peer['tracking_ms_median']} ms (median)", flush=True)


def run(bench: Bench) -> None:
    compare(bench, bench.kitti(), 1.1)
    for scene in ("office", "town"):
        compare(bench, bench.world(scene), 0.8)
