"""When something is due. Here, as in the whole bridge, `now` is in seconds of a steady clock."""

import math


class Pace:
    """Comes due once in each period, and at once the first time."""

    def __init__(self, period: float) -> None:
        self.period = period
        self._next = -math.inf

    def due(self, now: float) -> bool:
        """Return whether a period has passed. A late call does not slow the mean rate."""
        if now < self._next:
            return False
        on_time = now - self._next < self.period
        self._next = (self._next if on_time else now) + self.period
        return True
