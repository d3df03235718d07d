"""Each launch file starts its nodes. The private ROS 2 has no `ros2 launch`, so there this says that it is skipped."""

import shutil

import pytest
from nav_msgs.msg import Odometry
from rig import NODES

pytestmark = pytest.mark.skipif(not shutil.which("ros2"), reason="this ROS 2 has no `ros2 launch`")


def launch(rig, name, *arguments):
    return rig.run(["ros2", "launch", "viewmap", f"{name}.launch.py", *arguments], name)


@pytest.mark.parametrize(
    ("name", "arguments", "nodes", "said"),
    [
        ("stereo", ["namespace:=r", "left_image:=/cam/l"], [f"r/{node}" for node in NODES], "publishes /cam/l"),
        ("realsense", [], NODES, "/camera/camera/infra1/image_rect_raw"),
        ("zed", [], NODES, "/zed/zed_node/left/gray/rect/image"),
        ("oak_d", [], NODES, "/oak/left/image_raw"),
        ("fleet", [], ["fleet/graph_optimizer", "fleet/place_recognition"], "no view has come"),
        ("fleet", ["robot:=a"], ["a/stereo_odometry"], "/a/left/image_rect"),
        ("mono", ["image:=/cam/image"], ["mono_mapper"], "/cam/image"),
        ("mono", ["metric:=true"], ["mono_mapper", *NODES[1:]], "/image"),
    ],
)
def test_a_launch_file_starts_its_nodes(rig, name, arguments, nodes, said):
    program = launch(rig, name, *arguments)
    rig.wait(lambda: set(rig.statuses) == set(nodes), "the nodes")
    rig.wait_for_message(nodes[0], said)
    assert program.stop() == 0 and "process has died" not in program.output()


@pytest.mark.parametrize("name", ["demo", "bag"])
def test_a_launch_file_plays_and_maps(rig, world, name):
    file = rig.folder / "robot.yaml"
    file.write_text("/**:\n  ros__parameters:\n    odom_frame: mine\n")
    odoms = rig.collect("odom", Odometry)
    played = [f"input:={world.folder}"] if name == "bag" else []
    program = launch(rig, name, *played, "rate:=0", f"params_file:={file}", f"map_file:={rig.folder}/a.viewmap")
    rig.wait(lambda: odoms and rig.count("graph_optimizer", "views") > 2, "a map")
    assert odoms[-1].header.frame_id == "mine" and (rig.folder / "a.viewmap").exists()
    assert program.stop() == 0 and "process has died" not in program.output()
