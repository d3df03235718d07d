"""Nav2 on viewmap's pose, grid and obstacles, in place of AMCL, the map server and a laser. See docs/nav2.md.

Start one of the camera launch files beside it, with the same namespace and frames.
"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent))
from viewmap_launch.arguments import COMMON, ROBOT, Argument, Values
from viewmap_launch.description import Launch
from viewmap_launch.nav2 import parameters
from viewmap_launch.programs import Inclusion

NAV2 = {
    "nav2_params_file": Argument(
        "", "Your Nav2 parameters; empty for nav2_bringup's. params/nav2.yaml is laid over them"
    ),
    "odom": Argument("odom", "Topic from which Nav2 takes the robot's speed"),
    "map": Argument("map", "Topic of viewmap's grid"),
    "reverse": Argument("false", "true to let the robot drive backwards, if something watches its rear", kind=bool),
    "robot": Argument("", "The name of a fleet's robot; `namespace` is then the server's, as in fleet.launch.py"),
    "namespace": COMMON["namespace"],
    "namespaced_tf": Argument("true", "false to use /tf and /tf_static from within a namespace", kind=bool),
    "use_sim_time": COMMON["use_sim_time"],
    "base_frame": ROBOT["base_frame"],
    "odom_frame": ROBOT["odom_frame"],
}


def in_fleet(values: Values) -> Values:
    """With the names that fleet.launch.py gives a robot."""
    robot = values["robot"].strip("/")
    server = "/" + (values["namespace"] or "fleet").strip("/")
    frames = {"odom_frame": f"{robot}/odom", "base_frame": f"{robot}/base_link"}
    own = values.with_choices(namespace=robot)
    return own.with_defaults(map=f"{server.rstrip('/')}/map", namespaced_tf="false", **frames)


def start(given: Values) -> list[Inclusion]:
    values = in_fleet(given) if given["robot"].strip("/") else given
    namespace = values["namespace"].strip("/")
    arguments = {"namespace": namespace, "use_sim_time": str(values.is_on("use_sim_time")).lower()}
    documents = {"params_file": parameters(values)}
    # Nav2's launch moves TF into the namespace.
    rules = {} if values.is_on("namespaced_tf") else {"/tf": "/tf", "/tf_static": "/tf_static"}
    return [Inclusion("nav2_bringup", "navigation_launch.py", arguments, namespace, documents, remappings=rules)]


LAUNCH = Launch(NAV2, start)
generate_launch_description = LAUNCH.describe
