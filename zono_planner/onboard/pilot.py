"""The controller's logic: which plan the aircraft accepts, and the command for each step.

A plan reaches the aircraft as a `ScheduledFlight`: one flight, with absolute times. Its stations
are the numbered points of its route, one for each step. Each has a planned state, and an earliest
and a latest time. The tube is the region round the route that the aircraft should stay in. A plan
that continues an old one starts with a copy of part of the old route, and takes over at the station
`switch_step`.

The progress is the aircraft's position along the route, in stations, and may be fractional. Under
`guidance: timed` the clock gives the progress (`follows_clock`). Under `guidance: path` the
navigation filter reports it.
"""

from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from zono_planner.arrays import Array
from zono_planner.model.guidance import Guidance
from zono_planner.onboard.stamps import StampGate
from zono_planner.onboard.tracker import FlightEvent, FlightPhase, FlightTracker, PlanProgress
from zono_planner.plans.assumptions import describe_mismatch, with_recorded_settings
from zono_planner.plans.guidance import guidance_for, trimmed_state
from zono_planner.plans.scheduled_flight import NS_PER_SECOND, TIME_TOLERANCE_NS, ScheduledFlight
from zono_planner.settings.sections import Settings

_STALE_TOLERANCE_STEPS = 0.01
"""Subtracted from `stale_steps`, so that a rounded time cannot delay staleness by a step."""


class Reply(StrEnum):
    """The aircraft's answer to a plan that it is offered."""

    ACCEPTED = "accepted"
    LATE = "it reached the aircraft after the step at which it takes over"
    MISMATCH = "it does not continue the plan that the aircraft is flying"
    ELSEWHERE = "it has already begun, and the aircraft is not inside its tube"
    LIMITS = "its inputs are beyond the controller's vehicle limits"
    SETTINGS = "it was made for other settings"
    GARBLED = "the aircraft could not read it"
    AIRBORNE = "the aircraft is in the air, and flies its plan to the end"
    """The refusal of a request to withdraw the plan."""


@dataclass(frozen=True, eq=False)
class StampedCommand:
    """The airspeed and the turn rate for the step that begins at `time_ns`."""

    time_ns: int
    inputs: Array


class _LastEstimate(NamedTuple):
    time_ns: int
    state: Array
    reported_progress: PlanProgress | None
    received_ns: int


