from dataclasses import replace

import numpy as np
import pytest

from support.flown import errors, flown, noiseless, supports
from support.problems import among, planned, tuned
from zono_planner import Aircraft, Planner, Pose, validate
from zono_planner.simulation.monte_carlo.adversary import worst_errors
from zono_planner.simulation.monte_carlo.case import SimulationCase
from zono_planner.simulation.monte_carlo.draws import no_errors
from zono_planner.simulation.rays import RayTracer
from zono_planner.tube.certifier import Certifier

EASTWARD = Aircraft("uas1", Pose(-400, 0, 0.0), Pose(400, 0, 0.0))


def pushed(case, shares, winds):
    """Fly the bounded errors with no noise, and return (F, N+1, 2) what they add to the track."""
    calm = no_errors(case, len(shares) + 1)
    bounded = replace(
        calm,
        bias_fractions=np.concatenate([shares, calm.bias_fractions[:1]]),
        disturbances=np.concatenate([winds, calm.disturbances[:1]]),
        min_bias_bounds=case.signals.bias_bounds,
    )
    tracks, _ = flown(case, noiseless(case, bounded), traced=False)
    return tracks[:-1] - tracks[-1]


@pytest.mark.parametrize("direction", [(0.0, 1.0), (-0.6, 0.8), (1.0, 0.0)])
def test_no_change_of_one_second_of_signs_pushes_further(direction):
    scenario = tuned(planned()[0], gnss={"bias_floor": 1.0}, vehicle={"wind_bound": 0.3})
    flight = Planner(scenario).plan().flights[0]
    case, target = (
        SimulationCase(scenario, flight, RayTracer(scenario.city, scenario.settings)),
        300,
    )
    aims = np.full((1, flight.steps + 1, 2), np.nan)
    aims[0, target] = direction
    best, rng = worst_errors(case, aims, [target]), np.random.default_rng(0)
    shares, winds = (
        np.repeat(best.bias_fractions, 200, axis=0),
        np.repeat(best.disturbances, 200, axis=0),
    )
    for rival in range(1, 200):
        first, angle = rng.integers(target - 100, target), rng.uniform(0, 7)
        if rival % 2:
            shares[rival, first : first + 5, rng.integers(shares.shape[2])] *= -1
        else:
            winds[rival, first : first + 5] = np.cos(angle), np.sin(angle)
    reached = pushed(case, shares, winds)[:, target] @ direction
    assert reached[0] > reached.max() - 0.005
    assert reached[0] > reached.min() + 0.1
    assert 1 < reached[0] < supports(flight, np.array([direction]))[target, 0]


@pytest.mark.parametrize("side", [1, -1])
def test_flights_are_pushed_towards_the_nearest_obstacle(side):
    open_sky = among(aircraft=[EASTWARD], gnss={"bias_floor": 3.0})
    plan = Planner(open_sky).plan()
    zone = among(((190, side * 30, 210, side * 50), 0), gnss={"bias_floor": 3.0})
    north = errors(zone, plan, 100, "worst").mean(axis=0)[:, 1]
    beside = np.abs(plan.flights[0].states[:, 0] - 200) < 10
    assert (side * north[beside]).min() > 3
    clearances = {
        bias: validate(zone, plan, 100, bias=bias).aircraft[0].least_clearance
        for bias in ("worst", "none")
    }
    assert clearances["worst"] < clearances["none"] - 3


def test_aircraft_are_pushed_towards_each_other():
    abreast = replace(EASTWARD, name="uas2", start=Pose(400, 45, np.pi), goal=Pose(-400, 45, np.pi))
    scenario = among(aircraft=[EASTWARD, abreast], vehicle={"wind_bound": 0.5})
    plan = Planner(scenario).plan()
    worst, none = (validate(scenario, plan, 100, bias=bias) for bias in ("worst", "none"))
    assert worst.aircraft[0].least_separation < none.aircraft[0].least_separation - 4


def test_the_worst_wind_reaches_the_edge_of_the_tubes_bounded_part():
    scenario = among(aircraft=[EASTWARD], vehicle={"wind_bound": 1.0})
    flight, target = Planner(scenario).plan().flights[0], 250
    case = SimulationCase(scenario, flight, RayTracer(scenario.city, scenario.settings))
    aims = np.full((2, flight.steps + 1, 2), np.nan)
    aims[:, target] = np.eye(2)
    best = worst_errors(case, aims, [target] * 2)
    reached = np.diag(pushed(case, best.bias_fractions, best.disturbances)[:, target])
    bounded = np.sqrt(np.diag(Certifier(scenario).uncertainty_at(flight, target).ellipsoid)[:2])
    assert (0.9 * bounded < reached).all()
    assert (reached <= bounded).all()
