"""The planner that users call.

A flight is certified if its tube, the set of positions that the aircraft may occupy at the accepted
risk, is clear of obstacles and traffic. A plan holds one answer for each aircraft: a certified
flight or a refusal. A flight's arrays have one row for each time step. A hold is the circling after
the goal. A flight has a spare satellite if it stays safe after the loss of any one satellite.

Under `guidance: timed` the aircraft passes each row at an exact time. Under `guidance: path` it
follows a path over the ground, and each row has an earliest and a latest time.
"""

import math
import re
import time
from collections.abc import Callable, Collection, Sequence
from copy import copy
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from zono_planner.arrays import Array
from zono_planner.corridor.planner import CorridorPlanner
from zono_planner.errors import InputError
from zono_planner.model.states import SPEED
from zono_planner.model.uncertainty import Uncertainty
from zono_planner.planning.diagnosis import too_much_wind
from zono_planner.planning.fleet import FleetPlanner
from zono_planner.planning.handover import Handover
from zono_planner.planning.itinerary import prepare_flight_search
from zono_planner.planning.remedies.search import with_remedies
from zono_planner.planning.request import Request, with_departure_window
from zono_planner.planning.router import Router
from zono_planner.planning.run_in import plan_with_run_in
from zono_planner.planning.spares import (
    must_survive_satellite_loss,
    plan_with_spare_satellite,
    refusal_for_loss,
    unsafe_losses,
    widened_for_satellite_loss,
)
from zono_planner.plans.assumptions import describe_mismatch
from zono_planner.plans.compatibility import check_plan_matches_scenario
from zono_planner.plans.guidance import check_not_autopilot_mission, nominal_row_from_state
from zono_planner.plans.plan import Flight, Plan
from zono_planner.plans.refusal import Refusal, Status
from zono_planner.plans.refusal_text import refuse
from zono_planner.plans.scenario import (
    MAX_HOLD_S,
    Aircraft,
    Pose,
    Scenario,
    check_fleet,
    checked_via,
)
from zono_planner.plans.wind_triangle import course_for_heading, is_wind_too_strong
from zono_planner.routing.explored_trees import ExploredTrees
from zono_planner.routing.prepared_map import PreparedMap
from zono_planner.settings.sections import Settings, VehicleSettings
from zono_planner.tube.kernels import warn_if_uncompiled
from zono_planner.tube.reservations import Reservations

_LEFT, _RIGHT = 1, -1
"""The directions in which an aircraft can circle."""


