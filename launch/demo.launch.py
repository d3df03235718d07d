"""Maps the built-in simulated world."""

import sys
from pathlib import Path

from launch import Action, LaunchDescription

sys.path.insert(0, str(Path(__file__).parent))
from viewmap_launch import COMMON, Values, describe, node, stereo

RATE = {"rate": ("", "Speed as a multiple of real time; 0 for as fast as odometry goes")}


def start(values: Values) -> list[Action]:
    return [*stereo(values), node("dataset_player", values)]


def generate_launch_description() -> LaunchDescription:
    return describe({**COMMON, **RATE}, start, use_sim_time="true")
