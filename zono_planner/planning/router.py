"""Checks the start and the goal of a request, and sets up the search for its flight.

The start and the goal are the flight's two ends. A hold is the circling after the goal. In the
search, a `Proposer` finds candidate routes, and a `Certifier` checks that a route is safe.
"""

import math
from contextlib import suppress
from functools import lru_cache, partial
from itertools import pairwise

import numpy as np

from zono_planner.arrays import Array
from zono_planner.deadlines import OutOfTime, until
from zono_planner.model.uncertainty import Uncertainty
from zono_planner.planning.barriers import barriers_between, hints_for_end
from zono_planner.planning.diagnosis import too_much_wind
from zono_planner.planning.flight_search import FlightSearch
from zono_planner.planning.request import Request
from zono_planner.plans.hold import hold_segment, lap_seconds
from zono_planner.plans.refusal import Cause, Constraint, Diagnosis, End, Hint, Refusal, Status
from zono_planner.plans.refusal_text import refuse
from zono_planner.plans.scenario import Scenario
from zono_planner.plans.segment import wings_level_state
from zono_planner.plans.wind_triangle import is_wind_too_strong
from zono_planner.routing.goals import goal_poses
from zono_planner.routing.levels import Levels
from zono_planner.routing.prepared_map import PreparedMap
from zono_planner.routing.proposer import Proposer
from zono_planner.tube.certifier import Certifier
from zono_planner.tube.layers import band_edges
from zono_planner.tube.obstacles import ObstacleMap


