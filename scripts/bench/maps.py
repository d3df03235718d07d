"""What is done with maps: localizing, growing, merging and living in them, and cutting the power under them."""

from __future__ import annotations

import json
import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import power_cut
from bench import ROOT, Bench, cargo_bench, judged, summary, viewmap
from poses import Trajectory, matrices, separation, table
from scipy.spatial.transform import Rotation

DRIFT_DEGREES = 15.0
OVERLAP_FRAMES = 75
VISITS = 10
CHANGED_PERCENT = 20
POWER_CUTS = 1000
# Frames in a lap of the built-in world.
LAP = 250
MAX_GAP_RATIO = 0.75
MAX_REVERSE_MISSED, MAX_REVERSE_CM = 0.2, 10.0


def kitti_part(sequence: Path, frames: range, folder: Path, cameras: int = 2) -> Path:
    for camera in (f"image_{number}" for number in range(cameras)):
        (folder / camera).mkdir(parents=True)
        for number, frame in enumerate(frames):
            (folder / camera / f"{number:06}.pgm").symlink_to((sequence / camera / f"{frame:06}.pgm").resolve())
    shutil.copy(sequence / "calib.txt", folder)
    np.savetxt(folder / "times.txt", np.loadtxt(sequence / "times.txt")[frames], fmt="%.6f")
    return folder


def euroc_part(sequence: Path, frames: Sequence[int], folder: Path) -> Trajectory:
    """Copies these frames, in this order and a second apart, and gives their true poses."""
    truth, stamps = Trajectory.from_tum(sequence / "groundtruth_cam0.tum"), np.empty(0)
    for camera in ("mav0/cam0", "mav0/cam1"):
        images = sorted((sequence / camera / "data").iterdir())
        (folder / camera / "data").mkdir(parents=True)
        shutil.copy(sequence / camera / "sensor.yaml", folder / camera)
        names = [f"{(1 + min(frames) + number) * 10**9}{images[0].suffix}" for number in range(len(frames))]
        for name, frame in zip(names, frames, strict=True):
            shutil.copy(images[frame], folder / camera / "data" / name)
        (folder / camera / "data.csv").write_text("".join(f"{Path(name).stem},{name}\n" for name in names))
        stamps = np.array([int(images[frame].stem) / 1e9 for frame in frames])
    return Trajectory(np.arange(len(frames), dtype=np.float64) + min(frames) + 1, truth.at(stamps))


def localize(bench: Bench) -> None:
    office, visit, out = bench.world("office"), bench.world("office", 1), bench.folder("localize")
    viewmap("run", office, "--out", out / "mapped", "--map", out / "map")
    truth = Trajectory.from_kitti(office, visit)
    alignment = truth.alignment(Trajectory.from_tum(out / "mapped/trajectory.tum"))
    viewmap("run", visit, "--out", out / "visit", "--map", out / "map", "--localize")
    errors = truth.errors(Trajectory.from_tum(out / "visit/trajectory.tum"), alignment)
    print(f"localizing another visit: {len(errors)} of {summary(out / 'visit')['frames']} frames", end=", ")
    print(f"{100 * np.sqrt(np.mean(errors**2)):.2f} cm RMS, worst {100 * errors.max():.1f} cm", end=", ")
    print(f"false fixes {judged(truth.false_links(out / 'visit'), 0)}")
    for other in (Bench(bench.shared, bench.cache, bench.seed % 2 + 1).world("office"), bench.world("town")):
        viewmap("run", other, "--out", out / "other", "--map", out / "map", "--localize")
        print(
            f"localizing {other.name}: frames located {judged(summary(out / 'other')['located_frames'], 0)}", flush=True
        )


def reverse(bench: Bench) -> None:
    """The rover's route is mapped, and then driven the other way under other lamps."""
    rover, back, out = bench.rough("rover"), bench.rough("rover", reverse=True), bench.folder("reverse")
    viewmap("run", rover / "stereo", "--out", out / "mapped", "--map", out / "map")
    there, again = (Trajectory.from_tum(each / "groundtruth.tum") for each in (rover, back))
    truth = Trajectory(np.r_[there.stamps, again.stamps], np.r_[there.poses, again.poses])
    alignment = there.alignment(Trajectory.from_tum(out / "mapped/trajectory.tum"))
    localizing = ["--out", str(out), "--map", str(out / "map"), "--localize"]
    viewmap("run", back / "stereo", *localizing)
    errors = again.errors(Trajectory.from_tum(out / "trajectory.tum"), alignment)
    print(f"the other way: {len(errors)} of {len(again.stamps)} frames located", end=", ")
    print(f"fraction missed {judged(1 - len(errors) / len(again.stamps), MAX_REVERSE_MISSED)}", end=", ")
    print(f"RMS {judged(100 * float(np.sqrt(np.mean(errors**2))), MAX_REVERSE_CM)} cm", end=", ")
    print(f"worst {100 * errors.max():.1f} cm, false fixes {judged(truth.false_links(out), 0)}")
    viewmap("run", back / "stereo", *localizing, "--set=localize.any_direction=false")
    print(f"  with localize.any_direction off: {summary(out)['located_frames']} frames located")
    viewmap("run", bench.rough("flight") / "stereo", *localizing)
    print(f"  another world: frames located {judged(summary(out)['located_frames'], 0)}", flush=True)


