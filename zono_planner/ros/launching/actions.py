"""The launch actions for the nodes and RViz, which all the launch files share."""

import tempfile
from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

from ament_index_python import get_package_share_path
from launch.actions import (
    DeclareLaunchArgument,
    GroupAction,
    LogInfo,
    OpaqueFunction,
    RegisterEventHandler,
    Shutdown,
)
from launch.event_handlers import OnProcessIO, OnShutdown
from launch.launch_context import LaunchContext
from launch.launch_description import LaunchDescription
from launch_ros.actions import Node, PushRosNamespace

from zono_planner.errors import BAD_INPUT_STATUS, InputError
from zono_planner.ros.launching.description import ScenarioNodes
from zono_planner.ros.launching.flight import NodeFailure
from zono_planner.ros.launching.processes import NodeSpec, write_parameter_file
from zono_planner.ros.launching.rviz import missing_rviz_notice, rviz_config

Arguments = dict[str, str]
COMMON_ARGUMENTS = {
    "namespace": ("", "The fleet's namespace."),
    "params_file": (
        "",
        "A ROS parameter file. It overrides the scenario, but not the launch arguments you give.",
    ),
    "respawn": ("false", "Restart a node that dies, instead of ending the launch."),
}
"""The arguments of every launch file, each with its default and its help text."""
_LOCKSTEP_PARAMETERS = "use_sim_time", "lockstep", "roll_call"
"""The parameters that synchronise a simulation's nodes. `params_file` cannot override them.

With `lockstep`, the simulated clock waits for the other nodes to finish each step.
`roll_call` is how long the planner waits at start-up for each aircraft to report its current plan.
"""
_OVERRIDING_PATTERN = "/**/**"
"""A node-name pattern that matches every node, as `/**` does. ROS groups parameters by pattern, and
applies the groups in the order in which each pattern first appears. A second `/**` file could
therefore lose to `params_file`. A pattern that no earlier file has used is applied last, and wins.
"""
_running_simulators: set[Node] = set()
"""One launch may include several simulators. The launch ends when the last of them finishes."""


def launch_description(
    arguments: Mapping[str, tuple[str | None, str]],
    nodes: Callable[[ScenarioNodes, Arguments], Iterable[NodeSpec]],
) -> LaunchDescription:
    """Return a launch description that declares `arguments` and starts what `nodes` returns.

    `arguments` maps each name to its default and its help text.
    """
    arguments = {**arguments, **COMMON_ARGUMENTS}
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, (default, text) in arguments.items()
    ]
    given: set[str] = set()

    def record_given(context: LaunchContext) -> None:
        """Record which arguments the user has set. This runs before the defaults are filled in."""
        given.update(arguments.keys() & context.launch_configurations.keys())

    def actions(context: LaunchContext) -> list[Any]:
        values = {name: context.launch_configurations[name] for name in arguments}
        scenario_nodes = ScenarioNodes.of(values["scenario"])
        specs = list(nodes(scenario_nodes, values))
        start = OpaqueFunction(function=_start_actions, args=(scenario_nodes, specs, values, given))
        push_namespace = [PushRosNamespace(values["namespace"])] if values["namespace"] else []
        return [GroupAction([*push_namespace, start])]

    return LaunchDescription(
        [OpaqueFunction(function=record_given), *declared, OpaqueFunction(function=actions)]
    )


def is_true(values: Arguments, name: str) -> bool:
    """Return a boolean launch argument, accepting the same words as `ros2 launch`."""
    word = values.get(name, "false").lower()
    if word not in ("true", "false", "1", "0"):
        raise InputError(f"{name} must be true or false, not {word!r:.60}")
    return word in ("true", "1")


