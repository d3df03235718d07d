"""Rough motion, an IMU, wheels, depth cameras and two pairs: viewmap beside ORB-SLAM3 with the same sensors."""

from __future__ import annotations

import subprocess
import sys
from pathlib import Path

import numpy as np
from bench import Bench, judged, print_ratios
from consistency import normalized_error
from poses import Trajectory
from slam import MAX_MEMORY_RATIO, PEER_REPEATS, run_own, run_peer

# By world: the most ATE in cm with an IMU, and with stereo alone.
MAX_ATE_CM = {"flight": (1.0, 1.0), "rover": (2.0, 2.0), "walk": (10.0, 15.0)}
MAX_INERTIAL_CPU_RATIO, MAX_INERTIAL_MEMORY_RATIO = 0.07, 0.15
MAX_DEPTH_ATE_RATIO, MAX_DEPTH_CPU_RATIO = 0.9, 0.1
MAX_TWO_PAIRS_ATE_RATIO, MAX_TWO_PAIRS_CPU_RATIO = 0.8, 2.2
MAX_KNOCKED_ATE_RATIO, MAX_COVARIANCE_FACTOR = 1.5, 3.0
TROUBLES = ["knocked", "shaken", "dim", "dirty", "flicker"]


def truth_of(recording: Path) -> Trajectory:
    return Trajectory.from_tum(recording / "groundtruth.tum")


def beside_peer(bench: Bench, recording: Path, layout: str, option: list[str], limits: tuple[float, ...]) -> None:
    """Prints one row. The peer leaves frames out, so both errors are taken on the frames of its best run.

    `limits` are those of the ratios of ATE, CPU time and memory.
    """
    truth = truth_of(recording)
    runs = {}
    for run in range(PEER_REPEATS):
        try:
            runs[run] = run_peer(bench, recording / "stereo", truth, *option, name=f"peer{run}")
        except subprocess.CalledProcessError as failure:
            print(f"{recording.name}: a run of ORB-SLAM3 ended with status {failure.returncode}", flush=True)
    own = run_own(bench, recording / layout, truth)
    if not runs:
        print(f"{recording.name}/{layout}: ORB-SLAM3 never finished; viewmap has ATE {own['ate_cm']:.2f} cm", end=", ")
        print(f"{own['cpu_ms_per_frame']:.1f} ms a frame, {own['peak_memory_mb']:.0f} MB", end=", ")
        print(f"lost frames {judged(own['lost_frames'], 0)}", flush=True)
        return
    best = min(runs, key=lambda run: runs[run]["ate_cm"])
    peer = runs[best]
    stamps = Trajectory.from_tum(bench.cache / f"results/peer{best}/trajectory.tum").stamps
    ours = Trajectory.from_tum(bench.cache / f"results/{layout}/trajectory.tum")
    shared = ours.subset(np.abs(ours.stamps[:, None] - stamps[None]).min(axis=1) < 0.005)
    print(f"{recording.name}/{layout}: viewmap / ORB-SLAM3, which locates {len(stamps)} of {own['frames']} frames")
    rows = [
        ("ATE on those, cm", truth.ate_of(shared), peer["ate_cm"], limits[0]),
        ("CPU a frame, ms", own["cpu_ms_per_frame"], peer["cpu_ms_per_frame"], limits[1]),
        ("peak memory, MB", own["peak_memory_mb"], peer["peak_memory_mb"], limits[2]),
    ]
    print_ratios(rows)
    print(f"  lost frames {judged(own['lost_frames'], 0)}, sessions {judged(own['sessions'], 1)}", flush=True)


def inertial(bench: Bench) -> None:
    for recording in [*bench.real("euroc_mh01"), *map(bench.rough, MAX_ATE_CM)]:
        option = ["--imu", str(recording / "stereo_imu/mav0/imu0")]
        ate_ratio = 1.0 if recording.name == "euroc_mh01" else 0.5
        beside_peer(
            bench, recording, "stereo_imu", option, (ate_ratio, MAX_INERTIAL_CPU_RATIO, MAX_INERTIAL_MEMORY_RATIO)
        )


def depth(bench: Bench) -> None:
    """Our CPU time includes decoding the depth images' PNG, and the peer's does not."""
    for recording in [*bench.real("kitchen"), *map(bench.rough, MAX_ATE_CM)]:
        option = ["--depth", str(recording / "rgbd/depth")]
        beside_peer(bench, recording, "rgbd", option, (MAX_DEPTH_ATE_RATIO, MAX_DEPTH_CPU_RATIO, MAX_MEMORY_RATIO))


