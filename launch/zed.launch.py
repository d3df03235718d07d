"""Maps from a ZED's rectified grey pair. Untested on hardware.

Start zed_wrapper with publish_tf:=false, and with video.publish_left_right and video.publish_gray set to true.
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
        left_image="/zed/zed_node/left/gray/rect/image",
        right_image="/zed/zed_node/right/gray/rect/image",
        left_info="/zed/zed_node/left/gray/rect/camera_info",
        right_info="/zed/zed_node/right/gray/rect/camera_info",
        base_frame="zed_camera_link",
    )
