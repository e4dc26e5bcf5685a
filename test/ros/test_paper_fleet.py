import json
import os
import subprocess
import sys

import pytest

pytest.importorskip("rclpy", reason="rclpy is not installed (the `ros` extra)")

from support.ros import PATIENCE, private_domain


def test_the_papers_fleet_flies_through_the_nodes():
    command = [sys.executable, "-m", "zono_planner", "sim", "paper-fleet", "--json"]
    with private_domain() as domain:
        environment = {**os.environ, "ROS_DOMAIN_ID": str(domain)}
        result = subprocess.run(
            command, env=environment, capture_output=True, text=True, timeout=4 * PATIENCE
        )
    assert result.returncode == 0, result.stderr
    assert "error:" not in result.stderr
    verdicts = [
        (one["name"], one["arrived"], one["steps_outside_tube"], one["collided"])
        for one in json.loads(result.stdout)["aircraft"]
    ]
    assert verdicts == [(f"uas{number}", True, 0, False) for number in range(1, 6)]
