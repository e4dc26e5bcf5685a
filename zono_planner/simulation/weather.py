"""Random draws and time constants with which the simulators make wind and pseudorange errors."""

import numpy as np

from zono_planner.arrays import Array

BIAS_HOLD_S = 5.0
"""Seconds for which a simulated multipath bias stays at the same fraction of its maximum."""
DISTURBANCE_DURATION_S = 20.0
"""Seconds for which a simulated wind disturbance, added to the gusts, keeps its direction."""
SPEED_LAG_RANGE_S = (1.0, 5.0)
"""The range of the random time constant with which a simulated airspeed follows its command."""


def random_points_in_unit_disc(count: int, rng: np.random.Generator) -> Array:
    """Return (count, 2) points that are uniform in the unit disc."""
    squared_radii, circle_fractions = rng.random((2, count))
    angles = 2 * np.pi * circle_fractions
    return np.sqrt(squared_radii)[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])


def gauss_markov_step(
    values: Array, sigma: float, correlation_steps: float, rng: np.random.Generator
) -> Array:
    """Return the next values of a first-order Gauss-Markov series.

    `sigma` is the stationary standard deviation. The correlation time is `correlation_steps` steps.
    """
    rho = np.exp(-1 / correlation_steps)
    return rho * values + np.sqrt(1 - rho * rho) * sigma * rng.standard_normal(values.shape)


def gauss_markov(
    first: Array, sigma: float, correlation_steps: float, length: int, rng: np.random.Generator
) -> Array:
    """Return Gauss-Markov series (flights, length, components) that begin with `first`.

    `first` is (flights, components). See `gauss_markov_step` for `sigma` and `correlation_steps`.
    """
    rho = np.exp(-1 / correlation_steps)
    series = rng.standard_normal((length, *first.shape))
    series *= np.sqrt(1 - rho * rho) * sigma
    series[0] = first
    for k in range(1, length):
        series[k] += rho * series[k - 1]
    return np.moveaxis(series, 0, 1)
