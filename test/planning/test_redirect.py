"""Flights that continue others, and tubes predicted again."""

from dataclasses import replace

import numpy as np
import pytest

from support.literal import literal_sets, position_support, satellites_along
from support.problems import aircraft, among, assert_at, assert_sound, paper, planned, pose, tuned
from zono_planner import InputError, Planner
from zono_planner.plans.measures import tube_radii
from zono_planner.tube.certifier import Certifier
from zono_planner.tube.cross_section import AXES


@pytest.fixture(scope="module")
def planner():
    return Planner(paper())


def test_a_new_goal_continues_the_flight_and_its_uncertainty(planner):
    scenario, plan = planned("paper")
    (old,) = plan.flights
    new = planner.redirect(plan, "uas1", pose(-400, 300), at=40.1)
    assert new.switch_step == 201
    assert_sound(scenario, new)
    assert_at(new.states[-1], pose(-400, 300))
    np.testing.assert_array_equal(new.tube[:202], old.tube[:202])
    sets = literal_sets(scenario, new, satellites_along(scenario, new))
    exact = [position_support(s, g, a, AXES) for (s, g, _), a in zip(sets, new.alphas, strict=True)]
    assert (
        ((new.tube - new.states[:, None, :2]) @ AXES.T).max(axis=1) >= np.array(exact) - 1e-9
    ).all()


def test_the_flown_part_can_be_left_off_without_changing_the_rest(planner):
    plan = planned("paper")[1]
    whole = planner.redirect(plan, "uas1", pose(-400, 300), at=40.0)
    short = planner.redirect(plan, "uas1", pose(-400, 300), at=40.0, since=30.0)
    assert (short.departure, short.switch_step) == (pytest.approx(30), 50)
    assert np.isnan(short.bias_bounds[0]).all()
    np.testing.assert_array_equal(short.tube, whole.tube[150:])
    ends = [Certifier(paper()).uncertainty_at(f, f.steps).packed() for f in (whole, short)]
    np.testing.assert_allclose(*ends, atol=1e-9)


@pytest.mark.parametrize("yaw", [0, 180])
def test_a_renewed_hold_stays_on_its_circle(yaw):
    scenario = among(((-100, 30, 100, 90), 66))
    planner = Planner(scenario)
    plan = planner.plan(aircraft((300 if yaw else -300, 0, yaw), (0, 0, yaw), hold=30))
    for at in (45.0, 70.0, 95.0):
        flight = planner.redirect(plan, "uas", None, at=at, since=at - 2, hold=30)
        plan = replace(plan, aircraft=(flight,))
        assert_sound(scenario, flight)
        assert flight.steps == 160
        assert abs(np.hypot(flight.states[:, 0], flight.states[:, 1] + 50) - 50).max() < 2


def test_an_unreachable_goal_or_a_late_switch_is_refused(planner):
    plan = planned("paper")[1]
    assert planner.redirect(plan, "uas1", pose(900, 0), at=10.0).status == "outside_area"
    for at in (1000.0, np.nan):
        with pytest.raises(InputError, match="cannot switch flights"):
            planner.redirect(plan, "uas1", pose(0, 0), at=at)


def test_predicting_again_with_every_satellite_gives_the_same_tube():
    (flight,) = planned("paper")[1].flights
    again = Certifier(paper()).repredict(flight, 123, ())
    np.testing.assert_allclose(again.tube, flight.tube, atol=1e-9)


def test_lost_satellites_widen_the_tube_and_an_outage_closes_a_narrow_street():
    scenario = among(((200, 12, 300, 90), 61), ((200, -90, 300, -12), 61))
    (flight,) = Planner(scenario).plan(aircraft((-450, 0, 0), (400, 0, 0))).flights
    certifier, lost = Certifier(scenario), flight.satellites[:2]
    wider = certifier.repredict(flight, 20, lost)
    np.testing.assert_array_equal(wider.tube[:21], flight.tube[:21])
    assert tube_radii(wider)[-1] > tube_radii(flight)[-1]
    assert np.isnan(wider.filter_variances[21:, :2]).all()
    refusal = certifier.repredict(flight, 20, scenario.sky.names)
    assert refusal.status == "too_uncertain"
    assert "0 usable satellites" in refusal.message


