"""Proposes routes for one trip, and adjusts its costs when a route turns out to be unsafe.

A route is a list of waypoints joined by Dubins curves. Its tube is the set of positions that the
aircraft may occupy while it follows the route. The caller checks the tube for collisions, and
reports each failure to `Proposer.avoid_failure`.

The search uses a 2D obstacle map at each of a few altitudes, called layers. A wall is the edge of
any obstacle in a layer, and the margin is the distance that routes keep from walls. A move is a
motion primitive of Hybrid A*.
"""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from zono_planner.arrays import Array
from zono_planner.deadlines import check_deadline
from zono_planner.plans.segment import Segment, empty_segment, joined, mean_delay
from zono_planner.routing.connect import Connector
from zono_planner.routing.cost_map import CostMap
from zono_planner.routing.cost_to_go import CostToGo
from zono_planner.routing.dubins import dubins_for
from zono_planner.routing.levels import Levels
from zono_planner.routing.margins import min_half_width
from zono_planner.routing.node import SearchNode, Waypoint
from zono_planner.routing.prepared_map import PreparedMap
from zono_planner.routing.search import HybridAStar, move_length
from zono_planner.routing.shortcuts import Shortener
from zono_planner.settings.sections import Settings
from zono_planner.tube.violation import Cause, Violation

Route = list[Waypoint]

MAX_SEARCH_ROUNDS = 4
"""The most rounds in a search. A round runs a backward Hybrid A*, and then a forward one."""
BACKWARD_EXPANSIONS, FORWARD_EXPANSIONS = 40, 300
"""The limits on node expansions in the first round. Each round multiplies them by four."""
EXTRA_HEURISTIC_WEIGHT = 0.1
"""The first round multiplies its heuristic by 1 plus this. Later rounds are greedier."""
CLIMB_WEIGHTS = (0.0, 0.8, 1.1, 2.0)
"""One weight for each round. The heuristic adds the weight times the distance that the remaining
climbs and descents will take. A larger weight makes the search change altitude sooner."""
EXPANSIONS_PER_DEADLINE_CHECK, CELLS_PER_DEADLINE_CHECK = 100, 10_000
MIN_WINDOW_PADDING = 1500.0
"""The least distance, in metres, by which the search window extends beyond the start and goal."""
GRID_CELL = 18.0
"""The side of a cell of the heuristic's grid, in metres. The cells are larger on a long trip, and
smaller if the moves are short."""
WALL_WEIGHT, WALL_COST_RANGE = 0.7, 3.5
"""A metre flown right at the margin costs `WALL_WEIGHT` metres extra. The extra cost falls to zero
over a distance of `WALL_COST_RANGE` times the expected half-width of the tube."""
OVERLAP_FRACTION = 0.5
"""Where a tube overlaps a wall, later routes keep further off by this fraction of the overlap. It
is below 1 because the tube of another route may be thinner there."""
MIN_EXTRA_MARGIN = 1.5
"""After a failure, later routes keep at least this many metres further from the wall or the other
aircraft. For a very thin tube near a wall, `_raise_margin` uses a smaller minimum."""
MIN_RAISED_MARGIN_RADIUS = 45.0
"""The least radius within which a failure raises the margin, in metres."""
USUAL_WALL_FAILURES, MAX_EXTRA_FAILURES, WALL_WEIGHT_STEP = 4, 5, 0.6
"""If tubes touch a wall more than `USUAL_WALL_FAILURES` times, the streets are probably narrow,
with few satellites in view. Each further failure, up to `MAX_EXTRA_FAILURES` of them, adds
`WALL_WEIGHT_STEP` to the extra cost near walls, and makes the search greedier."""
TUBE_RECOVERY_DISTANCE_M = 250.0
"""After leaving a place with poor GNSS reception, a tube stays wide for about this many metres."""
ALONG_TRACK_UNCERTAINTY = 0.8
"""The relative uncertainty of the distance flown by a given time. It does not apply under
`guidance: timed`, where the aircraft keeps to a schedule."""
KEEP_OUT_RADIUS = 25.0
"""Later routes stay this many metres from a failure that no wall or aircraft caused."""
AREA_EXIT_KEEP_OUT_RADIUS = 4.5
"""The radius that replaces `KEEP_OUT_RADIUS` where a route has left the flying area."""


