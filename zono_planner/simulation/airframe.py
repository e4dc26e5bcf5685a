"""The simulators' true motion, in continuous time. It shares no code with the filter's model."""

import cython
import numpy as np
from cython.cimports.libc.math import cos, exp, sin

from zono_planner.settings.sections import Settings

GAUSS_NODE = 0.21132486540518713
"""Two-point Gauss-Legendre quadrature samples at this fraction of an interval from each end."""


class Airframe:
    """An aircraft at `east`, `north` and `yaw`, whose `speed` and `turn_rate` lag behind commands.

    Its true airspeed is `speed` + `speed_error`. A turn-rate command takes effect after `delay`
    seconds. A delay over 1 s counts as 1 s.

    `weathervane`, from 0 to 1, sets the response to a gust. At 0 the gust is added to the ground
    velocity. At 1 the ground velocity stays as it was, and the yaw and the airspeed change instead.
    """

    def __init__(self, settings: Settings) -> None:
        vehicle, self.dt = settings.vehicle, settings.model.dt
        self.min_speed, self.max_speed = vehicle.min_speed, vehicle.max_speed
        self.max_turn_rate, self.cruise_speed = vehicle.max_turn_rate, vehicle.speed
        self.speed_lag, self.turn_lag = vehicle.speed_lag, vehicle.turn_lag
        self.east = self.north = self.yaw = self.speed_error = self.weathervane = self.delay = 0.0
        # The turn-rate commands, newest first: enough for the longest delay, 1 s, and a step more.
        self.turn_commands = np.zeros(int(1 / self.dt) + 3)
        self.start(vehicle.speed, 0.0, 0.0, 0.0)

    def start(self, speed: float, turn_rate: float, wind_east: float, wind_north: float) -> None:
        """Set the state to steady flight at this airspeed and turn rate, in this wind."""
        self.speed, self.turn_rate = speed, turn_rate
        self.wind_east, self.wind_north = wind_east, wind_north
        for i in range(self.turn_commands.shape[0]):
            self.turn_commands[i] = turn_rate

    def fly(self, speed: float, turn_rate: float) -> None:
        """Fly one step under a command, clipped to the vehicle's limits. NaN is not clipped."""
        speed = min(max(speed, self.min_speed), self.max_speed)
        turn_rate = min(max(turn_rate, -self.max_turn_rate), self.max_turn_rate)
        if not self.delay > 0:  # Also true for a delay of NaN.
            self._integrate(speed, turn_rate, self.dt)
            return
        for i in range(self.turn_commands.shape[0] - 1, 0, -1):
            self.turn_commands[i] = self.turn_commands[i - 1]
        self.turn_commands[0] = turn_rate
        # The delay is `whole_steps` * dt + `remainder_s`. So the older of two commands still acts
        # for the first `remainder_s` of this step.
        whole_steps = cython.cast(cython.Py_ssize_t, min(self.delay, 1.0) / self.dt)
        remainder_s = min(self.delay, 1.0) - whole_steps * self.dt
        self._integrate(speed, self.turn_commands[whole_steps + 1], remainder_s)
        self._integrate(speed, self.turn_commands[whole_steps], self.dt - remainder_s)

    def _integrate(self, speed: float, turn_rate: float, seconds: float) -> None:
        """Apply a constant command for some seconds.

        The lags and the yaw are integrated exactly, and the position by quadrature.
        """
        for node in range(2):
            time = seconds * (GAUSS_NODE if node == 0 else 1 - GAUSS_NODE)
            airspeed = _lagged(self.speed, speed, self.speed_lag, time) + self.speed_error
            yaw = self._yaw_after(turn_rate, time)
            self.east += seconds / 2 * (airspeed * cos(yaw) + self.wind_east)
            self.north += seconds / 2 * (airspeed * sin(yaw) + self.wind_north)
        self.yaw = self._yaw_after(turn_rate, seconds)
        self.speed = _lagged(self.speed, speed, self.speed_lag, seconds)
        self.turn_rate = _lagged(self.turn_rate, turn_rate, self.turn_lag, seconds)

    def _yaw_after(self, command: float, time: float) -> float:
        """Return the yaw after `time` seconds under a constant turn-rate command."""
        change = _lagged(self.turn_rate, command, self.turn_lag, time) - self.turn_rate
        return self.yaw + command * time - self.turn_lag * change

    def shift(self, east: float, north: float, yaw: float) -> None:
        """Add to the pose."""
        self.east, self.north, self.yaw = self.east + east, self.north + north, self.yaw + yaw

    def set_wind(self, east: float, north: float) -> None:
        """Set the wind's velocity, and apply the `weathervane` response to its change."""
        if self.weathervane != 0:
            change_east, change_north = east - self.wind_east, north - self.wind_north
            ahead = change_east * cos(self.yaw) + change_north * sin(self.yaw)
            left = change_north * cos(self.yaw) - change_east * sin(self.yaw)
            self.yaw -= self.weathervane * left / self.cruise_speed
            self.speed -= self.weathervane * ahead
        self.wind_east, self.wind_north = east, north

    def ground_velocity_east(self) -> float:
        """Return the east component of the ground velocity."""
        return (self.speed + self.speed_error) * cos(self.yaw) + self.wind_east

    def ground_velocity_north(self) -> float:
        """Return the north component of the ground velocity."""
        return (self.speed + self.speed_error) * sin(self.yaw) + self.wind_north


def _lagged(value: float, command: float, lag: float, time: float) -> float:
    """Return the output of a first-order lag, `time` seconds after it was at `value`."""
    return command + (value - command) * exp(-time / lag) if lag > 0 else command
