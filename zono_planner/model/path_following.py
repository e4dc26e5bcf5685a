"""Following a line over the ground by the turn rate alone, at a constant commanded airspeed.

- The path is a table of evenly spaced points, called stations. A leg joins two adjacent stations.
- The nominal is the table of planned states, one for each station.
- The progress is the index of the station reached, with a fractional part between stations.
- An epoch is one step of the Kalman filter.
- V is the airspeed, and ω the turn rate. The crab angle η is the angle from the course to the nose.
"""

import cython
import numpy as np
from cython.cimports.libc.math import cos, sin, sqrt

from zono_planner.arrays import Array
from zono_planner.model import motion
from zono_planner.model.guidance import Guidance
from zono_planner.model.states import EAST, FULL_STATE_COUNT, NORTH, SPEED, TURN_RATE, WIND, YAW
from zono_planner.settings.sections import Settings

# The steering law, `PathLaw`, divides by cos η, and never by less than this.
LEAST_CRAB_COSINE = 0.3
LARGEST_CRAB = float(np.arccos(LEAST_CRAB_COSINE))
STEEPEST_APPROACH = 0.7
"""The sine of the angle at which an aircraft far from its path flies back to it."""
MIN_SPEED_FRACTION = 0.05
"""The least ground speed that is assumed, as a fraction of the cruise airspeed.

At the cruise airspeed, an aircraft advances one station in each epoch. This fraction is therefore
also the least number of stations that it is assumed to advance in an epoch.
"""
MAX_SEARCH_STATIONS = 25
"""The largest change of the progress in one update, so that it cannot skip a lap of a circle."""


def tangent_angle(nominal: Array, k: int, dt: float) -> float:
    """Return the path's direction at station k: the mean direction of the two legs that meet there.

    The next leg points along the nominal yaw, and the previous leg's direction is about dt ω less.
    """
    return nominal[k, YAW] - dt * nominal[k, TURN_RATE] / 2


class WindTriangle:
    """The steady flight along a course in a wind. η is the angle from the course to the nose."""

    def solve(
        self,
        course_cos: float,
        course_sin: float,
        airspeed: float,
        wind_east: float,
        wind_north: float,
    ) -> None:
        """Set `crab_sin` and `crab_cos` of η, the `ground_speed` v, and `yaw_rate_per_curvature`.

        Differentiating V sin η = −crosswind along a curve of curvature κ gives the turn rate
        κ v² / (V cos η). `yaw_rate_per_curvature` is that rate divided by κ.
        """
        self.crab_sin = (wind_east * course_sin - wind_north * course_cos) / airspeed
        squared = max(1 - self.crab_sin * self.crab_sin, LEAST_CRAB_COSINE * LEAST_CRAB_COSINE)
        self.crab_cos = sqrt(squared)
        self.ground_speed = (
            airspeed * self.crab_cos + wind_east * course_cos + wind_north * course_sin
        )
        self.yaw_rate_per_curvature = (
            self.ground_speed * self.ground_speed / (airspeed * self.crab_cos)
        )


