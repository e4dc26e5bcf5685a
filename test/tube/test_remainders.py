"""Each term that the linear model leaves out, against the nonlinear model itself."""

from dataclasses import replace

import numpy as np
import pytest

from support.flown import supports
from support.outside import fly
from support.problems import aircraft, among, planned, tuned
from zono_planner import Planner, load_scenario, validate
from zono_planner.model.feedback import body_frame_gain
from zono_planner.model.motion import Motion
from zono_planner.model.uncertainty import Uncertainty
from zono_planner.plans.refusal import Cause
from zono_planner.settings.sections import Settings
from zono_planner.simulation.judge import outside_tube
from zono_planner.tube.certifier import Certifier
from zono_planner.tube.cross_section import AXES
from zono_planner.tube.recursion.signal_set import SignalSet
from zono_planner.tube.recursion.timed_step import TimedStep
from zono_planner.tube.risk import input_margin_sigmas

ALPHA = 5.0
QUIET = {
    "position_variance": 1e-6,
    "yaw_variance": 1e-8,
    "initial_position_variance": 1e-4,
    "initial_yaw_variance": 1e-8,
}


def windy():
    return load_scenario("paper-windy").settings


def with_yaw_error(settings, size, truth, estimate, sigma=0.0):
    """A set with nothing in it but an error of the yaw: bounded, and of the filter by `sigma`."""
    generator, covariance = np.zeros((1, 2 * size)), np.zeros((2 * size, 2 * size))
    generator[0, [2, size + 2]] = truth, estimate - truth
    covariance[size + 2, size + 2] = sigma**2
    p = Uncertainty.initial(settings).filter_covariance
    return Uncertainty(p, covariance, 0 * covariance, generator)


def stepped(settings, start, signals=None):
    """The step and its set after one step due east."""
    speed, step = settings.vehicle.speed, TimedStep(settings, 4)
    states = np.array([[0, 0, 0, speed, 0], [speed * settings.model.dt, 0, 0, speed, 0.0]])
    step.load(start.packed())
    step.advance(states, np.array([[speed, 0.0]]), 0, ALPHA, signals or SignalSet(4))
    return step, Uncertainty.unpacked(step.save())


@pytest.mark.parametrize("size", [3, 7])
def test_the_remainder_bounds_the_models_own_linearisation_error_closely(size):
    settings, rng, shares = windy() if size == 7 else Settings(), np.random.default_rng(0), []
    motion, speed = Motion(settings, 0.2, size), settings.vehicle.speed
    for yaw, yaw_error, speed_error in rng.uniform((-4, 0.05, 0), (4, 0.7, 5), (100, 3)):
        motion.linearise(yaw, speed)
        bounds = [
            motion.linearisation_error_bound(axis, speed, speed_error, yaw_error)
            for axis in range(2)
        ]
        worst = np.zeros(2)
        for turned, faster in np.array([(1, 1), (1, -1), (-1, 1), (-1, -1)]):
            nominal = np.array([0, 0, yaw, speed, 0, 0, 0.0])
            error = np.array([0, 0, turned * yaw_error, faster * speed_error, 0, 0, 0])
            moved = nominal + error
            motion.advance(nominal, speed, 0.0)
            motion.advance(moved, speed + error[3], 0.0)
            linear = motion.a.array @ error[:size] + motion.b.array[:, 0] * error[3]
            left_out = complex(*(moved - nominal)[:2] - linear[:2])
            left_out *= np.exp(-1j * yaw) if size == 7 else 1
            worst = np.maximum(worst, np.abs([left_out.real, left_out.imag]))
        shares.append(worst / bounds)
    assert np.max(shares) <= 1 + 1e-9
    assert np.median(shares) > 0.6


@pytest.mark.parametrize("size", [3, 7])
def test_a_step_adds_the_forward_distance_that_a_yaw_error_loses(size):
    settings = windy() if size == 7 else Settings()
    settings = replace(settings, model=replace(settings.model, **QUIET))
    _, after = stepped(settings, with_yaw_error(settings, size, 0.5, 0.5))
    lost = settings.vehicle.speed * settings.model.dt * (1 - np.cos(0.5))
    assert lost <= ALPHA * after.covariance[0, 0] ** 0.5 < 1.2 * lost


def test_a_step_carries_the_mean_distance_that_a_noisy_yaw_loses():
    settings, sigma = Settings(), 0.1
    start = Uncertainty.gaussian(np.diag([1e-9, 1e-9, sigma**2]))
    yaws = np.random.default_rng(0).normal(0, sigma, 200_000)
    lost = 15 * 0.2 * (1 - np.cos(yaws)).mean()
    assert stepped(settings, start)[1].offsets[:, 0].sum() == pytest.approx(-lost, rel=0.02)


