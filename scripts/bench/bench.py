"""What every part of the benchmark needs: the data, rendered worlds, and a measured run of viewmap."""

from __future__ import annotations

import json
import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cv2
import numpy as np

ROOT = Path(__file__).resolve().parents[2]
# Every figure that has missed its limit. The benchmark fails if there is one.
MISSES: list[str] = []


@dataclass(frozen=True)
class Cost:
    cpu_seconds: float
    peak_mb: float


@dataclass(frozen=True)
class Bench:
    shared: Path
    cache: Path
    seed: int

    def data(self, name: str) -> Path:
        return self.shared / "data" / name

    def folder(self, name: str) -> Path:
        """An empty folder for results."""
        folder = self.cache / "results" / name
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        return folder

    def world(self, scene: str, visit: int = 0) -> Path:
        """A rendered world as PGM. It is rendered once."""
        folder = self.cache / f"{scene}{self.seed}{f'v{visit}' if visit else ''}"
        if not (folder / "times.txt").exists():
            print(f"rendering {folder.name}, which takes ten minutes or more", file=sys.stderr)
            options = ["--seed", str(self.seed), "--visit", str(visit)]
            subprocess.run([sys.executable, self.shared / "tools/render_world.py", scene, folder, *options], check=True)
        return to_pgm(folder)

    def rough(self, scene: str, reverse: bool = False, motion: str = "", speed: float = 1.0) -> Path:
        """A rendered world with rough motion, in each of its layouts. It is rendered once.

        `motion` names another recorded motion, which is followed at `speed` times its own, in the next seed's world.
        """
        seed = self.seed + bool(motion)
        folder = self.cache / f"{motion or scene}{seed}{'_reverse' if reverse else ''}{f'x{speed}' if motion else ''}"
        if not (folder / "groundtruth.tum").exists():
            print(f"rendering {folder.name}, which takes some minutes", file=sys.stderr)
            shutil.rmtree(folder, ignore_errors=True)
            options = ["--seed", str(seed), *(["--rear"] if scene == "walk" else [])]
            if motion:
                rows = np.loadtxt(self.data(f"motions/{motion}.tum"))
                rows[:, 0] /= speed
                options += ["--motion", str(self.folder("motion") / "motion.tum")]
                np.savetxt(options[-1], rows, fmt="%.6f")
            options += ["--visit", "2", "--reverse", "--frames", "400"] if reverse else []
            subprocess.run([sys.executable, self.shared / "tools/render_rough.py", scene, folder, *options], check=True)
        return folder

    def real(self, name: str) -> list[Path]:
        """The real recording that tools/lay_out.py has put into the cache, or nothing."""
        if (self.cache / name).exists():
            return [self.cache / name]
        print(f"SKIPPED {name}: lay it out as {self.cache / name} with tools/lay_out.py")
        return []

    def kitti(self) -> Path:
        folder = self.cache / "kitti_06_start"
        if not folder.exists():
            shutil.copytree(self.data("kitti_06_start"), folder)
        return to_pgm(folder)


def to_pgm(sequence: Path) -> Path:
    """Replaces the images of a sequence, so that decoding costs nothing."""
    for image in [path for path in sequence.glob("image_?/*") if path.suffix != ".pgm"]:
        cv2.imwrite(str(image.with_suffix(".pgm")), cv2.imread(str(image), cv2.IMREAD_GRAYSCALE))
        image.unlink()
    return sequence


def viewmap(*arguments: str | Path) -> Cost:
    """Runs the command on PATH. GNU time reports on it alone, where a fork of Python would count Python's memory."""
    command = ["/usr/bin/time", "-f", "%M", "viewmap", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        said = process.stderr.read() if process.stderr else ""
        _, status, usage = os.wait4(process.pid, 0)
    if status != 0:
        sys.exit(said)
    return Cost(usage.ru_utime + usage.ru_stime, int(said.split()[-1]) / 1024)


def summary(folder: Path) -> Any:
    return json.loads((folder / "summary.json").read_text())


def cargo_bench(name: str, *arguments: str | Path) -> str:
    """Runs one of benches/, on the dependencies that scripts/setup built. Prints and gives its output."""
    cargo = ["cargo", "bench", "--quiet", "--locked", "--features", "ros,internals", "--bench", name, "--"]
    wrapper = [ROOT / "scripts/parts/for-r2r", ROOT / ".work/install"]
    said = subprocess.check_output([*map(str, wrapper), *cargo, *map(str, arguments)], cwd=ROOT, text=True)
    print(said, end="", flush=True)
    return said


def judged(value: float, limit: float) -> str:
    """`value` beside the most that it may be."""
    if value <= limit:
        return f"{value:.3f} (meets {limit})"
    MISSES.append(f"{value:.3f} (MISSES {limit})")
    return MISSES[-1]


def print_ratios(rows: list[tuple[str, float, float, float]]) -> None:
    """Each row is a name, two figures, and the limit of their ratio."""
    for name, first, second, limit in rows:
        print(f"  {name}: {first:.2f} / {second:.2f} = {judged(first / second, limit)}")
