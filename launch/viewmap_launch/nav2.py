"""Nav2's parameters: the user's or Nav2's own, with params/nav2.yaml laid over them."""

import json
import os
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import yaml

from .arguments import Values
from .files import installed, write
from .programs import SHARE

# bt_navigator's parameters that name a behaviour tree, and the trees that it takes without them.
TREES = {
    "default_nav_to_pose_bt_xml": "navigate_to_pose_w_replanning_and_recovery.xml",
    "default_nav_through_poses_bt_xml": "navigate_through_poses_w_replanning_and_recovery.xml",
}
# What keeps each of Nav2's controllers from reversing: MPPI, DWB, regulated pure pursuit and the graceful one.
FORWARD_ONLY = {"vx_min": 0.0, "min_vel_x": 0.0, "allow_reversing": False, "allow_backward": False}


def is_humble() -> bool:
    return os.environ.get("ROS_DISTRO") == "humble"


def parameters(values: Values) -> str:
    """The text of the file that Nav2's launch is given."""
    namespace = values["namespace"].strip("/")
    prefix = f"/{namespace}/" if namespace else "/"
    words = {
        "<namespace>/": prefix,
        **{
            f"<{name}>": values[name] if values[name].startswith("/") else prefix + values[name]
            for name in ("odom", "map")
        },
        "<base>": values["base_frame"],
        "<odom_frame>": values["odom_frame"],
        "<behavior_frame>": values["odom_frame"] if is_humble() else "map",
    }
    ours = filled(yaml.safe_load((SHARE / "params" / "nav2.yaml").read_text()), words)
    # nav2_bringup's own mark for the namespace, which only its top launch file replaces.
    theirs = yaml.safe_load(base_file(values).read_text().replace("<robot_namespace>", prefix.rstrip("/")))
    if not isinstance(theirs, dict):
        raise ValueError(f"nav2_params_file: {base_file(values)} holds no parameters")
    # The way through JSON writes YAML's aliases out, which ROS cannot read.
    joined = json.loads(json.dumps(overlay(theirs, ours)))
    if not values.is_on("reverse"):
        forbid_reversing(joined["controller_server"]["ros__parameters"])
    navigator = joined["bt_navigator"]["ros__parameters"]
    for parameter, name in TREES.items():
        if not navigator.get(parameter) and (file := installed("nav2_bt_navigator", f"behavior_trees/{name}")):
            navigator[parameter] = write(behaviour_tree(file, values))
    return str(yaml.safe_dump(joined))


def filled(node: Any, words: dict[str, str]) -> Any:
    """With the blanks of every text filled in. That follows parsing, so that a name cannot pass for YAML."""
    if isinstance(node, dict):
        return {key: filled(value, words) for key, value in node.items()}
    if isinstance(node, str):
        for word, value in words.items():
            node = node.replace(word, value)
    return node


def forbid_reversing(server: dict[str, Any]) -> None:
    for controller in (section for section in server.values() if isinstance(section, dict)):
        # MPPI alone reverses unless it is told not to.
        if "MPPI" in f"{controller.get('plugin')} {controller.get('primary_controller')}":
            controller.setdefault("vx_min", 0.0)
        for key in FORWARD_ONLY.keys() & controller.keys():
            if controller[key] is True or (isinstance(controller[key], int | float) and controller[key] < 0):
                controller[key] = FORWARD_ONLY[key]


def behaviour_tree(file: Path, values: Values) -> str:
    """One of Nav2's trees, which does not recover by backing up unless the robot may reverse."""
    root = ElementTree.parse(file).getroot()
    for parent in list(root.iter()):
        for child in list(parent):
            if child.tag == "BackUp" and not values.is_on("reverse"):
                parent.remove(child)
            # Humble's does not ask bt_navigator for the frame.
            elif child.tag == "RemovePassedGoals" and is_humble():
                child.set("robot_base_frame", values["base_frame"])
    return ElementTree.tostring(root, encoding="unicode")


def base_file(values: Values) -> Path:
    if not values["nav2_params_file"]:
        if default := installed("nav2_bringup", "params/nav2_params.yaml"):
            return default
        raise RuntimeError("the package nav2_bringup is not installed or not sourced")
    file = Path(values.path("nav2_params_file"))
    if not file.is_file():
        raise FileNotFoundError(f"nav2_params_file: {file} is not a file")
    return file


def overlay(under: Any, over: Any) -> Any:
    if not (isinstance(under, dict) and isinstance(over, dict)):
        return over
    return {**under, **{key: overlay(under.get(key), value) for key, value in over.items()}}
