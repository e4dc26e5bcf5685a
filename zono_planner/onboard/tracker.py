"""The state of the plan on board: its phase, and how far along it the aircraft is.

docs/architecture.md draws the transitions. The filter and the controller each keep a tracker. The
ground station and the simulator keep one too, to follow what the aircraft reports.

A plan's route is a sequence of numbered points, called stations. The progress is the number of the
station reached, and may be fractional. If the setting `guidance` is `timed`, the progress follows
from the clock. If it is `path`, the filter estimates the progress. A `ScheduledFlight` holds one
aircraft's plan, with the earliest and the latest time allowed at each station.
"""

from collections import deque
from enum import Enum, StrEnum, auto
from typing import NamedTuple

import numpy as np

from zono_planner.arrays import Array
from zono_planner.plans.scheduled_flight import NS_PER_SECOND, ScheduledFlight

_MAX_HISTORY_LENGTH = 5000
"""The number of past values of the progress that are remembered."""
_MAX_EARLIER_PLANS = 8
"""The number of replaced plans whose reported progress can be converted to the current plan."""


class FlightPhase(StrEnum):
    """Where an aircraft is in the life of its plan."""

    NO_PLAN = auto()
    WAITING = auto()
    """The departure is still ahead."""
    RESUMING = auto()
    """The plan began before this node received it, and the progress is not yet known."""
    EN_ROUTE = auto()
    HOLDING = auto()
    """The goal has been reached, and the aircraft flies the planned holding pattern."""
    ENDED = auto()
    MISSED = auto()
    """The aircraft was not where the plan needs it, so the plan is not flown."""


class FlightEvent(Enum):
    """An event that can change the `FlightPhase`."""

    NEW_PLAN = auto()
    WITHDRAWN = auto()
    DEPARTURE_TIME_PASSED = auto()
    """The plan's latest departure time has passed."""
    BEFORE_GOAL = auto()
    """A new progress was recorded, and it lies before the goal."""
    PAST_GOAL = auto()
    """The new progress is at or past the goal, but within the plan."""
    PAST_END = auto()
    """The new progress is past the plan's last station."""
    OFF_PLAN = auto()
    """The aircraft is not at the plan's start, or not inside its tube of allowed positions."""


_PHASE_AFTER_PROGRESS = {
    FlightEvent.BEFORE_GOAL: FlightPhase.EN_ROUTE,
    FlightEvent.PAST_GOAL: FlightPhase.HOLDING,
    FlightEvent.PAST_END: FlightPhase.ENDED,
}


def next_phase(phase: FlightPhase, event: FlightEvent) -> FlightPhase:
    """Return the phase after an event. An event that does not apply leaves the phase as it is."""
    match phase, event:
        case _, FlightEvent.NEW_PLAN:
            return FlightPhase.WAITING
        case _, FlightEvent.WITHDRAWN:
            return FlightPhase.NO_PLAN
        case FlightPhase.WAITING, FlightEvent.DEPARTURE_TIME_PASSED:
            return FlightPhase.RESUMING
        case FlightPhase.WAITING | FlightPhase.RESUMING, FlightEvent.OFF_PLAN:
            return FlightPhase.MISSED
        case FlightPhase.NO_PLAN | FlightPhase.MISSED, _:
            return phase
    return _PHASE_AFTER_PROGRESS.get(event, phase)


class PlanProgress(NamedTuple):
    """The station that the filter has reached, and the plan to which that station belongs."""

    plan_number: int
    station: float


def plan_number(scheduled: ScheduledFlight) -> int:
    """Return a plan's identifier: the first 48 bits of its hash, so that a float can carry it."""
    return int(scheduled.digest[:12], 16)


