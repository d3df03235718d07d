"""Maps from one camera: a graph of places, or with metric:=true and wheel odometry, a metric map."""

import sys
from pathlib import Path

from launch import Action, LaunchDescription

sys.path.insert(0, str(Path(__file__).parent))
from viewmap_launch import COMMON, STEREO, Values, describe, is_on, node, rviz, server

MONO = {
    "metric": ("false", "true for a metric map, which needs camera_info and odom"),
    "image": ("image", "Topic of the images"),
    "camera_info": ("camera_info", "Topic of their CameraInfo"),
    "odom": ("odom", "Topic of wheel odometry"),
    "compressed": STEREO["compressed"],
}


def start(values: Values) -> list[Action]:
    return [node("mono_mapper", values), *(server(values) if is_on(values, "metric") else rviz(values, "places"))]


def generate_launch_description() -> LaunchDescription:
    return describe({**MONO, **COMMON}, start)
