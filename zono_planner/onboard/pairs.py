"""The integrity test: do two satellites disagree by more than the model allows?

The innovation of satellite i is νᵢ = receiver clock offset − Cᵢx̃ + biasᵢ + noiseᵢ. Cᵢ is the
range's Jacobian, |biasᵢ| ≤ bᵢ, and σᵢ is the standard deviation of the noise. The filter's error x̃
is a Gaussian of covariance V whose mean lies in an ellipsoid of shape matrix E. σ_slow is the
standard deviation of a satellite's slowly varying range error.

The clock drops out of νᵢ − νⱼ. With d = Cᵢ − Cⱼ, and sums over the last n epochs, the pair's score
in standard deviations is

    ( |Σ (νᵢ − νⱼ)| − Σ (bᵢ + bⱼ + √(dᵀEd)) ) / ( √(Σ (σᵢ² + σⱼ²)) + Σ (√(dᵀVd) + √2 σ_slow) )

If the biases and the mean of x̃ are within their bounds, the score exceeds a threshold k no more
often than |N(0, 1)| does. The denominator adds standard deviations, not variances, so this holds
for any correlation of x̃ over time or with past errors.
"""

from collections import deque
from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from zono_planner.arrays import Array
from zono_planner.onboard.observation import ErrorBound, Observation

MAX_SUMMED_EPOCHS = 10
"""The most epochs that are summed. Long sums detect small faults; short sums detect new ones."""
KNOWN_CLOCK = "clock"
"""The name of a dummy satellite with ν = 0 and no error, added if the clock offset is known.

Pairing a real satellite with it tests that satellite's innovation alone.
"""

_ABSENT = (np.nan,) * 5
"""The values (ν, b, σ², C east, C north) of a satellite that an epoch lacks."""


class PairTest:
    """Stores the last epochs, and scores every pair of satellites that share a receiver clock."""

    def __init__(self) -> None:
        self._epochs: deque[dict[str, Sequence[float]]] = deque(maxlen=MAX_SUMMED_EPOCHS)
        self._error_matrices: deque[Array] = deque(maxlen=MAX_SUMMED_EPOCHS)

    def add_and_score(
        self,
        observation: Observation,
        bias_bounds: Array,
        filter_error: ErrorBound,
        slow_sigma: float = 0.0,
    ) -> tuple[list[str], Array]:
        """Add an epoch. Return the names of the S satellites tested, and the scores (S, S).

        A satellite is tested unless its bias bound is NaN.

        A pair's score is the highest over sums of 1 to `MAX_SUMMED_EPOCHS` epochs. It is −∞ if the
        two satellites cannot be compared.
        """
        table = np.column_stack(
            [
                observation.innovations,
                bias_bounds,
                observation.noise_variances,
                observation.jacobian,
            ]
        ).tolist()
        values_by_name = {
            observation.names[i]: table[i] for i in np.flatnonzero(~np.isnan(bias_bounds))
        }
        if observation.is_clock_known:
            values_by_name[KNOWN_CLOCK] = [0.0] * 5
        self._epochs.appendleft(values_by_name)
        self._error_matrices.appendleft(filter_error.horizontal())  # E and V, east-north.

        names = list(values_by_name)
        # Each constellation has its own clock offset. A name's first letter is the constellation.
        clocks = np.array(["" if observation.is_clock_known else name[0] for name in names])
        first, second = np.nonzero(np.triu(clocks[:, None] == clocks, 1))
        scores = np.full((len(names), len(names)), -np.inf)
        if len(first):
            past = np.array(
                [[epoch.get(name, _ABSENT) for name in names] for epoch in self._epochs]
            )
            error_matrices = np.array(self._error_matrices)
            scores[first, second] = pair_scores(
                past[:, first], past[:, second], error_matrices, slow_sigma
            )
        return names, np.maximum(scores, scores.T)


def pair_scores(one: Array, other: Array, error_matrices: Array, slow_sigma: float = 0.0) -> Array:
    """Return the scores (..., P) of P pairs over n epochs, the newest first.

    `one` and `other` (..., n, P, 5) hold (ν, b, σ², C east, C north) for each pair's two
    satellites, or NaN where a satellite was absent. `error_matrices` (n, 2, 2, 2) holds two 2×2
    matrices for each epoch: the east-north blocks of E and of V.
    """
    difference, total = one - other, one + other
    d = difference[..., None, :, 3:]
    quadratic_forms = ((d @ error_matrices) * d).sum(axis=-1)  # dᵀEd and dᵀVd.
    mean_bound, filter_sigma = np.moveaxis(np.sqrt(np.abs(quadratic_forms)), -2, 0)
    terms = [
        difference[..., 0],
        total[..., 1] + mean_bound,
        total[..., 2],
        filter_sigma + 2**0.5 * slow_sigma,
    ]
    sums = np.where(np.isnan(total[..., 1]), 0, terms).cumsum(axis=-2)
    innovation_sum, bound, noise_variance, correlated_sigma = sums
    total_sigma = np.sqrt(noise_variance) + correlated_sigma
    scores = ((np.abs(innovation_sum) - bound) / total_sigma).max(axis=-2)
    return np.where(np.isnan(scores), np.inf, scores)  # An undefined score fails the test.


def score_threshold(pair_count: int, false_alarm_rate: float) -> float:
    """Return the threshold k for this false-alarm probability, over all pairs and sum lengths."""
    return -NormalDist().inv_cdf(false_alarm_rate / (2 * MAX_SUMMED_EPOCHS * max(pair_count, 1)))
