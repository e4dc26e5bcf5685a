"""The filter node alone, fed by best-effort publishers."""

import math
from dataclasses import replace

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="rclpy is not installed (the `ros` extra)")

from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu, NavSatFix, PointCloud2
from std_msgs.msg import Float64, String

from support.ros_system import ALMANAC, ORIGIN, geojson, small_scenario
from support.textbook import feedback
from zono_planner import Planner, load_scenario
from zono_planner.gnss.signals import signals_of
from zono_planner.model.motion import wrap
from zono_planner.onboard.ekf import Ekf
from zono_planner.onboard.observation import PlannedStep
from zono_planner.plans.scheduled_flight import ScheduledFlight, digest, utc
from zono_planner.ros import messages
from zono_planner.ros.messages.pseudoranges import pseudorange_table
from zono_planner.ros.node import ERROR, LATCHED, OK, WARN
from zono_planner.ros.nodes.ekf_node import EkfNode
from zono_planner.simulation.live.aircraft import SimulatedAircraft
from zono_planner.simulation.live.body import PhysicalAircraft
from zono_planner.simulation.live.receiver import Fault, Surroundings
from zono_planner.timescales import gps_seconds

NAME, STEPS = "/uas1/ekf_node", 60


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    """A plan, and the samples and commands of a flight along it."""
    scenario = load_scenario(small_scenario(tmp_path_factory.mktemp("recording")))
    plan = Planner(scenario).plan()
    scheduled, settings = ScheduledFlight(plan, plan.text()), scenario.settings
    world = Surroundings(scenario.city, scenario.sky, settings)
    one, flight, steps = SimulatedAircraft(scheduled, settings, 3, Fault()), scheduled.flight, []
    for k in range(STEPS):
        sample = one.step(world)
        nominal = flight.states[k], flight.inputs[k], flight.gains[k]
        one.command = feedback(sample.state, *nominal, settings.vehicle)
        steps.append((sample, one.command))
    return scenario, scheduled, steps


class Feed:
    def __init__(self, ros, scheduled=None, **parameters):
        self.ros = ros
        self.estimates = ros.record(Odometry, "/uas1/odom")
        placed = {} if scheduled else {f"origin.{key}": value for key, value in ORIGIN.items()}
        self.node = ros.add(EkfNode, {"measurement_wait": 10, **placed, **parameters})
        ros.publisher(String, "/gnss/ephemeris", LATCHED).publish(String(data=ALMANAC.read_text()))
        self.ranges = ros.publisher(PointCloud2, "/uas1/gnss/pseudoranges", qos_profile_sensor_data)
        self.compass = ros.publisher(Imu, "/uas1/compass", qos_profile_sensor_data)
        self.commands = ros.publisher(TwistStamped, "/uas1/cmd_vel", qos_profile_sensor_data)
        [odometry] = (p for p in self.node.publishers if p.topic_name == "/uas1/odom")
        ros.wait(odometry.get_subscription_count)
        if scheduled:
            ros.publisher(String, "/uas1/flight_plan", LATCHED).publish(String(data=scheduled.text))
            ros.wait_for_health(NAME, WARN, "waiting for measurements")

    def send(self, sample, compass=True):
        self.ranges.publish(
            pseudorange_table(sample.time_ns, "uas1", sample.reception.pseudoranges)
        )
        if compass:
            self.compass.publish(messages.compass(sample.time_ns, "uas1", sample.compass))

    def step(self, sample, command=None, compass=True):
        """Send one step, and return its estimate."""
        self.send(sample, compass)
        self.ros.wait(
            lambda: self.estimates and messages.time_of(self.estimates[-1]) == sample.time_ns
        )
        if command is not None:
            self.commands.publish(messages.twist(sample.time_ns, "uas1", command))
            self.ros.wait(lambda: self.node._batcher.command(sample.time_ns) is not None)
        return messages.state_of(self.estimates[-1].pose.pose)


