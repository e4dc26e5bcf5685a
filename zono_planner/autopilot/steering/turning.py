"""Computes the roll command that gives a desired (reference) turn rate.

The aircraft's turns need not be coordinated. The turn efficiency η is the actual turn rate divided
by that of a coordinated turn at the same roll.
"""

import math

from zono_planner.autopilot.frames import coordinated_roll
from zono_planner.autopilot.steering.motion import MeasuredMotion, ReferenceModel, clamp, lag_gain
from zono_planner.settings.sections import GRAVITY, VehicleSettings

_INTEGRAL_GAIN = 0.6
"""In 1/s. The gain on the integral of the turn-rate error. A higher one, or a proportional term,
excites Dutch roll in ArduPlane's simulator."""
_SMOOTHING_S = 3.0
"""The measured and the coordinated turn rate are low-pass filtered before the turn efficiency is
fitted to them. Quick corrections against gusts would otherwise look like a low efficiency, which
raises the loop's gain until the roll oscillates."""
_AVERAGING_S = 20.0
"""The turn efficiency is averaged over this many seconds of turning."""
_PRIOR_WEIGHT = 0.001
"""In (rad/s)². The weight of the initial guess η = 1. Less than a second of turning outweighs
it."""
_CONVERGENCE_S = 10.0
"""The fit needs this much turning, since the entry into a turn shows too low an efficiency."""
_MIN_FITTED_TURN_RATE = 0.12
"""In rad/s. In a gentler turn, gusts and an error of the roll trim would spoil the fit."""
_EFFICIENCY_RANGE = 0.65, 1.3
"""The limits of η. The lower limit bounds the gain that a poor fit can add to the loop."""
_MAX_FITTED_ROLL = 1.2
"""Radians. Steeper turns are left out of the fit."""
_SATURATED_ROLL_ERROR = math.radians(30)
"""With a larger roll error the autopilot's roll rate is saturated, so the integral is paused."""


class TurnLoop:
    """Turn-rate control by feedforward and an integral of the error.

        roll = −atan(V (u + k ∫(ω* − ω)) / (η g))

    V is the airspeed, and k is `_INTEGRAL_GAIN`. ω is the measured turn rate, ω* the reference, and
    u the reference predicted ahead by the time constant of the autopilot's roll loop. η is fitted
    in sustained turns that are neither very gentle nor very steep, including those that the
    autopilot flies by itself before it starts on a planned route.
    """

    def __init__(self, vehicle: VehicleSettings, max_bank_deg: float) -> None:
        self._vehicle, self._max_roll = vehicle, math.radians(max_bank_deg)
        # Running means of measured × coordinated turn rate, and of the coordinated rate squared.
        self._mean_product = self._mean_square = _PRIOR_WEIGHT
        self._coordinated_rate = self._measured_rate = 0.0
        self._time_in_turns_s = self._error_integral = 0.0

    @property
    def efficiency(self) -> float:
        """The turn efficiency η."""
        return clamp(self._mean_product / self._mean_square, *_EFFICIENCY_RANGE)

    @property
    def has_converged(self) -> bool:
        """Whether the aircraft has turned for long enough to trust the efficiency."""
        return self._time_in_turns_s > _CONVERGENCE_S

    def fit_efficiency(self, motion: MeasuredMotion, dt_s: float) -> None:
        """Update the efficiency from sustained turns, by least squares with forgetting."""
        if not (motion.speed > self._vehicle.min_speed and abs(motion.roll) < _MAX_FITTED_ROLL):
            return
        coordinated = -GRAVITY * math.tan(motion.roll) / motion.speed
        smoothing = lag_gain(dt_s, _SMOOTHING_S)
        self._coordinated_rate += smoothing * (coordinated - self._coordinated_rate)
        self._measured_rate += smoothing * (motion.turn_rate - self._measured_rate)
        if abs(self._coordinated_rate) > _MIN_FITTED_TURN_RATE:
            gain = lag_gain(dt_s, _AVERAGING_S)
            product = self._measured_rate * self._coordinated_rate
            self._mean_product += gain * (product - self._mean_product)
            self._mean_square += gain * (self._coordinated_rate**2 - self._mean_square)
            self._time_in_turns_s += dt_s

    def reset(self) -> None:
        """Clear the integral, which must not grow while this loop is not steering."""
        self._error_integral = 0.0

    def roll(
        self, motion: MeasuredMotion, reference: ReferenceModel, roll_lag_s: float, dt_s: float
    ) -> float:
        """Return the roll to command, `dt_s` after the last call, given the roll loop's lag."""
        vehicle = self._vehicle
        turn_rate = reference.turn_rate_after(roll_lag_s) + _INTEGRAL_GAIN * self._error_integral
        speed = clamp(motion.speed, vehicle.min_speed, vehicle.max_speed)
        roll = coordinated_roll(speed, turn_rate / self.efficiency)
        rate_error = reference.turn_rate - motion.turn_rate
        is_saturated = (
            abs(roll) >= self._max_roll or abs(roll - motion.roll) > _SATURATED_ROLL_ERROR
        )
        would_unwind = turn_rate * rate_error < 0
        if not is_saturated or would_unwind:
            # The autopilot may limit the roll without reporting it. So the integral term is also
            # limited, to a third of the greatest turn rate.
            bound = vehicle.max_turn_rate / 3 / _INTEGRAL_GAIN
            self._error_integral = clamp(self._error_integral + dt_s * rate_error, -bound, bound)
        return clamp(roll, -self._max_roll, self._max_roll)
