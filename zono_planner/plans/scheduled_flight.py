"""One aircraft's flight on the UTC clock, and tests of whether a new flight continues an old one.

Times are integer nanoseconds since 1970, as in ROS. A station is a planned point of the route: a
row of `Flight.states`. Stations are numbered from 0 to `Flight.steps`, and `Flight.switch_step` and
`Flight.arrival_step` are such numbers. With the setting `guidance: timed`, each station is passed
at a fixed time. With any other guidance, it is passed within an interval of time.

An aircraft's progress is the station that it has reached, and may be fractional. When an aircraft
gets a new flight in the air, the new flight begins with a copy of some stations of the old one. The
last of those, where the new route starts, is called the switch. The tube is the region round the
route that the aircraft stays in with the required probability. A hold is the circling that ends a
plan.
"""

import hashlib
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from functools import cached_property

import numpy as np
import shapely

from zono_planner.arrays import Array
from zono_planner.model.motion import wrap
from zono_planner.plans.plan import Flight, Plan
from zono_planner.plans.timeline import Timeline

NS_PER_SECOND = 1_000_000_000
"""One second, in nanoseconds."""
TIME_TOLERANCE_NS = 100_000
"""Nanoseconds. Two times closer than this count as equal, since each was rounded separately."""
_UNIX_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_STATE_TOLERANCE = 1e-6
"""The tolerance within which two states are equal, in metres or radians."""
_SEARCH_BEHIND, _SEARCH_AHEAD = 3, 25
"""How many stations `locate` searches behind and ahead of the previous progress. A lap of a hold
has far more stations, so `locate` cannot jump to another lap."""


def nanoseconds(time: datetime) -> int:
    """Convert a datetime to nanoseconds since 1970."""
    return (time - _UNIX_EPOCH) // timedelta(microseconds=1) * 1000


