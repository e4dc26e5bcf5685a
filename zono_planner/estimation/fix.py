"""A position from one epoch alone: the filter's measurement update, repeated on a wide prior."""

from dataclasses import dataclass

import numpy as np

from zono_planner.arrays import Array
from zono_planner.estimation.gain import kalman_gain, range_information
from zono_planner.estimation.observation import Epoch, Observation, PlannedStep

WIDE_PRIOR = np.diag([1e10, 1e10, np.pi**2 / 3])
"""The covariance of a state that is unknown."""

_WORST_VARIANCE = 1e6
"""m². A fix that is vaguer than this is none."""
_SIGMAS = 5.0
_ITERATIONS = 12
_MOST_DROPPED = 3


@dataclass(frozen=True, eq=False)
class Fix:
    """East and north, and the observation there."""

    position: Array
    observation: Observation
    consistent: bool
    """Whether every residual is within what its bias bounds and noise allow."""


def solve_fix(epoch: Epoch, guess: Array, planned: PlannedStep | None = None) -> Fix | None:
    """Return the fix, or None if the satellites do not determine one.

    Up to three satellites are dropped, the worst first, if that makes the rest consistent and
    leaves one more than a fix needs.
    """
    first = fix = _iterate(epoch, guess, planned, set())
    dropped: set[str] = set()
    while fix and not fix.consistent and len(dropped) < _MOST_DROPPED:
        if _redundancy(fix.observation) < 2:
            break
        residuals, sigmas, _ = _residuals(fix.observation)
        dropped.add(fix.observation.used[np.argmax(residuals / sigmas)])
        fix = _iterate(epoch, guess, planned, dropped)
    return fix if fix and fix.consistent else first


def _iterate(
    epoch: Epoch, position: Array, planned: PlannedStep | None, dropped: set[str]
) -> Fix | None:
    for _ in range(_ITERATIONS):
        here = None if planned is None else PlannedStep(position, planned.satellites)
        seen = epoch.observe(position, here).without(dropped)
        gain, covariance = _gain(seen)
        if not covariance[0, 0] + covariance[1, 1] < _WORST_VARIANCE:
            return None
        step = gain @ seen.innovations
        position = position + step
        if np.hypot(*step) < 1e-3:
            residuals, sigmas, bounds = _residuals(seen)
            return Fix(position, seen, bool(np.all(residuals <= bounds + _SIGMAS * sigmas)))
    return None


def _gain(seen: Observation) -> tuple[Array, Array]:
    gain, covariance = kalman_gain(WIDE_PRIOR, seen.jacobian, seen.variances, seen.clocks, np.inf)
    return gain[:2, :-1], covariance


def _residuals(seen: Observation) -> tuple[Array, Array, Array]:
    """Return |r|, and its deviation and bound, for the used satellites: r = R̂W(I − CL)ν."""
    used = ~np.isnan(seen.variances)
    variances = seen.variances[used]
    weights = range_information(variances, None if seen.clocks is None else seen.clocks[used])
    unexplained = np.eye(len(variances)) - seen.jacobian[used] @ _gain(seen)[0][:, used]
    projector = variances[:, None] * weights @ unexplained
    sigmas = np.sqrt(projector**2 @ seen.noise[used]) + 1e-3  # One that nothing checks has none.
    bounds = np.abs(projector) @ seen.bias_bounds[used]
    return np.abs(projector @ seen.innovations[used]), sigmas, bounds


def _redundancy(seen: Observation) -> int:
    clocks = 0 if seen.clocks is None else len({name[0] for name in seen.used})
    return len(seen.used) - 2 - clocks
