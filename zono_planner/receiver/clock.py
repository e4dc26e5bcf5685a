"""Compares GNSS time with the computer's clock, which timestamps compass readings and commands."""

from collections import deque

from zono_planner.health import Health, Level

_MIN_OFFSET_S, _MAX_OFFSET_S = -0.05, 0.25
"""The acceptable range of the computer's time minus GNSS time. The range is asymmetric because
messages arrive tens of ms late.
"""
_MAX_WARNING_OFFSET_S = 1.0
"""An unacceptable offset is a warning up to this size, and an error above it."""


class ClockMonitor:
    """Estimates the clock's offset as the least of (arrival time − GNSS time) of recent epochs."""

    def __init__(self) -> None:
        self._ages_s: deque[float] = deque(maxlen=25)

    def add(self, age_s: float) -> None:
        """Record an epoch's age: the computer's time at its arrival, minus its GNSS time."""
        self._ages_s.append(age_s)

    @property
    def offset_s(self) -> float:
        """How far the computer's clock is ahead, including the delay of the fastest message."""
        return min(self._ages_s)

    @property
    def health(self) -> Health:
        """Whether measurements stamped by the two clocks can be fused."""
        offset_s = self.offset_s
        if _MIN_OFFSET_S <= offset_s <= _MAX_OFFSET_S:
            return Health(Level.OK, "the computer's clock agrees with GNSS time")
        is_large = abs(offset_s) > _MAX_WARNING_OFFSET_S
        size = f"{abs(offset_s):.0f} s" if is_large else "under a second"
        side = "ahead of" if offset_s > 0 else "behind"
        return Health(
            Level.ERROR if is_large else Level.WARN,
            f"the computer's clock is {size} {side} GNSS time. Synchronise it, e.g. with chrony",
        )
