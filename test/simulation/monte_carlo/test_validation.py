import json
import tracemalloc
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from scipy.stats import binom, binomtest

from support.flown import plan_of, scaled
from support.problems import among, planned, tuned
from zono_planner import Aircraft, InputError, Planner, Pose, validate
from zono_planner.plans.plan import Refusal, Status
from zono_planner.settings.sections import RiskSettings
from zono_planner.simulation.monte_carlo import validation
from zono_planner.simulation.monte_carlo.report import SIGNIFICANCE, describe_risk_contradiction
from zono_planner.simulation.monte_carlo.validation import BIAS_MODES

REFUSAL = Refusal("late", Status.TRAFFIC, "In the way.")


def alone(name, start, goal, departure=0.0):
    """A flight planned in an empty sky."""
    aircraft = Aircraft(name, Pose(*start), Pose(*goal), departure)
    return Planner(among()).plan(aircraft).flights[0]


@pytest.fixture(scope="module")
def eastward():
    return alone("east", (-150, 0, 0.0), (150, 0, 0.0))


@pytest.mark.parametrize("bias", BIAS_MODES)
def test_a_seed_gives_one_report_on_any_number_of_threads(monkeypatch, bias):
    scenario, plan = planned()

    def flown(threads, seed):
        monkeypatch.setattr(validation, "_cores", lambda: threads)
        report = validate(scenario, scaled(plan, 0.6), 333, bias=bias, seed=seed)
        return report.document()["aircraft"], report.aircraft[0].tracks.tobytes()

    assert flown(1, 5) == flown(3, 5) != flown(3, 6)


def test_flights_differ_and_progress_counts_them(eastward):
    calls = []
    report = validate(among(), plan_of(eastward), 240, progress=lambda *call: calls.append(call))
    assert len(np.unique(report.aircraft[0].tracks[:, -1, 0])) == 240
    assert len(calls) > 1
    assert calls == sorted(calls)
    assert calls[-1] == (240, 240)


