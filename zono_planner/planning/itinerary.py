"""A flight through via-points: each leg has its own search, but all share the allowed risk.

- A tube is the set of positions that the aircraft may occupy along a route. The router's
  `certifier` predicts and checks tubes. `reservations` are the tubes of other aircraft.
- A tube's covariation measures its size at one step: trace(GᵀG) of its zonotope's generators G.
- A stop is a via-point or the goal. A hold is the circling after the goal.
- `rest` is the request for the part of the flight that is still to be planned.
"""

import cmath
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise

from zono_planner.deadlines import is_past
from zono_planner.planning.continuation import appended, plan_with_common_alpha, request_after
from zono_planner.planning.query import FlightSearch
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
"""How often, in one flight, a leg may be planned again on another course or with a thinner tube."""
COVARIATION_FACTOR = 0.85
"""A leg that is planned again must end with at most this fraction of its previous final
covariation."""
_NO_ROUTE_OUT = (1, 0.0)
"""The sort key, from `_rank`, of a pose from which no route leads on."""
_NO_ROUTE_IN = (2, 0.0)
"""The sort key of a pose that no route reaches."""


def search_for(router: Router, request: Request) -> "FlightSearch | Itinerary | Refusal":
    """Set up the search for a flight, or refuse at once. The search's `answer` method runs it."""
    if not request.via:
        return router.query(request)
    for leg, stop in enumerate((*request.via, request.goal)):
        if refusal := router.check_ends(replace(request, goal=stop)):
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

    def answer(self, reservations: Reservations) -> Flight | Refusal:
        """Return the flight with the least delay, or else the refusal of the undelayed flight."""
        request, refusals = self._request, []
        plan_legs = partial(self._plan_all_legs, reservations=reservations)
        for delay in request.delays(self._settings.traffic.delay_step):
            delayed = replace(request, departure=request.departure + delay, max_delay=0.0)
            # Every leg's tube must cover the same number α of standard deviations, which depends on
            # the number of steps in the whole flight.
            answer = plan_with_common_alpha(
                delayed, self._expected_steps(), self._settings.risk, plan_legs
            )
            if isinstance(answer, Flight):
                return answer
            refusals.append(answer)
            # Try a later departure only if traffic blocked the undelayed flight.
            if refusals[0].status != Status.TRAFFIC:
                break
        return refusals[0]

    def _expected_steps(self) -> int:
        """Return an overestimate of the number of model steps in the whole flight.

        Each leg is taken to be twice its straight distance plus two full turns, all flown upwind.
        """
        request, settings = self._request, self._settings
        stops = [complex(*request.start[:2])]
        stops += [complex(pose.x, pose.y) for pose in (*request.via, request.goal)]
        circles = 2 * math.tau * settings.turn_radius
        metres = sum(2 * abs(b - a) + circles for a, b in pairwise(stops))
        upwind_speed = settings.vehicle.speed * (1 - abs(wind_ratio(settings)))
        return math.ceil((metres / upwind_speed + request.hold) / settings.model.dt)

    def _plan_all_legs(self, request: Request, reservations: Reservations) -> Flight | Refusal:
        self._retries_left = MAX_RETRIES
        return self._plan_remaining_legs(request, reservations)

    def _plan_remaining_legs(self, rest: Request, reservations: Reservations) -> Flight | Refusal:
        """Return the rest of the flight, or the refusal of the attempt that came furthest."""
        if not rest.via:
            return self._plan_leg(rest, reservations)
        refusals = []
        for result in self._attempts(rest, reservations):
            if isinstance(result, Flight):
                return result
            refusals.append(result)
            if self._retries_left <= 0 or is_past(rest.deadline):
                break
            self._retries_left -= 1
        return max(refusals, key=_failed_leg)

    def _attempts(self, rest: Request, reservations: Reservations) -> Iterator[Flight | Refusal]:
        """Yield the result of each way to pass the next via-point.

        On each course the shortest leg comes first. That leg's tube may end too wide for the next
        leg, so legs with ever thinner tubes follow.
        """
        for stop in self._poses_at_next_via(rest):
            leg_request = replace(rest, goal=stop, hold=0.0)
            # `head` is the flight to the via-point, and `tail` is the flight from there on.
            head = self._plan_leg(leg_request, reservations)
            if isinstance(head, Refusal):
                yield head
            while isinstance(head, Flight):
                after = request_after(self._router.certifier, rest, head)
                after = replace(after, via=rest.via[1:])
                tail = self._plan_remaining_legs(after, reservations)
                yield appended(head, tail)
                if not self._needs_thinner_tube(after, tail, reservations):
                    break
                covariation = self._router.certifier.covariation(after.initial, head.alphas[-1])
                head = self._plan_leg(
                    replace(leg_request, max_arrival_covariation=COVARIATION_FACTOR * covariation),
                    reservations,
                )

    def _needs_thinner_tube(
        self, rest: Request, result: Flight | Refusal, reservations: Reservations
    ) -> bool:
        """Return whether the next leg failed only because its tube was too wide at its start.

        The test is to plan that leg again with the small uncertainty of a new flight.
        """
        if not (isinstance(result, Refusal) and result.status == Status.TOO_UNCERTAIN):
            return False
        if _failed_leg(result) > self._leg_number(rest):
            return False
        goal, hold = (rest.via[0], 0.0) if rest.via else (rest.goal, rest.hold)
        fresh = replace(rest, goal=goal, hold=hold, initial=self._router.initial_uncertainty)
        return isinstance(self._plan_leg(fresh, reservations), Flight)

    def _leg_number(self, rest: Request) -> int:
        return len(self._request.via) - len(rest.via)

    def _plan_leg(self, rest: Request, reservations: Reservations) -> Flight | Refusal:
        """Plan one leg, to `rest.goal`. `rest.via` is used only to number the leg in a refusal."""
        search = self._router.query(replace(rest, via=()))
        answer = search if isinstance(search, Refusal) else search.answer(reservations)
        if isinstance(answer, Flight):
            return answer
        return with_diagnosis_fields(
            answer, leg=(self._leg_number(rest), len(self._request.via) + 1)
        )

    def _poses_at_next_via(self, rest: Request) -> Iterator[Pose]:
        """Yield the next via-point on each course that is worth trying, shortest route first."""
        stop, next_stop = (*rest.via, rest.goal)[:2]
        # A `Pose`'s `yaw` is its course over the ground.
        if stop.yaw is not None:
            yield stop
            return
        inbound = complex(stop.x - rest.start[0], stop.y - rest.start[1])
        outbound = complex(next_stop.x - stop.x, next_stop.y - stop.y)
        present_course = float(course_for_heading(rest.start[2], self._settings))
        arrival_course = cmath.phase(inbound) if inbound else present_course
        turn = cmath.phase(outbound * cmath.rect(1, -arrival_course))
        courses = [arrival_course + fraction * turn for fraction in (0.5, 0.0, 1.0)]
        courses += [math.tau * n / COURSE_COUNT for n in range(COURSE_COUNT)]
        poses = [replace(stop, yaw=course) for course in dict.fromkeys(courses)]
        ranks = {pose: self._rank(rest, pose, next_stop) for pose in poses}
        best, *others = sorted(poses, key=ranks.__getitem__)
        yield best  # Try it even if it has no route, so that there is a refusal to report.
        yield from (pose for pose in others if ranks[pose] < _NO_ROUTE_OUT)

    def _rank(self, rest: Request, stop: Pose, next_stop: Pose) -> tuple[int, float]:
        """Return a sort key for a pose at a via-point. The smallest key is best.

        The key is (0, length of both legs) if the legs into and out of the pose both have routes.
        """
        inbound = self._router.route_length(replace(rest, goal=stop))
        if inbound == math.inf:
            return _NO_ROUTE_IN
        start = launch_state(stop, self._settings)  # Wings level, on the stop's course.
        onward = replace(rest, start=start, altitude=stop.altitude, goal=next_stop)
        outbound = self._router.route_length(onward)
        return _NO_ROUTE_OUT if outbound == math.inf else (0, inbound + outbound)


def _failed_leg(refusal: Refusal) -> int:
    """Return the number of the leg that a refusal blames, counted from 0."""
    return refusal.diagnosis.leg[0] if refusal.diagnosis and refusal.diagnosis.leg else 0
