"""Plans of `guidance: autopilot`, checked with Shapely and an independent waypoint follower."""

import json
import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import shapely
from click.testing import CliRunner

from support.corridors import corridor_of, corridor_plan, item, local, mission, pursue, town
from support.ground import cone, feature, grounded, layer, write_model, write_zones
from support.problems import aircraft, pose, tuned
from zono_planner import load_plan
from zono_planner.cli.main import main
from zono_planner.corridor.fix_bound import FixErrorBound
from zono_planner.corridor.planner import CorridorPlanner
from zono_planner.formats.exports.mission import mission_with_hold, mission_without_hold
from zono_planner.formats.exports.mission_files import waypoints_text
from zono_planner.missions.checking import MissionChecker
from zono_planner.plans.compatibility import matches_request
from zono_planner.plans.measures import swept_tube, tube_widths
from zono_planner.plans.refusal import Cause

WALL = ((-40, -250, 40, 200), 140)
ACROSS = aircraft((-700, 0, 0), (700, 0))
TOUR = aircraft((-700, 0, 0), (600, -500, -90, 100), via=(pose(500, 100),), hold=50)


@cache
def planned(wanted):
    scenario = town(WALL)
    return scenario, corridor_plan(scenario, wanted)


@pytest.mark.parametrize("wanted", [ACROSS, TOUR])
def test_a_route_has_few_gentle_legs_and_a_corridor_that_is_clear(wanted, tmp_path):
    scenario, plan = planned(wanted)
    plan.save(tmp_path / "plan.json")
    [flight] = load_plan(tmp_path / "plan.json").flights
    assert flight.guidance == "autopilot"
    assert matches_request(flight, wanted, scenario.settings)
    assert corridor_of(flight).distance(shapely.box(*WALL[0])) > 1
    waypoints = local(mission_without_hold(plan, flight).items) @ [1, 1j]
    legs = np.diff(waypoints)
    assert len(waypoints) <= flight.length / 150
    assert abs(np.angle(legs[1:] / legs[:-1])).max() < math.radians(45.1)
    assert CorridorPlanner(scenario).is_still_valid(flight, wanted, [])
    assert not CorridorPlanner(tuned(scenario, wind={"gust": 2})).is_still_valid(flight, wanted, [])


@pytest.mark.parametrize("period", [10, 13, 17])
def test_the_corridor_holds_a_follower_of_the_exported_waypoints_and_its_fix(period):
    scenario, plan = planned(TOUR)
    [flight] = plan.flights
    items = [one for one in mission_without_hold(plan, flight).items if one.is_navigation]
    wind = complex(*scenario.settings.wind.forecast) + 1j
    track = pursue(local(items), [one.parameters[1] for one in items], 18, wind, period)
    room = corridor_of(flight).boundary.distance(shapely.points(track))
    assert corridor_of(flight).covers(shapely.LineString(track))
    assert (room > FixErrorBound(scenario).supports(track, 80, 40).min(axis=1)).all()
    assert shapely.LineString(flight.states[:, :2]).distance(shapely.points(track)).max() > 3
    earliest, latest = flight.times[flight.arrival_step]
    assert earliest < 0.05 * len(track) < latest


def test_the_export_of_a_plan_passes_the_check_of_missions():
    scenario, plan = planned(TOUR)
    exported = mission_with_hold(plan, plan.flights[0])
    assert abs(exported.items[-1].parameters[2]) == 100
    assert MissionChecker(scenario).check(exported).is_safe


def test_a_stated_tracking_error_takes_the_place_of_the_measured_one():
    def half_widths(error):
        scenario = town(vehicle={"tracking_error": error})
        return tube_widths(corridor_plan(scenario, aircraft((0, 0, 0), (600, 500))).flights[0]) / 2

    assert half_widths(0).max() < 10
    assert half_widths(20) == pytest.approx(half_widths(0) + 20, abs=0.6)


def test_it_climbs_over_a_ridge_and_goes_round_a_zone(tmp_path):
    ridge = write_model(tmp_path / "a.tif", lambda x, y: cone(50, 0, 0, 0.2)(x, 0 * y), half=1400)
    zones = write_zones(tmp_path / "z.json", feature((-50, -80, 50, 80), layer(0, 300)))
    scenario = town(altitude=50, levels=(50, 95))
    scenario = grounded(
        scenario, terrain={"file": ridge, "horizon": 0}, airspace={"keep_out": zones}, altitude=0,
        levels=(0, 45),
    )  # fmt: skip
    [flight] = corridor_plan(scenario, aircraft((-950, 0, 0), (950, 0))).flights
    ground = np.maximum(-0.2 * abs(flight.states[:, 0]), -50)
    assert (flight.altitudes - ground).min() >= 35
    assert corridor_of(flight).disjoint(shapely.box(-50, -80, 50, 80))


