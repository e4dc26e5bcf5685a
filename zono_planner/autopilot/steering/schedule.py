"""The state of a planned flight (waiting, flying or abandoned), and its altitude at any time.

With the setting `guidance: timed`, the aircraft must reach each point of the route at a set time.
With `guidance: path`, it follows the route at its cruise airspeed, whatever the time.
"""

import math
from abc import ABC, abstractmethod

import numpy as np

from zono_planner.model.loiter import LOITER_EXIT_LEAD_S
from zono_planner.plans.plan import Plan

_MAX_START_DELAY_S = 0.5
"""A flight under `guidance: timed` is not flown if it cannot begin within this time of its planned
departure."""


class FlightSchedule(ABC):
    """One flight. It waits for its departure, and is then either flown or abandoned."""

    def __init__(self, plan: Plan) -> None:
        self.flight = plan.flights[0]
        self.flying = False
        self.abandoned_because = ""
        """Why the flight was abandoned, or empty if it was not."""

    def abandon(self, reason: str) -> None:
        """Abandon the flight permanently. The first reason is kept."""
        self.flying, self.abandoned_because = False, self.abandoned_because or reason

    def depart(self, now_s: float, height: float, margin: float) -> None:
        """Begin the flight if `height` is within `margin` of the planned altitude, or abandon it.

        `height` and the planned altitude are both measured from ground level at the origin.
        """
        error = height - self.altitude(now_s)
        if abs(error) <= margin:
            self.flying = True
        else:
            side = "above" if error > 0 else "below"
            self.abandon(
                f"at its departure the aircraft was {abs(error):.0f} m {side} the planned altitude"
            )

    @abstractmethod
    def altitude(self, time_s: float) -> float:
        """Return the planned altitude. It is constant before the flight and after it."""

    @abstractmethod
    def is_due(self, now_s: float) -> bool:
        """Return whether the aircraft should be flying this flight now."""


class TimedSchedule(FlightSchedule):
    """A flight under `guidance: timed`, whose step 0 is at `start_s`."""

    def __init__(self, plan: Plan, start_s: float, previous: FlightSchedule | None) -> None:
        super().__init__(plan)
        self.start_s = start_s
        self._times_s = start_s + plan.dt * np.arange(self.flight.steps + 1)
        has_same_departure = False
        if isinstance(previous, TimedSchedule) and not previous.abandoned_because:
            # If this flight begins before the previous one ends, it takes over in the air.
            self.flying = bool(previous.flying and start_s <= previous._times_s[-1])
            has_same_departure = abs(previous.start_s - start_s) < plan.dt / 2
        # A replanned flight copies its steps before `switch_step` from the previous flight. So the
        # previous flight must be under way, or must have the same departure.
        is_replanned = self.flight.switch_step != 0
        if is_replanned and not (self.flying or has_same_departure):
            self.abandon("it continues a flight that was not flown")

    def depart(self, now_s: float, height: float, margin: float) -> None:
        """Begin the flight if the aircraft is on time and at its altitude, or else abandon it."""
        if now_s > self.start_s + _MAX_START_DELAY_S:
            self.abandon("its departure had passed before it could be flown")
        else:
            super().depart(now_s, height, margin)

    def altitude(self, time_s: float) -> float:
        """Return the planned altitude at a time."""
        return float(np.interp(time_s, self._times_s, self.flight.altitudes))

    def is_due(self, now_s: float) -> bool:
        """Return whether the departure has come, and the flight has not been flown to its end."""
        return now_s >= self.start_s and not (self.flying and now_s > self._times_s[-1])

    def is_near_departure(self, now_s: float, max_late_s: float) -> bool:
        """Return whether the departure is near.

        That is from `LOITER_EXIT_LEAD_S` before it until `max_late_s` after it.

        `LOITER_EXIT_LEAD_S` before departure, the aircraft stops loitering and flies at the turn
        rate with which the flight begins.
        """
        return self.start_s - LOITER_EXIT_LEAD_S <= now_s <= self.start_s + max_late_s


class PathSchedule(FlightSchedule):
    """A flight under `guidance: path`. It is due once the controller sends a command for it.

    The altitude is looked up at the estimated distance along the route. That distance comes from
    the Kalman filter, and is extrapolated at the ground speed.
    """

    def __init__(self, plan: Plan, previous: FlightSchedule | None) -> None:
        super().__init__(plan)
        leg_lengths = np.linalg.norm(np.diff(self.flight.states[:, :2], axis=0), axis=1)
        self._point_distances = np.append(0.0, np.cumsum(leg_lengths))
        self._distance_flown, self._ground_speed = 0.0, 0.0
        self._progress_time_s = -math.inf
        self._is_commanded = False
        self._previous: PathSchedule | None = None
        """The flight that this one continues. It gives the altitude until progress is recorded."""
        if isinstance(previous, PathSchedule) and previous.flying:
            self.flying = self._is_commanded = True
            self._previous = previous._previous or previous
        elif self.flight.switch_step and previous and previous.abandoned_because:
            self.abandon("it continues a flight that was not flown")

    def note_command(self) -> None:
        """Record that the controller has begun to fly this flight."""
        self._is_commanded = True

    def record_progress(self, progress: float, progress_time_s: float, ground_speed: float) -> None:
        """Record the aircraft's `progress`, a fractional index into the points of the route.

        The call is ignored if `progress` is NaN, or is older than the last one recorded.
        """
        if math.isfinite(progress) and progress_time_s >= self._progress_time_s:
            point_indices = np.arange(len(self._point_distances))
            self._distance_flown = float(np.interp(progress, point_indices, self._point_distances))
            self._progress_time_s, self._ground_speed = progress_time_s, ground_speed
            self._previous = None

    def altitude(self, time_s: float) -> float:
        """Return the altitude of the point on the path that the aircraft passes at a time."""
        if self._previous:
            return self._previous.altitude(time_s)
        distance = self._distance_flown
        if self._progress_time_s > -math.inf:
            distance += self._ground_speed * (time_s - self._progress_time_s)
        return float(np.interp(distance, self._point_distances, self.flight.altitudes))

    def is_due(self, now_s: float) -> bool:
        """Return whether the controller has begun to fly this flight."""
        return self._is_commanded