def unordered(bench: Bench) -> None:
    for name, frames in {
        "in order": np.arange(100),
        "shuffled": np.random.default_rng(bench.seed).permutation(100),
    }.items():
        out = bench.folder("unordered")
        truth = euroc_part(bench.data("euroc_v101_keyframes"), list(frames), out / "input")
        viewmap("run", out / "input", "--out", out, "--unordered")
        print(f"EuRoC keyframes, {name}: {summary(out)['located_frames']} of 100 in one island", end=", ")
        print(f"ATE {truth.ate_cm(out / 'trajectory.tum'):.2f} cm, {truth.false_links(out)} false links", flush=True)


def merge_parts(name: str, parts: list[Path], truth: Trajectory, *options: str) -> None:
    out = parts[0].parent
    for part in parts:
        viewmap("run", part, "--out", part / "out", "--map", part / "map", *options)
    viewmap("merge", *(part / "map" for part in parts), "--out", out / "map")
    viewmap("export", out / "map", "--out", out)
    islands = json.loads(subprocess.check_output(["viewmap", "info", str(out / "map"), "--json"]))["islands"]
    print(f"merging {name}: {islands} island(s), {len(table(out / 'trajectory.tum'))} frames", end=", ")
    print(f"ATE {truth.ate_cm(out / 'trajectory.tum'):.2f} cm, {truth.false_links(out)} false links", flush=True)


def merge(bench: Bench) -> None:
    office, out = bench.world("office"), bench.folder("merge_office")
    truth = Trajectory.from_kitti(office)
    count = len(truth.stamps)
    spans = [range(int(start * count), int(end * count)) for start, end in [(0.0, 0.4), (0.66, 1.0), (0.33, 0.73)]]
    merge_parts("three parts of the office", [kitti_part(office, span, out / str(span[0])) for span in spans], truth)

    out = bench.folder("merge_euroc")
    first, second = (euroc_part(bench.data("euroc_v101_keyframes"), range(n, n + 50), out / str(n)) for n in (0, 50))
    truth = Trajectory(np.r_[first.stamps, second.stamps], np.r_[first.poses, second.poses])
    merge_parts("two halves of the EuRoC keyframes", [out / "0", out / "50"], truth, "--unordered")


def backward(bench: Bench) -> None:
    """Backward correction from images, on a lap that was mapped with no loop closed.

    The calibration is 1% off, and odometry is kept from estimating that, so that it drifts. No loop can correct the
    scale, which is most of the ATE, so the figure is the paper's: the error between the loop's two ends.
    """
    out = bench.folder("backward")
    viewmap("simulate", "--out", out / "input", "--seed", str(bench.seed), "--miscalibrated")
    truth, gaps = Trajectory.from_kitti(out / "input"), {}
    open_loop = ["--set=odometry.calibrate=false", "--set=recognition.guard_band=10000"]
    viewmap("run", out / "input", "--out", out, "--map", out / "open", *open_loop)
    for setting in ("true", "false"):
        viewmap("merge", out / "open", "--out", out / "map", f"--set=merge.backward_correction={setting}")
        viewmap("export", out / "map", "--out", out)
        own = Trajectory.from_tum(out / "trajectory.tum")
        found, true = (np.linalg.inv(poses[:-LAP]) @ poses[LAP:] for poses in (own.poses, truth.at(own.stamps)))
        gaps[setting], degrees = (float(np.mean(error)) for error in separation(np.linalg.inv(true) @ found))
        print(f"backward_correction={setting}: the loop's ends are {100 * gaps[setting]:.1f} cm", end=" ")
        print(f"and {degrees:.2f} degrees off, ATE {truth.ate_of(own):.1f} cm")
    print(f"with / without: {judged(gaps['true'] / gaps['false'], MAX_GAP_RATIO)}", flush=True)


def one_camera(bench: Bench) -> None:
    office, out = bench.world("office"), bench.folder("one_camera")
    truth = Trajectory.from_kitti(office)
    count = len(truth.stamps)
    veer = matrices(np.r_[0, 0, 0, Rotation.from_euler("y", DRIFT_DEGREES / count, degrees=True).as_quat()][None])[0]
    drifting = [truth.poses[0]]
    for step in np.linalg.inv(truth.poses[:-1]) @ truth.poses[1:]:
        drifting.append(drifting[-1] @ step @ veer)
    Trajectory(truth.stamps, np.array(drifting)).write(out / "wheels.tum")
    viewmap("run", kitti_part(office, range(count), out / "input", 1), "--out", out, "--odometry", out / "wheels.tum")
    before, after = truth.ate_cm(out / "wheels.tum"), truth.ate_cm(out / "trajectory.tum")
    print(f"one camera: ATE {after:.1f} cm / odometry's {before:.1f} cm = {after / before:.3f}", end=", ")
    print(f"{summary(out)['loops']} links, {truth.false_links(out)} false", flush=True)


