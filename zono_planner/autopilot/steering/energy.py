"""Controls the height with pitch and the airspeed with throttle, when the autopilot cannot.

With the setting `guidance: timed`, the aircraft varies its airspeed to keep a schedule. That needs
this loop, because ArduPlane's speed control lags a changing demand by seconds, and PX4 accepts no
speed demand over MAVLink. With `guidance: path` the airspeed is constant, and only a PX4 without
GNSS needs this loop.
"""

import math

from zono_planner.autopilot.options import BridgeOptions
from zono_planner.autopilot.steering.motion import MeasuredMotion, ReferenceModel, clamp

_MAX_CORRECTION_CLIMB_RATE = 2.0
"""The fastest climb or descent that corrects a height error, in m/s.

`estimate_trims` also uses it, to ignore faster climbs and descents.
"""
_MAX_PITCH = math.radians(15)
"""The greatest commanded pitch above or below the trim pitch."""
_THROTTLE_PER_CLIMB = 0.1
"""Feedforward throttle for each m/s of climb."""
_THROTTLE_PER_ACCELERATION = 0.05
"""Feedforward throttle for each m/s² of acceleration."""
_PITCH_INTEGRAL_TIME_S, _THROTTLE_INTEGRAL_TIME_S = 2.0, 1.5
_TRIM_AVERAGING_S = 3.0


class EnergyLoop:
    """Holds the height h with pitch and the airspeed V with throttle. h* and V* are the targets.

        ḣ* = ḣ_plan + k_h (h* − h)      pitch    = trim + ḣ*/V* + I((ḣ* − ḣ)/V*)
                                        throttle = trim + 0.1 ḣ* + 0.05 V̇* + PI(k_V (V* − V))

    k_h and k_V are the options `altitude_gain` and `speed_gain`. I is an integral term, and PI a
    proportional-integral one. There is no proportional term on the climb rate, since it excites
    ArduPlane's short-period mode. Below `min_speed` the throttle is full, and the pitch is at most
    the trim pitch.
    """

    def __init__(self, options: BridgeOptions, min_speed: float) -> None:
        self._options, self._min_speed = options, min_speed
        # The pitch and the throttle of level flight. Each is a trim plus its integral term.
        self._level_pitch = math.radians(options.trim_pitch_deg)
        self._level_throttle = options.trim_throttle

    def estimate_trims(self, motion: MeasuredMotion, dt_s: float) -> None:
        """Estimate the pitch and throttle of level flight, so that this loop starts without a jump.

        Call this while the loop is off.
        """
        if motion.speed > self._min_speed and abs(motion.climb_rate) < _MAX_CORRECTION_CLIMB_RATE:
            gain = dt_s / _TRIM_AVERAGING_S
            pitch = motion.pitch - motion.climb_rate / motion.speed
            throttle = motion.throttle - _THROTTLE_PER_CLIMB * motion.climb_rate
            self._level_pitch += gain * (pitch - self._level_pitch)
            self._level_throttle += gain * (throttle - self._level_throttle)

    def update(
        self, motion: MeasuredMotion, reference: ReferenceModel, dt_s: float
    ) -> tuple[float, float]:
        """Return the pitch and the throttle, `dt_s` after the last call."""
        options = self._options
        correction = options.altitude_gain * (reference.height - motion.height)
        climb_rate = reference.climb_rate + clamp(
            correction, -_MAX_CORRECTION_CLIMB_RATE, _MAX_CORRECTION_CLIMB_RATE
        )
        climb_angle_error = (climb_rate - motion.climb_rate) / reference.speed
        speed_along_slope = math.hypot(reference.speed, reference.climb_rate)
        proportional_throttle = options.speed_gain * (speed_along_slope - motion.speed)
        trim = math.radians(options.trim_pitch_deg)
        pitch_from_trim = self._level_pitch - trim + climb_rate / reference.speed
        throttle = self._level_throttle + _THROTTLE_PER_CLIMB * climb_rate + proportional_throttle
        throttle += _THROTTLE_PER_ACCELERATION * reference.acceleration
        if motion.speed < self._min_speed:
            pitch_from_trim, throttle = min(pitch_from_trim, 0.0), 1.0
        else:  # Anti-windup: an integrator stops while it would push its output past a limit.
            if abs(pitch_from_trim) < _MAX_PITCH or pitch_from_trim * climb_angle_error < 0:
                self._level_pitch += dt_s / _PITCH_INTEGRAL_TIME_S * climb_angle_error
            if 0 < throttle < 1 or (throttle - 0.5) * proportional_throttle < 0:
                self._level_throttle += dt_s / _THROTTLE_INTEGRAL_TIME_S * proportional_throttle
        pitch = trim + clamp(pitch_from_trim, -_MAX_PITCH, _MAX_PITCH)
        return pitch, clamp(throttle, 0.0, 1.0)
