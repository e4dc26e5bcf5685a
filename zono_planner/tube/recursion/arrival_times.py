"""The earliest and the latest arrival times of an aircraft that follows a path with no timetable.

Stations are the evenly spaced points of the path. v is the ground speed, η the crab angle, and α
the number of standard deviations that the bounds cover. An epoch is one step of the filter, and a
correction is its measurement update.

An `Uncertainty` is the set of an aircraft's errors at one station. Its field `timing` stores the
`state` of `ArrivalTimes`.
"""

from dataclasses import replace

import numpy as np
from cython.cimports.libc.math import sqrt

from zono_planner.arrays import Array
from zono_planner.errors import InputError
from zono_planner.model.motion import LONGEST_SPEED_LAG_S
from zono_planner.model.path_following import WindTriangle
from zono_planner.model.states import SPEED
from zono_planner.model.uncertainty import Uncertainty
from zono_planner.settings.sections import Settings

# The entries of `state`. Times are seconds after the departure of the present flight.
EARLIEST, LATEST = 0, 1
# The earliest and latest start time. After a replan in the air, the start is the original flight's.
EARLIEST_START, LATEST_START = 2, 3
# The flight time since that start, with no gusts, at the fastest and at the slowest ground speed.
FAST_TIME, SLOW_TIME = 4, 5
# The same two times, in a steady gust of α standard deviations.
FAST_TIME_IN_GUST, SLOW_TIME_IN_GUST = 6, 7
# The sensitivity of the time's variance to gusts: ∫ dt / (v cos η)² at the fastest and slowest v.
FAST_SENSITIVITY, SLOW_SENSITIVITY = 8, 9
MAX_SENSITIVITY_RATE = 10  # The greatest 1 / (v cos η)² so far.
# Metres by which the last correction can move the estimate along the path. It is only stored here,
# for the caller's next step.
CORRECTION_SHIFT = 11
# Metres that a temporary airspeed error can gain or lose. The next `advance` adds them to the
# times.
PENDING_DISTANCE = 12
SIZE = 13
# A time, in seconds, that stands for a station that may never be reached.
NEVER = 1e9
_SPEED_SIGMAS = 6.0
"""The times allow for this many standard deviations of error in the initial airspeed."""


def with_start_window(uncertainty: Uncertainty, window_s: float) -> Uncertainty:
    """Return the uncertainty with its timing reset: the start is 0 to `window_s` seconds late."""
    state = np.zeros(SIZE)
    state[[LATEST, LATEST_START]] = window_s
    state[CORRECTION_SHIFT] = (
        uncertainty.timing[CORRECTION_SHIFT] if len(uncertainty.timing) == SIZE else 0.0
    )
    # If the airspeed is a state, bound its initial error: a zonotope plus an ellipsoid plus a
    # Gaussian. The autopilot removes it with a time constant of at most LONGEST_SPEED_LAG_S.
    if uncertainty.size > SPEED:
        speed_error = np.abs(uncertainty.generators[:, SPEED]).sum()
        speed_error += np.sqrt(abs(uncertainty.ellipsoid[SPEED, SPEED]))
        speed_error += _SPEED_SIGMAS * np.sqrt(abs(uncertainty.covariance[SPEED, SPEED]))
        state[PENDING_DISTANCE] = LONGEST_SPEED_LAG_S * speed_error
    return replace(uncertainty, timing=tuple(state.tolist()) if state.any() else ())


def after_airspeed_jump(uncertainty: Uncertainty, jump: float) -> Uncertainty:
    """Return the uncertainty with its times widened for a sudden airspeed error of `jump` m/s."""
    state = np.array(uncertainty.timing or np.zeros(SIZE))
    state[PENDING_DISTANCE] += LONGEST_SPEED_LAG_S * jump
    return replace(uncertainty, timing=tuple(state.tolist()))


def earliest_time(timing: tuple[float, ...]) -> float:
    """Return the earliest time of a station, in seconds after the departure."""
    return timing[EARLIEST]


def interval_without_gusts(timing: tuple[float, ...]) -> tuple[float, float]:
    """Return the earliest and the latest time of a station, had there been no gusts or noise."""
    return timing[EARLIEST_START] + timing[FAST_TIME], timing[LATEST_START] + timing[SLOW_TIME]


