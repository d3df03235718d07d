"""The recognition methods side by side: on Lip6 and Gardens Point, and on the rendered worlds. A miss is an error."""

from __future__ import annotations

import json
import sqlite3
import sys
import time
from contextlib import closing
from pathlib import Path

import cv2
import numpy as np
from bench import Bench, cargo_bench, summary, viewmap
from matplotlib.figure import Figure
from poses import Array, Trajectory, separation, table

METHODS = ("tree", "voting", "bayes")
# A match is right when both its images are this near to a listed pair.
SLACK = 5
# A view revisits a place if it is this near to a view that is so much older: in median view spacings, and degrees.
REVISIT_SPACINGS, REVISIT_DEGREES, REVISIT_AGE = 1.0, 20.0, 30

# On Gardens Point, image 200 + n shows the place of image n, and a match is right within this many images.
WALK, WALK_SLACK = 200, 3
TARGET_RECALL = 0.9

# A row's name, its parameters, and whether it must reach the target. The others show a method switched off.
LIP6_ROWS = [
    *((method, [f"mono.method={method}"], True) for method in METHODS),
    ("sift", ["features.descriptor=sift"], True),
    ("signature", ["features.descriptor=signature"], True),
    ("learned", ["features.learned=true"], True),
    ("voting to the map", ["voting.target=map"], True),
    ("no filter", ["mono.follow=false"], False),
    ("words alone", ["mono.method=bayes", "mono.verify_first=false"], False),
]


def options(settings: list[str]) -> list[str]:
    return [f"--set={setting}" for setting in settings]


def exit_on(misses: list[str]) -> None:
    if misses:
        sys.exit(f"MISSES its target: {', '.join(misses)}")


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
    misses = []
    for name, settings, has_target in LIP6_ROWS:
        out = bench.folder("lip6")
        cost, own = viewmap("places", images, "--out", out, *options(settings)), summary(out)
        recall, false = judge(table(out / "matches.csv").reshape(-1, 3), pairs)
        is_new = [line.endswith(",new") for line in (out / "places.csv").read_text().splitlines()[1:]]
        lap = int(pairs[:, 0].min())
        print(
            f"  {name}: recall {100 * recall:.1f}%, {false} false; CPU over SIFT's {own['cpu_ms_mean'] / sift:.2f}, "
            f"last tenth {own['cpu_ms_last_tenth'] / sift:.2f}; {cost.peak_mb:.0f} MB; "
            f"places {sum(is_new[:lap])} before the first revisit, {sum(is_new[lap:])} after",
            flush=True,
        )
        if has_target and (recall < TARGET_RECALL or false):
            misses.append(name)
    exit_on(misses)


def night(bench: Bench) -> None:
    """Gardens Point. The cache holds gardens_point/images, and may hold the walk on the left as gardens_point/left."""
    folder = bench.cache / "gardens_point"
    if not (folder / "images").is_dir():
        sys.exit(f"lay the Gardens Point walks out in {folder} first; see the README of the data")
    files, left = sorted((folder / "images").iterdir()), sorted(folder.glob("left/*"))
    day, dark, half, learned = files[:WALK], files[WALK:], WALK // 2, ["features.learned=true"]
    position = {file: index for walk in (day, dark, left) for index, file in enumerate(walk)}
    # The name, the mapped walk, the later walk, the parameters, and the least recall. None expects no match at all.
    rows: list[tuple[str, list[Path], list[Path], list[str], float | None]] = [
        ("night", day, dark, learned, TARGET_RECALL),
        ("night, keypoints only", day, dark, [], 0.0),
        ("night, no filter", day, dark, [*learned, "mono.follow=false"], 0.0),
        ("night, three times as fast", day, dark[::3], learned, TARGET_RECALL),
        ("night, in reverse order", day, dark[::-1], learned, 0.0),
        ("day, other side of the path", day, left, learned, TARGET_RECALL),
        ("day, other side, keypoints only", day, left, [], 0.0),
        ("night, mapped from the other side", left, dark, learned, 0.0),
        ("night, second half unseen", day[:half], dark[half + 10 :], learned, None),
        ("night, first half unseen", day[half:], dark[: half - 10], learned, None),
    ]
    misses = []
    for name, mapped, later, settings, least in rows:
        if not (mapped and later):
            print(f"  {name}: NOT RUN, as its images are missing")
            continue
        images, out, walk = bench.folder("walk"), bench.folder("night"), mapped + later
        for number, file in enumerate(walk):
            (images / f"{number:04}{file.suffix}").symlink_to(file.resolve())
        cost = viewmap("places", images, "--out", out, *options(settings))
        matches = table(out / "matches.csv").reshape(-1, 3).astype(int)
        right = sum(abs(position[walk[query]] - position[walk[seen]]) <= WALK_SLACK for query, seen, _ in matches)
        recall, false = right / len(later), len(matches) - right
        print(
            f"  {name}: recall {100 * recall:.1f}%, {false} false; "
            f"{summary(out)['cpu_ms_mean']:.0f} ms of CPU an image, {cost.peak_mb:.0f} MB",
            flush=True,
        )
        if false or recall < (least or 0.0):
            misses.append(name)
    exit_on(misses)


