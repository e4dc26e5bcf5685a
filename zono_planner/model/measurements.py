"""The measurements of one step, linearised. Each kind has a method that adds a row."""

import numpy as np
from cython.cimports.libc.math import cos, sin, sqrt

from zono_planner.model.matrix import Matrix
from zono_planner.model.states import CLIMB, EAST, NORTH, SPEED, WIND, YAW
from zono_planner.settings.sections import Settings

NAN = float("nan")
# Marks a row with no clock or no satellite, and the absence of a compass row.
NONE = -1
# The letters of GPS, Galileo, BeiDou and QZSS.
SYSTEMS = "GECJ"
# The clock terms 0 to 3 are the clock offsets of the SYSTEMS, and 4 to 7 are their drifts.
FIRST_DRIFT_INDEX = 4


def satellite_number(name: str) -> int:
    """Return the integer by which compiled code knows a satellite: 2 for G02, and 111 for E11."""
    return 100 * SYSTEMS.index(name[0]) + int(name[1:]) % 100


def satellite_name_of_number(number: int) -> str:
    """Return the inverse of `satellite_number`."""
    return f"{SYSTEMS[number // 100]}{number % 100:02}"


def inflated_variance(sigma: float, bound: float) -> float:
    """Return (σ + b/3)², the variance that the filter assumes for noise σ and a bias bound b.

    The bound is treated as three standard deviations.
    """
    return (sigma + bound / 3) * (sigma + bound / 3)


class Measurements:
    """The rows of ν = C (x − x̂) + clock + bias + noise, one for each measurement.

    ν is the `innovation`, C the `jacobian`, x the state vector and x̂ its estimate.

    For each row, `true_variance` is the variance of the noise, `filter_variance` is the variance
    that the filter assumes, and `clock` is the index of the receiver clock term. A pseudorange
    also contains the slowly varying (Gauss-Markov) range error of its `satellite`.

    A row past the `capacity` overwrites the last row, with a NaN variance, so that every later
    check fails.
    """

    def __init__(self, settings: Settings, state_count: int, max_satellites: int) -> None:
        self.compass_variance = settings.model.compass_variance
        self.is_clock_offset_known = settings.gnss.clock == "synced"
        self.is_climb_always_unknown = settings.vehicle.vertical_speed == "unknown"
        self.capacity = 1 + 2 * max_satellites
        self.jacobian, self.true_variance = (
            Matrix(self.capacity, state_count),
            Matrix(1, self.capacity),
        )
        self.innovation, self.filter_variance, self.bias_bound = np.zeros((3, self.capacity))
        self.clock, self.satellite = np.zeros((2, self.capacity), dtype=np.intp)
        self.clear()

    def clear(self) -> None:
        """Remove all rows, to begin a step.

        Before adding rows, a caller may set two attributes. `averaged_epoch_count` lets each row
        stand for the mean of that many measurements, which divides its noise variance.
        `range_weight` divides the variance that the filter assumes for each pseudorange.
        """
        self.jacobian.rows, self.compass_row, self.is_climb_unknown = 0, NONE, False
        self.range_weight = self.averaged_epoch_count = 1.0

    def add_compass(self, innovation: float) -> None:
        """Add a compass measurement of the yaw."""
        variance = self.compass_variance / self.averaged_epoch_count
        self.compass_row = self._add(innovation, NONE, variance, variance)
        self.jacobian.at[self.compass_row, YAW] = 1.0

    def add_range(
        self, innovation: float, satellite: int, east: float, north: float,
        true_variance: float, filter_variance: float, bias_bound: float,
    ) -> None:  # fmt: skip
        """Add a pseudorange.

        `satellite` is a `satellite_number`, so `satellite // 100` is its constellation. `east` and
        `north` are components of the unit vector to it.
        """
        clock = NONE if self.is_clock_offset_known else satellite // 100
        row = self._add(
            innovation,
            clock,
            true_variance / self.averaged_epoch_count,
            filter_variance / self.range_weight,
        )
        self.jacobian.at[row, EAST], self.jacobian.at[row, NORTH] = -east, -north
        self.satellite[row], self.bias_bound[row] = satellite, bias_bound

    def begin_range_rates(self, yaw: float, speed: float, is_climbing: bool) -> None:
        """Set the yaw and airspeed at which range rates are linearised.

        With `is_climbing`, the vertical speed is treated as unknown.
        """
        self.cos, self.sin, self.speed = cos(yaw), sin(yaw), speed
        self.is_climb_unknown = is_climbing or self.is_climb_always_unknown

    def add_range_rate(
        self, innovation: float, satellite: int, east: float, north: float, variance: float
    ) -> None:
        """Add range rate = line of sight · (satellite's velocity − V (cos θ, sin θ) − wind).

        V is the airspeed and θ the yaw.
        """
        variance /= self.averaged_epoch_count
        row = self._add(innovation, FIRST_DRIFT_INDEX + satellite // 100, variance, variance)
        self.jacobian.at[row, YAW] = self.speed * (east * self.sin - north * self.cos)
        self.jacobian.at[row, SPEED] = -east * self.cos - north * self.sin
        # The wind is two states: its east and north components.
        self.jacobian.at[row, WIND], self.jacobian.at[row, WIND + 1] = -east, -north
        if self.is_climb_unknown:
            # CLIMB is an extra column after the states, for the vertical speed.
            self.jacobian.at[row, CLIMB] = -sqrt(abs(1 - east * east - north * north))

    def _add(
        self, innovation: float, clock: int, true_variance: float, filter_variance: float
    ) -> int:
        """Append a row whose Jacobian is zero, and return its index."""
        row = self.jacobian.rows
        if row == self.capacity or not NONE <= clock < 2 * FIRST_DRIFT_INDEX:
            row, clock, filter_variance = min(row, self.capacity - 1), NONE, NAN
        self.jacobian.rows = row + 1  # Cython 3.0 cannot add in place here.
        self.innovation[row], self.clock[row] = innovation, clock
        self.true_variance.at[0, row], self.filter_variance[row] = true_variance, filter_variance
        self.satellite[row], self.bias_bound[row] = NONE, 0.0
        for j in range(8):  # The columns of at most 7 states, and CLIMB.
            self.jacobian.at[row, j] = 0.0
        return row
