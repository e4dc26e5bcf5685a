"""Checks that the aircraft's speed, turn rate and height follow the reference model.

The reference model responds to the commands in the way that the planner assumed the aircraft would.
"""

import math

from zono_planner.autopilot.steering.motion import MeasuredMotion, ReferenceModel, lag_gain
from zono_planner.health import Health, Level
from zono_planner.settings.sections import Settings

_AVERAGING_S = 3.0
"""The time constant with which the speed and turn-rate errors are averaged. It is about the time
that the route controller takes to correct an error."""
_TURN_RATE_SMOOTHING_S = 0.7
"""The time constant with which the turn-rate error is smoothed before averaging. This is needed
because the nose swings by several degrees on entering a turn."""
_SPEED_TOLERANCE_M_S = 1.0
"""The tolerance in calm air. One standard deviation of the gusts is added to it."""
_TURN_RATE_TOLERANCE_RAD_S = 0.08
_HYSTERESIS = 0.5
"""A reported error ends once it is under this fraction of its tolerance."""
_MIN_REVERSED_ROLL = math.radians(10)
"""The measured and the commanded roll count as opposite only if each is larger than this."""
_REVERSAL_S = 2.0
"""The roll must oppose its command for this long to count as reversed. That is longer than any
aircraft takes to roll from a steep turn back to level wings."""


class ResponseMonitor:
    """Reports each error that exceeds its tolerance, since the plan's bounds then do not hold."""

    def __init__(self, settings: Settings) -> None:
        self._speed_tolerance = _SPEED_TOLERANCE_M_S + settings.wind.gust
        self._height_tolerance = max(settings.vehicle.vertical_margin, 1e-9)
        self.reset()

    def reset(self) -> None:
        """Forget all errors."""
        self._speed_error = self._smoothed_turn_error = self._turn_error = 0.0
        self._faults: dict[str, str] = {}
        self.ratios = {"speed": 0.0, "turn rate": 0.0, "height": 0.0}
        """The size of each error, divided by its tolerance."""

    def update(self, motion: MeasuredMotion, reference: ReferenceModel, dt_s: float) -> Health:
        """Update the errors, `dt_s` after the last call, and return a status that lists faults."""
        averaging_gain = lag_gain(dt_s, _AVERAGING_S)
        smoothing_gain = lag_gain(dt_s, _TURN_RATE_SMOOTHING_S)
        turn_error = motion.turn_rate - reference.turn_rate
        self._smoothed_turn_error += smoothing_gain * (turn_error - self._smoothed_turn_error)
        self._turn_error += averaging_gain * (self._smoothed_turn_error - self._turn_error)
        self._speed_error += averaging_gain * (motion.speed - reference.speed - self._speed_error)

        speed_ratio = self._speed_error / self._speed_tolerance
        fast_or_slow = "fast" if speed_ratio > 0 else "slow"
        self._update_fault("speed", speed_ratio, f"the aircraft is too {fast_or_slow}")
        turn_ratio = self._turn_error / _TURN_RATE_TOLERANCE_RAD_S
        self._update_fault(
            "turn rate", turn_ratio, f"it veers to the {'left' if turn_ratio > 0 else 'right'}"
        )
        height_ratio = (motion.height - reference.height) / self._height_tolerance
        side = "high" if height_ratio > 0 else "low"
        self._update_fault(
            "height", height_ratio, f"too {side} by more than vehicle.vertical_margin"
        )
        if self._faults:
            return Health(Level.ERROR, "; ".join(self._faults.values()))
        return Health(Level.OK, "following")

    def _update_fault(self, quantity: str, ratio: float, description: str) -> None:
        """Record an error's ratio to its tolerance, and set or clear its fault with hysteresis."""
        self.ratios[quantity] = abs(ratio)
        if abs(ratio) > 1 or math.isnan(ratio):
            self._faults[quantity] = f"the {quantity} does not follow its target: {description}"
        elif abs(ratio) < _HYSTERESIS:
            self._faults.pop(quantity, None)


class ReversalDetector:
    """Detects an aircraft that banks against its command.

    A turn can be commanded as the lateral acceleration in a position setpoint. PX4 inverts the sign
    of that acceleration, so this package inverts it in advance. If a future PX4 release corrected
    the sign, the aircraft would turn the wrong way.
    """

    def __init__(self) -> None:
        self._reversed_s = 0.0

    def update(self, commanded_roll: float, roll: float, dt_s: float) -> bool:
        """Return whether the roll has been clearly opposite to its command for too long."""
        is_opposite = commanded_roll * roll < 0
        are_both_large = min(abs(commanded_roll), abs(roll)) > _MIN_REVERSED_ROLL
        if is_opposite and are_both_large and dt_s != 0:
            self._reversed_s += dt_s
        else:
            self._reversed_s = 0.0
        return self._reversed_s > _REVERSAL_S
