"""The launch arguments: their defaults, and the topic or parameter that each one sets."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace

Value = bool | float | str
SWITCH = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}


@dataclass(frozen=True)
class Argument:
    default: str
    description: str
    # The nodes' name of the topic that it remaps.
    topic: str = ""
    # The parameter that it sets. Its default is then the nodes' own, and is left for a parameter file to change.
    parameter: str = ""
    kind: type[Value] = str
    choices: tuple[str, ...] = ()


Arguments = Mapping[str, Argument]

COMMON: Arguments = {
    "namespace": Argument("", "Namespace of the nodes"),
    "namespaced_tf": Argument("false", "true for tf and tf_static in the namespace, as Nav2 has them", kind=bool),
    "params_file": Argument("", "YAML file of parameters; launch arguments override it"),
    "use_sim_time": Argument("false", "true to take the time from /clock", parameter="use_sim_time", kind=bool),
    "rviz": Argument("false", "true to start RViz", kind=bool),
    "map_file": Argument("", "Map file to create or continue", parameter="map_file"),
    "mode": Argument("mapping", "mapping or localization", parameter="mode", choices=("mapping", "localization")),
    "initial_pose": Argument("", "Where the robot starts: x,y,degrees or a place's name", parameter="initial_pose"),
    "start_at_last_pose": Argument(
        "false", "true to start at the last confirmed pose", parameter="start_at_last_pose", kind=bool
    ),
    "state_file": Argument("", "File that keeps the map and mode across every stop", parameter="state_file"),
}
COMPRESSED = Argument("false", "true to read CompressedImage", parameter="compressed", kind=bool)
ROBOT: Arguments = {
    "wheel_odom": Argument("wheel_odom", "Topic of optional wheel odometry", topic="wheel_odom"),
    "imu": Argument("imu", "Topic of an optional IMU", topic="imu"),
    "odom": Argument("odom", "Topic on which viewmap publishes its odometry", topic="odom"),
    "base_frame": Argument("base_link", "The robot's frame", parameter="base_frame"),
    "odom_frame": Argument("odom", "The odometry frame", parameter="odom_frame"),
    "publish_odom_tf": Argument(
        "true", "false when wheels or a filter publish odom to base", parameter="publish_odom_tf", kind=bool
    ),
    "compressed": COMPRESSED,
    "calibration": Argument(
        "", "Calibration files that replace camera_info, separated by commas", parameter="camera.calibration"
    ),
}
STEREO: Arguments = {
    "left_image": Argument("left/image_rect", "Topic of the left images, raw or rectified", topic="left/image_rect"),
    "right_image": Argument("right/image_rect", "Topic of the right images", topic="right/image_rect"),
    "left_info": Argument("left/camera_info", "Topic of the left CameraInfo", topic="left/camera_info"),
    "right_info": Argument("right/camera_info", "Topic of the right CameraInfo", topic="right/camera_info"),
    "side_by_side": Argument("", "Topic of images that hold left and right together", topic="side_by_side/image"),
}
RGBD: Arguments = {
    "image": Argument("image", "Topic of the colour or grey images", topic="rgbd/image"),
    "depth": Argument("depth", "Topic of the depth images", topic="rgbd/depth"),
    "camera_info": Argument("", "Topic of the images' CameraInfo; empty for camera_info beside them"),
    "depth_info": Argument("", "Topic of the depth's CameraInfo, if not registered", topic="rgbd/depth_camera_info"),
}
FURTHER_CAMERAS: Arguments = {
    f"camera{number}_{kind}": Argument("", f"A further {what}, separated by commas")
    for number in (1, 2, 3)
    for kind, what in {
        "stereo": "stereo pair: left and right image topics, then their CameraInfo topics if those lie elsewhere",
        "rgbd": "depth camera: image and depth topics, then the image's and the depth's CameraInfo topics if needed",
    }.items()
}
RATE = Argument("1.0", "Multiple of real time; 0 for as fast as odometry goes", parameter="rate", kind=float)


class Values:
    """The arguments of one launch, checked. `chosen` are those that the user or the launch file has set."""

    def __init__(self, arguments: Arguments, chosen: Mapping[str, str]) -> None:
        self.arguments = arguments
        self.chosen = {name: text.strip() for name, text in chosen.items() if name in arguments and text.strip()}
        for name in self.chosen:
            self.typed(name)

    def __getitem__(self, name: str) -> str:
        """The text of an argument. Empty if this launch file does not have it."""
        return self.chosen.get(name, self.arguments[name].default if name in self.arguments else "")

    def is_on(self, name: str) -> bool:
        return SWITCH.get(self[name].lower(), False)

    def path(self, name: str) -> str:
        """A shell does not expand the `~` in `name:=~/file`."""
        return os.path.expanduser(self[name])

    def typed(self, name: str) -> Value:
        argument, text = self.arguments[name], self[name]
        word = text.lower().replace("localisation", "localization")
        if argument.kind is bool:
            if word not in SWITCH:
                raise ValueError(f"{name}: expected true or false, found `{text}`")
            return SWITCH[word]
        if argument.kind is float:
            if not is_amount(text):
                raise ValueError(f"{name}: expected a number that is not negative, found `{text}`")
            return float(text)
        if argument.choices and word not in argument.choices:
            raise ValueError(f"{name}: expected {' or '.join(argument.choices)}, found `{text}`")
        return word if argument.choices else text

    def with_defaults(self, **defaults: str) -> "Values":
        return Values(self.arguments, {**defaults, **self.chosen})

    def with_choices(self, **choices: str) -> "Values":
        return Values(self.arguments, {**self.chosen, **choices})

    def without(self, arguments: Arguments) -> "Values":
        return Values({name: one for name, one in self.arguments.items() if name not in arguments}, self.chosen)


def is_amount(text: str) -> bool:
    try:
        return 0 <= float(text) < math.inf
    except ValueError:
        return False


def shown_as(arguments: Arguments, **defaults: str) -> Arguments:
    """The same arguments, with other defaults."""
    return {name: replace(one, default=defaults.get(name, one.default)) for name, one in arguments.items()}