def descriptors(bench: Bench) -> None:
    """Our descriptors beside ORB and SIFT on the same Lip6 pairs, and the tree's recall as the map grows."""
    lip6_files = bench.data("lip6_outdoor/images"), bench.data("lip6_outdoor/loop_pairs.txt")
    cargo_bench("places", "pairs", *lip6_files)
    said = cargo_bench("places", "scale", *lip6_files, bench.data("photos/cid22"))
    rows = [json.loads(line) for line in said.splitlines()]
    exit_on([f"{row['name']} at {row['views']} views" for row in rows if row["recall"] < TARGET_RECALL])


def posters(bench: Bench) -> None:
    """Three visits to a rendered building with eight copies of a poster, into one map.

    The check refuses a poster before it can teach anything, so rows with the check loosened show what learning does.
    The first visit has four laps, since a link teaches only once it has stayed rejected for most of a lap.
    """
    visits = [bench.folder(f"posters{visit}") for visit in range(3)]
    for visit, folder in enumerate(visits):
        viewmap("simulate", "--out", folder, "--posters=8", f"--visit={visit}", f"--laps={1.2 if visit else 4}")
    loose = ["check.min_flat_coverage=0", "check.min_coverage=0"]
    rows = [
        ("default", []),
        ("loose check", loose),
        ("loose check, no learning", [*loose, "recognition.memory=0"]),
        ("loose check, likelihood test", [*loose, "graph.loop_test=likelihood"]),
        ("loose check, no test", [*loose, "graph.validate=false"]),
    ]
    truth, misses = Trajectory.from_kitti(*visits), []
    for name, settings in rows:
        file, results, false = bench.folder("posters_map") / "map", [], 0
        for folder in visits:
            out = bench.folder("posters")
            viewmap("run", folder, "--out", out, "--map", file, *options(settings))
            false += truth.false_links(out)
            results.append(f"{summary(out)['loops']} ({truth.false_links(out)}) / {summary(out)['rejected_loops']}")
        print(f"  {name}: links (false ones) / rejected, on each visit: {', '.join(results)}", flush=True)
        if false and not settings:
            misses.append(name)
    exit_on(misses)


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
    """Thinning is off, so that every revisiting view can be counted."""
    rows = [(method, [f"recognition.method={method}"]) for method in METHODS]
    rows.append(("voting to the map", ["recognition.method=voting", "voting.target=map"]))
    misses = []
    for scene, (method, chosen) in ((scene, row) for scene in ("office", "town") for row in rows):
        world, out = bench.world(scene), bench.folder("revisits")
        settings = options(["map.thin=false", *chosen])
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
        if np.mean(linked) < TARGET_RECALL or truth.false_links(out):
            misses.append(f"{scene}, {method}")
    exit_on(misses)
