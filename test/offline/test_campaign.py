"""A few of the scenarios that scripts/campaign runs by the hundred, and its judge."""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

sys.path.append(str(Path(__file__).resolve().parents[2] / "scripts/bench"))
from campaign import try_scenario  # noqa: E402
from locatable import Drive, locatable  # noqa: E402
from poses import Trajectory  # noqa: E402
from verdict import judge  # noqa: E402


@pytest.fixture(scope="module")
def ordinary(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ordinary")
    try_scenario(6, folder, ["viewmap"], ["--building", "ordinary", "--trouble", "none"])
    return folder


def test_an_ordinary_building_is_mapped_and_found_again(ordinary):
    verdict = judge(ordinary, ordinary / "results0")
    assert verdict.findings() == [] and verdict.locatable > 300 and verdict.is_fault_free


@pytest.mark.parametrize(
    "seed, drawn",
    [
        (12, "ordinary, depth, frozen-first"),
        (13, "ordinary, depth+imu+wheels, crowd"),
        (23, "aisles, depth+imu+wheels, door"),
        (45, "floors, pair+imu+wheels, wheel-slip"),
    ],
)
def test_a_drawn_scenario_comes_out_right(tmp_path, seed, drawn):
    [verdict] = try_scenario(seed, tmp_path, ["viewmap"])
    assert verdict.summary.startswith(drawn) and verdict.findings() == []


def shift(column, metres):
    def spoil(text):
        lines = text.splitlines()
        cells = lines[-1].replace(",", " ").split()
        cells[column] = str(float(cells[column]) + metres)
        return "\n".join([*lines[:-1], " ".join(cells)])

    return spoil


@pytest.mark.parametrize(
    "file, spoil, finding",
    [
        ("survey/trajectory.tum", shift(1, 0.7), "survey: 1 poses"),
        ("visit/trajectory.tum", shift(3, 0.7), "visit: 1 poses"),
        ("survey/loops.csv", shift(3, 0.7), "1 false links"),
        ("visit/trajectory.tum", lambda text: "", "not located"),
        ("visit/summary.json", lambda text: json.dumps({"warnings": ["it is ambiguous"]}), "visit warns"),
    ],
)
def test_the_judge_finds_each_kind_of_failure(ordinary, tmp_path, file, spoil, finding):
    results = shutil.copytree(ordinary / "results0", tmp_path / "results")
    (results / file).write_text(spoil((results / file).read_text()))
    [found] = judge(ordinary, results).findings()
    assert finding in found


def test_a_frame_is_locatable_once_something_unique_has_told_the_place():
    poses = np.tile(np.eye(4), (100, 1, 1))
    poses[:, 2, 3] = 0.11 * np.arange(100)
    frames = np.arange(100)
    truth = Trajectory(0.125 * frames, poses)
    is_dark = (frames >= 70) & (frames < 75)
    for has_wheels, expected in [(True, [*range(48, 70), *range(83, 100)]), (False, [*range(48, 70), *range(93, 100)])]:
        drive = Drive(truth, ~is_dark, np.full(100, has_wheels), frames < 0, np.where(frames >= 30, 0.5, 0.0))
        assert np.flatnonzero(locatable(drive, poses)).tolist() == expected
        assert not locatable(drive, poses @ np.diag([-1.0, 1, -1, 1])).any(), "the map was made the other way"
