"""Goals as clients give them: with an identity, by latitude and longitude, and in other frames."""

import math
import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="rclpy is not installed (the `ros` extra)")

from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseStamped, Transform, TransformStamped, Vector3
from nav_msgs.msg import Odometry
from pyproj import Geod
from sensor_msgs.msg import NavSatFix
from std_msgs.msg import String

from support.ros_system import ALMANAC, ORIGIN, START, ZERO, Ground, geojson, goal_at
from zono_planner.plans.scheduled_flight import NS_PER_SECOND
from zono_planner.ros import messages
from zono_planner.ros.client import GoalClient
from zono_planner.ros.messages.quaternions import quaternion
from zono_planner.ros.node import LATCHED


def stamped(goal, stamp_ns):
    goal.header = messages.header(stamp_ns)
    return goal


def outcomes(statuses):
    values = map(messages.values_of, statuses)
    return [(int(one["goal"]), one["outcome"]) for one in values if one["outcome"]]


def show_at_goal(ros, ground, until):
    """Move the clock to the arrival, and send the estimate of a perfect flight there."""
    scheduled = ground.uas.offered
    ground.at((scheduled.arrival_ns - ZERO) / NS_PER_SECOND)
    state = scheduled.flight.states[scheduled.flight.arrival_step]
    estimate = messages.odometry(scheduled.arrival_ns, "uas1", state, 65, [15, 0], 0.0)
    odometry = ros.publisher(Odometry, "/uas1/odom")
    ros.wait(until, lambda: odometry.publish(estimate))


def test_each_goal_of_two_clients_ends_once_and_an_arrival_is_not_taken_for_the_next(ros):
    progress = ros.record(DiagnosticStatus, "/uas1/progress", ros.HISTORY)
    ground = Ground(ros, {**START, "hold": 20, "lockstep": True})
    uas = ground.uas
    ground.plan(stamped(goal_at(180, 0), 11))
    ground.at(4)
    ros.publisher(PoseStamped, "/uas1/goal_pose").publish(stamped(goal_at(180, 0), 11))
    ground.plan(stamped(goal_at(250, 150), 22))
    assert len(uas.offers) == 2  # The repeat of the first goal was not planned.
    assert messages.values_of(uas.wait_for_status("preempted"))["goal"] == "11"
    assert messages.values_of(uas.statuses[-1])["goal"] == "22"
    show_at_goal(ros, ground, lambda: progress[-1].message.startswith("arrived"))

    uas.ask(stamped(goal_at(-30, 60), 33), "goal_blocked")
    ros.wait(lambda: "33:refused" in messages.values_of(progress[-1])["goals"])
    states = [(one["state"], one["goal"]) for one in map(messages.values_of, progress)]
    assert [state for state in states if state[0] == "arrived"] == [("arrived", "22")]
    assert states[-1] == ("holding", "33")
    assert outcomes(uas.statuses) == [(11, "preempted"), (33, "refused")]

    given = {messages.values_of(uas.ask(goal_at(math.nan, 0), "bad_goal"))["goal"] for _ in "ab"}
    assert len(given - {"0", "11", "22", "33"}) == 2


