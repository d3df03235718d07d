"""Maps from an OAK-D: its grey pair, or with rgbd:=true its colour and depth. Untested on hardware.

driver:=true starts depthai-ros with params/drivers/oak_d_*.yaml, which for the pair turns a Pro's projector off.
The IMU is used only with version 3 of depthai-ros, unless imu:= names it.
"""

import sys
from collections.abc import Sequence
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent))
from viewmap_launch.arguments import Argument, Values, shown_as
from viewmap_launch.description import Launch
from viewmap_launch.files import installed
from viewmap_launch.presets import PRESET, driver_file, preset
from viewmap_launch.programs import Inclusion, Step

# By major version of depthai-ros: its launch file, the root of its frames, and the names that its package has had.
DRIVERS = {
    "2": ("camera.launch.py", "oak-d-base-frame", ("depthai_ros_driver",)),
    "3": ("driver.launch.py", "oak_parent_frame", ("depthai_ros_driver_v3", "depthai_ros_driver")),
}
# Version 2's TF leaves out the turn from the IMU's axes to ROS's, so it places the IMU 120 degrees off.
IMU = {"2": "", "3": "/oak/imu/data"}


def installed_package(version: str) -> str | None:
    file, _, packages = DRIVERS[version]
    return next((package for package in packages if installed(package, f"launch/{file}")), None)


INSTALLED = next(filter(installed_package, DRIVERS), "2")
VERSION = {"depthai": Argument(INSTALLED, "The major version of depthai-ros", choices=tuple(DRIVERS))}


def start(values: Values) -> Sequence[Step]:
    version = values["depthai"]
    file, frame, packages = DRIVERS[version]

    def driver(kind: str) -> Inclusion:
        # Without its calibration, version 2 places the cameras where the drawing has them.
        arguments = {"params_file": driver_file(f"oak_d_{kind}"), "publish_tf_from_calibration": "true"}
        arguments |= {"parent_frame": frame, "rectify_rgb": "false"}
        return Inclusion(installed_package(version) or packages[0], file, arguments)

    return preset(values.with_defaults(base_frame=frame, imu=IMU[version]), driver)


LAUNCH = Launch(
    {**VERSION, **shown_as(PRESET, base_frame=DRIVERS[INSTALLED][1])},
    start,
    left_image="/oak/left/image_raw",
    right_image="/oak/right/image_raw",
    left_info="/oak/left/camera_info",
    right_info="/oak/right/camera_info",
    image="/oak/rgb/image_raw",
    depth="/oak/stereo/image_raw",
    # The depth is undistorted and the colour image is not, which only their CameraInfo tells.
    depth_info="/oak/stereo/camera_info",
)
generate_launch_description = LAUNCH.describe
