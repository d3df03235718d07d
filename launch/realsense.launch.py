"""Maps from a RealSense D400: its infrared pair, or with rgbd:=true its colour and depth. Untested on hardware.

driver:=true starts realsense2_camera with params/drivers/realsense_*.yaml, which turns the IMU on and, for the pair,
the projector off: its dots move with the camera. A D405's colour may need
image:=/camera/camera/color/image_rect_raw.
"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent))
from viewmap_launch.description import Launch
from viewmap_launch.presets import PRESET, driver_file, preset
from viewmap_launch.programs import Inclusion


def driver(kind: str) -> Inclusion:
    return Inclusion("realsense2_camera", "rs_launch.py", {"config_file": driver_file(f"realsense_{kind}")})


LAUNCH = Launch(
    PRESET,
    lambda values: preset(values, driver),
    left_image="/camera/camera/infra1/image_rect_raw",
    right_image="/camera/camera/infra2/image_rect_raw",
    left_info="/camera/camera/infra1/camera_info",
    right_info="/camera/camera/infra2/camera_info",
    image="/camera/camera/color/image_raw",
    depth="/camera/camera/aligned_depth_to_color/image_raw",
    imu="/camera/camera/imu",
    base_frame="camera_link",
)
generate_launch_description = LAUNCH.describe
