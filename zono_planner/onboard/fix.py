"""A position from a single epoch, given only if redundant pseudoranges can check it (RAIM).

Weighted least squares gives the position. Baarda's w-test excludes the pseudoranges that disagree,
one at a time, and solution separation gives the bound on the error.
"""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np
from numpy.typing import ArrayLike, NDArray

from zono_planner.arrays import Array

_W_LIMIT_IF_POSITIVE, _W_LIMIT_IF_NEGATIVE = 2.0, 6.0
"""The w-test's limits for a positive and for a negative residual, in standard deviations.

The first is tighter, because a reflection always lengthens a pseudorange, and faults that shorten
one are rare.
"""
_BOUND_SIGMAS = 5.0
"""How many standard deviations of noise the error bound includes."""
_CONVERGED_STEP = 100.0
"""The iteration ends when a step is under this many metres. Linearising then errs by < 0.3 mm."""
_DIVERGED_STEP = 2e7
"""The iteration has diverged if a step is longer than this many metres."""
_MAX_ITERATIONS = 10


class NoFix(StrEnum):
    """Why an epoch gives no fix."""

    TOO_FEW = "too few satellites to check a fix"
    INCONSISTENT = "pseudoranges that disagree"
    BOUND_TOO_WIDE = "too wide an error bound"


@dataclass(frozen=True, eq=False)
class Fix:
    """A checked position."""

    position: Array
    """(3,) east, north and up."""
    covariance: Array
    """(2, 2) of east and north, from the noise alone."""
    bound: float
    """A bound on the horizontal error, in metres.

    It holds even if one used pseudorange is faulty.
    """
    used: NDArray[np.bool_]
    """For each pseudorange, whether it was used."""


def sigmas_from_cn0(sin_elevations: Array, cn0: Array, zenith_variance: float) -> Array:
    """Return each pseudorange's standard deviation σ, from sin(elevation) and C/N0 in dB-Hz.

    Use this model when no flight plan supplies the pseudoranges' variances.

    σ² = 2.25 / sin(elevation) + 10^((40 − C/N0) / 10), which is fitted to real receivers. Where
    C/N0 is NaN, σ² = `zenith_variance` / sin²(elevation).
    """
    sin_elevations = np.maximum(sin_elevations, 0.01)
    fitted = 2.25 / sin_elevations + 10 ** ((40 - np.clip(cn0, 0, 60)) / 10)
    return np.sqrt(np.where(np.isnan(cn0), zenith_variance / sin_elevations**2, fitted))