class Router:
    """Sets up the search for each flight that is requested in one scenario."""

    def __init__(self, scenario: Scenario, prepared: PreparedMap) -> None:
        self._scenario, self.settings, self.prepared = scenario, scenario.settings, prepared
        self.certifier = Certifier(scenario, prepared.maps)
        self._levels_between = lru_cache(64)(partial(Levels, self.settings))
        self.initial_uncertainty = Uncertainty.initial(self.settings)
        """The uncertainty with which a new flight starts."""

    def prepare_search(self, request: Request) -> FlightSearch | Refusal:
        """Set up the search for a request, or return a refusal if it is plainly impossible."""
        if refusal := self.check_ends(request):
            return refusal
        # One row of x, y and yaw for each course on which the goal may be reached.
        goals = goal_poses(request.goal, request.start, self.settings)
        if request.hold:  # The seconds of circling after the goal.
            goals = goals[[self._hold_fits(pose, request) for pose in goals]]
        if len(goals) == 0:
            diagnosis = Diagnosis(
                Cause.NO_ROOM_TO_HOLD,
                place=(request.goal.x, request.goal.y),
                altitude=self.settings.altitude_or_default(request.goal.altitude),
                end="goal",
                hints=(Hint("goal", "change"), Hint("hold", "lower")),  # Circle for less time.
            )
            return refuse(request.name, Status.GOAL_BLOCKED, diagnosis)
        why_no_route = partial(self._why_no_route, request, goals)
        return FlightSearch(request, self.certifier, self._proposer(request, goals), why_no_route)

    def route_length(self, request: Request) -> float:
        """Estimate the length of the shortest route, or return infinity. Safety is not checked."""
        proposer = self._proposer(request, goal_poses(request.goal, request.start, self.settings))
        route = None
        with suppress(OutOfTime), until(request.deadline):
            # If A* finds no route within its limit on nodes, try once more with a higher limit.
            route = proposer.search(rounds=2)
        if route is None:
            return math.inf
        curve_lengths = (proposer.costs.choose_curve(a, b) for a, b in pairwise(route))
        return sum(curve_lengths)

    def _proposer(self, request: Request, goals: Array) -> Proposer:
        return Proposer(self.settings, self.prepared, self._levels(request), request.start, goals)

    def check_ends(self, request: Request) -> Refusal | None:
        """Refuse too much wind, and a start or goal that is outside the area or in an obstacle."""
        if is_wind_too_strong(self.settings):
            return refuse(request.name, Status.NO_ROUTE, too_much_wind(self.settings))
        (start, goal), min_altitude = self._ends(request), self._lowest_end_altitude(request)
        if diagnosis := self._check_end("start", start, min_altitude):
            status = Status.START_BLOCKED
        elif diagnosis := self._check_end("goal", goal, min_altitude):
            status = Status.GOAL_BLOCKED
        else:
            return None
        is_outside = diagnosis.cause == Cause.END_OUTSIDE_AREA
        return refuse(request.name, Status.OUTSIDE_AREA if is_outside else status, diagnosis)

    def _check_end(self, end: End, point: Array, min_altitude: float) -> Diagnosis | None:
        x, y, altitude = point.tolist()
        obstacle_map = self.prepared.maps.between(altitude, altitude)
        diagnosis_at_end = partial(Diagnosis, place=(x, y), altitude=altitude, end=end)
        if not obstacle_map.is_in_area(x, y):
            west, south, east, north = obstacle_map.area
            if west <= x <= east:
                constraint = Constraint("y", y, limit=min(max(y, south), north), unit="m")
            else:
                constraint = Constraint("x", x, limit=min(max(x, west), east), unit="m")
            # A hint suggests a change to the user. To "raise" the area is to enlarge it.
            hints = (Hint(end, "change"), Hint("area", "raise"))
            return diagnosis_at_end(Cause.END_OUTSIDE_AREA, constraint=constraint, hints=hints)
        if altitude <= 0 and self._scenario.city.terrain is None:
            return diagnosis_at_end(
                Cause.END_UNDERGROUND, hints=(Hint(f"{end}.altitude", "raise"),)
            )
        if altitude < min_altitude:
            return diagnosis_at_end(
                Cause.END_TOO_LOW,
                constraint=Constraint("altitude", altitude, limit=min_altitude, unit="m"),
                hints=(Hint(f"{end}.altitude", "raise", min_altitude),),
            )
        is_in_obstacle = obstacle_map.clearance.is_blocked(x, y)
        if is_in_obstacle or not self._airframe_fits(obstacle_map, x, y):
            obstacle = obstacle_map.nearest_obstacle_name(x, y)
            return diagnosis_at_end(
                Cause.END_IN_OBSTACLE, obstacle=obstacle, hints=hints_for_end(end, obstacle)
            )
        return None

    def _lowest_end_altitude(self, request: Request) -> float:
        """Return the lowest altitude that is allowed for the start and the goal.

        The safety check divides altitude into bands, and a climb or descent must be clear of all
        the obstacles in each band that it enters. Flat ground is an obstacle throughout the lowest
        band, so a flight that changes its altitude must stay above that band.
        """
        start_altitude, goal_altitude = self._end_altitudes(request)
        if self._scenario.city.terrain is not None or start_altitude == goal_altitude:
            return -math.inf
        return next(z for z in band_edges(self.settings) if z > 0)

    def _levels(self, request: Request) -> Levels:
        """Return the altitudes at which the flight may cruise."""
        return self._levels_between(*self._end_altitudes(request))

    def _end_altitudes(self, request: Request) -> tuple[float, float]:
        """Return the start's and the goal's altitude. Each defaults to the setting `altitude`."""
        altitude_of = self.settings.altitude_or_default
        return altitude_of(request.altitude), altitude_of(request.goal.altitude)

    def _airframe_fits(self, obstacle_map: ObstacleMap, x: float, y: float) -> bool:
        radius = self.settings.vehicle.radius
        search_radius = radius + 1
        return obstacle_map.clearance.distance(x, y, search_radius) > radius

    def _is_clear(self, points: Array, altitude: float) -> bool:
        """Return whether (n, 2) points are all in the area, with room for the airframe."""
        obstacle_map = self.prepared.maps.between(altitude, altitude)
        return all(
            obstacle_map.is_in_area(x, y) and self._airframe_fits(obstacle_map, x, y)
            for x, y in points.tolist()
        )

    def _hold_fits(self, pose: Array, request: Request) -> bool:
        """Return whether a hold's circle from a pose is clear, turning left or turning right."""
        settings, altitude = self.settings, self.settings.altitude_or_default(request.goal.altitude)
        state = wings_level_state(pose, settings)  # Wings level, at the cruise airspeed.
        east, north, yaw = pose[:3] - request.start[:3]
        if math.hypot(east, north, math.remainder(yaw, math.tau)) < 1e-6:
            # The goal is the start itself, so the circling begins with the present turn rate.
            state = request.start
        circling_s = min(request.hold, lap_seconds(settings))
        steps = int(circling_s / settings.model.dt)
        circles = (hold_segment(state, side, steps, settings) for side in (1, -1))
        return any(self._is_clear(circle.states[:, :2], altitude) for circle in circles)

    def _why_no_route(self, request: Request, goals: Array) -> Diagnosis:
        """Return the diagnosis when no route exists: which end is cut off, and what blocks it.

        The goal is blamed if every final approach to it is blocked, and otherwise the start.
        """
        ends, levels = self._ends(request), list(self._levels(request).cruise)
        turning_room_m = 2 * self.settings.turn_radius
        barriers, hints = barriers_between(
            self.prepared.maps, ends, levels, turning_room_m, request.deadline
        )
        start, goal = ends
        has_approach = any(self._has_approach(pose, altitude=goal[2]) for pose in goals)
        x, y, altitude = (start if has_approach else goal).tolist()
        return Diagnosis(
            Cause.START_CUT_OFF if has_approach else Cause.GOAL_CUT_OFF,
            place=(x, y),
            altitude=altitude,
            end="start" if has_approach else "goal",
            barriers=barriers,
            hints=hints,
        )

    def _has_approach(self, pose: Array, altitude: float) -> bool:
        """Return whether a straight line or a quarter circle that ends in a pose is clear."""
        angles = np.linspace(0, math.pi / 2, 50)
        # Points are complex numbers, in units of the turn radius. The line and the arc both start
        # at 0, head along +x, and are π/2 long.
        line, arc = angles, np.sin(angles) + 1j * (1 - np.cos(angles))
        # Multiplying by this scales a shape to metres, and points it backwards from the pose.
        backwards = -self.settings.turn_radius * np.exp(1j * pose[2])
        tracks = (complex(*pose[:2]) + backwards * shape for shape in (line, arc, arc.conj()))
        return any(self._is_clear(np.column_stack([t.real, t.imag]), altitude) for t in tracks)

    def _ends(self, request: Request) -> Array:
        """Return (2, 3) the east, north and altitude of the start and of the goal."""
        start_altitude, goal_altitude = self._end_altitudes(request)
        start = (*request.start[:2], start_altitude)
        return np.array([start, (request.goal.x, request.goal.y, goal_altitude)])
