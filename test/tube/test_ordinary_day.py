"""The tube in wind, with lags, constant errors, slow errors and range rates."""

from dataclasses import replace

import numpy as np
import pytest

from support.blocks import city_of
from support.flown import offset_reaches
from support.ordinary_day import exact_reach
from support.outside import fly
from support.problems import aircraft, among, planned, tuned
from zono_planner import Aircraft, Planner, Pose, validate
from zono_planner.plans.gaps import RATE_SUFFIX
from zono_planner.plans.measures import tube_radii
from zono_planner.plans.segment import slice_as_segment
from zono_planner.plans.splice import same_tube
from zono_planner.simulation.judge import outside_tube
from zono_planner.tube.certifier import Certifier
from zono_planner.tube.cross_section import AXES
from zono_planner.tube.violation import Cause
from zono_planner.world.city import City


def reaches(scenario, flight):
    reach = ((flight.tube - flight.states[:, None, :2]) @ AXES.T).max(axis=1)
    return reach, exact_reach(scenario, flight, AXES)


def test_the_tube_encloses_the_exact_linear_reach_closely():
    scenario, plan = planned("paper-windy")
    reach, exact = reaches(scenario, plan.flights[0])
    reach -= offset_reaches(scenario, plan.flights[0], AXES)  # The oracle steps straight.
    assert (reach / exact).min() >= 1 - 1e-6
    assert (reach.max(axis=1) / exact.max(axis=1)).max() <= 1.15
    assert np.median((reach / exact).max(axis=1)) <= 1.15


def test_with_no_reduction_and_next_to_no_remainders_it_is_the_exact_reach():
    scenario, _ = planned("paper-windy")
    # Every error is a hundredth of its size, so the remainders are a ten-thousandth of theirs.
    variances = {key: 1e-4 * value for key, value in vars(scenario.settings.model).items()}
    small = tuned(
        scenario,
        tube={"generators": 10_000, "generator_threshold": 0.0},
        model=variances | {"dt": 0.2},
        wind={"error": 0.01, "gust": 0.008},
        vehicle={"speed_error": 0.005, "compass_error_deg": 0.05},
        gnss={"pseudorange_variance": 5e-4, "slow_error": 0.01, "reflection_ratio": 0.01,
              "range_rate_variance": 2.25e-6, "reflected_rate_variance": 2.5e-5},
    )  # fmt: skip
    small = replace(small, city=city_of(((-60, 30, 60, 70), 120), frame=small.city.frame))
    [flight] = Planner(small).plan(aircraft((-300, 0, 0), (300, 0, 0))).flights
    assert np.nanmax(flight.bias_bounds) > 0.1
    reach = reaches(small, flight)[0] - offset_reaches(small, flight, AXES)
    np.testing.assert_allclose(reach, exact_reach(small, flight, AXES, arcs=True), rtol=2e-4)


@pytest.mark.parametrize("bias", ["worst", "traced"])
def test_simulated_flights_stay_inside(bias):
    report = validate(*planned("paper-windy"), 300, bias=bias)
    assert report.passed
    assert report.aircraft[0].left_tube == report.aircraft[0].collisions == 0


def test_a_long_crab_does_not_leave_the_aircraft_behind_its_tube():
    scenario = tuned(planned("paper-windy")[0], wind={"from_deg": 180.0})
    settings = replace(scenario.settings, area=(-1100, -200, 1100, 200))
    scenario = replace(scenario, settings=settings, city=City.empty(scenario.city.frame))
    plan = Planner(scenario).plan(Aircraft("straight", Pose(-1000, 0, 0), Pose(1000, 0)))
    assert validate(scenario, plan, 300, bias="worst").aircraft[0].left_tube == 0


def test_a_false_crab_does_not_take_the_aircraft_ahead_of_its_tube():
    scenario = among(
        vehicle={"compass_error_deg": 15.0},
        model={"position_variance": 1e-3, "yaw_variance": 1e-4},
        control={"position": 8.0, "speed": 0.7, "turn_rate": 0.2},
    )
    plan = Planner(scenario).plan(Aircraft("straight", Pose(-480, 0, 0), Pose(480, 0)))
    flights = 8000  # This tube is tight: it uses over half of its risk.
    [report] = validate(scenario, plan, flights, bias="worst").aircraft
    assert report.left_tube <= scenario.settings.risk.probability * flights


