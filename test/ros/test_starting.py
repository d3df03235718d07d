"""A robot that is told where it is, remembers it, and says what it knows."""

import json
import math
import shutil
import signal
from types import SimpleNamespace

import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from marker_rules import check_markers
from recording import assert_near, header, matrix, to_link, to_pose, yawed
from relocalizing import wait_for_map
from tf2_msgs.msg import TFMessage
from viewmap.msg import Health, SensorHealth, Status
from viewmap.srv import EditMap, GetPlace, LoadMap, SetMode
from visualization_msgs.msg import Marker, MarkerArray

from camera import Camera
from rig import LATCHED, NODES, viewmap


@pytest.fixture
def site(rig, lap):
    """A copy of the lap's map, with a place far from any that the tests' robots see."""
    viewmap("edit", lap.file, "--out", rig.folder / "site.viewmap", "--place", "dock", 3, -1, 90)
    return rig.folder / "site.viewmap"


def watch(rig):
    tf = rig.collect("/tf", TFMessage)
    return SimpleNamespace(
        poses=rig.collect("pose", PoseWithCovarianceStamped),
        statuses=rig.collect("status", Status, LATCHED),
        tf=tf,
        corrections=lambda: [link for message in tf for link in message.transforms if link.header.frame_id == "map"],
    )


def stand_until(rig, camera, index, condition, what):
    """Shows one frame again and again, with new stamps."""

    def holds():
        camera.clock = max(getattr(camera, "clock", 0), camera.recording.stamps[index]) + 10**8
        return camera.show(index, camera.clock) and condition()

    rig.wait(holds, what)


def is_in(seen, state):
    return lambda: seen.statuses and seen.statuses[-1].state == state


@pytest.mark.parametrize("mode", ["mapping", "localization"])
def test_a_given_pose_holds_at_once_and_before_it_there_is_no_transform(rig, site, elsewhere, mode):
    seen, camera = watch(rig), Camera(rig, elsewhere)
    rig.start(*NODES, map_file=site, mode=mode, **{"odometry.detect_freeze": False})
    wait_for_map(rig)
    stand_until(rig, camera.connect(), 0, lambda: rig.count("graph_optimizer", "received_views") > 0, "a view")
    assert not seen.corrections() and seen.statuses[-1].state == Status.LOST
    assert seen.statuses[-1].seconds_since_match == math.inf and seen.statuses[-1].map_file == str(site)

    given = PoseWithCovarianceStamped(header=header(0, "map"))
    given.pose.pose, given.pose.covariance[0], given.pose.covariance[7] = to_pose(yawed(1.0, 2.0, 1.0)), 0.25, 0.04
    rig.publisher("initialpose", PoseWithCovarianceStamped).publish(given)
    stand_until(rig, camera, 0, lambda: seen.corrections() and seen.poses[-1].pose.covariance[0] < 1, "the pose")
    assert_near(matrix(seen.corrections()[-1].transform), yawed(1.0, 2.0, 1.0), 0.02, 0.01)
    assert seen.poses[-1].pose.covariance[[0, 7]] == pytest.approx([0.25, 0.04], abs=0.01)
    stand_until(rig, camera, 0, is_in(seen, Status.UNCONFIRMED), "the status")


def test_a_wrong_start_gives_way_and_the_true_pose_is_remembered(rig, site, world, elsewhere):
    seen, camera, before = watch(rig), Camera(rig, world), site.read_bytes()
    parameters = {"map_file": site, "mode": "localization", "odometry.detect_freeze": False}
    programs = rig.start(*NODES, initial_pose="dock", **parameters)
    wait_for_map(rig)
    camera.connect().play(range(100, 140))
    rig.settle()
    seen.statuses.clear()

    def is_well():
        sensors = [(one.name, one.state) for status in seen.statuses[-1:] for one in status.health.sensors]
        return sensors == [("camera0", SensorHealth.OK)] and seen.statuses[-1].state == Status.LOCALIZED

    stand_until(rig, camera, 139, is_well, "recognition, with a sound camera")
    assert "the given pose was" in programs["graph_optimizer"].output()
    status = seen.statuses[-1]
    assert status.mode == Status.LOCALIZATION and status.seconds_since_match < 1000 and status.metres_since_match < 2
    assert status.health.odometry == Health.TRACKING

    # It stands, and then its camera stops.
    memory = site.with_name(site.name + ".pose")
    rig.wait(lambda: seen.statuses[-1].health.odometry == Health.SILENT, "silence")
    assert seen.statuses[-1].state == Status.UNCONFIRMED
    written, count = memory.stat().st_mtime_ns, len(seen.statuses)
    stand_until(rig, camera, 139, lambda: len(seen.statuses) > count + 4, "some seconds")
    assert memory.stat().st_mtime_ns == written

    # The power goes, and comes back with nothing known in view.
    for program in programs.values():
        program.stop(signal.SIGKILL)
    rig.spin(0.5)
    seen.poses.clear()
    rig.start(*NODES, start_at_last_pose=True, **parameters)
    camera.recording = elsewhere
    stand_until(rig, camera.connect(), 0, lambda: seen.poses, "the remembered pose")
    assert_near(matrix(seen.poses[-1].pose.pose), world.base(139), 0.2, 0.05)
    assert site.read_bytes() == before


