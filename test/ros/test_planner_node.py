"""The planner alone, with the test in the place of every other node."""

import itertools
import math
import threading
from dataclasses import replace

import numpy as np
import pytest
import shapely

pytest.importorskip("rclpy", reason="rclpy is not installed (the `ros` extra)")

from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, Vector3, Vector3Stamped
from nav_msgs.msg import OccupancyGrid, Odometry, Path
from std_msgs.msg import String
from std_srvs.srv import Trigger
from trajectory_msgs.msg import MultiDOFJointTrajectory
from visualization_msgs.msg import Marker, MarkerArray

from support.ros_system import (
    ALMANAC,
    GOAL,
    ORIGIN,
    START,
    TOWERS,
    ZERO,
    Ground,
    Watcher,
    aircraft,
    geojson,
    goal_at,
    small_scenario,
)
from zono_planner import Planner, load_scenario
from zono_planner.deadlines import is_past
from zono_planner.formats.ground.message import encode_ground
from zono_planner.onboard.pilot import Reply
from zono_planner.plans.gaps import ALL_SATELLITES, Gaps
from zono_planner.plans.scheduled_flight import NS_PER_SECOND
from zono_planner.ros import messages
from zono_planner.ros.launching.description import ScenarioNodes
from zono_planner.ros.node import ERROR, LATCHED, OK, RELIABLE, SENSOR_QOS, WARN
from zono_planner.settings.sections import Origin
from zono_planner.world.airspace import Zone
from zono_planner.world.city import City
from zono_planner.world.frame import LocalFrame


@pytest.mark.parametrize("order", list(itertools.permutations(("map", "sky", "goal"))))
def test_the_goal_waits_for_the_map_and_the_sky_and_says_so(ros, order):
    ground = Ground(ros, world=False)
    lacking = {"map": "a map on /buildings", "sky": "an ephemeris on /gnss/ephemeris"}
    for index, item in enumerate(order):
        if item == "map":
            ground.maps.publish(String(data=geojson()))
        elif item == "sky":
            ground.skies.publish(String(data=ALMANAC.read_text()))
        else:
            ros.publisher(PoseStamped, "/goal_pose").publish(GOAL)
            for later in order[index + 1 :]:
                ground.uas.wait_for_status("waiting", lacking[later])
    assert ground.uas.wait_for_status("ok").level == OK


def test_topics_give_the_plan_that_files_give_in_every_form(ros, tmp_path):
    paths = ros.record(Path, "/uas1/plan", LATCHED)
    trajectories = ros.record(MultiDOFJointTrajectory, "/uas1/trajectory", LATCHED)
    scheduled = Ground(ros).plan()
    scenario = load_scenario(small_scenario(tmp_path, aircraft(departure=3.0)))
    [expected] = Planner(scenario).plan().flights
    for field in ("departure", "states", "tube", "bias_bounds", "filter_variances"):
        np.testing.assert_allclose(
            getattr(scheduled.flight, field), getattr(expected, field), atol=1e-9
        )

    path, trajectory = ros.wait(lambda: paths and trajectories and (paths[0], trajectories[0]))
    steps = range(expected.steps + 1)
    assert [messages.time_of(pose) for pose in path.poses] == [
        scheduled.earliest_ns(k) for k in steps
    ]
    np.testing.assert_allclose(messages.state_of(path.poses[-1].pose), (180, 0, 0), atol=1e-6)
    places, speeds, accelerations = np.array(
        [
            [
                (v.x, v.y)
                for v in (
                    p.transforms[0].translation,
                    p.velocities[0].linear,
                    p.accelerations[0].linear,
                )
            ]
            for p in trajectory.points
        ]
    ).transpose(1, 0, 2)
    np.testing.assert_allclose(np.diff(places, axis=0) / 0.2, speeds[:-1], atol=1e-6)
    np.testing.assert_allclose(np.diff(speeds, axis=0) / 0.2, accelerations[:-1], atol=0.2)


