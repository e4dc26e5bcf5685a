"""Starting and stopping nodes as processes, without `ros2 launch`."""

import ctypes
import os
import signal
import socket
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib import import_module
from multiprocessing import get_context
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import IO, Any

import yaml

from zono_planner.errors import InputError

_PR_SET_PDEATHSIG = 1
_STOP_TIMEOUT_S = 10
_STOP_SIGNALS = {signal.SIGINT, signal.SIGTERM}


@dataclass(frozen=True)
class NodeSpec:
    """One node to start. `executable` is its name in the package, such as `ekf_node`."""

    executable: str
    namespace: str = ""
    parameters: dict[str, Any] = field(default_factory=dict)


def write_parameter_file(path: Path, parameters: dict[str, Any], nodes: str = "/**") -> Path:
    """Write parameters in ROS's format. Text is quoted, so that it stays text."""
    # `ros__parameters` must not be empty, so the fallback is `use_sim_time` at its default value.
    document = {nodes: {"ros__parameters": parameters or {"use_sim_time": False}}}
    path.write_text(yaml.dump(document, Dumper=_QuotingDumper, width=1 << 30), "utf-8")
    return path


class _QuotingDumper(yaml.SafeDumper):
    """Writes YAML with every string quoted, and with no anchors or aliases."""

    def ignore_aliases(self, data: Any) -> bool:
        return True


_QuotingDumper.add_representer(
    str, lambda dumper, text: dumper.represent_scalar("tag:yaml.org,2002:str", text, style='"')
)


@contextmanager
def private_domain(choices: range) -> Iterator[int]:
    """Lock and yield a ROS domain ID that no other caller on this machine has locked.

    The lock is a TCP socket that is bound to port 7400 + 250 × domain. DDS uses the same port
    number for the domain's discovery, but over UDP, so the two do not clash.
    """
    for domain in choices:
        with socket.socket() as lock:
            try:
                lock.bind(("127.0.0.1", 7400 + 250 * domain))
            except OSError:
                continue
            yield domain
            return
    raise InputError(f"the ROS domains {choices[0]} to {choices[-1]} are in use: set ROS_DOMAIN_ID")


def ros_arguments(spec: NodeSpec, folder: Path) -> list[str]:
    """Write a node's parameter file, and return the node's command-line arguments."""
    namespace = ["-r", f"__ns:=/{spec.namespace}"] if spec.namespace else []
    path = folder / f"{spec.executable}-{spec.namespace.replace('/', '-')}.yaml"
    return [
        "--ros-args",
        "--params-file",
        str(write_parameter_file(path, spec.parameters)),
        *namespace,
    ]


def start(spec: NodeSpec, folder: Path, output: IO[bytes]) -> BaseProcess:
    """Fork a node, so that the libraries are imported once for all of them.

    DDS does not survive a fork, so this process must never have called `rclpy.init`.
    """
    main = import_module(f"zono_planner.ros.nodes.{spec.executable}").main
    arguments = [spec.executable, *ros_arguments(spec, folder)]
    process = get_context("fork").Process(
        name=spec.executable, target=_run_node, args=(main, arguments, output)
    )
    # The child inherits this process's signal handlers. Block the signals until it has reset them.
    signal.pthread_sigmask(signal.SIG_BLOCK, _STOP_SIGNALS)
    try:
        process.start()
    finally:
        signal.pthread_sigmask(signal.SIG_UNBLOCK, _STOP_SIGNALS)
    return process


def _run_node(main: Callable[[], None], arguments: list[str], output: IO[bytes]) -> None:
    """Run a node in a session of its own, so that Ctrl-C reaches only the parent."""
    os.setsid()
    for descriptor in (1, 2):
        os.dup2(output.fileno(), descriptor)
    for signal_number in _STOP_SIGNALS:
        signal.signal(signal_number, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, _STOP_SIGNALS)
    die_with_parent()
    sys.argv = arguments
    main()


def die_with_parent(signal_number: int = signal.SIGTERM) -> None:
    """Have Linux send this process a signal when its parent dies, even if the parent is killed."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal_number))


def stop(processes: Sequence[BaseProcess], timeout_s: float = _STOP_TIMEOUT_S) -> None:
    """Ask each process to end, and kill those that do not. Ctrl-C is blocked meanwhile."""
    signal.pthread_sigmask(signal.SIG_BLOCK, _STOP_SIGNALS)
    for process in processes:
        process.terminate()
    for process in processes:
        process.join(timeout_s)
        process.kill()
        process.join()
    signal.pthread_sigmask(signal.SIG_UNBLOCK, _STOP_SIGNALS)