class PathLaw:
    """The turn rate u that keeps an aircraft on a path, at the point given to `set_path_point`:

        u = c' (κ + f (κᵤ − κ)) − (K_d d + K_θ v⊥ / V) / cos η − K_ω (ω − c κ)

    d is the distance to the left of the path, and v⊥ the ground velocity across it. K_d, K_θ and
    K_ω are the gains on offset, course and turn rate. Dividing by cos η gives d the same dynamics
    in any wind. c is `WindTriangle.yaw_rate_per_curvature`, and c' is its value at the point
    reached after `vehicle.turn_lag` seconds.

    The path was planned by simulating an aircraft in still air, whose turn rate lags behind its
    command. κ is the curvature that it flew, and κᵤ the curvature that it was commanded. The factor
    f corrects for the ground speed, so that the real aircraft's turn builds up within the same
    distance as the simulated aircraft's did.

    `gain` is the turn rate's row of the LQR gain. The course for which it was computed does not
    matter, because only the norm of its east and north entries is used.
    """

    def __init__(self, settings: Settings, gain: Array) -> None:
        self.cross_track_gain = float(np.hypot(gain[EAST], gain[NORTH]))
        self.course_gain, self.turn_rate_gain = gain[YAW], gain[TURN_RATE]
        vehicle, self.dt = settings.vehicle, settings.model.dt
        self.speed, self.turn_lag = vehicle.speed, vehicle.turn_lag
        # The fraction of a change of command that the turn rate follows in one epoch.
        self.turn_response = motion.lag_response(self.dt, self.turn_lag)
        # The feedback on d saturates at this distance from the path.
        self.max_cross_track = (
            STEEPEST_APPROACH * self.course_gain / (self.cross_track_gain + 1e-300)
        )
        self.triangle = WindTriangle()
        self.set_path_point(0.0, 0.0, 0.0)

    def set_path_point(self, course: float, curvature: float, commanded_curvature: float) -> None:
        """Set the path's direction, κ and κᵤ at the point abeam the aircraft."""
        self.course, self.course_cos, self.course_sin = course, cos(course), sin(course)
        self.curvature, self.commanded_curvature = curvature, commanded_curvature

    def turn_rate(self, offset: float, state: Array, wind_east: float, wind_north: float) -> float:
        """Return u, not yet clipped. `offset` is d, and the given wind is the forecast."""
        # The wind states hold the wind minus its forecast.
        wind_east, wind_north = wind_east + state[WIND], wind_north + state[WIND + 1]
        crab = state[YAW] - self.course
        cross_track_speed = (
            state[SPEED] * sin(crab) + wind_north * self.course_cos - wind_east * self.course_sin
        )
        # Adding 0 * offset keeps a NaN, which min and max could hide.
        offset = min(max(offset, -self.max_cross_track), self.max_cross_track) + 0 * offset
        feedback = (
            self.cross_track_gain * offset + self.course_gain * cross_track_speed / self.speed
        )
        feedback /= max(cos(crab), LEAST_CRAB_COSINE)
        if self.curvature == 0 and self.commanded_curvature == 0:
            return -feedback - self.turn_rate_gain * state[TURN_RATE]
        self.triangle.solve(self.course_cos, self.course_sin, state[SPEED], wind_east, wind_north)
        feedback += self.turn_rate_gain * (
            state[TURN_RATE] - self.triangle.yaw_rate_per_curvature * self.curvature
        )
        return self._feedforward(state[SPEED], wind_east, wind_north) - feedback

    def _feedforward(self, airspeed: float, wind_east: float, wind_north: float) -> float:
        """Return the first term of the law, c' (κ + f (κᵤ − κ))."""
        ground_speed = max(self.triangle.ground_speed, MIN_SPEED_FRACTION * self.speed)
        leg_duration = self.dt * self.speed / ground_speed
        lag_ratio = self.turn_response / motion.lag_response(leg_duration, self.turn_lag)  # f
        curvature = self.curvature + lag_ratio * (self.commanded_curvature - self.curvature)
        course_ahead = self.course + self.curvature * ground_speed * (self.turn_lag + self.dt / 2)
        self.triangle.solve(cos(course_ahead), sin(course_ahead), airspeed, wind_east, wind_north)
        return self.triangle.yaw_rate_per_curvature * curvature


