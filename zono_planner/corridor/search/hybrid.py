"""Hybrid A* for a route of few legs with gentle turns (Dolgov, Thrun and others, 2008).

The route must pass through a sequence of points, called stops (the aircraft does not halt). A
move is a turn at a waypoint and then one leg of a fixed length. From each state, the search tries
every move, and also one leg straight to the next stop. It expands the best states in batches.

A layer is an index into the altitudes of the `ClearanceGrid`. Clearance is the distance to the
nearest obstacle in metres, minus the airframe's radius and the distance by which the aircraft may
stray from its route. Places are complex numbers, east + i·north.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from zono_planner.arrays import Array, Indices, Mask
from zono_planner.corridor.search.clearance import ClearanceGrid
from zono_planner.corridor.search.detours import ObstacleHeuristic
from zono_planner.corridor.tracking import MAX_GENTLE_TURN
from zono_planner.deadlines import is_past
from zono_planner.plans.scenario import Pose

TURNS = np.linspace(-MAX_GENTLE_TURN, MAX_GENTLE_TURN, 7)
"""The changes of course, in radians, with which a move may begin."""
_COURSE_SECTORS = 24
"""The number of courses in a full circle, at the spacing of `TURNS`."""
_MIN_TURN_RAD = 1e-7
"""A smaller turn than this counts as straight flight."""
_HEURISTIC_WEIGHT, _OBSTACLE_HEURISTIC_WEIGHT = 1.15, 1.5
_STATES_BEFORE_OBSTACLE_HEURISTIC = 1500
"""After expanding this many states, the search switches its heuristic from straight-line distance
to grid distance around obstacles."""
_COMFORTABLE_CLEARANCE = 12.0
"""Metres. A leg with less clearance costs up to 1.5 times its length."""
_WAYPOINT_COST = 0.4
"""The cost of a turn or a change of slope, in leg lengths."""
_STATE = np.dtype(
    [
        ("place", complex), ("course", float), ("layer", int), ("previous_layer", int),
        ("next_stop", int), ("may_turn", bool), ("cost", float), ("parent", int),
    ]
)  # fmt: skip
States = np.ndarray
"""An array of `_STATE`. `next_stop` is an index into the stops. `may_turn` says whether the next
leg may change course. `parent` is the parent's index among the expanded states. `previous_layer`
is the parent's layer."""


class Moves(NamedTuple):
    """The size, the limits and the costs of the search's moves."""

    leg_length: float
    max_slope: float
    """The steepest climb or descent, in metres of height for each metre over the ground."""
    turn_margins: Array
    """For each of the `TURNS`, the extra metres of clearance that the turn needs."""
    climb_cost: float
    """The cost of a metre of climb, in metres of route."""
    allows_level_flight: Mask
    """For each altitude of the grid, whether a leg may stay level there."""


class Stop(NamedTuple):
    """A point that the route must pass through."""

    place: complex
    layer: int
    course: float = 0.0
    course_tolerance: float = math.pi
    """How many radians the course on arrival may differ from `course`."""
    may_turn: bool = False
    """Whether the route may change course at this point. If not, the next leg goes straight on."""
    exit_tracks: Sequence[Array] = ()
    """Paths that the aircraft could fly after the stop. If any are given, one must be clear.

    Each path is an array of complex offsets from the stop. The real axis is the course on arrival.
    """


def stops_for(poses: Sequence[Pose], layers: Sequence[int], leg_length: float) -> list[Stop]:
    """Return the stops for the poses after the first.

    A pose with a yaw gets an extra stop before it, so that the route arrives with that course.
    """
    stops = []
    for (before, pose), layer in zip(pairwise(poses), layers[1:], strict=True):
        place = complex(pose.x, pose.y)
        if pose.yaw is None:
            stops.append(Stop(place, layer))
            continue
        direction = complex(math.cos(pose.yaw), math.sin(pose.yaw))
        offset = (place - complex(before.x, before.y)) / direction
        along_course, across_course = offset.real, offset.imag
        is_in_line = along_course > 0 and abs(across_course) < _MIN_TURN_RAD * along_course
        approach_length = min(leg_length, along_course / 2) if is_in_line else leg_length
        stops.append(
            Stop(
                place - approach_length * direction, layer, pose.yaw, MAX_GENTLE_TURN, may_turn=True
            )
        )
        stops.append(Stop(place, layer, pose.yaw, _MIN_TURN_RAD))
    return stops