def utc(time_ns: int) -> datetime:
    """Convert nanoseconds since 1970 to a datetime, rounded down to the microsecond."""
    return _UNIX_EPOCH + timedelta(microseconds=time_ns // 1000)


def digest(text: str) -> str:
    """Return a short hash that names one version of a plan."""
    return hashlib.sha256(text.encode()).hexdigest()[:16]


@dataclass(frozen=True, eq=False)
class ScheduledFlight:
    """A plan that contains exactly one flight, and the text in which the plan is sent."""

    plan: Plan
    text: str = ""

    @cached_property
    def digest(self) -> str:
        """The hash of the text."""
        return digest(self.text)

    @cached_property
    def flight(self) -> Flight:
        """The flight."""
        return self.plan.flights[0]

    @cached_property
    def timeline(self) -> Timeline:
        """The earliest and latest time of each station, in seconds after `plan.time`."""
        return self.flight.timeline(self.plan.dt)

    @property
    def follows_clock(self) -> bool:
        """Whether the time alone gives the progress, as under `guidance: timed`.

        Under any other guidance, the progress is found from the aircraft's position.
        """
        # `Flight.times` holds the stations' intervals of time, and `guidance: timed` has none.
        return self.flight.times is None

    @cached_property
    def period_ns(self) -> int:
        """The time between two commands, in nanoseconds."""
        return round(self.plan.dt * NS_PER_SECOND)

    @cached_property
    def start_ns(self) -> int:
        """The earliest departure."""
        return self._time_ns(self.timeline.earliest[0])

    @property
    def switch_ns(self) -> int:
        """The earliest time at which this flight differs from the one that it replaces."""
        return self.earliest_ns(self.flight.switch_step)

    @property
    def arrival_ns(self) -> int:
        """The earliest time at the goal."""
        return self.earliest_ns(self.flight.arrival_step)

    @property
    def end_ns(self) -> int:
        """The latest time at the last station."""
        return self.latest_ns(self.flight.steps)

    def earliest_ns(self, station: int) -> int:
        """Return the earliest time at a station."""
        if self.follows_clock:
            return self.start_ns + station * self.period_ns
        return self._time_ns(self.timeline.earliest[station])

    def latest_ns(self, station: int) -> int:
        """Return the latest time at a station."""
        if self.follows_clock:
            return self.earliest_ns(station)
        return self._time_ns(self.timeline.latest[station])

    def step_at(self, time_ns: int) -> int:
        """Return the number of periods from `start_ns` to a time, rounded to the nearest.

        If `follows_clock`, this is also the station at that time.
        """
        return (time_ns - self.start_ns + self.period_ns // 2) // self.period_ns

    def covers(self, time_ns: int) -> bool:
        """Return whether the flight can be under way at the step nearest to a time."""
        return 0 <= self.step_at(time_ns) <= self.step_at(self.end_ns)

    def seconds(self, time_ns: int) -> float:
        """Return a time in seconds after `plan.time`."""
        return (time_ns - nanoseconds(self.plan.time)) / NS_PER_SECOND

    def locate(self, time_ns: int, position: Array, near: float | None = None) -> float:
        """Return the progress of an aircraft, in stations. It may lie beyond either end.

        Unless `follows_clock`, this is the point of the route abeam the position. The search stays
        close to `near`, which is the previous progress. If `near` is None, the search starts from
        the stations that the timeline allows at that time.
        """
        if self.follows_clock:
            return self.step_at(time_ns)
        if near is None:
            near = self._nearest_allowed_station(time_ns, position)
        first = int(np.clip(near - _SEARCH_BEHIND, 0, self.flight.steps))
        stations = self.flight.states[first : first + _SEARCH_BEHIND + _SEARCH_AHEAD]
        offsets = position[:2] - stations[:, :2]
        nearest = int(np.hypot(*offsets.T).argmin())
        course = stations[nearest, 2]
        ahead_m = offsets[nearest] @ (np.cos(course), np.sin(course))
        return first + nearest + float(ahead_m) / self._station_spacing_m

    def in_tube(self, progress: float, position: Array) -> bool:
        """Return whether a position is in the tube at the fractional station `progress`.

        The tube has a polygon for each station. Between two stations, their convex hull is used.
        """
        stations = np.clip([np.floor(progress), np.ceil(progress)], 0, self.flight.steps)
        corners = self.flight.tube[stations.astype(int)].reshape(-1, 2)
        hull = shapely.convex_hull(shapely.linestrings(corners))
        return bool(shapely.intersects_xy(hull, position[0], position[1]))

    def lateness_s(self, progress: float, time_ns: int) -> float:
        """Return the seconds by which an aircraft is late (+) or early (−) at `progress`.

        The result is 0 if the time is within one period of the interval that the plan allows.
        """
        before, after = np.clip([np.floor(progress), np.ceil(progress)], 0, self.flight.steps)
        due_ns = min(max(time_ns, self.earliest_ns(int(before))), self.latest_ns(int(after)))
        return (
            0.0 if abs(time_ns - due_ns) <= self.period_ns else (time_ns - due_ns) / NS_PER_SECOND
        )

    def with_flight(self, flight: Flight) -> "ScheduledFlight":
        """Return a copy with another flight but the same text, and so the same digest."""
        # `Plan.aircraft` holds the result for each aircraft: its flight, or a refusal.
        return replace(self, plan=replace(self.plan, aircraft=(flight,)))

    def withdrawal(self) -> str:
        """Return the message that cancels this plan: the text of the same plan with no aircraft."""
        return replace(self.plan, aircraft=()).text()

    def first_station_in(self, other: "ScheduledFlight") -> int | None:
        """Return the station of `other` at which this flight begins.

        Return None if this flight's stations up to its switch are not a copy of a part of `other`.
        """
        ours, theirs = self.plan, other.plan
        if (ours.origin, ours.dt, ours.altitude) != (theirs.origin, theirs.dt, theirs.altitude):
            return None
        if self.follows_clock or self.flight.switch_step == 0:
            # Find the first station by its time.
            first = other.step_at(self.start_ns)
            starts_on_a_step = (
                abs(other.start_ns + first * other.period_ns - self.start_ns) < TIME_TOLERANCE_NS
            )
            candidates = [first] if starts_on_a_step else []
        else:
            # Find the first station by its state, which may recur on each lap of a hold.
            distances = np.abs(other.flight.states - self.flight.states[0]).max(axis=1)
            candidates = np.flatnonzero(distances < _STATE_TOLERANCE).tolist()
        return next((first for first in candidates if self._repeats(other, first)), None)

    def continues(self, other: "ScheduledFlight") -> bool:
        """Return whether this flight's stations up to its switch repeat a part of `other`."""
        return self.first_station_in(other) is not None

    @property
    def has_goal(self) -> bool:
        """Whether a goal lies beyond the switch. If not, the flight only circles from there."""
        return self.flight.arrival_step > self.flight.switch_step

    def abandons(self, other: "ScheduledFlight") -> bool:
        """Return whether this flight starts to circle before it reaches the goal of `other`."""
        if self.has_goal or (offset := self.first_station_in(other)) is None:
            return False
        return offset + self.flight.switch_step < other.flight.arrival_step

    def _repeats(self, other: "ScheduledFlight", first: int) -> bool:
        """Return whether the states up to the switch equal `other`'s from station `first` on."""
        count = self.flight.switch_step + 1
        if first < 0 or first + count > len(other.flight.states):
            return False
        difference = self.flight.states[:count] - other.flight.states[first : first + count]
        difference[:, 2] = wrap(difference[:, 2])
        return bool((np.abs(difference) < _STATE_TOLERANCE).all())

    def _time_ns(self, seconds: float) -> int:
        """Convert seconds after `plan.time` into nanoseconds since 1970."""
        return nanoseconds(self.plan.time) + round(float(seconds) * NS_PER_SECOND)

    @cached_property
    def _station_spacing_m(self) -> float:
        """The usual distance between two stations, in metres."""
        first_airspeed = float(self.flight.rates[0, 0])
        return first_airspeed * self.plan.dt

    def _nearest_allowed_station(self, time_ns: int, position: Array) -> int:
        """Return the nearest station among those that the timeline allows at a time.

        Several laps of a hold pass the same place, so the lap closest in time is taken.
        """
        seconds = self.seconds(time_ns)
        min_station, max_station = self.timeline.step_range_at(seconds)
        allowed = np.arange(int(min_station), int(np.ceil(max_station)) + 1)
        distances = np.hypot(*(self.flight.states[allowed, :2] - position[:2]).T)
        close = allowed[distances <= distances.min() + self._station_spacing_m]
        mid_interval_times = self.timeline.mid_times[close]
        return int(close[np.abs(mid_interval_times - seconds).argmin()])