def test_the_node_and_the_librarys_filter_give_the_same_estimates(ros, recording):
    scenario, scheduled, steps = recording
    feed, flight = Feed(ros, scheduled), scheduled.flight
    fixes = ros.record(NavSatFix, "/uas1/fix")
    ekf = Ekf(scenario.settings, scheduled.plan.origin)
    ekf.start_at(flight.states[0], flight.initial)
    assert np.nanmax(flight.bias_bounds[:STEPS]) > 10
    for k, (sample, command) in enumerate(steps):
        if k:
            ekf.predict(steps[k - 1][1], 0.2, (flight.states[k - 1, 2], flight.inputs[k - 1, 0]))
            time, near = gps_seconds(utc(sample.time_ns)), ekf.frame.to_ecef([*ekf.state[:2], 65])
            signals = signals_of(scenario.sky, near, time, sample.reception.pseudoranges)
            ekf.update(time, signals, sample.compass, PlannedStep.of(flight, k))
        np.testing.assert_allclose(feed.step(sample, command), ekf.state, rtol=0, atol=1e-9)
        np.testing.assert_allclose(messages.covariance_of(feed.estimates[-1]), ekf.covariance)

    fix = ros.wait(lambda: fixes and messages.time_of(fixes[-1]) == sample.time_ns and fixes[-1])
    place = scenario.city.frame.from_lon_lat([fix.longitude, fix.latitude])
    np.testing.assert_allclose(place, ekf.state[:2], atol=1e-4)
    assert fix.position_covariance[0] == pytest.approx(ekf.covariance[0, 0])
    assert math.isnan(fix.altitude)  # The origin has no height.
    ros.wait_for_health(NAME, OK, "as planned")
    ros.wait_for_health(f"{NAME}: sky", WARN, "almanac")


def test_under_a_mission_the_filter_counts_on_neither_the_commands_nor_the_plan(ros, recording):
    _, scheduled, steps = recording
    alone = Feed(ros)
    expected = [alone.step(sample) for sample, _ in steps[:15]]
    ros.remove(alone.node)
    feed = Feed(ros, scheduled)
    status = messages.status_message("uas1", OK, "", {"send": "mission"})
    ros.publisher(DiagnosticStatus, "/uas1/steering", LATCHED).publish(status)
    ros.wait(lambda: feed.node._flies_missions)
    unflown = np.array([10.0, 0.6])
    estimates = [feed.step(sample, unflown) for sample, _ in steps[:15]]
    np.testing.assert_allclose(estimates, expected, rtol=0, atol=1e-6)
    ros.wait_for_health(NAME, OK, "no plan is being flown")


def test_late_repeated_out_of_order_and_nan_measurements_are_skipped_and_counted(ros, recording):
    _, scheduled, steps = recording
    clean = Feed(ros, scheduled)
    expected = [clean.step(*step) for step in steps[:6]]
    ros.remove(clean.node)

    feed = Feed(ros, scheduled)
    for step in steps[:4]:
        feed.step(*step)
    old, last, coming = (steps[k][0] for k in (1, 3, 4))
    wrong = dict.fromkeys(last.reception.pseudoranges, 2e7)
    garbled = pseudorange_table(coming.time_ns, "uas1", wrong)
    garbled.width += 1
    for table in (
        pseudorange_table(old.time_ns, "uas1", wrong),
        pseudorange_table(last.time_ns, "uas1", wrong),
        pseudorange_table(coming.time_ns, "uas1", dict.fromkeys(wrong, math.nan)),
        garbled,
    ):
        feed.ranges.publish(table)
    feed.compass.publish(messages.compass(last.time_ns, "uas1", 2.0))
    feed.compass.publish(messages.compass(coming.time_ns, "uas1", math.nan))

    def counts():
        values = messages.values_of(ros.health(NAME)[-1][1])
        return [int(values[key]) for key in ("late", "repeated", "invalid")]

    ros.wait(lambda: counts() == [1, 2, 3])
    np.testing.assert_array_equal([feed.step(*step) for step in steps[4:6]], expected[4:])


def test_with_no_plan_it_starts_from_its_measurements_and_takes_mavross_heading(ros, recording):
    feed = Feed(ros, use_sim_time=True)
    clock = ros.publisher(Clock, "/clock")
    headings = ros.publisher(Float64, "/uas1/compass_hdg", qos_profile_sensor_data)
    scenario, scheduled, _ = recording
    world = Surroundings(scenario.city, scenario.sky, scenario.settings)
    body = PhysicalAircraft("uas1", np.array([-250, 0, 1.0, 15, 0]), scenario.settings, 0)
    for step in range(12):
        sample = body.step(
            world, scheduled.earliest_ns(step), np.array([15.0, 0.0]), 65.0, np.zeros(2)
        )
        tick = Clock(clock=messages.header(sample.time_ns).stamp)
        ros.wait(lambda s=sample: feed.node.now() == s.time_ns, lambda t=tick: clock.publish(t))
        feed.compass.publish(messages.compass(sample.time_ns, "uas1", math.nan))
        headings.publish(Float64(data=math.nan))
        headings.publish(Float64(data=(90 - math.degrees(sample.compass)) % 360))
        error = feed.step(sample, compass=False) - sample.state
        assert np.hypot(*error[:2]) < 15
        assert abs(wrap(error[2])) < 0.15
    ros.wait_for_health(NAME, OK, "no plan")
    ros.wait_for_health(f"{NAME}: sky", OK)


