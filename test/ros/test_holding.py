import numpy as np
import pytest

pytest.importorskip("rclpy", reason="rclpy is not installed (the `ros` extra)")

from support.ros_system import ZERO, Simulation, aircraft, goal_at, small_scenario
from zono_planner.plans.scheduled_flight import NS_PER_SECOND


def test_a_hold_is_renewed_before_it_runs_out_and_left_for_the_next_goal(ros, tmp_path):
    scenario = small_scenario(tmp_path, aircraft(start=(150, 0, 0), goal=(240, 0, 0)))
    sim = Simulation(ros, scenario, planner={"hold": 14.0})
    uas = sim.first
    sim.run_to(24)

    first, *renewals = uas.plans
    assert first.end_ns == first.arrival_ns + 14 * NS_PER_SECOND < ZERO + 24 * NS_PER_SECOND
    assert len(renewals) >= 2
    for before, after in zip(uas.plans, renewals, strict=False):
        assert after.continues(before)
        assert after.switch_ns < before.end_ns < after.end_ns
    circling = uas.track[first.flight.arrival_step :, :2]
    assert np.hypot(*(circling - (240, 0)).T).max() < 2 * 50 + 15

    uas.ask(goal_at(150, 200, np.pi))
    leaving = ros.wait(lambda: len(uas.plans) > 1 + len(renewals) and uas.plans[-1])
    sim.run_to((leaving.arrival_ns - ZERO) / NS_PER_SECOND)
    assert np.hypot(*(uas.track[-1, :2] - (150, 200))) < 10
    assert uas.steps_outside_the_tube() == 0
