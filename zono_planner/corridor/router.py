"""Finds routes whose corridors are clear: a grid search proposes, and an exact test decides.

A corridor is the region that an aircraft may occupy while its autopilot follows a route. A hazard
is something that the corridor touches. A level is an altitude at which a route may cruise, and the
layers are the levels plus the altitudes between them that the search uses. A stop is a point that
the route must pass through: a via-point, the goal, or a point that lines up the approach to either.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from zono_planner.arrays import Array
from zono_planner.corridor.corridor import CorridorPredictor
from zono_planner.corridor.hazards import Hazard, HazardChecker, HazardKind
from zono_planner.corridor.legs import legs_through
from zono_planner.corridor.search.clearance import MAX_OBSTACLE_DISTANCE_M, ClearanceGrid
from zono_planner.corridor.search.detours import ObstacleHeuristic
from zono_planner.corridor.search.hybrid import TURNS, HybridSearch, Moves, stops_for
from zono_planner.corridor.tracking import (
    MAX_GENTLE_TURN,
    fastest_ground_speed,
    tracking_envelope,
    tracking_margin,
)
from zono_planner.plans.scenario import Pose, Scenario
from zono_planner.tube.obstacles import ObstacleMaps

_MIN_LEG_DURATION_S = 5.0
_CLIMB_RATE_FRACTION = 0.7
"""The steepest planned slope needs this fraction of the aircraft's climb or sink rate when it is
flown downwind."""
_MAX_ATTEMPTS = 25
_DETOUR_FACTOR = 1.5
"""The assumed ratio of a route's length to the length of the straight lines between its poses."""
_TRACKING_SAMPLE_SPACING_M = 10.0


class RouteRequest(NamedTuple):
    """A route to find. Every pose states its altitude."""

    poses: Sequence[Pose]
    """The start, any via-points, and the goal. The route does not turn at any of them."""
    departure: tuple[float, float]
    """The earliest and the latest departure, in seconds after the scenario's time."""
    deadline: float
    """When the search must stop, on the clock of `time.monotonic`."""
    paths_after_goal: Sequence[Array] = ()
    """Alternative tracks after the goal, such as a left and a right holding circle. At least one
    must be clear. Their points are complex offsets from the goal, with the real axis along the
    course on arrival."""


class NoRoute(NamedTuple):
    """A search that failed."""

    hazard: Hazard | None
    """The first hazard of the last proposed route. None if no route was proposed."""
    timed_out: bool = False
    waypoints: Array | None = None
    """(n, 3) the waypoints of the last route that was proposed."""


