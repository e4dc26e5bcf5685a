import pytest

pytest.importorskip("rclpy", reason="rclpy is not installed (the `ros` extra)")

from support.ros import private_domain
from zono_planner.ros.description import System
from zono_planner.ros.flight import fly


def test_the_papers_fleet_flies_through_the_nodes(monkeypatch):
    lines = []
    with private_domain() as domain:
        monkeypatch.setenv("ROS_DOMAIN_ID", str(domain))
        report = fly(System.of("paper-fleet"), lambda *line: lines.append(line), speed=0)
    verdicts = [
        (one["name"], one["arrived"], one["steps_outside_tube"], one["collided"])
        for one in report["aircraft"]
    ]
    assert verdicts == [(f"uas{number}", True, 0, False) for number in range(1, 6)]
    assert [line for severity, line in lines if severity not in ("INFO", "WARN")] == []