class Planner:
    """Plans certified flights in one scenario. The constructor prepares the obstacle maps.

    A planner keeps caches, so use it from one thread at a time. The caches never change a result.
    """

    def __init__(self, scenario: Scenario) -> None:
        warn_if_uncompiled()
        self.scenario = scenario
        # `CorridorPlanner` plans waypoint missions that an autopilot flies. `Router` plans flights
        # that this package's own controller flies.
        self._backend: Router | CorridorPlanner
        if scenario.settings.guidance == "autopilot":
            self._backend = CorridorPlanner(scenario)
        else:
            self._backend = Router(scenario, PreparedMap(scenario))

    @property
    def _router(self) -> Router:
        if not isinstance(self._backend, Router):
            raise InputError(
                "with guidance: autopilot, only whole missions can be planned. To change a flight"
                " in the air, or to list the satellites that it needs, use guidance: path or timed"
            )
        return self._backend

    @property
    def roadmap(self) -> ExploredTrees:
        """The A* trees of the latest search, for plotting. This is not a stable API."""
        return self._router.prepared.explored

    def updated(self, scenario: Scenario) -> "Planner":
        """Return a planner for another scenario, which reuses the obstacle maps if they match."""
        uses_autopilot = "autopilot" in (
            scenario.settings.guidance,
            self.scenario.settings.guidance,
        )
        if uses_autopilot or not self._router.prepared.has_same_maps(scenario):
            return Planner(scenario)
        planner = copy(self)
        planner.scenario = scenario
        planner._backend = Router(scenario, self._router.prepared)
        return planner

    def plan(
        self,
        aircraft: Aircraft | Sequence[Aircraft] | None = None,
        *,
        keep: Plan | None = None,
        progress: Callable[[int, int], None] | None = None,
        remedies: bool | None = None,
    ) -> Plan:
        """Plan the scenario's aircraft, or the ones given, in that order of priority.

        `keep` is an earlier plan. Its answers are copied to the result without being checked, and
        the new flights avoid its flights. An aircraft that is both given and in `keep` is planned
        again. `progress` is called with the number of aircraft done and their total.

        With `remedies`, a short search looks for changes to the scenario that make planning
        succeed, and lists them in each refusal. By default that is done only if `aircraft` is None.
        """
        scenario, settings, began = self.scenario, self.scenario.settings, time.monotonic()
        if remedies is None:
            remedies = aircraft is None
        if aircraft is None:
            aircraft = scenario.aircraft
        fleet = [aircraft] if isinstance(aircraft, Aircraft) else list(aircraft)
        check_fleet(fleet, settings.limits)
        if keep is not None:
            check_plan_matches_scenario(keep, scenario)
        plan = keep or self._empty_plan()
        names = {member.name for member in fleet}
        kept = [flight for flight in plan.flights if flight.name not in names]
        answers = {answer.name: answer for answer in plan.aircraft}
        progress = progress or (lambda done, total: None)
        if isinstance(self._backend, CorridorPlanner):
            answers |= self._backend.plan(fleet, kept, progress)
        else:
            answers |= FleetPlanner(self._router, fleet, kept).plan(progress)
        plan = replace(plan, aircraft=tuple(answers.values()))
        if plan.ok or not remedies:
            return plan
        deadline = began + settings.search.time_budget * len(fleet)
        return with_remedies(plan, replace(scenario, aircraft=tuple(fleet)), self, deadline, keep)

    def redirect(
        self,
        plan: Plan,
        name: str,
        goal: Pose | None,
        *,
        at: float,
        since: float | None = None,
        hold: float = 0.0,
        excluded: Collection[str] = (),
        time_budget: float | None = None,
        via: Sequence[Pose] = (),
        progress: float | None = None,
        keep_route: bool = False,
    ) -> Flight | Refusal:
        """Give a flying aircraft a new goal. If `goal` is None, it circles at the switch point.

        `at` is the earliest time at which the route may change. The aircraft switches to the new
        flight at the first row whose earliest time is `at` or later. The new flight starts with the
        uncertainty of that row, passes the `via` points in order, and avoids the plan's other
        flights.

        The result begins by repeating the old flight, from the time `since` (by default its
        departure) up to that row, which is the result's `switch_step`. The `excluded` satellites
        are not used after `since`. Times are seconds after `plan.time`.

        Under `guidance: path`, `progress` is the index of the row that the aircraft had reached at
        `since`. The result's times are then recomputed from that row. With `keep_route` the goal is
        ignored, and the rest of the old route is checked again in this scenario's wind forecast.
        """
        settings, certifier = self.scenario.settings, self._router.certifier
        budget = settings.search.time_budget if time_budget is None else time_budget
        deadline = time.monotonic() + budget
        check_plan_matches_scenario(plan, self.scenario)
        others = plan.without(name).flights
        old = next((flight for flight in plan.flights if flight.name == name), None)
        if old is None:
            raise InputError(f"{name!r} has no flight in the plan, so it cannot be redirected")
        check_not_autopilot_mission(old)
        _check_same_settings(old, settings)
        _check_redirect(goal, hold, excluded, budget)
        if (via := checked_via(via)) and goal is None:
            raise InputError("via needs a goal to lead to")
        handover = Handover(certifier, old, at, since, progress)
        all_satellites = self.scenario.sky.names
        # `head` is the old flight, checked again up to the switch.
        head = handover.recheck_head(all_satellites, excluded, others)
        if isinstance(head, Refusal):
            return head
        if keep_route:
            return handover.whole_flight(
                head, self._recheck_route(handover, head, excluded, others)
            )
        switch_row = handover.switch_row
        switch_state = head.nominal[switch_row]  # Planned x, y, yaw, airspeed and turn rate.
        x, y, yaw = switch_state[:3].tolist()
        course = math.remainder(course_for_heading(yaw, settings), math.tau)
        altitude = float(head.altitudes[switch_row])
        # Column 1 of `inputs` is the turn rate, which is negative in a right turn.
        is_turning_right = switch_row > 0 and head.inputs[switch_row - 1, 1] < 0
        request = Request(
            name=name,
            start=switch_state,
            goal=goal or Pose(x, y, course, altitude),
            departure=float(head.timeline(plan.dt).earliest[switch_row]),
            hold=hold,
            initial_uncertainty=certifier.uncertainty_at(head, switch_row),
            deadline=deadline,
            # α is the number of standard deviations that the tube covers. It must not shrink.
            min_alpha=float(head.alphas[switch_row]),
            preceding_steps=switch_row - handover.first_row,
            # Try first to circle in the direction of the present turn.
            hold_sides=(_RIGHT, _LEFT) if is_turning_right else (_LEFT, _RIGHT),
            excluded_satellites=excluded,
            via=via,
            altitude=altitude,
        )
        return handover.whole_flight(head, self._plan_one_flight(request, others))

    def _recheck_route(
        self, handover: Handover, head: Flight, excluded: Collection[str], others: Sequence[Flight]
    ) -> Flight | Refusal:
        """Return the rest of the old route, if it passes every check that a new route would."""
        settings, certifier = self.scenario.settings, self._router.certifier
        if is_wind_too_strong(settings):
            return refuse(head.name, Status.NO_ROUTE, too_much_wind(settings))
        if not must_survive_satellite_loss(certifier, excluded):
            return handover.tail_on_old_route(head, excluded, others)
        # The other aircraft may lose a satellite too, so avoid the wider tubes that would result.
        others = [widened_for_satellite_loss(certifier, flight) for flight in others]
        rest = handover.tail_on_old_route(head, excluded, others)
        if isinstance(rest, Refusal):
            return rest
        failures = unsafe_losses(certifier, rest, certifier.reservations(others))
        return refusal_for_loss(rest, failures[0]) if failures else rest

    def lead_in(
        self,
        aircraft: Aircraft,
        state: ArrayLike,
        uncertainty: Uncertainty | None = None,
        *,
        altitude: float | None = None,
        keep: Plan | None = None,
        pass_start: bool = True,
        run_in: float = 0.0,
    ) -> Plan:
        """Plan for an aircraft that is already flying, from its present state to its goal.

        The route first goes to `aircraft.start`, and from there to the via-points and the goal.

        `state` is its east, north, yaw, airspeed and turn rate at its departure time. The
        `uncertainty` about that state defaults to `Uncertainty.initial`, and `altitude` to that of
        `aircraft.start`. `keep` is as in `plan`. If `pass_start` is False, the route need not pass
        `aircraft.start`. The flight begins with `run_in` seconds of straight flight, in which a
        large initial error can be corrected.
        """
        settings = self.scenario.settings
        if keep is not None:
            check_plan_matches_scenario(keep, self.scenario)
        plan, default_uncertainty = keep or self._empty_plan(), Uncertainty.initial(settings)
        uncertainty = uncertainty or default_uncertainty
        state = _checked_state(state, settings.vehicle)
        # Under `guidance: path`, this replaces the yaw by the course in the forecast wind, and the
        # airspeed by the cruise airspeed.
        start = nominal_row_from_state(state, settings)
        _check_uncertainty(uncertainty, default_uncertainty)
        # Widen the uncertainty by the difference between the present and the planned airspeed.
        uncertainty = uncertainty.with_airspeed_error(state[SPEED] - start[SPEED])
        start_pose = (
            aircraft.start if altitude is None else replace(aircraft.start, altitude=altitude)
        )
        request = Request(
            name=aircraft.name,
            start=start,
            goal=aircraft.goal,
            departure=float(aircraft.departure),
            hold=aircraft.hold,
            # The uncertainty also allows for a departure up to `aircraft.departure_window` s late.
            initial_uncertainty=with_departure_window(uncertainty, aircraft, settings),
            deadline=time.monotonic() + settings.search.time_budget,
            altitude=start_pose.altitude,
            via=(aircraft.start, *aircraft.via) if pass_start else aircraft.via,
        )
        answers = {answer.name: answer for answer in plan.aircraft}
        others = [flight for flight in plan.flights if flight.name != aircraft.name]
        straight_steps = round(run_in / settings.model.dt)
        answers[aircraft.name] = self._plan_one_flight(request, others, straight_steps)
        return replace(plan, aircraft=tuple(answers.values()))

    def needed_satellites(self, plan: Plan) -> dict[str, list[str]]:
        """Return, for each flight, the satellites that it is not safe without.

        One satellite is removed at a time, for the whole flight. The other flights' tubes are
        unchanged.
        """
        check_plan_matches_scenario(plan, self.scenario)
        certifier, needed = self._router.certifier, {}
        # Reservations are the tubes to avoid. A flight's own is switched off while it is checked.
        reservations = certifier.reservations(plan.flights)
        for index, flight in enumerate(plan.flights):
            reservations.set_active(index, False)
            failures = unsafe_losses(certifier, flight, reservations)
            lost_satellites = (failure.lost_satellite for failure in failures)
            needed[flight.name] = sorted(lost_satellites)
            reservations.set_active(index, True)
        return needed

    def _plan_one_flight(
        self, request: Request, others: Sequence[Flight], straight_steps: int = 0
    ) -> Flight | Refusal:
        """Plan one flight that avoids the `others`. Its first `straight_steps` are straight."""
        certifier = self._router.certifier
        if must_survive_satellite_loss(certifier, request.excluded_satellites):
            # The other aircraft may lose a satellite too.
            others = [widened_for_satellite_loss(certifier, flight) for flight in others]
        reservations = certifier.reservations(others)
        run_search = partial(self._run_search, reservations=reservations)
        if straight_steps > 0:
            run_search = partial(
                plan_with_run_in,
                steps=straight_steps,
                certifier=certifier,
                reservations=reservations,
                plan_rest=run_search,
            )
        # If the settings require it, search again until the flight survives any one lost satellite.
        return plan_with_spare_satellite(certifier, request, reservations, run_search)

    def _run_search(self, request: Request, reservations: Reservations) -> Flight | Refusal:
        search = prepare_flight_search(self._router, request)
        if isinstance(search, Refusal):
            return search
        return search.find_flight(reservations)

    def _empty_plan(self) -> Plan:
        scenario, settings = self.scenario, self.scenario.settings
        terrain, origin = scenario.city.terrain, scenario.city.frame.origin
        elevation = None if terrain is None else terrain.elevation
        return Plan(origin, scenario.time, settings.model.dt, settings.altitude, (), elevation)