class CorridorRouter:
    """Finds routes in one scenario. It keeps caches, so use it from one thread at a time."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.maps = scenario, ObstacleMaps(scenario)
        self.corridor_predictor, self.hazard_checker = (
            CorridorPredictor(scenario),
            HazardChecker(scenario),
        )
        settings = scenario.settings
        # A leg this long has room for an arc of `turn_radius` at each end, even if both its turns
        # are `MAX_GENTLE_TURN`, the sharpest that is planned.
        length_for_turns = 2 * settings.turn_radius * math.tan(MAX_GENTLE_TURN / 2)
        self.leg_length = max(length_for_turns, _MIN_LEG_DURATION_S * settings.vehicle.speed)

    def route(
        self, request: RouteRequest, find_hazards: Callable[[Array], Sequence[Hazard]]
    ) -> Array | NoRoute:
        """Return (n, 3) waypoints in which `find_hazards` finds no hazard.

        The search uses a grid of approximate clearances, which are distances from the corridor's
        edge to the nearest obstacle. If its route has hazards, the clearance around them is
        reduced, and the search runs again.
        """
        vehicle, poses = self.scenario.settings.vehicle, request.poses
        rate = _CLIMB_RATE_FRACTION * min(vehicle.climb_rate, vehicle.sink_rate)
        slope = rate / fastest_ground_speed(self.scenario)
        pose_altitudes = [
            self.scenario.settings.altitude_or_default(pose.altitude) for pose in poses
        ]
        levels = sorted({*pose_altitudes, *(self.scenario.settings.levels or ())})
        layer_altitudes = _layer_altitudes(levels, slope * self.leg_length)
        climb_cost = self.scenario.settings.search.climb_cost
        allows_level_flight = np.isin(layer_altitudes, levels)
        moves = Moves(self.leg_length, slope, self._turn_margins, climb_cost, allows_level_flight)
        pose_layer_indices = np.searchsorted(layer_altitudes, pose_altitudes).tolist()
        stops = stops_for(poses, pose_layer_indices, self.leg_length)
        stops[-1] = stops[-1]._replace(exit_tracks=request.paths_after_goal)
        distance = sum(math.hypot(b.x - a.x, b.y - a.y) for a, b in pairwise(poses))
        earliest_departure_s, latest_departure_s = request.departure
        latest_arrival_s = latest_departure_s + _DETOUR_FACTOR * distance / vehicle.speed
        span_s = earliest_departure_s, latest_arrival_s
        grid = ClearanceGrid(self.corridor_predictor, self.maps, layer_altitudes, span_s)
        failure = NoRoute(None)
        places = np.array([(stop.place.real, stop.place.imag) for stop in stops])
        if grid.at(places, np.array([stop.layer for stop in stops])).min() < 0:
            return failure  # A stop has no clearance. The search would try every state in vain.
        heuristic = ObstacleHeuristic(grid, self.leg_length)
        for attempt in range(_MAX_ATTEMPTS):
            search = HybridSearch(grid, heuristic, moves, poses[0], pose_layer_indices[0], stops)
            try:
                waypoints = search.run(request.deadline)
            except TimeoutError:
                return failure._replace(timed_out=True)
            if waypoints is None:
                break
            if not (hazards := find_hazards(waypoints)):
                return waypoints
            failure = NoRoute(hazards[0], waypoints=waypoints)
            for hazard in hazards:
                self._avoid(hazard, grid, attempt)
        return failure

    def _avoid(self, hazard: Hazard, grid: ClearanceGrid, attempt: int) -> None:
        """Reduce the grid's clearance round a hazard, within an upright cylinder."""
        margin = self.scenario.settings.vehicle.vertical_margin
        half_height = 2 * margin + float(np.diff(grid.altitudes).max(initial=0.0))
        corridor_half_width = hazard.half_width
        if hazard.kind == HazardKind.TRAFFIC:
            radius = (1 + attempt / 4) * corridor_half_width
            # Reducing the clearance by `MAX_OBSTACLE_DISTANCE_M` closes the region completely.
            grid.reduce_in_cylinder(hazard.place, radius, half_height, MAX_OBSTACLE_DISTANCE_M)
            return
        layer_index = np.abs(grid.altitudes - hazard.place[2]).argmin()
        clearance = grid.at(np.array([hazard.place[:2]]), np.array([layer_index]))[0]
        radius, reduction_m = 1.5 * corridor_half_width, max(clearance / 2, 0.0) + 3.0
        grid.reduce_in_cylinder(hazard.place, radius, half_height, reduction_m)

    @cached_property
    def _turn_margins(self) -> Array:
        """For each angle in `TURNS`, the extra metres of clearance that the search requires.

        It is half of what the turn adds to the tracking error. The full amount would be too strict,
        because the search requires it on both sides of the leg. The exact test still catches a turn
        that needs more.
        """
        settings, length, tracking_errors = self.scenario.settings, 4 * self.leg_length, []
        for turn in TURNS:
            corners = [
                (-length, 0.0),
                (0.0, 0.0),
                (length * math.cos(turn), length * math.sin(turn)),
            ]
            waypoints = np.column_stack([corners, np.full(3, settings.altitude)])
            legs = legs_through(waypoints, settings.vehicle.speed)
            envelope = tracking_envelope(self.scenario, legs, _TRACKING_SAMPLE_SPACING_M)
            # `supports` holds the greatest offset from each sample point in each direction.
            tracking_errors.append(envelope.supports.max())
        straight_leg_error = tracking_margin(settings)
        return np.maximum(np.array(tracking_errors) - straight_leg_error, 0.0) / 2


def _layer_altitudes(levels: Sequence[float], max_rise: float) -> Array:
    """Return the levels, plus altitudes between them that are at most `max_rise` apart."""
    between = (
        np.linspace(low, high, math.ceil((high - low) / max_rise + 1e-6) + 1)
        for low, high in pairwise(levels)
    )
    return np.unique(np.concatenate([levels, *between]))
