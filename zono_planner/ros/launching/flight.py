"""Runs a simulation to its end, with the nodes as child processes."""

import json
import os
import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from multiprocessing import active_children
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import IO, Any

from zono_planner.errors import BAD_INPUT_STATUS, InputError
from zono_planner.ros.launching import processes
from zono_planner.ros.launching.description import ScenarioNodes
from zono_planner.ros.launching.processes import NodeSpec
from zono_planner.ros.schemas import RECORDER, WORLD

Listener = Callable[[str, str], None]
"""Takes the severity and the text of a line that a node has logged."""

_NODE_TIMEOUT_S = 120.0
"""How long the simulator waits for a node to answer. A long timeout does not delay the report of a
crash, since the run ends as soon as any node exits.
"""
_BAG_TIMEOUT_S = 600.0
"""How long the recorder may take to write its bag."""
_DOMAINS = range(90, 102)
"""The ROS domain IDs from which a free one is picked."""
_FAST_DISCOVERY_PROFILE = """<profiles xmlns="http://www.eprosima.com">
<participant profile_name="sim" is_default_profile="true"><rtps><builtin><discovery_config>
<initialAnnouncements><count>30</count><period><sec>0</sec><nanosec>100000000</nanosec></period>
</initialAnnouncements></discovery_config></builtin></rtps></participant></profiles>
"""
"""A Fast DDS profile that speeds up discovery. By default, nodes that start together can miss each
other for three seconds.
"""
_LOG_LINE = re.compile(r"\[(\w+)\] (.*)")


class NodeFailure(Exception):
    """A node ended before the flight did."""


def fly(
    system: ScenarioNodes,
    listener: Listener,
    bag_path: str | None = None,
    **simulator_parameters: Any,
) -> dict[str, Any]:
    """Simulate the flight and return its report. This forks, so call it before `rclpy.init`.

    `system` describes the scenario's ROS nodes. If `bag_path` is given, a bag is written there,
    even if the flight is cut short.
    """
    with tempfile.TemporaryDirectory(prefix="zono-planner-") as folder:
        report = Path(folder, "report.json")
        specs = system.simulation(
            **simulator_parameters,
            stop_on_arrival=True,
            report=str(report),
            patience=_NODE_TIMEOUT_S,
            draw_every_step=bool(bag_path),  # A bag needs the RViz markers of every step.
        )
        if bag_path:
            specs.append(system.node(RECORDER, file=os.path.abspath(bag_path)))
        with _environment(Path(folder)):
            node_name, exit_status = _run(specs, Path(folder), listener)
        if report.exists() and node_name != RECORDER.node:
            document: dict[str, Any] = json.loads(report.read_text("utf-8"))
            return document
    is_recorder = node_name == RECORDER.node
    event = "could not write the bag" if is_recorder else "ended before the flight did"
    message = f"{node_name} {event}, with status {exit_status}"
    if exit_status == BAD_INPUT_STATUS:
        raise InputError(message)
    raise NodeFailure(message)


def _run(specs: list[NodeSpec], folder: Path, listener: Listener) -> tuple[str, int | None]:
    """Run the nodes until one ends, and return its name and exit status.

    If the recorder failed, return the recorder's name and status instead.

    The simulation cannot begin until the world node has published the map. So that every step is
    recorded, the world node is started only after the recorder, if any, is listening.
    """
    is_recorded = specs[-1].executable == RECORDER.node
    deferred = [spec for spec in specs if is_recorded and spec.executable == WORLD.node]
    with (folder / "nodes.log").open("ab") as output, (folder / "nodes.log").open("rb") as log:

        def on_log_line(severity: str, line: str) -> None:
            if deferred and line == f"{RECORDER.node}: recording":
                running.append(processes.start(deferred.pop(), folder, output))
            listener(severity, line)

        running: list[BaseProcess] = []
        try:
            running += [
                processes.start(spec, folder, output) for spec in specs if spec not in deferred
            ]
            while not (ended := wait([process.sentinel for process in running], 0.1)):
                _relay(log, on_log_line)
            first_to_end = next(process for process in running if process.sentinel in ended)
        finally:
            # Stop the recorder last, and give it time to write the bag.
            children = active_children()
            processes.stop([child for child in children if child.name != RECORDER.node])
            processes.stop(active_children(), _BAG_TIMEOUT_S)
        _relay(log, listener)
    reported = next(
        (process for process in running if process.name == RECORDER.node and process.exitcode),
        first_to_end,
    )
    return reported.name, reported.exitcode


@contextmanager
def _environment(folder: Path) -> Iterator[None]:
    """Confine ROS to localhost and to a free domain, unless the user's environment sets those."""
    with ExitStack() as undo:
        added = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_LOG_DIR": str(folder)}
        # FASTDDS_… is the newer name of the variable FASTRTPS_…. The user may have set either.
        if not os.environ.get("FASTDDS_DEFAULT_PROFILES_FILE"):
            (folder / "dds.xml").write_text(_FAST_DISCOVERY_PROFILE, "utf-8")
            added["FASTRTPS_DEFAULT_PROFILES_FILE"] = str(folder / "dds.xml")
        if not os.environ.get("ROS_DOMAIN_ID"):
            added["ROS_DOMAIN_ID"] = str(undo.enter_context(processes.private_domain(_DOMAINS)))
        for name, value in added.items():
            if not os.environ.get(name):
                os.environ[name] = value
                undo.callback(os.environ.pop, name)
        os.environ["RCUTILS_CONSOLE_OUTPUT_FORMAT"] = "[{severity}] {name}: {message}"
        yield


def _relay(log: IO[bytes], listener: Listener) -> None:
    """Pass each complete line that has been added to the log to the listener."""
    text = log.read()
    complete_length = text.rfind(b"\n") + 1
    log.seek(complete_length - len(text), os.SEEK_CUR)
    for line in text[:complete_length].decode(errors="replace").splitlines():
        match = _LOG_LINE.fullmatch(line)
        listener(*(match.groups() if match else ("", line)))
