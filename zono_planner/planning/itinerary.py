"""A flight through via-points: each leg has its own search, but all share the allowed risk.

- A tube is the set of positions that the aircraft may occupy along a route. The router's
  `certifier` predicts and checks tubes. `reservations` are the tubes of other aircraft.
- A tube's cross-section is a zonotope with a generator matrix G. Its covariation is the number
  trace(GᵀG), which measures its size.
- A hold is the circling after the goal.
"""

import cmath
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise

from zono_planner.deadlines import is_past
from zono_planner.planning.continuation import appended, plan_with_common_alpha, request_after
from zono_planner.planning.flight_search import FlightSearch
from zono_planner.planning.request import Request
from zono_planner.planning.router import Router
from zono_planner.plans.plan import Flight
from zono_planner.plans.refusal import Refusal, Status
from zono_planner.plans.refusal_text import with_diagnosis_fields
from zono_planner.plans.scenario import Pose
from zono_planner.plans.segment import launch_state
from zono_planner.plans.wind_triangle import course_for_heading, wind_ratio
from zono_planner.tube.reservations import Reservations

COURSE_COUNT = 8
"""The number of evenly spread courses that are tried through a via-point with no given course."""
MAX_RETRIES = 12
"""How many times in all a flight's legs may be planned again, on another course or to end with a
thinner tube."""
COVARIATION_FACTOR = 0.85
"""To get a thinner tube, limit a leg's final covariation to this fraction of its last value."""
_NO_ROUTE_OUT = (1, 0.0)
"""The sort key, from `_rank`, of a pose from which no route reaches the next destination."""
_NO_ROUTE_IN = (2, 0.0)
"""The sort key of a pose that no route reaches."""


def prepare_flight_search(router: Router, request: Request) -> "FlightSearch | Itinerary | Refusal":
    """Set up the search for a flight, or refuse at once. The search's `find_flight` runs it."""
    if not request.via:
        return router.prepare_search(request)
    for leg, destination in enumerate((*request.via, request.goal)):
        if refusal := router.check_ends(replace(request, goal=destination)):
            blames_start = refusal.diagnosis and refusal.diagnosis.end == "start"
            failed_leg = 0 if blames_start else leg
            leg_count = len(request.via) + 1
            return with_diagnosis_fields(refusal, leg=(failed_leg, leg_count))
    return Itinerary(router, request)


