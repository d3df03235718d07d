"""Maps from the infrared pair of a RealSense D400. Untested on hardware.

Start realsense2_camera with enable_infra1:=true enable_infra2:=true, and set depth_module.emitter_enabled to 0: the
projected dots move with the camera.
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
        left_image="/camera/camera/infra1/image_rect_raw",
        right_image="/camera/camera/infra2/image_rect_raw",
        left_info="/camera/camera/infra1/camera_info",
        right_info="/camera/camera/infra2/camera_info",
        base_frame="camera_link",
    )
