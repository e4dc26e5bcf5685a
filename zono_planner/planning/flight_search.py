"""The search for one flight: propose a route, certify its tube, and learn from each failure.

- A nominal is the sequence of model states and inputs that flies a route.
- The tube is the set of positions that the aircraft may occupy around the nominal. To certify a
  route is to check that its tube is safe.
- The hold is the circling after the goal.
- The wall margin is the distance that proposed routes keep from obstacles: the airframe's radius
  plus the tube's expected half-width. It is raised in discs around places where tubes have failed.
- A layer is an altitude at which the search has a 2D obstacle map. `costs.levels` holds the layers.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from zono_planner.deadlines import OutOfTime, check_deadline, until
from zono_planner.planning.diagnosis import unflyable_settings
from zono_planner.planning.request import Request
from zono_planner.planning.route_checker import RouteChecker
from zono_planner.planning.tube_search import TubeSearch
from zono_planner.plans.measures import tube_radii
from zono_planner.plans.plan import Flight
from zono_planner.plans.refusal import Constraint, Diagnosis, Refusal, Status
from zono_planner.plans.refusal_text import refuse
from zono_planner.plans.segment import Segment, slice_as_segment
from zono_planner.routing.margins import min_half_width
from zono_planner.routing.proposer import MAX_SEARCH_ROUNDS, Proposer
from zono_planner.tube.certifier import Certifier
from zono_planner.tube.reservations import Reservations
from zono_planner.tube.violation import Cause, Violation

MAX_PROPOSALS = 30
"""How many routes are tried for each 1.5 km of a trip. A limit on the count, unlike a limit on
time, gives the same result on any machine."""
WIDE_TUBE_FACTOR = 2.5
"""A tube counts as wide where it is this many times as wide as the thinnest tube that the settings
allow. If it is wide along half of the route, another route is tried."""
RAISED_MARGIN_SPACING_M = 40.0
"""Along a wide tube, the wall margin is raised at places this far apart."""
MAX_PROPOSALS_FOR_THINNER_TUBE = 8
WIDTH_WEIGHT = 0.01
"""The fraction by which a flight may lengthen to make its tube one metre thinner."""


class Attempt(NamedTuple):
    """An unsafe nominal, without its hold, and the first safety violation of its tube."""

    nominal: Segment
    violation: Violation


class FlightSearch:
    """Finds the flight for one request, which has no via-points.

    Routes are proposed with a guess at the tube's width, so most flights need only one or two
    propagations of the real tube. Where the guesses keep failing, a slow `TubeSearch` takes over,
    which propagates the tube along every move of its A*. `why_no_route` is called to explain a
    refusal if no route was found at all.
    """

    def __init__(
        self,
        request: Request,
        certifier: Certifier,
        proposer: Proposer,
        why_no_route: Callable[[], Diagnosis],
    ) -> None:
        self._request, self._certifier, self._proposer = request, certifier, proposer
        self._settings, self._why_no_route = certifier.settings, why_no_route
        self._best_attempt: Attempt | None = None
        """The failed attempt that a refusal reports, normally the one nearest to the goal."""

    def find_flight(self, reservations: Reservations) -> Flight | Refusal:
        """Return the least delayed flight that avoids the other aircraft's tubes, or a refusal."""
        try:
            with until(self._request.deadline):
                solo_flight = self._answer_without_traffic
                if isinstance(solo_flight, Refusal) or not reservations.names:
                    return solo_flight
                return self._search_in_traffic(solo_flight, reservations)
        except OutOfTime:
            return self._refusal(Status.TIMEOUT)

    @cached_property
    def _answer_without_traffic(self) -> Flight | Refusal:
        """The answer if there were no traffic. It is the first candidate when there is traffic."""
        proposer = self._proposer
        no_traffic = self._certifier.reservations(flights=())
        checker = RouteChecker(self._request, self._certifier, no_traffic, delay=0.0)
        if flight := self._search_by_proposals(checker):
            # A thinner tube is sought only with the full aircraft model, which has wind and lags.
            if self._settings.has_wind_or_lag_states:
                return self._with_thinner_tube(checker, flight)
            return flight
        if self._best_attempt is None:  # No route was found in a box around the trip.
            has_box_grown = proposer.set_search_box(padding=math.inf)
            if has_box_grown:
                flight = self._search_by_proposals(checker)
        if flight is None and self._best_attempt is None:
            # No route has room for the estimated tube. Try one that has room only for the airframe:
            # either its real tube fits, or its failure shows where the gap is too narrow.
            proposer.set_expected_half_width(0.0)
            flight = self._search_by_proposals(checker, max_proposals=1)
            # The `TubeSearch` and the searches in traffic use this proposer too. Give it a wall
            # margin again, but a smaller one than the margin that left no route.
            proposer.set_expected_half_width(0.7 * min_half_width(self._settings))
        if flight:
            return flight
        if self._best_attempt is None:
            return refuse(self._request.name, Status.NO_ROUTE, self._why_no_route())
        return self._search_with_tube(checker, self._best_attempt) or self._refusal(
            Status.TOO_UNCERTAIN
        )

    def _search_in_traffic(
        self, solo_flight: Flight, reservations: Reservations
    ) -> Flight | Refusal:
        """Try each delay in turn: first on the route of `solo_flight`, then on other routes.

        `solo_flight` was planned without traffic. The `TubeSearch` is so slow that it runs only
        after proposals have failed at every delay.
        """
        arrival, first_conflict = solo_flight.arrival_step, None
        altitudes = solo_flight.altitudes[: arrival + 1]
        horizontal_motion = slice_as_segment(solo_flight.nominal, solo_flight.inputs, 0, arrival)
        nominal = horizontal_motion.with_altitudes(altitudes)
        for may_use_tube_search in (False, True):
            for delay in self._request.delays(self._settings.traffic.delay_step):
                checker = RouteChecker(self._request, self._certifier, reservations, delay)
                result = checker.certify_route(nominal)
                if isinstance(result, Flight):
                    return result
                conflict = Attempt(nominal, result)
                first_conflict = first_conflict or conflict
                self._best_attempt = first_conflict
                try:
                    flight = self._find_detour(checker, conflict, may_use_tube_search)
                finally:  # A refusal reports the first conflict, and not a failed detour.
                    self._best_attempt = first_conflict
                if flight:
                    return flight
        check_deadline()
        aircraft_in_the_way = first_conflict.violation.blocker if first_conflict else None
        return self._refusal(Status.TRAFFIC if aircraft_in_the_way else Status.TOO_UNCERTAIN)

    def _find_detour(
        self, checker: RouteChecker, conflict: Attempt, may_use_tube_search: bool
    ) -> Flight | None:
        """Search for a route round a conflict with traffic, at the checker's delay."""
        # If no delay is allowed, the first pass of `_search_in_traffic` has just tried proposals
        # against this same traffic. Do not repeat them, and keep the costs learned from them.
        if may_use_tube_search and not self._request.max_delay:
            return self._search_with_tube(checker, conflict)
        self._proposer.costs.forget_traffic()
        self._learn(conflict)
        flight = self._search_by_proposals(checker)
        return flight or (
            self._search_with_tube(checker, conflict) if may_use_tube_search else None
        )

    def _search_by_proposals(
        self, checker: RouteChecker, max_proposals: int = 0, rounds: int = MAX_SEARCH_ROUNDS
    ) -> Flight | None:
        """Certify proposed routes until one is safe, or two fail at the same place.

        A `max_proposals` of 0 means the default for the trip's length. One proposal gets at most
        `rounds` rounds of A* search, and each round may expand more nodes than the last.
        """
        proposer, failed_places = self._proposer, set()
        # Forbid the discs around earlier failures, instead of only making them costly.
        proposer.costs.enforces_discs = True
        # `goals` has one pose for each allowed yaw at the goal. With a hold, the route must end in
        # one of those poses, because the final yaw determines where the hold's circle lies.
        is_goal_yaw_free = len(proposer.goals) > 1 and not checker.hold_steps
        default_max_proposals = round(MAX_PROPOSALS * proposer.trip_length_factor)
        for _ in range(max_proposals or default_max_proposals):
            check_deadline()
            route = proposer.search(rounds)
            nominal = route and proposer.nominal_trajectory(
                proposer.shortened(route, is_goal_yaw_free)
            )
            if not nominal:
                break
            result = checker.certify_route(nominal)
            if isinstance(result, Flight):
                return result
            self._learn(Attempt(nominal, result))
            if (result.x, result.y) in failed_places or self._fails_on_any_route(result):
                break
            failed_places.add((result.x, result.y))
        return None

    def _with_thinner_tube(self, checker: RouteChecker, flight: Flight) -> Flight:
        """Return a slightly longer flight instead, if that avoids a long stretch of wide tube."""
        costs = self._proposer.costs
        wide_threshold = WIDE_TUBE_FACTOR * min_half_width(self._settings)
        half_widths = tube_radii(flight)[: flight.arrival_step + 1]
        if np.median(half_widths) < wide_threshold:
            return flight
        saved_discs = costs.discs
        length_m = max(flight.length, 1.0)
        steps_apart = math.ceil(len(half_widths) * RAISED_MARGIN_SPACING_M / length_m)
        for step in np.flatnonzero(half_widths > wide_threshold)[::steps_apart]:
            layer = costs.levels.layer_below(flight.altitudes[step])
            x, y = flight.states[step, :2]
            radius, margin = 2 * RAISED_MARGIN_SPACING_M, 1.5 * half_widths[step]
            costs.raise_margin(x, y, radius, margin, layer)
        alternative = None
        with suppress(OutOfTime):  # The first flight is safe, and can still be returned.
            alternative = self._search_by_proposals(
                checker, MAX_PROPOSALS_FOR_THINNER_TUBE, rounds=2
            )
        costs.discs = saved_discs
        return min(filter(None, (flight, alternative)), key=_penalised_length)

    def _search_with_tube(self, checker: RouteChecker, attempt: Attempt) -> Flight | None:
        """Run the slow `TubeSearch`, unless no route can avoid the failure of `attempt`."""
        if self._fails_on_any_route(attempt.violation):
            return None
        generous_step_count = 2 * len(attempt.nominal.inputs) + 200
        return TubeSearch(checker, self._proposer).run(generous_step_count)

    def _fails_on_any_route(self, violation: Violation) -> bool:
        """Return whether a failure is caused by the start or the settings, not by the route."""
        if violation.step == 0:
            return True
        depends_on_place = violation.cause in (Cause.BUILDING, Cause.AREA, Cause.TRAFFIC)
        return not depends_on_place and unflyable_settings(self._settings) is not None

    def _learn(self, attempt: Attempt) -> None:
        """Record a failed attempt, and make later proposals avoid its failure."""
        nominal, violation = attempt
        best = self._best_attempt
        if best is None or self._distance_to_goal(attempt) < self._distance_to_goal(best):
            self._best_attempt = attempt
        goals, failed_in_hold = self._proposer.goals, violation.holding
        if not failed_in_hold:
            self._proposer.avoid_failure(violation, nominal.positions_3d()[: violation.step + 1])
        elif len(goals) > 1 and not violation.blocker:
            # Drop the goal pose in which this route arrived. Other yaws give other hold circles.
            arrival_yaw = nominal.states[-1, 2]
            goals.remove(max(goals, key=lambda goal: math.cos(goal.yaw - arrival_yaw)))

    def _distance_to_goal(self, attempt: Attempt) -> float:
        """Return the metres from the place where an attempt failed to the goal."""
        goal, violation = self._request.goal, attempt.violation
        return 0.0 if violation.holding else math.hypot(violation.x - goal.x, violation.y - goal.y)

    def _refusal(self, status: Status) -> Refusal:
        """Return a refusal that describes the best failed attempt."""
        if self._best_attempt is None:
            return refuse(self._request.name, status, Diagnosis(Cause.SEARCH_ENDED))
        nominal, violation = self._best_attempt
        route = nominal.positions_3d()[: violation.step + 1]
        diagnosis = violation.diagnosis(route=route)
        if violation.cause == Cause.BUILDING and violation.constraint is None:
            costs = self._proposer.costs
            distance_map = costs.clearance_map(costs.levels.layer_below(route[-1, 2]))
            needed_clearance = violation.half_width + self._settings.vehicle.radius
            wall_distance = distance_map.distance(violation.x, violation.y, 2 * needed_clearance)
            if wall_distance < needed_clearance:
                constraint = Constraint("clearance", wall_distance, needed_clearance, "m")
                diagnosis = replace(diagnosis, constraint=constraint)
        return refuse(self._request.name, status, diagnosis)


def _penalised_length(flight: Flight) -> float:
    """Return a flight's length, with a penalty for the mean half-width of its tube."""
    half_widths = tube_radii(flight)[: flight.arrival_step + 1]
    return flight.length * (1 + WIDTH_WEIGHT * float(half_widths.mean()))