def test_a_bad_goal_is_named_and_a_shorter_plan_leaves_no_stale_marker(ros):
    tubes = ros.record(MarkerArray, "/uas1/tube", ros.HISTORY)
    ground = Ground(ros)
    ground.plan()
    other_frame, zero = goal_at(0, 0), goal_at(0, 0)
    other_frame.header.frame_id, zero.pose.orientation.w = "odom", 0.0
    for goal, start, words in [
        (other_frame, "bad_goal", "the frame 'odom'"),
        (goal_at(math.nan, 0), "bad_goal", "NaN"),
        (zero, "bad_goal", "zero quaternion"),
        (goal_at(1e300, 0), "bad_goal", "out of range"),
        (goal_at(-30, 60), "goal_blocked", "obstacle"),
        (goal_at(900, 0), "outside_area", "outside the area"),
    ]:
        status = ground.uas.ask(goal, start, words)
        assert status.level == ERROR
        assert "The present plan stays" in status.message
    assert len(ground.uas.offers) == 1

    ground.plan(goal_at(-100, 0))
    long, short = ros.wait(lambda: len(tubes) == 2 and tubes)
    first, *rest = short.markers
    assert (first.action, first.header.frame_id) == (Marker.DELETEALL, "map")
    assert len({(marker.ns, marker.id) for marker in short.markers}) == len(short.markers) <= 10
    assert 0 < len(rest[0].points) < len(long.markers[1].points)


def test_a_garbled_map_or_sky_is_an_error_and_the_last_good_one_stays(ros):
    ground = Ground(ros)
    before = ground.plan()
    ground.maps.publish(String(data=geojson()[:-20]))
    ground.skies.publish(String(data="no almanac"))
    ros.wait_for_health("/planner_node: /buildings", ERROR, "The last good one stays")
    ros.wait_for_health("/planner_node: /gnss/ephemeris", ERROR, "is not a YUMA")
    assert ground.plan().text == before.text


def test_only_what_a_new_map_or_sky_outdates_is_rebuilt(ros, monkeypatch):
    built, build = [], Planner.__init__
    monkeypatch.setattr(Planner, "__init__", lambda *given: built.append(build(*given)))
    ground = Ground(ros)
    before = ground.plan().flight
    records = ALMANAC.read_text().split("\n\n")
    kept = [text for text in records if f"PRN-{before.satellites[0][1:]}" not in text]
    ground.skies.publish(String(data="\n\n".join(kept)))
    ros.wait(lambda: before.satellites[0] not in ground.plan().flight.satellites)
    assert len(built) == 1
    ground.maps.publish(String(data=geojson(TOWERS[:1])))
    ros.wait(lambda: len(built) == 2)