def test_a_goal_by_latitude_and_longitude_waits_for_the_origin_and_takes_any_course(ros):
    origins = ros.record(NavSatFix, "/origin", LATCHED)
    ground = Ground(ros, {**START, "origin.lat": "null", "origin.lon": "null"}, world=False)
    lon, lat, _ = Geod(ellps="WGS84").fwd(ORIGIN["lon"], ORIGIN["lat"], 60, 200)
    fixes, uas = ros.publisher(NavSatFix, "/uas1/goal_fix", listeners=2), ground.uas
    fixes.publish(NavSatFix(latitude=lat, longitude=lon, altitude=math.nan))
    uas.wait_for_status("waiting", "a map")
    ground.maps.publish(String(data=geojson()))
    ground.skies.publish(String(data=ALMANAC.read_text()))
    flight = ros.wait(lambda: uas.offers and uas.offered).flight
    origin = ros.wait(lambda: origins)[0]
    azimuth, _, metres = Geod(ellps="WGS84").inv(origin.longitude, origin.latitude, lon, lat)
    expected = metres * np.array([math.sin(math.radians(azimuth)), math.cos(math.radians(azimuth))])
    np.testing.assert_allclose(flight.states[-1, :2], expected, atol=0.01)
    assert flight.altitudes[-1] == 65

    antipode = -lat, lon + 180
    for place, words in [((91.0, lon), "lat must be"), ((math.nan, lon), "nan"), (antipode, "far")]:
        fixes.publish(NavSatFix(latitude=place[0], longitude=place[1]))
        uas.wait_for_status("bad_goal", words)
    fixes.publish(NavSatFix(latitude=lat, longitude=lon, altitude=origin.altitude + 80))
    ros.wait(lambda: uas.offered.flight.altitudes[-1] == 80)


def transform(parent, child, x, y, yaw, stamp_ns=0):
    moved = Transform(translation=Vector3(x=float(x), y=float(y)), rotation=quaternion(yaw))
    return TransformStamped(
        header=messages.header(stamp_ns, parent), child_frame_id=child, transform=moved
    )


def test_a_goal_in_another_frame_goes_through_the_common_ancestor_unless_that_is_stale(ros):
    ground, goal = Ground(ros), goal_at(50, 0, -math.pi / 2)
    goal.header.frame_id = "truck"
    frames = ground.node._frames
    frames.add(transform("earth", "map", 1000, 0, math.pi), is_static=True)
    frames.add(transform("earth", "depot", 900, 0, math.pi), is_static=True)
    frames.add(transform("depot", "truck", 80, -50, math.pi / 2, ZERO), is_static=False)
    np.testing.assert_allclose(ground.plan(goal).flight.states[-1], (180, 0, 0), atol=1e-6)
    ground.at(3)
    ground.uas.ask(goal, "bad_goal", "'truck', which is 3 s old")


@pytest.mark.parametrize("seconds", [0, 5], ids=["on the ground", "in flight"])
def test_a_goal_that_only_its_course_makes_unsafe_is_told_one_that_works(ros, seconds):
    ground = Ground(ros, {**START, "lockstep": True})
    ground.plan()
    ground.at(seconds)
    goal = goal_at(385, 100, math.pi)  # It would have to come from beyond the area.
    refusal = ground.uas.ask(goal, "", "The goal is safe on another course")
    assert messages.values_of(refusal)["outcome"] == "refused"
    z, w = re.search(r"\{z: (\S+), w: (\S+)\}", refusal.message).groups()
    goal.pose.orientation.z, goal.pose.orientation.w = float(z), float(w)
    ground.plan(goal)
    blocked = ground.uas.ask(goal_at(-30, 60), "goal_blocked")
    assert "course" not in blocked.message


def test_the_client_waits_for_its_own_goal_and_sends_it_again_to_a_restarted_planner(ros):
    ground = Ground(ros)
    first, second = (GoalClient(domain_id=ros.domain) for _ in range(2))
    heard = []
    with first, second, ThreadPoolExecutor() as pool:
        refused = pool.submit(first.fly_to, -30, 60, timeout=120)
        ros.wait(refused.done)
        assert refused.result().outcome == "refused"
        assert refused.result().message.startswith("goal_blocked")

        replaced = pool.submit(first.fly_to, 180, 0, timeout=120, on_status=heard.append)
        ros.wait(lambda: any(line.startswith("departing") for line in heard))
        flown = pool.submit(second.fly_to, 250, 150, 0.0, timeout=120)
        ros.wait(replaced.done)
        assert replaced.result().outcome == "preempted"

        ros.remove(ground.node)
        ground = Ground(ros)
        ros.wait(lambda: ground.uas.offers)
        show_at_goal(ros, ground, flown.done)
        assert flown.result().arrived
        with pytest.raises(TimeoutError, match="the goal has not ended"):
            first.fly_to(0, 0, timeout=0.1)
