"""Maps from a live stereo camera."""

import sys
from pathlib import Path

from launch import LaunchDescription

sys.path.insert(0, str(Path(__file__).parent))
from viewmap_launch import COMMON, STEREO, describe, stereo


def generate_launch_description() -> LaunchDescription:
    return describe({**COMMON, **STEREO}, stereo)
