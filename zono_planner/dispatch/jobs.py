"""Builds planning jobs, and chooses the time and the state from which each new plan takes over.

There are four kinds of job. `depart` plans from given starts. `join` plans a route that an aircraft
can join from a loiter, when it has no plan. `redirect` changes a plan in flight. `review` checks
again that a plan is safe.

- A loiter is circling that the autopilot flies by itself, with no plan.
- A hold is the circling that ends a plan. A renewal extends a hold.
- The switch is where a new plan leaves the old one.
- The lead is the time allowed for planning before the switch.
- A station is one point of a route, numbered from 0 to `flight.steps`. `tracker.earliest_ns` gives
  the earliest time at which the aircraft can reach a station.
- A plan's departure is the time at which it begins, even if the aircraft is already in the air.

An aircraft follows a timed trajectory (`guidance: timed`), a path with a time window at each point
(`guidance: path`), or a waypoint mission that its autopilot flies (`guidance: autopilot`).
"""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from zono_planner.arrays import Array
from zono_planner.dispatch.aircraft_record import AircraftRecord
from zono_planner.dispatch.replanner import PlanResult, Replanner, ReplanRequest
from zono_planner.dispatch.requests import PlanRequest, Reason, pose_at
from zono_planner.health import Health, Level
from zono_planner.model.path_following import WindTriangle
from zono_planner.plans.joining import after_turn
from zono_planner.plans.scenario import Aircraft, Pose
from zono_planner.plans.scheduled_flight import NS_PER_SECOND, ScheduledFlight
from zono_planner.settings.sections import Settings

_PLANNING_SECONDS_PER_AIRCRAFT = 5.0
"""A `depart` job takes only as many aircraft as it has time for, at this many seconds each."""
_JOIN_SLACK_S = 1.0
"""Under `guidance: path`, a loitering aircraft may reach its plan's start this early or late."""
_SEARCH_TIME_FRACTION = 0.4
"""The fraction of the time left before the switch that one search may take."""


@dataclass(frozen=True, eq=False)
class Timing:
    """The planner node's parameters that set the times of new plans."""

    lead_ns: int
    """The time from a request until its plan takes over."""
    hold_s: float
    """The default duration of a hold, or 0 for no hold."""
    lockstep: bool
    """Whether the simulated clock stops during planning, so that no search need be cut short."""
    starts_from_live_position: bool = False
    """Whether a first plan must start from a live state estimate, even if a start pose is given."""

    def lead_start_ns(self, requested_ns: int, now_ns: int) -> int:
        """Return the time from which to count the lead.

        This is `requested_ns`, or `now_ns` if the two are over half a lead apart.
        Preferring the request's own time makes a seeded simulation repeatable.
        """
        return requested_ns if abs(now_ns - requested_ns) <= self.lead_ns // 2 else now_ns


@dataclass(frozen=True, eq=False)
class Job:
    """Planning work to run on another thread."""

    work: Callable[[], list[PlanResult]]
    requests: dict[AircraftRecord, PlanRequest | None]
    """Each aircraft's request, in the order of the results. None stands for a review."""
    began_ns: int
    """When the job was made or, for a review, the time from which the plan is checked."""
    is_join: bool = False

    @property
    def is_interruptible(self) -> bool:
        """Whether urgent work or newer inputs may interrupt the job.

        They may if the job only plans new goals, and none of its aircraft has an unsafe plan.
        """
        return all(
            request
            and request.reason in (Reason.CONFIGURED_GOAL, Reason.GOAL)
            and not record.is_unsafe
            for record, request in self.requests.items()
        )


