"""What `viewmap run` made of one scenario, held against its truth."""

from __future__ import annotations

import json
import re
import sqlite3
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from locatable import Drive, Flags, locatable
from numpy.typing import NDArray
from poses import Array, Trajectory, separation

# A pose is wrong if it is further off than this.
WRONG_M, WRONG_DEGREES = 0.5, 10.0
MIN_LOCATED = 0.95
# What is true, and so no false warning: among copies, after a lift, and where nothing can be located.
TRUE_AMONG_COPIES = r"ambiguous|alike"
TRUE_AFTER_LIFT = r"\blift\b|islands|storey"
TRUE_UNLOCATABLE = r"no frame was located"


@dataclass
class Verdict:
    summary: str
    is_fault_free: bool
    locatable: int = 0
    located: int = 0
    # Each of these says what was found.
    wrong_poses: list[str] = field(default_factory=list)
    false_links: list[str] = field(default_factory=list)
    unlocated: list[str] = field(default_factory=list)
    false_warnings: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)

    def findings(self) -> list[str]:
        return self.errors + self.wrong_poses + self.false_links + self.unlocated + self.false_warnings

    def add_poses(self, name: str, drive: Drive, allowed: Flags, claims: list[tuple[Trajectory, list[Array]]]) -> None:
        """Each claim is poses that are given as sure, and the `world_from_map` of which one must make each right."""
        is_located = np.zeros(len(allowed), bool)
        for estimate, alignments in claims:
            frames = np.searchsorted(drive.truth.stamps, estimate.stamps - 0.01)
            inverses = np.linalg.inv(drive.truth.poses[frames])
            errors = np.array([separation(inverses @ alignment @ estimate.poses) for alignment in alignments])
            excess = (errors / [[WRONG_M], [WRONG_DEGREES]]).max(axis=1)
            is_wrong = excess.min(axis=0) > 1
            is_located[frames[~is_wrong]] = True
            if is_wrong.any():
                metres, degrees = errors[excess.argmin(axis=0), :, np.arange(len(frames))][is_wrong].max(axis=0)
                blind = np.sum(~drive.sees[frames[is_wrong]])
                self.wrong_poses.append(
                    f"{name}: {is_wrong.sum()} poses ({blind} blind) up to {metres:.1f} m and {degrees:.0f} deg off"
                    f" {during(drive, frames[is_wrong])}"
                )
        self.locatable += int(allowed.sum())
        self.located += int((allowed & is_located).sum())
        missed = np.flatnonzero(allowed & ~is_located)
        if len(missed) > (1 - MIN_LOCATED) * allowed.sum():
            self.unlocated.append(f"{name}: {len(missed)} of {allowed.sum()} not located {during(drive, missed)}")


def during(drive: Drive, frames: NDArray[np.intp]) -> str:
    first, last = drive.truth.stamps[frames[[0, -1]]] - drive.truth.stamps[0]
    return f"at {first:.1f}-{last:.1f} s"


def islands(map_file: Path, stamps: Array) -> tuple[NDArray[np.intp], int]:
    """The island of the frame at each stamp, and the main one. A weak link is only a guess, and joins nothing."""
    with closing(sqlite3.connect(map_file)) as file:
        serials = {(row[0], row[1]): row[2] for row in file.execute("SELECT session, number, serial FROM views")}
        ends = "from_session, from_number, to_session, to_number"
        links = file.execute(
            f"SELECT {ends} FROM links WHERE kind IN ('odometry', 'bridged', 'recognition')"
        ).fetchall()
        trails = np.array(file.execute("SELECT stamp, serial FROM trails ORDER BY stamp").fetchall())
        main = file.execute("SELECT value FROM meta WHERE name = 'main'").fetchone()
    island = np.arange(max(serials.values()) + 1)
    for link in links:
        island[island == island[serials[link[:2]]]] = island[serials[link[2:]]]
    of_frames = island[trails[np.searchsorted(trails[:, 0] * 1e-9, stamps + 0.01) - 1, 1]]
    return of_frames, int(island[main[0]] if main else np.bincount(island[list(serials.values())]).argmax())


def is_zero(value: object) -> bool:
    """Whether every number in a JSON value is."""
    parts = list(value.values()) if isinstance(value, dict) else value
    return all(map(is_zero, parts)) if isinstance(parts, list) else parts == 0


def judge(recording: Path, results: Path) -> Verdict:
    """`results` holds the map file `map`, and the folders `survey` and `visit`."""
    scenario = json.loads((recording / "scenario.json").read_text())
    verdict = Verdict(scenario["summary"], scenario["trouble"] == "none" and is_zero(scenario["flaws"]))
    survey, visit = Drive.read(recording / "survey"), Drive.read(recording / "visit")

    # Each island lies where its first frame puts it. Only the first and the main one claim to lie in the map.
    mapped = Trajectory.from_tum(results / "survey/trajectory.tum")
    of_frames, main = islands(results / "map", mapped.stamps)
    parts = {island: mapped.subset(of_frames == island) for island in set(of_frames.tolist())}
    alignments = {
        island: survey.truth.at(part.stamps[:1])[0] @ np.linalg.inv(part.poses[0]) for island, part in parts.items()
    }
    on_survey = locatable(survey)
    sure = sorted({int(of_frames[0]), main} & set(parts))
    verdict.add_poses("survey", survey, on_survey, [(parts[island], [alignments[island]]) for island in sure])
    if count := survey.truth.false_links(results / "survey"):
        verdict.false_links.append(f"{count} false links")

    on_visit = locatable(visit, survey.truth.poses[on_survey])
    fixes = Trajectory.from_tum(results / "visit/trajectory.tum")
    verdict.add_poses("visit", visit, on_visit, [(fixes, list(alignments.values()))] if len(fixes.stamps) else [])

    for name in ("survey", "visit") if verdict.is_fault_free else ():
        true = [TRUE_AMONG_COPIES] if scenario["building"] in ("aisles", "hotel", "floors") else []
        true += [TRUE_AFTER_LIFT] if scenario["building"] == "floors" else []
        true += [TRUE_UNLOCATABLE] if name == "visit" and not on_visit.any() else []
        for warning in json.loads((results / name / "summary.json").read_text())["warnings"]:
            if not any(re.search(pattern, warning) for pattern in true):
                verdict.false_warnings.append(f'{name} warns "{warning[:100]}"')
    return verdict
