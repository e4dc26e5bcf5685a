"""Scenarios and plans for tests that fly them."""

from dataclasses import replace

import numpy as np

from support.problems import planned
from zono_planner.plans.plan import Plan
from zono_planner.simulation.monte_carlo.campaign import Campaign
from zono_planner.simulation.monte_carlo.draws import draw
from zono_planner.simulation.monte_carlo.loop import ClosedLoop
from zono_planner.tube.certifier import Certifier


def plan_of(*aircraft):
    """A plan for the place and time of `paper` that holds these flights or refusals."""
    _, plan = planned()
    return Plan(plan.origin, plan.time, plan.dt, plan.altitude, aircraft)


def scaled(plan, factor):
    """The plan with every tube scaled about its nominal."""

    def scale(flight):
        centres = flight.states[:, None, :2]
        return replace(flight, tube=centres + factor * (flight.tube - centres))

    return replace(plan, aircraft=tuple(map(scale, plan.flights)))


def errors(scenario, plan, flights, bias):
    """(F, N+1, 2) how far the flights of the first aircraft are from its nominal."""
    outcome = Campaign(scenario, plan, bias, seed=0).fly(range(flights))[0]
    return outcome.tracks - plan.flights[0].states[:, :2]


def supports(flight, directions):
    """(N+1, D) how far the tube reaches from the nominal along each direction (D, 2)."""
    return np.max((flight.tube - flight.states[:, None, :2]) @ directions.T, axis=1)


def noiseless(case, bounded):
    """The draws of these bounded errors, with no Gaussian noise at all."""
    draws = draw(case, bounded, np.random.default_rng(0))
    start, wind, vehicle = case.flight.initial, case.settings.wind, case.settings.vehicle
    constants, noises = (
        bounded.constants,
        ("process_noise", "range_noise", "gauss_markov", "rate_noise"),
    )
    return replace(
        draws,
        **{name: np.zeros(getattr(draws, name).shape) for name in noises},
        initial=constants[:, : len(start.constants)] @ start.constants,
        compass=0 * draws.compass + np.radians(vehicle.compass_error_deg) * constants[:, 3:],
        wind_errors=0 * draws.wind_errors + wind.error * constants[:, None, :2],
    )


def flown(case, draws, traced=True):
    """The tracks (F, N+1, 2) and their times (F, N+1), from the compiled loop."""
    times = np.empty((len(draws.initial), case.flight.steps + 1))
    tracks = np.empty((*times.shape, 2))
    ClosedLoop(case, draws, casts_rays=traced).fly(tracks, times)
    return tracks, times


def offset_reaches(scenario, flight, directions):
    """(N+1, D) the part of a timed tube's reach that its known offsets make."""
    sets = Certifier(scenario).replay(flight, range(flight.steps + 1))
    along = np.array([known.offsets[:, :2] @ directions.T for known in sets])
    return (np.abs(along.sum(axis=1)) + np.abs(along).sum(axis=1)) / 2
