"""The power is cut, in simulation, while `graph_optimizer` writes a copy, an edit, or a note beside its map."""

import dataclasses
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from recording import Recording
from viewmap.srv import EditMap, MapFile, SetMode

from camera import Camera
from rig import DEADLINE, NODES, PROGRAMS, Rig

ROOT = Path(__file__).resolve().parents[2]
sys.path.append(str(ROOT / "scripts/bench"))
from power_cut import Trace, snapshot, strace  # noqa: E402

pytestmark = pytest.mark.skipif(not shutil.which("strace"), reason="power cuts are simulated from strace's record")


def interrupt(tracer: subprocess.Popen[bytes]) -> None:
    """strace passes no signal on."""
    os.kill(int(Path(f"/proc/{tracer.pid}/task/{tracer.pid}/children").read_text()), signal.SIGINT)


def test_a_cut_leaves_the_old_copy_or_the_new(rig: Rig, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setenv("PATH", str(PROGRAMS), prepend=os.pathsep)
    file, log, copy = rig.folder / "live.viewmap", rig.folder / "calls", rig.folder.resolve() / "saved/copy.viewmap"
    copy.parent.mkdir()
    for path in (file, copy):
        shutil.copy(ROOT / "test/cli/fixtures/version1.viewmap", path)
    before = snapshot(copy.parent)
    tracer = rig.spawn("graph_optimizer", {"map_file": file}, prefix=strace(log)).process
    try:
        assert rig.call("save_map", MapFile, path=str(copy)).success
    finally:
        interrupt(tracer)
    assert tracer.wait(DEADLINE) == 0
    outcome = Trace.read(log, copy, before).cut(20, seed=1)
    assert snapshot(copy.parent) != before and outcome.commits > 0 and outcome.faults == []


def test_a_cut_leaves_each_edit_pose_and_state_whole(
    rig: Rig, world: Recording, monkeypatch: pytest.MonkeyPatch
) -> None:
    monkeypatch.setenv("PATH", str(PROGRAMS), prepend=os.pathsep)
    log, folder = rig.folder / "calls", rig.folder.resolve() / "kept"
    folder.mkdir()
    shutil.copy(ROOT / "test/cli/fixtures/version2.viewmap", folder / "map")
    before, camera = snapshot(folder), Camera(rig, world)
    parameters = {"map_file": folder / "map", "mode": "localization", "state_file": folder / "robot.state"}
    tracer = rig.spawn("graph_optimizer", parameters, prefix=strace(log)).process
    try:
        rig.start(*NODES[:2])
        assert rig.call("edit_map", EditMap, edit="place", arguments=["dock", "0", "0", "0"]).success
        camera.connect().play(range(10))
        rig.wait((folder / "map.pose").exists, "a remembered pose")
        camera.play(range(10, 20))
        for mode in ("mapping", "localization"):
            assert rig.call("set_mode", SetMode, mode=mode).success
    finally:
        interrupt(tracer)
    assert tracer.wait(DEADLINE) == 0
    for name in ("map", "map.pose", "robot.state"):
        trace = Trace.read(log, folder / name, before)
        outcome = trace.cut(20 if name == "map" else 200, seed=1)
        assert outcome.commits > 0 and outcome.faults == [], name
    careless = dataclasses.replace(trace, calls=[call for call in trace.calls if call.kind != "sync"])
    assert careless.cut(200, seed=1).faults