def test_memory_does_not_grow_with_the_flights(monkeypatch, eastward):
    monkeypatch.setattr(validation, "_cores", lambda: 2)
    plan = scaled(plan_of(eastward), 0.1)
    tracemalloc.start()
    report = validate(among(), plan, 20_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert report.aircraft[0].left_tube == 20_000
    assert peak < 0.4 * 20_000 * eastward.states[:, :2].nbytes


def test_a_thin_wall_that_the_plan_did_not_know_is_hit_by_every_flight(eastward):
    report = validate(among(((1.4, -90, 1.6, 90), 62)), plan_of(eastward), 50)
    (item,) = report.aircraft
    assert (item.left_tube, item.collisions, item.least_clearance) == (0, 50, -1)
    assert item.problems[0].startswith("the tube touches an obstacle at step")
    assert item.problems[1] == "50 flights collided without leaving the tube"


def test_an_obstacle_at_the_edge_of_the_tube_fails_though_no_flight_meets_it(eastward):
    edge = eastward.tube[50, :, 1].max()
    report = validate(among(((-5, edge + 0.8, 5, 50), 0)), plan_of(eastward), 50)
    assert report.aircraft[0].collisions == 0
    assert not report.passed


@pytest.mark.parametrize("departure", [0.0, 0.07, 0.1])
def test_aircraft_planned_apart_collide_head_on_between_steps(eastward, departure):
    westward = alone("west", (151.3, 0, np.pi), (-150, 0, np.pi), departure)
    report = validate(among(), plan_of(eastward, westward), 200, bias="none")
    east, west = report.aircraft
    assert 120 < east.collisions == east.aircraft_collisions == west.collisions < 190
    assert east.least_separation == west.least_separation < -1.9
    assert east.problems[0].startswith("the tube comes too near that of 'west' at 9.")
    assert "collided without leaving the tube" in west.problems[1]


def test_the_same_place_at_another_time_is_no_conflict(eastward):
    crossing = alone("north", (0, -150, np.pi / 2), (0, 150, np.pi / 2), 4.13)
    later = alone("later", (150, 0, np.pi), (-150, 0, np.pi), 25.0)
    plan = plan_of(eastward, crossing, later)
    report = validate(among(), plan, 100)
    assert report.passed
    nominal = 15 * 4.13 / np.sqrt(2) - 2
    assert nominal - 6 < report.aircraft[0].least_separation < nominal
    assert report.document()["aircraft"][2]["least_separation"] is None
    assert not validate(among(traffic={"separation": 40.0}), plan, 10).passed


@pytest.mark.parametrize("bias", BIAS_MODES)
def test_flights_of_no_steps_and_refused_aircraft(eastward, bias):
    parked = alone("parked", (0, 80, 0.0), (0, 80, 0.0), 10.0)
    assert parked.steps == 0
    report = validate(among(((20, 70, 30, 90), 90)), plan_of(parked, REFUSAL, eastward), bias=bias)
    assert report.passed
    assert report.unplanned == (REFUSAL,)
    assert 14 < report.aircraft[0].least_clearance < 17
    assert 70 < report.aircraft[0].least_separation < 78
    json.dumps(report.document(), allow_nan=False)


@pytest.mark.parametrize("aircraft", [(), (REFUSAL,)])
def test_a_plan_with_no_flight_does_not_pass(aircraft):
    assert not validate(among(), plan_of(*aircraft)).passed


@pytest.mark.parametrize("bias", BIAS_MODES)
def test_a_flight_with_no_satellite_coasts_on_the_compass(bias):
    hop = Aircraft("blind", Pose(0, 0, np.pi), Pose(-200, 0, np.pi))
    scenario = among(aircraft=[hop], gnss={"elevation_mask_deg": 89.0})
    plan = Planner(scenario).plan()
    assert plan.flights[0].satellites == ()
    assert validate(scenario, plan, bias=bias).passed


def test_the_start_is_as_uncertain_as_the_scenario_says(eastward):
    scenario = among(model={"initial_position_variance": 9.0})
    assert validate(scenario, plan_of(eastward), 200).aircraft[0].outside[0] > 20


def test_flights_that_break_down_in_nan_fail(eastward):
    broken = replace(eastward, filter_variances=eastward.filter_variances * 1e-320)
    (item,) = validate(among(), plan_of(broken), 20).aircraft
    assert (item.left_tube, item.collisions, item.passed) == (20, 20, False)


def test_a_plan_for_another_scenario_is_refused():
    scenario, plan = planned()
    flight = plan.flights[0]
    for changes, cause in (
        ({"origin": replace(plan.origin, lat=plan.origin.lat + 1e-5)}, "its origin is"),
        ({"time": plan.time + timedelta(seconds=1)}, "its gnss.time is"),
        ({"altitude": 70.0}, "its altitude is 70.0, and the scenario's is 65"),
        ({"dt": 0.1}, "its model.dt is"),
        ({"aircraft": (replace(flight, satellites=("E01", *flight.satellites[1:])),)}, "uses E01"),
        ({"aircraft": (replace(flight, departure=6 * 3600.0),)}, "below the horizon"),
    ):
        with pytest.raises(InputError, match=f"does not belong to this scenario.*{cause}"):
            validate(scenario, replace(plan, **changes))


@pytest.mark.parametrize(
    ("request_", "cause"),
    [
        ({"flights": 0}, "flights must be"),
        ({"flights": 2.5}, "flights must be"),
        ({"flights": True}, "flights must be"),
        ({"flights": 501}, r"limits.flights \(500\)"),
        ({"flights": 1, "seed": -1}, "seed must be"),
        ({"flights": 1, "bias": "best"}, "bias must be one of traced, worst, none"),
    ],
)
def test_bad_requests_are_refused_by_name(request_, cause):
    scenario, plan = planned()
    with pytest.raises(InputError, match=cause):
        validate(tuned(scenario, limits={"flights": 500}), plan, **request_)


@pytest.mark.parametrize("name", ["states", "inputs", "gains", "tube"])
def test_nan_in_a_plan_is_refused(eastward, name):
    broken = replace(eastward, **{name: getattr(eastward, name) * np.nan})
    with pytest.raises(InputError, match=f"'east': {name} must hold finite"):
        validate(among(), plan_of(broken))


@pytest.mark.parametrize(
    ("per", "fleet", "tests"), [("flight", 1, 1), ("flight", 50, 50), ("step", 2, 800)]
)
def test_the_verdict_turns_at_the_binomial_quantile(per, fleet, tests):
    risk, outside = RiskSettings(0.0027, per), np.zeros(400, dtype=int)
    most = int(binom.isf(SIGNIFICANCE / tests, 1000, 0.0027))
    for count, sound in ((0, True), (most, True), (most + 1, False)):
        outside[7] = count
        left = count if per == "flight" else 900
        assert (describe_risk_contradiction(left, outside, 1000, risk, fleet) is None) == sound


@pytest.mark.parametrize("factor", [1, 0.6, 0.01])
def test_the_interval_is_clopper_and_pearsons(eastward, factor):
    (item,) = validate(among(), scaled(plan_of(eastward), factor), 200).aircraft
    assert item.exit_interval == pytest.approx(
        tuple(binomtest(item.left_tube, 200).proportion_ci())
    )
