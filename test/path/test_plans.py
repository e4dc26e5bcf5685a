"""Plans under `guidance: path`: their keys, refusals, files, times and changes in flight."""

import json
from dataclasses import replace

import numpy as np
import pytest

from support.problems import aircraft, among, in_open_country, planned, tuned
from zono_planner import InputError, Planner, Pose, load_plan, validate
from zono_planner.plans.measures import swept_tube
from zono_planner.plans.refusal import Cause
from zono_planner.plans.splice import same_tube
from zono_planner.settings.convert import settings_from
from zono_planner.simulation.rays import RayTracer
from zono_planner.timescales import gps_seconds
from zono_planner.tube.certifier import Certifier

EASTWARD = aircraft((-400, 0, 0), (400, 0))
FOAM_AIRCRAFT = {"speed": 17, "max_bank_deg": 35}
DELIVERY_AIRCRAFT = {"speed": 29, "max_bank_deg": 30}


def passes_validation(scenario, plan, flights=200):
    """Whether no worst-case flight leaves the tube or its times, or collides."""
    [report] = validate(scenario, plan, flights, bias="worst").aircraft
    counts = report.left_tube, report.left_times, report.collisions
    return counts == (0, 0, 0) and report.problems == ()


def test_a_bank_gives_the_turn_rate_and_the_range_of_speed_need_not_be_given():
    vehicle = settings_from({"guidance": "path", "vehicle": DELIVERY_AIRCRAFT}).vehicle
    assert vehicle.max_turn_rate == pytest.approx(9.80665 * np.tan(np.pi / 6) / 29)
    with pytest.raises(InputError, match="max_bank_deg or max_turn_rate, not both"):
        settings_from({"vehicle": {"max_bank_deg": 45, "max_turn_rate": 0.4}})


@pytest.mark.parametrize(
    ("vehicle", "wind"),
    [
        (FOAM_AIRCRAFT, {"speed": 4, "gust": 1.63, "error": 2}),
        (FOAM_AIRCRAFT, {"speed": 11, "gust": 0.5, "error": 2, "from_deg": 90}),
        (FOAM_AIRCRAFT, {"speed": 0, "gust": 1.4, "error": 5.5}),
        (DELIVERY_AIRCRAFT, {"speed": 5.6, "gust": 2.68, "error": 2}),
    ],
    ids=["gusts", "a strong headwind", "an unknown direction", "little bank"],
)
def test_real_airframes_get_plans_that_hold_on_hard_days(vehicle, wind):
    trip = aircraft((-600, 0, 30), (600, 100), hold=10.0)
    scenario = in_open_country(trip, vehicle=vehicle, wind=wind | {"gust_time": 8})
    plan = Planner(scenario).plan()
    assert plan.ok, plan.aircraft[0].message
    assert passes_validation(scenario, plan)


def test_the_tube_holds_turns_in_wind_when_there_is_next_to_no_noise():
    model = {"position_variance": 1e-8, "yaw_variance": 1e-10, "compass_variance": 1e-8}
    model |= {"initial_position_variance": 1e-6, "initial_yaw_variance": 1e-9}
    scenario = in_open_country(
        aircraft((-160, 0, 45), (160, 50, -85), hold=20.0),
        preset="paper", model=model, wind={"speed": 9}, vehicle={"turn_lag": 0.5, "delay": 0.3},
        gnss={"pseudorange_variance": 1e-3, "range_rate_variance": 1e-4},
    )  # fmt: skip
    assert passes_validation(scenario, Planner(scenario).plan(), 50)


def test_a_refusal_for_wind_names_every_term_of_its_sum():
    scenario = in_open_country(
        EASTWARD, wind={"speed": 8, "error": 1, "gust": 1}, vehicle={"wind_bound": 2}
    )
    [refusal] = Planner(scenario).plan(remedies=False).aircraft
    assert refusal.diagnosis.constraint.value == 15.5
    assert "vehicle.wind_bound" in refusal.diagnosis.constraint.quantity


@pytest.mark.parametrize(
    ("keys", "cause", "value", "limit"),
    [
        ({"wind": {"speed": 8, "error": 2, "gust": 1}}, Cause.WIND, 14.5, 14.4),
        ({"wind": {"speed": 5}, "vehicle": {"turn_radius": 60}}, Cause.TURN_RADIUS, 60, 77),
    ],
)
def test_the_two_physical_limits_are_refused_with_their_numbers(keys, cause, value, limit):
    [refusal] = Planner(in_open_country(EASTWARD, **keys)).plan(remedies=False).aircraft
    assert refusal.cause == cause
    assert refusal.diagnosis.constraint[1:3] == pytest.approx((value, limit))


def test_the_bundled_plan_holds_and_a_thinner_tube_or_tighter_times_are_found_out():
    scenario, plan = planned("paper-gusty")
    [flight] = plan.flights
    assert passes_validation(scenario, plan, 500)
    centres, middle = flight.tube.mean(axis=1, keepdims=True), flight.times.mean(axis=1)[:, None]
    for changes in (
        {"tube": centres + 0.55 * (flight.tube - centres)},
        {"times": middle + 0.4 * (flight.times - middle)},
    ):
        tightened = replace(plan, aircraft=(replace(flight, **changes),))
        assert not validate(scenario, tightened, 200, bias="worst").passed


