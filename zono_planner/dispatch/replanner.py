"""The planner node's slow work: each call to the planner, and what is tried after a refusal.

- A station is one point of a route, and one row of a flight's arrays.
- The tube is the region round a route that the aircraft stays in with the stated probability. To
  certify a flight is to compute its tube and check that the tube is clear.
- A hold is the circling that ends a plan. It is renewed by a new plan before it runs out.
- A join is a first plan for an aircraft that is already flying.
- The switch is where a new plan leaves the old one.

A `ScheduledFlight` is one aircraft's plan, with absolute times. The planner's argument `keep` holds
flights that it must avoid and leave unchanged.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from time import monotonic

import numpy as np

from zono_planner.arrays import Array
from zono_planner.deadlines import is_past
from zono_planner.errors import InputError
from zono_planner.model.path_following import tangent_angle
from zono_planner.model.states import SPEED
from zono_planner.model.uncertainty import Uncertainty
from zono_planner.planning.planner import Planner
from zono_planner.plans.gaps import Gaps
from zono_planner.plans.guidance import nominal_row_from_state
from zono_planner.plans.joining import error_bounds, joining_uncertainty
from zono_planner.plans.measures import courses
from zono_planner.plans.plan import Flight, Plan, Refusal, Status
from zono_planner.plans.refusal import Cause
from zono_planner.plans.scenario import Aircraft, Pose, Scenario
from zono_planner.plans.scheduled_flight import NS_PER_SECOND, ScheduledFlight, nanoseconds
from zono_planner.plans.segment import ground_length
from zono_planner.settings.sections import Settings
from zono_planner.tube.certifier import Certifier

NO_HOLD = "no holding circle is safe at the goal, so the plan ends there"
_NO_ROOM_ALONG_PLAN = "No room for a holding circle was found along the plan."
_INITIAL_STRAIGHT_S = 4.0
"""A join begins with this much straight flight, in which the aircraft converges on the route."""
_START_BOX_SCALES = 1.0, 0.875, 0.75, 0.5
"""A join is certified for a box of errors round its start state. If the start is too near an
obstacle for the full box, the box is shrunk by each of these factors in turn.
"""
_LARGE_ERROR_M = 30.0
"""If the filter's position error bound exceeds this, a refusal of a join explains the likely cause,
which is GNSS multipath from nearby buildings.
"""
_SWITCH_SPACING_NS = 2 * NS_PER_SECOND
"""The flight time between the places at which a switch is tried."""
_MAX_FORECAST_SWITCH_DELAY_NS = 12 * NS_PER_SECOND
"""When a route is kept but the wind forecast has changed, the switch may be delayed by this much,
because in a turn the aircraft may be too near its bank limit to adjust to the new wind.
"""
_COURSE_RELATED_STATUSES = Status.GOAL_BLOCKED, Status.NO_ROUTE, Status.TOO_UNCERTAIN
"""The refusals that a different course at the goal might avoid."""


@dataclass(frozen=True, eq=False)
class PlanResult:
    """A new flight, or a refusal.

    With a flight, `warning` says which part of the request was dropped, such as the hold. With a
    refusal from `Replanner.recertify`, `warning` is set if the wind forecast has changed since the
    flight was planned.
    """

    result: ScheduledFlight | Refusal
    warning: str = ""
    keeps_route: bool = False
    """Whether the flight follows the same route as the plan that it replaces."""


@dataclass(frozen=True, eq=False)
class ReplanRequest:
    """A change of plan in flight. With no goal, the aircraft circles from where it will be."""

    scheduled: ScheduledFlight
    """The plan that is being flown. It lists the satellites that it uses at each station. At past
    stations, the satellites that were not received have been removed from that list.
    """
    satellite_gaps: Gaps
    """When each satellite was not received."""
    goal: Pose | None
    start_ns: int
    """The new plan begins at this time, with a copy of the old one that lasts until `switch_ns`."""
    switch_ns: int
    """The new plan takes over at this time."""
    hold_s: float
    is_hold_required: bool = False
    time_budget_s: float | None = None
    fallback_hold_s: float = 0.0
    """The duration of a hold to plan instead if the goal is refused. If 0, the old plan is kept."""
    via: tuple[Pose, ...] = ()
    latest_hold_start_ns: int = 0
    """A hold that does not fit at `switch_ns` may begin later on the old plan, up to this time."""
    observed_station: float | None = None
    """The station at which the aircraft was seen at `start_ns`. None if there is no recent report,
    or if the time alone gives the station.
    """
    may_recertify_route: bool = False
    """Whether to try the old route first, certified again with the present conditions."""


class Replanner:
    """Answers requests in one scenario.

    In each method, `traffic` holds the flights whose airspace is reserved, by aircraft name.
    """

    def __init__(self, scenario: Scenario, previous: "Replanner | None" = None) -> None:
        settings, origin = scenario.settings, scenario.city.frame.origin
        self.scenario, self.epoch_ns = scenario, nanoseconds(scenario.time)
        self.dt = settings.model.dt
        self._planner: Planner = (
            previous._planner.updated(scenario) if previous else Planner(scenario)
        )
        self._certifier: Certifier | None = None
        terrain = scenario.city.terrain
        elevation = None if terrain is None else terrain.elevation
        self._empty_plan = Plan(origin, scenario.time, self.dt, settings.altitude, (), elevation)

    def depart(
        self,
        fleet: Sequence[Aircraft],
        traffic: dict[str, ScheduledFlight],
        hold_s: float,
        available_s: float,
    ) -> list[PlanResult]:
        """Plan each aircraft's flight from its requested start.

        An aircraft that requests no hold gets a default hold of `hold_s`, if that fits.
        `available_s` is the computing time for the whole call. The caller limits it, so that the
        holds of flying aircraft can be renewed in time.
        """
        # One aircraft may need 4 searches: 1 with the hold, 1 without it, and 2 to suggest another
        # course at the goal. In a fleet each may need 3 more: `planner.plan` may repeat the first
        # 2 with two aircraft's priorities swapped, and 1 more tries to restore the default hold.
        max_searches = 4 if len(fleet) == 1 else (4 + 3) * len(fleet)
        budget_s = available_s / max_searches
        planner, reserved = self._with_budget(budget_s), self._as_plan(traffic)
        fleet_with_holds = [replace(aircraft, hold=aircraft.hold or hold_s) for aircraft in fleet]
        plan, names_without_hold = planner.plan(fleet_with_holds, keep=reserved), set()
        if not plan.ok and fleet_with_holds != list(fleet):
            plan = planner.plan(fleet, keep=reserved)
            # Restore the default hold of each aircraft for which it fits, one at a time.
            for as_requested, with_hold in zip(fleet, fleet_with_holds, strict=True):
                is_refused = isinstance(_result_for(plan, as_requested.name), Refusal)
                if with_hold == as_requested or is_refused:
                    continue
                trial = planner.plan(with_hold, keep=plan) if len(fleet) > 1 else None
                if trial and isinstance(_result_for(trial, as_requested.name), Flight):
                    plan = trial
                else:
                    names_without_hold.add(as_requested.name)

        def result_of(aircraft: Aircraft) -> PlanResult:
            def attempt(goal: Pose) -> Flight | Refusal:
                trial = planner.plan(replace(aircraft, goal=goal), keep=plan)
                return _result_for(trial, aircraft.name)

            result = _with_course_advice(_result_for(plan, aircraft.name), aircraft.goal, attempt)
            is_budget_cut = planner is not self._planner
            if is_budget_cut and result.status is Status.TIMEOUT:
                note = f"The budget was cut to {budget_s:.1f} s, to renew other holds in time."
                result = _with_note(result, note)
            return self._plan_result(result, NO_HOLD if aircraft.name in names_without_hold else "")

        return [result_of(aircraft) for aircraft in fleet]

    def join(
        self,
        aircraft: Aircraft,
        state: Array,
        uncertainty: Uncertainty,
        traffic: dict[str, ScheduledFlight],
        hold_s: float,
        available_s: float,
    ) -> list[PlanResult]:
        """Plan for an aircraft in flight, from where it will be at its departure time.

        `state` is its east, north, yaw, airspeed and turn rate. `uncertainty` is the error of its
        filter's estimate.
        """
        settings = self.scenario.settings
        max_searches = 4  # As for one aircraft in `depart`.
        planner, reserved = self._with_budget(available_s / max_searches), self._as_plan(traffic)
        max_turn_rate = settings.vehicle.max_turn_rate
        state = np.append(state[:4], np.clip(state[4], -max_turn_rate, max_turn_rate))
        # Centre the box of start errors on the airspeed that the plan will begin with.
        nominal = nominal_row_from_state(state, settings)
        state[SPEED] = nominal[SPEED]
        course = tangent_angle(nominal[None], 0, self.dt)  # The path's direction at station 0.
        altitude = _snap_to_cruise_altitude(aircraft.start.altitude, settings)

        def attempt(wanted: Aircraft) -> Flight | Refusal:
            """Plan with the largest box of start errors that does not block the start."""
            for scale in _START_BOX_SCALES:
                initial = joining_uncertainty(uncertainty, scale, settings, course)
                # `lead_in` plans from `state`, in flight. The route need not pass `wanted.start`.
                plan = planner.lead_in(
                    wanted,
                    state,
                    initial,
                    altitude=altitude,
                    keep=reserved,
                    pass_start=False,
                    run_in=_INITIAL_STRAIGHT_S,
                )
                result = _result_for(plan, wanted.name)
                if result.status is not Status.START_BLOCKED:
                    break
            return result

        with_hold = replace(aircraft, hold=aircraft.hold or hold_s)
        result, warning = attempt(with_hold), ""
        if isinstance(result, Refusal) and with_hold != aircraft:
            result, warning = attempt(aircraft), NO_HOLD
        # Without the box of start errors, only the filter's own error is left.
        filter_error = joining_uncertainty(uncertainty, box_scale=0, settings=settings)
        error_bound = error_bounds(filter_error, sigma_count=3.0)[:2].max()  # 3σ, east or north.
        if error_bound > _LARGE_ERROR_M:
            note = (
                f"The filter's own error bound is {error_bound:.0f} m, because with no plan it"
                " allows for multipath from every wall nearby: give it the map, and circle above"
                " the roofs or further from them."
            )
            return [self._plan_result(_with_note(result, note), warning)]
        result = _with_course_advice(
            result, aircraft.goal, lambda goal: attempt(replace(aircraft, goal=goal))
        )
        return [self._plan_result(result, warning)]

    def redirect(
        self, request: ReplanRequest, traffic: dict[str, ScheduledFlight]
    ) -> list[PlanResult]:
        """Plan for an aircraft that is flying a plan, with only the satellites that it receives."""
        plan = self._as_plan({**traffic, request.scheduled.flight.name: request.scheduled})
        if request.may_recertify_route:
            max_delay_ns = (
                _MAX_FORECAST_SWITCH_DELAY_NS if self._has_old_forecast(request.scheduled) else 0
            )
            latest_ns = min(request.switch_ns + max_delay_ns, request.scheduled.end_ns)
            same_route = self._earliest_safe_switch(plan, request, latest_ns, keep_route=True)
            if isinstance(same_route, Flight):
                return [replace(self._plan_result(same_route, ""), keeps_route=True)]
        if request.goal is None:
            return [self._plan_result(self._plan_hold(plan, request), "")]
        result, warning = self._try_switch(plan, request), ""
        if isinstance(result, Refusal) and request.hold_s and not request.is_hold_required:
            request = replace(request, hold_s=0.0)
            result, warning = self._try_switch(plan, request), NO_HOLD
        if isinstance(result, Refusal) and request.fallback_hold_s:
            fallback = replace(request, goal=None, via=(), hold_s=request.fallback_hold_s)
            if isinstance(hold := self._plan_hold(plan, fallback), Flight):
                return [self._plan_result(hold, f"{result.status}: {result.message}")]
        elif request.goal:
            result = _with_course_advice(
                result,
                request.goal,
                lambda goal: self._try_switch(plan, replace(request, goal=goal)),
            )
        return [self._plan_result(result, warning)]

    def recertify(
        self,
        scheduled: ScheduledFlight,
        gaps: Gaps,
        station: int,
        traffic: dict[str, ScheduledFlight],
    ) -> list[PlanResult]:
        """Certify a flight again from a station on. Return it with its new tube, or a refusal."""
        self._certifier = self._certifier or Certifier(self.scenario)
        # The same flight, with its times counted from this scenario's start.
        rebased = replace(scheduled, plan=self._as_plan({scheduled.flight.name: scheduled}))
        excluded, others = gaps.missing_now(self.scenario.sky.names), self._as_plan(traffic).flights
        # Compute the tube again from `station` on, without the excluded satellites.
        result = self._certifier.repredict(rebased.flight, station, excluded, others)
        if isinstance(result, Flight):
            return [PlanResult(rebased.with_flight(result))]
        warning = "it was made for another forecast" if self._has_old_forecast(scheduled) else ""
        return [PlanResult(result, warning)]

    def _has_old_forecast(self, scheduled: ScheduledFlight) -> bool:
        return math.dist(scheduled.flight.winds[-1], self.scenario.settings.wind.forecast) > 0

    def _with_budget(self, budget_s: float) -> Planner:
        """Return the planner, with the time for each search limited to `budget_s`."""
        settings = self.scenario.settings
        if budget_s >= settings.search.time_budget:
            return self._planner
        settings = replace(settings, search=replace(settings.search, time_budget=budget_s))
        return self._planner.updated(replace(self.scenario, settings=settings))

    def _earliest_safe_switch(
        self, plan: Plan, request: ReplanRequest, latest_ns: int, *, keep_route: bool = False
    ) -> Flight | Refusal:
        """Return the flight with the earliest safe switch up to `latest_ns`, or a refusal."""
        deadline = monotonic() + (request.time_budget_s or math.inf)
        earliest = self._try_switch(plan, request, keep_route=keep_route)
        if isinstance(earliest, Flight):
            return earliest
        next_switch_ns = request.switch_ns + _SWITCH_SPACING_NS
        for switch_ns in range(next_switch_ns, latest_ns + 1, _SWITCH_SPACING_NS):
            if is_past(deadline):
                break
            delayed_request = replace(request, switch_ns=switch_ns)
            later = self._try_switch(plan, delayed_request, keep_route=keep_route)
            if isinstance(later, Flight):
                return later
        return earliest

    def _plan_hold(self, plan: Plan, request: ReplanRequest) -> Flight | Refusal:
        """Return a flight that circles at the first place along the old plan where a hold fits."""
        result = self._earliest_safe_switch(plan, request, request.latest_hold_start_ns)
        if isinstance(result, Refusal):
            if result.cause is Cause.NO_ROOM_TO_HOLD:
                # The planner's own message advises moving the goal, but this request has no goal.
                return replace(result, message=_NO_ROOM_ALONG_PLAN)
            return result
        # `arrival_step` is now the start of the hold. If the aircraft passes its old goal before
        # that, move `arrival_step` back to the goal, so that the arrival is still recognised.
        old = request.scheduled
        new = ScheduledFlight(replace(self._empty_plan, aircraft=(result,)))
        # The station of the old flight at which the new flight begins.
        offset = new.first_station_in(old) or 0
        arrival = min(max(old.flight.arrival_step - offset, 0), result.arrival_step)
        length = ground_length(result.states[: arrival + 1])
        return replace(result, arrival_step=arrival, length=length)

    def _try_switch(
        self, plan: Plan, request: ReplanRequest, *, keep_route: bool = False
    ) -> Flight | Refusal:
        return self._planner.redirect(
            plan,
            request.scheduled.flight.name,
            request.goal,
            at=(request.switch_ns - self.epoch_ns) / NS_PER_SECOND,
            since=(request.start_ns - self.epoch_ns) / NS_PER_SECOND,
            hold=request.hold_s,
            excluded=request.satellite_gaps.missing_now(self.scenario.sky.names),
            time_budget=request.time_budget_s,
            via=request.via,
            progress=request.observed_station,
            keep_route=keep_route,
        )

    def _as_plan(self, traffic: dict[str, ScheduledFlight]) -> Plan:
        """Return flights in one plan, with their times counted from this scenario's start."""
        flights, ours = [], self._empty_plan
        for name, scheduled in traffic.items():
            theirs, flight = scheduled.plan, scheduled.flight
            if (theirs.origin, theirs.dt, theirs.altitude) != (ours.origin, ours.dt, ours.altitude):
                raise InputError(f"the plan of {name} has another origin, model.dt or altitude")
            shift_s = (theirs.time - ours.time).total_seconds()
            times = None if flight.times is None else flight.times + shift_s
            departure = flight.departure + shift_s
            flights.append(replace(flight, name=name, departure=departure, times=times))
        return replace(ours, aircraft=tuple(flights))

    def _plan_result(self, result: Flight | Refusal, warning: str) -> PlanResult:
        """Return a `PlanResult`. A flight is put in a one-aircraft plan, which is serialised."""
        if isinstance(result, Refusal):
            return PlanResult(result)
        plan = replace(self._empty_plan, aircraft=(result,))
        return PlanResult(ScheduledFlight(plan, plan.text()), warning)


