"""The work of a search follows the route, not the map. Work is counted, not timed."""

import itertools
from unittest.mock import patch

import numpy as np
import pytest

from support.problems import aircraft, among, answer, assert_sound, paper, tuned
from zono_planner import Planner
from zono_planner.planning import flight_search
from zono_planner.plans.refusal import Cause
from zono_planner.tube.certifier import Certifier
from zono_planner.tube.obstacles import ObstacleMap

WEST, EAST = (-450, 0, 0), (450, 0, 0)
TOWER = ((-50, -50, 50, 50), 120)


def counted(planner, wanted):
    """The answer, and how many whole routes were propagated for it."""
    with patch.object(Certifier, "certify", autospec=True, side_effect=Certifier.certify) as spy:
        (result,) = planner.plan(wanted).aircraft
    return result, spy.call_count


def fenced(north):
    """A no-fly strip that ends so far north, with a gap on the straight way."""
    return among(((280, -700, 320, -6), 0), ((280, 6, 320, north), 0))


def test_an_easy_route_is_propagated_once():
    flight, propagations = counted(Planner(among((TOWER[0], 0))), aircraft(WEST, EAST))
    assert (flight.status, propagations) == ("ok", 1)


def test_a_gap_too_narrow_for_the_tube_is_tried_only_a_few_times():
    scenario = fenced(400)
    flight, propagations = counted(Planner(scenario), aircraft(WEST, EAST))
    assert_sound(scenario, flight)
    assert 1 < propagations <= 4
    assert flight.length < 1.1 * (np.hypot(750, 400) + np.hypot(150, 400))
    assert answer(fenced(700), WEST, EAST).status == "too_uncertain"


def test_what_one_query_learns_does_not_reach_the_next():
    planner = Planner(fenced(400))
    first, second = (counted(planner, aircraft(WEST, EAST)) for _ in range(2))
    assert first[1] == second[1]
    np.testing.assert_array_equal(first[0].tube, second[0].tube)


def test_the_search_is_the_same_in_a_far_larger_area():
    small, large = (Planner(among(TOWER, area=(-h, -h, h, h))) for h in (2000.0, 5000.0))
    flights = [planner.plan(aircraft(WEST, EAST)).flights[0] for planner in (small, large)]
    assert flights[0].length == pytest.approx(flights[1].length, abs=1)
    assert 0 < len(large.roadmap.lines()) < 200


def test_a_detour_far_beyond_the_ends_is_found():
    scenario = among(((-20, -4000, 20, 2500), 0), area=(-3000.0, -3000.0, 3000.0, 3000.0))
    assert answer(scenario, WEST, EAST).length < 1.05 * 2 * np.hypot(450, 2500)


def test_a_goal_that_faces_out_of_a_yard_is_entered_by_a_turn_inside_it():
    yard = [((100, y, 400, y + 10), 0) for y in (-110, 100)] + [((390, -110, 400, 110), 0)]
    assert answer(among(*yard), WEST, (200, 60, 180)).length < 1000


def test_the_search_that_carries_the_tube_finds_a_route_on_its_own(monkeypatch):
    monkeypatch.setattr(flight_search, "MAX_PROPOSALS", 1)
    scenario = paper()
    flight, _ = counted(Planner(scenario), scenario.aircraft[0])
    assert_sound(scenario, flight)
    assert Certifier(scenario).is_still_valid(flight, ())
    assert flight.length < 1300


def test_the_limit_on_poses_stops_a_search():
    scenario = among(TOWER, limits={"roadmap_nodes": 1})
    assert answer(scenario, WEST, EAST).status == "no_route"


def test_too_much_wind_is_refused_before_any_search():
    planner = Planner(among(TOWER, wind={"speed": 14}))
    refusal, propagations = counted(planner, aircraft(WEST, EAST))
    assert (refusal.cause, propagations, planner.roadmap.lines()) == (Cause.WIND, 0, [])


def test_no_map_of_a_level_is_built_after_the_deadline(monkeypatch):
    scenario = among(((-20, -600, 20, 600), 900), levels=tuple(range(65, 265, 10)))
    planner = Planner(tuned(scenario, search={"time_budget": 8}))
    monkeypatch.setattr("time.monotonic", itertools.count().__next__)
    with patch.object(
        ObstacleMap, "__init__", autospec=True, side_effect=ObstacleMap.__init__
    ) as built:
        (refusal,) = planner.plan(aircraft(WEST, EAST)).aircraft
    assert refusal.status == "timeout"
    assert 0 < built.call_count < 8


def test_a_slow_climber_circles_up_before_a_wall_and_down_after_it():
    slow = {"climb_rate": 0.5, "sink_rate": 0.5}
    scenario = among(((-10, -700, 10, 700), 100), levels=(65, 110), vehicle=slow)
    assert answer(scenario, (-400, 0, 0), (400, 0, 0)).length < 1.3 * 2 * (45 / 0.5 * 15)


def test_a_maze_is_threaded():
    walls = [((x, -600, x + 10, 350), 0) for x in (-150, 150)]
    walls += [((x, -350, x + 10, 600), 0) for x in (-300, 0, 300)]
    assert answer(among(*walls), (-430, 0, 90), (430, 0, 90)).length < 4200
