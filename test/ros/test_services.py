"""The services, the map file and localization."""

import json
import shutil

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from recording import MOUNT, assert_near, matrix
from relocalizing import relocalize, wait_for_map
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage
from viewmap.srv import MapFile, Relocalize, SetMode

from camera import Camera
from rig import NODES, viewmap


def stored(path):
    return json.loads(viewmap("info", path, "--json"))


def test_relocalize_needs_no_hint_and_says_why_not(rig, lap, world, elsewhere):
    rig.start("place_recognition", "graph_optimizer", map_file=lap.file, mode="localization")
    wait_for_map(rig)
    for sides in (("left", "right"), ("left",)):
        reply = relocalize(rig, world, 123, sides)
        assert reply.success and reply.inliers > 20, reply.message
        assert (reply.pose.header.frame_id, reply.child_frame_id) == ("map", "left_optical")
        assert_near(matrix(reply.pose.pose.pose), world.base(123) @ MOUNT, 0.2, 0.05)

    foreign = relocalize(rig, elsewhere, 3)
    assert not foreign.success and "not located" in foreign.message
    uncalibrated = rig.call("relocalize", Relocalize, left=world.image(0, 5), right=world.image(1, 5))
    assert not uncalibrated.success and "info" in uncalibrated.message
    no_odometry = rig.call("relocalize", Relocalize)
    assert not no_odometry.success and "stereo_odometry" in no_odometry.message


def test_localization_waits_for_a_known_place_and_leaves_the_file_alone(rig, lap, world, elsewhere):
    file = rig.folder / "copy.viewmap"
    shutil.copy(lap.file, file)
    file.chmod(0o444)
    before = file.read_bytes()
    poses, tf = rig.collect("pose", PoseWithCovarianceStamped), rig.collect("/tf", TFMessage)
    camera = Camera(rig, elsewhere)
    programs = rig.start(*NODES, map_file=file, mode="localization")
    wait_for_map(rig)
    camera.connect().play(range(len(elsewhere)))
    rig.settle()
    rig.wait_for_message("graph_optimizer", "not localized")
    assert not poses and all(link.header.frame_id != "map" for message in tf for link in message.transforms)

    camera.recording = world
    camera.play(range(100, 140))
    rig.wait(lambda: poses and world.index(poses[-1].header.stamp) == 139, "a pose")
    for pose in poses:
        assert_near(matrix(pose.pose.pose), world.base(world.index(pose.header.stamp)), 0.2, 0.05)
    camera.show(140)
    current = rig.call("relocalize", Relocalize)
    assert current.success and current.child_frame_id == "base_link", current.message
    assert_near(matrix(current.pose.pose.pose), world.base(140), 0.2, 0.05)
    assert [program.stop() for program in programs.values()] == [0, 0, 0]
    assert file.read_bytes() == before


def test_a_robot_that_stands_still_finds_itself_in_a_loaded_map(rig, lap, world):
    poses, camera = rig.collect("pose", PoseWithCovarianceStamped), Camera(rig, world)
    rig.start(*NODES, mode="localization")
    rig.wait_for_message("graph_optimizer", "call load_map")
    stamps = iter(range(10**12, 10**13, 10**8))
    camera.connect()
    rig.wait(lambda: camera.show(60, next(stamps)) and rig.count("graph_optimizer", "received_views") > 0, "a view")
    assert not poses
    assert rig.call("load_map", MapFile, path=str(lap.file)).success
    rig.wait(lambda: camera.show(60, next(stamps)) and poses, "a pose")
    assert_near(matrix(poses[-1].pose.pose), world.base(60), 0.2, 0.05)


def test_pause_save_mode_and_reset(rig, world):
    file, copy, text = rig.folder / "a.viewmap", rig.folder / "copy.viewmap", rig.folder / "notes.txt"
    text.write_text("not a map")
    poses, camera = rig.collect("pose", PoseWithCovarianceStamped), Camera(rig, world)
    rig.start(*NODES, map_file=file)

    def drive(frames):
        camera.play(frames)
        rig.settle()
        return rig.count("graph_optimizer", "views")

    camera.connect()
    views = drive(range(25))
    assert rig.call("pause", Trigger).success
    assert drive(range(25, 45)) == views > 0
    assert rig.call("resume", Trigger).success
    assert (views := drive(range(45, 65))) > 0 and rig.count("graph_optimizer", "islands") == 1
    assert_near(matrix(poses[-1].pose.pose), world.base(64), 0.2, 0.05)

    assert rig.call("save_map", MapFile, path=str(copy)).success
    assert 0 < stored(copy)["views"] <= views
    for service, path in [("save_map", text), ("load_map", text), ("load_map", rig.folder / "no"), ("save_map", "")]:
        reply = rig.call(service, MapFile, path=str(path))
        assert not reply.success and str(path) in reply.message
    assert text.read_text() == "not a map" and not (rig.folder / "no").exists()

    assert "mapping or localization" in rig.call("set_mode", SetMode, mode="fly").message
    assert rig.call("set_mode", SetMode, mode="localization").success
    assert drive(range(65, 80)) == stored(copy)["views"]
    assert rig.call("set_mode", SetMode, mode="mapping").success

    reply = rig.call("reset", Trigger)
    assert reply.success and str(file) in reply.message
    assert 0 < drive(range(80, 90)) < stored(copy)["views"] <= stored(file)["views"]
    assert np.linalg.norm(matrix(poses[-1].pose.pose)[:3, 3]) < 2.5