class PathGuidance(Guidance):
    """Follows the path of N+1 nominal states, which were planned as a flight in still air.

    `winds` holds the forecast wind at each station. `inputs` holds the commanded airspeed and turn
    rate of each step, and `gains` its LQR gain. The progress is that of the point on the path that
    is abeam the estimated position. `overshoot` is the distance past the path's end, in stations.

    `on_prediction` is called after the filter's prediction, and `on_correction` after its
    measurement update.
    """

    def __init__(
        self, settings: Settings, nominal: Array, inputs: Array, gains: Array, winds: Array
    ) -> None:
        if not len(nominal) == len(winds) == len(inputs) + 1:
            raise ValueError("a path needs a state and a forecast for each input, and for its end")
        # A command takes effect between 0 and `vehicle.delay` seconds after its measurement.
        self.dt, self.mean_delay_s = settings.model.dt, settings.vehicle.delay / 2
        self.speed, self.max_turn_rate = settings.vehicle.speed, settings.vehicle.max_turn_rate
        self.law = PathLaw(settings, gains[0, 1] if len(gains) else np.zeros(FULL_STATE_COUNT))
        self.nominal, self.winds = nominal, winds
        courses = np.array([tangent_angle(self.nominal, k, self.dt) for k in range(len(nominal))])
        self.courses, self.tangents = courses, np.column_stack([np.cos(courses), np.sin(courses)])
        self.curvatures = nominal[:, TURN_RATE] / nominal[:, SPEED]
        commanded = inputs[:, 1] / inputs[:, 0]
        self.commanded_curvatures = np.append(
            commanded, commanded[len(inputs) - 1] if len(inputs) else 0
        )
        Guidance.__init__(self, len(inputs), FULL_STATE_COUNT)

    def on_prediction(self, estimate: Array) -> None:
        """Find the nearest station after station 0, and the distance flown since the last epoch."""
        self.on_correction(estimate)  # This only updates `progress` and `overshoot`.
        self.stations_flown_in_step = max(
            self.progress - self.progress_at_last_prediction, MIN_SPEED_FRACTION
        )
        self.progress_at_last_prediction = self.progress
        nearest = cython.cast(cython.Py_ssize_t, self.progress + 0.5)
        self.station = min(max(nearest, 1), self.steps)
        # The row of `winds` that applies now. It never decreases, even if the progress does.
        self.forecast_station = max(
            self.forecast_station, cython.cast(cython.Py_ssize_t, self.progress)
        )

    def on_correction(self, estimate: Array) -> None:
        """Project the estimate onto the path near the last progress. NaN changes nothing."""
        if self.steps == 0:
            return
        k, self.overshoot = self._leg_index(self.progress), 0.0
        for _ in range(MAX_SEARCH_STATIONS):
            if k < self.steps - 1 and self._distance_past(k + 1, estimate) >= 0:
                k += 1
            elif k > 0 and self._distance_past(k, estimate) < 0:
                k -= 1
            else:
                break
        past_start = self._distance_past(k, estimate)
        past_end = self._distance_past(k + 1, estimate)
        if past_end >= 0:
            self.progress, self.overshoot = k + 1, past_end / (self.speed * self.dt)
        elif past_start < 0:
            self.progress = k
        elif past_start >= 0:  # False only for NaN.
            self.progress = k + past_start / (past_start - past_end)

    def command_component(self, estimate: Array, i: int) -> float:
        """Return the cruise airspeed (i = 0), or the law's turn rate within its limit (i = 1)."""
        if i == 0:
            return self.speed
        k = self._leg_index(self.progress)
        t, row = self.progress - k, self.forecast_station  # t is the fraction of the leg flown.
        offset = (1 - t) * self._offset_at(k, estimate) + t * self._offset_at(k + 1, estimate)
        # The curvature is read where the aircraft will be when the command takes effect.
        stations_per_second = self._speed_along(k, estimate) / (self.speed * self.dt)
        progress_ahead = self.progress + stations_per_second * self.mean_delay_s
        # The law needs the mean commanded curvature over this epoch, which may span parts of two
        # legs. Approximate that mean by interpolating at the middle of the epoch. Subtract half a
        # station, because entry k of the table belongs to the middle of the leg from k to k + 1.
        mid_epoch_progress = progress_ahead + (stations_per_second * self.dt - 1) / 2
        self.law.set_path_point(
            self._interpolate(self.courses, self.progress),
            self._interpolate(self.curvatures, progress_ahead),
            self._interpolate(self.commanded_curvatures, mid_epoch_progress),
        )
        turn_rate = self.law.turn_rate(offset, estimate, self.winds[row, 0], self.winds[row, 1])
        if turn_rate < -self.max_turn_rate:
            return -self.max_turn_rate
        return self.max_turn_rate if turn_rate > self.max_turn_rate else turn_rate

    def _leg_index(self, progress: float) -> int:
        """Return the index of the leg on which `progress` lies. NaN gives 0."""
        if not progress > 0:
            return 0
        return cython.cast(cython.Py_ssize_t, min(progress, self.steps - 1.0))

    def _interpolate(self, values: Array, progress: float) -> float:
        """Interpolate linearly between the values of two stations."""
        k = self._leg_index(progress)
        fraction = min(max(progress - k, 0.0), 1.0)
        return (1 - fraction) * values[k] + fraction * values[k + 1]

    def _distance_past(self, k: int, estimate: Array) -> float:
        """Return how far the estimate is past station k, along the tangent there."""
        east, north = estimate[EAST] - self.nominal[k, EAST], estimate[NORTH] - self.nominal[k, 1]
        return east * self.tangents[k, 0] + north * self.tangents[k, 1]

    def _offset_at(self, k: int, estimate: Array) -> float:
        """Return how far the estimate is to the left of the tangent at station k."""
        east, north = estimate[EAST] - self.nominal[k, EAST], estimate[NORTH] - self.nominal[k, 1]
        return north * self.tangents[k, 0] - east * self.tangents[k, 1]

    def _speed_along(self, k: int, estimate: Array) -> float:
        """Return the estimated ground speed along the tangent at station k."""
        east = estimate[WIND] + self.winds[self.forecast_station, 0]
        north = estimate[WIND + 1] + self.winds[self.forecast_station, 1]
        tailwind = east * self.tangents[k, 0] + north * self.tangents[k, 1]
        return estimate[SPEED] * cos(estimate[YAW] - self.courses[k]) + tailwind