def test_it_starts_from_a_given_pose(ros, recording):
    feed, sample = Feed(ros), recording[2][0][0]
    given = PoseWithCovarianceStamped(header=messages.header(0))
    given.pose.pose = messages.pose([10, 20, sample.compass], 0)
    ros.publisher(PoseWithCovarianceStamped, "/uas1/initialpose").publish(given)
    ros.wait(lambda: feed.node._pending_pose is not None)
    feed.ranges.publish(pseudorange_table(sample.time_ns, "uas1", {}))
    feed.compass.publish(messages.compass(sample.time_ns, "uas1", sample.compass))
    estimate = ros.wait(lambda: feed.estimates)[0]
    np.testing.assert_allclose(messages.state_of(estimate.pose.pose), (10, 20, sample.compass))


def test_sensors_that_fall_silent_in_flight_are_an_error_within_two_seconds(ros, recording):
    _, scheduled, steps = recording
    feed, clock = Feed(ros, scheduled, use_sim_time=True), ros.publisher(Clock, "/clock")
    for step in steps[:3]:
        feed.step(*step)
    tick = Clock(clock=messages.header(scheduled.earliest_ns(3 + 9)).stamp)
    ros.wait_for_health(NAME, ERROR, "missing G", lambda: clock.publish(tick))


def test_a_filter_that_began_in_mid_flight_never_calls_the_tube_safe(ros, recording):
    _, scheduled, steps = recording
    feed = Feed(ros, scheduled, area=[-400.0, -300.0, 400.0, 300.0])
    ros.publisher(String, "/buildings", LATCHED).publish(String(data=geojson()))
    ros.wait(lambda: feed.node._navigator.tube_watch._certifier)
    feed.step(*steps[9])
    for k, (sample, command) in enumerate(steps[10:16], 10):
        ranges = dict(sample.reception.pseudoranges)
        del ranges[scheduled.flight.satellites[np.nanargmin(scheduled.flight.bias_bounds[k])]]
        feed.step(
            replace(sample, reception=replace(sample.reception, pseudoranges=ranges)), command
        )
    assert "began in mid-flight" in ros.wait_for_health(NAME, WARN, "missing G").message


def test_a_running_filter_is_not_reset_onto_a_start_where_the_aircraft_is_not(ros, recording):
    _, scheduled, steps = recording
    feed = Feed(ros)
    for step in steps[:30]:
        feed.step(*step)
    later = replace(scheduled.plan, aircraft=(replace(scheduled.flight, departure=30 * 0.2),))
    mirrored = ros.record(String, "/uas1/filter_plan", LATCHED)
    ros.publisher(String, "/uas1/active_plan", LATCHED).publish(String(data=later.text()))
    ros.wait(lambda: mirrored and mirrored[-1].data)
    feed.send(steps[30][0])
    feed.commands.publish(messages.twist(steps[30][0].time_ns, "uas1", steps[30][1]))
    status = ros.wait_for_health(NAME, ERROR, "not at the start")
    assert messages.values_of(status)["missed"] == digest(later.text())
    assert np.hypot(*(feed.step(*steps[31]) - steps[31][0].state)[:2]) < 15
    assert steps[30][0].time_ns not in map(
        messages.time_of, feed.estimates
    )  # Nothing steers from it.


@pytest.mark.parametrize(("index", "stated"), [(8, 1.79e308), (8, math.nan), (0, -1.0)])
def test_a_compass_that_disowns_its_yaw_is_not_used(ros, recording, index, stated):
    feed, (first, _), (second, _) = Feed(ros, measurement_wait=0.01), *recording[2][:2]
    before = feed.step(first)
    useless = messages.compass(second.time_ns, "uas1", second.compass + 2)
    useless.orientation_covariance[index] = stated
    feed.compass.publish(useless)
    ros.wait(lambda: feed.node._batcher.skipped["invalid"])
    assert feed.step(second, compass=False)[2] == pytest.approx(before[2], abs=0.1)


def test_a_bag_that_loops_with_no_clock_is_followed(ros, recording):
    feed, samples = Feed(ros), [sample for sample, _ in recording[2]]
    for sample in samples[:20]:
        feed.step(sample)
    for sample in samples[:3]:
        feed.send(sample)
    ros.wait(lambda: not feed.node._last_published_stamp_ns)
    ros.wait(lambda: feed.node._navigator.ekf)
    assert np.hypot(*(feed.step(samples[3]) - samples[3].state)[:2]) < 15
