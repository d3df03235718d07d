"""What a launch starts, as plain data."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from .arguments import Value, Values

# Not resolved: with `colcon build --symlink-install` both places have the same folders.
SHARE = Path(__file__).parents[2]
# The topics of a further camera, in the order in which its argument lists them.
CAMERA_TOPICS = {
    "stereo": ("left/image_rect", "right/image_rect", "left/camera_info", "right/camera_info"),
    "rgbd": ("rgbd/image", "rgbd/depth", "rgbd/camera_info", "rgbd/depth_camera_info"),
}


@dataclass(frozen=True)
class Program:
    """A node."""

    package: str
    executable: str
    namespace: str
    remappings: Mapping[str, str]
    # They override the files.
    parameters: Mapping[str, Value]
    files: tuple[str, ...] = ()
    # Texts that are written to temporary files, by the flag that precedes each on the command line.
    documents: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Inclusion:
    """Another package's launch file. It sees no arguments but these."""

    package: str
    file: str
    arguments: Mapping[str, str]
    namespace: str = ""
    # Texts that are written to temporary files, by the argument that names each.
    documents: Mapping[str, str] = field(default_factory=dict)
    environment: Mapping[str, str] = field(default_factory=dict)
    # They go before the nodes' own rules, and so win.
    remappings: Mapping[str, str] = field(default_factory=dict)


Step = Program | Inclusion


def node(name: str, values: Values, **more: Value) -> Program:
    """One of viewmap's nodes."""
    chosen = {key: values.arguments[key].parameter for key in values.chosen}
    parameters = {parameter: values.typed(key) for key, parameter in chosen.items() if parameter}
    files = (values.path("params_file"),) if values["params_file"] else ()
    # launch_ros would go on without the file.
    if files and not Path(files[0]).is_file():
        raise FileNotFoundError(f"params_file: {files[0]} is not a file")
    return Program("viewmap", name, values["namespace"], remappings(values), {**parameters, **more}, files)


def remappings(values: Values) -> dict[str, str]:
    """From the nodes' names of topics to those that the arguments give."""
    rules = {argument.topic: values[name] for name, argument in values.arguments.items() if argument.topic}
    if "rgbd/image" in rules:
        rules["rgbd/camera_info"] = values["camera_info"] or info_beside(values["image"])
    for number in (1, 2, 3):
        rules |= further_camera(values, f"camera{number}")
    if values.is_on("namespaced_tf"):
        rules |= {"/tf": "tf", "/tf_static": "tf_static"}
    return {topic: name for topic, name in rules.items() if name and name != topic}


def info_beside(image: str) -> str:
    """Where image_transport puts an image topic's CameraInfo."""
    return image[: image.rfind("/") + 1] + "camera_info"


def further_camera(values: Values, camera: str) -> dict[str, str]:
    kinds = [kind for kind in CAMERA_TOPICS if values[f"{camera}_{kind}"]]
    if not kinds:
        return {}
    if len(kinds) > 1:
        raise ValueError(f"{camera}_stereo and {camera}_rgbd: one camera is either; give the other another number")
    kind = kinds[0]
    names = [name.strip() for name in values[f"{camera}_{kind}"].split(",")]
    if not 2 <= len(names) <= 4 or not all(names):
        raise ValueError(f"{camera}_{kind}: expected two to four topics, separated by commas")
    infos = [info_beside(names[0]), info_beside(names[1]) if kind == "stereo" else ""]
    names += infos[len(names) - 2 :]
    return {f"{camera}/{topic}": name for topic, name in zip(CAMERA_TOPICS[kind], names, strict=True)}


def rviz(values: Values, view: str = "viewmap") -> list[Program]:
    """RViz with one of the package's views, if it was asked for. The view follows this robot's base frame."""
    if not values.is_on("rviz"):
        return []
    text = (SHARE / "rviz" / f"{view}.rviz").read_text()
    text = text.replace("Target Frame: base_link", f"Target Frame: {values['base_frame'].strip('/') or 'base_link'}")
    rules = remappings(values)
    if "image" in values.arguments and "rgbd/image" not in rules:
        # A single camera has no tracked points.
        rules["tracked_image"] = values["image"]
    parameters = {"use_sim_time": values.is_on("use_sim_time")}
    return [Program("rviz2", "rviz2", values["namespace"], rules, parameters, documents={"-d": text})]


def server(values: Values) -> list[Program]:
    """The two nodes that hold the map, and RViz."""
    return [node("place_recognition", values), node("graph_optimizer", values), *rviz(values)]


def slam(values: Values) -> list[Program]:
    """The three nodes, and RViz."""
    return [node("stereo_odometry", values), *server(values)]