class HybridSearch:
    """One search, from a pose through some stops. A start with no yaw may take any course."""

    def __init__(
        self, grid: ClearanceGrid, obstacle_heuristic: ObstacleHeuristic, moves: Moves,
        start: Pose, layer: int, stops: Sequence[Stop],
    ) -> None:  # fmt: skip
        self._obstacle_heuristic, self._uses_obstacle_heuristic = obstacle_heuristic, False
        self._grid, self._moves, self._stops = grid, moves, stops
        # The last stop is repeated, because a finished state has `next_stop == len(stops)`.
        self._targets = np.array([*(stop.place for stop in stops), stops[-1].place])
        self._target_layers = np.array([*(stop.layer for stop in stops), stops[-1].layer])
        self._distance_after_stop = np.append(abs(np.diff(self._targets))[::-1].cumsum()[::-1], 0.0)
        place = complex(start.x, start.y)
        courses = [start.yaw]
        if start.yaw is None:
            offsets = np.arange(_COURSE_SECTORS) * math.tau / _COURSE_SECTORS
            courses = list(np.angle(stops[0].place - place) + offsets)
        rows = [(place, course, layer, layer, 0, False, 0.0, -1) for course in courses]
        self._open = np.array(rows, dtype=_STATE)
        self._open_f_scores = self._f_scores(self._open)
        self._expanded: list[States] = []
        self._closed: set[int] = set()

    def run(self, deadline: float) -> Array | None:
        """Return (n, 3) waypoints, or None. Raises `TimeoutError` past the deadline."""
        expanded_count = 0
        while len(self._open):
            if is_past(deadline):
                raise TimeoutError
            if (
                expanded_count > _STATES_BEFORE_OBSTACLE_HEURISTIC
                and not self._uses_obstacle_heuristic
            ):
                self._uses_obstacle_heuristic = True
                self._open_f_scores = self._f_scores(self._open, self._uses_obstacle_heuristic)
            batch = self._take_best(32 + expanded_count // 64)
            if len(arrived := batch[batch["next_stop"] == len(self._stops)]):
                return self._waypoints(arrived[arrived["cost"].argmin()])
            if not len(batch):
                continue
            self._expanded.append(batch)
            expanded_indices = expanded_count + np.arange(len(batch))
            expanded_count += len(batch)
            new = np.concatenate(
                [
                    self._after_one_move(batch, expanded_indices),
                    self._after_leg_to_stop(batch, expanded_indices),
                ]
            )
            self._open = np.concatenate([self._open, new])
            self._open_f_scores = np.concatenate(
                [self._open_f_scores, self._f_scores(new, self._uses_obstacle_heuristic)]
            )
        return None

    def _f_scores(self, states: States, around_obstacles: bool = False) -> Array:
        """Return each state's cost so far, plus a weighted estimate of what is left."""
        stop_indices, altitudes = states["next_stop"], self._grid.altitudes
        rise = abs(altitudes[self._target_layers[stop_indices]] - altitudes[states["layer"]])
        remaining = np.maximum(
            abs(self._targets[stop_indices] - states["place"]), rise / self._moves.max_slope
        )
        if around_obstacles:
            remaining = np.maximum(remaining, self._distances_around_obstacles(states))
        weight = _OBSTACLE_HEURISTIC_WEIGHT if around_obstacles else _HEURISTIC_WEIGHT
        return states["cost"] + weight * (remaining + self._distance_after_stop[stop_indices])

    def _distances_around_obstacles(self, states: States) -> Array:
        """Return about how far each state is from its next stop, around the obstacles."""
        distances = np.zeros(len(states))
        for stop_index in np.unique(states["next_stop"]).tolist():
            has_this_stop = states["next_stop"] == stop_index
            target = self._targets[stop_index], self._target_layers[stop_index]
            distances[has_this_stop] = self._obstacle_heuristic.distances(
                *target, states["place"][has_this_stop], states["layer"][has_this_stop]
            )
        return distances

    def _keys(self, states: States) -> list[int]:
        """Return each state's key in the closed set. Nearly equal states share a cell and a key."""
        cells = states["place"] / (self._moves.leg_length / 3)
        sector = np.round(states["course"] / (TURNS[1] - TURNS[0])) % _COURSE_SECTORS
        keys = np.zeros(len(states), dtype=np.int64)
        parts = (
            cells.real,
            cells.imag,
            sector,
            states["layer"],
            states["next_stop"],
            states["may_turn"],
        )
        value_counts = 2**16, 2**16, _COURSE_SECTORS, 2**10, 2**10, 2
        for part, size in zip(parts, value_counts, strict=True):
            keys = keys * size + np.floor(np.asarray(part, dtype=float)).astype(np.int64) % size
        return list(keys.tolist())

    def _take_best(self, count: int) -> States:
        """Remove the `count` best open states, and return those whose cells are not yet closed."""
        best = np.argpartition(self._open_f_scores, min(count, len(self._open)) - 1)[:count]
        batch = self._open[best[np.argsort(self._open_f_scores[best], kind="stable")]]
        self._open = np.delete(self._open, best)
        self._open_f_scores = np.delete(self._open_f_scores, best)
        unvisited_rows = []
        for row, key in enumerate(self._keys(batch)):
            if key not in self._closed:
                self._closed.add(key)
                unvisited_rows.append(row)
        return batch[unvisited_rows]

    def _after_one_move(self, batch: States, expanded_indices: Indices) -> States:
        """Return the states that one turn and one leg lead to."""
        rows, turn_indices, climb_indices = np.indices((len(batch), len(TURNS), 3)).reshape(3, -1)
        layer_changes = climb_indices - 1  # Descend one layer, stay level, or climb one layer.
        turns, layers = TURNS[turn_indices], batch["layer"][rows] + layer_changes
        is_allowed = (layers >= 0) & (layers < len(self._grid.altitudes))
        is_allowed &= (layer_changes != 0) | self._moves.allows_level_flight[batch["layer"][rows]]
        is_allowed &= batch["may_turn"][rows] | (abs(turns) < _MIN_TURN_RAD)
        rows, turns, layers = rows[is_allowed], turns[is_allowed], layers[is_allowed]
        old, new = batch[rows], batch[rows]
        new["course"] += turns
        new["place"] += self._moves.leg_length * np.exp(1j * new["course"])
        new["layer"], new["may_turn"], new["parent"] = layers, True, expanded_indices[rows]
        is_new = np.array([key not in self._closed for key in self._keys(new)], dtype=bool)
        return self._keep_unblocked_and_add_costs(old[is_new], new[is_new])

    def _after_leg_to_stop(self, batch: States, expanded_indices: Indices) -> States:
        """Return the states that a single leg to the next stop leads to."""
        reached = []
        for index in np.unique(batch["next_stop"]).tolist():
            stop, rows = self._stops[index], np.flatnonzero(batch["next_stop"] == index)
            old, new = batch[rows], batch[rows]
            leg = stop.place - old["place"]
            turns = np.angle(leg * np.exp(-1j * old["course"]))
            # A leg that is shorter than a move allows a proportionally smaller turn.
            max_turn = MAX_GENTLE_TURN * np.minimum(abs(leg) / self._moves.leg_length, 1.0)
            is_allowed = abs(turns) <= old["may_turn"] * max_turn + _MIN_TURN_RAD
            is_allowed &= abs(np.angle(leg * np.exp(-1j * stop.course))) <= stop.course_tolerance
            rise = self._grid.altitudes[stop.layer] - self._grid.altitudes[old["layer"]]
            is_allowed &= (abs(rise) <= self._moves.max_slope * abs(leg)) & (abs(leg) > 1e-6)
            # A long leg is slow to test. Skip it if the way around the obstacles is much longer.
            if self._uses_obstacle_heuristic:
                is_allowed &= (
                    self._distances_around_obstacles(old)
                    <= 1.2 * abs(leg) + 8 * self._obstacle_heuristic.cell_size
                )
            new["course"] += turns
            new["place"], new["layer"], new["next_stop"] = stop.place, stop.layer, index + 1
            new["may_turn"], new["parent"] = stop.may_turn, expanded_indices[rows]
            new = self._keep_unblocked_and_add_costs(old[is_allowed], new[is_allowed])
            reached.append(new[self._has_clear_exit(new, stop)])
        return np.concatenate(reached)

    def _keep_unblocked_and_add_costs(self, old: States, new: States) -> States:
        """Return the `new` states whose legs from the `old` states are clear, with their costs."""
        if not len(new):
            return new
        moves, legs = self._moves, new["place"] - old["place"]
        # Sample points along all the legs, in one flat array. `counts` is the number in each leg.
        counts = np.ceil(abs(legs) / (1.5 * self._grid.cell_size)).astype(int) + 1
        first_point_of_leg = counts.cumsum() - counts
        leg_of_point = np.repeat(np.arange(len(new)), counts)
        index_in_leg = np.arange(counts.sum()) - first_point_of_leg[leg_of_point]
        leg_fractions = index_in_leg / (counts[leg_of_point] - 1)
        places = old["place"][leg_of_point] + leg_fractions * legs[leg_of_point]
        is_near_turn = leg_fractions * abs(legs[leg_of_point]) <= 1.001 * moves.leg_length
        # The real altitude lags the planned one. So for one leg length after a waypoint, the layer
        # at which the previous leg began must be clear too.
        lagging_layers = np.where(
            is_near_turn, old["previous_layer"][leg_of_point], old["layer"][leg_of_point]
        )
        layers = np.stack([lagging_layers, old["layer"][leg_of_point], new["layer"][leg_of_point]])
        clearance = self._clearance_at(places, layers.min(axis=0))
        sloped_points = np.flatnonzero(np.ptp(layers, axis=0))
        upper_clearance = self._clearance_at(
            places[sloped_points], layers.max(axis=0)[sloped_points]
        )
        clearance[sloped_points] = np.minimum(clearance[sloped_points], upper_clearance)
        turns = new["course"] - old["course"]
        clearance -= is_near_turn * np.interp(turns, TURNS, moves.turn_margins)[leg_of_point]
        point_penalties = np.clip(1 - clearance / _COMFORTABLE_CLEARANCE, 0, 1)
        leg_penalties = np.add.reduceat(point_penalties, first_point_of_leg) / counts
        climbs, previous_climbs = new["layer"] - old["layer"], old["layer"] - old["previous_layer"]
        is_waypoint = (abs(turns) > _MIN_TURN_RAD) | (climbs != previous_climbs)
        rise = self._grid.altitudes[new["layer"]] - self._grid.altitudes[old["layer"]]
        new["cost"] += abs(legs) * (1 + leg_penalties / 2) + moves.climb_cost * np.maximum(rise, 0)
        new["cost"] += moves.leg_length * (_WAYPOINT_COST * is_waypoint + 0.1 * abs(turns))
        new["previous_layer"] = old["layer"]
        return new[np.minimum.reduceat(clearance, first_point_of_leg) >= 0]

    def _has_clear_exit(self, states: States, stop: Stop) -> Mask:
        """Return which of the states at a stop can fly one of the stop's `exit_tracks`."""
        fits = np.full(len(states), not stop.exit_tracks)
        for track in stop.exit_tracks if len(states) else ():
            places = stop.place + np.exp(1j * states["course"])[:, None] * track
            clearance = self._clearance_at(places.ravel(), np.full(places.size, stop.layer))
            fits |= clearance.reshape(places.shape).min(axis=1) >= 0
        return fits

    def _clearance_at(self, places: np.ndarray, layers: Indices) -> Array:
        return self._grid.at(np.column_stack([places.real, places.imag]), layers)

    def _waypoints(self, last: np.void) -> Array:
        """Return (n, 3) the east, north and altitude of the waypoints that lead to `last`."""
        expanded, chain = np.concatenate(self._expanded), [last]
        while chain[-1]["parent"] >= 0:
            chain.append(expanded[chain[-1]["parent"]])
        states = np.array(chain[::-1], dtype=_STATE)
        altitudes = self._grid.altitudes[states["layer"]]
        slopes = np.diff(altitudes) / abs(np.diff(states["place"]))
        is_turn = abs(np.diff(states["course"][1:])) > _MIN_TURN_RAD
        is_corner = is_turn | (abs(np.diff(slopes)) > 1e-9)
        # Keep the ends, the corners, and the stops that the route must pass without turning.
        is_kept = np.concatenate([[True], is_corner, [True]]) | ~states["may_turn"]
        return np.column_stack([states["place"].real, states["place"].imag, altitudes])[is_kept]
