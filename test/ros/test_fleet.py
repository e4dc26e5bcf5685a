"""One planner for several aircraft."""

import itertools

import numpy as np
import pytest
import shapely

pytest.importorskip("rclpy", reason="rclpy is not installed (the `ros` extra)")

from geometry_msgs.msg import PoseWithCovarianceStamped

from support.ros_system import Simulation, Watcher, add, aircraft, goal_at, small_scenario
from zono_planner.ros import messages
from zono_planner.ros.launching.description import ScenarioNodes
from zono_planner.ros.node import WARN

EAST = aircraft("east", (-300, 200, 0), (300, 200, 0))
NORTH = aircraft("north", (200, -200, 90), (200, 50, 90), departure=0.1)


def least_gap(one, other):
    """The least distance between two tubes at one time, by Shapely."""
    times = [
        one.earliest_ns(k) for k in range(one.flight.steps + 1) if other.covers(one.earliest_ns(k))
    ]
    assert times
    tubes = (
        shapely.polygons([t.flight.tube[t.step_at(time)] for time in times]) for t in (one, other)
    )
    return shapely.distance(*tubes).min()


def test_a_restarted_planner_learns_the_plans_in_force_before_it_plans_among_them(ros, tmp_path):
    west = aircraft("west", (300, 200, 180), (250, 200, 180))
    scenario = small_scenario(tmp_path, aircraft("east", (-300, 200, 0), (100, 200, 0)), west)
    sim = Simulation(ros, scenario, planner={"hold": 30.0})
    east, west = sim.aircraft.values()
    sim.run_to(1)
    sim.kill("planner_node")
    sim.kill("east/controller_node")
    sim.start("planner_node")
    head_on = goal_at(-250, 200, np.pi)
    west.ask(head_on, "waiting", "for east to report the plan in force")
    before = len(west.statuses)
    sim.start("east/controller_node")
    west.wait_for_status("ok", "to the goal", before)

    [kept], (_, new) = east.plans, ros.wait(lambda: len(west.plans) == 2 and west.plans)
    assert least_gap(new, kept) > 2
    assert np.abs(new.flight.states[: new.flight.arrival_step, 1] - 200).max() > 10


def test_an_aircraft_is_added_replanned_and_withdrawn_and_the_others_keep_their_plans(
    ros, tmp_path
):
    sim = Simulation(ros, small_scenario(tmp_path, EAST, NORTH), planner={"hold": 0.0})
    east, north = sim.aircraft.values()
    sim.run_to(1)
    offsets = {messages.time_of(m) % 200_000_000 for m in east.truth + north.truth}
    assert offsets == {0, 100_000_000}

    late, names = Watcher(ros, "late"), ["east", "north", "late"]
    for spec in ScenarioNodes({**sim.system.values, "aircraft": names}).onboard(
        "late", simulated=True
    ):
        add(ros, spec)
    assert ros.set("/planner_node", {"aircraft": names}).successful
    sim.set(aircraft=names)
    start = PoseWithCovarianceStamped(header=messages.header(0))
    start.pose.pose = messages.pose([100, 200, np.pi], 0)
    ros.publisher(PoseWithCovarianceStamped, "/late/initialpose", listeners=2).publish(start)
    late.ask(goal_at(0, 200, np.pi))

    # Not yet away, it is withdrawn for good. In the air, it flies its plan to the end.
    assert ros.set("/planner_node", {"aircraft": ["east"]}).successful
    late.wait_for_status("withdrawn", "has no plan")
    assert north.wait_for_status("withdrawn", "in the air").level == WARN
    north.ask(goal_at(0, 0), "withdrawn")
    assert ros.set("/planner_node", {"aircraft": names}).successful
    late.ask(goal_at(-300, 200, np.pi))

    sim.run_to(6, late)
    assert [plan is None for plan in late.plans] == [False, True, False]
    assert len(east.plans) == len(north.plans) == 1
    for one, other in itertools.combinations((east, north, late), 2):
        assert least_gap(one.plans[-1], other.plans[-1]) > 2
    assert late.steps_outside_the_tube() == north.steps_outside_the_tube() == 0
