"""One flight, flown by the real nodes as processes."""

import signal

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="rclpy is not installed (the `ros` extra)")

from support.ros_system import ZERO, Simulation, goal_at, small_scenario
from zono_planner.plans.scheduled_flight import NS_PER_SECOND
from zono_planner.ros.node import WARN

NEW_GOAL = (150.0, 20.0, 0.3)


@pytest.mark.parametrize(
    ("paused", "logged_first"),
    [
        (["simulator_node"], "tube: ready to recompute"),
        (["planner_node", "uas1/controller_node"], "no plan is being flown"),
    ],
    ids=["plan first", "measurements first"],
)
def test_the_goal_changes_in_flight_and_each_node_survives_being_killed(
    ros, tmp_path, paused, logged_first
):
    sim = Simulation(ros, small_scenario(tmp_path), as_processes=True)
    uas = sim.first
    sim.run_to(1)

    # The restarted planner has the old goal in its parameters, and must not act on it.
    sim.kill("planner_node")
    sim.start("planner_node")
    uas.wait_for_status("ok", "the aircraft's own plan")
    sim.run_to(2)
    assert len(uas.plans) == 1

    uas.ask(goal_at(*NEW_GOAL))
    old, new = ros.wait(lambda: len(uas.plans) == 2 and uas.plans)
    assert new.switch_ns == pytest.approx(ZERO + 5 * NS_PER_SECOND, abs=0.21 * NS_PER_SECOND)
    before, switch = old.step_at(new.switch_ns), new.flight.switch_step
    np.testing.assert_array_equal(new.flight.states[switch], old.flight.states[before])
    np.testing.assert_allclose(new.flight.tube[switch], old.flight.tube[before], atol=1e-6)
    assert np.ptp(new.flight.tube[switch + 1] - new.flight.states[switch + 1, :2]) > 0.9 * np.ptp(
        old.flight.tube[before] - old.flight.states[before, :2]
    )

    sim.run_to(6)
    sim.kill("uas1/ekf_node")
    sim.set(until=8.0)
    # The paused nodes decide whether the plan or the measurements reach the new filter first.
    count = ros.log.count(logged_first)
    for name in paused:
        sim.nodes[name].send_signal(signal.SIGSTOP)
    sim.start("uas1/ekf_node")
    ros.wait(lambda: ros.log.count(logged_first) > count)
    for name in paused:
        sim.nodes[name].send_signal(signal.SIGCONT)
    sim.run_to(8)
    ros.wait_for_health("/uas1/ekf_node", WARN, "began in mid-flight")

    # With the planner gone too, the controller has its plan back from the filter.
    sim.kill("planner_node")
    sim.kill("uas1/controller_node")
    before = len(uas.actives)
    sim.start("uas1/controller_node")
    ros.wait(lambda: len(uas.actives) > before and uas.actives[-1].data == new.text)
    sim.start("planner_node")

    sim.run_to((new.arrival_ns - ZERO) / NS_PER_SECOND)
    assert np.hypot(*(uas.track[-1, :2] - NEW_GOAL[:2])) < 12
    assert len(uas.truth) >= new.flight.arrival_step
    assert uas.steps_outside_the_tube() == 0
    ros.wait(lambda: "uas1 arrived" in ros.log)
    assert "collided" not in ros.log
