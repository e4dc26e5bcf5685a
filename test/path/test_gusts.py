"""The width of a straight path's tube in gusts, compared with flights of the nonlinear simulator.

The path runs east along y = 0, so a flight's north coordinate is its cross-track error. α is the
number of standard deviations that the tube covers.
"""

from dataclasses import replace

import numpy as np
from scipy.signal import lfilter

from support.flown import flown, noiseless, supports
from support.problems import aircraft, in_open_country
from zono_planner import Planner
from zono_planner.simulation.judge import outside_tube
from zono_planner.simulation.monte_carlo.case import SimulationCase
from zono_planner.simulation.monte_carlo.draws import WEATHERVANE, draw, no_errors
from zono_planner.simulation.rays import RayTracer

LITTLE_NOISE = {
    "position_variance": 1e-6,
    "yaw_variance": 1e-8,
    "compass_variance": 1e-6,
    "initial_position_variance": 1e-4,
    "initial_yaw_variance": 1e-8,
}


def straight_flight(**keys):
    """Plan 400 m to the east with no bounded errors, and return the simulation's case."""
    scenario = in_open_country(aircraft((-200, 0, 0), (200, 0, 0)), preset="paper", **keys)
    [flight] = Planner(scenario).plan().flights
    return SimulationCase(scenario, flight, RayTracer(scenario.city, scenario.settings))


def final_half_width(case):
    """Return how far the tube reaches to the north of the last station."""
    return supports(case.flight, np.array([[0.0, 1.0]]))[-1, 0]


def final_errors(case, draws):
    """Fly the draws, and return each flight's cross-track error at the last station."""
    tracks, times = flown(case, draws, traced=False)
    assert np.isfinite(times).all()
    return tracks[:, -1, 1]


def random_tracks(case, flights, weathervane):
    """Return the tracks (F, N+1, 2) of an airframe in random gusts and noise."""
    bounded = no_errors(case, flights)
    bounded.parameter_fractions[:, WEATHERVANE] = weathervane
    return flown(case, draw(case, bounded, np.random.default_rng(0)), traced=False)[0]


def final_error_in_worst_gusts(case):
    """Return the largest final cross-track error that is found in gusts of α standard deviations.

    Such gusts are too rare to sample, so this searches for them, as the first-order reliability
    method does. The crosswind is a Gauss-Markov series, driven by one standard normal value in each
    epoch. Each iteration points the vector of those values along the error's gradient, and gives it
    the length α.
    """
    wind, epochs = case.settings.wind, case.epochs
    rho = np.exp(-case.settings.model.dt / wind.gust_time)
    # The first flight is unperturbed. Each other one perturbs one epoch after the start.
    perturbations = np.diag([0.0] + [0.02] * (epochs - 1))
    draws = noiseless(case, no_errors(case, epochs))
    normals, found = np.zeros(epochs), []
    for _ in range(12):
        crosswinds = lfilter([wind.gust * np.sqrt(1 - rho**2)], [1, -rho], normals + perturbations)
        winds = np.stack([np.zeros_like(crosswinds), crosswinds], axis=-1)
        errors = final_errors(case, replace(draws, wind_errors=winds))
        found.append(errors[0])
        gradient = errors - errors[0]
        normals = case.flight.alphas[-1] * gradient / np.linalg.norm(gradient)
    return np.max(found)


def test_the_tube_holds_the_worst_gusts_when_they_saturate_the_turn_rate():
    agile, saturating = (
        straight_flight(
            vehicle={"speed": 18, "turn_lag": 0.5, "max_turn_rate": max_turn_rate},
            wind={"gust": 1.0, "gust_time": 2.0},
            model=LITTLE_NOISE,
            gnss={"pseudorange_variance": 0.01, "range_rate_variance": 1e-4},
        )
        for max_turn_rate in (1.0, 0.11)
    )
    error = final_error_in_worst_gusts(saturating)
    assert error < final_half_width(saturating)
    # Saturation matters here: a tube that allows for none is too narrow.
    assert final_error_in_worst_gusts(agile) < final_half_width(agile) < error


def test_the_tube_holds_an_airframe_that_weathervanes_in_short_gusts():
    # An airframe that weathervanes keeps its ground velocity when the wind changes. So the gust at
    # the start carries it sideways long after that gust has ended. A poor compass, no range rates
    # and weak feedback make the correction slow.
    case = straight_flight(
        vehicle={"speed": 18, "turn_lag": 0.5, "max_turn_rate": 1.0},
        wind={"gust": 1.5, "gust_time": 0.3},
        model=LITTLE_NOISE | {"compass_variance": 5.0},
        gnss={"pseudorange_variance": 1.0},
        control={"position": 30.0},
    )
    tracks = random_tracks(case, 4000, weathervane=1.0)
    left_tube = outside_tube(case.flight.tube, tracks).any(axis=1)
    assert left_tube.mean() <= case.settings.risk.probability
    # Weathervaning matters here: an airframe that only drifts with the gusts strays much less.
    drifting = random_tracks(case, 500, weathervane=0.0)
    assert tracks[..., 1].std(axis=0).max() > 1.5 * drifting[..., 1].std(axis=0).max()
