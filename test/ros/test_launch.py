"""Each launch file starts its nodes, with `ros2 launch` where there is one."""

import os
import re
import signal
import subprocess

import pytest
from launching import HAS_ROS2, launch
from nav_msgs.msg import Odometry
from viewmap.srv import MapFile

from rig import DEADLINE, NODES

needs_ros2 = pytest.mark.skipif(not HAS_ROS2, reason="this ROS 2 has no `ros2 launch`")


def assert_stop(programs):
    for program in programs:
        assert (program.stop() if program.is_running() else program.process.returncode) == 0
        assert "process has died" not in program.output()


@pytest.mark.parametrize(
    ("name", "arguments", "nodes", "said"),
    [
        ("stereo", ["namespace:=r", "left_image:=/cam/l"], [f"r/{node}" for node in NODES], "publishes /cam/l"),
        ("rgbd", ["image:=/cam/colour"], NODES, "publishes /cam/colour"),
        ("realsense", [], NODES, "/camera/camera/infra1/image_rect_raw"),
        ("zed", [], NODES, "/zed/zed_node/left/gray/rect/image"),
        ("oak_d", ["rgbd:=true"], NODES, "/oak/rgb/image_raw"),
        ("fleet", [], ["fleet/graph_optimizer", "fleet/place_recognition"], "no view has come"),
        ("fleet", ["robot:=a"], ["a/stereo_odometry"], "/a/left/image_rect"),
        ("mono", ["image:=/cam/image"], ["mono_mapper"], "/cam/image"),
        ("mono", ["metric:=true"], ["mono_mapper", *NODES[1:]], "/image"),
    ],
)
def test_a_launch_file_starts_its_nodes(rig, name, arguments, nodes, said):
    programs = launch(rig, name, *arguments)
    rig.wait(lambda: set(rig.statuses) == set(nodes), "the nodes")
    rig.wait_for_message(nodes[0], said)
    assert_stop(programs)


def test_a_namespaced_robot_keeps_tf_to_itself_and_renames_odom(rig):
    launch(rig, "stereo", "namespace:=r", "namespaced_tf:=true", "odom:=visual_odom", "wheel_odom:=odom")
    count = rig.node.count_publishers
    rig.wait(lambda: (count("/r/tf"), count("/r/visual_odom")) == (2, 1), "both publishers of TF")
    rig.wait(lambda: all(map(rig.node.count_subscribers, ["/r/tf_static", "/r/odom"])), "the subscriptions")
    assert count("/tf") == count("/r/odom") == rig.node.count_subscribers("/tf_static") == 0


def test_the_demo_plays_and_maps(rig):
    file = rig.folder / "robot.yaml"
    file.write_text("/**:\n  ros__parameters:\n    odom_frame: mine\n")
    odoms = rig.collect("odom", Odometry)
    programs = launch(rig, "demo", "rate:=0", f"params_file:={file}", f"map_file:={rig.folder}/a.viewmap")
    rig.wait(lambda: odoms and rig.count("graph_optimizer", "views") > 2, "a map")
    assert odoms[-1].header.frame_id == "mine" and (rig.folder / "a.viewmap").exists()
    assert_stop(programs)


def test_a_finished_recording_ends_on_a_summary(rig, world):
    part = world.part(rig.folder / "part", range(30), 0)
    programs = launch(rig, "bag", f"input:={part.folder}", "rate:=0", f"map_file:={rig.folder}/a.viewmap")

    def after_the_end():
        return [line for one in programs for line in one.output().partition("the recording has ended")[2].splitlines()]

    rig.wait(lambda: any("a.viewmap" in line for line in after_the_end()), "the optimizer's summary")
    rig.wait(lambda: any("30 frames" in line for line in after_the_end()), "odometry's summary")
    assert [rig.statuses[node]["level"] for node in NODES] == [0, 0, 0]
    assert not any("WARN" in line for line in after_the_end())
    assert_stop(programs)


@needs_ros2
@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["demo", "map_file:=/nowhere/a.viewmap"], "graph_optimizer: /nowhere/a.viewmap"),
        (["bag", "input:=/nowhere"], "dataset_player: /nowhere"),
        (["mono", "map_file:=/nowhere/a.places"], "mono_mapper: /nowhere/a.places"),
        (["demo", "rate:=fast"], "rate: expected a number"),
    ],
)
def test_a_launch_stops_with_the_cause_as_its_last_line(rig, arguments, said):
    [program] = launch(rig, *arguments)
    assert program.process.wait(DEADLINE) == 1
    assert said in program.output().splitlines()[-1]


@needs_ros2
def test_a_node_that_dies_is_restarted_with_its_map_until_it_keeps_dying(rig, lap):
    [program] = launch(rig, "stereo", "mode:=localization")
    assert rig.call("load_map", MapFile, path=str(lap.file)).success

    def lives():
        return re.findall(r"graph_optimizer-\d+\]: process started with pid \[(\d+)", program.output())

    for deaths in range(5):
        rig.wait(lambda deaths=deaths: len(lives()) > deaths, "a restart")
        rig.statuses.pop("graph_optimizer", None)
        rig.wait(lambda: rig.statuses.get("graph_optimizer", {}).get("map_file") == str(lap.file), "the last map")
        os.kill(int(lives()[-1]), signal.SIGKILL)
    assert program.process.wait(DEADLINE) == 1
    assert "graph_optimizer: keeps dying" in program.output().splitlines()[-1]


@needs_ros2
def test_show_args_gives_the_real_defaults():
    shown = subprocess.check_output(["ros2", "launch", "viewmap", "bag.launch.py", "--show-args"], text=True)
    assert all(f"(default: '{value}')" in shown for value in ("mapping", "1.0", "base_link"))