@pytest.mark.parametrize(
    "truth",
    [{"wind": {"error": 6.0}}, {"wind": {"gust": 3.0}}, {"vehicle": {"compass_error_deg": 45.0}},
     {"gnss": {"slow_error": 8.0}}, {"vehicle": {"turn_lag": 3.0}}, {"wind": {"from_deg": 70.0}}],
    ids=str,
)  # fmt: skip
def test_a_day_that_is_worse_than_planned_for_is_found_out(truth):
    scenario, plan = planned("paper-windy")
    assert not validate(tuned(scenario, **truth), plan, 50, bias="worst").passed


def test_an_aircraft_that_may_be_low_within_its_margin_meets_the_shadows_down_there():
    street = among(((-200, 14, 200, 500), 64.9), ((-200, -500, 200, -14), 64.9))
    sagging = tuned(street, vehicle={"vertical_speed": "unknown"})
    trip = aircraft((-400, 0, 0), (400, 0, 0))
    assert not validate(sagging, Planner(street).plan(trip), 100).passed
    plan = Planner(sagging).plan(trip)
    assert validate(sagging, plan, 100, bias="worst").aircraft[0].left_tube == 0


def test_an_error_in_height_enters_the_ranges():
    level, trip = among(), aircraft((-250, 0, 0), (250, 0, 0))
    sagging = tuned(level, vehicle={"vertical_speed": "unknown", "vertical_margin": 40.0})
    assert not validate(sagging, Planner(level).plan(trip), 50).passed
    plan = Planner(sagging).plan(trip)
    assert validate(sagging, plan, 200).aircraft[0].left_tube == 0
    assert all(report.ok for report in fly(sagging, plan.flights[0], 0, steps=30, low=40.0)[2])


def test_losing_the_range_rates_widens_the_tube():
    scenario, plan = planned("paper-windy")
    [flight] = plan.flights
    rateless = [name + RATE_SUFFIX for name in flight.satellites]
    without = Certifier(scenario).repredict(flight, 10, rateless, until=20)
    assert np.isnan(without.rate_variances[11:]).all()
    assert not np.isnan(without.bias_bounds[11:]).all()
    assert tube_radii(without)[20] > tube_radii(flight)[20]


def test_a_rate_is_trusted_less_wherever_a_reflection_can_arrive():
    [flight] = planned("paper-windy")[1].flights
    noise = (np.sqrt(flight.filter_variances) - flight.bias_bounds / 3) ** 2 / 5
    at_zenith = (flight.rate_variances / noise).round(6)
    assert set(at_zenith[flight.bias_bounds > 0]) == {0.25}
    assert 0.0225 in at_zenith[flight.bias_bounds == 0]


def test_a_route_that_does_not_follow_from_its_inputs_is_not_certified():
    scenario, plan = planned("paper-windy")
    [flight], certifier = plan.flights, Certifier(scenario)
    route = slice_as_segment(flight.nominal, flight.inputs, 0, 50)
    route.states[30:, 0] += 0.01
    certifier.prepare(0.0, 50, 5.0, certifier.reservations())
    violation = certifier.certify("bent", route, 50, flight.initial)
    assert (violation.cause, violation.step) == (Cause.NOMINAL, 29)


def test_a_flight_is_refused_under_another_forecast():
    scenario, plan = planned("paper-windy")
    veered = tuned(scenario, wind={"from_deg": 270.0})
    assert "another forecast" in Certifier(veered).repredict(plan.flights[0], 0, ()).message


def test_a_new_goal_under_a_new_forecast_is_flown_inside_its_tube():
    scenario, plan = planned("paper-windy")
    veered = tuned(scenario, wind={"from_deg": 290.0})
    turned = Planner(veered).redirect(plan, "uas1", Pose(-400, 300), at=20.0)
    assert turned.new_forecasts == [100]
    assert same_tube(turned, Certifier(veered).repredict(turned, 0, ()))
    assert validate(veered, replace(plan, aircraft=(turned,)), 100, bias="worst").passed
    track, _, _ = fly(veered, turned, 0, lambda k: {"wind": turned.winds[k] - turned.winds[-1]})
    assert not outside_tube(turned.tube, track[:, :2]).any()