class Itinerary:
    """Plans the legs in order. Each starts from the previous leg's state, time and uncertainty.

    If a leg fails, the leg before it is planned again: to end with a thinner tube, or on another
    course if its via-point has no given course.
    """

    def __init__(self, router: Router, request: Request) -> None:
        self._router, self._request, self._settings = router, request, router.settings
        self._retries_left = MAX_RETRIES

    def find_flight(self, reservations: Reservations) -> Flight | Refusal:
        """Return the flight with the least delay, or else the refusal of the undelayed flight."""
        request, refusals = self._request, []
        plan_legs = partial(self._plan_all_legs, reservations=reservations)
        for delay in request.delays(self._settings.traffic.delay_step):
            delayed = replace(request, departure=request.departure + delay, max_delay=0.0)
            # Every leg's tube must cover the same number, alpha, of standard deviations. That
            # number depends on the number of steps in the whole flight.
            answer = plan_with_common_alpha(
                delayed, self._overestimate_steps(), self._settings.risk, plan_legs
            )
            if isinstance(answer, Flight):
                return answer
            refusals.append(answer)
            # Try a later departure only if traffic blocked the undelayed flight.
            if refusals[0].status != Status.TRAFFIC:
                break
        return refusals[0]

    def _overestimate_steps(self) -> int:
        """Return an overestimate of the number of model steps in the whole flight.

        Each leg is taken to be twice its straight distance plus two full turns, all flown upwind.
        """
        request, settings = self._request, self._settings
        points = [complex(*request.start[:2])]
        points += [complex(pose.x, pose.y) for pose in (*request.via, request.goal)]
        two_turns_m = 2 * math.tau * settings.turn_radius
        metres = sum(2 * abs(b - a) + two_turns_m for a, b in pairwise(points))
        upwind_speed = settings.vehicle.speed * (1 - abs(wind_ratio(settings)))
        return math.ceil((metres / upwind_speed + request.hold) / settings.model.dt)

    def _plan_all_legs(self, request: Request, reservations: Reservations) -> Flight | Refusal:
        self._retries_left = MAX_RETRIES
        return self._plan_remaining_legs(request, reservations)

    def _plan_remaining_legs(
        self, remaining: Request, reservations: Reservations
    ) -> Flight | Refusal:
        """Plan the legs that remain. On failure, return the refusal that came furthest."""
        if not remaining.via:
            return self._plan_leg(remaining, reservations)
        refusals = []
        for result in self._attempts(remaining, reservations):
            if isinstance(result, Flight):
                return result
            refusals.append(result)
            if self._retries_left <= 0 or is_past(remaining.deadline):
                break
            self._retries_left -= 1
        return max(refusals, key=_failed_leg)

    def _attempts(
        self, remaining: Request, reservations: Reservations
    ) -> Iterator[Flight | Refusal]:
        """Yield the result of each way to pass the next via-point.

        For each course through the via-point, try the shortest leg first. If its tube ends too wide
        for the next leg, plan it again with a thinner tube each time.
        """
        for via_pose in self._poses_at_next_via(remaining):
            leg_request = replace(remaining, goal=via_pose, hold=0.0)
            # `head` is the flight to the via-point, and `tail` is the flight from there on.
            head = self._plan_leg(leg_request, reservations)
            if isinstance(head, Refusal):
                yield head
            while isinstance(head, Flight):
                tail_request = request_after(self._router.certifier, remaining, head)
                tail_request = replace(tail_request, via=remaining.via[1:])
                tail = self._plan_remaining_legs(tail_request, reservations)
                yield appended(head, tail)
                if not self._needs_thinner_tube(tail_request, tail, reservations):
                    break
                covariation = self._router.certifier.covariation(
                    tail_request.initial_uncertainty, head.alphas[-1]
                )
                head = self._plan_leg(
                    replace(leg_request, max_arrival_covariation=COVARIATION_FACTOR * covariation),
                    reservations,
                )

    def _needs_thinner_tube(
        self, remaining: Request, result: Flight | Refusal, reservations: Reservations
    ) -> bool:
        """Return whether the next leg failed only because its tube was too wide at its start.

        The test is to plan that leg again with the small uncertainty of a new flight.
        """
        if not (isinstance(result, Refusal) and result.status == Status.TOO_UNCERTAIN):
            return False
        if _failed_leg(result) > self._leg_index(remaining):
            return False
        goal, hold = (remaining.via[0], 0.0) if remaining.via else (remaining.goal, remaining.hold)
        as_new_flight = replace(
            remaining, goal=goal, hold=hold, initial_uncertainty=self._router.initial_uncertainty
        )
        return isinstance(self._plan_leg(as_new_flight, reservations), Flight)

    def _leg_index(self, remaining: Request) -> int:
        return len(self._request.via) - len(remaining.via)

    def _plan_leg(self, request: Request, reservations: Reservations) -> Flight | Refusal:
        """Plan one leg, to `request.goal`. `request.via` only numbers the leg in a refusal."""
        search = self._router.prepare_search(replace(request, via=()))
        answer = search if isinstance(search, Refusal) else search.find_flight(reservations)
        if isinstance(answer, Flight):
            return answer
        leg_count = len(self._request.via) + 1
        return with_diagnosis_fields(answer, leg=(self._leg_index(request), leg_count))

    def _poses_at_next_via(self, remaining: Request) -> Iterator[Pose]:
        """Yield the next via-point on each course that is worth trying, shortest route first."""
        via_pose, next_destination = (*remaining.via, remaining.goal)[:2]
        # A `Pose`'s `yaw` is its course over the ground.
        if via_pose.yaw is not None:
            yield via_pose
            return
        inbound = complex(via_pose.x - remaining.start[0], via_pose.y - remaining.start[1])
        outbound = complex(next_destination.x - via_pose.x, next_destination.y - via_pose.y)
        present_course = float(course_for_heading(remaining.start[2], self._settings))
        arrival_course = cmath.phase(inbound) if inbound else present_course
        turn = cmath.phase(outbound * cmath.rect(1, -arrival_course))
        courses = [arrival_course + fraction * turn for fraction in (0.5, 0.0, 1.0)]
        courses += [math.tau * n / COURSE_COUNT for n in range(COURSE_COUNT)]
        poses = [replace(via_pose, yaw=course) for course in dict.fromkeys(courses)]
        ranks = {pose: self._rank(remaining, pose, next_destination) for pose in poses}
        best, *others = sorted(poses, key=ranks.__getitem__)
        yield best  # Try it even if it has no route, so that there is a refusal to report.
        # Of the others, try only those that have both a route in and a route out.
        yield from (pose for pose in others if ranks[pose] < _NO_ROUTE_OUT)

    def _rank(
        self, remaining: Request, via_pose: Pose, next_destination: Pose
    ) -> tuple[int, float]:
        """Return a sort key for a pose at a via-point. The smallest key is best.

        The key is (0, length of both legs) if the legs into and out of the pose both have routes.
        """
        length_in = self._router.route_length(replace(remaining, goal=via_pose))
        if length_in == math.inf:
            return _NO_ROUTE_IN
        start = launch_state(via_pose, self._settings)  # Wings level, on the pose's course.
        onward = replace(remaining, start=start, altitude=via_pose.altitude, goal=next_destination)
        length_out = self._router.route_length(onward)
        return _NO_ROUTE_OUT if length_out == math.inf else (0, length_in + length_out)


def _failed_leg(refusal: Refusal) -> int:
    """Return the number of the leg that a refusal blames, counted from 0."""
    return refusal.diagnosis.leg[0] if refusal.diagnosis and refusal.diagnosis.leg else 0