def test_a_new_zone_outdates_the_plan_in_force(ros):
    ground = Ground(ros)
    flight = ground.plan().flight
    x, y, _ = flight.states[flight.steps // 2]
    zone = Zone("Fire", shapely.Point(x, y).buffer(15))
    city = replace(City.empty(LocalFrame(Origin(**ORIGIN))), zones=(zone,))
    ros.publisher(String, "/ground", LATCHED).publish(String(data=encode_ground(city)))
    ros.wait(lambda: len(ground.uas.offers) == 3 and ground.uas.offered)  # After a withdrawal.
    assert not zone.shape.intersects(shapely.polygons(ground.uas.offered.flight.tube)).any()


def test_an_occupancy_grid_is_a_map_and_odometry_is_a_start(ros):
    ground = Ground(ros, {"area": [-300, -300, 300, 300]}, world=False)
    ground.skies.publish(String(data=ALMANAC.read_text()))
    cells = np.zeros((60, 60), dtype=np.int8)
    cells[26:34, 28:30], cells[26:34, 30:32] = 100, -1
    grid = OccupancyGrid(header=messages.header(0), data=cells.ravel().tolist())
    grid.info.width, grid.info.height, grid.info.resolution = 60, 60, 10.0
    grid.info.origin = messages.pose([300, -300, math.pi / 2], 0)
    ros.publisher(OccupancyGrid, "/map", LATCHED).publish(grid)
    ground.uas.ask(goal_at(200, 0), "waiting", "for a start")

    estimate = messages.odometry(ZERO, "uas1", [-245, 0, 0], 65, [15, 0], 0.0)
    odometry = ros.publisher(Odometry, "/uas1/odom")
    ros.wait(lambda: ground.uas.offers, lambda: odometry.publish(estimate))
    east, north, _ = ground.uas.offered.flight.states.T
    assert (east[0], north[0]) == pytest.approx((-200, 0))
    assert np.abs(north[np.abs(east) < 40]).min() > 20  # Turned, the block is 80 m by 40 m.


def test_where_no_circle_fits_the_default_hold_warns_and_an_asked_one_fails(ros):
    cornered = goal_at(385, 0)
    ground = Ground(ros, {"hold": 30, "aircraft": ["uas1", "asked"], "fleet.asked.hold": 30})
    asked = Watcher(ros, "asked")
    for topic in ("/initialpose", "/asked/initialpose"):
        start = PoseWithCovarianceStamped(header=messages.header(0))
        start.pose.pose = messages.pose([200, 0, 0], 0)
        ros.publisher(PoseWithCovarianceStamped, topic).publish(start)
    asked.ask(cornered, "goal_blocked", "No holding circle fits")
    flight = ground.plan(cornered, "ok", "no holding circle").flight
    assert ground.uas.statuses[-1].level == WARN
    assert flight.arrival_step == flight.steps


def test_a_plan_that_the_aircraft_refuses_is_taken_back(ros):
    active = ros.publisher(String, "/uas1/active_plan", LATCHED, listeners=0)
    replies = ros.publisher(DiagnosticStatus, "/uas1/plan_reply", LATCHED, listeners=0)
    paths = ros.record(Path, "/uas1/plan", ros.HISTORY)
    active.publish(String(data=""))
    ground = Ground(ros, {**START, "roll_call": 600, "lockstep": True})
    goals, uas = ros.publisher(PoseStamped, "/uas1/goal_pose"), ground.uas
    goals.publish(GOAL)
    first = ros.wait(lambda: uas.offers and uas.offered)
    active.publish(String(data=first.text))
    uas.wait_for_status("ok")

    ground.at(8)
    goals.publish(goal_at(250, 150))
    second = ros.wait(lambda: len(uas.offers) == 2 and uas.offered)
    assert second.continues(first)
    uas.ask(goal_at(math.nan, 0), "bad_goal")
    replies.publish(
        messages.status_message("uas1", WARN, Reply.LATE.value, {"plan": second.digest})
    )
    uas.wait_for_status("timeout", "after the step at which it takes over. The present plan stays")
    ros.wait(lambda: len(uas.offers) == 3)
    assert uas.offered.text == first.text
    assert len(paths) == 1


def test_a_slow_search_blocks_no_callback_and_a_late_plan_is_not_sent(ros, monkeypatch):
    ground = Ground(ros)
    first = ground.plan()
    ground.at(8)
    searching, release, redirect = threading.Event(), threading.Event(), Planner.redirect

    def slow(*arguments, **options):
        searching.set()
        release.wait()
        return redirect(*arguments, **{**options, "time_budget": 600})

    monkeypatch.setattr(Planner, "redirect", slow)
    ros.publisher(PoseStamped, "/uas1/goal_pose").publish(goal_at(250, 150))
    ros.wait(searching.is_set)
    ground.uas.ask(goal_at(math.nan, 0), "bad_goal")
    ground.at(12)
    release.set()
    ground.uas.wait_for_status("timeout", "too late")
    assert ground.uas.offered.text == first.text


@pytest.mark.parametrize("quality", [RELIABLE, SENSOR_QOS], ids=["volatile", "best effort"])
def test_any_quality_of_service_is_heard_once_and_a_repeated_map_is_ignored(ros, quality):
    ground = Ground(ros, {}, world=False)
    grid = OccupancyGrid(header=messages.header(0), data=[0] * 100)
    grid.info.width, grid.info.height, grid.info.resolution = 10, 10, 100.0
    grid.info.origin = messages.pose([-500, -500, 0], 0)
    start = PoseWithCovarianceStamped(header=messages.header(0))
    start.pose.pose = messages.pose([-150, 0, 0], 0)
    sent = {
        "/map": grid,
        "/gnss/ephemeris": String(data=ALMANAC.read_text()),
        "/initialpose": start,
    }
    publishers = {topic: ros.publisher(type(one), topic, quality) for topic, one in sent.items()}
    goals = ros.publisher(PoseStamped, "/goal_pose", quality)

    def repeat():
        grid.header.stamp.sec += 1
        for topic, message in sent.items():
            publishers[topic].publish(message)

    world, record = ground.node._world, ground.node._dispatcher.records["uas1"]
    ros.wait(lambda: world.city and world.sky and record.start, repeat)
    before = world.city, world.sky
    repeat()
    goals.publish(goal_at(math.nan, 0))
    goals.publish(GOAL)
    ros.wait(lambda: ground.uas.offers, repeat)
    ground.uas.wait_for_status("ok")
    assert (world.city, world.sky) == before
    assert sum(status.message.startswith("bad_goal") for status in ground.uas.statuses) == 1


def test_cancel_gives_a_hold_and_progress_follows(ros):
    progress = ros.record(DiagnosticStatus, "/uas1/progress", ros.HISTORY)
    ground = Ground(ros)
    first = ground.plan()
    ground.at(5)
    ros.wait(lambda: progress and progress[-1].message == "under_way: 300 m and 20 s to go")
    assert messages.values_of(progress[-1])["distance_to_go"] == "300.0"
    assert ros.call(Trigger, "/uas1/cancel").success
    ground.uas.wait_for_status("cancelled", "it holds from")
    ros.wait(lambda: ground.uas.offered.abandons(first))
    ros.wait(lambda: progress[-1].message.startswith("holding"))


class EndlessSearch:
    """Makes every search from the ground run on, looking at its deadline as a real one does."""

    def __init__(self, monkeypatch):
        self.begun, self.release, plan = 0, threading.Event(), Planner.plan

        def search(*arguments, **options):
            self.begun += 1
            while not self.release.wait(0.01):
                is_past(math.inf)
            return plan(*arguments, **options)

        monkeypatch.setattr(Planner, "plan", search)


@pytest.mark.parametrize("danger", ["a new map", "no satellites", "its filter's word"])
def test_an_aircraft_in_danger_interrupts_the_search_for_another(ros, monkeypatch, danger):
    start = {"fleet.other.start.x": -300, "fleet.other.start.y": 250, "fleet.other.start.yaw": 0}
    fleet = {"aircraft": ["uas1", "other"], "model.position_variance": 0.7, "lockstep": True}
    ground = Ground(ros, {**START, **start, **fleet})
    first, other = ground.plan(), Watcher(ros, "other")
    integrity = ros.publisher(DiagnosticStatus, "/uas1/integrity", LATCHED)
    ground.at(4)
    search = EndlessSearch(monkeypatch)
    ros.publisher(PoseStamped, "/other/goal_pose").publish(goal_at(0, 250))
    ros.wait(lambda: search.begun)

    def report(lacking, **values):
        gaps = Gaps().updated(ZERO + 4 * NS_PER_SECOND, frozenset([lacking]), first.start_ns)
        integrity.publish(messages.status_message("uas1", WARN, "", {"gaps": gaps, **values}))

    report(first.flight.satellites[0])  # The plan is still safe, so the search goes on.
    ros.wait(lambda: any(gaps.items for _, gaps in ground.node._scheduler._review_causes.values()))
    ros.wait(lambda: not ground.node._scheduler._reviewer.busy)
    assert search.begun == 1

    answer = ground.uas.statuses[-1].message
    if danger == "a new map":
        ground.maps.publish(String(data=geojson([(80, -20, 100, 20)])))
    elif danger == "no satellites":
        report(ALL_SATELLITES)
    else:
        report(first.flight.satellites[0], refuted=first.digest)
    ros.wait(lambda: ground.uas.statuses[-1].message != answer)
    assert "its plan is unsafe" in " ".join(s.message for _, s in ros.health("/planner_node: uas1"))
    ros.wait(lambda: search.begun > 1)
    assert not other.offers
    search.release.set()
    other.wait_for_status("ok")


def test_a_map_that_never_stops_changing_keeps_no_goal_waiting(ros, monkeypatch):
    ground, count, update = Ground(ros), itertools.count(1), Planner.updated
    ground.plan(goal_at(0, 0))

    def outrun(*arguments):
        before = ground.node._world.city
        ground.maps.publish(String(data=geojson([(300, 200, 320, 220 + next(count))])))
        while ground.node._world.city is before and not done.wait(0.01):
            pass
        return update(*arguments)

    done = threading.Event()
    monkeypatch.setattr(Planner, "updated", outrun)
    ground.maps.publish(String(data=geojson(TOWERS[:1])))
    ros.wait(lambda: ground.node._scheduler._restart_count)
    ground.plan()
    monkeypatch.undo()
    done.set()
    ros.wait(lambda: not ground.node._scheduler._restart_count)


def route(*poses):
    path = Path(header=messages.header(0), poses=[goal_at(*pose) for pose in poses])
    for stamped, pose in zip(path.poses, poses, strict=True):
        stamped.header.frame_id = ""
        if len(pose) == 2:
            stamped.pose.orientation.w = 0.0
    return path


def nearest(scheduled, x, y):
    """Return the step and the distance at which a flight is nearest to a point."""
    distances = np.hypot(*(scheduled.flight.states[:, :2] - (x, y)).T)
    return distances.argmin(), distances.min()


def test_a_route_is_flown_in_order_and_a_way_out_keeps_the_points_ahead(ros):
    ground = Ground(ros, {**START, "lockstep": True})
    routes, uas = ros.publisher(Path, "/uas1/route"), ground.uas
    for bad, words in [(route(), "1 to 100 poses"), (route((0, 0), (math.inf, 0)), "Pose 2 of")]:
        routes.publish(bad)
        uas.wait_for_status("bad_goal", words)
    routes.publish(route((0, 0, 0), (250, 150), (0, 220, math.pi)))
    first = ros.wait(lambda: uas.offers and uas.offered)
    steps, misses = zip(
        *(nearest(first, *at) for at in [(0, 0), (250, 150), (0, 220)]), strict=True
    )
    assert sorted(steps) == list(steps)
    assert max(misses) < 1

    ground.at((first.earliest_ns(steps[0] + 2) - ZERO) / NS_PER_SECOND)
    x, y, _ = first.flight.states[steps[1] - 30]
    ground.maps.publish(String(data=geojson([*TOWERS, (x - 5, y - 5, x + 5, y + 5)])))
    uas.wait_for_status("ok", "the old plan was unsafe")
    second = ros.wait(lambda: len(uas.offers) > 1 and uas.offered)
    assert nearest(second, 250, 150)[1] < 1
    assert nearest(second, 0, 0)[0] == 0  # It does not go back to the one that it has passed.


def test_a_scenarios_via_points_reach_the_planner_as_parameters(ros, tmp_path):
    via = [{"x": 0, "y": 0, "yaw_deg": 0}, {"x": 250, "y": 150}]
    system = ScenarioNodes.of(small_scenario(tmp_path, aircraft(goal=(0, 220), via=via)))
    uas = Ground(ros, {**system.ground_station()[1].parameters, "roll_call": 0}).uas
    assert nearest(ros.wait(lambda: uas.offers and uas.offered), 250, 150)[1] < 1


def wind(east, north, frame="map"):
    vector = Vector3(x=float(east), y=float(north))
    return Vector3Stamped(header=messages.header(0, frame), vector=vector)


@pytest.mark.parametrize("seconds", [0, 6], ids=["on the ground", "in flight"])
def test_a_new_forecast_replaces_the_plan_and_a_repeated_or_bad_one_does_not(ros, seconds):
    day = {"preset": "field", "wind.speed": 3, "wind.from_deg": 270, "lockstep": True}
    ground = Ground(ros, {**START, **day})
    first, winds = ground.plan(), ros.publisher(Vector3Stamped, "/wind")
    ground.at(seconds)
    for message, level, words in [
        (wind(math.nan, 0), ERROR, "its speed must be from 0 to 100"),
        (wind(3.05, 0), OK, "3.0 m/s from 270°"),
        (wind(0, 4, "base_link"), ERROR, "its frame is 'base_link'"),
    ]:
        winds.publish(message)
        ros.wait_for_health("/planner_node: /wind", level, words)
    assert len(ground.uas.offers) == 1

    winds.publish(wind(2, 2))
    ground.uas.wait_for_status("ok", "the old plan was unsafe")
    second = ros.wait(lambda: (new := ground.uas.offered) and new.text != first.text and new)
    flight = second.flight
    assert second.continues(first) if seconds else second.start_ns == first.start_ns
    np.testing.assert_allclose(
        flight.winds[flight.switch_step :], [[2, 2]] * (flight.steps + 1 - flight.switch_step)
    )
    assert nearest(second, 180, 0)[1] < 1
    east, north, _ = flight.states[-1] - flight.states[-2]
    assert abs(math.atan2(north, east)) < 0.1 < abs(flight.states[-1, 2])
    assert ERROR not in [status.level for _, status in ros.health("/planner_node: uas1")]

    winds.publish(wind(30, 0))
    ground.at(seconds + 4)
    ground.uas.wait_for_status("no_route", "wind")


def test_a_goal_at_another_altitude_is_flown_to_or_refused_by_name(ros):
    ground, goal = Ground(ros), goal_at(180, 0)
    goal.pose.position.z = 90.0
    assert ground.plan(goal).flight.altitudes[[0, -1]].tolist() == [65, 90]
    goal = goal_at(-30, 60)
    goal.pose.position.z = 90.0
    ground.uas.ask(goal, "goal_blocked", "obstacle")
    goal.pose.position.z = -20.0
    ground.uas.ask(goal, "goal_blocked", "under the ground")