@dataclass(frozen=True, eq=False)
class JobFactory:
    """Makes jobs at one instant. A method returns None if its request has to wait."""

    replanner: Replanner
    timing: Timing
    records: Collection[AircraftRecord]
    """All known aircraft, including those that have been removed from the fleet."""
    now_ns: int

    def review(self, record: AircraftRecord) -> Job | None:
        """Return the job of checking an aircraft's plan again, if a check is due."""
        scheduled = record.unfinished_flight(self.now_ns)
        if scheduled is None or record.review_requested_ns is None:
            return None
        if scheduled.flight.guidance == "autopilot":
            message = "its mission is not checked again in flight; `zono-planner check` can do that"
            record.report_health(Health(Level.WARN, message))
            record.review_requested_ns = None
            return None
        time_ns = self.timing.lead_start_ns(record.review_requested_ns, self.now_ns)
        scheduled = _with_satellite_gaps(record, scheduled, time_ns)
        station = record.tracker.station_at(time_ns)
        work = partial(
            self.replanner.recertify,
            scheduled,
            record.reports.satellite_gaps,
            station,
            self._traffic(),
        )
        return Job(work, {record: None}, time_ns)

    def redirect(self, record: AircraftRecord, request: PlanRequest) -> Job | None:
        """Return the job of changing the plan of an aircraft that is flying it, or is about to."""
        timing, tracker, scheduled = self.timing, record.tracker, record.flight_in_force
        assert scheduled is not None
        from_ns = timing.lead_start_ns(request.needed_since_ns, self.now_ns)
        switch_ns = min(from_ns + timing.lead_ns, tracker.earliest_ns(scheduled.flight.steps))
        is_too_late_to_plan = switch_ns < self.now_ns + timing.lead_ns // 2
        if is_too_late_to_plan:
            is_user_waiting = request.goal or request.reason is Reason.CANCEL
            if is_user_waiting:
                record.report_waiting_for("the end of the present plan")
            return None
        if request.reason is Reason.UNSAFE:
            # Drop the via-points that the aircraft will have passed by the switch.
            record.request = request = request.without_passed_via_points(
                scheduled.flight, tracker.station_at(switch_ns)
            )
        observed_station, last_report_ns = None, tracker.progress_time_ns
        follows_path = not scheduled.follows_clock
        if follows_path and last_report_ns and record.motion.last_if_fresh(self.now_ns):
            # Start from the last station that the aircraft reported, and from that report's time.
            from_ns = last_report_ns
            observed_station = min(max(tracker.progress, 0), scheduled.flight.steps)
        hold_s = record.hold_s or timing.hold_s
        # A plan with no goal only circles, and must last long enough for its renewal to be planned.
        circling_s = max(hold_s, 4 * timing.lead_ns / NS_PER_SECOND)
        budget_s = _SEARCH_TIME_FRACTION * (switch_ns - self.now_ns) / NS_PER_SECOND
        # If there is no room to circle at the switch, a new hold may begin further along the old
        # plan, up to its goal. A renewal must begin at the switch: a limit of 0 allows no delay.
        arrival_ns = tracker.earliest_ns(scheduled.flight.arrival_step)
        latest_hold_start_ns = 0 if request.reason is Reason.RENEWAL else arrival_ns
        replan = ReplanRequest(
            _with_satellite_gaps(record, scheduled, from_ns),
            record.reports.satellite_gaps,
            request.goal_pose,
            from_ns,
            switch_ns,
            hold_s if request.goal else circling_s,
            is_hold_required=record.hold_s > 0,  # Only a hold that the user asked for is required.
            time_budget_s=None if timing.lockstep else budget_s,
            fallback_hold_s=circling_s if request.reason is Reason.UNSAFE else 0.0,
            via=request.via,
            observed_station=observed_station,
            may_recertify_route=request.reason is Reason.UNSAFE and follows_path,
            latest_hold_start_ns=latest_hold_start_ns,
        )
        work = partial(self.replanner.redirect, replan, self._traffic())
        return Job(work, {record: request}, self.now_ns)

    def starts_from_estimate(self, record: AircraftRecord) -> bool:
        """Return whether the next plan starts from a live estimate, not the user's start pose."""
        motion = record.motion
        if self.replanner.scenario.settings.guidance == "autopilot":
            return False  # The autopilot finds its own way to a mission's first waypoint.
        last_estimate = motion.last
        if self.timing.starts_from_live_position or (record.has_passed_start and last_estimate):
            return True
        if motion.last_if_fresh(self.now_ns) is None:
            return False
        # Until the filter has settled, its airspeed is unreliable, so assume that the aircraft is
        # flying.
        return (
            record.start is None
            or not motion.has_settling_time_passed
            or self._has_flying_speed(record)
        )

    def join(self, record: AircraftRecord, request: PlanRequest) -> Job | None:
        """Return the job of planning from an aircraft's predicted position in its loiter."""
        # `needed_since_ns` is 0 in a new request, and is set when an attempt to join fails.
        is_retry = request.needed_since_ns != 0
        if is_retry and self.now_ns < record.retry_after_ns:
            return None
        earliest_ns = self.now_ns + self.timing.lead_ns + request.retry_delay_ns
        if cause := self._reason_to_delay_join(record, earliest_ns):
            record.report_waiting_for(cause)
            return None
        observed, goal = record.motion.last, request.goal_pose
        assert observed is not None
        assert observed.uncertainty is not None
        assert goal is not None
        departure_s = self._round_up_to_step_s(earliest_ns)
        departure_ns = self.replanner.epoch_ns + round(departure_s * NS_PER_SECOND)
        settings, window_s = self.replanner.scenario.settings, 0.0
        if settings.guidance == "timed":
            state = record.motion.predict(departure_ns, settings.model.dt)
            if record.start and not record.has_passed_start and record.start not in request.via:
                record.request = request = replace(request, via=(record.start, *request.via))
        else:  # Under `guidance: path`, begin on the loiter circle, and ignore any given start.
            state = _steady_state_on_arc(*record.motion.predict_arc(departure_ns), settings)
            departure_s -= _JOIN_SLACK_S
            window_s = 2 * _JOIN_SLACK_S + record.departure_window_s
        x, y, yaw = state[:3].tolist()
        # The filter confuses headwind with airspeed, so its wind estimate is least certain along
        # the heading. Rotate that uncertainty by the change of yaw between now and the departure.
        uncertainty = after_turn(observed.uncertainty, yaw - observed.state[2])
        start = Pose(x, y, yaw, observed.altitude)
        aircraft = Aircraft(
            record.name, start, goal, max(departure_s, 0), record.hold_s, request.via, window_s
        )
        traffic, hold_s, budget_s = self._traffic(), self.timing.hold_s, self._seconds_available()
        work = partial(self.replanner.join, aircraft, state, uncertainty, traffic, hold_s, budget_s)
        return Job(work, {record: request}, self.now_ns, is_join=True)

    def depart(
        self, first: AircraftRecord, group: Collection[AircraftRecord], lead_ns: int
    ) -> Job | None:
        """Return the job of planning a group from given starts.

        `first` is the member of `group` whose request is next in the queue. If it cannot be planned
        yet, return None. The departures are at least `lead_ns` from now.
        """
        departing: dict[AircraftRecord, Aircraft] = {}
        for record in group:
            if aircraft := self._aircraft_to_plan(record, lead_ns):
                departing[record] = aircraft
        if first not in departing:
            return None
        budget_s = self._seconds_available()
        while len(departing) > max(budget_s / _PLANNING_SECONDS_PER_AIRCRAFT, 1):
            departing.popitem()
        departing = _with_distinct_starts(departing)
        traffic, hold_s = self._traffic(), self.timing.hold_s
        work = partial(self.replanner.depart, list(departing.values()), traffic, hold_s, budget_s)
        return Job(work, {record: record.request for record in departing}, self.now_ns)

    def _aircraft_to_plan(self, record: AircraftRecord, lead_ns: int) -> Aircraft | None:
        """Return the `Aircraft` to plan for a request, or None if it cannot be planned yet.

        It starts from the pose that the user gave. If there is none, it starts where its present
        plan does. That plan has not begun yet.
        """
        request, present_plan = record.request, record.unfinished_flight(self.now_ns)
        if request is None or request.goal_pose is None:
            return None
        # Wait while the autopilot ignores the controller, or an onboard node has stopped reporting.
        if not record.reports.does_autopilot_obey or record.reports.silent_nodes:
            return None
        start = record.start or (pose_at(present_plan.flight, 0) if present_plan else None)
        if start is None:
            record.report_waiting_for("a start pose, on the topic initialpose or odom")
            return None
        wanted_ns = max(record.departure_ns, present_plan.start_ns if present_plan else 0)
        departure_s = max(
            (wanted_ns - self.replanner.epoch_ns) / NS_PER_SECOND,
            self._round_up_to_step_s(self.now_ns + lead_ns + request.retry_delay_ns),
        )
        hold_s, window_s = record.hold_s, record.departure_window_s
        return Aircraft(
            record.name, start, request.goal_pose, departure_s, hold_s, request.via, window_s
        )

    def _reason_to_delay_join(self, record: AircraftRecord, earliest_ns: int) -> str:
        """Say what a join has to wait for, or return ""."""
        motion = record.motion
        if (observed := motion.last_if_fresh(self.now_ns)) is None:
            return "an estimate on odom"
        if not motion.has_settling_time_passed or observed.uncertainty is None:
            return "the filter to learn the aircraft's motion"
        if not self._has_flying_speed(record):
            airspeed, _turn_rate = motion.mean_speed_and_turn_rate
            return f"an airspeed within the vehicle's limits, not {airspeed:.0f} m/s"
        height_change = abs(motion.climb_rate) * (earliest_ns - self.now_ns) / NS_PER_SECOND
        if height_change > max(self.replanner.scenario.settings.vehicle.vertical_margin, 1.0) / 2:
            return "the aircraft to level off"
        return "its departure time" if earliest_ns < record.departure_ns else ""

    def _has_flying_speed(self, record: AircraftRecord) -> bool:
        vehicle = self.replanner.scenario.settings.vehicle
        airspeed, _turn_rate = record.motion.mean_speed_and_turn_rate
        return bool(vehicle.min_speed <= airspeed <= vehicle.max_speed)

    def _seconds_available(self) -> float:
        """Return how long a job may take and still leave time to renew every hold."""
        timing = self.timing
        if timing.lockstep or not timing.hold_s:
            return math.inf
        ends_ns = [
            record.tracker.earliest_ns(scheduled.flight.steps)
            for record in self.records
            if record.is_in_fleet and (scheduled := record.unfinished_flight(self.now_ns))
        ]
        reserved_for_renewal_ns = 2 * timing.lead_ns
        available_ns = min(ends_ns, default=math.inf) - self.now_ns - reserved_for_renewal_ns
        return max(available_ns, timing.lead_ns) / NS_PER_SECOND

    def _round_up_to_step_s(self, time_ns: int) -> float:
        """Convert a time to seconds after the scenario's start, rounded up to a multiple of `dt`.

        The scenario starts on a whole second, so the plan's steps then coincide with the GNSS
        receiver's measurements.
        """
        dt = self.replanner.dt
        return math.ceil((time_ns - self.replanner.epoch_ns) / NS_PER_SECOND / dt - 1e-6) * dt

    def _traffic(self) -> dict[str, ScheduledFlight]:
        """Return the flights whose airspace is reserved, by name."""
        reserved: dict[str, ScheduledFlight] = {}
        for record in self.records:
            reserved |= record.reserved_flights(self.now_ns)
        return reserved


