"""A controller that starts when the plans are already out."""

from dataclasses import replace

import pytest

pytest.importorskip("rclpy", reason="rclpy is not installed (the `ros` extra)")

from diagnostic_msgs.msg import DiagnosticStatus
from rosgraph_msgs.msg import Clock
from std_msgs.msg import String

from support.drawn_plans import drawn_flight, drawn_plan
from zono_planner.onboard.pilot import Reply
from zono_planner.plans.scheduled_flight import ScheduledFlight
from zono_planner.ros import messages
from zono_planner.ros.node import LATCHED
from zono_planner.ros.nodes import controller_node
from zono_planner.ros.nodes.controller_node import ControllerNode
from zono_planner.ros.nodes.ekf_node import EkfNode

PLAN = drawn_plan(replace(drawn_flight([(50, 0.0)]), name="uas1"))


@pytest.mark.parametrize(
    ("flights", "reply"),
    [((), Reply.AIRBORNE), ((replace(PLAN.flights[0], departure=30.0),), Reply.MISMATCH)],
)
def test_a_restarted_controller_hears_the_filter_before_the_ground(
    ros, monkeypatch, flights, reply
):
    monkeypatch.setattr(controller_node, "_FILTER_WAIT_S", 600)
    replies = ros.record(DiagnosticStatus, "/uas1/plan_reply", ros.HISTORY)
    node, clock = ros.add(ControllerNode, {"use_sim_time": True}), ros.publisher(Clock, "/clock")
    tick = Clock(clock=messages.header(ScheduledFlight(PLAN).earliest_ns(20)).stamp)
    ros.wait(node.now, lambda: clock.publish(tick))

    offer = String(data=replace(PLAN, aircraft=flights).text())
    ros.publisher(String, "/uas1/flight_plan", LATCHED).publish(offer)
    ros.wait(lambda: node._arbiter._undecided or replies)
    ros.publisher(String, "/uas1/filter_plan", LATCHED).publish(String(data=PLAN.text()))
    assert ros.wait(lambda: replies)[0].message == reply


def test_the_filter_does_not_hand_the_controller_a_plan_that_none_has_accepted(ros):
    kept = ros.record(String, "/uas1/filter_plan", ros.HISTORY)
    node = ros.add(EkfNode)
    ros.publisher(String, "/uas1/flight_plan", LATCHED).publish(String(data=PLAN.text()))
    ros.wait(lambda: node._followed_plan)

    accepted = replace(PLAN, altitude=70.0).text()
    ros.publisher(String, "/uas1/active_plan", LATCHED).publish(String(data=accepted))
    ros.wait(lambda: kept and kept[-1].data == accepted)
    assert {message.data for message in kept} <= {"", accepted}
