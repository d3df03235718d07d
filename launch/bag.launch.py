"""Plays a ROS 2 or ROS 1 bag, or any other recording that `viewmap run` reads, and maps it."""

import sys
from pathlib import Path

from launch import Action, LaunchDescription

sys.path.insert(0, str(Path(__file__).parent))
from viewmap_launch import COMMON, Values, describe, node, stereo

PLAYER = {
    "input": ("", "The bag or folder to play"),
    "input_calib": ("", "Calibration files, separated by commas, where the input holds none"),
    "input_left_topic": ("", "The left image topic, where the bag holds several cameras"),
    "input_right_topic": ("", "The right image topic"),
    "rate": ("", "Speed as a multiple of real time; 0 for as fast as odometry goes"),
}


def start(values: Values) -> list[Action]:
    if not values["input"]:
        raise ValueError("input: name the recording, as in input:=my_bag")
    return [*stereo(values), node("dataset_player", values)]


def generate_launch_description() -> LaunchDescription:
    return describe({**COMMON, **PLAYER}, start, use_sim_time="true")
