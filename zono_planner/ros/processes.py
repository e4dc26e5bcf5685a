"""Starting and stopping nodes as processes, with no ROS installation."""

import ctypes
import os
import signal
import socket
import subprocess
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import yaml

from zono_planner.errors import InputError

_PR_SET_PDEATHSIG = 1
_STOP_SECONDS = 10


@dataclass(frozen=True)
class NodeSpec:
    """One node to start. `executable` is its name in the package, such as `ekf_node`."""

    executable: str
    namespace: str = ""
    parameters: dict[str, Any] = field(default_factory=dict)


def parameter_file(spec: NodeSpec, folder: Path) -> Path:
    """Write a node's parameters in ROS's format. Text is quoted, so that it stays text."""
    path = folder / f"{spec.namespace}.{spec.executable}.yaml"
    document = {"/**": {"ros__parameters": {"use_sim_time": False, **spec.parameters}}}
    path.write_text(yaml.dump(document, Dumper=_QuotingDumper, width=1 << 30), "utf-8")
    return path


class _QuotingDumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True


_QuotingDumper.add_representer(
    str, lambda dumper, text: dumper.represent_scalar("tag:yaml.org,2002:str", text, style='"')
)


@contextmanager
def private_domain(choices: range) -> Iterator[int]:
    """Yield a ROS domain that no other caller on this machine holds.

    The claim is a TCP socket, bound but not listening, on the number of the domain's UDP port.
    """
    for domain in choices:
        with socket.socket() as claim:
            try:
                claim.bind(("127.0.0.1", 7400 + 250 * domain))
            except OSError:
                continue
            yield domain
            return
    raise InputError(f"the ROS domains {choices[0]} to {choices[-1]} are in use: set ROS_DOMAIN_ID")


def start(
    spec: NodeSpec,
    folder: Path,
    environment: Mapping[str, str],
    output: IO[Any] | int,
    prefix: Iterable[str] = (),
) -> "subprocess.Popen[bytes]":
    """Start a node that Ctrl-C does not reach, and that dies with this process.

    `prefix` is a command to run it under, such as `ip netns exec NAME`.
    """
    command = [*prefix, sys.executable, "-m", f"zono_planner.ros.{spec.executable}", "--ros-args"]
    command += ["--params-file", str(parameter_file(spec, folder))]
    if spec.namespace:
        command += ["-r", f"__ns:=/{spec.namespace}"]
    prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None
    return subprocess.Popen(
        command,
        # The nodes' matrices are tiny, and a pool of threads in each only slows the start.
        env={"OPENBLAS_NUM_THREADS": "1", **os.environ, **environment},
        stdin=subprocess.DEVNULL,
        stdout=output,
        stderr=output,
        start_new_session=True,
        preexec_fn=prctl and (lambda: prctl(_PR_SET_PDEATHSIG, int(signal.SIGTERM))),
    )


def stop(processes: Iterable["subprocess.Popen[bytes]"]) -> None:
    """Ask each process to end, and kill those that do not."""
    running = list(processes)
    for process in running:
        process.terminate()
    for process in running:
        try:
            process.wait(_STOP_SECONDS)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