class Pilot:
    """Flies one plan at a time, with at most one command for each step.

    An estimate is stale after `stale_steps` steps.
    """

    def __init__(self, settings: Settings, stale_steps: int) -> None:
        self._settings, self._stale_steps = settings, stale_steps
        self.tracker = FlightTracker()
        self.command: StampedCommand | None = None
        """The last command that was given."""
        self._estimate: _LastEstimate | None = None
        self._stamps = StampGate()
        self._guidance: Guidance | None = None

    @property
    def plan_in_force(self) -> ScheduledFlight | None:
        """The plan that the aircraft has accepted, if any."""
        return self.tracker.scheduled

    def reply_to(self, offer: ScheduledFlight | None, now_ns: int) -> Reply | None:
        """Return the answer to a plan, or to a withdrawal if `offer` is None.

        Return None if the answer must wait for an estimate.
        """
        current_plan = (
            self.plan_in_force if self.plan_in_force and not self._has_ended(now_ns) else None
        )
        is_airborne = current_plan is not None and self._has_departed(current_plan, now_ns)
        if offer is None:
            return Reply.AIRBORNE if is_airborne else Reply.ACCEPTED
        if not self._within_limits(offer.flight.inputs):
            return Reply.LIMITS
        if describe_mismatch(offer.flight.settings, self._settings):
            return Reply.SETTINGS
        latest_departure_ns = offer.latest_ns(0)
        if current_plan is None and self._is_past(latest_departure_ns, now_ns):
            return self._reply_to_plan_under_way(offer, now_ns)
        if current_plan is None or (not is_airborne and offer.flight.switch_step == 0):
            is_late = self._is_past(latest_departure_ns, now_ns)
            return Reply.LATE if is_late else Reply.ACCEPTED
        switch_time_ns = offer.switch_ns
        if self._is_past(switch_time_ns, now_ns):
            return Reply.LATE
        # `offset` is the current plan's station at which the offered plan begins.
        if (offset := offer.first_station_in(current_plan)) is None:
            return Reply.MISMATCH
        # Under `guidance: path` the aircraft may be early, and so already past the switch step.
        is_past_switch = self.tracker.progress > offset + offer.flight.switch_step
        return Reply.LATE if is_past_switch else Reply.ACCEPTED

    def adopt(self, scheduled_flight: ScheduledFlight | None, now_ns: int = 0) -> None:
        """Make a plan the one to fly, or withdraw the plan if `scheduled_flight` is None.

        If its departure time has passed, no command is given until an estimate is inside its tube.
        """
        self.tracker.set_plan(scheduled_flight)
        self._guidance = None
        # The plan has begun if the step nearest to now is later than its latest departure.
        if (
            scheduled_flight
            and now_ns > scheduled_flight.latest_ns(0) + scheduled_flight.period_ns // 2
        ):
            self.tracker.apply_event(FlightEvent.DEPARTURE_TIME_PASSED)
        self._update_progress()

    def observe(
        self, time_ns: int, state: Array, now_ns: int, reported_progress: PlanProgress | None = None
    ) -> bool:
        """Store an estimate, and the progress that the filter reports with it.

        Return False if the estimate is not finite, not new, or stamped in the future.
        """
        is_new = self._estimate is None or time_ns > self._estimate.time_ns
        period_ns = self.plan_in_force.period_ns if self.plan_in_force else NS_PER_SECOND
        is_credible = self._stamps.admit(time_ns, now_ns, period_ns)
        if not (is_new and is_credible and np.isfinite(state).all()):
            return False
        self._estimate = _LastEstimate(time_ns, state, reported_progress, now_ns)
        self._update_progress()
        return True

    def is_stale(self, now_ns: int) -> bool:
        """Return whether the flight has gone on for too long without an estimate."""
        scheduled_flight, estimate = self.plan_in_force, self._estimate
        if scheduled_flight is None:
            return False
        last_ns = scheduled_flight.start_ns
        if estimate:
            # `guidance: path` can use a delayed estimate, so its age counts from its reception.
            last_ns = max(
                last_ns,
                estimate.time_ns if scheduled_flight.follows_clock else estimate.received_ns,
            )
        max_age_ns = (self._stale_steps - _STALE_TOLERANCE_STEPS) * scheduled_flight.period_ns
        return now_ns - last_ns >= max_age_ns

    def steer(self, now_ns: int) -> StampedCommand | None:
        """Return a command if one is due.

        If the estimate is stale, the planned state is used instead.
        """
        scheduled_flight, is_stale = self.plan_in_force, self.is_stale(now_ns)
        # Give no command while the progress is unknown (RESUMING), or if the aircraft was not where
        # the plan needs it to be (MISSED).
        if scheduled_flight is None or self.tracker.phase in (
            FlightPhase.RESUMING,
            FlightPhase.MISSED,
        ):
            return None
        find_due_step = (
            self._due_by_clock if scheduled_flight.follows_clock else self._due_by_progress
        )
        if (due := find_due_step(scheduled_flight, now_ns, is_stale)) is None:
            return None
        time_ns, station = due
        flight = scheduled_flight.flight
        if not 0 <= station < flight.steps or self._has_commanded(time_ns):
            return None
        # Start from the planned state, and overwrite it with the estimate if that is fresh.
        planned_state = trimmed_state(flight, int(station), scheduled_flight.plan.dt)
        wind_forecast_error = (0.0, 0.0)
        state = np.append(planned_state, wind_forecast_error)
        if self._estimate and not is_stale:
            state[: len(self._estimate.state)] = self._estimate.state
        if self._guidance is None:
            self._guidance = guidance_for(
                flight, with_recorded_settings(flight.settings, self._settings)
            )
        self._guidance.seek(station)
        self.command = StampedCommand(time_ns, self._guidance.commands(state))
        return self.command

    def _due_by_clock(
        self, scheduled_flight: ScheduledFlight, now_ns: int, is_stale: bool
    ) -> tuple[int, float] | None:
        """Return the time and the station of the step to command, for `guidance: timed`."""
        if is_stale:
            # The tracker rounds to the nearest step. Subtracting half a period makes it round down.
            self.tracker.update_progress(now_ns - scheduled_flight.period_ns // 2)
            time_ns = now_ns
        elif self._estimate:
            time_ns = self._estimate.time_ns
        else:
            return None
        # Use the last step that began before this time, allowing a tenth of a period for jitter.
        step = (
            time_ns - scheduled_flight.start_ns + scheduled_flight.period_ns // 10
        ) // scheduled_flight.period_ns
        # Under `guidance: timed`, a station's earliest and latest times are equal.
        return scheduled_flight.earliest_ns(step), step

    def _due_by_progress(
        self, scheduled_flight: ScheduledFlight, now_ns: int, is_stale: bool
    ) -> tuple[int, float] | None:
        """Return the time and the station of the step to command, for `guidance: path`."""
        tracker, estimate = self.tracker, self._estimate
        if estimate is None or not tracker.active_flight:  # Not yet departed, or ended.
            return None
        if is_stale:
            period_ns = scheduled_flight.period_ns
            steps = (now_ns - estimate.received_ns + period_ns // 10) // period_ns
            time_ns = estimate.time_ns + steps * period_ns
            return time_ns, tracker.station_at(time_ns)
        progress_time_ns = tracker.progress_time_ns
        if progress_time_ns != estimate.time_ns:
            # The estimate came with no progress, as after a restart of the filter. Use the position
            # instead. `locate` ignores `time_ns` when its argument `near` is set.
            station = scheduled_flight.locate(
                time_ns=0, position=estimate.state, near=tracker.progress
            )
            tracker.move_to(estimate.time_ns, station)
        return estimate.time_ns, max(tracker.progress, 0.0)

    def reset_after_clock_jump(self) -> None:
        """Forget the estimate, the command and the progress, because the clock has jumped back."""
        self.command = self._estimate = None
        self.tracker.restart()

    def _update_progress(self) -> None:
        """Update the progress along the plan in force from the last estimate."""
        tracker, scheduled_flight, estimate = self.tracker, self.plan_in_force, self._estimate
        if scheduled_flight is None or estimate is None:
            return
        # RESUMING means that the plan began before it was adopted, so the progress is unknown.
        if tracker.phase is not FlightPhase.RESUMING:
            tracker.update_progress(estimate.time_ns, estimate.reported_progress)
            return
        station = tracker.progress_from(estimate.time_ns, estimate.reported_progress)
        if station is None:
            station = scheduled_flight.locate(estimate.time_ns, estimate.state)
        is_past_end = station > scheduled_flight.flight.steps  # Moving there ends the plan.
        if is_past_end or scheduled_flight.in_tube(station, estimate.state):
            tracker.move_to(estimate.time_ns, station)
        elif station >= 0:
            tracker.apply_event(FlightEvent.OFF_PLAN)  # Marks the plan as missed.

    def _reply_to_plan_under_way(self, offer: ScheduledFlight, now_ns: int) -> Reply | None:
        """Answer a plan that has already begun, when no plan is in force, as after a restart.

        The plan is accepted if it has not ended and the estimate is inside its tube.
        """
        if now_ns > offer.end_ns:
            return Reply.ELSEWHERE
        # Wait for an estimate whose time lies within the offered flight.
        if self._estimate is None or not offer.covers(self._estimate.time_ns):
            return None
        time_ns, state, *_ = self._estimate
        is_inside = offer.in_tube(offer.locate(time_ns, state), state)
        return Reply.ACCEPTED if is_inside else Reply.ELSEWHERE

    def _has_departed(self, scheduled_flight: ScheduledFlight, now_ns: int) -> bool:
        return self.tracker.has_departed or self._is_past(scheduled_flight.latest_ns(0), now_ns)

    def _has_ended(self, now_ns: int) -> bool:
        assert self.plan_in_force is not None
        return now_ns > self.plan_in_force.end_ns or self.tracker.phase is FlightPhase.ENDED

    def _is_past(self, time_ns: int, now_ns: int) -> bool:
        """Return whether a step's time has passed, or its command has been given.

        Two times within `TIME_TOLERANCE_NS` nanoseconds count as equal.
        """
        return now_ns > time_ns + TIME_TOLERANCE_NS or self._has_commanded(time_ns)

    def _has_commanded(self, time_ns: int) -> bool:
        return self.command is not None and self.command.time_ns > time_ns - TIME_TOLERANCE_NS

    def _within_limits(self, inputs: Array) -> bool:
        speeds, turn_rates = inputs.T
        vehicle = self._settings.vehicle
        speed_fits = (vehicle.min_speed <= speeds) & (speeds <= vehicle.max_speed)
        return bool((speed_fits & (np.abs(turn_rates) <= vehicle.max_turn_rate)).all())