def test_a_step_adds_what_the_linearised_range_rates_leave_out():
    settings, signals, sigma = windy(), SignalSet(4), 0.02
    sights = [(1, 0.8, 0.0), (2, -0.8, 0.0), (3, 0.0, 0.8), (4, 0.0, -0.8)]
    signals.fill((number, east, north, 3.0, 0.0, 1e-4) for number, east, north in sights)
    variances = []
    for yaw in (0.0, 0.5):
        _, after = stepped(settings, with_yaw_error(settings, 7, yaw, yaw, sigma), signals)
        variances.append(after.covariance[7 + 5, 7 + 5])  # Of the wind's estimate, ahead.
    left_out = settings.vehicle.speed * (np.cos(0.5) - np.cos(0.5 + sigma))
    assert np.sqrt(variances[1] - variances[0]) >= 0.95 * left_out


@pytest.mark.parametrize(("spare", "fails"), [(0.9, True), (1.1, False)])
def test_the_speed_that_a_crab_loses_counts_towards_the_limit(spare, fails):
    settings, crab = windy(), 0.3
    speed = settings.vehicle.speed
    assert body_frame_gain(settings)[0, 2] == 0  # The linear feedback asks for no speed.
    vehicle = replace(settings.vehicle, max_speed=speed + spare * speed * (1 - np.cos(crab)))
    settings = replace(settings, vehicle=replace(vehicle, max_turn_rate=2.0))
    step, _ = stepped(settings, with_yaw_error(settings, 7, crab, crab))
    assert step.failure == (Cause.INPUTS if fails else 0)


def test_a_new_forecast_keeps_what_the_old_forecasts_error_has_done():
    scenario, plan = planned("paper-windy")
    before = Certifier(scenario).uncertainty_at(plan.flights[0], 15)
    after = before.with_new_forecast(scenario.settings)

    def reach(known):
        wind = np.linalg.norm(known.constants[:2, :2] @ AXES.T, axis=0)
        return np.abs(known.generators[:, :2] @ AXES.T).sum(axis=0) + wind

    assert np.linalg.norm(before.constants[:2, :2]) > 0.5
    assert (reach(after) >= reach(before) - 1e-12).all()


@pytest.mark.parametrize(
    ("model", "vehicle"),
    [({"dt": 1.0}, {}), (QUIET, {}), (QUIET | {"dt": 1.0}, {"turn_lag": 1.0, "speed_lag": 2.0})],
    ids=["long steps", "little noise", "long steps with lags"],
)
def test_the_tube_of_a_hold_holds_arcs(model, vehicle):
    scenario = among(model=model, vehicle=vehicle | {"turn_radius": 60.0})
    plan = Planner(scenario).plan(aircraft((-300, 0, 0), (0, 0, 0), hold=40.0))
    assert validate(scenario, plan, 200, bias="worst").aircraft[0].left_tube == 0


@pytest.mark.parametrize("arcs", [False, True])
def test_an_outside_simulator_stays_inside_with_straight_steps_and_with_arcs(arcs):
    quiet = {"position_variance": 1e-6, "yaw_variance": 1e-8}
    scenario = among(model=quiet | {"dt": 1.0}, vehicle={"turn_radius": 60.0})
    [flight] = Planner(scenario).plan(aircraft((-300, 0, 0), (0, 0, 0), hold=40.0)).flights
    track = fly(scenario, flight, 0, arcs=arcs)[0][:, :2]
    assert not outside_tube(flight.tube, track).any()
    off = np.abs((track - flight.states[:, :2]) @ AXES.T) / supports(flight, AXES)
    assert (off[30:].max() > 0.6) == arcs


def test_a_precise_receiver_with_two_satellites_keeps_its_risk():
    scenario = among(gnss={"elevation_mask_deg": 35.0, "range_rate_variance": 5e-5})
    [flight] = Planner(scenario).plan(aircraft((-300, 0, 90), (200, 100))).flights
    scenario = scenario.tracking(flight.satellites[:2])
    plan = Planner(scenario).plan(aircraft((-300, 0, 90), (200, 100), hold=20.0))
    assert validate(scenario, plan, 300, bias="worst").aircraft[0].left_tube == 0


def test_the_margin_of_the_inputs_follows_the_risk_and_the_length_of_the_gusts():
    def sigmas(**changes):
        return input_margin_sigmas(tuned(planned("paper-windy")[0], **changes).settings)

    assert sigmas(risk={"probability": 0.0027}) == 3
    assert sigmas(risk={"probability": 1e-6}) == pytest.approx(4.753, abs=1e-3)
    assert sigmas(tube={"input_sigmas": 0.0}) == pytest.approx(3.090, abs=1e-3)
    assert sigmas(tube={"input_sigmas": 6.0}) == 6
    assert sigmas(wind={"gust_time": 600.0}) == pytest.approx(3.899, abs=1e-3)