class FlightTracker:
    """Holds the current plan, its phase, and the progress along it, in stations."""

    def __init__(self) -> None:
        self.scheduled: ScheduledFlight | None = None
        self.phase = FlightPhase.NO_PLAN
        self.progress = 0.0
        self._history: deque[tuple[int, float]] = deque(maxlen=_MAX_HISTORY_LENGTH)
        """Times, and the progress at each."""
        self._station_offsets: dict[int, int] = {}
        """For each recent plan number: the station of that plan where the current plan begins."""

    @property
    def active_flight(self) -> ScheduledFlight | None:
        """The plan that is being flown now. None before its departure and after its end."""
        return self.scheduled if self.phase in (FlightPhase.EN_ROUTE, FlightPhase.HOLDING) else None

    @property
    def has_departed(self) -> bool:
        """Whether the aircraft has started the current plan. The plan may have ended since."""
        return self.active_flight is not None or self.phase is FlightPhase.ENDED

    @property
    def progress_time_ns(self) -> int | None:
        """When the aircraft was seen at `progress`, or None before the departure."""
        return self._history[-1][0] if self._history else None

    def apply_event(self, event: FlightEvent) -> None:
        """Apply an event to the phase."""
        self.phase = next_phase(self.phase, event)

    def set_plan(self, scheduled: ScheduledFlight | None) -> None:
        """Set a new plan, or withdraw the current plan if given None.

        If the new plan begins by repeating part of the route being flown, the progress is kept, and
        is converted to the new plan's stations.
        """
        old, self.scheduled = self.scheduled, scheduled
        # `offset` is the old plan's station at which the new one begins, or None if unrelated.
        offset = (
            scheduled.first_station_in(old) if scheduled and old and self.has_departed else None
        )
        if scheduled is None or offset is None:
            self.restart()
            return
        recent = list(self._station_offsets.items())[-_MAX_EARLIER_PLANS:]
        self._station_offsets = {number: old_offset + offset for number, old_offset in recent}
        self._station_offsets[plan_number(scheduled)] = 0
        history = [(time_ns, station - offset) for time_ns, station in self._history]
        self._history = deque(history[:-1], maxlen=_MAX_HISTORY_LENGTH)
        self._record(*history[-1])  # This also updates `progress` and `phase`.

    def restart(self) -> None:
        """Go back to before the departure of the current plan."""
        self.progress = 0.0
        self._station_offsets = {plan_number(self.scheduled): 0} if self.scheduled else {}
        self._history.clear()
        self.apply_event(FlightEvent.NEW_PLAN if self.scheduled else FlightEvent.WITHDRAWN)

    def move_to(self, time_ns: int, station: float) -> None:
        """Set the progress at a time. Before the departure, a negative station is ignored."""
        is_latest = self.progress_time_ns is None or time_ns >= self.progress_time_ns
        can_move = self.scheduled is not None and self.phase is not FlightPhase.MISSED
        if is_latest and can_move and (station >= 0 or self.has_departed):
            self._record(time_ns, station)

    def update_progress(self, time_ns: int, report: PlanProgress | None = None) -> None:
        """Update the progress from the clock (`guidance: timed`) or from the filter's report."""
        if (station := self.progress_from(time_ns, report)) is not None:
            self.move_to(time_ns, station)

    def progress_from(self, time_ns: int, report: PlanProgress | None) -> float | None:
        """Return the progress that `update_progress` would set, or None if it is not known."""
        if self.scheduled and self.scheduled.follows_clock:
            return self.scheduled.step_at(time_ns)  # There is one station for each time step.
        if report is None or report.plan_number not in self._station_offsets:
            return None
        return report.station - self._station_offsets[report.plan_number]

    def station_at(self, time_ns: int) -> int:
        """Return the aircraft's station at a time, rounded to the nearest.

        A past time is looked up in the history. For a later time, the planned times are shifted by
        the aircraft's present delay.
        """
        assert self.scheduled is not None
        if self.scheduled.follows_clock:
            return self.scheduled.step_at(time_ns)
        if self.progress_time_ns is not None and time_ns <= self.progress_time_ns:
            relative_ns, stations = np.array([(t - time_ns, s) for t, s in self._history]).T
            return round(float(np.interp(0, relative_ns, stations)))
        middle_times = self.scheduled.timeline.mid_times  # Halfway between earliest and latest.
        seconds = self.scheduled.seconds(time_ns) - self._delay_s(middle_times)
        return round(float(np.interp(seconds, middle_times, np.arange(len(middle_times)))))

    def earliest_ns(self, station: int) -> int:
        """Return the earliest time at a station, shifted by the delay that has built up so far."""
        assert self.scheduled is not None
        delay_s = self._delay_s(self.scheduled.timeline.earliest)
        return self.scheduled.earliest_ns(station) + round(delay_s * NS_PER_SECOND)

    def expected_ns(self, station: int) -> int:
        """Return the likely time at a station, shifted by the delay that has built up so far."""
        assert self.scheduled is not None
        middle_ns = (self.scheduled.earliest_ns(station) + self.scheduled.latest_ns(station)) // 2
        return middle_ns + round(self._delay_s(self.scheduled.timeline.mid_times) * NS_PER_SECOND)

    def _delay_s(self, schedule_s: Array) -> float:
        """Return the seconds by which the aircraft is behind a schedule of one time per station."""
        if self.scheduled is None or self.scheduled.follows_clock or self.progress_time_ns is None:
            return 0.0
        due_s = np.interp(self.progress, np.arange(len(schedule_s)), schedule_s)
        return self.scheduled.seconds(self.progress_time_ns) - float(due_s)

    def _record(self, time_ns: int, station: float) -> None:
        assert self.scheduled is not None
        if self._history and self._history[-1][0] == time_ns:
            self._history.pop()
        self._history.append((time_ns, station))
        self.progress, flight = station, self.scheduled.flight
        if station > flight.steps:
            self.apply_event(FlightEvent.PAST_END)
        elif station >= flight.arrival_step:
            self.apply_event(FlightEvent.PAST_GOAL)
        else:
            self.apply_event(FlightEvent.BEFORE_GOAL)
