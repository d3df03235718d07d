"""What the launch files share: their arguments, and how those become nodes."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

Values = Mapping[str, str]
# Each argument's default and description.
Arguments = Mapping[str, tuple[str, str]]

COMMON: Arguments = {
    "namespace": ("", "Namespace of the nodes"),
    "params_file": ("", "YAML file of parameters; launch arguments override it"),
    "use_sim_time": ("", "true to take the time from /clock"),
    "rviz": ("false", "true to start RViz"),
    "map_file": ("", "Map file to create or continue"),
    "mode": ("", "mapping or localization"),
}
STEREO: Arguments = {
    "left_image": ("left/image_rect", "Topic of the left images, raw or rectified"),
    "right_image": ("right/image_rect", "Topic of the right images"),
    "left_info": ("left/camera_info", "Topic of the left CameraInfo"),
    "right_info": ("right/camera_info", "Topic of the right CameraInfo"),
    "wheel_odom": ("wheel_odom", "Topic of optional wheel odometry"),
    "imu": ("imu", "Topic of an optional IMU"),
    "base_frame": ("", "The robot's frame"),
    "odom_frame": ("", "The odometry frame"),
    "publish_odom_tf": ("", "false when wheels or a filter publish odom to base"),
    "compressed": ("", "true to read CompressedImage"),
}
# The arguments above that name topics, each with the name that the nodes use.
TOPICS = {
    "left_image": "left/image_rect",
    "right_image": "right/image_rect",
    "left_info": "left/camera_info",
    "right_info": "right/camera_info",
    "wheel_odom": "wheel_odom",
    "imu": "imu",
    "image": "image",
    "camera_info": "camera_info",
    "odom": "odom",
}
# The arguments that set the parameter of the same name, unless they are empty.
PARAMETERS = {
    "use_sim_time": bool,
    "publish_odom_tf": bool,
    "compressed": bool,
    "metric": bool,
    "rate": float,
    "map_file": str,
    "mode": str,
    "base_frame": str,
    "odom_frame": str,
    "fleet": str,
    "input": str,
    "input_calib": str,
    "input_left_topic": str,
    "input_right_topic": str,
}


def describe(arguments: Arguments, start: Callable[[Values], Sequence[Action]], **defaults: str) -> LaunchDescription:
    """A launch file that declares `arguments`, with some `defaults` changed, and gives their values to `start`."""
    declared = [
        DeclareLaunchArgument(name, default_value=defaults.get(name, default), description=text)
        for name, (default, text) in arguments.items()
    ]

    def run(context: LaunchContext) -> list[Action]:
        return list(start({name: context.launch_configurations[name] for name in arguments}))

    return LaunchDescription([*declared, OpaqueFunction(function=run)])


def is_on(values: Values, name: str) -> bool:
    """Reads a switch."""
    text = values[name].strip().lower()
    if text not in {"true", "yes", "on", "1", "false", "no", "off", "0", ""}:
        raise ValueError(f"{name}: expected true or false, found `{values[name]}`")
    return text in {"true", "yes", "on", "1"}


def node(name: str, values: Values) -> Node:
    """One of viewmap's nodes."""
    parameters: dict[str, object] = {}
    for key, kind in PARAMETERS.items():
        if values.get(key):
            value = is_on(values, key) if kind is bool else kind(values[key])
            parameters[key] = ParameterValue(value, value_type=kind)
    files = [values["params_file"]] if values["params_file"] else []
    # launch_ros would go on without the file.
    if files and not Path(files[0]).is_file():
        raise FileNotFoundError(f"params_file: {files[0]} is not a file")
    return Node(
        package="viewmap",
        executable=name,
        namespace=values["namespace"] or None,
        parameters=[*files, *([parameters] if parameters else [])],
        remappings=remappings(values),
        output="screen",
    )


def remappings(values: Values) -> list[tuple[str, str]]:
    """From the nodes' names of topics to those that the arguments give."""
    return [(topic, values[key]) for key, topic in TOPICS.items() if values.get(key, topic) != topic]


def rviz(values: Values, view: str = "viewmap") -> list[Node]:
    """RViz with one of the package's views, if it was asked for."""
    if not is_on(values, "rviz"):
        return []
    moved = [("left/image_rect", values["image"])] if "image" in values else []
    return [
        Node(
            package="rviz2",
            executable="rviz2",
            namespace=values["namespace"] or None,
            arguments=["-d", str(Path(__file__).parent.parent / "rviz" / f"{view}.rviz")],
            parameters=[{"use_sim_time": is_on(values, "use_sim_time")}],
            remappings=remappings(values) + moved,
        )
    ]


def server(values: Values) -> list[Node]:
    """The two nodes that hold the map, and RViz."""
    return [node("place_recognition", values), node("graph_optimizer", values), *rviz(values)]


def stereo(values: Values) -> list[Node]:
    """The three nodes, and RViz."""
    return [node("stereo_odometry", values), *server(values)]