@pytest.mark.parametrize("max_delay", [0, 120])
def test_crossing_aircraft_are_kept_apart(max_delay):
    scenario = town(traffic={"max_delay": max_delay, "delay_step": 10})
    fleet = aircraft((-400, 0, 0), (400, 0), "a"), aircraft((0, -400, 90), (0, 400), "b")
    first, second = corridor_plan(scenario, *fleet).flights
    ours, theirs = shapely.STRtree(swept_tube(second)).query(swept_tube(first), "dwithin", 2)
    is_later = first.times[ours, 0] > second.times[theirs, 1]
    assert (is_later | (second.times[theirs, 0] > first.times[ours, 1])).all()
    assert (second.departure > 0, second.length > 801) == (max_delay > 0, max_delay == 0)


@pytest.mark.parametrize(
    ("wanted", "changes", "status", "cause"),
    [
        (aircraft((0, 0, 0), (700, 0)), {}, "start_blocked", Cause.END_IN_OBSTACLE),
        (aircraft((-700, 0, 0), (1200, 0)), {}, "outside_area", Cause.END_OUTSIDE_AREA),
        (aircraft((-700, 0, 0), (50, 0)), {}, "no_route", Cause.BUILDING),
        (ACROSS, {"wind": {"speed": 12, "gust": 1}}, "no_route", Cause.WIND),
        (ACROSS, {"search": {"time_budget": 1e-6}}, "timeout", Cause.BUILDING),
        (
            aircraft((300, 0, 0), (700, 0), hold=20),
            {"area": (200, -90, 750, 90)},
            "goal_blocked",
            Cause.NO_ROOM_TO_HOLD,
        ),
    ],
)
def test_refusals(wanted, changes, status, cause):
    [refusal] = corridor_plan(town(WALL, **changes), wanted).aircraft
    assert (refusal.status, refusal.cause) == (status, cause)


def test_an_aircraft_at_its_goal_has_a_plan():
    assert corridor_plan(town(), aircraft((0, 0, 30), (0, 0))).flights[0].length < 0.1


@pytest.fixture
def export(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    planned(TOUR)[1].save("plan.json")
    return lambda line: CliRunner().invoke(main, ["export", "plan.json", *line.split()])


def test_the_fence_holds_the_corridor_and_leaves_the_tower_out(export, tmp_path):
    scenario, plan = planned(TOUR)
    result = export("-o r.plan --fence")
    assert "no guarantee" in result.output
    assert "NAVL1_PERIOD 10 to 17" in result.output
    polygons = json.loads((tmp_path / "r.plan").read_text())["geoFence"]["polygons"]
    assert [polygon["inclusion"] for polygon in polygons] == [True, False]  # The hold's middle.
    assert sum(len(polygon["polygon"]) for polygon in polygons) <= 60
    outer, hole = (scenario.city.frame.from_lon_lat(np.fliplr(p["polygon"])) for p in polygons)
    fence = shapely.Polygon(outer, [hole])
    assert fence.buffer(0.02).covers(corridor_of(plan.flights[0]))
    assert corridor_of(plan.flights[0]).buffer(20).covers(fence)


def test_a_fence_beside_a_waypoints_file_also_holds_the_take_off_and_landing(export, tmp_path):
    mavwp = pytest.importorskip("pymavlink.mavwp")
    own = mission(item(22, -900, 0), item(16, 0, 0), item(16, 600, -900), item(21, 0, -900, 0))
    (tmp_path / "own.txt").write_text(waypoints_text(replace(own, home=item(16, -1200, 0))))
    assert export("-o r.waypoints --into own.txt --fence").exit_code == 0
    loader = mavwp.MAVWPLoader()
    rows = [loader.wp(n) for n in range(loader.load("r.fence.waypoints"))]
    rows = [row for row in rows if row.command == 5001]
    assert {row.param1 for row in rows} == {len(rows)}
    fence = shapely.Polygon(planned(TOUR)[0].city.frame.from_lon_lat([(r.y, r.x) for r in rows]))
    assert fence.covers(shapely.multipoints([(-1200, 150), (300, -900), (0, -1000)]))
    assert fence.disjoint(shapely.Point(0, 600))


def test_it_finds_the_way_out_of_a_dead_end():
    walls = ((200, -600, 240, 600), 90), ((-500, 560, 240, 600), 90), ((-500, -600, 240, -560), 90)
    scenario = town(*walls, search={"time_budget": 600})
    [flight] = corridor_plan(scenario, aircraft((-100, 0, 0), (700, 0))).flights
    assert 2500 < flight.length < 3600
    assert corridor_of(flight).distance(shapely.union_all(scenario.city.footprints)) > 1
