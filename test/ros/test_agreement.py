"""The controller decides which plan is in force, and the planner and the filter follow it."""

import pytest

pytest.importorskip("rclpy", reason="rclpy is not installed (the `ros` extra)")

from geometry_msgs.msg import PoseStamped, TwistStamped
from std_msgs.msg import String

from support.ros_system import Simulation, Watcher, add, goal_at, small_scenario
from zono_planner.ros import messages
from zono_planner.ros.launching.description import ScenarioNodes
from zono_planner.ros.node import ERROR


def test_a_plan_that_arrives_after_its_switch_is_refused_by_all(ros, tmp_path):
    sim = Simulation(ros, small_scenario(tmp_path))
    uas, mirrored = sim.first, ros.record(String, "/uas1/filter_plan", ros.HISTORY)
    sim.run_to(1)
    [first] = uas.plans

    # The link delays the offer to the controller, while the filter gets it at once.
    controller = sim.nodes["uas1/controller_node"]
    [link] = (s for s in controller.subscriptions if s.topic_name.endswith("flight_plan"))
    deliver, delayed = link.callback, []
    link.callback = delayed.append
    ros.publisher(PoseStamped, "/uas1/goal_pose").publish(goal_at(250, 150))
    ros.wait(lambda: delayed)
    sim.set(patience=1.0)
    sim.run_to(1.2)
    sim.set(patience=600.0)
    sim.run_to(4.4)
    link.callback = deliver
    deliver(delayed[0])

    uas.wait_for_status("timeout", "after the step at which it takes over")
    ros.wait(lambda: uas.offered.text == first.text)
    sim.run_to(7)
    assert [plan.text for plan in uas.plans] == [first.text]
    assert [message.data for message in mirrored if message.data] == [first.text]
    for node in ("/uas1/ekf_node", "/uas1/controller_node"):
        assert messages.values_of(ros.health(node)[-1][1])["plan"] == first.digest
    assert uas.steps_outside_the_tube() == 0


def test_only_the_simulator_touches_the_truth(ros, tmp_path):
    sim = Simulation(ros, small_scenario(tmp_path))
    heard = {s.topic_name for node in sim.nodes.values() for s in node.subscriptions}
    assert "/uas1/odom" in heard
    assert not heard & {"/uas1/ground_truth", "/uas1/aircraft"}


def test_the_aircraft_refuses_a_plan_for_other_settings_and_names_the_key(ros, tmp_path):
    system, uas = ScenarioNodes.of(small_scenario(tmp_path, preset="field")), Watcher(ros)
    for spec in system.simulation(speed=0, until=0):
        add(ros, spec, **{"vehicle.turn_lag": 0.9} if spec.namespace else {})
    status = uas.wait_for_status("refused", "vehicle.turn_lag is")
    assert "the aircraft's is 0.9" in status.message
    assert (status.level, uas.plans) == (ERROR, [])


def test_a_start_that_is_missed_from_a_loiter_is_not_flown_but_planned_again(ros, tmp_path):
    commands = ros.record(TwistStamped, "/uas1/cmd_vel")
    sim = Simulation(ros, small_scenario(tmp_path), planner={"hold": 0}, loiter=True)
    uas, fleet = sim.first, sim.nodes["simulator_node"]._fleet
    sim.run_to(6.6)
    [first] = ros.wait(lambda: uas.plans)
    fleet.circling["uas1"].body._airframe.shift(0, 0, 0.5)
    sim.set(until=120.0)
    uas.wait_for_status("missed")
    ros.wait(lambda: len(commands) > 20)
    assert messages.time_of(commands[0]) == uas.plans[-1].start_ns > first.start_ns
    assert uas.plans[1] is None
    assert fleet.aircraft["uas1"].steps_outside_tube == 0