def _checked_state(state: ArrayLike, vehicle: VehicleSettings) -> Array:
    try:
        checked = np.array(state, dtype=float)
    except (TypeError, ValueError):
        checked = np.empty(0)
    if checked.shape != (5,) or not np.isfinite(checked).all():
        raise InputError(
            f"state must be east, north, yaw, airspeed and turn rate, not {state!r:.80}"
        )
    speed, turn_rate = checked[3:]
    if not (
        vehicle.min_speed <= speed <= vehicle.max_speed and abs(turn_rate) <= vehicle.max_turn_rate
    ):
        raise InputError(
            f"state: {speed:g} m/s and {turn_rate:g} rad/s are not within vehicle.min_speed,"
            " max_speed and max_turn_rate"
        )
    return checked


def _check_uncertainty(given: Uncertainty, default: Uncertainty) -> None:
    if not (
        isinstance(given, Uncertainty)
        and given.covariance.shape == default.covariance.shape
        and np.isfinite(given.packed()).all()
    ):
        raise InputError(
            "uncertainty must be finite, and have as many states as this scenario's model"
        )


def _check_same_settings(old: Flight, settings: Settings) -> None:
    """Raise InputError if `old` was planned with other settings.

    This applies only if the old or the new settings have `guidance: path`. There the earliest and
    latest time of each row can be recomputed only with the same settings.
    """
    if "path" in (old.guidance, settings.guidance) and (
        difference := describe_mismatch(old.settings, settings)
    ):
        raise InputError(f"the flight of {old.name!r} cannot be continued: {difference}")


def _check_redirect(
    goal: Pose | None, hold: float, excluded: Collection[str], budget: float
) -> None:
    if not isinstance(goal, Pose | None):
        raise InputError(f"goal must be a Pose or None, not {goal!r:.60}")
    if not 0 <= hold <= MAX_HOLD_S:
        raise InputError(f"hold must be from 0 to {MAX_HOLD_S} s, not {hold}")
    if not budget > 0:
        raise InputError(f"time_budget must be positive, not {budget}")
    # An unknown satellite is harmless, but a malformed name would leave its satellite in use.
    # The suffix ".rate" excludes only the satellite's range rate.
    if bad := [name for name in excluded if not re.fullmatch(r"[A-Z]\d{2,3}(\.rate)?", str(name))]:
        raise InputError(f"excluded: {bad[0]!r} is not a satellite's name, such as 'G07'")