def with_times_from_earliest(uncertainty: Uncertainty) -> Uncertainty:
    """Return the uncertainty with its times counted from the earliest time of its station."""
    if not uncertainty.timing:
        return uncertainty
    state = np.array(uncertainty.timing)
    state[: LATEST_START + 1] -= state[EARLIEST]
    return replace(uncertainty, timing=tuple(state.tolist()))


class ArrivalTimes:
    """Bounds the arrival time at each station, from bounds on the distance and the ground speed.

    The constant errors of wind and airspeed give a fastest and a slowest ground speed v at each
    station. A gust g then adds ∫ g dt / (v cos η) to the time. For gusts of standard deviation σ
    and correlation time τ, the variance of that term is at most 2 σ² τ ∫ dt / (v cos η)², because
    the spectrum of a Gauss-Markov process peaks at 2 σ² τ.

    `gust_density` is that peak. `walk_density` is the variance per second of the position's process
    noise, which is a random walk.
    """

    def __init__(self, settings: Settings) -> None:
        vehicle, wind, self.dt = settings.vehicle, settings.wind, settings.model.dt
        self.speed, self.gust = vehicle.speed, wind.gust
        # The sum of the bounds on the forecast's error, on any extra wind and on the airspeed's
        # error. All three are treated as an error of the airspeed.
        self.speed_error = wind.error + vehicle.wind_bound + vehicle.speed_error
        self.walk_density = settings.model.position_variance / self.dt
        self.gust_density = 2 * wind.gust**2 * wind.gust_time
        # The ground speed follows a gust with a lag. That changes the distance flown by gust × lag,
        # once at the start and once at the present station. This is the variance of the total.
        self.lag_variance = 2 * (wind.gust * LONGEST_SPEED_LAG_S) ** 2
        self.forecast_east, self.forecast_north = wind.forecast
        self.state, self.triangle = np.zeros(SIZE), WindTriangle()

    def load(self, state: Array) -> None:
        """Continue from a saved `state`, which is empty if the start time is exact."""
        if len(state) not in (0, SIZE):
            raise InputError(f"the timing of a flight must hold {SIZE} numbers, not {len(state)}")
        self.state = np.array(state) if len(state) else np.zeros(SIZE)

    def earliest(self) -> float:
        """Return the earliest time of the present station."""
        return self.state[EARLIEST]

    def latest(self) -> float:
        """Return the latest time of the present station."""
        return self.state[LATEST]

    def correction_shift(self) -> float:
        """Return how far the last correction can have moved the estimate along the path."""
        return self.state[CORRECTION_SHIFT]

    def set_correction_shift(self, metres: float) -> None:
        """Store the value that `correction_shift` returns at the next station."""
        self.state[CORRECTION_SHIFT] = metres

    def top_speed(self, course_cos: float, course_sin: float, alpha: float) -> float:
        """Return the greatest ground speed along a course, gusts included."""
        self._solve(course_cos, course_sin, self.speed + self.speed_error)
        return self.triangle.ground_speed + alpha * self.gust / self.triangle.crab_cos

    def advance(
        self, course_cos: float, course_sin: float, spacing: float, step_error: float,
        course_error: float, along_error: float, alpha: float,
    ) -> None:  # fmt: skip
        """Advance to the next station, which is `spacing` metres along the path.

        The distance flown may differ from `spacing` by `step_error` metres. `course_error` is
        the RMS angle between the aircraft's track and the path. `along_error` bounds how far the
        aircraft is ahead of its estimate or behind it. The earliest and the latest time both allow
        for a position that is off by `along_error` plus one `spacing`.
        """
        # Add the along-track error at the first station only, where SLOW_TIME is still 0. The
        # aircraft may start that far ahead or behind, which shifts every later time.
        start_error = along_error if self.state[SLOW_TIME] == 0 else 0.0
        self._solve(course_cos, course_sin, self.speed - self.speed_error)
        start_error += self.state[PENDING_DISTANCE] / self.triangle.crab_cos
        self.state[PENDING_DISTANCE] = 0.0
        self._advance_earliest(
            course_cos, course_sin, spacing - step_error - start_error, along_error + spacing, alpha
        )
        self._solve(course_cos, course_sin, self.speed - self.speed_error)
        # Side gusts and a weaving track both cost forward speed.
        gust_crab_angle = self.gust / (self.speed * self.triangle.crab_cos)
        lost_speed = self.speed * (
            gust_crab_angle * gust_crab_angle + course_error * course_error / 2
        )
        self._solve(course_cos, course_sin, self.speed - self.speed_error - lost_speed)
        self._advance_latest(spacing + step_error + start_error, along_error + spacing, alpha)

    def _solve(self, course_cos: float, course_sin: float, airspeed: float) -> None:
        """Solve the wind triangle for a course and an airspeed, in the forecast wind."""
        airspeed = max(airspeed, 1e-6)
        self.triangle.solve(
            course_cos, course_sin, airspeed, self.forecast_east, self.forecast_north
        )

    def _advance_earliest(
        self,
        course_cos: float,
        course_sin: float,
        distance: float,
        position_margin: float,
        alpha: float,
    ) -> None:
        """Add `distance` metres at the fastest ground speed.

        The aircraft may be `position_margin` metres ahead.
        """
        self.state[FAST_TIME_IN_GUST] += distance / self.top_speed(course_cos, course_sin, alpha)
        speed = self.triangle.ground_speed  # `top_speed` has just solved the triangle.
        sensitivity_rate = 1 / (speed * self.triangle.crab_cos) ** 2
        self.state[FAST_TIME] += distance / speed
        self.state[FAST_SENSITIVITY] += max(distance, 0.0) / speed * sensitivity_rate
        walk_variance = self.walk_density * self.state[FAST_SENSITIVITY]
        gust_variance = (
            self.gust_density * self.state[FAST_SENSITIVITY] + self.lag_variance * sensitivity_rate
        )
        # Random gusts give one lower bound, and a steady gust gives another. Keep the tighter one.
        elapsed = max(
            self.state[FAST_TIME] - alpha * sqrt(walk_variance + gust_variance),
            self.state[FAST_TIME_IN_GUST] - alpha * sqrt(walk_variance),
        )
        time = self.state[EARLIEST_START] + elapsed - position_margin / speed
        self.state[EARLIEST] = max(time, self.state[EARLIEST])

    def _advance_latest(self, distance: float, position_margin: float, alpha: float) -> None:
        """Add `distance` metres at the slowest ground speed.

        The aircraft may be `position_margin` metres behind.
        """
        speed = self.triangle.ground_speed
        if not speed > 0:
            self.state[LATEST] = NEVER
            return
        sensitivity_rate = 1 / (speed * self.triangle.crab_cos) ** 2
        self.state[SLOW_TIME] += distance / speed
        self.state[SLOW_SENSITIVITY] += distance / speed * sensitivity_rate
        self.state[MAX_SENSITIVITY_RATE] = max(sensitivity_rate, self.state[MAX_SENSITIVITY_RATE])
        least_speed = speed - alpha * self.gust / self.triangle.crab_cos
        self.state[SLOW_TIME_IN_GUST] += distance / least_speed if least_speed > 0 else NEVER
        self.state[SLOW_TIME_IN_GUST] = min(self.state[SLOW_TIME_IN_GUST], NEVER)
        gust_delay = self._noise_delay(
            self.walk_density + self.gust_density, self.lag_variance, alpha
        )
        elapsed_in_steady_gust = self.state[SLOW_TIME_IN_GUST] + self._noise_delay(
            self.walk_density, 0.0, alpha
        )
        # Random gusts give one upper bound, and a steady gust gives another. Keep the tighter one.
        elapsed = min(self.state[SLOW_TIME] + gust_delay, elapsed_in_steady_gust)
        # The position along the path is updated once per epoch, so an arrival may be noticed up to
        # `dt` late.
        time = self.state[LATEST_START] + elapsed + position_margin / speed + self.dt
        self.state[LATEST] = max(time, self.state[LATEST])

    def _noise_delay(self, density: float, distance_variance: float, alpha: float) -> float:
        """Return the delay x, in seconds, that α standard deviations of noise can cause.

        It solves x² = α² (density (J + x w) + distance_variance w), where J is SLOW_SENSITIVITY and
        w is MAX_SENSITIVITY_RATE. The term x w is the noise that acts during the delay itself.
        """
        peak = self.state[MAX_SENSITIVITY_RATE]
        half_linear_term = alpha * alpha * density * peak / 2
        time_variance = density * self.state[SLOW_SENSITIVITY] + distance_variance * peak
        return half_linear_term + sqrt(
            half_linear_term * half_linear_term + alpha * alpha * time_variance
        )
