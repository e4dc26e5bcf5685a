"""An autopilot's flight log as time series, in the same units for every file format."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from zono_planner.arrays import Array

LONGEST_PAUSE_S = 600.0
"""A longer jump in the time stamps is shortened to this, so one bad stamp cannot stretch a log."""
_LONGEST_INTERPOLATED_GAP_S = 1.5
"""By default, no value is interpolated between samples that are farther apart than this."""


class Channel(Enum):
    """A logged quantity, in metres, seconds, radians and pascals.

    In a channel of events, each value holds until the next one, and is not interpolated.
    """

    HEADING = auto()
    """Clockwise from north."""
    ROLL = auto()
    PITCH = auto()
    ROLL_DEMAND = auto()
    LATITUDE_DEG = auto()
    LONGITUDE_DEG = auto()
    ALTITUDE = auto()
    """Above mean sea level."""
    HEIGHT = auto()
    """Above home."""
    EAST_VELOCITY = auto()
    NORTH_VELOCITY = auto()
    CLIMB_RATE = auto()
    PRESSURE = auto()
    AIRSPEED = auto()
    """Calibrated airspeed."""
    CALIBRATED_AIRSPEED_ERROR = auto()
    """The demanded minus the measured calibrated airspeed, as ArduPilot logs it."""
    TRUE_AIRSPEED_ERROR = auto()
    """The demanded minus the measured true airspeed, as PX4 logs it."""
    SPEED_COMMAND = auto()
    """Events: a calibrated airspeed that a ground station commanded, or NaN if none applies."""
    HOVERING = auto()
    """Events: 1 while rotors carry some of the weight, and 0 in flight on the wing."""


def elapsed_times(stamps: Array) -> Array:
    """Return the seconds since the first time stamp.

    A reboot, or a gap longer than `LONGEST_PAUSE_S`, is counted as `LONGEST_PAUSE_S`.
    """
    steps = np.diff(stamps, prepend=stamps[:1])
    is_reboot = steps < -5  # The clock has jumped back by more than 5 s.
    steps[is_reboot] = LONGEST_PAUSE_S
    return steps.clip(max=LONGEST_PAUSE_S).cumsum()


@dataclass(frozen=True, eq=False)
class FlightLog:
    """One aircraft's log. Times are seconds on the autopilot's clock since the log began."""

    channels: Mapping[Channel, Array]
    """(n, 2) times and values. A channel that was not logged is empty or absent."""
    parameters: Mapping[str, float]
    has_pitot: bool
    """False if the autopilot reports no airspeed sensor, so that its airspeed is an estimate."""

    @property
    def duration_s(self) -> float:
        """The time of the last sample."""
        return max((rows[:, 0].max(initial=0.0) for rows in self.channels.values()), default=0.0)

    def rows(self, channel: Channel) -> Array:
        """Return (n, 2) times and values in time order, with only the first row for each time.

        A value is omitted as corrupt if it is NaN, or if its magnitude is 1e6 or more.
        """
        rows = self.channels.get(channel, np.empty((0, 2)))
        rows = rows[np.abs(rows[:, 1]) < 1e6]
        return rows[np.unique(rows[:, 0], return_index=True)[1]]

    def at(
        self, channel: Channel, times: Array, longest_gap_s: float = _LONGEST_INTERPOLATED_GAP_S
    ) -> Array:
        """Return a channel interpolated at `times`, with the heading unwrapped.

        The result is NaN outside the logged span, and in gaps longer than `longest_gap_s`.
        """
        logged_times, values = self.rows(channel).T
        if len(logged_times) < 2:
            return np.full_like(times, np.nan)
        values = np.unwrap(values) if channel == Channel.HEADING else values
        intervals = np.diff(logged_times, prepend=-np.inf, append=np.inf)
        gaps = intervals[np.searchsorted(logged_times, times)]
        return np.where(gaps <= longest_gap_s, np.interp(times, logged_times, values), np.nan)

    def latest(self, channel: Channel, times: Array) -> Array:
        """Return the value of the latest event at each time, and NaN before the first."""
        events = np.vstack([(-np.inf, np.nan), self.channels.get(channel, np.empty((0, 2)))])
        logged_times, values = events[np.argsort(events[:, 0], kind="stable")].T
        return np.asarray(values[np.searchsorted(logged_times, times, side="right") - 1])

    def parameter(self, *names: str) -> float | None:
        """Return the value of the first named parameter that is logged and positive, or None."""
        values = (self.parameters.get(name, 0.0) for name in names)
        return next((value for value in values if 0 < value < 1e6), None)
