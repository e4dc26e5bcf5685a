"""The intervals of time of a path: long ones, and those of flights that continue others."""

from dataclasses import replace

import numpy as np
import pytest

from support.problems import aircraft, planned, tuned
from zono_planner import InputError, Planner, load_plan, validate
from zono_planner.planning.spares import widened_for_satellite_loss
from zono_planner.plans.refusal import Cause
from zono_planner.plans.splice import same_tube
from zono_planner.tube.certifier import Certifier

EASTWARD = aircraft((-300, 0, 0), (300, 0, 0))


def above_the_roofs(**keys):
    """Return `paper-gusty` at 400 m, with some keys changed."""
    scenario = planned("paper-gusty")[0]
    settings = replace(scenario.settings, altitude=400.0, area=(-3e3, -3e3, 3e3, 3e3))
    return tuned(replace(scenario, settings=settings, aircraft=(EASTWARD,)), **keys)


def exits(scenario, plan, flights=200, bias="worst"):
    """Return how many flights leave the tube, and how many leave its times."""
    [report] = validate(scenario, plan, flights, bias=bias).aircraft
    return report.left_tube, report.left_times


def test_a_window_is_refused_if_the_sky_is_poor_in_its_middle_and_good_at_its_ends():
    scenario = above_the_roofs(gnss={"elevation_mask_deg": 35.0, "bias_floor": 1.0})
    planner = Planner(scenario)
    for end in (18_900.0, 20_100.0):
        assert planner.plan(replace(EASTWARD, departure=end)).ok
    [refusal] = planner.plan(
        replace(EASTWARD, departure=18_900.0, departure_window=1200.0)
    ).aircraft
    assert refusal.cause == Cause.WIDTH


@pytest.fixture(scope="module")
def long_window():
    scenario = above_the_roofs(gnss={"bias_floor": 1.0})
    return scenario, Planner(scenario).plan(replace(EASTWARD, departure_window=1200.0))


@pytest.mark.parametrize("bias", ["traced", "worst"])
def test_the_tube_holds_for_a_departure_anywhere_in_a_long_window(long_window, bias):
    assert exits(*long_window, bias=bias) == (0, 0)


def test_a_redirect_keeps_the_sets_of_every_instant_of_a_long_window(long_window, tmp_path):
    scenario, plan = long_window
    since = float(plan.flights[0].times[60, 1])
    flight = Planner(scenario).redirect(
        plan, "uas", None, at=since + 1, since=since, progress=60.0, keep_route=True
    )
    replace(plan, aircraft=(flight,)).save(tmp_path / "plan.json")
    [loaded] = load_plan(tmp_path / "plan.json").flights
    assert len(loaded.initial.cases) == 4 + 2 * 4
    assert same_tube(flight, Certifier(scenario).repredict(loaded, 0, ()))


def test_the_times_after_an_outage_are_those_of_the_whole_flight():
    scenario = above_the_roofs()
    [flight], certifier = Planner(scenario).plan().flights, Certifier(scenario)
    tables = flight.signal_tables
    tables[:, 75:101] = np.nan
    flown = flight.with_signal_tables(tables)
    again, whole = certifier.repredict(flown, 100, ()), certifier.retimed(flown, 0.0, 0.0)
    assert whole.times[100, 0] < flight.times[100, 0] - 0.1
    np.testing.assert_allclose(again.times[100:], whole.times[100:], atol=0.01)


@pytest.mark.parametrize("airspeed", [13.5, 22.5])
def test_the_times_allow_for_a_start_at_another_airspeed(airspeed):
    scenario = above_the_roofs(wind={"gust": 0.0, "error": 0.5})
    usual, other = (
        Planner(scenario).lead_in(EASTWARD, (-300, 0, 0, speed, 0), pass_start=False)
        for speed in (18, airspeed)
    )
    assert exits(scenario, other) == (0, 0)
    narrow = replace(other.flights[0], times=usual.flights[0].times)
    assert exits(scenario, replace(other, aircraft=(narrow,)))[1] > 0


def test_the_times_allow_for_an_airframe_that_takes_a_new_forecast_as_airspeed():
    scenario = above_the_roofs(wind={"speed": 4.0, "from_deg": 90.0, "gust": 0.0, "error": 1.0})
    plan, veered = Planner(scenario).plan(), tuned(scenario, wind={"from_deg": 270.0})
    flight = Planner(veered).redirect(plan, "uas", None, at=1.0, keep_route=True)
    assert exits(veered, replace(plan, aircraft=(flight,))) == (0, 0)


def test_a_redirect_from_an_unknown_station_passes_validation():
    scenario, plan = planned("paper-gusty")
    flight = Planner(scenario).redirect(plan, "uas1", None, at=63, since=60, keep_route=True)
    assert exits(scenario, replace(plan, aircraft=(flight,))) == (0, 0)


@pytest.mark.parametrize("keys", [{"wind": {"gust": 0.8}}, {"guidance": "timed"}], ids=str)
def test_a_path_is_not_continued_in_other_settings(keys):
    scenario = above_the_roofs()
    plan = Planner(scenario).plan()
    with pytest.raises(InputError, match="cannot be continued"):
        Planner(tuned(scenario, **keys)).redirect(plan, "uas", None, at=5.0, keep_route=True)


def test_a_route_is_not_kept_in_too_much_wind():
    scenario = above_the_roofs()
    plan, storm = Planner(scenario).plan(), tuned(scenario, wind={"speed": 9.0})
    assert Planner(storm).redirect(plan, "uas", None, at=1.0, keep_route=True).cause == Cause.WIND


def test_a_route_is_not_kept_if_it_has_no_satellite_to_spare():
    gnss = {"elevation_mask_deg": 35.0, "bias_floor": 1.0}
    scenario = above_the_roofs(gnss=gnss)
    planner = Planner(scenario)
    plan = planner.plan(replace(EASTWARD, departure=18_900.0))
    assert planner.redirect(plan, "uas", None, at=18_900.0, keep_route=True).status == "ok"
    careful = Planner(tuned(scenario, gnss={"spare_satellites": 1}))
    assert careful.redirect(plan, "uas", None, at=18_900.0, keep_route=True).cause == Cause.WIDTH


def test_other_aircraft_avoid_the_times_that_follow_a_lost_satellite():
    scenario = above_the_roofs(gnss={"spare_satellites": 1})
    [flight], certifier = Planner(scenario).plan().flights, Certifier(scenario)
    reserved = widened_for_satellite_loss(certifier, flight).times
    assert reserved[-1, 1] > flight.times[-1, 1]
    for lost in flight.satellites:
        earliest, latest = certifier.repredict(flight, 0, [lost]).times.T
        assert (reserved[:, 0] <= earliest).all()
        assert (latest <= reserved[:, 1]).all()


def test_a_flight_with_edited_times_is_not_kept():
    scenario, plan = planned("paper-gusty")
    [flight], certifier = plan.flights, Certifier(scenario)
    assert certifier.is_still_valid(flight, [])
    assert not certifier.is_still_valid(replace(flight, times=flight.times[:, [0, 0]]), [])
