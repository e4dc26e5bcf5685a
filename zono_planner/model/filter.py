"""The Kalman filter. The planner, the simulators and the aircraft all use this code."""

import numpy as np

from zono_planner.model.matrix import Matrix
from zono_planner.model.measurements import Measurements
from zono_planner.model.motion import Motion
from zono_planner.model.states import CLIMB
from zono_planner.settings.sections import Settings

CLOCKS = 8
"""The number of receiver clock terms: an offset and a drift for each of four constellations."""


class Filter:
    """The estimate x̂ with its covariance P and, after `correct`, the gain L and M = I − LC.

    The correction is computed from the information CᵀWC (Anderson and Moore, "Optimal Filtering",
    section 6.3). P and L do not depend on the measured values, only on where the models were
    linearised. So the planner can compute them before the flight.

    A is the motion's Jacobian and Q its noise. C is the measurement Jacobian, R̂ the assumed
    measurement variances, W the weight matrix, and ν the innovation. The attribute `i_minus_kc` is
    M: its name uses the other common letter, K, for the gain L. `measurements` holds the
    measurements of this step.

    The receiver's clock terms are not states. Each step eliminates them, by choosing W so that
    their values have no effect. For each clock term, `clock_means` holds the weighted mean of the
    rows of C that contain the term, and `clock_weights` the total weight of those rows.

    If `measurements.is_climb_unknown`, the vertical speed is eliminated too. It uses column CLIMB
    of C and row CLIMB of `gain`. These lie beyond the states, in padding that a `Matrix` allocates.
    """

    def __init__(self, settings: Settings, size: int, satellites: int) -> None:
        self.measurements = Measurements(settings, size, satellites)
        self.state = np.zeros(size)
        self.covariance, self.i_minus_kc = Matrix(size, size), Matrix(size, size)
        self.gain, self.scratch = Matrix(size, self.measurements.capacity), Matrix(size, size)
        self.clock_means, self.clock_weights = Matrix(CLOCKS, size), np.zeros(CLOCKS)

    def predict(self, motion: Motion) -> None:
        """P ← A P Aᵀ + Q, and begin the next step's measurements."""
        self.covariance.congruence(motion.a, 0)  # A P Aᵀ, where A acts on P from index 0 on.
        for i in range(motion.size):
            self.covariance.at[i, i] += motion.assumed_noise[i]
        self.measurements.clear()

    def weigh_by_distance(self, relative_distance: float, variance: float) -> None:
        """Weight this filter step by the distance flown in it. Call this after `predict`.

        `relative_distance` is that distance, divided by the spacing of the planned path's points.
        It scales both the pseudoranges' weights and the position's process noise. A pseudorange
        bias then moves the estimate by the same amount for each metre flown, at any ground speed.

        `variance` is the unscaled process noise of the position, which `predict` has already added.
        """
        self.measurements.range_weight = relative_distance
        for axis in range(2):
            self.covariance.at[axis, axis] += (relative_distance - 1) * variance

    def correct(self) -> None:
        """M ← (I + P CᵀWC)⁻¹, P ← M P, L ← P CᵀW and x̂ ← x̂ + Lν."""
        self._weigh_rows()  # `gain` holds CᵀW until it is multiplied by P below.
        # `x.multiply(a, b, 0)` sets x to the product a @ b, using x and b from row 0 on.
        self.scratch.multiply(self.gain, self.measurements.jacobian, 0)  # CᵀWC
        self.scratch.multiply(self.covariance, self.scratch, 0)  # P CᵀWC
        for i in range(self.scratch.rows):
            self.scratch.at[i, i] += 1.0
        self.i_minus_kc.invert(self.scratch)
        self.covariance.multiply(self.i_minus_kc, self.covariance, 0)
        self.gain.multiply(self.covariance, self.gain, 0)
        for i in range(self.gain.rows):
            for row in range(self.gain.columns):
                self.state[i] += self.gain.at[i, row] * self.measurements.innovation[row]

    def _weigh_rows(self) -> None:
        """Put CᵀW in `gain`, with W = R̂⁻¹ − R̂⁻¹1(1ᵀR̂⁻¹1)⁻¹1ᵀR̂⁻¹ among the rows of each clock.

        This eliminates each clock, by subtracting the weighted mean of its rows from each of them.
        """
        count = self.measurements.jacobian.rows
        size = CLIMB + 1 if self.measurements.is_climb_unknown else self.gain.rows
        for clock in range(CLOCKS):
            self.clock_weights[clock] = 0.0
            for i in range(size):
                self.clock_means.at[clock, i] = 0.0
        for row in range(count):
            clock, weight = self.measurements.clock[row], 1 / self.measurements.filter_variance[row]
            if clock >= 0:  # A row without a clock term has a negative index.
                self.clock_weights[clock] += weight
                share = weight / self.clock_weights[clock]
                for i in range(size):
                    old, new = self.clock_means.at[clock, i], self.measurements.jacobian.at[row, i]
                    self.clock_means.at[clock, i] = (1 - share) * old + share * new
        self.gain.truncate(count)
        for row in range(count):
            clock, weight = self.measurements.clock[row], 1 / self.measurements.filter_variance[row]
            for i in range(size):
                mean = self.clock_means.at[clock, i] if clock >= 0 else 0.0
                self.gain.at[i, row] = weight * (self.measurements.jacobian.at[row, i] - mean)
        if self.measurements.is_climb_unknown:
            self._ignore_climb()

    def _ignore_climb(self) -> None:
        """Eliminate an unknown vertical speed, whose column of C is c: W ← W − Wc(cᵀWc)⁻¹cᵀW."""
        information = self._climb_information(CLIMB)
        # Change no row if the measurements do not depend on the vertical speed.
        for i in range(self.gain.rows if information > 1e-12 else 0):
            share = self._climb_information(i) / information
            for row in range(self.gain.columns):
                self.gain.at[i, row] -= share * self.gain.at[CLIMB, row]

    def _climb_information(self, i: int) -> float:
        """Return entry i of CᵀWc, where c is the vertical speed's column of C."""
        total = 0.0
        for row in range(self.gain.columns):
            total += self.gain.at[i, row] * self.measurements.jacobian.at[row, CLIMB]
        return total
