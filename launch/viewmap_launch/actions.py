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
from launch.event_handlers import OnProcessExit, OnProcessIO
from launch.events import Shutdown
from launch.events.process import ProcessExited, ProcessIO
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_ros.actions import Node, PushRosNamespace, SetRemap
from launch_ros.parameter_descriptions import ParameterValue

from .arguments import Arguments
from .files import write
from .programs import Inclusion, Program, Step

# A node that gives up within this time has refused to start. Later, the others carry on without it.
START_SECONDS = 60.0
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
    """Stops the launch when one of viewmap's nodes refuses to start, and gives the cause once all have ended."""

    def __init__(self) -> None:
        self.began = time.monotonic()
        self.running = 0
        self.refused = ""
        self.said: dict[str, str] = {}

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
        )
        self.running += 1
        on_stderr = OnProcessIO(target_action=node, on_stderr=lambda event: self.hear(program, event))
        on_exit = OnProcessExit(target_action=node, on_exit=lambda event, _: self.end(program, event))
        return [RegisterEventHandler(on_stderr), RegisterEventHandler(on_exit), node]

    def hear(self, program: Program, event: ProcessIO) -> None:
        said = self.said.get(program.executable, "") + event.text.decode(errors="replace")
        self.said[program.executable] = said[-4096:]

    def end(self, program: Program, event: ProcessExited) -> list[Action]:
        self.running -= 1
        is_early = time.monotonic() - self.began < START_SECONDS
        if program.package == "viewmap" and event.returncode > 0 and is_early and not self.refused:
            self.refused = program.executable
            if self.running:
                return [EmitEvent(event=Shutdown(reason=f"{self.refused} could not start"))]
        if self.refused and not self.running:
            causes = [line for line in self.said.get(self.refused, "").splitlines() if line.startswith(ERROR)]
            # Launch prints an exception, and then exits with status 1.
            raise RuntimeError(f"{self.refused}: {causes[-1].removeprefix(ERROR) if causes else 'could not start'}")
        return []
