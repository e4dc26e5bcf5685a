"""What the ground says, and does, when the aircraft's nodes die or lose a message."""

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="rclpy is not installed (the `ros` extra)")

from diagnostic_msgs.msg import DiagnosticStatus

from support.ros_system import ZERO, Simulation, aircraft, geojson, goal_at, small_scenario
from zono_planner.plans.scheduled_flight import NS_PER_SECOND
from zono_planner.ros import messages
from zono_planner.ros.node import ERROR, OK

STALE = DiagnosticStatus.STALE
ONBOARD = "uas1/ekf_node", "uas1/controller_node"


def open_field(folder, goal):
    """The towers are far from the flight, so a loiter need not climb above them."""
    path = small_scenario(
        folder, aircraft(start=(-150, 0, 0), goal=goal), area=[-400, -300, 400, 700]
    )
    (folder / "towers.geojson").write_text(geojson([(0, 650, 20, 670)]))
    return path


def test_dead_nodes_turn_the_ground_stale_and_the_goal_is_planned_again_when_they_return(
    ros, tmp_path
):
    progress = ros.record(DiagnosticStatus, "/uas1/progress", ros.HISTORY)
    sim = Simulation(ros, open_field(tmp_path, (50, 0, 0)), planner={"hold": 0})
    uas = sim.first
    sim.run_to(1)
    goal = messages.values_of(uas.wait_for_status("ok"))["goal"]
    for name in ONBOARD:
        sim.kill(name)
    ros.wait(lambda: progress[-1].level == STALE)  # The clock stands still all the while.
    ros.wait_for_health("/planner_node: uas1", STALE, "no word from its")

    sim.set(patience=0.1)
    sim.run_to(7)
    assert progress[-1].level == STALE
    for name in ONBOARD:
        sim.start(name)
    sim.set(patience=600.0, until=30.0)
    uas.wait_for_status("missed")
    again = uas.wait_for_status("ok", after=len(uas.statuses))
    assert messages.values_of(again)["goal"] == goal
    ros.wait(lambda: progress[-1].message.startswith("under_way"))
    ros.wait_for_health("/planner_node: uas1", OK, "its plan is certified")


def test_one_lost_message_raises_no_error_and_starts_no_search(ros, tmp_path):
    sim = Simulation(ros, small_scenario(tmp_path, vehicle={"wind_bound": 1}))
    sim.run_to(1)
    filter_node, lost_ns = sim.nodes["uas1/ekf_node"], ZERO + 7 * NS_PER_SECOND // 5
    [ranges] = (s for s in filter_node.subscriptions if s.topic_name.endswith("pseudoranges"))
    receive = ranges.callback

    def lossy(message):
        if messages.time_of(message) != lost_ns:
            return receive(message)
        filter_node._batcher._ranges.newest_ns = lost_ns  # So the step does not wait for a resend.
        return filter_node._run_filter()

    ranges.callback = lossy
    sim.run_to(3)
    status = ros.wait_for_health("/uas1/ekf_node", OK, "as planned")
    assert messages.values_of(status)["gaps"] == f"*:{lost_ns}:{lost_ns + NS_PER_SECOND // 5}"
    assert ERROR not in [status.level for array in ros.diagnostics for status in array.status]
    assert len(sim.first.offers) == 1
    assert sim.first.statuses[-1].level == OK


def test_after_a_plan_with_no_hold_the_next_goal_is_flown_from_where_the_aircraft_is(ros, tmp_path):
    sim = Simulation(ros, open_field(tmp_path, (-100, 0, 0)), planner={"hold": 0})
    uas = sim.first
    sim.run_to(4)
    ros.wait_for_health("/uas1/ekf_node", OK, "no plan")
    uas.ask(goal_at(100, 150), "waiting", "the filter to learn")
    sim.set(until=60.0)
    fleet = sim.nodes["simulator_node"]._fleet
    ros.wait(lambda: "uas1" in fleet.aircraft and fleet.aircraft["uas1"].progress > 20)
    assert np.hypot(*np.diff(uas.track[:, :2], axis=0).T).max() < 5
    assert fleet.aircraft["uas1"].departure_ns > uas.plans[0].end_ns
    assert fleet.aircraft["uas1"].steps_outside_tube == 0