def _with_satellite_gaps(
    record: AircraftRecord, scheduled: ScheduledFlight, time_ns: int
) -> ScheduledFlight:
    """Return a copy of a flight that does not count on satellites that the aircraft missed.

    A flight lists the satellites that it uses at each station. In the copy, a satellite is marked
    as unused wherever the aircraft failed to receive it before `time_ns`.
    """
    gaps = record.reports.satellite_gaps
    return scheduled.with_flight(
        gaps.applied_to(scheduled.flight, record.tracker.station_at, time_ns)
    )


def _steady_state_on_arc(
    position: complex, course: float, curvature: float, settings: Settings
) -> Array:
    """Return east, north, yaw, airspeed and turn rate for flying an arc in the forecast wind."""
    speed, triangle = settings.vehicle.speed, WindTriangle()
    # `solve` sets the triangle's `crab_sin` and `yaw_rate_per_curvature`.
    triangle.solve(math.cos(course), math.sin(course), speed, *settings.wind.forecast)
    yaw = course + math.asin(min(max(triangle.crab_sin, -1), 1))
    curvature = min(max(curvature, -1 / settings.turn_radius), 1 / settings.turn_radius)
    return np.array(
        [position.real, position.imag, yaw, speed, triangle.yaw_rate_per_curvature * curvature]
    )


def _with_distinct_starts(
    departing: dict[AircraftRecord, Aircraft],
) -> dict[AircraftRecord, Aircraft]:
    """Keep only the first of any aircraft that have the same start position and departure time.

    The others stay queued, and a later job refuses them for a conflict with the first.
    """
    first_by_start: dict[tuple[float, float, float], AircraftRecord] = {}
    for record, aircraft in departing.items():
        first_by_start.setdefault((aircraft.start.x, aircraft.start.y, aircraft.departure), record)
    return {record: departing[record] for record in first_by_start.values()}
