"""Turns the models fitted to a flight log into scenario settings, or says why one is missing.

A demand is a target inside the autopilot, such as its desired roll. A `Lag` is a fitted delay and
first-order lag from a demand to the measured response. `mavlink_node` is this package's ROS node
that steers the autopilot.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from zono_planner.autopilot.identification.lags import Lag, fit_lag
from zono_planner.autopilot.identification.recording import STEP_S, Recording
from zono_planner.autopilot.identification.triangle import WindFit, fit_wind

_STEADY_SAMPLES = round(3 / STEP_S)
"""The number of samples for which an airspeed must be held in level flight to count."""
_MAX_LEVEL_CLIMB_RATE = 1.0
"""The greatest climb or sink that is level flight, in m/s."""
_SIGMAS = 2.0
"""The number of standard errors that are added to an estimate to give a bound."""
_MAX_ATTITUDE_INTERVAL_S = 0.55
"""The turn lag is fitted only if the logged attitudes are at most this many seconds apart."""
_MIN_FLIGHT_TO_GUST_TIME_RATIO = 10
"""The gusts' correlation time is reported only if the log is at least this many times as long."""
_MIN_GUST_SIGMA = 0.1
"""Below this standard deviation of the gusts, in m/s, their correlation time is not estimated."""
_MIN_SPEED_RANGE = 2.0
"""Speed limits are reported only if they are at least this many m/s apart."""


class Finding(NamedTuple):
    """A setting's estimate. The note says how it was found, or why the value is None."""

    key: str
    value: float | None
    note: str


