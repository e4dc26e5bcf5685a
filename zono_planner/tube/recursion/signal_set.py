"""The satellites that one step of a tube uses, with the bounds on their errors.

The tube is the predicted set of an aircraft's positions. The time at which the aircraft reaches a
step may be known only within an interval. The satellites move during that interval, so their lines
of sight are sampled at several instants.
"""

from collections.abc import Iterable

import numpy as np

from zono_planner.model import measurements
from zono_planner.model.measurements import Measurements

SKY_INTERVAL_S = 300.0
"""The time between the instants at which the lines of sight are sampled."""
MAX_INSTANTS = 38
"""The most instants for one step: enough for an interval of three hours, with both its ends."""
AT_EARLIEST, AT_LATEST = 0, 1
"""The indices of the instants at the two ends of the interval."""


class SignalSet:
    """The first `count` entries of each array describe the satellites in use.

    `satellite` is the satellite's index in the ephemeris (`Sky.names`). `number` is its PRN plus
    100 times its constellation's index: 2 for G02, and 111 for E11. `sigma` is the standard
    deviation σ of the pseudorange, and `bound` is the bound b on its bias. `variance` is the
    variance that the filter assumes, (σ + b/3)², which treats b as three standard deviations.
    `rate_variance` is the variance of the range rate, or NaN if the range rate is not used.

    `east` and `north` are components of the unit vector to the satellite, with one row for each
    instant. Row 0 is for the earliest time of the step, and row 1 for its latest time. Further rows
    are for every `SKY_INTERVAL_S` after the earliest time. The first `instant_count` rows are in
    use.
    """

    def __init__(self, capacity: int) -> None:
        self.satellite, self.number = np.zeros((2, capacity), dtype=np.intp)
        self.sigma, self.bound, self.variance, self.rate_variance = np.zeros((4, capacity))
        self.east, self.north = np.zeros((2, MAX_INSTANTS, capacity))
        self.count, self.instant_count = 0, 2

    def fill(self, entries: Iterable[tuple[int, float, float, float, float, float]]) -> None:
        """Replace the satellites in use.

        Each entry is (number, east, north, sigma, bound, rate_variance). Its position in `entries`
        is stored as `satellite`.
        """
        self.count, self.instant_count = 0, 2
        for index, (number, east, north, sigma, bound, rate_variance) in enumerate(entries):
            self.add(index, number, east, north, sigma, bound, rate_variance)

    def add(
        self, satellite: int, number: int, east: float, north: float,
        sigma: float, bound: float, rate_variance: float,
    ) -> None:  # fmt: skip
        """Append a satellite, with the same line of sight at both ends of the interval.

        Nothing is appended if the arrays are full.
        """
        n = self.count
        if not 0 <= n < self.satellite.shape[0]:
            return
        self.satellite[n], self.number[n] = satellite, number
        self.east[0, n] = self.east[1, n] = east
        self.north[0, n] = self.north[1, n] = north
        self.sigma[n], self.bound[n], self.rate_variance[n] = sigma, bound, rate_variance
        self.variance[n] = measurements.inflated_variance(sigma, bound)
        self.count = n + 1

    def append_measurements_to(self, measured: Measurements, instant: int) -> None:
        """Append a compass measurement, the pseudoranges and the range rates to `measured`.

        The innovations are zero, because a prediction needs only the filter's gain and covariance.
        The lines of sight come from row `instant` of `east` and `north`. If that row is not in use,
        they come from row 1, the latest time.
        """
        row = instant if instant < self.instant_count else 1
        measured.add_compass(0.0)
        for s in range(self.count):
            number, east, north = self.number[s], self.east[row, s], self.north[row, s]
            noise_variance = self.sigma[s] * self.sigma[s]
            measured.add_range(
                0.0, number, east, north, noise_variance, self.variance[s], self.bound[s]
            )
            if self.rate_variance[s] > 0:
                measured.add_range_rate(0.0, number, east, north, self.rate_variance[s])