def solve_fix(
    satellites: Array,
    pseudoranges: Array,
    sigmas: Array,
    clock_labels: ArrayLike | None,
    guess: Array,
    *,
    max_bound: float = np.inf,
    height_sigma: float = 0.01,
) -> Fix | NoFix:
    """Return the fix from S pseudoranges, or the reason why there is none.

    `satellites` (S, 3) and the initial position `guess` (3,) are in the same east-north-up frame.
    The height of `guess` counts as a measurement with the standard deviation `height_sigma`. The
    default holds the height fixed, and a large value lets it be solved for.

    A pseudorange whose σ is NaN is not used. Pseudoranges with the same label in `clock_labels`
    (S,) share one unknown receiver clock offset. If `clock_labels` is None, the clock is perfect.

    A fix needs one pseudorange more than it has unknowns, and two more once a pseudorange has been
    excluded. At most half of the pseudoranges may be excluded. The error bound must not exceed
    `max_bound` metres.
    """
    used = np.isfinite(pseudoranges + satellites.sum(axis=1)) & np.isfinite(sigmas) & (sigmas > 0)
    labels = np.asarray([] if clock_labels is None else clock_labels)
    if labels.size:
        has_clock = labels.reshape(-1, 1) == np.unique(labels)
    else:
        has_clock = np.zeros((len(used), 0), dtype=bool)
    model = _Model(satellites, pseudoranges, sigmas, has_clock, guess, height_sigma)
    for excluded_count in range(used.sum() // 2 + 1):
        # A pseudorange that shares its clock with no other says nothing about the position.
        lone_clocks = model.has_clock[used].sum(axis=0) == 1
        used &= ~model.has_clock[:, lone_clocks].any(axis=1)
        clock_count = model.has_clock[used].any(axis=0).sum()
        degrees_of_freedom = used.sum() - (2 + clock_count)  # The 2 unknowns are east and north.
        if degrees_of_freedom < (2 if excluded_count else 1):
            return NoFix.INCONSISTENT if excluded_count else NoFix.TOO_FEW
        try:
            solution, has_converged = model.solve(used)
        except np.linalg.LinAlgError:
            return NoFix.BOUND_TOO_WIDE
        fault_scores = solution.fault_scores()
        if has_converged and fault_scores.max() <= 0:
            bound = solution.bound()
            fix = Fix(solution.position, solution.covariance, bound, used)
            return fix if bound <= max_bound else NoFix.BOUND_TOO_WIDE
        used[np.flatnonzero(used)[fault_scores.argmax()]] = False
    return NoFix.INCONSISTENT


@dataclass(frozen=True, eq=False)
class _Solution:
    """One least-squares step on the U pseudoranges in use, each in units of its σ."""

    position: Array
    covariance: Array
    gain: Array
    """(2, U) how far an error of 1σ in each pseudorange moves the fix east and north."""
    residuals: Array
    redundancy: Array
    """(U,) the fraction of each pseudorange's error that shows in its residual."""

    def fault_scores(self) -> Array:
        """Return w² − limit² for each pseudorange. A positive score fails the w-test.

        w is the residual divided by its own standard deviation.
        """
        limits = np.where(self.residuals > 0, _W_LIMIT_IF_POSITIVE, _W_LIMIT_IF_NEGATIVE)
        return self.residuals**2 / self.redundancy - limits**2

    def bound(self) -> float:
        """Return max |x − xᵢ| + 5 √trace Pᵢ, where the fix (xᵢ, Pᵢ) omits pseudorange i."""
        influence = np.hypot(*self.gain)
        separations = influence * np.abs(self.residuals) / self.redundancy
        subset_sigmas = np.sqrt(np.abs(np.trace(self.covariance)) + influence**2 / self.redundancy)
        return float(np.max(separations + _BOUND_SIGMAS * subset_sigmas))


@dataclass(frozen=True, eq=False)
class _Model:
    """The model pseudorange = range + clock, with the height of `guess` as one more measurement."""

    satellites: Array
    pseudoranges: Array
    sigmas: Array
    has_clock: NDArray[np.bool_]
    """(S, K) true where pseudorange s contains the receiver clock offset k."""
    guess: Array
    height_sigma: float

    def solve(self, used: NDArray[np.bool_]) -> tuple[_Solution, bool]:
        """Iterate, and return the solution and whether it converged.

        If it did not, return the first step's solution, whose residuals still show the outlier.
        """
        position = self.guess
        first = solution = self._step(used, position)
        for _ in range(_MAX_ITERATIONS):
            step = np.linalg.norm(solution.position - position)
            if step < _CONVERGED_STEP:
                return solution, True
            if not step < _DIVERGED_STEP:
                break
            position = solution.position
            solution = self._step(used, position)
        return first, False

    def _step(self, used: NDArray[np.bool_], position: Array) -> _Solution:
        offsets = position - self.satellites[used]
        ranges = np.linalg.norm(offsets, axis=1)
        has_clock = self.has_clock[used][:, self.has_clock[used].any(axis=0)]
        innovations = self.pseudoranges[used] - ranges
        # Remove most of each clock offset first, since a large offset would cost precision.
        mean_per_clock = innovations @ has_clock / has_clock.sum(axis=0)
        innovations -= has_clock @ mean_per_clock
        sigmas = np.append(self.sigmas[used], self.height_sigma)
        rows = np.column_stack([offsets / ranges[:, None], has_clock])
        height_row = np.eye(rows.shape[1])[2]
        design = np.vstack([rows, height_row]) / sigmas[:, None]
        innovations = np.append(innovations, self.guess[2] - position[2]) / sigmas

        covariance = np.linalg.inv(design.T @ design)
        gain = covariance @ design.T
        step = gain @ innovations
        residuals = innovations - design @ step
        redundancy = np.maximum(1 - (design * gain.T).sum(axis=1), 1e-12)
        return _Solution(
            position + step[:3], covariance[:2, :2], gain[:2, :-1], residuals[:-1], redundancy[:-1]
        )