@dataclass(frozen=True, eq=False)
class Identification:
    """The models fitted to a recording. A fit is None if the data do not support it."""

    recording: Recording
    turn: Lag | None
    """The response of the turn rate to its demand."""
    speed: Lag | None
    """The response of the airspeed to its demand."""
    wind_fit: WindFit | None
    """The fit of the wind triangle, which gives the wind and the compass and airspeed errors."""

    @classmethod
    def of(cls, recording: Recording) -> "Identification":
        """Fit the turn response, the speed response and the wind."""
        turn = None
        if recording.attitude_interval_s <= _MAX_ATTITUDE_INTERVAL_S:
            turn = fit_lag(
                recording.turn_demand,
                np.gradient(recording.yaw, STEP_S),
                min_demand_span=0.1,
                max_time_constant=5.0,
                fits_gain=True,
            )
        # Try the speed that a ground station commanded, and then the autopilot's internal target.
        demands = recording.speed_command, recording.speed_demand
        fits = (
            fit_lag(
                demand,
                recording.airspeed,
                min_demand_span=1.5,
                max_time_constant=30.0,
                fits_gain=False,
            )
            for demand in demands
        )
        speed = next(filter(None, fits), None)
        return cls(recording, turn, speed, fit_wind(recording))

    def findings(self) -> list[Finding]:
        """Return the settings of `vehicle`, and then those of `wind`."""
        found = [
            *self._speeds(),
            self._bank(),
            self._turn_lag(),
            self._speed_lag(),
            *self._wind_and_sensors(),
        ]
        return [*found, Finding("wind.error", None, "a log does not show the forecast's error")]

    def _speeds(self) -> Iterator[Finding]:
        """Yield the cruise speed, and the lowest and highest speeds held in level flight."""
        recording = self.recording
        median_speed = round(float(np.nanmedian(recording.airspeed)), 1)
        airspeeds, climbs = (
            sliding_window_view(series, _STEADY_SAMPLES)
            for series in (recording.airspeed, recording.climb)
        )
        is_changing_height = abs(climbs.mean(axis=1)) > _MAX_LEVEL_CLIMB_RATE
        level_windows = airspeeds[np.isfinite(airspeeds.sum(axis=1)) & ~is_changing_height]
        autopilot_min, autopilot_max = recording.speed_limits
        # A low speed counts as held if the airspeed stayed at or below it for a whole window, and a
        # high speed if the airspeed stayed at or above it.
        slowest_held = float(level_windows.max(axis=1).min(initial=median_speed))
        fastest_held = float(level_windows.min(axis=1).max(initial=median_speed))
        low, high = max(slowest_held, autopilot_min), min(fastest_held, autopilot_max)
        low, high = math.ceil(10 * low) / 10, math.floor(10 * high) / 10
        if not high - low >= _MIN_SPEED_RANGE:
            why = f"level flight stayed near {median_speed:g} m/s. Fly both slowly and fast"
            yield Finding("vehicle.speed", median_speed, "the log's median")
            yield from (Finding(f"vehicle.{key}", None, why) for key in _SPEED_LIMIT_KEYS)
            return
        # Stay in the middle fifth of the range, so that feedback can both slow down and speed up.
        speed = round(
            min(max(median_speed, low + 0.4 * (high - low)), high - 0.4 * (high - low)), 1
        )
        yield Finding(
            "vehicle.speed",
            speed,
            f"between min_speed and max_speed; the median was {median_speed:g}",
        )
        for key, value, limit in zip(
            _SPEED_LIMIT_KEYS, (low, high), (autopilot_min, autopilot_max), strict=True
        ):
            allowed = f"; the autopilot allows {limit:.1f}" if 0 < limit < math.inf else ""
            yield Finding(f"vehicle.{key}", value, f"true airspeed, held for 3 s{allowed}")

    def _bank(self) -> Finding:
        """Return the autopilot's bank limit, reduced if turns are slower than coordinated ones."""
        key, limit = "vehicle.max_bank_deg", self.recording.bank_limit
        if limit is None:
            return Finding(key, None, "the log has no parameter ROLL_LIMIT_DEG or FW_R_LIM")
        gain = min(self.turn.gain, 1.0) if self.turn else 1.0
        note = f"the autopilot allows {math.degrees(limit):.0f}°"
        note += ", reduced as the aircraft turns slower than that bank implies" if gain < 1 else ""
        bank_deg = math.degrees(math.atan(gain * math.tan(limit)))
        return Finding(key, min(math.floor(bank_deg), 80), note)

    def _turn_lag(self) -> Finding:
        key, recording = "vehicle.turn_lag", self.recording
        if self.turn:
            return _lag_finding(
                key, self.turn, f"; turns at {self.turn.gain:.2f} of the coordinated rate"
            )
        if recording.attitude_interval_s > _MAX_ATTITUDE_INTERVAL_S:
            return Finding(key, None, "ATTITUDE is logged at under 2 Hz. Log it at 10 Hz")
        if np.isnan(recording.turn_demand).all():
            why = "no roll demand was logged. Log NAV_CONTROLLER_OUTPUT or ATTITUDE_TARGET"
            return Finding(key, None, why)
        why = "too few turns follow the autopilot's roll demand. Fly turns in an automatic mode"
        return Finding(key, None, why)

    def _speed_lag(self) -> Finding:
        key = "vehicle.speed_lag"
        if self.speed is None:
            why = "no change of speed followed a demand. Command a few airspeed changes of 3 m/s"
            return Finding(key, None, why)
        is_commanded = self.speed.demand is self.recording.speed_command
        source = "" if is_commanded else "; fitted to the autopilot's internal target"
        caveat = "this is the autopilot's speed loop, which mavlink_node bypasses with its own loop"
        return _lag_finding(key, self.speed, f"{source}; {caveat}")

    def _wind_and_sensors(self) -> Iterator[Finding]:
        fit, recording = self.wind_fit, self.recording
        if fit is None or not recording.has_pitot:
            why = (
                "no ground velocity was logged. Log GLOBAL_POSITION_INT"
                if fit is None
                else "no airspeed sensor"
            )
            yield from (Finding(key, None, why) for key in (*_KEYS_THAT_NEED_TURNS, *_GUST_KEYS))
            return
        if fit.has_single_heading:
            why = "the heading hardly changes, so wind and sensor errors look alike. Fly circuits"
            yield from (Finding(key, None, why) for key in _KEYS_THAT_NEED_TURNS)
        else:
            yield from self._sensor_errors_and_mean_wind(fit)
        yield Finding(
            "wind.gust",
            _rounded_up(fit.gust_sigma, 2),
            "the measured wind's standard deviation, including sensor noise",
        )
        if fit.gust_sigma < _MIN_GUST_SIGMA:
            yield Finding("wind.gust_time", None, "the gusts were too weak to measure it")
        elif recording.flight_time_s < _MIN_FLIGHT_TO_GUST_TIME_RATIO * fit.gust_time:
            yield Finding("wind.gust_time", None, "the gusts last too long for so short a log")
        else:
            ratio = recording.flight_time_s / fit.gust_time
            yield Finding(
                "wind.gust_time",
                round(fit.gust_time, 1),
                f"the flight lasted {ratio:.0f} times as long as this",
            )

    def _sensor_errors_and_mean_wind(self, fit: WindFit) -> Iterator[Finding]:
        error, standard_error = fit.speed_error
        note = f"the airspeed sensor's error is {-error:+z.2f} ± {standard_error:.2f} m/s"
        # The setting `vehicle.speed_error` bounds the true airspeed minus the commanded one. So add
        # the autopilot's steady tracking error to the sensor's error.
        if self.speed:
            offset = float(np.nanmedian(self.speed.response - self.speed.demand))
            error = error + offset
            note += f"; the airspeed settles {offset:+.2f} m/s from its demand"
        yield Finding(
            "vehicle.speed_error", _rounded_up(abs(error) + _SIGMAS * standard_error, 2), note
        )
        error, standard_error = np.degrees(fit.compass_error)
        wander_sigma, sideslip = np.degrees([fit.compass_wander_sigma, fit.sideslip])
        note = f"the heading's error is {-error:+z.1f} ± {standard_error:.1f}°"
        note += f" and varies by {wander_sigma:.1f}°" if wander_sigma else ""
        note += f"; the sideslip in turns is {sideslip:.1f}°"
        total_sigma = math.hypot(standard_error, wander_sigma)
        bound = _rounded_up(abs(error) + _SIGMAS * total_sigma + sideslip, 1)
        yield Finding("vehicle.compass_error_deg", bound, note)
        east, north = fit.wind
        note = "during the logged flight: replace it with the forecast"
        yield Finding("wind.speed", round(math.hypot(east, north), 1), note)
        yield Finding("wind.from_deg", round(math.degrees(math.atan2(-east, -north))) % 360, note)


_SPEED_LIMIT_KEYS = ("min_speed", "max_speed")
_KEYS_THAT_NEED_TURNS = (
    "vehicle.speed_error",
    "vehicle.compass_error_deg",
    "wind.speed",
    "wind.from_deg",
)
_GUST_KEYS = ("wind.gust", "wind.gust_time")


def _lag_finding(key: str, lag: Lag, extra_note: str) -> Finding:
    note = f"includes {lag.delay:.2f} s of pure delay; R² is {lag.r_squared:.0%}{extra_note}"
    return Finding(key, round(lag.total_lag_s, 2), note)


def _rounded_up(value: float, decimals: int) -> float:
    return float(math.ceil(value * 10**decimals) / 10**decimals)
