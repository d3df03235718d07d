"""Turns a plan into the actions of ROS's launch."""

import time
from collections.abc import Callable, Mapping, Sequence

from ament_index_python import PackageNotFoundError, get_package_share_path
from launch import Action, LaunchContext, LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    EmitEvent,
    GroupAction,
    IncludeLaunchDescription,
    OpaqueFunction,
    RegisterEventHandler,
    SetEnvironmentVariable,
)
from launch.event_handlers import OnProcessExit, OnProcessIO, OnProcessStart
from launch.events import Shutdown
from launch.events.process import ProcessExited, ProcessIO
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_ros.actions import Node, PushRosNamespace, SetRemap
from launch_ros.parameter_descriptions import ParameterValue

from .arguments import Arguments
from .files import write
from .programs import Inclusion, Program, Step

# A node that ends on bad input within this time has refused to start.
START_SECONDS = 60.0
BAD_INPUT = 2
# These are started again after a pause, until one has died this often within this time.
RESTARTED = ("stereo_odometry", "place_recognition", "graph_optimizer", "mono_mapper")
RESTART_SECONDS = 1.0
MOST_DEATHS = 5
DEATHS_SECONDS = 300.0
# Where an optimizer with no file of its own keeps the map and mode that it has switched to.
STATE_VARIABLE = "VIEWMAP_STATE_FILE"
# How a node begins the line that says why it gives up.
ERROR = "error: "


def describe(arguments: Arguments, plan: Callable[[Mapping[str, str]], Sequence[Step]]) -> LaunchDescription:
    def start(context: LaunchContext) -> list[Action]:
        steps, watch = plan(context.launch_configurations), Watch()
        check_installed(steps)
        nodes = [action for step in steps if isinstance(step, Program) for action in watch.start(step)]
        return [*nodes, *(include(step) for step in steps if isinstance(step, Inclusion))]

    # Declared last and in a scope of their own, so that `start` sees only what was given: a default must not
    # override a parameter file.
    declared = [
        DeclareLaunchArgument(name, default_value=argument.default, description=argument.description)
        for name, argument in arguments.items()
    ]
    return LaunchDescription([OpaqueFunction(function=start), GroupAction(declared)])


def check_installed(steps: Sequence[Step]) -> None:
    for package in {step.package for step in steps}:
        try:
            get_package_share_path(package)
        except PackageNotFoundError:
            raise RuntimeError(f"the package {package} is not installed or not sourced") from None


def include(step: Inclusion) -> GroupAction:
    source = PythonLaunchDescriptionSource(str(get_package_share_path(step.package) / "launch" / step.file))
    arguments = {**step.arguments, **{name: write(text) for name, text in step.documents.items()}}
    actions = [
        *([PushRosNamespace(step.namespace)] if step.namespace else []),
        *(SetEnvironmentVariable(name, value) for name, value in step.environment.items()),
        *(SetRemap(topic, name) for topic, name in step.remappings.items()),
        IncludeLaunchDescription(source, launch_arguments=list(arguments.items())),
    ]
    return GroupAction(actions, forwarding=False)


class Watch:
    """Restarts a node that dies. Stops the launch when one refuses to start or keeps dying, and gives the cause once
    all have ended."""

    def __init__(self) -> None:
        self.began = time.monotonic()
        self.running = 0
        # The node that stops the launch, and what to say if it gives no cause itself.
        self.failed = ""
        self.failure = ""
        self.said: dict[str, str] = {}
        self.deaths: dict[str, list[float]] = {}

    def start(self, program: Program) -> list[Action]:
        parameters = {name: ParameterValue(value, value_type=type(value)) for name, value in program.parameters.items()}
        node = Node(
            package=program.package,
            executable=program.executable,
            namespace=program.namespace or None,
            arguments=[word for flag, text in program.documents.items() for word in (flag, write(text))],
            parameters=[*program.files, *([parameters] if parameters else [])],
            remappings=list(program.remappings.items()),
            output="screen" if program.package == "viewmap" else "log",
            additional_env={STATE_VARIABLE: write("")} if program.executable == "graph_optimizer" else None,
            respawn=program.executable in RESTARTED,
            respawn_delay=RESTART_SECONDS,
        )
        handlers = [
            OnProcessStart(target_action=node, on_start=lambda *_: self.begin(program)),
            OnProcessIO(target_action=node, on_stderr=lambda event: self.hear(program, event)),
            OnProcessExit(target_action=node, on_exit=lambda event, context: self.end(program, event, context)),
        ]
        return [*map(RegisterEventHandler, handlers), node]

    def begin(self, program: Program) -> None:
        self.running += 1
        self.said[program.executable] = ""

    def hear(self, program: Program, event: ProcessIO) -> None:
        said = self.said.get(program.executable, "") + event.text.decode(errors="replace")
        self.said[program.executable] = said[-4096:]

    def end(self, program: Program, event: ProcessExited, context: LaunchContext) -> list[Action]:
        self.running -= 1
        if not self.failed and not context.is_shutdown and (failure := self.judge(program, event.returncode)):
            self.failed, self.failure = program.executable, failure
            if self.running:
                return [EmitEvent(event=Shutdown(reason=f"{self.failed} {failure}"))]
        if self.failed and not self.running:
            causes = [line for line in self.said.get(self.failed, "").splitlines() if line.startswith(ERROR)]
            # Launch prints an exception, and then exits with status 1.
            raise RuntimeError(f"{self.failed}: {causes[-1].removeprefix(ERROR) if causes else self.failure}")
        return []

    def judge(self, program: Program, status: int) -> str:
        """Why the end of `program` stops the launch. Empty if it does not."""
        name, now = program.executable, time.monotonic()
        is_refusal = status == BAD_INPUT if name in RESTARTED else status > 0
        if program.package == "viewmap" and is_refusal and now - self.began < START_SECONDS:
            return "could not start"
        self.deaths[name] = [*(then for then in self.deaths.get(name, []) if now - then < DEATHS_SECONDS), now]
        if len(self.deaths[name]) >= MOST_DEATHS:
            return f"keeps dying: {MOST_DEATHS} times in {DEATHS_SECONDS / 60:.0f} minutes"
        return ""
