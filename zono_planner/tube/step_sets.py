"""The possible states of a planned flight, as one probabilistic zonotope for each step.

A probabilistic zonotope is a Gaussian whose mean may lie anywhere in a zonotope. It is the form
used by Shetty and Gao, "Trajectory Planning Under Stochastic and Bounded Sensing Uncertainties
Using Reachability Analysis".
"""

from dataclasses import replace

import numpy as np

from zono_planner.arrays import Array
from zono_planner.errors import InputError
from zono_planner.model.uncertainty import Uncertainty
from zono_planner.plans.assumptions import with_recorded_settings
from zono_planner.plans.plan import Flight
from zono_planner.plans.scenario import Scenario
from zono_planner.sets.probabilistic import ProbabilisticZonotope
from zono_planner.tube.certifier import Certifier
from zono_planner.tube.cross_section import AXES

_DISC_GENERATORS = AXES.T * np.tan(np.pi / 16)
"""The generators (2, 8) of the regular 16-gon round the unit disc.

`AXES` holds eight unit vectors, 22.5° apart.
"""


def step_sets(scenario: Scenario, flight: Flight) -> list[ProbabilisticZonotope]:
    """Return the set of the true east, north and yaw at each of a flight's N+1 steps.

    Only a flight with a planned time for each step (`guidance: timed`) has these zonotopes. The
    flight's `tube` stores only a polygon for each step, which encloses the likely positions.
    """
    if flight.guidance != "timed":
        raise InputError(
            f"under guidance: {flight.guidance} a step has no single probabilistic zonotope."
            " Use the polygons in the flight's `tube`"
        )
    # `Certifier` propagates the uncertainty along the route. Give it the flight's own settings.
    scenario = replace(
        scenario, settings=with_recorded_settings(flight.settings, scenario.settings)
    )
    uncertainties = Certifier(scenario).replay(flight, range(flight.steps + 1))
    return [_enclosing_set(*pair) for pair in zip(flight.states, uncertainties, strict=True)]


def _enclosing_set(state: Array, uncertainty: Uncertainty) -> ProbabilisticZonotope:
    """Return a probabilistic zonotope about a planned state that encloses an `Uncertainty`.

    The uncertainty is a Gaussian plus four bounded parts. Each bounded part becomes generators:

    - `generators` is already a zonotope.
    - `ellipsoid` is a shape matrix, whose Cholesky factor maps the unit ball to the ellipsoid. The
      ball is enclosed in a cylinder: a disc times a line segment.
    - `constants` holds the effects of four constant errors. The first two, the wind forecast's
      errors east and north, lie in a disc. The airspeed and compass errors each lie in a segment.
    - Each row of `offsets` is a vector v, and stands for a modelling error between zero and v.
    """
    # Enlarge the diagonal slightly, so that even a flat ellipsoid has a Cholesky factor.
    ellipsoid = uncertainty.ellipsoid[:3, :3] * (1 + 1e-9 * np.eye(3)) + 1e-18 * np.eye(3)
    cholesky, constants = np.linalg.cholesky(ellipsoid), uncertainty.constants[:, :3].T
    discs = [matrix[:, :2] @ _DISC_GENERATORS for matrix in (cholesky, constants) if matrix.size]
    # An offset is v/2 ± v/2, and each ± v/2 is a generator. The set must stay centred on the
    # planned state, so the sum of all the centres v/2 becomes one more generator.
    half_offsets = uncertainty.offsets[uncertainty.offsets.any(axis=1), :3].T / 2
    offsets = [half_offsets, half_offsets.sum(axis=1, keepdims=True)] if half_offsets.size else []
    segments = [uncertainty.generators[:, :3].T, cholesky[:, 2:], constants[:, 2:], *offsets]
    generators = np.hstack([*segments, *discs])
    # `slow.T @ slow` is the covariance due to slowly varying range errors.
    covariance = (uncertainty.covariance + uncertainty.slow.T @ uncertainty.slow)[:3, :3]
    return ProbabilisticZonotope(state, generators, covariance)
