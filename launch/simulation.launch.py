"""A simulated robot in a furnished hall, and the nodes that map it. See docs/simulator.md."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent))
from viewmap_launch.arguments import COMMON, RATE, Argument, Values
from viewmap_launch.description import Launch
from viewmap_launch.programs import Inclusion, Step, node, slam

ROBOT = {
    "rate": RATE,
    "rgbd": Argument("false", "true for a depth camera in place of the pair", parameter="simulated_depth", kind=bool),
    "keyboard": Argument("false", "true to steer with the arrow keys", parameter="keyboard", kind=bool),
    "nav2": Argument("false", "true to start Nav2, which drives to the goals that you click in RViz", kind=bool),
}


def start(values: Values) -> list[Step]:
    steps: list[Step] = [*slam(values), node("simulated_robot", values)]
    if values.is_on("nav2"):
        arguments = {name: values[name] for name in ("namespace", "namespaced_tf", "use_sim_time")}
        steps.append(Inclusion("viewmap", "nav2.launch.py", arguments))
    return steps


LAUNCH = Launch({**COMMON, **ROBOT}, start, use_sim_time="true", keyboard="true")
generate_launch_description = LAUNCH.describe