def test_a_new_map_lies_where_the_initial_pose_says(rig, world):
    seen, camera = watch(rig), Camera(rig, world)
    rig.start(*NODES, initial_pose="[5.0,-2.0,90.0]")
    camera.connect().play(range(20))
    rig.wait(lambda: seen.poses and world.index(seen.poses[-1].header.stamp) == 19, "the last pose")
    for pose in seen.poses:
        assert_near(matrix(pose.pose.pose), yawed(math.pi / 2, 5, -2) @ world.base(world.index(pose.header.stamp)))


def test_a_second_publisher_of_map_to_odom_is_named_and_the_own_is_not(rig, world):
    seen, camera = watch(rig), Camera(rig, world)
    optimizer = rig.start(*NODES)["graph_optimizer"]
    camera.connect().play(range(20))
    rig.settle()
    assert seen.corrections() and "also publishes" not in optimizer.output()
    rival, link = rig.publisher("/tf", TFMessage), to_link(1, "map", "odom", yawed(0.5))
    rig.wait(lambda: rival.publish(TFMessage(transforms=[link])) or "map to odom" in optimizer.output(), "a warning")


def test_places_are_named_given_and_drawn_while_localizing(rig, site):
    drawn = rig.collect("named_places", MarkerArray, LATCHED)
    rig.start("graph_optimizer", map_file=site, mode="localization")
    before = site.read_bytes()
    for edit, arguments, cause in [("place", ["here"], "not localized"), ("block", list("0011") + ["x"], "`x`")]:
        reply = rig.call("edit_map", EditMap, edit=edit, arguments=arguments)
        assert not reply.success and cause in reply.message
    assert site.read_bytes() == before

    assert rig.call("edit_map", EditMap, edit="place", arguments=["Küche 2", "1", "-0.5", "-45"]).success
    goal, missing = (rig.call("get_place", GetPlace, name=name) for name in ("Küche 2", "attic"))
    assert goal.success and goal.pose.header.frame_id == "map"
    assert_near(matrix(goal.pose.pose), yawed(-math.pi / 4, 1, -0.5), 0.03, 0.001)
    assert not missing.success and missing.names == ["dock", "Küche 2"]
    assert json.loads(viewmap("info", site, "--json"))["places"]["Küche 2"] == [1, -0.5, -45]
    rig.wait(lambda: drawn and {one.text for one in drawn[-1].markers} == {"", "dock", "Küche 2"}, "the markers")
    assert drawn[-1].markers[0].action == Marker.DELETEALL
    check_markers(MarkerArray(markers=drawn[-1].markers[1:]))


def test_a_lift_leads_to_another_floor_which_a_restart_keeps(rig, site, lap, elsewhere):
    ground = shutil.copy(lap.file, rig.folder / "ground.viewmap")
    seen, camera = watch(rig), Camera(rig, elsewhere)
    parameters = {"map_file": ground, "mode": "localization", "odometry.detect_freeze": False}
    programs = rig.start(*NODES, **parameters)
    camera.connect().show(0)
    refused = rig.call("load_map_at", LoadMap, path=str(site), place="attic")
    assert not refused.success and "it has dock" in refused.message
    assert rig.call("load_map_at", LoadMap, path=str(site), place="dock").success
    stand_until(rig, camera, 0, lambda: seen.poses, "a pose")
    assert_near(matrix(seen.poses[-1].pose.pose), yawed(math.pi / 2, 3, -1), 0.03, 0.01)
    assert rig.call("set_mode", SetMode, mode="mapping").success

    for stop, expected in [(signal.SIGKILL, (str(site), "mapping")), (signal.SIGINT, (str(ground), "localization"))]:
        programs["graph_optimizer"].stop(stop)
        rig.spin(0.5)
        programs |= rig.start("graph_optimizer", **parameters)
        assert tuple(rig.statuses["graph_optimizer"][key] for key in ("map_file", "mode")) == expected
