"""`guidance: path` through the real nodes, on a gusty day."""

import os

import numpy as np
import pytest
import shapely
import yaml

pytest.importorskip("rclpy", reason="rclpy is not installed (the `ros` extra)")

from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import Vector3, Vector3Stamped
from std_msgs.msg import Float64MultiArray

from support.ros_system import Simulation, aircraft, goal_at, small_scenario
from zono_planner.formats.scenario_file import BUNDLED_SCENARIOS_DIR
from zono_planner.plans.scheduled_flight import NS_PER_SECOND
from zono_planner.ros import messages
from zono_planner.ros.messages.filter_state import FilterState
from zono_planner.ros.node import ERROR, LATCHED


def gusty(folder):
    day = yaml.safe_load((BUNDLED_SCENARIOS_DIR / "paper-gusty.yaml").read_text())
    day["gnss"] |= {
        "file": str(BUNDLED_SCENARIOS_DIR / "nominal.alm"),
        "time": str(day["gnss"]["time"]),
    }
    return small_scenario(
        folder,
        aircraft(start=(0, -250, 0), goal=(700, -250, 0)),
        area=[-1200, -1200, 1200, 1200],
        **{key: day[key] for key in ("guidance", "wind", "vehicle", "model", "gnss")},
    )


def steps_outside(uas, states):
    """Judge each true state by Shapely, at the station that the filter had reached by then."""
    truth = {messages.time_of(message): message.pose.pose.position for message in uas.truth}
    plans, judged, outside = list(filter(None, uas.plans)), 0, 0
    for state in map(FilterState.from_message, states):
        for scheduled in plans:
            station = state.progress_on(scheduled)
            if (
                station is None
                or not 0 <= station < scheduled.flight.steps
                or state.time_ns not in truth
            ):
                continue
            k, place = int(station), truth[state.time_ns]
            hull = shapely.MultiPoint(np.vstack(scheduled.flight.tube[k : k + 2])).convex_hull
            is_in_time = scheduled.earliest_ns(k) <= state.time_ns <= scheduled.latest_ns(k + 1)
            outside += not (is_in_time and hull.contains(shapely.Point(place.x, place.y)))
            judged += 1
    return judged, outside


@pytest.mark.parametrize("seed", range(int(os.environ.get("PATH_FLIGHTS", 1))))
def test_a_loiter_a_goal_a_second_goal_a_new_forecast_and_a_hold(ros, tmp_path, seed):
    states = ros.record(Float64MultiArray, "/uas1/filter_state")
    progress = ros.record(DiagnosticStatus, "/uas1/progress", ros.HISTORY)
    sim = Simulation(ros, gusty(tmp_path), loiter=True, seed=seed, planner={"hold": 14.0})
    uas, fleet = sim.first, sim.nodes["simulator_node"]._fleet
    sim.set(until=600.0)
    ros.wait(lambda: "uas1" in fleet.aircraft and fleet.aircraft["uas1"].progress > 25)
    flown = fleet.aircraft["uas1"]

    (x, y, _), course = flown.sample.state, np.angle(complex(*flown.sample.velocity)) + 0.2
    goal = x + 450 * np.cos(course), y + 450 * np.sin(course)
    uas.ask(goal_at(*goal, course))
    redirected = ros.wait(lambda: len(flown.plans) == 2 and flown.plans[1])
    ros.wait(lambda: flown.progress > 25)
    forecast = Vector3Stamped(header=messages.header(0), vector=Vector3(x=4.5, y=3.0))
    ros.publisher(Vector3Stamped, "/wind", LATCHED, listeners=9).publish(forecast)
    uas.wait_for_status("ok", "the route was checked again, and is kept")
    kept = ros.wait(lambda: len(flown.plans) > 2 and flown.plans[2])
    np.testing.assert_array_equal(kept.flight.states[-1], redirected.flight.states[-1])
    np.testing.assert_allclose(kept.flight.winds[-1], (4.5, 3.0))

    ros.wait(lambda: progress[-1].message.startswith("arrived"))
    assert np.hypot(*(uas.track[:, :2] - goal).T).min() < 15
    ros.wait(
        lambda: (
            len(flown.plans) > 3 and flown.progress > flown.plan_in_force.flight.switch_step + 10
        )
    )
    renewed = flown.plan_in_force
    assert renewed.latest_ns(0) - renewed.start_ns < 2 * NS_PER_SECOND  # Its times begin again.
    judged, outside = steps_outside(uas, states)
    assert (judged > 150, outside, flown.steps_outside_tube) == (True, 0, 0)
    alarms = {status.message for _, status in ros.health("/uas1/ekf_node") if status.level == ERROR}
    assert alarms <= {"the aircraft was not at the start of its plan"}
