"""The ground station and the aircraft on two hosts: network namespaces joined by one cable."""

import json
import os
import shutil
import subprocess
import time
from contextlib import ExitStack

import pytest

pytest.importorskip("rclpy", reason="rclpy is not installed (the `ros` extra)")

from support.ros import PATIENCE, spawn, stop
from support.ros_system import small_scenario
from zono_planner.ros.launching.description import ScenarioNodes

# The namespaces have no other interface. Shared memory would be a second link between them.
ENVIRONMENT = {
    "ROS_DOMAIN_ID": "20",
    "ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET",
    "FASTDDS_BUILTIN_TRANSPORTS": "UDPv4",
}


def ip(*words):
    subprocess.run(["ip", *words], check=True, capture_output=True, text=True)


@pytest.fixture
def hosts():
    if shutil.which("ip") is None:
        pytest.skip("iproute2 is not installed")
    ground, air = names = [f"zono-{side}-{os.getpid()}" for side in ("ground", "air")]
    with ExitStack() as made:
        try:
            for name in names:
                ip("netns", "add", name)
                made.callback(ip, "netns", "delete", name)
            ip("-n", ground, "link", "add", "radio", "type", "veth", "peer", "radio", "netns", air)
        except subprocess.CalledProcessError as error:
            pytest.skip(f"network namespaces are not allowed here: {error.stderr.strip()}")
        for number, name in enumerate(names, start=1):
            ip("-n", name, "address", "add", f"192.0.2.{number}/24", "dev", "radio")
            for device in ("lo", "radio"):
                ip("-n", name, "link", "set", device, "up")
        yield names


def test_the_aircraft_finishes_its_plan_after_the_link_is_cut(hosts, tmp_path):
    ground, air = hosts
    report, log = tmp_path / "report.json", tmp_path / "nodes.log"
    system = ScenarioNodes.of(small_scenario(tmp_path))
    specs = system.simulation(speed=5, patience=4, stop_on_arrival=True, report=str(report))

    def wait(condition):
        deadline = time.monotonic() + PATIENCE
        while not condition():
            assert time.monotonic() < deadline, log.read_text()
            time.sleep(0.02)

    running = []
    with log.open("wb") as output:
        try:
            for spec in specs:
                host = ground if spec.executable in ("world_node", "planner_node") else air
                prefix = ["ip", "netns", "exec", host]
                running.append(spawn(spec, tmp_path, ENVIRONMENT, output, prefix))
            wait(lambda: "as planned" in log.read_text())
            ip("-n", ground, "link", "set", "radio", "down")
            wait(report.exists)
            assert all(process.poll() is None for process in running[1:])
        finally:
            stop(running)

    printed = log.read_text()
    assert printed.index("flying on without the planner") < printed.index("uas1 arrived")
    [verdict] = json.loads(report.read_text())["aircraft"]
    assert (verdict["arrived"], verdict["steps_outside_tube"]) == (True, 0)
    assert verdict["steps"] > 100