class Proposer:
    """Finds cheap routes on a `CostMap`, from a start state to any of the (n, 3) goal poses.

    `levels` holds the layers, and the altitudes of the start and the goal.
    """

    def __init__(
        self,
        settings: Settings,
        prepared_map: PreparedMap,
        levels: Levels,
        start: Array,
        goals: Array,
    ) -> None:
        self._settings, self._prepared_map = settings, prepared_map
        self._levels, self._start = levels, start
        self._connector, dubins = Connector(settings), dubins_for(settings)
        roll_in_distance = dubins.roll_in_distance
        self._move_length = move_length(settings, roll_in_distance)
        self.goals = [Waypoint(x, y, yaw, levels.goal) for x, y, yaw in goals.tolist()]
        # The turn rate responds with a lag, so a turn in progress adds to the start's yaw.
        yaw, turn_rate = start[2], start[4]
        yaw += mean_delay(settings.vehicle.turn_lag, settings.model.dt) * turn_rate
        origin = Waypoint(float(start[0]), float(start[1]), float(yaw), levels.start)
        self._trip_distance = math.dist(start[:2], goals[0, :2])
        self.trip_length_factor = max(1.0, self._trip_distance / MIN_WINDOW_PADDING)
        """The factor by which the limits on work grow with the length of the trip."""
        self.costs = CostMap(prepared_map.maps, levels, dubins, origin)
        self._wall_failures = 0
        self._window = (0.0, 0.0, 0.0, 0.0)
        self.set_search_box(max(MIN_WINDOW_PADDING, self._trip_distance, 10 * settings.turn_radius))
        self.set_expected_half_width(min_half_width(settings))

    def set_search_box(self, padding: float) -> bool:
        """Search within `padding` metres of the start and goal. Return whether the area changed."""
        start, goal, before = self.costs.start, self.goals[0], self._window
        west, south, east, north = self._prepared_map.area
        self._window = (
            max(west, min(start.x, goal.x) - padding),
            max(south, min(start.y, goal.y) - padding),
            min(east, max(start.x, goal.x) + padding),
            min(north, max(start.y, goal.y) + padding),
        )
        self.costs.set_area(self._window)
        return self._window != before

    def set_expected_half_width(self, half_width: float) -> None:
        """Set the default wall margin for a tube of this half-width, in metres."""
        costs = self.costs
        # The tube starts thin, so the margin grows from `margin_at_start` to `margin`.
        costs.margin_at_start = max(self._settings.vehicle.radius, 0.5)
        costs.margin = costs.margin_at_start + half_width
        costs.wall_cost_range, costs.wall_weight = (
            max(WALL_COST_RANGE * half_width, 3.0),
            WALL_WEIGHT,
        )

    def search(self, rounds: int = MAX_SEARCH_ROUNDS) -> Route | None:
        """Return the waypoints of a cheap route, or None if none is found."""
        if direct := self._direct_route():
            return direct
        backward = self.backward_search()
        for round_index in range(rounds):
            end = self.run(backward, BACKWARD_EXPANSIONS * 4**round_index)
            # A backward search does not know the time at a node, so it cannot avoid traffic.
            if end is not None and not self.costs.has_traffic:
                return end.path_to_root()
            if (to_go := self.cost_to_go(backward, CLIMB_WEIGHTS[round_index])) is None:
                return None
            forward = self.forward_search(to_go)
            extra_weight = (
                EXTRA_HEURISTIC_WEIGHT * (1 + self._extra_wall_failures) * 1.5**round_index
            )
            forward.heuristic_weight = 1 + extra_weight
            expansions = FORWARD_EXPANSIONS * 4**round_index * self.trip_length_factor
            if (end := self.run(forward, expansions)) is not None:
                return end.path_to_root()[::-1]
            if forward.is_exhausted() or (round_index > 0 and not to_go.reaches_start()):
                break
        return None

    @property
    def _extra_wall_failures(self) -> int:
        return min(max(self._wall_failures - USUAL_WALL_FAILURES, 0), MAX_EXTRA_FAILURES)

    def _direct_route(self) -> Route | None:
        """Return the shortest curve to a goal, if it stays well clear of everything."""
        costs, start = self.costs, self.costs.start
        # If the aircraft starts in a turn, the Dubins curve may miss a close goal.
        if self._trip_distance < self._move_length:
            segment = self.connecting_segment(start, self.goals[0], is_first=True)
            if segment is not None and segment.length < self._move_length:
                return [start, self.goals[0]]
        # `choose_curve` returns a Dubins curve's length, and selects it for the cost methods below.
        goal = min(self.goals, key=lambda goal: costs.choose_curve(start, goal))
        length = costs.choose_curve(start, goal)
        unobstructed_cost = length + costs.turn_and_climb_cost(start.altitude, goal.altitude)
        distance_flown_before = 0.0
        cost = costs.curve_cost(start, goal.altitude, length, distance_flown_before)
        is_clear = cost <= 1.01 * unobstructed_cost
        return [start, goal] if is_clear else None

    def backward_search(self) -> HybridAStar:
        """Return a new search from the goals."""
        search = HybridAStar(self._settings, self.costs, self.goals, heuristic=None)
        # The backward and the forward search tree are stored only so that they can be plotted.
        self._prepared_map.explored.trees = [search.nodes]
        return search

    def cost_to_go(self, backward: HybridAStar, climb_weight: float) -> CostToGo | None:
        """Return a heuristic that leads to the backward tree's frontier, or None if it is empty."""
        if not (seeds := backward.frontier()):
            return None
        west, south, east, north = self._window
        window_side = max(east - west, north - south)
        fine_cell = min(GRID_CELL, self._move_length / 2)
        long_trip_cell = min(window_side / 300, self._trip_distance / 100)
        cell = max(fine_cell, long_trip_cell, window_side / 1000)  # At most 1000 cells a side.
        to_go = CostToGo(self.costs, self.goals[0], seeds, cell, climb_weight)
        # `to_go` is a resumable A* on the grid. Run it until it reaches the start or its queue is
        # empty, each time up to a cost slightly above the least one in the queue.
        while not to_go.reaches_start() and to_go.unsettled_lower_bound() < math.inf:
            check_deadline()
            to_go.extend(1.02 * to_go.unsettled_lower_bound() + cell, CELLS_PER_DEADLINE_CHECK)
        return to_go

    def forward_search(self, to_go: CostToGo) -> HybridAStar:
        """Return a new search from the start."""
        search = HybridAStar(self._settings, self.costs, [self.costs.start], to_go)
        self._prepared_map.explored.trees[1:] = [search.nodes]
        return search

    def run(self, search: HybridAStar, max_expansions: float) -> SearchNode | None:
        """Continue a search, up to `max_expansions` in all. Return a route's last node, or None."""
        max_tree_nodes = self._settings.limits.roadmap_nodes  # "Roadmap" means the search tree.
        while search.expansions < max_expansions and len(search.nodes) < max_tree_nodes:
            check_deadline()
            remaining = math.ceil(max_expansions - search.expansions)
            end = search.run(min(EXPANSIONS_PER_DEADLINE_CHECK, remaining))
            if end is not None or search.is_exhausted():
                return end
        return None

    def shortened(
        self, route: Route, is_goal_yaw_free: bool, accepts: Callable[[Route], bool] | None = None
    ) -> Route:
        """Return the route, shortened by dropping and moving waypoints.

        If `accepts` is given, it must approve each new route, and waypoints are dropped but not
        moved.
        """
        if len(route) == 2 or not self._settings.search.shortcuts:
            return route
        shortener = Shortener(self.costs, route, self._move_length)
        shortener.drop_waypoints(accepts)
        if accepts is None:
            shortener.move_waypoints(is_goal_yaw_free)
        return shortener.route

    def connecting_segment(self, a: Waypoint, b: Waypoint, is_first: bool) -> Segment | None:
        """Return the flight from one waypoint to the next, in whole steps of the model."""
        start = self._start if is_first else np.array([a.x, a.y, a.yaw])
        segment = self._connector.connect(start, np.array([b.x, b.y, b.yaw]))
        if segment is None:
            return None
        altitudes = self._levels.profile(a.altitude, b.altitude, len(segment.inputs))
        return None if altitudes is None else segment._replace(altitudes=altitudes)

    def has_expected_length(self, segment: Segment, a: Waypoint, b: Waypoint) -> bool:
        """Return False if the discrete model needed an extra loop to join two waypoints."""
        return segment.length < 1.1 * self.costs.choose_curve(a, b) + self._settings.turn_radius

    def nominal_trajectory(self, route: Route) -> Segment | None:
        """Return the states and inputs that fly a route, or None.

        A waypoint that the discrete model cannot meet without an extra loop is dropped.
        """
        segments = [empty_segment(self._start).with_altitudes(self._levels.start)]
        for n, (a, b) in enumerate(pairwise(route)):
            segment = self.connecting_segment(a, b, is_first=n == 0)
            if len(route) > 2 and (segment is None or not self.has_expected_length(segment, a, b)):
                dropped_index = min(n + 1, len(route) - 2)
                return self.nominal_trajectory(route[:dropped_index] + route[dropped_index + 1 :])
            if segment is None:
                return None
            segments.append(segment)
        return joined(segments)

    def avoid_failure(self, violation: Violation, track: Array) -> None:
        """Change the costs so that later routes avoid a failure of the tube.

        `track` is (n, 3): the east, north and altitude of the failed route, up to the failure.
        """
        settings, costs, (x, y, altitude) = self._settings, self.costs, track[-1].tolist()
        lowest_layer = self._levels.layer_below(altitude)
        highest_layer = self._levels.layer_above(altitude)
        occupied_radius = violation.half_width + settings.vehicle.radius
        if not math.isfinite(occupied_radius):
            occupied_radius = KEEP_OUT_RADIUS
        step_length = settings.vehicle.speed * settings.model.dt
        if violation.cause == Cause.TRAFFIC:  # The other aircraft is most likely just ahead.
            east, north, _ = track[-1] - track[max(len(track) - 2, 0)]
            course = math.atan2(north, east)
            x, y = x + occupied_radius * math.cos(course), y + occupied_radius * math.sin(course)
            radius = 2 * occupied_radius + settings.traffic.separation + MIN_EXTRA_MARGIN
            # The search measures time as distance flown. Block the place only for routes that reach
            # it after about the same distance as the failed route.
            flown, tolerance = violation.step * step_length + occupied_radius, 1.5 * radius
            if settings.guidance != "timed":
                tolerance += ALONG_TRACK_UNCERTAINTY * flown
            costs.add_traffic(x, y, radius, lowest_layer, highest_layer, flown, tolerance)
            return
        if violation.cause == Cause.BUILDING:  # This cause covers every kind of wall.
            self._wall_failures += 1
            costs.wall_weight = WALL_WEIGHT + WALL_WEIGHT_STEP * self._extra_wall_failures
            # After a climb, the tube may be wide because of poor GNSS reception lower down. So try
            # raising the margin at the last point below `lowest_layer` first, then at the failure.
            recent = track[-math.ceil(TUBE_RECOVERY_DISTANCE_M / step_length) :]
            points_below = recent[recent[:, 2] < self._levels.layers[lowest_layer]]
            places = (*points_below[-1:], track[-1])
            if any(self._raise_margin(place, occupied_radius) for place in places):
                return
        radius = AREA_EXIT_KEEP_OUT_RADIUS if violation.cause == Cause.AREA else KEEP_OUT_RADIUS
        # The keep-out disc must not cover the start or the goal.
        to_nearest_end = min(
            math.hypot(end.x - x, end.y - y) for end in (costs.start, self.goals[0])
        )
        costs.keep_out(x, y, min(radius, 0.7 * to_nearest_end), lowest_layer, highest_layer)

    def _raise_margin(self, place: Array, occupied_radius: float) -> bool:
        """Raise the margin round a place if a wall is near it. Return whether it was raised.

        `occupied_radius` is the tube's half-width plus the radius of the airframe, in metres. A
        wall is near if it is within `occupied_radius` plus `MIN_EXTRA_MARGIN`.
        """
        x, y, altitude = place.tolist()
        layers = range(self._levels.layer_below(altitude), self._levels.layer_above(altitude) + 1)
        wall_distance, layer = min(
            (self.costs.clearance_map(n).distance(x, y, 2 * occupied_radius), n) for n in layers
        )
        if wall_distance >= occupied_radius + MIN_EXTRA_MARGIN:
            return False
        least_increase = min(MIN_EXTRA_MARGIN, 0.2 * occupied_radius)
        overlap = occupied_radius - wall_distance
        margin = wall_distance + max(OVERLAP_FRACTION * overlap, least_increase)
        disc_radius = max(MIN_RAISED_MARGIN_RADIUS, 2.5 * occupied_radius)
        self.costs.raise_margin(x, y, disc_radius, margin, layer)
        return True
