"""Periodic work without threads. Throughout this package, `now_s` is seconds on a steady clock."""

import math

TICK_S = 0.02
"""The interval at which the MAVLink port is read and due messages are sent."""


class PolledTimer:
    """A timer that is polled. It is due at the first poll, and then once in each period."""

    def __init__(self, period_s: float) -> None:
        self.period_s = period_s
        self._next_s = -math.inf

    def due(self, now_s: float) -> bool:
        """Return whether the timer is due, and if so begin the next period.

        A poll that is less than a period late does not delay the periods that follow.
        """
        if now_s < self._next_s:
            return False
        on_time = now_s - self._next_s < self.period_s
        self._next_s = (self._next_s if on_time else now_s) + self.period_s
        return True