def alone(bench: Bench) -> None:
    """The rows that need no peer."""
    results = {}
    for scene, limits in MAX_ATE_CM.items():
        recording = bench.rough(scene)
        for layout, limit in zip(("stereo_imu", "stereo"), limits, strict=True):
            own = results[scene, layout] = run_own(bench, recording / layout, truth_of(recording))
            print(f"{scene}/{layout}: ATE {judged(own['ate_cm'], limit)} cm, {own['lost_frames']} frames lost", end="")
            print(f", false links {judged(own['false_links'], 0)}, {own['cpu_ms_per_frame']:.1f} ms a frame")
    fast = bench.rough("flight", motion="flight_other", speed=1.5)
    for layout in ("stereo_imu", "stereo"):
        own = run_own(bench, fast / layout, truth_of(fast))
        print(f"{fast.name}/{layout}: ATE {judged(own['ate_cm'], MAX_ATE_CM['flight'][0])} cm", end=", ")
        print(f"{own['lost_frames']} frames lost, false links {judged(own['false_links'], 0)}")
    rover, walk, flight = (bench.rough(scene) for scene in ("rover", "walk", "flight"))
    wheels = run_own(bench, rover / "stereo", truth_of(rover), "--wheels", rover / "wheels.tum")
    print(f"rover/stereo with wheels: ATE {judged(wheels['ate_cm'], MAX_ATE_CM['rover'][1])} cm")
    one, two = results["walk", "stereo_imu"], run_own(bench, walk / "two_pairs", truth_of(walk))
    print(f"walk, two pairs over one: ATE {judged(two['ate_cm'] / one['ate_cm'], MAX_TWO_PAIRS_ATE_RATIO)}", end="")
    print(f", CPU {judged(two['cpu_ms_per_frame'] / one['cpu_ms_per_frame'], MAX_TWO_PAIRS_CPU_RATIO)}")
    own = run_own(bench, knocked(bench, flight / "stereo"), truth_of(flight))
    ratio = own["ate_cm"] / results["flight", "stereo"]["ate_cm"]
    print(f"flight, knocked and 1% off in focal length, over clean: ATE {judged(ratio, MAX_KNOCKED_ATE_RATIO)}")


def covariance(bench: Bench) -> None:
    """Views lie about a second apart, so an odometry link is a one-second motion with its published covariance."""
    for recording in [*bench.real("euroc_mh01"), *map(bench.rough, MAX_ATE_CM)]:
        for layout in ("stereo", "stereo_imu"):
            map_file, truth = bench.folder("covariance") / "map.viewmap", truth_of(recording)
            run_own(bench, recording / layout, truth, "--map", map_file, "--set=map.thin=false")
            odometry, loops = (normalized_error(map_file, kind, truth) for kind in ("odometry", "recognition"))
            factor = judged(max(odometry, 1 / odometry), MAX_COVARIANCE_FACTOR)
            print(f"{recording.name}/{layout}: odometry {odometry:.2f}, off by {factor}; loop links {loops:.2f}")


def troubles(bench: Bench) -> None:
    """Real recordings, spoiled as cameras are in the field. Their few views need a short guard band to close loops."""
    cases = [(bench.kitti(), Trajectory.from_kitti(bench.kitti()), ["knocked"])]
    cases += [(street / "stereo", truth_of(street), ["knocked"]) for street in bench.real("kitti_street")]
    cases += [(hall / "stereo", truth_of(hall), TROUBLES) for hall in bench.real("euroc_mh01")]
    for sequence, truth, kinds in cases:
        for kind in [None, *kinds]:
            copy = degraded(bench, sequence, kind) if kind else sequence
            own = run_own(bench, copy, truth, "--set=recognition.guard_band=3")
            print(f"{sequence.relative_to(bench.cache)}, {kind or 'clean'}: ATE {own['ate_cm']:.2f} cm", end=", ")
            print(f"{own['loops']} loop links, {own['false_links']} false, sessions {judged(own['sessions'], 1)}")


def degraded(bench: Bench, sequence: Path, trouble: str) -> Path:
    copy = bench.folder("degraded") / trouble
    subprocess.run([sys.executable, bench.shared / "tools/degrade.py", sequence, copy, trouble], check=True)
    return copy


def knocked(bench: Bench, sequence: Path) -> Path:
    """A copy whose right camera has turned, and whose focal length is given 1% too long."""
    copy = degraded(bench, sequence, "knocked")
    rows = np.loadtxt(sequence / "calib.txt", usecols=range(1, 13))
    rows[:, [0, 3, 5]] *= 1.01
    (copy / "calib.txt").write_text("".join(f"P{side}: {' '.join(map(str, row))}\n" for side, row in enumerate(rows)))
    return copy
