"""Pitch and throttle for PX4, which holds neither height nor speed under attitude setpoints."""

import math

from zono_planner.autopilot.options import BridgeOptions

MAX_CLIMB = 2.0
"""Metres per second, up or down."""
MAX_PITCH = math.radians(15)
"""From the trim, up or down."""
_THROTTLE_PER_CLIMB = 0.1
_INTEGRAL_SECONDS = 5.0


def clamp(value: float, low: float, high: float) -> float:
    """Return the nearest value from `low` to `high`."""
    return min(max(value, low), high)


class EnergyLoop:
    """Holds the altitude with pitch and the airspeed with throttle: two PI loops.

        ḣ* = k_h (h* − h)      pitch    = trim + ḣ*/V* + PI((ḣ* − ḣ)/V*)
                               throttle = trim + 0.1 ḣ* + PI(k_V (V* − V))

    Below `min_speed` it gives up height for speed: nose at or below the trim, full throttle.
    """

    def __init__(self, options: BridgeOptions, min_speed: float) -> None:
        self._options, self._min_speed = options, min_speed
        self._pitch_integral = self._throttle_integral = 0.0

    def reset(self) -> None:
        """Forget the integrals, which must not grow while somebody else flies."""
        self._pitch_integral = self._throttle_integral = 0.0

    def update(
        self, *, too_low: float, climb: float, speed: float, airspeed: float, dt: float
    ) -> tuple[float, float]:
        """Return pitch and throttle for h* − h, ḣ, V* and V, `dt` after the last call."""
        options, share = self._options, dt / _INTEGRAL_SECONDS
        wanted_climb = clamp(options.altitude_gain * too_low, -MAX_CLIMB, MAX_CLIMB)
        slope_error = (wanted_climb - climb) / speed
        power_error = options.speed_gain * (speed - airspeed)
        pitch = wanted_climb / speed + slope_error + self._pitch_integral
        throttle = options.trim_throttle + _THROTTLE_PER_CLIMB * wanted_climb
        throttle += power_error + self._throttle_integral
        if airspeed < self._min_speed:
            pitch, throttle = min(pitch, 0.0), 1.0
        else:  # An integral stands still while it would push its output further past a limit.
            if abs(pitch) < MAX_PITCH or pitch * slope_error < 0:
                self._pitch_integral += share * slope_error
            if 0 < throttle < 1 or (throttle - 0.5) * power_error < 0:
                self._throttle_integral += share * power_error
        trim = math.radians(options.trim_pitch_deg)
        return trim + clamp(pitch, -MAX_PITCH, MAX_PITCH), clamp(throttle, 0.0, 1.0)
