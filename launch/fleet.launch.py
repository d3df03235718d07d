"""Several robots in one map. Run it once with no `robot` for the server, and on each robot with its name."""

import sys
from pathlib import Path

from launch import Action, LaunchDescription

sys.path.insert(0, str(Path(__file__).parent))
from viewmap_launch import COMMON, STEREO, Values, describe, node, server

FLEET = {"robot": ("", "This robot's name, which is also its namespace; empty for the server")}


def start(values: Values) -> list[Action]:
    robot = values["robot"].strip("/")
    if not robot:
        return [*server(values)]
    own = {
        "namespace": robot,
        "fleet": "/" + values["namespace"].strip("/"),
        "odom_frame": values["odom_frame"] or f"{robot}/odom",
        "base_frame": values["base_frame"] or f"{robot}/base_link",
    }
    return [node("stereo_odometry", {**values, **own})]


def generate_launch_description() -> LaunchDescription:
    return describe({**FLEET, **COMMON, **STEREO}, start, namespace="fleet")
