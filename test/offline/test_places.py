"""Named places in the result files, and a recording that starts at a given pose."""

import csv
import json
import subprocess
from pathlib import Path

import numpy as np
from ruamel.yaml import YAML

MAP = Path(__file__).resolve().parents[1] / "cli/fixtures/version2.viewmap"
NAMES = ["no", "1:30", '=HYPERLINK("x"), 2', "a: [b] # \\c", "</script><b>Küche\u2028 2"]


def viewmap(*arguments: object) -> str:
    return subprocess.run(["viewmap", *map(str, arguments)], check=True, capture_output=True, text=True).stdout


def test_names_stay_text(tmp_path: Path) -> None:
    viewmap("edit", MAP, "--out", tmp_path / "map", *(word for name in NAMES for word in ("--place", name, 1, -2, 30)))
    viewmap("export", tmp_path / "map", "--out", tmp_path)
    listed = YAML(typ="safe").load("%YAML 1.1\n---\n" + (tmp_path / "places.yaml").read_text())
    assert listed == {name: [1, -2, 30] for name in NAMES}
    with (tmp_path / "places.csv").open(newline="") as file:
        assert {row["name"] for row in csv.DictReader(file)} == {name.replace("=", "'=") for name in NAMES}
    page = (tmp_path / "report.html").read_text()
    assert "1:30" in page and "</script><b>" not in page


def test_an_initial_pose_places_a_recording_that_recognises_nothing_and_a_new_map(tmp_path: Path) -> None:
    viewmap("simulate", "--out", tmp_path / "in", "--seed", 5, "--frames", 6)
    viewmap("edit", MAP, "--out", tmp_path / "map", "--origin", 1, 1, 20, "--place", "dock", 2, -1, -90)
    for number, options in enumerate([["--localize", "--initial-pose", "dock"], ["--initial-pose", 2, -1, -90]]):
        file, out = tmp_path / ("map" if number == 0 else "new"), tmp_path / f"out{number}"
        viewmap("run", tmp_path / "in", "--out", out, "--map", file, *options)
        path = np.loadtxt(out / "base.tum")
        assert len(path) == 6 and np.allclose(path[0, 1:3], [2, -1], atol=0.01) and path[-1, 2] < -1.3
    assert json.loads(viewmap("info", tmp_path / "new", "--json"))["islands"] == 1
