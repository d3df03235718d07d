#!/usr/bin/env python3
"""Runs `viewmap optimize` beside GTSAM on public pose graphs and prints the ratios of time and cost."""

from __future__ import annotations

import argparse
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import gtsam
import numpy as np

MAX_TIME_RATIO = 0.5
MAX_COST_RATIO = 1.02
MAX_FALSE_LOOP_RATIO = 1.1
# A peer that takes longer than this is timed once.
PATIENCE_S = 5.0


def run_gtsam(path: Path) -> tuple[float, float]:
    """CPU seconds to read and solve the graph, without starting Python, and the final cost."""
    start = time.process_time()
    graph, guess = gtsam.readG2o(str(path), True)
    graph.add(gtsam.PriorFactorPose3(0, guess.atPose3(0), gtsam.noiseModel.Isotropic.Sigma(6, 1e-3)))
    result = gtsam.LevenbergMarquardtOptimizer(graph, guess).optimize()
    return time.process_time() - start, float(graph.error(result))


def run_viewmap(binary: Path, path: Path, out: Path) -> float:
    """CPU seconds of the whole process."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    done = subprocess.run([binary, "optimize", path, "--out", out], capture_output=True, text=True, check=False)
    if done.returncode != 0:
        sys.exit(done.stderr.strip())
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def cost_by_gtsam(path: Path, solved: Path) -> float:
    """The cost of the edges in `path` at the vertices in `solved`."""
    return float(gtsam.readG2o(str(path), True)[0].error(gtsam.readG2o(str(solved), True)[1]))


def with_false_loops(path: Path, share: float, seed: int) -> str:
    """The graph with `share` as many false loops as it has true ones: a true loop's numbers, between random poses."""
    text = path.read_text()
    edges = [line.split() for line in text.splitlines() if line.startswith("EDGE")]
    loops = [edge for edge in edges if abs(int(edge[1]) - int(edge[2])) > 1]
    poses = 1 + max(int(edge[2]) for edge in edges)
    random = np.random.default_rng(seed)
    lines = [text.rstrip("\n")]
    while len(lines) <= share * len(loops):
        first, second = sorted(random.integers(poses, size=2))
        if second - first > 1:
            tag, _, _, *numbers = loops[random.integers(len(loops))]
            lines.append(" ".join([tag, str(first), str(second), *numbers]))
    return "\n".join(lines) + "\n"


def judged(ratio: float, limit: float) -> str:
    return f"{ratio:.3f} ({'meets' if ratio <= limit else 'MISSES'} {limit})"


def compare(binary: Path, path: Path, out: Path, repeats: int) -> None:
    peer = [run_gtsam(path)]
    if peer[0][0] < PATIENCE_S:
        peer += [run_gtsam(path) for _ in range(repeats - 1)]
    peer_time, peer_cost = statistics.median(seconds for seconds, _ in peer), peer[0][1]
    own_time = statistics.median(run_viewmap(binary, path, out) for _ in range(repeats))
    own_cost = cost_by_gtsam(path, out)
    print(
        f"{path.stem}: time {own_time:.3f} s / {peer_time:.3f} s = {judged(own_time / peer_time, MAX_TIME_RATIO)}; "
        f"cost {own_cost:.6g} / {peer_cost:.6g} = {judged(own_cost / peer_cost, MAX_COST_RATIO)}",
        flush=True,
    )


def check_false_loops(binary: Path, path: Path, folder: Path, seed: int) -> None:
    spoiled, out = folder / "spoiled.g2o", folder / "out.g2o"
    run_viewmap(binary, path, out)
    clean = cost_by_gtsam(path, out)
    spoiled.write_text(with_false_loops(path, 0.1, seed))
    seconds = run_viewmap(binary, spoiled, out)
    ratio = cost_by_gtsam(path, out) / clean
    print(
        f"{path.stem} with 10% false loops: {seconds:.2f} s; "
        f"cost of the true edges over the clean result's = {judged(ratio, MAX_FALSE_LOOP_RATIO)}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shared", type=Path, help="the folder that holds data/pose_graphs")
    parser.add_argument("binary", type=Path, help="a release build of viewmap")
    parser.add_argument("--repeats", type=int, default=5, help="runs of which the median time is taken")
    parser.add_argument("--seed", type=int, default=1, help="chooses the false loops")
    args = parser.parse_args()
    graphs = args.shared / "data" / "pose_graphs"
    paths = sorted(graphs.glob("*.g2o"))
    if not paths:
        parser.error(f"{graphs} holds no .g2o file")
    print("viewmap optimize / GTSAM, CPU time")
    with tempfile.TemporaryDirectory() as name:
        for path in paths:
            compare(args.binary.resolve(), path, Path(name) / "out.g2o", args.repeats)
        check_false_loops(args.binary.resolve(), graphs / "sphere2500.g2o", Path(name), args.seed)


if __name__ == "__main__":
    main()
