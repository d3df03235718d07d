"""Maps from an OAK-D's raw grey pair. Untested on hardware.

Start depthai_ros_driver with left.i_publish_topic and right.i_publish_topic set to true.
"""

import sys
from pathlib import Path

from launch import LaunchDescription

sys.path.insert(0, str(Path(__file__).parent))
from viewmap_launch import COMMON, STEREO, describe, stereo


def generate_launch_description() -> LaunchDescription:
    return describe(
        {**COMMON, **STEREO},
        stereo,
        left_image="/oak/left/image_raw",
        right_image="/oak/right/image_raw",
        left_info="/oak/left/camera_info",
        right_info="/oak/right/camera_info",
        base_frame="oak-d-base-frame",
    )
