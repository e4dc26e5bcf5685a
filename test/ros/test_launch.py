"""The launch files, where ROS 2 is installed and this package is built and sourced."""

import os
import shutil
import signal
import subprocess
from importlib.util import find_spec

import pytest

# Not imported: that would change the class of every later logger.
if not (find_spec("launch_ros") and shutil.which("ros2")):
    pytest.skip("ROS 2's launch packages are not installed", allow_module_level=True)

from geometry_msgs.msg import PoseWithCovarianceStamped

from support.ros import PATIENCE
from support.ros_system import Watcher, goal_at, small_scenario
from zono_planner.ros import messages
from zono_planner.ros.node import OK


@pytest.fixture
def launch(ros):
    started = []

    def run(*words):
        environment = {"ROS_DOMAIN_ID": str(ros.domain), "ROS_LOG_DIR": str(ros.folder)}
        with (ros.folder / "nodes.log").open("ab") as log:
            command = ["ros2", "launch", "zono_planner", *words]
            pipes = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
            options = {"env": {**os.environ, **environment}, "process_group": 0, **pipes}
            started.append(subprocess.Popen(command, **options))
        return started[-1]

    yield run
    for process in started:
        process.send_signal(signal.SIGINT)
        process.wait(PATIENCE)


def test_sim_flies_paper(ros, launch):
    process = launch("sim.launch.py", "rviz:=false", "speed:=0", "stop_on_arrival:=true")
    assert process.wait(3 * PATIENCE) == 0
    assert "uas1 arrived after" in ros.log
    assert " 0 outside the tube\n" in ros.log
    assert "process has died" not in ros.log


def test_the_ground_station_hands_a_plan_to_the_onboard_nodes(ros, launch, tmp_path):
    scenario, uas = f"scenario:={small_scenario(tmp_path)}", Watcher(ros)
    (tmp_path / "slow.yaml").write_text("/**: {ros__parameters: {lead: 100}}")
    launch("ground_station.launch.py", scenario, f"params_file:={tmp_path / 'slow.yaml'}")
    launch("onboard.launch.py", scenario)
    start = PoseWithCovarianceStamped(header=messages.header(0))
    start.pose.pose = messages.pose([-150, 0, 0], 0)
    ros.publisher(PoseWithCovarianceStamped, "/initialpose").publish(start)
    uas.ask(goal_at(180, 0))
    ros.wait_for_health("/uas1/controller_node", OK, "waiting for the departure")
    assert uas.offered.flight.departure >= 100