def _with_course_advice(
    result: Flight | Refusal, goal: Pose, attempt: Callable[[Pose], Flight | Refusal]
) -> Flight | Refusal:
    """If a goal is refused only because of its course, suggest a safe course in the refusal."""
    if goal.yaw is None or result.status not in _COURSE_RELATED_STATUSES:
        return result
    with_open_course = attempt(replace(goal, yaw=None))
    if isinstance(with_open_course, Refusal):
        return result
    course = math.remainder(courses(with_open_course)[with_open_course.arrival_step], math.tau)
    # The course as a quaternion, rounded as the user would type it.
    z, w = round(math.sin(course / 2), 3), round(math.cos(course / 2), 3)
    # `route` and `goal_fix` are the ROS topics on which a goal may leave its course open.
    advice = (
        "The goal is safe if its course is left open: send it on `route` with a zero quaternion,"
        " or on `goal_fix`."
    )
    if isinstance(attempt(replace(goal, yaw=2 * math.atan2(z, w))), Flight):
        advice = (
            f"The goal is safe on another course: a yaw of {math.degrees(course):.0f}°, which is"
            f" the orientation {{z: {z}, w: {w}}}."
        )
    return _with_note(result, advice)


def _with_note(result: Flight | Refusal, note: str) -> Flight | Refusal:
    """Add a sentence to a refusal. A flight is returned as it is."""
    if isinstance(result, Flight):
        return result
    return replace(result, message=f"{result.message} {note}")


def _snap_to_cruise_altitude(altitude: float | None, settings: Settings) -> float | None:
    """Snap an altitude to a cruise altitude that is very close, so that no climb is needed."""
    if altitude is None:
        return None
    levels = (settings.altitude, *(settings.levels or ()))
    nearest = min(levels, key=lambda level: abs(level - altitude))
    return nearest if abs(nearest - altitude) <= settings.vehicle.vertical_margin / 2 else altitude


def _result_for(plan: Plan, name: str) -> Flight | Refusal:
    return next(result for result in plan.aircraft if result.name == name)
