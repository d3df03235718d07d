"""Each of the three nodes is killed during a run. The others carry on, and no stored view is lost."""

import json
import signal

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from recording import assert_near, matrix
from viewmap.msg import Link, Skeleton, View

from camera import Camera
from rig import LATCHED, NODES, viewmap


def test_each_node_is_killed_and_catches_up(rig, world):
    # The last image is shown twice.
    parameters = {"map_file": rig.folder / "a.viewmap", "map.thin": False, "odometry.detect_freeze": False}
    views, poses = rig.collect("views", View), rig.collect("pose", PoseWithCovarianceStamped)
    camera = Camera(rig, world)
    programs = rig.start(*NODES, **parameters)
    camera.connect().play(range(40))

    programs["graph_optimizer"].stop(signal.SIGKILL)
    camera.play(range(40, 80))
    programs |= rig.start("graph_optimizer", **parameters)
    camera.play(range(80, 120))

    # Only stored views are safe from this one.
    rig.settle()
    programs["stereo_odometry"].stop(signal.SIGKILL)
    programs |= rig.start("stereo_odometry", **parameters)
    camera.connect().play(range(120, 230))

    # The loop closes while the recognizer is away, so it must both refill and catch up.
    programs["place_recognition"].stop(signal.SIGKILL)
    camera.play(range(230, len(world)))
    rig.wait_for_message("graph_optimizer", "place_recognition does not answer")
    programs |= rig.start("place_recognition", **parameters)
    rig.settle()

    skeletons = rig.collect("skeleton", Skeleton, LATCHED)
    skeleton = rig.wait(lambda: skeletons, "the skeleton")[-1]
    frames = {(view.id.session, view.id.index): world.index(view.stamp) for view in skeleton.views}
    assert len(frames) == len(skeleton.views) and set(frames) == {(view.id.session, view.id.index) for view in views}
    assert {view.island for view in skeleton.views} == {0}
    loops = [link for link in skeleton.links if link.kind == Link.RECOGNITION]
    ends = [[frames[end.session, end.index] for end in (link.source, link.target)] for link in loops]
    assert any(min(pair) < 60 and max(pair) > 230 for pair in ends)
    camera.show(len(world) - 1, world.stamps[-1] + 10**8)
    rig.wait(lambda: poses[-1].header.stamp == camera.tracking[-1].header.stamp, "a corrected pose")
    assert_near(matrix(poses[-1].pose.pose), world.base(len(world) - 1), 0.2, 0.05)

    assert [program.stop() for program in programs.values()] == [0, 0, 0]
    assert json.loads(viewmap("info", parameters["map_file"], "--json"))["sessions"] == 2
    viewmap("export", parameters["map_file"], "--out", rig.folder)
    stamps = np.loadtxt(rig.folder / "trajectory.tum")[:, 0]
    assert np.allclose(stamps[: len(world)], np.array(world.stamps) / 1e9)