def test_the_plan_is_saved_as_version_3_and_comes_back_whole(tmp_path):
    scenario, plan = planned("paper-gusty")
    flight = Planner(scenario).redirect(plan, "uas1", Pose(400, 100), at=8.0, since=7.0)
    replace(plan, aircraft=(flight,)).save(tmp_path / "plan.json")
    document = json.loads((tmp_path / "plan.json").read_text())
    assert (document["version"], document["aircraft"][0]["guidance"]) == (3, "path")
    assert np.shape(document["aircraft"][0]["times"]) == (flight.steps + 1, 2)
    [loaded] = load_plan(tmp_path / "plan.json").flights
    assert loaded.initial.cases
    assert same_tube(flight, Certifier(scenario).repredict(loaded, 0, ()))


def test_a_window_widens_the_times_and_the_bias_bounds_hold_all_through_them():
    gusty = planned("paper-gusty")[0]
    scenario = replace(gusty, aircraft=(replace(gusty.aircraft[0], departure_window=300.0),))
    plan = Planner(scenario).plan()
    [flight], rng = plan.flights, np.random.default_rng(0)
    assert flight.times[0].tolist() == [0, 300]
    assert passes_validation(scenario, plan, 100)
    columns = [scenario.sky.names.index(name) for name in flight.satellites]
    tracer, reflections = RayTracer(scenario.city, scenario.settings), 0
    for row in range(1, flight.steps + 1):
        time = gps_seconds(plan.time) + rng.choice(
            [*flight.times[row], rng.uniform(*flight.times[row])]
        )
        satellites = scenario.city.frame.from_ecef(scenario.sky.positions(time)[columns])
        across = np.array([-np.sin(flight.states[row, 2]), np.cos(flight.states[row, 2])])
        rays = tracer.trace(flight.states[row, :2] + rng.choice([-7, 7]) * across, satellites)
        used = flight.bias_bounds[row] >= 0
        assert not rays.blocked[used].any()
        assert (rays.envelope[used] <= flight.bias_bounds[row, used] + 1e-9).all()
        reflections += rays.reflected[used].sum()
    assert reflections > 20


def test_a_window_needs_a_guidance_that_lets_the_time_float():
    with pytest.raises(InputError, match="departure_window needs guidance"):
        Planner(among()).plan(replace(EASTWARD, departure_window=10.0))


def test_crossing_aircraft_are_apart_at_every_pace():
    northward = aircraft((0, -400, 90), (0, 400), "other")
    scenario = in_open_country(
        EASTWARD, wind={"speed": 5}, traffic={"max_delay": 200, "delay_step": 10}
    )
    plan = Planner(scenario).plan([EASTWARD, northward])
    a, b = plan.flights
    i, j = np.nonzero([hull.dwithin(swept_tube(b), 2.0) for hull in swept_tube(a)])
    assert ((a.times[i, 1] < b.times[j, 0]) | (b.times[j, 1] < a.times[i, 0])).all()
    assert validate(scenario, plan, 100, bias="worst").passed
    straight = Planner(scenario).plan(northward).flights[0]
    assert b.departure > 0 or b.length > straight.length + 10
    assert not validate(scenario, replace(plan, aircraft=(a, straight)), 20).passed


def test_slopes_fit_the_climb_rate_downwind():
    trip = aircraft((-600, 0, 0, 65), (600, 0, None, 150))
    scenario = in_open_country(trip, wind={"speed": 8, "from_deg": 270})
    plan = Planner(scenario).plan()
    slope = np.diff(plan.flights[0].altitudes).max() / (16 * 0.2)
    assert 1.5 < slope * (16 + 8 + 1) <= 2.5
    assert passes_validation(scenario, plan, 50)


def test_a_redirect_from_a_known_station_has_narrow_times_again():
    scenario, plan = planned("paper-gusty")
    [old] = plan.flights
    since = float(old.times[150].mean())
    flight = Planner(scenario).redirect(
        plan, "uas1", scenario.aircraft[0].goal, at=since + 3, since=since, progress=150.4
    )
    np.testing.assert_array_equal(flight.states[0], old.states[150])
    assert flight.times[0, 0] <= since <= flight.times[0, 1] < flight.times[0, 0] + 1.5
    assert flight.times[flight.switch_step, 0] >= since + 3 - 1e-6
    assert np.ptp(flight.times[-1]) < np.ptp(old.times[-1])
    assert passes_validation(scenario, replace(plan, aircraft=(flight,)))


def test_a_new_forecast_keeps_the_route_with_a_tube_and_times_of_its_own():
    scenario = in_open_country(aircraft((-400, 0, 30), (400, 0)), wind={"speed": 5})
    planner = Planner(scenario)
    plan, veered = planner.plan(), tuned(scenario, wind={"from_deg": 40.0})
    flight = planner.updated(veered).redirect(plan, "uas", None, at=10.0, keep_route=True)
    np.testing.assert_array_equal(flight.states, plan.flights[0].states)
    assert flight.new_forecasts == [flight.switch_step]
    assert flight.times[-1, 1] > plan.flights[0].times[-1, 1] + 3
    assert passes_validation(veered, replace(plan, aircraft=(flight,)))


@pytest.mark.parametrize("keys", [{"gnss": {"spare_satellites": 1}}, {}], ids=["spare", "no spare"])
def test_via_points_and_a_hold_are_one_flight_under_one_risk(keys):
    via = (Pose(0, 200),)
    scenario = in_open_country(replace(EASTWARD, via=via, hold=60.0), wind={"speed": 4}, **keys)
    plan = Planner(scenario).plan()
    [flight] = plan.flights
    assert np.hypot(*(flight.states[:, :2] - (0, 200)).T).min() < 1e-6
    again = Certifier(scenario).repredict(flight, 0, ())
    np.testing.assert_allclose(again.times, flight.times, atol=1e-6)
    assert flight.times[-1, 0] - flight.times[flight.arrival_step, 0] > 40
    assert passes_validation(scenario, plan, 100)
