"""A seed gives one flight, whatever the speed and whatever gets lost on the way."""

import itertools

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="rclpy is not installed (the `ros` extra)")

from geometry_msgs.msg import TwistStamped

from support.ros import Ros, private_domain
from support.ros_system import Simulation, small_scenario
from zono_planner.ros import messages
from zono_planner.ros.node import ERROR, OK, WARN


def flight(folder, seconds=8, lossy=False, **simulator):
    with private_domain() as domain:
        ros = Ros(domain, folder)
        try:
            sim = Simulation(ros, small_scenario(folder, vehicle={"wind_bound": 0.5}), **simulator)
            if lossy:
                lose_messages(sim)
            sim.run_to(seconds)
            return sim.first.track[-round(seconds / 0.2) :]
        finally:
            ros.close()


def lose_messages(sim):
    """Drop a message at each best-effort subscription of the loop, each at another step."""
    streams = [
        subscription
        for name in ("uas1/ekf_node", "uas1/controller_node", "simulator_node")
        for subscription in sim.nodes[name].subscriptions
        if subscription.topic_name.endswith(("odom", "cmd_vel", "compass", "pseudoranges", "clock"))
    ]
    assert len(streams) == 8

    def lossy(callback, lost):
        counter = itertools.count()
        return lambda message: next(counter) == lost or callback(message)

    for index, subscription in enumerate(streams):
        subscription.callback = lossy(subscription.callback, 4 + 4 * index)


def test_a_seed_gives_the_same_flight_at_any_speed_and_with_lost_messages(tmp_path):
    fast = flight(tmp_path, seed=5)
    np.testing.assert_array_equal(flight(tmp_path, seed=5, speed=6, lossy=True), fast)
    assert np.abs(flight(tmp_path, seconds=2, seed=6) - fast[:10]).max() > 0.1


def test_without_its_filter_the_aircraft_flies_the_nominal_inputs_until_it_is_back(ros, tmp_path):
    commands = ros.record(TwistStamped, "/uas1/cmd_vel")
    sim = Simulation(ros, small_scenario(tmp_path))
    sim.run_to(2)
    sim.kill("uas1/ekf_node")
    sim.set(patience=0.5)
    sim.run_to(3.2)
    ros.wait_for_health("/uas1/controller_node", ERROR, "stale")
    ros.wait_for_health("/simulator_node", WARN, "without a filter")
    scheduled, last = sim.first.plans[0], commands[-1]
    nominal = scheduled.flight.inputs[scheduled.step_at(messages.time_of(last))]
    np.testing.assert_array_equal(messages.command_of(last), nominal)

    sim.set(patience=600.0)
    sim.start("uas1/ekf_node")
    ros.wait_for_health("/uas1/controller_node", OK, "flying")
    sim.run_to(8)
    ros.wait_for_health("/simulator_node", OK)
    assert sim.first.steps_outside_the_tube() == 0


def test_when_the_clock_jumps_back_the_nodes_reset_and_fly_the_same_flight(ros, tmp_path):
    sim = Simulation(ros, small_scenario(tmp_path))
    sim.run_to(4)
    first = sim.first.track[-20:]
    sim.kill("simulator_node")
    sim.first.truth.clear()
    sim.start("simulator_node")
    sim.run_to(4)
    np.testing.assert_array_equal(sim.first.track[-20:], first)
