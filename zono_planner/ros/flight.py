"""Flying a simulation to its end, with the nodes as child processes."""

import json
import os
import re
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from subprocess import Popen
from typing import IO, Any

from zono_planner.errors import InputError
from zono_planner.ros import processes
from zono_planner.ros.description import System

_PATIENCE = 120.0
"""A node that dies ends the run, so a silent one is only slow, and is waited for."""
_LINE = re.compile(r"\[(\w+)\] (.*)")


class NodeFailure(Exception):
    """A node ended before the flight did."""


def fly(system: System, on_line: Callable[[str, str], None], **simulator: Any) -> dict[str, Any]:
    """Return the simulator's report. `on_line` gets the severity and text of what nodes log."""
    with tempfile.TemporaryDirectory(prefix="zono-planner-") as name, _domain() as domain:
        folder = Path(name)
        report = folder / "report.json"
        specs = system.simulation(
            **simulator, stop_on_arrival=True, report=str(report), patience=_PATIENCE
        )
        with _log_file(folder) as (output, relay):
            environment, running = _environment(folder, domain), []
            try:
                for spec in specs:
                    running.append(processes.start(spec, folder, environment, output))
                while (first := _first_ended(running)) is None:
                    relay(on_line)
                    time.sleep(0.02)
            finally:
                processes.stop(running)
            relay(on_line)
        if report.exists():
            document: dict[str, Any] = json.loads(report.read_text("utf-8"))
            return document
        status = running[first].returncode
        message = f"{specs[first].executable} ended before the flight did, with status {status}"
        raise InputError(message) if status == 2 else NodeFailure(message)


def _first_ended(running: list["Popen[bytes]"]) -> int | None:
    return next((i for i, process in enumerate(running) if process.poll() is not None), None)


def _domain() -> AbstractContextManager[int | str]:
    """Return the user's domain, or else one that keeps the flight apart from any other system."""
    chosen = os.environ.get("ROS_DOMAIN_ID")
    return nullcontext(chosen) if chosen else processes.private_domain(range(90, 102))


def _environment(folder: Path, domain: int | str) -> dict[str, str]:
    defaults = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_LOG_DIR": str(folder)}
    return {
        **{name: os.environ.get(name) or value for name, value in defaults.items()},
        "ROS_DOMAIN_ID": str(domain),
        "RCUTILS_CONSOLE_OUTPUT_FORMAT": "[{severity}] {name}: {message}",
    }


@contextmanager
def _log_file(folder: Path) -> Iterator[tuple[IO[bytes], Callable[..., None]]]:
    """Yield a file for the nodes to write to, and a function that passes on its new lines."""
    with (folder / "nodes.log").open("ab") as output, (folder / "nodes.log").open("rb") as reader:

        def relay(on_line: Callable[[str, str], None]) -> None:
            text = reader.read()
            whole = text.rfind(b"\n") + 1
            reader.seek(whole - len(text), os.SEEK_CUR)
            for line in text[:whole].decode(errors="replace").splitlines():
                match = _LINE.fullmatch(line)
                on_line(*(match.groups() if match else ("", line)))

        yield output, relay
