"""The recognition methods side by side: on the Lip6 images, and on the rendered worlds."""

from __future__ import annotations

import sqlite3
import time
from contextlib import closing
from pathlib import Path

import cv2
import numpy as np
from bench import Bench, summary, viewmap
from matplotlib.figure import Figure
from poses import Array, Trajectory, separation, table

METHODS = ("tree", "voting", "bayes")
# A match is right when both its images are this near to a listed pair.
SLACK = 5
# A view revisits a place if it is this near to a view that is so much older: in median view spacings, and degrees.
REVISIT_SPACINGS, REVISIT_DEGREES, REVISIT_AGE = 1.0, 20.0, 30


def judge(matches: Array, pairs: Array) -> tuple[float, int]:
    """The recall, and the number of false matches."""
    right = (np.abs(matches[:, None, :2] - pairs[None]).max(axis=2) <= SLACK).any(axis=1)
    return float(np.isin(np.unique(pairs[:, 0]), matches[right, 0]).mean()), int(np.sum(~right))


def sift_ms(images: Path) -> float:
    cv2.setNumThreads(0)
    sift, frames = cv2.SIFT.create(), [cv2.imread(str(path), 0) for path in sorted(images.iterdir())[::5]]
    start = time.process_time()
    for frame in frames:
        sift.detectAndCompute(frame, None)
    return 1000 * (time.process_time() - start) / len(frames)


def lip6_data(bench: Bench) -> tuple[Path, Array]:
    return bench.data("lip6_outdoor/images"), table(bench.data("lip6_outdoor/loop_pairs.txt"))


def lip6(bench: Bench) -> None:
    images, pairs = lip6_data(bench)
    sift = sift_ms(images)
    print(f"Lip6 outdoor; OpenCV's SIFT takes {sift:.1f} ms an image")
    for name, options in [("default", ()), *((method, ("--method", method)) for method in METHODS)]:
        out = bench.folder(f"lip6_{name}")
        cost, own = viewmap("places", images, "--out", out, *options), summary(out)
        recall, false = judge(table(out / "matches.csv").reshape(-1, 3), pairs)
        is_new = [line.endswith(",new") for line in (out / "places.csv").read_text().splitlines()[1:]]
        lap = int(pairs[:, 0].min())
        print(
            f"  {name}: recall {100 * recall:.1f}%, {false} false; CPU over SIFT's {own['cpu_ms_mean'] / sift:.2f}, "
            f"last tenth {own['cpu_ms_last_tenth'] / sift:.2f}; {cost.peak_mb:.0f} MB; "
            f"places {sum(is_new[:lap])} before the first revisit, {sum(is_new[lap:])} after",
            flush=True,
        )


def curves(bench: Bench) -> None:
    """Precision against recall, as the least number of inliers varies."""
    images, pairs = lip6_data(bench)
    figure = Figure(figsize=(6, 3.6), layout="constrained")
    axes = figure.subplots()
    for method in METHODS:
        out = bench.folder("lip6_curve")
        viewmap(
            "places", images, "--out", out, "--method", method, "--set=mono.min_inliers=8", "--set=mono.follow=false"
        )
        matches = table(out / "matches.csv")
        kept = [matches[matches[:, 2] >= least] for least in np.unique(matches[:, 2])]
        points = [(100 * judge(some, pairs)[0], 100 - 100 * judge(some, pairs)[1] / len(some)) for some in kept]
        axes.plot(*zip(*points, strict=True), marker=".", label=method)
    axes.set(xlabel="recall, %", ylabel="precision, %", xlim=(70, 100), title="Lip6 outdoor, by least inliers")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(bench.cache / "precision-recall.png", dpi=110)
    print(f"the curves are in {bench.cache / 'precision-recall.png'}")


def revisits(bench: Bench) -> None:
    for scene, method in ((scene, method) for scene in ("office", "town") for method in METHODS):
        world, out = bench.world(scene), bench.folder("revisits")
        settings = ["--set=map.thin=false", f"--set=recognition.method={method}"]
        cost = viewmap("run", world, "--out", out, "--map", out / "map", *settings)
        with closing(sqlite3.connect(out / "map")) as database:
            stamps = np.array([row[0] / 1e9 for row in database.execute("SELECT stamp FROM views ORDER BY serial")])
        truth, links = Trajectory.from_kitti(world), table(out / "loops.csv").reshape(-1, 10)
        poses, linked = truth.at(stamps), []
        spacing = np.median(separation(np.linalg.inv(poses[:-1]) @ poses[1:])[0])
        for view in range(REVISIT_AGE + 1, len(poses)):
            metres, degrees = separation(np.linalg.inv(poses[view]) @ poses[: view - REVISIT_AGE])
            if np.any((metres < REVISIT_SPACINGS * spacing) & (degrees < REVISIT_DEGREES)):
                linked.append(np.any(np.abs(links[:, 1] - stamps[view]) < 1e-4))
        print(
            f"{scene}, {method}: {sum(linked)} of {len(linked)} revisiting views linked, "
            f"{truth.false_links(out)} of {len(links)} links false; ATE {truth.ate_cm(out / 'trajectory.tum'):.2f} cm; "
            f"{1000 * cost.cpu_seconds / len(truth.stamps):.1f} ms a frame, {cost.peak_mb:.0f} MB",
            flush=True,
        )
