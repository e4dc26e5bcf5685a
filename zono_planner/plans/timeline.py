"""The times at which an aircraft passes the planned states of its flight, at steps 0 to N."""

from dataclasses import dataclass

import numpy as np

from zono_planner.arrays import Array


@dataclass(frozen=True, eq=False)
class Timeline:
    """An interval of time for each step of a flight, in seconds after `Plan.time`.

    If the aircraft follows a path with no schedule, its ground speed is uncertain, and so are the
    times. Under `guidance: timed`, each step has one exact time: the earliest equals the latest.
    """

    intervals: Array
    """(N+1, 2) the earliest and the latest time. Both columns are non-decreasing."""

    @classmethod
    def regular(cls, departure: float, dt: float, steps: int) -> "Timeline":
        """Return the timeline on which step k is passed at exactly `departure + k dt`."""
        times = departure + dt * np.arange(steps + 1)
        return cls(np.column_stack([times, times]))

    @property
    def earliest(self) -> Array:
        """(N+1,) the earliest time of each step."""
        return self.intervals[:, 0]

    @property
    def latest(self) -> Array:
        """(N+1,) the latest time of each step."""
        return self.intervals[:, 1]

    @property
    def mid_times(self) -> Array:
        """(N+1,) the middle of each interval, for displays that need a single time."""
        return (self.earliest + self.latest) / 2

    def step_range_at(self, time: float) -> tuple[float, float]:
        """Return the least and greatest fractional step that the aircraft may be on at `time`."""
        steps = np.arange(len(self.intervals))
        step_if_late = np.interp(time, self.latest, steps)
        step_if_early = np.interp(time, self.earliest, steps)
        return float(step_if_late), float(step_if_early)
