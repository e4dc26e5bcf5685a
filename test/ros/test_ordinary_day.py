"""Wind, a hill, a zone and via-points together, through every node."""

import numpy as np
import pytest
import yaml

pytest.importorskip("rclpy", reason="rclpy is not installed (the `ros` extra)")

from geometry_msgs.msg import Vector3, Vector3Stamped
from nav_msgs.msg import Path

from support.ground import cone, feature, layer, write_model, write_zones
from support.ros_system import ZERO, Simulation, aircraft, goal_at, small_scenario
from zono_planner.formats.scenario_file import BUNDLED_SCENARIOS_DIR
from zono_planner.plans.scheduled_flight import NS_PER_SECOND
from zono_planner.ros import messages
from zono_planner.ros.node import ERROR, LATCHED, OK


def hilly(folder):
    day = yaml.safe_load((BUNDLED_SCENARIOS_DIR / "paper-windy.yaml").read_text())
    del day["gnss"]["file"]
    day["gnss"] |= {
        "file": str(BUNDLED_SCENARIOS_DIR / "nominal.alm"),
        "time": str(day["gnss"]["time"]),
    }
    return small_scenario(
        folder,
        aircraft(start=(-300, 200, 0), goal=(100, 200, 0)),
        **{key: day[key] for key in ("wind", "vehicle", "model", "gnss")},
        terrain={
            "file": str(write_model(folder / "hill.tif", cone(55, 200, 200))),
            "clearance": 30,
        },
        airspace={
            "keep_out": str(
                write_zones(folder / "zone", feature((-300, 0, -200, 100), layer(20, 150)))
            )
        },
    )


def test_a_climbing_route_is_given_in_flight_and_outlives_a_new_forecast(ros, tmp_path):
    sim = Simulation(ros, hilly(tmp_path), planner={"hold": 0})
    uas, estimates = sim.first, ros.record(Vector3Stamped, "/uas1/wind_estimate")
    sim.run_to(1)
    poses = [goal_at(100, 220), goal_at(200, 200)]
    for pose in poses:
        pose.pose.position.z = 95.0
    ros.publisher(Path, "/uas1/route").publish(Path(header=messages.header(0), poses=poses))
    ros.wait(lambda: len(uas.plans) == 2)
    sim.run_to(5)

    forecast = Vector3Stamped(header=messages.header(0), vector=Vector3(x=2.0, y=3.0))
    ros.publisher(Vector3Stamped, "/wind", LATCHED, listeners=9).publish(forecast)
    uas.wait_for_status("ok", "the old plan was unsafe")
    last = ros.wait(lambda: len(uas.plans) == 3 and uas.plans[2])
    sim.run_to((last.arrival_ns - ZERO) / NS_PER_SECOND - 0.2)
    ros.wait_for_health("/uas1/ekf_node", OK, "as planned")
    assert uas.steps_outside_the_tube() == 0
    assert np.hypot(*(uas.track[:, :2] - (100, 220)).T).min() < 8
    assert uas.truth[-1].pose.pose.position.z == pytest.approx(95)
    alarms = [status for _, status in ros.health("/uas1/ekf_node") if status.level == ERROR]
    assert not alarms
    truth = sim.nodes["simulator_node"]._fleet.aircraft["uas1"].body._airframe
    blown, found = (truth.wind_east, truth.wind_north), estimates[-1].vector
    assert (found.x, found.y) == pytest.approx(blown, abs=1.5)  # The compass is off by up to 5°.