@pytest.mark.parametrize("field", ["states", "inputs", "alphas"])
def test_nan_fails_the_checks(field):
    (flight,) = planned("paper")[1].flights
    spoiled = getattr(flight, field).copy()
    spoiled[200:] = np.nan
    assert Certifier(paper()).repredict(replace(flight, **{field: spoiled}), 0, ()).status != "ok"


def test_the_repeated_steps_take_new_bounds_if_the_map_has_changed():
    plan = Planner(among()).plan(aircraft((-400, 0, 0), (400, 0, 0)))
    (old,) = plan.flights
    built_up = Planner(among(((-400, 50, -200, 90), 120)))
    new = built_up.redirect(plan, "uas", pose(400, -200), at=10.0)
    assert np.nanmax(old.bias_bounds) == 0
    assert np.nanmax(new.bias_bounds[: new.switch_step]) > 30


def test_the_repeated_steps_take_a_new_tube_if_the_settings_have_changed():
    plan = Planner(among()).plan(aircraft((-400, 0, 0), (400, 0, 0)))
    new = Planner(among(vehicle={"wind_bound": 1.0})).redirect(plan, "uas", pose(400, 0), at=20.0)
    assert tube_radii(new)[new.switch_step] > 1.5 * tube_radii(plan.flights[0])[new.switch_step]
    assert abs(np.diff(tube_radii(new))).max() < 0.5


def test_the_repeated_steps_are_checked_with_the_satellites_that_they_are_flown_with():
    scenario = among()
    plan = Planner(scenario).plan(aircraft((-450, 0, 0), (450, 0, 0)))
    blind = Certifier(scenario).repredict(plan.flights[0], 0, scenario.sky.names)
    built_up = Planner(among(((200, 10, 250, 60), 62)))
    assert built_up.redirect(plan, "uas", pose(450, 0), at=50.0).status == "ok"
    assert (
        built_up.redirect(replace(plan, aircraft=(blind,)), "uas", pose(450, 0), at=50.0).status
        == "too_uncertain"
    )


def test_the_repeated_steps_do_without_excluded_range_rates():
    scenario = among(wind={"gust": 0.3}, gnss={"range_rate_variance": 0.02})
    planner, rates = Planner(scenario), [f"{name}.rate" for name in scenario.sky.names]
    plan = planner.plan(aircraft((-400, 0, 0), (100, 0, 0)))
    new = planner.redirect(plan, "uas", pose(100, 0), at=20.0, since=10.0, excluded=rates)
    assert np.isnan(new.rate_variances).all()
    assert tube_radii(new)[new.switch_step] > 1.1 * tube_radii(plan.flights[0])[100]


def test_a_flight_of_another_model_cannot_be_continued():
    with pytest.raises(InputError, match="planned with a model of 3 states"):
        Planner(among(wind={"gust": 0.1})).redirect(planned("paper")[1], "uas1", None, at=10.0)


@pytest.mark.parametrize(
    "bad",
    [
        {"goal": (0, 0)},
        {"hold": 1e9},
        {"excluded": ["g05"]},
        {"excluded": "G05"},
        {"time_budget": np.nan},
    ],
)
def test_bad_arguments_are_refused_by_name(planner, bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        planner.redirect(planned("paper")[1], "uas1", **{"goal": None, "at": 1.0, **bad})


@pytest.mark.parametrize(
    "changes",
    [
        {"vehicle": {"wind_bound": 0.1}},
        {"vehicle": {"radius": 10.0}},
        {"risk": {"probability": 1e-9}},
        {"model": {"initial_position_variance": 2.0}},
        {"vehicle": {"vertical_margin": 50.0}},
        {"wind": {"gust": 0.1}},
        {"gnss": {"min_cn0": 30.0}},
    ],
)
def test_a_flight_is_confirmed_only_in_its_own_scenario(changes):
    (flight,) = planned("paper")[1].flights
    assert Certifier(paper()).is_still_valid(flight, ())
    assert not Certifier(paper()).is_still_valid(flight, [replace(flight, name="twin")])
    assert not Certifier(tuned(paper(), **changes)).is_still_valid(flight, ())
