"""What another package's launch file is given, seen by a stand-in for it under the real `ros2 launch`."""

import pytest
import test_launch_plans
from launching import HAS_ROS2, launch

pytestmark = pytest.mark.skipif(not HAS_ROS2, reason="this ROS 2 has no `ros2 launch`")
install = test_launch_plans.install

# Starts one of viewmap's nodes as Nav2 starts its own, and prints the Fast DDS profile that it is given.
STAND_IN = """
from launch import LaunchDescription
from launch.actions import ExecuteProcess
from launch_ros.actions import Node

def generate_launch_description():
    node = Node(package="viewmap", executable="mono_mapper", remappings=[("/tf_static", "tf_static")])
    profile = ExecuteProcess(cmd=["printenv", "FASTRTPS_DEFAULT_PROFILES_FILE"], output="screen")
    return LaunchDescription([node, profile])
"""


@pytest.mark.parametrize(("argument", "topic"), [("robot:=a", "/tf_static"), ("namespace:=a", "/a/tf_static")])
def test_nav2_uses_the_shared_tf_only_in_a_fleet(install, rig, argument, topic):
    install("nav2_bringup", "launch/navigation_launch.py", STAND_IN)
    install("nav2_bringup", "params/nav2_params.yaml", "amcl: {}")
    launch(rig, "nav2", argument)
    rig.wait(lambda: "a/mono_mapper" in rig.statuses and rig.node.count_publishers(topic), topic)


def test_a_driver_is_started_with_the_profile_for_images(install, rig):
    install("realsense2_camera", "launch/rs_launch.py", STAND_IN)
    [program] = launch(rig, "realsense", "driver:=true")
    rig.wait(lambda: "params/fastdds.xml" in program.output(), "the profile's name")
