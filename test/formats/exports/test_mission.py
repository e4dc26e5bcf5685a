"""Missions: their geometry by an independent geodesic, and both kinds of file."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
import shapely
from pyproj import Geod

from support.drawn_plans import SLALOM, drawn_flight, drawn_plan
from zono_planner.formats.exports.mission import mission_with_hold
from zono_planner.formats.exports.mission_files import qgc_plan_text, waypoints_text
from zono_planner.settings.sections import Origin


def mission_of(flight, origin=None):
    """Return the mission, and the east and north of each item that has a place."""
    plan = drawn_plan(flight)
    plan = replace(plan, origin=origin or plan.origin)
    mission = mission_with_hold(plan, flight)
    places = []
    for item in (item for item in mission.items if item.command != 178):
        ends = plan.origin.lon, plan.origin.lat, item.lon, item.lat
        bearing, _, distance = Geod(ellps="WGS84").inv(*ends)
        places.append(distance * np.exp(1j * math.radians(90 - bearing)))
    return mission, np.column_stack([np.real(places), np.imag(places)])


@pytest.mark.parametrize("seed", range(12))
def test_legs_stay_within_a_metre_of_the_nominal_and_follow_it_in_order(seed):
    random = np.random.default_rng(seed)
    legs = [(random.integers(1, 150), random.choice([0, 0.02, -0.3, 0.3])) for _ in range(5)]
    flight = drawn_flight(legs)
    origin = Origin(random.uniform(-80, 80), random.choice([-180, -70, 179.9999]))
    _, places = mission_of(flight, origin)
    nominal, route = shapely.LineString(flight.states[:, :2]), shapely.LineString(places[:-1])
    assert shapely.hausdorff_distance(route.segmentize(0.5), nominal) < 1
    assert 0.99 * nominal.length < route.length < nominal.length + 0.1
    assert places[[0, -2]] == pytest.approx(flight.states[[0, -1], :2], abs=0.02)


def test_a_route_that_ends_on_its_start_keeps_its_loop():
    flight = drawn_flight([(100, math.tau / 20)])
    flight.states[-1, :2] = flight.states[0, :2]
    route = shapely.LineString(mission_of(flight)[1][:-1])
    assert shapely.hausdorff_distance(route, shapely.LineString(flight.states[:, :2])) < 1


def test_a_mission_sets_the_speed_flies_above_home_and_warns_of_its_loiter(caplog):
    mission, places = mission_of(drawn_flight())
    speed, *waypoints, loiter = mission.items
    assert (speed.command, speed.parameters[:3]) == (178, (0, 15, -1))
    assert {(item.command, item.frame, item.altitude) for item in waypoints} == {(16, 3, 65)}
    assert (loiter.command, loiter.frame, loiter.altitude) == (17, 3, 65)
    assert places[-1].tolist() == places[-2].tolist()
    assert "uas1: the final loiter is not certified" in caplog.text


@pytest.mark.parametrize(("turn_rate", "radius"), [(0.3, -50), (-0.25, 60)])
@pytest.mark.parametrize("entry", [0, 30])
def test_the_loiter_is_the_hold_circle(caplog, turn_rate, radius, entry):
    flight = drawn_flight(hold=[(entry, 0), (150, turn_rate)])
    mission, places = mission_of(flight)
    assert mission.items[-1].parameters[2] == radius
    circle = flight.states[flight.arrival_step + entry :, :2]
    assert np.linalg.norm(circle - places[-1], axis=1) == pytest.approx(abs(radius), abs=0.03)
    assert math.dist(places[-2], circle[0]) < (3.1 if entry else 0.02)
    assert caplog.text == ""


def test_a_hold_of_less_than_a_turn_is_warned_of(caplog):
    mission, _ = mission_of(drawn_flight(hold=[(53, 0.3)]))
    assert mission.items[-1].parameters[2] == -50
    assert "not certified all round: the hold covers 50% of its circle" in caplog.text


def test_a_flight_of_no_steps_is_a_waypoint_and_a_loiter():
    mission, _ = mission_of(drawn_flight([]))
    assert [item["command"] for item in json.loads(qgc_plan_text(mission))["mission"]["items"]] == [
        16,
        17,
    ]


def test_pymavlink_loads_the_waypoints_file(tmp_path):
    mavwp = pytest.importorskip("pymavlink.mavwp")
    mission, _ = mission_of(drawn_flight(SLALOM, hold=[(110, 0.3)]))
    (tmp_path / "route.waypoints").write_text(waypoints_text(mission))
    loader = mavwp.MAVWPLoader()
    assert loader.load(str(tmp_path / "route.waypoints")) == len(mission.items) + 1
    for seq, ours in enumerate((mission.home, *mission.items)):
        item = loader.wp(seq)
        assert (item.seq, item.command, item.frame) == (seq, ours.command, ours.frame)
        assert (item.param1, item.param2, item.param3, item.param4) == ours.parameters
        assert (item.x, item.y, item.z) == (ours.lat, ours.lon, ours.altitude)


def test_the_plan_file_has_the_keys_of_one_that_qgroundcontrol_wrote(shared):
    real = json.loads((shared / "data/missions/FW_mission_1.plan").read_text())
    ours = json.loads(qgc_plan_text(mission_of(drawn_flight())[0]))
    assert ours.keys() == real.keys()
    assert (ours["geoFence"], ours["rallyPoints"]) == (real["geoFence"], real["rallyPoints"])
    assert ours["mission"].keys() == real["mission"].keys() - {"hoverSpeed"}
    keys = {item["frame"]: item.keys() for item in real["mission"]["items"]}
    assert all(item.keys() == keys[item["frame"]] for item in ours["mission"]["items"])


def test_the_legs_carry_the_altitude_of_every_step():
    flight = drawn_flight([(150, 0), (30, 0.3), (100, 0)], hold=[(110, 0.3)])
    profile = np.interp(np.arange(flight.steps + 1), [20, 70, 160, 200], [40, 65, 65, 49])
    mission, places = mission_of(replace(flight, altitudes=profile))
    heights = [item.altitude for item in mission.items[1:]]
    legs = shapely.LineString(np.c_[places, heights][:-1])
    nearest = legs.interpolate(legs.project(shapely.points(flight.states[:281, :2])))
    assert shapely.get_z(nearest) == pytest.approx(profile[:281], abs=0.3)
    assert heights[-1] == 49
    lower = mission_with_hold(drawn_plan(flight), flight, home_altitude=12.5)
    assert {item.altitude for item in lower.items[1:]} == {52.5}


def test_a_hold_that_is_no_circle_is_flown_as_laps(caplog):
    half = [(50, math.pi / 10), (20, 0)]
    flight = drawn_flight(hold=[(7, 0), *half * 5])
    mission, places = mission_of(flight)
    *_, jump = mission.items
    corners = places[int(jump.parameters[0]) - 2 : -1]
    lap = shapely.LineString([*corners, corners[0]])
    assert (jump.command, caplog.text) == (177, "")
    assert shapely.hausdorff_distance(lap, shapely.LineString(flight.states[-141:, :2])) < 1