def _start_actions(
    context: LaunchContext,
    scenario_nodes: ScenarioNodes,
    specs: list[NodeSpec],
    values: Arguments,
    user_set_arguments: Collection[str],
) -> list[Any]:
    """Return the actions that start the nodes and RViz."""
    scratch = tempfile.TemporaryDirectory(prefix="zono-planner-")
    folder, user_file = Path(scratch.name), values["params_file"]
    if user_file and not Path(user_file).is_file():
        raise InputError(f"params_file: {user_file}: no such file")
    namespace = (context.launch_configurations.get("ros_namespace") or "").rstrip("/")
    is_simulation = any(spec.executable == "simulator_node" for spec in specs)
    # Each simulation has a separate clock, so its clock and transforms go in its namespace.
    private_topics = ("/clock", "/tf", "/tf_static") if is_simulation and namespace else ()
    remappings = [(topic, namespace + topic) for topic in private_topics]
    # These parameters take precedence over `params_file`.
    overriding_names = {*user_set_arguments, *(_LOCKSTEP_PARAMETERS if is_simulation else ())}
    sim_time_parameter = (
        {"use_sim_time": is_true(values, "use_sim_time")} if "use_sim_time" in values else {}
    )

    actions: list[Any] = [
        RegisterEventHandler(OnShutdown(on_shutdown=lambda *_: scratch.cleanup()))
    ]
    for index, spec in enumerate(specs):
        files = [
            write_parameter_file(folder / f"{index}.yaml", spec.parameters),
            *filter(None, [user_file]),
        ]
        parameters = spec.parameters | sim_time_parameter
        overrides = {key: value for key, value in parameters.items() if key in overriding_names}
        if overrides:
            files.append(
                write_parameter_file(folder / f"{index}-last.yaml", overrides, _OVERRIDING_PATTERN)
            )
        options = {"parameters": list(map(str, files)), "remappings": remappings}
        actions += _WatchedNode(spec, is_true(values, "respawn"), options).actions
    user_set_rviz = "rviz" in user_set_arguments
    if is_true(values, "rviz") and (notice := missing_rviz_notice(is_requested=user_set_rviz)):
        actions.append(LogInfo(msg=notice))
    elif is_true(values, "rviz"):
        template = get_package_share_path("zono_planner") / "config" / "zono_planner.rviz"
        config = folder / template.name
        config_text = rviz_config(template.read_text("utf-8"), scenario_nodes, namespace)
        config.write_text(config_text, "utf-8")
        rviz_parameters = {"use_sim_time": is_simulation or is_true(values, "use_sim_time")}
        rviz: dict[str, Any] = {"arguments": ["-d", str(config)], "parameters": [rviz_parameters]}
        actions.append(Node(package="rviz2", executable="rviz2", remappings=remappings, **rviz))
    return actions


class _WatchedNode:
    """Starts a node. If the node dies, ends the launch with the last line of its stderr."""

    def __init__(self, spec: NodeSpec, respawn: bool, options: dict[str, Any]) -> None:
        is_simulator = spec.executable == "simulator_node"
        self._name = f"{spec.namespace}/{spec.executable}".lstrip("/")
        self._respawn = respawn and not is_simulator
        self._last_line = ""
        self._node = Node(
            package="zono_planner",
            executable=spec.executable,
            namespace=spec.namespace or None,
            additional_env={"OPENBLAS_NUM_THREADS": "1"},
            output="screen",
            respawn=self._respawn,
            respawn_delay=1.0,
            on_exit=self._on_exit,
            **options,
        )
        if is_simulator:
            _running_simulators.add(self._node)
        stderr_handler = OnProcessIO(target_action=self._node, on_stderr=self._on_stderr)
        self.actions = [RegisterEventHandler(stderr_handler), self._node]

    def _on_stderr(self, event: Any) -> None:
        if lines := event.text.decode(errors="replace").strip().splitlines():
            self._last_line = lines[-1]

    def _on_exit(self, event: Any, context: LaunchContext) -> list[Any]:
        status = event.returncode
        if context.is_shutdown or (self._respawn and status != BAD_INPUT_STATUS):
            return []
        # Raise an exception, because after a `Shutdown` action `ros2 launch` would report success.
        if status > 0:
            raise NodeFailure(f"{self._name} ended with status {status}: {self._last_line}")
        if status < 0:
            raise NodeFailure(f"{self._name} was killed by signal {-status}")
        if self._node in _running_simulators and len(_running_simulators) > 1:
            _running_simulators.remove(self._node)
            return []
        return [Shutdown(reason=f"{self._name} has ended")]
