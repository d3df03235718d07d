"""Several robots in one map. Run it once with no `robot` for the server, and on each robot with its name."""

import sys
from dataclasses import replace
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent))
from viewmap_launch.arguments import COMMON, FURTHER_CAMERAS, ROBOT, STEREO, Argument, Values
from viewmap_launch.description import Launch
from viewmap_launch.programs import Program, node, rviz, server

FLEET = {"robot": Argument("", "This robot's name, which is also its namespace and its frames' prefix")}
# What a robot's RViz takes from the server.
MAP_TOPICS = (
    "skeleton_markers",
    "loop_markers",
    "named_places",
    "robot_markers",
    "loop_image",
    "cloud",
    "dense_cloud",
    "map",
)


def start(values: Values) -> list[Program]:
    robot, fleet = values["robot"].strip("/"), "/" + values["namespace"].strip("/")
    if not robot:
        return server(values)
    own = values.with_choices(namespace=robot)
    own = own.with_defaults(odom_frame=f"{robot}/odom", base_frame=f"{robot}/base_link")
    shared = {topic: f"{fleet.rstrip('/')}/{topic}" for topic in MAP_TOPICS}
    windows = [replace(window, remappings={**window.remappings, **shared}) for window in rviz(own)]
    return [node("stereo_odometry", own, fleet=fleet), *windows]


LAUNCH = Launch({**FLEET, **COMMON, **STEREO, **ROBOT, **FURTHER_CAMERAS}, start, namespace="fleet")
generate_launch_description = LAUNCH.describe