def laps(bench: Bench) -> None:
    for count in ("1.2", "10"):
        out = bench.folder("laps")
        viewmap("simulate", "--out", out / "input", "--seed", str(bench.seed), "--laps", count)
        truth = Trajectory.from_kitti(out / "input")
        cost = viewmap("run", out / "input", "--out", out, "--map", out / "map")
        print(f"{count} laps of the built-in world: {summary(out)['views']} views, {cost.peak_mb:.0f} MB", end=", ")
        print(f"a file of {(out / 'map').stat().st_size / 1e6:.1f} MB", end=", ")
        print(f"ATE {truth.ate_cm(out / 'trajectory.tum'):.2f} cm, {truth.false_links(out)} false links", flush=True)


def sessions(bench: Bench) -> None:
    office, out = bench.world("office"), bench.folder("sessions")
    truth, random = Trajectory.from_kitti(office), np.random.default_rng(bench.seed)
    viewmap("run", office, "--out", out)
    print(f"the office in one run: ATE {truth.ate_cm(out / 'trajectory.tum'):.2f} cm")
    step = (len(truth.stamps) - OVERLAP_FRAMES) // 6
    parts = [kitti_part(office, range(n * step, (n + 1) * step + OVERLAP_FRAMES), out / str(n)) for n in range(6)]
    for order in (np.arange(6), *(random.permutation(6) for _ in range(3))):
        (out / "map").unlink(missing_ok=True)
        for number in order:
            viewmap("run", parts[number], "--out", out, "--map", out / "map")
        viewmap("export", out / "map", "--out", out)
        print(f"  as sessions {order}: {summary(out)['islands']} island(s), {summary(out)['views']} views", end=", ")
        print(f"ATE {truth.ate_cm(out / 'trajectory.tum'):.2f} cm, {truth.false_links(out)} false links", flush=True)


def changing(bench: Bench) -> None:
    """Each visit is first located in the map of those before it, and in the first one's, and then continues the map."""
    out, sizes, truth = bench.folder("changing"), [], Trajectory(np.empty(0), np.empty((0, 4, 4)))
    world, living, first = out / "input", out / "map", out / "first"
    print("visit  views  file MB  located  RMS cm  fixes  false | in the first map: located  RMS cm  fixes  false")
    for visit in range(VISITS):
        scene = f"--seed {bench.seed} --visit {visit} --changed {CHANGED_PERCENT} --first {37 * visit}"
        viewmap("simulate", "--out", world, *scene.split())
        visited, results = Trajectory.from_kitti(world), []
        truth = Trajectory(np.r_[truth.stamps, visited.stamps], np.r_[truth.poses, visited.poses])
        for each in (living, first) if visit else ():
            viewmap("run", world, "--out", out, "--map", each, "--localize")
            located = summary(out)["located_frames"]
            errors = truth.errors(Trajectory.from_tum(out / "trajectory.tum"), truth.poses[0]) if located else [np.nan]
            rms, false = 100 * np.sqrt(np.mean(np.square(errors))), truth.false_links(out) if located else 0
            results.append(f"{located:7} {rms:7.2f} {summary(out)['loops']:6} {false:6}")
        viewmap("run", world, "--out", out, "--map", living)
        if visit == 0:
            shutil.copy(living, first)
        sizes.append(living.stat().st_size)
        print(
            f"{visit + 1:5} {summary(out)['views']:6} {sizes[-1] / 1e6:8.2f} ", f" |{'':19}".join(results), flush=True
        )
    print(f"the largest file / the first: {judged(max(sizes) / sizes[0], 2)}")


def soak(_: Bench) -> None:
    cargo_bench("soak")


def power_cuts(bench: Bench) -> None:
    out = bench.folder("power_cuts")
    viewmap("simulate", "--out", out / "input", "--seed", str(bench.seed))
    traces = dict(power_cut.scenarios(out / "input", ROOT / "test/cli/fixtures/version1.viewmap", out))
    for name, trace in traces.items():
        outcome = trace.cut(POWER_CUTS // len(traces), bench.seed)
        print(f"{POWER_CUTS // len(traces)} power cuts under {name} ({outcome.commits} commits)", end=": ")
        print(f"{len(outcome.faults)} faults; the oldest commit undone began {outcome.worst_seconds:.2f} s before")
        assert not outcome.faults, outcome.faults
