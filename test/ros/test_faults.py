"""Each fault that the simulator injects is detected and reported within 2 s of flight time."""

import numpy as np
import pytest
import shapely

pytest.importorskip("rclpy", reason="rclpy is not installed (the `ros` extra)")

from std_msgs.msg import String

from support.ros_system import TOWERS, ZERO, Simulation, aircraft, geojson, small_scenario
from zono_planner.plans.scheduled_flight import NS_PER_SECOND
from zono_planner.ros import messages
from zono_planner.ros.node import ERROR, LATCHED, OK, WARN

FILTER, FAULT_TIME = "/uas1/ekf_node", 2.0
WALL = (70, -45, 80, 20)


def first_alarm(ros, level):
    """Return the first status at a level in flight, and the seconds from the fault to it."""

    def found():
        alarms = (status for _, status in ros.health(FILTER) if status.level == level)
        return next((alarm for alarm in alarms if messages.values_of(alarm)["gaps"]), None)

    alarm = ros.wait(found)
    return alarm, (int(messages.values_of(alarm)["time"]) - ZERO) / NS_PER_SECOND - FAULT_TIME


@pytest.mark.parametrize(("fault", "word"), [("lost", "missing G"), ("bias", "excluded G")])
def test_one_bad_satellite_is_left_out_and_the_tube_predicted_again(ros, tmp_path, fault, word):
    sim = Simulation(ros, small_scenario(tmp_path), fault=fault, fault_time=FAULT_TIME)
    sim.run_to(FAULT_TIME - 0.2)
    ros.wait_for_health(FILTER, OK, "as planned")
    sim.run_to(FAULT_TIME + 6)
    alarm, delay = first_alarm(ros, WARN)
    assert 0 <= delay <= 2
    assert alarm.message.startswith(word)
    assert "still safe" in alarm.message
    assert len(messages.values_of(alarm)["gaps"].split()) == 1
    assert len(sim.first.plans) == 1
    assert sim.first.steps_outside_the_tube() == 0


def test_an_outage_is_an_error_and_the_planner_is_asked_for_a_new_plan(ros, tmp_path):
    faulty = {"fault": "outage", "fault_time": FAULT_TIME, "fault_duration": 2.0}
    windy = small_scenario(tmp_path, vehicle={"wind_bound": 1})  # In calm air a compass would do.
    sim = Simulation(ros, windy, **faulty)
    sim.run_to(FAULT_TIME + 1.8)
    alarm, delay = first_alarm(ros, ERROR)
    assert 0 <= delay <= 2
    assert "no longer safe" in alarm.message

    # With no satellites it can still reach the goal, but not circle there.
    assert sim.first.wait_for_status("ok", "the old plan was unsafe").level == WARN
    _, blind = ros.wait(lambda: len(sim.first.plans) == 2 and sim.first.plans)
    assert np.isnan(blind.flight.bias_bounds).all()
    assert blind.arrival_ns == blind.end_ns

    sim.run_to((blind.arrival_ns - ZERO) / NS_PER_SECOND + 1)
    ros.wait_for_health(FILTER, OK, "as planned")
    assert sim.first.plans[-1].end_ns > blind.end_ns + 59 * NS_PER_SECOND
    assert sim.first.steps_outside_the_tube() == 0


def test_a_new_building_on_the_goal_ends_in_a_hold_that_is_no_arrival(ros, tmp_path):
    sim = Simulation(ros, small_scenario(tmp_path, aircraft(start=(100, 150, 0), goal=(350, 150))))
    sim.run_to(1)
    maps = ros.publisher(String, "/buildings", LATCHED, listeners=3)
    maps.publish(String(data=geojson([*TOWERS, (330, 130, 370, 170)])))
    assert sim.first.wait_for_status("holding", "goal_blocked").level == ERROR
    sim.run_to(20)
    assert sim.first.track[:, 0].max() < 250
    assert sim.first.steps_outside_the_tube() == 0
    assert not sim.nodes["simulator_node"]._fleet.aircraft["uas1"].arrived


def test_a_new_building_on_the_route_is_flown_round(ros, tmp_path):
    sim = Simulation(ros, small_scenario(tmp_path))
    uas = sim.first
    sim.run_to(1)
    maps = ros.publisher(String, "/buildings", LATCHED, listeners=3)
    maps.publish(String(data=geojson([*TOWERS, WALL])))
    uas.wait_for_status("ok", "the old plan was unsafe")
    old, new = ros.wait(lambda: len(uas.plans) == 2 and uas.plans)
    goal = old.flight.states[old.flight.arrival_step, :2]
    np.testing.assert_allclose(new.flight.states[new.flight.arrival_step, :2], goal, atol=1e-6)
    wall = shapely.box(*WALL)
    assert [
        shapely.intersects(shapely.polygons(t.flight.tube), wall).any() for t in (old, new)
    ] == [True, False]

    sim.run_to(2)
    ros.wait_for_health(FILTER, ERROR, "no longer safe")
    sim.run_to(6)
    ros.wait_for_health(FILTER, OK, "as planned")
